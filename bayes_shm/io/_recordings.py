"""Evenly sampled signals from the files that acquisition systems write."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any, Literal

import numpy as np
import pandas as pd
import xarray as xr

from bayes_shm._errors import InputError, listing
from bayes_shm.io._cleaning import time_column, with_plain_names, with_values
from bayes_shm.io._codes import mask_declared, mask_suspects
from bayes_shm.io._found import Found, StatedRate
from bayes_shm.io._long_tables import refuse_if_long, spread
from bayes_shm.io._notices import naming, refusal, warn
from bayes_shm.io._reading import Reading, fold, match_name, split_unit
from bayes_shm.io._sources import open_sources
from bayes_shm.io.formats._arrays import UNNAMED
from bayes_shm.io.formats._formats import read_found
from bayes_shm.io.text._numbers import is_number
from bayes_shm.io.time._clocks import find_clocks, not_a_recording, read_clock
from bayes_shm.io.time._rates import expected_rate, settle_rate
from bayes_shm.io.time._sampling import bridge_gaps, even_samples
from bayes_shm.io.time._starts import read_start
from bayes_shm.io.time._time_names import is_counter_name

_REMARKS = re.compile(r"comments?|remarks?|notes?|annotations?|kommentare?|bemerkung(?:en)?|commentaires?")


def read_recording(
    path: str | Path,
    *,
    channels: Sequence[str] | str | None = None,
    sampling_rate: float | None = None,
    gaps: Literal["raise", "longest", "nan", "ignore"] = "raise",
    time: str | None = None,
    dayfirst: bool | None = None,
    date_format: str | None = None,
    timezone: str | None = None,
    missing: Sequence[float | str] | float | str | None = None,
    encoding: str | None = None,
    separator: str | None = None,
    decimal: Literal[".", ","] | None = None,
    header_line: int | None = None,
    member: str | None = None,
    sheet: str | None = None,
    variables: Sequence[str] | str | None = None,
    bridge: int | None = None,
    names_from: Sequence[str] | str | None = None,
    values_from: Sequence[str] | str | None = None,
    stagger: float | None = None,
) -> xr.DataArray:
    """Read evenly sampled signals from a logger's file, or any other that `read_table` reads, zipped or not.

    Parameters
    ----------
    path : str or Path
        The file.
    channels : list of str, optional
        The channels to keep, in this order, matched whatever their letter case; or the name of a group of them.
    sampling_rate : float, optional
        In hertz. In a file of mixed rates it chooses the channels of that rate. It overrules a rate that the file
        states, with a warning; to overrule time stamps of a known unit, give `gaps="ignore"` as well.
    gaps : {"raise", "longest", "nan", "ignore"}
        Where the time stamps show lost samples: refuse, keep the longest unbroken stretch, put NaN for the lost
        samples, or take the samples as even whatever the stamps say.
    time : str, optional
        The column of times. By default it is a column of dates, or one named like "time" or "t".
    dayfirst, date_format, timezone, missing, encoding, separator, decimal, header_line, member, sheet, variables
        As for `read_table`.
    bridge : int, optional
        Fill runs of up to this many lost or missing samples with straight lines, with a warning, unless they make up
        more than 1 % of a channel. By default none are filled; `bayes_shm.batch` fills up to 10.
    names_from, values_from, stagger
        As for `read_table`: they give each sensor of a long table a channel. A file that seems to be such a table is
        refused without them; `names_from=[]` says that it is not one.

    Returns
    -------
    xarray.DataArray
        Floats of dimensions (time, channel), with `time` in seconds from the first sample and the coordinate
        `units` along `channel`. `attrs["sampling_rate"]` is in hertz, and `attrs["start_time"]` is ISO text where
        the file gives a date. A bare matrix has time along its longer side; a bare array of three dimensions is a
        stack of records, and gives (record, time, channel).

    Raises
    ------
    InputError
        If the file is ambiguous, and `FileFormatError` if it is damaged, of another kind or beyond the size limits.

    Examples
    --------
    >>> import tempfile
    >>> import numpy as np
    >>> import pandas as pd
    >>> import bayes_shm as bs
    >>> samples = pd.DataFrame({"time (s)": np.arange(500) / 250, "tip (m/s2)": np.sin(np.arange(500))})
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     samples.to_csv(f"{folder}/blade.csv", index=False)
    ...     recording = bs.read_recording(f"{folder}/blade.csv")
    >>> recording.shape, round(recording.attrs["sampling_rate"]), recording["channel"].item(), recording.attrs["units"]
    ((500, 1), 250, 'tip', 'm/s2')
    """
    options = {name: value for name, value in locals().items() if name != "path"}
    return recording_from(path, Reading(**options))


def recording_from(path: str | Path, reading: Reading) -> xr.DataArray:
    """`read_recording` with its options as one object."""
    [source] = open_sources(path, reading.member, several=False)
    with naming(source.name):
        # In a long table, `channels` names what the spreading makes.
        unchosen = reading.replace(channels=None) if reading.names_from else reading
        unchosen = unchosen.replace(columns=None) if reading.columns else unchosen
        found = read_found(source, unchosen, as_recording=not reading.names_from)
        if found.not_a_recording:
            raise not_a_recording(found.not_a_recording)
        if found.records is not None:
            return _from_stack(found.records, found, reading)
        return _from_table(
            found, reading.replace(channels=None) if found.channels_chosen and unchosen.channels else reading
        )


def _from_stack(records: np.ndarray, found: Found, reading: Reading) -> xr.DataArray:
    names = [str(j) for j in range(records.shape[2])]
    kept = [match_name(name, names, "channel") for name in reading.channels or names]
    values = np.empty((*records.shape[:2], len(kept)))
    for j, name in enumerate(kept):
        samples = mask_declared(pd.Series(records[..., int(name)].ravel(), name=name), reading.missing or ())
        samples = samples if reading.missing == () else mask_suspects(samples, ())
        values[..., j] = samples.to_numpy(float).reshape(records.shape[:2])
    rate = settle_rate(found.rates, None, reading)
    bridge_gaps(values, kept, reading.bridge or 0)
    return _labelled(values, kept, [""] * len(kept), rate, None)


def _from_table(found: Found, reading: Reading) -> xr.DataArray:
    found.frame.columns = found.frame.columns.astype(object)  # names that Arrow holds are slow to go through
    found = with_plain_names(found)
    if len(found.frame) < 2:
        raise InputError("It has fewer than two samples.")
    found = with_values(found, reading)
    if reading.names_from:
        found = spread(found, reading, as_recording=True)
    elif reading.names_from is None:
        refuse_if_long(found, reading)
    clocks = find_clocks(found, time_column(found.frame, reading), reading)
    timing = list(dict.fromkeys([*clocks, *found.time_parts]))
    frame = found.frame.drop(columns=timing)
    if all(re.fullmatch(rf"{UNNAMED}(_\d+)?", name) for name in frame.columns):  # numbered as a bare array's are
        frame = frame.set_axis([str(j) for j in range(frame.shape[1])], axis=1)
    if reading.channels:  # which may name what would otherwise be taken for a clock
        frame = pd.concat([frame, found.frame[timing]], axis=1)
    wanted = [match_name(name, list(frame.columns), "channel") for name in reading.channels or ()]
    columns = wanted or _signal_columns(frame, list(found.frame.columns))
    values = _as_floats(frame, columns)
    start = found.start or read_start(found.stated_start, reading)
    stamped = None
    if clock := read_clock(found, clocks, reading):
        expecting = reading.replace(sampling_rate=expected_rate(found.rates, reading))
        values, hertz, first = even_samples(clock.seconds, values, expecting)
        stamped = StatedRate(hertz, f"the times in {clock.name!r}", clock.caveat)
        if clock.origin is not None:
            start = clock.origin + pd.Timedelta(round(first * 1e9))
        elif start is not None:
            start += pd.Timedelta(round((first - clock.seconds.min()) * 1e9))
    elif found.empty_rows:
        warn(f"{found.empty_rows} empty row(s) are passed over. If they are lost samples, write NaN in them.")
    rate = settle_rate(found.rates, stamped, reading)
    names = list(reading.channels or _without_units(columns))
    if reading.bridge:
        bridge_gaps(values, names, reading.bridge)
    recording = _labelled(values, names, [found.units.get(name, "") for name in columns], rate, start)
    if isinstance(positions := found.notes.get("positions"), dict):
        recording.coords["position"] = ("channel", [positions.get(name, np.nan) for name in columns])
    return recording


def _signal_columns(frame: pd.DataFrame, present: list[str]) -> list[str]:
    """Every column but dates, a count of the samples, remarks and labels."""
    columns, labels = [], []
    for label, dtype in frame.dtypes.items():
        name, kind = str(label), dtype.kind
        if kind == "M" or (kind in "iuf" and is_counter_name(name) and (frame[name].diff()[1:] == 1).mean() > 0.9):
            continue
        if _REMARKS.fullmatch(fold(name)):
            labels += [name] * bool(frame[name].notna().any())
        elif kind == "O" and not any(is_number(str(cell)) for cell in frame[name].dropna().iloc[:50]):
            labels.append(name)
        else:
            columns.append(name)
    if not columns:
        raise InputError(f"It has no column of samples, only {listing(present)}.")
    if labels:
        warn(f"{listing(labels)} left out, for holding text.", "Choose with channels=.")
    return columns


def _as_floats(frame: pd.DataFrame, columns: list[str]) -> np.ndarray:
    wanted = set(columns)
    for name, kind in frame.dtypes.items():
        if name in wanted and kind.kind not in "biuf":
            cell = next((cell for cell in frame[name].dropna() if not is_number(str(cell))), None)
            raise refusal(
                f"Channel {name!r} holds {cell!r}, which is not a real number.",
                "Correct it, declare it with missing=, or leave the channel out with channels=.",
            )
    chosen = frame if columns == list(frame.columns) else frame[columns]
    if all(isinstance(kind, np.dtype) for kind in chosen.dtypes):
        return chosen.to_numpy(dtype=float, copy=True)
    return chosen.to_numpy(dtype=float, na_value=np.nan, copy=True)


def _without_units(columns: list[str]) -> list[str]:
    bare = [split_unit(name)[0] for name in columns]
    return bare if len(set(bare)) == len(bare) else columns


def _labelled(values: np.ndarray, names: list[str], units: list[str], rate: float, start: Any) -> xr.DataArray:
    coords = {"time": ("time", np.arange(values.shape[-2]) / rate, {"units": "s"}), "channel": np.array(names)}
    attrs: dict[str, Any] = {"sampling_rate": rate}
    if start is not None:
        attrs["start_time"] = pd.Timestamp(start).isoformat()
    if len(set(units)) == 1 and units[0]:
        attrs["units"] = units[0]
    dims = ("record", "time", "channel")[-values.ndim :]
    return xr.DataArray(values, dims=dims, coords=coords | {"units": ("channel", np.array(units))}, attrs=attrs)
