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

FIRST_NAMED = 3  # segments named as the first to replace
CAVEATS_SHOWN = 3  # caveats on the first screen; one warning is added even if the doubts fill them all
# Warnings that do not make the results less certain: slow repairs, and the count of findings that are not listed.
# The line on unconfirmed guesses stands above the first screen.
NOT_CAVEATS = ("repair_over_limit", "repair_over_54h", "more_findings", "unconfirmed")


@dataclass(frozen=True)
class Opening:
    """The content of the first screen.

    `counts` is the number of consumers with each verdict, and `to_do` the recommended actions. `caveats` has the
    commonest doubts behind `unproven` verdicts, followed by other warnings.
    """

    headline: str
    counts: dict[str, int]
    to_do: list[str]
    caveats: list[str]


def _to_do(run: Run, plan: PlanReport | None, lang: str) -> list[str]:
    actions = []
    method = answer.ranking_method(run)
    first = run["ranking"][run["ranking"]["method"] == method][:FIRST_NAMED]
    if len(first):
        key = "say.replace_first" if method == "calibrated" else "say.replace_first_by_norm"
        actions.append(text(lang, key, names=", ".join(first["segment_id"]), m=round(first["length_km"].sum() * 1000)))
    if plan and plan.facts["n"]:
        actions.append(text(lang, "say.plan_in_brief", method=plan.method, **plan.facts))
    return actions + [
        text(lang, f"say.first_{row['action']}", **row)
        for row in run["remedies"].drop_duplicates("action").to_dict("records")
    ]


def opening_of(run: Run, plan: PlanReport | None, lang: str) -> Opening:
    """Compose the first screen of a run."""
    calibrated = answer.calibrated_rows(run)
    findings = run["findings"]
    doubt_counts = calibrated["doubt"].value_counts()
    caveats = [text(lang, "say.unproven", n=n, doubt=code) for code, n in doubt_counts.items()][:CAVEATS_SHOWN]

    skipped_codes = [*calibrated["doubt"].dropna().unique(), *NOT_CAVEATS]
    is_caveat = (findings["severity"] != "info") & ~findings["code"].isin(skipped_codes)
    warnings = findings[is_caveat].drop_duplicates("code")
    n_warnings = max(CAVEATS_SHOWN - len(caveats), 1)
    caveats += translated("findings", warnings[:n_warnings], lang)["message"].tolist()

    counts = answer.verdict_counts(calibrated) if len(calibrated) else {}
    to_do = _to_do(run, plan, lang) or [text(lang, "say.nothing_to_do")]
    return Opening(
        answer.verdict_sentences(run, lang)[0], counts, to_do, caveats or [text(lang, "say.nothing_to_doubt")]
    )


def templates(lang: str) -> Environment:
    """Give the report's Jinja environment for a language."""
    return templates_of(__package__, lang)


def asset(name: str) -> str:
    """Read a script or style sheet that ships with this package."""
    return files(__package__).joinpath(name).read_text(encoding="utf-8")


def map_of(run: Run, network: NetworkModel, plan: PlanReport | None, lang: str) -> dict[str, str | None]:
    """Give the template variables of the map: its packed data and its title. The data is None if there are no pipes."""
    if not len(network.pipes):
        return {"map_data": None}
    positions = map_positions_of(network, run["geometry"])
    failures = run["segments"]["season_interruptions"].fillna(run["segments"]["season_failures"]).to_numpy(float)
    title = "search" if positions is None else "schematic" if positions.is_schematic else "map"
    return {
        "map_data": map_data(network, positions, answer.calibrated_rows(run), failures, plan, lang),
        "map_title": text(lang, f"section.{title}"),
    }


def opening_html(opening: Opening, map_variables: dict[str, str | None], lang: str) -> str:
    """Render the first screen and the map as an HTML fragment. `map_variables` comes from `map_of`."""
    return templates(lang).get_template("opening.html").render(opening=opening, **map_variables)
