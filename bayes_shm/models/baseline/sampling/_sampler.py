"""The posterior by the quickest route that suits the structure and its priors: exactly, by Gibbs sampling, or NUTS."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from bayes_shm._priors import Prior
from bayes_shm.inference._diagnostics import Diagnostics, diagnose
from bayes_shm.inference._sampling import announce, label_draws, sample
from bayes_shm.inference._settings import Sampling
from bayes_shm.models._draws import from_prior
from bayes_shm.models.baseline._options import PRIOR_ONLY
from bayes_shm.models.baseline._posterior import Draws, aligned
from bayes_shm.models.baseline._variables import coordinates, dimensions, prior_only
from bayes_shm.models.baseline.design._training import Training
from bayes_shm.models.baseline.sampling import _conjugate

_NUTS_TUNING = 400  # the default of the other models; the Gibbs sampler starts at the mode and needs less


def suits_gibbs(training: Training, priors: Mapping[str, Prior], defaults: Mapping[str, Prior]) -> bool:
    """Whether the linear parts have Normal priors, and the noise's priors the whole of their usual ranges."""
    linear = all(priors[name].distribution == "Normal" for name in ("intercept", "slope", "intervention", "loading"))
    linear &= all(
        isinstance(block.prior, Prior) and block.prior.distribution == "Normal" for block in training.layout.stated
    )
    whole = all(priors[name].support == defaults[name].support for name in defaults.keys() - {"knee", *PRIOR_ONLY})
    return linear and whole and priors["loading"].parameters["mu"] == 0


def exactly(training: Training, priors: Mapping[str, Prior], settings: Sampling) -> xr.DataTree:
    """Independent draws of a conjugate structure."""
    draws = _conjugate.draw(training, settings) | _from_priors(training, priors, settings)
    return xr.DataTree.from_dict({"posterior": label_draws(draws, dimensions(training), coordinates(training))})


def by_gibbs(
    training: Training, priors: Mapping[str, Prior], settings: Sampling, *, student: bool
) -> tuple[xr.DataTree, Diagnostics]:
    """Chains that run on until they converge, within a limit, and their diagnostics."""
    announce(settings)
    from bayes_shm.models.baseline.sampling import _gibbs

    def assess(draws: Draws, statistics: Draws) -> tuple[tuple[xr.DataTree, Diagnostics], bool]:
        draws = (aligned(draws) if training.layout.rank else draws) | _from_priors(training, priors, settings)
        posterior = label_draws(draws, dimensions(training), coordinates(training))
        tree = xr.DataTree.from_dict({"posterior": posterior, "sample_stats": label_draws(statistics, {}, {})})
        found = diagnose_parameters(tree, list(draws))
        return (tree, found), found.ok

    return _gibbs.draw(training, priors, settings, assess, student=student)


def by_nuts(model: Any, settings: Sampling) -> xr.DataTree:
    """NUTS on the graph, which needs longer tuning than the Gibbs sampler's default."""
    return sample(model, settings.replace(tune=max(settings.tune, min(_NUTS_TUNING, settings.draws))), low_rank=True)


def diagnose_parameters(tree: xr.DataTree, names: list[str]) -> Diagnostics:
    """Over those variables but the slow state, of which there is as much as of the data."""
    return diagnose(tree, {"state", *map(str, tree["posterior"].data_vars.keys() - names)})


def _from_priors(training: Training, priors: Mapping[str, Prior], settings: Sampling) -> Draws:
    rng = np.random.default_rng([settings.random_seed or 0, 1])
    return {name: from_prior(priors[name], (settings.chains, settings.draws), rng) for name in prior_only(training)}
