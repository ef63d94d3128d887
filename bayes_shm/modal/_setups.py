"""Whole mode shapes from set-ups of roving sensors."""

from collections.abc import Hashable, Mapping, Sequence

import numpy as np
import pandas as pd
import xarray as xr
from scipy.optimize import linear_sum_assignment

from bayes_shm._columns import check_probability
from bayes_shm._errors import InputError, listing, unknown, warn
from bayes_shm.features.shapes._indicators import mac
from bayes_shm.modal._results import label_modes

_LEAST_MAC = 0.8
_LEAST_MOTION = 3.0  # standard errors by which a mode must move the references


def merge_setups(
    setups: Sequence[xr.Dataset] | Mapping[Hashable, xr.Dataset],
    references: Sequence[Hashable] | None = None,
    *,
    frequency_tolerance: float = 0.05,
) -> xr.Dataset:
    """Join the modes of set-ups that share some fixed sensors, by scaling each to the first at those sensors.

    This is post-separate-estimation rescaling (PoSER). Modes are paired one to one by frequency and by their MAC at the
    references, and a shape is multiplied by ``a^H b / a^H a``, where `a` is its own and `b` the first set-up's there.

    Parameters
    ----------
    setups
        Results of `identify` or `fdd`, as a list or by name. Harmonics are passed over.
    references
        The channels that stayed in place. By default those whose names are in every set-up.
    frequency_tolerance
        The most by which a mode's frequency may differ from the first set-up's, as a fraction.

    Returns
    -------
    xarray.Dataset
        Along `mode`, those found in every set-up: the mean `frequency` and `damping`, `shape` (mode, channel) with a
        largest entry of 1, `phase_deviation`, `phase_collinearity`, and `reference_mac`, the least over the set-ups.
        Along `mode` and `setup`: `setup_frequency`. The references come first among the channels. If two set-ups use
        one name for roving channels, all of these are named `setup:channel`, with a list's set-ups counted from 1.

    Examples
    --------
    >>> import xarray as xr
    >>> import bayes_shm as bs
    >>> def setup(channels, shape):
    ...     variables = {"frequency": ("mode", [2.0]), "shape": (("mode", "channel"), [shape])}
    ...     return xr.Dataset(variables, {"channel": channels})
    >>> merged = bs.modal.merge_setups([setup(["fixed", "a"], [1.0, 0.5]), setup(["fixed", "b"], [0.5, 1.0])])
    >>> merged["channel"].values.tolist(), merged["shape"].real.values
    (['fixed', 'a', 'b'], array([[0.5 , 0.25, 1.  ]]))
    """
    if isinstance(setups, xr.Dataset) or len(setups) < 2:
        raise InputError("setups must be a list of at least two results of identify or fdd, or a mapping of them.")
    given = dict(setups) if isinstance(setups, Mapping) else dict[Hashable, xr.Dataset](enumerate(setups, 1))
    found = [_modes_of(modes, name) for name, modes in given.items()]
    fixed, tolerance = _references(found, references), check_probability(frequency_tolerance, "frequency_tolerance")
    partners = np.array([_partners(found[0], modes, fixed, tolerance) for modes in found])
    partners = partners[:, (partners >= 0).all(axis=0)]
    if not partners.size:
        raise InputError("No mode was found in every set-up. Check references, or raise frequency_tolerance.")
    if left := [
        f"{f:.4g}"
        for modes, used in zip(found, partners, strict=True)
        for f in np.delete(modes["frequency"].to_numpy(), used)
    ]:
        warn(f"The modes at {listing(left)} Hz were not found in every set-up, and were left out.")
    found = [modes.isel(mode=used) for modes, used in zip(found, partners, strict=True)]

    shared = np.array([modes["shape"].sel(channel=fixed) for modes in found])
    scale = (np.vecdot(shared, shared[0]) / np.vecdot(shared, shared))[..., None]
    roving = [modes["shape"].drop_sel(channel=fixed) for modes in found]
    shapes = np.hstack(
        [(scale * shared).mean(axis=0), *(k * part.to_numpy() for k, part in zip(scale, roving, strict=True))]
    )
    labels = [
        (name, channel) for name, part in zip(given, roving, strict=True) for channel in part.get_index("channel")
    ]
    channels = [*fixed, *(channel for _, channel in labels)]
    if len(set(channels)) < len(channels):
        channels = [*map(str, fixed), *(f"{name}:{channel}" for name, channel in labels)]
    frequency = np.array([modes["frequency"] for modes in found])
    damping = np.mean([modes.get("damping", np.nan * frequency[0]) for modes in found], axis=0)
    merged = label_modes(frequency.mean(axis=0), damping, shapes, pd.Index(channels)).assign(
        reference_mac=("mode", np.min([mac(part, shared[0]).diagonal() for part in shared], axis=0)),
        setup_frequency=(("mode", "setup"), frequency.T),
    )
    _warn_of_weak_links(merged, found, fixed)
    return merged.assign_coords(setup=list(given)).drop_vars(["damping"] * bool(np.isnan(damping).all()))


def _modes_of(modes: object, name: Hashable) -> xr.Dataset:
    if not isinstance(modes, xr.Dataset) or "frequency" not in modes or "shape" not in modes:
        raise InputError(f"Set-up {name!r} must be a Dataset with 'frequency' and 'shape', as identify returns.")
    modes = modes.transpose("mode", "channel", ...)
    return modes.isel(mode=~modes["harmonic"].to_numpy()) if "harmonic" in modes else modes


def _references(setups: list[xr.Dataset], given: Sequence[Hashable] | None) -> list[Hashable]:
    channels = [list(modes.get_index("channel")) for modes in setups]
    common = [name for name in channels[0] if all(name in others for others in channels)]
    if given is None:
        if not common or all(len(names) == len(common) for names in channels):
            raise InputError("The names of the channels do not show which stayed in place. Name those as references.")
        return common
    fixed = list(dict.fromkeys([given] if isinstance(given, str | int) else given))
    for name in fixed or [None]:
        if name not in common:
            raise unknown("reference channel of every set-up:", name, common)
    return fixed


def _partners(first: xr.Dataset, other: xr.Dataset, fixed: list[Hashable], tolerance: float) -> np.ndarray:
    """The position in `other` of each mode of `first`, or −1."""
    gap = np.abs(other["frequency"].to_numpy() / first["frequency"].to_numpy()[:, None] - 1) / tolerance
    likeness = mac(*(modes["shape"].sel(channel=fixed) for modes in (first, other)))
    cost = np.where((gap <= 1) & ~np.isnan(likeness), gap + 1 - likeness, 3.0)
    rows, columns = linear_sum_assignment(cost)
    result = np.full(first.sizes["mode"], -1)
    result[rows] = np.where(cost[rows, columns] < 3, columns, -1)
    return result


def _warn_of_weak_links(merged: xr.Dataset, setups: list[xr.Dataset], fixed: list[Hashable]) -> None:
    doubtful = merged["reference_mac"].to_numpy() < _LEAST_MAC
    for modes in setups:
        if "shape_se" in modes:
            motion, error = (np.linalg.norm(modes[name].sel(channel=fixed), axis=1) for name in ("shape", "shape_se"))
            doubtful |= motion < _LEAST_MOTION * error
    if doubtful.any():
        at = listing(f"{frequency:.4g}" for frequency in merged["frequency"].to_numpy()[doubtful])
        warn(
            f"The modes at {at} Hz hardly move the references, or move them differently between set-ups, so their "
            "parts may be wrongly scaled. Use references away from their nodes."
        )
