"""The `consumers` table: each consumer's reliability by one method, with its intervals and its verdict."""

import numpy as np
import pandas as pd

from heatrel.core.columns import repeated_text, same_text
from heatrel.core.units import Array
from heatrel.network.supply.methods import Method
from heatrel.network.supply.network_model import NetworkModel, Tables
from heatrel.network.supply.partial_supply import lost_share, source_columns
from heatrel.network.supply.risks import Risks, availability
from heatrel.network.supply.uncertainty import Uncertainty
from heatrel.network.supply.verdict import Judgement, verdicts


def _interval_columns(risks: Risks, uncertainty: Uncertainty) -> dict[str, Array]:
    """Give the 95% limits and `p_meets`. The upper limit of failures gives the lower limit of a probability."""
    failures_low, failures_high = uncertainty.failures * risks.totals.failures
    harmful_low, harmful_high = uncertainty.harmful * risks.totals.harmful
    hours_low, hours_high = uncertainty.outage_hours * risks.totals.outage_hours
    return {
        "p_lower": np.exp(-failures_high),
        "p_upper": np.exp(-failures_low),
        "p_no_undercooling_lower": np.exp(-harmful_high),
        "p_no_undercooling_upper": np.exp(-harmful_low),
        "availability_lower": availability(risks.network, risks.method, hours_high),
        "availability_upper": availability(risks.network, risks.method, hours_low),
        "p_meets": uncertainty.p_meets[0],
    }


def source_columns_of(network: NetworkModel, tables: Tables) -> pd.DataFrame:
    """Give `p_source` and `undersupply_sources_gcal` for each consumer. They are the same by every method."""
    return source_columns(
        network.graph, network.buildings, tables["sources"], tables["standby"], tables["shortfalls"], network.settings
    )


def consumer_table(judgement: Judgement, sources: pd.DataFrame) -> pd.DataFrame:
    """Build one method's rows of the `consumers` table. `sources` comes from `source_columns_of`.

    Each probability is exp(-expected failures) of its kind. `undersupply_gcal` is mean load · share lost · hours.
    `p_chain` is for the source, the network and the consumer's own equipment together; the verdict does not use it.
    """
    method = judgement.method
    risks = judgement.risks
    uncertainty = judgement.uncertainty
    network = risks.network
    norm = network.settings.norm
    buildings = network.buildings
    failures, harmful, outage_hours = risks.totals
    table = pd.DataFrame(
        {
            "p_no_failure": np.exp(-failures),
            "p_no_undercooling": np.exp(-harmful),
            "p_no_standby": np.exp(-network.without_standby.routes.sums(method.failures)),
            "p_verdict": np.exp(-risks.counted_failures),
            "availability": availability(network, method.name, outage_hours),
            **(_interval_columns(risks, uncertainty) if uncertainty else {}),
        }
    )
    # A consumer that no source reaches has no supply, so it gets 0 and misses the norm. One whose path is not known
    # keeps its nulls, and is unproven.
    table[(buildings["route"] == "unreachable").to_numpy()] = 0.0
    p_chain = sources["p_source"] * table["p_verdict"] * norm.consumer
    is_known = table["p_verdict"].notna()
    meets_norm = pd.Series(risks.meets_norm, dtype="boolean").where(is_known)
    return table.assign(
        consumer_id=buildings["consumer_id"],
        method=same_text(method.name, len(buildings)),
        undersupply_gcal=buildings["load_gcal_h"]
        * network.routes.with_partial_weights(lost_share).sums(method.outage_hours),
        outage_hours=outage_hours,
        path_km=network.routes.sums(network.column("length_km")),
        undersupply_scheme_gcal=buildings["load_gcal_h"] * norm.undersupply_factor * -np.expm1(-failures),
        verdict_basis=repeated_text(["p_no_undercooling", "p_no_failure"], risks.is_strict.astype(int)),
        meets_norm=meets_norm,
        **sources,
        p_chain=p_chain,
        meets_chain_norm=(p_chain >= norm.chain).astype("boolean").where(is_known),
        category=buildings["category"],
        route=buildings["route"],
        **verdicts(judgement, meets_norm),
    )


def path_table(network: NetworkModel, method: Method, consumer: int) -> pd.DataFrame:
    """List one consumer's path from the source, with the running probability and each segment's share of the risk.

    `consumer` is a row of `buildings`. The segments whose failure cuts it off come first, and then those whose failure
    leaves it too little flow.
    """
    pipes = network.cutting_pipes(consumer)
    supply_share = np.zeros(len(pipes))
    if partial_supply := network.routes.partial_supply:
        interrupts_it = (partial_supply.group == partial_supply.of_consumer[consumer]) & (partial_supply.weight > 0)
        pipes = np.r_[pipes, partial_supply.pipe[interrupts_it]]
        supply_share = np.r_[supply_share, partial_supply.share[interrupts_it]]
    failures = method.failures[pipes]
    columns = ["segment_id", "from_node", "to_node", "length_km", "diameter_m", "installed", "age_years"]
    return (
        network.pipes.iloc[pipes][columns]
        .reset_index(drop=True)
        .assign(
            pipe=pipes,
            position=np.arange(1, len(pipes) + 1),
            distance_km=network.column("length_km")[pipes].cumsum(),
            season_failures=failures,
            repair_hours=method.repair_hours[pipes],
            p_running=np.exp(-failures.cumsum()),
            risk_share=failures / (failures.sum() or 1),
            risk_rank=pd.Series(failures).rank(ascending=False, method="first"),
            supply_share=supply_share,
        )
    )
