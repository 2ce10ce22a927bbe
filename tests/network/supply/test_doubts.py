"""Every reason for `unproven` has records that raise it, and withholds a pass that would be given without it."""

import json
import re
import zipfile
from copy import copy
from functools import cache

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import heatrel
from heatrel.core.doubts import Doubt
from heatrel.core.locale import catalogue
from heatrel.network.supply import verdict
from heatrel.network.supply.consumers import consumer_table, source_columns_of
from heatrel.network.supply.doubts import concern_of
from heatrel.network.supply.methods import METHODS, method_of
from heatrel.network.supply.network_model import network_model_of
from heatrel.network.supply.risks import risks_of
from heatrel.store import runs
from heatrel.store.upgrades import later_table, with_later_columns
from helpers import ROOT, Tables, results, write, yearly

AS_OF = "2026-01-01"
CLIMATE = "[season]\ndesign_temperature_c = -35\nmean_temperature_c = -7\n"
TOTALS = yearly(790, 810, 805, 795, first=2022, km=1000)
SOURCE = "source_id,node\nO,O\n"
PIPES = "segment_id,from_node,to_node,length_m,diameter_mm,network\n"
RING = PIPES + "OA,O,A,500,300,trunk\nAB,A,B,500,300,trunk\nOB,O,B,1000,300,trunk\n"
HOSPITAL = "consumer_id,node,design_load_gcal_h,category\nH,B,5,1\n"

# Paths of 10 m to 3 km, each 2% longer than the last, so that some consumer lies on each side of any limit.
LADDER = pd.DataFrame({"consumer_id": range(289), "position": 1, "length_km": 0.01 * 1.02 ** np.arange(289)})
# Forty pipes of 1 km, and a journal of one failure per km-year on them over ten years.
STAR = pd.DataFrame({"segment_id": [f"S{n}" for n in range(40)], "length_km": 1.0})
JOURNAL = pd.DataFrame(
    {
        "incident_id": range(400),
        "detected_at": pd.date_range("2016-01-03", "2025-12-29", periods=400).floor("min").astype(str),
        "segment_id": [f"S{n % 40}" for n in range(400)],
    }
)
EVERY_OTHER_YEAR = JOURNAL.index // 40 % 2 == 0


def ladder(**changes):
    return {"segments": STAR, "incidents": JOURNAL, "paths": LADDER} | changes


def looped(segments=RING, consumers=HOSPITAL, sources=SOURCE):
    return {"segments": segments, "consumers": consumers, "sources": sources, "yearly": TOTALS}


def half_unrecorded(**columns):
    """Two chains of 60 pipes from one source, with a consumer at each node of B. Only A is in the journal."""
    rows = [(f"{side}{n}", f"{side}{n - 1}" if n else "O", f"{side}{n}", 0.005) for side in "AB" for n in range(60)]
    return {
        "segments": pd.DataFrame(rows, columns=["segment_id", "from_node", "to_node", "length_km"]).assign(**columns),
        "incidents": JOURNAL[::6].assign(segment_id=[f"A{n % 60}" for n in range(67)]),
        "consumers": pd.DataFrame({"consumer_id": range(60), "node": [f"B{n}" for n in range(60)], "category": 2}),
        "sources": SOURCE,
        "recoveries": pd.DataFrame({"incident_id": range(0, 400, 6), "duration_hours": 5 + np.arange(67) % 7}),
        "settings": CLIMATE,
    }


def rising_journal():
    """A third as many failures before 2022 as since."""
    is_kept = (JOURNAL["detected_at"] > "2022") | (JOURNAL.index % 3 == 0)
    return JOURNAL[is_kept]


def one_length_missing():
    """The pipe to the consumer has no length. Most others are 20 m long, and a tenth are 1 km."""
    lengths = np.r_[np.nan, np.full(35, 0.02), np.full(4, 1.0)]
    segments = STAR.assign(length_km=lengths, from_node="O", to_node=STAR["segment_id"], diameter_m=0.1)
    return looped(segments, "consumer_id,node\nH,S0\n")


