"""The PyMC model of fatigue tests."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from scipy.linalg import helmert

from bayes_shm._priors import Prior
from bayes_shm.models.sn_curve._data import Tests
from bayes_shm.models.sn_curve._likelihood import Law

_USUAL_SCATTER = 0.5  # of a log life; it only sets the sampler's coordinates


def curve_model(tests: Tests, priors: Mapping[str, Prior], *, fatigue_limit: bool) -> pm.Model:
    """The curve is placed by its life at the highest stress, since its own intercept is all but fixed by the slope."""

    def logp(value: Any, stress: Any, runout: Any, _: Any, *law: Any) -> Any:
        return Law(*law).log_probability(pt, pt.erfc, stress, value, runout > 0)

    def random(stress: Any, _: Any, stops: Any, *law: Any, rng: np.random.Generator, size: Any) -> np.ndarray:
        return Law(*law).simulate(stress, stops, rng)

    coords: dict[str, Any] = {"record": np.arange(len(tests.stress))}
    if grouped := len(tests.groups) > 1:
        coords |= {"batch": tests.groups, "contrast": np.arange(len(tests.groups) - 1)}
    with pm.Model(coords=coords) as model:
        top, level = pm.Data("top", tests.top), pm.Data("typical", tests.typical) + priors["level"].to_pymc("level")
        slope = priors["slope_above_limit" if fatigue_limit else "slope"].to_pymc("slope")
        rest = [slope, priors["sigma"].to_pymc("sigma")]
        if fatigue_limit:
            limit = pm.Deterministic("fatigue_limit", top * priors["limit_share"].to_pymc("limit_share"))
            rest, top = [*rest, limit, priors["limit_sd"].to_pymc("limit_sd")], top - limit
        intercept = level + slope * pt.log(top)
        if grouped:
            mean, effects = _batches(tests, priors["group_sd"])
            intercept = pm.Deterministic("intercept", intercept - mean)
            intercept = intercept + effects[pm.Data("codes", tests.codes, dims="record")]
        else:
            intercept = pm.Deterministic("intercept", intercept)
        given = {"stress": tests.stress, "runout": 1.0 * tests.runout, "stops": tests.stops, "measured": tests.cycles}
        *fixed, measured = (pm.Data(name, values, dims="record") for name, values in given.items())
        pm.CustomDist("cycles", *fixed, intercept, *rest, logp=logp, random=random, observed=measured, dims="record")
    return model


def _batches(tests: Tests, prior: Prior) -> tuple[Any, Any]:
    """The mean of the batches' effects on the log life, and those effects.

    The data tell only the contrasts between batches. These are sampled in units of what the data and their prior leave
    uncertain, so that no funnel forms whether the batches are alike or not.
    """
    count, sd = len(tests.groups), prior.to_pymc("group_sd")
    error = pm.Data("batch_error", _USUAL_SCATTER * np.sqrt(count / len(tests.codes)))
    ratio = pt.sqrt(1 + (sd / error) ** 2)
    contrasts = pm.Normal("contrast_scaled", 0, ratio, dims="contrast") * sd / ratio
    basis = pm.Data("contrasts", helmert(count), dims=("contrast", "batch"))
    mean = pm.Normal("group_mean_z") * sd / pm.Data("root_count", np.sqrt(count))
    return mean, pm.Deterministic("group_effect", mean + contrasts @ basis, dims="batch")
