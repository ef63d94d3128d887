"""Turning pairs of horizontal channels into the frame of a wind turbine's nacelle."""

import dataclasses
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from bayes_shm._columns import column, numeric
from bayes_shm._errors import InputError, listing, unknown, warn
from bayes_shm.features.signals._signals import Signals, SignalsLike, as_signals

type Pairs = Mapping[str, Mapping[Any, float]]

_LEAST_ANGLE = 30.0  # degrees between the axes of a pair; any closer, and resolving them more than doubles the noise
_LONGEST_GAP = 2.5  # in usual steps of a log: one lost reading is bridged, and two are not


def to_nacelle_frame(
    data: SignalsLike, pairs: Pairs, yaw: str | pd.Series | ArrayLike, *, sampling_rate: float | None = None
) -> xr.DataArray | pd.DataFrame:
    """Rotate pairs of horizontal channels by the yaw angle, into fore-aft and side-side motion.

    A tower's modes turn with the nacelle, so only in its frame do their shapes stay the same from record to record.
    Fore-aft points along the yaw angle, and side-side along that angle plus 90°. Signals keep their means, so detrend
    them first if the sensors have offsets and the nacelle turns during a record.

    Parameters
    ----------
    data
        Signals of shape (time, channel) or (record, time, channel). Or a table of poles with a column
        `shape_<channel>` for each channel, as `batch.identify` gives for a whole archive.
    pairs
        For each level, its two channels and the yaw angle in degrees along which each points, as in
        `{"top": {"x": 0, "y": 90}}`. Both must be in the same unit.
    yaw
        In degrees. Give the name of a channel, of a variable along `record` or of a column; or one number, or one
        for each record or row; or a log, as a Series indexed by time. A log is interpolated the short way round to
        each sample, or to each row's `time`.
    sampling_rate
        Of signals, in Hz; not needed if `data.attrs` holds it.

    Returns
    -------
    xarray.DataArray or pandas.DataFrame
        The signals or the table, with each pair replaced by `<level>_fore_aft` and `<level>_side_side`. A channel
        of yaw angles is left out. Rows of a table that have no yaw angle get missing shapes, with a warning.

    Examples
    --------
    The tower sways east and west, and the nacelle faces east.

    >>> import numpy as np
    >>> import pandas as pd
    >>> import bayes_shm as bs
    >>> record = pd.DataFrame({"north": [1e-3, 0, 0], "east": [1.0, -1, 1]})
    >>> turned = bs.features.to_nacelle_frame(record, {"top": {"north": 0, "east": 90}}, 90, sampling_rate=1)
    >>> turned.sel(channel="top_fore_aft").values.round(2)
    array([ 1., -1.,  1.])
    """
    _check_pairs(pairs)
    if isinstance(data, pd.DataFrame) and "frequency" in data:
        return _rotated_table(data, pairs, yaw)
    signals = as_signals(data, sampling_rate, allow_missing=True, argument="data")
    if isinstance(yaw, str) and yaw not in signals.record_coords:
        if yaw not in (known := list(signals.channels.astype(str))):
            raise unknown("channel or variable for yaw", yaw, [*known, *map(str, signals.record_coords)])
        angle, signals = signals.values[:, :, known.index(yaw)], signals.select([one for one in known if one != yaw])
    else:
        angle = _angles_of_records(signals, yaw)
    if (lacking := ~np.isfinite(angle).all(axis=1)).any():
        raise InputError(
            f"yaw is missing during {lacking.sum()} record(s), first {signals.records[lacking][0]}. Leave them out, or "
            "check that the log covers them on the same clock."
        )
    values, channels = signals.values.copy(), signals.channels.tolist()
    for level, bearings in pairs.items():
        at = signals.positions(list(bearings))
        # Rotation would fill a dead channel with its partner's signal, and hide the fault from every later check.
        dead = (np.ptp(values[:, :, at], axis=1) == 0).any(axis=1)
        if dead.any():
            warn(
                f"A channel of pair {level!r} is constant in {dead.sum()} record(s), first {signals.records[dead][0]}. "
                "The pair cannot be rotated there, and both its channels are set to zero."
            )
        values[:, :, at] = np.where(dead[:, None, None], 0, _rotated(values[:, :, at], bearings, angle))
        channels[at[0]], channels[at[1]] = _new_names(level)
    rotated = dataclasses.replace(signals, values=values, channels=pd.Index(map(str, channels))).to_xarray()
    if signals.single and isinstance(signals.records, pd.DatetimeIndex):
        rotated.attrs["start_time"] = signals.records[0].isoformat()
    return rotated.assign_coords({name: one[0] for name, one in signals.record_coords.items() if signals.single})


def _check_pairs(pairs: Pairs) -> None:
    wrong = InputError(
        "pairs must give, for each level, two channels with the yaw angle in degrees along which each points, as in "
        f"{{'top': {{'x': 0, 'y': 90}}}}, not {pairs!r}."
    )
    try:
        apart = {level: _angle_between(bearings) for level, bearings in pairs.items()}
    except (AttributeError, TypeError, ValueError) as error:
        raise wrong from error
    if not apart:
        raise wrong
    for level, angle in apart.items():
        if not _LEAST_ANGLE <= angle % 180 <= 180 - _LEAST_ANGLE:
            raise InputError(
                f"The channels of pair {level!r} point {abs(angle):g}° apart, too nearly along one line. Give their "
                "directions in degrees."
            )
    channels = pd.Index([str(channel) for bearings in pairs.values() for channel in bearings])
    if channels.has_duplicates:
        raise InputError(f"pairs names {listing(channels[channels.duplicated()])} twice. Put each in one pair.")


