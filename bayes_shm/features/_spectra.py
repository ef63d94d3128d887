"""Welch spectra, and the coherence and transmissibility that follow from them."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import scipy.fft
import xarray as xr
from numpy.lib.stride_tricks import sliding_window_view

from bayes_shm._columns import check_count
from bayes_shm._errors import InputError
from bayes_shm.features._signals import Signals, SignalsLike, as_signals

_BLOCK_VALUES = 250_000


def segment_length(n_samples: int, n_per_segment: int | None) -> int:
    """The length asked for, or the largest power of two that fits four times into the record."""
    if n_per_segment is None:
        return min(n_samples, max(8, 1 << max((n_samples // 4).bit_length() - 1, 0)))
    if check_count(n_per_segment, "n_per_segment", 4) > n_samples:
        raise InputError(f"n_per_segment={n_per_segment} exceeds the {n_samples} samples of a record. Lower it.")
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
    """
    checked, length, frequency = _prepare(signals, sampling_rate, n_per_segment)
    power = checked.apply(lambda values: welch_power(values, checked.sampling_rate, length))
    return checked.label(power, "power", frequency=frequency, channel=checked.channels)


def cross_spectra(
    signals: SignalsLike, *, sampling_rate: float | None = None, n_per_segment: int | None = None
) -> xr.DataArray:
    """Cross-spectral densities `S_ij = E[X_i conj(X_j)]` along (record, frequency, channel, reference).

    The arguments are those of `power_spectra`.
    """
    checked, length, frequency = _prepare(signals, sampling_rate, n_per_segment)
    cross = checked.apply(lambda values: welch_cross(values, checked.sampling_rate, length))
    names = checked.channels
    return checked.label(cross, "cross_spectrum", frequency=frequency, channel=names, reference=names)


def coherence(
    signals: SignalsLike, *, sampling_rate: float | None = None, n_per_segment: int | None = None
) -> xr.DataArray:
    """Magnitude-squared coherence `|S_ij|² / (S_ii S_jj)` along (record, frequency, channel, reference).

    The arguments are those of `power_spectra`. A record must hold two segments, since one gives 1 everywhere.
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

    The other arguments are those of `power_spectra`. The result lies along (record, frequency, channel).
    """
    checked = as_signals(signals, sampling_rate, min_samples=8)
    [at] = checked.positions([reference])
    frequency, ratios = transmissibility_of(checked, at, n_per_segment)
    return checked.label(ratios, "transmissibility", frequency=frequency, channel=checked.channels.delete(at))
