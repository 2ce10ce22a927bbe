"""The likelihood of recurrent pipe failures.

A pipe of length L fails as a Poisson process of intensity L · exp(xᵀb) · (0.1 τ)^(α-1) at age τ, times a gamma frailty
of mean 1 and variance φ if the model has one. The parameter vector is (b, log α for each age band, log φ).

A failure is "located" if it names a listed pipe. M is a pipe's expected number of located failures, before any frailty.
"""

from dataclasses import dataclass

import numpy as np

from heatrel.core.units import Array
from heatrel.fit.likelihood import NO_INFORMATION, Evaluation
from heatrel.fit.pipes.covariates import Covariates, Sums
from heatrel.records.history import History


@dataclass(frozen=True)
class AgeSpans:
    """Spans of age, cut at the edges of the age bands, over which to integrate (0.1 τ)^(α-1).

    Each array has a value for each span. `cell` is the row of the result, out of `size`, to which the span is added
    with its `weight`. `log_from` and `log_to` are ln(0.1 τ) at its ends.
    """

    size: int
    cell: Array
    band: Array
    log_from: Array
    log_to: Array
    weight: Array

    def integral(self, alpha: Array) -> Array:
        """Give ∫ (0.1 τ)^(α-1) dτ in years, for each cell (rows) and band (columns)."""
        return self.integrals(alpha, order=0)[0]

    def integrals(self, alpha: Array, order: int) -> list[Array]:
        """Give the integral and its derivatives by log α up to `order`, each by cell (rows) and band (columns)."""
        power = alpha[self.band]
        start = power * self.log_from
        end = power * self.log_to
        low = np.exp(start)
        high = np.exp(end)
        # (e^(αu))/α has derivatives e^(αu)(αu - 1)/α and e^(αu)((αu)² - αu + 1)/α by log α.
        terms = [-high * np.expm1(start - end)]
        if order > 0:
            terms.append(high * end - low * start - terms[0])
        if order > 1:
            terms.append(high * end**2 - low * start**2 - terms[1])
        index = self.cell * len(alpha) + self.band
        scale = 10 * self.weight / power
        return [np.bincount(index, scale * term, self.size * len(alpha)).reshape(self.size, -1) for term in terms]


def age_spans(
    history: History, starts: Array, ends: Array, weights: Array, edges: Array, pooled: bool, only_covered: bool = True
) -> AgeSpans:
    """Give the ages that each cohort passed through in the weighted time spans from `starts` to `ends`.

    A cell is a cohort if `pooled`, and otherwise a cohort in one time span. `only_covered` leaves out the time that the
    journal does not cover. The result is cached on the history.
    """
    given = starts, ends, weights, edges
    key = ("spans", pooled, only_covered, *(tuple(each) for each in given))
    spans: AgeSpans = history.cached(key, lambda: _age_spans(history, *given, pooled, only_covered))
    return spans


def _age_spans(
    history: History, starts: Array, ends: Array, weights: Array, edges: Array, pooled: bool, only_covered: bool
) -> AgeSpans:
    installed = history.cohorts.installed
    entered, left = history.service(starts, ends, only_covered)
    cohort, span = np.nonzero((left > entered) & (weights > 0))
    entered = entered[cohort, span]
    left = left[cohort, span]
    laid = installed[cohort]
    undated = np.isinf(laid)

    # Undated pipes do not age: they get a span of 0.02 years about the typical age, weighted up to their time in
    # service.
    held = history.typical_age_years
    age_from = np.where(undated, held - 0.01, entered - laid)
    age_to = np.where(undated, held + 0.01, left - laid)
    weight = weights[span] * np.where(undated, (left - entered) / 0.02, 1)

    limits = np.r_[0, edges, np.inf]
    low = np.maximum(age_from[:, None], limits[:-1])
    high = np.minimum(age_to[:, None], limits[1:])
    row, band = np.nonzero(high > low)
    return AgeSpans(
        size=len(installed) * (1 if pooled else len(starts)),
        cell=(cohort if pooled else cohort * len(starts) + span)[row],
        band=band,
        log_from=np.log(0.1 * np.maximum(low[row, band], 1e-300)),
        log_to=np.log(0.1 * high[row, band]),
        weight=weight[row],
    )


