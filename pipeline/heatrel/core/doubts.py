"""Every reason for which a consumer's verdict can be `unproven`."""

from enum import StrEnum


class Doubt(StrEnum):
    """The reasons, most serious first. A verdict names the first one that applies to the consumer.

    The values are stored in the `doubt` columns. `network/supply/doubts.py` has the rule for each.
    """

    NO_ROUTE = "no_route"
    BROKEN_PATH = "broken_path"
    PATH_GAP = "path_gap"
    REPEATED_LABEL = "repeated_label"
    TWIN_LOOP = "twin_loop"
    HOT_WATER_LOOP = "hot_water_loop"
    STANDBY_UNCHECKED = "standby_unchecked"
    HEAD_ABSURD = "head_absurd"
    CAPACITY_SHORT = "capacity_short"
    SILENT_SYSTEM = "silent_system"
    SILENT_PART = "silent_part"
    SURVIVOR_BIAS = "survivor_bias"
    RECENT_LEVEL = "recent_level"
    CITYWIDE_AVERAGE = "citywide_average"
    UNIT_SUSPECT = "unit_suspect"
    UNPLACED_FAILURES = "unplaced_failures"
    ROWS_REJECTED = "rows_rejected"
    NO_LENGTH = "no_length"
    NORMATIVE = "normative"
    NEAR_NORM = "near_norm"
    EARLIER_RELEASE = "earlier_release"

    @property
    def worst_case_column(self) -> str:
        """The column of `multipliers` that holds each pipe's worst-case rate multiplier under this doubt."""
        return f"worst_case:{self}"
