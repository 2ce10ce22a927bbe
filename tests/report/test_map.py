"""The report's map and search, driven in a browser."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx

from heatrel.network.supply.network_model import network_model_of
from heatrel.report.map_positions import map_positions_of
from helpers import ROOT, results

PICTURE = "document.getElementById('map-canvas').toDataURL()"


@pytest.fixture
def page(browser, town):
    page = browser.new_page(viewport={"width": 1100, "height": 1300}, offline=True)
    page.goto((town.path / "report.html").as_uri())
    page.wait_for_selector("#map-legend li")
    return page


def test_the_first_screen_has_the_three_counts_even_without_scripts(browser, town):
    page = browser.new_page(java_script_enabled=False)
    page.goto((town.path / "report.html").as_uri())
    counts = results(town, "calibrated")["verdict"].value_counts()
    assert page.locator(".counts strong").all_inner_texts() == [
        str(counts[name]) for name in ("misses", "unproven", "meets")
    ]
    assert page.locator(".advice").bounding_box()["y"] < 500 and not page.is_visible("#map")


def test_a_consumer_is_found_by_name_with_its_result_its_doubt_and_its_riskiest_segments(page, town, cli):
    row = results(town, "calibrated").query("verdict == 'unproven' and route == 'looped'").iloc[-1]
    page.fill("#map-search", town["buildings"].set_index("consumer_id")["name"][row.name].upper())
    page.press("#map-search", "Enter")
    card = page.inner_text("#map-card")
    assert (
        card.startswith(f"{row.name} ·") and "unproven" in card and "Doubt: " in card and f"{row.p_verdict:.4f}" in card
    )
    path = cli("path", town.path.parents[1], row.name, "--format", "csv").table
    assert (
        page.locator("#map-card li button").all_inner_texts() == path.nsmallest(5, "risk_rank")["segment_id"].tolist()
    )


def test_a_segment_that_was_found_is_under_the_pointer_and_the_map_moves(page):
    page.fill("#map-search", "s12")
    page.press("#map-search", "Enter")
    page.fill("#map-search", "")
    page.evaluate("document.getElementById('map-card').replaceChildren()")
    page.click("#map-canvas")
    assert page.inner_text("#map-card h3") == "Segment S12"
    for act in (
        lambda: page.keyboard.press("ArrowLeft"),
        lambda: page.click("#map-in"),
        lambda: page.select_option("#map-mode", "year"),
    ):
        before = page.evaluate(PICTURE)
        act()
        page.evaluate("new Promise(requestAnimationFrame)")
        assert page.evaluate(PICTURE) != before
    assert "2027" in page.inner_text("#map-legend") and "valve" in page.inner_text("#map-legend")


def test_consumers_stand_at_their_nodes_and_a_schematic_is_called_one(town, nizhnevartovsk):
    nodes = pd.read_csv(ROOT / "data/town/inbox/synthetic_nodes.csv").set_index("node")
    positions = map_positions_of(network_model_of(town, town.settings), town["geometry"])
    assert positions.consumers == approx(nodes.loc[town["buildings"]["node"]].to_numpy(), abs=1)
    bare = map_positions_of(network_model_of(town, town.settings), town["geometry"][:0])
    assert bare.is_schematic and len(bare.strokes) == 1200 and np.isfinite(bare.consumers).all()
    assert "Schematic, not a map" in (nizhnevartovsk.path / "report.html").read_text(encoding="utf-8")
