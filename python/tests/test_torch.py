"""Modules, and PyTorch's own modes."""

import pickle

import numpy as np
import pytest
import ridge
import torch
from numpy.testing import assert_allclose
from torch import nn
from torch.utils.data import DataLoader, TensorDataset

import bilevel
import bilevel.torch

TRAIN, VALIDATION = (tuple(map(torch.tensor, own)) for own in [(ridge.A, ridge.a), (ridge.B, ridge.b)])


def upper(x, model, batch):
    return (model(batch[0])[:, 0] - batch[1]).square().mean() / 2


def lower(x, model, batch):
    return upper(x, model, batch) + (x.exp() * model.weight.square()).sum() / 2


def of_module(model, lower=lower):
    x = torch.tensor(ridge.START)
    return bilevel.torch.Problem(upper, lower, x=x, y=model, train=TensorDataset(*TRAIN), validation=VALIDATION)


@pytest.fixture
def model():
    model = nn.Linear(4, 1).double()
    nn.init.zeros_(model.bias).requires_grad_(False)
    return model


def test_a_module_is_trained_as_a_copy_without_its_frozen_parameters(model):
    before = model.weight.detach().clone()
    result = bilevel.solve(pickle.loads(pickle.dumps(of_module(model))))
    assert result.status == "converged"
    assert_allclose(result.x, ridge.BEST, atol=1e-4)
    assert isinstance(result.y, nn.Linear) and result.y.bias.item() == 0
    assert_allclose(result.y.weight.detach()[0], ridge.solution(ridge.BEST), atol=1e-4)
    assert torch.equal(model.weight, before)


@pytest.mark.parametrize(("estimator", "settle"), [("aid", True), ("soba", False)])
def test_a_loop_of_the_users_own_finds_the_best_x(model, estimator, settle):
    problem, x = of_module(model), torch.tensor(ridge.START, requires_grad=True)
    optimizer = torch.optim.SGD([x], lr=1.0)
    for _ in range(60):
        with torch.inference_mode():
            gradient = bilevel.hypergradient(problem, x, estimator=estimator, settle=settle)
        x.grad = gradient.clone()
        optimizer.step()
    assert ridge.gap_left(x.detach()) < 0.02


def test_the_gradient_of_a_module_has_its_parameters_names():
    # y = W c + b, and Phi = |y|^2 / 2.
    features, c = nn.Linear(2, 3).double(), torch.tensor([1.0, -2.0]).double()
    problem = bilevel.torch.Problem(
        lambda x, y: y @ y / 2, lambda x, y: (y - x(c)).square().sum(), x=features, y=torch.zeros(3).double()
    )
    gradient, y = bilevel.hypergradient(problem, features), features(c).detach()
    assert list(gradient) == ["weight", "bias"]
    assert_allclose(gradient["weight"], np.outer(y, c), rtol=1e-6)
    assert_allclose(gradient["bias"], y, rtol=1e-6)


def test_a_function_that_uses_the_outer_model_is_refused(model):
    with pytest.raises(bilevel.DataError, match="`lower` does not depend on y; use the function's own arguments"):
        bilevel.solve(of_module(model, lambda x, _, batch: lower(x, model, batch)))


def test_a_function_that_uses_the_outer_model_too_is_pointed_out(model):
    with pytest.warns(bilevel.RunWarning, match="`lower` uses the module that was given as the start"):
        bilevel.hypergradient(of_module(model, lambda x, y, batch: lower(x, y, batch) + upper(x, model, batch)))


@pytest.mark.filterwarnings("ignore::bilevel.RunWarning")
def test_batch_norm_ends_with_the_training_rows_statistics():
    def normed(x, network, batch):
        return upper(x, network, batch) + (x.exp() * network[1].weight.square()).sum()

    network = nn.Sequential(nn.BatchNorm1d(4, affine=False), nn.Linear(4, 1)).double()
    layer = bilevel.solve(of_module(network, normed), stop={"iterations": 2}).y[0]
    assert_allclose([layer.running_mean, layer.running_var], [ridge.A.mean(0), ridge.A.var(0, ddof=1)])
    assert layer.momentum == network[0].momentum
    with pytest.raises(bilevel.DataError, match="eval mode"):
        bilevel.solve(of_module(network, lambda x, y, batch: normed(x, y.eval(), batch)))


@pytest.mark.filterwarnings("ignore::bilevel.RunWarning")
def test_a_network_that_holds_its_own_data_is_not_solved_afresh_at_each_look():
    torch.manual_seed(0)
    network = nn.Sequential(nn.Linear(4, 8), nn.ReLU(), nn.Linear(8, 1)).double()
    problem = bilevel.torch.Problem(
        lambda x, y: upper(x, y, VALIDATION),
        lambda x, y: upper(x, y, TRAIN) + x.exp() * y[0].weight.square().sum(),
        x=-3.0,
        y=network,
    )
    result = bilevel.solve(problem, estimator="meha", stop={"iterations": 20}, output={"refit": False})
    assert result.summary["tuning"]["ranked_by"] == "held-out" and "lower_check" not in result.summary


def test_dropout_is_pointed_out(model):
    def noisy(x, model, batch):
        return lower(x, model, (nn.functional.dropout(batch[0]), batch[1]))

    torch.manual_seed(0)
    with pytest.warns(bilevel.RunWarning) as caught:
        bilevel.hypergradient(of_module(model, noisy), estimator="soba", settle=False)
    assert "switch dropout off" in str(caught[0].message)


def test_a_loader_is_refused_with_what_to_give(model):
    with pytest.raises(bilevel.DataError, match="tensors or a TensorDataset"):
        bilevel.torch.Problem(upper, lower, x=torch.zeros(1), y=model, train=DataLoader(TensorDataset(*TRAIN)))


def test_attention_has_exact_products():
    torch.manual_seed(0)
    keys = torch.randn(1, 1, 4, 8).double()

    def attended(y):
        return nn.functional.scaled_dot_product_attention(y.view(1, 1, 1, 8), keys, keys).sum()

    def by_hand(y):
        return ((keys[0, 0] @ y / 8**0.5).softmax(0) @ keys[0, 0]).sum()

    def gradient(term):
        zeros = torch.zeros(8).double()
        problem = bilevel.torch.Problem(
            lambda x, y: y.sum(), lambda x, y: term(y) + (y - x).square().sum(), x=zeros, y=zeros
        )
        return bilevel.hypergradient(problem)

    assert_allclose(gradient(attended), gradient(by_hand), rtol=1e-8)


def test_a_networks_refit_keeps_to_the_time_limit():
    def of_network(x, network, batch):
        return upper(x, network, batch) + x.exp().sum() * network[0].weight.square().sum()

    torch.manual_seed(0)
    network = nn.Sequential(nn.Linear(4, 8), nn.Tanh(), nn.Linear(8, 1)).double()
    with pytest.warns(bilevel.RunWarning) as caught:
        result = bilevel.solve(of_module(network, of_network), stop={"seconds": 1e-6})
    assert not result.summary["refit"]
    assert any("it would take longer than the run" in str(own.message) for own in caught)
