"""Exceptions and warnings."""

import sys
import warnings
from collections.abc import Iterable
from types import FrameType


class Error(Exception):
    """The base of every error of ours. Its text names the cause and the fix."""

    key: str | None
    """The setting to blame, such as ``"estimator.inner_step"``."""

    def __init__(self, message: str, key: str | None = None) -> None:
        super().__init__(message)
        self.key = key


class ConfigError(Error, ValueError):
    """A setting or an argument that cannot be used."""


class UnfitError(ConfigError):
    """A method that does not fit the problem."""


class DataError(Error, ValueError):
    """Rows, arrays or a stored model that cannot be used."""


class ResumeError(Error, ValueError):
    """A checkpoint that is missing, is damaged or belongs to another run."""


class FileError(Error, OSError, ValueError):
    """A config or a run folder that cannot be read or written."""


class RunError(Error, RuntimeError):
    """A run that failed or diverged, where a model or a gradient was asked of it."""


class RunWarning(UserWarning):
    """Something to know about a run or its data."""


def warn(messages: Iterable[str]) -> None:
    """Warns in the name of the first caller outside this package."""
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame is not None and frame.f_globals.get("__name__", "").partition(".")[0] == "bilevel":
        frame, level = frame.f_back, level + 1
    for message in messages:
        warnings.warn(message, RunWarning, stacklevel=level)
