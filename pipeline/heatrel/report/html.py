"""Builds report.html: one self-contained page that opens with the main results and the map."""

import base64
import hashlib
from dataclasses import replace
from pathlib import Path

from heatrel.core.locale import label, text
from heatrel.network.plan.tables import PlanReport
from heatrel.network.supply.cooling import is_from_weather
from heatrel.network.supply.network_model import NetworkModel
from heatrel.report import answer, plots
from heatrel.report.blocks import TEXT, Block, Figure, Section, Table, table_of
from heatrel.report.opening import asset, map_of, opening_html, opening_of, templates
from heatrel.report.plot_style import image_of, own_style
from heatrel.report.sheets import assumptions
from heatrel.store import journal
from heatrel.store.runs import Run

WORST_SHOWN = 15  # consumers in the table of the least reliable
FIRST_SHOWN = 5  # ranked segments, and warnings, in the details section
RANKED_SHOWN = 20  # segments in the ranking section
FINDINGS_OF_A_CODE = 8  # the most findings listed for one code
MOST_ROWS = 60  # in the connectivity and parameter tables
MOST_RUNS = 400  # earlier runs read for the history plot


def _section(name: str, lang: str, figure: Figure | None, *more: Block) -> Section:
    """Build a section around a figure. With no figure, the section says which input file it needs."""
    blocks = [text(lang, f"shows.{name}"), figure, *more] if figure else [text(lang, f"needs.{name}")]
    return Section(name, text(lang, f"section.{name}"), list(blocks))


def _details_section(run: Run, previous: Run | None, lang: str) -> Section:
    blocks: list[Block] = [*answer.verdict_sentences(run, lang)[1:], answer.headline_table(run, previous, lang)]
    blocks += answer.condition_sentences(run, lang)
    if len(run["ranking"]):
        if answer.ranking_method(run) != "calibrated":
            blocks.append(text(lang, "info.no_gain_from_replacement"))
        first = answer.ranking_table(run, lang, FIRST_SHOWN)
        blocks.append(replace(first, name="first", title=text(lang, "table.first", method=answer.ranking_method(run))))
    blocks.append(" ".join(answer.trust_sentences(run, lang)))
    blocks += [text(lang, "say.season_revised", **season) for season in run.manifest["revised_seasons"]]
    warnings = answer.findings_of(run, lang, 1, with_notes=False)
    if warnings.rows:
        blocks.append(
            replace(warnings, name="warnings", title=text(lang, "table.warnings"), rows=warnings.rows[:FIRST_SHOWN])
        )
    return Section("details", text(lang, "section.details"), blocks)


def _backtest_table(run: Run, lang: str) -> Table:
    rows = run["backtest"].assign(model=[label(lang, "model", name) for name in run["backtest"]["model"]])
    formats = {
        "model": TEXT,
        "n_years": ".0f",
        "capture_top5": ".1%",
        "capture_top10": ".1%",
        "journal_failures": ".0f",
        "forecast_over_journal": ".2f",
        "forecast_over_observed": ".2f",
        "deviance": ".0f",
    }
    return table_of(lang, "backtest", rows, formats)


def _season_blocks(run: Run, lang: str) -> list[Block]:
    months = run["season_months"].assign(
        month=[label(lang, "month", str(month)) for month in run["season_months"]["month"]]
    )
    formats = {
        "month": TEXT,
        "hours": ".0f",
        "mean_temperature_c": ".1f",
        "expected_failures": "",
        "fault_hours": ".1f",
        "accident_hours": ".1f",
    }
    if not is_from_weather(run["climate"]):  # without weather records, every month has the season's mean
        del formats["mean_temperature_c"]
    indices = [
        text(lang, "say.dynamic_index", **row)
        for row in run["season"].dropna(subset="r_dy_with_repair").to_dict("records")
    ]
    return [table_of(lang, "season", months, formats), *indices]


def _connectivity(run: Run, lang: str) -> list[Block]:
    rows = run["connectivity"]
    rows = rows[(rows["index"] != "consumer") & (rows["method"] == "calibrated")][::-1][:MOST_ROWS]
    names = [
        label(lang, "index", index) + (f": {subject}" if index == "source" else "")
        for index, subject in zip(rows["index"], rows["subject"], strict=True)
    ]
    rows = rows.assign(quantity=names, standard_error=rows["standard_error"].where(~rows["exact"]))
    formats = {"quantity": TEXT, "probability": ".4g", "standard_error": ".1g"}
    return [table_of(lang, "connectivity", rows, formats), text(lang, "shows.connectivity")] if len(rows) else []


