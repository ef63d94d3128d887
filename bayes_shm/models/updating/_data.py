"""The user's two states as one table, with a row for each frequency and for each entry of a shape."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy.optimize import linear_sum_assignment
from scipy.special import ndtri

from bayes_shm._columns import as_frame, numeric
from bayes_shm._errors import InputError, listing, unknown, warn
from bayes_shm._messages import option
from bayes_shm.features.shapes._compare import match_scale, pair
from bayes_shm.features.shapes._lines import as_line, as_shapes
from bayes_shm.models.location._data import chosen_modes, healthy_state
from bayes_shm.models.location._states import MIN_MAC, averaged, relative_error, repeats_of, with_errors
from bayes_shm.models.updating._linear import LinearModel

COLUMNS = ["mode", "position", "value", "reference", "error"]
_FURTHER_MODES = 8  # of the model, beyond as many as were measured, among which partners are sought


def tabulate(
    structure: LinearModel,
    data: Any = None,
    reference: Any = None,
    positions: Any = None,
    modes: Any = None,
    errors: Any = None,
    frequencies: Any = None,
    reference_frequencies: Any = None,
    frequency_errors: Any = None,
    model_modes: Any = None,
) -> pd.DataFrame:
    """The `COLUMNS`: the model's mode, the sensor (NaN for a frequency), both states and their difference's error."""
    if isinstance(data, pd.DataFrame) and list(data.columns) == COLUMNS:
        return pd.DataFrame(numeric(as_frame(data), COLUMNS, allow_missing=True), data.index, COLUMNS)
    states: list[xr.DataArray] = []
    if isinstance(data, xr.Dataset) and "change" in data:
        hertz: np.ndarray | None = _monitored(data, reference_frequencies)
    else:
        if data is not None:
            states = _paired(structure, data, reference, positions, modes, errors)
        hertz = _frequencies(states, frequencies, reference_frequencies, frequency_errors)
    if hertz is None and not states:
        raise InputError("Give mode shapes or a monitor's result as data, or frequencies and reference_frequencies.")
    count = len(states[0]) if hertz is None else hertz.shape[1]
    if states and len(states[0]) != count:
        raise InputError(f"There are {count} frequencies for {len(states[0])} shapes. Give one for each, or NaN.")
    numbers = _numbers(structure, model_modes, count, states[1] if states else None, hertz)
    parts = [] if hertz is None else [np.column_stack([numbers, np.full(count, np.nan), *hertz])]
    table = pd.DataFrame(np.vstack(parts + (_shape_rows(structure, states, numbers) if states else [])), None, COLUMNS)
    return table.dropna(subset=["value", "reference"], ignore_index=True)


def _paired(structure: LinearModel, data: Any, reference: Any, positions: Any, modes: Any, errors: Any) -> list[Any]:
    if reference is None:
        raise InputError("Give the healthy shapes as reference. Without any, use DamageLocation.")
    if positions is None and structure._joints is None:
        first = as_shapes(chosen_modes(repeats_of(data)[0], None, modes, errors), None, "data")
        if "position" not in first.coords and first.sizes["channel"] == len(structure._positions):
            positions = structure._positions
    now = averaged(data, lambda one: as_line(chosen_modes(one, positions, modes, errors), positions, "data"))
    return list(pair(with_errors(now, errors, data), healthy_state(reference, positions, errors), MIN_MAC))


def _shape_rows(structure: LinearModel, states: list[xr.DataArray], numbers: np.ndarray) -> list[np.ndarray]:
    at, (now, healthy) = states[0]["position"].to_numpy(), (state.to_numpy() for state in states)
    moves = np.abs(structure._reading(at)).max(axis=1) > 1e-9
    if not moves.all():
        warn(f"The sensors at {listing(at[~moves])} stand on supports, where the model cannot move, and were left out.")
    error = relative_error(states)
    size = np.sqrt(np.nanmean(healthy**2, axis=1, keepdims=True))
    values = np.broadcast_arrays(
        numbers[:, None], at, now * match_scale(now, healthy), healthy, np.nan if error is None else error * size
    )
    return [np.stack(values, axis=-1)[:, moves].reshape(-1, len(COLUMNS))]


def _frequencies(states: list[xr.DataArray], now: Any, healthy: Any, errors: Any) -> np.ndarray | None:
    """Both states' frequencies and the error of their difference, as (3, mode)."""
    if (now is None) != (healthy is None):
        raise InputError("frequencies and reference_frequencies go together. Give both, in the same order.")
    if now is not None:
        states = [_frequency_state(now, "frequencies"), _frequency_state(healthy, "reference_frequencies")]
        if len(states[0]) != len(states[1]):
            raise InputError(f"{len(states[0])} frequencies need as many reference_frequencies, not {len(states[1])}.")
    if not states or not all("frequency" in state.coords for state in states):
        if errors is not None:
            raise InputError("frequency_errors were given, but no frequencies. Give those of both states.")
        return None
    first, second = (state["frequency"].to_numpy() for state in states)
    if errors is not None:
        given = np.ravel(errors).astype(float)
        if len(given) not in (1, len(first)) or not ((given > 0) & (given < np.inf)).all():
            raise InputError(
                f"frequency_errors must be one positive number in Hz, or one for each of {len(first)} modes."
            )
        states = [state.assign_coords(frequency_variance=("mode", (given / second) ** 2)) for state in states]
    error = relative_error(states, "frequency_variance")
    if error is not None and (error == 0).any():
        raise InputError("The repeats of a frequency are identical, so they show no error. Give frequency_errors.")
    return np.array([first, second, second * (np.nan if error is None else error[:, 0])])


