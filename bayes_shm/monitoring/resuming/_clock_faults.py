"""Finds the rows whose time cannot be right, so that one wrong date cannot become "the latest record".

The times of a structure fall into *stretches*, which are parted by long gaps. A gap may be a real outage, so a stretch
is taken to be misdated only on further evidence: the clock of this computer, its size, or the order of arrival.
"""

import numpy as np
import pandas as pd

from bayes_shm._columns import sequences
from bayes_shm.io.time._instants import read_time

FUTURE = "lie in the future"
AHEAD = "are dated long after the rows that arrived after them"
BEHIND = "are dated long before the records began, as when a clock is reset"
ALONE = "lie far in time from the others, and count only once there are three such rows in order"

FEW = 3  # rows: one or two may be slips of the hand, and more are a clock
_LONG_GAP = 30  # typical steps: a month of daily records, so that a wrong month shows in those too
_WEEK = 168.0  # hours: shorter outages are common, and never part two stretches
_OTHER_YEAR = 300 * 24.0  # hours: a wrong year, less some weeks of records
_ZONES = pd.Timedelta(days=1)  # a local clock may be up to 14 hours ahead of UTC
# Loggers in a zone that was not stated may follow these, between which are all usual times of putting clocks back.
_USUAL_ZONES = (
    *("Europe/London", "Europe/Berlin", "Europe/Helsinki", "America/New_York"),
    *("America/Santiago", "Australia/Sydney", "Pacific/Auckland"),
)


def clock_faults(times: pd.Series, structures: np.ndarray, seen: np.ndarray, first: int) -> np.ndarray:
    """For each row, why its time cannot be right, or "".

    The rows are in order of arrival. Those from position `first` on are the table's, and those before are known from
    training or from earlier runs. `seen` marks the rows that have been judged.
    """
    hours, dated = read_time(times.to_frame("time"), "time")[0], times.dtype.kind == "M"
    now = (pd.Timestamp.now("UTC") + _ZONES).timestamp() / 3600 if dated else np.inf
    faults, timed = np.full(len(hours), "", object), np.flatnonzero(~np.isnan(hours))
    for order in sequences(hours[timed], structures[timed]).values():
        rows = timed[order]
        faults[rows] = _of_structure(hours[rows], rows - first, seen[rows], now)
    return faults


def _of_structure(hours: np.ndarray, arrival: np.ndarray, seen: np.ndarray, now: float) -> np.ndarray:
    """The rows are in time order. `arrival` is the position of each in the table, and negative if it is not there."""
    faults, gaps = np.full(len(hours), "", object), np.diff(hours, prepend=hours[0])
    if np.count_nonzero(gaps) < FEW:
        return faults
    typical, longest = np.quantile(gaps[gaps > 0], [0.5, 0.99], method="lower")
    # A series that runs on evenly past today is in order at least, as simulated ones are. A leap to the future is not.
    faults[np.maximum.accumulate((hours > now) & (gaps > 2 * longest))] = FUTURE
    dated, past = np.isfinite(now), np.flatnonzero(faults == "")
    stretches = np.split(past, np.flatnonzero(gaps[past] > max(_LONG_GAP * typical, _WEEK * dated)))
    large = [rows for rows in stretches if len(rows) >= FEW]
    if not large:
        return faults
    home = min(large, key=lambda rows: arrival[rows].min())
    early = hours < hours[home[0]] - (_OTHER_YEAR if dated else np.inf)
    early = np.isin(np.arange(len(hours)), [row for rows in stretches if early[rows[-1]] for row in rows])
    # Early rows at the head of a table are its history. Those that follow other rows, or come by themselves, are not.
    later = arrival[~early & (arrival >= 0)]
    faults[early & (arrival >= (later.min() if len(later) else 0))] = BEHIND
    for rows in large:  # if one is still growing after all later rows have arrived, it is the present
        after = past[past > rows[-1]]
        goes_on = len(after) and arrival[rows[-FEW:]].min() > arrival[after].max()
        if goes_on and rows[0] >= home[0] and (arrival[after].max() >= 0 or not seen[rows[-1]]):
            faults[after] = AHEAD
            break
    # Rows beyond the large stretches are sparse readings if there are several, and they arrived in their turn.
    leading, trailing = past[(past < large[0][0]) & early[past]], past[past > large[-1][-1]]
    in_turn = trailing[arrival[trailing] > arrival[large[-1][-1]]]
    alone = np.setdiff1d(trailing, in_turn if len(in_turn) >= FEW else [])
    alone = np.concatenate([alone, leading if len(leading) < FEW else leading[:0]])
    faults[alone[(faults[alone] == "") & (arrival[alone] >= 0)]] = ALONE
    return faults


def came_twice(times: pd.Series, zone: str | None) -> pd.Series:
    """Which times lie in the hour that a local clock repeats in autumn; with a zone they are UTC, in its first pass."""
    if zone is not None:
        local = [one.dt.tz_localize("UTC").dt.tz_convert(zone) for one in (times, times + pd.Timedelta(hours=1))]
        return local[0].dt.tz_localize(None) == local[1].dt.tz_localize(None)
    placed = [times.dt.tz_localize(one, ambiguous="NaT", nonexistent="shift_forward") for one in _USUAL_ZONES]
    return pd.concat([one.isna() for one in placed], axis=1).any(axis=1) & times.notna()
