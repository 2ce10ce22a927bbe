"""A run's main results as a few sentences and tables, shared by the terminal summary, the report and the exports."""

import re
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from heatrel.core import norms
from heatrel.core.columns import is_among, position_in
from heatrel.core.findings import place_of, translated
from heatrel.core.locale import label, text
from heatrel.core.norms import comparable_lambda0
from heatrel.core.readings import folded
from heatrel.network.plan.tables import PlanReport
from heatrel.network.supply.methods import METHODS
from heatrel.network.supply.partial_supply import has_unsolved_loops
from heatrel.network.supply.verdict import SURE_ENOUGH
from heatrel.report.blocks import TEXT, Table, table_of, yes_no
from heatrel.store.changes import PARAMETER_KEY
from heatrel.store.runs import Run

MOST_NAMED = 10  # consumers listed by name in one sentence
VERDICTS = ("misses", "unproven", "meets")  # worst first; map.js relies on this order
# The columns that identify a segment in a table, with their formats.
PLACE_FORMATS = {"segment_id": TEXT, "from_node": TEXT, "to_node": TEXT, "length_km": ".4f"}
SEGMENT_FORMATS = {**PLACE_FORMATS, "diameter_m": ".3f", "age_years": ".0f"}


def readings_block(readings: pd.DataFrame, lang: str) -> Table:
    """Give the table of what was understood."""
    rows = folded(readings, lang)
    headers = [text(lang, f"reading.heading_{name}") for name in rows]
    return Table(text(lang, "reading.title"), headers, [TEXT] * len(headers), rows.to_numpy().tolist(), "readings")


def title_of(run: Run, lang: str) -> str:
    """Give the report's title, marked if the data are synthetic."""
    report = run.settings.report
    title = ": ".join(filter(None, [text(lang, "say.title"), report.title]))
    return title + (f" ({text(lang, 'say.synthetic')})" if report.synthetic else "")


def subtitle_of(run: Run, lang: str) -> str:
    """Give the line that states the run's date, its id and the version of heatrel."""
    return text(lang, "say.subtitle", day=run.as_of, run=run.run_id, version=run.manifest["versions"]["heatrel"])


def calibrated_rows(run: Run) -> pd.DataFrame:
    """Give the calibrated method's rows of `consumers`, which are in the order of `buildings`."""
    return run["consumers"][run["consumers"]["method"] == "calibrated"]


def by_consumer(run: Run, most: int | None = None) -> pd.DataFrame:
    """Give the calibrated results, worst first, with each consumer's name, load and P by the other methods."""
    consumers = run["consumers"]
    table = calibrated_rows(run).reset_index(drop=True)
    table["order"] = position_in(table["verdict"], VERDICTS)
    table = table.take(np.lexsort([table["p_no_failure"], table["p_verdict"], table["order"]])[:most])
    for method in METHODS[1:]:
        table[f"p_{method}"] = consumers["p_no_failure"][consumers["method"] == method].to_numpy()[table.index]
    return table.join(run["buildings"][["name", "load_gcal_h"]])


def verdict_counts(consumers: pd.DataFrame) -> dict[str, int]:
    """Count the consumers with each verdict."""
    return {name: int((consumers["verdict"] == name).sum()) for name in VERDICTS}


def with_verdict_words(lang: str, rows: pd.DataFrame) -> pd.DataFrame:
    """Replace the codes in the `verdict` and `doubt` columns with their words in `lang`."""
    return rows.assign(
        **{name: rows[name].map(partial(label, lang, name), na_action="ignore") for name in ("verdict", "doubt")}
    )


