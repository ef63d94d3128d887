"""Indices that compare an impact response, guided wave or FRF with its healthy counterpart."""

import dataclasses
from typing import ClassVar

import numpy as np
import pandas as pd
import scipy.fft
import xarray as xr

from bayes_shm._errors import InputError
from bayes_shm.features.families._base import (
    Arrays,
    LearntFeature,
    by_channel,
    check_choices,
    lengths,
    require_same_length,
)
from bayes_shm.features.families._peaks import lines_within
from bayes_shm.features.signals._signals import Signals, SignalsLike, as_signals, centred
from bayes_shm.features.signals._spectra import ratio

_NAMES = ("energy_ratio", "log_energy_ratio", "correlation", "rms_deviation", "frf_assurance")


def _energy(values: np.ndarray) -> np.ndarray:
    return np.sum(np.abs(values) ** 2, axis=-2)


def _assurance(spectra: np.ndarray, baseline: np.ndarray) -> np.ndarray:
    return ratio(np.abs(np.sum(spectra * baseline.conj(), axis=-2)) ** 2, _energy(spectra) * _energy(baseline))


@dataclasses.dataclass(frozen=True)
class WaveformIndices(LearntFeature):
    """Columns `<name>_<channel>` against the mean healthy waveform; see `waveform_indices`.

    Parameters
    ----------
    names
        The indices to keep.
    window
        The part of each record to compare, (start, end) in seconds, for example to leave out crosstalk.
    band
        The frequencies, (low, high) in Hz, over which `frf_assurance` is taken.
    channels
        The names of the channels to use; by default all.
    prefix
        Text put before each column name, to tell two entries of one kind apart.

    Examples
    --------
    >>> import bayes_shm as bs
    >>> healthy = bs.simulate.Blade(sensors=(1.4, 2.36))
    >>> cracked = healthy.replace(cracks=[bs.simulate.Crack(position=0.9, length=0.2, stiffness_loss=0.5)])
    >>> indices = bs.features.WaveformIndices(["correlation"])
    >>> fitted = bs.features.FeatureSet([indices]).fit(healthy.impact(5, random_seed=1))
    >>> for blade in (healthy, cracked):
    ...     print(round(bs.features.extract(blade.impact(5, random_seed=2), fitted)["correlation_a2"].mean(), 1))
    1.0
    0.2
    """

    kind: ClassVar[str] = "waveform_indices"

    names: tuple[str, ...] = ("energy_ratio", "correlation", "rms_deviation", "frf_assurance")
    window: tuple[float, float] | None = None
    band: tuple[float, float] | None = None

    def _check(self) -> None:
        check_choices(self.names, _NAMES, "waveform index")

    def _summarise(self, signals: Signals) -> Arrays:
        start, end = self.window or (0, np.inf)
        time = np.arange(signals.n_samples) / signals.sampling_rate
        waveforms = signals.values[:, (time >= start) & (time < end)]
        if waveforms.shape[1] < 4:
            raise InputError(f"The window {start:g}-{end:g} s holds too little of records lasting {time[-1]:g} s.")
        rate = np.full(len(waveforms), signals.sampling_rate)
        return {"waveforms": centred(waveforms), "n_samples": lengths(signals), "sampling_rate": rate}

    def _learn(self, summaries: Arrays) -> Arrays:
        return {"waveform": summaries["waveforms"].mean(axis=0), "n_samples": summaries["n_samples"][0]}

    def _indices(self, summaries: Arrays, reference: Arrays) -> Arrays:
        require_same_length(summaries["n_samples"], reference["n_samples"], self.kind)
        waveforms, baseline = summaries["waveforms"], reference["waveform"]
        energy, healthy = _energy(waveforms), _energy(baseline)
        lines = lines_within(np.fft.rfftfreq(len(baseline), 1 / summaries["sampling_rate"][0]), self.band)
        spectra = [scipy.fft.rfft(values, axis=-2)[..., lines, :] for values in (waveforms, baseline)]
        found = {
            "energy_ratio": ratio(energy, healthy),
            "log_energy_ratio": np.log(ratio(np.where(energy > 0, energy, np.nan), healthy)),
            "correlation": ratio(np.sum(waveforms * baseline, axis=1), np.sqrt(energy * healthy)),
            "rms_deviation": np.sqrt(ratio(_energy(waveforms - baseline), healthy)),
            "frf_assurance": _assurance(*spectra),
        }
        return {name: found[name] for name in self.names}

    def _score(self, summaries: Arrays, reference: Arrays, channels: pd.Index) -> Arrays:
        return by_channel(self._indices(summaries, reference), channels)