def _merged_spans(starts: Array, ends: Array, weights: Array) -> tuple[Array, Array, Array]:
    """Join adjacent spans of equal weight, so that twenty full years take no longer to integrate than one."""
    opens = np.r_[True, (starts[1:] != ends[:-1]) | (weights[1:] != weights[:-1])]
    return starts[opens], ends[np.r_[opens[1:], True]], weights[opens]


class Likelihood:
    """The log-likelihood of a history, as an `Objective`.

    `age_edges` is None for no ageing, empty for one α, or the ages in years at which α changes.
    """

    def __init__(self, history: History, x: Covariates, age_edges: tuple[float, ...] | None, frailty: bool) -> None:
        self.history = history
        self.x = x
        self.frailty = frailty
        self.edges = np.array(age_edges or (), dtype=float)
        self.n_alpha = 0 if age_edges is None else len(self.edges) + 1
        self.n_mean = x.size + self.n_alpha  # the parameters of the mean rate: all but log φ
        self.size = self.n_mean + frailty
        self.cohort = history.cohorts.of_pipe
        self.stratum_cohort = history.cohorts.of_pipe[x.strata.first]

        periods = history.periods
        self.starts = periods["start"].to_numpy()
        self.ends = periods["end"].to_numpy()
        located = periods["located_share"].to_numpy()
        self.located_periods = _merged_spans(self.starts, self.ends, located)
        self.located = age_spans(history, *self.located_periods, self.edges, pooled=True)

        # The sufficient statistics of the located failures.
        event_band = np.searchsorted(self.edges, history.event_age_years)
        self.log_age_sums = np.bincount(event_band, np.log(0.1 * history.event_age_years), len(self.edges) + 1)
        self.counts = history.counts.astype(float)
        self.x_sums = x.sums(self.counts).x.sum(axis=0)
        self.constant = np.log(history.length_km[history.event_pipe] * located[history.event_period]).sum()
        # The number of pipes with more than j failures, for Σ log(1 + jφ) without a gamma function.
        self.n_pipes_beyond = np.bincount(history.counts)[::-1].cumsum()[::-1][1:]

        has_unlocated = periods["unlocated_share"].to_numpy() > 0
        self.unlocated_counts = periods["unlocated"].to_numpy()[has_unlocated]
        shares = periods["unlocated_share"].to_numpy()[has_unlocated]
        self.unlocated = age_spans(
            history, self.starts[has_unlocated], self.ends[has_unlocated], shares, self.edges, pooled=False
        )

    def alpha(self, theta: Array) -> Array:
        """Give α for each age band; a single 1 if there is no ageing."""
        return np.exp(theta[self.x.size : self.n_mean]) if self.n_alpha else np.ones(1)

    def base_rate(self, theta: Array) -> Array:
        """Give L · exp(xᵀb): each pipe's failures a year at age ten."""
        return np.asarray(self.history.length_km * self.x.ratios(theta[: self.x.size]))

    def expected(self, theta: Array, year_weights: Array | None = None) -> Array:
        """Give each pipe's expected located failures, with each period weighted by `year_weights` if they are given."""
        spans = self.located
        if year_weights is not None:
            weights = year_weights * self.history.periods["located_share"].to_numpy()
            spans = age_spans(self.history, self.starts, self.ends, weights, self.edges, pooled=True)
        return self._expected_over(theta, spans)

    def _expected_over(self, theta: Array, spans: AgeSpans) -> Array:
        return np.asarray(self.base_rate(theta) * spans.integral(self.alpha(theta)).sum(axis=1)[self.cohort])

    def _base_rate_sums(self, theta: Array) -> Sums:
        return self.x.base_rate_sums(self.history.length_km, theta[: self.x.size])

    def _period_terms(
        self, theta: Array, rate_sums: Sums, spans: AgeSpans, order: int
    ) -> tuple[Array, Array, list[Array]]:
        """Give each period's expected failures on all pipes, their gradient, and the age integrals that were used."""
        n_cohorts = len(self.history.cohort_km)
        shape = (n_cohorts, spans.size // n_cohorts, -1)
        integrals = [each.reshape(shape) for each in spans.integrals(self.alpha(theta), order)]
        cohort_x = np.column_stack([np.bincount(self.stratum_cohort, column) for column in rate_sums.x.T])
        gradient = integrals[0].sum(2).T @ cohort_x
        by_alpha = np.einsum("c,cpb->pb", cohort_x[:, 0], integrals[1])[:, : self.n_alpha]
        return gradient[:, 0], np.column_stack([gradient, by_alpha]), integrals

    def by_period(self, theta: Array) -> tuple[Array, Array]:
        """Give the expected number of recorded failures in each period, and its gradient."""
        spans = age_spans(self.history, self.starts, self.ends, self.history.recorded_share, self.edges, pooled=False)
        expected, gradient, _ = self._period_terms(theta, self._base_rate_sums(theta), spans, 1)
        return expected, gradient

    def expected_by_period(self, theta: Array) -> Array:
        expected, _ = self.by_period(theta)
        return expected

    def _by_stratum(self, integrals: list[Array]) -> list[Array]:
        """Turn integrals by cohort and band into each stratum's whole integral, and its derivatives by each log α."""
        parts = [integrals[0].sum(axis=1), *(each[:, : self.n_alpha] for each in integrals[1:])]
        return [each.take(self.stratum_cohort, axis=0) for each in parts]

    def _gradient(self, sums: Sums, integral: Array, slopes: Array) -> Array:
        """Give Σ u ∇M over the pipes, for any weights u, from the `sums` of u · base rate."""
        return np.concatenate([integral @ sums.x, sums.weight @ slopes])

    def _symmetric(self, sums: Sums, of_x: Array, across: Array, of_alpha: Array) -> Array:
        """Assemble a symmetric matrix by (b, log α).

        `of_x` and `across` are each stratum's factors in the (b, b) and (log α, b) blocks. `of_alpha` is the last
        block.
        """
        n_x = self.x.size
        matrix = np.empty((self.n_mean, self.n_mean))
        matrix[:n_x, :n_x] = self.x.squares(sums, of_x)
        matrix[n_x:, n_x:] = of_alpha
        matrix[n_x:, :n_x] = across.T @ sums.x
        matrix[:n_x, n_x:] = matrix[n_x:, :n_x].T
        return matrix

    def _hessian(self, sums: Sums, integral: Array, slopes: Array, curvatures: Array) -> Array:
        """Give Σ u ∇²M, from the `sums` of u · base rate."""
        return self._symmetric(sums, integral, slopes, np.diag(sums.weight @ curvatures))

    def _outer(self, sums: Sums, integral: Array, slopes: Array) -> Array:
        """Give Σ u ∇M ∇Mᵀ, from the `sums` of u · base rate²."""
        return self._symmetric(sums, integral**2, integral[:, None] * slopes, (slopes.T * sums.weight) @ slopes)

    def gradient_squares(self, theta: Array, weights: Array) -> Array:
        """Give Σ weight · ∇M ∇Mᵀ over the pipes."""
        integral, slopes = self._by_stratum(self.located.integrals(self.alpha(theta), order=1))
        return self._outer(self.x.sums(weights * self.base_rate(theta) ** 2), integral, slopes)

    def latest_rate(self, theta: Array) -> Array:
        """Give each pipe's failures per km-year at the end of the records, or on retirement, before any frailty."""
        installed = self.history.cohorts.installed
        retired = self.history.cohorts.retired
        age = np.maximum(np.minimum(self.ends[-1], retired) - installed, 1)
        age = np.where(np.isinf(age), self.history.typical_age_years, age)
        ageing = (0.1 * age) ** (self.alpha(theta)[np.searchsorted(self.edges, age)] - 1)
        return np.asarray(self.base_rate(theta) / self.history.length_km * ageing[self.cohort])

    def forecast(self, theta: Array, start: float, end: float) -> Array:
        """Give each pipe's expected failures between two decimal years, before any frailty."""
        spans = age_spans(
            self.history, np.array([start]), np.array([end]), np.ones(1), self.edges, pooled=True, only_covered=False
        )
        return self._expected_over(theta, spans)

    def log_ageing(self, theta: Array, age_years: Array) -> Array:
        """Give (α - 1) ln(0.1 τ): the term of age in a pipe's log rate."""
        return np.asarray((self.alpha(theta)[np.searchsorted(self.edges, age_years)] - 1) * np.log(0.1 * age_years))

    def _poisson_part(self, theta: Array, integrals: list[Array], with_information: bool) -> Evaluation:
        """Evaluate the exposure term without a frailty: -Σ M."""
        rate_sums = self._base_rate_sums(theta)
        (integral, slopes, *_) = integrals
        information = self._hessian(rate_sums, *integrals) if with_information else NO_INFORMATION
        return Evaluation(
            -float(rate_sums.weight @ integral), -self._gradient(rate_sums, integral, slopes), information
        )

    def _frailty_part(self, theta: Array, integrals: list[Array], with_information: bool) -> Evaluation:
        """Evaluate the exposure term with a frailty.

        A pipe with n failures adds Σ ln(1 + jφ) over j < n, less (n + 1/φ) ln(1 + φM).
        """
        variance = np.exp(theta[-1])
        n = self.counts
        base_rate = self.base_rate(theta)
        (integral, slopes, *_) = integrals
        expected = base_rate * integral[self.x.strata.of_pipe]
        steps = variance * np.arange(len(self.n_pipes_beyond))
        overdispersion = variance * expected
        log_overdispersion = np.log1p(overdispersion)
        damping = 1 / (1 + overdispersion)
        posterior = (1 + variance * n) * damping  # the mean frailty given the pipe's record

        rate_sums = self.x.sums(posterior * base_rate)
        log_sum_over_variance = log_overdispersion.sum() / variance
        value = self.n_pipes_beyond @ np.log1p(steps) - n @ log_overdispersion - log_sum_over_variance
        by_variance = self.n_pipes_beyond @ (steps / (1 + steps)) + log_sum_over_variance - rate_sums.weight @ integral
        score = np.append(-self._gradient(rate_sums, integral, slopes), by_variance)
        if not with_information:
            return Evaluation(value, score, NO_INFORMATION)

        damped = base_rate * damping
        information = np.empty((self.size, self.size))
        shrinking = self._outer(self.x.sums(posterior * damped * base_rate), integral, slopes)
        information[:-1, :-1] = self._hessian(rate_sums, *integrals) - variance * shrinking
        across = variance * self._gradient(self.x.sums((n - expected) * damping * damped), integral, slopes)
        information[-1, :-1] = information[:-1, -1] = across
        information[-1, -1] = (
            log_sum_over_variance + across[0] - damping @ expected - self.n_pipes_beyond @ (steps / (1 + steps) ** 2)
        )
        return Evaluation(value, score, information)

    def _unlocated_part(self, theta: Array, with_information: bool) -> Evaluation:
        """Evaluate the term of the failures that name no pipe: one Poisson count for each period."""
        rate_sums = self._base_rate_sums(theta)
        counts = self.unlocated_counts
        expected, gradient, integrals = self._period_terms(
            theta, rate_sums, self.unlocated, 2 if with_information else 1
        )
        excess = counts / expected - 1
        information = NO_INFORMATION
        if with_information:
            weighted = self._by_stratum([np.einsum("cpb,p->cb", each, excess) for each in integrals])
            information = (gradient.T * (counts / expected**2)) @ gradient - self._hessian(rate_sums, *weighted)
        return Evaluation(counts @ np.log(expected) - expected.sum(), excess @ gradient, information)

    def __call__(self, theta: Array, with_information: bool) -> Evaluation:
        n_x = self.x.size
        n_mean = self.n_mean
        alpha = self.alpha(theta)
        integrals = self._by_stratum(self.located.integrals(alpha, 2 if with_information else 1))
        exposure_part = self._frailty_part if self.frailty else self._poisson_part
        value, score, information = exposure_part(theta, integrals, with_information)
        # Each located failure adds the log of its pipe's intensity at that time.
        value += self.constant + self.x_sums @ theta[:n_x] + (alpha - 1) @ self.log_age_sums
        of_ages = (alpha * self.log_age_sums)[: self.n_alpha]
        score[:n_mean] += np.concatenate([self.x_sums, of_ages])
        if with_information:
            information[n_x:n_mean, n_x:n_mean] -= np.diag(of_ages)
        if len(self.unlocated_counts):
            unlocated = self._unlocated_part(theta, with_information)
            value += unlocated.value
            score[:n_mean] += unlocated.score
            information[:n_mean, :n_mean] += unlocated.information
        return Evaluation(float(value), score, information)
