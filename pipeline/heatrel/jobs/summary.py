"""The short summary that is shown after a run."""

from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from heatrel.core.locale import label, text
from heatrel.report import answer
from heatrel.store.runs import PUBLISHED, Run

WORST_SHOWN = 5


@dataclass(frozen=True)
class Summary:
    """The parts of a run's summary, ready to print.

    `rows` counts the input rows of each kind, `worst` lists the least reliable consumers, and `report` is the path of
    the HTML report.
    """

    title: str
    rows: pd.DataFrame
    parameters: pd.DataFrame
    verdict: list[str]
    worst: pd.DataFrame
    warnings: pd.DataFrame
    report: Path
    published_file: Path


def summary(workspace: Path, run: Run) -> Summary:
    """Summarise a stored run in its report's language."""
    report = run.settings.report
    inputs = run["inputs"]
    lang = report.lang
    title = text(lang, "say.as_of", name=report.title or workspace.resolve().name, day=run.as_of)
    counts = {name.removeprefix("rows_"): (name, "sum") for name in inputs if name.startswith("rows_")}
    rows = inputs.groupby("kind", sort=False).agg(files=("file", "nunique"), **counts).reset_index()
    if lang != "en":
        rows = rows.assign(kind=[label(lang, "kind", kind) for kind in rows["kind"]])
        rows.columns = [text(lang, f"column.{'rows_' + name if name in counts else name}") for name in rows]
    return Summary(
        f"{title} ({text(lang, 'say.synthetic').upper()})" if report.synthetic else title,
        rows,
        answer.headline_table(run, None, lang).written(lang),
        answer.verdict_sentences(run, lang),
        answer.worst_consumers(run, lang, WORST_SHOWN).written(lang),
        run["findings"].query("severity != 'info' and code != 'unconfirmed'"),
        run.path / "report.html",
        workspace / PUBLISHED,
    )
