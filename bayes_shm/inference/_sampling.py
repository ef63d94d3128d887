"""Draw from a PyMC model with nutpie's NUTS, and label the draws."""

import os
import sys
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr
from threadpoolctl import threadpool_limits

from bayes_shm._errors import InputError
from bayes_shm.inference._settings import Sampling

if TYPE_CHECKING:
    import pymc as pm

    from bayes_shm.inference._density import Density

_STATISTICS = {
    "diverging": "diverging",
    "energy": "energy",
    "logp": "lp",
    "n_steps": "n_steps",
    "depth": "tree_depth",
    "step_size": "step_size",
    "mean_tree_accept": "acceptance_rate",
    "maxdepth_reached": "reached_max_treedepth",
}


def sample(model: "pm.Model", settings: Sampling, *, low_rank: bool = False, jitter: float = 0.5) -> xr.DataTree:
    """The `posterior` and `sample_stats` groups of a model with continuous parameters.

    `low_rank` adapts the mass matrix to posterior correlations. Chains start within `jitter` of the model's initial
    point, on the unconstrained scale.
    """
    from bayes_shm.inference._density import Density

    if settings.progressbar and settings.backend == "numba":
        print("Preparing the model; a new structure is compiled once, which can take a minute.", file=sys.stderr)
    density = Density(model, settings.backend)
    with threadpool_limits(1, user_api="blas"):  # the chains, not the small matrix products, share the cores
        if not np.isfinite(density(density.initial_point)[0]):
            raise InputError(
                "The model gives the data zero probability at its starting point. "
                "Check for wild values in the data, and for priors that exclude it."
            )
        trace = _run_nuts(density, settings, low_rank, jitter)
        draws = density.constrain(trace["posterior"]["point"].to_numpy())
    statistics = {name: trace["sample_stats"][source].to_numpy() for source, name in _STATISTICS.items()}
    return xr.DataTree.from_dict(
        {
            "posterior": label_draws(draws, model.named_vars_to_dims, model.coords),
            "sample_stats": label_draws(statistics, {}, {}),
        }
    )


def _run_nuts(density: "Density", settings: Sampling, low_rank: bool, jitter: float) -> xr.DataTree:
    import nutpie
    from nutpie.compiled_pyfunc import from_pyfunc

    size = density.initial_point.size
    target = from_pyfunc(
        size,
        lambda: density,
        lambda *seeds: lambda point: {"point": np.array(point)},
        [np.dtype(float)],
        [(size,)],
        ["point"],
        make_initial_point_fn=lambda seed: (
            density.initial_point + np.random.default_rng(seed).uniform(-jitter, jitter, size)
        ),
    )
    threads = settings.cores or os.cpu_count() or 1
    return nutpie.sample(
        target,
        draws=settings.draws,
        tune=settings.tune,
        chains=settings.chains,
        cores=min(settings.chains, threads) if settings.backend == "numba" else 1,  # NumPy calls hold the lock
        seed=settings.random_seed,
        target_accept=settings.target_accept,
        adaptation="low_rank" if low_rank else "diag",
        progress_bar=settings.progressbar,
        save_warmup=False,
    )


def label_draws(
    draws: Mapping[str, np.ndarray], dims: Mapping[str, Sequence[str | None]], coords: Mapping[str, Any]
) -> xr.Dataset:
    """Arrays of shape (chain, draw, ...) as an ArviZ group."""
    variables = {}
    for name, values in draws.items():
        given = list(dims.get(name) or [None] * (values.ndim - 2))
        variables[name] = (("chain", "draw", *(dim or f"{name}_dim_{i}" for i, dim in enumerate(given))), values)
    group = xr.Dataset(variables, attrs={"sample_dims": ["chain", "draw"]})
    return group.assign_coords(
        {
            dim: np.arange(size) if coords.get(str(dim)) is None else np.asarray(coords[str(dim)])
            for dim, size in group.sizes.items()
        }
    )
