"""Draws of the graph's variables by Gibbs sampling, which is far quicker on this model than NUTS."""

import copy
from collections.abc import Callable, Mapping

import numpy as np

from bayes_shm._errors import InputError
from bayes_shm._messages import option
from bayes_shm._priors import Prior
from bayes_shm._threads import one_blas_thread
from bayes_shm.inference._chains import Draws, run_chains
from bayes_shm.inference._settings import Sampling
from bayes_shm.models.baseline._variables import POOLED, moved, own_features, stated_variable
from bayes_shm.models.baseline.design._training import Training
from bayes_shm.models.baseline.sampling._chain import HELD_AT_ZERO, Chain, normal_priors
from bayes_shm.models.baseline.sampling._factor_chain import FactorChain
from bayes_shm.models.baseline.sampling._full_chain import FullChain

_STATISTICS = ("diverging", "acceptance_rate", "step_size", "n_steps", "energy")
_ATTEMPTS = 3  # a breakdown by chance is rare, so three in a row are put down to the data


def draw[T](
    training: Training,
    priors: Mapping[str, Prior],
    settings: Sampling,
    assess: Callable[[Draws, Draws], tuple[T, bool]],
    *,
    student: bool,
) -> T:
    """What `assess` makes of the free variables' draws and the sampler's statistics; see `run_chains`.

    A run that breaks down numerically is begun again with other random numbers.
    """
    rng = np.random.default_rng(settings.random_seed)

    def start() -> list:
        settled.rng, *others = rng.spawn(settings.chains + 1)
        settled.settle(settings.target_accept)
        chains = [copy.deepcopy(settled) for _ in others]
        for chain, own in zip(chains, others, strict=True):
            chain.rng = own
        return chains

    def named(draws: Draws) -> tuple[T, bool]:
        variables = _graph_variables(settled, training, priors, draws)
        if not all(np.isfinite(value).all() for value in variables.values()):
            raise FloatingPointError("Some draws are not finite.")
        return assess(variables, {name: draws[name] for name in _STATISTICS})

    for _ in range(_ATTEMPTS):
        try:
            with one_blas_thread(), np.errstate(all="ignore"):
                settled = (FactorChain if training.layout.rank else FullChain)(training, priors, student=student)
                return run_chains(start, settings, named)
        except (np.linalg.LinAlgError, FloatingPointError) as error:
            failure = error
    raise InputError(
        f"The sampler failed {_ATTEMPTS} times on these rows. Some features are probably all but exact functions of "
        "the conditions or of each other, or hold wild values. Leave those out, or choose "
        + option("covariance", "low_rank")
        + "."
    ) from failure


def _graph_variables(chain: Chain, training: Training, priors: Mapping[str, Prior], draws: Draws) -> Draws:
    layout, coefficients = training.layout, draws["coefficients"]
    # The graph gives a coefficient that a feature lacks its plain prior, and the chains a shrunken copy of that.
    coefficients = np.where(
        training.present, coefficients, normal_priors(training, priors)[0] + coefficients / HELD_AT_ZERO
    )
    result = {
        "intercept_scaled": coefficients[..., :1],
        "slope_scaled": coefficients[..., layout.places(layout.with_prior("slope"))],
        "intervention_scaled": coefficients[..., layout.places(layout.with_prior("intervention"))][
            ..., moved(training)
        ],
        "knee_scaled": draws["parameters"][..., [one.variable == "knee_scaled" for one in layout.parameters]],
        "scatter_scale": draws["scatter_scales"],
        "scatter_coefficient": draws["scatter"],
    }
    for prefix, prior in POOLED.items():
        result[f"{prefix}_scale"] = draws["term_scales"][..., [block.prior == prior for block in layout.pooled]]
        result[f"{prefix}_coefficient"] = coefficients[..., layout.places(layout.with_prior(prior))]
    for block in layout.stated:
        physical = coefficients[..., layout.columns[block.name]] * training.units(block)
        result[stated_variable(training.layout, block)] = physical[..., own_features(training, block), :]
    for k, one in enumerate(layout.parameters):
        result.setdefault(one.variable, draws["parameters"][..., k])
    if chain.nu < np.inf:
        result["nu_minus_two"] = draws["nu"] - 2
    return {name: value for name, value in (result | chain.graph_variables(draws)).items() if value.size}
