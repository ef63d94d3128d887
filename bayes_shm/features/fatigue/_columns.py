"""The columns in which a table holds each record's cycles, and the joining of the cycles that span records."""

import re
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayes_shm._columns import Table, as_frame, column, numeric
from bayes_shm._errors import InputError, warn
from bayes_shm.features.fatigue._rainflow import count_cycles

_KEPT_POWER = 3  # the least slope of usual S-N curves, so that on any steeper one the histogram errs on the safe side
_SECONDS = "record_seconds_"
_FOLLOWS = 0.01  # of its length: a record that starts this soon after the last one ended is taken to continue it


class Gauge(NamedTuple):
    """The names of the columns that `Rainflow` gives for one channel."""

    prefix: str
    channel: str
    levels: tuple[float, ...]  # of the histogram, in MPa

    @property
    def name(self) -> str:
        return self.prefix + self.channel

    @property
    def histogram(self) -> list[str]:
        return [f"{self.prefix}cycles_{level:g}_{self.channel}" for level in self.levels]

    @property
    def seconds(self) -> str:
        return f"{self.prefix}{_SECONDS}{self.channel}"

    @property
    def residue(self) -> str:
        return f"{self.prefix}turning_points_{self.channel}"


def gauges_in(columns: Iterable[object]) -> list[Gauge]:
    """The channels whose cycles are among these columns."""
    names, found = [str(name) for name in columns], []
    for prefix, marker, channel in (name.partition(_SECONDS) for name in names):
        if marker:
            pattern = re.compile(rf"{re.escape(prefix)}cycles_([\d.]+(?:e[+-]\d+)?)_{re.escape(channel)}")
            levels = sorted(float(match[1]) for name in names if (match := pattern.fullmatch(name)))
            found += [Gauge(prefix, channel, tuple(levels))] * bool(levels)
    return found


def count_columns(columns: Iterable[object]) -> set[str]:
    """Those of the columns that hold cycles, and are no features to fit a baseline to."""
    return {name for gauge in gauges_in(columns) for name in (*gauge.histogram, gauge.seconds, gauge.residue)}


def histogram(
    ranges: np.ndarray, number: np.ndarray, levels: Iterable[float], row: np.ndarray | int = 0, n_rows: int = 1
) -> np.ndarray:
    """The cycles (row, level). Each is shared between the levels on either side so that its cube is kept.

    Plain bins would misstate the damage of a steady range by up to a third. A range beyond the first or the last level
    goes to that level, as the number of cycles that has the same cube.
    """
    powers, own = np.append(0.0, np.array(levels) ** _KEPT_POWER), ranges**_KEPT_POWER
    above = np.clip(np.searchsorted(powers, own), 1, len(powers) - 1)
    share = np.minimum((own - powers[above - 1]) / (powers[above] - powers[above - 1]), 1)
    at, size = row * len(powers) + above, n_rows * len(powers)
    upper = np.bincount(at, number * share * np.maximum(own / powers[-1], 1), size)
    return (upper + np.bincount(at - 1, number * (1 - share), size)).reshape(n_rows, -1)[:, 1:]


def as_text(gate: float, residue: np.ndarray) -> str:
    """The gate and the open reversals as one cell that any table format keeps, and no reader takes for a number."""
    return f"gate{gate!r}_" + "_".join(map(repr, residue.tolist()))


def _from_text(text: object, name: str) -> tuple[float, np.ndarray]:
    try:
        gate, *residue = map(float, str(text).removeprefix("gate").split("_"))
        if residue and np.isfinite(residue).all():
            return gate, np.array(residue)
    except ValueError:
        pass
    raise InputError(f"Column {name!r} has {text!r}, which Rainflow did not write. Extract the features again.")


def record_times(frame: pd.DataFrame, time: str | None) -> pd.Series | None:
    """The records' start times: the named column, or else the column `time` or an index of dates, if there is one."""
    if time is not None or "time" in frame:
        times = column(frame, time or "time")
    elif isinstance(frame.index, pd.DatetimeIndex):
        times = frame.index.to_series(name="time")
    else:
        return None
    if times.dtype.kind != "M" or times.isna().any():
        raise InputError(f"Column {times.name!r} must hold the date and time of every record. Correct it.")
    return times if times.dt.tz is None else times.dt.tz_convert(None)


