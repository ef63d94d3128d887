"""The PyMC model of the events, with their number and the errors summed out."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayes_shm._priors import Prior
from bayes_shm.models._pymc import of_a_new_structure
from bayes_shm.models.updating._likelihood import log_likelihood, response, simulate
from bayes_shm.models.updating._problem import Problem


def build_model(problem: Problem, priors: Mapping[str, Prior]) -> pm.Model:
    """Free variables `centre`, `extent`, `flexibility` and `sensitivity` along `slot`, and the observed `change`."""
    n_slots = len(problem.count_prior) - 1
    in_use = np.tri(n_slots + 1, n_slots, -1)

    def by_count(value: Any, *slots: Any) -> Any:
        arrays = {name: pt.as_tensor(getattr(problem.events, name)) for name in ("responses", "lookup", "edges")}
        predicted = in_use @ response(pt, problem.events._replace(**arrays), *slots)
        density = log_likelihood(pt, problem.blocks, value / problem.unit, predicted)
        return density + np.log(problem.count_prior) - problem.log_jacobian

    def random(*slots: np.ndarray, rng: np.random.Generator, size: Any) -> np.ndarray:
        predicted = in_use[rng.choice(n_slots + 1, 1, p=problem.count_prior)] @ response(np, problem.events, *slots)
        return simulate(problem.blocks, predicted, rng)[0] * problem.unit

    coords = {"slot": range(n_slots), "record": range(len(problem.unit)), "n_events": range(n_slots + 1)}
    with pm.Model(coords=coords) as model:
        *slots, _ = (prior.to_pymc(name, dims="slot") for name, prior in priors.items())  # no reading shows the last
        observed = pm.Data("_changes", problem.changes * problem.unit, dims="record")
        pm.CustomDist(
            "change",
            *slots,
            observed,
            logp=lambda value, *inputs: pt.logsumexp(by_count(value, *inputs[:-1])),
            random=of_a_new_structure(model, lambda *inputs, rng, size: random(*inputs[:-1], rng=rng, size=size)),
            signature="(k),(k),(k),(r)->(r)",
            observed=observed,
            dims="record",
        )
        pm.Deterministic("count_probability", pt.special.softmax(by_count(observed, *slots), axis=0), dims="n_events")
    return model
