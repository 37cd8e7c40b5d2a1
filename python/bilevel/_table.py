"""Named columns, and how they and reports look in a notebook."""

import html
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

_COUNTS = frozenset({"iteration", "row"})
_SHOWN = 5


class Table(dict[str, NDArray[Any]]):
    """Columns of one length by name, with NaN for an empty cell.

    It is a dict, so ``pandas.DataFrame(table)`` and ``polars.DataFrame(table)`` take it as it is.
    """

    @property
    def rows(self) -> int:
        """The length of each column."""
        return len(next(iter(self.values()), ()))

    def to_pandas(self) -> Any:
        """The table as a pandas frame."""
        import pandas

        return pandas.DataFrame(self)

    def _lines(self) -> list[list[str]]:
        """The headings and the first and last rows of the columns that hold anything."""
        rows = range(self.rows) if self.rows <= 2 * _SHOWN else [*range(_SHOWN), None, *range(-_SHOWN, 0)]
        filled = {name: own for name, own in self.items() if own.dtype.kind != "f" or not np.isnan(own).all()}
        return [[*filled], *(["..." if row is None else _cell(own[row]) for own in filled.values()] for row in rows)]

    def __repr__(self) -> str:
        lines = self._lines()
        widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
        text = ["  ".join(map(str.rjust, line, widths)) for line in lines]
        return "\n".join([*text, f"[{self.rows} rows, {len(self)} columns]"])

    def _repr_html_(self) -> str:
        lines = (
            "".join(f"<{tag}>{html.escape(cell)}</{tag}>" for cell in line)
            for place, line in enumerate(self._lines())
            for tag in ["td" if place else "th"]
        )
        return f"<table><tr>{'</tr><tr>'.join(lines)}</tr></table><p>{self.rows} rows, {len(self)} columns</p>"


def _cell(value: object) -> str:
    if isinstance(value, float):
        return "" if np.isnan(value) else f"{value:.6g}"
    return str(value)


def table(columns: Mapping[str, Any]) -> Table:
    """From the native module's columns: arrays of floats, and lists of text."""

    def column(name: str, cells: Any) -> NDArray[Any]:
        if isinstance(cells, list):
            return np.array(cells, dtype=object)
        return np.asarray(cells, dtype=np.int64 if name in _COUNTS and np.isfinite(cells).all() else np.float64)

    return Table({name: column(name, cells) for name, cells in columns.items()})


def framed(page: str) -> str:
    """A whole page as part of a notebook, whose styles it then leaves alone."""
    style = "width:100%;height:720px;border:0;background:white"
    return f'<iframe sandbox title="bilevel report" style="{style}" srcdoc="{html.escape(page)}"></iframe>'
