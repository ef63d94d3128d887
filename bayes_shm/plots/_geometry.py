"""A mode shape drawn on the structure."""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from numpy.typing import ArrayLike

from bayes_shm._errors import InputError, unknown
from bayes_shm.features.shapes._indicators import real_shapes
from bayes_shm.plots._common import MAIN, MUTED, axes_for
from bayes_shm.plots._modal import mode_labels, require

_AXES = "xyz"


def shape_on_geometry(
    modes: xr.Dataset,
    nodes: Mapping[Hashable, ArrayLike] | pd.DataFrame,
    sensors: Mapping[Hashable, tuple[Hashable, str | ArrayLike]],
    lines: Sequence[Sequence[Hashable]] = (),
    *,
    mode: Hashable | None = None,
    scale: float = 0.15,
    ax: Axes | None = None,
) -> Axes:
    """One real mode shape as the structure's displaced outline, over its outline at rest.

    A node moves only in the directions that were measured there. Nodes without a sensor stay at rest, and have no dot.

    Parameters
    ----------
    modes
        With `frequency` and `shape`, as from `modal.identify`, `modal.fdd` or `modal.merge_setups`.
    nodes
        The two or three coordinates of each node by name, or a table with a row for each.
    sensors
        For each channel to draw, its node and its direction: `"x"`, `"-y"`, `"z"` and so on, or a vector. The
        channels must be in one unit.
    lines
        Runs of nodes to join.
    mode
        Its label; by default the first.
    scale
        The largest displacement, as a share of the structure's size.
    ax
        The axes to draw on, made with `projection="3d"` for three coordinates.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Examples
    --------
    >>> import xarray as xr
    >>> import bayes_shm as bs
    >>> modes = xr.Dataset({"frequency": ("mode", [2.0]), "shape": (("mode", "channel"), [[0.4, 1.0]])})
    >>> nodes = {"foot": (0, 0), "middle": (0, 10), "top": (0, 20)}
    >>> ax = bs.plots.shape_on_geometry(modes, nodes, {0: ("middle", "x"), 1: ("top", "x")}, [list(nodes)])
    >>> ax.get_title(), ax.lines[1].get_xdata().round(1)
    ('2 Hz', array([0. , 1.2, 3. ]))
    """
    require(modes, "shape")
    labels = modes.get_index("mode")
    if not len(labels) or (mode is not None and mode not in labels):
        raise unknown("mode", mode, labels)
    chosen = modes.sel(mode=[labels[0] if mode is None else mode])
    names, rest = _nodes(nodes)
    moved, measured = _displacements(chosen["shape"], names, rest.shape[1], sensors)
    moved = rest + moved * scale * np.ptp(rest, axis=0).max() / max(np.linalg.norm(moved, axis=1).max(), 1e-300)
    solid = rest.shape[1] == 3
    if ax is None and solid:
        ax = plt.figure(figsize=(6.0, 5.5), layout="constrained").add_subplot(projection="3d")
    ax = axes_for(ax, (6.0, 4.5))
    if (ax.name == "3d") != solid:
        raise InputError(
            f"Nodes with {rest.shape[1]} coordinates need axes made {'with' if solid else 'without'} projection='3d'."
        )
    for line in lines:
        run = [_position(names, name) for name in line]
        ax.plot(*rest[run].T, color=MUTED, lw=0.8, ls="--")
        ax.plot(*moved[run].T, color=MAIN, lw=1.8)
    ax.plot(*rest.T, ".", color=MUTED, ms=3)
    ax.plot(*moved[measured].T, "o", color=MAIN, ms=4)
    ax.set(**{f"{axis}label": axis for axis in _AXES[: rest.shape[1]]}, title=mode_labels(chosen)[0])
    ax.set_aspect("equal", adjustable="datalim")
    return ax


def _nodes(nodes: Any) -> tuple[list[Hashable], np.ndarray]:
    try:
        table = nodes if isinstance(nodes, pd.DataFrame) else pd.DataFrame.from_dict(dict(nodes), orient="index")
        rest = table.to_numpy(dtype=float)
    except (TypeError, ValueError):
        rest = np.zeros((0, 0))
    if rest.shape[1] not in (2, 3) or not np.isfinite(rest).all():
        raise InputError("nodes must give each node two or three finite coordinates, as in {'A': (0, 0), 'B': (0, 3)}.")
    return list(table.index), rest


def _position(names: list[Hashable], name: Hashable) -> int:
    if name not in names:
        raise unknown("node", name, names)
    return names.index(name)


def _displacements(
    shape: xr.DataArray, names: list[Hashable], size: int, sensors: Any
) -> tuple[np.ndarray, np.ndarray]:
    """The least motion (node, axis) that gives each sensor its reading, and the nodes that have one."""
    if (
        not isinstance(sensors, Mapping)
        or not sensors
        or any(not isinstance(place, tuple | list) or len(place) != 2 for place in sensors.values())
    ):
        raise InputError("sensors must map each channel to its node and direction, as in {'A1': ('top', 'x')}.")
    for channel in sensors:
        if channel not in shape.get_index("channel"):
            raise unknown("channel in sensors", channel, shape.get_index("channel"))
    readings = real_shapes(shape.sel(channel=list(sensors)).fillna(0))[0]
    at = np.array([_position(names, node) for node, _ in sensors.values()])
    directions = np.array([_direction(direction, size) for _, direction in sensors.values()])
    moved = np.zeros((len(names), size))
    for node in np.unique(at):
        moved[node] = np.linalg.lstsq(directions[at == node], readings[at == node])[0]
    return moved, np.unique(at)


def _direction(direction: Any, size: int) -> np.ndarray:
    if isinstance(direction, str):
        valid = {
            sign + axis: float(f"{sign}1") * row
            for axis, row in zip(_AXES, np.eye(size), strict=False)
            for sign in ("", "-", "+")
        }
        if direction not in valid:
            raise unknown("direction", direction, valid)
        return valid[direction]
    vector = np.asarray(direction, dtype=float)
    if vector.shape != (size,) or not 0 < np.linalg.norm(vector) < np.inf:
        raise InputError(f"A sensor's direction must be an axis such as 'x', or {size} numbers, not {direction!r}.")
    return vector / np.linalg.norm(vector)
