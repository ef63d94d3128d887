"""Features of frequency bands: the highest peak in each, and their mean spectral levels."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import ClassVar

import numpy as np
import xarray as xr

from bayes_shm._errors import InputError, warn
from bayes_shm.features.families._base import Arrays, Feature, by_channel, led_by
from bayes_shm.features.signals._signals import Signals, SignalsLike
from bayes_shm.features.signals._spectra import power_spectra, ratio, segment_length, transmissibility_of, welch_power

type Bands = Mapping[str, tuple[float, float]] | Sequence[tuple[float, float]]


def named_bands(bands: Bands) -> dict[str, tuple[float, float]]:
    """Checked bands by name; unnamed ones become f1, f2, ..."""
    wrong = InputError(f"bands must be pairs of rising frequencies in Hz, such as [(1, 3), (8, 14)], not {bands!r}.")
    try:
        named = bands if isinstance(bands, Mapping) else {f"f{k + 1}": band for k, band in enumerate(bands)}
        edges = {str(name): (float(low), float(high)) for name, (low, high) in named.items()}
    except (TypeError, ValueError) as error:
        raise wrong from error
    if not edges or not all(0 <= low < high for low, high in edges.values()):
        raise wrong
    return edges


def lines_within(frequency: np.ndarray, band: tuple[float, float] | None) -> np.ndarray:
    """The positions of the lines within a band (by default all), of which there must be three."""
    band = (0, np.inf) if band is None else band
    lines = np.flatnonzero((frequency >= band[0]) & (frequency <= band[1]))
    if len(lines) < 3:
        raise InputError(
            f"The band {band[0]:g}-{band[1]:g} Hz holds {len(lines)} of the {len(frequency)} spectral lines from "
            f"{frequency[0]:g} to {frequency[-1]:g} Hz, but needs three. Widen or move it, or use longer segments."
        )
    return lines


def interpolated_peak(frequency: np.ndarray, level: np.ndarray) -> np.ndarray:
    """The vertex of the parabola through the top three lines along the last axis; NaN if the top is at an end."""
    top = np.argmax(level, axis=-1)
    near = np.clip(top, 1, len(frequency) - 2)[..., None] + np.arange(-1, 2)
    x = frequency[near]
    slopes = np.diff(np.take_along_axis(level, near, axis=-1)) / np.diff(x)
    share = ratio(slopes[..., 0], slopes[..., 0] - slopes[..., 1])
    vertex = (x[..., 0] + x[..., 1] + share * (x[..., 2] - x[..., 0])) / 2
    return np.where(top == near[..., 1], vertex, np.nan)


def log_magnitude(spectrum: np.ndarray) -> np.ndarray:
    """The logarithm of the modulus, finite even at zero."""
    return np.log(np.maximum(np.abs(spectrum), np.finfo(float).tiny))


def _peaks(frequency: np.ndarray, level: np.ndarray, edges: Mapping[str, tuple[float, float]]) -> np.ndarray:
    lines = [lines_within(frequency, band) for band in edges.values()]
    return np.stack([interpolated_peak(frequency[at], level[..., at]) for at in lines], axis=-1)


def peak_frequencies(
    signals: SignalsLike,
    bands: Bands,
    *,
    sampling_rate: float | None = None,
    n_per_segment: int | None = None,
    decibels: bool = False,
) -> xr.DataArray:
    """The frequency of the highest peak in each band, interpolated between spectral lines.

    A parabola is laid through the logarithm of the highest line and its two neighbours. Where the highest line is
    the first or last of its band there is no peak, and the result is NaN with a warning.

    Parameters
    ----------
    signals
        Signals (time, channel) or (record, time, channel), whose Welch spectra are summed over the channels. Or
        ready spectra or FRFs, real or complex: any DataArray with a `frequency` coordinate in Hz, whose other
        dimensions are all kept.
    bands
        Pairs (low, high) in Hz, named f1, f2, ..., or a mapping from names to pairs.
    sampling_rate, n_per_segment
        As for `power_spectra`.
    decibels
        Whether ready spectra are already logarithmic.

    Returns
    -------
    xarray.DataArray
        Frequencies in Hz along (record, mode); `.to_pandas()` makes it a table.

    Examples
    --------
    >>> import numpy as np
    >>> import bayes_shm as bs
    >>> time = np.arange(1000) / 100
    >>> tones = np.sin(2 * np.pi * 3.3 * time) + np.sin(2 * np.pi * 12.7 * time)
    >>> bs.features.peak_frequencies(tones, [(1, 6), (10, 15)], sampling_rate=100).round(1).values
    array([ 3.3, 12.7])
    """
    edges = named_bands(bands)
    if isinstance(signals, xr.DataArray) and "frequency" in signals.dims:
        spectra = _checked_spectra(signals, decibels)
    elif decibels:
        raise InputError("decibels=True is for ready spectra with a 'frequency' dimension. Leave it out for signals.")
    else:
        spectra = power_spectra(signals, sampling_rate=sampling_rate, n_per_segment=n_per_segment).sum("channel")
    level = spectra.values if decibels else log_magnitude(spectra.values)
    peaks = _peaks(spectra["frequency"].to_numpy(), level, edges)
    for name, found in zip(edges, np.moveaxis(peaks, -1, 0), strict=True):
        if missing := int(np.isnan(found).sum()):
            warn(f"Band {name!r} has no peak inside it in {missing} of {found.size} spectra, which get NaN. Widen it.")
    rest = spectra.isel(frequency=0, drop=True)
    return xr.DataArray(peaks, {**rest.coords, "mode": list(edges)}, [*rest.dims, "mode"], "frequency", {"units": "Hz"})


def _checked_spectra(spectra: xr.DataArray, decibels: bool) -> xr.DataArray:
    if "frequency" not in spectra.coords or not (np.diff(spectra["frequency"]) > 0).all():
        raise InputError("The spectra need a rising 'frequency' coordinate in Hz. Assign or sort it.")
    if np.iscomplexobj(spectra):
        if decibels:
            raise InputError("The spectra are complex, so they are not in decibels. Leave decibels out.")
    elif not decibels and (spectra < 0).any():
        raise InputError("The spectra have negative values. Give magnitudes, or pass decibels=True.")
    return spectra.transpose(..., "frequency")


@dataclasses.dataclass(frozen=True)
class PeakFrequencies(Feature):
    """A column in Hz for each band, NaN where it holds no peak; see `peak_frequencies`.

    Parameters
    ----------
    bands
        Pairs (low, high) in Hz, which give the columns f1, f2, ..., or a mapping from column names to pairs.
    n_per_segment
        Samples in each Welch segment. The default is the largest power of two that fits four times into a record.
    channels
        The names of the channels to use; by default all.
    prefix
        Text put before each column name, to tell two entries of one kind apart.

    Examples
    --------
    >>> import bayes_shm as bs
    >>> hits = bs.simulate.Blade().impact(2, random_seed=1)  # with modes near 11 and 31 Hz
    >>> peaks = bs.features.PeakFrequencies({"second": (8, 14), "third": (25, 36)})
    >>> bs.features.extract(hits, bs.features.FeatureSet([peaks])).round()
            second  third quality
    record
    0         11.0   31.0      ok
    1         11.0   31.0      ok
    """

    kind: ClassVar[str] = "peak_frequencies"

    bands: tuple[tuple[float, float], ...] | Mapping[str, tuple[float, float]]
    n_per_segment: int | None = None

    def _check(self) -> None:
        named_bands(self.bands)

    def _columns(self, signals: Signals) -> Arrays:
        edges, length = named_bands(self.bands), segment_length(signals.n_samples, self.n_per_segment)
        level = log_magnitude(welch_power(signals.values, signals.sampling_rate, length).sum(axis=2))
        peaks = _peaks(np.fft.rfftfreq(length, 1 / signals.sampling_rate), level, edges)
        return dict(zip(edges, peaks.T, strict=True))


@dataclasses.dataclass(frozen=True)
class BandSpectra(Feature):
    """Spectral quantities averaged over bands, as columns `<quantity>_<band>_<channel>`.

    Parameters
    ----------
    bands, n_per_segment
        As for `peak_frequencies`.
    reference
        The name of a channel. Without it the quantity is `log_power`, the natural logarithm of the mean spectral
        density. With it they are the mean `coherence` and `log_transmissibility` from it to each other channel.
    channels
        The names of the channels to use; by default all.
    prefix
        Text put before each column name, to tell two entries of one kind apart.

    Examples
    --------
    >>> import bayes_shm as bs
    >>> records = bs.simulate.Blade(sensors=(1.4, 2.36)).ambient(3, random_seed=1)
    >>> spectra = bs.features.BandSpectra({"low": (5, 15)}, reference="a1")
    >>> bs.features.extract(records, bs.features.FeatureSet([spectra])).attrs["features"]
    ['coherence_low_a2', 'log_transmissibility_low_a2']
    """

    kind: ClassVar[str] = "band_spectra"

    bands: tuple[tuple[float, float], ...] | Mapping[str, tuple[float, float]]
    reference: str | int | None = None
    n_per_segment: int | None = None

    def _check(self) -> None:
        named_bands(self.bands)

    def _inputs(self, signals: Signals) -> Signals:
        return super()._inputs(signals) if self.reference is None else led_by(self.reference, self.channels, signals)

    def _columns(self, signals: Signals) -> Arrays:
        length, rate = segment_length(signals.n_samples, self.n_per_segment), signals.sampling_rate
        frequency, power = np.fft.rfftfreq(length, 1 / rate), welch_power(signals.values, rate, length)
        lines = {name: lines_within(frequency, band) for name, band in named_bands(self.bands).items()}
        if self.reference is None:
            levels = {f"log_power_{name}": log_magnitude(power[:, at].mean(axis=1)) for name, at in lines.items()}
            return by_channel(levels, signals.channels)
        ratios = transmissibility_of(signals, 0, length)[1]
        curves = {
            "coherence": ratio(np.abs(ratios) ** 2 * power[..., :1], power[..., 1:]),
            "log_transmissibility": log_magnitude(ratios),
        }
        means = {
            f"{key}_{name}": curve[:, at].mean(axis=1) for key, curve in curves.items() for name, at in lines.items()
        }
        return by_channel(means, signals.channels[1:])
