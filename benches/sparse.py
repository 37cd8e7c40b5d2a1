"""Sparse models in docs/performance.md. Times are CPU seconds of the whole command on one thread."""

import argparse
import json
import random
import subprocess
import tempfile
from dataclasses import dataclass
from pathlib import Path
from statistics import mean
from typing import Any

ELASTIC_NETS = {
    "synthetic": 'problem = { kind = "elastic-net", intercept = false, synthetic = { design = "spikes" } }',
    "bodyfat": """
        data = { name = "bodyfat", scale = "unit-range", polynomial = 3, split = { train = 84, validation = 84 } }
        problem = { kind = "elastic-net" }
    """,
}
GROUP_LASSO = 'problem = { kind = "group-lasso", groups = 300, synthetic = { design = "blocks", features = 3600 } }'
LOSSES = ["squared", "l1", "l2", "linf"]


@dataclass
class Run:
    summary: Any
    cpu_seconds: float
    megabytes: float

    def metric(self, name: str) -> float:
        return float(self.summary["metrics"][name])


@dataclass
class Bench:
    binary: Path
    folder: Path
    seeds: range

    def run(self, config: str, *changes: str) -> Run:
        (self.folder / "c.toml").write_text(config)
        command = ["/usr/bin/time", "-f", "%U %S %M", "-o", "used", str(self.binary), "run", "c.toml", "--json"]
        command += ["--out", "run", "--force", "--threads", "1", *(f"--set={change}" for change in changes)]
        summary = json.loads(subprocess.check_output(command, cwd=self.folder, stderr=subprocess.DEVNULL))
        user, system, kilobytes = map(float, (self.folder / "used").read_text().split())
        return Run(summary, user + system, kilobytes / 1000)

    def run_seeds(self, config: str, *changes: str) -> list[Run]:
        return [self.run(config, f"seed={seed}", *changes) for seed in self.seeds]


def quality(bench: Bench, names: list[str], losses: list[str]) -> None:
    """Validation error of the re-solved model over that of a fine grid: the mean and the worst, and the seconds."""
    admm = "estimator.kind=admm-bda"
    methods = {
        "default": [],
        "admm-bda, 300 steps": [admm, "estimator.inner_steps=300"],
        "admm-bda, solved": [admm],
        "ADMM grid 21 x 6": [admm, "driver.kind=grid", "driver.points=[21, 6]"],
    }
    for name in names:
        config = ELASTIC_NETS[name]
        for loss in losses:
            chosen = {method: own for method, own in methods.items() if own or loss == "squared"}
            runs = {method: bench.run_seeds(config, f"problem.loss={loss}", *own) for method, own in chosen.items()}
            fine = runs["ADMM grid 21 x 6"]
            if loss == "squared":
                fine = bench.run_seeds(config, "driver.kind=grid", "driver.points=[61, 10]", "estimator.tolerance=1e-7")
            for method, own in runs.items():
                ratios = [
                    a.metric("validation_mse") / b.metric("validation_mse") for a, b in zip(own, fine, strict=True)
                ]
                seconds, warned = (
                    mean(run.cpu_seconds for run in own),
                    sum(bool(run.summary["warnings"]) for run in own),
                )
                figures = f"{mean(ratios):6.3f} {max(ratios):6.3f} {seconds:7.2f} s, {warned} warned"
                print(f"{name:10} {loss:8} {method:20} {figures}", flush=True)


def groups(bench: Bench) -> None:
    """Test error with 300 penalties. Each search gets the time that the default took on the same data."""
    ours = bench.run_seeds(GROUP_LASSO)
    runs = {"default": ours}
    for kind in ["random", "tpe"]:
        limits = [(f"seed={seed}", f"stop.seconds={run.summary['seconds']}") for seed, run in enumerate(ours)]
        runs[kind] = [bench.run(GROUP_LASSO, f"driver.kind={kind}", *limit) for limit in limits]
    for method, own in runs.items():
        validation, test = (mean(run.metric(f"{split}_mse") for run in own) for split in ["validation", "test"])
        losses = sum(run.metric("test_mse") > other.metric("test_mse") for run, other in zip(own, ours, strict=True))
        seconds, trials = mean(run.cpu_seconds for run in own), mean(run.summary["iterations"] for run in own)
        figures = f"validation {validation:6.1f}, test {test:6.1f}, {seconds:.2f} s, {trials:.0f} trials"
        print(f"{method:8} {figures}; loses to the default on {losses} of {len(own)} seeds")


def memory(bench: Bench) -> None:
    """A five-fold lasso on a LIBSVM file of 20,000 rows and 50,000 columns, with 75 entries a row."""
    draws = random.Random(0)
    truth = {column: draws.gauss(0, 1) for column in draws.sample(range(1, 50_001), 1000)}
    with (bench.folder / "wide.svm").open("w") as file:
        for _ in range(20_000):
            row = {column: draws.gauss(0, 1) for column in sorted(draws.sample(range(1, 50_001), 75))}
            target = sum(truth.get(column, 0) * value for column, value in row.items()) + draws.gauss(0, 0.5)
            print(f"{target:.4f}", *(f"{column}:{value:.4f}" for column, value in row.items()), file=file)
    run = bench.run('data = { file = "wide.svm", split = { folds = 5 } }\nproblem.kind = "lasso"')
    print(f"{run.summary['status']} in {run.cpu_seconds:.1f} s and {run.megabytes:.0f} MB: {run.summary['metrics']}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("measurement", choices=["quality", "groups", "memory"])
    parser.add_argument("--binary", type=Path, default=Path("target/release/bilevel"))
    parser.add_argument("--seeds", type=int, default=5)
    parser.add_argument("--data", nargs="+", choices=list(ELASTIC_NETS), default=list(ELASTIC_NETS))
    parser.add_argument("--losses", nargs="+", choices=LOSSES, default=LOSSES)
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        bench = Bench(arguments.binary.resolve(), Path(folder), range(arguments.seeds))
        if arguments.measurement == "quality":
            quality(bench, arguments.data, arguments.losses)
        else:
            {"groups": groups, "memory": memory}[arguments.measurement](bench)


if __name__ == "__main__":
    main()
