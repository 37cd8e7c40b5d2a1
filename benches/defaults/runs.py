"""Runs the binary on a problem."""

import json
import subprocess
from pathlib import Path

import numpy as np
from problem import Json, Problem

REFUSED = 2


def estimators(binary: Path) -> list[str]:
    listed = json.loads(subprocess.run([binary, "list", "--json"], capture_output=True, check=True).stdout)
    return [page["kind"] for page in listed["estimators"]]


def write(problem: Problem, folder: Path) -> Path:
    for name, (a, b) in problem.files.items():
        np.savez(folder / f"{name}.npz", X=a, y=b, w=problem.row_weights.get(name, np.ones(len(b))))
    lines = [f'data.{name} = "{name}.npz"' for name in problem.files]
    lines += ['data.weights = "w"'] if problem.row_weights else []
    lines += [f"problem.{key} = {json.dumps(value)}" for key, value in problem.settings.items()]
    (folder / "config.toml").write_text("\n".join(lines) + "\n")
    return folder / "config.toml"


def run(binary: Path, config: Path, kind: str, seconds: float) -> Json | None:
    """The run's summary, or None if the pairing is refused."""
    command = [str(binary), "run", str(config), "--json", "--threads", "1", "--out", str(config.parent / kind)]
    command += ["--set", f'estimator.kind="{kind}"'] + (["--set", f"stop.seconds={seconds}"] if seconds else [])
    try:
        done = subprocess.run(command, capture_output=True, text=True, timeout=10 + 3 * seconds)
        return None if done.returncode == REFUSED else json.loads(done.stdout)
    except subprocess.TimeoutExpired:
        return {"status": "hung"}
    except json.JSONDecodeError:
        return {"status": "crashed"}
