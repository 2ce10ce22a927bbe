"""Profile-likelihood intervals for a Weibull's quantiles and survival. Its parameters are (log scale, -log shape)."""

import numpy as np

from heatrel.core.errors import NoEstimateError
from heatrel.core.units import Array
from heatrel.fit.likelihood import Z95, Evaluation, Objective, Optimum, maximise, outward_root, profile_interval
from heatrel.fit.parameters import exp_of

# A cap on the log cumulative hazard, which prevents overflow. The survival there is already 0.
FARTHEST_LOG_HAZARD = 30.0


def _by_log_quantile(objective: Objective, optimum: Optimum, log_hazard: float) -> tuple[Objective, Optimum]:
    """Reparametrise the likelihood with ln t = ln scale + ln H/shape first: t is the age at cumulative hazard H."""

    def shifted(theta: Array, with_information: bool) -> Evaluation:
        shift = log_hazard * np.exp(theta[1])
        value, score, information = objective(np.array([theta[0] - shift, theta[1]]), with_information)
        jacobian = np.array([[1.0, -shift], [0.0, 1.0]])
        if with_information:
            information = jacobian.T @ information @ jacobian
            information[1, 1] += score[0] * shift
        return Evaluation(value, score @ jacobian, information)

    theta = np.array([optimum.theta[0] + log_hazard * np.exp(optimum.theta[1]), optimum.theta[1]])
    return shifted, Optimum(theta, optimum.log_likelihood, shifted(theta, with_information=True).information)


def quantile_interval(objective: Objective, optimum: Optimum, failed_share: float) -> tuple[float, float]:
    """Give the 95% interval of the age by which `failed_share` have failed."""
    shifted, at = _by_log_quantile(objective, optimum, np.log(-np.log1p(-failed_share)))
    return exp_of(*profile_interval(shifted, at, 0))


def survival_interval(objective: Objective, optimum: Optimum, age: float) -> tuple[float, float]:
    """Give the 95% interval of the survival at `age`: the survivals whose quantile's interval holds that age."""

    def excess(log_hazard: float) -> float:
        shifted, _ = _by_log_quantile(objective, optimum, log_hazard)
        try:
            held = maximise(shifted, np.array([np.log(age), optimum.theta[1]]), fixed=0)
        except NoEstimateError:
            return -1.0
        return held.log_likelihood - optimum.log_likelihood + Z95**2 / 2

    centre = (np.log(age) - optimum.theta[0]) / np.exp(optimum.theta[1])
    slope = np.array([1 / np.exp(optimum.theta[1]), centre])
    step = Z95 * float(np.sqrt(slope @ optimum.covariance @ slope))
    high, low = (min(outward_root(excess, centre, side * step), FARTHEST_LOG_HAZARD) for side in (1, -1))
    return float(np.exp(-np.exp(high))), float(np.exp(-np.exp(low)))
