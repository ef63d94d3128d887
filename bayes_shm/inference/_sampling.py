"""Draw from a PyMC model, and label the draws."""

import functools
import sys
from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from bayes_shm._errors import InputError, warn
from bayes_shm._threads import one_blas_thread
from bayes_shm.inference._diagnostics import can_pass, diagnose
from bayes_shm.inference._hints import starts
from bayes_shm.inference._settings import Sampling

if TYPE_CHECKING:
    import pymc as pm

RESTARTS = 2  # a divergence that outlasts two shortenings of the step is the fault of the model, and is reported
_FURTHER_RUNS = 2  # each costs as much as the first, tuning included, so a fit takes at most three times as long


def sample(model: "pm.Model", settings: Sampling, *, low_rank: bool = False, jitter: float = 0.5) -> xr.DataTree:
    """Draw from any PyMC model by NUTS, compiling each structure once for all data.

    A model with discrete parameters goes to `pymc.sample`, which gives them steps of their own. So does any model,
    with a warning, if the quick route fails with the installed PyMC, PyTensor, Numba or nutpie.

    Parameters
    ----------
    model
        Such as `spec.build` gives, extended or not.
    settings
        The numbers of chains and draws, the seed and the rest.
    low_rank
        Learn the posterior's strongest correlations while tuning, by nutpie's low-rank adaptation.
    jitter
        Chains start within this of the model's initial point, on the unconstrained scale.

    Returns
    -------
    xarray.DataTree
        The groups `posterior` and `sample_stats`.

    Examples
    --------
    >>> import bayes_shm as bs
    >>> import pymc as pm
    >>> with pm.Model() as model:
    ...     _ = pm.Normal("reading", pm.Normal("level"), 1, observed=[2.0, 2.0, 2.0])
    >>> idata = bs.sample(model, bs.Sampling(chains=2, random_seed=1, progressbar=False))
    >>> round(float(idata["posterior"]["level"].mean()), 1)
    1.5
    """
    announce(settings)
    if model.discrete_value_vars:
        return _by_pymc(model, settings)
    try:
        from bayes_shm.inference._internals._nuts import draw

        with one_blas_thread():  # the chains, not the small matrix products, share the cores
            draws, statistics = draw(model, settings, low_rank, jitter)
    except InputError:
        raise
    except Exception as error:  # a fault of the model itself comes back from PyMC, in its own words
        warn(
            f"The quick sampler failed ({type(error).__name__}: {error}), so PyMC's own takes over, which is slower. "
            "If the model is sound, the installed PyMC, PyTensor, Numba or nutpie is the cause: upgrade bayes_shm.",
            RuntimeWarning,
        )
        return _by_pymc(model, settings)
    posterior = label_draws(draws, model.named_vars_to_dims, model.coords)
    return xr.DataTree.from_dict({"posterior": posterior, "sample_stats": label_draws(statistics, {}, {})})


def run_on[T](
    settings: Sampling, further: int, draw: Callable[[bool], bool], assess: Callable[[], tuple[T, bool]]
) -> T:
    """The rule by which samplers go on until their draws are good, for at most `further` runs after the first.

    `draw(afresh)` makes a run and says whether it diverged. It adds to the earlier draws or, if `afresh`, discards them
    and takes shorter steps, which is asked for after a divergence. `assess` gives the result so far and whether to stop
    there. No run is added where too few draws were asked for to pass the diagnostics anyway.
    """
    left, restarts, afresh = further * can_pass(settings.chains, settings.draws), RESTARTS, False
    while True:
        afresh = draw(afresh) and min(left, restarts) > 0
        if not afresh:
            result, finished = assess()
            if finished or not left:
                return result
        left, restarts = left - 1, restarts - afresh


def sample_on(run: Callable[[Sampling], xr.DataTree], settings: Sampling) -> xr.DataTree:
    """`run_on` for a sampler that cannot be resumed: whole runs, end to end, thinned to the draws of one."""
    runs: list[xr.DataTree] = []

    def draw(afresh: bool) -> bool:
        nonlocal settings
        if runs:
            if settings.progressbar:
                print(f"Sampling on, after {diagnose(joined())}.", file=sys.stderr)
            settings = settings.replace(random_seed=(settings.random_seed or 0) + 1)
        if afresh:
            runs.clear()
            settings = settings.replace(target_accept=(1 + settings.target_accept) / 2)
        runs.append(run(settings))
        return bool(np.any(runs[-1]["sample_stats"].to_dataset().get("diverging", False)))

    def joined() -> xr.DataTree:
        return xr.DataTree.from_dict({name: _thinned([item[name].to_dataset() for item in runs]) for name in runs[0]})

    return run_on(settings, _FURTHER_RUNS, draw, lambda: (tree := joined(), diagnose(tree).ok))


def _thinned(runs: list[xr.Dataset]) -> xr.Dataset:
    """Evenly spaced draws. A flag that was raised between two of them is put down to the earlier."""
    whole, step = xr.concat(runs, "draw"), len(runs)
    flags = {name: item.coarsen(draw=step).any().variable for name, item in whole.items() if item.dtype == bool}
    return whole.isel(draw=slice(None, None, step)).assign(flags).assign_coords(draw=runs[0]["draw"])


def _by_pymc(model: "pm.Model", settings: Sampling) -> xr.DataTree:
    import pymc as pm

    options = {name: getattr(settings, name) for name in ("draws", "tune", "chains", "random_seed", "progressbar")}
    tree = pm.sample(
        model=model,
        cores=settings.cores,
        nuts_sampler="pymc",
        initvals={variable.name: value for variable, value in starts(model).items()},
        compute_convergence_checks=False,
        compile_kwargs={"mode": "NUMBA" if settings.backend == "numba" else "FAST_COMPILE"},
        **options | ({"target_accept": settings.target_accept} if model.continuous_value_vars else {}),
    )
    return tree.filter(lambda group: group.name in ("posterior", "sample_stats"))


def announce(settings: Sampling) -> None:
    """Say, once in a process, why the first fit may be slow to start."""
    if settings.progressbar and settings.backend == "numba":
        _say_once("Preparing the model; a new structure is compiled once, which can take a minute.")


@functools.cache
def _say_once(message: str) -> None:
    print(message, file=sys.stderr)


def label_draws(
    draws: Mapping[str, np.ndarray], dims: Mapping[str, Sequence[str | None]], coords: Mapping[Any, Any]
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
