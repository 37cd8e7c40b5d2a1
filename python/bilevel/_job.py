"""Native work: its settings, its callback, and waiting for it in a way that Ctrl-C can end."""

import operator
import os
import queue
import threading
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np

from . import _native
from ._errors import ConfigError, RunError
from ._estimator import kind_of

T = TypeVar("T")
Path = str | os.PathLike[str]
Config = Mapping[str, Any] | Path

_PLUGINS = ("problem", "estimator", "driver", "regularizer")
# Seconds. Only a wait with a timeout lets Ctrl-C through on every system.
_POLL = 0.05
# How long Ctrl-C waits for the step to end. After that the work ends on its own, in the background.
_PATIENCE = 0.6


@dataclass(frozen=True)
class Step:
    """What a callback is shown after each step. If it returns True, the run ends as ``interrupted``."""

    iteration: int
    seconds: float
    upper_value: float | None
    """The method's own estimate of Phi, where it has one."""
    stationarity: float | None
    """The norm of the gradient mapping."""
    samples: int
    x: Any
    """In a registered problem's working units, such as the logarithm of a penalty."""
    y: Any


Callback = Callable[[Step], object]


def job(config: Config | None, settings: Mapping[str, Any], *, threads: int | None, **options: Any) -> _native.Job:
    """The job of a config with some tables laid over it."""
    if config is None or isinstance(config, Mapping):
        source, layers = None, [config or {}, settings]
    elif isinstance(config, str | os.PathLike):
        source, layers = config, [settings]
    else:
        raise ConfigError(f"the config is of type `{type(config).__name__}`; give a dict, a path or a preset's name")
    for name in ("out", "data_dir"):
        if not isinstance(options.get(name), str | os.PathLike | None):
            raise ConfigError(f"`{name}` is {options[name]!r}; give the path of a folder", name)
    return _native.Job(source, [*map(expanded, layers)], threads=_threads(threads), **options)


def expanded(settings: Mapping[str, Any]) -> dict[str, Any]:
    """The settings with a table wherever a plugin is given by its name or its class alone."""
    tables = dict(settings)
    for key in _PLUGINS:
        plugin = {"kind": tables[key]} if isinstance(tables.get(key), str | type) else tables.get(key)
        if isinstance(plugin, Mapping):
            kind = plugin.get("kind")
            tables[key] = {**plugin, "kind": kind_of(kind)} if isinstance(kind, type) else plugin
    if isinstance(race := tables.get("compare"), Mapping):
        tables["compare"] = race = dict(race)
        for key in ("methods", "problems"):
            if isinstance(race.get(key), Mapping):
                race[key] = {
                    name: expanded(own) if isinstance(own, Mapping) else own for name, own in race[key].items()
                }
    return tables


def _threads(threads: int | None) -> int | None:
    if threads is None:
        # joblib sets this in its workers, so that they share the cores.
        limit = os.environ.get("OMP_NUM_THREADS", "")
        return min(int(limit), os.cpu_count() or 1) or None if limit.isdecimal() else None
    if not isinstance(threads, int | np.integer) or not 1 <= threads <= 4096:
        raise ConfigError(f"`threads` is {threads!r}; give a whole number from 1 to 4096, or None", "threads")
    return operator.index(threads)


def observer(callback: Callback | None, *forms: Callable[[Any], Any]) -> Callable[..., bool] | None:
    """The callback as the native module calls it. `forms` turn the flat x and y into the user's."""
    if callback is None:
        return None
    if not callable(callback):
        raise ConfigError(f"`callback` is {callback!r}; give a function of one `bilevel.Step`", "callback")

    def observe(*fields: Any) -> bool:
        point = [form(flat) for form, flat in zip(forms, fields[-2:], strict=True)] if forms else fields[-2:]
        answer = callback(Step(*fields[:-2], *point))
        return answer is True or answer is np.True_

    return observe


def in_background(
    job: _native.Job,
    work: Callable[[Callable[..., bool] | None], T],
    observe: Callable[..., bool] | None = None,
    *,
    saves: bool = False,
) -> T:
    """Does the work on another thread, while this one hears Ctrl-C and runs the callback.

    The interpreter waits at its exit for work that `saves`.
    """
    events: queue.SimpleQueue[tuple[str, Any]] = queue.SimpleQueue()
    replies: queue.SimpleQueue[bool] = queue.SimpleQueue()

    def relay(*fields: Any) -> bool:
        events.put(("step", fields))
        return replies.get()

    def target() -> None:
        try:
            events.put(("done", work(None if observe is None else relay)))
        except BaseException as error:
            events.put(("raised", error))

    worker = threading.Thread(target=target, name="bilevel", daemon=not saves)
    try:
        worker.start()
        while True:
            try:
                event, value = events.get(timeout=_POLL)
            except queue.Empty:
                continue
            if event != "step" or observe is None:
                break
            replies.put(observe(*value))
    except BaseException:
        job.interrupt()
        replies.put(True)
        if worker.is_alive():
            worker.join(_PATIENCE)
        raise
    if event == "raised":
        raise _as_error(value)
    result: T = value
    return result


def in_foreground(work: Callable[[], T]) -> T:
    """Does work that calls Python all the time, and so hears Ctrl-C itself."""
    try:
        return work()
    except BaseException as error:
        if (own := _as_error(error)) is error:
            raise
        raise own from error


def _as_error(error: BaseException) -> BaseException:
    # It is no Exception, so it would pass every handler of the user's.
    if type(error).__name__ == "PanicException":
        return RunError(f"an internal check failed, which is a bug in bilevel: {error}")
    return error
