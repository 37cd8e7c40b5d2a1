"""RidgeCV."""

import math
from typing import Any

import numpy as np
from sklearn.base import RegressorMixin
from sklearn.model_selection import LeaveOneOut

from ._base import LinearModel
from ._search import Array, Fit, Search, chosen, refusal

_SCORINGS = (None, "neg_mean_squared_error", "neg_root_mean_squared_error", "r2")


class RidgeCV(RegressorMixin, LinearModel):  # type: ignore[misc]
    """Ridge regression, ``|y - Xw|^2 + alpha |w|^2``, with alpha chosen by cross-validation.

    The arguments are those of `sklearn.linear_model.RidgeCV`, but for these:

    Args:
        alphas: Left at None, alpha is searched for among all numbers.
        scoring: None, ``"neg_mean_squared_error"``, ``"neg_root_mean_squared_error"`` or ``"r2"``.
        store_cv_results: Refused if True.
        alpha_per_target: Must be True for several targets.
        per_feature: Give each feature a penalty of its own, so that `alpha_` is an array.
        shrink: Keep those from overfitting the folds.

    Attributes:
        alpha_, best_score_, coef_, intercept_, n_features_in_, feature_names_in_: As in scikit-learn.
    """

    def __init__(
        self,
        alphas: Any = None,
        *,
        fit_intercept: bool = True,
        scoring: str | None = None,
        cv: Any = None,
        gcv_mode: str | None = None,
        store_cv_results: bool = False,
        alpha_per_target: bool = False,
        per_feature: bool = False,
        shrink: bool = True,
    ) -> None:
        self.alphas = alphas
        self.fit_intercept = fit_intercept
        self.scoring = scoring
        self.cv = cv
        self.gcv_mode = gcv_mode
        self.store_cv_results = store_cv_results
        self.alpha_per_target = alpha_per_target
        self.per_feature = per_feature
        self.shrink = shrink

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.target_tags.multi_output = bool(self.alpha_per_target)
        return tags

    def fit(self, X: Any, y: Any, sample_weight: Any = None, groups: Any = None) -> "RidgeCV":
        """Chooses alpha and fits all rows. `groups` go to the splitter."""
        self._flags("fit_intercept", "alpha_per_target")
        self._one_of("scoring", _SCORINGS, "cannot be honoured, since the search descends the squared error")
        self._one_of("store_cv_results", (False,), "cannot be honoured, since no row's own error is kept")
        self._one_of("gcv_mode", (None, "auto", "svd", "eigen"))
        problem = {"kind": "ridge", "summed": True, "intercept": bool(self.fit_intercept), **self._many("alphas")}
        alphas = None if self.alphas is None else self._numbers("alphas")
        if math.prod(getattr(y, "shape", ())[1:]) > 1 and not self.alpha_per_target:
            raise refusal(self, "alpha_per_target", "would share one alpha among several targets; set it to True")
        X, y, weights = self._training_rows(X, y, sample_weight, y_numeric=True, multi_output=self.alpha_per_target)

        # Many penalties are tuned on five folds, since each row left out would need a model of its own.
        cv = LeaveOneOut() if self.cv is None and not self.per_feature else self.cv
        searches = (Search(X, own, weights, cv, groups, is_classifier=False) for own in y.reshape(len(y), -1).T)
        fits, scores = zip(*(self._fit(search, problem, alphas) for search in searches), strict=True)
        parts = [(fit.penalty, fit.coefficients[0], fit.intercepts[0]) for fit in fits]
        stack: Any = np.array if len(fits) > 1 else lambda values: values[0]
        self.alpha_, self.coef_, self.intercept_, self.best_score_ = map(stack, [*zip(*parts, strict=True), scores])
        return self

    def _fit(self, search: Search, problem: dict[str, Any], alphas: Array | None) -> tuple[Fit, float]:
        pooled = self.cv is None and not self.per_feature
        fit = search.fit(problem, alphas, pooled=pooled)
        score = float(self._scored(search, fit.chosen_scores[None])[0])
        # The score need not be greatest where the mean squared error is least.
        if not self.per_feature and (alphas is not None or self.scoring is not None):
            scores = self._scored(search, fit.fold_scores)
            if scores.max() > score:
                fit, score = search.fit(problem, fit.tried[[scores.argmax()]], pooled=pooled), float(scores.max())
        return chosen(fit), score

    def _scored(self, search: Search, errors: Array) -> Array:
        """scikit-learn's score for each row of the folds' mean squared errors. Rows left out singly are pooled."""
        weights = np.ones(len(search.y)) if search.weights is None else search.weights
        folds: list[Any] = [held_out for _, held_out in search.splits or []]
        if len(folds) != errors.shape[1]:
            errors, folds = errors.mean(axis=1, keepdims=True), [slice(None)]
        if self.scoring == "r2" or (self.scoring is None and self.cv is not None):
            spreads = np.array([np.cov(search.y[own], aweights=weights[own], ddof=0) for own in folds])
            errors = np.divide(errors, spreads, out=(errors > 0).astype(float), where=spreads > 0) - 1
        elif self.scoring == "neg_root_mean_squared_error":
            errors = np.sqrt(errors)
        elif self.scoring is None:
            errors = errors * weights.mean()
        return np.asarray(-errors.mean(axis=1))

    def predict(self, X: Any) -> Array:
        """The predicted target of each row."""
        return self._scores(X)
