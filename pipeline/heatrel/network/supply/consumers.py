"""The `consumers` table: each consumer's reliability by one method, with its intervals and its verdict."""

import numpy as np
import pandas as pd

from heatrel.core.columns import repeated_text, same_text
from heatrel.core.units import Array
from heatrel.network.supply.methods import Method
from heatrel.network.supply.network_model import NetworkModel, Tables
from heatrel.network.supply.reduced import lost_share, source_columns
from heatrel.network.supply.risks import Risks, availability
from heatrel.network.supply.uncertainty import Uncertainty
from heatrel.network.supply.verdict import Judgement, verdicts


def _interval_columns(risks: Risks, uncertainty: Uncertainty) -> dict[str, Array]:
    few, many = uncertainty.failures * risks.totals.failures
    mild, harsh = uncertainty.harmful * risks.totals.harmful
    short, long = uncertainty.outage_hours * risks.totals.outage_hours
    return {
        "p_lower": np.exp(-many),
        "p_upper": np.exp(-few),
        "p_no_undercooling_lower": np.exp(-harsh),
        "p_no_undercooling_upper": np.exp(-mild),
        "availability_lower": availability(risks.network, risks.method, long),
        "availability_upper": availability(risks.network, risks.method, short),
        "p_meets": uncertainty.p_meets[0],
    }


def of_sources(network: NetworkModel, stored: Tables) -> pd.DataFrame:
    """The columns that are the same by every method."""
    tables = stored["sources"], stored["standby"], stored["shortfalls"]
    return source_columns(network.graph, network.buildings, *tables, network.settings)


def consumer_table(judgement: Judgement, sources: pd.DataFrame) -> pd.DataFrame:
    """`sources` are the columns `of_sources`. Under-supply is mean load · share lost · hours."""
    method, risks, uncertainty, _ = judgement
    network = risks.network
    norm = risks.network.settings.norm
    buildings = risks.network.buildings
    failures, harmful, outage_hours = risks.totals
    table = pd.DataFrame(
        {
            "p_no_failure": np.exp(-failures),
            "p_no_undercooling": np.exp(-harmful),
            "p_no_standby": np.exp(-network.without_standby.routes.sums(method.failures)),
            "p_verdict": np.exp(-risks.judged),
            "availability": availability(network, method.name, outage_hours),
            **(_interval_columns(risks, uncertainty) if uncertainty else {}),
        }
    )
    # A consumer that no source reaches surely has no supply; one with no path is merely unknown.
    table[(buildings["route"] == "unreachable").to_numpy()] = 0.0
    p_chain = sources["p_source"] * table["p_verdict"] * norm.consumer
    known = table["p_verdict"].notna()
    meets_norm = pd.Series(risks.meets_norm, dtype="boolean").where(known)
    return table.assign(
        consumer_id=buildings["consumer_id"],
        method=same_text(method.name, len(buildings)),
        undersupply_gcal=buildings["load_gcal_h"] * network.routes.weighing(lost_share).sums(method.outage_hours),
        outage_hours=outage_hours,
        path_km=network.routes.sums(network.column("length_km")),
        undersupply_scheme_gcal=buildings["load_gcal_h"] * norm.undersupply_factor * -np.expm1(-failures),
        verdict_basis=repeated_text(["p_no_undercooling", "p_no_failure"], risks.is_strict.astype(int)),
        meets_norm=meets_norm,
        **sources,
        p_chain=p_chain,
        meets_chain_norm=(p_chain >= norm.chain).astype("boolean").where(known),
        category=buildings["category"],
        route=buildings["route"],
        **verdicts(judgement, meets_norm),
    )


def path_table(network: NetworkModel, method: Method, consumer: int) -> pd.DataFrame:
    """One consumer's path from the source, with the running probability and each segment's share of the risk.

    The segments that cut it off come first, and then those that leave it too little.
    """
    _, upward = network.routes.tree.paths(network.routes.node[[consumer]])
    at = upward[::-1]
    share = np.zeros(len(upward))
    if reduced := network.routes.reduced:
        own = (reduced.group == reduced.of_consumer[consumer]) & (reduced.weight > 0)
        at = np.r_[at, reduced.pipe[own]]
        share = np.r_[share, reduced.share[own]]
    failures = method.failures[at]
    columns = ["segment_id", "from_node", "to_node", "length_km", "diameter_m", "installed", "age_years"]
    return (
        network.pipes.iloc[at][columns]
        .reset_index(drop=True)
        .assign(
            pipe=at,
            position=np.arange(1, len(at) + 1),
            distance_km=network.column("length_km")[at].cumsum(),
            season_failures=failures,
            repair_hours=method.repair_hours[at],
            p_running=np.exp(-failures.cumsum()),
            risk_share=failures / (failures.sum() or 1),
            risk_rank=pd.Series(failures).rank(ascending=False, method="first"),
            supply_share=share,
        )
    )
