"""A small PyTorch network learns from digits of which 40% have a wrong label, by giving each row a weight."""

import torch
from sklearn.datasets import load_digits
from sklearn.metrics import roc_auc_score
from torch import Tensor, nn
from torch.nn.functional import cross_entropy

import bilevel
import bilevel.torch

torch.manual_seed(0)
pixels, digits = load_digits(return_X_y=True)
images, labels = torch.tensor(pixels / 16, dtype=torch.float32), torch.tensor(digits)
train, trusted, test = torch.randperm(len(labels)).split([1000, 300, 497])
is_wrong = torch.rand(1000) < 0.4
given = (labels[train] + is_wrong * torch.randint(1, 10, (1000,))) % 10


def lower(x: Tensor, network: nn.Module, batch: tuple[Tensor, ...]) -> Tensor:
    inputs, targets, rows = batch
    losses = x[rows].sigmoid() * cross_entropy(network(inputs), targets, reduction="none")
    return losses.mean() + 1e-4 * torch.stack([own.square().sum() for own in network.parameters()]).sum()


def upper(x: Tensor, network: nn.Module, batch: tuple[Tensor, ...]) -> Tensor:
    return cross_entropy(network(batch[0]), batch[1])


problem = bilevel.torch.Problem(
    upper,
    lower,
    x=torch.zeros(1000),
    y=nn.Sequential(nn.Linear(64, 32), nn.Tanh(), nn.Linear(32, 10)),
    train=(images[train], given, torch.arange(1000)),
    validation=(images[trusted], labels[trusted]),
)
result = bilevel.solve(problem, estimator="meha", stop={"iterations": 500})

accuracy = (result.y(images[test]).argmax(1) == labels[test]).float().mean()
found = roc_auc_score(is_wrong, -result.x)
print(f"test accuracy {accuracy:.1%}; low weights find the wrong labels with an AUROC of {found:.3f}")
assert accuracy > 0.9 and found > 0.9
