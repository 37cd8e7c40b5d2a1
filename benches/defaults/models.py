"""Problems that tune a model of data."""

from collections.abc import Sequence

import numpy as np
from fits import fit_groups, fit_softmax, fit_squares, fit_weighted
from problem import Array, Problem, Random, Rows
from scipy.special import expit


def tuned(kind: str, files: dict[str, Rows], first: Sequence[float] | Array) -> Problem:
    """A `ridge`, `logistic`, `lasso` or `elastic-net` from these penalties. The first two may have one a feature."""
    start, (a, b) = np.array(first, float), files["train"]
    per_feature, ones = kind in ("ridge", "logistic") and len(start) > 1, np.ones(a.shape[1])

    def phi(x: Array) -> tuple[float, Array]:
        penalties = np.exp(x)
        if kind == "logistic":
            # Two classes share one vector of coefficients, which a softmax splits into two halves.
            value, _, slopes = fit_softmax(files, np.ones(len(b)), penalties * (2 if b.max() == 1 else 1))
            return value, slopes if per_feature else slopes.sum(keepdims=True)
        if kind == "ridge":
            value, _, slopes = fit_squares(files, 0, penalties * ones)
            return value, slopes if per_feature else slopes.sum(keepdims=True)
        value, slope, slopes = fit_squares(files, penalties[0], penalties[1:].sum() * ones)
        return value, np.array([slope, slopes.sum()])[: len(x)]

    settings = {"kind": kind, "start": start.tolist()} | ({"per_feature": True} if per_feature else {})
    return Problem(settings, phi, np.log(start), files, is_log=True)


def cleaning(rng: Random, files: dict[str, Rows], wrong: float, ridge: float) -> Problem:
    a, b = files["train"]
    shift = rng.integers(1, b.max() + 1, len(b)) * (rng.permutation(len(b)) < wrong * len(b))
    files = files | {"train": (a, (b + shift) % (b.max() + 1))}

    def phi(x: Array) -> tuple[float, Array]:
        value, slopes, _ = fit_softmax(files, expit(x), np.array([2 * ridge]))
        return value, slopes * expit(x) * expit(-x)

    return Problem({"kind": "hyper-cleaning", "ridge": ridge}, phi, np.zeros(len(b)), files)


def weighted_ridge(rng: Random, files: dict[str, Rows], start: float) -> Problem:
    """The heaviest rows count 100 times as much as the lightest."""
    weights = {name: 10 ** rng.uniform(-1, 1, len(b)) for name, (_, b) in files.items()}

    def phi(x: Array) -> tuple[float, Array]:
        value, slope = fit_weighted(files, weights, np.exp(x[0]))
        return value, np.array([slope])

    return Problem({"kind": "ridge", "start": [start]}, phi, np.log([start]), files, is_log=True, row_weights=weights)


def group_lasso(files: dict[str, Rows], sizes: list[int], start: float) -> Problem:
    """Groups of neighbouring columns share one penalty, times the root of each group's size."""
    groups = np.repeat(np.arange(len(sizes)), sizes)

    def phi(x: Array) -> tuple[float, Array]:
        value, slope = fit_groups(files, groups, np.exp(x) * np.sqrt(sizes))
        return value, np.array([slope])

    places = [np.flatnonzero(groups == group).tolist() for group in range(len(sizes))]
    settings = {"kind": "group-lasso", "groups": places, "per_group": False, "start": [start]}
    return Problem(settings, phi, np.log([start]), files, is_log=True)
