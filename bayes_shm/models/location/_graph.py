"""The PyMC model of the location posterior, with the number of damages summed out."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt

from bayes_shm._priors import Prior
from bayes_shm.models._pymc import of_a_new_structure
from bayes_shm.models.location._data import Survey
from bayes_shm.models.location._likelihood import Problem, effects, log_jacobian, log_marginal
from bayes_shm.models.location._problem import rotate
from bayes_shm.models.location._sampler import Damages, Target, simulate_readings


def build_model(
    target: Target, survey: Survey, priors: Mapping[str, Prior], modes: list[str], records: pd.Index
) -> pm.Model:
    """Free variables `centre`, `extent` and `flexibility` along `slot`, and the observed `shape` (mode, record)."""
    n_slots, signature = len(target.count_prior) - 1, target.signature

    def by_count(value: Any, centre: Any, extent: Any, flexibility: Any, scale: Any, *arrays: Any) -> Any:
        problem = Problem(*arrays)
        problem = problem._replace(coefficients=rotate(value / scale[:, None], problem.rotation))
        patterns: list[Any] = []
        terms = [log_marginal(pt, problem, signature, patterns)]
        for k in range(n_slots):
            slot = centre[k, None], target.max_extent * extent[k, None], flexibility[k, None]
            patterns = patterns + effects(pt, problem, signature, *slot)
            terms.append(log_marginal(pt, problem, signature, patterns))
        return pt.concatenate(terms) + np.log(target.count_prior) - log_jacobian(pt, problem, scale)

    def random(centre: Any, extent: Any, flexibility: Any, scale: Any, *arrays: Any, rng: Any, size: Any) -> Any:
        count = rng.choice(n_slots + 1, 1, p=target.count_prior)
        damages = Damages(count, centre[None], extent[None], flexibility[None])
        return scale[:, None] * simulate_readings(target._replace(problem=Problem(*arrays)), damages, rng)[0]

    with pm.Model(coords={"slot": range(n_slots), "mode": modes, "record": records}) as model:
        data = [
            pm.Data(f"_{name}", array) for name, array in {"scale": survey.scale, **target.problem._asdict()}.items()
        ]
        inputs = [*(prior.to_pymc(name, dims="slot") for name, prior in priors.items()), *data]
        observed = pm.Data("_readings", np.nan_to_num(survey.observed), dims=("mode", "record"))
        pm.CustomDist(
            "shape",
            *inputs,
            logp=lambda *arguments: pt.logsumexp(by_count(*arguments)),
            random=of_a_new_structure(model, random),
            signature="(k),(k),(k),(m),(p),(m,p),(m,p,c),(m,c),(m,c,e),(m,e),(m),(),(m,f,c),(m)->(m,p)",
            observed=observed,
            dims=("mode", "record"),
        )
        model.add_coord("n_stretches", range(n_slots + 1))
        pm.Deterministic(
            "count_probability", pt.special.softmax(by_count(observed, *inputs), axis=0), dims="n_stretches"
        )
    return model
