"""What the estimators share: checking arguments and rows, and applying the coefficients."""

from numbers import Real
from typing import Any

import numpy as np
from joblib import effective_n_jobs
from sklearn.base import BaseEstimator
from sklearn.utils.validation import check_array, check_is_fitted, validate_data

from .._errors import DataError
from .._job import Callback, Step
from .._rows import numbers
from ._search import Array, refusal


class LinearModel(BaseEstimator):  # type: ignore[misc]
    # Under metadata routing, `groups` reach the splitter unasked, as scikit-learn's do.
    __metadata_request__fit = {"groups": True}

    coef_: Array
    intercept_: Any

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        return tags

    def _checked(self, X: Any, y: Any = "no_validation", **checks: Any) -> Any:
        try:
            return validate_data(self, X, y, accept_sparse=["csr", "csc"], **checks)
        except ValueError as error:
            raise DataError(str(error)) from error

    def _training_rows(self, X: Any, y: Any, sample_weight: Any, **checks: Any) -> tuple[Any, Any, Array | None]:
        X, y = self._checked(X, y, ensure_min_samples=2, **checks)
        y = numbers(y, "y") if checks.get("y_numeric") else y
        if sample_weight is None:
            return X, y, None
        try:
            given = np.full(len(y), sample_weight) if isinstance(sample_weight, Real) else sample_weight
            weights = check_array(given, ensure_2d=False, dtype=np.float64, input_name="sample_weight")
        except ValueError as error:
            raise DataError(str(error), "sample_weight") from error
        if weights.shape != (len(y),):
            raise DataError(f"sample_weight.shape == {weights.shape}, expected {(len(y),)}", "sample_weight")
        if weights.min() < 0 or not weights.any():
            raise DataError("every sample weight must be 0 or more, and at least one non-zero", "sample_weight")
        return X, y, weights

    def _scores(self, X: Any) -> Array:
        check_is_fitted(self, "coef_")
        return np.asarray(self._checked(X, reset=False) @ self.coef_.T + self.intercept_)

    def _flags(self, *names: str) -> None:
        for name in names:
            if not isinstance(getattr(self, name), bool | np.bool_):
                raise refusal(self, name, "must be True or False")

    def _one_of(self, name: str, values: tuple[Any, ...], why: str | None = None) -> None:
        given = getattr(self, name)
        if not any(given is own or (isinstance(given, str | Real) and given == own) for own in values):
            raise refusal(self, name, f"{why + '; it ' if why else ''}must be one of {', '.join(map(repr, values))}")

    def _numbers(self, name: str, *, are_shares: bool = False) -> Array:
        """An argument that is one number or several: above 0, or else shares from 0 to 1."""
        wanted = "numbers from 0 to 1" if are_shares else "finite numbers above 0"
        try:
            values = np.atleast_1d(np.asarray(getattr(self, name), dtype=np.float64))
        except (TypeError, ValueError):
            raise refusal(self, name, f"must hold {wanted}") from None
        fits = (values >= 0) & (values <= 1) if are_shares else (values > 0) & np.isfinite(values)
        if values.ndim != 1 or not values.size or not fits.all():
            raise refusal(self, name, f"must hold {wanted}")
        return values

    def _many(self, grid: str) -> dict[str, bool]:
        """The problem's keys for a penalty on each feature."""
        self._flags("per_feature", "shrink")
        if self.per_feature and getattr(self, grid) is not None:
            raise refusal(self, grid, "lists shared penalties, and `per_feature` has one for each; leave it None")
        return {"per_feature": True, "shrink": bool(self.shrink)} if self.per_feature else {}

    def _run_options(self) -> dict[str, Any]:
        if self.n_jobs is not None and (not isinstance(self.n_jobs, int | np.integer) or self.n_jobs == 0):
            raise refusal(self, "n_jobs", "must be None, or a whole number other than 0")
        callback: Callback | None = _show if self.verbose else None
        return {"threads": None if self.n_jobs is None else effective_n_jobs(self.n_jobs), "callback": callback}


def _show(step: Step) -> None:
    print(f"step {step.iteration}: validation loss {step.upper_value} after {step.seconds:.2f} s")
