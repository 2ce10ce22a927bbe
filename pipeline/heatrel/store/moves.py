"""Find large changes in the network and its verdicts between two runs, as a wrong unit or a mistyped node causes."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from heatrel.core.columns import position_in
from heatrel.core.settings import Gate
from heatrel.store.runs import Run

# The values of `route` for a consumer that a source reaches.
ROUTED = ("table", "radial", "looped")
# The columns of `consumers` that are compared.
COMPARED_COLUMNS = ["consumer_id", "method", "route", "meets_norm", "p_verdict"]
# However small the network, this many segments or consumers may be added at once without holding the run.
FEW_ADDITIONS = 2
# A consumer very close to the norm may cross it in any run. A changed verdict is not counted if its risk, -ln P,
# changed by less than this factor.
BORDERLINE_RISK_FACTOR = 1.2


def _has_moved(before: float, after: float, gate: Gate) -> bool:
    return before > 0 and abs(after / before - 1) > gate.network_change


def _length(old: Run, new: Run, gate: Gate) -> Iterator[str]:
    listed = [run.columns("segments", ["segment_id", "length_km"]) for run in (old, new)]
    if listed[0].equals(listed[1]):
        return
    before, after = (segments.groupby("segment_id")["length_km"].sum() for segments in listed)
    both = before.index.intersection(after.index)
    is_more_than_a_few = abs(after.sum() - before.sum()) > FEW_ADDITIONS * before.max()
    if _has_moved(before.sum(), after.sum(), gate) and is_more_than_a_few:
        yield f"The network's total length has moved from {before.sum():.4g} km to {after.sum():.4g} km."
    elif _has_moved(before[both].sum(), after[both].sum(), gate):
        was = before[both].sum()
        now = after[both].sum()
        yield f"The total length of the same segments has moved from {was:.4g} km to {now:.4g} km."


def _yearly_length(old: Run, new: Run, gate: Gate) -> Iterator[str]:
    totals = "network == 'all' and occasion == 'all'"
    before, after = (run["failure_statistics"].query(totals).set_index("year")["km_years"] for run in (old, new))
    years = before.index.intersection(after.index)
    if len(years) and _has_moved(was := before[years].mean(), now := after[years].mean(), gate):
        yield f"The length in the same rows of the yearly totals has moved from {was:.4g} km to {now:.4g} km."


def _reachable(before: pd.DataFrame, after: pd.DataFrame, gate: Gate) -> Iterator[str]:
    was, now = (int(table["route"].isin(ROUTED).sum()) for table in (before, after))
    if _has_moved(was, now, gate) and not 0 < now - was <= FEW_ADDITIONS:
        yield f"The number of consumers that a source reaches has moved from {was} to {now}."


def _verdicts(before: pd.DataFrame, after: pd.DataFrame, is_same_norm: bool, gate: Gate) -> Iterator[str]:
    at = position_in(before["consumer_id"], after["consumer_id"])
    both = before[at >= 0].reset_index().join(after.take(at[at >= 0]).reset_index(), lsuffix="_old", rsuffix="_new")
    both = both.dropna(subset=["meets_norm_old", "meets_norm_new"])

    met, meets = (both[f"meets_norm_{side}"].to_numpy(bool) for side in ("old", "new"))
    risk_was, risk_now = (-np.log(both[f"p_verdict_{side}"].clip(lower=1e-300).to_numpy()) for side in ("old", "new"))
    has_similar_risk = np.maximum(risk_was, risk_now) < BORDERLINE_RISK_FACTOR * np.minimum(risk_was, risk_now)
    is_borderline = is_same_norm & has_similar_risk
    if ((met != meets) & ~is_borderline).sum() > max(1, gate.verdict_change * len(both)):
        yield (
            f"The verdicts of {(met != meets).sum()} of {len(both)} consumers have changed: "
            f"{(~met).sum()} were below the norm, now {(~meets).sum()} are."
        )


def large_moves(old: Run, new: Run, gate: Gate) -> list[str]:
    """Give the reasons to hold `new` because its length, consumers reached or verdicts differ too much from `old`."""
    compared = (run.columns("consumers", COMPARED_COLUMNS) for run in (old, new))
    before, after = (consumers[consumers["method"] == "calibrated"] for consumers in compared)
    return [
        *_length(old, new, gate),
        *_yearly_length(old, new, gate),
        *_reachable(before, after, gate),
        *_verdicts(before, after, old.settings.norm == new.settings.norm, gate),
    ]
