"""Problems whose derivatives PyTorch takes."""

import copy
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

try:
    import torch
except ModuleNotFoundError as error:
    raise ModuleNotFoundError("bilevel.torch needs PyTorch; run `pip install torch`", name="torch") from error
from torch import Tensor, nn
from torch.nn.attention import SDPBackend, sdpa_kernel
from torch.utils.data import DataLoader, Dataset, TensorDataset

from ._errors import DataError, warn
from ._problem import BaseProblem, Constraint, Flat, Oracles, RowIndices, Rows, Samples, not_one_number
from ._space import Space, Vector, leaves, mapped, matched, rebuilt

__all__ = ["Problem"]

# Each takes the memory of one pass back through the graph.
_AXES_AT_ONCE = 32


def _trained(module: nn.Module) -> dict[str, Tensor]:
    return {name: own for name, own in module.named_parameters() if own.requires_grad}


def _plain(tree: Any) -> Any:
    """The tree with a dict of parameters for each module."""
    return mapped(lambda leaf: _trained(leaf) if isinstance(leaf, nn.Module) else leaf, tree)


def _tracking(tree: Any) -> list[Any]:
    """The layers that keep running statistics as they are called."""
    layers = [own for leaf in leaves(tree) if isinstance(leaf, nn.Module) for own in leaf.modules()]
    return [own for own in layers if own.training and getattr(own, "track_running_stats", False)]


@contextmanager
def _recording() -> Iterator[None]:
    """The caller's own loop may have switched gradients off."""
    with torch.inference_mode(False), torch.enable_grad():
        yield


def _numpy(tensor: Tensor) -> Flat:
    return tensor.detach().cpu().numpy()


class _Space(Space):
    def __init__(self, name: str, start: Any) -> None:
        def own(leaf: Any) -> Any:
            if isinstance(leaf, nn.Module):
                return copy.deepcopy(leaf)
            try:
                dtype = torch.get_default_dtype() if isinstance(leaf, int | list | tuple) else None
                tensor = torch.as_tensor(leaf, dtype=dtype).detach()
            except (RuntimeError, TypeError, ValueError):
                kind = type(leaf).__name__
                raise DataError(f"the start of {name} holds a `{kind}`; give tensors, or a module itself") from None
            if not tensor.is_floating_point() or tensor.layout != torch.strided:
                raise DataError(f"the start of {name} has a tensor of {tensor.dtype}; give dense floats")
            return tensor

        self.template = mapped(own, start)
        modules = [leaf for leaf in leaves(start) if isinstance(leaf, nn.Module)]
        self.has_modules, self.originals = bool(modules), [own for one in modules for own in _trained(one).values()]
        if len({*map(id, self.originals)}) < len(self.originals):
            raise DataError(f"two modules of {name} share parameters; put them into one module, such as a ModuleDict")
        self._plain = _plain(self.template)
        self._parts: list[Tensor] = leaves(self._plain)
        super().__init__(name, self._parts, (torch.finfo(part.dtype).eps for part in self._parts))
        is_double = any(part.dtype == torch.float64 for part in self._parts)
        self.device, self._dtype = self._parts[0].device, torch.float64 if is_double else torch.float32

    def to_numpy(self, part: Any) -> NDArray[Any]:
        return _numpy(part.cpu().double()) if isinstance(part, Tensor) else np.asarray(part)

    def parts(self, tree: Any, name: str) -> list[Any]:
        return matched(self._plain, _plain(tree), name)

    def tensor(self, flat: Vector) -> Tensor:
        return torch.from_numpy(flat).to(self.device, self._dtype)

    def views(self, flat: Tensor) -> list[Tensor]:
        pieces = zip(flat.split(self.sizes) if len(self.sizes) > 1 else [flat], self._parts, strict=True)
        return [piece.view(part.shape).to(part.device, part.dtype) for piece, part in pieces]

    def tree(self, flat: Vector) -> Any:
        return rebuilt(self._plain, (view.clone() for view in self.views(self.tensor(flat))))

    def restore(self, flat: Vector) -> Any:
        views = iter(self.views(self.tensor(flat)))

        def filled(leaf: Any) -> Any:
            if not isinstance(leaf, nn.Module):
                return next(views).clone()
            module = copy.deepcopy(leaf)
            for parameter in _trained(module).values():
                parameter.detach().copy_(next(views))
            return module

        return mapped(filled, self.template)


