"""Questions about one failure, and about changes to the network. Nothing is stored."""

from collections.abc import Sequence
from functools import cached_property
from pathlib import Path

import numpy as np
import pandas as pd

from heatrel.core.errors import InputError, suggest
from heatrel.core.locale import text
from heatrel.network.hydraulics.design import DesignState
from heatrel.network.hydraulics.tables import design_of
from heatrel.network.plan.trial import Change, tried
from heatrel.network.supply.network_model import NetworkModel, network_model_of
from heatrel.network.supply.outage import Outage, frost_of, outage_of
from heatrel.store.runs import Run

# The fields that each action of a `Change` requires.
REQUIRED_FIELDS = {
    "tie": ("from_node", "to_node", "length_km", "diameter_m"),
    "valve": ("segment_id", "node"),
    "replace": ("segment_id",),
    "widen": ("segment_id", "diameter_m"),
}
MOST_VALVES_NAMED = 12


class WhatIf:
    """Answers questions about a stored run's network.

    The design state is cached, so each outage after the first takes milliseconds.
    """

    def __init__(self, run: Run) -> None:
        self.run = run

    @cached_property
    def network(self) -> NetworkModel:
        """The run's network model."""
        return network_model_of(self.run, self.run.settings)

    @cached_property
    def design(self) -> DesignState | None:
        """The hydraulic state under design conditions; None if the run has no network graph."""
        network = self.network
        if network.graph is None:
            return None
        return design_of(network.graph, network.pipes, network.buildings, self.run["sources"], network.settings)

    def outage(self, segment_id: str, outdoor_c: float | None = None) -> Outage:
        """Find which valves close and who loses heat if this segment fails.

        `outdoor_c` defaults to the design temperature, or else the coldest on record.
        """
        ids = self.network.pipes["segment_id"]
        if not len(found := np.flatnonzero(ids == segment_id)):
            raise InputError(f"There is no segment '{segment_id}' in service. {suggest(segment_id, ids[:5000])}")
        if outdoor_c is not None and not -75 <= outdoor_c <= 60:
            raise InputError(f"The outdoor temperature must lie between -75 and 60 °C; it is {outdoor_c:g}.")
        return outage_of(
            self.network, self.design, int(found[0]), frost_of(self.network) if outdoor_c is None else outdoor_c
        )

    def tried(self, changes: Sequence[Change], method: str = "calibrated") -> pd.DataFrame:
        """Check the changes, and give each consumer's results before and after them."""
        if self.network.buildings.empty:
            raise InputError("This run has no consumers. Add path tables, or sources and consumers.")
        if self.network.graph and self.run["standby"].empty:
            raise InputError("This run is of an earlier release, which solved no flows. Run heatrel again first.")
        for change in changes:
            if change.action not in REQUIRED_FIELDS:
                raise InputError(f"{change.place}: the action must be one of: {', '.join(REQUIRED_FIELDS)}.")
            given = {name: getattr(change, name) for name in REQUIRED_FIELDS[change.action]}
            if lacking := [
                name for name, value in given.items() if not value or (isinstance(value, float) and not 0 < value < 1e3)
            ]:
                raise InputError(
                    f"{change.place}: {change.action} needs {' and '.join(lacking)}, above zero if a number."
                )
        return tried(self.network, self.run, changes, method)


def read_changes(path: Path) -> list[Change]:
    """Read a table of changes to the network, as `heatrel try` takes it."""
    from heatrel.ingest.changes import change_rows

    return [Change(**row) for row in change_rows(path)]


def outage_sentences(outage: Outage, lang: str) -> list[str]:
    """Describe an outage: the valves to close, who loses heat, and how soon the first building gets too cold."""
    valves = [text(lang, "say.valve_at", **row) for row in outage.valves[:MOST_VALVES_NAMED].to_dict("records")]
    listed = ", ".join(valves) + (", …" if len(outage.valves) > MOST_VALVES_NAMED else "")
    consumers = outage.consumers
    soonest = outage.consumers["hours_to_limit"].min()
    said = (
        [text(lang, "say.close_valves", n=len(outage.valves), valves=listed, n_shut=len(outage.shut))] if valves else []
    )
    said.append(text(lang, "say.who_loses", n=len(consumers), n_wholly=int((consumers["supply_share"] == 0).sum())))
    if len(consumers):
        said.append(
            text(
                lang,
                "say.first_cold" if np.isfinite(soonest) else "say.nobody_cold",
                hours=soonest,
                outdoor=outage.outdoor_c,
            )
        )
    if outage.n_unchecked:
        said.append(text(lang, "say.outage_unchecked", n=outage.n_unchecked))
    return said


def trial_sentence(table: pd.DataFrame, lang: str) -> str:
    """Summarise the table from `WhatIf.tried`: how many consumers gain, and the verdicts before and after."""
    counts = {
        f"{verdict}_{when}": int((table[f"verdict_{when}"] == verdict).sum())
        for verdict in ("misses", "meets")
        for when in ("before", "after")
    }
    return text(lang, "say.tried", n_better=int((table["p_after"] > table["p_before"] + 1e-9).sum()), **counts)
