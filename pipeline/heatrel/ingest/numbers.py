"""Parse numbers as people type them. The decimal mark is decided for a whole column, never cell by cell."""

import math
import re
from collections.abc import Iterable
from decimal import Decimal
from typing import Any

# Spaces and apostrophes that may separate thousands.
SPACES = "[ \u00a0\u202f\u2009'’]"
DASHES_TO_MINUS = str.maketrans("−–—", "---")
# In 1,234 and 1.234 the mark may be a decimal mark or a thousands separator.
AMBIGUOUS_NUMBER = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
ACCOUNTING_NEGATIVE = re.compile(r"\(([\d.,]+)\)|([\d.,]+)-")


def _pattern(mark: str, group: str) -> re.Pattern[str]:
    whole = rf"(?:\d+|[1-9]\d{{0,2}}(?:(?:{re.escape(group)}|{SPACES})\d{{3}})+)"
    return re.compile(rf"[-+]?(?:{whole}(?:{re.escape(mark)}\d*)?|{re.escape(mark)}\d+)(?:[eE][-+]?\d+)?")


# For each decimal mark, the pattern of a number written with it.
WRITTEN_WITH = {".": _pattern(".", ","), ",": _pattern(",", ".")}


def _bare(text: str) -> str:
    """Turn typographic dashes into a minus, and strip Excel's leading apostrophe and a footnote's asterisk."""
    return text.translate(DASHES_TO_MINUS).lstrip("'").rstrip("*").rstrip()


def tidy_temperature(cell: Any) -> Any:
    """Rewrite "- 4 ° C" to "-4°C" and "-4°" to "-4". Accounting formats show -12.5 as "(12.5)" or "12.5-"."""
    if not isinstance(cell, str):
        return cell
    text = re.sub(r"(?<=[-+−–°])\s+|\s+(?=°)", "", cell).removesuffix("°") or cell
    found = ACCOUNTING_NEGATIVE.fullmatch(text)
    return f"-{found[1] or found[2]}" if found else text


def marks_shown(cells: Iterable[Any]) -> set[str]:
    """Give the decimal marks ("." or ",") of the cells that can be read with only one of the two."""
    shown: set[str] = set()
    for cell in cells:
        if isinstance(cell, str) and ("," in cell or ("." in cell and "." not in shown)):
            possible = [mark for mark, pattern in WRITTEN_WITH.items() if pattern.fullmatch(_bare(cell))]
            if len(possible) == 1:
                shown.add(possible[0])
    return shown


def is_ambiguous(cell: Any) -> bool:
    """Tell whether a cell is text like 1,234, whose mark may be decimal or may separate thousands."""
    return isinstance(cell, str) and AMBIGUOUS_NUMBER.fullmatch(_bare(cell)) is not None


def parse_number(cell: Any, mark: str | None) -> float:
    """Parse a cell as a finite number with the decimal mark `mark`; NaN if it is not one.

    With no `mark`, a comma and a point are both taken as decimal, as in a hand-typed column.
    """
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
    """Tell whether a cell can be read as a number, with either decimal mark."""
    return not math.isnan(parse_number(cell, None))
