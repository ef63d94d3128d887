"""The two-dimensional Morlet transform of a shape measured on a surface grid."""

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike
from scipy.interpolate import CubicSpline

from bayes_shm._errors import InputError, warn
from bayes_shm.features.shapes._lines import check_positions, spacing
from bayes_shm.features.shapes._wavelet import check_scales

_REACH = 8  # scales beyond which the Gaussian window is negligible
_LEAST_WAVENUMBER = 4  # from which the wave, along one axis, is blind to a cubic


def morlet_transform(
    surface: ArrayLike,
    x: ArrayLike | None = None,
    y: ArrayLike | None = None,
    *,
    scales: ArrayLike | None = None,
    angles: ArrayLike = (0.0, 90.0),
    wavenumber: float = 6.0,
) -> xr.DataArray:
    """The modulus of the directional Morlet transform of one real mode shape on a grid.

    ``W(a, b) = (1/a) integral f(r) conj(psi((r - b) / a)) dr`` with ``psi(r) = exp(j k0 e.r - |r|^2 / 2)``, where `f`
    is the bicubic spline through the readings. Beyond the edges `f` follows its end cubics along an axis on which
    the wavelet oscillates, and keeps its edge value otherwise. Noise is magnified within two scales of the edges.

    Parameters
    ----------
    surface
        Readings (y, x). Missing points (NaN) are interpolated, with a warning.
    x, y
        The positions of the grid's columns and rows, evenly spaced or not; by default those of a labelled `surface`.
    scales
        In the units of the positions. By default three times the coarser median spacing.
    angles
        The directions `e` of the wave, in degrees from the x axis. A crack shows best when the wave crosses it.
    wavenumber
        `k0`; the wavelength is ``2 pi a / k0``.

    Returns
    -------
    xarray.DataArray
        ``|W|`` of shape (angle, scale, y, x).

    Examples
    --------
    A smooth surface with a slight kink along x = 0.6:

    >>> import numpy as np
    >>> import bayes_shm as bs
    >>> x, y = np.linspace(0, 1, 51), np.linspace(0, 0.5, 26)
    >>> surface = np.outer(1 + y, x**2 + 0.01 * np.abs(x - 0.6))
    >>> modulus = bs.features.shapes.morlet_transform(surface, x, y, angles=[0])
    >>> round(modulus.sum(["angle", "scale", "y"]).idxmax().item(), 2)
    0.6
    """
    values, x, y = _checked_grid(surface, x, y)
    widths = check_scales(3 * max(spacing(x), spacing(y)) if scales is None else scales)
    directions = np.atleast_1d(np.asarray(angles, dtype=float))
    if not 5 <= wavenumber < np.inf:
        raise InputError(f"wavenumber must be at least 5, or the smooth shape leaks through, not {wavenumber!r}.")
    modulus = np.empty((len(directions), len(widths), *values.shape))
    for d, angle in enumerate(np.radians(directions)):
        for s, width in enumerate(widths):
            rows = _axis_operator(y, width, wavenumber * np.sin(angle))
            columns = _axis_operator(x, width, wavenumber * np.cos(angle))
            modulus[d, s] = np.abs(rows @ values @ columns.T) / width
    return xr.DataArray(modulus, coords={"angle": directions, "scale": widths, "y": y, "x": x}, name="modulus")


def _axis_operator(sensors: np.ndarray, scale: float, wavenumber: float) -> np.ndarray:
    """The wavelet is a product over the axes; this is one axis's matrix from readings to integrals."""
    step = min(spacing(sensors) / 8, scale / (2 + abs(wavenumber)))
    fine = np.arange(sensors[0] - _REACH * scale, sensors[-1] + _REACH * scale, step)
    at = fine if abs(wavenumber) >= _LEAST_WAVENUMBER else np.clip(fine, sensors[0], sensors[-1])
    offset = (fine - sensors[:, None]) / scale
    window = np.exp(-1j * wavenumber * offset - np.minimum(offset**2, 200) / 2)
    return step * window @ CubicSpline(sensors, np.eye(len(sensors)))(at)


def _checked_grid(
    surface: ArrayLike, x: ArrayLike | None, y: ArrayLike | None
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    if isinstance(surface, xr.DataArray) and set(surface.dims) == {"x", "y"}:
        surface = surface.transpose("y", "x")
        x, y = surface.coords.get("x") if x is None else x, surface.coords.get("y") if y is None else y
    if x is None or y is None:
        raise InputError("Give x and y, the positions of the grid's columns and rows.")
    values, columns, rows = np.asarray(surface), check_positions(x, "x"), check_positions(y, "y")
    if values.shape != (len(rows), len(columns)) or min(values.shape) < 4:
        raise InputError(
            f"surface has shape {values.shape}, but must be (y, x) = {len(rows), len(columns)} and at least 4 by 4."
        )
    if values.dtype.kind not in "iuf" or np.isinf(values).any():
        raise InputError("surface must be real and finite, or NaN. Turn a complex shape with bs.modal.real_shapes.")
    values, columns, rows = values[np.argsort(rows)][:, np.argsort(columns)], np.sort(columns), np.sort(rows)
    if (missing := int(np.isnan(values).sum())) > 0:
        values = _fill_rows(_fill_rows(values, columns).T, rows).T
        if np.isnan(values).any():
            raise InputError(f"surface lacks too many points ({missing}) to fill in. Crop it to the measured part.")
        warn(f"{missing} missing point(s) of surface were interpolated.")
    return values, columns, rows


def _fill_rows(values: np.ndarray, positions: np.ndarray) -> np.ndarray:
    filled = values.astype(float)
    for row in filled:
        known = ~np.isnan(row)
        if 4 <= known.sum() < len(row):
            row[~known] = CubicSpline(positions[known], row[known])(positions[~known])
    return filled
