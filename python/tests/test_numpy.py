"""Problems of NumPy functions."""

import numpy as np
import pytest
import ridge
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import minimize

import bilevel

NETWORKED = {"dsbo", "ma-dsbo", "shrofbo", "simfbo", "sldbo"}


def test_the_default_method_finds_the_closed_form():
    result = bilevel.solve(ridge.in_numpy())
    assert result.status == "converged"
    assert_allclose(result.x, ridge.BEST, atol=1e-4)
    assert result.trace["upper_value"][0] == pytest.approx(ridge.phi(ridge.START))


@pytest.mark.filterwarnings("ignore::bilevel.RunWarning")
@pytest.mark.parametrize("estimator", bilevel.kinds()["estimator"])
def test_every_estimator_improves_on_the_start_or_is_refused(estimator):
    try:
        result = bilevel.solve(ridge.in_numpy(), estimator=estimator, stop={"iterations": 200})
    except bilevel.UnfitError as error:
        assert "These fit" in str(error) or estimator in NETWORKED
        assert f"`{estimator}`" in str(error) and estimator not in str(error).partition("These fit")[2].split(", ")
    else:
        # That name keeps its paper's cautious schedule.
        assert ridge.gap_left(result.x) < (1 if estimator == "zdsba" else 0.5)


@pytest.mark.parametrize("estimator", ["aid", "soba"])
def test_products_that_are_left_out_come_from_differences(estimator):
    exact = bilevel.solve(ridge.in_numpy(), estimator=estimator, stop={"iterations": 5})
    with pytest.warns(bilevel.RunWarning, match="finite differences"):
        result = bilevel.solve(ridge.in_numpy(products=False), estimator=estimator, stop={"iterations": 5})
    assert_allclose(result.x, exact.x, rtol=1e-5)


def test_values_alone_get_a_zeroth_order_method():
    problem = bilevel.Problem(lambda x, y: (y - 1) ** 2 + x**2, lambda x, y: (y - x) ** 2, x=2, y=0)
    result = bilevel.solve(problem, stop={"iterations": 300})
    assert result.summary["estimator"] == "gaussian-smoothing"
    assert result.x == pytest.approx(0.5, abs=0.1)
    with pytest.raises(bilevel.UnfitError, match="needs gradients"):
        bilevel.solve(problem, estimator="aid")


def test_batches_are_drawn_by_the_seed():
    def solved(seed):
        estimator = {"kind": "soba", "batch_size": 8}
        return bilevel.solve(ridge.in_numpy(), estimator=estimator, seed=seed, stop={"iterations": 40})

    first, again, other = solved(1), solved(1), solved(2)
    assert_array_equal(first.x, again.x)
    assert (first.x != other.x).all()
    # Three derivatives of the lower batch and two of the upper.
    assert np.median(np.diff(first.trace["samples"])) == 5 * 8


def test_a_regularizer_acts_on_x():
    result = bilevel.solve(ridge.in_numpy(), regularizer={"kind": "box", "min": 0.5, "max": 2})
    expected = minimize(ridge.phi, np.ones(4), jac=ridge.gradient, bounds=[(0.5, 2)] * 4, tol=1e-14).x
    assert_allclose(result.x, expected, atol=1e-4)


def test_an_equality_binds_the_follower():
    # y is (x, 0) moved to the plane y1 + y2 = 1, so F = (x / 2 - 3 / 2)^2 + x^2, which is least at 3 / 5.
    upper = bilevel.Function(lambda x, y: (y[0] - 2) ** 2 + x**2, lambda x, y: 2 * x, lambda x, y: [2 * y[0] - 4, 0])
    lower = bilevel.Function(
        lambda x, y: (y[0] - x) ** 2 + y[1] ** 2, lambda x, y: 2 * (x - y[0]), lambda x, y: 2 * (y - [x, 0])
    )
    plane = bilevel.Constraint(lambda x, y: y.sum() - 1, equal=True, jacobian=lambda x, y: (0, [1, 1]))
    with pytest.warns(bilevel.RunWarning, match="finite differences"):
        result = bilevel.solve(bilevel.Problem(upper, lower, x=0, y=[0, 0], lower_constraints=plane))
    assert_allclose([result.x, *result.y], [0.6, 0.8, 0.2], atol=1e-5)
    assert abs(result.tables["constraints"]["multiplier"][0]) == pytest.approx(0.4, abs=1e-4)
    with pytest.raises(bilevel.ConfigError, match="needs its Jacobian"):
        bilevel.solve(bilevel.Problem(upper, lower, x=0, y=[0, 0], lower_constraints=plane.function))


def test_a_random_hypergradient_says_that_it_is_rough():
    with pytest.warns(bilevel.RunWarning, match="rough estimate"):
        gradient = bilevel.hypergradient(ridge.in_numpy(), estimator="soba")
    assert np.linalg.norm(gradient - ridge.gradient(ridge.START)) < 0.05 * np.linalg.norm(gradient)


def test_a_derivative_of_the_wrong_shape_is_named():
    square = bilevel.Function(lambda x, y: y @ y, lambda x, y: x, lambda x, y: y[:1])
    with pytest.raises(bilevel.DataError, match=r"`gradient_y` of `lower` returns has the shape \(1,\)"):
        bilevel.solve(bilevel.Problem(square, square, x=np.ones(3), y=np.ones(2)))


@pytest.mark.filterwarnings("ignore::bilevel.RunWarning")
@pytest.mark.parametrize("estimator", ["aid", "soba", "meha"])
def test_an_exception_at_any_call_comes_back_as_itself(estimator):
    calls, limit = 0, np.inf

    def value(x, y, batch):
        nonlocal calls
        if (calls := calls + 1) == limit:
            raise LookupError(calls)
        return ridge.loss(y, batch)

    problem = ridge.in_numpy(value=value)
    bilevel.solve(problem, estimator=estimator, stop={"iterations": 3})
    for limit in range(1, calls + 1):
        calls = 0
        with pytest.raises(LookupError) as caught:
            bilevel.solve(problem, estimator=estimator, stop={"iterations": 3})
        assert caught.value.args == (limit,) and calls == limit
        assert caught.traceback[-1].name == "value"


def test_a_comparison_never_takes_a_changed_problem_as_done(tmp_path):
    def best_value(factor):
        problem = ridge.in_numpy(value=lambda x, y, batch: factor + ridge.loss(y, batch))
        return bilevel.compare(problem, methods=["aid"], out=tmp_path).tables["table"]["upper_value_mean"][0]

    assert [best_value(0), best_value(1)] == pytest.approx(ridge.phi(ridge.BEST) + np.arange(2))
