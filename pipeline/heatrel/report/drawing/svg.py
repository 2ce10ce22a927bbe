"""A page as SVG. Its text stays text, which the browser draws with its own fonts."""

from html import escape

from heatrel.core.units import Array
from heatrel.report.drawing.chart import INK
from heatrel.report.drawing.layout import Item, Label, Page, Stroke

FONTS = "'DejaVu Sans', Verdana, sans-serif"


def _points(corners: Array) -> str:
    return " ".join(f"{x:.1f},{y:.1f}" for x, y in corners.tolist())


def _element(item: Item) -> str:
    if isinstance(item, Label):
        turn = " rotate(-90)" if item.is_upright else ""
        return (
            f'<text transform="translate({item.x:.1f} {item.y:.1f}){turn}" dy=".35em" font-size="{item.size}" '
            f'text-anchor="{item.anchor}">{escape(item.words)}</text>'
        )
    if isinstance(item, Stroke):
        dashes = " ".join(map(str, item.dashes)) or "none"
        return (
            f'<polyline points="{_points(item.corners)}" fill="none" stroke="{item.colour}" '
            f'stroke-width="{item.width}" stroke-dasharray="{dashes}"/>'
        )
    return f'<polygon points="{_points(item.corners)}" fill="{item.colour}" stroke="{item.outline or "none"}"/>'


def svg_bytes(page: Page) -> bytes:
    width, height = f"{page.width:.1f}", f"{page.height:.1f}"
    lines = [
        f'<svg xmlns="http://www.w3.org/2000/svg" width="{width}pt" height="{height}pt" viewBox="0 0 {width} {height}" '
        f'font-family="{FONTS}" fill="{INK}" stroke-width="0.3" stroke-linejoin="round">',
        '<rect width="100%" height="100%" fill="#ffffff"/>',
        *map(_element, page.items),
        "</svg>",
    ]
    return "\n".join(lines).encode()
