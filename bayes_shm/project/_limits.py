"""What an owner declares to the monitor: the change that matters, the repairs, and the features of each sensor."""

import dataclasses
import datetime
from collections.abc import Mapping, Sequence
from typing import Any

from bayes_shm._errors import InputError
from bayes_shm.cli._arguments import parse_value, split_names
from bayes_shm.io.time._times import as_time


@dataclasses.dataclass(frozen=True)
class Limits:
    """The arguments of that name of `fit.monitor`, as values that JSON can hold."""

    min_change: float | dict[str, float] | None = None
    repairs: list[dict[str, Any]] | None = None
    sensors: dict[str, list[str]] | None = None

    @property
    def given(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if value is not None}


def parse_limits(min_change: list[str] | None, repairs: list[str] | None, sensors: list[str] | None) -> Limits:
    return Limits(_amounts(min_change), parse_moments(repairs, "--repair"), _sensors(sensors))


def _amounts(texts: list[str] | None) -> float | dict[str, float] | None:
    amounts: dict[str, float] = {}
    for text in texts or ():
        name, _, number = (part.strip() for part in text.rpartition("="))
        if name in amounts or (amounts and "" in (name, *amounts)):
            raise InputError("--min-change takes one amount for all features, or one FEATURE=AMOUNT for each.")
        try:
            amounts[name] = float(number)
        except ValueError as error:
            raise InputError(f"--min-change takes an amount such as '0.02' or 'f1=0.02', not {text!r}.") from error
    return amounts.get("", amounts or None)


def _sensors(texts: list[str] | None) -> dict[str, list[str]] | None:
    sensors: dict[str, list[str]] = {}
    for text in texts or ():
        name, _, features = text.partition("=")
        if not name.strip() or not split_names([features]):
            raise InputError(f"--sensor takes a sensor and the features it feeds, as in 'deck=f1,f2', not {text!r}.")
        sensors.setdefault(name.strip(), []).extend(split_names([features]))
    return sensors or None


def parse_moments(texts: list[str] | None, flag: str) -> list[dict[str, Any]] | None:
    """Times as `TIME`, `STRUCTURE=TIME` or an inline TOML table."""
    entries = []
    for text in texts or ():
        group, _, time = (part.strip() for part in text.rpartition("="))
        whole = parse_value(text)
        entries.append(whole if isinstance(whole, dict) else {"time": parse_value(time), "group": group or None})
    return moments(entries, flag)


def moments(entries: Sequence[Any], flag: str) -> list[dict[str, Any]] | None:
    """Times, or tables that hold one, with dates as the reader gives them: in UTC if they state a zone."""
    result = []
    for item in entries:
        entry = dict(item) if isinstance(item, Mapping) else {"time": item}
        if isinstance(entry.get("time"), str | datetime.date):
            entry["time"] = as_time(str(entry["time"]), flag).isoformat().removesuffix("T00:00:00")
        result.append({key: value for key, value in entry.items() if value is not None})
    return result or None
