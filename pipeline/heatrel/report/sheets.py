"""The workbook's content: statistics, every consumer by every method, and paths that can be read back as input."""

from typing import Any

import numpy as np
import pandas as pd

from heatrel.core import norms
from heatrel.core.heating_season import calendar_of
from heatrel.core.locale import label, text
from heatrel.network.plan.tables import PlanReport
from heatrel.network.supply.consumers import path_table
from heatrel.network.supply.cooling import is_from_weather
from heatrel.network.supply.methods import METHODS, Method, method_of
from heatrel.network.supply.network_model import NetworkModel
from heatrel.network.supply.risks import availability
from heatrel.report import answer
from heatrel.report.blocks import TEXT, Block, Section, Table, table_of, yes_no
from heatrel.store.runs import Run

STATISTICS_YEARS = 5  # how many of the latest years the statistics cover
MOST_STATES = 50_000  # segments in the table of Order 212 state probabilities
NETWORK_ORDER = ("trunk", "distribution", "hot_water")
OCCASION_ORDER = ("season", "off_season", "pressure_test", "all")  # when a failure occurred
PATH_SECTION = "path"  # the name shared by all sections that hold one consumer's path


def assumptions(run: Run, lang: str) -> list[str]:
    """State each method's assumptions, with the values that this run used."""
    norm = run.settings.norm
    climate = run["climate"]
    used = run["parameters"][run["parameters"]["selected"]]
    models = {target: used["model"][used["target"] == target].iloc[0] for target in ("failure", "repair")}
    source = "none" if climate.empty else "weather" if is_from_weather(climate) else "rossander"
    details = norm.model_dump() | run.settings.buildings.model_dump() | run.settings.season.model_dump() | models
    details |= {
        "hours": calendar_of(run.settings.season).hours,
        "young": norm.age_bands_years[0],
        "old": norm.age_bands_years[1],
    }
    length_key = "length_route" if run.settings.network.rate_counts_both_pipes else "length_pipe"
    keys = (
        "calibrated",
        length_key,
        "rd7",
        "order212",
        "cooling",
        f"climate_{source}",
        "verdict",
        "proof",
        "undersupply",
        "limits",
    )
    return [text(lang, f"assumes.{key}", **details) for key in keys]


def _by_year(title: str, lang: str, rows: list[tuple[str, str, pd.Series]], years: list[int], spec: str) -> Table:
    """Build a table with one column for each year, as heat supply schemes print it."""
    headers = [text(lang, "column.network"), text(lang, "column.quantity"), *map(str, years)]
    cells = [
        [label(lang, "network", network), quantity, *values.reindex(years).astype(float)]
        for network, quantity, values in rows
    ]
    return Table(text(lang, f"table.{title}"), headers, [TEXT, TEXT, *[spec] * len(years)], cells, title)


def _in_order(values: pd.Series, order: tuple[str, ...]) -> list[str]:
    """Sort the distinct values by `order`. Any others follow alphabetically, with "all" last."""
    return sorted(
        set(values), key=lambda name: (order.index(name) if name in order else len(order), name == "all", name)
    )


def failure_statistics(run: Run, lang: str) -> list[Block]:
    """Tabulate the last years' failure counts and rates per km-year, by network class and occasion, with notes."""
    table = run["failure_statistics"]
    # Show the last five whole years, and any partial year from the first of them on.
    whole = sorted(set(table["year"][table["is_whole"]]))[-STATISTICS_YEARS:]
    years = sorted(set(table["year"][table["year"] >= min(whole, default=0)]))
    if not years:
        return [text(lang, "needs.yearly_rate")]
    table = table[table["year"].isin(years)]
    if set(table["network"]) == {"unknown", "all"}:  # with no network classes, these two groups are identical
        table = table[table["network"] == "all"]
    counts = []
    rates = []
    for network in _in_order(table["network"], NETWORK_ORDER):
        for occasion in _in_order(table["occasion"][table["network"] == network], OCCASION_ORDER):
            rows = table[(table["network"] == network) & (table["occasion"] == occasion)].set_index("year")
            counts.append((network, label(lang, "occasion", occasion), rows["failures"]))
            if rows["km_years"].gt(0).any():
                rates.append((network, label(lang, "occasion", occasion), rows["failures"] / rows["km_years"]))
    blocks: list[Block] = [_by_year("failure_counts", lang, counts, years, ".0f")]
    blocks += [_by_year("failure_rates", lang, rates, years, ".3f")] if rates else []
    if copied := sorted(set(table["year"][table["is_copied"]])):
        blocks.append(text(lang, "say.copied_years", years=", ".join(map(str, copied))))
    if partial := sorted(set(years) - set(whole)):
        blocks.append(text(lang, "say.partial_years", years=", ".join(map(str, partial))))
    sources = {
        "say.statistics_from_totals" if each == "all" else "say.statistics_from_records" for each in table["occasion"]
    }
    return [*blocks, *(text(lang, key) for key in sorted(sources))]


