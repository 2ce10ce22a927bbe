"""A plan as tables: its segments, each consumer before and after, and the years to come."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from heatrel.core.sampling import HORIZON_YEARS
from heatrel.network.plan import replacement
from heatrel.network.plan.forecast import failures_with_plan, forecast_table
from heatrel.network.supply.methods import Method, method_of, season_failures
from heatrel.network.supply.network_model import NetworkModel
from heatrel.network.supply.risks import is_strict, risks_of
from heatrel.network.supply.uncertainty import Uncertainty, uncertainty_of


@dataclass(frozen=True)
class PlanReport:
    """A plan, with what it was made for and the tables that describe it.

    `target` is the probability aimed at, and `measure` says which: `p_no_failure`, `p_no_undercooling` or `verdict`.
    The forecast starts in `first_year`, and the works `years_to_start` later.
    """

    network: NetworkModel
    plan: replacement.Plan
    method: str
    target: float
    first_year: int
    measure: str
    years_to_start: int = 0

    @property
    def start_year(self) -> int:
        return self.first_year + self.years_to_start

    @cached_property
    def segments(self) -> pd.DataFrame:
        """The chosen segments in order of work, each with its calendar year and its gain."""
        network = self.network
        chosen = self.plan.chosen
        columns = ["segment_id", "length_km", "diameter_m", "age_years", "from_node", "to_node", "cost"]
        return (
            network.pipes.iloc[chosen][columns]
            .reset_index(drop=True)
            .assign(
                year=self.start_year + self.plan.year - 1,
                gain=replacement.gains(network, self.method)[chosen],
                consumers_served=network.consumers_served[chosen].astype(int),
                optimality_gap=self.plan.gap,
            )
        )

    @cached_property
    def _method_after(self) -> Method:
        """The method's figures with all the chosen pipes new."""
        method = method_of(self.network, self.method)
        new = season_failures(self.network, self.method, replaced=True)
        return method.with_failures(np.where(np.isin(np.arange(len(new)), self.plan.chosen), new, method.failures))

    @cached_property
    def _uncertainty_after(self) -> Uncertainty | None:
        later = failures_with_plan(self.network, self.method, self.plan, HORIZON_YEARS)
        return uncertainty_of(
            self.network, self._method_after, [risks_of(self.network, self._method_after)], self.plan.chosen, later
        )

    @cached_property
    def outcomes(self) -> pd.DataFrame:
        """Each consumer's probability before and after the plan, at the estimates, and its status."""
        risks = self.plan.risk_before, self.plan.risk_after, self.plan.risk_at_best
        before, after, at_best = (np.exp(-risk) for risk in risks)
        met, meets, could_meet = (
            (p >= self.target) & ok for p, ok in zip((before, after, at_best), self.plan.is_available, strict=True)
        )
        statuses = ["no_path", "already_meets", "reaches_target", "cannot_be_helped"]
        status = np.select([np.isnan(before), met, meets, ~could_meet], statuses, "over_budget")
        return self.network.buildings[["consumer_id"]].assign(
            p_before=before, p_after=after, p_if_all_replaced=at_best, meets_target=meets, status=status
        )

    @cached_property
    def consumers(self) -> pd.DataFrame:
        """`outcomes` with the 95% limits of `p_after`, and the chance of meeting the norm once the plan is done."""
        if (after := self._uncertainty_after) is None:
            return self.outcomes.assign(p_after_lower=np.nan, p_after_upper=np.nan, p_meets_after=np.nan)
        low, high = {
            "p_no_failure": after.failures,
            "p_no_undercooling": after.harmful,
            "verdict": np.where(is_strict(self.network, self.method), after.failures, after.harmful),
        }[self.measure]
        return self.outcomes.assign(
            p_after_lower=np.exp(-self.plan.risk_after * high),
            p_after_upper=np.exp(-self.plan.risk_after * low),
            p_meets_after=after.p_meets[0],
        )

    @property
    def forecast(self) -> pd.DataFrame:
        """Each consumer's chance of no interruption in each year to the horizon, with the plan and without."""
        without_plan = uncertainty_of(self.network, method_of(self.network, self.method))
        return forecast_table(
            self.network, self.method, self.first_year, without_plan, self.plan, self._uncertainty_after
        )

    @property
    def facts(self) -> dict[str, float]:
        """The plan's headline figures: its size, optimality gap and target, and the consumers of each status."""
        counts = self.outcomes["status"].value_counts()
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
        """Whether, by this method, no pipe would fail less often if it were replaced."""
        return not replacement.gains(self.network, self.method).any()
