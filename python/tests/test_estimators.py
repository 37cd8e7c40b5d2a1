"""Estimators written in Python."""

from collections import deque

import numpy as np
import pytest
import ridge
from numpy.testing import assert_allclose, assert_array_equal

import bilevel
from bilevel import _state

QUADRATIC = {"problem": {"kind": "quadratic"}}


@bilevel.register("python-soba")
class Soba(bilevel.Estimator):
    """Ours, written again."""

    stochastic = True
    preconditioned = True
    inner_step: float = bilevel.derived_step()
    linear_step: float = bilevel.derived_step()

    def start(self, x):
        self.v = np.zeros_like(self.y)

    def estimate(self, x, upper, lower):
        y, v, lower, upper = self.y, self.v, lower.sample(), upper.sample()
        self.y = y - self.inner_step * lower.precondition(lower.gradient_y(x, y))
        self.v = v - self.linear_step * lower.precondition(lower.hessian_product(x, y, v) - upper.gradient_y(x, y))
        self.diagnostics = {"adjoint_norm": np.linalg.norm(self.v)}
        return upper.gradient_x(x, y) - lower.cross_product(x, y, v)


class Nudged(bilevel.Estimator):
    step: float = bilevel.derived_step()
    steps: int = bilevel.derived_length()
    nudge = 1e-4
    jitter = 0.0

    def start(self, x):
        self.z = self.y.copy()

    def estimate(self, x, upper, lower):
        for _ in range(self.steps):
            self.y -= self.step * lower.gradient_y(x, self.y)
            self.z -= self.step * (lower.gradient_y(x, self.z) + self.nudge * upper.gradient_y(x, self.z))
        gap = lower.gradient_x(x, self.z) - lower.gradient_x(x, self.y)
        return upper.gradient_x(x, self.z) + gap / self.nudge + self.jitter * self.random.normal(size=len(x))


def test_with_given_steps_it_takes_the_iterates_of_ours():
    def run(kind):
        estimator = {"kind": kind, "inner_step": 0.1, "linear_step": 0.2, "batch_size": 16}
        steps = {"estimator": estimator, "driver": {"kind": "prox-gradient", "step": 0.5}}
        return bilevel.run({"problem": "ridge", **steps}, train=(ridge.A, ridge.a), stop={"iterations": 50})

    ours, theirs = run("soba"), run("python-soba")
    assert_allclose(theirs.x, ours.x, rtol=1e-12)
    assert_array_equal(theirs.trace["samples"], ours.trace["samples"])
    assert theirs.trace["adjoint_norm"][-1] > 0


@pytest.mark.parametrize("estimator", [Soba, Nudged])
def test_derived_steps_solve_our_problems_and_the_users(estimator):
    assert bilevel.run(QUADRATIC, estimator=estimator).metrics["solution_distance"] < 1e-2
    result = bilevel.solve(ridge.in_numpy(), estimator=estimator, stop={"iterations": 300})
    assert ridge.gap_left(result.x) < 0.02
    assert "step = " in result.summary["tuning"]["chosen"]


def test_it_meets_ours_in_a_comparison():
    race = bilevel.compare(QUADRATIC, methods=["aid", "python-soba", Nudged], seeds=2, stop={"iterations": 300})
    table = race.tables["table"]
    assert list(table["method"]) == ["aid", "python-soba", "nudged"]
    assert_allclose(table["upper_value_mean"], table["upper_value_mean"][0], rtol=1e-3)
    assert "python-soba" in race.html and "python-soba" in repr(race)


@pytest.mark.filterwarnings("ignore:.*the estimator is biased")
def test_a_new_class_of_the_same_name_is_run_again(tmp_path):
    def value(sign):
        @bilevel.register("changing")
        class Changing(Nudged):
            def estimate(self, x, upper, lower):
                return sign * super().estimate(x, upper, lower)

        race = bilevel.compare(QUADRATIC, methods=["changing"], stop={"iterations": 20}, out=tmp_path)
        return race.tables["table"]["upper_value_mean"][0]

    assert value(1) < value(0)


def test_it_resumes_bit_for_bit(tmp_path):
    def run(iterations, **options):
        return bilevel.run(
            QUADRATIC, estimator={"kind": Nudged, "jitter": 0.01}, stop={"iterations": iterations}, **options
        )

    run(10, out=tmp_path)
    assert_array_equal(run(30, out=tmp_path, resume=True).trace["stationarity"], run(30).trace["stationarity"])


def test_attributes_of_every_kind_are_put_back():
    random = np.random.default_rng(3)
    history = deque([np.arange(3), (1.5, None)], maxlen=2)
    attributes = {"history": history, "table": {(1, 2): np.float32(0.1)}, "random": random, "function": abs}
    saved, expected = _state.saved(attributes), random.normal()
    attributes.update(history=None, later=1)
    _state.restore(attributes, saved)
    assert attributes["random"].normal() == expected and attributes["function"] is abs and "later" not in attributes
    assert attributes["history"].maxlen == 2 and attributes["history"][1] == (1.5, None)
    assert attributes["table"] == {(1, 2): np.float32(0.1)} and attributes["history"][0].tolist() == [0, 1, 2]


def test_the_registry_knows_it():
    assert "python-soba" in bilevel.kinds()["estimator"]
    assert "Ours, written again." in bilevel.describe("python-soba") and "linear_step" in bilevel.describe(
        "python-soba"
    )


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"nudgee": 1}, "did you mean `nudge`"),
        ({"step": -1}, "estimator.step"),
        ({"steps": 0.5}, "estimator.steps"),
        ({"nudge": "small"}, "must be like its default"),
    ],
)
def test_its_settings_are_checked(settings, message):
    with pytest.raises(bilevel.ConfigError, match=message):
        bilevel.run(QUADRATIC, estimator={"kind": Nudged, **settings})


def test_what_it_needs_is_checked_and_our_names_stay_ours():
    with pytest.raises(bilevel.UnfitError, match="needs a smooth lower level"):
        bilevel.run({"problem": "toy-lasso"}, estimator=Nudged)
    with pytest.raises(bilevel.ConfigError, match="built-in"):
        bilevel.register("meha")(Nudged)


@pytest.mark.parametrize("work", [bilevel.run, lambda config, estimator: bilevel.compare(config, methods=[estimator])])
@pytest.mark.parametrize(
    ("fault", "error", "message"),
    [
        (lambda x, lower: 1 / 0, ZeroDivisionError, "division"),
        (lambda x, lower: x[:1], bilevel.DataError, "direction that `estimate` returns has 1 entries"),
        (lambda x, lower: lower.gradient_y(x, [1.0]), bilevel.DataError, "y has 1 entries"),
        (lambda x, lower: lower.sample(), bilevel.ConfigError, "stochastic = True"),
    ],
)
def test_its_faults_are_raised(work, fault, error, message):
    class Faulty(bilevel.Estimator):
        def estimate(self, x, upper, lower):
            return fault(x, lower)

    with pytest.raises(error, match=message):
        work(QUADRATIC, estimator=Faulty)


def test_an_objective_is_of_no_use_after_its_run():
    kept = []

    class Keeping(Nudged):
        def estimate(self, x, upper, lower):
            kept[:] = upper, x, self.y
            return super().estimate(x, upper, lower)

    bilevel.run(QUADRATIC, estimator=Keeping, stop={"iterations": 2})
    with pytest.raises(bilevel.RunError, match="only while"):
        kept[0].value(*kept[1:])
