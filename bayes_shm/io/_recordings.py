"""Evenly sampled signals from the files that acquisition systems write."""

import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, Literal

import numpy as np
import pandas as pd
import xarray as xr

from bayes_shm._errors import InputError, listing, warn
from bayes_shm.io import _arrays
from bayes_shm.io._cleaning import read_frame, time_column, with_plain_names, with_values
from bayes_shm.io._numbers import is_number
from bayes_shm.io._reading import Reading, find_name, fold, match_name, split_unit
from bayes_shm.io._sampling import even_samples, simplest_rate
from bayes_shm.io._sources import Source, naming, open_sources
from bayes_shm.io._times import count_format, from_counts, is_clock, is_time_name

_RATE_NAME = re.compile(r"(?:.*\.)?(?:fs|sampl(?:e|ing)[ _]?(?:rate|freq|frequency))")
_COUNTER_NAME = re.compile(r"index|record|samples?|row|n|no\.?|#")
_SECONDS = {"s": 1.0, "sec": 1.0, "second": 1.0, "seconds": 1.0, "-": 1.0, "": 1.0, "min": 60.0, "h": 3600.0}
_SECONDS |= {"ms": 1e-3, "milliseconds": 1e-3, "us": 1e-6, "μs": 1e-6, "microseconds": 1e-6, "ns": 1e-9}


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
) -> xr.DataArray:
    """Read evenly sampled signals from TDMS, UFF 58, NumPy or any file that `read_table` reads, zipped or not.

    Parameters
    ----------
    path : str or Path
        The file.
    channels : list of str, optional
        The channels to keep, in this order, matched whatever their letter case; or the name of a TDMS group.
    sampling_rate : float, optional
        In hertz, for a file that states none. In a file of mixed rates it chooses the channels of that rate. If it
        contradicts the file, that is an error.
    gaps : {"raise", "longest", "nan", "ignore"}
        Where the time stamps show lost samples: refuse, keep the longest unbroken stretch, put NaN for the lost
        samples, or take the samples as even whatever the stamps say.
    time : str, optional
        The column of times. By default it is a column of dates, or one named like "time" or "t".
    dayfirst, date_format, timezone, missing, encoding, separator, decimal, header_line, member, sheet, variables
        As for `read_table`.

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
    """
    options = {name: value for name, value in locals().items() if name != "path"}
    return recording_from(path, Reading(**options))


def recording_from(path: str | Path, reading: Reading) -> xr.DataArray:
    """`read_recording` with its options as one object."""
    [source] = open_sources(path, reading.member, several=False)
    with naming(source.name):
        if source.kind in _arrays.ARRAY_KINDS:
            return _from_arrays(source, reading)
        if source.kind in ("netcdf", "netcdf3"):
            return _from_frame(_netcdf_frame(source, reading), reading, source.name)
        frame, reading = read_frame(source, reading, reading.channels)
        if source.kind in ("tdms", "uff"):
            reading = reading.replace(channels=None)  # already chosen, perhaps by group
        return _from_frame(frame, reading, source.name)


def _from_arrays(source: Source, reading: Reading) -> xr.DataArray:
    stored = _arrays.read_arrays(source)
    notes = {name: values.item() for name, values in stored.items() if values.ndim == 0}
    numeric = {name: values for name, values in stored.items() if values.ndim and values.dtype.kind != "U"}
    signals = _arrays.choose_variables(numeric, reading)
    if not signals:
        raise InputError("It holds no array of numbers.")
    largest = max(signals.values(), key=np.size)
    if largest.ndim > 2:
        return _stack_of_records(signals, notes, reading)
    clocks = {name: values for name, values in numeric.items() if is_time_name(name)}
    frame = _arrays.arrays_to_frame(clocks | signals, source.name, max(largest.shape))
    frame.attrs = notes
    columns = [name for name in frame.columns if name not in clocks]
    lists = {fold(name): values for name, values in stored.items() if values.shape == (len(columns),)}
    if (
        names := next((lists[key] for key in ("channels", "channel_names", "names") if key in lists), None)
    ) is not None:
        frame = frame.rename(columns=dict(zip(columns, map(str, names), strict=True)))
        columns = list(map(str, names))
    if "units" in lists:
        frame.attrs["units"] = dict(zip(columns, map(str, lists["units"]), strict=True))
    return _from_frame(frame, reading, source.name)


