"""The sets of problems. Derived steps are tuned on `seen`; `unseen` tells whether they carry over."""

import numpy as np
from formulas import heating, quadratic, valley
from models import cleaning, group_lasso, tuned, weighted_ridge
from problem import Problem
from samples import classes, products, regression, split
from sklearn import datasets


def seen(seed: int) -> dict[str, Problem]:
    rng = np.random.default_rng(seed)
    diabetes, cancer, iris = (
        load(return_X_y=True) for load in (datasets.load_diabetes, datasets.load_breast_cancer, datasets.load_iris)
    )
    a, b = regression(rng, 400, 12, used=4, correlation=0.5, noise=0.5)
    units = 10 ** rng.uniform(-2, 2, 12)
    return {
        "ridge": tuned("ridge", split(rng, diabetes, 100), [30]),
        "ridge-products": tuned("ridge", split(rng, products(diabetes), 100), [1e-3]),
        "ridge-many": tuned("ridge", split(rng, (a * units, b), 100, standard=False), units**2),
        "logistic": tuned("logistic", split(rng, cancer, 150), [1e-5]),
        "cleaning": cleaning(rng, split(rng, iris, 75, standard=False), wrong=0.3, ridge=1e-3),
        "lasso": tuned("lasso", split(rng, regression(rng, 250, 50, 5, 0.5, 0.5), 80), [0.005]),
        "elastic-net": tuned("elastic-net", split(rng, regression(rng, 250, 40, 10, 0.8, 0.5), 80), [1, 1]),
        "quadratic": quadratic(rng, units=[0.1, 1, 10], size=6, condition=100, scale=1e4),
    }


def unseen(seed: int) -> dict[str, Problem]:
    rng = np.random.default_rng(seed)
    labelled = split(rng, classes(rng, 400, [0.4, 0.3, 0.2, 0.1], columns=10, used=4), 100)
    wide = split(rng, regression(rng, 260, 90, used=30, correlation=0.9, noise=0.7), 60)
    grouped = split(rng, regression(rng, 220, 36, used=3, correlation=0.3, noise=0.7), 70)
    return {
        "softmax-many": tuned("logistic", labelled, [1.0] * 10),
        "ridge-weighted": weighted_ridge(rng, wide, start=100),
        "group-lasso": group_lasso(grouped, sizes=[1, 2, 2, 3, 4, 4, 5, 7, 8], start=0.01),
        "valley": valley(rng, size=5, condition=1e3),
        "heating": heating(rng, heaters=8, nodes=24),
    }


SETS = {"seen": seen, "unseen": unseen}
