"""The monitor's arguments, checked; and the stamps that date its records."""

import numbers
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from bayes_shm._columns import column, names
from bayes_shm._errors import InputError, unknown
from bayes_shm._messages import mention
from bayes_shm.io.time._instants import read_time
from bayes_shm.monitoring._interventions import Intervention, declared, resolved


def checked_min_change(given: Any, features: Sequence[str]) -> dict[str, float | None]:
    """The amount for each feature that is named, None where it is infinite."""
    amounts = dict(given) if isinstance(given, Mapping | pd.Series) else dict.fromkeys(features, given)
    for name, amount in amounts.items():
        if name not in features:
            raise unknown("feature in " + mention("min_change"), name, features)
        if isinstance(amount, bool) or not isinstance(amount, numbers.Real) or not float(amount) > 0:
            raise InputError(
                mention("min_change")
                + " must be a positive amount in the features' units, or give one for each feature "
                f"that it names; for {name!r} it is {amount!r}."
            )
    return {name: float(amount) if np.isfinite(amount) else None for name, amount in amounts.items()}


def checked_sensors(given: Any, features: Sequence[str]) -> dict[str, list[str]]:
    if not isinstance(given, Mapping):
        raise InputError(
            mention("sensors") + f" must give the features that each sensor feeds, by its name, not be {given!r}."
        )
    sensors = {str(name): names(fed, f"The features of sensor {name!r}", required=True) for name, fed in given.items()}
    for name in {name for fed in sensors.values() for name in fed} - set(features):
        raise unknown("feature in " + mention("sensors"), name, features)
    return sensors


def checked_repairs(given: Any, features: Sequence[str]) -> list[dict[str, Any]]:
    entries = declared(given, "repairs", features)
    if any("features" in entry for entry in entries):
        raise InputError(
            "After a repair the monitor starts afresh in all features, so name none in " + mention("repairs") + "."
        )
    return entries


def resolved_repairs(
    entries: Sequence[Mapping[str, Any]], times: pd.Series, columns: Mapping[str, Any], groups: set[str] | None
) -> list[Intervention]:
    """On the scale of the stamps. `groups` are those that may be named, or None for any."""
    repairs = resolved(entries, "repairs", times, columns["features"], fleet=columns["group"] is not None)
    for one in repairs:
        if groups is not None and one.group not in {None, *groups}:
            raise unknown("group in " + mention("repairs"), one.group, sorted(groups))
    return repairs


def stated_units(frame: pd.DataFrame, features: Sequence[str]) -> dict[str, str]:
    """The units of those features that a reader left in `frame.attrs["units"]`."""
    stated = frame.attrs.get("units")
    return {name: str(stated[name]) for name in features if stated.get(name)} if isinstance(stated, Mapping) else {}


def stamp_column(frame: pd.DataFrame, time: str | None, start: int) -> pd.Series:
    """The time column, or else an index of dates or numbers, or else a count from `start`."""
    if time is not None:
        return column(frame, time)
    usable = frame.index.dtype.kind in "Mmiuf" and not frame.index.hasnans
    return pd.Series(frame.index if usable else start + np.arange(len(frame)), name="record")


def read_stamps(stamps: pd.Series) -> tuple[np.ndarray, list[str]]:
    """As numbers, with the clock that turns those back: their kind and time zone."""
    values, kind = read_time(pd.DataFrame({"record": stamps.array}), "record")
    return values, [kind, str(stamps.dt.tz or "") if stamps.dtype.kind == "M" else ""]


def as_times(stamps: Sequence[float | None], clock: Sequence[str]) -> pd.Series:
    """The inverse of `read_stamps`, to the microsecond."""
    values, (kind, zone) = pd.Series(stamps, dtype=float), clock
    if kind == "numbers":
        return values
    spans = pd.to_timedelta((values * 3.6e9).round(), unit="us")
    if kind == "durations":
        return spans
    dates = pd.Timestamp(0, tz="UTC" if zone else None, unit="us") + spans
    try:
        return dates.dt.tz_convert(zone) if zone else dates
    except (KeyError, ValueError):  # a zone that has no name
        return dates
