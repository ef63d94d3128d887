"""The user's shapes as one table with a row for each sensor, and that table on the model's scales."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from bayes_shm._columns import as_frame, check_distinct, names, numeric, record_index
from bayes_shm._errors import InputError, unknown, warn
from bayes_shm.features.shapes._compare import match_scale, pair, reference_line
from bayes_shm.features.shapes._lines import PositionsLike, ShapesLike, as_line, as_shapes, check_positions, spacing
from bayes_shm.models.location._states import MIN_MAC, averaged, is_names, relative_error, with_errors

LEAST_READINGS = 8
_FEW_SENSORS = 12


class Survey(NamedTuple):
    """Readings on the model's scales: positions from 0 to 1, and shapes (mode, point) with an RMS of 1."""

    x: np.ndarray
    shapes: np.ndarray
    changes: np.ndarray
    """The shapes less their reference, if there is one."""
    origin: float
    span: float
    scale: np.ndarray
    errors: np.ndarray | None
    """The stated errors of the changes."""
    has_reference: bool
    faulty: np.ndarray

    def without(self, faulty: np.ndarray) -> "Survey":
        """The same with some sensors' readings missing."""
        shapes, changes = (np.where(faulty, np.nan, values) for values in (self.shapes, self.changes))
        return self._replace(shapes=shapes, changes=changes, faulty=faulty)

    @property
    def is_sparse(self) -> bool:
        """Whether the sensors are too few to tell a damage from odd errors."""
        return int((np.isfinite(self.changes).any(axis=0) | self.faulty).sum()) < _FEW_SENSORS

    @property
    def weights(self) -> np.ndarray:
        """One over each stated error, or one where there is no error or no reading."""
        return np.where(np.isnan(self.changes), 1.0, 1.0 if self.errors is None else 1 / self.errors)

    @property
    def typical_error(self) -> np.ndarray:
        """The RMS of each mode's stated errors, or one."""
        return np.sqrt(np.mean(self.weights**-2, axis=1, where=~np.isnan(self.changes)))

    @property
    def unevenness(self) -> np.ndarray:
        """Each stated error over its mode's typical one."""
        return 1 / (self.weights * self.typical_error[:, None])

    @property
    def spacing(self) -> float:
        """The median distance between sensors, as a fraction of the span."""
        return spacing(self.x)

    @property
    def observed(self) -> np.ndarray:
        """The changes in the user's units."""
        return self.changes * self.scale[:, None]


def tabulate(
    data: Any, positions: PositionsLike, modes: Iterable[Any] | None, reference: Any, errors: Any = None
) -> tuple[pd.DataFrame, dict[str, Any]]:
    """A table with a row for each sensor, and the arguments of `build` that name its columns."""
    position = positions if isinstance(positions, str) else "position"
    if is_names(reference):
        if not _is_table(data):
            raise InputError("reference names columns, but data is not a table. Give the healthy shapes themselves.")
        return _named_columns(as_frame(data), positions, modes, names(reference, "reference"), errors)
    line = averaged(data, lambda one: as_line(chosen_modes(one, positions, modes, errors), positions, "data"))
    states = [with_errors(line, errors, data)]
    if reference is not None:
        states = list(pair(states[0], healthy_state(reference, positions, errors), MIN_MAC))
    line = states[0]
    labels = [mode if isinstance(mode, str) else f"mode_{mode}" for mode in line["mode"].to_numpy().tolist()]
    partners = [] if reference is None else [f"{label}_reference" for label in labels]
    index = line.indexes["channel"]
    if isinstance(data, pd.DataFrame) and index.equals(record_index(data)):
        index = data.index
    table = pd.DataFrame(np.vstack([line["position"], *states]).T, index, [position, *labels, *partners])
    columns = {"positions": position, "modes": labels, "reference": partners or None}
    return _with_error_columns(table, columns, relative_error(states), len(states))


def chosen_modes(shapes: ShapesLike, positions: PositionsLike, modes: Any, errors: Any) -> ShapesLike:
    """One measurement with only the modes asked for, and without any columns of errors."""
    if not _is_table(shapes):
        return (
            shapes
            if modes is None
            else _select(as_shapes(shapes, positions if isinstance(positions, str) else None, "data"), modes)
        )
    table = as_frame(shapes)
    if modes is not None:
        return _keep(
            table, positions if isinstance(positions, str) else "position", names(modes, "modes", required=True)
        )
    return table.drop(columns=names(errors, "errors"), errors="ignore") if is_names(errors) else table


def healthy_state(reference: Any, positions: PositionsLike, errors: Any) -> xr.DataArray:
    """The mean of the reference's repeats."""
    return averaged(reference, lambda one: reference_line(chosen_modes(one, positions, None, errors), positions))


def survey(
    table: pd.DataFrame, positions: str, modes: list[str], reference: list[str] | None, errors: list[str] | None = None
) -> Survey:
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
    stated = (
        numeric(table, errors, allow_missing=True).T / scale[:, None] * np.sqrt(1 + bool(reference)) if errors else None
    )
    line = (at - at.min()) / np.ptp(at), shapes, changes, float(at.min()), float(np.ptp(at))
    return Survey(*line, scale, stated, bool(reference), np.zeros(len(at), bool))


def _is_table(data: Any) -> bool:
    return isinstance(data, pd.DataFrame) or (isinstance(data, xr.Dataset) and "shape" not in data)


def _with_error_columns(
    table: pd.DataFrame, columns: dict[str, Any], relative: np.ndarray | None, n_states: int
) -> tuple[pd.DataFrame, dict[str, Any]]:
    """Add the error of one state that, shared by all the states, gives their difference this relative error."""
    if relative is None:
        return table, columns
    shapes = table[columns["modes"]].to_numpy().T
    errors = np.broadcast_to(relative * np.sqrt(np.nanmean(shapes**2, axis=1, keepdims=True) / n_states), shapes.shape)
    labels = [f"{name}_error" for name in columns["modes"]]
    return table.assign(**dict(zip(labels, errors, strict=True))), columns | {"errors": labels}


def _named_columns(
    table: pd.DataFrame, positions: PositionsLike, modes: Iterable[Any] | None, reference: list[str], errors: Any
) -> tuple[pd.DataFrame, dict[str, Any]]:
    position = positions if isinstance(positions, str) else "position"
    taken = (position, *reference, *(names(errors, "errors") if is_names(errors) else ()))
    others = [name for name in table.columns if name not in taken]
    current = names(others if modes is None else modes, "modes", required=True)
    if len(reference) != len(current):
        raise InputError(f"reference names {len(reference)} columns for {len(current)} modes. Name one for each.")
    check_distinct(positions=position, modes=current, reference=reference)
    both, _ = tabulate(table, positions, current + reference, None)
    for name, partner in zip(current, reference, strict=True):
        a, b = both[[name, partner]].dropna().to_numpy().T
        if (a @ b) ** 2 < MIN_MAC * (a @ a) * (b @ b):
            warn(f"Mode {name!r} is unlike its reference {partner!r} (MAC under {MIN_MAC}). Check their order.")
    stated = relative_error([with_errors(as_line(both[[position, *current]], position), errors, table)])
    return _with_error_columns(both, {"positions": position, "modes": current, "reference": reference}, stated, 1)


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