def join_cycles(table: Table, *, time: str | None = None) -> pd.DataFrame:
    """Count the cycles that span records, such as those of day and night, into a table of `Rainflow` features.

    Each record's open reversals were counted as half cycles of its own. Here they are joined in order of time and
    counted as one history, so that the histograms add up to that of an unbroken record. A cycle goes to the record in
    which it is completed. `life` does this itself.

    Parameters
    ----------
    table
        From `extract` or `batch.extract`, in any order, and with any records that arrived late.
    time
        The column of start times; by default `time`, or an index of dates. Without times the rows' order is used.

    Returns
    -------
    pandas.DataFrame
        The same rows with their histograms corrected, and without the columns `turning_points_<channel>`. The
        equivalent ranges stay those of each record alone.

    Examples
    --------
    None of these records holds a whole cycle, and together they hold one of 100 MPa.

    >>> import numpy as np
    >>> import bayes_shm as bs
    >>> records = [np.linspace(0, 50, 99), np.linspace(50, 100, 99), np.linspace(100, 0, 99)]
    >>> counting = bs.features.FeatureSet([bs.features.Rainflow("MPa")])
    >>> table = bs.features.extract(records, counting, sampling_rate=1)
    >>> float(bs.features.join_cycles(table)["cycles_100_0"].sum())
    1.0
    """
    frame = as_frame(table, "table")
    if not (gauges := gauges_in(frame.columns)):
        raise InputError("The table holds no counted cycles. Extract it with the feature Rainflow.")
    result, times = frame.copy(), record_times(frame, time)
    for gauge in gauges:
        result[gauge.histogram] = joined_histogram(frame, gauge, times)
    return result.drop(columns=[gauge.residue for gauge in gauges], errors="ignore")


def joined_histogram(frame: pd.DataFrame, gauge: Gauge, times: pd.Series | None) -> np.ndarray:
    """One gauge's cycles (record, level), with those that span records; NaN for a record that was not counted."""
    counts = numeric(frame, gauge.histogram, allow_missing=True)
    order = np.arange(len(frame)) if times is None else np.argsort(times.to_numpy(), kind="stable")
    order = order[~np.isnan(counts).any(axis=1)[order]]
    if gauge.residue not in frame or not len(order):
        return counts
    gates, residues = zip(*(_from_text(text, gauge.residue) for text in frame[gauge.residue].iloc[order]), strict=True)
    points, row = np.concatenate(residues), np.repeat(order, [len(residue) for residue in residues])
    steps = np.abs(np.diff(points))
    own = (row[1:] == row[:-1]) & (steps > np.repeat(gates, [len(residue) for residue in residues])[1:])
    counts -= histogram(steps[own], np.full(own.sum(), 0.5), gauge.levels, row[1:][own], len(frame))
    found = count_cycles(points, max(gates), ends=True)
    counts += histogram(found.range, found.number, gauge.levels, row[found.end], len(frame))
    if times is not None:
        _warn_of_jumps(
            gauge, times.iloc[order], numeric(frame.iloc[order], [gauge.seconds])[:, 0], residues, max(gates)
        )
    return np.where(counts < 1e-9, 0.0, counts)  # what rounding leaves of the half cycles that were taken back


def _warn_of_jumps(gauge: Gauge, times: pd.Series, seconds: np.ndarray, residues: tuple, gate: float) -> None:
    """Between one sample and the next, no load changes by more than it does in the whole records on either side."""
    first, last, spread = np.array([(residue[0], residue[-1], np.ptp(residue)) for residue in residues]).T
    follows = times.diff().dt.total_seconds().to_numpy()[1:] < (1 + _FOLLOWS) * seconds[:-1]
    jump = np.abs(first[1:] - last[:-1])
    if (odd := follows & (jump > np.maximum(np.maximum(spread[1:], spread[:-1]), gate))).any():
        worst = int(np.argmax(jump * odd))
        warn(
            f"{gauge.name!r} jumps between {odd.sum()} pair(s) of consecutive records, by up to {jump[worst]:.3g} MPa "
            f"at {times.iloc[worst + 1]}. The jumps are counted as load. If the gauge was zeroed, correct its records."
        )
