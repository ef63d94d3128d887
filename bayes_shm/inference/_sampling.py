"""Draw from a PyMC model with nutpie's NUTS, and label the draws."""

import functools
import os
import sys
from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from bayes_shm._errors import InputError
from bayes_shm._threads import one_blas_thread
from bayes_shm.inference._coordinates import Coordinates, LogDensity
from bayes_shm.inference._settings import Sampling

if TYPE_CHECKING:
    import pymc as pm

    from bayes_shm.inference._density import Density

_LEAST_TUNING = 100
_MOST_ROTATED = 1500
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

    `low_rank` spends part of the tuning on learning the posterior's strongest correlations. Chains start within
    `jitter` of the model's initial point, on the unconstrained scale.
    """
    from bayes_shm.inference._density import Density

    announce(settings)
    density = Density(model, settings.backend)
    with one_blas_thread():  # the chains, not the small matrix products, share the cores
        if not np.isfinite(density(density.initial_point)[0]):
            raise InputError(
                "The model gives the data zero probability at its starting point. "
                "Check for wild values in the data, and for priors that exclude it."
            )
        points, trace = _draw(density, settings, low_rank, jitter)
        draws = density.constrain(points)
    statistics = {name: trace["sample_stats"][source].to_numpy() for source, name in _STATISTICS.items()}
    return xr.DataTree.from_dict(
        {
            "posterior": label_draws(draws, model.named_vars_to_dims, model.coords),
            "sample_stats": label_draws(statistics, {}, {}),
        }
    )


def announce(settings: Sampling) -> None:
    """Say, once in a process, why the first fit may be slow to start."""
    if settings.progressbar and settings.backend == "numba":
        _say_once("Preparing the model; a new structure is compiled once, which can take a minute.")


@functools.cache
def _say_once(message: str) -> None:
    print(message, file=sys.stderr)


def _draw(density: "Density", settings: Sampling, low_rank: bool, jitter: float) -> tuple[np.ndarray, xr.DataTree]:
    size = density.initial_point.size

    def jittered(rng: np.random.Generator) -> np.ndarray:
        return density.initial_point + rng.uniform(-jitter, jitter, size)

    if not low_rank or settings.tune < _LEAST_TUNING or size > _MOST_ROTATED:
        return _run_nuts(density, jittered, size, settings)
    third = settings.tune // 3
    rough = _run_nuts(density, jittered, size, settings.replace(tune=third, draws=third))[0].reshape(-1, size)
    coordinates = Coordinates.learn(density, rough)
    points, trace = _run_nuts(
        coordinates.applied_to(density),
        lambda rng: coordinates.from_point(rng.choice(rough)),
        size,
        settings.replace(tune=settings.tune - 2 * third),
    )
    return coordinates.to_point(points), trace


def _run_nuts(
    density: LogDensity, start: Callable[[np.random.Generator], np.ndarray], size: int, settings: Sampling
) -> tuple[np.ndarray, xr.DataTree]:
    import nutpie
    from nutpie.compiled_pyfunc import from_pyfunc

    target = from_pyfunc(
        size,
        lambda: density,
        lambda *seeds: lambda point: {"point": np.array(point)},
        [np.dtype(float)],
        [(size,)],
        ["point"],
        make_initial_point_fn=lambda seed: start(np.random.default_rng(seed)),
    )
    threads = settings.cores or os.cpu_count() or 1
    trace = nutpie.sample(
        target,
        draws=settings.draws,
        tune=settings.tune,
        chains=settings.chains,
        cores=min(settings.chains, threads) if settings.backend == "numba" else 1,  # NumPy calls hold the lock
        seed=settings.random_seed,
        target_accept=settings.target_accept,
        progress_bar=settings.progressbar,
        save_warmup=False,
    )
    return trace["posterior"]["point"].to_numpy(), trace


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
