"""The history of the conditions, from which running means are taken and from which records may get their conditions."""

import dataclasses
import json
from collections.abc import Collection, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from bayes_shm._columns import labels, numeric, sequences
from bayes_shm._errors import InputError, listing
from bayes_shm._messages import mention, option
from bayes_shm.io.time._instants import read_time
from bayes_shm.models.baseline.design._rows import Columns

_STANDS_FOR = 2  # steps before a value, so that one missed record leaves no hole in a running mean


class Series(NamedTuple):
    """One condition's values, in time order and with none missing."""

    time: np.ndarray
    values: np.ndarray

    @classmethod
    def of(cls, time: np.ndarray, values: np.ndarray) -> "Series":
        rows = np.flatnonzero(~np.isnan(time + values))
        rows = rows[np.argsort(time[rows], kind="stable")]
        return cls(time[rows], values[rows])

    def select(self, rows: np.ndarray) -> "Series":
        return Series(self.time[rows], self.values[rows])

    def nearest(self, time: np.ndarray) -> np.ndarray:
        """The position of the value that is nearest to each time."""
        return np.searchsorted((self.time[1:] + self.time[:-1]) / 2, time)

    def joined(self, *others: "Series") -> "Series":
        return Series.of(*map(np.concatenate, zip(self, *others, strict=True)))


@dataclasses.dataclass(frozen=True)
class Weather:
    """A series for each condition and group, with "" as the group of one that all share.

    `steps` has each condition's typical step. The `separate` conditions came in a table of their own.
    """

    series: dict[tuple[str, str], Series] = dataclasses.field(default_factory=dict)
    steps: dict[str, float] = dataclasses.field(default_factory=dict)
    separate: list[str] = dataclasses.field(default_factory=list)

    @classmethod
    def of_table(cls, table: pd.DataFrame, columns: Columns, time_kind: str | None) -> "Weather":
        """That of a table of weather, whose times must be of the records' kind."""
        given, argument = [*table.columns, *table.index.names], mention("weather")
        if columns.time not in given:
            raise InputError(
                "The records and the table of " + argument + " both need the column named in " + option("time")
            )
        if not (names := [name for name in columns.conditions if name in given]):
            raise InputError(
                "The table of " + argument + f" has none of the conditions, {listing(columns.conditions)}."
            )
        if (kind := read_time(table, str(columns.time))[1]) != time_kind:
            held = f" holds {kind}, but that of the records holds {time_kind}. Convert it."
            raise InputError(f"Column {columns.time!r} of " + argument + held)
        weather = cls().with_rows(
            table, columns._replace(group=columns.group if columns.group in given else None), names
        )
        return dataclasses.replace(weather, separate=names)

    def with_rows(self, frame: pd.DataFrame, columns: Columns, names: Sequence[str]) -> "Weather":
        """With what a table's rows say of those conditions."""
        time, group = _places(frame, columns)
        series, steps = dict(self.series), dict(self.steps)
        for name, values in zip(names, numeric(frame, names, allow_missing=True).T, strict=True):
            for label, rows in sequences(time, group).items():
                if len((own := self.history(name, label, Series.of(time[rows], values[rows]))).time):
                    series[name, label] = own
            gaps = np.concatenate([[], *(np.diff(one.time) for (key, _), one in series.items() if key == name)])
            steps[name] = float(np.median(gaps[gaps > 0])) if (gaps > 0).any() else 1.0
        return Weather(series, steps, self.separate)

    def continued(self, later: "Weather", after: float) -> "Weather":
        """With the part of later weather that follows that time, in place of what this one holds over its span."""
        series = dict(self.series)
        for key, new in later.series.items():
            if len((new := new.select(new.time > after)).time):
                for own in [one for one in series if one[0] == key[0] and key[1] in ("", one[1])] or [key]:
                    old = self.known(*own) or new
                    series[own] = new.joined(old.select((old.time < new.time[0]) | (old.time > new.time[-1])))
        return Weather(series, later.steps | self.steps, list(dict.fromkeys([*self.separate, *later.separate])))

    def only(self, names: Collection[str]) -> "Weather":
        """With the series of those conditions, and of the separate ones."""
        kept = {key: one for key, one in self.series.items() if key[0] in {*names, *self.separate}}
        return dataclasses.replace(self, series=kept)

    def known(self, name: str, group: str) -> Series | None:
        return self.series.get((name, group), self.series.get((name, "")))

    def history(self, name: str, group: str, own: Series) -> Series:
        """What is known of a condition, together with some records' own values of it.

        A table of weather has the last word over its span. The history of the training rows has it if the records agree
        with it; otherwise they tell of another course of events, and only what came before them is kept.
        """
        if (known := self.known(name, group)) is None:
            return own
        inside = (known.time[0] <= own.time) & (own.time <= known.time[-1])
        if name in self.separate or np.isin(_as_pairs(own.select(inside)), _as_pairs(known)).all():
            return known.joined(own.select(~inside))
        return known.select(known.time < own.time[0]).joined(own)

    def filled(self, frame: pd.DataFrame, columns: Columns) -> pd.DataFrame:
        """The table with each separate condition that it lacks taken from the nearest weather within one step."""
        for name in self.separate:
            given = name in [*frame.columns, *frame.index.names]
            values = numeric(frame, [name], allow_missing=True)[:, 0] if given else np.full(len(frame), np.nan)
            if np.isnan(values).any():
                time, group = _places(frame, columns)
                for label, rows in sequences(time, group).items():
                    if (known := self.known(name, label)) is not None:
                        near = known.select(known.nearest(time[rows]))
                        usable = np.isnan(values[rows]) & (np.abs(near.time - time[rows]) <= self.steps[name])
                        values[rows[usable]] = near.values[usable]
                frame = frame.assign(**{name: values})
        return frame

    def to_state(self) -> xr.Dataset:
        arrays = {
            f"weather_{k}": (("part", f"moment_{k}"), np.array(one)) for k, one in enumerate(self.series.values())
        }
        return xr.Dataset(arrays, attrs={"weather": json.dumps([list(self.series), self.steps, self.separate])})

    @classmethod
    def from_state(cls, state: xr.Dataset) -> "Weather":
        keys, steps, separate = json.loads(state.attrs.get("weather", "[[], {}, []]"))
        return cls(
            {(a, b): Series(*state[f"weather_{k}"].to_numpy()) for k, (a, b) in enumerate(keys)}, steps, separate
        )


