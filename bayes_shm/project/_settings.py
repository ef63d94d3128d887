"""The project file of `bayes-shm run`: its keys, which are the flags of the separate commands, and their checks."""

import dataclasses
import datetime
import math
import re
import typing
from collections.abc import Mapping
from pathlib import Path
from typing import Any, Self

from bayes_shm._columns import check_probability
from bayes_shm._errors import InputError, unknown
from bayes_shm._messages import mention, message_of
from bayes_shm._options import FrozenMap, Options, read_toml
from bayes_shm.io._reading import Reading
from bayes_shm.monitoring.resuming._criteria import Criteria
from bayes_shm.project._tables import as_reading, as_span, moments
from bayes_shm.project._vocabulary import Vocabulary, assignment

# For a file that has a Windows path in double quotes.
_BACKSLASHES = (
    "Between double quotes a backslash begins an escape, so write a path in single quotes, as in 'data\\table.csv', "
    "or with forward slashes."
)


class _AsWritten:
    """A value that whoever receives it checks."""

    @staticmethod
    def from_plain(value: Any) -> Any:
        return value


@dataclasses.dataclass(frozen=True)
class _Section(Options):
    """A table of the file. One value may stand for a list of one."""

    @classmethod
    def of(cls, table: Any, prefix: str = "") -> Self:
        if not isinstance(table, Mapping):
            raise InputError(f"{prefix[:-1]} must be a table, which begins with the line [{prefix[:-1]}].")
        hints, values = typing.get_type_hints(cls), {}
        for key, value in table.items():
            if (name := key.replace("-", "_")) not in hints:
                raise _misplaced(prefix, key, list(hints))
            if isinstance(hints[name], type) and issubclass(hints[name], _Section):
                value = hints[name].of(value, f"{name}.")
            elif typing.get_origin(hints[name]) is tuple and not isinstance(value, list):
                value = [value]
            values[name] = value
        try:
            return cls(**values)
        except InputError as error:
            message = str(error).split(" Or: ")[0].replace(f"{cls.__name__} option '", f"'{prefix}")
            raise InputError(message) from error


@dataclasses.dataclass(frozen=True)
class Features(_Section):
    set: str = "standard"
    identify: Mapping[str, _AsWritten] = FrozenMap()
    learn_until: str | None = None
    conditions: tuple[str, ...] = ()
    read_conditions: Mapping[str, _AsWritten] = FrozenMap()
    tolerance: str = "1h"
    pattern: str | None = None
    name_format: str | None = None
    workers: int | None = None
    scheduler: str | None = None


@dataclasses.dataclass(frozen=True)
class Training(_Section):
    file: str | None = None
    model: str | None = None
    features: tuple[str, ...] = ()
    conditions: tuple[str, ...] = ()
    group: str | None = None
    standard_errors: bool = False
    since: str | None = None
    until: str | None = None
    rows: str | None = None
    interventions: tuple[_AsWritten, ...] = ()
    draws: int | None = None
    tune: int | None = None
    chains: int | None = None
    target_accept: float | None = None
    random_seed: int | None = None

    def _check(self) -> None:
        if self.file is not None and (others := [key for key, value in vars(self).items() if value and key != "file"]):
            raise InputError(f"fit.file names a fit that is made already, so leave out fit.{others[0]}.")


@dataclasses.dataclass(frozen=True)
class Scoring(_Section):
    since: str | None = None
    min_change: float | Mapping[str, float] | None = None
    repairs: tuple[_AsWritten, ...] = ()
    sensors: Mapping[str, tuple[str, ...]] = FrozenMap()
    false_alarm_rate: float = 0.01
    alarm_probability: float = 0.95
    new_group: bool = False

    def _check(self) -> None:
        check_probability(self.false_alarm_rate, "score.false_alarm_rate")
        check_probability(self.alarm_probability, "score.alarm_probability")

    @property
    def criteria(self) -> Criteria:
        """A key that is absent is empty, so that taking it out of the file takes it out of the state."""
        plain = self.to_plain()
        repairs = moments(self.repairs, mention("repairs")) or []
        levels = self.false_alarm_rate, self.alarm_probability, self.new_group
        return Criteria(plain.get("min_change", {}), repairs, plain["sensors"], *levels)


@dataclasses.dataclass(frozen=True)
class Reporting(_Section):
    title: str = "Structural health report"
    last: str | None = None
    units: Mapping[str, str] = FrozenMap()
    check: bool = True
    severity: str | None = None
    pod: str | None = None

    def _check(self) -> None:
        if self.last is not None:
            as_span(self.last, "report.last")


@dataclasses.dataclass(frozen=True)
class Limit(Options):
    """The lowest and the highest acceptable reading of a feature."""

    low: float | None = None
    high: float | None = None

    @property
    def sides(self) -> tuple[float, float]:
        return -math.inf if self.low is None else self.low, math.inf if self.high is None else self.high

    def _check(self) -> None:
        if self.low is self.high is None or self.sides[0] >= self.sides[1]:
            raise InputError("A limit needs a low, a high or both, the low below the high, as in { low = 3.7 }.")


