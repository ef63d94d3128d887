"""Declared moments after which a structure may have other levels, such as a retrofit or a replaced sensor."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayes_shm._columns import labels, names
from bayes_shm._errors import InputError, unknown
from bayes_shm._messages import mention, option
from bayes_shm.io.time._instants import on_clock_of, plain_time, read_time

_KEYS = ("time", "features", "group")  # all that one declaration may say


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
    result, argument = [], mention(argument)
    for item in [] if given is None else [given] if single else given:
        entry = dict(item) if isinstance(item, Mapping) else {"time": item}
        for key in entry.keys() - set(_KEYS):
            raise unknown("key in " + argument, key, _KEYS)
        try:
            entry["time"] = plain_time(entry.get("time"), argument, keep_zone=True)
        except InputError as error:
            wanted = f" needs a time, such as '2021-05-20' or a number, not {entry.get('time')!r}."
            raise InputError("Each of " + argument + wanted) from error
        if entry.get("features") is not None:
            entry["features"] = names(entry["features"], "features in " + argument, required=True)
            for name in set(entry["features"]) - set(features):
                raise unknown("feature in " + argument, name, features)
        if entry.get("group") is not None:
            entry["group"] = str(labels(pd.DataFrame({"group": [entry["group"]]}), "group")[0])
        result.append({key: value for key, value in entry.items() if value is not None})
    return result


def resolved(
    entries: Sequence[Mapping[str, Any]], argument: str, times: pd.Series | None, features: list[str], *, fleet: bool
) -> list[Intervention]:
    """The entries of `declared` on the scale of a time column. A date without a zone is in the column's."""
    result, argument = [], mention(argument)
    for entry in entries:
        time, group = entry["time"], entry.get("group")
        if times is None:
            cure = ". Name a column of dates, or of record numbers."
            raise InputError("The times in " + argument + " need a fit with " + option("time") + cure)
        if group is not None and not fleet:
            named = f"The group {group!r} is named in " + argument
            raise InputError(named + ", but the fit has no " + option("group") + ". Leave it out.")
        dated = on_clock_of(times, time, argument).to_frame("time")
        hours = read_time(dated, "time")[0][0] if isinstance(time, str) else time
        label = (time if isinstance(time, str) else f"{time:.15g}") + (f" in {group}" if group else "")
        result.append(Intervention(label, float(hours), entry.get("features", features), group))
    return result
