"""Mode shapes set against those of a healthy state."""

import numpy as np
import xarray as xr
from scipy.optimize import linear_sum_assignment

from bayes_shm._columns import check_probability
from bayes_shm._errors import InputError, listing, warn
from bayes_shm.features.shapes._indicators import mac
from bayes_shm.features.shapes._lines import PositionsLike, ShapesLike, as_line, as_real, as_shapes, readings


def compare_modes(shapes: ShapesLike, reference: ShapesLike, *, min_mac: float = 0.2) -> xr.Dataset:
    """Pair each mode with a reference mode, and say how far it has changed.

    The pairing is one to one and has the greatest total MAC, less the absolute log ratio of the frequencies where
    both states have them.

    Parameters
    ----------
    shapes, reference
        Results of `bs.modal.identify`, arrays (mode, channel), or tables with a row for each sensor and a column for
        each mode. Channels are matched by position if both have one, and otherwise by label. NaN marks a missing point.
    min_mac
        Modes less alike than this stay unpaired, and are left out with a warning.

    Returns
    -------
    xarray.Dataset
        Along `mode`: `reference_mode`, `mac` and, given frequencies, ``frequency_shift = f / f_reference - 1``.

    Examples
    --------
    >>> import numpy as np
    >>> import bayes_shm as bs
    >>> reference = np.array([[1.0, 2.0, 3.0], [1.0, 0.5, -1.0]])
    >>> paired = bs.features.shapes.compare_modes(np.array([[-2.0, -1.0, 2.0], [1.0, 2.5, 3.0]]), reference)
    >>> paired["reference_mode"].values, paired["mac"].round(2).values
    (array([1, 0]), array([1.  , 0.99]))
    """
    current, healthy = pair(as_shapes(shapes), as_shapes(reference, argument="reference"), min_mac)
    similarity = [_mac_where_read(a, b) for a, b in zip(current.to_numpy(), healthy.to_numpy(), strict=True)]
    result = xr.Dataset(
        {"reference_mode": ("mode", healthy["mode"].to_numpy()), "mac": ("mode", similarity)},
        {"mode": current["mode"].to_numpy()},
    )
    if "frequency" in current.coords and "frequency" in healthy.coords:
        result["frequency_shift"] = "mode", current["frequency"].to_numpy() / healthy["frequency"].to_numpy() - 1
    return result


def align(shapes: ShapesLike, reference: ShapesLike, *, min_mac: float = 0.2) -> xr.Dataset:
    """Paired, real shapes with the sign and scale that bring each nearest to its reference in least squares.

    Modes are paired as by `compare_modes`.

    Parameters
    ----------
    shapes
        The result of `bs.modal.identify`, an array (mode, channel) or (channel,), or a table with a row for each sensor
        and a column for each mode. NaN marks a missing point.
    reference
        The shapes of the healthy state, in any of the same forms.
    min_mac
        Modes less alike than this stay unpaired, and are left out with a warning.

    Returns
    -------
    xarray.Dataset
        `shape` and `reference`, both (mode, channel) and on the reference's scale.

    Examples
    --------
    >>> import bayes_shm as bs
    >>> bs.features.shapes.align([-10.0, -20.0, -30.0], [1.0, 2.0, 3.0])["shape"].values
    array([[1., 2., 3.]])
    """
    current, healthy = map(as_real, pair(as_shapes(shapes), as_shapes(reference, argument="reference"), min_mac))
    scaled = current * match_scale(current.to_numpy(), healthy.to_numpy())
    return xr.Dataset({"shape": scaled, "reference": (current.dims, healthy.to_numpy())})


def comac(shapes: ShapesLike, reference: ShapesLike, *, min_mac: float = 0.2) -> xr.DataArray:
    """The coordinate modal assurance criterion of each channel (Lieven and Ewins 1988); low values mark a change.

    ``COMAC = (sum |u d|)^2 / (sum u^2 sum d^2)``, summed over the paired modes, `u` healthy and `d` current, after each
    is scaled to an RMS of 1. It needs two modes at least.

    Parameters
    ----------
    shapes
        The result of `bs.modal.identify`, an array (mode, channel) or (channel,), or a table with a row for each sensor
        and a column for each mode. NaN marks a missing point.
    reference
        The shapes of the healthy state, in any of the same forms.
    min_mac
        Modes less alike than this stay unpaired, and are left out with a warning.

    Returns
    -------
    xarray.DataArray
        From 0 to 1, along `channel`.

    Examples
    --------
    >>> import numpy as np
    >>> import bayes_shm as bs
    >>> reference = np.sin(np.outer([1, 2, 3], np.linspace(0.2, 2.9, 8)))
    >>> changed = reference.copy()
    >>> changed[0, 5] *= 0.5
    >>> bs.features.shapes.comac(changed, reference).idxmin().item()
    5
    """
    both = _unit_pairs(align(shapes, reference, min_mac=min_mac))
    if both.sizes["mode"] < 2:
        raise InputError("COMAC is 1 everywhere for a single mode. Give at least two that pair with the reference.")
    power = (both**2).sum("mode")
    product = power["shape"] * power["reference"]
    return (abs(both["shape"] * both["reference"]).sum("mode") ** 2 / product.where(product > 0)).rename("comac")


