"""What each consumer can expect in a season, and what of that is held against the norm."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from heatrel.core.norms import LONGEST_OUTAGE_HOURS
from heatrel.core.units import HOURS_PER_YEAR, Array
from heatrel.network.supply.cooling import bins_of
from heatrel.network.supply.draws import Drawn, Totals
from heatrel.network.supply.methods import Method, harmful_shares, reduced_harm
from heatrel.network.supply.network_model import NetworkModel


def harmful_failures(network: NetworkModel, method: Method, longest_hours: float = np.inf) -> Array:
    """Each consumer's expected outages that outlast its building, or `longest_hours`. NaN with no climate."""
    if network.climate.empty:
        return np.full(len(network.buildings), np.nan)
    building = network.building_classes.of_consumer
    (repair_class, harm) = harmful_shares(network, method, longest_hours)
    total = np.zeros(len(building))
    routes = network.routes.whole_losses
    # One pass over the tree for each building class, or for each repair class if those are fewer.
    if len(harm) <= max(harm.shape[1], 1):
        for index, shares in enumerate(harm):
            total[building == index] = routes.sums(method.failures * shares[repair_class])[building == index]
    else:
        for index, shares in enumerate(harm.T):
            total += routes.sums(method.failures * (repair_class == index)) * shares[building]
    if reduced := network.routes.weighing(lambda _: reduced_harm(network, method, longest_hours)).reduced:
        total += (reduced.matrix @ method.failures)[reduced.of_consumer]
    return total


def availability(network: NetworkModel, method: str, outage_hours: Array) -> Array:
    """The share of time supplied, from z hours of outage in a season of T hours.

    RD-7-VEP: (8760 - other unready hours - z)/8760. Otherwise that of a repairable element, 1/(1 + z/T).
    """
    if method == "rd7":
        return np.maximum(0, 1 - (network.settings.norm.other_unready_hours + outage_hours) / HOURS_PER_YEAR)
    return 1 / (1 + outage_hours / network.season_hours)


def allowed_outage_hours(network: NetworkModel, method: str) -> float:
    """The z at which `availability` just meets the norm."""
    norm = network.settings.norm
    if method == "rd7":
        return max(HOURS_PER_YEAR * (1 - norm.availability) - norm.other_unready_hours, 1e-9)
    return network.season_hours * (1 / norm.availability - 1)


def is_strict(network: NetworkModel, method: str) -> Array:
    """For each consumer, whether any interruption counts, and not only one that outlasts its building."""
    return np.asarray((network.buildings["category"].to_numpy(int) == 1) | (method == "rd7") | network.climate.empty)


@dataclass(frozen=True)
class Risks:
    """For each consumer. `judged` is the expected number of the failures that its verdict counts: -ln `p_verdict`."""

    network: NetworkModel
    method: str
    totals: Totals
    judged: Array

    def meets(self, judged: Array, outage_hours: Array) -> Array:
        norm = self.network.settings.norm
        is_available = availability(self.network, self.method, outage_hours) >= norm.availability
        return np.asarray((np.exp(-judged) >= norm.network) & is_available)

    @property
    def meets_norm(self) -> Array:
        return self.meets(self.judged, self.totals.outage_hours)

    def times(self, factor: float) -> "Risks":
        """If every pipe failed that much oftener."""
        return replace(self, totals=Totals(*(each * factor for each in self.totals)), judged=self.judged * factor)

    @cached_property
    def is_strict(self) -> Array:
        return is_strict(self.network, self.method)

    def p_meets(self, drawn: Drawn) -> Array:
        """For each of the drawn consumers, the share of draws in which it meets the norm."""
        judged = self.judged[drawn.consumers]
        hours = self.totals.outage_hours[drawn.consumers]
        ratios = drawn.now
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            rooms = (
                -np.log(self.network.settings.norm.network) / judged,
                allowed_outage_hours(self.network, self.method) / hours,
            )
            for_failures, for_hours = (room.astype(np.float32)[:, None] for room in rooms)
        meets = ratios.harmful <= for_failures
        strict = self.is_strict[drawn.consumers]
        meets[strict] = ratios.failures[strict] <= for_failures[strict]
        meets &= ratios.outage_hours <= for_hours
        n_meeting = np.bitwise_count(np.packbits(meets, axis=1)).sum(axis=1)
        return np.where(np.isnan(judged), np.nan, n_meeting / meets.shape[1])


def risks_of(network: NetworkModel, method: Method) -> Risks:
    """Failures are Poisson, so expected numbers add along a path and P = exp(-Σω)."""
    harmful = harmful_failures(network, method)
    strict = is_strict(network, method.name)
    totals = Totals(network.routes.sums(method.failures), harmful, network.routes.sums(method.outage_hours))
    if not strict.all() and network.cooling_hours(bins_of(network.climate).outdoor_c).max() > LONGEST_OUTAGE_HOURS:
        harmful = np.where(
            network.buildings["category"] == 2, harmful_failures(network, method, LONGEST_OUTAGE_HOURS), harmful
        )
    return Risks(network, method.name, totals, np.where(strict, totals.failures, harmful))
