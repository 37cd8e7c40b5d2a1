"""A problem of plain NumPy functions."""

import sys
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ._errors import ConfigError, DataError
from ._problem import BaseProblem, Constraint, Oracles, RowIndices, Rows, Samples, not_one_number
from ._space import Space, Vector, leaves, mapped, matched, rebuilt


@dataclass(frozen=True)
class Function:
    """One objective with its derivatives. Each takes ``(x, y)``, then a product's v, and then any batch.

    Gradients and products have the form of x or of y. Products that are left out come from differences.
    """

    value: Callable[..., Any]
    gradient_x: Callable[..., Any] | None = None
    gradient_y: Callable[..., Any] | None = None
    hessian_product: Callable[..., Any] | None = None
    """The Hessian in y times v."""
    cross_product: Callable[..., Any] | None = None
    """The gradient in x of (gradient in y) . v."""

    def __call__(self, *arguments: Any) -> Any:
        return self.value(*arguments)


class _Space(Space):
    def __init__(self, name: str, start: Any) -> None:
        parts = [np.asarray(part) for part in leaves(start)]
        if odd := [part.dtype for part in parts if part.dtype.kind not in "biuf"]:
            raise DataError(f"the start of {name} has the type {odd[0]}; give real numbers")
        self._types: list[Any] = [part.dtype if part.dtype.kind == "f" else np.dtype(float) for part in parts]
        self._template = rebuilt(start, [None] * len(parts))
        super().__init__(name, parts, (max(float(np.finfo(own).eps), sys.float_info.epsilon) for own in self._types))

    def to_numpy(self, part: Any) -> NDArray[Any]:
        return np.asarray(part)

    def parts(self, tree: Any, name: str) -> list[Any]:
        return matched(self._template, tree, name)

    def tree(self, flat: Vector) -> Any:
        pieces = zip(self.pieces(flat), self._types, strict=True)
        return rebuilt(self._template, (piece.astype(kind)[()] for piece, kind in pieces))


@dataclass
class _Point:
    name: str
    function: Function
    spaces: tuple[Space, Space]
    flats: tuple[Vector, Vector]
    batch: tuple[Any, ...]

    def _call(self, function: Any, *more: Any) -> Any:
        # New arrays each time, since a function may change its arguments.
        return function(
            *(own.tree(flat) for own, flat in zip(self.spaces, self.flats, strict=True)), *more, *self.batch
        )

    def _derivative(self, kind: str, space: int, *v: Vector) -> Vector:
        answer = self._call(getattr(self.function, kind), *map(self.spaces[1].tree, v))
        return self.spaces[space].flatten(answer, f"what `{kind}` of `{self.name}` returns")

    def value(self) -> float:
        value = np.asarray(answer := self._call(self.function.value))
        if value.size != 1 or value.dtype.kind not in "biuf":
            raise not_one_number(self.name, f"the shape {value.shape}" if value.size != 1 else repr(answer))
        return float(value.item())

    def gradient_x(self) -> Vector:
        return self._derivative("gradient_x", 0)

    def gradient_y(self) -> Vector:
        return self._derivative("gradient_y", 1)

    def hessian_product(self, v: Vector) -> Vector:
        return self._derivative("hessian_product", 1, v)

    def cross_product(self, v: Vector) -> Vector:
        return self._derivative("cross_product", 0, v)


class Problem(BaseProblem):
    """A problem of NumPy functions. Give each objective as a `Function` with its gradients.

    >>> upper = Function(lambda x, y: (y - 1) ** 2, lambda x, y: 0, lambda x, y: 2 * (y - 1))
    >>> lower = Function(lambda x, y: (y - x) ** 2, lambda x, y: 2 * (x - y), lambda x, y: 2 * (y - x))
    >>> solve(Problem(upper, lower, x=0.0, y=0.0)).x

    Plain functions have values alone, which only a zeroth-order method can work with.
    """

    def _space(self, name: str, start: Any) -> Space:
        return _Space(name, start)

    def _arrays(self, name: str, data: Any) -> tuple[Any, list[Any]]:
        data = mapped(np.asarray, data)
        return data, leaves(data)

    def _oracles(self, name: str, function: Any, samples: Samples) -> Oracles:
        function = function if isinstance(function, Function) else Function(function)
        pairs = [("gradient_x", "gradient_y"), ("hessian_product", "cross_product")] * (name != "term")
        for pair in pairs:
            if (getattr(function, pair[0]) is None) != (getattr(function, pair[1]) is None):
                raise ConfigError(f"`{name}` has only one of `{pair[0]}` and `{pair[1]}`; give both, even a 0", name)
        spaces = self._x, self._y

        def at(x: Vector, y: Vector, chosen: RowIndices) -> _Point:
            batch = samples.batch(None if chosen is None else lambda own: own[chosen])
            return _Point(name, function, spaces, (x, y), batch)

        return Oracles(at, samples.rows, function.gradient_x is not None, function.hessian_product is not None, False)

    def _constraint(self, name: str, constraint: Constraint) -> Rows:
        function, derivative, of_x, of_y = constraint.function, constraint.jacobian, self._x, self._y
        if derivative is None:
            raise ConfigError(f"each of `{name}` needs its Jacobian; give `Constraint(function, jacobian=...)`", name)

        def values(x: Vector, y: Vector) -> Vector:
            return np.asarray(function(of_x.tree(x), of_y.tree(y)), dtype=np.float64).ravel()

        def jacobian(x: Vector, y: Vector) -> Vector:
            in_x, in_y = (np.asarray(own, dtype=np.float64) for own in derivative(of_x.tree(x), of_y.tree(y)))
            rows = in_y.size // len(y)
            if (in_x.size, in_y.size) != (rows * len(x), rows * len(y)):
                raise DataError(
                    f"a Jacobian of `{name}` has the shapes {in_x.shape} and {in_y.shape}; give two matrices with the "
                    f"same rows, and {len(x)} and {len(y)} columns",
                    name,
                )
            return np.hstack([in_x.reshape(rows, -1), in_y.reshape(rows, -1)])

        return values, jacobian
