"""Ridge regression with the penalty exp(x_j) on each feature, whose solution and hypergradient have closed forms."""

import numpy as np
from scipy.optimize import minimize

import bilevel

_random = np.random.default_rng(0)
TRUTH = np.array([2.0, -1.0, 0.5, 1.5])
A, B = _random.normal(size=(200, 4)), _random.normal(size=(150, 4))
# The validation rows follow a shrunken model, so that every penalty has a best value.
a, b = A @ TRUTH + 0.3 * _random.normal(size=200), B @ (0.5 * TRUTH) + 0.3 * _random.normal(size=150)
START = np.array([-1.0, 0.7, -0.5, 1.0])


def hessian(x):
    return A.T @ A / len(a) + np.diag(np.exp(x))


def solution(x):
    return np.linalg.solve(hessian(x), A.T @ a / len(a))


def phi(x):
    return np.mean((B @ solution(np.asarray(x, float)) - b) ** 2) / 2


def gradient(x):
    y = solution(x)
    return -np.exp(x) * y * np.linalg.solve(hessian(x), B.T @ (B @ y - b) / len(b))


BEST = minimize(phi, START, jac=gradient, tol=1e-12).x


def gap_left(x):
    return (phi(x) - phi(BEST)) / (phi(START) - phi(BEST))


def loss(y, batch):
    inputs, targets = batch
    return ((inputs @ y - targets) ** 2).mean() / 2


def slope(y, batch):
    inputs, targets = batch
    return inputs.T @ (inputs @ y - targets) / len(targets)


def in_numpy(*, products=True, value=None, **options):
    upper = [
        value or (lambda x, y, batch: loss(y, batch)),
        lambda x, y, batch: np.zeros(4),
        lambda x, y, batch: slope(y, batch),
        lambda x, y, v, batch: slope(v, (batch[0], 0 * batch[1])),
        lambda x, y, v, batch: np.zeros(4),
    ]
    lower = [
        lambda x, y, batch: loss(y, batch) + np.exp(x) @ y**2 / 2,
        lambda x, y, batch: np.exp(x) * y**2 / 2,
        lambda x, y, batch: slope(y, batch) + np.exp(x) * y,
        lambda x, y, v, batch: slope(v, (batch[0], 0 * batch[1])) + np.exp(x) * v,
        lambda x, y, v, batch: np.exp(x) * y * v,
    ]
    functions = (bilevel.Function(*own[: 5 if products else 3]) for own in (upper, lower))
    return bilevel.Problem(*functions, x=START, y=np.zeros(4), train=(A, a), validation=(B, b), **options)
