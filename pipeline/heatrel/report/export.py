"""A stored run as a file to hand in."""

from dataclasses import dataclass
from pathlib import Path

from .. import planning
from ..locale import text
from ..store.runs import Run
from . import answer
from .chapter import chapter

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
        from .html import render_html

        return render_html(workspace, run, lang).encode()
    plan = None
    if len(run["buildings"]):
        method = choice.method or answer.ranking_method(run)
        plan = planning.plan(run, method, target=choice.target, budget_km=choice.budget_km, years=choice.years)
    sections = chapter(run, plan, lang, n_paths, MOST_CONSUMERS[form])
    subtitle = answer.subtitle_of(run, lang)
    subtitle += f" {text(lang, 'info.synthetic')}" * run.settings.report.synthetic
    if form == "xlsx":
        from .workbook import workbook_bytes

        return workbook_bytes(answer.title_of(run, lang), subtitle, sections, lang)
    from .word import document_bytes

    return document_bytes(answer.title_of(run, lang), subtitle, sections, lang)