def _stack_of_records(signals: _arrays.Arrays, notes: dict[str, Any], reading: Reading) -> xr.DataArray:
    values = next(iter(signals.values()))
    if len(signals) > 1 or values.ndim > 3:
        shapes = listing(f"{name} {array.shape}" for name, array in signals.items())
        raise InputError(f"It holds {shapes}. Choose an array of at most three dimensions with variables=.")
    values = values if values.shape[1] >= values.shape[2] else values.swapaxes(1, 2)
    names = [str(j) for j in range(values.shape[2])]
    kept = [names.index(match_name(name, names, "channel")) for name in reading.channels or names]
    rate = _settle_rate(_stated_rate(notes), reading)
    return _labelled(values[..., kept].astype(float), [names[j] for j in kept], [""] * len(kept), rate, None)


def _netcdf_frame(source: Source, reading: Reading) -> pd.DataFrame:
    dataset = _arrays.read_netcdf(source, reading)
    frame = _arrays.dataset_to_frame(dataset, source.name)
    if len(dataset.data_vars) == 1:  # one array, as xarray saves a recording: its labels are the channels
        [(name, array)] = dataset.data_vars.items()
        frame = frame.rename(columns=lambda label: label.removeprefix(f"{name}_"))
        units = {label.removeprefix(f"{name}_"): unit for label, unit in frame.attrs["units"].items()}
        if "units" in array.coords and array["units"].ndim == 1:
            units |= {str(label): str(unit) for label, unit in array["units"].to_series().items()}
        frame.attrs = frame.attrs | array.attrs | {"units": units}
    return frame


def _from_frame(frame: pd.DataFrame, reading: Reading, source: str) -> xr.DataArray:
    frame = with_plain_names(frame, source)
    if len(frame) < 2:
        raise InputError("It has fewer than two samples.")
    frame = with_values(frame, reading, source)
    stated, start, units = _stated_rate(frame.attrs), frame.attrs.get("start_time"), frame.attrs["units"]
    frame.attrs = {}
    time = _find_time(frame, reading, stated, source)
    others = [name for name in frame.columns if name != time]
    if all(re.fullmatch(rf"{_arrays.UNNAMED}(_\d+)?", name) for name in others):  # numbered as a bare array's are
        frame = frame.rename(columns={name: str(j) for j, name in enumerate(others)})
    wanted = [match_name(name, list(frame.columns), "channel") for name in reading.channels or ()]
    columns = wanted or _signal_columns(frame, time, source)
    values = _as_floats(frame, columns)
    if time is not None and not _counts_samples(frame[time], reading):
        seconds, origin = _to_seconds(frame[time], units.get(time, ""), reading, source)
        timing = reading.replace(sampling_rate=reading.sampling_rate or stated)
        values, stamped, first = even_samples(seconds, values, timing, source)
        stated = _settle_rate(stamped, timing)
        start = start if origin is None else origin + pd.Timedelta(seconds=first)
    names = list(reading.channels or _without_units(columns))
    return _labelled(values, names, [units.get(name, "") for name in columns], _settle_rate(stated, reading), start)


def _stated_rate(notes: Mapping[Any, Any]) -> float | None:
    numbers = {fold(name): float(value) for name, value in notes.items() if is_number(str(value).replace(",", "?"))}
    rates = [value for name, value in numbers.items() if _RATE_NAME.fullmatch(name) and value > 0]
    if not rates and numbers.get("dt", 0) > 0:
        return simplest_rate(1 / numbers["dt"], 1e-7)
    return rates[0] if rates else None


def _settle_rate(found: float | None, reading: Reading) -> float:
    if reading.sampling_rate is None:
        if found is None:
            raise InputError("It states no sampling rate and has no time column. Give sampling_rate=, or time=.")
        return float(found)
    if found is not None and abs(found / reading.sampling_rate - 1) > 0.005 and reading.gaps != "ignore":
        raise InputError(
            f"It was sampled at {found:g} Hz by its own account, but sampling_rate is {reading.sampling_rate:g}. "
            "Correct that, or give gaps='ignore' as well to overrule the file."
        )
    return reading.sampling_rate


def _find_time(frame: pd.DataFrame, reading: Reading, stated: float | None, source: str) -> str | None:
    time = time_column(frame, reading)
    if time is not None and (reading.time or frame[time].iloc[0] != frame[time].iloc[-1]):
        return time
    names = [str(name) for name in frame.columns]
    for name in filter(is_time_name, names):
        if name != time and (split_unit(name)[0] != "T" or _rises(frame[name])):  # a capital T may be a temperature
            return name
    if time is not None:
        return time
    if find_name("frequency", names[:1]):
        raise InputError("It holds a spectrum against frequency, not a recording in time. Use read_table.")
    first = frame.iloc[:, 0]
    if len(names) > 1 and len(first) > 9 and first.dtype.kind in "iuf" and names[0].endswith("_1"):
        steps = np.diff(first.to_numpy(dtype=float))
        if steps.min() > 0.5 * np.median(steps) > 0:
            if reading.sampling_rate is None and stated is None and np.median(steps) != 1:
                warn(
                    f"{source}: its first column rises evenly, and is taken as seconds. Confirm with time={names[0]!r}."
                )
            return names[0]
    return None


