"""Damage positions and lengths from the peaks of a wavelet transform."""

import numpy as np
import pandas as pd
import xarray as xr

from bayes_shm._columns import check_probability
from bayes_shm._errors import InputError


def wavelet_peaks(transform: xr.Dataset, *, scale: float | None = None, threshold: float = 0.7) -> pd.DataFrame:
    """The peaks of ``|W|`` at one scale that reach a fraction of each mode's highest.

    Every shape has a highest peak, damaged or not; `bs.DamageLocation` says whether it means anything.

    Parameters
    ----------
    transform
        The result of `wavelet_transform`. Select a range of its positions to keep a strong damage from hiding a
        weak one elsewhere.
    scale
        The nearest scale of the transform is used; by default the largest.
    threshold
        The fraction of the highest peak that others must reach.

    Returns
    -------
    pandas.DataFrame
        `mode`, `position`, `coefficient` and `relative_height`, with each mode's highest peak first.

    Examples
    --------
    >>> import bayes_shm as bs
    >>> crack = bs.simulate.Crack(position=0.4, length=0.02, stiffness_loss=0.5)
    >>> shape = bs.simulate.cracked_beam_shapes(crack, n_modes=1, snr_db=None)
    >>> peaks = bs.features.shapes.wavelet_peaks(bs.features.shapes.wavelet_transform(shape))
    >>> peaks[["mode", "position"]].round(2)
         mode  position
    0  mode_1       0.4
    """
    check_probability(threshold, "threshold")
    every = coefficients(transform)
    chosen = every.isel(scale=-1) if scale is None else every.sel(scale=scale, method="nearest")
    grid = chosen["position"].to_numpy()
    rows = []
    for mode, values in zip(chosen["mode"].to_numpy(), chosen.to_numpy(), strict=True):
        height = np.pad(np.abs(values), 1)
        peaks = np.flatnonzero((height[1:-1] > height[:-2]) & (height[1:-1] >= height[2:]))
        for peak in peaks[np.argsort(-height[peaks + 1])]:
            if (relative := height[peak + 1] / height.max()) >= threshold:
                rows.append((mode, grid[peak], values[peak], relative))
    return pd.DataFrame(rows, columns=["mode", "position", "coefficient", "relative_height"])


def crack_lengths(
    transform: xr.Dataset, *, scale: float | None = None, threshold: float = 0.7, max_length: float = np.inf
) -> pd.DataFrame:
    """Cracks whose ends are the outermost peaks of `wavelet_peaks` (Skov and Ulriksen 2013).

    A peak more than `max_length` beyond the start of a crack begins another, so give it to separate several
    damages. A lone peak is a crack too short to measure, of length 0.

    Parameters
    ----------
    transform, scale, threshold
        As for `wavelet_peaks`.
    max_length
        The longest crack, in the units of the positions.

    Returns
    -------
    pandas.DataFrame
        `mode`, `start`, `end`, `position`, `length` and `relative_height`, a row for each crack in each mode.

    Examples
    --------
    >>> import bayes_shm as bs
    >>> crack = bs.simulate.Crack(position=0.4, length=0.2, stiffness_loss=0.3)
    >>> shape = bs.simulate.cracked_beam_shapes(crack, n_modes=1, snr_db=None)
    >>> transform = bs.features.shapes.wavelet_transform(shape)
    >>> bs.features.shapes.crack_lengths(transform, threshold=0.5)[["start", "end", "length"]].round(1)
       start  end  length
    0    0.3  0.5     0.2
    """
    if not max_length > 0:
        raise InputError(f"max_length must be positive, in the units of the positions, not {max_length!r}.")
    rows = []
    for mode, peaks in wavelet_peaks(transform, scale=scale, threshold=threshold).groupby("mode", sort=False):
        while len(peaks):
            start = peaks["position"].min()
            inside = peaks["position"] <= start + max_length
            end, height = peaks.loc[inside, ["position", "relative_height"]].max()
            rows.append((mode, start, end, (start + end) / 2, end - start, height))
            peaks = peaks[~inside]
    return pd.DataFrame(rows, columns=["mode", "start", "end", "position", "length", "relative_height"])


def coefficients(transform: xr.Dataset) -> xr.DataArray:
    """The coefficients (mode, scale, position) of a transform, even one from which a mode or scale was selected."""
    if not isinstance(transform, xr.Dataset) or "coefficient" not in transform or "position" not in transform.dims:
        raise InputError("transform must be the result of bs.features.shapes.wavelet_transform.")
    values = transform["coefficient"]
    values = values.expand_dims([dim for dim in ("mode", "scale") if dim not in values.dims])
    return values.transpose("mode", "scale", "position")
