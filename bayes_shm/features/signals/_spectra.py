"""Welch spectra, and the coherence and transmissibility that follow from them."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import scipy.fft
import xarray as xr
from numpy.lib.stride_tricks import sliding_window_view

from bayes_shm._columns import check_count
from bayes_shm._errors import InputError
from bayes_shm._messages import option
from bayes_shm.features.signals._signals import Signals, SignalsLike, as_signals

_BLOCK_VALUES = 250_000  # samples transformed at once, which bounds the memory for a long record


def segment_length(n_samples: int, n_per_segment: int | None) -> int:
    """The length asked for, or the largest power of two that fits four times into the record."""
    if n_per_segment is None:
        return min(n_samples, max(8, 1 << max((n_samples // 4).bit_length() - 1, 0)))
    if check_count(n_per_segment, "n_per_segment", 4) > n_samples:
        raise InputError(
            option("n_per_segment", n_per_segment) + f" exceeds the {n_samples} samples of a record. Lower it."
        )
    return int(n_per_segment)


def _transforms(values: np.ndarray, sampling_rate: float, length: int) -> Iterator[np.ndarray]:
    """Blocks (record, segment, channel, frequency) of transforms whose summed products are one-sided densities."""
    window = np.hanning(length + 1)[:-1]
    segments = sliding_window_view(values, length, axis=1)[:, :: length - length // 2]
    sides = np.ones(length // 2 + 1)
    sides[1 : (length + 1) // 2] = 2
    scale = np.sqrt(sides / (sampling_rate * (window @ window) * segments.shape[1]))
    step = max(1, _BLOCK_VALUES // segments[:, 0].size)
    for start in range(0, segments.shape[1], step):
        block = np.array(segments[:, start : start + step], order="C")
        block -= block.mean(axis=-1, keepdims=True)
        block *= window
        yield scipy.fft.rfft(block) * scale


def welch_power(values: np.ndarray, sampling_rate: float, length: int) -> np.ndarray:
    """Power spectral densities (record, frequency, channel) of signals (record, time, channel)."""
    total = np.zeros((len(values), values.shape[2], length // 2 + 1))
    for block in _transforms(values, sampling_rate, length):
        total += (block.real**2 + block.imag**2).sum(axis=1)
    return total.swapaxes(1, 2)


def welch_cross(values: np.ndarray, sampling_rate: float, length: int, references: Any = slice(None)) -> np.ndarray:
    """Cross densities (record, frequency, channel, reference): the mean of X_channel conj(X_reference)."""
    n_references = np.arange(values.shape[2])[references].size
    total = np.zeros((len(values), length // 2 + 1, values.shape[2], n_references), complex)
    for block in _transforms(values, sampling_rate, length):
        lines = block.transpose(0, 3, 2, 1)
        total += lines @ lines[:, :, references].conj().swapaxes(2, 3)
    return total


def ratio(top: np.ndarray, bottom: np.ndarray) -> np.ndarray:
    """The quotient, NaN where the divisor is zero, as it is for a dead channel."""
    result = np.full(np.broadcast_shapes(top.shape, bottom.shape), np.nan, np.result_type(top, bottom, float))
    return np.divide(top, bottom, out=result, where=(bottom != 0) & ~np.isnan(bottom))


def _prepare(
    signals: SignalsLike, sampling_rate: float | None, n_per_segment: int | None
) -> tuple[Signals, int, np.ndarray]:
    checked = as_signals(signals, sampling_rate, min_samples=8)
    length = segment_length(checked.n_samples, n_per_segment)
    return checked, length, np.fft.rfftfreq(length, 1 / checked.sampling_rate)


def power_spectra(
    signals: SignalsLike, *, sampling_rate: float | None = None, n_per_segment: int | None = None
) -> xr.DataArray:
    """One-sided power spectral densities by Welch's method: Hann windows, half overlap, means removed.

    Parameters
    ----------
    signals
        Shape (time, channel) or (record, time, channel).
    sampling_rate
        In Hz; not needed if `signals.attrs` holds it.
    n_per_segment
        Samples in a segment. The default is the largest power of two that fits four times into a record.

    Returns
    -------
    xarray.DataArray
        Squared signal units per Hz, along (record, frequency, channel).

    Examples
    --------
    The area under the spectrum is the variance, which is 2 for a tone of amplitude 2.

    >>> import numpy as np
    >>> import bayes_shm as bs
    >>> tone = 2 * np.sin(2 * np.pi * 12.5 * np.arange(1024) / 100)
    >>> power = bs.features.power_spectra(tone, sampling_rate=100).sel(channel=0)
    >>> power.idxmax().item(), round(power.integrate("frequency").item(), 2)
    (12.5, 2.0)
    """
    checked, length, frequency = _prepare(signals, sampling_rate, n_per_segment)
    power = checked.apply(lambda values: welch_power(values, checked.sampling_rate, length))
    return checked.label(power, "power", frequency=frequency, channel=checked.channels)


def cross_spectra(
    signals: SignalsLike, *, sampling_rate: float | None = None, n_per_segment: int | None = None
) -> xr.DataArray:
    """Cross-spectral densities `S_ij = E[X_i conj(X_j)]`, estimated as `power_spectra` are.

    Parameters
    ----------
    signals
        Samples of shape (time,), (time, channel) or (record, time, channel): an array, a data frame, or labelled
        signals as from `read_recording`. The result has a `record` dimension only if these have one.
    sampling_rate
        In Hz; not needed if `signals.attrs` holds it.
    n_per_segment
        Samples in each Welch segment. The default is the largest power of two that fits four times into a record.

    Returns
    -------
    xarray.DataArray
        Complex, in the product of the two channels' units per Hz, along (record, frequency, channel, reference), where
        `channel` is `i` and `reference` is `j`.

    Examples
    --------
    >>> import numpy as np
    >>> import pandas as pd
    >>> import bayes_shm as bs
    >>> phase = 2 * np.pi * 12.5 * np.arange(1024) / 100
    >>> signals = pd.DataFrame({"base": np.sin(phase), "top": np.sin(phase - np.radians(30))})
    >>> cross = bs.features.cross_spectra(signals, sampling_rate=100).sel(channel="top", reference="base")
    >>> round(np.angle(cross.sel(frequency=12.5).item(), deg=True))
    -30
    """
    checked, length, frequency = _prepare(signals, sampling_rate, n_per_segment)
    cross = checked.apply(lambda values: welch_cross(values, checked.sampling_rate, length))
    names = checked.channels
    return checked.label(cross, "cross_spectrum", frequency=frequency, channel=names, reference=names)


def coherence(
    signals: SignalsLike, *, sampling_rate: float | None = None, n_per_segment: int | None = None
) -> xr.DataArray:
    """Magnitude-squared coherence `|S_ij|² / (S_ii S_jj)`: the share of one channel's power that another explains.

    A record must hold two segments, since one gives 1 everywhere.

    Parameters
    ----------
    signals
        Samples of shape (time,), (time, channel) or (record, time, channel): an array, a data frame, or labelled
        signals as from `read_recording`. The result has a `record` dimension only if these have one.
    sampling_rate
        In Hz; not needed if `signals.attrs` holds it.
    n_per_segment
        Samples in each Welch segment. The default is the largest power of two that fits four times into a record.

    Returns
    -------
    xarray.DataArray
        From 0 to 1, along (record, frequency, channel, reference).

    Examples
    --------
    >>> import numpy as np
    >>> import pandas as pd
    >>> import bayes_shm as bs
    >>> base, noise = np.random.default_rng(1).normal(size=(2, 8192))
    >>> signals = pd.DataFrame({"base": base, "top": base + noise})  # half of its power is noise
    >>> coherence = bs.features.coherence(signals, sampling_rate=100, n_per_segment=64)
    >>> round(coherence.sel(channel="top", reference="base").mean().item(), 1)
    0.5
    """
    checked, length, _ = _prepare(signals, sampling_rate, n_per_segment)
    if checked.n_samples < 2 * length - length // 2:
        raise InputError("Coherence from a single segment is 1 whatever the signals. Lower n_per_segment.")
    cross = cross_spectra(checked, n_per_segment=length)
    power = np.einsum("...ii->...i", cross.values).real
    squared = ratio(np.abs(cross.values) ** 2, power[..., :, None] * power[..., None, :])
    return cross.copy(data=squared).rename("coherence")


def transmissibility_of(signals: Signals, at: int, n_per_segment: int | None) -> tuple[np.ndarray, np.ndarray]:
    """Frequencies, and transmissibilities (record, frequency, other channel) from the channel at that position."""
    if len(signals.channels) < 2:
        raise InputError("Transmissibility compares two channels, but there is only one. Give at least two.")
    length, rate = segment_length(signals.n_samples, n_per_segment), signals.sampling_rate
    cross = signals.apply(lambda values: welch_cross(values, rate, length, [at])[..., 0])
    return np.fft.rfftfreq(length, 1 / rate), ratio(np.delete(cross, at, axis=2), cross[..., [at]].real)


def transmissibility(
    signals: SignalsLike, reference: str | int, *, sampling_rate: float | None = None, n_per_segment: int | None = None
) -> xr.DataArray:
    """Complex transmissibility `T_i = S_ir / S_rr` from the channel named `reference` to each other one.

    Parameters
    ----------
    signals
        Samples of shape (time,), (time, channel) or (record, time, channel): an array, a data frame, or labelled
        signals as from `read_recording`. The result has a `record` dimension only if these have one.
    reference
        The name of the channel that divides the others; for a plain array, its number from 0.
    sampling_rate
        In Hz; not needed if `signals.attrs` holds it.
    n_per_segment
        Samples in each Welch segment. The default is the largest power of two that fits four times into a record.

    Returns
    -------
    xarray.DataArray
        Complex, in each channel's unit over the reference's, along (record, frequency, channel). The reference is not
        among the channels.

    Examples
    --------
    >>> import numpy as np
    >>> import pandas as pd
    >>> import bayes_shm as bs
    >>> base = np.random.default_rng(1).normal(size=4096)
    >>> ratio = bs.features.transmissibility(pd.DataFrame({"base": base, "top": 3 * base}), "base", sampling_rate=100)
    >>> round(abs(ratio).sel(channel="top").mean().item(), 2)
    3.0
    """
    checked = as_signals(signals, sampling_rate, min_samples=8)
    [at] = checked.positions([reference])
    frequency, ratios = transmissibility_of(checked, at, n_per_segment)
    return checked.label(ratios, "transmissibility", frequency=frequency, channel=checked.channels.delete(at))
