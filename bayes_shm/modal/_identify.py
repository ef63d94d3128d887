"""From a record of ambient vibration to its modes, with no picking by hand."""

from collections.abc import Sequence
from typing import Literal, get_args

import numpy as np
import xarray as xr

from bayes_shm._columns import check_count
from bayes_shm._errors import InputError, unknown
from bayes_shm._messages import mention, option
from bayes_shm._threads import one_blas_thread
from bayes_shm.features.signals._signals import SignalsLike, check_positive
from bayes_shm.modal._harmonics import flag_harmonics
from bayes_shm.modal._poles import Poles, autoregressive_poles
from bayes_shm.modal._record import Record, choose_block_rows, prepare
from bayes_shm.modal._results import label_modes, largest_entries, with_diagram
from bayes_shm.modal._splits import merge_splits
from bayes_shm.modal._subspace import Subspace, SubspaceMethod
from bayes_shm.modal._temp import Selection, as_selection, select, summarise
from bayes_shm.modal._uncertainty import Deviations, deviations

_HIGHEST_ORDER = 160
_GAP = 2  # the decimation filter distorts correlations at the shortest lags, which biases modes near the band's top


@one_blas_thread()
def identify(
    signals: SignalsLike,
    sampling_rate: float | None = None,
    *,
    max_frequency: float | None = None,
    min_frequency: float | None = None,
    method: Literal["data", "covariance"] = "data",
    block_rows: int | None = None,
    orders: Sequence[int] | None = None,
    selection: Selection | None = None,
    rotor_frequency: float | None = None,
) -> xr.Dataset:
    """Identify the modes in one record of ambient vibration, with standard errors.

    The record is decimated to the band and each channel scaled to unit variance. Stochastic subspace identification
    (Van Overschee and De Moor 1996) gives poles at many model orders, and TEMP (Häckell 2015) keeps those that recur.
    Standard errors come from the first-order effect of each stretch of the record on the estimate.

    Parameters
    ----------
    signals
        Shape (time, channel) or (time,), in any mix of units. Constant or wholly missing channels are left out with a
        warning.
    sampling_rate
        In Hz; not needed if `signals.attrs` holds it.
    max_frequency, min_frequency
        The band in Hz. The default reaches 45 % of the sampling rate. A narrower band is quicker and more accurate.
    method
        `"data"` for data-driven or `"covariance"` for covariance-driven identification.
    block_rows
        Samples of the past and of the future, counted after decimation. The default follows from the band.
    orders
        The model orders. The default is the even ones, up to 20 more than twice the number of canonical
        correlations that stand above the noise.
    selection
        The limits of the automatic selection.
    rotor_frequency
        The speed of a rotor in Hz (rpm / 60), or 0 if it is parked. Its multiples are flagged, besides harmonics
        found from the signal.

    Returns
    -------
    xarray.Dataset
        Along `mode`, by rising frequency: `frequency` in Hz, `damping` as a fraction, the complex `shape`
        (mode, channel) with a largest entry of 1, `frequency_se`, `damping_se`, `shape_se`, `harmonic`,
        `phase_deviation`, `phase_collinearity` and `stability`, the share of the orders that hold the mode. Noise or
        silence gives no modes. Along `pole`, the stabilisation diagram: `pole_order`, `pole_frequency`,
        `pole_damping`, `pole_status` (`"selected"`, or the reason for rejection) and `pole_mode` (-1 if rejected).
        The attributes hold the settings that were used.

    Examples
    --------
    >>> import bayes_shm as bs
    >>> shapes = [[0.5, 0.8, 1.0], [1.0, 0.3, -0.8]]
    >>> signals = bs.simulate.modal_response([2, 7], 0.02, shapes, sampling_rate=32, n_samples=8000, random_seed=1)
    >>> modes = bs.modal.identify(signals)
    >>> modes["frequency"].round(1).values, modes["damping"].round(2).values
    (array([2., 7.]), array([0.02, 0.02]))
    >>> bs.modal.real_shapes(modes["shape"]).round(1)
    array([[ 0.5,  0.8,  1. ],
           [ 1. ,  0.3, -0.8]])
    """
    if method not in get_args(SubspaceMethod.__value__):
        raise unknown("method", method, get_args(SubspaceMethod.__value__))
    limits = as_selection(selection)
    rotors = (
        [] if rotor_frequency is None or rotor_frequency == 0 else [check_positive(rotor_frequency, "rotor_frequency")]
    )
    record = prepare(signals, sampling_rate, min_frequency, max_frequency)
    subspace, used, poles = _subspace_poles(record, method, block_rows, orders)
    paths, status = select(poles, len(used), limits, record.band, record.duration)
    paths, split = merge_splits(poles, paths, status, limits)
    frequency, damping, typical = summarise(poles, paths)
    damping = _unbiased(damping, 2 * np.pi * frequency * record.duration)
    errors = Deviations.none(record.values.shape[1])
    if subspace is not None and paths:
        errors = deviations(record.values, subspace, poles.take(typical), record.rate)

    modes = label_modes(frequency, damping, record.in_own_units(errors.reference), record.channels)
    modes = modes.assign(_standard_errors(errors, record, split))
    harmonic = flag_harmonics(record, frequency, damping, errors.reference, rotors)
    modes = with_diagram(modes.assign(harmonic=("mode", harmonic)), poles, paths, status, len(used))
    return modes.assign_attrs(_settings(record, method, subspace.block_rows if subspace else 0, used))


