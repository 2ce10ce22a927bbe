"""The likelihood of recurrent pipe failures.

A pipe fails as a Poisson process of intensity L · exp(xᵀb) · (0.1 τ)^(α-1) at age τ, times a gamma frailty
of mean 1 and variance φ if the model has one. The parameter vector is (b, log α for each age band, log φ).
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from heatrel.core.units import Array
from heatrel.fit.likelihood import NO_INFORMATION, Evaluation
from heatrel.records.history import History


@dataclass(frozen=True)
class AgeSpans:
    """Spans of age, cut at the band edges, ready for ∫ (0.1 τ)^(α-1) dτ."""

    size: int
    cell: Array
    band: Array
    log_from: Array
    log_to: Array
    weight: Array

    def integral(self, alpha: Array) -> Array:
        """∫ (0.1 τ)^(α-1) dτ in years, for each cell (rows) and band (columns)."""
        return self.integrals(alpha, order=0)[0]

    def integrals(self, alpha: Array, order: int) -> list[Array]:
        """For each cell (rows) and band (columns): the integral, and its derivatives by log α up to `order`."""
        power = alpha[self.band]
        start, end = power * self.log_from, power * self.log_to
        low, high = np.exp(start), np.exp(end)
        # (e^(αu))/α has derivatives e^(αu)(αu - 1)/α and e^(αu)((αu)² - αu + 1)/α by log α.
        terms = [-high * np.expm1(start - end)]
        if order > 0:
            terms.append(high * end - low * start - terms[0])
        if order > 1:
            terms.append(high * end**2 - low * start**2 - terms[1])
        index, scale = self.cell * len(alpha) + self.band, 10 * self.weight / power
        return [np.bincount(index, scale * term, self.size * len(alpha)).reshape(self.size, -1) for term in terms]


def age_spans(
    history: History, starts: Array, ends: Array, weights: Array, edges: Array, pooled: bool, only_watched: bool = True
) -> AgeSpans:
    """The ages that each cohort passed through in each span. A cell is a cohort, or unless `pooled` a pair."""
    installed = history.cohorts.installed
    entered, left = history.service(starts, ends, only_watched)
    cohort, span = np.nonzero((left > entered) & (weights > 0))
    entered, left, laid = entered[cohort, span], left[cohort, span], installed[cohort]
    undated, held = np.isinf(laid), history.typical_age_years
    age_from = np.where(undated, held - 0.01, entered - laid)
    age_to = np.where(undated, held + 0.01, left - laid)
    weight = weights[span] * np.where(undated, (left - entered) / 0.02, 1)
    limits = np.r_[0, edges, np.inf]
    low, high = np.maximum(age_from[:, None], limits[:-1]), np.minimum(age_to[:, None], limits[1:])
    row, band = np.nonzero(high > low)
    return AgeSpans(
        size=len(installed) * (1 if pooled else len(starts)),
        cell=(cohort if pooled else cohort * len(starts) + span)[row],
        band=band,
        log_from=np.log(0.1 * np.maximum(low[row, band], 1e-300)),
        log_to=np.log(0.1 * high[row, band]),
        weight=weight[row],
    )


def _merged(starts: Array, ends: Array, weights: Array) -> tuple[Array, Array, Array]:
    """Join adjacent spans of equal weight: twenty full years cost as much as one."""
    opens = np.r_[True, (starts[1:] != ends[:-1]) | (weights[1:] != weights[:-1])]
    return starts[opens], ends[np.r_[opens[1:], True]], weights[opens]


@dataclass
class _Curvature:
    """The information's terms, gathered for each pipe so that the costly product xᵀ W x is taken once."""

    of_x: Array
    across: Array
    of_alpha: Array