def _rises(values: pd.Series) -> bool:
    return values.is_monotonic_increasing and values.is_unique


def _counts_samples(times: pd.Series, reading: Reading) -> bool:
    """Whether an unnamed column that rises evenly is 0, 1, 2 and so on, which says nothing of the rate."""
    return reading.time is None and str(times.name).endswith("_1") and bool((np.diff(times) == 1).all())


def _signal_columns(frame: pd.DataFrame, time: str | None, source: str) -> list[str]:
    """Every column but the clocks, a count of the samples, and labels."""
    columns, labels = [], []
    for name, dtype in frame.dtypes.items():
        kind = dtype.kind
        if name == time or kind == "M" or (is_time_name(str(name)) and _rises(frame[name])):
            continue
        if kind == "O" and not any(is_number(str(cell)) for cell in frame[name].iloc[:50]):
            labels.append(name)
        elif not (kind in "iuf" and _COUNTER_NAME.fullmatch(fold(name)) and (np.diff(frame[name]) == 1).mean() > 0.9):
            columns.append(str(name))
    if not columns:
        raise InputError(f"It has no column of samples, only {listing(frame.columns)}.")
    if labels:
        warn(f"{source}: {listing(labels)} left out, for holding text. Choose with channels=.")
    return columns


def _as_floats(frame: pd.DataFrame, columns: list[str]) -> np.ndarray:
    for name, kind in frame.dtypes.items():
        if name in columns and kind.kind not in "biuf":
            cell = next((cell for cell in frame[name].dropna() if not is_number(str(cell))), None)
            raise InputError(
                f"Channel {name!r} holds {cell!r}, which is not a real number. Correct it, declare it with missing=, "
                "or leave the channel out with channels=."
            )
    return frame[columns].to_numpy(dtype=float, na_value=np.nan, copy=True)


def _to_seconds(times: pd.Series, unit: str, reading: Reading, source: str) -> tuple[np.ndarray, pd.Timestamp | None]:
    """Times as seconds, and the date that they count from if there is one."""
    kind = count_format(times) if times.dtype.kind in "iuf" else None
    if kind in ("unix", "unix_ms") and fold(unit) in ("", "s", "ms"):
        times = from_counts(times, reading.replace(date_format=kind), source)
    elif kind is not None and not unit and times.diff().median() < 1e-4:
        raise InputError(f"Column {times.name!r} looks like serial dates. Give date_format={kind!r}.")
    if times.dtype.kind == "M":
        return (times - times.min()).dt.total_seconds().to_numpy(), times.min()
    if times.dtype.kind == "O" and is_clock(str(times.iloc[0])):
        clock = pd.to_timedelta(times.str.replace(",", ".")).dt.total_seconds()
        return np.unwrap(clock, period=86400), None
    if times.dtype.kind == "m":
        return times.dt.total_seconds().to_numpy(), None
    suffix = re.search(r"[ _](ms|us)$", fold(times.name))
    unit = suffix[1] if suffix else fold(unit)
    if times.dtype.kind not in "iuf" or unit not in _SECONDS:
        raise InputError(
            f"Column {times.name!r} holds neither dates nor seconds ({times.iloc[0]} {unit}). Give date_format=, or "
            "name another column with time=."
        )
    return times.to_numpy(dtype=float) * _SECONDS[unit], None


def _without_units(columns: list[str]) -> list[str]:
    bare = [split_unit(name)[0] for name in columns]
    return bare if len(set(bare)) == len(bare) else columns


def _labelled(values: np.ndarray, names: list[str], units: list[str], rate: float, start: Any) -> xr.DataArray:
    coords = {"time": ("time", np.arange(values.shape[-2]) / rate, {"units": "s"}), "channel": names}
    attrs: dict[str, Any] = {"sampling_rate": rate}
    if start is not None:
        attrs["start_time"] = pd.Timestamp(start).isoformat()
    if len(set(units)) == 1 and units[0]:
        attrs["units"] = units[0]
    dims = ("record", "time", "channel")[-values.ndim :]
    return xr.DataArray(values, dims=dims, coords=coords | {"units": ("channel", units)}, attrs=attrs)
