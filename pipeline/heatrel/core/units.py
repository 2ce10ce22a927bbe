"""Time scales and the array type shared by all stages."""

from datetime import date, datetime
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
HOURS_PER_YEAR = 8760.0
HOURS_IN = {"hours": 1.0, "days": 24.0, "years": HOURS_PER_YEAR}


def decimal_years(moments: Any) -> Array:
    """Convert dates to years with twelve equal months, so that 1 July is .5 and ages are whole on anniversaries."""
    seconds = np.asarray(moments, dtype="datetime64[s]")
    months = seconds.astype("datetime64[M]")
    start = months.astype("datetime64[s]")
    end = (months + 1).astype("datetime64[s]")
    with np.errstate(invalid="ignore"):
        years = 1970 + (months.astype(float) + (seconds - start) / (end - start)) / 12
    return np.where(np.isnat(seconds), np.nan, years)


def decimal_year(moment: date | datetime) -> float:
    """Convert one date to a decimal year, as `decimal_years` does."""
    return float(decimal_years(np.datetime64(moment)))


def moments_of(years: Any) -> Array:
    """Convert decimal years to datetime64, to the second. This is the inverse of `decimal_years`."""
    months = (np.asarray(years, dtype=float) - 1970) * 12
    whole = np.floor(months + 1e-9)
    start = whole.astype("int64").astype("datetime64[M]")
    length_s = ((start + 1).astype("datetime64[s]") - start.astype("datetime64[s]")).astype(float)
    return np.asarray(start.astype("datetime64[s]") + np.rint((months - whole) * length_s).astype("timedelta64[s]"))


def date_of(year: float) -> date:
    """Give the day on which a decimal year falls."""
    return date.fromisoformat(str(moments_of(year).astype("datetime64[D]")))
