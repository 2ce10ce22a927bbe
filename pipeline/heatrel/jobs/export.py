"""Export a stored run as an HTML report, a Word chapter or an Excel workbook."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from heatrel.core.locale import text
from heatrel.network.plan.tables import PlanReport
from heatrel.network.plan.works import as_works
from heatrel.network.supply.network_model import NetworkModel, network_model_of
from heatrel.report import answer
from heatrel.stages import planning
from heatrel.store import exports
from heatrel.store.runs import Run, open_run

# The most consumers that a workbook lists.
MOST_CONSUMERS = 300_000
# How many consumers' paths a workbook shows by default.
WORKBOOK_PATHS = 30


@dataclass(frozen=True)
class ExportChoice:
    """The options of an export. `changes` is a table for `heatrel try`, and `compare` the id of an earlier run."""

    method: str | None = None
    target: float | None = None
    budget_km: float | None = None
    years: int | None = None
    n_paths: int | None = None
    path_ids: Sequence[str] = ()
    compare: str | None = None
    changes: Path | None = None


def works_plan(
    run: Run, network: NetworkModel, choice: ExportChoice, seconds: float = planning.SOLVER_SECONDS
) -> PlanReport | None:
    """Plan the works for an export. None if the run has no consumers."""
    if run["buildings"].empty:
        return None
    method = choice.method or planning.adopted_method(network)
    plan = planning.plan(
        run, method, target=choice.target, budget_km=choice.budget_km, seconds=seconds, network=network
    )
    return as_works(plan, run.as_of, choice.years)


def _chapter(
    workspace: Path, run: Run, network: NetworkModel, plan: PlanReport | None, lang: str, choice: ExportChoice
) -> bytes:
    from heatrel.jobs import what_if
    from heatrel.report.chapter.contents import chapter_sections
    from heatrel.report.chapter.context import ChapterContext
    from heatrel.report.plot_style import own_style
    from heatrel.report.word import document_bytes

    method = choice.method or planning.adopted_method(network)
    report = run.settings.report
    changes = what_if.read_changes(choice.changes) if choice.changes else []
    context = ChapterContext(
        run,
        network,
        lang,
        method,
        plan,
        earlier=open_run(workspace, choice.compare) if choice.compare else None,
        path_ids=choice.path_ids,
        n_paths=choice.n_paths,
        tried=what_if.WhatIf(run).tried(changes, method) if changes else None,
        changes=[text(lang, f"chapter.change_{change.action}", **vars(change)) for change in changes],
    )
    lines = [
        report.title,
        text(lang, "chapter.as_of", day=run.as_of),
        *run.notices(lang),
    ]
    with own_style():
        return document_bytes(text(lang, "chapter.title"), list(filter(None, lines)), chapter_sections(context), lang)


def export_run(workspace: Path, run: Run, form: str, lang: str, choice: ExportChoice) -> bytes:
    """Render a run in this `form`: "html", "docx", or otherwise an Excel workbook. Returns the file's content."""
    network = network_model_of(run, run.settings)
    plan = works_plan(run, network, choice)
    if form == "html":
        from heatrel.report.html import render_html

        return render_html(workspace, run, network, plan, lang).encode()
    if form == "docx":
        return _chapter(workspace, run, network, plan, lang, choice)
    from heatrel.report.sheets import workbook_sections
    from heatrel.report.workbook import workbook_bytes

    sections = workbook_sections(
        run, plan, lang, WORKBOOK_PATHS if choice.n_paths is None else choice.n_paths, MOST_CONSUMERS
    )
    subtitle = " ".join([answer.subtitle_of(run, lang), *run.notices(lang)])
    return workbook_bytes(answer.title_of(run, lang), subtitle, sections, lang)


def export(
    workspace: Path, run: Run, form: str, lang: str, choice: ExportChoice, output: Path | None
) -> tuple[Path, list[str]]:
    """Export a run to `output`, or by default to a file in exports/. Returns the file's path, and warnings."""
    if output is None:
        content = export_run(workspace, run, form, lang, choice)
        return exports.save(workspace, f"{run.run_id}-{lang}.{form}", content)
    exports.require_outside_store(workspace, output)
    content = export_run(workspace, run, form, lang, choice)
    output.parent.mkdir(parents=True, exist_ok=True)
    output.write_bytes(content)
    return output, []
