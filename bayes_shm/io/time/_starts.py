"""The time at which a file says that its recording began."""

import contextlib
import re
from typing import Any

import numpy as np
import pandas as pd

from bayes_shm._errors import InputError
from bayes_shm._messages import message_of
from bayes_shm.io._notices import advice, warn
from bayes_shm.io._reading import Reading
from bayes_shm.io.time import _stamps
from bayes_shm.io.time._local import to_utc
from bayes_shm.io.time._times import count_format
from bayes_shm.io.time._zones import read_zone

_NAME = re.compile(r"(?i)start[ _]?(?:date[ _]?)?time|time[ _]?start|t[ _]?start")
_UNSET_CLOCKS = ("1904-01-01", "1970-01-01")  # where LabVIEW's and Unix's counts begin
_DATE_VECTOR = 6  # MATLAB's year, month, day, hour, minute and second


def is_start_name(name: str) -> bool:
    return _NAME.fullmatch(name) is not None


def takes_date_format(value: Any, reading: Reading) -> bool:
    """Whether a start is spelt as `date_format` says."""
    is_spelt = isinstance(value, str | int | float) and reading.date_format is not None
    return is_spelt and _stamps.fits(pd.Series([value]), str(reading.date_format))


def read_start(value: Any, reading: Reading) -> pd.Timestamp | None:
    """A start in any spelling as UTC without a zone. One that cannot be told is None, with a warning."""
    value = value.ravel()[0] if isinstance(value, np.ndarray) and value.size == 1 else value
    if value is None or (np.ndim(value) == 0 and (pd.isna(value) or value in ("", 0))):
        return None
    read_zone(reading.timezone or "UTC")  # a fault of the user's is an error, though one of the file's is not
    try:
        start = _parse(value, reading)
    except InputError as error:
        warn("its start time is not used. " + message_of(error))
        return None
    if any(abs(start - pd.Timestamp(zero)) <= pd.Timedelta(days=1) for zero in _UNSET_CLOCKS):
        warn(f"its start time, {start}, is that of a clock that was never set, and is not used.")
        return None
    return start


def _parse(value: Any, reading: Reading) -> pd.Timestamp:
    if np.shape(value) == (_DATE_VECTOR,) and np.asarray(value).dtype.kind in "iuf":
        value = "{:04.0f}-{:02.0f}-{:02.0f} {:02.0f}:{:02.0f}:{:09.6f}".format(*value)
    if isinstance(value, str):
        value = " ".join(value.split())
    cell = pd.Series([value], name="start_time")
    if cell.dtype.kind == "M":
        return to_utc(cell, reading.timezone)[0]
    if takes_date_format(value, reading):
        return _stamps.from_format(cell, str(reading.date_format), reading.timezone)[0]
    if isinstance(value, str):
        if _stamps.is_stamp(value):
            return _stamps.from_text(cell, reading.dayfirst, reading.timezone)[0]
        for layout in ("%a %b %d %H:%M:%S %Y", "ISO8601"):
            with contextlib.suppress(ValueError):
                if len(value) >= len("20240501"):
                    return to_utc(pd.to_datetime(cell, format=layout), reading.timezone)[0]
        cell = pd.to_numeric(cell, errors="coerce")
    kind = count_format(cell) if cell.dtype.kind in "iuf" else None
    if kind is None or kind == "excel":  # which could as well be the seconds since midnight
        hint = advice("date_format='excel' if it counts days") if kind else advice("date_format=")
        raise InputError(f"{value!r} is not a date in any known spelling. Give " + hint + ".")
    return _stamps.from_format(cell, kind, reading.timezone)[0]
