"""Parse dates and times as people type them. The order of day and month is decided for a whole column."""

import math
import re
from collections.abc import Iterable
from datetime import UTC, date, datetime, time, timedelta, timezone
from typing import Any

from heatrel.ingest.numbers import parse_number
from heatrel.ingest.vocabulary import VOCABULARY

# A date outside these years is not accepted.
YEARS = range(1800, 2200)
TWO_DIGIT_PIVOT = 45  # 44 is 2044, 45 is 1945
EXCEL_EPOCH = datetime(1899, 12, 30)
UNIX_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
# A number in this range is read as days since EXCEL_EPOCH, which covers 1927 to 2119.
EXCEL_SERIAL_RANGE = (10_000, 80_000)
MONTHS = [re.compile(rf"(?:{stems})[a-zа-я]*\.?") for stems in VOCABULARY["cells"]["months"]]
# Groups: hour, minute, second, and the "a" or "p" of am and pm.
CLOCK = r"(\d{1,2})\s?(?:[:.\-]|ч\.?)\s?(\d\d)(?:\s?мин\.?|[:.](\d\d)(?:[.,]\d+)?)?\s*(?:([ap])\.?m\.?)?"
ZONE = r"\s*(z|utc|gmt|msk|мск|(?:utc|gmt)?\s?[+-]\d\d?(?::?\d\d)?)?"
TIME = re.compile(CLOCK + ZONE)
# Groups: first part, separator, second part, third part, and the text of the time.
DATE = re.compile(
    r"(?:[a-zа-я]{2,11}\.?,\s*)?"  # a weekday
    r"(\d{1,4}|[a-zа-я]{3,9}\.?)(?:st|nd|rd|th)?([ ./\-年]+)"
    r"(\d{1,2}|[a-zа-я]{3,9}\.?)(?:st|nd|rd|th)?[ ./,\-月]+(\d{1,4})"
    r"(?:日|\s?(?:года|г)\.?|\.(?!\d))?(?:(?:t|,?\s+(?:в\s+|at\s+)?)(.+))?"
)
BARE_YEAR = re.compile(r"(\d{4})(?:[.,]0+)?\s*(?:г\.?|год|года)?\*?")
# Groups: the date, the time, and Z for UTC.
COMPACT = re.compile(r"((?:19|20)\d\d(?:0[1-9]|1[0-2])[0-3]\d)T?([0-2]\d(?:[0-5]\d){0,2})?(Z?)")
# A number with no leading zero, which would make 02-50 a time.
AMOUNT = r"(?!0\d)\d+(?:[.,]\d+)?"
DURATION_RANGE = re.compile(
    rf"(?:(?:от |from )?(?P<lower>{AMOUNT}) ?(?:[-–—…]|до|to) ?(?P<upper>{AMOUNT})"
    rf"|(?:до|менее|не более|under|up to|less than|<=?|≤) ?(?P<under>{AMOUNT})"
    rf"|(?:более|свыше|over|more than|greater than|>=?|≥) ?(?P<over>{AMOUNT}))"
    r" ?(?P<unit>[^\W\d]+)?\.?"
)
YEAR_AND_MONTH = re.compile(r"(\d\d|[a-zа-я]{3,9})[ ./](\d{4})(?: ?г\.?)?|(\d{4})-(\d\d)")


def _split(cell: str) -> re.Match[str] | None:
    return DATE.fullmatch(" ".join(cell.lower().lstrip("'").split()))


def order_shown(cell: Any) -> str | None:
    """Give the order of day and month that a cell shows.

    "dmy" or "mdy" if only that order is possible; "dotted" for an ambiguous date with dots, such as 01.02.2024;
    "either" for any other ambiguous date; None if the cell says nothing about the order.
    """
    found = _split(cell) if isinstance(cell, str) and not cell[:4].isdigit() else None
    if not found or not (found[1].isdigit() and found[3].isdigit()):
        return None
    first = int(found[1])
    second = int(found[3])
    if first == second or min(first, second) > 12 or max(first, second) > 31:
        return None
    return "dmy" if first > 12 else "mdy" if second > 12 else "dotted" if "." in found[2] else "either"


