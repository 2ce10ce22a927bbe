"""A plan as tables: its segments, each consumer before and after, and the years to come."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from heatrel.network.plan import replacement
from heatrel.network.supply.case import Case


@dataclass(frozen=True)
class PlanReport:
    case: Case
    plan: replacement.Plan
    method: str
    target: float
    first_year: int

    @cached_property
    def segments(self) -> pd.DataFrame:
        case, chosen = self.case, self.plan.chosen
        columns = ["segment_id", "length_km", "diameter_m", "age_years", "from_node", "to_node", "cost"]
        served = case.routes.served(np.ones(len(case.buildings)), len(case.pipes))
        return (
            case.pipes.iloc[chosen][columns]
            .reset_index(drop=True)
            .assign(
                year=self.first_year + self.plan.year - 1,
                gain=replacement.gains(case, self.method)[chosen],
                consumers_served=np.rint(served[chosen]).astype(int),
                optimality_gap=self.plan.gap,
            )
        )

    @cached_property
    def consumers(self) -> pd.DataFrame:
        before, after, at_best = (
            np.exp(-risk) for risk in (self.plan.risk_before, self.plan.risk_after, self.plan.risk_at_best)
        )
        status = np.select(
            [np.isnan(before), before >= self.target, after >= self.target, at_best < self.target],
            ["no_path", "already_meets", "reaches_target", "cannot_be_helped"],
            "over_budget",
        )
        columns = {
            "p_before": before,
            "p_after": after,
            "p_if_all_replaced": at_best,
            "meets_target": after >= self.target,
        }
        return self.case.buildings[["consumer_id"]].assign(**columns, status=status)

    @property
    def forecast(self) -> pd.DataFrame:
        return replacement.forecast(self.case, self.method, self.first_year, self.plan)

    @property
    def facts(self) -> dict[str, float]:
        counts = self.consumers["status"].value_counts()
        statuses = ("already_meets", "reaches_target", "cannot_be_helped", "over_budget", "no_path")
        sizes = {
            "n": len(self.segments),
            "km": self.segments["length_km"].sum(),
            "gap": self.plan.gap,
            "target": self.target,
        }
        return sizes | {status: int(counts.get(status, 0)) for status in statuses}

    @property
    def shows_no_gain(self) -> bool:
        return not replacement.gains(self.case, self.method).any()
