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

_LOW = 0.15  # the quantile of the failures' stresses that stands for the low end, where the lowest alone may be a stray
_APART = 0.01  # keeps that stress from the highest, and rounds the maximum, so that the two lives always differ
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
        if fatigue_limit:
            limit = pm.Deterministic("fatigue_limit", top * priors["limit_share"].to_pymc("limit_share"))
            slope, top = _slope_above(limit, top, tests, priors["slope_above_limit"]), top - limit
            rest = [slope, priors["sigma"].to_pymc("sigma"), limit, priors["limit_sd"].to_pymc("limit_sd")]
        else:
            rest = [slope := priors["slope"].to_pymc("slope"), priors["sigma"].to_pymc("sigma")]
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


def _slope_above(limit: Any, top: Any, tests: Tests, prior: Prior) -> Any:
    """The slope, sampled through what the data fix: the ratio of the lives at the highest stress and at a low one.

    This changes no prior. The low stress is kept above the limit by a smooth maximum.
    """
    if prior.distribution != "LogNormal":
        return prior.to_pymc("slope")
    low = pm.Data("low", (1 - _APART) * np.quantile(tests.stress[~tests.runout | tests.runout.all()], _LOW))
    excess = (low - limit) / (top - limit)
    span = -pt.log((excess + pt.sqrt(excess**2 + _APART * (1 - excess))) / 2)
    drop = pm.LogNormal("log_life_ratio", prior.parameters["mu"] + pt.log(span), prior.parameters["sigma"])
    return pm.Deterministic("slope", drop / span)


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
