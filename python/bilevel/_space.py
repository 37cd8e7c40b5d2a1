"""x or y: nested arrays on the user's side, and one flat vector on ours."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ._errors import DataError

Vector = NDArray[np.float64]


def mapped(function: Callable[[Any], Any], tree: Any) -> Any:
    """The same dicts, lists and tuples, with the function applied to each leaf in order."""
    if isinstance(tree, Mapping):
        return {key: mapped(function, own) for key, own in tree.items()}
    if _is_branch(tree):
        parts = [mapped(function, own) for own in tree]
        return type(tree)(*parts) if hasattr(tree, "_fields") else type(tree)(parts)
    return function(tree)


def _is_branch(tree: Any) -> bool:
    """A list of plain numbers is one vector."""
    is_sequence = isinstance(tree, list | tuple)
    return is_sequence and (hasattr(tree, "_fields") or not all(_is_plain(own) for own in tree))


def _is_plain(value: Any) -> bool:
    return isinstance(value, Real) or (isinstance(value, list) and all(map(_is_plain, value)))


def leaves(tree: Any) -> list[Any]:
    found: list[Any] = []
    mapped(found.append, tree)
    return found


def rebuilt(template: Any, parts: Iterable[Any]) -> Any:
    following = iter(parts)
    return mapped(lambda _: next(following), template)


def matched(template: Any, tree: Any, name: str) -> list[Any]:
    """What a tree holds at each of the template's leaves. A number or None stands for all leaves below it."""
    if not isinstance(template, Mapping) and not _is_branch(template):
        return [tree]
    if tree is None or isinstance(tree, Real):
        return [tree] * len(leaves(template))
    if isinstance(template, Mapping):
        if not isinstance(tree, Mapping) or set(tree) != set(template):
            raise DataError(f"{name} must be a dict with the keys {[*template]}, like the start")
        return [leaf for key, own in template.items() for leaf in matched(own, tree[key], f"{name}[{key!r}]")]
    if not isinstance(tree, list | tuple) or len(tree) != len(template):
        raise DataError(f"{name} must be a list or tuple of {len(template)} parts, like the start")
    return [leaf for place, own in enumerate(template) for leaf in matched(own, tree[place], f"{name}[{place}]")]


class Space(ABC):
    """The layout of x or of y. A framework says how its arrays are read and made."""

    has_modules = False

    def __init__(self, name: str, parts: list[Any], epsilons: Iterable[float]) -> None:
        self.name = name
        self.shapes: list[tuple[int, ...]] = [tuple(part.shape) for part in parts]
        self.sizes = [math.prod(shape) for shape in self.shapes]
        if not sum(self.sizes):
            raise DataError(f"the start of {name} is empty; give it one number or more")
        self.epsilon = max(epsilons)
        self.start = np.concatenate([self.to_numpy(part).ravel() for part in parts], dtype=np.float64)
        if not np.isfinite(self.start).all():
            raise DataError(f"the start of {name} holds NaN or an infinity; give finite numbers")

    @abstractmethod
    def to_numpy(self, part: Any) -> NDArray[Any]:
        """One array or number of the user's."""

    @abstractmethod
    def parts(self, tree: Any, name: str) -> list[Any]:
        """What a tree like the start holds for each of its arrays."""

    @abstractmethod
    def tree(self, flat: Vector) -> Any:
        """New arrays in the start's form, types and devices."""

    def restore(self, flat: Vector) -> Any:
        """As `tree`, with modules where the start had them."""
        return self.tree(flat)

    def flatten(self, tree: Any, name: str | None = None, *, open_end: float | None = None) -> Vector:
        """A tree like the start as one vector. For a bound, None is the `open_end` and numbers are repeated."""
        name = name or self.name
        pieces = []
        for part, shape in zip(self.parts(tree, name), self.shapes, strict=True):
            try:
                piece = self.to_numpy(open_end if part is None else part)
                if piece.dtype.kind not in "biuf":
                    raise TypeError(f"it holds {part!r}")
                if open_end is not None:
                    piece = np.broadcast_to(piece, shape)
            except (TypeError, ValueError) as error:
                raise DataError(f"{name} must hold real numbers of the shape {shape}: {error}") from None
            if piece.shape != shape and not piece.size == math.prod(shape) == 1:
                raise DataError(f"{name} has the shape {piece.shape} where the start has {shape}; make them alike")
            pieces.append(piece.ravel())
        return np.concatenate(pieces, dtype=np.float64)

    def pieces(self, flat: Any) -> list[Any]:
        """Views of a flat array of NumPy's or JAX's, in the start's shapes."""
        ends = np.cumsum(self.sizes).tolist()
        return [flat[end - math.prod(own) : end].reshape(own) for end, own in zip(ends, self.shapes, strict=True)]
