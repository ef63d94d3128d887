"""The PyMC model of healthy indices."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayes_shm._priors import Prior
from bayes_shm.models.damage_index._data import Indices
from bayes_shm.models.damage_index._likelihood import Law

VAGUE = 2.0  # the prior deviation of a population's mean, and of the global series' values
RISE = 0.218  # what a unit of lean adds to the mean of bent standard scores; taking it out frees one from the other


def index_model(indices: Indices, priors: Mapping[str, Prior], *, skewed: bool) -> pm.Model:
    """The model of healthy indices, on a scale where the sensors' typical score has mean 0 and deviation 1."""
    (n_rows, n_series), (centre, unit) = indices.healthy.shape, indices.scaling
    is_local, standardised = np.arange(n_series) < len(indices.features), indices.to_standard(indices.healthy)
    typical = np.exp(np.log(unit[is_local]).mean())
    centre, unit = (centre - centre[is_local].mean()) / typical, unit / typical
    coords = {"record": np.arange(n_rows), "series": indices.series, "level": ["local", "global"]}

    def logp(_value: Any, mean: Any, sd: Any, lean: Any, x: Any, jacobian: Any) -> Any:
        return Law(mean, sd, lean).log_density(x, pt) + jacobian  # x is the observed value, standardised once

    def random(mean: Any, sd: Any, lean: Any, x: Any, _: Any, rng: np.random.Generator, size: Any = None) -> np.ndarray:
        return indices.from_standard(Law(mean, sd, lean).with_normal_score(rng.standard_normal(x.shape)))

    with pm.Model(coords=coords, check_bounds=False) as model:
        local, rows = pm.Data("is_local", is_local.astype(float), dims="series"), pm.Data("n_rows", float(n_rows))
        level, width = pm.Data("centre", centre, dims="series"), pm.Data("unit", unit, dims="series")
        x = pm.Data("standardised", standardised, dims=("record", "series"))
        lean = pt.zeros_like(local)
        if skewed:
            shares = priors["skew"].to_pymc("skew", dims="level")
            lean = 2 * (local * shares[0] + (1 - local) * shares[1]) - 1
        shift = _pooled("location", level, width / pt.sqrt(rows), local, priors) / pt.sqrt(rows)
        log_ratio = _pooled("log_scale", pt.log(width), 1 / pt.sqrt(2 * rows), local, priors) / pt.sqrt(2 * rows)
        pm.CustomDist(
            "index",
            pm.Deterministic("bent_mean", shift + lean * RISE, dims="series"),
            pm.Deterministic("bent_sd", pt.exp(log_ratio), dims="series"),
            pm.Deterministic("lean", lean, dims="series"),
            x,
            pm.Data("log_jacobian", indices.log_slopes(indices.healthy), dims=("record", "series")),
            logp=logp,
            random=random,
            observed=pm.Data("measured", indices.healthy, dims=("record", "series")),
            dims=("record", "series"),
        )
    return model


def start_at_estimates(model: pm.Model) -> pm.Model:
    """Start the chains at the sensors' own estimates, which are far from the prior's centre if their units differ."""
    for name in ("location_step", "log_scale_step"):
        model.set_initval(model[name], np.zeros(len(model.coords["series"])))
    return model


def _pooled(name: str, estimate: Any, error: Any, local: Any, priors: Mapping[str, Prior]) -> Any:
    """Values that the sensors draw from one normal population, as standard errors away from their own estimates.

    Each level is sampled around what the estimates make likely, in units of what they leave uncertain. That changes no
    prior, and removes the funnel whether the sensors are alike or not. The global series stands outside the population.
    """
    between = priors[f"{name}_spread"].to_pymc(f"{name}_spread")
    weights = local / (between**2 + error**2)
    doubt = 1 / pt.sqrt(weights.sum() + 1 / VAGUE**2)
    likely = (weights * estimate).sum() * doubt**2
    population = likely + doubt * pm.Normal(f"{name}_population", -likely / doubt, VAGUE / doubt)
    mean, sd = local * population + (1 - local) * estimate, local * between + (1 - local) * VAGUE
    trust = sd**2 / (sd**2 + error**2)
    near, step = mean + trust * (estimate - mean), error * pt.sqrt(trust)
    value = near + step * pm.Normal(f"{name}_step", (mean - near) / step, sd / step, dims="series")
    return (value - estimate) / error
