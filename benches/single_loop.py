"""Measures the single-loop and zeroth-order methods. Every run gives nothing but the estimator's kind."""

import argparse
import json
import statistics
import subprocess
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

Summary = dict[str, Any]
Run = Callable[..., Summary]
KINDS = ["aid", "soba", "saba", "ttsa", "stocbio", "bamm", "bda", "iaptt", "darts", "gaussian-smoothing"]


def runner(binary: str) -> Run:
    """A function that runs a preset, or a problem by its kind, with some settings changed."""

    def run(*changes: str, preset: str = "") -> Summary:
        with tempfile.TemporaryDirectory() as folder:
            empty = Path(folder, "empty.toml")
            empty.touch()
            command = [binary, "run", preset or str(empty), "--json", "--out", f"{folder}/run"]
            command += [f"--set={change}" for change in changes]
            summary: Summary = json.loads(subprocess.run(command, capture_output=True, check=True).stdout)
        return summary

    return run


def row(*cells: object) -> None:
    print("|", " | ".join(map(str, cells)), "|", flush=True)


def small(run: Run) -> None:
    start = run("stop.iterations=0", preset="per-feature")
    print(f"The preset `per-feature` begins at {start['upper_value']:.1f}")
    for kind in KINDS:
        pricing = run("problem.kind=pricing", f"estimator.kind={kind}")
        error = max(abs(price / best - 1) for price, best in zip(pricing["x"], [10, 8], strict=True))
        tuned = run(f"estimator.kind={kind}", preset="per-feature")
        row(f"`{kind}`", f"{error:.0e}", pricing["iterations"], f"{tuned['upper_value']:.1f}")


def noisy(run: Run) -> None:
    for change in ["variant=frame", "directions=3", "variant=zdsba"]:
        problem = ["problem.kind=noisy", "problem.ridge=0.5", "problem.start=2", f"estimator.{change}"]
        runs = [run(*problem, f"seed={seed}") for seed in range(9)]
        distance = statistics.median(summary["metrics"]["solution_distance"] for summary in runs)
        values = statistics.median(summary["oracle_calls"]["values"] for summary in runs)
        row(f"`{change}`", f"{values:,}", f"{distance:.2g}")


def mnist(run: Run) -> None:
    for kind in ["soba", "saba"]:
        summary = run(f"estimator.kind={kind}", preset="mnist-cleaning")
        f1, accuracy = (summary["metrics"][name] for name in ["f1", "test_accuracy"])
        row(f"`{kind}`", f"{f1:.3f}", f"{accuracy:.3f}", f"{summary['seconds']:.1f} s")


def main() -> None:
    tables = {table.__name__: table for table in [small, noisy, mnist]}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--table", choices=tables, help="only this one; mnist needs that data set")
    parser.add_argument("--binary", default="target/release/bilevel")
    arguments = parser.parse_args()
    for name in [arguments.table] if arguments.table else tables:
        print(f"\n{name}")
        tables[name](runner(arguments.binary))


if __name__ == "__main__":
    main()
