"""LassoCV and ElasticNetCV."""

from dataclasses import replace
from numbers import Integral
from typing import Any, TypeVar

import numpy as np
from sklearn.base import RegressorMixin

from .._errors import ConfigError
from ._base import LinearModel
from ._search import Array, Fit, Search, chosen, padded, refusal

Self = TypeVar("Self", bound="_SparseRegressor")

# scikit-learn's grid, for a caller who gives only one of its two measures.
_EPS, _POINTS = 1e-3, 100
_ROUNDING = 1e-13


class _SparseRegressor(RegressorMixin, LinearModel):  # type: ignore[misc]
    def _problem(self, l1_ratio: float) -> dict[str, Any]:
        raise NotImplementedError

    def _fit(self, X: Any, y: Any, sample_weight: Any, groups: Any, l1_ratios: Array) -> float:
        """Sets the attributes, and returns the best of the ratios."""
        self._flags("fit_intercept", "positive")
        self._one_of("precompute", ("auto", True, False), "cannot be honoured, since each fold has its own Gram matrix")
        self._one_of("selection", ("cyclic", "random"))
        shared = {"intercept": bool(self.fit_intercept), "nonnegative": bool(self.positive)}
        problems, options = [{**self._problem(own), **shared} for own in l1_ratios], self._run_options()
        X, y, weights = self._training_rows(X, y, sample_weight, y_numeric=True)
        search = Search(X, y, weights, self.cv, groups, is_classifier=False)

        fits = [
            self._search(search, problem, self._grid(search, l1_ratio), options)
            for problem, l1_ratio in zip(problems, l1_ratios, strict=True)
        ]
        best = int(np.argmin([own.chosen_scores.mean() for own in fits]))
        fit = chosen(fits[best])
        self.alpha_, self.coef_, self.intercept_ = fit.penalty, fit.coefficients[0], fit.intercepts[0]
        is_one_grid = len(fits) == 1 or not (self.alphas is None or isinstance(self.alphas, Integral))
        self.alphas_ = fit.tried if is_one_grid else padded([own.tried for own in fits])
        self.mse_path_ = fit.fold_scores if len(fits) == 1 else padded([own.fold_scores for own in fits])
        self.n_iter_, self.dual_gap_ = fit.iterations, self._dual_gap(search, fit, l1_ratios[best])
        return float(l1_ratios[best])

    def _search(self, search: Search, problem: dict[str, Any], grid: Array | None, options: dict[str, Any]) -> Fit:
        try:
            return search.fit(problem, grid, **options)
        except ConfigError:
            targets = search.y - np.average(search.y, weights=search.weights) * self.fit_intercept
            if np.abs(_slopes(search, targets)).max() > _ROUNDING * abs(search.X).max() * np.abs(search.y).max():
                raise
        # No feature varies with the target, so there is no range to search, and any penalty gives the empty model.
        ridge = {"kind": "ridge", "intercept": problem["intercept"]}
        fit = search.fit(ridge, np.ones(1) if grid is None else grid, **options)
        return replace(fit, coefficients=np.zeros_like(fit.coefficients))

    def _grid(self, search: Search, l1_ratio: float) -> Array | None:
        """The penalties that the caller has asked for, if any."""
        if self.alphas is None and self.eps is None:
            return None
        if not (self.alphas is None or isinstance(self.alphas, Integral)):
            return self._numbers("alphas")
        if l1_ratio == 0:
            raise refusal(self, "l1_ratio", "has no largest alpha for a grid to begin at; list `alphas`")
        points = _POINTS if self.alphas is None else int(self._numbers("alphas")[0])
        eps = _EPS if self.eps is None else self._numbers("eps")[0]
        centre = np.average(search.y, weights=search.weights) * self.fit_intercept
        largest = max(self._largest(_slopes(search, search.y - centre)) / l1_ratio, np.finfo(float).resolution)
        return np.geomspace(largest, largest * eps, points)

    def _largest(self, slopes: Array) -> float:
        return float(np.max(slopes if self.positive else np.abs(slopes)))

    def _dual_gap(self, search: Search, fit: Fit, l1_ratio: float) -> float:
        """By how much the fit's objective can exceed its least, in scikit-learn's units."""
        w, targets = fit.coefficients[0], search.y - fit.intercepts[0]
        l1, l2, residuals = fit.penalty * l1_ratio, fit.penalty * (1 - l1_ratio), targets - search.X @ w
        slopes = _slopes(search, residuals) - l2 * w
        if l1_ratio == 0:
            free = slopes[(w > 0) | (slopes > 0)] if self.positive else slopes
            return float(free @ free / (2 * l2))
        scale = 1 / max(self._largest(slopes / l1), 1)
        squares = np.average(residuals**2, weights=search.weights) + np.sum(l2 * w**2)
        overlap = np.average(residuals * targets, weights=search.weights)
        return max(float((1 + scale**2) * squares / 2 + np.sum(l1 * np.abs(w)) - scale * overlap), 0.0)

    def predict(self, X: Any) -> Array:
        """The predicted target of each row."""
        return self._scores(X)


