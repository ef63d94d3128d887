"""The one place that turns what users hold into checked, real mode shapes."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from bayes_shm._columns import as_frame, numeric, record_index
from bayes_shm._errors import InputError, listing, unknown
from bayes_shm.features.shapes._indicators import real_shapes

type ShapesLike = ArrayLike | pd.DataFrame | xr.DataArray | xr.Dataset
type PositionsLike = str | ArrayLike | Mapping[Any, float] | pd.Series | None


def as_shapes(shapes: ShapesLike, positions: PositionsLike = None, argument: str = "shapes") -> xr.DataArray:
    """Shapes as (mode, channel), still complex if they were, with `position` and `frequency` coordinates if known.

    A table has a row for each sensor, and every column but the positions is a mode.
    """
    name = positions if isinstance(positions, str) else "position"
    labelled = _label(shapes, name, argument)
    if np.isinf(labelled.to_numpy()).any():
        raise InputError(f"{argument} holds an infinite value. Correct it, or mark it as missing (NaN).")
    if isinstance(positions, str):
        if positions not in labelled.coords:
            raise unknown(f"coordinate of {argument}", positions, labelled.coords)
        positions = labelled[positions].to_numpy()
    if positions is not None:
        labelled = _place(labelled, positions, argument)
    empty = ~(np.abs(labelled.to_numpy()) > 0).any(axis=1)
    if empty.any():
        raise InputError(
            f"Mode {listing(labelled['mode'].to_numpy()[empty])} of {argument} has no values other than zero. "
            "Leave it out."
        )
    return labelled


def as_line(shapes: ShapesLike, positions: PositionsLike = None, argument: str = "shapes") -> xr.DataArray:
    """Real shapes (mode, channel) whose channels have distinct positions, in the order given."""
    line = as_real(as_shapes(shapes, positions, argument))
    if "position" not in line.coords:
        raise InputError(
            f"The sensor positions of {argument} are not known. Give positions= as numbers in the order of the "
            "channels, as a mapping from channel to position, or as the name of a column."
        )
    check_positions(line["position"].to_numpy())
    return line


def as_real(shapes: xr.DataArray) -> xr.DataArray:
    """Real shapes as they are, and complex ones turned to the nearest real shapes with a largest entry of 1."""
    values = shapes.to_numpy()
    if not np.iscomplexobj(values):
        return shapes
    missing = np.isnan(values)
    return shapes.copy(data=np.where(missing, np.nan, real_shapes(np.where(missing, 0, values))))


def check_positions(positions: ArrayLike, argument: str = "positions") -> np.ndarray:
    """Finite, distinct positions along a line, as floats."""
    try:
        at = np.asarray(positions, dtype=float)
    except (TypeError, ValueError) as error:
        raise InputError(f"{argument} must be numbers: {error}.") from error
    if at.ndim != 1 or not np.isfinite(at).all():
        raise InputError(f"{argument} must be one finite number for each sensor, its distance along the line.")
    distinct, counts = np.unique(at, return_counts=True)
    if (counts > 1).any():
        raise InputError(
            f"{argument} puts {counts.max()} sensors at {distinct[counts.argmax()]:g}. "
            "Analyse each line of sensors and each direction on its own, and average repeated readings."
        )
    return at


def readings(shape: xr.DataArray, least: int) -> tuple[np.ndarray, np.ndarray]:
    """The channels at which one mode was read, in order of position, and those positions."""
    positions = shape["position"].to_numpy()
    order = np.argsort(positions)
    order = order[~np.isnan(shape.to_numpy()[order])]
    if len(order) < least:
        raise InputError(f"Mode '{shape['mode'].item()}' has {len(order)} readings, but at least {least} are needed.")
    return order, positions[order]


def spacing(positions: np.ndarray) -> float:
    """The median distance between neighbouring sensors."""
    return float(np.median(np.diff(np.sort(positions))))


def _label(shapes: ShapesLike, position: str, argument: str) -> xr.DataArray:
    if isinstance(shapes, xr.Dataset) and "shape" in shapes:
        known = {name: shapes[name] for name in ("frequency", position) if name in shapes.data_vars}
        shapes = shapes["shape"].assign_coords(known)
    if isinstance(shapes, pd.DataFrame | xr.Dataset):
        return _from_table(as_frame(shapes, argument), position)
    if isinstance(shapes, pd.Series):
        return _from_table(shapes.to_frame(), position)
    if not isinstance(shapes, xr.DataArray):
        values = np.atleast_2d(np.asarray(shapes))
        shapes = xr.DataArray(values, dims=("mode", "channel") if values.ndim == 2 else None)
    if shapes.ndim == 1 and "mode" not in shapes.dims:
        shapes = shapes.expand_dims("mode")
    if shapes.ndim != 2 or "mode" not in shapes.dims or shapes.dtype.kind not in "iufc" or not shapes.size:
        raise InputError(
            f"{argument} must be numbers of shape (mode, channel) from one record, a table with a row for each "
            f"sensor, or the result of identify; it has sizes {dict(shapes.sizes)} and type {shapes.dtype}."
        )
    shapes = shapes.transpose("mode", ...).astype(np.result_type(shapes.dtype, float))
    if shapes.dims[1] != "channel":
        along = shapes[shapes.dims[1]]
        shapes = shapes.rename({along.name: "channel"})
        if along.name == position:
            shapes = shapes.assign_coords({position: ("channel", along.to_numpy())})
    return shapes.assign_coords(mode=shapes["mode"], channel=shapes["channel"])


def _from_table(table: pd.DataFrame, position: str) -> xr.DataArray:
    modes = [name for name in table.columns if name != position]
    complex_valued = any(dtype.kind == "c" for dtype in table[modes].dtypes)
    values = table[modes].to_numpy(complex) if complex_valued else numeric(table, modes, allow_missing=True)
    coords: dict[str, Any] = {"mode": modes, "channel": record_index(table).rename("channel")}
    if position in table.columns or position in table.index.names or position != "position":
        coords[position] = ("channel", numeric(table, [position])[:, 0])
    return xr.DataArray(values.T, dims=("mode", "channel"), coords=coords)


def _place(shapes: xr.DataArray, positions: Any, argument: str) -> xr.DataArray:
    channels = shapes.indexes["channel"]
    if isinstance(positions, pd.Series) and positions.index.inferred_type == "string":
        positions = positions.to_dict()
    if isinstance(positions, Mapping):
        for name in positions:
            if name not in channels:
                raise unknown("channel in positions", name, channels)
        shapes, positions = shapes.sel(channel=list(positions)), list(positions.values())
    if np.shape(positions) != (shapes.sizes["channel"],):
        raise InputError(
            f"positions has shape {np.shape(positions)}, but {argument} has {shapes.sizes['channel']} channels. "
            "Give an array of shapes as (mode, channel), and one position for each channel."
        )
    return shapes.assign_coords(position=("channel", check_positions(positions)))
