"""Running a config."""

from typing import Any

from . import _job, _native, _rows
from ._errors import ConfigError
from ._job import Callback, Config, Path
from ._result import Result, announced


def run(
    config: Config | None = None,
    *,
    train: Any = None,
    validation: Any = None,
    test: Any = None,
    out: Path | None = None,
    force: bool = False,
    resume: bool = False,
    callback: Callback | None = None,
    threads: int | None = None,
    data_dir: Path | None = None,
    **settings: Any,
) -> Result:
    """Runs a config, as ``bilevel run`` does.

    >>> result = run({"problem": {"kind": "lasso"}}, train=(X, y), stop={"seconds": 10})

    Args:
        config: A dict with the tables of a TOML config, the path of such a file, or a preset's name.
        train: ``(X, y)`` or ``(X, y, weights)``, in place of a file. X may be an array of any real type, a SciPy
            sparse matrix, or a pandas or Polars frame. A frame alone needs ``data={"target": NAME}``.
        validation: The same, in place of rows that ``data.split`` would draw.
        test: Likewise.
        out: A run folder to write, which must be new or empty. Left out, nothing is written.
        force: Write over a folder that is not empty.
        resume: Go on from the checkpoint in `out`.
        callback: Called on this thread with each `Step`. If it returns True, the run ends.
        threads: How many to use, which changes no result. Left out, it is ``OMP_NUM_THREADS`` or one for each core.
        data_dir: Where named data sets are looked for first.
        **settings: Tables to lay over the config's. A name alone stands for ``{"kind": name}``, and `describe` shows
            the keys.
    """
    options = dict(train=train, validation=validation, test=test, out=out, force=force, resume=resume)
    return run_task("run", config, dict(options, callback=callback, threads=threads, data_dir=data_dir, **settings))


def run_task(task: str, config: Config | None, arguments: dict[str, Any]) -> Result:
    """Runs, tunes or cleans. `arguments` are any of `run`'s keywords, and are used up."""
    out, force, resume, callback = (arguments.pop(name, None) for name in ("out", "force", "resume", "callback"))
    check_folder(out, force, resume)
    rows = _rows.parts(*(arguments.pop(name, None) for name in ("train", "validation", "test")))
    options = {name: arguments.pop(name, None) for name in ("threads", "data_dir")}
    job = _job.job(config, arguments, task=task, rows=rows, out=out, **options)
    return announced(finish(job, callback, force=force, resume=resume, saves=out is not None))


def finish(
    job: _native.Job,
    callback: Callback | None = None,
    *,
    force: bool = False,
    resume: bool = False,
    saves: bool = False,
) -> _native.Finished:
    return _job.in_background(
        job, lambda observe: job.run(observe, bool(force), bool(resume)), _job.observer(callback), saves=saves
    )


def check_folder(out: Path | None, force: bool, resume: bool) -> None:
    if out is None and (force or resume):
        raise ConfigError("`force` and `resume` are about a run folder; name it with `out`", "out")
    if force and resume:
        raise ConfigError("`force` starts afresh and `resume` goes on; choose one", "force")
