"""Each consumer's expected interruptions and outage hours in a season, and the test of these against the norm.

A consumer meets the norm if both of these hold:

- `p_verdict` = exp(-`counted_failures`) is at least `norm.network` (0.9 by default);
- its availability is at least `norm.availability` (0.97 by default).

Which failures are counted depends on the consumer:

- category 1, and every consumer under `rd7` or with no climate: every interruption;
- category 2: the harmful failures, and any interruption longer than `LONGEST_OUTAGE_HOURS`;
- category 3: the harmful failures.

A failure is harmful if its repair takes longer than the building takes to cool to its lowest allowed temperature.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from heatrel.core.norms import LONGEST_OUTAGE_HOURS
from heatrel.core.units import HOURS_PER_YEAR, Array
from heatrel.network.supply.cooling import bins_of
from heatrel.network.supply.draws import Drawn, Totals
from heatrel.network.supply.methods import Method, harmful_shares, partial_harm
from heatrel.network.supply.network_model import NetworkModel


def harmful_failures(network: NetworkModel, method: Method, longest_hours: float = np.inf) -> Array:
    """Give each consumer's expected harmful failures in a season; NaN with no climate.

    An interruption longer than `longest_hours` is counted too, even if the building is still warm enough.
    """
    if network.climate.empty:
        return np.full(len(network.buildings), np.nan)
    building_class = network.building_classes.of_consumer
    repair_class, harm = harmful_shares(network, method, longest_hours)
    total = np.zeros(len(building_class))
    routes = network.routes.without_partial_supply
    # One pass over the tree for each building class, or for each repair class if those are fewer.
    if len(harm) <= max(harm.shape[1], 1):
        for index, shares in enumerate(harm):
            in_class = building_class == index
            total[in_class] = routes.sums(method.failures * shares[repair_class])[in_class]
    else:
        for index, shares in enumerate(harm.T):
            total += routes.sums(method.failures * (repair_class == index)) * shares[building_class]
    # Add the failures that leave a part of the flow, on which the building cools more slowly.
    if partial_supply := network.routes.partial_supply:
        weighted = replace(partial_supply, weight=partial_harm(network, method, longest_hours))
        total += (weighted.matrix @ method.failures)[weighted.of_consumer]
    return total


def availability(network: NetworkModel, method: str, outage_hours: Array) -> Array:
    """Give the share of time with supply, from the expected outage hours in a season of T hours.

    For `rd7`, from RD-7-VEP: (8760 - other unready hours - outage hours)/8760. Otherwise that of a repairable element,
    1/(1 + outage hours/T).
    """
    if method == "rd7":
        return np.maximum(0, 1 - (network.settings.norm.other_unready_hours + outage_hours) / HOURS_PER_YEAR)
    return 1 / (1 + outage_hours / network.season_hours)


def allowed_outage_hours(network: NetworkModel, method: str) -> float:
    """Give the outage hours in a season at which `availability` just meets the norm."""
    norm = network.settings.norm
    if method == "rd7":
        return max(HOURS_PER_YEAR * (1 - norm.availability) - norm.other_unready_hours, 1e-9)
    return network.season_hours * (1 / norm.availability - 1)


def is_strict(network: NetworkModel, method: str) -> Array:
    """For each consumer, tell whether its verdict counts every interruption, and not only the harmful failures."""
    return np.asarray((network.buildings["category"].to_numpy(int) == 1) | (method == "rd7") | network.climate.empty)


@dataclass(frozen=True)
class Risks:
    """Each consumer's expected totals for a season by the method named `method`; NaN for one with no path.

    `counted_failures` is the expected number of the failures that its verdict counts, which is -ln `p_verdict`.
    """

    network: NetworkModel
    method: str
    totals: Totals
    counted_failures: Array

    def meets(self, counted_failures: Array, outage_hours: Array) -> Array:
        """Test these expected failures and outage hours against the norm's probability and availability."""
        norm = self.network.settings.norm
        is_available = availability(self.network, self.method, outage_hours) >= norm.availability
        return np.asarray((np.exp(-counted_failures) >= norm.network) & is_available)

    @property
    def meets_norm(self) -> Array:
        """For each consumer, whether the estimates meet the norm. False for one with no path."""
        return self.meets(self.counted_failures, self.totals.outage_hours)

    def scaled_by(self, factor: float) -> "Risks":
        """Give the risks if every pipe failed `factor` times as often."""
        return replace(
            self,
            totals=Totals(*(each * factor for each in self.totals)),
            counted_failures=self.counted_failures * factor,
        )

    @cached_property
    def is_strict(self) -> Array:
        """For each consumer, whether its verdict counts every interruption."""
        return is_strict(self.network, self.method)

    def p_meets(self, drawn: Drawn) -> Array:
        """For each consumer in this block of draws, give the share of the draws in which it meets the norm.

        A draw is a ratio to the estimate. It meets the norm if it is no greater than the ratio of what the norm allows
        to the estimate. So one set of draws serves both the estimates and every worst case.
        """
        counted_failures = self.counted_failures[drawn.consumers]
        hours = self.totals.outage_hours[drawn.consumers]
        ratios = drawn.now
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            allowed_failures = -np.log(self.network.settings.norm.network)
            allowed_hours = allowed_outage_hours(self.network, self.method)
            max_failure_ratio = (allowed_failures / counted_failures).astype(np.float32)[:, None]
            max_hours_ratio = (allowed_hours / hours).astype(np.float32)[:, None]
        meets = ratios.harmful <= max_failure_ratio
        strict = self.is_strict[drawn.consumers]
        meets[strict] = ratios.failures[strict] <= max_failure_ratio[strict]
        meets &= ratios.outage_hours <= max_hours_ratio
        return np.where(np.isnan(counted_failures), np.nan, np.count_nonzero(meets, axis=1) / meets.shape[1])


def risks_of(network: NetworkModel, method: Method) -> Risks:
    """Sum the pipes' failures and outage hours by `method` along each consumer's path.

    Failures are Poisson, so the expected numbers ω add along a path, and the chance of none is exp(-Σω).
    """
    harmful = harmful_failures(network, method)
    strict = is_strict(network, method.name)
    totals = Totals(network.routes.sums(method.failures), harmful, network.routes.sums(method.outage_hours))
    # Category 2's limit on the length of an outage matters only if some building can stay warm for longer than that.
    if not strict.all() and network.cooling_hours(bins_of(network.climate).outdoor_c).max() > LONGEST_OUTAGE_HOURS:
        harmful = np.where(
            network.buildings["category"] == 2, harmful_failures(network, method, LONGEST_OUTAGE_HOURS), harmful
        )
    return Risks(network, method.name, totals, np.where(strict, totals.failures, harmful))
