"""One gauge's counted records, placed on the time since the structure went into service."""

import datetime
import numbers
from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np
import pandas as pd

from bayes_shm._columns import Table, as_frame, column, holds_labels, labels, names, numeric, refuse_rows
from bayes_shm._errors import InputError, listing, unknown, warn
from bayes_shm._messages import mention, option
from bayes_shm._shared import thin
from bayes_shm.features.fatigue._columns import Gauge, gauges_in, joined_histogram, record_times
from bayes_shm.features.signals._quality import FLAGS
from bayes_shm.io.time._instants import as_time

DAY = pd.Timedelta(days=1)
YEAR = 365.25  # days
SEASONS = 24  # parts of the year, each with one expected rate of damage; half a month follows any seasonal curve
_MOST_LONG_TERM = 50_000  # rows, evenly spread: six years of hours, which hold the storms that matter
_CONTINUOUS = 0.9  # of the time; a logger that records less is taken to pause between records by design
_OVERLAP = 0.5  # of a record; less is put down to start times that were rounded


class Loading(NamedTuple):
    """The records in order of time, which is in days from `since`. Those that were not counted have NaN `cycles`."""

    name: str
    since: pd.Timestamp
    start: np.ndarray
    length: np.ndarray
    levels: np.ndarray
    cycles: np.ndarray  # (record, level)
    flags: list[str]  # what is wrong with each record that was not counted
    conditions: pd.DataFrame
    long_term: pd.DataFrame
    long_term_time: np.ndarray | None

    @classmethod
    def of(
        cls,
        counts: Table,
        since: str | datetime.date,
        channel: str | None,
        time: str | None,
        conditions: str | Sequence[str] | None,
        long_term: Table | None,
    ) -> Self:
        if isinstance(since, numbers.Real):
            raise InputError(mention("since") + f" takes a date, such as '2005-01-01', not {since!r}.")
        frame, origin = as_frame(counts, "counts"), as_time(since, mention("since"))
        gauge, times = _chosen(frame, channel), record_times(frame, time)
        cycles, length = (
            joined_histogram(frame, gauge, times),
            numeric(frame, [gauge.seconds], allow_missing=True)[:, 0],
        )
        if not (counted := np.isfinite(cycles).all(axis=1) & (length > 0)).any():
            raise InputError(
                f"No record of {gauge.name!r} was counted. The column 'quality' says why. "
                "If the records are sound, relax the feature set's quality checks."
            )
        cycles[~counted], length = np.nan, np.nan_to_num(length) * (pd.Timedelta(seconds=1) / DAY)
        start = np.cumsum(length) - length if times is None else ((times - origin) / DAY).to_numpy()
        order = np.argsort(start, kind="stable")
        if times is not None:
            refuse_rows(times, start < 0, "a time before the start of service", "Correct " + mention("since"))
            early = np.append(False, np.diff(start[order]) < (1 - _OVERLAP) * length[order][:-1])
            refuse_rows(times.iloc[order], early, "a record that overlaps the one before", "Drop the repeated rows")
            # The slow cycles were counted through the pauses too, so they must not be multiplied when those are filled.
            duty = np.median(length) / np.median(np.diff(start[order])) if len(order) > 1 else 1
            if duty < _CONTINUOUS:
                cycles = duty * cycles + (1 - duty) * numeric(frame, gauge.histogram, allow_missing=True)
        if bool(driving := names(conditions, "conditions")) != (long_term is not None):
            raise InputError(mention("conditions") + " and " + mention("long_term") + " go together. Give both.")
        usual, usual_time = _long_term(long_term, driving, time, origin)
        said = frame["quality"].astype(str)[~counted] if "quality" in frame else [""] * int((~counted).sum())
        flags = [" and ".join(flag for flag in FLAGS if f"{gauge.channel} {flag}" in text.split(", ")) for text in said]
        own = _conditions(frame, driving).iloc[order]
        for name in driving:
            if (own[name].dtype.kind == "f") != (usual[name].dtype.kind == "f"):
                raise InputError(f"Column {name!r} holds numbers in one table and labels in the other. Correct one.")
        levels = np.array(gauge.levels)
        return cls(
            gauge.name, origin, start[order], length[order], levels, cycles[order], flags, own, usual, usual_time
        )

    @property
    def counted(self) -> np.ndarray:
        return ~np.isnan(self.cycles[:, 0])

    @property
    def end(self) -> float:
        return float((self.start + self.length).max())

    def years(self, days: np.ndarray | float) -> np.ndarray:
        """Those times in years since the first of January 1970."""
        return np.asarray(days + (self.since - pd.Timestamp(0)) / DAY) / YEAR

    def season(self, days: np.ndarray) -> np.ndarray:
        """The part of the year in which each time lies."""
        return np.floor(self.years(days) * SEASONS).astype(int) % SEASONS

    def days_in_seasons(self, days: np.ndarray) -> np.ndarray:
        """How many days (time, season) of each part of the year have passed by those times."""

        def since_1970(years: np.ndarray) -> np.ndarray:
            whole, part = np.divmod(years[..., None], 1)
            return (whole + np.clip(part * SEASONS - np.arange(SEASONS), 0, 1)) * YEAR / SEASONS

        return since_1970(self.years(days)) - since_1970(self.years(0.0))


def _chosen(frame: pd.DataFrame, channel: str | None) -> Gauge:
    gauges = {gauge.name: gauge for gauge in gauges_in(frame.columns)}
    if not gauges:
        raise InputError("The table holds no counted cycles. Extract it with the feature Rainflow.")
    if channel is None and len(gauges) > 1:
        raise InputError(f"The table has the gauges {listing(gauges)}. Choose one with " + option("channel") + ".")
    if channel is not None and str(channel) not in gauges:
        raise unknown("gauge", channel, gauges)
    return next(iter(gauges.values())) if channel is None else gauges[str(channel)]


def _conditions(frame: pd.DataFrame, driving: list[str]) -> pd.DataFrame:
    """Those columns as floats or as text, missing where they are not known."""
    found = pd.DataFrame(index=range(len(frame)))
    for name in driving:
        if holds_labels(column(frame, name)):
            found[name] = pd.Series(labels(frame, name, allow_missing=True)).replace("", None)
        else:
            found[name] = numeric(frame, [name], allow_missing=True)[:, 0]
    return found


def _long_term(
    table: Table | None, driving: list[str], time: str | None, origin: pd.Timestamp
) -> tuple[pd.DataFrame, np.ndarray | None]:
    if table is None:
        return pd.DataFrame(index=[0]), None
    frame = as_frame(table, "long_term")
    found, times = _conditions(frame, driving), record_times(frame, time if time in frame else None)
    if not len(whole := np.flatnonzero(found.notna().all(axis=1))):
        raise InputError("No row of " + mention("long_term") + f" has all of {listing(driving)}. Check the table.")
    if len(whole) < len(found):
        warn(f"{len(found) - len(whole)} of {len(found)} long-term rows lack a condition, and are left out.")
    rows = whole[thin(len(whole), _MOST_LONG_TERM)]
    return found.iloc[rows], None if times is None else ((times - origin) / DAY).to_numpy()[rows]
