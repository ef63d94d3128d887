"""The trends of a baseline as a response to its conditions, for `sobol` and `shapley`."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayes_shm._columns import column, holds_labels, labels
from bayes_shm._errors import InputError
from bayes_shm._uq._marginals import Marginal
from bayes_shm._uq._responses import Response, marginals_of, observed_inputs
from bayes_shm.models._fit import Fit

_POPULATION = "(any group of the population)"


def response(
    fit: Fit,
    mean_draws: Callable[..., xr.DataArray],
    declared: dict[str, Marginal],
    frame: pd.DataFrame | None,
    draws: int,
) -> Response:
    inputs, training = list(fit.columns["conditions"] or ()), fit.data
    if not inputs:
        raise InputError("The baseline has no conditions to attribute its features to. Fit it with conditions=[...].")
    frame = training if frame is None else frame
    coded, levels = pd.DataFrame({name: column(frame, name).to_numpy() for name in inputs}), {}
    for name in inputs:
        if name in fit.spec.categorical or holds_labels(column(training, name)):
            if name in declared:
                raise InputError(f"Condition {name!r} is categorical. Give its levels' frequencies as rows of data.")
            levels[name], coded[name] = np.unique(labels(frame, name), return_inverse=True)
    observed, held = observed_inputs(coded, inputs), _held_columns(fit, frame)

    def evaluate(x: np.ndarray) -> xr.DataArray:
        table = pd.DataFrame(x, columns=inputs)
        chosen = {name: given[table[name].round().to_numpy(int)] for name, given in levels.items()}
        trend = mean_draws(table.assign(**chosen, **held), draws=draws, new_group=_POPULATION in held.values())
        return trend.expand_dims(chain=[0]).transpose("chain", "draw", ..., "record")

    return Response(inputs, marginals_of(inputs, declared, observed), evaluate, observed)


def _held_columns(fit: Fit, frame: pd.DataFrame) -> dict[str, Any]:
    """One time, so that season and drift stay still and lags are settled; the data's one group, or the population."""
    time, group, held = fit.columns.get("time"), fit.columns.get("group"), {}
    if time is not None:
        held[time] = column(fit.data, time).min()
    if group is not None:
        present = list(np.unique(labels(frame, group))) if group in [*frame.columns, *frame.index.names] else []
        held[group] = present[0] if len(present) == 1 else _POPULATION
    return held
