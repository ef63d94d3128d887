"""The PyMC model of healthy indices."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayes_shm._priors import Prior
from bayes_shm.inference._hints import of_data, start_at
from bayes_shm.models.damage_index._data import Indices
from bayes_shm.models.damage_index._likelihood import OLDER_NAMES, Law, distance_score

VAGUE = 2.0  # the prior deviation of a population's mean, and of the global series' values
SKEW_SHIFT = 0.218  # what a unit of asymmetry takes from the mean of symmetrised scores; it frees one from the other


def index_model(indices: Indices, priors: Mapping[str, Prior], *, skewed: bool) -> pm.Model:
    """The model of healthy indices. Its priors are on a scale where the sensors' typical score is standard."""
    n_rows, n_series = indices.healthy.shape
    is_local, sizes = np.arange(n_series) < len(indices.features), np.zeros(n_series)
    sizes[: len(indices.distances)] = [len(distance.mean) for distance in indices.distances]

    def logp(value: Any, mean: Any, sd: Any, asymmetry: Any, _: Any, *fixed: Any) -> Any:
        (centre, unit, n, p), value = fixed, pt.maximum(value, 1e-100)
        score, log_slope = pt.log(value), -pt.log(value)
        if indices.distances:
            own = distance_score(value, n, pt.maximum(p, 1), pt, pt)
            score, log_slope = pt.where(p, own[0], score), pt.where(p, own[1], log_slope)
        density = Law(mean, sd, asymmetry).log_density(of_data((score - centre) / unit), pt)
        return density + of_data(log_slope - pt.log(unit))

    def random(mean: Any, sd: Any, asymmetry: Any, like: Any, *_: Any, rng: np.random.Generator, size: Any) -> Any:
        return indices.from_standard(Law(mean, sd, asymmetry).with_normal_score(rng.standard_normal(like.shape)))

    with pm.Model(
        coords={"record": np.arange(n_rows), "series": indices.series, "level": ["local", "global"]}
    ) as model:
        local, rows = pm.Data("is_local", is_local.astype(float), dims="series"), pm.Data("n_rows", float(n_rows))
        centre, unit = (
            pm.Data(name, value, dims="series") for name, value in zip(("centre", "unit"), indices.scaling, strict=True)
        )
        typical = pt.exp(local @ pt.log(unit) / local.sum())
        level, width = of_data((centre - local @ centre / local.sum()) / typical), of_data(unit / typical)
        asymmetry = pt.zeros_like(local)
        if skewed:
            shares = priors["skew"].to_pymc("skew", dims="level")
            asymmetry = 1 - 2 * (local * shares[0] + (1 - local) * shares[1])
        shift = _pooled("location", level, width / pt.sqrt(rows), local, priors) / pt.sqrt(rows)
        log_ratio = _pooled("log_scale", pt.log(width), 1 / pt.sqrt(2 * rows), local, priors) / pt.sqrt(2 * rows)
        law = Law(shift - asymmetry * SKEW_SHIFT, pt.exp(log_ratio), asymmetry)
        physical = {"mu": centre + unit * law.with_normal_score(0, pt), "sigma": unit * law.sd, "asymmetry": asymmetry}
        for name, value in (physical | dict(zip(OLDER_NAMES, (law.mean, law.sd, -asymmetry), strict=True))).items():
            pm.Deterministic(name, value, dims="series")
        measured = pm.Data("measured", indices.healthy, dims=("record", "series"))
        fixed = centre, unit, rows, pm.Data("n_features", sizes, dims="series")
        pm.CustomDist(
            "index", *law, measured, *fixed, logp=logp, random=random, observed=measured, dims=("record", "series")
        )
    for name in ("location_step", "log_scale_step"):  # the estimates, far from the prior's centre if units differ
        start_at(model[name], np.zeros(n_series))
    return model


def _pooled(name: str, estimate: Any, error: Any, local: Any, priors: Mapping[str, Prior]) -> Any:
    """Values that the sensors draw from one normal population, as standard errors away from their own estimates.

    Each level is sampled around what the estimates make likely, in units of what they leave uncertain. That changes no
    prior, and removes the funnel whether the sensors are alike or not. The global series stands outside the population.
    """
    between = priors[f"{name}_spread"].to_pymc(f"{name}_spread")
    weights = local / (between**2 + error**2)
    population_se = 1 / pt.sqrt(weights.sum() + 1 / VAGUE**2)
    likely = (weights * estimate).sum() * population_se**2
    population = likely + population_se * pm.Normal(
        f"{name}_population", -likely / population_se, VAGUE / population_se
    )
    mean, sd = local * population + (1 - local) * estimate, local * between + (1 - local) * VAGUE
    trust = sd**2 / (sd**2 + error**2)
    near, step = mean + trust * (estimate - mean), error * pt.sqrt(trust)
    value = near + step * pm.Normal(f"{name}_step", (mean - near) / step, sd / step, dims="series")
    return (value - estimate) / error
