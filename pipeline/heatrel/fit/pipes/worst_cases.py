"""The columns of `multipliers` for the doubts that arise from the failure records.

A `worst_case:CODE` column is how many times as often each pipe may fail in the worst case of the `Doubt` CODE.
"""

import numpy as np

from heatrel.core.arrays import pick
from heatrel.core.doubts import Doubt
from heatrel.core.units import Array
from heatrel.fit.pipes.level import Level
from heatrel.records.history import History

# A part that the journal does not cover may differ from the rest. The standard deviation of its log rate ratio:
SILENT_LOG_SD = 0.35
# Its rate ratio in the worst case:
SILENT_WORST = 2.0
# A smaller share of the failures, or change in the log rate, raises no finding and no doubt.
NOTABLE_SHARE = 0.1


def silent_part_columns(history: History, at: Array) -> dict[str, Array]:
    """Give the uncertainty and worst-case columns for the pipes that the journal does not cover.

    `at` is each pipe's position in the history, or -1. A part whose journal only began late is covered today, and so
    raises no doubt.
    """
    columns = {}
    kinds_of = {Doubt.SILENT_SYSTEM: ("system",), Doubt.SILENT_PART: ("network", "narrow", "wide", "branch")}
    for doubt, kinds in kinds_of.items():
        if parts := [part.pipes for part in history.silent_parts if part.kind in kinds and part.covered_to < np.inf]:
            is_silent = pick(np.any(parts, axis=0), at, default=False)
            columns[f"doubt_x:{doubt}"] = SILENT_LOG_SD * is_silent
            columns[doubt.worst_case_column] = np.where(is_silent, SILENT_WORST, 1.0)
    return columns


def whole_network_columns(history: History, level: Level) -> dict[str, float]:
    """Give the worst-case factors that apply to every pipe, where they are notable.

    Survivor bias: replacement erases the records of the worst pipes, so ageing is understated. The rate is multiplied
    by 1 + the share of failures on pipes since replaced.

    Recent level: a level that has risen may still be rising. The rate is multiplied by `recent_level`².
    """
    replaced_share = history.journal["is_replaced"].mean() if "is_replaced" in history.journal else 0.0
    factors = {Doubt.SURVIVOR_BIAS: 1 + replaced_share, Doubt.RECENT_LEVEL: level.ratio**2}
    return {doubt.worst_case_column: factor for doubt, factor in factors.items() if factor > np.exp(NOTABLE_SHARE)}
