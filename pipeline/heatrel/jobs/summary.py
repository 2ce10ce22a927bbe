"""What an engineer reads in ten seconds after a run."""

from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from heatrel.report import answer
from heatrel.store.runs import PUBLISHED, Run

WORST_SHOWN = 5


@dataclass(frozen=True)
class Summary:
    title: str
    rows: pd.DataFrame
    parameters: pd.DataFrame
    verdict: list[str]
    worst: pd.DataFrame
    warnings: pd.DataFrame
    report: Path
    published_file: Path


def summary(workspace: Path, run: Run) -> Summary:
    report, inputs = run.settings.report, run["inputs"]
    title = f"{report.title or workspace.resolve().name}, as of {run.as_of}"
    counts = {name.removeprefix("rows_"): (name, "sum") for name in inputs if name.startswith("rows_")}
    return Summary(
        f"{title} (SYNTHETIC DATA)" if report.synthetic else title,
        inputs.groupby("kind", sort=False).agg(files=("file", "nunique"), **counts).reset_index(),
        answer.headline_table(run, None, "en").written("en"),
        answer.verdict_sentences(run, "en"),
        answer.worst_consumers(run, "en", WORST_SHOWN).written("en"),
        run["findings"][run["findings"]["severity"] != "info"],
        run.path / "report.html",
        workspace / PUBLISHED,
    )
