"""A record made ready for identification, and the settings that follow from its length and band."""

import dataclasses
import math

import numpy as np
import pandas as pd
from scipy import optimize, signal

from bayes_shm._columns import check_count
from bayes_shm._errors import InputError, listing, warn
from bayes_shm._messages import mention, option
from bayes_shm.features.signals._signals import Signals, SignalsLike, as_signals, check_positive
from bayes_shm.features.signals._spectra import welch_power

_OVERSAMPLING = 2.4
_SAMPLES_PER_ROW = 12
_FEWEST_BLOCK_ROWS = 4
_MOST_ROWS = 1200


@dataclasses.dataclass(frozen=True)
class Record:
    """The live channels of a record, decimated, without trend and of unit variance."""

    values: np.ndarray
    rate: float
    decimation: int
    band: tuple[float, float]
    scale: np.ndarray
    live: np.ndarray
    channels: pd.Index

    @property
    def duration(self) -> float:
        return len(self.values) / self.rate

    def in_own_units(self, shapes: np.ndarray) -> np.ndarray:
        """Undo the scaling along the last axis; dead channels get zeros."""
        restored = np.zeros((*shapes.shape[:-1], len(self.live)), shapes.dtype)
        restored[..., self.live] = shapes * self.scale
        return restored


def prepare(
    signals: SignalsLike,
    sampling_rate: float | None,
    min_frequency: float | None,
    max_frequency: float | None,
) -> Record:
    """Check the signals and the band, and decimate to a little over twice the top of the band."""
    checked, missing = with_missing_channels_silent(signals, sampling_rate)
    raw, rate = checked.one_record(), checked.sampling_rate
    band = check_band(rate, min_frequency, max_frequency)
    factor = max(1, int(rate / (_OVERSAMPLING * band[1])))
    taps = _low_pass(factor)
    if len(raw) < (needed := len(taps) + 100 * factor):
        raise InputError(
            f"signals has {len(raw)} samples, too few to find modes up to {band[1]:g} Hz. Give at least {needed}."
        )
    columns = [_conditioned(column, taps, factor) for column in raw.T]
    scale = np.array([column.std() for column in columns])
    live = scale > 1e-13 * np.maximum(raw.max(axis=0), -raw.min(axis=0))
    if len(flat := checked.channels[~live & ~missing]):
        warn(f"These channels are constant, or a straight line, and were left out: {listing(flat)}.")
    values = np.empty((len(columns[0]), live.sum()))
    for place, k in enumerate(np.flatnonzero(live)):
        values[:, place] = columns[k] / scale[k]
    return Record(values, rate / factor, factor, band, scale[live], live, checked.channels)


def with_missing_channels_silent(
    signals: SignalsLike, sampling_rate: float | None, min_samples: int = 2
) -> tuple[Signals, np.ndarray]:
    """Checked signals with zeros in any channel that has no sample at all, and which channels those are.

    A failed sensor then drops out as a constant one does. Gaps within a channel are still refused.
    """
    checked = as_signals(signals, sampling_rate, allow_missing=True, min_samples=min_samples)
    missing = np.isnan(checked.one_record()[0])
    missing[missing] = np.isnan(checked.one_record()[:, missing]).all(axis=0)
    if missing.any() and not missing.all():
        warn(f"These channels have no samples, and were left out: {listing(checked.channels[missing])}.")
        checked = dataclasses.replace(checked, values=np.where(missing, 0.0, checked.values))
    return as_signals(checked), missing


def check_band(rate: float, lowest: float | None, highest: float | None) -> tuple[float, float]:
    """The bottom and top of the band in Hz."""
    top = 0.45 * rate if highest is None else check_positive(highest, "max_frequency")
    if top > rate / 2:
        raise InputError(
            option("max_frequency", top)
            + f" is above the Nyquist frequency, {rate / 2:g} Hz. Lower it, or check "
            + mention("sampling_rate")
            + "."
        )
    bottom = 0.0 if lowest is None or lowest == 0 else check_positive(lowest, "min_frequency")
    if bottom >= top:
        raise InputError(
            option("min_frequency", bottom) + " must be below " + mention("max_frequency") + f", {top:g} Hz."
        )
    return bottom, top


def _low_pass(factor: int) -> np.ndarray:
    """A filter that passes half the power at the new Nyquist frequency.

    What it lets through from above folds back outside the band and fills the roll-off, so white noise stays white. A
    dip there would bias the modes near it and use up poles. Whitening also finds faint aliases, hence the 100 dB.
    """
    if factor == 1:
        return np.ones(1)
    length, beta = signal.kaiserord(100, 1.6 * (1 - 2 / _OVERSAMPLING) / factor)
    at_nyquist = np.cos(np.pi * (np.arange(length | 1) - length // 2) / factor)

    def taps(cutoff: float) -> np.ndarray:
        return signal.firwin(length | 1, cutoff / factor, window=("kaiser", beta))

    return taps(optimize.brentq(lambda cutoff: taps(cutoff) @ at_nyquist - math.sqrt(0.5), 1, 1.1, xtol=1e-4))


def _conditioned(column: np.ndarray, taps: np.ndarray, factor: int) -> np.ndarray:
    """One channel decimated, without the filter's run-in and run-out, and less its straight-line trend."""
    column = column - column.mean()
    if factor > 1:
        column = signal.upfirdn(taps, column, down=factor)[math.ceil(len(taps) / factor) : len(column) // factor]
    ramp = np.linspace(-1, 1, len(column))
    return column - column.mean() - ramp * (ramp @ column) / (ramp @ ramp)


def choose_block_rows(record: Record, given: int | None) -> int:
    """Enough rows to span 70 % of the longest period in the band, as far as the record's length and the cost allow."""
    n_samples, channels = record.values.shape
    if given is not None:
        if check_count(given, "block_rows", 3) * (2 * channels + 2) > n_samples:
            raise InputError(
                option("block_rows", given)
                + f" is too many for {n_samples} samples (after decimation) of {channels} channels. Use at most "
                f"{n_samples // (2 * channels + 2)}, or leave it out."
            )
        return int(given)
    affordable = min(n_samples // _SAMPLES_PER_ROW, max(_MOST_ROWS, 10 * channels)) // channels
    if n_samples < (needed := _FEWEST_BLOCK_ROWS * _SAMPLES_PER_ROW * channels // 2):
        raise InputError(
            f"signals has {n_samples} samples (after decimation), too few for {channels} channels. Give a record "
            f"of at least {needed / record.rate:.3g} s, or fewer channels."
        )
    lowest = record.band[0] or min(record.band[1] / 25, _lowest_peak(record))
    wanted = max(0.7 * record.rate / lowest, 20, 120 / channels)
    return max(min(math.ceil(wanted), affordable), _FEWEST_BLOCK_ROWS)


def _lowest_peak(record: Record) -> float:
    """The frequency of the first peak that stands 6 dB out of the summed spectra; infinite if none does."""
    length = min(max(len(record.values) // 16, 8), 8192)
    power = welch_power(record.values[None], record.rate, length)[0].sum(axis=1)
    peaks = signal.find_peaks(np.log(power[2:] + 1e-300), prominence=np.log(4))[0] + 2
    return peaks[0] * record.rate / length if len(peaks) else math.inf