class _Caller(nn.Module):
    """Calls a user's function with flat tensors in the places of x and y, and of their modules' parameters."""

    def __init__(self, function: Callable[..., Any], spaces: tuple[_Space, _Space]) -> None:
        super().__init__()
        # Modules of its own, since their parameters are swapped during a call. The tuple hides a function's.
        self.function, self.spaces, self.has_plain_attention = (function,), spaces, False
        self.trees = [
            mapped(lambda leaf: copy.deepcopy(leaf) if isinstance(leaf, nn.Module) else None, space.template)
            for space in spaces
        ]
        self.held = nn.ModuleList(leaf for tree in self.trees for leaf in leaves(tree) if leaf is not None)
        self.names = {
            id(own): [f"held.{place}.{name}" for name in _trained(own)] for place, own in enumerate(self.held)
        }

    def forward(self, *arguments: Any) -> Any:
        with sdpa_kernel(SDPBackend.MATH) if self.has_plain_attention else nullcontext():
            return self.function[0](*arguments)

    def at(self, x: Tensor, y: Tensor, *batch: Any) -> Any:
        views = iter([*self.spaces[0].views(x), *self.spaces[1].views(y)])
        parameters: dict[str, Tensor] = {}

        def filled(leaf: Any) -> Any:
            if leaf is None:
                return next(views)
            parameters.update({name: next(views) for name in self.names[id(leaf)]})
            return leaf

        arguments = (*(mapped(filled, tree) for tree in self.trees), *batch)
        return torch.func.functional_call(self, parameters, arguments) if parameters else self.forward(*arguments)


class _Point:
    """Keeps the graph of the gradient in y, so that each product is one pass back through it."""

    def __init__(self, name: str, caller: _Caller, x: Vector, y: Vector, batch: tuple[Any, ...]) -> None:
        self._of_y = caller.spaces[1]
        with _recording():
            self.x, self.y = caller.spaces[0].tensor(x).requires_grad_(), self._of_y.tensor(y).requires_grad_()
            value = caller.at(self.x, self.y, *batch)
        if not isinstance(value, Tensor):
            raise not_one_number(name, f"a `{type(value).__name__}` where a tensor is needed")
        if value.numel() != 1 or not value.is_floating_point():
            raise not_one_number(name, f"the shape {tuple(value.shape)} of {value.dtype}")
        self._value = value

    def pulled(self, onto: Tensor, output: Tensor | None = None, v: Tensor | None = None, **more: Any) -> Tensor | None:
        """The derivative of the value or of another output, unless that does not depend on `onto`."""
        output = self._value if output is None else output
        if not output.requires_grad:
            return None
        with _recording():
            return torch.autograd.grad(output, onto, v, retain_graph=True, allow_unused=True, **more)[0]

    def reaches(self, tensors: list[Tensor]) -> bool:
        """Whether the value depends on any of them."""
        if not (tensors and self._value.requires_grad):
            return False
        with _recording():
            found = torch.autograd.grad(self._value, tensors, retain_graph=True, allow_unused=True)
        return any(own is not None for own in found)

    def _flat(self, onto: Tensor, *of: Tensor) -> Flat:
        derivative = self.pulled(onto, *of)
        return np.zeros(len(onto)) if derivative is None else _numpy(derivative)

    @cached_property
    def _slope(self) -> Tensor:
        slope = self.pulled(self.y, create_graph=True)
        return torch.zeros_like(self.y) if slope is None else slope

    def value(self) -> float:
        return float(self._value.item())

    def gradient_x(self) -> Flat:
        return self._flat(self.x)

    def gradient_y(self) -> Flat:
        return self._flat(self.y)

    def hessian_product(self, v: Vector) -> Flat:
        return self._flat(self.y, self._slope, self._of_y.tensor(v))

    def cross_product(self, v: Vector) -> Flat:
        return self._flat(self.x, self._slope, self._of_y.tensor(v))

    def diagonal(self) -> Flat:
        columns: list[Tensor | None] = []
        for axes in torch.eye(len(self.y), dtype=self.y.dtype, device=self.y.device).split(_AXES_AT_ONCE):
            try:
                columns.append(self.pulled(self.y, self._slope, axes, is_grads_batched=True))
            except RuntimeError:
                # Not every operation can be batched.
                columns += [self.pulled(self.y, self._slope, axis) for axis in axes]
        found = [own for own in columns if own is not None]
        return _numpy(torch.vstack(found).diagonal()) if found else np.zeros(len(self.y))