class Likelihood:
    """An `Objective`. `age_edges` is None for no ageing, empty for one α, or the ages at which α changes."""

    def __init__(self, history: History, x: Array, age_edges: tuple[float, ...] | None, frailty: bool) -> None:
        self.history, self.x, self.frailty = history, x, frailty
        self.edges = np.array(age_edges or (), dtype=float)
        self.n_alpha = 0 if age_edges is None else len(self.edges) + 1
        self.n_mean = x.shape[1] + self.n_alpha
        self.size = self.n_mean + frailty
        self.cohort = history.cohorts.of_pipe
        periods = history.periods
        self.starts, self.ends = periods["start"].to_numpy(), periods["end"].to_numpy()
        located = periods["located_share"].to_numpy()
        self.located_periods = _merged(self.starts, self.ends, located)
        self.located = age_spans(history, *self.located_periods, self.edges, pooled=True)
        self.event_band = np.searchsorted(self.edges, history.event_age_years)
        self.event_log_age = np.log(0.1 * history.event_age_years)
        self.log_age_sums = np.bincount(self.event_band, self.event_log_age, len(self.edges) + 1)
        self.counts = history.counts.astype(float)
        self.x_sums = self.counts @ x
        self.constant = self.counts @ np.log(history.length_km) + np.log(located[history.event_period]).sum()
        # Pipes with more than j failures, for Σ log(1 + jφ) without a gamma function.
        self.pipes_beyond = np.bincount(history.counts)[::-1].cumsum()[::-1][1:]
        blind = periods["unlocated_share"].to_numpy() > 0
        self.unlocated_counts = periods["unlocated"].to_numpy()[blind]
        shares = periods["unlocated_share"].to_numpy()[blind]
        self.unlocated = age_spans(history, self.starts[blind], self.ends[blind], shares, self.edges, pooled=False)

    def alpha(self, theta: Array) -> Array:
        return np.exp(theta[self.x.shape[1] : self.n_mean]) if self.n_alpha else np.ones(1)

    def level(self, theta: Array) -> Array:
        """L · exp(xᵀb): each pipe's failures a year at age ten."""
        return np.asarray(self.history.length_km * np.exp(self.x @ theta[: self.x.shape[1]]))

    def expected(self, theta: Array, year_weights: Array | None = None) -> Array:
        """Each pipe's expected located failures, with each period weighted if asked."""
        spans = self.located
        if year_weights is not None:
            weights = year_weights * self.history.periods["located_share"].to_numpy()
            spans = age_spans(self.history, self.starts, self.ends, weights, self.edges, pooled=True)
        return self._expected_over(theta, spans)

    def _expected_over(self, theta: Array, spans: AgeSpans) -> Array:
        return np.asarray(self.level(theta) * spans.integral(self.alpha(theta)).sum(axis=1)[self.cohort])

    def _period_terms(
        self, theta: Array, level: Array, spans: AgeSpans, order: int
    ) -> tuple[Array, Array, list[Array]]:
        """Each period's expected failures on all pipes, their gradient, and the integrals behind them."""
        n_cohorts = len(self.history.cohort_km)
        shape = (n_cohorts, spans.size // n_cohorts, -1)
        integrals = [each.reshape(shape) for each in spans.integrals(self.alpha(theta), order)]
        by_cohort = sparse.csc_array((level, self.cohort, np.arange(len(level) + 1)), (n_cohorts, len(level)))
        cohort_x = np.column_stack([by_cohort @ column for column in self.x.T])  # as one product, x would be copied
        gradient = integrals[0].sum(2).T @ cohort_x
        by_alpha = np.einsum("c,cpb->pb", cohort_x[:, 0], integrals[1])[:, : self.n_alpha]
        return gradient[:, 0], np.c_[gradient, by_alpha], integrals

    def by_period(self, theta: Array) -> tuple[Array, Array]:
        """The expected number of recorded failures in each period, and its gradient."""
        spans = age_spans(self.history, self.starts, self.ends, self.history.recorded_share, self.edges, pooled=False)
        expected, gradient, _ = self._period_terms(theta, self.level(theta), spans, 1)
        return expected, gradient

    def expected_by_period(self, theta: Array) -> Array:
        expected, _ = self.by_period(theta)
        return expected

    def _add_curvature(self, total: "_Curvature", weight: Array, integral: Array, first: Array, second: Array) -> None:
        """Σ weight · (Hessian of a pipe's expected failures), given each cohort's integrals."""
        total.of_x += weight * integral[self.cohort]
        if self.n_alpha:
            total.across += weight * first.T.take(self.cohort, axis=1)
            total.of_alpha += np.diag(np.bincount(self.cohort, weight) @ second)

    def _information(self, total: "_Curvature") -> Array:
        across = total.across @ self.x
        return np.block([[(self.x.T * total.of_x) @ self.x, across.T], [across, total.of_alpha]])

    def _gradient(self, level: Array, expected: Array, first: Array) -> Array:
        n_x = self.x.shape[1]
        gradient = np.empty((len(level), self.n_mean), order="F")
        np.multiply(self.x, expected[:, None], out=gradient[:, :n_x])
        gradient[:, n_x:] = level[:, None] * first[self.cohort, : self.n_alpha]
        return gradient

    def expected_gradient(self, theta: Array) -> Array:
        """The gradient of each pipe's expected located failures."""
        _, first = self.located.integrals(self.alpha(theta), order=1)
        return self._gradient(self.level(theta), self.expected(theta), first)

    def latest_rate(self, theta: Array) -> Array:
        """Each pipe's failures per km-year at the end of the records, or on its retirement, before any frailty."""
        installed, retired = self.history.cohorts.installed, self.history.cohorts.retired
        age = np.maximum(np.minimum(self.ends[-1], retired) - installed, 1)
        age = np.where(np.isinf(age), self.history.typical_age_years, age)
        ageing = (0.1 * age) ** (self.alpha(theta)[np.searchsorted(self.edges, age)] - 1)
        return np.asarray(self.level(theta) / self.history.length_km * ageing[self.cohort])

    def forecast(self, theta: Array, start: float, end: float) -> Array:
        """Each pipe's expected failures between two times, before any frailty."""
        spans = age_spans(
            self.history, np.array([start]), np.array([end]), np.ones(1), self.edges, pooled=True, only_watched=False
        )
        return self._expected_over(theta, spans)

    def rates_at(self, theta: Array, x: Array, age_years: Array) -> Array:
        """Failures per km-year of any pipes with these covariates and ages, before any frailty."""
        alpha = self.alpha(theta)[np.searchsorted(self.edges, age_years)]
        return np.asarray(np.exp(x @ theta[: x.shape[1]]) * (0.1 * age_years) ** (alpha - 1))

    def __call__(self, theta: Array, with_information: bool) -> Evaluation:
        n_x, n_mean, n = self.x.shape[1], self.n_mean, self.counts
        alpha, level = self.alpha(theta), self.level(theta)
        integrals = self.located.integrals(alpha, 2 if with_information else 1)
        integral = integrals[0].sum(1)
        expected = level * integral[self.cohort]
        value = self.constant + self.x_sums @ theta[:n_x] + (alpha - 1) @ self.log_age_sums
        score = np.zeros(self.size)
        information = np.zeros((self.size, self.size)) if with_information else NO_INFORMATION
        posterior = np.ones(1)  # the mean frailty given the pipe's record
        if self.frailty:
            variance = np.exp(theta[-1])
            steps, spread = variance * np.arange(len(self.pipes_beyond)), variance * expected
            log_spread, damping = np.log1p(spread), 1 / (1 + spread)
            posterior = (1 + variance * n) * damping
            value += self.pipes_beyond @ np.log1p(steps) - n @ log_spread - log_spread.sum() / variance
            score[-1] = self.pipes_beyond @ (steps / (1 + steps)) + log_spread.sum() / variance - posterior @ expected
        else:
            value -= expected.sum()
        score[:n_x] = self.x_sums - (posterior * expected) @ self.x
        if self.n_alpha:
            score[n_x:n_mean] = alpha * self.log_age_sums - np.bincount(self.cohort, posterior * level) @ integrals[1]
        curvature = _Curvature(
            np.zeros(len(n)), np.zeros((self.n_alpha, len(n))), np.zeros((self.n_alpha, self.n_alpha))
        )
        if with_information:
            self._add_curvature(curvature, posterior * level, integral, *integrals[1:])
            information[n_x:n_mean, n_x:n_mean] -= np.diag(alpha * self.log_age_sums)[: self.n_alpha, : self.n_alpha]
        if with_information and self.frailty:
            by_alpha, shrinking = (
                level * integrals[1].T[: self.n_alpha].take(self.cohort, axis=1),
                variance * posterior * damping,
            )
            curvature.of_x -= shrinking * expected**2
            curvature.across -= shrinking * expected * by_alpha
            curvature.of_alpha -= (shrinking * by_alpha) @ by_alpha.T
            posterior_slope = variance * (n - expected) * damping**2
            information[-1, :-1] = information[:-1, -1] = np.r_[
                (posterior_slope * expected) @ self.x, by_alpha @ posterior_slope
            ]
            information[-1, -1] = (
                log_spread.sum() / variance
                + (posterior_slope - damping) @ expected
                - self.pipes_beyond @ (steps / (1 + steps) ** 2)
            )
        if len(self.unlocated_counts):
            due, gradient, integrals = self._period_terms(theta, level, self.unlocated, 2 if with_information else 1)
            excess = self.unlocated_counts / due - 1
            value += self.unlocated_counts @ np.log(due) - due.sum()
            score[:n_mean] += excess @ gradient
            if with_information:
                weighted = [np.einsum("cpb,p->cb", each, excess) for each in integrals]
                information[:n_mean, :n_mean] += (gradient.T * (self.unlocated_counts / due**2)) @ gradient
                self._add_curvature(curvature, -level, weighted[0].sum(1), *weighted[1:])
        if with_information:
            information[:n_mean, :n_mean] += self._information(curvature)
        return Evaluation(float(value), score, information)