@dataclasses.dataclass(frozen=True)
class Limits(_Section):
    warning: Mapping[str, Limit] = FrozenMap()
    alarm: Mapping[str, Limit] = FrozenMap()
    horizon: str | float | None = None

    def _check(self) -> None:
        if self.horizon is None:
            return
        span = as_span(self.horizon, "limits.horizon").value if isinstance(self.horizon, str) else self.horizon
        if not span > 0 or not (self.warning or self.alarm):
            raise InputError("limits.horizon must be positive, and needs limits.warning or limits.alarm.")


@dataclasses.dataclass(frozen=True)
class Project(_Section):
    """Paths are as the file spells them."""

    folder: str | None = None
    table: str | None = None
    output: str | None = None
    time: str | None = None
    where: tuple[str, ...] = ()
    read: Mapping[str, _AsWritten] = FrozenMap()
    weather: str | None = None
    read_weather: Mapping[str, _AsWritten] = FrozenMap()
    features: Features = dataclasses.field(default_factory=Features)
    fit: Training = dataclasses.field(default_factory=Training)
    score: Scoring = dataclasses.field(default_factory=Scoring)
    limits: Limits = dataclasses.field(default_factory=Limits)
    report: Reporting = dataclasses.field(default_factory=Reporting)

    def _check(self) -> None:
        features, fit, report = self.features, self.fit, self.report
        paths = (
            self.folder,
            self.table,
            self.output,
            self.weather,
            features.set,
            features.pattern,
            *features.conditions,
        )
        for name in (*paths, fit.file, fit.model, report.severity, report.pod):
            if name and min(name) < " ":
                raise InputError(f"The path {name!r} holds a control character. {_BACKSLASHES}")
        if (self.folder is None) == (self.table is None):
            raise InputError("Give either 'folder', for recordings, or 'table', above the first [section].")
        if self.table is not None and self.features != Features():
            raise InputError("The section [features] goes with a 'folder' of recordings. A 'table' is used as it is.")
        if self.fit.file is None and not (self.fit.features and (self.fit.until or self.fit.rows)):
            raise InputError(
                "Say what to watch in fit.features and when the healthy records end in fit.until, or name a saved fit "
                "in fit.file."
            )

    @classmethod
    def load(cls, path: Path) -> Self:
        try:
            table = _with_text_dates(read_toml(path))
        except InputError as error:
            if re.search(rb'=[^#\n]*"[^"\n]*\\', path.read_bytes().replace(b"\0", b"")):
                raise InputError(f"{error} {_BACKSLASHES}") from error
            raise
        try:
            project = cls.of(table)
            # These are asked for so that their mistakes show at once.
            project.reading, project.log_reading, project.weather_reading, project.score.criteria  # noqa: B018
            moments(project.fit.interventions, mention("interventions"))
        except InputError as error:
            raise InputError(f"{path}: " + message_of(error)) from error
        return project

    @property
    def reading(self) -> Reading:
        return as_reading(self.read)

    @property
    def weather_reading(self) -> Reading:
        return as_reading(self.read_weather)

    @property
    def log_reading(self) -> Reading:
        return as_reading(self.features.read_conditions)


# The sections by the prefix of their keys, and every key in full, for advice on where one belongs.
_SECTIONS: dict[str, type] = {
    "": Project,
    "features.": Features,
    "fit.": Training,
    "score.": Scoring,
    "limits.": Limits,
    "report.": Reporting,
}
_KEYS = [f"{prefix}{field.name}" for prefix, section in _SECTIONS.items() for field in dataclasses.fields(section)]


@dataclasses.dataclass(frozen=True)
class Keys(Vocabulary):
    """Options as the keys of a project. One that several sections have is that of the step, or else the fit's."""

    def setting(self, name: str, value: Any = ...) -> str | None:
        name = {"errors": "standard_errors", "save_set": "set"}.get(name, name)
        keys = [key for key in _KEYS if key.rpartition(".")[2] == name]
        if not keys:
            return {"state": "state.json", "cache": "features.csv.cache"}.get(name)
        key = max(keys, key=lambda key: (key.startswith(f"{self.step}."), key.startswith("fit.")))
        return assignment(key, value)

    def entry(self, table: str, name: str, value: Any) -> str:
        return assignment(f"{self.setting(table)}.{name}", value)


def _misplaced(prefix: str, key: str, valid: list[str]) -> InputError:
    error = unknown(f"key in [{prefix[:-1]}]:" if prefix else "key", key, valid)
    homes = [name.rpartition(".")[0] for name in _KEYS if name.rpartition(".")[2] == key]
    places = " or ".join(f"in [{home}]" if home else "above the first [section]" for home in homes)
    return InputError(f"{error} {key!r} belongs {places}.") if homes else error


def _with_text_dates(value: Any) -> Any:
    """TOML's dates as the text that the flags take, so that they need no quotes."""
    if isinstance(value, dict):
        return {key: _with_text_dates(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_with_text_dates(item) for item in value]
    return value.isoformat() if isinstance(value, datetime.date | datetime.time) else value
