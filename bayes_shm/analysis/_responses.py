"""A callable, a surrogate or a baseline as the one kind of thing that sensitivity analysis works on."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayes_shm._columns import Table, as_frame, check_count, check_varies, column, labels, names, numeric
from bayes_shm._errors import InputError, listing, unknown
from bayes_shm.models._chaos import Basis
from bayes_shm.models._marginals import Marginal
from bayes_shm.models.baseline import BaselineFit
from bayes_shm.models.baseline._rows import holds_labels
from bayes_shm.models.pc_kriging import PCKrigingFit

REPLICATES = 8
_POPULATION = "(any group of the population)"


@dataclass(frozen=True, eq=False)
class Response:
    """One or more outputs as functions of named random inputs.

    Attributes
    ----------
    evaluate
        From inputs (row, input) to outputs whose last dimension is the row; the others, such as `draw`, are kept.
    observed
        Observed inputs (row, input), from which their dependence is judged.
    chaos
        Where part of the outputs is a known chaos, its basis and its coefficients (chain, draw, term).
    """

    inputs: list[str]
    marginals: list[Marginal]
    evaluate: Callable[[np.ndarray], xr.DataArray]
    observed: np.ndarray | None = None
    chaos: tuple[Basis, xr.DataArray] | None = None

    def quantiles(self, probabilities: np.ndarray) -> np.ndarray:
        """The inputs (row, input) at the given probabilities."""
        inside = np.clip(probabilities, 1e-12, 1 - 1e-12)
        return np.column_stack([item.quantile(p) for item, p in zip(self.marginals, inside.T, strict=True)])


def as_response(
    target: Any, distributions: Mapping[str, Any] | None, data: Table | None, draws: int, random_seed: int
) -> Response:
    """The response of a target, under the declared distributions and otherwise those of the data or of the fit."""
    declared, draws = _declared(distributions), check_count(draws, "draws")
    frame = None if data is None else as_frame(data)
    if isinstance(target, PCKrigingFit):
        return _of_surrogate(target, declared, frame, draws, random_seed)
    if isinstance(target, BaselineFit):
        return _of_baseline(target, declared, frame, draws)
    if not callable(target):
        raise InputError(f"target must be a function, a PCKrigingFit or a BaselineFit, not {type(target).__name__}.")
    if not declared and frame is None:
        raise InputError(
            "A function needs its inputs' distributions, as in distributions={'x1': scipy.stats.uniform(0, 1)}, "
            "or a table of observed inputs as data."
        )
    inputs = list(declared) if frame is None else names(frame.columns, "data")
    observed = _observed(frame, inputs)
    return Response(inputs, _marginals(inputs, declared, observed), lambda x: _call(target, x, inputs), observed)


def _declared(distributions: Mapping[str, Any] | None) -> dict[str, Marginal]:
    if not isinstance(distributions, Mapping | None):
        raise InputError("distributions must map each input's name to its distribution, as in {'x1': stats.norm()}.")
    return {name: Marginal.from_plain(given) for name, given in (distributions or {}).items()}


def _observed(frame: pd.DataFrame | None, inputs: list[str]) -> np.ndarray | None:
    if frame is None:
        return None
    values = numeric(frame, inputs)
    check_varies(values, inputs)
    return values


def _marginals(inputs: list[str], declared: Mapping[str, Marginal], observed: np.ndarray | None) -> list[Marginal]:
    for name in declared:
        if name not in inputs:
            raise unknown("input in distributions:", name, inputs)
    found = {} if observed is None else dict(zip(inputs, map(Marginal.from_sample, observed.T), strict=True))
    return [declared.get(name) or found[name] for name in inputs]


def _call(function: Callable[[np.ndarray], Any], x: np.ndarray, inputs: list[str]) -> xr.DataArray:
    returned = function(x.copy())
    y = np.asarray(returned, dtype=float)
    if y.ndim not in (1, 2) or len(y) != len(x):
        raise InputError(
            f"Given inputs of shape {x.shape}, one row for each case and the columns {listing(inputs)}, the function "
            f"must return shape ({len(x)},) or ({len(x)}, outputs), not {y.shape}."
        )
    if not np.isfinite(y).all():
        where = dict(zip(inputs, x[np.nonzero(~np.isfinite(y))[0][0]].tolist(), strict=True))
        raise InputError(f"The function is not finite at {where}. Narrow the distributions to where it is defined.")
    if y.ndim == 1:
        return xr.DataArray(y, dims="record")
    outputs = list(returned.columns) if isinstance(returned, pd.DataFrame) else np.arange(y.shape[1])
    return xr.DataArray(y.T, dims=("output", "record"), coords={"output": outputs})


def _of_surrogate(
    fit: PCKrigingFit, declared: dict[str, Marginal], frame: pd.DataFrame | None, draws: int, random_seed: int
) -> Response:
    inputs = list(fit.columns["inputs"])
    observed = _observed(fit.data if frame is None else frame, inputs)
    own = dict(fit.distributions)
    marginals = _marginals(inputs, (own if frame is None else {}) | declared, observed)
    orthonormal = marginals == list(own.values())
    return Response(
        inputs,
        marginals,
        lambda x: fit.mean_draws(pd.DataFrame(x, columns=inputs), draws=draws, random_seed=random_seed),
        observed,
        (fit._design.basis, fit._tree["posterior"].to_dataset()["coefficient"]) if orthonormal else None,
    )


def _of_baseline(fit: BaselineFit, declared: dict[str, Marginal], frame: pd.DataFrame | None, draws: int) -> Response:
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
    observed, held = _observed(coded, inputs), _held_columns(fit, frame)

    def evaluate(x: np.ndarray) -> xr.DataArray:
        table = pd.DataFrame(x, columns=inputs)
        chosen = {name: given[table[name].round().to_numpy(int)] for name, given in levels.items()}
        trend = fit.mean_draws(table.assign(**chosen, **held), draws=draws, new_group=_POPULATION in held.values())
        return trend.expand_dims(chain=[0]).transpose("chain", "draw", ..., "record")

    return Response(inputs, _marginals(inputs, declared, observed), evaluate, observed)


def _held_columns(fit: BaselineFit, frame: pd.DataFrame) -> dict[str, Any]:
    """One time, so that season and drift stay still and lags are settled; the data's one group, or the population."""
    time, group, held = fit.columns.get("time"), fit.columns.get("group"), {}
    if time is not None:
        held[time] = column(fit.data, time).min()
    if group is not None:
        present = list(np.unique(labels(frame, group))) if group in [*frame.columns, *frame.index.names] else []
        held[group] = present[0] if len(present) == 1 else _POPULATION
    return held