@one_blas_thread()
def find_poles(
    signals: SignalsLike,
    sampling_rate: float | None = None,
    *,
    max_frequency: float | None = None,
    min_frequency: float | None = None,
    method: Literal["data", "covariance", "var"] = "data",
    block_rows: int | None = None,
    orders: Sequence[int] | None = None,
) -> xr.Dataset:
    """The poles of models of many orders, before any selection; `select_modes` takes the result.

    With `method="var"` the models are vector autoregressions, ``y[t] = A_1 y[t-1] + ... + A_p y[t-p] + e[t]``, whose
    order is the number of lags times that of channels; by default the lags run up to `block_rows`, and the order to at
    most 240.

    Parameters
    ----------
    signals, sampling_rate, max_frequency, min_frequency, block_rows, orders
        As for `identify`.
    method
        `"data"` or `"covariance"` for subspace identification, or `"var"` for vector autoregressions.

    Returns
    -------
    xarray.Dataset
        Along `pole`: the model `order`, `frequency` in Hz, `damping` as a fraction, the complex `shape` (pole,
        channel), its `phase_deviation` and `phase_collinearity`, and `strength`, which `Selection.min_strength` limits.
        `channel_scale` is the size by which each channel was divided.

    Examples
    --------
    >>> import numpy as np
    >>> import bayes_shm as bs
    >>> shapes = [[0.5, 0.8, 1.0], [1.0, 0.3, -0.8]]
    >>> signals = bs.simulate.modal_response([2, 7], 0.02, shapes, sampling_rate=32, n_samples=8000, random_seed=1)
    >>> poles = bs.modal.find_poles(signals, orders=[4, 6, 8])
    >>> np.sort(poles["frequency"][poles["order"] == 4]).round(1)
    array([2., 7.])
    """
    if method not in (valid := (*get_args(SubspaceMethod.__value__), "var")):
        raise unknown("method", method, valid)
    record = prepare(signals, sampling_rate, min_frequency, max_frequency)
    if method == "var":
        rows, used, poles = _var_poles(record, block_rows, orders)
    else:
        subspace, used, poles = _subspace_poles(record, method, block_rows, orders)
        rows = subspace.block_rows if subspace else 0
    found = label_modes(poles.frequency, poles.damping, record.in_own_units(poles.shape), record.channels)
    found = found.drop_vars("mode").rename_dims(mode="pole").assign(order=("pole", poles.order))
    found["strength"] = ("pole", poles.strength)
    found["channel_scale"] = ("channel", record.in_own_units(np.ones(len(record.scale))))
    return found.assign_attrs(_settings(record, method, rows, used))


def select_modes(poles: xr.Dataset, selection: Selection | None = None) -> xr.Dataset:
    """Pick the physical modes from the poles of many model orders by TEMP (Häckell 2015, section 3.2).

    Poles are triangulated in the plane of log frequency and log damping. Triangles whose corners differ too much in
    frequency, damping or shape are dropped, and a mode is a path through enough orders of a connected set.

    Parameters
    ----------
    poles
        From `find_poles` or other software: `order`, `frequency` (Hz) and `damping` (a fraction) along `pole`, and
        `shape` (pole, channel). Give one pole of each conjugate pair.
    selection
        The limits.

    Returns
    -------
    xarray.Dataset
        As from `identify`, without standard errors and harmonic flags, which need the record.

    Examples
    --------
    >>> import bayes_shm as bs
    >>> shapes = [[0.5, 0.8, 1.0], [1.0, 0.3, -0.8]]
    >>> signals = bs.simulate.modal_response([2, 7], 0.02, shapes, sampling_rate=32, n_samples=8000, random_seed=1)
    >>> bs.modal.select_modes(bs.modal.find_poles(signals))["frequency"].round(1).values
    array([2., 7.])
    """
    needed = {"order": {"pole"}, "frequency": {"pole"}, "damping": {"pole"}, "shape": {"pole", "channel"}}
    for name, dims in needed.items():
        if not isinstance(poles, xr.Dataset) or name not in poles or set(poles[name].dims) != dims:
            raise InputError(f"poles must be a Dataset with {name!r} along {sorted(dims)}, as find_poles returns.")
        if not np.isfinite(poles[name]).all() or (name == "frequency" and (poles[name] <= 0).any()):
            raise InputError(f"{name!r} of poles has missing or impossible values. Drop those poles.")
    shapes = poles["shape"].transpose("pole", "channel").to_numpy().astype(complex)
    scale = poles["channel_scale"].to_numpy() if "channel_scale" in poles else np.ones(shapes.shape[1])
    strength = poles["strength"].to_numpy() if "strength" in poles else np.full(len(shapes), np.inf)
    order, frequency, damping = (poles[name].to_numpy() for name in ("order", "frequency", "damping"))
    found = Poles(order, frequency, damping, shapes / np.where(scale > 0, scale, 1), strength)
    band = (poles.attrs.get("min_frequency", 0.0), poles.attrs.get("max_frequency", np.inf))
    n_orders = poles.attrs.get("n_orders", len(np.unique(order)))
    limits = as_selection(selection)
    paths, status = select(found, n_orders, limits, band, poles.attrs.get("duration", np.inf))
    paths, _ = merge_splits(found, paths, status, limits)
    frequency, damping, typical = summarise(found, paths)
    modes = label_modes(frequency, damping, shapes[typical], poles.get_index("channel"))
    return with_diagram(modes, found, paths, status, n_orders).assign_attrs(poles.attrs)