RECORDS = {
    Doubt.NO_ROUTE: {"paths": LADDER[:1], "consumers": "consumer_id,category\nlost,2\n", "yearly": TOTALS},
    Doubt.BROKEN_PATH: {"paths": "consumer_id,position,length_km\nC,1,0.01\nC,2,-1\nC,3,0.01\n", "yearly": TOTALS},
    Doubt.PATH_GAP: {
        "paths": pd.DataFrame({"consumer_id": "C", "position": [1, 2, 3, 5], "length_km": 0.01}),
        "yearly": TOTALS,
    },
    Doubt.REPEATED_LABEL: looped(
        PIPES
        + "1,O,Задвижка,9,300,trunk\n2,Задвижка,A,9,300,trunk\n3,A,Задвижка,5,300,trunk\n4,Задвижка,C,9,300,trunk\n"
        "5,C,B,9,300,trunk\n6,O,B,9,300,trunk\n"
    ),
    Doubt.TWIN_LOOP: looped(PIPES + "T1,O,B,1000,500,trunk\nT2,B,O,1000,500,trunk\n"),
    Doubt.HOT_WATER_LOOP: looped(RING.replace("1000,300,trunk", "1000,300,hot_water")),
    Doubt.STANDBY_UNCHECKED: looped(consumers="consumer_id,node,category\nH,B,1\n"),
    Doubt.HEAD_ABSURD: looped(RING + "BC,B,C,20,25,trunk\n", HOSPITAL.replace(",B,", ",C,")),
    Doubt.CAPACITY_SHORT: looped(sources="source_id,node,capacity_gcal_h\nO,O,4\n"),
    Doubt.SILENT_SYSTEM: half_unrecorded(system=["north"] * 60 + ["south"] * 60),
    Doubt.SILENT_PART: half_unrecorded(),
    Doubt.SURVIVOR_BIAS: ladder(segments=STAR.assign(installed=np.where(STAR.index < 30, "2023-01-01", "1990-01-01"))),
    Doubt.RECENT_LEVEL: ladder(incidents=rising_journal()),
    Doubt.CITYWIDE_AVERAGE: {"paths": LADDER, "yearly": TOTALS},
    Doubt.UNIT_SUSPECT: ladder(segments=STAR.rename(columns={"length_km": "Протяженность в 1-тр. исч., км"})),
    Doubt.UNPLACED_FAILURES: ladder(incidents=JOURNAL.assign(segment_id=JOURNAL["segment_id"].mask(EVERY_OTHER_YEAR))),
    Doubt.ROWS_REJECTED: ladder(
        incidents=pd.concat([JOURNAL, JOURNAL[:200].assign(incident_id=range(400, 600), detected_at="2020-02-31")])
    ),
    Doubt.NO_LENGTH: one_length_missing(),
    Doubt.NORMATIVE: {"paths": LADDER[:1]},
    Doubt.NEAR_NORM: ladder(),
}
# The norm stands in for the repair time here, and for the failure rate above.
NO_REPAIR_LOG = ladder(settings=CLIMATE)


pytestmark = pytest.mark.xdist_group("doubts")  # so that each set of records is run once


@pytest.fixture(scope="module")
def tables_for(tmp_path_factory):
    records = RECORDS | {"no_repair_log": NO_REPAIR_LOG}
    return cache(lambda name: Tables(write(tmp_path_factory.mktemp(name), **records[name]), AS_OF))


def judged(tables, method="calibrated"):
    network = network_model_of(tables, tables.settings)
    return consumer_table(
        verdict.judge(network, method_of(network, method), tables), source_columns_of(network, tables)
    )


def switch_off(monkeypatch, doubt):
    monkeypatch.setattr(verdict, "concern_of", lambda each, *given: None if each == doubt else concern_of(each, *given))


@pytest.mark.parametrize("name", [*RECORDS, "no_repair_log"])
def test_a_doubt_withholds_a_pass_that_no_other_would(tables_for, monkeypatch, name):
    doubt = Doubt.NORMATIVE if name == "no_repair_log" else name
    # With no path, a calibrated result is never sure, so `near_norm` would step in.
    method = "rd7" if doubt in (Doubt.NO_ROUTE, Doubt.BROKEN_PATH) else "calibrated"
    tables = tables_for(name)
    rows = results(tables, method)
    is_withheld = (rows["doubt"] == doubt).to_numpy()
    assert set(rows["verdict"][is_withheld]) == {"unproven"}
    assert doubt in set(tables["findings"]["code"]), "the user is told of it"

    switch_off(monkeypatch, doubt)
    assert "meets" in set(judged(tables, method)["verdict"][is_withheld])


