"""Monte Carlo sampling shared by the fits and the network stage."""

import numpy as np
from scipy.special import ndtri

from heatrel.core.units import Array

# The number of Monte Carlo draws behind an uncertainty interval.
N_DRAWS = 256
# How far ahead the forecast looks.
HORIZON_YEARS = 15


def normal_draws(covariance: Array, rng: np.random.Generator, size: int = N_DRAWS) -> Array:
    """Draw `size` rows from a zero-mean multivariate normal, by Latin hypercube sampling for less noisy tails."""
    ranks = np.array([rng.permutation(size) for _ in covariance]).reshape(len(covariance), size).T
    return np.asarray(ndtri((ranks + 0.5) / size) @ np.linalg.cholesky(covariance + 1e-14 * np.eye(len(covariance))).T)
