"""Measures of how alike two mode shapes are, and of how close one is to a real shape."""

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from bayes_shm._errors import InputError


def mac(first: ArrayLike, second: ArrayLike | None = None) -> np.ndarray:
    """The modal assurance criterion of every pair of shapes (Allemang and Brown 1982).

    ``MAC = |a^H b|^2 / ((a^H a)(b^H b))`` is 1 for proportional shapes and 0 for orthogonal ones.

    Parameters
    ----------
    first, second
        Real or complex shapes, (mode, channel) or (channel,). `second` defaults to `first`. Where both are
        labelled and hold the same channels, these are paired by name.

    Returns
    -------
    numpy.ndarray
        (first mode, second mode), without the axis of an argument that is a single shape. NaN for a zero shape.

    Examples
    --------
    >>> import bayes_shm as bs
    >>> bs.modal.mac([[2, 4, 6], [3, 0, -1], [1, 2, 2]], [1, 2, 3]).round(2)
    array([1.  , 0.  , 0.96])
    """
    a = _shapes(first, "first")
    b = a if second is None else _shapes(_in_order_of(second, first), "second")
    if a.shape[-1] != b.shape[-1]:
        raise InputError(
            f"first has {a.shape[-1]} channels and second has {b.shape[-1]}. "
            "Give both as (mode, channel), on the same channels."
        )
    return np.minimum(np.abs(np.inner(unit(a).conj(), unit(b))) ** 2, 1.0)


def mean_phase(shapes: ArrayLike) -> np.ndarray:
    """The angle, in degrees from 0 to 180, of the line through the origin that best fits each complex shape.

    This is the direction of the first right singular vector of ``[Re psi, Im psi]``, which equals ``arg(sum psi^2) /
    2``.

    Parameters
    ----------
    shapes
        Real or complex shapes, (mode, channel) or (channel,).

    Returns
    -------
    numpy.ndarray
        Degrees, one for each mode.

    Examples
    --------
    >>> import bayes_shm as bs
    >>> round(bs.modal.mean_phase([1 + 1j, -2 - 2j, 3 + 3j]))
    45
    """
    return np.degrees(_axis(_shapes(shapes, "shapes"))) % 180


def mean_phase_deviation(shapes: ArrayLike) -> np.ndarray:
    """The amplitude-weighted mean angle, in degrees, between the entries of each shape and its mean phase.

    ``MPD = sum |psi_j| beta_j / sum |psi_j|`` with ``beta_j`` from 0 to 90 (Reynders, Houbrechts and De Roeck 2012). It
    is 0 for a real shape times any complex number.

    Parameters
    ----------
    shapes
        Real or complex shapes, (mode, channel) or (channel,).

    Returns
    -------
    numpy.ndarray
        Degrees, one for each mode.

    Examples
    --------
    >>> import numpy as np
    >>> import bayes_shm as bs
    >>> bs.modal.mean_phase_deviation(np.exp(1j * np.radians([[40, 220], [30, 50]]))).round()
    array([ 0., 10.])
    """
    turned = aligned(unit(_shapes(shapes, "shapes")))
    size = np.abs(turned)
    angle = np.arctan2(np.abs(turned.imag), np.abs(turned.real))
    return np.degrees((size * angle).sum(axis=-1) / size.sum(axis=-1))


def phase_collinearity(shapes: ArrayLike) -> np.ndarray:
    """The modal phase collinearity: 1 where the entries lie on a line through the origin, 0 where on a circle.

    ``MPC = ((s1 - s2) / (s1 + s2))^2``, with ``s`` the squared singular values of ``[Re psi, Im psi]`` (Pappa, Elliott
    and Schenk 1993).

    Parameters
    ----------
    shapes
        Real or complex shapes, (mode, channel) or (channel,).

    Returns
    -------
    numpy.ndarray
        From 0 to 1, one for each mode.

    Examples
    --------
    >>> import bayes_shm as bs
    >>> bs.modal.phase_collinearity([[1j, 2j, -1j, 3j], [1, 1j, -1, -1j]]).round(2)
    array([1., 0.])
    """
    return np.minimum(np.abs((unit(_shapes(shapes, "shapes")) ** 2).sum(axis=-1)) ** 2, 1.0)


def real_shapes(shapes: ArrayLike) -> np.ndarray:
    """The real shapes nearest to complex ones: each is turned to its mean phase, and its real part kept.

    Parameters
    ----------
    shapes
        Real or complex shapes, (mode, channel) or (channel,).

    Returns
    -------
    numpy.ndarray
        Of the same shape, with a largest entry of 1 in each mode.

    Examples
    --------
    >>> import bayes_shm as bs
    >>> bs.modal.real_shapes([1 + 1j, -2 - 2j, 4 + 4j])
    array([ 0.25, -0.5 ,  1.  ])
    """
    real = aligned(_shapes(shapes, "shapes")).real
    return _divide(real, np.take_along_axis(real, np.abs(real).argmax(axis=-1, keepdims=True), axis=-1))


def unit(shapes: np.ndarray) -> np.ndarray:
    """Shapes scaled to length 1 along their last axis."""
    return _divide(shapes, np.linalg.norm(shapes, axis=-1, keepdims=True))


def aligned(shapes: np.ndarray) -> np.ndarray:
    """Shapes turned so that their mean phase is zero."""
    return shapes * np.exp(-1j * _axis(shapes))[..., None]


def _axis(shapes: np.ndarray) -> np.ndarray:
    return np.angle((shapes**2).sum(axis=-1)) / 2


def _divide(shapes: np.ndarray, scale: np.ndarray) -> np.ndarray:
    return np.divide(shapes, scale, out=np.full_like(shapes, np.nan), where=np.abs(scale) > 0)


def _in_order_of(shapes: ArrayLike, reference: ArrayLike) -> ArrayLike:
    if isinstance(shapes, xr.DataArray) and isinstance(reference, xr.DataArray):
        own, wanted = shapes.indexes.get("channel"), reference.indexes.get("channel")
        if own is not None and wanted is not None and own.is_unique and set(own) == set(wanted):
            return shapes.sel(channel=wanted)
    return shapes


def _shapes(shapes: ArrayLike, argument: str) -> np.ndarray:
    if isinstance(shapes, xr.DataArray) and "channel" in shapes.dims:
        shapes = shapes.transpose(..., "channel")
    values = np.asarray(shapes)
    if values.dtype.kind not in "iufc" or values.ndim == 0 or values.shape[-1] == 0:
        raise InputError(
            f"{argument} must be numbers of shape (mode, channel) or (channel,). "
            "From the result of identify, pass modes['shape']."
        )
    return values.astype(np.result_type(values, float), copy=False)