def restoration_times(run: Run, lang: str) -> list[Block]:
    """Tabulate recorded repair hours by year, and modelled hours by diameter beside the normative ones."""
    table = run["repair_statistics"].dropna(subset="year")
    years = sorted(set(table["year"]))[-STATISTICS_YEARS:]
    rows = []
    for network in _in_order(table["network"][table["year"].isin(years)], NETWORK_ORDER):
        own = table[table["network"] == network].set_index("year")
        rows += [
            (network, text(lang, f"column.{name}"), own[name])
            for name in ("n_repairs", "mean_hours", "longest_hours", "n_over_limit")
        ]
    blocks: list[Block] = [_by_year("repair_statistics", lang, rows, years, "") if rows else text(lang, "needs.repair")]
    pipes = run["segments"].dropna(subset="diameter_m")
    if len(pipes):
        size = norms.sp124_class(pipes["diameter_m"])
        sizes = pipes.groupby(size).agg(
            smallest_m=("diameter_m", "min"),
            largest_m=("diameter_m", "max"),
            diameter_m=("diameter_m", "mean"),
            mean_repair_hours=("mean_repair_hours", "mean"),
        )
        diameter_m = sizes["diameter_m"].to_numpy()
        sizes = sizes.assign(
            misi_hours=norms.misi_repair_hours(diameter_m),
            sokolov_hours=norms.sokolov_repair_hours(diameter_m, run.settings.norm),
        )
        formats = {
            "smallest_m": ".3f",
            "largest_m": ".3f",
            "mean_repair_hours": ".1f",
            "misi_hours": ".1f",
            "sokolov_hours": ".1f",
            "limit_hours": ".0f",
        }
        blocks.append(
            table_of(
                lang, "repair_by_diameter", sizes.assign(limit_hours=np.array(norms.SP124_HOURS)[sizes.index]), formats
            )
        )
    return blocks


def _installed_cell(moment: Any) -> Any:
    """Give an installation date for export. A bare year is read as 1 July, so that date is written as a year."""
    return None if pd.isna(moment) else moment.year if (moment.month, moment.day) == (7, 1) else moment.date()


def path_section(network: NetworkModel, methods: dict[str, Method], consumer: int, lang: str) -> Section:
    """Tabulate one consumer's path by `rd7`, in the layout of a heat supply scheme.

    `consumer` is a row of `buildings`. If the sheet is put in an inbox, it is read back as this consumer's path.
    """
    rd7 = methods["rd7"]
    hours = network.season_hours
    path = path_table(network, rd7, consumer)
    at = path["pipe"].to_numpy()
    building = network.buildings.iloc[consumer]
    km_hours = path["length_km"] * hours
    # The scheme gives two failure flows per season: `_p` for the probability P, and `_e` for availability.
    omega_e = rd7.outage_hours[at] / rd7.repair_hours[at]
    path = path.assign(
        path_diameter_m=network.column("assumed_diameter_m")[at],
        laid=pd.Series([_installed_cell(moment) for moment in path["installed"]], dtype=object),
        ageing_factor=norms.rd7_ageing_factor(path["age_years"].to_numpy(float), network.settings.norm),
        specific_p=path["season_failures"] / km_hours,
        omega_p=path["season_failures"],
        p_segment=np.exp(-path["season_failures"]),
        specific_e=omega_e / km_hours,
        omega_e=omega_e,
        unready_hours=rd7.outage_hours[at],
        segment_availability=availability(network, "rd7", rd7.outage_hours[at]),
        p_running_calibrated=np.exp(-methods["calibrated"].failures[at].cumsum()),
    )
    total = path[["length_km", "omega_p", "omega_e", "unready_hours"]].sum().to_dict() | {
        "segment_id": text(lang, "say.total")
    }
    total |= {
        "p_segment": np.exp(-total["omega_p"]),
        "segment_availability": availability(network, "rd7", np.array(total["unready_hours"]))[()],
    }
    formats = {
        "position": ".0f",
        **answer.PLACE_FORMATS,
        "path_diameter_m": ".3f",
        "laid": ".0f",
    }
    formats |= {
        "ageing_factor": ".4f",
        "specific_p": ".6f",
        "omega_p": ".6f",
        "p_segment": ".4f",
        "specific_e": ".6f",
        "omega_e": ".6f",
    }
    formats |= {
        "repair_hours": ".2f",
        "unready_hours": ".3f",
        "segment_availability": ".6f",
        "p_running": ".4f",
        "p_running_calibrated": ".4f",
    }
    table = table_of(
        lang, PATH_SECTION, pd.DataFrame([*path.to_dict("records"), total]), formats, name_of=building["consumer_id"]
    )
    blocks: list[Block] = [table]
    if pd.notna(load := building["load_gcal_h"]):
        by_scheme = load * network.settings.norm.undersupply_factor * (1 - total["p_segment"])
        blocks.append(text(lang, "say.path_undersupply", ours=load * total["unready_hours"], scheme=by_scheme))
    blocks += [text(lang, "say.looped_path")] if building["route"] == "looped" else []
    return Section(PATH_SECTION, table.title, blocks)


