"""One search for a penalty, from scikit-learn's arguments to its arrays."""

import json
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from sklearn.model_selection import LeaveOneOut, check_cv

from .. import _job, _rows, _run
from .._errors import ConfigError, DataError, RunError, warn
from .._job import Callback

Array = NDArray[np.float64]


@dataclass(frozen=True)
class Fit:
    """The model at the chosen penalty, and the penalties that were tried, from the largest down."""

    penalty: Any
    coefficients: Array
    intercepts: Array
    tried: Array
    fold_scores: Array
    """A row for each penalty that was tried: mean squared errors, cross-entropies or accuracies."""
    chosen_scores: Array
    iterations: int
    warnings: list[str]


class Search:
    """Rows that scikit-learn has checked, with their weights and their folds."""

    def __init__(self, X: Any, y: Any, weights: Array | None, cv: Any, groups: Any, *, is_classifier: bool) -> None:
        self.X, self.y, self.weights = X, y, weights
        self.splits: _rows.Splits | None = None
        if not isinstance(cv, LeaveOneOut):
            try:
                listed = list(check_cv(cv, y, classifier=is_classifier).split(X, y, groups))
            except ValueError as error:
                raise DataError(f"`cv` cannot split these rows: {error}", "cv") from error
            self.splits = [(self._indices(training), self._indices(held_out)) for training, held_out in listed]

    def _indices(self, rows: Any) -> NDArray[np.uintp]:
        try:
            return np.ravel(np.arange(len(self.y), dtype=np.uintp)[np.asarray(rows, None if len(rows) else int)])
        except (IndexError, TypeError) as error:
            raise DataError(f"a split of `cv` must hold row numbers or masks: {error}", "cv") from None

    def fit(
        self,
        problem: Mapping[str, Any],
        candidates: Array | None,
        *,
        metric: str = "loss",
        pooled: bool = False,
        threads: int | None = None,
        callback: Callback | None = None,
    ) -> Fit:
        rows = _rows.rows((self.X, self.y, self.weights), "train", splits=self.splits)
        config = {
            "problem": problem,
            "data": {"split": {"folds": "leave-one-out"}} if self.splits is None else None,
            "choice": {"candidates": None if candidates is None else np.unique(candidates), "metric": metric},
        }
        finished = _run.finish(_job.job(config, {}, rows=rows, threads=threads), callback)
        summary, model = json.loads(finished.summary()), finished.linear()
        if summary["status"] in ("failed", "diverged") or not summary["refit"] or model is None:
            raise RunError(f"no model could be fitted: {summary.get('failure') or '; '.join(summary['warnings'])}")
        x = finished.point()[0]
        penalty = (finished.table("coefficients") or {}).get("penalty", x)[: self.X.shape[1]]
        curve = finished.table("validation_curve") or {}
        tried = curve.get("penalty", np.empty(0))
        folds = [own for name, own in curve.items() if name.startswith("fold_") and not pooled]
        scores = np.column_stack(folds or [curve.get("mean", tried)])
        if len(x) == 1 and len(tried):
            chosen = scores[np.abs(np.log(tried / x[0])).argmin()]
        else:
            chosen = np.array([summary["metrics"].get("validation_mse", summary["upper_value"])], dtype=float)
        is_shared = problem["kind"] != "weighted-lasso" and not problem.get("per_feature")
        return Fit(
            penalty=float(x[0]) if is_shared else penalty,
            coefficients=model[0],
            intercepts=np.array(model[1]),
            tried=tried,
            fold_scores=scores,
            chosen_scores=chosen,
            iterations=max(summary["iterations"], 1),
            warnings=summary["warnings"],
        )


def chosen(fit: Fit) -> Fit:
    """The fit that an estimator keeps, whose warnings are the ones that matter."""
    warn(fit.warnings)
    return fit


def padded(arrays: list[Array]) -> Array:
    """Searches of unequal length as one array, with NaN after the shorter ones."""
    stacked = np.full((len(arrays), max(map(len, arrays)), *arrays[0].shape[1:]), np.nan)
    for row, own in zip(stacked, arrays, strict=True):
        row[: len(own)] = own
    return stacked


def in_order(fit: Fit, penalties: Array) -> Array:
    """The scores of these penalties, each of which was tried."""
    return np.asarray(fit.fold_scores[np.abs(np.log(fit.tried / penalties[:, None])).argmin(axis=1)])


def refusal(estimator: object, name: str, why: str) -> ConfigError:
    return ConfigError(f"`{name}={getattr(estimator, name)!r}` of {type(estimator).__name__} {why}", name)
