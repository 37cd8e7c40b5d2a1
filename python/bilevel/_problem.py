"""What the problems of every framework share. The other side is crates/python/src/description.rs."""

import inspect
import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from types import SimpleNamespace
from typing import Any, Literal, Protocol

import numpy as np
from numpy.typing import NDArray

from . import _native
from ._errors import ConfigError, DataError, warn
from ._space import Space, Vector, mapped

RowIndices = NDArray[np.int64] | None
Flat = NDArray[np.floating[Any]]

_DATA = {"upper": "validation", "lower": "train"}


class Point(Protocol):
    """One objective at one x and y, on some rows or on all."""

    def value(self) -> float: ...
    def gradient_x(self) -> Flat: ...
    def gradient_y(self) -> Flat: ...
    def hessian_product(self, v: Vector) -> Flat: ...
    def cross_product(self, v: Vector) -> Flat: ...


@dataclass(frozen=True)
class Oracles:
    """One objective, as the native module calls it."""

    at: Callable[[Vector, Vector, RowIndices], Point]
    rows: int | None
    has_gradients: bool = True
    has_products: bool = True
    has_diagonal: bool = True
    """Whether its points also have ``diagonal()``, that of the Hessian in y, which is asked only of a small y."""


@dataclass
class Samples:
    """An objective's data, if it has any. The oracles look here on each call, so the arrays may be swapped."""

    arrays: Any = None
    rows: int | None = None

    def batch(self, take: Callable[[Any], Any] | None = None) -> tuple[Any, ...]:
        """The further arguments of the objective's function."""
        return () if self.rows is None else (self.arrays if take is None else mapped(take, self.arrays),)


@dataclass(frozen=True)
class Constraint:
    """Rows ``function(x, y) <= 0``, or ``== 0`` if `equal`. The function returns a number or an array.

    Only a NumPy problem needs the `jacobian`. It returns two matrices, for x and for y, with a row for each of the
    function's and a column for each entry.
    """

    function: Callable[[Any, Any], Any]
    equal: bool = False
    jacobian: Callable[[Any, Any], tuple[Any, Any]] | None = None


Constraints = Constraint | Callable[[Any, Any], Any] | Sequence[Constraint | Callable[[Any, Any], Any]]
# The flat values of a constraint, and its Jacobian in x and then y.
Rows = tuple[Callable[[Vector, Vector], Flat], Callable[[Vector, Vector], Flat]]


