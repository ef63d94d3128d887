"""What every fit asks of PyMC: its priors' draws and densities, and a graph of single records given a draw."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import xarray as xr
from pytensor.graph import ancestors
from pytensor.raise_op import CheckAndRaise

from bayes_shm._errors import InputError, warn
from bayes_shm._shared import Observations
from bayes_shm.inference._sampling import label_draws
from bayes_shm.models._draws import read_draws

_UNCOMPILED = pytensor.compile.Mode("py", None)


def prior_draws(model: pm.Model, draws: int, random_seed: int | None) -> xr.Dataset:
    """The free and deterministic variables, as a group of one chain."""
    variables = [*model.free_RVs, *model.deterministics]
    values = pm.draw(variables, draws, random_seed=random_seed, mode="FAST_COMPILE")
    named = {variable.name: drawn[None] for variable, drawn in zip(variables, values, strict=True)}
    return label_draws(named, model.named_vars_to_dims, model.coords)


def log_priors(model: pm.Model, posterior: xr.Dataset) -> xr.Dataset:
    """The log density (chain, draw) of each prior at the top of the hierarchy, which power-scaling should move.

    Variables that depend on others, or that are standard normal by construction and so end in `_z`, are structure.
    """
    free, densities = set(model.free_RVs), {}
    for rv in model.free_RVs:
        if not rv.name.endswith("_z") and free.isdisjoint(ancestors(rv.owner.inputs)):
            density = pm.logp(rv, pt.as_tensor(posterior[rv.name].to_numpy()))
            densities[rv.name] = density.sum(axis=tuple(range(2, density.ndim)))
    values = pytensor.function([], list(densities.values()), mode=_UNCOMPILED)()
    return label_draws(dict(zip(densities, values, strict=True)), {}, posterior.coords)


def with_deterministics(model: pm.Model, posterior: xr.Dataset) -> xr.Dataset:
    """The posterior, checked against the model, with any deterministic variables that it lacks."""
    dims = model.named_vars_to_dims
    lacking = [variable.name for variable in model.deterministics if variable.name not in posterior]
    read = model.free_RVs if lacking else model.deterministics
    read_draws(posterior, {variable.name: dims.get(variable.name, ()) for variable in read}, model.coords)
    if not lacking:
        return posterior
    options = {"model": model, "progressbar": False, "compile_kwargs": {"mode": "FAST_COMPILE"}}
    return posterior.assign(pm.compute_deterministics(posterior, var_names=lacking, **options).data_vars)


def of_a_new_structure(model: pm.Model, random: Callable[..., np.ndarray]) -> Callable[..., np.ndarray]:
    """A `random` that draws the integrated parts from their priors, and says so once the model is a fit's."""

    def announced(*inputs: Any, rng: np.random.Generator, size: Any) -> np.ndarray:
        if vars(model).pop("_is_fitted", False):
            warn(
                "fit.model has parts integrated out, and draws them from their priors, as for another structure. For "
                "the posterior predictive and the log-likelihood of each record, use fit.predictive_model."
            )
        return random(*inputs, rng=rng, size=size)

    return announced


def with_fixed_priors(model: pm.Model) -> pm.Model:
    """A copy with constants for the data that shape the priors, which PyMC would warn might have changed."""
    upstream = set(ancestors(model.free_RVs))
    dims = [dim for dim, length in model.dim_lengths.items() if length in upstream]
    data = [item.name for item in model.data_vars if item in upstream]
    return pm.model.transform.freeze_dims_and_data(model, dims, data)


def predictive_model(given: xr.Dataset, observed: xr.DataArray, conditional: Callable[..., Observations]) -> pm.Model:
    """The graph in which the observations have the `conditional` distribution, given one draw of each variable."""
    coords = {dim: range(size) for dim, size in observed.sizes.items()} | {
        dim: index for item in (given, observed) for dim, index in item.indexes.items() if dim not in ("chain", "draw")
    }
    first = conditional(*(item.to_numpy()[0, 0] for item in given.values()))
    result = pt.tensor(shape=(None,) * np.ndim(first.log_density(observed.to_numpy())))

    def logp(value: Any, *inputs: Any) -> Any:
        @pytensor.wrap_py([value.type, *(item.type for item in inputs[:-1])], [result.type])
        def density(values: np.ndarray, *draw: np.ndarray) -> np.ndarray:
            return conditional(*draw).log_density(values).astype(float)

        return density(value, *inputs[:-1])

    with pm.Model(coords=coords | {"record": range(observed.sizes["record"])}) as model:
        inputs = [
            pm.CustomDist(str(name), logp=_not_for_sampling, dims=item.dims[2:] or None) for name, item in given.items()
        ]
        inputs.append(pm.Data("measured", np.nan_to_num(observed.to_numpy()), dims=observed.dims))
        cores = ["(" + ",".join(f"{item.name}_{axis}" for axis in range(item.ndim)) + ")" for item in inputs]
        pm.CustomDist(
            str(observed.name),
            *inputs,
            logp=logp,
            random=lambda *draw, rng, size: conditional(*draw[:-1]).simulate(rng),
            signature=",".join(cores) + "->" + cores[-1],
            observed=inputs[-1],
            dims=observed.dims,
        )
    return model


def _not_for_sampling(value: Any) -> Any:
    cure = "predictive_model is already conditioned on the data, so it cannot be sampled. Use fit.model."
    return CheckAndRaise(InputError, cure)(value, pt.isnan(value).all())