class Problem(BaseProblem):
    """A problem of PyTorch functions. x and y are tensors, modules, or dicts, lists and tuples of them.

    >>> def lower(x, model, batch):
    ...     inputs, labels, rows = batch
    ...     return (x[rows].sigmoid() * cross_entropy(model(inputs), labels, reduction="none")).mean()
    >>> problem = Problem(upper, lower, x=torch.zeros(n), y=model, train=(inputs, labels, torch.arange(n)))

    A function gets a copy of each module, with the method's values in the parameters that require gradients. A
    `prox` and bounds have a dict of those parameters in its place. Tensors keep their type and device.
    """

    _x: _Space
    _y: _Space

    def _space(self, name: str, start: Any) -> Space:
        return _Space(name, start)

    def _arrays(self, name: str, data: Any) -> tuple[Any, list[Any]]:
        data = data.tensors if isinstance(data, TensorDataset) else data
        if isinstance(data, Dataset | DataLoader):
            raise DataError(f"`{name}` must be tensors or a TensorDataset, from which the method draws batches", name)
        data = mapped(
            lambda own: own if isinstance(own, Tensor) else torch.tensor(np.array(own), device=self._y.device), data
        )
        return data, leaves(data)

    def _oracles(self, name: str, function: Any, samples: Samples) -> Oracles:
        caller = _Caller(function, (self._x, self._y))

        def at(x: Vector, y: Vector, chosen: RowIndices) -> _Point:
            def take(tensor: Tensor) -> Tensor:
                with _recording():
                    return tensor.index_select(0, torch.from_numpy(chosen).to(tensor.device))

            return _Point(name, caller, x, y, samples.batch(None if chosen is None else take))

        def has_products() -> bool:
            start = at(self._x.start.copy(), self._y.start.copy(), None)
            try:
                start.hessian_product(self._y.start.copy())
            except RuntimeError as error:
                if "not implemented" not in str(error):
                    raise
                return False
            return True

        # The fused kernels of attention have no second derivative. Where another operation has none, differences serve.
        caller.has_plain_attention = name != "term" and not has_products()
        is_exact = not caller.has_plain_attention or has_products()
        if len(_tracking(caller.trees)) < len(_tracking([self._x.template, self._y.template])):
            raise DataError(
                f"`{name}` switches a norm layer to eval mode, whose running statistics do not follow y; leave the "
                "mode alone, or give the module in eval mode to keep them fixed",
                name,
            )
        return Oracles(at, samples.rows, has_products=is_exact, has_diagonal=is_exact)

    def _settle(self, x: Any, y: Any) -> None:
        """Gives norm layers the statistics of the training rows at the result."""
        momenta = {layer: layer.momentum for layer in _tracking([x, y])}
        if momenta:
            for layer in momenta:
                layer.momentum = 1.0
            with torch.no_grad():
                self._functions["lower"](x, y, *self._data["lower"].batch())
            for layer, momentum in momenta.items():
                layer.momentum = momentum

    def _check_dependence(self, oracles: dict[str, Oracles]) -> None:
        points: dict[str, Any] = {
            name: own.at(self._x.start.copy(), self._y.start.copy(), None) for name, own in oracles.items()
        }
        fix = "use the function's own arguments, with no detach(), item() or NumPy between them and its result"
        if points["lower"].pulled(points["lower"].y) is None and "term" not in points and not any(self._constraints):
            raise DataError(f"`lower` does not depend on y; {fix}", "lower")
        if all(points["upper"].pulled(onto) is None for onto in (points["upper"].x, points["upper"].y)):
            raise DataError(f"`upper` depends on neither x nor y; {fix}", "upper")
        if all(own.pulled(own.x) is None for own in points.values()) and not any(self._constraints):
            raise DataError(f"neither `upper` nor `lower` depends on x; {fix}", "lower")
        originals = [own for own in self._x.originals + self._y.originals if own.requires_grad]
        for name, point in points.items():
            if point.reaches(originals):
                warn([f"`{name}` uses the module that was given as the start, which never changes; use its argument"])

    def _constraint(self, name: str, constraint: Constraint) -> Rows:
        of_x, of_y = self._x, self._y
        caller = _Caller(constraint.function, (of_x, of_y))

        def rows(x: Tensor, y: Tensor) -> Tensor:
            if not isinstance(answer := caller.at(x, y), Tensor):
                raise DataError(f"one of `{name}` returned a `{type(answer).__name__}`; return a tensor", name)
            return answer.reshape(-1)

        def jacobian(x: Vector, y: Vector) -> Flat:
            with _recording():
                parts = torch.autograd.functional.jacobian(rows, (of_x.tensor(x), of_y.tensor(y)))
            return np.hstack([*map(_numpy, parts)])

        return lambda x, y: of_y.to_numpy(rows(of_x.tensor(x), of_y.tensor(y))), jacobian
