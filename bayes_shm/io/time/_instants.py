"""The one reader of the times that users give, and times as the numbers that fits and states keep."""

import numbers
from typing import Any

import numpy as np
import pandas as pd

from bayes_shm._columns import column, holds_labels, numeric
from bayes_shm._errors import InputError
from bayes_shm._messages import mention

_HOUR = pd.Timedelta(hours=1)  # the unit of time in every saved fit


def as_time(value: Any, argument: str, *, keep_zone: bool = False) -> pd.Timestamp:
    """A date, or text written year first. One that states a zone becomes UTC without one, as in a table that is read.

    `argument` names the value in the error.
    """
    try:
        time = pd.to_datetime(value, format="ISO8601") if isinstance(value, str) else pd.Timestamp(value)
    except (TypeError, ValueError):
        time = pd.NaT
    if pd.isna(time):
        raise InputError(argument + f" must be written as 2024-01-31 or 2024-01-31T12:00, not {value!r}.")
    return time if keep_zone or time.tz is None else time.tz_convert(None)


def plain_time(value: Any, argument: str, *, keep_zone: bool = False) -> str | float:
    """A time as JSON can hold it: a date as text, a duration in hours, and a number as it is."""
    if isinstance(value, pd.Timedelta | np.timedelta64):
        return pd.Timedelta(value) / _HOUR
    if isinstance(value, numbers.Real):
        value = float(value)
        if np.isfinite(value):
            return value
    return as_time(value, argument, keep_zone=keep_zone).isoformat().removesuffix("T00:00:00")


def on_clock_of(times: pd.Series, time: str | float, argument: str) -> pd.Series:
    """A result of `plain_time` as one entry of a column like `times`. A date without a zone is in the column's."""
    if isinstance(time, str) != (times.dtype.kind == "M"):
        kind = "dates" if times.dtype.kind == "M" else "numbers"
        raise InputError(f"Column {times.name!r} holds {kind}, so " + argument + f" must too, not {time!r}.")
    if not isinstance(time, str):
        return pd.Series([time * _HOUR if times.dtype.kind == "m" else time])
    stamp, zone = pd.Timestamp(time), times.dt.tz
    if zone is None and stamp.tz is not None:
        raise InputError(f"Column {times.name!r} has no time zone, so leave that of {stamp} out of " + argument + ".")
    return pd.Series([stamp if stamp.tz else stamp.tz_localize(zone, ambiguous=True, nonexistent="shift_forward")])


def read_time(frame: pd.DataFrame, name: str) -> tuple[np.ndarray, str]:
    """A column of times as numbers, NaN where missing, and their kind. Dates become hours since 1970."""
    values = column(frame, name)
    if values.dtype.kind == "m":
        return (values / _HOUR).to_numpy(float, na_value=np.nan), "durations"
    if values.dtype.kind == "M":
        zoned = values.dt.tz is not None
        hours = (values - pd.Timestamp(0, tz="UTC" if zoned else None)) / _HOUR
        return hours.to_numpy(float, na_value=np.nan), "dates with a time zone" if zoned else "dates"
    if holds_labels(values):
        cure = mention("to_datetime", "Convert it with pandas.to_datetime")
        raise InputError(f"Column {name!r} holds text, not times. " + cure + ".")
    return numeric(frame, [name], allow_missing=True)[:, 0], "numbers"


def time_keys(times: pd.Series) -> np.ndarray:
    """Whole numbers in the order of the times, and equal only where those are, which hours as floats cannot promise."""
    if times.dtype.kind in "mM":
        return times.dt.as_unit("ns").array.view("int64")
    bits = (times.to_numpy(float) + 0.0).view(np.int64)
    return np.where(bits < 0, bits ^ np.iinfo(np.int64).max, bits)


def from_keys(keys: pd.Series, like: pd.Series) -> pd.Series:
    """The inverse of `time_keys`, for times of the kind of `like`. Dates are given without a zone."""
    bits = keys.to_numpy(np.int64)
    if like.dtype.kind in "mM":
        return pd.Series(bits.view(f"{like.dtype.kind}8[ns]"))
    return pd.Series(np.where(bits < 0, bits ^ np.iinfo(np.int64).max, bits).view(float))