def _as_pairs(series: Series) -> np.ndarray:
    return series.time + 1j * series.values


def _places(frame: pd.DataFrame, columns: Columns) -> tuple[np.ndarray, np.ndarray]:
    group = labels(frame, columns.group, allow_missing=True) if columns.group else np.full(len(frame), "")
    return read_time(frame, str(columns.time))[0], group


class RunningMeans(NamedTuple):
    """First-order lags (moment, time constant), and the share of each that rests on history which was not recorded."""

    time: np.ndarray
    mean: np.ndarray
    guessed: np.ndarray

    @classmethod
    def from_memory(cls, memory: Sequence[float]) -> "RunningMeans":
        return cls(np.array(memory[:1]), *np.reshape(memory[1:], (2, 1, -1)))

    def to_memory(self, time: float) -> list[float]:
        """The last state up to that time, as plain numbers."""
        at = np.searchsorted(self.time, time, side="right") - 1
        return [float(self.time[at]), *self.mean[at].tolist(), *self.guessed[at].tolist()]

    def followed(self, series: Series, spans: np.ndarray, step: float) -> "RunningMeans":
        """This single state, and those after each value of a later series."""
        time = np.append(self.time, series.time)
        kept, *added = _step(np.diff(time), series.values, spans, step)
        kept = np.vstack([np.zeros_like(spans), kept])
        return RunningMeans(time, *(_recursion(kept, np.vstack(parts)) for parts in zip(self[1:], added, strict=True)))

    def at(self, time: np.ndarray, values: np.ndarray, spans: np.ndarray, step: float) -> tuple[np.ndarray, np.ndarray]:
        """The means and shares at any times, given the condition's values then."""
        before = np.maximum(np.searchsorted(self.time, time, side="right") - 1, 0)
        kept, mean, guessed = _step(np.maximum(time - self.time[before], 0), values, spans, step)
        return kept * self.mean[before] + mean, kept * self.guessed[before] + guessed


def _step(gaps: np.ndarray, values: np.ndarray, spans: np.ndarray, step: float) -> tuple[np.ndarray, ...]:
    """The share of a running mean that outlasts each gap, and what is then added to it and to its guessed share."""
    kept = np.exp(-gaps[:, None] / spans)
    return kept, (1 - kept) * values[:, None], np.maximum(np.exp(-_STANDS_FOR * step / spans) - kept, 0)


def _recursion(factor: np.ndarray, added: np.ndarray) -> np.ndarray:
    """`result[i] = factor[i] * result[i - 1] + added[i]`, by a scan whose reach doubles in each pass."""
    factor, reach = factor.copy(), 1
    while reach < len(added):
        added[reach:] += factor[reach:] * added[:-reach]
        factor[reach:] *= factor[:-reach]
        reach *= 2
    return added
