"""Exponential and Weibull lifetimes: R(t) = exp(-(t/scale)^shape) = exp(-λ t^shape)."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import gammaln

from heatrel.core.errors import InputError, NoEstimateError
from heatrel.core.units import Array
from heatrel.fit.durations import quantiles
from heatrel.fit.durations.censored import Sample, fit_censored, zeros_as_intervals
from heatrel.fit.durations.power_sums import WeibullLikelihood
from heatrel.fit.likelihood import Z95, Objective, Optimum, poisson_interval, profile_interval
from heatrel.fit.parameters import exp_of


@dataclass(frozen=True)
class LifetimeFit:
    """A fitted distribution with 95% intervals. The exponential has shape 1 and its mean as the scale."""

    model: str
    shape: float
    scale: float
    log_likelihood: float
    shape_interval: tuple[float, float]
    scale_interval: tuple[float, float]
    n_events: float
    # The covariance of (log scale, -log shape).
    _covariance: Array = field(default_factory=lambda: np.zeros((2, 2)), repr=False, compare=False)
    # The data of a Weibull fit, kept for the profile intervals of quantiles and survival.
    _source: "WeibullLikelihood | Sample | None" = field(default=None, repr=False, compare=False)

    def _likelihood(self) -> tuple[Objective, Optimum] | None:
        """Give the Weibull's objective and maximum. None for the exponential, which needs only its scale's interval."""
        return None if self._source is None else _solved(self._source)

    def _quantile(self, failed_share: float) -> float:
        """Give the age by which a share p has failed: scale · (-ln(1 - p))^(1/shape)."""
        return float(self.scale * (-np.log1p(-failed_share)) ** (1 / self.shape))

    def _quantile_interval(self, failed_share: float) -> tuple[float, float]:
        if solved := self._likelihood():
            return quantiles.quantile_interval(*solved, failed_share)
        low, high = (float(-scale * np.log1p(-failed_share)) for scale in self.scale_interval)
        return low, high

    @property
    def b10(self) -> float:
        """The age by which a tenth have failed."""
        return self._quantile(0.1)

    @property
    def b10_interval(self) -> tuple[float, float]:
        return self._quantile_interval(0.1)

    @property
    def median(self) -> float:
        return self._quantile(0.5)

    @property
    def median_interval(self) -> tuple[float, float]:
        return self._quantile_interval(0.5)

    def survival(self, age: float) -> float:
        """Give the share that outlive this age: exp(-(age/scale)^shape)."""
        if not 0 <= age < np.inf:
            raise InputError(f"An age must be a number of zero or more; it is {age}.")
        with np.errstate(over="ignore"):
            return float(np.exp(-(np.float64(age / self.scale) ** self.shape)))

    def survival_interval(self, age: float) -> tuple[float, float]:
        """Give the 95% interval of `survival` at this age."""
        estimate = self.survival(age)
        if not age:
            return estimate, estimate
        if solved := self._likelihood():
            return quantiles.survival_interval(*solved, age)
        low, high = (float(np.exp(-age / scale)) if scale else 0.0 for scale in self.scale_interval)
        return low, high

    @property
    def mean(self) -> float:
        return exp_of(log_mean(self.shape, self.scale))[0]

    @property
    def variance(self) -> float:
        return exp_of(log_variance(self.shape, self.scale))[0]


def log_mean(shape: float, scale: float) -> float:
    """Give the log of the Weibull's mean: ln(scale · Γ(1 + 1/shape)), in the unit of the scale."""
    return float(np.log(scale) + gammaln(1 + 1 / shape))


def log_variance(shape: float, scale: float) -> float:
    """Give the log of the Weibull's variance: ln(scale² · [Γ(1 + 2/shape) - Γ²(1 + 1/shape)])."""
    first = gammaln(1 + 1 / shape)
    second = gammaln(1 + 2 / shape)
    return float(2 * np.log(scale) + second + np.log(-np.expm1(2 * first - second)))


def log_lambda(shape: float, scale: float) -> float:
    """Give ln λ = -shape · ln scale, for the form R(t) = exp(-λ t^shape)."""
    return float(-shape * np.log(scale))


def delta_interval(fit: LifetimeFit, log_quantity: Callable[[float, float], float]) -> tuple[float, float, float]:
    """Give a quantity's estimate and 95% limits by the delta method. `log_quantity(shape, scale)` is its log."""
    # Central differences by (log scale, -log shape).
    nudge = np.exp(1e-4)
    shape = fit.shape
    scale = fit.scale
    by_scale = log_quantity(shape, scale * nudge) - log_quantity(shape, scale / nudge)
    by_shape = log_quantity(shape / nudge, scale) - log_quantity(shape * nudge, scale)
    gradient = np.array([by_scale, by_shape]) / 2e-4
    centre = log_quantity(shape, scale)
    margin = Z95 * float(np.sqrt(gradient @ fit._covariance @ gradient))
    return exp_of(centre, centre - margin, centre + margin)


def fit_exponential(sample: Sample) -> LifetimeFit:
    """Fit an exponential: the mean is the time at risk per failure, with Garwood's exact interval.

    Where times are intervals, it is fitted by maximum likelihood, with a profile interval.
    """
    n = sample.n_events
    if not sample.is_plain:
        objective, optimum = fit_censored("exponential", sample)
        mean, lower, upper = exp_of(optimum.theta[0], *profile_interval(objective, optimum, 0))
        return LifetimeFit("exponential", 1.0, mean, optimum.log_likelihood, (1.0, 1.0), (lower, upper), n)
    if sample.exposure <= 0:
        raise NoEstimateError("all_zero")
    slowest, fastest = poisson_interval(n, sample.exposure)
    mean = sample.exposure / n if n else np.inf
    interval = (1 / fastest, 1 / slowest if n else np.inf)
    return LifetimeFit("exponential", 1.0, mean, float(-n * (np.log(mean) + 1)) if n else 0.0, (1.0, 1.0), interval, n)


