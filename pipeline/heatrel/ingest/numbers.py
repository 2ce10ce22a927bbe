"""Numbers as people type them. The decimal mark is decided for a whole column, never cell by cell."""

import math
import re
from collections.abc import Iterable
from decimal import Decimal
from typing import Any

SPACES = "[ \u00a0\u202f\u2009'’]"
DASHES_TO_MINUS = str.maketrans("−–—", "---")
# 1,234 and 1.234 alone do not say which mark they use.
AMBIGUOUS_NUMBER = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")


def _pattern(mark: str, group: str) -> re.Pattern[str]:
    whole = rf"(?:\d+|[1-9]\d{{0,2}}(?:(?:{re.escape(group)}|{SPACES})\d{{3}})+)"
    return re.compile(rf"[-+]?(?:{whole}(?:{re.escape(mark)}\d*)?|{re.escape(mark)}\d+)(?:[eE][-+]?\d+)?")


WRITTEN_WITH = {".": _pattern(".", ","), ",": _pattern(",", ".")}


def _bare(text: str) -> str:
    """Without typographic signs, Excel's text apostrophe or a footnote's star."""
    return text.translate(DASHES_TO_MINUS).lstrip("'").rstrip("*").rstrip()


def marks_shown(cells: Iterable[Any]) -> set[str]:
    """The decimal marks that the cells prove."""
    shown: set[str] = set()
    for cell in cells:
        if isinstance(cell, str) and ("," in cell or ("." in cell and "." not in shown)):
            possible = [mark for mark, pattern in WRITTEN_WITH.items() if pattern.fullmatch(_bare(cell))]
            if len(possible) == 1:
                shown.add(possible[0])
    return shown


def is_ambiguous(cell: Any) -> bool:
    return isinstance(cell, str) and AMBIGUOUS_NUMBER.fullmatch(_bare(cell)) is not None


def parse_number(cell: Any, mark: str | None) -> float:
    """NaN if it is not a number. With no `mark`, a comma and a point are both decimal, as in a hand-typed column."""
    if not isinstance(cell, str):
        number = float(cell) if isinstance(cell, int | float | Decimal) else math.nan
        return number if math.isfinite(number) else math.nan
    text = _bare(cell)
    if mark is None:
        mark = "," if text.count(",") == 1 and text.rfind(",") > text.rfind(".") else "."
    if not WRITTEN_WITH[mark].fullmatch(text):
        return math.nan
    if mark == "." and text.replace(".", "").isdigit():
        return float(text)
    number = float(re.sub(SPACES, "", text).replace("," if mark == "." else ".", "").replace(",", "."))
    return number if math.isfinite(number) else math.nan


def looks_numeric(cell: Any) -> bool:
    return not math.isnan(parse_number(cell, None))