def month_number(word: str) -> int:
    """Give the number of a month written in digits, in Russian or in English; 0 for an unknown word."""
    return int(word) if word.isdigit() else next((n for n, m in enumerate(MONTHS, 1) if m.fullmatch(word)), 0)


def _zone(written: str | None) -> timezone | None:
    if not written:
        return None
    offset = re.search(r"([+-])(\d\d?):?(\d\d)?$", written)
    if not offset:
        return timezone(timedelta(hours=3)) if written in ("msk", "мск") else UTC
    return timezone(int(offset[1] + "1") * timedelta(hours=int(offset[2]), minutes=int(offset[3] or 0)))


def _clock(text: str) -> tuple[timedelta, timezone | None] | None:
    """Parse a time of day into the time since midnight and the time zone, if one is written."""
    if re.fullmatch(r"\d\d?-\d\d-\d\d", text):  # the last part is the seconds, not a UTC offset
        text = text.replace("-", ":")
    found = TIME.fullmatch(text)
    if not found:
        return None
    hour, minute, second = (int(part or 0) for part in found.group(1, 2, 3))
    if minute > 59 or second > 59 or hour > (12 if found[4] else 23 if minute else 24):
        return None
    hour = hour % 12 + 12 * (found[4] == "p") if found[4] else hour
    return timedelta(hours=hour, minutes=minute, seconds=second), _zone(found[5])


def is_dateless(cell: Any) -> bool:
    """Tell whether a date is really a time cell: Excel gives a time of over 24 hours as a date early in 1900."""
    return isinstance(cell, date) and (cell.year, cell.month) in ((1899, 12), (1900, 1), (1900, 2))


def stands_for_unknown(cell: Any) -> bool:
    """Tell whether a cell is a database's placeholder for an unknown date: 0, or the first day of its calendar."""
    return (
        cell in (0, "0")
        or is_dateless(cell)
        or bool(re.match(r"1900.01.01|0?1.0?1.1900|1899.12.3|3..12.1899", str(cell)))
    )


def time_of_day(cell: Any) -> timedelta | None:
    """Give the time since midnight in a cell that holds only a time, as text, a time or a fraction of a day."""
    if isinstance(cell, datetime):
        cell = cell.time() if is_dateless(cell) else None
    if isinstance(cell, time):
        return timedelta(hours=cell.hour, minutes=cell.minute, seconds=cell.second)
    if isinstance(cell, timedelta):
        return cell if timedelta(0) <= cell <= timedelta(days=1) else None
    if isinstance(cell, str) and not re.fullmatch(r"0[.,]\d{3,}", cell) and (clock := _clock(cell.lower())):
        return None if clock[1] else clock[0]
    fraction = parse_number(cell, None)
    return timedelta(seconds=round(fraction * 86_400)) if 0 <= fraction < 1 else None


def clock_and_day(cell: Any) -> tuple[timedelta, int, int] | None:
    """Parse a time with a day and a month but no year, as "07-00 14.01" or "14.01 07:00": (time, day, month)."""
    parts = re.split(r"[\s,]+(?:в\s+)?", re.sub(r"[()]", "", cell).rstrip(".")) if isinstance(cell, str) else []
    days = [found for part in parts if (found := re.fullmatch(r"(\d\d?)\.(0\d|1[0-2])\.?", part))]
    clocks = [clock for part in parts if "." not in part and (clock := _clock(part))]
    return (clocks[0][0], int(days[0][1]), int(days[0][2])) if len(parts) == 2 and days and clocks else None


def clock_hours(cell: Any) -> float | None:
    """Give the hours since midnight in a time cell or a full date; None for a date without a time."""
    moment = parse_moment(cell, "dmy", False) or parse_moment(cell, "mdy", False)
    clock = time_of_day(moment.time()) or None if moment else time_of_day(cell)
    return None if clock is None else clock.total_seconds() / 3600


