"""The report's first screen, in plain words, and its map. The app shows the same."""

from dataclasses import dataclass
from importlib.resources import files

from jinja2 import Environment

from heatrel.core.findings import translated
from heatrel.core.locale import text
from heatrel.core.templates import templates_of
from heatrel.network.plan.tables import PlanReport
from heatrel.network.supply.network_model import NetworkModel
from heatrel.report import answer
from heatrel.report.map import map_data
from heatrel.report.map_positions import map_positions_of
from heatrel.store.runs import Run

FIRST_NAMED = 3
DOUBTS_SHOWN = 3
# Warnings of how the network has fared, which take nothing from the answer.
NO_DOUBTS = ("repair_over_limit", "repair_over_54h", "more_findings")


@dataclass(frozen=True)
class Opening:
    headline: str
    counts: dict[str, int]
    to_do: list[str]
    to_doubt: list[str]


def _to_do(run: Run, plan: PlanReport | None, lang: str) -> list[str]:
    said = []
    method = answer.ranking_method(run)
    first = run["ranking"][run["ranking"]["method"] == method][:FIRST_NAMED]
    if len(first):
        key = "say.replace_first" if method == "calibrated" else "say.replace_first_by_norm"
        said.append(text(lang, key, names=", ".join(first["segment_id"]), m=round(first["length_km"].sum() * 1000)))
    if plan and plan.facts["n"]:
        said.append(text(lang, "say.plan_in_brief", method=plan.method, **plan.facts))
    return said + [
        text(lang, f"say.first_{row['action']}", **row)
        for row in run["remedies"].drop_duplicates("action").to_dict("records")
    ]


def opening_of(run: Run, plan: PlanReport | None, lang: str) -> Opening:
    own = answer.calibrated_rows(run)
    findings = run["findings"]
    doubts = [text(lang, "say.unproven", n=n, doubt=code) for code, n in own["doubt"].value_counts().items()][
        :DOUBTS_SHOWN
    ]
    warnings = findings[
        (findings["severity"] != "info") & ~findings["code"].isin([*own["doubt"].dropna().unique(), *NO_DOUBTS])
    ].drop_duplicates("code")
    doubts += translated("findings", warnings[: max(DOUBTS_SHOWN - len(doubts), 1)], lang)["message"].tolist()
    counts = answer.verdict_counts(own) if len(own) else {}
    to_do = _to_do(run, plan, lang) or [text(lang, "say.nothing_to_do")]
    return Opening(
        answer.verdict_sentences(run, lang)[0], counts, to_do, doubts or [text(lang, "say.nothing_to_doubt")]
    )


def templates(lang: str) -> Environment:
    return templates_of(__package__, lang)


def asset(name: str) -> str:
    return files(__package__).joinpath(name).read_text(encoding="utf-8")


def map_of(run: Run, network: NetworkModel, plan: PlanReport | None, lang: str) -> dict[str, str | None]:
    if not len(network.pipes):
        return {"map_data": None}
    positions = map_positions_of(network, run["geometry"])
    failures = run["segments"]["season_interruptions"].fillna(run["segments"]["season_failures"]).to_numpy(float)
    title = "search" if positions is None else "schematic" if positions.is_schematic else "map"
    return {
        "map_data": map_data(network, positions, answer.calibrated_rows(run), failures, plan, lang),
        "map_title": text(lang, f"section.{title}"),
    }


def opening_html(opening: Opening, its_map: dict[str, str | None], lang: str) -> str:
    return templates(lang).get_template("opening.html").render(opening=opening, **its_map)