def verdict_sentences(run: Run, lang: str) -> list[str]:
    """State how many consumers meet the norm, and on what basis. The first sentence is the headline."""
    consumers = run["consumers"]
    if consumers.empty:
        segments = run["segments"]
        forecast = {
            "n": len(segments),
            "km": segments["length_km"].sum(),
            "failures": segments["expected_failures"].sum(),
        }
        return [
            text(lang, "say.no_consumers"),
            *([text(lang, "say.network_forecast", **forecast)] if len(segments) else []),
        ]
    n_missing_norm = consumers["meets_norm"].eq(False).groupby(consumers["method"]).sum().astype(int).to_dict()
    calibrated = calibrated_rows(run)
    n_judged = int(calibrated["meets_norm"].notna().sum())
    sentences = [text(lang, "say.verdict", n=len(calibrated), **verdict_counts(calibrated))]
    if (calibrated["rate_basis"] == "norm").all():
        sentences.append(text(lang, "say.verdict_uncalibrated"))
    sentences += [text(lang, "say.unproven", n=n, doubt=code) for code, n in calibrated["doubt"].value_counts().items()]
    sentences.append(text(lang, "say.other_methods", **n_missing_norm))
    if n_judged:
        basis = "warm" if (calibrated["verdict_basis"] == "p_no_undercooling").any() else "strict"
        n_interrupted = int((calibrated["p_no_failure"] < run.settings.norm.network).sum())
        sentences.append(text(lang, f"say.basis_{basis}", norm=run.settings.norm.network, n=n_interrupted))
    if (calibrated["rate_basis"] == "city-wide average").any():
        sentences.append(text(lang, "say.citywide"))
    if (calibrated["route"] == "looped").any():
        is_unchecked = has_unsolved_loops(run["buildings"], run["standby"])
        sentences.append(text(lang, "say.hydraulics" if is_unchecked else "say.flows_checked"))
    return sentences


def worst_consumers(run: Run, lang: str, most: int | None, brief: bool = True) -> Table:
    """Tabulate the `most` least reliable consumers. `brief` leaves out the name and P by Order 212."""
    table = by_consumer(run, most)
    formats = {"consumer_id": TEXT, "name": TEXT, "verdict": TEXT, "p_meets": ".0%", "doubt": TEXT}
    formats |= {"p_no_failure": ".4f", "p_lower": ".4f", "p_upper": ".4f"}
    formats |= {"p_no_undercooling": ".4f", "p_rd7": ".4f", "p_order212": ".4f", "category": ".0f"}
    if brief:
        formats = {name: spec for name, spec in formats.items() if name not in ("name", "p_order212")}
    return table_of(lang, "worst_consumers", with_verdict_words(lang, table), formats)


def parameter_name(lang: str, name: str) -> str:
    """Give a parameter's display name. For `ratio:material=CI` that is the column's label and then ": CI"."""
    if not name.startswith("ratio:"):
        return label(lang, "parameter", name)
    name = name.removeprefix("ratio:")
    if "=" in name:
        column, _, category = name.partition("=")
        if column == "network":
            category = label(lang, "network", category)
        elif column == "decade":
            category = category.rstrip("s")
        if category[0] == "(":  # a category that heatrel adds, which has a translation
            category = label(lang, "covariate", category)
        return f"{label(lang, 'covariate', column)}: {category}"
    column, step = (name[:-2], name[-2:]) if name.endswith(("*2", "+1")) else (name, "")
    return f"{label(lang, 'covariate', column)} {step.replace('*', '×')}".strip()


def condition_text(lang: str, condition: Any) -> str | None:
    """Translate a "; "-separated list of covariates and `column=value` conditions. None if there is no text."""
    if not isinstance(condition, str):
        return None
    parts = [
        parameter_name(lang, f"ratio:{part}") if "=" in part else label(lang, "covariate", part)
        for part in condition.split("; ")
    ]
    # Russian writes a decimal comma.
    return "; ".join(re.sub(r"(?<=: \d)\.(?=\d+$)", ",", part) if lang == "ru" else part for part in parts)


def condition_sentences(run: Run, lang: str) -> list[str]:
    """Describe the reference pipe that the selected model's λ0 applies to, if the model has covariates."""
    rows = run["parameters"].query("selected and target == 'failure' and parameter == 'lambda0'")
    conditions = rows["conditional_on"][(rows["group"] == "all") & (rows["conditional_on"] != "age alone")].dropna()
    return [text(lang, "shows.reference_pipe", condition=condition_text(lang, each)) for each in conditions]


