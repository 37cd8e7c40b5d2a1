"""Comparing methods."""

import json
import pathlib
import tempfile
from collections.abc import Iterable, Mapping
from contextlib import ExitStack
from dataclasses import dataclass
from typing import Any

from . import _job, _rows
from ._errors import ConfigError, warn
from ._estimator import Estimator, kind_of
from ._job import Config, Path
from ._problem import BaseProblem
from ._table import Table, framed, table


@dataclass(frozen=True, repr=False, eq=False)
class Comparison:
    """A finished comparison. A notebook shows its report, and ``print`` its table."""

    summary: dict[str, Any]
    """All that comparison.json holds."""
    tables: dict[str, Table]
    """``table`` has a row for each method and setting, and ``cells`` one for each run."""
    text: str
    html: str

    @property
    def rows(self) -> list[dict[str, Any]]:
        """Each method at each setting, with its statistics and its runs."""
        return list(self.summary["rows"])

    def __repr__(self) -> str:
        return self.text

    def _repr_html_(self) -> str:
        return framed(self.html)


def compare(
    config: Config | BaseProblem | None = None,
    *,
    methods: Iterable[str | type[Estimator]] | Mapping[str, Mapping[str, Any]] | None = None,
    seeds: int | Iterable[int] | None = None,
    train: Any = None,
    validation: Any = None,
    test: Any = None,
    out: Path | None = None,
    threads: int | None = None,
    data_dir: Path | None = None,
    **settings: Any,
) -> Comparison:
    """Runs methods by settings by seeds, as ``bilevel compare`` does.

    >>> print(compare(problem, methods=["aid", "soba", "meha"], seeds=3, stop={"seconds": 1}))

    Args:
        config: As for `run`, or a problem as for `solve`.
        methods: Estimators, or the table ``compare.methods``: for each name, what it changes in the config.
        seeds: ``compare.seeds``: how many, or which.
        out: A folder to keep. Runs that it holds are not repeated, unless their problem or their estimator is
            Python's, whose code may have changed.

    The other arguments are those of `run`.
    """
    race = {"methods": _methods(methods), "seeds": list(seeds) if isinstance(seeds, Iterable) else seeds}
    if not isinstance(given := settings.get("compare", {}), Mapping):
        raise ConfigError(f"`compare` is {given!r}; give a dict", "compare")
    settings["compare"] = {**given, **{key: value for key, value in race.items() if value is not None}} or None
    rows = _rows.parts(train, validation, test)
    with ExitStack() as stack:
        folder = out or stack.enter_context(tempfile.TemporaryDirectory(prefix="bilevel-", ignore_cleanup_errors=True))
        options: dict[str, Any] = {"out": folder, "threads": threads, "data_dir": data_dir}
        if isinstance(config, BaseProblem):
            if rows is not None:
                raise ConfigError("a problem of your own holds its data; give `train` to the problem", "train")
            problem = config._describe()
            parts = _job.in_foreground(lambda: _job.job(None, settings, problem=problem, **options).compare())
        else:
            job = _job.job(config, settings, rows=rows, **options)
            parts = _job.in_background(job, lambda _: job.compare(), saves=out is not None)
        page = pathlib.Path(folder, "report.html").read_text(encoding="utf-8")
    warn(parts["warnings"])
    tables = {name: table(columns) for name, columns in parts["tables"].items()}
    return Comparison(json.loads(parts["json"]), tables, parts["text"], page)


def _methods(methods: Any) -> Mapping[str, Any] | None:
    if methods is None or isinstance(methods, Mapping):
        return methods
    listed = list(methods) if isinstance(methods, Iterable) and not isinstance(methods, str) else [methods]
    if not all(isinstance(method, str | type) for method in listed):
        raise ConfigError("`methods` must list names or classes of estimators; for settings give a dict", "methods")
    kinds = [kind_of(method) if isinstance(method, type) else method for method in listed]
    return {kind: {"estimator": kind} for kind in kinds}
