"""The Gaussian-wavelet transform of shapes along a line of sensors."""

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike
from scipy import sparse
from scipy.interpolate import CubicSpline

from bayes_shm._columns import check_count
from bayes_shm._errors import InputError
from bayes_shm.features.shapes._lines import PositionsLike, ShapesLike, as_line, check_positions, readings, spacing

_UNIT_NORM = (105 * np.sqrt(np.pi / 2)) ** -0.5  # gives the fourth derivative of exp(-x^2) unit energy
_REACH = 6.0  # scales beyond which the Gaussian is lost in rounding
_LEAST_READINGS = 5  # fewer lie on one cubic, whose transform is zero


def wavelet_transform(
    shapes: ShapesLike,
    positions: PositionsLike = None,
    *,
    scales: ArrayLike | None = None,
    points_per_interval: int = 10,
    noise: ArrayLike | None = None,
) -> xr.Dataset:
    """The continuous transform with the Gaussian wavelet of four vanishing moments (Skov and Ulriksen 2013).

    ``W(a, b) = a^-1/2 integral f(x) psi((x - b) / a) dx`` with ``psi = C d^4/dx^4 exp(-x^2)`` of unit norm. Here `f`
    is the not-a-knot cubic spline through the readings, extended by its end cubics. Its third derivative jumps by
    `J_k` at sensor `x_k`, so the integral is exactly ``C a^3.5 sum J_k exp(-((x_k - b) / a)^2)``.

    Parameters
    ----------
    shapes
        The result of `bs.modal.identify`, an array (mode, channel) or (channel,), or a table with a row for each
        sensor and a column for each mode. NaN marks a missing point. Complex shapes are turned to real ones.
    positions
        Distances along the line, evenly spaced or not: numbers in the order of the channels, a mapping from the
        channels to use to their positions, or the name of a column. By default, the column `position`.
    scales
        In the units of the positions. By default 0.1 to 1.5 times the median spacing.
    points_per_interval
        How many positions of the result fall in an average interval between sensors.
    noise
        The standard deviation of independent errors in the readings, one for all modes or one for each.

    Returns
    -------
    xarray.Dataset
        `coefficient` (mode, scale, position) and, given `noise`, its exact standard error `coefficient_se`.

    Examples
    --------
    >>> import bayes_shm as bs
    >>> crack = bs.simulate.Crack(position=0.4, length=0.02, stiffness_loss=0.5)
    >>> shape = bs.simulate.cracked_beam_shapes(crack, n_modes=1, snr_db=None)
    >>> transform = bs.features.shapes.wavelet_transform(shape, scales=[0.03])
    >>> round(abs(transform["coefficient"]).idxmax("position").item(), 2)
    0.4
    """
    line = as_line(shapes, positions)
    sensors = line["position"].to_numpy()
    read = [readings(shape, _LEAST_READINGS) for shape in line]
    widths = check_scales(spacing(sensors) * np.linspace(0.1, 1.5, 15) if scales is None else scales)
    grid = _grid(sensors, points_per_interval)
    coefficient, gain = np.empty((2, len(line), len(widths), len(grid)))
    for sensors_read in {tuple(order) for order, _ in read}:  # modes read at the same sensors share their kernels
        modes = [m for m, (order, _) in enumerate(read) if tuple(order) == sensors_read]
        order, x = read[modes[0]]
        jumps = _jumps(x, line.to_numpy()[modes][:, order].T)
        operator = None if noise is None else _jumps(x, np.eye(len(x)))
        for s, width in enumerate(widths):
            kernel = _kernel(x, width, grid)
            coefficient[modes, s] = (kernel @ jumps).T
            if operator is not None:
                gain[modes, s] = np.linalg.norm(kernel @ operator, axis=1)
    dims = ("mode", "scale", "position")
    result = xr.Dataset(
        {"coefficient": (dims, coefficient)},
        {"mode": line["mode"].to_numpy(), "scale": widths, "position": grid},
        {"spacing": spacing(sensors)},
    )
    if noise is not None:
        result["coefficient_se"] = dims, gain * _noise(noise, len(line), "mode")[:, None, None]
    return result


