"""The likelihood of recurrent pipe failures.

A pipe fails as a Poisson process of intensity L · exp(xᵀb) · (0.1 τ)^(α-1) at age τ, times a gamma frailty
of mean 1 and variance φ if the model has one. The parameter vector is (b, log α for each age band, log φ).
"""

from dataclasses import dataclass

import numpy as np

from heatrel.core.units import Array
from heatrel.fit.likelihood import NO_INFORMATION, Evaluation
from heatrel.fit.pipes.covariates import Covariates, Sums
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
    history: History, starts: Array, ends: Array, weights: Array, edges: Array, pooled: bool, only_watched: bool = True
) -> AgeSpans:
    """The ages that each cohort passed through in each span. A cell is a cohort, or unless `pooled` a pair."""
    given = starts, ends, weights, edges
    key = ("spans", pooled, only_watched, *(tuple(each) for each in given))
    spans: AgeSpans = history.once(key, lambda: _age_spans(history, *given, pooled, only_watched))
    return spans


def _age_spans(
    history: History, starts: Array, ends: Array, weights: Array, edges: Array, pooled: bool, only_watched: bool
) -> AgeSpans:
    installed = history.cohorts.installed
    entered, left = history.service(starts, ends, only_watched)
    cohort, span = np.nonzero((left > entered) & (weights > 0))
    entered = entered[cohort, span]
    left = left[cohort, span]
    laid = installed[cohort]
    undated = np.isinf(laid)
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


def _merged(starts: Array, ends: Array, weights: Array) -> tuple[Array, Array, Array]:
    """Join adjacent spans of equal weight: twenty full years cost as much as one."""
    opens = np.r_[True, (starts[1:] != ends[:-1]) | (weights[1:] != weights[:-1])]
    return starts[opens], ends[np.r_[opens[1:], True]], weights[opens]


