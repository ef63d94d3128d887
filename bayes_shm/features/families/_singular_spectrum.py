"""Singular-spectrum features of repeated hits, with their local and global damage index (Pavlack 2022)."""

import dataclasses
from typing import ClassVar

import numpy as np
import pandas as pd
import scipy.fft
from numpy.lib.stride_tricks import sliding_window_view

from bayes_shm._columns import check_count
from bayes_shm._errors import InputError
from bayes_shm.features.families._base import (
    Arrays,
    LearntFeature,
    by_channel,
    lengths,
    mahalanobis,
    require_same_length,
    require_samples,
)
from bayes_shm.features.families._peaks import lines_within
from bayes_shm.features.signals._conditioning import standardised
from bayes_shm.features.signals._signals import Signals


def reconstructed_components(spectra: np.ndarray, window: int, n_components: int) -> np.ndarray:
    """The leading components (line, component) of spectra (record, line), averaged over the records.

    All `window × record` components together add up to the mean spectrum.
    """
    n_records, n_lines = spectra.shape
    shifted = sliding_window_view(np.pad(spectra, [(0, 0), (0, window - 1)]), window, axis=1)
    embedded = shifted.swapaxes(0, 1).reshape(n_lines, -1)
    axes = np.linalg.eigh(embedded.T @ embedded)[1][:, ::-1][:, :n_components]
    scores, kernels = embedded @ axes, axes.reshape(n_records, window, -1).mean(axis=0)
    sums = [np.convolve(score, kernel)[:n_lines] for score, kernel in zip(scores.T, kernels.T, strict=True)]
    return np.column_stack(sums) / np.minimum(np.arange(1, n_lines + 1), window)[:, None]


@dataclasses.dataclass(frozen=True)
class SingularSpectrum(LearntFeature):
    """Columns `ssa_index_<channel>`, the local damage index, and their mean `ssa_global`.

    The magnitude spectra of the first healthy records, each standardised first, are decomposed by multichannel
    singular spectrum analysis (García Cava and Tcherniak 2019, as used by Pavlack 2022). A record's features are the
    inner products of its spectrum with the leading reconstructed components, and its local index is their
    Mahalanobis distance, not squared, from those of the remaining healthy records.

    Parameters
    ----------
    n_reference
        The healthy records that are decomposed.
    window
        The number of shifted copies of each spectrum.
    n_components
        The number of features for each channel.
    band
        The frequencies to use, (low, high) in Hz; by default all.
    keep_features
        Whether to add the features themselves, as `ssa<component>_<channel>`.
    channels
        The names of the channels to use; by default all.
    prefix
        Text put before each column name, to tell two entries of one kind apart.

    Examples
    --------
    >>> import bayes_shm as bs
    >>> healthy = bs.simulate.Blade(sensors=(1.4, 2.36))
    >>> cracked = healthy.replace(cracks=[bs.simulate.Crack(position=0.9, length=0.2, stiffness_loss=0.5)])
    >>> ssa = bs.features.SingularSpectrum(n_reference=3, n_components=2)
    >>> fitted = bs.features.FeatureSet([ssa]).fit(healthy.impact(20, random_seed=1))
    >>> before, after = (bs.features.extract(blade.impact(5, random_seed=2), fitted) for blade in (healthy, cracked))
    >>> bool(after["ssa_global"].min() > 10 * before["ssa_global"].max())
    True
    """

    kind: ClassVar[str] = "singular_spectrum"

    n_reference: int = 10
    window: int = 10
    n_components: int = 5
    band: tuple[float, float] | None = None
    keep_features: bool = False

    def _check(self) -> None:
        for name in ("n_reference", "window", "n_components"):
            check_count(getattr(self, name), name)
        if self.n_components > self.n_reference * self.window:
            raise InputError(f"n_components cannot exceed n_reference × window = {self.n_reference * self.window}.")

    def _least_records(self) -> int:
        return self.n_reference + self.n_components + 2

    def _summarise(self, signals: Signals) -> Arrays:
        require_samples(signals, 2 * self.window, f"window={self.window}")
        lines = lines_within(np.fft.rfftfreq(signals.n_samples, 1 / signals.sampling_rate), self.band)
        spectra = np.abs(scipy.fft.rfft(standardised(signals.values), axis=1, norm="forward"))[:, lines]
        return {"spectra": spectra, "n_samples": lengths(signals)}

    def _learn(self, summaries: Arrays) -> Arrays:
        first, rest = np.split(summaries["spectra"], [self.n_reference])
        components = np.array(
            [reconstructed_components(spectra, self.window, self.n_components) for spectra in first.transpose(2, 0, 1)]
        )
        features = rest.transpose(2, 0, 1) @ components
        mean = features.mean(axis=1)
        offsets = features - mean[:, None]
        covariance = offsets.swapaxes(1, 2) @ offsets / (len(rest) - 1)
        return {
            "components": components,
            "mean": mean,
            "covariance": covariance,
            "n_samples": summaries["n_samples"][0],
        }

    def _score(self, summaries: Arrays, reference: Arrays, channels: pd.Index) -> Arrays:
        require_same_length(summaries["n_samples"], reference["n_samples"], self.kind)
        features = (summaries["spectra"].transpose(2, 0, 1) @ reference["components"]).swapaxes(0, 1)
        index = np.sqrt(mahalanobis(features, reference["mean"], reference["covariance"]))
        kept = {f"ssa{k + 1}": features[..., k] for k in range(self.n_components) if self.keep_features}
        return by_channel(kept | {"ssa_index": index}, channels) | {"ssa_global": index.mean(axis=1)}
