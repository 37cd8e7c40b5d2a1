"""Draws, widens and splits tables of data."""

import numpy as np
from problem import Random, Rows
from sklearn.preprocessing import PolynomialFeatures


def split(rng: Random, table: Rows, train: int, standard: bool = True) -> dict[str, Rows]:
    order = rng.permutation(len(table[1]))
    a, b = table[0][order], table[1][order]
    if standard:
        a = a[:, a[:train].std(0) > 0]
        a = (a - a[:train].mean(0)) / a[:train].std(0)
    return {"train": (a[:train], b[:train]), "validation": (a[train:], b[train:])}


def products(table: Rows) -> Rows:
    """The centred columns, their squares and their products."""
    return PolynomialFeatures(include_bias=False).fit_transform(table[0] - table[0].mean(0)), table[1]


def regression(rng: Random, rows: int, columns: int, used: int, correlation: float, noise: float) -> Rows:
    """Neighbouring columns are correlated. `noise` is relative to the signal."""
    places = np.arange(columns)
    a = rng.standard_normal((rows, columns)) @ np.linalg.cholesky(correlation ** abs(places[:, None] - places)).T
    signal = a[:, rng.choice(columns, used, replace=False)] @ (rng.uniform(1, 2, used) * rng.choice([-1, 1], used))
    return a, signal + noise * signal.std() * rng.standard_normal(rows)


def classes(rng: Random, rows: int, shares: list[float], columns: int, used: int) -> Rows:
    """Gaussian classes of unequal size, whose centres differ in the first `used` columns alone."""
    centres = rng.standard_normal((len(shares), columns)) * (np.arange(columns) < used)
    labels = rng.choice(len(shares), rows, p=shares)
    return centres[labels] + rng.standard_normal((rows, columns)), labels
