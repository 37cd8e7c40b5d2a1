"""What must hold alike for PyTorch and JAX."""

from types import SimpleNamespace

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import ridge
import torch
from numpy.testing import assert_allclose

import bilevel
import bilevel.jax
import bilevel.torch

jax.config.update("jax_enable_x64", True)

FRAMEWORKS = {
    "torch": SimpleNamespace(Problem=bilevel.torch.Problem, xp=torch, array=torch.tensor, type=torch.Tensor),
    "jax": SimpleNamespace(Problem=bilevel.jax.Problem, xp=jnp, array=jnp.asarray, type=jax.Array),
}


@pytest.fixture(params=FRAMEWORKS)
def of(request):
    return FRAMEWORKS[request.param]


def ridge_problem(of, dtype=np.float64, **options):
    def array(values):
        return of.array(np.asarray(values, dtype))

    return of.Problem(
        lambda x, y, batch: ridge.loss(y, batch),
        lambda x, y, batch: ridge.loss(y, batch) + of.xp.exp(x) @ y**2 / 2,
        x=array(ridge.START),
        y=array(np.zeros(4)),
        train=(array(ridge.A), array(ridge.a)),
        validation=(array(ridge.B), array(ridge.b)),
        **options,
    )


@pytest.mark.parametrize("estimator", ["aid", "itd", {"kind": "soba", "batch_size": 1000}])
def test_hypergradients_match_the_closed_form(of, estimator):
    problem = ridge_problem(of)
    for x in (ridge.START, ridge.START[::-1] + 0.5):
        gradient, y = bilevel.hypergradient(problem, of.array(x), estimator=estimator, return_y=True)
        assert isinstance(gradient, of.type)
        assert_allclose(gradient, ridge.gradient(x), rtol=1e-6)
        assert_allclose(y, ridge.solution(x), rtol=1e-6)


def test_a_hypergradient_takes_other_rows_for_one_call(of):
    problem, doubled = ridge_problem(of), (of.array(2 * ridge.B), of.array(2 * ridge.b))
    for rows, factor in [(None, 1), (doubled, 4), (None, 1)]:
        assert_allclose(
            bilevel.hypergradient(problem, validation=rows), factor * ridge.gradient(ridge.START), rtol=1e-6
        )


def test_single_precision_stays_single_and_converges(of):
    problem = ridge_problem(of, np.float32)
    result, gradient = bilevel.solve(problem), bilevel.hypergradient(problem)
    assert {str(own.dtype).split(".")[-1] for own in (result.x, result.y, gradient)} == {"float32"}
    assert result.status == "converged"
    assert ridge.gap_left(result.x) < 1e-4
    assert_allclose(gradient, ridge.gradient(ridge.START), rtol=1e-3)


@pytest.mark.filterwarnings("ignore::bilevel.RunWarning")
@pytest.mark.parametrize("estimator", ["aid", "itd", "soba", "stocbio", "meha", "f2sa", "bome"])
def test_methods_close_the_gap_with_derived_steps(of, estimator):
    result = bilevel.solve(ridge_problem(of), estimator=estimator, stop={"iterations": 150})
    assert ridge.gap_left(result.x) < 0.1
    assert result.upper_value == pytest.approx(ridge.phi(result.x), rel=1e-6)


def test_nested_starts_keep_their_form_and_stay_unchanged(of):
    x = {"shift": of.array(np.zeros((2, 2))), "scale": (of.array(np.float32(0)), of.array(np.zeros(1)))}
    target = of.array(np.arange(4.0).reshape(2, 2))

    def upper(x, y):
        return ((y["a"] - target) ** 2).sum() + (y["b"] - 3) ** 2 + (x["scale"][1][0] - 1) ** 2

    def lower(x, y):
        return ((y["a"] - 2 * x["shift"]) ** 2).sum() + (y["b"] + x["scale"][0]) ** 2

    result = bilevel.solve(of.Problem(upper, lower, x=x, y={"b": of.array(np.float64(0)), "a": x["shift"]}))
    assert_allclose(result.x["shift"], target / 2, atol=1e-3)
    assert_allclose([result.x["scale"][0], result.x["scale"][1][0], result.y["b"]], [-3, 1, 3], atol=1e-3)
    assert [own.dtype for own in result.x["scale"]] == [own.dtype for own in x["scale"]]
    assert isinstance(result.x["scale"], tuple)
    assert not x["shift"].any()


def test_bounds_hold_at_both_levels(of):
    # The buyer takes max(10 - x, 0), and the seller's best price of 6 is out of reach.
    zero = of.array(np.zeros(1))
    problem = of.Problem(
        lambda x, y: -((x - 2) * y).sum(),
        lambda x, y: (y**2 / 2 + (x - 10) * y).sum(),
        x=zero + 3,
        y=zero,
        x_bounds=(0, 5),
        y_bounds=(0, None),
    )
    result = bilevel.solve(problem)
    assert_allclose([result.x[0], result.y[0], result.upper_value], [5, 5, -15], atol=1e-6)