def points_per_replicate(samples: int | None, default: int) -> int:
    """The base points of one scrambled Sobol sequence: a power of two, so that together they reach `samples`."""
    total = check_count(default if samples is None else samples, "samples", 8 * REPLICATES)
    return 2 ** int(np.ceil(np.log2(total / REPLICATES)))


def scrambled_points(size: int, dimension: int, rng: np.random.Generator) -> np.ndarray:
    """A newly scrambled Sobol sequence in the unit cube (Owen 1998)."""
    from scipy.stats import qmc

    return qmc.Sobol(dimension, rng=rng).random(size)


def shares(
    name: str, parts: np.ndarray, whole: np.ndarray, like: xr.DataArray, coords: Mapping[str, Any]
) -> xr.Dataset:
    """The ratio of replicated estimates (replicate, output, ...) to the variances (replicate, output), and its error.

    `like` is an evaluation of the response, and labels the outputs; `coords` label the further axes.
    """
    whole = whole.reshape(*whole.shape, *(1,) * len(coords))
    ratio = parts.mean(axis=0) / whole.mean(axis=0)
    error = ((parts - ratio * whole) / whole.mean(axis=0)).std(axis=0, ddof=1) / np.sqrt(len(parts))
    dims, shape = (*like.dims[:-1], *coords), (*like.shape[:-1], *parts.shape[2:])
    named = {dim: like[dim].to_numpy() for dim in like.dims[:-1]} | dict(coords)
    variables = {name: ratio, f"{name}_se": error}
    return xr.Dataset({key: (dims, values.reshape(shape)) for key, values in variables.items()}, coords=named)


def centred(values: xr.DataArray) -> tuple[np.ndarray, np.ndarray]:
    """An evaluation as (output, row) less each output's mean, and those means; an output must vary."""
    flat = values.to_numpy().reshape(-1, values.shape[-1])
    if (np.ptp(flat, axis=1) <= 1e-14 * np.abs(flat).max(axis=1)).any():
        raise InputError("An output does not vary with the inputs, so there is no variance to share out among them.")
    mean = flat.mean(axis=1, keepdims=True)
    return flat - mean, mean
