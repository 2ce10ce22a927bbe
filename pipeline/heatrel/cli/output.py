"""Terminal output. Users' text is printed literally: it is never interpreted as markup or as control codes."""

import json
import math
import re
import sys
import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from enum import StrEnum
from typing import TYPE_CHECKING, Any

from heatrel.core.locale import number
from heatrel.core.progress import Progress

if TYPE_CHECKING:
    import pandas as pd

    from heatrel.store.runs import Run

MOST_ROWS_SHOWN = 60
PIPED_WIDTH = 200  # a table's width in characters when the output is not a terminal
QUIET_SECONDS = 5.0  # the least time between two progress lines in a log


class Format(StrEnum):
    """The output formats that `--format` accepts."""

    table = "table"
    csv = "csv"
    json = "json"


def printable(text: str) -> str:
    """Replace control characters, except the newline, with their escape sequences."""
    return re.sub(r"[\x00-\x09\x0b-\x1f\x7f-\x9f]", lambda found: repr(found[0])[1:-1], text)


def say(text: str = "") -> None:
    """Print a line to standard output, with control characters escaped."""
    print(printable(text))


def warn(text: str) -> None:
    """Print a line to standard error, with control characters escaped."""
    print(printable(text), file=sys.stderr)


def warn_of(warnings: Iterable[str]) -> None:
    """Print each warning to standard error, after "Warning:"."""
    for warning in warnings:
        warn(f"Warning: {warning}")


def with_notices(run: "Run", lang: str | None = None) -> "Run":
    """Print to standard error the lines that every output of a run carries, and give the run."""
    for line in run.notices(lang or "en"):
        warn(line)
    return run


@contextmanager
def progress_display() -> Iterator[Progress]:
    """Give a progress callback: a spinner on a terminal, otherwise at most one log line every QUIET_SECONDS."""
    if sys.stderr.isatty():
        from rich.console import Console
        from rich.text import Text

        with Console(stderr=True).status("") as status:
            yield lambda detail: status.update(Text(printable(detail)))
        return
    started = time.monotonic()
    last_logged = started

    def log(detail: str) -> None:
        nonlocal last_logged
        if time.monotonic() - last_logged > QUIET_SECONDS:
            last_logged = time.monotonic()
            warn(f"{last_logged - started:5.0f} s  {detail}")

    yield log


def _json_value(value: Any) -> Any:
    """Convert a cell to a value that JSON can hold. A missing or infinite value becomes None."""
    import pandas as pd

    if pd.isna(value) or (isinstance(value, float) and math.isinf(value)):
        return None
    if isinstance(value, pd.Timestamp):
        return value.isoformat()
    return value.item() if hasattr(value, "item") else value


def _cell(value: Any) -> str:
    if isinstance(value, float) and not math.isnan(value):
        return number("en", value) if abs(value) >= 1e5 or math.isinf(value) else f"{value:.6g}"
    plain = _json_value(value)
    if plain is None:
        return ""
    if isinstance(plain, bool):
        return "yes" if plain else "no"
    return printable(str(plain))


def draw_table(frame: "pd.DataFrame", most_rows: int | None = MOST_ROWS_SHOWN) -> None:
    """Print a table that fits the terminal's width, leaving out empty columns.

    Columns that do not fit are named below the table. Only prose is wrapped, as a number that is cut would be misread.
    """
    from rich import box
    from rich.cells import cell_len
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    console = Console(width=None if sys.stdout.isatty() else PIPED_WIDTH, highlight=False)
    cells = {name: [_cell(value) for value in column] for name, column in frame[:most_rows].items()}
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)

    room = console.width
    shown = list[list[str]]()
    hidden = list[str]()
    for name, texts in cells.items():
        if texts and not any(texts):
            continue
        is_prose = name in ("message", "reason", "files_changed", "conditional_on", "holds", "text", "candidates")
        width = max(map(cell_len, [name, *texts]))
        least = min(width, 30) if is_prose else width
        if shown and least > room:
            hidden.append(name)
            continue
        width = min(width, max(room, least)) if is_prose else width
        room -= width + 3
        shown.append(texts)
        justify: Any = "right" if frame[name].dtype.kind in "fiu" else "left"
        table.add_column(Text(printable(name)), justify=justify, width=width, overflow="fold")
    for row in zip(*shown, strict=True):
        table.add_row(*map(Text, row))

    with console.capture() as drawn:
        console.print(table)
    print("\n".join(line.rstrip() for line in drawn.get().splitlines()))

    left_out = [f"{len(frame) - most_rows} more rows"] if most_rows and len(frame) > most_rows else []
    left_out += ["the columns " + ", ".join(hidden)] if hidden else []
    if left_out:
        warn(f"Not shown: {'; '.join(left_out)}. --format csv prints everything.")


def print_table(frame: "pd.DataFrame", form: Format) -> None:
    """Print a table in the chosen format. CSV and JSON have every row and column, at full precision."""
    if form is Format.table:
        draw_table(frame.drop(columns=["key", "details"], errors="ignore"))
        return
    if form is Format.csv:
        content = frame.to_csv(index=False, lineterminator="\n")
    else:
        rows = ({name: _json_value(value) for name, value in row.items()} for row in frame.to_dict("records"))
        content = "[" + ",\n".join(json.dumps(row, ensure_ascii=False) for row in rows) + "]\n"
    sys.stdout.flush()
    sys.stdout.buffer.write(content.encode("utf-8"))  # always UTF-8, regardless of the console's code page
