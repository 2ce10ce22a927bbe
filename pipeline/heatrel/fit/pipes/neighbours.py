"""Frailties shared by nearby pipes, for local causes such as wet ground, stray currents or one contractor's work."""

from typing import NamedTuple

import numpy as np

from heatrel.core.units import Array
from heatrel.fit.pipes import frailty
from heatrel.fit.pipes.estimation import Fit


class Patches(NamedTuple):
    """The patches of one size. For each pipe: its patch's number, and the mean and gamma shape of that frailty."""

    number: Array
    multiplier: Array
    shape: Array


def patch_frailties(fit: Fit) -> list[Patches]:
    """Give the posterior frailties of the patches of each size, the largest first.

    A patch with n failures against M expected has the mean frailty (k + n)/(k + M). In those sums each pipe has the
    weight 1/(1 + φM), with its own M, so that one bad pipe does not dominate its patch.
    """
    history = fit.history
    variance = np.full(len(fit.expected), fit.frailty_variance)
    expected = fit.expected
    by_size = []
    for patch in reversed(history.places.patches) if history.places else ():
        shared = frailty.shared_variance(patch, history.counts, expected, variance)
        weight = 1 / (1 + variance * expected)
        sums = np.bincount(patch, weight * history.counts), np.bincount(patch, weight * expected)
        posterior = frailty.pipe_posterior(*sums, shared)
        by_size.append(Patches(patch, posterior.multiplier[patch], posterior.shape[patch]))
        expected = expected * posterior.multiplier[patch]
    return by_size


def neighbour_ratio(fit: Fit, by_size: list[Patches]) -> Array:
    """Give the factor g (1 + φM)/(1 + φMg) on each pipe's forecast, g being the product of its patches' frailties.

    The fraction removes what the pipe's own frailty already accounts for, so that no failure counts twice.
    """
    shared = np.prod([patches.multiplier for patches in by_size], axis=0)
    own = fit.frailty_variance * fit.expected
    return np.asarray(shared * (1 + own) / (1 + own * shared))
