"""Signals, threads and workers."""

import os
import signal
import subprocess
import sys
import threading
import time
from pathlib import Path

import joblib
import numpy as np
import pytest
import ridge
from numpy.testing import assert_array_equal

import bilevel
from bilevel.linear_model import LassoCV

ENDLESS = {"estimator": "soba", "stop": {"iterations": 10**12, "tolerance": 0}}
SCRIPT = f"""
import bilevel, ridge
endless = {ENDLESS}
try:
    print("ready", flush=True)
    {{work}}
except KeyboardInterrupt:
    print("interrupted", bilevel.run(problem="quadratic").status)
"""


def interrupted(work, folder):
    """What a script prints when it gets Ctrl-C in work that would never end."""
    script = SCRIPT.replace("{work}", work)
    environment = {**os.environ, "PYTHONPATH": os.pathsep.join([str(Path(__file__).parent), *sys.path])}
    with subprocess.Popen([sys.executable, "-c", script], cwd=folder, env=environment, stdout=subprocess.PIPE) as child:
        try:
            assert child.stdout.readline() == b"ready\n"
            while "out=" in work and not (folder / "run" / "checkpoint.bin").exists() and child.poll() is None:
                time.sleep(0.02)
            time.sleep(0.3)
            child.send_signal(signal.SIGINT)
            return child.communicate(timeout=60)[0].decode(), child.returncode
        finally:
            child.kill()


@pytest.mark.skipif(os.name != "posix", reason="it sends SIGINT")
@pytest.mark.parametrize(
    "work",
    [
        "bilevel.run(endless, problem='quadratic')",
        "bilevel.run(endless, problem='quadratic', callback=id)",
        # The first step alone would take hours.
        "bilevel.run(problem='quadratic', estimator={'kind': 'aid', 'inner_steps': 10**12})",
        "bilevel.compare(endless, problem='quadratic', methods=['soba', 'saba'])",
        "bilevel.solve(ridge.in_numpy(), **endless)",
    ],
)
def test_ctrl_c_raises_and_the_interpreter_goes_on(work, tmp_path):
    assert interrupted(work, tmp_path) == ("interrupted converged\n", 0)


@pytest.mark.skipif(os.name != "posix", reason="it sends SIGINT")
@pytest.mark.filterwarnings("ignore::bilevel.RunWarning")
@pytest.mark.parametrize("call", ["bilevel.run(problem='quadratic', ", "bilevel.solve(ridge.in_numpy(), "])
def test_ctrl_c_saves_a_run_that_has_a_folder(call, tmp_path):
    settings = {**ENDLESS, "output": {"checkpoint_seconds": 0.2}}
    assert interrupted(f"{call}out='run', **{settings})", tmp_path)[1] == 0
    steps = int((tmp_path / "run" / "trace.csv").read_text().splitlines()[-1].split(",")[0])
    seen, settings["stop"] = [], {"iterations": steps + 3, "tolerance": 0}
    eval(f"{call}out=tmp_path / 'run', resume=True, callback=seen.append, **settings)")
    assert [step.iteration for step in seen] == [steps + 1, steps + 2, steps + 3]


def test_other_threads_run_while_rust_works(tmp_path):
    # The run can end only once this thread has run, between two of the run's checkpoints.
    config = {**ENDLESS, "problem": "quadratic", "output": {"checkpoint_seconds": 0.01}}
    job = bilevel._job.job(config, {}, out=tmp_path, threads=1)
    raised = []
    worker = threading.Thread(
        target=lambda: raised.append(pytest.raises(KeyboardInterrupt, job.run, None, False, False))
    )
    worker.start()
    while not (tmp_path / "checkpoint.bin").exists() and worker.is_alive():
        time.sleep(0.01)
    job.interrupt()
    worker.join()
    assert raised


def work(seed):
    X = np.random.default_rng(seed).normal(size=(80, 10))
    y = X[:, 0] + np.random.default_rng(seed + 9).normal(size=80)
    solved = bilevel.solve(ridge.in_numpy(), estimator="soba", seed=seed, stop={"iterations": 20})
    return LassoCV().fit(X, y), bilevel.run(problem="ridge", train=(X, y)), solved


@pytest.mark.filterwarnings("ignore:.*fork.*")
@pytest.mark.parametrize("backend", ["loky", "threading", "multiprocessing"])
def test_joblib_gives_the_same_bits(backend):
    alone = [work(seed) for seed in range(3)]
    together = joblib.Parallel(2, backend=backend, timeout=120)(joblib.delayed(work)(seed) for seed in range(3))
    for (model, *results), (other_model, *others) in zip(alone, together, strict=True):
        assert_array_equal(model.coef_, other_model.coef_)
        for result, other in zip(results, others, strict=True):
            assert_array_equal(result.x, other.x)


def test_importing_needs_no_framework():
    script = "import sys, bilevel; print({'torch', 'jax', 'pandas', 'polars', 'sklearn', 'scipy'} & set(sys.modules))"
    assert subprocess.run([sys.executable, "-c", script], capture_output=True, text=True).stdout == "set()\n"
