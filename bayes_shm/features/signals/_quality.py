"""Flags for dead, clipped, spiking and gappy channels, so that a broken sensor is not reported as damage."""

import dataclasses

import numpy as np
import xarray as xr
from numpy.lib.stride_tricks import sliding_window_view

from bayes_shm._columns import check_probability
from bayes_shm._errors import InputError, unknown
from bayes_shm._options import Options
from bayes_shm.features.signals._signals import BATCH_VALUES, SignalsLike, as_signals

FLAGS = ("dead", "clipped", "spiking", "gappy")

_SPIKE_BLOCK = 64  # samples: enough for a robust scale, few enough to follow a decaying transient
_NEIGHBOURS = np.arange(4, 20)  # samples away: beyond a spike's own width, and near enough to share a real burst


@dataclasses.dataclass(frozen=True)
class Quality(Options):
    """When a channel of a record counts as broken.

    Parameters
    ----------
    checks
        The flags to raise. A channel with missing values is always gappy, since nothing can be computed from it.
    dead_ratio
        A channel is dead if it takes at most three values, or holds only white noise with less than this fraction
        of the median channel's standard deviation.
    clipped_share
        It is clipped if this share of its samples, and at least five, pile up on its largest or smallest value.
    spike_ratio
        It is spiking if a second difference is this many times those of the samples both before and after it. A
        blow to the structure rings on afterwards, and so is no spike.
    gap_share
        It is gappy if it holds one value for this share of the record, and at least 32 samples, after first moving.

    Examples
    --------
    >>> import numpy as np
    >>> import bayes_shm as bs
    >>> clipped = np.random.default_rng(1).normal(size=2000).clip(-1, 1)
    >>> bs.features.quality_flags(clipped)["flagged"].item()
    True
    >>> bs.features.quality_flags(clipped, bs.features.Quality(checks=["dead", "gappy"]))["flagged"].item()
    False
    """

    checks: tuple[str, ...] = FLAGS
    dead_ratio: float = 0.01
    clipped_share: float = 0.001
    spike_ratio: float = 10.0
    gap_share: float = 0.01

    def _check(self) -> None:
        for name in self.checks:
            if name not in FLAGS:
                raise unknown("quality check", name, FLAGS)
        for name in ("dead_ratio", "clipped_share", "gap_share"):
            check_probability(getattr(self, name), name)
        if self.spike_ratio <= 1:
            raise InputError(f"spike_ratio must exceed 1, not be {self.spike_ratio}.")

    def _flags(self, values: np.ndarray) -> np.ndarray:
        """Flags (record, channel, flag) of signals (record, time, channel)."""
        n_records, n_samples, n_channels = values.shape
        flags = np.zeros((n_records, n_channels, len(FLAGS)), bool)
        spread, white = np.zeros((n_records, n_channels)), np.zeros((n_records, n_channels), bool)
        missing = ~np.isfinite(values).all(axis=1)
        width = max(1, BATCH_VALUES // (n_records * n_samples))
        for start in range(0, n_channels if self.checks else 0, width):
            part = np.s_[:, start : start + width]
            series = np.array(values.swapaxes(1, 2)[part], order="C")
            series[missing[part]] = 0
            flags[part], spread[part], white[part] = self._inspect(series)
        typical = np.ma.median(np.ma.masked_equal(spread, 0), axis=1, keepdims=True).filled(0)
        flags[..., 0] |= white & (spread < self.dead_ratio * typical)
        flags &= np.isin(FLAGS, self.checks)
        flags[flags[..., 0], 1:] = False
        flags[missing] = np.equal(FLAGS, "gappy")
        return flags

    def _inspect(self, series: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Flags, standard deviation and whiteness of finite series (record, channel, time)."""
        n_samples = series.shape[-1]
        steps = np.diff(series)
        still = steps == 0
        smallest = np.min(np.abs(steps), axis=-1, where=~still, initial=np.finfo(float).max / 4)
        low, high = series.min(axis=-1), series.max(axis=-1)
        near = 1.5 * smallest
        least = max(5, self.clipped_share * n_samples)
        flags = [
            high - low < 2.5 * smallest,
            _piled(series, high, near, least) | _piled(-series, -low, near, least),
            _spiking(np.abs(np.diff(steps)), smallest, self.spike_ratio),
            _stuck(still, max(32, round(self.gap_share * n_samples))),
        ]
        variance = series.var(axis=-1)
        # White noise has steps of twice its variance; a vibration's are usually far smaller.
        white = np.abs(np.mean(steps**2, axis=-1) - 2 * variance) < 0.4 * variance
        return np.stack(flags, axis=-1), np.sqrt(variance), white


def _piled(series: np.ndarray, high: np.ndarray, near: np.ndarray, least: float) -> np.ndarray:
    """Whether far more samples sit on the largest value than on the level next to it."""
    count = np.count_nonzero(series == high[..., None], axis=-1)
    found = (count >= least) & (count > 3 * (np.count_nonzero(series > (high - near)[..., None], axis=-1) - count))
    for index in zip(*np.nonzero(found), strict=True):  # an exactly periodic signal repeats every level as often
        rounding = 1e-9 * np.ptp(series[index])
        below = series[index][series[index] < high[index] - rounding]
        found[index] = count[index] > 3 * np.count_nonzero(below >= below.max(initial=-np.inf) - rounding)
    return found


def _spiking(roughness: np.ndarray, smallest: np.ndarray, ratio: float) -> np.ndarray:
    """Whether the roughest sample of any block stands far above its neighbours on both sides."""
    size = roughness.shape[-1]
    if size < _SPIKE_BLOCK:
        return np.zeros(roughness.shape[:-1], bool)
    starts = np.append(np.arange(0, size - _SPIKE_BLOCK, _SPIKE_BLOCK), size - _SPIKE_BLOCK)
    at = starts + sliding_window_view(roughness, _SPIKE_BLOCK, axis=-1)[..., starts, :].argmax(axis=-1)
    peaks = np.take_along_axis(roughness, at, axis=-1)
    floor = np.maximum(np.median(peaks, axis=-1) / 2.5, smallest)  # about the root mean square, for Gaussian noise
    record, channel, block = np.nonzero(peaks / ratio > floor[..., None])
    around = at[record, channel, block][:, None, None] + np.array([-_NEIGHBOURS, _NEIGHBOURS])
    neighbours = roughness[record[:, None, None], channel[:, None, None], around % size]
    alone = peaks[record, channel, block] > ratio * np.sqrt(np.mean(neighbours**2, axis=-1)).max(axis=-1)
    found = np.zeros(roughness.shape[:-1], bool)
    found[record[alone], channel[alone]] = True
    return found


def _stuck(still: np.ndarray, length: int) -> np.ndarray:
    """Whether `length` samples in a row are equal, leaving aside the quiet before a triggered record's event."""
    found = np.zeros(still.shape[:-1], bool)
    for index in zip(*np.nonzero(np.count_nonzero(still, axis=-1) >= length - 1), strict=True):
        moves = np.flatnonzero(~still[index])
        found[index] = np.diff(moves, append=still.shape[-1]).max(initial=0) >= length
    return found


def quality_flags(signals: SignalsLike, quality: Quality | None = None) -> xr.Dataset:
    """Find broken channels.

    Parameters
    ----------
    signals
        Raw signals (time, channel) or (record, time, channel), which may have missing values.
    quality
        The thresholds; by default `Quality()`.

    Returns
    -------
    xarray.Dataset
        Booleans `dead`, `clipped`, `spiking`, `gappy` and their union `flagged`, along (record, channel).

    Examples
    --------
    >>> import numpy as np
    >>> import pandas as pd
    >>> import bayes_shm as bs
    >>> noise = np.random.default_rng(1).normal(size=2000)
    >>> signals = pd.DataFrame({"sound": noise, "saturated": noise.clip(-1, 1), "unplugged": 0.0})
    >>> bs.features.quality_flags(signals).to_pandas()
                dead  clipped  spiking  gappy  flagged
    channel
    sound      False    False    False  False    False
    saturated  False     True    False  False     True
    unplugged   True    False    False  False     True
    """
    checked = as_signals(signals, allow_missing=True, need_rate=False)
    flags = checked.apply((quality or Quality())._flags)
    result = checked.label(flags, None, channel=checked.channels, flag=FLAGS)
    return result.to_dataset("flag").assign(flagged=result.any("flag"))