@pytest.mark.filterwarnings("ignore::bilevel.RunWarning")
@pytest.mark.parametrize("estimator", [None, "meha"])
def test_a_prox_gives_a_nonsmooth_lower_level(of, estimator):
    # y is the soft threshold of c at x, and is nearest to the goal at x = 1.
    c, goal = of.array(np.array([3.0, -2.0, 0.5])), of.array(np.array([2.0, -1.0, 0.0]))
    problem = of.Problem(
        lambda x, y: ((y - goal) ** 2).sum(),
        lambda x, y: ((y - c) ** 2).sum() / 2,
        x=of.array(np.float64(0.2)),
        y=0 * c,
        x_bounds=(0, None),
        term=lambda x, y: x * abs(y).sum(),
        prox=lambda x, y, step: y - of.xp.clip(y, -step * x, step * x),
    )
    result = bilevel.solve(problem, estimator=estimator, stop={"iterations": 300})
    assert float(result.x) == pytest.approx(1, abs=0.02)
    assert result.y[2] == 0


def test_constraints_hold_at_both_levels(of):
    # Bard (1988): 17 at (1, 0). Kept from x < 2, the leader's best is 25 at (5, 2).
    def problem(start=4.0, **more):
        return of.Problem(
            lambda x, y: (x - 5) ** 2 + (2 * y + 1) ** 2,
            lambda x, y: (y - 1) ** 2 - 1.5 * x * y,
            x=of.array(np.asarray(start)),
            y=of.array(np.float64(0)),
            x_bounds=(0, None),
            y_bounds=(0, None),
            lower_constraints=[lambda x, y: of.xp.stack([3 - 3 * x + y, x - y / 2 - 4]), lambda x, y: x + y - 7],
            **more,
        )

    result = bilevel.solve(problem())
    assert_allclose([result.x, result.y, result.upper_value], [1, 0, 17], atol=1e-5)
    result = bilevel.solve(problem(upper_constraints=lambda x, y: 2 - x))
    assert_allclose([result.x, result.y, result.upper_value], [5, 2, 25], atol=1e-5)
    with pytest.raises(bilevel.UnfitError, match="does not handle constraints"):
        bilevel.solve(problem(), estimator="meha")
    with pytest.raises(bilevel.DataError, match="double precision"):
        problem(np.float32(4))


def test_an_exception_comes_back_as_itself(of):
    class Mine(Exception):
        pass

    def upper(x, y):
        raise Mine("mine")

    one = of.array(np.ones(1))
    with pytest.raises(Mine, match="mine") as caught:
        bilevel.solve(of.Problem(upper, lambda x, y: ((y - x) ** 2).sum(), x=one, y=one))
    assert "upper" in [entry.name for entry in caught.traceback]


def test_bad_problems_are_refused_by_name(of):
    two = of.array(np.ones(2))

    def square(x, y):
        return ((y - x) ** 2).sum()

    cases = {
        r"`upper` returned the shape \(2,\)": {"upper": lambda x, y: y},
        "`lower` returned a `NoneType`": {"lower": lambda x, y: None},
        "`lower` is nan at the start": {"lower": lambda x, y: of.xp.log(-y).sum() + x.sum()},
        "gradient of `lower` is undefined": {"lower": lambda x, y: of.xp.sqrt(y - x).sum()},
        r"`lower` must take \(x, y, batch\)": {"train": two},
        "start of x": {"x": "one"},
        "start of x holds NaN": {"x": two * np.nan},
        "start of y has .*int": {"y": of.array(np.arange(2))},
        "`x_bounds` leave no room": {"x_bounds": (1, 0)},
        r"`y_bounds\[0\]` must hold real numbers of the shape \(2,\)": {"y_bounds": (np.zeros(3), None)},
        "`term` and `prox` belong together": {"term": square},
        r"`train` has arrays of the shapes \[\(2,\), \(1,\)\]": {"train": (two, two[:1])},
    }
    for message, change in cases.items():
        arguments = {"upper": square, "lower": square, "x": two, "y": two, **change}
        with pytest.raises(ValueError, match=message) as caught:
            bilevel.solve(of.Problem(**arguments))
        assert isinstance(caught.value, bilevel.Error)
    with pytest.raises(bilevel.DataError, match=r"x has the shape \(1,\) where the start has \(2,\)"):
        bilevel.hypergradient(of.Problem(square, square, x=two, y=two), two[:1])


def test_a_lower_level_without_a_minimum_gives_no_gradient(of):
    one = of.array(np.ones(2))
    problem = of.Problem(lambda x, y: (y**2).sum(), lambda x, y: (x * y - y**2).sum(), x=one, y=one)
    with pytest.raises(bilevel.RunError):
        bilevel.hypergradient(problem)
