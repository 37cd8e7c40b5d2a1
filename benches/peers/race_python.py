"""What the Python layer costs: LassoCV against the command on workload B, and AID against a plain PyTorch loop.

Each pair takes turns, and each figure is the median of the rounds. It needs Linux, for the peak of memory.
"""

import argparse
import multiprocessing
import re
import statistics
import subprocess
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from race_lasso import CONFIG, FOLDS, draw_table

import bilevel
from bilevel.linear_model import LassoCV

INNER_STEPS, LINEAR_STEPS, INNER_STEP, OUTER_STEP, ITERATIONS = 10, 10, 0.2, 100.0, 15
ROWS, RIDGE = 1000, 0.5


def race(name: str, contestants: dict[str, Callable[[], Any]], rounds: int) -> list[Any]:
    seconds: dict[str, list[float]] = {own: [] for own in contestants}
    for _ in range(rounds):
        answers = []
        for own, work in contestants.items():
            began = time.perf_counter()
            answers.append(work())
            seconds[own].append(time.perf_counter() - began)
    ratio = statistics.median(ours / theirs for ours, theirs in zip(*seconds.values(), strict=True))
    times = ", ".join(f"{own} {statistics.median(times):.3f} s" for own, times in seconds.items())
    print(f"{name}: {times}; ratio {ratio:.2f}")
    return answers


def lasso(features: Any, targets: Any) -> float:
    return float(LassoCV(cv=FOLDS, fit_intercept=False).fit(features, targets).alpha_)


def copies_added(folder: str) -> float:
    """The peak of memory during a fit, above that before it, in sizes of X."""

    def kilobytes(field: str) -> int:
        return int(re.findall(rf"{field}:\s+(\d+)", Path("/proc/self/status").read_text())[0])

    features, targets = np.load(Path(folder, "X.npy")), np.load(Path(folder, "y.npy"))
    lasso(features[:50, :50], targets[:50])
    before = kilobytes("VmRSS")
    lasso(features, targets)
    return float(1024 * (kilobytes("VmHWM") - before) / features.nbytes)


def race_lasso(binary: Path, rounds: int) -> None:
    table = draw_table()
    features = np.ascontiguousarray(table.features)
    with tempfile.TemporaryDirectory() as folder:
        np.savez(Path(folder, "table.npz"), X=features, y=table.targets)
        np.save(Path(folder, "X.npy"), features)
        np.save(Path(folder, "y.npy"), table.targets)
        Path(folder, "b.toml").write_text(CONFIG)
        command = [str(binary.resolve()), "run", "b.toml", "--json"]
        contestants: dict[str, Callable[[], Any]] = {
            "LassoCV": lambda: lasso(features, table.targets),
            "command": lambda: subprocess.check_output(command, cwd=folder),
        }
        race("Workload B", contestants, rounds)
        with multiprocessing.get_context("spawn").Pool(1) as fresh:
            print(f"LassoCV adds {fresh.apply(copies_added, (folder,)):.2f} copies of X")


def race_aid(rounds: int) -> None:
    import torch
    from torch import Tensor, nn
    from torch.autograd import grad
    from torch.nn.functional import cross_entropy

    import bilevel.torch as of_torch

    torch.manual_seed(0)
    inputs, teacher = torch.randn(2 * ROWS, 784) / 3, torch.randn(784, 10)
    (train, trusted), (labels, trusted_labels) = inputs.chunk(2), (inputs @ teacher).argmax(1).chunk(2)

    def network() -> nn.Module:
        torch.manual_seed(1)
        return nn.Sequential(nn.Linear(784, 128), nn.Tanh(), nn.Linear(128, 10))

    def lower(x: Tensor, model: nn.Module) -> Tensor:
        ridge = torch.stack([own.square().sum() for own in model.parameters()]).sum()
        return (x.sigmoid() * cross_entropy(model(train), labels, reduction="none")).mean() + RIDGE / 2 * ridge

    def upper(x: Tensor, model: nn.Module) -> Tensor:
        return cross_entropy(model(trusted), trusted_labels)

    def ours() -> Any:
        steps = {"inner_steps": INNER_STEPS, "inner_step": INNER_STEP, "linear_steps": LINEAR_STEPS}
        return bilevel.solve(
            of_torch.Problem(upper, lower, x=torch.zeros(ROWS), y=network(), convexity="strong"),
            estimator={"kind": "aid", **steps},
            driver={"kind": "prox-gradient", "step": OUTER_STEP},
            stop={"iterations": ITERATIONS, "tolerance": 0},
            output={"refit": False},
        ).x

    def plain() -> Any:
        model, x = network(), torch.zeros(ROWS, requires_grad=True)
        weights = list(model.parameters())

        def flat(output: Tensor, v: Tensor | None = None, **options: bool) -> Tensor:
            return torch.cat([own.reshape(-1) for own in grad(output, weights, v, **options)])

        v = torch.zeros(sum(own.numel() for own in weights))
        for _ in range(ITERATIONS):
            for _ in range(INNER_STEPS):
                for weight, slope in zip(weights, grad(lower(x, model), weights), strict=True):
                    weight.detach().sub_(slope, alpha=INNER_STEP)
            lower_y = flat(lower(x, model), create_graph=True)
            direction = residual = flat(upper(x, model)) - flat(lower_y, v, retain_graph=True)
            for _ in range(LINEAR_STEPS):
                product, size = flat(lower_y, direction, retain_graph=True), residual @ residual
                step = size / (direction @ product)
                v, residual = v + step * direction, residual - step * product
                direction = residual + (residual @ residual) / size * direction
            x.detach().add_(grad(lower_y, x, v)[0], alpha=OUTER_STEP)
        return x.detach()

    size = sum(own.numel() for own in network().parameters())
    x, expected = race(f"AID on {size:,} weights", {"bilevel": ours, "plain loop": plain}, rounds)
    print(f"their x differ by {(x - expected).norm() / expected.norm():.1e} of its size")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--binary", type=Path, default=Path("target/release/bilevel"))
    parser.add_argument("--rounds", type=int, default=7)
    arguments = parser.parse_args()
    race_lasso(arguments.binary, arguments.rounds)
    race_aid(arguments.rounds)


if __name__ == "__main__":
    main()
