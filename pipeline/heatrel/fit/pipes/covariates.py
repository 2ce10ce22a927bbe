"""The design matrix of a network, with one row for each stratum of like pipes instead of each pipe.

A city has some thousands of strata. Only length varies within a stratum, so only that column is kept for each pipe.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from heatrel.core.units import Array
from heatrel.fit import design
from heatrel.records.history import History, Strata


class Sums(NamedTuple):
    """Weighted sums over the pipes of each stratum (rows), with a weight w for each pipe.

    `x` is Σ w x. `own_squares` is Σ w z² of the per-pipe column z, or None if there is no such column.
    """

    x: Array
    own_squares: Array | None

    @property
    def weight(self) -> Array:
        """Σ w, as the first column of x is all ones."""
        return self.x[:, 0]


@dataclass(frozen=True)
class Covariates:
    """A compressed design matrix. A pipe's row is its stratum's in `shared`, then its value in `own`, if any."""

    strata: Strata
    shared: Array
    own: Array | None = None

    @property
    def size(self) -> int:
        """The number of columns, the intercept included."""
        return int(self.shared.shape[1]) + (self.own is not None)

    def ratios(self, coefficients: Array) -> Array:
        """Give exp(xᵀb) for each pipe."""
        ratios = np.exp(self.shared @ coefficients[: self.shared.shape[1]])[self.strata.of_pipe]
        return np.asarray(ratios if self.own is None else ratios * np.exp(coefficients[-1] * self.own))

    def sums(self, weights: Array) -> Sums:
        """Sum the pipes' rows over each stratum, with a weight for each pipe."""
        of_pipe = self.strata.of_pipe
        shared = np.bincount(of_pipe, weights)[:, None] * self.shared
        if self.own is None:
            return Sums(shared, None)
        own = weights * self.own
        return Sums(np.column_stack([shared, np.bincount(of_pipe, own)]), np.bincount(of_pipe, own * self.own))

    def base_rate_sums(self, length_km: Array, coefficients: Array) -> Sums:
        """Give `sums` with the weights L · exp(xᵀb). Without a per-pipe column, that needs no pass over the pipes."""
        if self.own is not None:
            return self.sums(length_km * self.ratios(coefficients))
        return Sums((self.strata.length_km * np.exp(self.shared @ coefficients))[:, None] * self.shared, None)

    def squares(self, sums: Sums, factors: Array) -> Array:
        """Give Σ w f x xᵀ over all pipes, with a factor f for each stratum."""
        rows = (self.shared.T * factors) @ sums.x
        if sums.own_squares is None:
            return np.asarray(rows)
        return np.vstack([rows, np.append(rows[:, -1], factors @ sums.own_squares)])


def covariates_of(history: History, terms: Sequence[design.Term]) -> Covariates:
    """Build the compressed design matrix of these terms.

    Length, if it is the last term, becomes the per-pipe column. Terms that read the laying year need no further strata,
    since it is the same throughout a cohort.
    """
    own = None
    if terms and terms[-1].source == "length_km":
        terms, own = terms[:-1], terms[-1].columns(history.pipes)[:, 0]
    strata = history.strata(term.source for term in terms)
    return Covariates(strata, design.matrix(terms, strata.rows), own)
