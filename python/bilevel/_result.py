"""The result of a run."""

import json
from collections.abc import Callable
from functools import cached_property
from typing import Any

from . import _native, _rows
from ._errors import DataError, FileError, warn
from ._table import Table, framed, table


class Result:
    """A finished run. A notebook shows its report, and ``print`` a summary.

    A run that fails or diverges raises nothing: it warns, `status` says so, and x is its best point before that.
    """

    status: str
    """``converged``, ``stopped-early``, ``iteration-limit``, ``time-limit``, ``stalled``, ``interrupted``,
    ``diverged`` or ``failed``."""
    x: Any
    """In the user's units: an array, or the form of a problem's own start."""
    y: Any
    """The lower problem's solution at x."""
    upper_value: float | None
    """F at that point."""
    metrics: dict[str, float | None]
    """Such as ``test_mse``."""
    summary: dict[str, Any]
    """All that summary.json holds, with the warnings and the oracle calls."""
    config: str
    """The config with every default filled in, as TOML."""

    def __init__(self, finished: _native.Finished, *forms: Callable[[Any], Any]) -> None:
        self._finished = finished
        self._model = finished.model()
        self.summary = json.loads(finished.summary())
        self.status, self.metrics = self.summary["status"], self.summary["metrics"]
        self.upper_value = self.summary["upper_value"]
        self.config = finished.config()
        point = finished.point()
        self.x, self.y = [form(flat) for form, flat in zip(forms, point, strict=True)] if forms else point

    @cached_property
    def trace(self) -> Table:
        """A row for each step, with the columns of trace.csv."""
        return table(self._finished.trace())

    @cached_property
    def tables(self) -> dict[str, Table]:
        """The problem's own, such as ``coefficients`` and ``suspects``."""
        return {name: table(self._finished.table(name) or {}) for name in self._finished.table_names()}

    @cached_property
    def html(self) -> str:
        """The report as one page."""
        return self._finished.html()

    @cached_property
    def _text(self) -> str:
        return self._finished.text()

    def predict(self, X: Any) -> Table:
        """A linear model's predictions for new rows, as ``bilevel predict`` gives them."""
        if self._model is None:
            raise DataError("this run has no linear model to predict with; only a run on a table that succeeds has")
        columns, warnings = _native.predict(self._model, _rows.features(X))
        warn(warnings)
        return table(columns)

    def __repr__(self) -> str:
        return self._text

    def _repr_html_(self) -> str:
        return framed(self.html)

    def __getstate__(self) -> dict[str, Any]:
        state = {**vars(self), **{name: getattr(self, name) for name in ("trace", "tables", "html", "_text")}}
        state.pop("_finished", None)
        return state


def announced(finished: _native.Finished, *forms: Callable[[Any], Any]) -> Result:
    """The result, after its warnings. If its folder could not be written, the error holds it as `result`."""
    result = Result(finished, *forms)
    if finished.unsaved is not None:
        error = FileError(f"{finished.unsaved}; the run is this error's `result`")
        vars(error)["result"] = result
        raise error
    warn(result.summary["warnings"])
    return result
