"""The three methods. Each gives every pipe's failures in a season, its repair time, and the share that is harmful.

`calibrated` uses the models fitted to the utility's records. `rd7` (RD-7-VEP) and `order212` (Order 212) use the
normative formulas of `core/norms.py`.

Symbols: ω is a pipe's expected interruptions in a season of T hours, L its length in km and τ its age in years.
z is the hours that a building takes to cool to its limit, and z_r a repair time in hours.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from heatrel.core import norms
from heatrel.core.units import HOURS_PER_YEAR, Array
from heatrel.network.supply.cooling import bins_of
from heatrel.network.supply.fitted_models import Duration, year_integral
from heatrel.network.supply.network_model import NetworkModel

METHODS = ("calibrated", "rd7", "order212")
# The age at which a pipe is taken just after its replacement.
NEW_PIPE_AGE_YEARS = 1.0
# `_harm_table` works in blocks of about this many array elements, to bound its memory.
MOST_CELLS_AT_ONCE = 100_000


@dataclass(frozen=True)
class Method:
    """One method's figures, with a value for each pipe.

    `failures` is ω. `repair_hours` is the mean repair time. `outage_hours` is the expected hours out of service in a
    season: the product of those two, except under `rd7`, whose availability uses a higher failure rate.
    `outlasts(z, repair_hours)` is the share of the failures with that mean repair time that last beyond z hours.
    """

    name: str
    failures: Array
    repair_hours: Array
    outage_hours: Array
    outlasts: Callable[[Array, Array], Array]

    def with_failures(self, failures: Array) -> "Method":
        """Give a copy with these failures, keeping each pipe's outage hours per failure."""
        per_failure = np.divide(self.outage_hours, self.failures, out=self.repair_hours.copy(), where=self.failures > 0)
        return replace(self, failures=failures, outage_hours=failures * per_failure)

    def with_longer_repairs(self, factor: float) -> "Method":
        """Give a copy in which every repair takes `factor` times as long."""
        return replace(self, repair_hours=self.repair_hours * factor, outage_hours=self.outage_hours * factor)


def yearly_failures(network: NetworkModel, years_ahead: float = 0, replaced: bool = False) -> Array:
    """Give each pipe's calibrated failures in the year that starts `years_ahead` from now, leaks included.

    L · λ0 · multiplier · ∫ (0.1 τ)^(α-1) dτ, or the norm's rate if there were no records to fit. With `replaced`, as if
    every pipe had just been replaced.
    """
    fitted = network.fitted
    length_km = network.column("length_km")
    if fitted.is_normative:
        return length_km * _normative_per_km_year(network, years_ahead, replaced)
    age_class, age = (0, np.array([NEW_PIPE_AGE_YEARS])) if replaced else network.age_classes
    ageing = year_integral(age + years_ahead, fitted.alphas, network.settings.norm.age_bands_years)[age_class]
    pipe_lambda0 = fitted.failure["lambda0"] * network.column(
        "replaced_multiplier" if replaced else "failure_multiplier"
    )
    return np.asarray(length_km * pipe_lambda0 * ageing)


def _age(network: NetworkModel, years_ahead: float, replaced: bool) -> Array:
    age = np.nan_to_num(network.column("age_years"), nan=network.settings.norm.unknown_age_years)
    return (np.full(len(age), NEW_PIPE_AGE_YEARS) if replaced else age) + years_ahead


def _normative_per_km_year(network: NetworkModel, years_ahead: float = 0, replaced: bool = False) -> Array:
    """Give the norm's failures per year and km of route, which holds `pipes_per_route` pipes."""
    norm = network.settings.norm
    age = _age(network, years_ahead, replaced)
    if norm.whole_year_ages and not replaced:
        age = np.nan_to_num(network.whole_age_years, nan=norm.unknown_age_years) + years_ahead
    return norm.pipes_per_route * norms.intensity_per_km_year(age, norm)


def order212_states(network: NetworkModel) -> dict[str, Array]:
    """Give the `order212_…` columns of the `segments` table, from Order 212's model of the network's states.

    λ is per km of single pipe and hour. The failures per hour are ω = λ n L, with n pipes to a route, and the repairs
    per hour μ = 1/z_r. No segment is down with chance p0 = 1/(1 + Σ ω/μ), and a given one is down with chance p0 ω/μ.
    """
    norm = network.settings.norm
    per_km_hour = _normative_per_km_year(network) / HOURS_PER_YEAR
    failures_per_hour = per_km_hour * network.column("length_km")
    repairs_per_hour = 1 / norms.sokolov_repair_hours(network.column("assumed_diameter_m"), norm)
    return {
        "order212_lambda": per_km_hour / norm.pipes_per_route,
        "order212_omega": failures_per_hour,
        "order212_mu": repairs_per_hour,
        "order212_p_state": failures_per_hour / repairs_per_hour / (1 + (failures_per_hour / repairs_per_hour).sum()),
    }


def all_season_failures(network: NetworkModel) -> Array:
    """Give each pipe's calibrated failures in the coming season, including leaks that interrupt nobody."""
    return yearly_failures(network) * network.fitted.season_share.estimate


