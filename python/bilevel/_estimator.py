"""Estimators written in Python. The other side is crates/python/src/estimator.rs."""

import inspect
import re
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from types import MappingProxyType, SimpleNamespace
from typing import Any, ClassVar, TypeVar, overload

import numpy as np
from numpy.typing import ArrayLike

from . import _native, _state
from ._errors import ConfigError, DataError
from ._native import Objective
from ._space import Vector


@dataclass(frozen=True)
class _Step:
    share: float


class _Length:
    pass


def derived_step(share: float = 1.0) -> Any:
    """Declares a step size on y or on an adjoint. Unless a config gives it, it is `share` / L before each estimate."""
    if not 0 < share < np.inf:
        raise ConfigError(f"a step's share of 1/L is {share!r}; give a number above 0")
    return _Step(float(share))


def derived_length() -> Any:
    """Declares a number of steps or terms. Unless a config gives it, it follows the condition number.

    The first one is taken for the steps on y in each estimate, which tells how fast x may move.
    """
    return _Length()


class Estimator(ABC):
    """A method that says which way x should move. Its steps, and that of x, are derived as ours are.

    >>> @register("my-soba")
    ... class Soba(Estimator):
    ...     step: float = derived_step()
    ...     def start(self, x):
    ...         self.v = np.zeros_like(self.y)
    ...     def estimate(self, x, upper, lower):
    ...         y, v = self.y, self.v
    ...         self.y = y - self.step * lower.gradient_y(x, y)
    ...         self.v = v - self.step * (lower.hessian_product(x, y, v) - upper.gradient_y(x, y))
    ...         return upper.gradient_x(x, y) - lower.cross_product(x, y, v)

    A class attribute that is a number, a flag or text is a setting, with that default. Attributes that hold arrays,
    numbers, generators or containers of them are saved in checkpoints, and put back when the run goes back.
    """

    needs: ClassVar[Sequence[str]] = ("smooth-lower",)
    """Features without which a problem is refused. A method that calls `Objective.prox` needs none."""
    assumes: ClassVar[Sequence[str]] = ("strongly-convex-lower",)
    """Features without which a run warns and never claims convergence."""
    stochastic: ClassVar[bool] = False
    """Whether it calls `Objective.sample`. It then has the setting ``batch_size``, and derived steps decay."""
    preconditioned: ClassVar[bool] = False
    """Whether it passes each direction for y or an adjoint through `Objective.precondition`."""
    citation: ClassVar[str] = ""

    y: Vector
    """The method's own y, which begins at the problem's start."""
    random: np.random.Generator
    """Seeded by the run."""
    diagnostics: Mapping[str, float] = MappingProxyType({})
    """Numbers about the latest estimate, each of which becomes a column of the trace."""

    def start(self, x: Vector) -> None:  # noqa: B027
        """Sets up the method's state, once the settings and `y` are there."""

    @abstractmethod
    def estimate(self, x: Vector, upper: Objective, lower: Objective) -> ArrayLike:
        """Moves `y`, and returns an estimate of the hypergradient at x."""


class _Running:
    """An estimator as the native module calls it."""

    def __init__(self, kind: type[Estimator], settings: dict[str, Any], x: Vector, y: Vector, seed: int) -> None:
        self._derived = [name for declared in (_Step, _Length) for name in _declared(kind, declared)]
        self._method = method = kind()
        vars(method).update(settings, y=y, random=np.random.default_rng(seed))
        method.start(x)

    def estimate(
        self, x: Vector, upper: Objective, lower: Objective, steps: list[float], lengths: list[int]
    ) -> tuple[Vector, Vector, list[tuple[str, float]]]:
        method = self._method
        vars(method).update(zip(self._derived, [*steps, *lengths], strict=True))
        if (direction := method.estimate(x, upper, lower)) is None:
            raise DataError(f"`estimate` of {type(method).__name__} returned None; return the direction for x")
        numbers = [(str(name), float(number)) for name, number in method.diagnostics.items()]
        return np.asarray(direction, np.float64).ravel(), np.asarray(method.y, np.float64).ravel(), numbers

    def save(self) -> bytes:
        return _state.saved(vars(self._method))

    def restore(self, saved: bytes) -> None:
        _state.restore(vars(self._method), saved)


def _declared(kind: type[Estimator], types: Any) -> dict[str, Any]:
    """The class's own public attributes of some types, in the order of their declaration."""
    names = {name: None for base in reversed(kind.__mro__) for name in vars(base) if not hasattr(Estimator, name)}
    return {name: own for name in names if name[0] != "_" and isinstance(own := getattr(kind, name), types)}


E = TypeVar("E", bound=type[Estimator])


@overload
def register(kind: str, /) -> Callable[[E], E]: ...
@overload
def register(kind: E, /) -> E: ...
def register(kind: Any, /) -> Any:
    """Decorates an `Estimator`, so that configs can name it. Without a name, ``MySoba`` becomes ``my-soba``.

    A later class of the same name takes the place of an earlier one.
    """
    return partial(_register, kind) if isinstance(kind, str) else _register(None, kind)


def _register(name: str | None, kind: E) -> E:
    if not (isinstance(kind, type) and issubclass(kind, Estimator)) or inspect.isabstract(kind):
        raise ConfigError(f"{kind!r} must be a subclass of bilevel.Estimator with the method `estimate`")
    if name is None:
        name = re.sub(r"(?<=[a-z0-9])(?=[A-Z])|_", "-", kind.__name__.strip("_")).lower()
    if not re.fullmatch(r"[a-z0-9]+(-[a-z0-9]+)*", name):
        raise ConfigError(f"the name {name!r} must be lower-case letters and digits, joined by `-`")
    needs, assumes = ([own] if isinstance(own, str) else list(own) for own in (kind.needs, kind.assumes))
    description = SimpleNamespace(
        kind=name,
        help=inspect.cleandoc(kind.__doc__ or ""),
        citation=kind.citation,
        needs=needs,
        assumes=assumes,
        stochastic=bool(kind.stochastic),
        preconditioned=bool(kind.preconditioned),
        steps=[(key, own.share) for key, own in _declared(kind, _Step).items()],
        lengths=[*_declared(kind, _Length)],
        defaults=_declared(kind, bool | int | float | str),
        start=partial(_Running, kind),
    )
    _native.register(description)
    kind._kind = name  # type: ignore[attr-defined]
    return kind


def kind_of(kind: Any) -> str:
    """The name of a class. It is registered again, since it may have come from another process."""
    name: str = _register(vars(kind).get("_kind"), kind)._kind
    return name
