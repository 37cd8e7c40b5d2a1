"""Raw tables: tuning a model, and finding wrong labels."""

import os
from collections.abc import Mapping
from typing import Any

import numpy as np

from . import _rows
from ._errors import ConfigError, DataError, RunError
from ._result import Result
from ._run import run_task
from ._space import Vector


def tune(X: Any, y: Any = None, *, target: str | None = None, model: str | None = None, **options: Any) -> Result:
    """Tunes a linear model with defaults that are safe on a raw table, as ``bilevel tune`` does.

    >>> result = tune(homes, target="price", data={"split": {"groups": "street"}})

    Args:
        X: Rows as for `run`, or the path of a file.
        y: Their targets, unless `target` names a column of X.
        model: A problem such as ``"lasso"``. Left out, it is ``ridge`` or ``logistic``, by the target's type.
        **options: The other arguments of `run`, such as ``test=``, ``out=`` or a table of settings.
    """
    return _of_table("tune", {"problem": model}, X, y, target, options)


def clean(X: Any, y: Any = None, *, target: str | None = None, trusted: Any = None, **options: Any) -> Result:
    """Ranks rows by how likely their labels are wrong, as ``bilevel clean`` does, in ``result.tables["suspects"]``.

    Args:
        X, y, target, options: As for `tune`.
        trusted: Further rows whose labels are right: ``(X, y)``, or a frame or a path like X.
    """
    if isinstance(trusted, str | os.PathLike):
        return _of_table("clean", {"data": {"validation": trusted}}, X, y, target, options)
    return _of_table("clean", {}, X, y, target, {"validation": trusted, **options})


def label_scores(X: Any, y: Any, trusted: Any = None, **options: Any) -> Vector:
    """For each row, the estimated probability that its label is wrong.

    Args:
        X, y, options: As for `tune`.
        trusted: Rows whose labels are right: further ones as ``(X, y)``, or a mask or the numbers of some rows of X,
            which then score 0.

    Raises:
        RunError: If the run fails.
    """
    if y is None or isinstance(X, str | os.PathLike):
        raise DataError("`label_scores` takes rows and their labels; for a file or a column's name use `clean`")
    doubted = np.arange(count := len(_rows.cells(y[y.columns[0]] if _rows.is_frame(y) else y, "y")))
    if trusted is not None and not (isinstance(trusted, tuple | list) and trusted and np.ndim(trusted[0]) == 2):
        try:
            chosen = np.asarray(trusted, None if len(trusted) else int)
            is_mask = chosen.shape == (count,) and np.isin(chosen, (0, 1)).all()
            known = np.unique(doubted[chosen.astype(bool) if is_mask else chosen])
        except (IndexError, TypeError) as error:
            raise DataError(f"`trusted` must be (X, y), a mask or row numbers: {error}", "trusted") from None
        if np.shape(X)[0] != count:
            raise DataError(f"X has {np.shape(X)[0]} rows and y has {count}; give one label for each row")
        doubted = np.setdiff1d(doubted, known)
        trusted = (_rows.take(X, known), _rows.take(y, known)) if len(known) else None
        X, y = _rows.take(X, doubted), _rows.take(y, doubted)
    result = clean(X, y, trusted=trusted, **options)
    if result.status in ("failed", "diverged"):
        raise RunError(f"the labels could not be judged: {result.summary['failure']}")
    # A row that the settings leave out has no score.
    scores, suspects = np.zeros(count), result.tables["suspects"]
    scores[doubted] = np.nan
    scores[doubted[suspects["row"]]] = suspects["score"]
    return scores


def _of_table(task: str, config: dict[str, Any], X: Any, y: Any, target: Any, options: Mapping[str, Any]) -> Result:
    is_file = isinstance(X, str | os.PathLike)
    if y is not None and (target is not None or is_file):
        raise ConfigError("the targets come from `y` or from the column `target`; give one of the two", "target")
    config["data"] = {**config.get("data", {}), "target": target, "file": X if is_file else None}
    return run_task(task, config, dict(train=None if is_file else (X, y), **options))
