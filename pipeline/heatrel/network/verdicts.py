"""The `verdicts` stage: each consumer's reliability and verdict by every method, the ranking and the forecast."""

import pandas as pd

from heatrel.core.columns import same_text
from heatrel.core.doubts import Doubt
from heatrel.core.findings import Finding, StageResult
from heatrel.network.plan import replacement
from heatrel.network.plan.forecast import forecast_table
from heatrel.network.supply.consumers import consumer_table, source_columns_of
from heatrel.network.supply.doubts import has_gap
from heatrel.network.supply.methods import METHODS, method_of
from heatrel.network.supply.network_model import NetworkModel, Tables
from heatrel.network.supply.verdict import Judgement, judge


def _findings(network: NetworkModel, tables: dict[str, pd.DataFrame]) -> list[Finding]:
    pipes = network.pipes
    norm = network.settings.norm
    findings = []
    if n := int((tables["consumers"]["doubt"] == Doubt.NEAR_NORM).sum()):
        findings.append(Finding("near_norm", {"n": n}))
    if len(network.buildings) and network.climate.empty:
        findings.append(Finding("no_climate"))
    if n := int(pipes["age_years"].isna().sum()):
        findings.append(Finding("unknown_age", {"n": n, "age": int(norm.unknown_age_years)}))
    if len(guessed := pipes[pipes["diameter_m"].isna()]):
        findings.append(
            Finding("unknown_diameter", {"n": len(guessed), "diameter": guessed["assumed_diameter_m"].iloc[0]})
        )
    if norm.age_cap_years and len(old := pipes[pipes["age_years"] > norm.age_cap_years]):
        findings.append(
            Finding("past_service_life", {"n": len(old), "km": old["length_km"].sum(), "age": int(norm.age_cap_years)})
        )
    if len(pipes) and not replacement.gains(network, "calibrated").any():
        findings.append(Finding("no_gain_from_replacement"))
    return findings


def _rate_basis(network: NetworkModel, run_tables: Tables) -> str:
    """Say what the calibrated failure rate rests on, for the `rate_basis` column."""
    if network.fitted.is_normative:
        return "norm"
    return "city-wide average" if has_gap(run_tables, Doubt.CITYWIDE_AVERAGE) else "segment records"


def _consumer_tables(judgement: Judgement, run_tables: Tables, sources: pd.DataFrame) -> dict[str, pd.DataFrame]:
    network = judgement.risks.network
    method = judgement.method
    consumers = consumer_table(judgement, sources)
    basis = _rate_basis(network, run_tables) if method.name == "calibrated" else "norm"
    consumers["rate_basis"] = same_text(basis, len(consumers))
    misses_norm = (consumers["verdict"] == "misses").to_numpy()
    return {"consumers": consumers, "ranking": replacement.ranking(network, method, misses_norm)}


def judge_consumers(network: NetworkModel, run_tables: Tables, first_year: int) -> StageResult:
    """Give the `consumers`, `ranking` and `forecast` tables. The forecast starts in `first_year`."""
    judgements = {name: judge(network, method_of(network, name), run_tables) for name in METHODS}
    sources = source_columns_of(network, run_tables)
    by_method = [_consumer_tables(judgement, run_tables, sources) for judgement in judgements.values()]
    tables = {
        name: pd.concat([each[name] for each in by_method], ignore_index=True) for name in ("consumers", "ranking")
    }
    tables["forecast"] = forecast_table(network, "calibrated", first_year, judgements["calibrated"].uncertainty)
    return StageResult(tables, _findings(network, tables))