def elapsed_hours(cell: Any) -> float | None:
    """Give the hours in a duration written as 26:30 or "5 ч 30 мин", or held in a time cell; otherwise None."""
    if isinstance(cell, time):
        cell = time_of_day(cell)
    if is_dateless(cell):
        cell = datetime.fromisoformat(cell.isoformat()) - datetime(1899, 12, 31)
    if isinstance(cell, timedelta):
        return cell.total_seconds() / 3600
    if not isinstance(cell, str):
        return None
    if found := re.fullmatch(r"(\d+):([0-5]\d)(?::([0-5]\d))?", cell):
        return int(found[1]) + int(found[2]) / 60 + int(found[3] or 0) / 3600
    rest = r"[a-zа-я]*\.?\s*"
    spelt = rf"(?:(\d+)\s*(?:сут|дн|d){rest})?(?:(\d+(?:[.,]\d+)?)\s*[чh]{rest})?(?:(\d+)\s*(?:мин|min){rest})?"
    if found := re.fullmatch(spelt, cell.lower()):
        return int(found[1] or 0) * 24 + float((found[2] or "0").replace(",", ".")) + int(found[3] or 0) / 60
    return None


def range_of(cell: Any) -> tuple[str, float] | None:
    """Split a range of durations into its lower end as text, with any unit, and its upper end; None if it is no range.

    "2-6 ч" gives ("2 ч", 6), "до 4" (up to 4) gives ("0", 4), and "более 24" (over 24) gives ("24", infinity).
    """
    if not isinstance(cell, str) or not (found := DURATION_RANGE.fullmatch(cell.lower())):
        return None
    lower = found["lower"] or found["over"] or "0"
    upper = math.inf if found["over"] else parse_number(found["upper"] or found["under"], None)
    return (f"{lower} {found['unit'] or ''}".strip(), upper) if upper > parse_number(lower, None) else None


def _from_parts(found: re.Match[str], order: str) -> datetime | None:
    """Build a datetime from a match of DATE. `order` applies only where the day and the month are both digits."""
    first, second, third = found.group(1, 3, 4)
    if len(first) == 4 and first.isdigit():
        year = first
        month = second
        day = third
    elif not first.isdigit() or (order == "mdy" and second.isdigit()):
        month = first
        day = second
        year = third
    else:
        day = first
        month = second
        year = third
    clock = _clock(found[5]) if found[5] else (timedelta(0), None)
    # In 10:00-12:00, the second time is the end of a range and not a UTC offset.
    is_range = found[5] and year is third and re.search(r"\d-\d\d?:\d\d$", found[5])
    if clock is None or is_range or len(year) not in (2, 4):
        return None
    century = 0 if len(year) == 4 else 2000 if int(year) < TWO_DIGIT_PIVOT else 1900
    return datetime(int(year) + century, month_number(month), int(day), tzinfo=clock[1]) + clock[0]


def _from_digits(written: str) -> datetime | None:
    """Parse YYYYMMDD with an optional HH, HHMM or HHMMSS; or a count of seconds or milliseconds since 1970, in UTC."""
    if found := COMPACT.fullmatch(written):
        return datetime.fromisoformat(f"{found[1]}T{found[2] or '00'}{found[3]}")
    if re.fullmatch(r"1\d{9}|[6-9]\d{8}", written):  # 1989 to 2033
        return UNIX_EPOCH + timedelta(seconds=int(written))
    if re.fullmatch(r"-?\d{11,13}", written):
        return UNIX_EPOCH + timedelta(milliseconds=int(written))
    return None


