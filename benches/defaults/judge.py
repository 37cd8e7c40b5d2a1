"""Does changing `estimator.kind`, and nothing else, solve a small problem?

    python judge.py BINARY [--set unseen] [--jobs N] [--seed N] [--seconds S] [--problem NAME]... [--estimator KIND]...

Runs every estimator that the binary lists on a set of problems, and judges each returned x by this script's own
Phi(x) = F(x, y*(x)). The gap is Phi at the start less the least Phi that this script can find.

    solved            x closes 95% of the gap, or 95% of the way down to the local minimum below it
    worse             Phi(x) is above the start by more than 0.1% of the gap, or the run gave no x within the bounds
    false converged   the status is `converged`, but a descent from x gains over 1% of the gap

Prints a line for each run on standard error, and one JSON object. `--seconds 0` leaves [stop] out.
The seconds are those of the clock, so more jobs than idle cores lower the score.
"""

import argparse
import json
import sys
import tempfile
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

from problem import Json
from runs import estimators, run, write
from sets import SETS
from threadpoolctl import threadpool_limits
from verdicts import MARKS, judge, least, totals


def show(row: Json) -> None:
    closed = "no x" if row["closed"] is None else f"{row['closed']:.1%}"
    marks = " ".join(key for key in MARKS if row[key])
    sys.stderr.write(f"{row['problem']:15} {row['estimator']:19} {row['status']:16} {closed:>8}  {marks}\n")


def sweep(args: argparse.Namespace, name: str) -> list[Json]:
    """A verdict for each estimator that the binary accepts. A Phi cannot be pickled, so the problem comes by name."""
    problem, rows = SETS[args.set](args.seed)[name], []
    with tempfile.TemporaryDirectory() as folder, threadpool_limits(1):
        config, first, best = write(problem, Path(folder)), problem.phi(problem.start)[0], least(problem)
        for kind in args.estimator or estimators(args.binary):
            if (summary := run(args.binary, config, kind, args.seconds)) is not None:
                row = {"problem": name, "estimator": kind, "status": summary["status"], "gap": 1 - best / first}
                rows.append(row | judge(problem, summary, first, best))
                show(rows[-1])
    return rows


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("binary", type=Path)
    parser.add_argument("--set", choices=SETS, default="seen")
    parser.add_argument("--jobs", type=int, default=1, help="how many problems to judge at once")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--seconds", type=float, default=2.0)
    parser.add_argument("--problem", action="append", default=[])
    parser.add_argument("--estimator", action="append", default=[])
    args = parser.parse_args()
    names = list(SETS[args.set](args.seed))
    if not set(args.problem) <= set(names):
        parser.error(f"the problems of --set {args.set} are {', '.join(names)}")
    if args.jobs < 1:
        parser.error("--jobs must be at least 1")
    chosen = [name for name in names if name in (args.problem or names)]
    with ProcessPoolExecutor(args.jobs) as pool:
        runs = [row for rows in pool.map(partial(sweep, args), chosen) for row in rows]
    print(json.dumps(totals(runs) | {"runs": runs}))


if __name__ == "__main__":
    main()
