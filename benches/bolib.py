"""Scores the default method on a suite of small problems, and checks each answer with SciPy.

    python benches/bolib.py BINARY SUITE.json

The suite is {"problems": [{"name", "problem", "best"}]}: a config of a formula problem whose variables are numbers,
each written as a table, and the least F known, or null. Solved is a feasible point within 1% or 0.01 of that, or below
it. A wrong claim is `converged` at a point that is not feasible. Exits with 1 if there is one.
"""

import json
import re
import resource
import subprocess
import sys
import tempfile
import tomllib
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import approx_fprime, minimize

Array = NDArray[np.float64]
Table = dict[str, Any]

TOLERANCE = 1e-5
DESCENTS = 30
FUNCTIONS = {"exp": np.exp, "cos": np.cos, "sqrt": np.sqrt, "min": min, "max": max, "pi": np.pi}


def compiled(problem: Table, formulas: list[str]) -> Callable[[Array, Array], Array]:
    code = compile(f"[{', '.join(formulas)}]".replace("^", "**"), "formulas", "eval")
    names = [*problem["x"], *problem["y"]]
    return lambda x, y: np.array(eval(code, FUNCTIONS | dict(zip(names, [*x, *y], strict=True))), float)


def rows(problem: Table, level: str, variables: str) -> list[str]:
    """What must be at most 0: a level's constraints and the bounds of its variables."""
    found = []
    for text in problem.get(f"{level}_constraints", []):
        left, relation, right = re.split("(<=|>=|==)", text)
        found += [f"{left} - ({right})"] * (relation != ">=") + [f"{right} - ({left})"] * (relation != "<=")
    for name, own in problem[variables].items():
        found += [f"{sign} * ({name} - {own[key]})" for key, sign in [("min", -1), ("max", 1)] if key in own]
    return found or ["0"]


def is_feasible(problem: Table, x: Array, y: Array) -> bool:
    f, g = compiled(problem, [problem["lower"]]), compiled(problem, rows(problem, "lower", "y"))
    if not max(*g(x, y), *compiled(problem, rows(problem, "upper", "x"))(x, y)) <= TOLERANCE:
        return False
    random, own = np.random.default_rng(0), f(x, y)[0]
    bounds = [(entry.get("min"), entry.get("max")) for entry in problem["y"].values()]
    for reach in np.geomspace(1e-3, 30, DESCENTS):
        start = y + reach * (1 + abs(y)) * random.uniform(-1, 1, len(y))
        kept = {"type": "ineq", "fun": lambda v: -g(x, v)}
        rival = minimize(lambda v: f(x, v)[0], start, method="SLSQP", bounds=bounds, constraints=kept, tol=1e-12).x
        # By distance, since y^2 <= 0 holds to 1e-8 at y = 1e-4.
        slopes = np.linalg.norm(approx_fprime(rival, lambda v: g(x, v)).reshape(-1, len(y)), axis=1)
        if np.all(g(x, rival) <= 1e-8 * slopes) and f(x, rival)[0] < own - TOLERANCE * (1 + abs(own)):
            return False
    return True


def main(binary: Path, suite: Path) -> int:
    cases, solved, wrong = json.loads(suite.read_text())["problems"], 0, 0
    for case in cases:
        with tempfile.TemporaryDirectory() as folder:
            Path(folder, "problem.toml").write_text(case["problem"])
            done = subprocess.run(
                [binary, "run", "problem.toml", "--json"], cwd=folder, capture_output=True, check=False
            )
        summary, problem, best = json.loads(done.stdout), tomllib.loads(case["problem"])["problem"], case["best"]
        x, y = np.array(summary["x"]), np.array(summary["y"])
        with np.errstate(all="ignore"):
            feasible = done.returncode == 0 and is_feasible(problem, x, y)
            value = compiled(problem, [problem["upper"]])(x, y)[0]
        is_solved = feasible and best is not None and value <= best + 0.01 * max(1, abs(best))
        solved += bool(is_solved)
        wrong += summary["status"] == "converged" and not feasible
        if not is_solved:
            print(f"{case['name']}: {summary['status']}, F = {value:.6g} for {best}, feasible: {feasible}")
    usage, known = resource.getrusage(resource.RUSAGE_CHILDREN), sum(case["best"] is not None for case in cases)
    print(f"solved {solved} of {known}, wrong claims {wrong}, {usage.ru_utime + usage.ru_stime:.1f} CPU seconds")
    return int(wrong > 0)


if __name__ == "__main__":
    sys.exit(main(*(Path(argument).resolve() for argument in sys.argv[1:])))