def _translate_unit_and_basis(lang: str, rows: pd.DataFrame) -> pd.DataFrame:
    return rows.assign(
        unit=[label(lang, "unit", unit) for unit in rows["unit"]],
        basis=[label(lang, "basis", each) for each in rows["basis"]],
    )


def _headline_name(lang: str, row: Any) -> str:
    if row.target == "failure" and row.model.startswith("exponential"):
        return text(lang, "say.mean_rate" if row.model == "exponential" else "say.rate_in_use")
    if row.target == "failure":
        which = {"weibull": "age_alone", "norm": "of_norm"}.get(row.model, "model_in_use")
        return f"{parameter_name(lang, row.parameter)}, {text(lang, 'say.' + which)}"
    name = f"{label(lang, 'target', row.target)}, {parameter_name(lang, row.parameter)}"
    is_conditional = isinstance(row.conditional_on, str) and row.conditional_on
    return f"{name} {text(lang, 'say.of_reference_pipe')}" if is_conditional else name


def headline_table(run: Run, previous: Run | None, lang: str) -> Table:
    """Tabulate the main failure and repair parameters beside the norm's values and those of the `previous` run."""
    rows = run["parameters"]
    rows = rows[rows["group"] == "all"]
    is_failure_parameter = (rows["target"] == "failure") & rows["parameter"].str.match("lambda0|alpha")
    is_failure_parameter &= rows["selected"] | rows["model"].isin(["exponential", "weibull", "norm"])
    is_time_parameter = rows["selected"] & rows["parameter"].isin(["mean_hours", "rate", "mean"])
    rows = rows[is_failure_parameter | is_time_parameter]

    diameters = run.columns("pipes", ["assumed_diameter_m"]).squeeze(axis="columns")
    typical_m = np.array(diameters.median() if len(diameters) else run.settings.norm.unknown_diameter_m)
    normative = {
        "lambda0": comparable_lambda0(run.settings),
        "alpha": 1.0,
        "mean_hours": float(norms.misi_repair_hours(typical_m)),
    }

    earlier = previous["parameters"] if previous else rows[:0]
    rows = rows.merge(
        earlier[[*PARAMETER_KEY, "estimate"]].rename(columns={"estimate": "previous"}), how="left", on=PARAMETER_KEY
    )
    rows = _translate_unit_and_basis(lang, rows).assign(
        norm=rows["parameter"].map(normative), quantity=[_headline_name(lang, row) for row in rows.itertuples()]
    )
    formats = {
        "quantity": TEXT,
        "estimate": "",
        "lower": "",
        "upper": "",
        "norm": "",
        "previous": "",
        "unit": TEXT,
        "basis": TEXT,
    }
    return table_of(lang, "headline", rows, formats)


def parameter_table(run: Run, lang: str, only_in_use: bool) -> Table:
    """Tabulate the fitted parameters: those of every model, or only of the models in use."""
    rows = run["parameters"]
    rows = rows.assign(selected=rows["selected"] | rows["model"].isin(["season", "level", "interruption", "weather"]))
    rows = rows[rows["selected"]] if only_in_use else rows
    rows = _translate_unit_and_basis(lang, rows).assign(
        target=[label(lang, "target", each) for each in rows["target"]],
        model=[label(lang, "model", each) for each in rows["model"]],
        group=[None if each == "all" else condition_text(lang, each) for each in rows["group"]],
        parameter=[parameter_name(lang, each) for each in rows["parameter"]],
        selected=yes_no(lang, rows["selected"]),
        conditional_on=[
            condition_text(lang, condition) if name.startswith(("lambda0", "alpha", "mean")) else None
            for name, condition in zip(rows["parameter"], rows["conditional_on"], strict=True)
        ],
    )
    formats = {
        "target": TEXT,
        **({} if only_in_use else {"model": TEXT}),
        "group": TEXT,
        "parameter": TEXT,
        "estimate": "",
        "lower": "",
        "upper": "",
    }
    formats |= {
        "unit": TEXT,
        "basis": TEXT,
        "n_events": ".0f",
        **({} if only_in_use else {"selected": TEXT}),
        "conditional_on": TEXT,
    }
    return table_of(lang, "parameters_in_use" if only_in_use else "parameters", rows, formats)


