"""The rule for each `Doubt`: which consumers it concerns, and what their risks would be in its worst case.

The rules read the run's typed tables. They never read `findings`, which is written for people and is truncated.
The worst cases are our judgement, not estimates. `docs/methods.md` tabulates when each doubt arises.
"""

from typing import NamedTuple, assert_never

import numpy as np

from heatrel.core.columns import is_among
from heatrel.core.doubts import Doubt
from heatrel.core.units import Array
from heatrel.network.supply.draws import can_be_drawn
from heatrel.network.supply.methods import Method
from heatrel.network.supply.network_model import NetworkModel, Tables
from heatrel.network.supply.risks import Risks, risks_of

# A path's pipes may fail this many times as often as the city-wide average.
CITYWIDE_WORST = 2.0
# Lengths given as single pipe count each route twice (supply and return), which halves the fitted rate per km.
SINGLE_PIPE_WORST = 2.0
# Failures that name no pipe are spread evenly, so the worst paths may fail this many times as often as estimated.
UNPLACED_WORST = 1.35
# A segment with no length may be as long as this quantile of all segments' lengths.
UNKNOWN_LENGTH_QUANTILE = 0.95
# Repairs may take this many times as long as the MISI formula says.
NORMATIVE_REPAIR_WORST = 2.0
# Safety factor: a pass must also hold with this many times the failures. Without it, consumers that truly miss the norm
# pass whenever their pipes happen to have a good record.
MARGIN = 1.25
# Failures rejected for these reasons still count in the fitted rate.
REJECTED_BUT_COUNTED = ("unknown_segment", "before_laid", "after_retired", "conflict")


class Concern(NamedTuple):
    """The consumers that a doubt concerns, as a mask over `buildings`, and all consumers' risks in its worst case.

    If `worst` is None, none of those concerned can pass. Otherwise those who surely meet the norm in it still do.
    """

    consumers: Array
    worst: Risks | None = None


def concern_of(doubt: Doubt, risks: Risks, method: Method, tables: Tables) -> Concern | None:
    """Apply one doubt's rule to the `risks` found by `method`. Give None if the doubt does not arise."""
    network = risks.network
    buildings = network.buildings
    match doubt:
        case Doubt.NO_ROUTE:
            return Concern((buildings["route"] == "none").to_numpy())
        case Doubt.BROKEN_PATH:
            return Concern((buildings["route"] == "broken").to_numpy())
        case Doubt.PATH_GAP:
            gaps = tables["record_gaps"]
            return Concern(is_among(buildings["consumer_id"], gaps["consumer_id"][gaps["doubt"] == doubt]))
        case Doubt.REPEATED_LABEL:
            # A node name that stands for several places can also create a false short cut, so not even the
            # shortest route is a safe worst case.
            return Concern((buildings["loop_doubt"] == doubt).to_numpy())
        case Doubt.TWIN_LOOP | Doubt.HOT_WATER_LOOP:
            return _without_loops(network, method, (buildings["loop_doubt"] == doubt).to_numpy())
        case Doubt.STANDBY_UNCHECKED | Doubt.HEAD_ABSURD | Doubt.CAPACITY_SHORT:
            standby = tables["standby"]
            return _without_loops(network, method, (standby["doubt"] == doubt).to_numpy()) if len(standby) else None
        case Doubt.SILENT_SYSTEM | Doubt.SILENT_PART | Doubt.SURVIVOR_BIAS | Doubt.RECENT_LEVEL:
            # The fit stores a factor for each pipe, in a column that exists only if the doubt arose.
            factors = network.fitted.multipliers.get(doubt.worst_case_column)
            return None if factors is None else _with_more_failures(risks, method, factors.to_numpy(float))
        case Doubt.CITYWIDE_AVERAGE:
            return _with_more_failures(risks, method, CITYWIDE_WORST) if has_gap(tables, doubt) else None
        case Doubt.UNIT_SUSPECT:
            return _with_more_failures(risks, method, SINGLE_PIPE_WORST) if has_gap(tables, doubt) else None
        case Doubt.UNPLACED_FAILURES:
            return _with_more_failures(risks, method, UNPLACED_WORST) if has_gap(tables, doubt) else None
        case Doubt.ROWS_REJECTED:
            return _with_more_failures(risks, method, 1 + _unreadable_per_failure(tables))
        case Doubt.NO_LENGTH:
            return _with_more_failures(risks, method, _longest_over_assumed(network))
        case Doubt.NORMATIVE:
            return _without_own_records(risks, method)
        case Doubt.NEAR_NORM:
            # Always arises for a fitted rate, so every pass must meet the norm in `SURE_ENOUGH` of the draws.
            everyone = np.ones(len(buildings), dtype=bool)
            return Concern(everyone, risks.scaled_by(MARGIN)) if can_be_drawn(network, method.name) else None
        case Doubt.EARLIER_RELEASE:
            return None  # set only by `store/upgrades.py`, on the passes of a run stored in format 1
        case _:
            assert_never(doubt)


