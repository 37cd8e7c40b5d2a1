"""Problems that are typed in as formulas."""

import numpy as np
from problem import Array, Problem, Random


def rotation(rng: Random, size: int) -> Array:
    return np.linalg.qr(rng.standard_normal((size, size)))[0]


def quadratic(rng: Random, units: list[float], size: int, condition: float, scale: float) -> Problem:
    """Entry j of the solution is about units[j], and each entry holds about as much of the gap."""
    basis, image = rotation(rng, size), rotation(rng, size)
    a, response = basis * np.geomspace(1, condition, size) @ basis.T, image[:, : len(units)] / units
    solution = np.array(units) * rng.uniform(1, 2, len(units)) * rng.choice([-1, 1], len(units))
    target = response @ solution + image[:, -1]

    def phi(x: Array) -> tuple[float, Array]:
        residual = response @ x - target
        return scale * residual @ residual / 2, scale * response.T @ residual

    settings = {
        "kind": "formula",
        "upper": f"{scale} * sum((y - d)^2) / 2",
        "lower": "y @ (A @ y) / 2 - y @ (B @ x)",
        "x.x.size": len(units),
        "y.y.size": size,
        "constants.A": a.tolist(),
        "constants.B": (a @ response).tolist(),
        "constants.d": target.tolist(),
    }
    return Problem(settings, phi, np.zeros(len(units)), solution=solution)


def valley(rng: Random, size: int, condition: float) -> Problem:
    """Neither level is quadratic. Phi's Hessian is rotated, with a condition number of the order of `condition`."""
    a, left, right = (rotation(rng, size) for _ in range(3))
    b = left * np.geomspace(1, condition**0.5, size) @ right
    target = a.T @ np.arcsinh(left @ (rng.uniform(1, 2, size) * rng.choice([-1, 1], size)))

    def phi(x: Array) -> tuple[float, Array]:
        residual = a.T @ np.arcsinh(b @ x) - target
        losses = np.hypot(1, residual)
        return losses.sum(), b.T @ (a @ (residual / losses) / np.hypot(1, b @ x))

    settings = {
        "kind": "formula",
        "upper": "sum(sqrt(1 + (y - d)^2))",
        "lower": "sum(cosh(A @ y)) - (A @ y) @ (B @ x)",
        "x.x.size": size,
        "y.y.size": size,
        "constants.A": a.tolist(),
        "constants.B": b.tolist(),
        "constants.d": target.tolist(),
    }
    return Problem(settings, phi, np.zeros(size), solution=np.linalg.solve(b, np.sinh(a @ target)))


def heating(rng: Random, heaters: int, nodes: int) -> Problem:
    """Heaters between 0 and 1 warm a rod. The wanted profile is too hot at one end and too cold at the other."""
    places, start = np.linspace(0, 1, nodes), np.full(heaters, 0.5)
    a = 4 * (2.1 * np.eye(nodes) - np.eye(nodes, k=1) - np.eye(nodes, k=-1))
    b = np.exp(-((heaters * places[:, None] - np.arange(heaters) - 0.5) ** 2))
    target = 0.6 + 0.7 * np.sin(2 * np.pi * places) + 0.05 * rng.standard_normal(nodes)

    def phi(x: Array) -> tuple[float, Array]:
        y = np.zeros(nodes)
        for _ in range(100):
            hessian = a + np.diag(3 * y**2)
            step = np.linalg.solve(hessian, a @ y + y**3 - b @ x)
            y -= step
            if abs(step).max() < 1e-13:
                break
        value = ((y - target) @ (y - target) + 0.1 * x @ x) / 2
        return float(value), b.T @ np.linalg.solve(hessian, y - target) + 0.1 * x

    settings = {
        "kind": "formula",
        "upper": "(sum((y - d)^2) + 0.1 * sum(x^2)) / 2",
        "lower": "y @ (A @ y) / 2 + sum(y^4) / 4 - y @ (B @ x)",
        "x.x.start": start.tolist(),
        "x.x.min": 0,
        "x.x.max": 1,
        "y.y.size": nodes,
        "constants.A": a.tolist(),
        "constants.B": b.tolist(),
        "constants.d": target.tolist(),
    }
    return Problem(settings, phi, start, bounds=(0, 1))
