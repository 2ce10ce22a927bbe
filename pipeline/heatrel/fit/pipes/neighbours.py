"""What the failures of nearby pipes say of a pipe: wet ground, stray currents, one careless contractor."""

from typing import NamedTuple

import numpy as np

from heatrel.core.units import Array
from heatrel.fit.pipes import frailty
from heatrel.fit.pipes.estimation import Fit


class Patches(NamedTuple):
    """For each pipe: its patch, the patch's mean frailty given its record, and the gamma shape of that frailty."""

    number: Array
    multiplier: Array
    shape: Array


def patch_frailties(fit: Fit) -> list[Patches]:
    """A patch with n failures against M expected has the frailty (k + n)/(k + M). The widest patches come first.

    Each pipe counts with the weight 1/(1 + φM), so that one bad pipe does not condemn its street.
    """
    history = fit.history
    variance = np.full(len(fit.expected), fit.frailty_variance)
    expected = fit.expected
    levels = []
    for patch in reversed(history.places.patches) if history.places else ():
        shared = frailty.shared_variance(patch, history.counts, expected, variance)
        weight = 1 / (1 + variance * expected)
        sums = np.bincount(patch, weight * history.counts), np.bincount(patch, weight * expected)
        posterior = frailty.pipe_posterior(*sums, shared)
        levels.append(Patches(patch, posterior.multiplier[patch], posterior.shape[patch]))
        expected = expected * posterior.multiplier[patch]
    return levels


def neighbour_ratio(fit: Fit, levels: list[Patches]) -> Array:
    """g (1 + φM)/(1 + φMg) for patch frailties g: what a pipe's own record has said already is not said twice."""
    shared = np.prod([level.multiplier for level in levels], axis=0)
    own = fit.frailty_variance * fit.expected
    return np.asarray(shared * (1 + own) / (1 + own * shared))