def _checked_orders(orders: Sequence[int], highest: int, cure: str) -> list[int]:
    if not np.iterable(orders) or len(given := sorted({check_count(n, "Each of orders", 2) for n in orders})) < 3:
        raise InputError(
            mention("orders") + f" must list at least three model orders, as in [20, 30, 40], not {orders!r}."
        )
    if given[-1] > highest:
        raise InputError(f"orders reaches {given[-1]}, but at most {highest} is possible here. {cure}")
    return given


def _subspace_poles(
    record: Record, method: SubspaceMethod, block_rows: int | None, orders: Sequence[int] | None
) -> tuple[Subspace | None, list[int], Poles]:
    channels = record.values.shape[1]
    if channels == 0:
        return None, [], Poles.join([], 0)
    rows = choose_block_rows(record, block_rows)
    possible = channels * (rows - 1)
    used = None if orders is None else _checked_orders(orders, possible, "Lower it, or raise block_rows.")
    highest = used[-1] if used else min(_HIGHEST_ORDER, int(0.8 * possible))
    subspace = Subspace(record.values, rows, highest, method, _GAP if record.decimation > 1 else 0)
    used = used or list(range(2, min(highest, 2 * subspace.rank + 20) + 1, 2))
    return subspace, used, subspace.poles(used, record.rate)


def _var_poles(record: Record, block_rows: int | None, orders: Sequence[int] | None) -> tuple[int, list[int], Poles]:
    n_samples, channels = record.values.shape
    if channels == 0:
        return 0, [], Poles.join([], 0)
    if orders is None:
        most = min(choose_block_rows(record, block_rows), max(240 // channels, 6))
        used = [lags * channels for lags in range(1, most + 1)]
    else:
        used = _checked_orders(orders, n_samples // 3, "Lower it, or give a longer record.")
        if any(order % channels for order in used):
            raise InputError(
                "With " + option("method", "var") + f", orders must be multiples of the {channels} live channels."
            )
    lags = [order // channels for order in used]
    return lags[-1], used, autoregressive_poles(record.values, lags, record.rate)


def _unbiased(damping: np.ndarray, radians: np.ndarray) -> np.ndarray:
    """Remove the bias ``1 / (omega T)`` of a fitted decay rate, in a form that keeps the sign of a small one."""
    return damping * np.abs(damping) / (np.abs(damping) + 1 / radians)


def _standard_errors(errors: Deviations, record: Record, split: np.ndarray) -> dict[str, tuple]:
    """A frequency is also uncertain by half the distance between the halves into which it was `split`."""
    shapes, changes = record.in_own_units(errors.reference), record.in_own_units(errors.shape)
    at, largest = largest_entries(shapes)
    changes = changes - (shapes / largest)[:, None] * np.take_along_axis(changes, at[:, None], axis=2)
    return {
        "frequency_se": ("mode", np.hypot(np.linalg.norm(errors.frequency, axis=1), split / 2), {"units": "Hz"}),
        "damping_se": ("mode", np.linalg.norm(errors.damping, axis=1)),
        "shape_se": (("mode", "channel"), np.linalg.norm(changes, axis=1) / np.abs(largest)),
    }


def _settings(record: Record, method: str, block_rows: int, orders: list[int]) -> dict[str, float | str]:
    return {
        "method": method,
        "sampling_rate": record.rate * record.decimation,
        "decimation": record.decimation,
        "duration": record.duration,
        "min_frequency": record.band[0],
        "max_frequency": record.band[1],
        "block_rows": block_rows,
        "max_order": max(orders, default=0),
        "n_orders": len(orders),
    }