def _closing_sections(run: Run, lang: str) -> list[Section]:
    findings = answer.findings_of(run, lang, FINDINGS_OF_A_CODE)
    inputs = run["inputs"]
    hidden = len(run["findings"]) - len(findings.rows)
    by_kind = inputs.groupby("kind", sort=False).sum(numeric_only=True).reset_index()
    by_kind["kind"] = [label(lang, "kind", kind) for kind in by_kind["kind"]]
    counts = dict.fromkeys(["rows_read", "rows_used", "rows_filtered", "rows_rejected"], ".0f")
    listed: list[Block] = [
        text(lang, "shows.findings"),
        findings,
        *([text(lang, "say.more_findings", n=hidden)] if hidden else []),
    ]
    in_use = answer.parameter_table(run, lang, only_in_use=True)
    understood = [answer.readings_block(run["readings"], lang)] if len(run["readings"]) else []
    return [
        Section(
            "findings",
            text(lang, "section.findings"),
            [*listed, table_of(lang, "inputs", by_kind, {"kind": TEXT, **counts}), *understood],
        ),
        Section(
            "methods",
            text(lang, "section.methods"),
            [replace(in_use, rows=in_use.rows[:MOST_ROWS]), *assumptions(run, lang)],
        ),
    ]


def _published_before(workspace: Path, run: Run) -> list[Run]:
    """Give the readable published runs that were created before `run`, in order of first publication."""
    names = list(dict.fromkeys(event["run_id"] for event in journal.publications(workspace)))[-MOST_RUNS:]
    stored = (Run(path) for name in names if (path := workspace / "runs" / name).is_dir())
    return [each for each in stored if each.opens() and each.manifest["created_at"] < run.manifest["created_at"]]


def sections_of(workspace: Path, run: Run, network: NetworkModel, lang: str) -> list[Section]:
    """Build the report's sections that follow the opening and the map."""
    earlier = _published_before(workspace, run)
    previous = next((each for each in earlier if each.run_id == run.manifest["previous_run"]), None)
    previous = previous if previous and previous.opens("parameters") else None
    backtest = _section("backtest", lang, plots.backtest(run, lang))
    backtest.blocks.extend([_backtest_table(run, lang)] if len(run["backtest"]) else [])
    along_paths = _section("paths", lang, plots.paths(run, network, lang))
    if len(run["consumers"]):
        along_paths.blocks.extend(
            [answer.worst_consumers(run, lang, WORST_SHOWN, brief=False), *_connectivity(run, lang)]
        )
    ranking: list[Block] = [text(lang, "shows.ranking"), answer.ranking_table(run, lang, RANKED_SHOWN)]
    return [
        _details_section(run, previous, lang),
        _section("yearly_rate", lang, plots.yearly_rate(run, lang)),
        _section("by_age", lang, plots.by_age(run, lang)),
        _section("probability_plot", lang, plots.probability_plot(run, lang)),
        _section("repair", lang, plots.repair(run, lang)),
        backtest,
        along_paths,
        _section("season", lang, plots.season(run, lang), *_season_blocks(run, lang)),
        Section(
            "ranking", text(lang, "section.ranking"), ranking if len(run["ranking"]) else [text(lang, "needs.ranking")]
        ),
        _section("history", lang, plots.history([*earlier, run], lang)),
        *_closing_sections(run, lang),
    ]


@own_style()
def render_html(workspace: Path, run: Run, network: NetworkModel, plan: PlanReport | None, lang: str) -> str:
    """Make report.html for a run. `network` is the run's network, and `plan` is drawn on its map."""
    environment = templates(lang)
    environment.filters["svg_in_base64"] = lambda figure: base64.b64encode(image_of(figure, "svg")).decode()
    script = asset("map.js") if len(network.pipes) else ""
    template = environment.get_template("report.html")
    sections = sections_of(workspace, run, network, lang)
    opening = opening_html(opening_of(run, plan, lang), map_of(run, network, plan, lang), lang)
    return template.render(
        lang=lang,
        title=answer.title_of(run, lang),
        subtitle=answer.subtitle_of(run, lang),
        notices=run.notices(lang),
        opening=opening,
        sections=sections,
        style=asset("opening.css"),
        script=script,
        script_hash=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
    )