def waveform_indices(
    signals: SignalsLike,
    baseline: SignalsLike,
    *,
    sampling_rate: float | None = None,
    window: tuple[float, float] | None = None,
    band: tuple[float, float] | None = None,
) -> xr.Dataset:
    """Compare triggered records `y` with a healthy `baseline` `b`, which is averaged if it holds several.

    After removing means, `energy_ratio = Σ y² / Σ b²`, with its natural logarithm `log_energy_ratio`; `correlation` is
    Pearson's; `rms_deviation = √(Σ (y − b)² / Σ b²)`; and `frf_assurance` is that of the two Fourier transforms, which
    for a repeatable pulse are FRFs.

    Parameters
    ----------
    signals
        Samples of shape (time,), (time, channel) or (record, time, channel): an array, a data frame, or labelled
        signals as from `read_recording`. The result has a `record` dimension only if these have one.
    baseline
        Healthy records with the same channels, length and sampling rate.
    sampling_rate
        In Hz; not needed if `signals.attrs` holds it.
    window
        The part of each record to compare, (start, end) in seconds; by default all.
    band
        The frequencies, (low, high) in Hz, over which `frf_assurance` is taken; by default all.

    Returns
    -------
    xarray.Dataset
        Along (record, channel), all dimensionless: `energy_ratio`, `log_energy_ratio`, `correlation`, `rms_deviation`
        and `frf_assurance`.

    Examples
    --------
    A wave that keeps its form at half the amplitude:

    >>> import numpy as np
    >>> import bayes_shm as bs
    >>> time = np.arange(1000) / 100
    >>> wave = np.exp(-time) * np.sin(2 * np.pi * 5 * time)
    >>> found = bs.features.waveform_indices(0.5 * wave, wave, sampling_rate=100)
    >>> [round(found[name].item(), 2) for name in ("energy_ratio", "correlation", "rms_deviation")]
    [0.25, 1.0, 0.5]
    """
    feature = WaveformIndices(_NAMES, window, band)
    checked = as_signals(signals, sampling_rate)
    healthy = as_signals(baseline, checked.sampling_rate, argument="baseline").select(list(checked.channels))
    found = feature._indices(feature._summarise(checked), feature._learn(feature._summarise(healthy)))
    return xr.Dataset({name: checked.label(values, name, channel=checked.channels) for name, values in found.items()})


def frf_assurance(
    frfs: xr.DataArray, baseline: xr.DataArray, *, band: tuple[float, float] | None = None
) -> xr.DataArray:
    """The frequency response assurance criterion `|Σ H conj(B)|² / (Σ |H|² Σ |B|²)`, from 0 to 1.

    Parameters
    ----------
    frfs, baseline
        The present functions `H` and the healthy ones `B`, with the same `frequency` coordinate in Hz.
    band
        The frequencies to sum over, (low, high) in Hz; by default all.

    Returns
    -------
    xarray.DataArray
        Along the other dimensions of the two, broadcast. It is 1 where they are proportional.

    Examples
    --------
    >>> import numpy as np
    >>> import xarray as xr
    >>> import bayes_shm as bs
    >>> f = xr.DataArray(np.linspace(5, 15, 500), dims="frequency")
    >>> f = f.assign_coords(frequency=f)
    >>> healthy, softer = (1 / (natural**2 - f**2 + 0.04j * natural * f) for natural in (10, 9.6))
    >>> [round(bs.features.frf_assurance(frf, healthy).item(), 1) for frf in (3 * healthy, softer)]
    [1.0, 0.5]
    """
    for name, spectra in (("frfs", frfs), ("baseline", baseline)):
        if not isinstance(spectra, xr.DataArray) or "frequency" not in spectra.indexes:
            raise InputError(f"{name} must be a DataArray with a 'frequency' coordinate in Hz.")
    try:
        aligned = xr.align(frfs, baseline, join="exact")
    except ValueError as error:
        raise InputError("frfs and baseline differ in their coordinates. Interpolate one onto the other.") from error
    lines = lines_within(frfs["frequency"].to_numpy(), band)
    return xr.apply_ufunc(
        lambda h, b: _assurance(h[..., lines, None], b[..., lines, None])[..., 0],
        *aligned,
        input_core_dims=[["frequency"], ["frequency"]],
    ).rename("frf_assurance")
