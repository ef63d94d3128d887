"""Declared moments after which a structure may have other levels, such as a retrofit or a replaced sensor."""

import numbers
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayes_shm._columns import labels, names
from bayes_shm._errors import InputError, unknown

_KEYS = ("time", "features", "group")


@dataclass(frozen=True)
class Intervention:
    """`time` is on the scale of `read_time`; `group` is None for every structure."""

    label: str
    time: float
    features: list[str]
    group: str | None

    def applies(self, time: np.ndarray, group: np.ndarray) -> np.ndarray:
        """Which records come at or after it. One without a time is taken to."""
        return ~(time < self.time) & (self.group is None or group == self.group)


def declared(given: Any, argument: str, features: Sequence[str]) -> list[dict[str, Any]]:
    """Times, or mappings with a `time` and optional `features` and `group`, as mappings that JSON can hold."""
    single = isinstance(given, str | Mapping) or not np.iterable(given)
    result = []
    for item in [] if given is None else [given] if single else given:
        entry = dict(item) if isinstance(item, Mapping) else {"time": item}
        for key in entry.keys() - set(_KEYS):
            raise unknown(f"key in {argument}", key, _KEYS)
        entry["time"] = _plain_time(entry.get("time"), argument)
        if entry.get("features") is not None:
            entry["features"] = names(entry["features"], f"features in {argument}", required=True)
            for name in set(entry["features"]) - set(features):
                raise unknown(f"feature in {argument}", name, features)
        if entry.get("group") is not None:
            entry["group"] = str(labels(pd.DataFrame({"group": [entry["group"]]}), "group")[0])
        result.append({key: value for key, value in entry.items() if value is not None})
    return result


def _plain_time(time: Any, argument: str) -> str | float:
    if isinstance(time, pd.Timedelta | np.timedelta64):
        return pd.Timedelta(time) / pd.Timedelta(hours=1)
    if isinstance(time, numbers.Real) and np.isfinite(float(time)):
        return float(time)
    try:
        stamp = pd.to_datetime(time, format="ISO8601") if isinstance(time, str) else pd.Timestamp(time)
    except (TypeError, ValueError):
        stamp = pd.NaT
    if pd.isna(stamp):
        raise InputError(f"Each of {argument} needs a time, such as '2021-05-20' or a number, not {time!r}.")
    return stamp.isoformat().removesuffix("T00:00:00")


def resolved(
    entries: Sequence[Mapping[str, Any]], argument: str, times: pd.Series | None, features: list[str], *, fleet: bool
) -> list[Intervention]:
    """The entries of `declared` on the scale of a time column. A date without a zone is in the column's."""
    result = []
    for entry in entries:
        time, group = entry["time"], entry.get("group")
        if times is None:
            raise InputError(f"{argument} need a fit with time=. Name a column of dates, or of record numbers.")
        if group is not None and not fleet:
            raise InputError(f"{argument} name the group {group!r}, but the fit has no group=. Leave it out.")
        if isinstance(time, str) != (times.dtype.kind == "M"):
            kind = "dates" if times.dtype.kind == "M" else "numbers"
            raise InputError(f"Column {times.name!r} holds {kind}, so {argument} must too, not {time!r}.")
        label = (time if isinstance(time, str) else f"{time:g}") + (f" in {group}" if group else "")
        hours = _hours(pd.Timestamp(time), times, argument) if isinstance(time, str) else time
        result.append(Intervention(label, hours, entry.get("features", features), group))
    return result


def _hours(stamp: pd.Timestamp, times: pd.Series, argument: str) -> float:
    zone = times.dt.tz
    if zone is None and stamp.tz is not None:
        raise InputError(f"Column {times.name!r} has no time zone, but {argument} give one ({stamp}). Leave it out.")
    if stamp.tz is None:
        stamp = stamp.tz_localize(zone, ambiguous=True, nonexistent="shift_forward")
    return (stamp - pd.Timestamp(0, tz=zone and "UTC")) / pd.Timedelta(hours=1)
