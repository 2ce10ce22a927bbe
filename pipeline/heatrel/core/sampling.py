"""Draws that the fits and the network stage share."""

import numpy as np
from scipy.special import ndtri

from heatrel.core.units import Array

N_DRAWS = 256
# Of the forecast.
HORIZON_YEARS = 15


def normal_draws(covariance: Array, rng: np.random.Generator, size: int = N_DRAWS) -> Array:
    """Rows of mean zero, from a Latin hypercube, which steadies the tails."""
    ranks = np.array([rng.permutation(size) for _ in covariance]).reshape(len(covariance), size).T
    return np.asarray(ndtri((ranks + 0.5) / size) @ np.linalg.cholesky(covariance + 1e-14 * np.eye(len(covariance))).T)