def _slopes(search: Search, residuals: Array) -> Array:
    weights = np.ones(len(residuals)) if search.weights is None else search.weights
    return np.asarray(search.X.T @ (weights * residuals) / weights.sum())


class LassoCV(_SparseRegressor):
    """The lasso, ``|y - Xw|^2 / (2 n) + alpha |w|_1``, with alpha chosen by cross-validation.

    The arguments are those of `sklearn.linear_model.LassoCV`, but for these:

    Args:
        alphas: Left at None with `eps`, alpha is searched for among all numbers. Either asks for a grid.
        max_iter, tol, precompute, selection, random_state, copy_X: They say how to reach the solution, and change
            nothing here: each model is solved to nine digits, and X is never written to.
        n_jobs: The threads. None takes one for each core, as scikit-learn's matrix products do.
        per_feature: Give each feature a penalty of its own, so that `alpha_` is an array.
        shrink: Keep those from overfitting the folds.

    Attributes:
        alpha_, coef_, intercept_, dual_gap_, n_features_in_, feature_names_in_: As in scikit-learn.
        alphas_, mse_path_: The penalties that were tried, from the largest down, and each fold's error at each.
        n_iter_: The steps of the search.
    """

    def __init__(
        self,
        *,
        eps: float | None = None,
        alphas: Any = None,
        fit_intercept: bool = True,
        precompute: Any = "auto",
        max_iter: int = 1000,
        tol: float = 1e-4,
        copy_X: bool = True,
        cv: Any = None,
        verbose: int = False,
        n_jobs: int | None = None,
        positive: bool = False,
        random_state: Any = None,
        selection: str = "cyclic",
        per_feature: bool = False,
        shrink: bool = True,
    ) -> None:
        self.eps = eps
        self.alphas = alphas
        self.fit_intercept = fit_intercept
        self.precompute = precompute
        self.max_iter = max_iter
        self.tol = tol
        self.copy_X = copy_X
        self.cv = cv
        self.verbose = verbose
        self.n_jobs = n_jobs
        self.positive = positive
        self.random_state = random_state
        self.selection = selection
        self.per_feature = per_feature
        self.shrink = shrink

    def _problem(self, l1_ratio: float) -> dict[str, Any]:
        many = self._many("alphas") | self._many("eps")
        return {"kind": "weighted-lasso", "shrink": many["shrink"]} if many else {"kind": "lasso"}

    def fit(self: Self, X: Any, y: Any, sample_weight: Any = None, groups: Any = None) -> Self:
        """Chooses alpha and fits all rows. `groups` go to the splitter."""
        self._fit(X, y, sample_weight, groups, np.ones(1))
        return self


class ElasticNetCV(_SparseRegressor):
    """The elastic net, whose penalty is ``alpha (l1_ratio |w|_1 + (1 - l1_ratio) |w|^2 / 2)``.

    The arguments and attributes are those of `sklearn.linear_model.ElasticNetCV`, with the differences of `LassoCV`.
    For several ratios, `alphas_` and `mse_path_` have NaN after the end of each search that is shorter than another.
    """

    def __init__(
        self,
        *,
        l1_ratio: Any = 0.5,
        eps: float | None = None,
        alphas: Any = None,
        fit_intercept: bool = True,
        precompute: Any = "auto",
        max_iter: int = 1000,
        tol: float = 1e-4,
        cv: Any = None,
        copy_X: bool = True,
        verbose: int = 0,
        n_jobs: int | None = None,
        positive: bool = False,
        random_state: Any = None,
        selection: str = "cyclic",
    ) -> None:
        self.l1_ratio = l1_ratio
        self.eps = eps
        self.alphas = alphas
        self.fit_intercept = fit_intercept
        self.precompute = precompute
        self.max_iter = max_iter
        self.tol = tol
        self.cv = cv
        self.copy_X = copy_X
        self.verbose = verbose
        self.n_jobs = n_jobs
        self.positive = positive
        self.random_state = random_state
        self.selection = selection

    def _problem(self, l1_ratio: float) -> dict[str, Any]:
        if l1_ratio in (0, 1):
            return {"kind": "lasso" if l1_ratio else "ridge"}
        return {"kind": "elastic-net", "l1_ratio": l1_ratio}

    def fit(self: Self, X: Any, y: Any, sample_weight: Any = None, groups: Any = None) -> Self:
        """Chooses alpha and the ratio, and fits all rows. `groups` go to the splitter."""
        self.l1_ratio_ = self._fit(X, y, sample_weight, groups, self._numbers("l1_ratio", are_shares=True))
        return self
