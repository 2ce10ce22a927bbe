"""A stored run as a file to hand in."""

from dataclasses import dataclass
from pathlib import Path

from heatrel.core.locale import text
from heatrel.jobs import plan as planning
from heatrel.report import answer
from heatrel.report.chapter import chapter
from heatrel.store import exports
from heatrel.store.runs import Run

# A document is for reading; the workbook holds every consumer.
MOST_CONSUMERS = {"docx": 100, "xlsx": 300_000}


@dataclass(frozen=True)
class PlanChoice:
    method: str | None = None
    target: float | None = None
    budget_km: float | None = None
    years: int = 1


def export_run(workspace: Path, run: Run, form: str, lang: str, n_paths: int, choice: PlanChoice) -> bytes:
    if form == "html":
        from heatrel.report.html import render_html

        return render_html(workspace, run, lang).encode()
    plan = None
    if len(run["buildings"]):
        method = choice.method or answer.ranking_method(run)
        plan = planning.plan(run, method, target=choice.target, budget_km=choice.budget_km, years=choice.years)
    sections = chapter(run, plan, lang, n_paths, MOST_CONSUMERS[form])
    subtitle = answer.subtitle_of(run, lang)
    subtitle += f" {text(lang, 'info.synthetic')}" if run.settings.report.synthetic else ""
    if form == "xlsx":
        from heatrel.report.workbook import workbook_bytes

        return workbook_bytes(answer.title_of(run, lang), subtitle, sections, lang)
    from heatrel.report.word import document_bytes

    return document_bytes(answer.title_of(run, lang), subtitle, sections, lang)


def export(
    workspace: Path, run: Run, form: str, lang: str, n_paths: int, choice: PlanChoice, output: Path | None
) -> tuple[Path, list[str]]:
    """Writes `output`, or a file in exports/. Returns its path, and warnings."""
    if output is None:
        content = export_run(workspace, run, form, lang, n_paths, choice)
        return exports.save(workspace, f"{run.run_id}-{lang}.{form}", content)
    exports.require_outside_store(workspace, output)
    content = export_run(workspace, run, form, lang, n_paths, choice)
    output.parent.mkdir(parents=True, exist_ok=True)
    output.write_bytes(content)
    return output, []
