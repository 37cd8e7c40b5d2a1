"""Bilevel optimisation: choose x so that the solution y of an inner problem does well.

`run`, `tune` and `label_scores` work on tables, and `bilevel.linear_model` has scikit-learn's estimators. `solve` and
`hypergradient` work on a problem of your own: a `Problem` of NumPy functions, or one from `bilevel.torch` or
`bilevel.jax`. `compare` races methods on either, and `register` adds a method to the race.
"""

from . import _native
from ._compare import Comparison, compare
from ._errors import ConfigError, DataError, Error, FileError, ResumeError, RunError, RunWarning, UnfitError
from ._estimator import Estimator, derived_length, derived_step, register
from ._job import Step
from ._native import Objective
from ._numpy import Function, Problem
from ._problem import Constraint
from ._registry import describe, kinds
from ._result import Result
from ._run import run
from ._solve import hypergradient, solve
from ._table import Table
from ._tune import clean, label_scores, tune

__version__: str = _native.VERSION

__all__ = [
    "Comparison",
    "ConfigError",
    "Constraint",
    "DataError",
    "Error",
    "Estimator",
    "FileError",
    "Function",
    "Objective",
    "Problem",
    "Result",
    "ResumeError",
    "RunError",
    "RunWarning",
    "Step",
    "Table",
    "UnfitError",
    "clean",
    "compare",
    "derived_length",
    "derived_step",
    "describe",
    "hypergradient",
    "kinds",
    "label_scores",
    "register",
    "run",
    "solve",
    "tune",
]

# Tracebacks and pickles then use the public names, which outlast the files.
for _name in __all__:
    if _name != "Objective":
        globals()[_name].__module__ = __name__