def _angle_between(bearings: Mapping[Any, float]) -> float:
    first, second = bearings.values()
    return float(second - first)


def _new_names(level: str) -> list[str]:
    return [f"{level}_fore_aft", f"{level}_side_side"]


def _rotated(readings: np.ndarray, bearings: Mapping[Any, float], yaw: np.ndarray) -> np.ndarray:
    """Fore-aft and side-side components (..., 2) of the vector whose projections on two bearings were read."""
    first, second = (np.radians(bearing - yaw) for bearing in bearings.values())
    along_first, along_second = readings[..., 0], readings[..., 1]
    fore_aft = along_first * np.sin(second) - along_second * np.sin(first)
    side_side = along_second * np.cos(first) - along_first * np.cos(second)
    return np.stack([fore_aft, side_side], axis=-1) / np.sin(np.radians(_angle_between(bearings)))


def _is_log(yaw: Any) -> bool:
    return isinstance(yaw, pd.Series) and isinstance(yaw.index, pd.DatetimeIndex)


def _angles_of_records(signals: Signals, yaw: Any) -> np.ndarray:
    """The yaw as (record, time), or as (record, 1) if it is constant in each."""
    if _is_log(yaw):
        return _interpolated(yaw, signals.records, np.arange(signals.n_samples) / signals.sampling_rate)
    given = signals.record_coords[yaw] if isinstance(yaw, str) else yaw
    return _one_each(given, len(signals.records), "record")[:, None]


def _one_each(yaw: Any, count: int, what: str) -> np.ndarray:
    try:
        return np.broadcast_to(np.asarray(yaw, dtype=float), (count,))
    except (TypeError, ValueError) as error:
        raise InputError(
            f"yaw must be a name, a Series indexed by time, or degrees: one number, or one for each of the {count} "
            f"{what}(s)."
        ) from error


def _interpolated(log: pd.Series, starts: pd.Index, seconds: np.ndarray) -> np.ndarray:
    """A log of angles at some seconds after each start, as (start, second); NaN in its gaps and beyond its ends."""
    if not isinstance(starts, pd.DatetimeIndex):
        raise InputError("yaw is a log by time, but the records have no start times. Give one angle for each record.")
    times = pd.DatetimeIndex(log.index)
    if (times.tz is None) != (starts.tz is None):
        raise InputError("Only one of the records and the yaw log has a time zone. Set it with tz_localize.")
    angles = numeric(log.to_frame("yaw"), ["yaw"], allow_missing=True)[:, 0]
    usable = ~np.isnan(angles) & times.notna()
    logged, first = np.unique((times[usable] - times.min()).total_seconds(), return_index=True)
    if len(logged) < 2:
        raise InputError("The yaw log has fewer than two readings. Give a longer one, or the angle as a number.")
    wanted = (starts - times.min()).total_seconds().to_numpy()[:, None] + seconds
    step = np.median(np.diff(times.dropna().unique().sort_values()) / pd.Timedelta(seconds=1))
    # Beside a gap or an end, the nearest reading holds for one usual step.
    edges, after = np.r_[-np.inf, logged, np.inf], np.searchsorted(logged, wanted)
    since, until = wanted - edges[after], edges[after + 1] - wanted
    bridged = since + until <= _LONGEST_GAP * step
    at = np.where(bridged, wanted, np.where(since < until, edges[after], edges[after + 1]))
    found = np.interp(at, logged, np.unwrap(angles[usable][first], period=360))
    return np.where(bridged | (np.minimum(since, until) <= step), found, np.nan)


def _rotated_table(table: pd.DataFrame, pairs: Pairs, yaw: Any) -> pd.DataFrame:
    if isinstance(yaw, str):
        angle = numeric(table, [yaw], allow_missing=True)[:, 0]
    elif _is_log(yaw):
        angle = _interpolated(yaw, pd.Index(column(table, "time" if "time" in table else "record")), np.zeros(1))[:, 0]
    else:
        angle = _one_each(yaw, len(table), "row")
    records = column(table, "record")
    if (lacking := np.isnan(angle)).any():
        warn(
            f"{records[lacking].nunique()} record(s) have no yaw angle, first {records[lacking].iloc[0]}. Their shapes "
            "are now missing, so a tracker may confuse their close modes. Leave them out, or fill in the log."
        )
    table = table.copy()
    for level, bearings in pairs.items():
        old = [f"shape_{channel}" for channel in bearings]
        shapes = np.column_stack([column(table, name) for name in old]).astype(complex)
        # A channel that was dead has zeros in all the shapes of its record, and its pair cannot be rotated.
        dead = pd.DataFrame(shapes == 0).groupby(records.to_numpy(), dropna=False).transform("all").any(axis=1)
        table[old] = np.where(dead.to_numpy()[:, None], np.nan, _rotated(shapes, bearings, angle))
        table = table.rename(columns={was: f"shape_{now}" for was, now in zip(old, _new_names(level), strict=True)})
    return table
