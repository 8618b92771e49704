"""A normal approximation at a mode, from which warm-up starts."""

from collections.abc import Callable
from itertools import combinations
from typing import NamedTuple

import numpy as np

_WIDEST_VARIANCE = 4.0  # for directions in which the mode is flat; parameters are logs, or of order one


class Mode(NamedTuple):
    point: np.ndarray
    covariance: np.ndarray
    log_mass: float  # up to a constant that all modes share


def find_mode(log_density: Callable[[np.ndarray], float], start: np.ndarray) -> Mode:
    """By finite differences. A rough answer will do, since warm-up refits the proposal."""
    from scipy.optimize import minimize  # slow to import, and a rerun fits nothing

    worst = -log_density(start) + 1e6

    def cost(point: np.ndarray) -> float:
        value = -log_density(point)
        return min(value, worst) if np.isfinite(value) else worst

    found = minimize(cost, start, method="SLSQP", options={"ftol": 0.01, "eps": 1e-6, "maxiter": 100})
    point = found.x if found.fun < cost(start) else start
    values, vectors = np.linalg.eigh(_curvature(cost, point))
    variances = 1 / np.maximum(np.abs(values), 1 / _WIDEST_VARIANCE)
    return Mode(point, (vectors * variances) @ vectors.T, 0.5 * np.log(variances).sum() - cost(point))


def _curvature(cost: Callable[[np.ndarray], float], point: np.ndarray, step: float = 2e-3) -> np.ndarray:
    steps, centre = step * np.eye(len(point)), cost(point)

    def along(direction: np.ndarray) -> float:
        return (cost(point + direction) - 2 * centre + cost(point - direction)) / step**2

    hessian = np.diag([along(direction) for direction in steps])
    for i, j in combinations(range(len(point)), 2):
        hessian[i, j] = hessian[j, i] = (along(steps[i] + steps[j]) - hessian[i, i] - hessian[j, j]) / 2
    return hessian