def season_failures(network: NetworkModel, method: str, years_ahead: float = 0, replaced: bool = False) -> Array:
    """Give ω, each pipe's expected interruptions in the season `years_ahead` from now.

    calibrated: a year's failures, times the share that falls in the season and the share that cuts supply off.
    rd7: failures per km and hour · L · T.
    order212: λ · n · L · T/8760, with n pipes to a route.

    With `replaced`, as if every pipe had just been replaced.
    """
    if method == "calibrated":
        share = network.fitted.season_share.estimate * network.column("interrupting_share", default=1.0)
        return np.asarray(yearly_failures(network, years_ahead, replaced) * share)
    age = _age(network, years_ahead, replaced)
    norm = network.settings.norm
    km_hours = network.column("length_km") * network.season_hours
    if method == "rd7":
        return km_hours * norms.rd7_flow_per_km_hour(
            age, network.column("assumed_diameter_m"), norms.RD7_M_NO_FAILURE, norm
        )
    return km_hours * _normative_per_km_year(network, years_ahead, replaced) / HOURS_PER_YEAR


def _normative_share(limit_hours: Array, repair_hours: Array) -> Array:
    """Give the share of repairs that outlast z hours: max(0, 1 - z/z_r). From the Nizhnevartovsk scheme; unverified."""
    return np.maximum(0, 1 - limit_hours / repair_hours)


def _whole_share(limit_hours: Array, repair_hours: Array) -> Array:
    """Give 1 where z < z_r, so that every such repair is harmful, and otherwise 0. From Order 212; unverified."""
    return (limit_hours < repair_hours).astype(float)


def fitted_share(repair: Duration) -> Callable[[Array, Array], Array]:
    """Build `Method.outlasts` from the fitted distribution of repair time, rescaled to each pipe's mean."""
    return lambda limit_hours, repair_hours: repair.survival(limit_hours * repair.mean / repair_hours)


def method_of(network: NetworkModel, name: str) -> Method:
    """Work out every pipe's figures for the coming season by the method `name`, one of `METHODS`."""
    failures = season_failures(network, name)
    diameter_m = network.column("assumed_diameter_m")
    if name == "calibrated":
        hours = network.fitted.repair.mean * network.column("repair_multiplier")
        return Method(name, failures, hours, failures * hours, fitted_share(network.fitted.repair))
    if name == "rd7":
        hours = norms.misi_repair_hours(diameter_m)
        # RD-7-VEP has one coefficient m for the chance of no failure, and another for availability.
        scale = norms.RD7_M_AVAILABILITY / norms.RD7_M_NO_FAILURE
        return Method(name, failures, hours, scale * failures * hours, _normative_share)
    hours = norms.sokolov_repair_hours(diameter_m, network.settings.norm)
    outlasts = _whole_share if network.settings.norm.harmful_share == "whole" else _normative_share
    return Method(name, failures, hours, failures * hours, outlasts)


def _harm_table(method: Method, limit_hours: Array, repair_hours: Array, shares: Array) -> Array:
    """Give the harmful share of failures for each of `repair_hours` (rows) and each row of `limit_hours` (columns).

    `limit_hours` has a column for each temperature bin, and `shares` are the weights of the bins.
    """
    blocks = np.array_split(repair_hours, len(repair_hours) * limit_hours.size // MOST_CELLS_AT_ONCE + 1)
    return np.concatenate([method.outlasts(limit_hours, block[:, None, None]) @ shares for block in blocks])


def harmful_shares(network: NetworkModel, method: Method, longest_hours: float = np.inf) -> tuple[Array, Array]:
    """Give each pipe's repair class, and the harmful share for each building class (rows) and repair class.

    Pipes with the same mean repair time form a repair class. The harmful share of their failures is
    Σ share(t) · P(repair > z(t)) over the bins of outdoor temperature t, with z capped at `longest_hours`.
    """
    outdoor_c, shares = bins_of(network.climate, of_failures=method.name == "calibrated")
    limit_hours = np.minimum(network.cooling_hours(outdoor_c), longest_hours)
    repair_class, hours = pd.factorize(method.repair_hours)
    return repair_class, _harm_table(method, limit_hours, hours, shares).T


def partial_harm(network: NetworkModel, method: Method, longest_hours: float = np.inf) -> Array:
    """Give the harmful share of failures for each entry of `PartialSupply`, which leaves a part of the flow.

    As in `harmful_shares`, but `longest_hours` applies only to the entries that count as interruptions.
    """
    partial_supply = network.routes.partial_supply
    classes = network.partial_classes
    assert partial_supply
    outdoor_c, shares = bins_of(network.climate, of_failures=method.name == "calibrated")
    limit_hours = network.partial_cooling_hours(outdoor_c, classes.building_class, classes.share)
    repair_class, hours = pd.factorize(method.repair_hours)

    def harm(limit: Array) -> Array:
        return np.asarray(
            _harm_table(method, limit, hours, shares)[repair_class[partial_supply.pipe], classes.of_entry]
        )

    if np.isinf(longest_hours):
        return harm(limit_hours)
    return np.where(partial_supply.weight > 0, harm(np.minimum(limit_hours, longest_hours)), harm(limit_hours))
