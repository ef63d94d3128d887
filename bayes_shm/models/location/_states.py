"""Mode shapes that were measured several times, or whose errors are known."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayes_shm._columns import names, numeric
from bayes_shm._errors import InputError
from bayes_shm.features.shapes._compare import match_scale, pair

MIN_MAC = 0.5


def is_names(value: Any) -> bool:
    """Whether an argument names columns."""
    listed = isinstance(value, list | tuple | pd.Index) and all(isinstance(name, str) for name in value)
    return listed or isinstance(value, str)


def repeats_of(data: Any) -> list[Any]:
    """The measurements in a list of them, along a `repeat` dimension or in an array (repeat, mode, channel)."""
    if isinstance(data, xr.DataArray | xr.Dataset):
        return (
            [data.isel(repeat=k, drop=True) for k in range(data.sizes["repeat"])] if "repeat" in data.dims else [data]
        )
    if isinstance(data, list | tuple | np.ndarray) and len(data):
        first = data[0]
        if isinstance(first, pd.DataFrame | xr.Dataset) or np.ndim(first) == 2:
            return list(data)
    return [data]


def averaged(data: Any, read: Callable[[Any], xr.DataArray]) -> xr.DataArray:
    """The mean shapes (mode, channel) of a state, each measurement of which `read` turns into a line.

    Repeats add the coordinates `repeats` and `variance`, that of one measurement over the shape's mean square, pooled
    over the sensors; and `frequency_variance`, relative too, if they have frequencies.
    """
    first, *others = map(read, repeats_of(data))
    if not others:
        return first
    shapes, frequencies = [first.to_numpy()], [first.coords.get("frequency")]
    for k, other in enumerate(others, 2):
        found, partner = pair(first, other, MIN_MAC)
        if len(found) < len(first):
            raise InputError(f"Repeat {k} lacks a mode of the first. Give every repeat the same modes, or use modes=.")
        shapes.append(partner.to_numpy() * match_scale(partner.to_numpy(), shapes[0]))
        frequencies.append(partner.coords.get("frequency"))
    stack = np.ma.masked_invalid(shapes)
    mean, count = stack.mean(axis=0), stack.count(axis=0)
    freedom = np.maximum(count - 1, 0).sum(axis=1) - len(others)  # each repeat's scale was fitted
    variance = ((stack - mean) ** 2).sum(axis=(0, 2)) / np.maximum(freedom, 1) / (mean**2).mean(axis=1)
    if not (variance > 1e-20).all():
        raise InputError("The repeats of a mode are identical, so they show no error. Give one of them, and errors=.")
    state = first.copy(data=mean.filled(np.nan)).assign_coords(repeats=len(shapes), variance=("mode", variance.data))
    if any(values is None for values in frequencies):
        return state
    hertz = np.array(frequencies)
    scatter = hertz.var(axis=0, ddof=1) / hertz.mean(axis=0) ** 2
    return state.assign_coords(frequency=("mode", hertz.mean(axis=0)), frequency_variance=("mode", scatter))


def with_errors(state: xr.DataArray, errors: Any, table: Any = None) -> xr.DataArray:
    """The state with the user's standard errors as its `variance`; names refer to columns of `table`."""
    if errors is None:
        return state
    if is_names(errors):
        if not isinstance(table, pd.DataFrame):
            raise InputError("errors names columns, but data is not one table. Give the errors themselves.")
        errors = numeric(table, names(errors, "errors"), allow_missing=True).T
    elif isinstance(errors, pd.DataFrame):
        errors = errors.drop(columns="position", errors="ignore").to_numpy().T
    elif isinstance(errors, xr.DataArray) and set(errors.dims) == {"mode", "channel"}:
        errors = errors.reindex(mode=state["mode"], channel=state["channel"]).transpose("mode", "channel")
    try:
        values = np.asarray(errors, dtype=float)
        values = np.broadcast_to(values[:, None] if values.ndim == 1 else values, state.shape)
    except (TypeError, ValueError) as error:
        raise InputError(
            f"errors must be one number, one for each of the {len(state)} modes used, or (mode, channel) as "
            f"{state.shape}, but has shape {np.shape(errors)}."
        ) from error
    # The entry that a shape was scaled to has no error of its own, yet is read no better than the others.
    pivot = (values == 0) & (np.arange(values.shape[1]) == np.abs(state.fillna(0).to_numpy()).argmax(axis=1)[:, None])
    values = np.where(pivot, np.sqrt(np.nanmean(values**2, axis=1, keepdims=True)), values)
    if not ((values > 0) & (values < np.inf) | state.isnull().to_numpy()).all():
        raise InputError("errors must be positive and finite wherever a shape was read. Mark other points as NaN.")
    return state.assign_coords(variance=(state.dims, values**2 / (state**2).mean("channel").to_numpy()[:, None]))


def relative_error(states: list[xr.DataArray], name: str = "variance") -> np.ndarray | None:
    """The standard error of a state's mean, or of the difference of two; one that has none takes the other's."""
    known = [state[name] if name in state.coords else None for state in states]
    if (borrowed := next((variance for variance in known if variance is not None), None)) is None:
        return None
    parts = [
        (borrowed if variance is None else variance).to_numpy().reshape(len(state), -1)
        / int(state.coords.get("repeats", 1))
        for state, variance in zip(states, known, strict=True)
    ]
    return np.sqrt(sum(parts))
