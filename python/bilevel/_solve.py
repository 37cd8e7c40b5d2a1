"""Solving a problem of the user's own, and its hypergradient."""

from collections.abc import Mapping
from typing import Any

from . import _job
from ._errors import ConfigError, warn
from ._estimator import Estimator
from ._job import Callback, Path
from ._problem import BaseProblem
from ._result import Result, announced
from ._run import check_folder

Choice = str | type[Estimator] | Mapping[str, Any] | None


def solve(
    problem: BaseProblem,
    *,
    estimator: Choice = None,
    out: Path | None = None,
    force: bool = False,
    resume: bool = False,
    callback: Callback | None = None,
    **settings: Any,
) -> Result:
    """Solves a problem from its start. The result's x and y have the forms of that start, which stays as it is.

    >>> result = solve(problem, estimator="meha", stop={"seconds": 10})

    Args:
        problem: A `Problem`, or one of `bilevel.torch` or `bilevel.jax`. Its functions are called on this thread.
        estimator: A name, a class, or a table such as ``{"kind": "soba", "batch_size": 128}``. Left out, it is the
            best that fits.
        **settings: The other tables of a config: ``driver``, ``regularizer``, ``stop``, ``seed``, ``starts`` and so on.

    The other arguments are those of `run`.
    """
    check_folder(out, force, resume)
    description = _checked(problem)._describe()
    x, y = problem._x, problem._y
    observe = _job.observer(callback, x.tree, y.tree)

    def work() -> Any:
        job = _job.job(None, {**settings, "estimator": estimator}, problem=description, out=out, threads=1)
        return job.run(observe, bool(force), bool(resume))

    result = announced(_job.in_foreground(work), x.restore, y.restore)
    problem._settle(result.x, result.y)
    return result


def hypergradient(
    problem: BaseProblem,
    x: Any = None,
    *,
    estimator: Choice = "aid",
    train: Any = None,
    validation: Any = None,
    settle: bool = True,
    return_y: bool = False,
    seed: int = 0,
) -> Any:
    """The gradient in x of the upper objective at the lower solution, in the form of x, for a loop of your own.

    >>> x.grad = hypergradient(problem, x)
    >>> optimizer.step()

    The problem keeps each estimator's y, from which the next call goes on. A module's gradient is a dict with the
    names of its parameters.

    Args:
        problem: As for `solve`.
        x: Where to take it. Left out, it is the problem's start.
        estimator: As for `solve`.
        train: Rows for this call, in place of the problem's. Each number of rows has a y of its own.
        validation: Likewise.
        settle: Whether a method that only tracks y is called until its direction settles. With False it takes one
            step, as it would in a run.
        return_y: Return ``(gradient, y)``.
        seed: That of a stochastic method's batches.

    Raises:
        RunError: If the lower problem or the linear system cannot be solved at x.
    """
    space, settings = _checked(problem)._x, _job.expanded({"estimator": estimator, "seed": seed})
    flat = space.start if x is None else space.flatten(x)

    def work() -> tuple[Any, Any, list[str]]:
        # It is put back only after a call that raises nothing.
        method, known = problem._estimators.pop(key, (None, 0))
        if method is None:
            method = _job.job(None, settings, problem=problem._describe(), threads=1).hypergradient()
        direction, y, warnings = method.at(flat, bool(settle))
        problem._estimators[key] = method, len(warnings)
        return direction, y, warnings[known:]

    with problem._on(train=train, validation=validation) as rows:
        key = repr((settings, rows))
        direction, y, warnings = _job.in_foreground(work)
        warn(warnings)
        if not return_y:
            return space.tree(direction)
        y = problem._y.restore(y)
        problem._settle(space.restore(flat), y)
    return space.tree(direction), y


def _checked(problem: Any) -> BaseProblem:
    if not isinstance(problem, BaseProblem):
        kind = type(problem).__name__
        raise ConfigError(f"the problem is of type `{kind}`; give a `Problem`, or run a config with `bilevel.run`")
    return problem
