"""Problems whose derivatives JAX takes and compiles."""

from collections.abc import Callable
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import NDArray

try:
    import jax
except ModuleNotFoundError as error:
    raise ModuleNotFoundError("bilevel.jax needs JAX; run `pip install jax`", name="jax") from error
import jax.numpy as jnp

from . import _native
from ._errors import DataError
from ._problem import BaseProblem, Constraint, Flat, Oracles, RowIndices, Rows, Samples, not_one_number
from ._space import Space, Vector

__all__ = ["Problem"]


class _Space(Space):
    def __init__(self, name: str, start: Any) -> None:
        leaves, structure = jax.tree.flatten(start)
        self._structure: Any = structure
        try:
            self._parts = [jnp.asarray(float(leaf) if isinstance(leaf, int) else leaf) for leaf in leaves]
        except (TypeError, ValueError) as error:
            raise DataError(f"the start of {name} must be a pytree of arrays: {error}") from None
        if odd := [part.dtype for part in self._parts if not jnp.issubdtype(part.dtype, jnp.floating)]:
            raise DataError(f"the start of {name} has an array of {odd[0]}; give floats")
        super().__init__(name, self._parts, (float(jnp.finfo(part.dtype).eps) for part in self._parts))
        self._dtype = np.float64 if any(part.dtype == np.float64 for part in self._parts) else np.float32
        self._is_placed = self._parts[0].devices() != {jax.devices()[0]}

    def to_numpy(self, part: Any) -> NDArray[Any]:
        return np.asarray(part, dtype=np.float64) if isinstance(part, jax.Array) else np.asarray(part)

    def parts(self, tree: Any, name: str) -> list[Any]:
        if tree is None or isinstance(tree, Real):
            return [tree] * len(self._parts)
        try:
            return list(self._structure.flatten_up_to(tree))
        except (TypeError, ValueError) as error:
            raise DataError(f"{name} must have the form of the start: {error}") from None

    def array(self, flat: Vector) -> Any:
        """A compiled function takes NumPy's arrays faster than they can be put on the default device."""
        typed = flat.astype(self._dtype, copy=False)
        return jax.device_put(typed, min(self._parts[0].devices(), key=str)) if self._is_placed else typed

    def views(self, flat: Any) -> Any:
        pieces = zip(self.pieces(flat), self._parts, strict=True)
        return self._structure.unflatten([piece.astype(part.dtype) for piece, part in pieces])

    def tree(self, flat: Vector) -> Any:
        pieces = zip(self.pieces(flat), self._parts, strict=True)
        return self._structure.unflatten(
            [jax.device_put(own.astype(part.dtype), part.sharding) for own, part in pieces]
        )


class _Compiled:
    """An objective's oracles on flat vectors. The data is an argument, so that it is not compiled into them."""

    def __init__(self, name: str, function: Callable[..., Any], of_x: _Space, of_y: _Space) -> None:
        def value(x: Any, y: Any, batch: Any, rows: Any) -> Any:
            batch = batch if rows is None else jax.tree.map(lambda own: own[rows], batch)
            answer = function(of_x.views(jnp.asarray(x)), of_y.views(jnp.asarray(y)), *batch)
            if not isinstance(answer, jax.Array | np.ndarray | Real):
                raise not_one_number(name, f"a `{type(answer).__name__}`")
            answer = jnp.asarray(answer)
            if answer.size != 1 or not jnp.issubdtype(answer.dtype, jnp.floating):
                raise not_one_number(name, f"the shape {answer.shape} of {answer.dtype}")
            return answer.reshape(())

        def along(argument: int) -> Any:
            def product(x: Any, y: Any, batch: Any, rows: Any, v: Any) -> Any:
                return jax.jvp(lambda y: jax.grad(value, argument)(x, y, batch, rows), (y,), (v,))[1]

            return jax.jit(product)

        def diagonal(x: Any, y: Any, batch: Any, rows: Any) -> Any:
            product = jax.linearize(lambda y: jax.grad(value, 1)(x, y, batch, rows), y)[1]
            return jnp.diagonal(jax.lax.map(product, jnp.eye(len(y), dtype=y.dtype)))

        self.of_y, self.diagonal = of_y, jax.jit(diagonal)
        self.value = jax.jit(value)
        self.gradient_x, self.value_and_gradient_y = jax.jit(jax.grad(value)), jax.jit(jax.value_and_grad(value, 1))
        self.cross_product, self.hessian_product = along(0), along(1)


