"""Each consumer's reliability by each method, and the verdict against the norm."""

import numpy as np
import pandas as pd

from heatrel.core.norms import LONGEST_OUTAGE_HOURS
from heatrel.core.units import HOURS_PER_YEAR, Array
from heatrel.network.supply.case import Case
from heatrel.network.supply.cooling import bins_of
from heatrel.network.supply.draws import intervals
from heatrel.network.supply.methods import Method, harmful_shares


def harmful_failures(case: Case, method: Method, longest_hours: float = np.inf) -> Array:
    """Each consumer's expected outages that outlast its building, or `longest_hours`. NaN with no climate."""
    if case.climate.empty:
        return np.full(len(case.buildings), np.nan)
    building, (repair_class, harm) = case.building_classes.of_consumer, harmful_shares(case, method, longest_hours)
    total = np.zeros(len(building))
    # One pass over the tree for each building class, or for each repair class if those are fewer.
    if len(harm) <= max(harm.shape[1], 1):
        for index, shares in enumerate(harm):
            total[building == index] = case.routes.sums(method.failures * shares[repair_class])[building == index]
    else:
        for index, shares in enumerate(harm.T):
            total += case.routes.sums(method.failures * (repair_class == index)) * shares[building]
    return total


def availability(case: Case, method: str, outage_hours: Array) -> Array:
    """The share of time supplied, from z hours of outage in a season of T hours.

    RD-7-VEP: (8760 - other unready hours - z)/8760. Otherwise that of a repairable element, 1/(1 + z/T).
    """
    if method == "rd7":
        return np.maximum(0, 1 - (case.settings.norm.other_unready_hours + outage_hours) / HOURS_PER_YEAR)
    return 1 / (1 + outage_hours / case.season_hours)


def _verdict(case: Case, method: Method, p_no_failure: Array, p_no_undercooling: Array) -> tuple[Array, Array]:
    """The probability that the norm is held against, and its name."""
    category = case.buildings["category"].to_numpy(int)
    strict = (category == 1) | (method.name == "rd7") | case.climate.empty
    p_warm = p_no_undercooling
    if not strict.all() and case.cooling_hours(bins_of(case.climate).outdoor_c).max() > LONGEST_OUTAGE_HOURS:
        p_warm = np.where(category == 2, np.exp(-harmful_failures(case, method, LONGEST_OUTAGE_HOURS)), p_warm)
    return np.where(strict, p_no_failure, p_warm), np.where(strict, "p_no_failure", "p_no_undercooling")


def consumer_table(case: Case, method: Method) -> pd.DataFrame:
    """P = exp(-Σω) over the path's expected season failures ω, as they are Poisson. Under-supply is load · hours."""
    norm, buildings, routes = case.settings.norm, case.buildings, case.routes
    failures, outage_hours = routes.sums(method.failures), routes.sums(method.outage_hours)
    harmful = harmful_failures(case, method)
    table = pd.DataFrame(
        {
            "consumer_id": buildings["consumer_id"],
            "method": method.name,
            "p_no_failure": np.exp(-failures),
            "p_no_undercooling": np.exp(-harmful),
            "availability": availability(case, method.name, outage_hours),
            "undersupply_gcal": buildings["load_gcal_h"] * outage_hours,
            "outage_hours": outage_hours,
            "path_km": routes.sums(case.column("length_km")),
        }
    )
    # The norm's λ0 has no interval, and one that left it out would mislead.
    if method.name == "calibrated" and not case.published.is_normative and len(buildings) and len(case.pipes):
        low, high = intervals(case, method, (failures, harmful, outage_hours))
        table["p_lower"], table["p_upper"] = np.exp(-high[0]), np.exp(-low[0])
        table["p_no_undercooling_lower"], table["p_no_undercooling_upper"] = np.exp(-high[1]), np.exp(-low[1])
        table["availability_lower"] = availability(case, method.name, high[2])
        table["availability_upper"] = availability(case, method.name, low[2])
    # A consumer that no source reaches surely has no supply; one with no path is merely unknown.
    cut_off = (buildings["route"] == "unreachable").to_numpy()
    table.loc[cut_off, [name for name in table if name.startswith(("p_", "availability"))]] = 0.0
    p_verdict, basis = _verdict(case, method, table["p_no_failure"].to_numpy(), table["p_no_undercooling"].to_numpy())
    p_verdict = np.where(cut_off, 0.0, p_verdict)
    p_chain, known = buildings["p_source"] * p_verdict * norm.consumer, ~np.isnan(p_verdict)
    meets_norm = (p_verdict >= norm.network) & (table["availability"] >= norm.availability)
    return table.assign(
        undersupply_scheme_gcal=buildings["load_gcal_h"] * norm.undersupply_factor * -np.expm1(-failures),
        p_verdict=p_verdict,
        verdict_basis=basis,
        meets_norm=meets_norm.astype("boolean").where(known),
        p_source=buildings["p_source"],
        p_chain=p_chain,
        meets_chain_norm=(p_chain >= norm.chain).astype("boolean").where(known),
        category=buildings["category"],
        route=buildings["route"],
    )


def path_table(case: Case, method: Method, consumer: int) -> pd.DataFrame:
    """One consumer's path from the source, with the running probability and each segment's share of the risk."""
    _, upward = case.routes.tree.paths(case.routes.node[[consumer]])
    at = upward[::-1]
    failures = method.failures[at]
    columns = ["segment_id", "from_node", "to_node", "length_km", "diameter_m", "installed", "age_years"]
    return (
        case.pipes.iloc[at][columns]
        .reset_index(drop=True)
        .assign(
            pipe=at,
            position=np.arange(1, len(at) + 1),
            distance_km=case.column("length_km")[at].cumsum(),
            season_failures=failures,
            repair_hours=method.repair_hours[at],
            p_running=np.exp(-failures.cumsum()),
            risk_share=failures / (failures.sum() or 1),
            risk_rank=pd.Series(failures).rank(ascending=False, method="first"),
        )
    )
