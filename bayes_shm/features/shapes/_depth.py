"""Crack depth from how the wavelet transform grows with scale."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import xarray as xr
from scipy.interpolate import PchipInterpolator

from bayes_shm._errors import InputError, listing, warn
from bayes_shm.features.shapes._peaks import coefficients


def holder_exponent(transform: xr.Dataset, position: float, *, exponent: float | None = None) -> xr.Dataset:
    """The Hölder exponent `h` and intensity factor `G` in ``ln|W| = ln G + (h + 1/2) ln a`` (Mallat and Hwang 1992).

    The line is fitted over all the scales of `transform`, to the largest ``|W|`` within one scale of `position`. A
    jump in slope has ``h = 1`` and a jump in curvature ``h = 2``, but only at scales of two sensor spacings or more:
    far below the spacing, any shape gives 3, the exponent of the interpolating spline.

    Parameters
    ----------
    transform
        The result of `wavelet_transform`.
    position
        Where the peak is, in the units of the transform's positions.
    exponent
        Fixes `h`, so that only `G` is fitted.

    Returns
    -------
    xarray.Dataset
        `exponent` and `intensity_factor` along `mode`.

    Examples
    --------
    >>> import numpy as np
    >>> import bayes_shm as bs
    >>> x = np.linspace(0, 1, 201)
    >>> kinked = bs.features.shapes.wavelet_transform(np.abs(x - 0.5), x, scales=[0.03, 0.05, 0.08])
    >>> round(bs.features.shapes.holder_exponent(kinked, 0.5)["exponent"].item(), 1)
    1.0
    """
    values = coefficients(transform)
    grid, scales = values["position"].to_numpy(), values["scale"].to_numpy()
    if not grid[0] <= position <= grid[-1]:
        raise InputError(f"position {position:g} is outside the sensors, which span {grid[0]:g} to {grid[-1]:g}.")
    if exponent is None and len(scales) < 2:
        raise InputError("An exponent cannot be fitted to one scale. Transform at several, or fix exponent=.")
    distance = np.abs(grid - position)
    cone = distance <= np.maximum(scales, distance.min())[:, None]
    height = np.log((np.abs(values.to_numpy()) * cone).max(axis=2))
    slope = np.polyfit(np.log(scales), height.T, 1)[0] if exponent is None else np.full(len(height), exponent + 0.5)
    factor = np.exp(height.mean(axis=1) - slope * np.log(scales).mean())
    return xr.Dataset(
        {"exponent": ("mode", slope - 0.5), "intensity_factor": ("mode", factor)}, {"mode": values["mode"].to_numpy()}
    )


@dataclass(frozen=True)
class DepthCalibration:
    """The intensity factor against crack depth, from `calibrate_depth`.

    It holds for one position, mode, crack length, sensor layout and scaling of the shape.

    Attributes
    ----------
    position, scales
        Where the crack's peak is, and the scales that every transform must have, in the units of the positions.
    exponent
        The Hölder exponent, which is held fixed.
    depths, intensity_factors
        The points of the calibration, both rising.
    """

    position: float
    scales: tuple[float, ...]
    exponent: float
    depths: tuple[float, ...]
    intensity_factors: tuple[float, ...]

    def depth(self, transform: xr.Dataset) -> float:
        """The depth that gives this transform's intensity factor; NaN, with a warning, outside the calibration.

        Parameters
        ----------
        transform
            The `wavelet_transform` of the one mode, at the calibration's scales.

        Returns
        -------
        float
            In the unit of the calibration's depths.

        Examples
        --------
        >>> import bayes_shm as bs
        >>> def transform(loss):  # the loss of stiffness stands for the depth
        ...     crack = bs.simulate.Crack(position=0.4, length=0.02, stiffness_loss=loss)
        ...     shape = bs.simulate.cracked_beam_shapes(crack, n_modes=1, snr_db=None)
        ...     return bs.features.shapes.wavelet_transform(shape, scales=[0.05, 0.07])
        >>> calibration = bs.features.shapes.calibrate_depth({loss: transform(loss) for loss in (0.2, 0.4, 0.6)}, 0.4)
        >>> round(calibration.depth(transform(0.5)), 2)
        0.5
        """
        factor = _one_mode(transform, self.position, self.scales, self.exponent)[1]
        least, most = self.intensity_factors[0], self.intensity_factors[-1]
        if not least <= factor <= most:
            side = f"shallower than {self.depths[0]:g}" if factor < least else f"deeper than {self.depths[-1]:g}"
            warn(f"The crack is {side}, where the calibration ends, so its depth is NaN. Calibrate more depths.")
            return np.nan
        return float(PchipInterpolator(np.log(self.intensity_factors), self.depths)(np.log(factor)))


def calibrate_depth(
    transforms: Mapping[float, xr.Dataset], position: float, *, tolerance: float = 0.3
) -> DepthCalibration:
    """Calibrate depth on models or specimens with known cracks (Skov and Ulriksen 2013).

    Depths whose Hölder exponent differs from the deepest crack's by more than `tolerance` are left out, with a
    warning. The exponent is fixed at the mean of the rest, and depth is interpolated monotonically in ``ln G``.

    Parameters
    ----------
    transforms
        For each depth, the `wavelet_transform` of one mode, all at the same scales.
    position
        Where the crack's peak is.
    tolerance
        The largest difference in Hölder exponent from the deepest crack's.

    Returns
    -------
    DepthCalibration
        Its `depth` method sizes a new crack at that position.

    Examples
    --------
    >>> import bayes_shm as bs
    >>> def transform(loss):  # the loss of stiffness stands for the depth
    ...     crack = bs.simulate.Crack(position=0.4, length=0.02, stiffness_loss=loss)
    ...     shape = bs.simulate.cracked_beam_shapes(crack, n_modes=1, snr_db=None)
    ...     return bs.features.shapes.wavelet_transform(shape, scales=[0.05, 0.07])
    >>> calibration = bs.features.shapes.calibrate_depth({loss: transform(loss) for loss in (0.2, 0.4, 0.6)}, 0.4)
    >>> calibration.depths, round(calibration.exponent, 1)
    ((0.2, 0.4, 0.6), 0.9)
    """
    if len(transforms) < 2:
        raise InputError("transforms must hold at least two depths.")
    depths = np.array(sorted(transforms))
    scales = tuple(coefficients(transforms[depths[0]])["scale"].to_numpy().tolist())
    exponents = np.array([_one_mode(transforms[depth], position, scales, None)[0] for depth in depths])
    settled = np.abs(exponents - exponents[-1]) <= tolerance
    if not settled.all():
        warn(f"Depth {listing(depths[~settled])} was left out: its Hölder exponent is unlike the deepest crack's.")
    exponent = float(exponents[settled].mean())
    factors = [_one_mode(transforms[depth], position, scales, exponent)[1] for depth in depths[settled]]
    if len(factors) < 2 or (np.diff(factors) <= 0).any():
        raise InputError(
            "The intensity factor does not rise with depth over two depths or more. Use deeper cracks, a mode that "
            "bends at the crack, and the same scaling for every shape."
        )
    return DepthCalibration(float(position), scales, exponent, tuple(depths[settled].tolist()), tuple(factors))


def _one_mode(
    transform: xr.Dataset, position: float, scales: tuple[float, ...], exponent: float | None
) -> tuple[float, float]:
    values = coefficients(transform)
    if len(values) != 1:
        raise InputError("A depth calibration is for one mode. Select it, as in transform.isel(mode=0).")
    if values.sizes["scale"] != len(scales) or not np.allclose(values["scale"], scales, atol=0):
        raise InputError(f"Every transform of a depth calibration needs the same scales. Use scales={list(scales)}.")
    fitted = holder_exponent(transform, position, exponent=exponent)
    return fitted["exponent"].item(), fitted["intensity_factor"].item()
