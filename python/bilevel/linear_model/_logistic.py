"""LogisticRegressionCV."""

from numbers import Integral
from typing import Any

import numpy as np
from scipy.special import log_softmax
from sklearn.base import ClassifierMixin
from sklearn.metrics import get_scorer
from sklearn.utils.class_weight import compute_class_weight
from sklearn.utils.multiclass import check_classification_targets

from .._errors import DataError
from ._base import LinearModel
from ._search import Array, Fit, Search, chosen, in_order, padded, refusal

_SOLVERS = ("lbfgs", "newton-cg", "newton-cholesky", "sag", "saga")


class LogisticRegressionCV(ClassifierMixin, LinearModel):  # type: ignore[misc]
    """Logistic regression, or a softmax for more than two classes, with C chosen by cross-validation.

    The arguments are those of `sklearn.linear_model.LogisticRegressionCV`, but for these:

    Args:
        Cs: Left at None, C is searched for among all numbers.
        scoring: ``"neg_log_loss"`` or ``"accuracy"``. With None, C is chosen by the former and `score` is the latter.
        class_weight: It weighs the held-out rows too.
        solver, tol, max_iter, random_state: They say how to reach the solution, and change nothing here: each model
            is solved to nine digits. ``"liblinear"`` has another solution, and is refused.
        dual, refit, intercept_scaling: Refused unless at their defaults.
        n_jobs: The threads. None takes one for each core, as scikit-learn's matrix products do.
        per_feature: Give each feature an L2 penalty of its own, so that `C_` has an entry for each.
        shrink: Keep those from overfitting the folds.

    Attributes:
        C_, l1_ratio_, l1_ratios_, classes_, coef_, intercept_, n_features_in_, feature_names_in_: As in scikit-learn.
        Cs_, scores_: The values that were tried, and each fold's score at each. For several ratios they are those of
            all searches together, with NaN where a search did not go.
        n_iter_: The steps of each search, in scikit-learn's shape. There is no ``coefs_paths_``.
    """

    C_: Any
    l1_ratio_: Any
    scores_: Any

    def __init__(
        self,
        *,
        Cs: Any = None,
        l1_ratios: Any = None,
        fit_intercept: bool = True,
        cv: Any = None,
        dual: bool = False,
        penalty: str | None = None,
        scoring: str | None = None,
        solver: str = "lbfgs",
        tol: float = 1e-4,
        max_iter: int = 100,
        class_weight: Any = None,
        n_jobs: int | None = None,
        verbose: int = 0,
        refit: bool = True,
        intercept_scaling: float = 1.0,
        random_state: Any = None,
        use_legacy_attributes: bool = True,
        per_feature: bool = False,
        shrink: bool = True,
    ) -> None:
        self.Cs = Cs
        self.l1_ratios = l1_ratios
        self.fit_intercept = fit_intercept
        self.cv = cv
        self.dual = dual
        self.penalty = penalty
        self.scoring = scoring
        self.solver = solver
        self.tol = tol
        self.max_iter = max_iter
        self.class_weight = class_weight
        self.n_jobs = n_jobs
        self.verbose = verbose
        self.refit = refit
        self.intercept_scaling = intercept_scaling
        self.random_state = random_state
        self.use_legacy_attributes = use_legacy_attributes
        self.per_feature = per_feature
        self.shrink = shrink

    def fit(self, X: Any, y: Any, sample_weight: Any = None, groups: Any = None) -> "LogisticRegressionCV":
        """Chooses C and fits all rows. `groups` go to the splitter."""
        self._flags("fit_intercept", "use_legacy_attributes")
        self._one_of("scoring", (None, "neg_log_loss", "accuracy"), "cannot be honoured")
        self._one_of("solver", _SOLVERS, "cannot be honoured, since no intercept is penalised here")
        self._one_of("intercept_scaling", (1,), "is for liblinear, which penalises the intercept")
        self._one_of("dual", (False,), "is for liblinear")
        self._one_of("refit", (True,), "cannot be honoured, since the folds' own models are not kept")
        ratios, Cs, options = self._ratios(), self._grid(), self._run_options()
        problems = [self._problem(ratio) for ratio in ratios]
        X, y, weights = self._training_rows(X, y, sample_weight)
        try:
            check_classification_targets(y)
        except ValueError as error:
            raise DataError(str(error)) from error
        classes, codes = np.unique(y, return_inverse=True)
        if len(classes) < 2:
            raise DataError(f"the rows hold only one class, {classes[0]!r}; give samples of at least 2 classes")
        search = Search(X, codes, self._weighted(classes, y, codes, weights), self.cv, groups, is_classifier=True)

        metric, sign = ("accuracy", 1) if self.scoring == "accuracy" else ("loss", -1)
        fits = [search.fit(own, None if Cs is None else 1 / Cs, metric=metric, **options) for own in problems]
        best = int(np.argmax([sign * own.chosen_scores.mean() for own in fits]))
        fit = chosen(fits[best])
        self.classes_, self.coef_, self.intercept_ = classes, fit.coefficients, fit.intercepts
        self._describe_search(fits, best, ratios, Cs, sign)
        return self

    def _ratios(self) -> Array:
        self._one_of("penalty", (None, "l1", "l2", "elasticnet"))
        if self.l1_ratios is None:
            if self.penalty == "elasticnet":
                raise refusal(self, "penalty", "needs `l1_ratios`")
            return np.array([float(self.penalty == "l1")])
        ratios = self._numbers("l1_ratios", are_shares=True)
        if self.penalty in ("l1", "l2") and (ratios != (self.penalty == "l1")).any():
            raise refusal(self, "penalty", "disagrees with `l1_ratios`; leave one of them out")
        return ratios

    def _grid(self) -> Array | None:
        if self.Cs is None:
            return None
        return np.logspace(-4, 4, int(self._numbers("Cs")[0])) if isinstance(self.Cs, Integral) else self._numbers("Cs")

    def _problem(self, ratio: float) -> dict[str, Any]:
        shared, many = {"summed": True, "intercept": bool(self.fit_intercept)}, self._many("Cs")
        if ratio == 0:
            return {"kind": "logistic", **shared, **many}
        if many:
            raise refusal(self, "per_feature", "is for the L2 penalty alone; leave `l1_ratios` and `penalty` out")
        return {"kind": "sparse-logistic", "multinomial": True, "l1_ratio": ratio if ratio < 1 else None, **shared}

    def _weighted(self, classes: Any, y: Any, codes: Any, weights: Array | None) -> Array | None:
        if self.class_weight is None:
            return weights
        weights = np.ones(len(y)) if weights is None else weights
        if isinstance(self.class_weight, str) and self.class_weight == "balanced":
            totals = np.bincount(codes, weights)
            of_class = np.divide(totals.mean(), totals, out=np.zeros(len(totals)), where=totals > 0)
        else:
            try:
                of_class = compute_class_weight(self.class_weight, classes=classes, y=y)
            except ValueError as error:
                raise refusal(self, "class_weight", f"cannot be used: {error}") from error
        if not (of_class >= 0).all():
            raise refusal(self, "class_weight", "must hold weights of 0 or more")
        return np.asarray(weights * of_class[codes])

    def _describe_search(self, fits: list[Fit], best: int, ratios: Array, Cs: Array | None, sign: int) -> None:
        if Cs is None:
            penalties = np.unique(np.concatenate([own.tried for own in fits]))[::-1]
            scores = padded([np.full((len(penalties), own.fold_scores.shape[1]), np.nan) for own in fits])
            for of_ratio, own in zip(scores, fits, strict=True):
                of_ratio[np.isin(penalties, own.tried)] = own.fold_scores
            self.Cs_ = 1 / penalties
        else:
            self.Cs_, scores = Cs, np.array([in_order(own, 1 / Cs) for own in fits])
        # By fold, ratio and C.
        scores = sign * scores.transpose(2, 0, 1)
        steps = np.broadcast_to(np.array([own.iterations for own in fits])[:, None], scores.shape).copy()
        C = 1 / fits[best].penalty
        C = C if Cs is None else float(Cs[np.abs(np.log(Cs / C)).argmin()])
        self.l1_ratios_ = np.array([None]) if self.l1_ratios is None else ratios
        ratio = None if self.l1_ratios is None else float(ratios[best])
        if not self.use_legacy_attributes:
            self.C_, self.l1_ratio_, self.scores_, self.n_iter_ = C, ratio, scores, steps
            return
        scores, steps = (own[:, 0] if self.l1_ratios is None else own.transpose(0, 2, 1) for own in (scores, steps))
        scored = self.classes_[-len(self.coef_) :]
        self.C_ = C if self.per_feature else np.full(len(scored), C)
        self.l1_ratio_, self.n_iter_ = np.full(len(scored), ratio), steps[None]
        self.scores_ = dict.fromkeys(scored, scores)

    def decision_function(self, X: Any) -> Array:
        """Each row's score for each class, or for the second of two."""
        scores = self._scores(X)
        return scores[:, 0] if scores.shape[1] == 1 else scores

    def predict_log_proba(self, X: Any) -> Array:
        """The logarithm of each row's probability of each class."""
        scores = self._scores(X)
        return np.asarray(log_softmax(np.hstack([0 * scores, scores]) if scores.shape[1] == 1 else scores, axis=1))

    def predict_proba(self, X: Any) -> Array:
        """Each row's probability of each class."""
        return np.exp(self.predict_log_proba(X))

    def predict(self, X: Any) -> Any:
        """Each row's likeliest class."""
        scores = self.decision_function(X)
        return self.classes_[(scores > 0).astype(int) if scores.ndim == 1 else scores.argmax(axis=1)]

    def score(self, X: Any, y: Any, sample_weight: Any = None) -> float:
        """The `scoring` on these rows, or the accuracy."""
        return float(get_scorer(self.scoring or "accuracy")(self, X, y, sample_weight=sample_weight))
