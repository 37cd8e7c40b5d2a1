"""Writes sparse-keys.json: what scikit-learn and statsmodels fit to a tall table, at fixed penalties."""

import json
from pathlib import Path
from typing import Any

import numpy as np
import statsmodels.api as sm
from scipy.optimize import minimize
from sklearn.linear_model import ElasticNet, LogisticRegression, QuantileRegressor

ROWS, COLUMNS = 61, 6
rng = np.random.default_rng(0)
X = (rng.normal(size=(ROWS, COLUMNS)) + rng.normal(size=(ROWS, 1)) + 1).round(2)
signal = X @ [1.0, -0.8, 0.5, 0, 0, -0.1]
TARGETS = {
    "quantity": (signal + rng.standard_t(3, ROWS)).round(3),
    "count": rng.poisson(np.exp(1 + signal / 2)),
    "two": (signal + rng.logistic(size=ROWS) > 1.5).astype(int),
    "three": np.argmax(np.c_[signal, X[:, 3] - 1, 0 * signal] + rng.gumbel(size=(ROWS, 3)), axis=1),
}
WEIGHTS = rng.integers(1, 4, ROWS)
SHARES, DESIGN = WEIGHTS / WEIGHTS.sum(), np.c_[X, np.ones(ROWS)]
TIGHT = {"tol": 1e-14, "max_iter": 1_000_000}
cases: list[dict[str, Any]] = []


def add(problem: str, target: str, y: Any) -> None:
    cases.append({"problem": problem, "target": target, "y": np.ravel(y).tolist()})


def fit(problem: str, target: str, model: Any) -> None:
    model.fit(X, TARGETS[target], sample_weight=WEIGHTS)
    add(problem, target, np.r_[model.coef_.T.ravel(), np.ravel(model.intercept_)])


def logistic(penalty: float, **options: Any) -> LogisticRegression:
    return LogisticRegression(C=1 / penalty, solver="saga", random_state=0, **TIGHT, **options)


def huber(l1: float, l2: float, threshold: float) -> Any:
    """As a smooth problem in the positive and the negative parts of the coefficients."""

    def joined(parts: Any) -> Any:
        return np.r_[parts[:COLUMNS] - parts[COLUMNS:-1], parts[-1]]

    def objective(parts: Any) -> tuple[float, Any]:
        y = joined(parts)
        residuals = DESIGN @ y - TARGETS["quantity"]
        clipped = residuals.clip(-threshold, threshold)
        slope = DESIGN.T @ (SHARES * clipped) + l2 * np.r_[y[:-1], 0]
        value = SHARES @ (clipped * (residuals - clipped / 2)) + l1 * parts[:-1].sum() + l2 * y[:-1] @ y[:-1] / 2
        return value, np.r_[l1 + slope[:-1], l1 - slope[:-1], slope[-1]]

    bounds = [(0, None)] * (2 * COLUMNS) + [(None, None)]
    options = {"ftol": 0, "gtol": 1e-13}
    return joined(minimize(objective, np.zeros(len(bounds)), jac=True, bounds=bounds, options=options).x)


def poisson(penalty: float, ratio: float) -> Any:
    """A row's weight is that many copies of it."""
    counts, design = np.repeat(TARGETS["count"], WEIGHTS), np.repeat(DESIGN, WEIGHTS, axis=0)
    model, alpha, y = sm.GLM(counts, design, sm.families.Poisson()), np.r_[[penalty] * COLUMNS, 0], None
    # Each call keeps at 0 whatever once reaches it, and stops early, so it is started again.
    for _ in range(30):
        y = model.fit_regularized(alpha=alpha, L1_wt=ratio, start_params=y, cnvrg_tol=1e-14, maxiter=20).params
    return y


fit("kind = 'elastic-net', l1_ratio = 0.3, start = 0.2", "quantity", ElasticNet(0.2, l1_ratio=0.3, **TIGHT))
fit("kind = 'elastic-net', l1_ratio = 1, start = 0.1", "quantity", ElasticNet(0.1, l1_ratio=1, **TIGHT))
positive = ElasticNet(0.02, l1_ratio=0.5, positive=True, **TIGHT)
fit("kind = 'elastic-net', l1_ratio = 0.5, nonnegative = true, start = 0.02", "quantity", positive)

# Unpenalised columns are projected out of the others and of the target.
root = np.sqrt(SHARES)[:, None]
free, rest, target = root * DESIGN[:, [3, 6]], root * X[:, [0, 1, 2, 4, 5]], root[:, 0] * TARGETS["quantity"]
outside = np.eye(ROWS) - free @ np.linalg.pinv(free)
own = ElasticNet(0.3 / ROWS, l1_ratio=0.5, fit_intercept=False, **TIGHT).fit(outside @ rest, outside @ target).coef_
of_free = np.linalg.pinv(free) @ (target - rest @ own)
add("kind = 'elastic-net', unpenalized = ['x3'], start = 0.15", "quantity", np.insert(own, [3, 5], of_free))

# The penalties of `shrink` are a scaling of the columns.
covariance = np.cov(np.c_[X, TARGETS["quantity"]].T, aweights=WEIGHTS, ddof=0)
squares = SHARES @ (X - X.mean(axis=0)) ** 2
factors = (np.abs(covariance[-1, :-1]) / np.sqrt(squares * covariance[-1, -1]) + ROWS**-0.5) ** -0.5
scaled = ElasticNet(0.05, l1_ratio=1, **TIGHT).fit(X / factors, TARGETS["quantity"], sample_weight=WEIGHTS)
add(
    "kind = 'weighted-lasso', shrink = true, start = 0.05", "quantity", np.r_[scaled.coef_ / factors, scaled.intercept_]
)

SUMMED = "kind = 'sparse-logistic', summed = true"
fit(f"{SUMMED}, start = 3", "two", logistic(3, l1_ratio=1))
fit(f"{SUMMED}, l1_ratio = 0.4, start = 5", "two", logistic(5, l1_ratio=0.4))
fit(f"{SUMMED}, class_weights = {{ 1 = 2.5 }}, start = 4", "two", logistic(4, l1_ratio=1, class_weight={0: 1, 1: 2.5}))
fit(f"{SUMMED}, multinomial = true, start = 3", "three", logistic(3, l1_ratio=1))
balanced = logistic(4, l1_ratio=0.5, class_weight="balanced")
fit(f"{SUMMED}, multinomial = true, l1_ratio = 0.5, class_weights = 'balanced', start = 4", "three", balanced)

for share in (0.5, 0.85):
    problem = f"kind = 'lasso', loss = 'quantile', quantile = {share}, start = 0.03"
    fit(problem, "quantity", QuantileRegressor(quantile=share, alpha=0.03))
add("kind = 'lasso', loss = 'huber', huber_threshold = 0.7, start = 0.05", "quantity", huber(0.05, 0, 0.7))
add(
    "kind = 'elastic-net', loss = 'huber', huber_threshold = 0.1, start = [0.01, 0.02]",
    "quantity",
    huber(0.01, 0.02, 0.1),
)
add("kind = 'lasso', loss = 'poisson', start = 0.3", "count", poisson(0.3, 1))
add("kind = 'elastic-net', loss = 'poisson', l1_ratio = 0.5, start = 0.4", "count", poisson(0.4, 0.5))

columns = {name: values.tolist() for name, values in {"X": X, "weight": WEIGHTS, **TARGETS}.items()}
Path(__file__).with_name("sparse-keys.json").write_text(json.dumps({**columns, "cases": cases}) + "\n")