class BaseProblem(ABC):
    def __init__(
        self,
        upper: Any,
        lower: Any,
        *,
        x: Any,
        y: Any,
        train: Any = None,
        validation: Any = None,
        x_bounds: tuple[Any, Any] | None = None,
        y_bounds: tuple[Any, Any] | None = None,
        term: Any = None,
        prox: Callable[[Any, Any, float], Any] | None = None,
        upper_constraints: Constraints = (),
        lower_constraints: Constraints = (),
        convexity: Literal["strong", "convex", "nonconvex"] | None = None,
    ) -> None:
        """Minimises `upper` over x, where y minimises `lower`.

        Args:
            upper: F, as a function of ``(x, y)`` that returns one number.
            lower: f, likewise.
            x: The start: an array, or dicts, lists and tuples of them.
            y: Likewise.
            train: Arrays with one row for each sample, nested likewise. `lower` is then a function of
                ``(x, y, batch)`` that returns the mean over the batch, and stochastic methods draw the batches.
            validation: The same for `upper`.
            x_bounds: ``(least, greatest)``. Each is None, a number, or has the form of x.
            y_bounds: Likewise.
            term: A nonsmooth term g of ``(x, y)``, to be added to `lower`.
            prox: Its proximal map: ``prox(x, y, step)`` minimises ``step g(x, u) + |u - y|^2 / 2`` over u.
            upper_constraints: Functions of ``(x, y)`` that must be at most 0, or `Constraint` objects.
            lower_constraints: Likewise, for the lower problem.
            convexity: What is known of `lower` in y. Left out, it is sampled, and methods check what they rely on.
        """
        if (term is None) != (prox is None):
            raise ConfigError("`term` and `prox` belong together: g(x, y) and its proximal map; give both", "prox")
        for name, function in {"upper": upper, "lower": lower, "term": term, "prox": prox}.items():
            if not callable(function) and (function is not None or name in ("upper", "lower")):
                raise ConfigError(f"`{name}` is of type `{type(function).__name__}`; give a function", name)
        if convexity not in ("strong", "convex", "nonconvex", None):
            raise ConfigError(f"`convexity` is {convexity!r}; give 'strong', 'convex' or 'nonconvex'", "convexity")
        self._x, self._y = self._space("x", x), self._space("y", y)
        self._bounds = _bounds(self._x, x_bounds), _bounds(self._y, y_bounds)
        self._functions = {"upper": upper, "lower": lower, "term": term}
        self._data = {"upper": self._rows("validation", validation), "lower": self._rows("train", train)}
        for name, key in _DATA.items():
            _check_arguments(name, self._functions[name], key, self._data[name].rows is not None)
        self._prox, self._convexity = prox, convexity
        self._constraints = _listed("upper", upper_constraints), _listed("lower", lower_constraints)
        if any(self._constraints) and max(self._x.epsilon, self._y.epsilon) > np.finfo(float).eps:
            raise DataError(
                "constraints are held to 1e-7, which takes double precision; give x and y as float64, "
                "which in JAX needs `jax_enable_x64`"
            )
        self._estimators: dict[str, tuple[_native.Hypergradient | None, int]] = {}

    @abstractmethod
    def _space(self, name: str, start: Any) -> Space: ...

    @abstractmethod
    def _arrays(self, name: str, data: Any) -> tuple[Any, list[Any]]:
        """The data in the framework's own arrays, and a list of them."""

    @abstractmethod
    def _oracles(self, name: str, function: Any, samples: Samples) -> Oracles: ...

    @abstractmethod
    def _constraint(self, name: str, constraint: Constraint) -> Rows: ...

    def _check_dependence(self, oracles: dict[str, Oracles]) -> None:  # noqa: B027
        """Refuses functions that ignore their arguments, where the framework can tell."""

    def _rows(self, name: str, data: Any) -> Samples:
        if data is None:
            return Samples()
        data, arrays = self._arrays(name, data)
        lengths = {len(own) if own.ndim else 0 for own in arrays}
        if len(lengths) != 1 or 0 in lengths:
            shapes = [tuple(own.shape) for own in arrays]
            raise DataError(f"`{name}` has arrays of the shapes {shapes}; give each the same rows, one or more", name)
        return Samples(data, lengths.pop())

    @contextmanager
    def _on(self, **parts: Any) -> Iterator[list[int | None]]:
        """Puts other rows in the place of `train` or `validation` for a while, and gives the count of each."""
        kept = {name: replace(own) for name, own in self._data.items()}
        try:
            for name, key in _DATA.items():
                if parts[key] is not None:
                    if self._data[name].rows is None:
                        raise ConfigError(f"`{name}` takes no batch; give the problem `{key}` too", key)
                    vars(self._data[name]).update(vars(self._rows(key, parts[key])))
            yield [own.rows for own in self._data.values()]
        finally:
            for name, own in kept.items():
                vars(self._data[name]).update(vars(own))

    def _settle(self, x: Any, y: Any) -> None:  # noqa: B027
        """Completes a result's x and y, where they hold more than the method has moved."""

    def _describe(self) -> SimpleNamespace:
        """The problem for one run, with each function tried at the start."""
        x, y = (
            SimpleNamespace(start=space.start if bounds is None else np.clip(space.start, *bounds), bounds=bounds)
            for space, bounds in zip((self._x, self._y), self._bounds, strict=True)
        )
        epsilon = max(self._x.epsilon, self._y.epsilon)
        oracles = {
            name: self._oracles(name, function, self._data.get(name, Samples()))
            for name, function in self._functions.items()
            if function is not None
        }
        if len({own.has_gradients for own in oracles.values()}) > 1:
            bare = next(name for name, own in oracles.items() if not own.has_gradients)
            raise ConfigError(f"`{bare}` has no gradients; give them for every function, or for none", bare)
        self._check_dependence(oracles)
        for name, own in oracles.items():
            first, second = (own.at(x.start.copy(), y.start.copy(), None).value() for _ in range(2))
            if not math.isfinite(first) and name != "term":
                raise DataError(f"`{name}` is {first} at the start; start where it is finite", name)
            if own.has_gradients and abs(first - second) > math.sqrt(epsilon) * abs(first):
                warn([_RANDOM.format(name=name, first=first, second=second)])
        if oracles["lower"].has_diagonal and y.bounds is None:
            _check_derivatives(oracles["lower"].at(x.start.copy(), y.start.copy(), None), len(y.start))
        upper, lower = (
            _stacked([self._constraint(f"{level}_constraints", own) for own in listed], listed, x.start, y.start)
            for level, listed in zip(("upper", "lower"), self._constraints, strict=True)
        )
        return SimpleNamespace(
            **{"term": None, **oracles},
            prox=self._flat_prox(),
            x=x,
            y=y,
            upper_constraints=upper,
            lower_constraints=lower,
            has_gradients=oracles["lower"].has_gradients,
            is_network=self._y.has_modules,
            epsilon=epsilon,
            convexity=self._convexity,
        )

    def _flat_prox(self) -> Callable[[Vector, Vector, float], Vector] | None:
        prox, of_x, of_y = self._prox, self._x, self._y
        return prox and (lambda x, y, step: of_y.flatten(prox(of_x.tree(x), of_y.tree(y), step), "what `prox` returns"))

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_estimators": {}}


