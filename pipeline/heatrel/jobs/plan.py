"""`heatrel plan`: the replacement plan for a stored run, and the sentences that explain it."""

from heatrel.report.answer import plan_sentences as explained
from heatrel.stages.planning import SOLVER_SECONDS, plan

__all__ = ["SOLVER_SECONDS", "explained", "plan"]
