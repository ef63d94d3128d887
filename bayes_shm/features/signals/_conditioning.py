"""Detrending, resampling, segmenting and standardising."""

import dataclasses
import functools
import math
from fractions import Fraction
from typing import Literal

import numpy as np
import pandas as pd
import xarray as xr
from numpy.lib.stride_tricks import sliding_window_view

from bayes_shm._errors import InputError, unknown
from bayes_shm._options import Options
from bayes_shm.features.signals._signals import Signals, SignalsLike, as_signals, centred, check_positive
from bayes_shm.features.signals._spectra import ratio


@dataclasses.dataclass(frozen=True)
class Conditioning(Options):
    """What is done to records before features are taken, in the order of these options.

    Parameters
    ----------
    segment_duration
        Cut each record into segments of this many seconds, each of which becomes a row.
    overlap
        The fraction of a segment shared with the next.
    detrend
        Remove each channel's mean, its straight line, or nothing.
    resample_to
        The new sampling rate in Hz.
    standardise
        Scale each channel to mean 0 and variance 1, so that the level of excitation drops out.

    Examples
    --------
    A minute of vibration becomes six rows.

    >>> import bayes_shm as bs
    >>> minute = bs.simulate.Blade().ambient(1, sampling_rate=256, n_samples=60 * 256, random_seed=1)
    >>> conditioning = bs.features.Conditioning(segment_duration=10, resample_to=128)
    >>> bs.features.extract(minute, bs.features.FeatureSet(conditioning=conditioning))["offset"].tolist()
    [0.0, 10.0, 20.0, 30.0, 40.0, 50.0]
    """

    segment_duration: float | None = None
    overlap: float = 0.0
    detrend: Literal["none", "mean", "linear"] = "mean"
    resample_to: float | None = None
    standardise: bool = False

    def _check(self) -> None:
        for name in ("segment_duration", "resample_to"):
            if getattr(self, name) is not None:
                check_positive(getattr(self, name), name)
        _check_overlap(self.overlap)
        if self.overlap and self.segment_duration is None:
            raise InputError("overlap applies to segments. Set segment_duration too.")

    def _cut(self, signals: Signals) -> Signals:
        return signals if self.segment_duration is None else _segments(signals, self.segment_duration, self.overlap)

    def _filter(self, signals: Signals) -> Signals:
        if self.detrend != "none":
            signals = dataclasses.replace(signals, values=_detrended(signals.values, self.detrend))
        if self.resample_to is not None:
            signals = _resampled(signals, self.resample_to)
        return dataclasses.replace(signals, values=standardised(signals.values)) if self.standardise else signals


def detrend(
    signals: SignalsLike, kind: Literal["mean", "linear"] = "linear", *, sampling_rate: float | None = None
) -> xr.DataArray:
    """Remove from each channel of each record its mean or its least-squares line.

    Parameters
    ----------
    signals
        Samples of shape (time,), (time, channel) or (record, time, channel): an array, a data frame, or labelled
        signals as from `read_recording`. The result has a `record` dimension only if these have one.
    kind
        What to remove: the `"mean"`, or the `"linear"` trend with it.
    sampling_rate
        In Hz; not needed if `signals.attrs` holds it.

    Returns
    -------
    xarray.DataArray
        What is left, in the signals' unit, along (record, time, channel) with time in seconds.

    Examples
    --------
    >>> import numpy as np
    >>> import bayes_shm as bs
    >>> drifting = 5 + 0.1 * np.arange(100)
    >>> bool(abs(bs.features.detrend(drifting, sampling_rate=10)).max() < 1e-9)
    True
    """
    if kind not in ("mean", "linear"):
        raise unknown("kind of trend", kind, ("mean", "linear"))
    checked = as_signals(signals, sampling_rate)
    return dataclasses.replace(checked, values=_detrended(checked.values, kind)).to_xarray()


def standardise(signals: SignalsLike, *, sampling_rate: float | None = None) -> xr.DataArray:
    """Scale each channel of each record to mean 0 and variance 1. A constant channel becomes NaN.

    Parameters
    ----------
    signals
        Samples of shape (time,), (time, channel) or (record, time, channel): an array, a data frame, or labelled
        signals as from `read_recording`. The result has a `record` dimension only if these have one.
    sampling_rate
        In Hz; not needed if `signals.attrs` holds it.

    Returns
    -------
    xarray.DataArray
        Dimensionless, along (record, time, channel) with time in seconds.

    Examples
    --------
    >>> import numpy as np
    >>> import bayes_shm as bs
    >>> bs.features.standardise(np.array([10.0, 30.0, 10.0, 30.0]), sampling_rate=1).sel(channel=0).values
    array([-1.,  1., -1.,  1.])
    """
    checked = as_signals(signals, sampling_rate)
    return dataclasses.replace(checked, values=standardised(checked.values)).to_xarray()


