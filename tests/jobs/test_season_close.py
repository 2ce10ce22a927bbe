"""Closing a season, and revising it."""

import json
import shutil
from datetime import date

import pandas as pd
from pytest import approx

from heatrel.report import html
from heatrel.store import runs, seasons
from heatrel.store.tables import conform
from helpers import AS_OF, OLD_PIPE, regular_journal, write


def test_closing_a_season_and_revising_it(cli, town, tmp_path, monkeypatch):
    monkeypatch.setattr(html, "render_html", lambda *_: "")
    shutil.copytree(town.path.parents[1], tmp_path, dirs_exist_ok=True)
    close, before = (
        ("close-season", tmp_path, "--as-of", AS_OF, "--format", "csv"),
        (tmp_path / runs.PUBLISHED).read_bytes(),
    )
    first = cli(*close).table.set_index("quantity").loc["season_failures"]
    (record,) = [json.loads(path.read_text()) for path in (tmp_path / "seasons/2024-2025").glob("*.json")]
    dates = town["incidents"].query("kind == 'failure'")["detected_at"]
    assert first.value == ((dates >= record["start"]) & (dates < record["end"])).sum()
    assert 10 < first.forecast < 30 and first.season_before > 0
    assert "unchanged, revision 1" in cli(*close).err and (tmp_path / runs.PUBLISHED).read_bytes() == before
    write(tmp_path, late="incident_id,detected_at,segment_id\nlate,2025-01-20,S5\n")
    assert "2024-2025 has late or changed records" in cli("run", tmp_path, "--as-of", AS_OF).err
    second = cli(*close).table.set_index("quantity").loc["season_failures"]
    assert (second.revision, second.value, second.last_revision, second.forecast) == (
        2,
        first.value + 1,
        first.value,
        first.forecast,
    )
    assert cli("close-season", tmp_path, "--season", "2026-2027", "--as-of", AS_OF).code == 2


def test_a_season_counts_the_whole_journal(cli, tmp_path, no_report):
    journal = regular_journal(pd.date_range("2020-01-01", "2025-12-31", freq="10D"))
    journal.loc[::2, "segment_id"] = "near the school"
    write(tmp_path, '[season]\nstart = "10-01"\nend = "05-01"', segments=OLD_PIPE, incidents=journal)
    rows = cli("close-season", tmp_path, "--season", "2024-2025", "--as-of", AS_OF, "--format", "csv").table.set_index(
        "quantity"
    )
    in_season = journal[journal["detected_at"].between("2024-10-01", "2025-04-30")]
    assert rows["value"][["season_failures", "placed_failures"]].tolist() == [
        len(in_season),
        (in_season["segment_id"] == "A").sum(),
    ]
    assert rows["forecast"]["season_failures"] == approx(21.2, rel=0.05)


def test_a_season_with_an_unplaced_failure_keeps_the_digest_that_was_stored_for_it():
    """The digest is the one that the release of format 2 gives."""
    days = pd.to_datetime(["2025-01-10", "2025-02-10"])
    incidents = pd.DataFrame(
        {"incident_id": ["1", "2"], "detected_at": days, "segment_id": ["A", None], "kind": "failure"}
    )
    run = {"incidents": conform("incidents", incidents)}
    assert seasons.records_digest(run, date(2024, 10, 1), date(2025, 5, 1)) == "6325d7ffbd2caec2"
