"""A callable or a fit as the one kind of thing that sensitivity analysis works on."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, Protocol, runtime_checkable

import numpy as np
import pandas as pd
import xarray as xr

from bayes_shm._columns import Table, as_frame, check_count, check_varies, names, numeric
from bayes_shm._errors import InputError, listing, unknown
from bayes_shm._uq._chaos import Basis
from bayes_shm._uq._marginals import Marginal

REPLICATES = 8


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


@runtime_checkable
class Surrogate(Protocol):
    """A fit whose outputs can be evaluated at any inputs."""

    def _as_response(self, declared: dict, frame: pd.DataFrame | None, draws: int, random_seed: int) -> Response: ...


type Target = Surrogate | Callable[[np.ndarray], Any]


def as_response(
    target: Target, distributions: Mapping[str, Any] | None, data: Table | None, draws: int, random_seed: int
) -> Response:
    """The response of a target, under the declared distributions and otherwise those of the data or of the fit."""
    declared, draws = _declared(distributions), check_count(draws, "draws")
    frame = None if data is None else as_frame(data)
    if isinstance(target, Surrogate):
        return target._as_response(declared, frame, draws, random_seed)
    if not callable(target):
        raise InputError(f"target must be a function, a PCKrigingFit or a BaselineFit, not {type(target).__name__}.")
    if not declared and frame is None:
        raise InputError(
            "A function needs its inputs' distributions, as in distributions={'x1': scipy.stats.uniform(0, 1)}, "
            "or a table of observed inputs as data."
        )
    inputs = list(declared) if frame is None else names(frame.columns, "data")
    observed = observed_inputs(frame, inputs)
    return Response(inputs, marginals_of(inputs, declared, observed), lambda x: _call(target, x, inputs), observed)


def _declared(distributions: Mapping[str, Any] | None) -> dict[str, Marginal]:
    if not isinstance(distributions, Mapping | None):
        raise InputError("distributions must map each input's name to its distribution, as in {'x1': stats.norm()}.")
    return {name: Marginal.from_plain(given) for name, given in (distributions or {}).items()}


def observed_inputs(frame: pd.DataFrame | None, inputs: list[str]) -> np.ndarray | None:
    """The inputs (row, input) in a table, if there is one."""
    if frame is None:
        return None
    values = numeric(frame, inputs)
    check_varies(values, inputs)
    return values


def marginals_of(inputs: list[str], declared: Mapping[str, Marginal], observed: np.ndarray | None) -> list[Marginal]:
    """Each input's declared distribution, or else its empirical one."""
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