@dataclass
class _Point:
    of: _Compiled
    arguments: tuple[Any, ...]
    known: Any = None

    def value(self) -> float:
        return float(self.of.value(*self.arguments) if self.known is None else self.known)

    def gradient_x(self) -> Flat:
        return np.asarray(self.of.gradient_x(*self.arguments))

    def gradient_y(self) -> Flat:
        self.known, gradient = self.of.value_and_gradient_y(*self.arguments)
        return np.asarray(gradient)

    def hessian_product(self, v: Vector) -> Flat:
        return np.asarray(self.of.hessian_product(*self.arguments, self.of.of_y.array(v)))

    def cross_product(self, v: Vector) -> Flat:
        return np.asarray(self.of.cross_product(*self.arguments, self.of.of_y.array(v)))

    def diagonal(self) -> Flat:
        return np.asarray(self.of.diagonal(*self.arguments))


class Problem(BaseProblem):
    """A problem of JAX functions, which must be fit for `jax.jit`. x and y are arrays or pytrees of them.

    >>> def lower(x, y, batch):
    ...     inputs, targets = batch
    ...     return jnp.mean((inputs @ y - targets) ** 2) + jnp.exp(x) @ y**2
    >>> problem = Problem(upper, lower, x=jnp.zeros(d), y=jnp.zeros(d), train=(inputs, targets))

    Each oracle is compiled once for a problem and a size of batch. Arrays keep their type and device.
    Whatever a function closes over is compiled into it, so data that changes must come as `train` or `validation`.
    """

    _x: _Space
    _y: _Space

    def _space(self, name: str, start: Any) -> Space:
        return _Space(name, start)

    def _arrays(self, name: str, data: Any) -> tuple[Any, list[Any]]:
        data = jax.tree.map(lambda own: own if isinstance(own, jax.Array) else jnp.asarray(np.asarray(own)), data)
        return data, jax.tree.leaves(data)

    def _oracles(self, name: str, function: Any, samples: Samples) -> Oracles:
        of_x, of_y = self._x, self._y
        known = vars(self).setdefault("_compiled", {})
        compiled = known.get(name) or _Compiled(name, function, of_x, of_y)

        def at(x: Vector, y: Vector, chosen: RowIndices) -> _Point:
            return _Point(compiled, (of_x.array(x), of_y.array(y), samples.batch(), chosen))

        if name not in known:
            # Compiled later, they would count toward the time of whichever method came first.
            start = at(of_x.start, of_y.start, None)
            start.value(), start.gradient_x()
            if name != "term":
                start.gradient_y(), start.hessian_product(of_y.start)
            if name == "lower":
                start.cross_product(of_y.start)
                if len(of_y.start) <= _native.PRECONDITIONED_ENTRIES:
                    start.diagonal()
            known[name] = compiled
        return Oracles(at, samples.rows)

    def _constraint(self, name: str, constraint: Constraint) -> Rows:
        of_x, of_y = self._x, self._y

        def rows(x: Any, y: Any) -> Any:
            return jnp.asarray(constraint.function(of_x.views(x), of_y.views(y))).reshape(-1)

        values = jax.jit(rows)
        jacobian = jax.jit(lambda x, y: jnp.hstack(jax.jacrev(rows, (0, 1))(x, y)))
        return (
            lambda x, y: of_y.to_numpy(values(of_x.array(x), of_y.array(y))),
            lambda x, y: of_y.to_numpy(jacobian(of_x.array(x), of_y.array(y))),
        )

    def __getstate__(self) -> dict[str, Any]:
        return {**super().__getstate__(), "_compiled": {}}