def _parse(cell: Any, order: str, year_allowed: bool) -> datetime | None:
    if isinstance(cell, date):
        return cell if isinstance(cell, datetime) else datetime(cell.year, cell.month, cell.day)
    if isinstance(cell, str) and len(cell) in (10, 16, 19) and cell[4] == cell[7] == "-" and "24:" not in cell[11:14]:
        try:
            return datetime.fromisoformat(cell)
        except ValueError:
            pass  # perhaps 2024-01-05 9:30 PM
    if isinstance(cell, str) and (found := _split(cell)):
        return _from_parts(found, order)
    if year := BARE_YEAR.fullmatch(str(cell).lstrip("'")):
        return datetime(int(year[1]), 7, 1) if year_allowed else None
    if year_allowed and isinstance(cell, str) and (month := YEAR_AND_MONTH.fullmatch(cell.lower())):
        return datetime(int(month[2] or month[3]), month_number(month[1] or month[4]), 15)
    number = parse_number(cell, None)
    # A year with a thousands separator.
    if year_allowed and isinstance(cell, str) and re.fullmatch(r"[12][ ,.\u00a0\u202f]\d{3}", cell):
        return datetime(int(re.sub(r"\D", "", cell)), 7, 1)
    if EXCEL_SERIAL_RANGE[0] <= number < EXCEL_SERIAL_RANGE[1]:
        return EXCEL_EPOCH + timedelta(seconds=round(number * 86_400))
    return _from_digits(str(cell).removesuffix(".0"))


def parse_moment(cell: Any, order: str, year_allowed: bool) -> datetime | None:
    """Parse a cell as a date and time, keeping its UTC offset if it has one; None if it is not a date.

    `order` is "dmy" or "mdy". With `year_allowed`, a bare year is read as 1 July, and a month and year as the 15th.
    """
    try:
        moment = _parse(cell, order, year_allowed)
    except ValueError:
        return None
    if moment and year_allowed and moment.year == 1905 and (serial := (moment.date() - EXCEL_EPOCH.date()).days) > 1929:
        # A year typed into a cell formatted as a date: Excel shows the serial 1985 as a day in 1905.
        return datetime(serial, 7, 1) if serial < 2100 else moment
    return moment if moment and moment.year in YEARS and not is_dateless(moment) else None


def vague_year(cell: Any) -> int | None:
    """Give one year for an inexact one, or None if the cell is not such a year.

    "до 1990" (before) is 1989 and "после 2003" (after) is 2004. "1985/2012" and "1980-е" (the 1980s) give their
    earliest year, which is the cautious reading. A year may follow a word for laying, as in "заменен в 2012".
    """
    if not isinstance(cell, str) or len(cell) < 5:
        return None
    year = r"((?:19|20)\d\d)"
    suffix = r"\s*(?:гг?\.?|год\w*)?"
    if found := re.fullmatch(rf"(до|ранее|before|pre|<|после|after|post|>)[\s-]*{year}{suffix}", cell.lower()):
        return int(found[2]) + (1 if found[1] in ("после", "after", "post", ">") else -1)
    about = rf"(?:~|около|ок\.|c\.|circa)\s*{year}{suffix}|{year}(?:-?[ех]|'?s|\s?\?){suffix}"
    works = r"замен|перелож|переклад|реконстр|кап\w*\.?\s?рем|пролож|постро|введ|ввод|relaid|replaced|laid|built"
    done = rf"(?:{works})\w*\.?\s(?:в\s|in\s)?{year}"
    several = rf"{year}(?:{suffix}\s*[-–—/,;(\s]\s*(?:{year}|{done}))+{suffix}\)?"
    is_year = re.fullmatch(f"{several}|{about}|{done}{suffix}", cell.lower())
    return min(map(int, re.findall(year, cell))) if is_year else None


def later_year(cell: Any) -> int | None:
    """Give the last of several years in one cell, such as "1970 (1995)"; None for a span or any other cell."""
    years = re.findall(r"(?:19|20)\d\d", cell) if vague_year(cell) and not re.search(r"\d\s*[-–—]\s*\d", cell) else []
    return max(map(int, years)) if len(years) > 1 else None


def count_orders(cells: Iterable[Any]) -> dict[str | None, list[Any]]:
    """Group the cells by their `order_shown`."""
    groups: dict[str | None, list[Any]] = {}
    for cell in cells:
        groups.setdefault(order_shown(cell), []).append(cell)
    return groups