def ranking_method(run: Run) -> str:
    """Choose the method whose ranking is shown: `calibrated`, or `rd7` if that shows no gain from any replacement."""
    return "calibrated" if (run["ranking"]["method"] == "calibrated").any() else "rd7"


def ranking_table(run: Run, lang: str, most: int) -> Table:
    """Tabulate the `most` segments whose replacement gains most per km."""
    method = ranking_method(run)
    rows = run["ranking"][run["ranking"]["method"] == method][:most]
    pipes = run["pipes"][is_among(run["pipes"]["segment_id"], rows["segment_id"])]
    ends = pipes.drop_duplicates("segment_id")[["segment_id", "from_node", "to_node"]]
    formats = {"rank": ".0f", **SEGMENT_FORMATS, "gain_per_km": ""}
    formats |= {"consumers_missing": ".0f"} if len(run["consumers"]) else {}
    return table_of(lang, "ranking", rows.merge(ends, how="left"), formats, method=method)


def trust_sentences(run: Run, lang: str) -> list[str]:
    """State how many input rows were used, how many warnings there are, and how the model did in the backtest."""
    counts = run["inputs"].sum(numeric_only=True).astype(int).to_dict()
    severity = run["findings"]["severity"]
    sentences = [
        text(
            lang, "say.rows", files=run["inputs"]["file"].nunique(), warnings=int((severity != "info").sum()), **counts
        )
    ]
    scored = run["backtest"][(run["backtest"]["model"] == "selected") & (run["backtest"]["observed"] > 0)]
    for row in scored.to_dict("records"):
        key = "say.backtest" if pd.notna(row["capture_top10"] + row["journal_failures"]) else "say.backtest_level"
        sentences.append(text(lang, key, **row))
    return sentences


def findings_of(run: Run, lang: str, most_of_a_code: int | None, with_notes: bool = True) -> Table:
    """Tabulate the findings in `lang`, at most `most_of_a_code` for each code. Notes are those of severity `info`."""
    rows = run["findings"] if with_notes else run["findings"][run["findings"]["severity"] != "info"]
    rows = translated("findings", rows.groupby("code").head(most_of_a_code) if most_of_a_code else rows, lang)
    rows = rows.assign(
        severity=[label(lang, "severity", each) for each in rows["severity"]],
        place=[place_of(row.file, row.sheet, row.row, lang) or None for row in rows.itertuples()],
    )
    return table_of(lang, "findings", rows, {"severity": TEXT, "message": TEXT, "place": TEXT})


def plan_sentences(plan: PlanReport, lang: str) -> list[str]:
    """Summarise a replacement plan: its size, its outcome, and the consumers that no replacement can help."""
    facts = plan.facts
    sentences = [text(lang, "say.plan", method=plan.method, **facts), text(lang, "say.plan_outcome", **facts)]
    chances = plan.consumers["p_meets_after"][plan.consumers["status"] == "reaches_target"].dropna()
    if len(chances):
        sentences.append(text(lang, "say.plan_chance", n=len(chances), n_sure=int((chances >= SURE_ENOUGH).sum())))
    if facts["cannot_be_helped"]:
        names = plan.consumers["consumer_id"][plan.consumers["status"] == "cannot_be_helped"]
        listed = ", ".join(names[:MOST_NAMED]) + (", …" if len(names) > MOST_NAMED else "")
        sentences.append(text(lang, "say.plan_hopeless", names=listed))
    if plan.shows_no_gain:
        sentences.append(
            text(lang, "info.no_gain_from_replacement" if plan.method == "calibrated" else "say.plan_no_gain")
        )
    return sentences
