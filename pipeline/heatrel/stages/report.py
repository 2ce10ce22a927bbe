"""The `report` stage: a run's folder, with its tables, manifest and report.

It comes before the gate, because a held run needs its report most and a stored run never changes.
"""

from typing import Any

from heatrel.core.readings import n_guessed
from heatrel.network.supply.network_model import NetworkModel
from heatrel.store import changes, publication, seasons
from heatrel.store.files import json_bytes, now, write_checksums
from heatrel.store.runs import Run
from heatrel.store.snapshot import Snapshot, versions


def _manifest(run: Run, snapshot: Snapshot) -> dict[str, Any]:
    previous = publication.baseline(snapshot.workspace)
    return {
        "run_id": snapshot.run_id,
        "as_of": str(snapshot.as_of),
        "created_at": now(),
        "inputs": [{"file": file, "sha256": sha256} for file, sha256 in snapshot.hashes.items()],
        "inputs_digest": snapshot.inputs_digest,
        "settings": snapshot.settings.model_dump(mode="json", exclude_unset=True),
        "seed": snapshot.settings.model.seed,
        "versions": versions(),
        "summary": changes.summary_of(run),
        "has_later_rows": bool((run["filtered"]["key"] == "after_as_of").any()),
        "unconfirmed_guesses": n_guessed(run["readings"]),
        "previous_run": previous.run_id if previous else None,
        "revised_seasons": seasons.revised_seasons(snapshot.workspace, run, snapshot.as_of),
    }


def write_tables(run: Run, snapshot: Snapshot) -> None:
    """Write each of the run's tables as parquet, marked with the run that it belongs to."""
    run.path.mkdir(parents=True, exist_ok=True)
    synthetic = snapshot.settings.report.synthetic
    marks = {"synthetic": synthetic, "unconfirmed_guesses": n_guessed(run["readings"])}
    run.write({"run_id": snapshot.run_id, "as_of": str(snapshot.as_of), **marks})


def write_run(run: Run, network: NetworkModel, snapshot: Snapshot) -> None:
    """Write the run's tables, its manifest, report.html, and last their checksums."""
    from heatrel.report import html
    from heatrel.stages.planning import quick_plan

    write_tables(run, snapshot)
    (run.path / "manifest.json").write_bytes(json_bytes(_manifest(run, snapshot)))
    page = html.render_html(snapshot.workspace, run, network, quick_plan(run, network), snapshot.settings.report.lang)
    (run.path / "report.html").write_text(page, encoding="utf-8")
    write_checksums(run.path)