def resample(signals: SignalsLike, new_rate: float, *, sampling_rate: float | None = None) -> xr.DataArray:
    """Change the sampling rate to `new_rate` Hz without aliasing or phase shift.

    The polyphase filter is flat up to 80 % of the lower Nyquist frequency and 80 dB down from that frequency on.

    Parameters
    ----------
    signals
        Samples of shape (time,), (time, channel) or (record, time, channel): an array, a data frame, or labelled
        signals as from `read_recording`. The result has a `record` dimension only if these have one.
    new_rate
        In Hz, above or below the present rate. The ratio of the two must be a simple fraction.
    sampling_rate
        The present rate in Hz; not needed if `signals.attrs` holds it.

    Returns
    -------
    xarray.DataArray
        Along (record, time, channel), with time in seconds and the new `attrs["sampling_rate"]`.

    Examples
    --------
    The tone at 40 Hz, which 50 samples a second cannot hold, is removed and not folded down to 10 Hz.

    >>> import numpy as np
    >>> import bayes_shm as bs
    >>> time = np.arange(1000) / 100
    >>> tones = np.cos(2 * np.pi * 5 * time) + np.cos(2 * np.pi * 40 * time)
    >>> slower = bs.features.resample(tones, 50, sampling_rate=100)
    >>> slower.sizes["time"], round(slower.var().item(), 1)
    (500, 0.5)
    """
    return _resampled(as_signals(signals, sampling_rate), check_positive(new_rate, "new_rate")).to_xarray()


def segment(
    signals: SignalsLike, duration: float, *, overlap: float = 0.0, sampling_rate: float | None = None
) -> xr.DataArray:
    """Cut records into segments of `duration` seconds that share the fraction `overlap`.

    Each segment becomes a record, labelled by its start time if its source had one and by a running number if not.
    The coordinates `source_record` and `offset` (seconds) say where it came from. What remains after the last
    whole segment is left out.

    Parameters
    ----------
    signals
        Samples of shape (time,), (time, channel) or (record, time, channel), which may have missing values.
    duration
        The length of a segment in seconds, rounded to whole samples.
    overlap
        The fraction of a segment shared with the next, from 0 to below 1.
    sampling_rate
        In Hz; not needed if `signals.attrs` holds it.

    Returns
    -------
    xarray.DataArray
        Along (record, time, channel), with time in seconds from the start of each segment.

    Examples
    --------
    >>> import numpy as np
    >>> import bayes_shm as bs
    >>> segments = bs.features.segment(np.arange(1000.0), 4, overlap=0.5, sampling_rate=100)
    >>> segments.shape, segments["offset"].values
    ((4, 400, 1), array([0., 2., 4., 6.]))
    """
    _check_overlap(overlap)
    checked = as_signals(signals, sampling_rate, allow_missing=True)
    return _segments(checked, check_positive(duration, "duration"), overlap).to_xarray().copy()


def standardised(values: np.ndarray) -> np.ndarray:
    """Signals (record, time, channel) with mean 0 and variance 1."""
    result = centred(values)
    power = np.einsum("rtc,rtc->rc", result, result)[:, None] / values.shape[1]
    result *= ratio(np.ones(1), np.sqrt(power))
    return result


def _check_overlap(overlap: float) -> None:
    if not 0 <= overlap < 1:
        raise InputError(f"overlap is a fraction from 0 to below 1, not {overlap!r}.")


def _detrended(values: np.ndarray, kind: str) -> np.ndarray:
    result = centred(values)
    if kind == "linear":
        ramp = np.linspace(-1, 1, values.shape[1])
        result -= ramp[:, None] * (ramp @ result / (ramp @ ramp))[:, None]
    return result


def _segments(signals: Signals, duration: float, overlap: float) -> Signals:
    length = round(duration * signals.sampling_rate)
    if not 2 <= length <= signals.n_samples:
        raise InputError(
            f"Segments of {duration:g} s have {length} samples, but must have between 2 and the record's "
            f"{signals.n_samples}. Change the duration."
        )
    step = max(1, round(length * (1 - overlap)))
    windows = sliding_window_view(signals.values, length, axis=1)[:, ::step].swapaxes(2, 3)
    count = windows.shape[1]
    sources = signals.records.repeat(count)
    offsets = np.tile(np.arange(count) * step / signals.sampling_rate, len(windows))
    dated = isinstance(sources, pd.DatetimeIndex)
    records = sources + pd.to_timedelta(offsets, unit="s") if dated else pd.RangeIndex(len(sources))
    coords = {name: values.repeat(count) for name, values in signals.record_coords.items()}
    coords |= {"source_record": sources.to_numpy(), "offset": offsets}
    values = windows.reshape(-1, length, windows.shape[3])
    return Signals(values, signals.sampling_rate, signals.channels, records.rename("record"), False, coords, not dated)


def _resampled(signals: Signals, new_rate: float) -> Signals:
    from scipy.signal import resample_poly

    change = Fraction(new_rate / signals.sampling_rate).limit_denominator(20_000)
    if not math.isclose(change * signals.sampling_rate, new_rate, rel_tol=1e-6):
        raise InputError(
            f"{new_rate:g} Hz is no simple fraction of {signals.sampling_rate:.10g} Hz. "
            f"Ask for {float(change) * signals.sampling_rate:.10g} Hz, or resample in two steps."
        )
    up, down = change.as_integer_ratio()
    values = signals.values
    if up != down:
        mean = values.mean(axis=1, keepdims=True)  # removed first, lest the filter's ripple turn an offset into a tone
        values = resample_poly(values - mean, up, down, axis=1, window=_low_pass(max(up, down)), padtype="reflect")
        values += mean
    return dataclasses.replace(signals, values=values, sampling_rate=new_rate)


@functools.lru_cache(maxsize=4)
def _low_pass(factor: int) -> np.ndarray:
    from scipy.signal import firwin, kaiserord

    taps, beta = kaiserord(82, 0.2 / factor)
    return firwin(taps | 1, 0.9 / factor, window=("kaiser", beta))