def has_gap(tables: Tables, doubt: Doubt) -> bool:
    """Tell whether the run's `record_gaps` table has a row for this doubt."""
    return bool((tables["record_gaps"]["doubt"] == doubt).any())


def _without_loops(network: NetworkModel, method: Method, is_concerned: Array) -> Concern | None:
    """Worst case: no loop or second source helps. Only the looped consumers among `is_concerned` are concerned."""
    consumers = is_concerned & (network.buildings["route"] == "looped").to_numpy()
    return Concern(consumers, risks_of(network.without_standby, method)) if consumers.any() else None


def _with_more_failures(risks: Risks, method: Method, factor: Array | float) -> Concern | None:
    """Worst case: the pipes fail `factor` times as often, with one factor for all pipes or one for each.

    It concerns the consumers whose risk this raises. It is a doubt about the fitted rate, so it does not arise for a
    method that uses the norm's rate.
    """
    if not can_be_drawn(risks.network, method.name) or not np.any(factor > 1):
        return None
    if isinstance(factor, float):
        worst = risks.scaled_by(factor)
    else:
        worst = risks_of(risks.network, method.with_failures(method.failures * factor))
    return Concern(worst.counted_failures > risks.counted_failures, worst)


def _without_own_records(risks: Risks, method: Method) -> Concern | None:
    """Apply the `normative` rule: the calibrated method had to use the norm's failure rate or repair time.

    With the norm's rate, no consumer with a pipe on its path can pass. With only the norm's repair time, the worst case
    is longer repairs.
    """
    network = risks.network
    if method.name != "calibrated":
        return None
    if network.fitted.is_normative:
        # Real networks lie as much as a factor of 16 from the norm's rate, so no pass is safe.
        return Concern(network.routes.sums(method.failures) > 0)
    if not network.fitted.is_repair_normative or not can_be_drawn(network, method.name):
        return None
    worst = risks_of(network, method.with_longer_repairs(NORMATIVE_REPAIR_WORST))
    return Concern(worst.counted_failures > risks.counted_failures, worst)


def _unreadable_per_failure(tables: Tables) -> float:
    """Give the number of incident rows that could not be read, divided by the number of failures that could."""
    rejected = tables["rejected"]
    is_unreadable = (rejected["kind"] == "incidents") & ~rejected["key"].isin(REJECTED_BUT_COUNTED)
    n_failures = (tables["incidents"]["kind"] == "failure").sum()
    return float(is_unreadable.sum() / max(n_failures, 1))


def _longest_over_assumed(network: NetworkModel) -> Array:
    """For each pipe, give how many times longer it may be than was assumed; 1 where its length was given."""
    length_km = network.column("length_km")
    is_assumed = network.column("is_length_assumed", default=0) > 0
    if not is_assumed.any():
        return np.ones(len(length_km))
    longest_km = np.quantile(length_km, UNKNOWN_LENGTH_QUANTILE)
    return np.where(is_assumed, np.maximum(longest_km / length_km, 1), 1.0)