def _frequency_state(values: Any, argument: str) -> xr.DataArray:
    try:
        hertz = np.ma.masked_invalid(np.atleast_2d(np.asarray(values, dtype=float)))
    except (TypeError, ValueError) as error:
        raise InputError(f"{argument} must be numbers in Hz, along mode or as (repeat, mode).") from error
    if hertz.ndim != 2 or not hertz.count() or hertz.min() <= 0:
        raise InputError(f"{argument} must be positive numbers in Hz, along mode or as (repeat, mode).")
    mean = hertz.mean(axis=0).filled(np.nan)
    state = xr.DataArray(mean, {"frequency": ("mode", mean), "repeats": len(hertz)}, "mode")
    if len(hertz) == 1:
        return state
    return state.assign_coords(frequency_variance=("mode", hertz.var(axis=0, ddof=1).filled(np.nan) / mean**2))


def _monitored(result: xr.Dataset, healthy: Any) -> np.ndarray:
    """The change at a monitor's last judged record, with the standard error that its interval implies."""
    if not isinstance(healthy, Mapping | pd.Series):
        raise InputError(
            "With a monitor's result, reference_frequencies must map the features that are frequencies to their "
            "healthy values, in the order of the modes, as {'f1': 3.9, 'f2': 5.0}."
        )
    features, hertz = zip(*healthy.items(), strict=True)
    for name in features:
        if name not in result.indexes["feature"]:
            raise unknown("feature", name, result.indexes["feature"])
    result = result.sel(feature=list(features))
    if "record" in result.dims:
        judged = np.flatnonzero(result["change"].notnull().any("feature"))
        if not len(judged):
            raise InputError("The monitor judged none of its records. Check them for missing values.")
        result = result.isel(record=judged[-1])
    if (probability := float(result.get("damage_probability", 1.0))) < 0.5:
        warn(
            f"The monitor gives a change a probability of only {probability:.2f}, and its size supposes that there is "
            "one. So does this fit."
        )
    error = (result["change_upper"] - result["change_lower"]) / (2 * ndtri((1 + result.attrs.get("ci_prob", 0.9)) / 2))
    before = _frequency_state(hertz, "reference_frequencies").to_numpy()
    return np.array([before + result["change"].to_numpy(), before, error])


def _numbers(
    structure: LinearModel, given: Any, count: int, healthy: xr.DataArray | None, hertz: np.ndarray | None
) -> np.ndarray:
    """Which of the model's elastic modes, counted from 1, each measured one is."""
    if given is not None:
        numbers = np.ravel(given)
        if (
            numbers.dtype.kind not in "iu"
            or len(set(numbers)) != len(numbers)
            or len(numbers) != count
            or min(numbers) < 1
        ):
            raise InputError(f"model_modes must be {count} distinct whole numbers from 1, one a mode, not {given!r}.")
        return numbers
    if healthy is None:
        before = np.asarray(hertz)[1]
        return 1 + (np.arange(count) if np.isnan(before).any() else before.argsort().argsort())
    vectors = structure._solve(count + _FURTHER_MODES, structure._matrices.stiffness)[1]
    if vectors.shape[1] < count:
        problem = f"{count} modes were measured, but the structure has {vectors.shape[1]}."
        raise InputError(f"{problem} Choose with " + option("modes") + ".")
    model, read = structure._reading(healthy["position"].to_numpy()) @ vectors, healthy.notnull().to_numpy()
    shapes = healthy.fillna(0).to_numpy()
    likeness = (shapes @ model) ** 2 / ((shapes**2).sum(axis=1, keepdims=True) * (read @ model**2) + 1e-300)
    # Few sensors make a high mode look like a low one, and the lower is then the likelier to have been measured.
    return linear_sum_assignment(likeness - 0.01 * np.arange(model.shape[1]), maximize=True)[1] + 1
