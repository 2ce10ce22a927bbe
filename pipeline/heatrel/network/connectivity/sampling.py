"""Monte Carlo versions of `frontier.connected` and `frontier.reach`, for a core that is too dense for those."""

from collections.abc import Iterator

import numpy as np

from heatrel.core.trees import adjacency, components
from heatrel.core.units import Array
from heatrel.network.connectivity.frontier import DOWN, N_OUTCOMES, NEEDS_BOTH, NEEDS_FIRST, NEEDS_SECOND, ROOT, UP

# Links times samples. The work is bounded, so a larger core gets fewer samples and a larger stated error.
LINK_SAMPLES = 4_000_000
# The fewest and the most samples.
SAMPLE_RANGE = (200, 100_000)
# Links times samples in one batch, which bounds the memory.
LINKS_AT_ONCE = 500_000


def sample_count(n_links: int) -> int:
    """Give the number of samples to draw for a core of this many links."""
    return int(np.clip(LINK_SAMPLES // n_links, *SAMPLE_RANGE))


def standard_error(chance: Array, n_samples: int) -> Array:
    """Give the binomial standard error, with one success and one failure added so that it is never zero."""
    smoothed = (chance * n_samples + 1) / (n_samples + 2)
    return np.asarray(np.sqrt(smoothed * (1 - smoothed) / n_samples))


def _samples(links: Array, weights: Array, seed: int) -> Iterator[tuple[Array, Array]]:
    """Yield batches of samples (rows): each link's outcome, and whether each junction then reaches the root."""
    rng = np.random.default_rng(seed)
    n_junctions = links.max() + 1
    total = sample_count(len(links))
    limits = (weights / weights.sum(axis=1, keepdims=True)).cumsum(axis=1)
    batch = max(1, LINKS_AT_ONCE // len(links))
    for first in range(0, total, batch):
        chance = rng.random((min(batch, total - first), len(links)))
        outcome = np.asarray(sum((chance >= limits[:, each]).astype(np.int8) for each in range(N_OUTCOMES - 1)))
        sample, link = np.nonzero(outcome == UP)
        # All samples side by side as one graph.
        graph = adjacency(len(chance) * n_junctions, *(links[link] + (sample * n_junctions)[:, None]).T)
        component = components(graph).reshape(len(chance), -1)
        yield outcome, component == component[:, [ROOT]]


def _mean_given(hits: Array, seen: Array, otherwise: Array | float) -> Array:
    return np.asarray(np.where(seen > 0, hits / np.maximum(seen, 1), otherwise))


def connected(
    links: Array, carries: Array, is_terminal: Array, weights: Array, seed: int
) -> tuple[float, Array, float]:
    """Estimate what `frontier.connected` gives, and the standard error of the chance.

    Outcomes that surely fail are not drawn. The result is multiplied by the chance that none of them occurs.
    """
    hits = np.zeros_like(weights)
    seen = np.zeros_like(weights)
    for outcome, reaches in _samples(links, weights, seed):
        first = reaches[:, links[:, 0]]
        second = reaches[:, links[:, 1]]
        needs_first = carries & (outcome != NEEDS_SECOND)
        needs_second = (outcome == NEEDS_SECOND) | (outcome == NEEDS_BOTH)
        success = ~((needs_first & ~first) | (needs_second & ~second)).any(axis=1) & reaches[:, is_terminal].all(axis=1)
        for each in (UP, DOWN, NEEDS_FIRST, NEEDS_SECOND, NEEDS_BOTH):
            seen[:, each] += (outcome == each).sum(axis=0)
            hits[:, each] += (outcome[success] == each).sum(axis=0)
    share = hits[0].sum() / seen[0].sum()
    possible = weights.sum(axis=1)
    given = _mean_given(hits, seen, share) * (possible.prod() / possible)[:, None]
    error = standard_error(share, sample_count(len(links)))
    return float(share * possible.prod()), given, float(error * possible.prod())


def reach(links: Array, weights: Array, seed: int) -> Array:
    """Estimate what `frontier.reach` gives."""
    hits = np.zeros((len(links), 3))
    seen = np.zeros((len(links), 3))
    for outcome, reaches in _samples(links, weights, seed):
        for column, (wanted, end) in enumerate(((UP, 0), (DOWN, 0), (DOWN, 1))):
            seen[:, column] += (outcome == wanted).sum(axis=0)
            hits[:, column] += ((outcome == wanted) & reaches[:, links[:, end]]).sum(axis=0)
    return _mean_given(hits, seen, (hits[:, :2].sum(axis=1) / seen[:, :2].sum(axis=1))[:, None])