def wavelet_covariance(
    positions: ArrayLike, scale: float, noise: ArrayLike, *, points_per_interval: int = 10
) -> xr.DataArray:
    """The exact covariance (position, other_position) that sensor noise gives the transform at one scale.

    The transform is a matrix `A` times the readings, so this is ``A diag(noise^2) A^T``.

    Parameters
    ----------
    positions
        The sensors' distances along the line; at least five.
    scale
        The wavelet's scale, in the units of the positions.
    noise
        The standard deviation of independent errors in the readings, one for all sensors or one for each.
    points_per_interval
        As for `wavelet_transform`.

    Returns
    -------
    xarray.DataArray
        Along (position, other_position), at the positions of `wavelet_transform`.

    Examples
    --------
    >>> import numpy as np
    >>> import bayes_shm as bs
    >>> x = np.linspace(0, 1, 21)
    >>> covariance = bs.features.shapes.wavelet_covariance(x, 0.05, noise=0.01)
    >>> transform = bs.features.shapes.wavelet_transform(x**2, x, scales=[0.05], noise=0.01)
    >>> np.allclose(np.sqrt(np.diag(covariance)), transform["coefficient_se"])
    True
    """
    sensors = check_positions(positions)
    if len(sensors) < _LEAST_READINGS:
        raise InputError(f"positions has {len(sensors)} sensors, but at least {_LEAST_READINGS} are needed.")
    if np.ndim(scale):
        raise InputError(f"scale must be one number, not {scale!r}.")
    order, grid = np.argsort(sensors), _grid(sensors, points_per_interval)
    matrix = _kernel(sensors[order], check_scales(scale)[0], grid) @ _jumps(sensors[order], np.eye(len(order)))
    root = matrix * _noise(noise, len(sensors), "sensor")[order]
    return xr.DataArray(root @ root.T, coords={"position": grid, "other_position": grid}, name="covariance")


def check_scales(scales: ArrayLike) -> np.ndarray:
    """Distinct positive scales, in rising order."""
    widths = np.unique(np.asarray(scales, dtype=float))
    if not widths.size or not (np.isfinite(widths) & (widths > 0)).all():
        raise InputError(f"scales must be positive lengths, in the units of the positions, not {scales!r}.")
    return widths


def _grid(sensors: np.ndarray, points_per_interval: int) -> np.ndarray:
    count = check_count(points_per_interval, "points_per_interval") * (len(sensors) - 1) + 1
    return np.linspace(sensors.min(), sensors.max(), count)


def _jumps(x: np.ndarray, values: np.ndarray) -> np.ndarray:
    """The jumps in the third derivative of each column's spline, at all but two sensors at each end."""
    return 6 * np.diff(CubicSpline(x, values).c[0, 1:-1], axis=0)


def _kernel(x: np.ndarray, scale: float, grid: np.ndarray) -> sparse.csr_array:
    """The banded matrix from those jumps to the transform."""
    inner = x[2:-2]
    first, last = np.searchsorted(inner, [grid - _REACH * scale, grid + _REACH * scale])
    starts = np.r_[0, np.cumsum(last - first)]
    columns = np.arange(starts[-1]) - np.repeat(starts[:-1] - first, last - first)
    values = np.exp(-(((inner[columns] - np.repeat(grid, last - first)) / scale) ** 2))
    return sparse.csr_array((_UNIT_NORM * scale**3.5 * values, columns, starts), shape=(len(grid), len(inner)))


def _noise(noise: ArrayLike, count: int, each: str) -> np.ndarray:
    level = np.asarray(noise, dtype=float)
    if level.shape not in ((), (count,)) or not (np.isfinite(level) & (level > 0)).all():
        raise InputError(f"noise must be a positive standard deviation, or one for each {each} ({count}): {noise!r}.")
    return np.broadcast_to(level, count)