def curvature(shapes: ShapesLike, positions: PositionsLike = None) -> xr.DataArray:
    """The second derivative (mode, channel) of the parabola through each reading and its two neighbours.

    On even spacing this is ``(v[i+1] - 2 v[i] + v[i-1]) / dx^2``. It is NaN at the two ends and at missing points.

    Parameters
    ----------
    shapes
        The result of `bs.modal.identify`, an array (mode, channel) or (channel,), or a table with a row for each sensor
        and a column for each mode. NaN marks a missing point.
    positions
        The sensors' distances along the line, as for `wavelet_transform`. By default, the column `position`.

    Returns
    -------
    xarray.DataArray
        Along (mode, channel), in the shapes' unit over the square of the positions'.

    Examples
    --------
    >>> import numpy as np
    >>> import bayes_shm as bs
    >>> x = np.array([0.0, 1.0, 2.5, 3.0, 4.0])
    >>> bs.features.shapes.curvature(x**2, x).values
    array([[nan,  2.,  2.,  2., nan]])
    """
    line = as_line(shapes, positions)
    result = np.full(line.shape, np.nan)
    for row, shape in zip(result, line, strict=True):
        order, x = readings(shape, 3)
        row[order[1:-1]] = 2 * np.diff(np.diff(shape.to_numpy()[order]) / np.diff(x)) / (x[2:] - x[:-2])
    return line.copy(data=result).rename("curvature")


def curvature_change(
    shapes: ShapesLike, reference: ShapesLike, positions: PositionsLike = None, *, min_mac: float = 0.2
) -> xr.DataArray:
    """``sum |d'' - u''|`` over the paired modes, scaled to an RMS of 1, at each channel (Pandey et al. 1991).

    Here `d` is the current shape and `u` the healthy one, paired as by `compare_modes`.

    Parameters
    ----------
    shapes
        The result of `bs.modal.identify`, an array (mode, channel) or (channel,), or a table with a row for each sensor
        and a column for each mode. NaN marks a missing point.
    reference
        The shapes of the healthy state, in any of the same forms.
    positions
        The sensors' distances along the line, as for `wavelet_transform`. By default, the column `position`.
    min_mac
        Modes less alike than this stay unpaired, and are left out with a warning.

    Returns
    -------
    xarray.DataArray
        Along `channel`, with the coordinate `position`, in one over the square of its unit. NaN at the two ends.

    Examples
    --------
    >>> import bayes_shm as bs
    >>> crack = bs.simulate.Crack(position=0.4, length=0.02, stiffness_loss=0.5)
    >>> shapes, healthy = (bs.simulate.cracked_beam_shapes(cracks, snr_db=None) for cracks in ([crack], []))
    >>> change = bs.features.shapes.curvature_change(shapes, healthy)
    >>> round(change["position"].sel(channel=change.idxmax()).item(), 2)
    0.4
    """
    line, healthy = as_line(shapes, positions), reference_line(reference, positions)
    both = _unit_pairs(align(line, healthy, min_mac=min_mac))
    change = abs(curvature(both["shape"]) - curvature(both["reference"]))
    return change.sum("mode", min_count=1).rename("curvature_change")


def reference_line(reference: ShapesLike, positions: PositionsLike) -> xr.DataArray:
    """A reference with its own positions if it has them, and otherwise with those given for the current shapes."""
    own = as_shapes(reference, positions if isinstance(positions, str) else None, "reference")
    return as_line(own, None if "position" in own.coords else positions, "reference")


def pair(current: xr.DataArray, healthy: xr.DataArray, min_mac: float) -> tuple[xr.DataArray, xr.DataArray]:
    """The modes that have a partner, and those partners on the same channels."""
    check_probability(min_mac, "min_mac")
    healthy = _on_channels_of(healthy, current)
    similarity = np.array([[_mac_where_read(a, b) for b in healthy.to_numpy()] for a in current.to_numpy()])
    alike = similarity >= min_mac
    score = similarity
    if "frequency" in current.coords and "frequency" in healthy.coords:
        score = score - np.abs(np.log(current["frequency"].to_numpy()[:, None] / healthy["frequency"].to_numpy()))
    rows, columns = linear_sum_assignment(np.where(alike, np.maximum(score, 1e-6 * similarity), 0), maximize=True)
    rows, columns = rows[alike[rows, columns]], columns[alike[rows, columns]]
    if not len(rows):
        raise InputError(f"No mode has a MAC of {min_mac:g} with the reference. Check that the channels are the same.")
    if len(unpaired := np.delete(current["mode"].to_numpy(), rows)):
        warn(f"Mode {listing(unpaired)} has no partner in the reference with a MAC of {min_mac:g}, and was left out.")
    return current.isel(mode=rows), healthy.isel(mode=columns)


def match_scale(shapes: np.ndarray, targets: np.ndarray) -> np.ndarray:
    """The factor (mode, 1) that brings each real shape nearest to its target, over the points that both have."""
    products = shapes * targets
    power = np.where(np.isnan(products), 0, shapes**2).sum(axis=1, keepdims=True)
    return np.nansum(products, axis=1, keepdims=True) / power


def _on_channels_of(healthy: xr.DataArray, current: xr.DataArray) -> xr.DataArray:
    key = "position" if "position" in healthy.coords and "position" in current.coords else "channel"
    own, wanted = healthy[key].to_index(), current[key].to_index()
    if own.equals(wanted) or (key == "position" and len(own) == len(wanted) and np.allclose(own, wanted, 1e-9, 0)):
        return healthy
    at = own.get_indexer(wanted) if own.is_unique else np.full(len(wanted), -1)
    if (at < 0).any():
        raise InputError(
            f"The reference has no single {key} {listing(wanted[at < 0], 5)}. "
            "Give both states on the same sensors, with NaN for a point that one of them lacks."
        )
    return healthy.isel(channel=at)


def _mac_where_read(first: np.ndarray, second: np.ndarray) -> float:
    both = ~np.isnan(first * second)
    return float(np.nan_to_num(mac(first[both], second[both]))) if both.sum() > 1 else 0.0


def _unit_pairs(both: xr.Dataset) -> xr.Dataset:
    both = both.where(both["shape"].notnull() & both["reference"].notnull())
    return both / np.sqrt((both**2).mean("channel"))
