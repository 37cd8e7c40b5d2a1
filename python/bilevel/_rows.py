"""Arrays, sparse matrices and frames in the forms that the native module reads. None of them is imported here."""

import sys
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from . import _native
from ._errors import DataError

Cells = NDArray[np.float64] | list[str | None]
Splits = Sequence[tuple[NDArray[np.uintp], NDArray[np.uintp]]]

# Beyond this, neighbouring whole numbers round to one float.
_EXACT = 2**53


def is_frame(value: Any) -> bool:
    return _is(value, "pandas", "DataFrame") or _is(value, "polars", "DataFrame")


def _is(value: Any, module: str, kind: str) -> bool:
    return isinstance(value, getattr(sys.modules.get(module), kind, ()))


def _array(value: Any, name: str) -> NDArray[Any]:
    if _is(value, "torch", "Tensor"):
        value = value.detach().cpu()
    if np.ma.isMaskedArray(value):
        value = np.where(
            np.ma.getmaskarray(value), np.nan, value.data.astype(None if value.dtype.kind in "biuf" else object)
        )
    try:
        return np.asarray(value)
    except (TypeError, ValueError) as error:
        raise DataError(f"{name} is not an array ({error}); give rows of equal length") from None


def numbers(value: Any, name: str) -> NDArray[np.float64]:
    array = _array(value, name)
    if array.dtype.kind in "cmMV":
        raise DataError(f"{name} has the type {array.dtype}; give real numbers")
    try:
        return np.require(array, np.float64, "A")
    except (TypeError, ValueError) as error:
        raise DataError(f"{name} must hold numbers ({error}); text columns need a pandas or Polars frame") from None


def cells(column: Any, name: str) -> Cells:
    """A column as numbers, or as text with None where it is missing. Categories and dates are text."""
    if _is(column, "polars", "Series"):
        if column.dtype.is_numeric() or str(column.dtype) == "Boolean":
            return numbers(column.cast(float).to_numpy(), name)
        if column.dtype.is_nested():
            raise DataError(f"{name} holds {column.dtype}; give it one number or word in each row")
        return [None if cell is None else str(cell) for cell in column.to_list()]
    if _is(column, "pandas", "Series") or _is(column, "pandas", "Categorical") or _is(column, "pandas", "Index"):
        if column.dtype.kind in "biufc":
            return numbers(column if column.dtype.kind == "c" else column.to_numpy(float, na_value=np.nan), name)
        return [None if gone else str(cell) for cell, gone in zip(column, column.isna(), strict=True)]
    array = _array(column, name)
    if array.ndim == 2 and array.shape[1] == 1:
        array = array[:, 0]
    if array.ndim != 1:
        raise DataError(f"{name} has the shape {array.shape}; give one value for each row")
    if array.dtype.kind in "OSU" or (array.dtype.kind in "iu" and array.size and np.abs(array).max() > _EXACT):
        words = (array.astype(str) if array.dtype.kind == "S" else array).tolist()
        return [None if _is_missing(word) else str(word) for word in words]
    return numbers(array, name)


def _is_missing(word: Any) -> bool:
    return word is None or word is getattr(sys.modules.get("pandas"), "NA", None) or word != word


def features(matrix: Any, name: str = "X") -> Any:
    """A matrix that needs no conversion, the parts of compressed rows, or a frame's named columns."""
    if _is(matrix, "polars", "LazyFrame"):
        raise DataError(f"{name} is a lazy frame; call collect() on it")
    if _is(matrix, "polars", "DataFrame"):
        return [(own.name, cells(own, f"the column `{own.name}`")) for own in matrix.get_columns()]
    if _is(matrix, "pandas", "DataFrame"):
        if _is_sparse_frame(matrix):
            return features(matrix.sparse.to_coo(), name)
        return [(str(label), cells(own, f"the column `{label}`")) for label, own in matrix.items()]
    is_sparse = _is(matrix, "scipy.sparse", "sparray") or _is(matrix, "scipy.sparse", "spmatrix")
    matrix = matrix if is_sparse else _array(matrix, name)
    if matrix.ndim != 2:
        raise DataError(f"{name} has the shape {matrix.shape}; give a matrix with one sample in each row")
    if is_sparse:
        return _compressed(matrix, name)
    is_readable = matrix.dtype.kind in "biu" or matrix.dtype in (np.float32, np.float64)
    return matrix if is_readable and matrix.dtype.isnative and matrix.flags.aligned else numbers(matrix, name)


