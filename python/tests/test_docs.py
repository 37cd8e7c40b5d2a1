"""The examples, and the Python in the README and the docs."""

import re
import runpy
from pathlib import Path

import jax
import pytest

ROOT = Path(__file__).parents[2]
BLOCKS = {
    f"{page}-{number}": block
    for page in ["README.md", "docs/python.md"]
    for number, block in enumerate(re.findall(r"```python\n(.*?)```", (ROOT / page).read_text("utf-8"), re.DOTALL))
}

pytestmark = pytest.mark.filterwarnings("ignore::bilevel.RunWarning")


@pytest.mark.parametrize("name", BLOCKS)
def test_a_block_runs_and_prints(name, capsys):
    exec(BLOCKS[name], {"__name__": "__main__"})
    assert capsys.readouterr().out


@pytest.mark.parametrize("name", ["pipeline", "reweighting", "five_methods"])
def test_an_example_meets_its_own_assertion(name):
    with jax.enable_x64(False):
        runpy.run_path(str(ROOT / "examples" / "python" / f"{name}.py"))
