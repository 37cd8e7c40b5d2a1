"""Fits each model to the training rows, and differentiates its validation loss."""

import numpy as np
from problem import Array, Rows
from scipy.special import log_softmax, softmax
from sklearn.linear_model import ElasticNet, Ridge


def fit_squares(files: dict[str, Rows], l1: float, l2: Array) -> tuple[float, float, Array]:
    """Half the validation error of a penalised least-squares fit, and its slopes in ln l1 and in each ln l2."""
    (a, b), (c, d) = files["train"], files["validation"]
    a, b, c, d = a - a.mean(0), b - b.mean(), c - a.mean(0), d - b.mean()
    hessian = a.T @ a / len(b) + np.diag(l2)
    if l1 == 0:
        y = np.linalg.solve(hessian, a.T @ b / len(b))
    else:
        net = ElasticNet(l1 + l2[0], l1_ratio=l1 / (l1 + l2[0]), fit_intercept=False, tol=1e-10, max_iter=100_000)
        y = net.fit(a, b).coef_
    residual, used, v = c @ y - d, y != 0, np.zeros_like(y)
    v[used] = np.linalg.solve(hessian[np.ix_(used, used)], c[:, used].T @ residual / len(d))
    return residual @ residual / (2 * len(d)), float(-l1 * np.sign(y) @ v), -l2 * y * v


def fit_softmax(files: dict[str, Rows], weights: Array, penalty: Array) -> tuple[float, Array, Array]:
    """The validation cross-entropy of a weighted softmax fit, and its slopes in each weight and in each ln penalty."""
    one_hot = np.eye(files["train"][1].max() + 1)
    (a, b), (c, d) = ((np.c_[a, np.ones(len(a))], one_hot[b]) for a, b in (files["train"], files["validation"]))
    shares, ridge = weights[:, None] / len(a), np.r_[np.broadcast_to(penalty, a.shape[1] - 1), 1e-12][:, None]

    def lower(y: Array) -> float:
        return float(-(shares * b * log_softmax(a @ y, 1)).sum() + (ridge * y * y).sum() / 2)

    y = np.zeros((a.shape[1], len(one_hot)))
    for _ in range(100):
        p = softmax(a @ y, 1)
        outer = (a[:, :, None] * p[:, None]).reshape(len(a), -1)
        blocks = np.einsum("jkl,km->jklm", ((shares * outer).T @ a).reshape(*y.shape, -1), one_hot)
        hessian = blocks.reshape(y.size, -1) - (shares * outer).T @ outer + np.diag(ridge.repeat(len(one_hot)))
        gradient = a.T @ (shares * (p - b)) + ridge * y
        step, value = np.linalg.solve(hessian, gradient.ravel()).reshape(y.shape), lower(y)
        if (gradient * step).sum() < 1e-18 * value:
            break
        while lower(y - step) > value * (1 + 1e-12):
            step /= 2
        y -= step
    v = np.linalg.solve(hessian, (c.T @ (softmax(c @ y, 1) - d) / len(c)).ravel()).reshape(y.shape)
    loss = -(d * log_softmax(c @ y, 1)).sum() / len(c)
    return loss, -((p - b) * (a @ v)).sum(1) / len(a), -(ridge * y * v).sum(1)[:-1]


def fit_weighted(files: dict[str, Rows], weights: dict[str, Array], penalty: float) -> tuple[float, float]:
    """Half the weighted validation error of a weighted ridge, and its slope in ln penalty."""
    (a, b), (c, d) = files["train"], files["validation"]
    p, q = (weights[name] / weights[name].sum() for name in ("train", "validation"))
    model = Ridge(penalty, solver="svd").fit(a, b, sample_weight=p)
    residual, a, c = model.predict(c) - d, a - p @ a, c - p @ a
    v = np.linalg.solve(a.T * p @ a + penalty * np.eye(a.shape[1]), c.T @ (q * residual))
    return q @ residual**2 / 2, -penalty * model.coef_ @ v


def fit_groups(files: dict[str, Rows], groups: Array, penalties: Array) -> tuple[float, float]:
    """Half the validation error of a group lasso, and its slope in the logarithm of a factor on all the penalties."""
    (a, b), (c, d) = files["train"], files["validation"]
    a, b, c, d = a - a.mean(0), b - b.mean(), c - a.mean(0), d - b.mean()
    gram, moments, penalties = a.T @ a / len(b), a.T @ b / len(b), penalties[groups]
    step, y = 1 / np.linalg.norm(gram, 2), np.zeros(len(groups))

    def lengths(y: Array) -> Array:
        return np.sqrt(np.bincount(groups, y * y))[groups].clip(1e-100)

    for _ in range(100_000):
        last, moved = y, y - step * (gram @ y - moments)
        y = moved * (1 - step * penalties / lengths(moved)).clip(0)
        if abs(y - last).max() < 1e-13:
            break
    residual, used, unit, v = c @ y - d, y != 0, y / lengths(y), np.zeros_like(y)
    across = np.eye(len(y)) - np.outer(unit, unit) * (groups[:, None] == groups)
    hessian = gram + across * penalties / lengths(y)
    v[used] = np.linalg.solve(hessian[np.ix_(used, used)], c[:, used].T @ residual / len(d))
    return residual @ residual / (2 * len(d)), float(-(penalties * unit) @ v)
