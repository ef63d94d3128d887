"""Dates that are written as counts of days or seconds."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from bayes_shm._errors import InputError
from bayes_shm._messages import option
from bayes_shm.io._notices import advice, bad_cells
from bayes_shm.io.time._local import to_utc


class Count(NamedTuple):
    """A way to write dates as numbers: the seconds in a unit, the count at the start of 1970, and the usual range."""

    seconds: float
    origin: int
    era: tuple[float, float]


DAY = 86400  # seconds
# The eras run from 1990 to 2070, but LabVIEW's begins where that of Unix ends.
COUNTS = {
    "excel": Count(DAY, 25569, (32874, 62094)),
    "matlab": Count(DAY, 719529, (726834, 756054)),
    "unix": Count(1.0, 0, (6.3e8, 3.2e9)),
    "unix_ms": Count(1e-3, 0, (6.3e11, 3.2e12)),
    "unix_us": Count(1e-6, 0, (6.3e14, 3.2e15)),
    "unix_ns": Count(1e-9, 0, (6.3e17, 3.2e18)),
    "labview": Count(1.0, 2082844800, (3.2e9, 5.3e9)),
}
_RUN_TOGETHER = {8: "%Y%m%d", 10: "%Y%m%d%H", 12: "%Y%m%d%H%M", 14: "%Y%m%d%H%M%S"}  # by number of digits
_LATEST_SECOND = 9e9  # nanoseconds since 1970 overflow soon after


def count_format(values: pd.Series) -> str | None:
    """The `date_format` under which these numbers would be dates of our era, if any."""
    known = values.dropna() if values.hasnans else values
    if known.empty or not np.isfinite([low := known.min(), high := known.max()]).all():
        return None
    digits = f"{low:.0f}"
    if digits.startswith(("19", "20")) and (layout := _RUN_TOGETHER.get(len(digits))) and (known % 1 == 0).all():
        spelt = known.iloc[:1000].map("{:.0f}".format)
        if pd.to_datetime(spelt, format=layout, errors="coerce").notna().all():
            return layout
    return next((name for name, count in COUNTS.items() if count.era[0] < low <= high < count.era[1]), None)


def from_counts(values: pd.Series, date_format: str, timezone: str | None) -> pd.Series:
    """Counts as times. Those of days are read off a local clock, and those of seconds are UTC."""
    seconds, origin, _ = COUNTS[date_format]
    since = values.astype("int64" if values.dtype.kind in "iu" and not values.hasnans else float) - origin
    if (wild := (since * seconds).abs() > _LATEST_SECOND).any():
        cure = f" They look like {other!r}." if (other := count_format(values)) else ""
        fault = f"Column {values.name!r} has {values[wild].iloc[0]}, which is no date under "
        fault += option("date_format", date_format) + f".{cure}"
        fault += advice(" Correct date_format=, or name another column with time=.")
        if wild.mean() > 0.5:
            raise InputError(fault)
        bad_cells(fault)
        since = since.mask(wild)
    whole, nanoseconds = since.fillna(0) // 1, round(seconds * 1e9)
    grain = 1e6 if seconds > 1 else min(1e3, nanoseconds)  # what a float of this size can still tell apart
    fraction = ((since.fillna(0) - whole) * nanoseconds / grain).round() * grain
    times = (whole.astype("int64") * nanoseconds + fraction.astype("int64")).astype("datetime64[ns]")
    return to_utc(times.mask(since.isna()), timezone if seconds > 1 else None)
