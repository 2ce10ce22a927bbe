"""A value must be drawn where the axis's own labels say that it is."""

import io
import math
from xml.etree import ElementTree

import numpy as np
import pytest
from PIL import Image

from heatrel.report.drawing.chart import BLUE, RED, Axis, Band, Chart, Line, Points, linear_axis, log_axis, span_of
from heatrel.report.drawing.layout import Label, Shape, Stroke, lay_out
from heatrel.report.drawing.png import dashes_of, png_bytes
from heatrel.report.drawing.svg import svg_bytes

SVG = "{http://www.w3.org/2000/svg}"


def chart_of(*marks, **options):
    return Chart(linear_axis("across", "en", 0, 30), linear_axis("upward", "en", 0.8, 1), marks, **options)


def label(page, words):
    return next(item for item in page.items if isinstance(item, Label) and item.words == words)


def in_colour(page, kind, colour):
    return [item.corners for item in page.items if isinstance(item, kind) and item.colour == colour]


@pytest.mark.parametrize(
    ("low", "high", "lang", "least_step", "labels"),
    [
        (0, 101, "en", 0, "0 20 40 60 80 100"),
        (0.894, 1.005, "ru", 0, "0,9 0,92 0,94 0,96 0,98 1"),
        (-0.3, 0.3, "en", 0, "−0.3 −0.2 −0.1 0 0.1 0.2 0.3"),
        (2023.4, 2025.6, "en", 1, "2024 2025"),
    ],
)
def test_ticks_are_round_and_say_their_own_value(low, high, lang, least_step, labels):
    ticks = linear_axis("", lang, low, high, least_step).ticks
    assert " ".join(ticks.values()) == labels
    assert list(ticks) == pytest.approx([float(each) for each in labels.replace(",", ".").replace("−", "-").split()])


def test_a_point_stands_at_the_labels_of_its_values():
    page = lay_out(chart_of(Points([20], [0.9], BLUE)))
    assert in_colour(page, Shape, BLUE)[0].mean(axis=0) == pytest.approx([label(page, "20").x, label(page, "0.9").y])
    assert label(page, "5").x < label(page, "20").x and label(page, "0.95").y < label(page, "0.9").y


def test_a_log_axis_has_equal_steps_for_equal_ratios():
    page = lay_out(Chart(log_axis("", "en", 0.5, 2000), Axis("", 0, 1), [Points([math.log(10)], [0.5], BLUE)]))
    one, ten, hundred = (label(page, words).x for words in ("1", "10", "100"))
    assert ten - one == pytest.approx(hundred - ten)
    assert in_colour(page, Shape, BLUE)[0][:, 0].mean() == pytest.approx(ten)


@pytest.mark.parametrize("values", [[], [np.nan], [0.0], [0.9, 0.9], [1.0, 1 - 1e-15, np.inf]])
def test_values_with_no_spread_still_get_an_axis(values):
    axis = linear_axis("", "en", *span_of(values))
    assert len(set(axis.ticks.values())) == len(axis.ticks) > 2


def test_a_gap_in_the_values_is_not_bridged():
    x, y = [0, 5, 10, 15, 20], [0.9, 0.9, np.nan, 0.9, 0.9]
    page = lay_out(chart_of(Line(x, y, BLUE), Band(x, y, [1] * 5, RED)))
    for kind, colour in ((Stroke, BLUE), (Shape, RED)):
        first, second = in_colour(page, kind, colour)
        assert (first[:, 0].max(), second[:, 0].min()) == pytest.approx((label(page, "5").x, label(page, "15").x))


def test_a_map_keeps_its_proportions():
    page = lay_out(Chart(Axis("", 0, 400), Axis("", 0, 100), [Line([0, 100], [0, 100], BLUE)], is_to_scale=True))
    across, upward = np.ptp(in_colour(page, Stroke, BLUE)[0], axis=0)
    assert across == pytest.approx(upward)


def test_users_text_stays_text_in_svg():
    name = '</text><script>"$x$" & ТК-1'
    root = ElementTree.fromstring(svg_bytes(lay_out(chart_of(Line([0, 1], [1, 1], BLUE, name)))))
    assert name in [each.text for each in root.iter(f"{SVG}text")]
    assert {each.tag.removeprefix(SVG) for each in root} == {"rect", "polyline", "text"}


def test_dashes_follow_a_line_round_its_corner():
    dashes = dashes_of(Stroke(np.array([[0.0, 0], [5, 0], [5, 5]]), RED, 1, (3, 1)))
    assert [each.tolist() for each in dashes] == [[[0, 0], [3, 0]], [[4, 0], [5, 0], [5, 2]], [[5, 3], [5, 5]]]


def test_the_png_has_its_size_and_its_point():
    page = lay_out(chart_of(Points([20], [0.9], BLUE), size_inches=(4, 3)))
    image = Image.open(io.BytesIO(png_bytes(page)))
    assert image.size == (680, 510)
    rows, columns = np.nonzero((np.asarray(image) == (0x00, 0x72, 0xB2)).all(axis=2))
    at = np.array([label(page, "20").x, label(page, "0.9").y]) * 170 / 72
    assert [columns.mean(), rows.mean()] == pytest.approx(at, abs=1.5)
