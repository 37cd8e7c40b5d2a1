"""Judges a returned x by the problem's own Phi."""

import numpy as np
from problem import Array, Json, Problem
from scipy.optimize import minimize

SOLVED, WORSE, FALSE_CONVERGED = 0.95, 1e-3, 1e-2
MARKS = ("solved", "worse", "false_converged")


def floor_below(problem: Problem, x: Array) -> float:
    """Phi at the local minimum downhill of x. Steps by the gradient's signs cross plateaus and follow kinks."""
    if problem.solution is not None:
        return problem.phi(problem.solution)[0]
    low, high = (problem.start - 20).clip(*problem.bounds), (problem.start + 20).clip(*problem.bounds)
    x, steps, signs = x.clip(low, high), np.full(len(x), 0.01), np.zeros(len(x))
    seen: list[tuple[float, Array]] = []
    while len(seen) < 150 and steps.max() > 1e-4:
        value, gradient = problem.phi(x)
        seen.append((value, x))
        turns = signs * np.sign(gradient)
        steps = np.minimum(steps * np.choose(turns.astype(int) + 1, [0.5, 1, 1.2]), 0.5)
        signs = np.sign(gradient) * (turns >= 0)
        x = (x - steps * signs).clip(low, high)
    value, x = min(seen, key=lambda pair: pair[0])
    polished = minimize(problem.phi, x, jac=True, bounds=np.c_[low, high], options={"maxfun": 100})
    return min(value, float(polished.fun))


def least(problem: Problem) -> float:
    """The least Phi that descents from five starts find."""
    return min(floor_below(problem, problem.start + shift) for shift in (0, -4, 4, -8, 8))


def judge(problem: Problem, summary: Json, first: float, best: float) -> Json:
    """`closed` is the share of the gap that the run closed, and `left` the share that a descent from its x gains."""
    x = np.array(summary.get("x", [None]), float)
    x = np.log(x) if problem.is_log else x
    if x.shape != problem.start.shape or not np.isfinite(x).all() or not np.allclose(x, x.clip(*problem.bounds)):
        return {"closed": None, "left": None, "solved": False, "worse": True, "false_converged": False}
    value, is_claimed = problem.phi(x)[0], summary["status"] == "converged"
    closed = (first - value) / (first - best)
    left = None
    if closed < (1 - FALSE_CONVERGED if is_claimed else SOLVED):
        left = (value - floor_below(problem, x)) / (first - best)
    return {
        "closed": closed,
        "left": left,
        "solved": bool(closed >= SOLVED or (closed > WORSE and closed >= SOLVED * (closed + (left or 0)))),
        "worse": bool(closed < -WORSE),
        "false_converged": bool(is_claimed and (left or 0) > FALSE_CONVERGED),
    }


def totals(runs: list[Json]) -> Json:
    counts = {key: sum(row[key] for row in runs) for key in MARKS}
    return {"accepted": len(runs), "share": counts["solved"] / max(len(runs), 1)} | counts
