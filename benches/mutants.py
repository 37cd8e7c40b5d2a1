"""Runs cargo-mutants on an even sample of the update rules, and exits with 1 if the tests catch under 90%."""

import argparse
import re
import subprocess
import sys
from pathlib import Path

FILES = [
    "crates/prox/src/*.rs",
    "crates/drivers/src/{adam,gossip,schedule}.rs",
    "crates/drivers/src/{prox_gradient/*,lbfgs/memory}.rs",
    "crates/estimators/src/{aid,itd,moreau,single_loop,value_function,aggregation,smoothing}/*.rs",
    "crates/estimators/src/{unroll,sparse/*_bda}.rs",
    "crates/solvers/src/{inner/iterate,inner/nesterov,inner/objective,adjoint/series,adjoint/solver}.rs",
    "crates/network/src/{local,federated/simfbo,decentralised/*}.rs",
]
# The functions that hold a method's own equations, as opposed to its settings, diagnostics and derived steps.
RULES = (
    "advance aggregate apply apply_entry cheaper difference differences differentiate direct direction directions "
    "estimate extend factor improve lower project prox_step reverse_step shrink_factor solve step "
    "step_y step_z update upper"
).split()
# Most mutants fail these within seconds. The others then meet every test.
MODULES = "golden prox:: drivers:: aid_itd:: single_loop:: derived:: nodes:: failure:: searches::".split()
QUICK = ["--cargo-arg=--test=it", "--test-package=bilevel", "--", "--", *MODULES]
THOROUGH = ["--cargo-arg=--tests", "--test-package=bilevel,bilevel-drivers,bilevel-theory"]
LEAST_SHARE = 0.9


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--count", type=int, default=165)
    parser.add_argument("--in-place", action="store_true", help="mutate this checkout and reuse its build")
    arguments = parser.parse_args()
    command = ["cargo", "mutants", "--workspace", *(f"--file={pattern}" for pattern in FILES)]
    selection = [f"--re= in (.*::)?({'|'.join(RULES)})$"]
    listed = subprocess.check_output([*command, "--list", *selection], text=True).splitlines()
    count = min(arguments.count, len(listed))
    sample = [listed[place * len(listed) // count] for place in range(count)]
    command += [f"--re=^{re.escape(name).replace(chr(92) + ' ', ' ')}$" for name in sample]
    command += ["--baseline=skip", *(["--in-place"] if arguments.in_place else [])]

    outcomes: dict[str, int] = dict.fromkeys(["caught", "timeout", "unviable", "missed"], 0)
    for tests in (["--timeout=40", *QUICK], ["--iterate", "--timeout=600", *THOROUGH]):
        subprocess.run([*command, *tests], check=False)
        found = {name: len(Path(f"mutants.out/{name}.txt").read_text().splitlines()) for name in outcomes}
        # A mutant that timed out in the quick round is tried again, like one that was missed.
        outcomes = found | {name: outcomes[name] + found[name] for name in ["caught", "unviable"]}
    caught = outcomes["caught"] + outcomes["timeout"]
    print(f"{count} of {len(listed)} mutants: {outcomes}; the survivors are in mutants.out/missed.txt")
    return int(caught < LEAST_SHARE * (caught + outcomes["missed"]))


if __name__ == "__main__":
    sys.exit(main())
