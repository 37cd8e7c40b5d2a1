"""How the time and memory of a few steps grow at ten times the rows, columns, classes and folds, and with threads."""

import argparse
import json
import subprocess
import tempfile
import timeit
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

CLEANING = """
data = {{ train = "{file}", validation = "{file}" }}
problem = {{ kind = "hyper-cleaning", precision = "f32", corrupt = 0.4, judge = "model" }}
estimator = {{ kind = "aid", inner_steps = 10, inner_step = 0.05, momentum = 0.9, linear_steps = 10 }}
driver = {{ kind = "adam", step = 0.2 }}
stop = {{ iterations = 10 }}
output = {{ refit = false }}
"""
TUNING = """
data = {{ file = "{file}", split = {{ folds = {folds} }} }}
problem = {{ kind = "{kind}" }}
stop = {{ iterations = 3 }}
"""
DENSITY = 0.2


@dataclass(frozen=True)
class Job:
    """A problem and the size of its data. A quantity has no classes, and `empty` columns follow the others."""

    kind: str
    rows: int
    columns: int
    classes: int = 0
    folds: int = 0
    empty: int = 0
    threads: int = 2


def jobs() -> list[Job]:
    """Each first job of a kind, followed by the same with one size changed."""
    cleaning = Job("hyper-cleaning", 10_000, 400, classes=10)
    found = [cleaning, replace(cleaning, threads=1), replace(cleaning, rows=100_000), replace(cleaning, columns=4000)]
    found += [replace(cleaning, classes=3), replace(cleaning, classes=100)]
    for kind, classes in [("ridge", 0), ("lasso", 0), ("logistic", 3)]:
        base = Job(kind, 4000, 50, classes, folds=5)
        found += [base, replace(base, rows=40_000), replace(base, columns=500), replace(base, folds=50)]
        found += [replace(base, classes=30)] if classes else []
    for kind in ["ridge", "lasso"]:
        found += [Job(kind, 100, columns, folds=5) for columns in (2000, 20_000)]
        found += [Job(kind, rows, 5, folds=rows) for rows in (300, 3000)]
        found += [Job(kind, 200, 10, folds=2, empty=empty) for empty in (20_000, 200_000)]
    return found


def write_data(job: Job, folder: Path) -> str:
    """Writes the job's table, and returns the file's name."""
    random = np.random.default_rng(0)
    is_set = random.random((job.rows, job.columns), np.float32) < DENSITY
    features = is_set / np.float32(np.sqrt(job.columns * DENSITY))
    scores = features @ random.normal(size=(job.columns, max(job.classes, 1)))
    targets = scores.argmax(1) if job.classes else scores[:, 0] + 0.5 * random.normal(size=job.rows)
    if not job.empty:
        np.savez(folder / "rows.npz", X=features, y=targets)
        return "rows.npz"
    lines = [
        " ".join([str(target), *(f"{column + 1}:{row[column]}" for column in np.flatnonzero(row))])
        for row, target in zip(features, targets, strict=True)
    ]
    lines[0] += f" {job.columns + job.empty}:1"
    (folder / "rows.svm").write_text("\n".join(lines) + "\n")
    return "rows.svm"


def measure(binary: Path, job: Job) -> tuple[float, float, float]:
    """The seconds of the steps and of the whole command, and its peak megabytes."""
    with tempfile.TemporaryDirectory() as folder:
        config = CLEANING if job.kind == "hyper-cleaning" else TUNING
        text = config.format(file=write_data(job, Path(folder)), kind=job.kind, folds=job.folds)
        Path(folder, "c.toml").write_text(text)
        command = ["/usr/bin/time", "-f", "%e %M", "-o", "cost", str(binary.resolve()), "run", "c.toml", "--json"]
        summary = json.loads(subprocess.check_output([*command, f"--threads={job.threads}"], cwd=folder))
        seconds, kilobytes = Path(folder, "cost").read_text().split()
        return summary["seconds"], float(seconds), int(kilobytes) / 1000


def print_limits() -> None:
    """What the machine can do at best, by NumPy's matrix products on all cores."""
    square, tall = np.ones((2048, 2048), np.float32), np.ones((200_000, 1024), np.float32)
    product = min(timeit.repeat(lambda: square @ square, number=1, repeat=20))
    reading = min(timeit.repeat(lambda: tall @ square[0, :1024], number=1, repeat=20))
    print(f"{2048**3 / product / 1e9:.0f} billion f32 multiply-adds and {tall.nbytes / reading / 1e9:.0f} GB a second")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--binary", type=Path, default=Path("target/release/bilevel"))
    parser.add_argument("--kind", help="measure only this problem")
    arguments = parser.parse_args()
    print_limits()
    print("| Problem | Rows | Columns | Classes | Folds | Empty columns | Threads | Steps, s | All, s | Peak, MB |")
    print("|---" * 10 + "|")
    for job in jobs():
        if arguments.kind in (None, job.kind):
            steps, seconds, megabytes = measure(arguments.binary, job)
            sizes = (job.rows, job.columns, job.classes, job.folds, job.empty, job.threads)
            cells = " | ".join(f"{size:,}" if size else "" for size in sizes)
            print(f"| {job.kind} | {cells} | {steps:.2f} | {seconds:.2f} | {megabytes:.0f} |", flush=True)


if __name__ == "__main__":
    main()