def _consumer_sections(run: Run, lang: str, most: int | None) -> list[Section]:
    order = answer.by_consumer(run)[["consumer_id", "name", "load_gcal_h"]][:most]
    rows = answer.with_verdict_words(lang, order.merge(run["consumers"]))
    rows = rows.assign(
        method=[label(lang, "method", method) for method in rows["method"]],
        meets_norm=yes_no(lang, rows["meets_norm"]),
        meets_chain_norm=yes_no(lang, rows["meets_chain_norm"]),
    )
    identity = {"consumer_id": TEXT, "name": TEXT, "method": TEXT}
    probabilities = dict.fromkeys(["p_no_failure", "p_lower", "p_upper", "p_no_undercooling", "p_verdict"], ".4f")
    formats = {
        "reliability": identity
        | {"verdict": TEXT, "p_meets": ".0%", "doubt": TEXT, "category": ".0f"}
        | probabilities
        | {"meets_norm": TEXT, "p_source": ".4f", "p_chain": ".4f", "meets_chain_norm": TEXT},
        "availability": identity | {"path_km": ".3f", "outage_hours": ".2f", "availability": ".6f"},
        "undersupply": identity
        | {"load_gcal_h": ".3f", "outage_hours": ".2f", "undersupply_gcal": ".3f", "undersupply_scheme_gcal": ".3f"},
    }
    truncation_note = (
        [text(lang, "say.worst_only", n=len(order), total=len(run["buildings"]))]
        if len(order) < len(run["buildings"])
        else []
    )
    return [
        Section(name, text(lang, f"section.{name}"), [table_of(lang, name, rows, columns), *truncation_note])
        for name, columns in formats.items()
    ]


def states_table(segments: pd.DataFrame, lang: str) -> Table:
    """Tabulate each segment's Order 212 failure intensity, failure flow, restoration rate and state probability."""
    formats = {"segment_id": TEXT, "length_km": ".4f", "diameter_m": ".3f", "age_years": ".0f"}
    formats |= {"order212_lambda": ".8f", "order212_omega": ".8f", "order212_mu": ".4f", "order212_p_state": ".8f"}
    return table_of(lang, "states", segments, formats)


def _plan_section(plan: PlanReport, lang: str, most: int | None) -> Section:
    formats = {"year": ".0f", **answer.SEGMENT_FORMATS, "cost": ".0f", "consumers_served": ".0f"}
    consumers = plan.consumers[plan.consumers["status"] != "already_meets"].sort_values("p_before", kind="stable")
    shown = consumers[:most].assign(meets_target=yes_no(lang, consumers["meets_target"][:most]))
    blocks: list[Block] = [*answer.plan_sentences(plan, lang)]
    blocks += [table_of(lang, "plan", plan.segments, formats)] if len(plan.segments) else []
    if len(shown):
        blocks.append(
            table_of(
                lang,
                "plan_consumers",
                shown,
                {
                    "consumer_id": TEXT,
                    "p_before": ".4f",
                    "p_after": ".4f",
                    "p_after_lower": ".4f",
                    "p_after_upper": ".4f",
                    "p_meets_after": ".0%",
                    "meets_target": TEXT,
                },
            )
        )
    blocks += [text(lang, "say.worst_only", n=len(shown), total=len(consumers))] if len(shown) < len(consumers) else []
    return Section("plan", text(lang, "section.plan"), blocks)


def workbook_sections(
    run: Run, plan: PlanReport | None, lang: str, n_paths: int, most_consumers: int | None
) -> list[Section]:
    """Build the workbook's sections, one for each sheet.

    The sheets of consumers, the plan, states and paths need a `plan`. Paths are given for the `n_paths` consumers that
    are least reliable by `rd7`.
    """

    def section(name: str, *blocks: Block) -> Section:
        return Section(name, text(lang, f"section.{name}"), list(blocks))

    opening: list[Block] = [
        *answer.verdict_sentences(run, lang),
        answer.headline_table(run, None, lang),
        *answer.condition_sentences(run, lang),
        *answer.trust_sentences(run, lang),
    ]
    sections = [
        section("answer", *opening),
        section("statistics", *failure_statistics(run, lang)),
        section("repair", *restoration_times(run, lang)),
        section("parameters", answer.parameter_table(run, lang, only_in_use=False)),
    ]
    paths = []
    if plan:
        sections += [*_consumer_sections(run, lang, most_consumers), _plan_section(plan, lang, most_consumers)]
        network = plan.network
        methods = {name: method_of(network, name) for name in METHODS}
        risk = np.nan_to_num(network.routes.sums(methods["rd7"].failures))
        worst = np.argsort(-risk, kind="stable")[: min(n_paths, int((risk > 0).sum()))]
        paths = [path_section(network, methods, int(consumer), lang) for consumer in np.sort(worst)]
        sections.append(section("states", states_table(run["segments"][:MOST_STATES], lang)))
    elif len(run["ranking"]):
        sections.append(section("ranking", answer.ranking_table(run, lang, 200)))
    understood = [answer.readings_block(run["readings"], lang)] if len(run["readings"]) else []
    return [
        *sections,
        section("methods", *assumptions(run, lang)),
        section("findings", answer.findings_of(run, lang, None), *understood),
        *paths,
    ]
