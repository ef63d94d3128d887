"""The user's shapes as one table with a row for each sensor, and that table on the model's scales."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from bayes_shm._columns import as_frame, check_distinct, names, numeric, record_index
from bayes_shm._errors import InputError, unknown, warn
from bayes_shm.features.shapes._compare import match_scale, pair, reference_line
from bayes_shm.features.shapes._lines import PositionsLike, ShapesLike, as_line, check_positions, spacing

LEAST_READINGS = 8
_MIN_MAC = 0.5


class Survey(NamedTuple):
    """Readings on the model's scales: positions from 0 to 1, and shapes (mode, point) with an RMS of 1."""

    x: np.ndarray
    shapes: np.ndarray
    changes: np.ndarray
    """The shapes less their reference, if there is one."""
    origin: float
    span: float
    scale: np.ndarray

    @property
    def spacing(self) -> float:
        """The median distance between sensors, as a fraction of the span."""
        return spacing(self.x)

    @property
    def observed(self) -> np.ndarray:
        """The changes in the user's units."""
        return self.changes * self.scale[:, None]


def tabulate(
    data: ShapesLike, positions: PositionsLike, modes: Iterable[Any] | None, reference: Any
) -> tuple[pd.DataFrame, dict[str, Any]]:
    """A table with a row for each sensor, and the arguments of `build` that name its columns."""
    position = positions if isinstance(positions, str) else "position"
    is_table = isinstance(data, pd.DataFrame) or (isinstance(data, xr.Dataset) and "shape" not in data)
    if _is_names(reference):
        if not is_table:
            raise InputError("reference names columns, but data is not a table. Give the healthy shapes themselves.")
        return _named_columns(as_frame(data), positions, modes, names(reference, "reference"))
    if is_table and modes is not None:
        data = _keep(as_frame(data), position, names(modes, "modes", required=True))
    line = as_line(data, positions, "data")
    if not is_table and modes is not None:
        line = _select(line, modes)
    healthy = None
    if reference is not None:
        line, healthy = pair(line, reference_line(reference, positions), _MIN_MAC)
    labels = [mode if isinstance(mode, str) else f"mode_{mode}" for mode in line["mode"].to_numpy().tolist()]
    partners = [] if healthy is None else [f"{label}_reference" for label in labels]
    values = [line["position"], *line.to_numpy(), *([] if healthy is None else healthy.to_numpy())]
    index = line.indexes["channel"]
    if isinstance(data, pd.DataFrame) and index.equals(record_index(data)):
        index = data.index
    table = pd.DataFrame(np.column_stack(values), index, [position, *labels, *partners])
    return table, {"positions": position, "modes": labels, "reference": partners or None}


def survey(table: pd.DataFrame, positions: str, modes: list[str], reference: list[str] | None) -> Survey:
    """Scale a table from `tabulate`."""
    at = check_positions(numeric(table, [positions])[:, 0], f"Column {positions!r}")
    shapes = numeric(table, modes, allow_missing=True).T
    healthy = numeric(table, reference, allow_missing=True).T if reference else np.zeros_like(shapes)
    shapes = np.where(np.isnan(healthy), np.nan, shapes)
    for j, name in enumerate(modes):
        read = ~np.isnan(shapes[j])
        if read.sum() < LEAST_READINGS:
            raise InputError(
                f"Mode {name!r} has readings in {read.sum()} rows, but at least {LEAST_READINGS} sensors are needed "
                "to tell damage from a smooth shape."
            )
        if not shapes[j, read].any() or (reference and not healthy[j, read].any()):
            raise InputError(f"Mode {name!r}, or its reference, is zero at every sensor. Leave it out.")
    scale = np.sqrt(np.nanmean(shapes**2, axis=1))
    shapes = shapes / scale[:, None]
    changes = shapes - healthy * match_scale(healthy, shapes) if reference else shapes
    return Survey((at - at.min()) / np.ptp(at), shapes, changes, float(at.min()), float(np.ptp(at)), scale)


def _is_names(reference: Any) -> bool:
    listed = isinstance(reference, list | tuple | pd.Index) and all(isinstance(name, str) for name in reference)
    return listed or isinstance(reference, str)


def _named_columns(
    table: pd.DataFrame, positions: PositionsLike, modes: Iterable[Any] | None, reference: list[str]
) -> tuple[pd.DataFrame, dict[str, Any]]:
    position = positions if isinstance(positions, str) else "position"
    others = [name for name in table.columns if name not in (position, *reference)]
    current = names(others if modes is None else modes, "modes", required=True)
    if len(reference) != len(current):
        raise InputError(f"reference names {len(reference)} columns for {len(current)} modes. Name one for each.")
    check_distinct(positions=position, modes=current, reference=reference)
    both, _ = tabulate(table, positions, current + reference, None)
    for name, partner in zip(current, reference, strict=True):
        a, b = both[[name, partner]].dropna().to_numpy().T
        if (a @ b) ** 2 < _MIN_MAC * (a @ a) * (b @ b):
            warn(f"Mode {name!r} is unlike its reference {partner!r} (MAC under {_MIN_MAC}). Check their order.")
    return both, {"positions": position, "modes": current, "reference": reference}


def _keep(table: pd.DataFrame, position: str, modes: list[str]) -> pd.DataFrame:
    check_distinct(positions=position, modes=modes)
    for name in modes:
        if name not in table.columns:
            raise unknown("column", name, table.columns)
    return table[[position, *modes] if position in table.columns else modes]


def _select(line: xr.DataArray, modes: Any) -> xr.DataArray:
    chosen = list(dict.fromkeys(np.atleast_1d(modes).tolist()))
    if not chosen:
        raise InputError("modes is empty. Name at least one.")
    for mode in chosen:
        if mode not in line.indexes["mode"]:
            raise unknown("mode", mode, line.indexes["mode"])
    return line.sel(mode=chosen)