def _is_sparse_frame(frame: Any) -> bool:
    sparse = sys.modules["pandas"].SparseDtype
    return frame.shape[1] > 0 and all(isinstance(own, sparse) and own.fill_value == 0 for own in frame.dtypes)


def _compressed(matrix: Any, name: str) -> tuple[Any, ...]:
    rows = matrix.tocsr()
    if not rows.has_canonical_format:
        rows = rows.copy() if rows is matrix else rows
        rows.sum_duplicates()
    values = np.ascontiguousarray(numbers(rows.data, name))
    return rows.shape[1], rows.indptr.astype(np.uintp), np.ascontiguousarray(rows.indices), values


def rows(
    part: Any,
    name: str,
    *,
    validation: _native.Rows | None = None,
    test: _native.Rows | None = None,
    splits: Splits | None = None,
) -> _native.Rows:
    """From (X, y), from (X, y, weights), or from a frame that holds the target too."""
    if is_frame(part):
        part = (part, None)
    if not isinstance(part, tuple | list) or len(part) not in (2, 3):
        raise DataError(f"`{name}` must be (X, y), (X, y, weights) or a frame; for files use the `data` settings")
    matrix, targets, weights = part[0], part[1], part[2] if len(part) == 3 else None
    converted = features(matrix, f"X of `{name}`")
    if weights is not None and (weights := numbers(weights, f"the weights of `{name}`")).ndim != 1:
        raise DataError(f"the weights of `{name}` have the shape {weights.shape}; give one for each row")
    return _native.Rows(
        converted,
        None if targets is None else _targets(targets, f"y of `{name}`"),
        names=[*map(str, matrix.columns)] if is_frame(matrix) and isinstance(converted, tuple) else None,
        weights=weights,
        splits=splits,
        validation=validation,
        test=test,
    )


def _targets(targets: Any, name: str) -> Cells:
    if is_frame(targets) and targets.shape[1] == 1:
        targets = targets[targets.columns[0]]
    if isinstance(targets, list | tuple) and all(isinstance(own, bool | np.bool_) for own in targets):
        targets = np.array(targets, bool)
    if str(getattr(targets, "dtype", "")) == "category" and targets.dtype.categories.dtype.kind in "iuf":
        targets = targets.astype(float)
    # As labels, the two values keep their names.
    if str(getattr(targets, "dtype", "")) in ("bool", "Boolean", "boolean") and np.ndim(targets) == 1:
        return [str(bool(flag)) if flag is True or flag is False else None for flag in np.array(targets, object)]
    return cells(targets, name)


def take(values: Any, chosen: NDArray[np.intp]) -> Any:
    """Some rows of anything that `features` or `cells` reads."""
    if hasattr(values, "iloc"):
        return values.iloc[chosen]
    if hasattr(values, "tocsr"):
        return values.tocsr()[chosen]
    return (values if hasattr(values, "shape") else _array(values, "X or y"))[chosen]


def parts(train: Any, validation: Any, test: Any) -> _native.Rows | None:
    if train is None:
        if validation is not None or test is not None:
            raise DataError("`validation` and `test` need `train` beside them; give it too")
        return None
    return rows(
        train,
        "train",
        validation=None if validation is None else rows(validation, "validation"),
        test=None if test is None else rows(test, "test"),
    )