def _solved(source: WeibullLikelihood | Sample) -> tuple[Objective, Optimum]:
    return fit_censored("weibull", source) if isinstance(source, Sample) else (source, source.solve())


def _weibull_result(source: WeibullLikelihood | Sample) -> LifetimeFit:
    objective, optimum = _solved(source)
    scale, scale_low, scale_high = exp_of(optimum.theta[0], *profile_interval(objective, optimum, 0))
    narrow, wide = profile_interval(objective, optimum, 1)
    shape, shape_low, shape_high = exp_of(-optimum.theta[1], -wide, -narrow)
    if isinstance(source, WeibullLikelihood) and source.needs_conditional_interval:
        low, high = source.conditional_shape_interval(shape)
        shape_low = min(low, shape_low)
        shape_high = max(high, shape_high)
    if not 0 < scale < np.inf:
        raise NoEstimateError("boundary")
    intervals = (shape_low, shape_high), (scale_low, scale_high)
    return LifetimeFit(
        "weibull", shape, scale, optimum.log_likelihood, *intervals, source.n_events, optimum.covariance, source
    )


def fit_weibull(sample: Sample) -> LifetimeFit:
    """Fit a Weibull by maximum likelihood. Samples without intervals take the faster `WeibullLikelihood`."""
    seen = sample.lower > 0
    if not sample.is_plain or not seen.any():
        return _weibull_result(sample)
    parts = (sample.lower[seen], sample.failed[seen], sample.entry[seen], sample.count[seen])
    return _weibull_result(WeibullLikelihood(*parts))


def lifetime_sample(duration: Array, upper: Array, failed: Array, entry: Array, count: Array) -> Sample:
    """Build a `Sample` from the columns of a lifetimes table. `upper` is NaN where a failure's time is exact."""
    upper = np.where(failed, np.where(np.isnan(upper), duration, upper), np.inf)
    lower = np.maximum(duration, entry)
    return Sample(lower, zeros_as_intervals(lower, upper), count, entry, np.zeros(len(lower)))


def _column(name: str, values: ArrayLike, size: int | None) -> Array:
    try:
        column = np.asarray(values, dtype=float)
    except (TypeError, ValueError):
        raise InputError(f"{name} must hold numbers.") from None
    if column.ndim != 1 or not len(column) or (size is not None and len(column) != size):
        raise InputError(f"{name} must be one column of {size or 'one or more'} numbers; its shape is {column.shape}.")
    return column


def fit_lifetimes(
    duration: ArrayLike,
    failed: ArrayLike | None = None,
    *,
    entry: ArrayLike | None = None,
    count: ArrayLike | None = None,
    duration_upper: ArrayLike | None = None,
    model: str = "weibull",
) -> LifetimeFit:
    """Fit a "weibull" or "exponential" distribution by maximum likelihood.

    duration: the age at failure, or when last seen working. A failure at 0 is shorter than the shortest time given.
    failed: 1 for a failure, 0 for a survivor. All failed by default.
    entry: the age at which observation began.
    count: the number of units that a row stands for.
    duration_upper: where not NaN, the failure fell between `duration` and this age.

    Impossible rows are set aside with a warning. Raises InputError where no finite estimate exists.
    """
    if model not in ("weibull", "exponential"):
        raise InputError(f"model must be 'weibull' or 'exponential', not {model!r}.")
    time = _column("duration", duration, None)
    given = {"failed": failed, "entry": entry, "count": count, "duration_upper": duration_upper}
    flags, start, weight, upper = (None if v is None else _column(name, v, len(time)) for name, v in given.items())
    event = np.ones(len(time), dtype=bool) if flags is None else flags == 1

    is_valid = (time >= 0) & (time < np.inf)
    if flags is not None:
        is_valid &= event | (flags == 0)
    if start is not None:
        end = time if upper is None else np.fmax(time, upper)
        is_valid &= (start >= 0) & ((start < end) | ((start == end) & ((start == 0) | ~event)))
    if weight is not None:
        is_valid &= (weight >= 0) & (weight < np.inf)
    if upper is not None:
        is_valid &= ~(upper < time)
    if not is_valid.all():
        rows = np.flatnonzero(~is_valid)
        problem = f"{len(rows)} row(s) with a missing, negative or contradictory value, the first at index {rows[0]}"
        if not is_valid.any():
            raise InputError(f"Nothing to fit: {problem}.")
        warnings.warn(f"Set aside {problem}.", stacklevel=2)
    if weight is not None:
        is_valid &= weight > 0

    # The usual case needs no `Sample`, and so no copy of the columns.
    if model == "weibull" and upper is None and is_valid.all() and time.all():
        return _weibull_result(WeibullLikelihood(time, event, start, weight))
    upper, start, weight = (
        np.full(is_valid.sum(), default) if part is None else part[is_valid]
        for part, default in ((upper, np.nan), (start, 0.0), (weight, 1.0))
    )
    sample = lifetime_sample(time[is_valid], upper, event[is_valid], start, weight)
    return fit_weibull(sample) if model == "weibull" else fit_exponential(sample)