_RANDOM = (
    "`{name}` gave {first:.6g} and then {second:.6g} at one point, so no solve of it can be trusted; switch dropout "
    "off, and give the rows as `train` and `validation` so that the method draws the batches"
)


def _check_arguments(name: str, function: Any, key: str, has_rows: bool) -> None:
    try:
        inspect.signature(function).bind(*range(2 + has_rows))
    except TypeError:
        wanted = f"(x, y, batch), since `{key}` is given" if has_rows else f"(x, y), unless `{key}` is given"
        raise ConfigError(f"`{name}` must take {wanted}", name) from None
    except ValueError:
        pass  # A built-in function has no signature to look at.


def _check_derivatives(lower: Point, size: int) -> None:
    fix = "a norm or a root has none at 0, so write a squared norm as a sum of squares, or start elsewhere"
    if not np.isfinite(lower.gradient_y()).all():
        raise DataError(f"the gradient of `lower` is undefined at the start; {fix}", "lower")
    if not np.isfinite(lower.hessian_product(np.ones(size))).all():
        warn([f"the second derivative of `lower` is undefined at the start; {fix}"])


def _bounds(space: Space, ends: Any) -> tuple[Vector, Vector] | None:
    if ends is None:
        return None
    key = f"{space.name}_bounds"
    if not isinstance(ends, tuple | list) or len(ends) != 2:
        raise ConfigError(f"`{key}` must be (least, greatest), with None for an open end", key)
    least = space.flatten(ends[0], f"`{key}[0]`", open_end=-np.inf)
    greatest = space.flatten(ends[1], f"`{key}[1]`", open_end=np.inf)
    if not ((least <= greatest) & (least < np.inf) & (greatest > -np.inf)).all():
        raise ConfigError(f"`{key}` leave no room for an entry; each least must be at most its greatest", key)
    return least, greatest


def _listed(level: str, constraints: Any) -> list[Constraint]:
    listed = constraints if isinstance(constraints, list | tuple) else [constraints]
    listed = [own if isinstance(own, Constraint) else Constraint(own) for own in listed]
    if not all(callable(own.function) for own in listed):
        key = f"{level}_constraints"
        raise ConfigError(f"`{key}` must be functions of (x, y) that are to be at most 0, or `Constraint`s", key)
    return listed


def _stacked(rows: list[Rows], constraints: list[Constraint], x: Vector, y: Vector) -> SimpleNamespace:
    sizes = [len(values(x.copy(), y.copy())) for values, _ in rows]
    return SimpleNamespace(
        equal=[bool(own.equal) for own, size in zip(constraints, sizes, strict=True) for _ in range(size)],
        values=lambda x, y: np.concatenate([values(x, y) for values, _ in rows], dtype=np.float64),
        jacobian=lambda x, y: np.concatenate([jacobian(x, y).ravel() for _, jacobian in rows], dtype=np.float64),
    )


def not_one_number(name: str, found: object) -> DataError:
    return DataError(f"`{name}` returned {found}; it must return one real number, such as a sum or a mean", name)