@pytest.mark.parametrize(
    ("doubt", "factor"),
    [
        (Doubt.SILENT_SYSTEM, 2),
        (Doubt.SILENT_PART, 2),
        (Doubt.SURVIVOR_BIAS, 1 + 210 / 400),  # 30 pipes were relaid after their first seven failures
        (Doubt.CITYWIDE_AVERAGE, 2),
        (Doubt.UNIT_SUSPECT, 2),
        (Doubt.UNPLACED_FAILURES, 1.35),
        (Doubt.ROWS_REJECTED, 1 + 200 / 400),
        (Doubt.NO_LENGTH, 1 / 0.02),
        (Doubt.NEAR_NORM, 1.25),
    ],
)
def test_a_worst_case_raises_the_risk_by_its_documented_factor(tables_for, doubt, factor):
    tables = tables_for(doubt)
    network = network_model_of(tables, tables.settings)
    method = method_of(network, "calibrated")
    risks = risks_of(network, method)
    assert concern_of(doubt, risks, method, tables).worst.counted_failures == approx(
        factor * risks.counted_failures, rel=0.01
    )


def test_a_pass_stored_by_format_1_is_unproven(tmp_path):
    with zipfile.ZipFile(ROOT / "tests/stored/format-1.zip") as archive:
        archive.extractall(tmp_path)
    passes = results(runs.open_run(tmp_path), "calibrated").query("meets_norm")
    assert set(passes["verdict"]) == {"unproven"} and set(passes["doubt"]) == {Doubt.EARLIER_RELEASE}


def test_a_normative_pass_stored_without_a_verdict_is_unproven_on_a_loop_or_a_gap():
    stored = pd.DataFrame(
        {
            "consumer_id": ["plain", "gapped", "ring"],
            "method": "rd7",
            "meets_norm": True,
            "route": ["table", "table", "looped"],
        }
    )
    run = {"record_gaps": pd.DataFrame({"doubt": ["path_gap"], "consumer_id": ["gapped"]})}
    assert with_later_columns(run, "consumers", stored)["verdict"].tolist() == ["meets", "unproven", "unproven"]


def test_every_doubt_has_its_records_here_its_texts_and_its_place_in_the_manual():
    assert [*RECORDS, Doubt.EARLIER_RELEASE] == list(Doubt)
    for section in ("doubt", "settles"):
        assert {key.partition(".")[2] for key in catalogue() if key.startswith(f"{section}.")} == set(Doubt)
    table = (ROOT / "docs/methods.md").read_text(encoding="utf-8").partition("| `doubt` |")[2].partition("\n\n")[0]
    first_cells = [line.split("|")[1] for line in table.splitlines()[1:]]
    assert re.findall(r"`(\w+)`", "".join(first_cells)) == list(Doubt)


def many_path_gaps(folder):
    """250 short paths, each numbered 1, 2, 3, 5. The findings name only 200 of them."""
    paths = pd.DataFrame({"consumer_id": np.repeat(range(250), 4), "position": [1, 2, 3, 5] * 250, "length_km": 0.01})
    return write(folder, paths=paths, yearly=yearly(100, 103, 98, first=2023, km=1000))


def test_every_path_with_a_gap_is_unproven_however_many_there_are(tmp_path):
    tables = Tables(many_path_gaps(tmp_path), AS_OF)
    assert (tables["findings"]["code"] == "path_gap").sum() == 200
    assert tables["consumers"][["verdict", "doubt"]].to_numpy().tolist() == [["unproven", "path_gap"]] * 250 * 3


@pytest.mark.parametrize("doubt", [Doubt.PATH_GAP, Doubt.CITYWIDE_AVERAGE, Doubt.UNIT_SUSPECT, Doubt.UNPLACED_FAILURES])
def test_the_gaps_do_not_come_from_the_findings_but_an_older_run_recovers_them_from_there(tables_for, doubt):
    tables = copy(tables_for(doubt))
    pd.testing.assert_frame_equal(later_table(tables, "record_gaps"), tables["record_gaps"])
    del tables["findings"]
    for method in METHODS:
        assert judged(tables, method)["verdict"].tolist() == results(tables, method)["verdict"].tolist()


def test_a_change_tried_on_an_older_run_passes_no_path_that_its_findings_left_out(cli, tmp_path, no_report):
    folder = heatrel.run(many_path_gaps(tmp_path), AS_OF).path
    (folder / "record_gaps.parquet").unlink()
    (folder / "SHA256SUMS").unlink()
    named = {json.loads(each).get("consumer_id") for each in runs.Run(folder)["findings"]["details"]}
    assert len(named - {None}) == 200
    (tmp_path / "changes.csv").write_text("action,segment_id\nreplace,0/1\n")
    tried = cli("try", tmp_path, tmp_path / "changes.csv", "--format", "csv").table
    assert tried["verdict_after"].tolist() == ["unproven"] * 250
