"""nutpie's NUTS on a plain function. Its own route from PyMC would link the whole model again in every process."""

import os
from typing import Any

import numpy as np
import nutpie
import pymc as pm
from nutpie.compiled_pyfunc import from_pyfunc

from bayes_shm._errors import InputError
from bayes_shm.inference._internals._density import Density
from bayes_shm.inference._laplace import Whitened
from bayes_shm.inference._settings import Sampling

_MOST_ROTATED = 1500  # parameters, beyond which low-rank adaptation costs more than it saves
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


def draw(model: pm.Model, settings: Sampling, low_rank: bool, jitter: float) -> tuple[dict[str, Any], dict[str, Any]]:
    """The model's variables and the sampler's statistics, as arrays (chain, draw, ...)."""
    density = Density(model, settings.backend, settings.random_seed)
    if not np.isfinite(density(density.initial_point)[0]):
        raise InputError(
            "The model gives the data zero probability at its starting point. "
            "Check for wild values in the data, and for priors that exclude it."
        )
    whitened = Whitened.at_modes(density, density.initial_point, density.long_tailed)
    start, size = (0 if whitened else density.initial_point), density.initial_point.size
    target = from_pyfunc(
        size,
        lambda: whitened or density,
        lambda *seeds: lambda point: {"point": np.array(point)},
        [np.dtype(float)],
        [(size,)],
        ["point"],
        make_initial_point_fn=lambda seed: start + np.random.default_rng(seed).uniform(-jitter, jitter, size),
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
        adaptation="low_rank" if low_rank and size <= _MOST_ROTATED else "diag",
        progress_bar=settings.progressbar,
        save_warmup=False,
    )
    points = trace["posterior"]["point"].to_numpy()
    statistics = {name: trace["sample_stats"][source].to_numpy() for source, name in _STATISTICS.items()}
    if whitened:
        points = np.apply_along_axis(whitened.point, -1, points, np.random.default_rng(settings.random_seed))
    return density.constrain(points), statistics
