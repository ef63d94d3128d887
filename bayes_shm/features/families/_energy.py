"""The frequencies at which spectral energy accumulates (Häckell 2015)."""

import dataclasses
from collections.abc import Iterator
from typing import ClassVar, Literal

import numpy as np
import scipy.fft
import xarray as xr

from bayes_shm._errors import InputError
from bayes_shm.features.families._base import Arrays, Feature, by_channel
from bayes_shm.features.signals._signals import Signals, SignalsLike, as_signals, centred

_EDGES = np.linspace(0, 1, 11)  # the deciles of the energy


def _band_lines(spectrum: np.ndarray) -> np.ndarray:
    """The mean line number in each tenth of the accumulated spectrum; interpolated if a peak leaps over a tenth."""
    total = np.cumsum(spectrum)
    if not total[-1] > 0:
        return np.full(10, np.nan)
    share = total / total[-1]
    ends = np.searchsorted(share, _EDGES, side="right")
    ends[0] = 0
    leap = np.minimum(ends[1:], len(share) - 1)
    within = leap - (share[leap] - _EDGES[1:] + 0.05) / np.maximum(spectrum[leap] / total[-1], 0.1)
    return np.where(np.diff(ends) > 0, (ends[:-1] + ends[1:] - 1) / 2, np.maximum(within, 0))


def _energies(values: np.ndarray, sampling_rate: float, spectrum: str, cross: bool) -> np.ndarray:
    """Frequencies (record, auto or cross, channel, band)."""
    n_records, n_samples, n_channels = values.shape
    result = np.full((n_records, 2, n_channels, 10), np.nan)
    for found, record in zip(result, values, strict=True):
        series = record.T
        spectra = _periodograms(series) if spectrum == "periodogram" else _positive_lag_spectra(series, cross)
        for channel, (auto, others) in enumerate(spectra):
            found[0, channel] = _band_lines(auto)
            if cross:
                found[1, channel] = _band_lines(others)
    return result * sampling_rate / n_samples


def _transform(channel: np.ndarray, size: int) -> np.ndarray:
    return scipy.fft.rfft(centred(channel[:, None])[:, 0], size)


def _periodograms(series: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Each channel's |S_ii| and summed |S_ij|. Since |S_ij| = |X_i| |X_j|, no pairs need be formed."""
    moduli = [np.abs(_transform(channel, len(channel))) for channel in series]
    total = sum(moduli)
    return ((modulus**2, modulus * (total - modulus)) for modulus in moduli)


def _positive_lag_spectra(series: np.ndarray, cross: bool) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    n_samples = series.shape[1]
    size = scipy.fft.next_fast_len(2 * n_samples, real=True)
    transforms = [_transform(channel, size) for channel in series]

    def modulus(i: int, j: int) -> np.ndarray:
        return np.abs(scipy.fft.rfft(scipy.fft.irfft(transforms[i] * transforms[j].conj(), size)[:n_samples]))

    for i in range(len(series)):
        others = (modulus(i, j) for j in range(len(series)) if cross and j != i)
        yield modulus(i, i), sum(others, np.zeros(n_samples // 2 + 1))


@dataclasses.dataclass(frozen=True)
class AccumulatedEnergy(Feature):
    """Columns `energy<band>_<channel>` and `cross_energy<band>_<channel>` in Hz; see `accumulated_energy`.

    Parameters
    ----------
    bands
        The tenths to keep, from 1 to 10.
    cross
        Whether to add the cross terms, where there is more than one channel.
    spectrum
        The periodogram, or the modulus of the transform of the correlation at positive lags.
    channels
        The names of the channels to use; by default all.
    prefix
        Text put before each column name, to tell two entries of one kind apart.

    Examples
    --------
    >>> import bayes_shm as bs
    >>> records = bs.simulate.Blade(sensors=(1.4, 2.36)).ambient(3, random_seed=1)
    >>> energy = bs.features.AccumulatedEnergy(bands=[5, 9], cross=False)
    >>> bs.features.extract(records, bs.features.FeatureSet([energy])).attrs["features"]
    ['energy5_a1', 'energy5_a2', 'energy9_a1', 'energy9_a2']
    """

    kind: ClassVar[str] = "accumulated_energy"

    bands: tuple[int, ...] = (9,)
    cross: bool = True
    spectrum: Literal["periodogram", "positive_lags"] = "periodogram"

    def _check(self) -> None:
        if not self.bands or not all(1 <= band <= 10 for band in self.bands):
            raise InputError(f"bands are tenths of the energy, numbered 1 to 10, not {self.bands}.")

    def _columns(self, signals: Signals) -> Arrays:
        cross = self.cross and len(signals.channels) > 1
        found = _energies(signals.values, signals.sampling_rate, self.spectrum, cross)
        terms = enumerate(["energy", "cross_energy"][: 1 + cross])
        arrays = {f"{name}{band}": found[:, k, :, band - 1] for k, name in terms for band in self.bands}
        return by_channel(arrays, signals.channels)


def accumulated_energy(
    signals: SignalsLike,
    *,
    sampling_rate: float | None = None,
    spectrum: Literal["periodogram", "positive_lags"] = "periodogram",
) -> xr.Dataset:
    """The mean frequency, in Hz, of the lines in each tenth of a channel's accumulated spectrum (Häckell 2015).

    With `E(f) = Σ_{g ≤ f} |S(g)| / Σ |S(g)|`, band `b` holds the lines with `(b − 1)/10 < E ≤ b/10`. Band 9 falls
    when stiffness is lost and rises when parts rattle. `spectrum="positive_lags"` transforms only the positive
    lags of the correlation, which gives heavier tails and costs a transform for each pair of channels.

    Parameters
    ----------
    signals
        Samples of shape (time,), (time, channel) or (record, time, channel): an array, a data frame, or labelled
        signals as from `read_recording`. The result has a `record` dimension only if these have one.
    sampling_rate
        In Hz; not needed if `signals.attrs` holds it.
    spectrum
        The `"periodogram"`, or the modulus of the transform of the correlation at `"positive_lags"`.

    Returns
    -------
    xarray.Dataset
        Along (record, channel, band): `auto` from `S_ii`, and `cross` from `Σ_{j≠i} |S_ij|` (NaN for one channel).

    Examples
    --------
    White noise spreads its energy evenly up to 50 Hz, so its first, fifth and ninth tenths lie near 2.5, 22.5 and 42.5
    Hz.

    >>> import numpy as np
    >>> import bayes_shm as bs
    >>> noise = np.random.default_rng(1).normal(size=100_000)
    >>> bs.features.accumulated_energy(noise, sampling_rate=100)["auto"].sel(channel=0, band=[1, 5, 9]).round(1).values
    array([ 2.6, 22.9, 42.4])
    """
    options = AccumulatedEnergy(spectrum=spectrum)
    checked = as_signals(signals, sampling_rate, min_samples=20)
    found = _energies(checked.values, checked.sampling_rate, options.spectrum, cross=True)
    labelled = checked.label(found, None, term=["auto", "cross"], channel=checked.channels, band=np.arange(1, 11))
    return labelled.to_dataset("term")
