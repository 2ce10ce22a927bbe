"""The plots show the run's own figures, in the reader's language."""

import io
from xml.etree import ElementTree

import matplotlib
import numpy as np
import pandas as pd
import pytest
from matplotlib.image import imread
from pytest import approx

import heatrel
from heatrel.network.supply.network_model import network_model_of
from heatrel.report import plots
from heatrel.report.answer import calibrated_rows
from heatrel.report.html import render_html
from heatrel.report.map_figure import map_figure
from heatrel.report.map_positions import map_positions_of
from heatrel.report.plot_style import image_of, new_axes, start_at_zero
from heatrel.store.runs import Run
from helpers import AS_OF, OLD_PIPE, regular_journal, write, yearly

SVG = "{http://www.w3.org/2000/svg}"
PATH = pd.DataFrame({"distance_km": [1.0, 2.5], "p_running": [0.98, 0.95]})


def words_in(figure):
    return [each.text for each in ElementTree.fromstring(image_of(figure, "svg")).iter(f"{SVG}text")]


def shaded_years(figure):
    return [round(patch.get_x() + patch.get_width() / 2) for patch in figure.drawing.axes[0].patches]


def test_the_yearly_rates_are_drawn_and_a_missing_year_is_shaded(tmp_path, no_report):
    totals = yearly(50, 61, 48, 55, 52, 58).drop(index=2)
    figure = plots.yearly_rate(Run(heatrel.run(write(tmp_path, yearly=totals), AS_OF).path), "en")
    years, rates = figure.drawing.axes[0].lines[0].get_data()
    assert list(years) == [2015, 2016, 2018, 2019, 2020] and list(rates) == approx([0.5, 0.61, 0.55, 0.52, 0.58])
    assert shaded_years(figure) == [2017]


def test_a_missing_year_is_shaded_when_only_a_part_of_a_year_follows_it(tmp_path, no_report):
    days = pd.date_range("2020-01-01", "2026-03-01", freq="10D")
    write(tmp_path, segments=OLD_PIPE, incidents=regular_journal(days[days.year != 2025]))
    assert shaded_years(plots.yearly_rate(Run(heatrel.run(tmp_path, "2026-03-05").path), "en")) == [2025]


def test_the_highest_point_has_room_above_it():
    axes = new_axes("en", "", "")
    axes.plot([950, 1000])
    start_at_zero(axes)
    assert axes.get_ylim() == approx((0, 1050))


def test_the_users_matplotlib_settings_do_not_reach_the_report(nizhnevartovsk):
    def page():
        network = network_model_of(nizhnevartovsk, nizhnevartovsk.settings)
        return render_html(nizhnevartovsk.path.parents[1], nizhnevartovsk, network, None, "en")

    with matplotlib.rc_context({"text.usetex": True, "axes.facecolor": "black"}):
        styled = page()
    assert styled == page()


def test_copied_years_are_shaded(nizhnevartovsk):
    assert shaded_years(plots.yearly_rate(nizhnevartovsk, "en")) == [2024, 2025]


@pytest.mark.parametrize(("lang", "tick"), [("en", "0.96"), ("ru", "0,96")])
def test_a_path_is_drawn_from_the_source_with_the_norm_in_view(lang, tick):
    figure = plots.along_paths({"C": PATH}, 0.9, lang)
    axes = figure.drawing.axes[0]
    assert axes.lines[0].get_xydata().tolist() == [[0, 1], [1, 0.98], [2.5, 0.95]]
    assert axes.get_ylim()[0] < 0.9 and tick in words_in(figure)


def test_values_that_hardly_differ_keep_their_whole_number_on_the_axis():
    figure = plots.along_paths({"C": PATH.assign(p_running=[0.999999, 0.999998])}, 0.999996, "en")
    assert "0.999998" in words_in(figure)


@pytest.mark.parametrize("name", ['</text><b>"$x$" & ТК-1', r"$\frac{$", "北京"])
def test_users_text_stays_text(name, recwarn):
    figure = plots.along_paths({name: PATH}, 0.9, "en")
    assert any(name in words for words in words_in(figure))
    assert image_of(figure, "png").startswith(b"\x89PNG") and not recwarn


def test_weibull_paper_puts_each_tick_at_its_probability(town):
    axes = plots.probability_plot(town, "en").drawing.axes[0]
    ticks = {label.get_text(): at for label, at in zip(axes.get_yticklabels(), axes.get_yticks(), strict=True)}
    assert ticks["50"] == approx(np.log(np.log(2))) and axes.get_xscale() == "log"


def test_the_map_keeps_its_proportions_and_shows_every_consumer(town):
    network = network_model_of(town, town.settings)
    positions = map_positions_of(network, town["geometry"])
    figure = map_figure(network, positions, calibrated_rows(town), np.ones(len(network.pipes)), "en")
    assert imread(io.BytesIO(image_of(figure, "png"))).shape[:2] == (1156, 1105)  # 6.8 by 6.5 inches
    axes = figure.drawing.axes[0]
    across, upward = np.diff(axes.transData.transform([(0, 0), (100, 100)]), axis=0)[0]
    assert across == approx(upward)
    markers = [line for line in axes.lines if line.get_linestyle() == "None"]
    assert sum(len(line.get_xdata()) for line in markers) == len(town["buildings"]) + len(town["sources"])
