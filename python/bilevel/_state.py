"""An estimator's attributes as bytes for a checkpoint. Reading them runs no code, whoever wrote the file."""

import json
from collections import deque
from typing import Any

import numpy as np

from ._errors import ResumeError

_SEQUENCES: dict[str, Any] = {"list": list, "tuple": tuple}
_LENGTH = 8


class _NotStateError(Exception):
    """A value such as a function or a model, which is taken never to change."""


def saved(attributes: dict[str, Any]) -> bytes:
    """The length of a JSON outline, that outline, and then the bytes of each array in its order."""
    outline, blocks = {}, []
    for name, value in attributes.items():
        own: list[bytes] = []
        try:
            outline[name] = _outlined(value, own)
        except (_NotStateError, RecursionError):
            continue
        blocks += own
    text = json.dumps(outline).encode()
    return b"".join([len(text).to_bytes(_LENGTH, "little"), text, *blocks])


def _outlined(value: Any, blocks: list[bytes]) -> list[Any]:
    if isinstance(value, np.ndarray | np.generic) and value.dtype.kind in "biufc":
        blocks.append(value.tobytes())
        return ["array" if isinstance(value, np.ndarray) else "scalar", value.dtype.str, value.shape]
    if value is None or isinstance(value, bool | int | float | str):
        return ["plain", value]
    if type(value) in _SEQUENCES.values():
        return [type(value).__name__, [_outlined(own, blocks) for own in value]]
    if type(value) is deque:
        return ["deque", [_outlined(own, blocks) for own in value], value.maxlen]
    if type(value) is dict:
        return ["dict", [_outlined(item, blocks) for item in value.items()]]
    if isinstance(value, np.random.Generator):
        return ["generator", _outlined(value.bit_generator.state, blocks)]
    raise _NotStateError


def restore(attributes: dict[str, Any], saved_bytes: bytes) -> None:
    place = _LENGTH + int.from_bytes(saved_bytes[:_LENGTH], "little")

    def built(kind: str, first: Any, second: Any = None) -> Any:
        nonlocal place
        if kind in ("array", "scalar"):
            array = np.frombuffer(saved_bytes, first, int(np.prod(second)), place).reshape(second).copy()
            place += array.nbytes
            return array if kind == "array" else array[()]
        if kind == "plain":
            return first
        if kind == "generator":
            state = built(*first)
            known = [np.random.PCG64, np.random.PCG64DXSM, np.random.MT19937, np.random.Philox, np.random.SFC64]
            bits: Any = {own.__name__: own for own in known}[state["bit_generator"]]()
            bits.state = state
            return np.random.Generator(bits)
        entries = [built(*own) for own in first]
        return deque(entries, second) if kind == "deque" else {**_SEQUENCES, "dict": dict}[kind](entries)

    try:
        values = {name: built(*own) for name, own in json.loads(saved_bytes[_LENGTH:place]).items()}
    except (KeyError, TypeError, ValueError) as error:
        raise ResumeError(f"the estimator's saved attributes are damaged ({error}); start a new run") from None
    current = saved(attributes)
    # What was set after the snapshot did not exist then.
    for name in json.loads(current[_LENGTH : _LENGTH + int.from_bytes(current[:_LENGTH], "little")]):
        del attributes[name]
    attributes.update(values)
