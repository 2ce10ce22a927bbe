"""A page as PNG, for Word."""

import io
from functools import cache
from importlib import metadata
from itertools import pairwise
from pathlib import Path

import numpy as np
from PIL import Image, ImageDraw, ImageFont

from heatrel.core.units import Array
from heatrel.report.drawing.chart import INK
from heatrel.report.drawing.layout import POINTS_PER_INCH, Label, Page, Stroke

DOTS_PER_INCH = 170
# Pillow's lines have jagged edges, which drawing large and shrinking smooths.
OVERSIZE = 2
PIXELS_PER_POINT = OVERSIZE * DOTS_PER_INCH / POINTS_PER_INCH
ANCHORS = {"start": "lm", "middle": "mm", "end": "rm"}


@cache
def _font(size: float) -> ImageFont.FreeTypeFont:
    """The one that comes with matplotlib has Cyrillic and Greek, and is the same on every system."""
    path = metadata.distribution("matplotlib").locate_file("matplotlib/mpl-data/fonts/ttf/DejaVuSans.ttf")
    return ImageFont.truetype(io.BytesIO(Path(str(path)).read_bytes()), size * PIXELS_PER_POINT)


def _pixels(corners: Array) -> list[float]:
    return list((corners * PIXELS_PER_POINT).ravel().tolist())


def dashes_of(stroke: Stroke) -> list[Array]:
    """The stretches of it that are drawn."""
    if not stroke.dashes:
        return [stroke.corners]
    along = np.append(0, np.hypot(*np.diff(stroke.corners, axis=0).T).cumsum())
    cuts = np.append(0, np.tile(stroke.dashes, int(along[-1] // sum(stroke.dashes)) + 1).cumsum())
    drawn = [(start, min(end, along[-1])) for start, end in list(pairwise(cuts))[::2] if start < along[-1]]
    stops = (np.r_[start, along[(along > start) & (along < end)], end] for start, end in drawn)
    return [np.column_stack([np.interp(at, along, axis) for axis in stroke.corners.T]) for at in stops]


def _write(image: Image.Image, label: Label) -> None:
    x, y, font = label.x * PIXELS_PER_POINT, label.y * PIXELS_PER_POINT, _font(label.size)
    if not label.is_upright:
        ImageDraw.Draw(image).text((x, y), label.words, INK, font, ANCHORS[label.anchor])
        return
    length, depth = image.height, round(2 * font.size)
    ink = Image.new("L", (length, depth))
    ImageDraw.Draw(ink).text((length / 2, depth / 2), label.words, 255, font, "mm")
    image.paste(INK, (round(x - depth / 2), round(y - length / 2)), ink.rotate(90, expand=True))


def png_bytes(page: Page) -> bytes:
    image = Image.new("RGB", (round(page.width * PIXELS_PER_POINT), round(page.height * PIXELS_PER_POINT)), "white")
    pen = ImageDraw.Draw(image)
    for item in page.items:
        if isinstance(item, Label):
            _write(image, item)
        elif isinstance(item, Stroke):
            for dash in dashes_of(item):
                pen.line(_pixels(dash), item.colour, round(item.width * PIXELS_PER_POINT), joint="curve")
        else:
            pen.polygon(_pixels(item.corners), item.colour, item.outline)
    image.reduce(OVERSIZE).save(content := io.BytesIO(), "png", dpi=(DOTS_PER_INCH, DOTS_PER_INCH), compress_level=3)
    return content.getvalue()
