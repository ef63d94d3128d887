"""The one place that turns what users hold into checked signals, and labels what is computed from them."""

import dataclasses
import math
import numbers
from collections.abc import Callable, Hashable, Mapping, Sequence
from typing import Any, Self

import numpy as np
import pandas as pd
import xarray as xr

from bayes_shm._errors import InputError, listing, unknown
from bayes_shm._messages import option

type SignalsLike = np.ndarray | pd.DataFrame | xr.DataArray | xr.Dataset | Signals

BATCH_VALUES = 300_000  # samples worked on at once: enough to outweigh NumPy's overhead, and only a few MB


@dataclasses.dataclass(frozen=True, eq=False)
class Signals:
    """Checked signals, always of shape (record, time, channel); `values` may be a view of the caller's array."""

    values: np.ndarray
    sampling_rate: float
    channels: pd.Index
    records: pd.Index
    single: bool = False
    """Whether the input had no record axis, so that results should have none."""
    record_coords: Mapping[Hashable, np.ndarray] = dataclasses.field(default_factory=dict)
    numbered: bool = False
    """Whether `records` is only a running number, for want of labels."""

    @property
    def n_samples(self) -> int:
        return self.values.shape[1]

    def one_record(self, argument: str = "signals") -> np.ndarray:
        """The only record, of shape (time, channel)."""
        if len(self.values) != 1:
            raise InputError(f"{argument} holds {len(self.values)} records. Give one, as in {argument}[0].")
        return self.values[0]

    def take(self, rows: np.ndarray | slice) -> Self:
        """Some of the records."""
        coords = {name: values[rows] for name, values in self.record_coords.items()}
        return dataclasses.replace(self, values=self.values[rows], records=self.records[rows], record_coords=coords)

    def positions(self, names: Sequence[Any]) -> list[int]:
        """Where the named channels lie; names are compared as text."""
        known = [str(channel) for channel in self.channels]
        for name in names:
            if str(name) not in known:
                raise unknown("channel", name, known)
        return [known.index(str(name)) for name in names]

    def select(self, names: Sequence[Any]) -> Self:
        """The named channels, in that order."""
        at = self.positions(names)
        if not at or len(set(at)) < len(at):
            raise InputError(f"channels must name at least one channel, and none twice, but names {listing(names)}.")
        if at == list(range(len(self.channels))):
            return self
        return dataclasses.replace(self, values=self.values[:, :, at], channels=self.channels[at])

    def apply(self, core: Callable[[np.ndarray], np.ndarray], *, per_channel: bool = False) -> np.ndarray:
        """Run an array function over batches of records, so that its temporary arrays stay small.

        If it treats each channel alone, and puts channels last, long records go through a few channels at a time.
        """
        n_channels, width = len(self.channels), max(1, BATCH_VALUES // self.n_samples)
        if per_channel and width < n_channels:
            groups = (self.values[:, :, start : start + width] for start in range(0, n_channels, width))
            return np.concatenate([dataclasses.replace(self, values=group).apply(core) for group in groups], axis=-1)
        step = max(1, BATCH_VALUES // self.values[0].size)
        parts = [core(self.values[start : start + step]) for start in range(0, len(self.values), step)]
        return parts[0] if len(parts) == 1 else np.concatenate(parts)

    def label(self, values: np.ndarray, name: str | None, **axes: Any) -> xr.DataArray:
        """Name the axes that follow the leading record axis, dropping that one if the input had none."""
        coords: dict[Hashable, Any] = {dim: np.asarray(ticks) for dim, ticks in axes.items()}
        attrs = {} if math.isnan(self.sampling_rate) else {"sampling_rate": self.sampling_rate}
        if self.single:
            return xr.DataArray(values[0], coords, list(axes), name, attrs)
        coords["record"] = self.records
        coords.update({key: ("record", entries) for key, entries in self.record_coords.items() if key not in coords})
        return xr.DataArray(values, coords, ["record", *axes], name, attrs)

    def to_xarray(self) -> xr.DataArray:
        """The signals with time in seconds from the start of each record."""
        return self.label(self.values, None, time=np.arange(self.n_samples) / self.sampling_rate, channel=self.channels)


def as_signals(
    signals: SignalsLike,
    sampling_rate: float | None = None,
    *,
    allow_missing: bool = False,
    need_rate: bool = True,
    min_samples: int = 2,
    argument: str = "signals",
) -> Signals:
    """Check signals and their sampling rate.

    Takes an array of shape (time,), (time, channel) or (record, time, channel); a data frame with a column per
    channel; a DataArray with those dimensions in any order; or a Dataset with one variable along `time`. Without
    `need_rate`, an unknown sampling rate becomes NaN.
    """
    if isinstance(signals, Signals):
        found = signals
    elif isinstance(signals, xr.Dataset | xr.DataArray):
        found = _from_xarray(signals, argument)
    else:
        found = _from_array(signals, argument)
    rate = _agreed_rate(sampling_rate, found.sampling_rate, need_rate, argument)
    _check_shape(found, min_samples, argument)
    if not allow_missing:
        _refuse_gaps(found, argument)
    return dataclasses.replace(found, sampling_rate=rate)


def check_positive(value: Any, argument: str) -> float:
    """A finite number above zero."""
    if not isinstance(value, numbers.Real) or isinstance(value, bool) or not 0 < float(value) < math.inf:
        raise InputError(f"{argument} must be a positive number, not {value!r}.")
    return float(value)


def centred(values: np.ndarray) -> np.ndarray:
    """A copy of signals (..., time, channel) with zero means; a constant channel becomes exactly zero."""
    result = values - values[..., :1, :]
    result -= (np.ones(values.shape[-2]) @ result)[..., None, :] / values.shape[-2]
    return result


def _real(values: Any, argument: str) -> np.ndarray:
    try:
        array = np.asarray(values)
        if array.dtype.kind in "fiuO":
            real = array.astype(float, copy=False)
            return np.where(values.mask, np.nan, real) if np.ma.is_masked(values) else real
    except (TypeError, ValueError) as error:
        raise InputError(
            f"{argument} must be real numbers, with records of one length ({error}). Leave out text and time columns."
        ) from error
    raise InputError(f"{argument} must be real numbers, not {array.dtype}. Leave out text and time columns.")


def _from_array(signals: Any, argument: str) -> Signals:
    values = _real(signals, argument)
    if not 1 <= values.ndim <= 3:
        raise InputError(f"{argument} must have shape (time, channel) or (record, time, channel), not {values.shape}.")
    single = values.ndim < 3
    values = values[None, :, None] if values.ndim == 1 else values[None] if single else values
    framed = isinstance(signals, pd.DataFrame)
    channels = pd.Index(signals.columns) if framed else pd.RangeIndex(values.shape[2])
    rate = signals.attrs.get("sampling_rate", math.nan) if framed else math.nan
    start = _start_time(signals.index, signals.attrs) if framed else None
    records = pd.RangeIndex(len(values), name="record") if start is None else start
    return Signals(values, rate, channels.rename("channel"), records, single, numbered=start is None)


def _from_xarray(signals: xr.Dataset | xr.DataArray, argument: str) -> Signals:
    attrs = signals.attrs
    if isinstance(signals, xr.Dataset):
        timed = [name for name, variable in signals.data_vars.items() if "time" in variable.dims]
        if len(timed) != 1:
            raise InputError(f"{argument} has these variables along time: {listing(timed)}. Select exactly one.")
        signals = signals.set_coords([name for name in signals.data_vars if name not in timed])[timed[0]]
        attrs = attrs | signals.attrs
    dims = ("record", "time", "channel")
    if "time" not in signals.dims or not set(signals.dims) <= set(dims):
        raise InputError(
            f"{argument} has dimensions {listing(signals.dims)}, but needs 'time' and at most 'record' and 'channel' "
            "besides. Rename them, as in signals.rename(sensor='channel')."
        )
    full = signals.expand_dims([dim for dim in dims if dim not in signals.dims]).transpose(*dims)
    single, rate = "record" not in signals.dims, attrs.get("sampling_rate", math.nan)
    coords = {
        name: coord.to_numpy().reshape(-1)
        for name, coord in full.coords.items()
        if name not in dims and coord.dims == (() if single else ("record",))
    }
    channels, records = (full.get_index(dim).to_flat_index().rename(dim) for dim in ("channel", "record"))
    numbered = "record" not in full.coords
    if numbered and single and (start := _start_time(full.get_index("time"), attrs)) is not None:
        records, numbered = start, False
    _refuse_thinned(full["time"].to_numpy()[:2], rate, argument)
    return Signals(_real(full.to_numpy(), argument), rate, channels, records, single, coords, numbered)


def _start_time(time: pd.Index, attrs: Mapping[Any, Any]) -> pd.DatetimeIndex | None:
    """When the first sample was taken, if the record says; in UTC if zoned, so that summer and winter agree."""
    if isinstance(time, pd.DatetimeIndex) and len(time):
        start = time[0]
    elif pd.notna(start := pd.to_datetime(attrs.get("start_time"), errors="coerce")):
        start += pd.Timedelta(seconds=time[0] if time.dtype.kind == "f" and len(time) and time[0] < 1e8 else 0)
    else:
        return None
    return pd.DatetimeIndex([start if start.tz is None else start.tz_convert("UTC")], name="record")


def _refuse_thinned(time: np.ndarray, rate: Any, argument: str) -> None:
    """Catch `signals[::k]`, which keeps the old rate in its attributes."""
    if time.dtype.kind == "f" and len(time) == 2 and isinstance(rate, float | int) and time[1] - time[0] != 1:
        stride = (time[1] - time[0]) * rate
        if 1.5 < stride < 100 and math.isclose(stride, round(stride), rel_tol=1e-6):
            raise InputError(
                f"The times of {argument} step by {round(stride)} samples of its sampling_rate, {rate:g} Hz. "
                "Correct attrs['sampling_rate'], or better, use features.resample, which prevents aliasing."
            )


def _agreed_rate(given: float | None, stored: Any, needed: bool, argument: str) -> float:
    if stored is None or (isinstance(stored, float) and math.isnan(stored)):
        if given is None and needed:
            raise InputError(
                f"The sampling rate of {argument} is unknown. Pass "
                + option("sampling_rate")
                + " in Hz, or set attrs['sampling_rate']."
            )
        return math.nan if given is None else check_positive(given, "sampling_rate")
    stored = check_positive(stored, f"attrs['sampling_rate'] of {argument}")
    if given is not None and not math.isclose(check_positive(given, "sampling_rate"), stored, rel_tol=1e-6):
        raise InputError(
            option("sampling_rate", given)
            + f" disagrees with the {stored:g} Hz stored with {argument}. Leave the argument out."
        )
    return stored


def _check_shape(signals: Signals, min_samples: int, argument: str) -> None:
    n_records, n_samples, n_channels = signals.values.shape
    if n_records == 0 or n_channels == 0:
        raise InputError(f"{argument} has no {'channels' if n_records else 'records'}. Check the selection.")
    if n_channels > n_samples:
        raise InputError(
            f"{argument} has {n_samples} samples of {n_channels} channels. Time must come before channel: transpose it."
        )
    if n_samples < min_samples:
        raise InputError(f"{argument} has {n_samples} samples, too short for this: give at least {min_samples}.")
    text = signals.channels.astype(str)
    if text.has_duplicates:
        raise InputError(f"{argument} has more than one channel named {listing(text[text.duplicated()])}. Rename them.")


def _refuse_gaps(signals: Signals, argument: str) -> None:
    finite = np.isfinite(signals.values)
    if not finite.all():
        record, sample, channel = np.unravel_index(np.argmin(finite), finite.shape)
        where = "" if signals.single else f" of record {signals.records[record]}"
        raise InputError(
            f"{argument} has {finite.size - int(finite.sum())} missing (NaN) or infinite values, first at sample "
            f"{sample} of channel {str(signals.channels[channel])!r}{where}. Leave out that channel or cut out the gap."
        )