class Likelihood:
    """An `Objective`. `age_edges` is None for no ageing, empty for one α, or the ages at which α changes."""

    def __init__(self, history: History, x: Covariates, age_edges: tuple[float, ...] | None, frailty: bool) -> None:
        self.history = history
        self.x = x
        self.frailty = frailty
        self.edges = np.array(age_edges or (), dtype=float)
        self.n_alpha = 0 if age_edges is None else len(self.edges) + 1
        self.n_mean = x.size + self.n_alpha
        self.size = self.n_mean + frailty
        self.cohort = history.cohorts.of_pipe
        self.class_cohort = history.cohorts.of_pipe[x.strata.first]
        periods = history.periods
        self.starts = periods["start"].to_numpy()
        self.ends = periods["end"].to_numpy()
        located = periods["located_share"].to_numpy()
        self.located_periods = _merged(self.starts, self.ends, located)
        self.located = age_spans(history, *self.located_periods, self.edges, pooled=True)
        event_band = np.searchsorted(self.edges, history.event_age_years)
        self.log_age_sums = np.bincount(event_band, np.log(0.1 * history.event_age_years), len(self.edges) + 1)
        self.counts = history.counts.astype(float)
        self.x_sums = x.sums(self.counts).x.sum(axis=0)
        self.constant = np.log(history.length_km[history.event_pipe] * located[history.event_period]).sum()
        # Pipes with more than j failures, for Σ log(1 + jφ) without a gamma function.
        self.pipes_beyond = np.bincount(history.counts)[::-1].cumsum()[::-1][1:]
        blind = periods["unlocated_share"].to_numpy() > 0
        self.unlocated_counts = periods["unlocated"].to_numpy()[blind]
        shares = periods["unlocated_share"].to_numpy()[blind]
        self.unlocated = age_spans(history, self.starts[blind], self.ends[blind], shares, self.edges, pooled=False)

    def alpha(self, theta: Array) -> Array:
        return np.exp(theta[self.x.size : self.n_mean]) if self.n_alpha else np.ones(1)

    def level(self, theta: Array) -> Array:
        """L · exp(xᵀb): each pipe's failures a year at age ten."""
        return np.asarray(self.history.length_km * self.x.ratios(theta[: self.x.size]))

    def expected(self, theta: Array, year_weights: Array | None = None) -> Array:
        """Each pipe's expected located failures, with each period weighted if asked."""
        spans = self.located
        if year_weights is not None:
            weights = year_weights * self.history.periods["located_share"].to_numpy()
            spans = age_spans(self.history, self.starts, self.ends, weights, self.edges, pooled=True)
        return self._expected_over(theta, spans)

    def _expected_over(self, theta: Array, spans: AgeSpans) -> Array:
        return np.asarray(self.level(theta) * spans.integral(self.alpha(theta)).sum(axis=1)[self.cohort])

    def _level_sums(self, theta: Array) -> Sums:
        return self.x.level_sums(self.history.length_km, theta[: self.x.size])

    def _period_terms(
        self, theta: Array, levels: Sums, spans: AgeSpans, order: int
    ) -> tuple[Array, Array, list[Array]]:
        """Each period's expected failures on all pipes, their gradient, and the integrals behind them."""
        n_cohorts = len(self.history.cohort_km)
        shape = (n_cohorts, spans.size // n_cohorts, -1)
        integrals = [each.reshape(shape) for each in spans.integrals(self.alpha(theta), order)]
        cohort_x = np.column_stack([np.bincount(self.class_cohort, column) for column in levels.x.T])
        gradient = integrals[0].sum(2).T @ cohort_x
        by_alpha = np.einsum("c,cpb->pb", cohort_x[:, 0], integrals[1])[:, : self.n_alpha]
        return gradient[:, 0], np.column_stack([gradient, by_alpha]), integrals

    def by_period(self, theta: Array) -> tuple[Array, Array]:
        """The expected number of recorded failures in each period, and its gradient."""
        spans = age_spans(self.history, self.starts, self.ends, self.history.recorded_share, self.edges, pooled=False)
        expected, gradient, _ = self._period_terms(theta, self._level_sums(theta), spans, 1)
        return expected, gradient

    def expected_by_period(self, theta: Array) -> Array:
        expected, _ = self.by_period(theta)
        return expected

    def _of_classes(self, integrals: list[Array]) -> list[Array]:
        """From the cohorts' integrals in each band: each class's whole integral, and its derivatives by each log α."""
        parts = [integrals[0].sum(axis=1), *(each[:, : self.n_alpha] for each in integrals[1:])]
        return [each.take(self.class_cohort, axis=0) for each in parts]

    def _gradient(self, sums: Sums, integral: Array, slopes: Array) -> Array:
        """Σ u ∇M over the pipes' expected failures M, from the `sums` of u · level."""
        return np.concatenate([integral @ sums.x, sums.weight @ slopes])

    def _symmetric(self, sums: Sums, of_x: Array, across: Array, of_alpha: Array) -> Array:
        """By (b, log α), with factors for each class in the blocks that have b."""
        n_x = self.x.size
        matrix = np.empty((self.n_mean, self.n_mean))
        matrix[:n_x, :n_x] = self.x.squares(sums, of_x)
        matrix[n_x:, n_x:] = of_alpha
        matrix[n_x:, :n_x] = across.T @ sums.x
        matrix[:n_x, n_x:] = matrix[n_x:, :n_x].T
        return matrix

    def _hessian(self, sums: Sums, integral: Array, slopes: Array, bends: Array) -> Array:
        """Σ u ∇²M, from the `sums` of u · level."""
        return self._symmetric(sums, integral, slopes, np.diag(sums.weight @ bends))

    def _outer(self, sums: Sums, integral: Array, slopes: Array) -> Array:
        """Σ u ∇M ∇Mᵀ, from the `sums` of u · level²."""
        return self._symmetric(sums, integral**2, integral[:, None] * slopes, (slopes.T * sums.weight) @ slopes)

    def gradient_squares(self, theta: Array, weights: Array) -> Array:
        """Σ weight · ∇M ∇Mᵀ over the pipes' expected located failures M."""
        integral, slopes = self._of_classes(self.located.integrals(self.alpha(theta), order=1))
        return self._outer(self.x.sums(weights * self.level(theta) ** 2), integral, slopes)

    def latest_rate(self, theta: Array) -> Array:
        """Each pipe's failures per km-year at the end of the records, or on its retirement, before any frailty."""
        installed = self.history.cohorts.installed
        retired = self.history.cohorts.retired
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

    def log_ageing(self, theta: Array, age_years: Array) -> Array:
        """(α - 1) ln(0.1 τ): what its age adds to a pipe's log rate."""
        return np.asarray((self.alpha(theta)[np.searchsorted(self.edges, age_years)] - 1) * np.log(0.1 * age_years))

    def _poisson_part(self, theta: Array, integrals: list[Array], with_information: bool) -> Evaluation:
        """-Σ M."""
        levels = self._level_sums(theta)
        (integral, slopes, *_) = integrals
        information = self._hessian(levels, *integrals) if with_information else NO_INFORMATION
        return Evaluation(-float(levels.weight @ integral), -self._gradient(levels, integral, slopes), information)

    def _frailty_part(self, theta: Array, integrals: list[Array], with_information: bool) -> Evaluation:
        """Σ ln(1 + jφ) for j < n, - (n + 1/φ) ln(1 + φM), over pipes with n failures against M expected."""
        variance = np.exp(theta[-1])
        n = self.counts
        level = self.level(theta)
        (integral, slopes, *_) = integrals
        expected = level * integral[self.x.strata.of_pipe]
        steps = variance * np.arange(len(self.pipes_beyond))
        spread = variance * expected
        log_spread = np.log1p(spread)
        damping = 1 / (1 + spread)
        posterior = (1 + variance * n) * damping  # the mean frailty given the pipe's record
        levels = self.x.sums(posterior * level)
        of_spread = log_spread.sum() / variance
        value = self.pipes_beyond @ np.log1p(steps) - n @ log_spread - of_spread
        by_variance = self.pipes_beyond @ (steps / (1 + steps)) + of_spread - levels.weight @ integral
        score = np.append(-self._gradient(levels, integral, slopes), by_variance)
        if not with_information:
            return Evaluation(value, score, NO_INFORMATION)
        damped = level * damping
        information = np.empty((self.size, self.size))
        shrinking = self._outer(self.x.sums(posterior * damped * level), integral, slopes)
        information[:-1, :-1] = self._hessian(levels, *integrals) - variance * shrinking
        across = variance * self._gradient(self.x.sums((n - expected) * damping * damped), integral, slopes)
        information[-1, :-1] = information[:-1, -1] = across
        information[-1, -1] = (
            of_spread + across[0] - damping @ expected - self.pipes_beyond @ (steps / (1 + steps) ** 2)
        )
        return Evaluation(value, score, information)

    def _unlocated_part(self, theta: Array, with_information: bool) -> Evaluation:
        """Each period's failures that name no pipe are one Poisson count."""
        levels = self._level_sums(theta)
        counts = self.unlocated_counts
        due, gradient, integrals = self._period_terms(theta, levels, self.unlocated, 2 if with_information else 1)
        excess = counts / due - 1
        information = NO_INFORMATION
        if with_information:
            weighted = self._of_classes([np.einsum("cpb,p->cb", each, excess) for each in integrals])
            information = (gradient.T * (counts / due**2)) @ gradient - self._hessian(levels, *weighted)
        return Evaluation(counts @ np.log(due) - due.sum(), excess @ gradient, information)

    def __call__(self, theta: Array, with_information: bool) -> Evaluation:
        n_x = self.x.size
        n_mean = self.n_mean
        alpha = self.alpha(theta)
        integrals = self._of_classes(self.located.integrals(alpha, 2 if with_information else 1))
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
