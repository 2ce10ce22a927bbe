"""The app's access checks, its handling of uploads, and its locking of a shared workspace."""

import subprocess
import time

import httpx
import pytest

from heatrel.core.errors import InputError
from heatrel.core.settings import load_settings
from heatrel.ingest.formats import limits
from heatrel.jobs import editing, inbox
from heatrel.store import journal, publication
from helpers import GOOD, HEATREL, fingerprint, write


def test_a_request_needs_the_key_our_host_and_our_origin(client, workspace):
    before, port, key = fingerprint(workspace), client.base_url.port, next(iter(client.cookies.values()))
    assert client.base_url.host == "127.0.0.1" and len(key) >= 32 and client.get("/history").status_code == 200
    with httpx.Client(base_url=client.base_url, trust_env=False) as stranger:
        for address in ("/", "/?key=wrong", "/?key=ключ", "/static/app.js", "/download/xlsx"):
            assert stranger.get(address).status_code == 403
        assert stranger.get(f"/?key={key}", headers={"Host": f"town.example:{port}"}).status_code == 403
        assert "httponly" in stranger.get(f"/?key={key}").headers["set-cookie"].lower()
    for headers in (
        {"Host": "town.example"},
        {"Origin": "http://town.example"},
        {"Origin": "null"},
        {"Origin": f"http://127.0.0.1:{port + 1}"},
    ):
        assert client.post("/files/remove", data={"file": "yearly.csv"}, headers=headers).status_code == 403
    assert fingerprint(workspace) == before


def test_an_upload_stays_in_the_inbox_and_a_replaced_file_is_kept(client, workspace):
    for name in ("../up.csv", "..\\up.csv", "/up.csv", "C:up.csv", "..", "", ".lock", "nul.csv", "a\0.csv"):
        assert client.put("/files", params={"name": name}, content=b"x").status_code == 422
    client.post("/files/remove", data={"file": "../journal.json"})
    assert (workspace / "journal.json").exists() and not list(workspace.parent.rglob("*up.csv"))
    old = (workspace / "inbox/yearly.csv").read_bytes()
    assert client.put("/files", params={"name": "yearly.csv"}, content=b"PK\3\4 damaged").status_code == 204
    page = client.get("/files")
    fault = page.text.partition('role="alert">')[2].partition("</p>")[0]
    assert page.status_code == 200 and "yearly.csv" in fault and "cannot be opened as a workbook" in fault
    client.post("/files/remove", data={"file": "yearly.csv"})
    assert {path.read_bytes() for path in workspace.glob("removed/*/yearly.csv")} == {old, b"PK\3\4 damaged"}
    client.put("/files", params={"name": "{{x}}&.csv"}, content=b"segment_id,length_km\n<script>1</script>,1\n")
    page = client.get("/files").text
    assert "{{x}}&amp;.csv" in page and "&lt;script&gt;1" in page and "<script>1" not in page


def test_an_upload_obeys_the_limit_on_size(workspace, monkeypatch):
    monkeypatch.setattr(limits, "MOST_FILE_BYTES", 10)
    with pytest.raises(InputError, match="over the limit"):
        inbox.add_file(workspace, "large.csv", bytes(11))
    assert not (workspace / "inbox/large.csv").exists()


def test_a_run_from_the_app_and_one_from_the_terminal_publish_once(client, workspace):
    with publication.locked(workspace):
        terminal = subprocess.Popen([*HEATREL, "run", workspace], stdout=subprocess.DEVNULL)
        client.post("/run")
        assert client.put("/files", params={"name": "more.csv"}, content=b"x").status_code == 409
        assert client.get("/run/state").json() == {"stage": "waiting", "next": None}
    while not client.get("/run/state").json()["next"]:
        time.sleep(0.1)
    assert terminal.wait() == 0 and len(journal.publications(workspace)) == 2 == len(list(workspace.glob("runs/*")))


def test_a_held_run_says_why_and_is_approved_or_left(client, workspace):
    first = journal.publications(workspace)[0]["run_id"]
    write(workspace, yearly=GOOD[:2])
    client.post("/run")
    while not client.get("/run/state").json()["next"]:
        time.sleep(0.1)
    held = journal.events(workspace)[-1]["run_id"]
    assert "has shrunk" in client.get("/run").text and "has shrunk" in client.get("/history").text
    for run_id in (held, first):
        client.post("/history", data={"run": run_id})
        assert journal.publications(workspace)[-1]["run_id"] == run_id


def test_answers_keep_the_users_comments_and_a_wrong_one_is_not_written(workspace):
    write(workspace, "# Ours.\n[season]\nhours = 6000  # measured\n")
    editing.set_input(workspace, {"files": "a.csv", "columns": {"length_km": "L"}})
    editing.set_input(workspace, {"files": "a.csv", "columns": {"length_m": "L"}})
    editing.set_input(workspace, {"files": "a.csv", "ignore": ["Год"]})
    editing.set_settings(workspace, {"season": {"design_temperature_c": -30, "mean_temperature_c": -5}})
    written = (workspace / "heatrel.toml").read_text(encoding="utf-8")
    with pytest.raises(InputError, match="set both"):
        editing.set_settings(workspace, {"season": {"mean_temperature_c": None}})
    (block,) = load_settings(workspace).input
    assert (
        (block.columns, block.ignore) == ({"length_m": "L"}, ["Год"])
        and "# Ours." in written
        and "# measured" in written
    )
    assert (workspace / "heatrel.toml").read_text(encoding="utf-8") == written
