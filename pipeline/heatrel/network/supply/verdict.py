"""The three-way verdict. A pass must be earned: a gap in the records that could turn it into a miss leaves it unproven.

A doubt bears only on the consumers whose pass would no longer be sure if the gap hid the worst.
"""

import json
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from heatrel.core.columns import is_among, repeated_text
from heatrel.core.findings import Finding
from heatrel.core.units import Array
from heatrel.network.supply.case import Case, Tables
from heatrel.network.supply.draws import can_be_drawn
from heatrel.network.supply.methods import Method
from heatrel.network.supply.risks import Risks, risks_of
from heatrel.network.supply.uncertainty import Uncertainty, uncertainty_of

SURE_ENOUGH = 0.9
# A path's pipes may fail this much oftener than a city-wide average, and repairs take this much longer than MISI's.
CITYWIDE_WORST, NORMATIVE_REPAIR_WORST = 2.0, 2.0
# Failures that name no pipe are spread evenly, which flatters the worst paths.
UNPLACED_WORST = 1.35
# Where few consumers miss the norm, those few are the ones whose pipes were lucky. A pass must outlast this much more.
MARGIN = 1.25


class Doubt(NamedTuple):
    """It bears on the consumers `concerned`; or, if there is a `worst` case, on those who would not surely pass it."""

    code: str
    concerned: Array
    worst: Risks | None = None


class Judgement(NamedTuple):
    """By one method. `bearing` has each doubt's code and the consumers that it bears on, the gravest first.

    The `uncertainty` is None for a method that has no draws. Its first row of `p_meets` is that of the `risks`.
    """

    method: Method
    risks: Risks
    uncertainty: Uncertainty | None
    bearing: list[tuple[str, Array]]


def _details(findings: pd.DataFrame, *keys: str) -> list[dict[str, Any]]:
    return [json.loads(details) for details in findings["details"][findings["key"].isin(keys)]]


def _lost_failures_factor(stored: Tables) -> float:
    """Rows of the journal that could not be read at all are failures too."""
    rejected, incidents = stored["rejected"], stored["incidents"]
    counted = ("unknown_segment", "before_laid", "after_retired", "conflict")
    n_lost = ((rejected["kind"] == "incidents") & ~rejected["key"].isin(counted)).sum()
    return float(1 + n_lost / max((incidents["kind"] == "failure").sum(), 1))


def _worst_cases(own: Risks, method: Method, stored: Tables) -> Iterator[tuple[str, Risks]]:
    """The code of each finding that puts the calibrated rates or times in doubt, and the risks at their worst."""
    case, keys = own.case, set(stored["findings"]["key"])
    for code, factors in case.columns_named("worst_case:").items():
        yield code, risks_of(case, method.with_failures(method.failures * factors.to_numpy()))
    for key, factor in (
        ("citywide_average", CITYWIDE_WORST),
        ("unit_suspect__single_pipe", 2.0),
        ("unplaced_failures", UNPLACED_WORST),
        ("rows_rejected", _lost_failures_factor(stored)),
    ):
        if key in keys and factor > 1:
            yield Finding(key).code, own.times(factor)
    if "no_length" in keys:
        lengths_km = case.column("length_km")
        longest = np.maximum(np.quantile(lengths_km, 0.95) / lengths_km, 1)
        failures = method.failures * np.where(case.column("is_length_assumed"), longest, 1)
        yield "no_length", risks_of(case, method.with_failures(failures))
    if keys & {"normative__repair", "normative__repair_unusable"}:
        yield "normative", risks_of(case, method.with_longer_repairs(NORMATIVE_REPAIR_WORST))


def _loop_doubts(case: Case, method: Method, standby: pd.DataFrame) -> Iterator[Doubt]:
    """A loop that is distrusted or unchecked bears on those who would not surely pass without it."""
    distrusted = case.buildings["loop_doubt"]
    # A repeated label may also make a short cut, so that even the shortest route proves nothing.
    yield Doubt("repeated_label", (distrusted == "repeated_label").to_numpy())
    codes = distrusted.where(distrusted.notna(), standby["doubt"]) if len(standby) else distrusted
    codes = codes[case.buildings["route"] == "looped"].reindex(codes.index)
    if codes.notna().any():
        alone = risks_of(case.without_standby, method)
        for code in codes.dropna().unique():
            concerned = (codes == code).to_numpy()
            yield Doubt(code, concerned & ~alone.meets_norm)
            if can_be_drawn(case, method.name):
                yield Doubt(code, concerned, alone)


def _doubts(own: Risks, method: Method, stored: Tables) -> Iterator[Doubt]:
    """The gravest first. Only a method that has draws has worst cases."""
    case, findings = own.case, stored["findings"]
    yield Doubt("no_route", (case.buildings["route"] == "none").to_numpy())
    yield Doubt("broken_path", (case.buildings["route"] == "broken").to_numpy())
    gapped = [each["consumer_id"] for each in _details(findings, "path_gap")]
    yield Doubt("path_gap", is_among(case.buildings["consumer_id"], gapped))
    yield from _loop_doubts(case, method, stored["standby"])
    if method.name == "calibrated" and case.published.is_normative:  # real networks lie a factor of 16 from that rate
        yield Doubt("normative", case.routes.sums(method.failures) > 0)
    if can_be_drawn(case, method.name):
        for code, worst in _worst_cases(own, method, stored):
            yield Doubt(code, worst.judged > own.judged, worst)
        yield Doubt("near_norm", np.ones(len(own.judged), dtype=bool), own.times(MARGIN))


def judge(case: Case, method: Method, stored: Tables, replaced: Array | None = None) -> Judgement:
    """The pipes `replaced` are new, as `method` already has them. The limits at the horizon take no account of them."""
    own = risks_of(case, method)
    doubts = list(_doubts(own, method, stored))
    uncertainty = uncertainty_of(case, method, [own, *(doubt.worst for doubt in doubts if doubt.worst)], replaced)
    if uncertainty is None:
        return Judgement(method, own, None, [(doubt.code, doubt.concerned) for doubt in doubts])
    is_unsure = iter(uncertainty.p_meets[1:] < SURE_ENOUGH)
    bearing = [(code, concerned & next(is_unsure) if worst else concerned) for code, concerned, worst in doubts]
    return Judgement(method, own, uncertainty, bearing)


def verdicts(judgement: Judgement, meets_norm: pd.Series) -> pd.DataFrame:
    """`verdict` and `doubt`. A consumer with no path is unproven too."""
    misses = meets_norm.eq(False).fillna(False).to_numpy(bool)
    codes, bearing = zip(*judgement.bearing, strict=True)
    doubt = np.where(misses, 0, np.select(bearing, range(1, len(codes) + 1)))
    verdict = repeated_text(["meets", "unproven", "misses"], np.select([misses, doubt > 0], [2, 1]))
    return pd.DataFrame({"verdict": verdict, "doubt": np.array([None, *codes])[doubt]})
