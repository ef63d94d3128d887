"""The PyMC graph. Nothing is integrated out, so its log-likelihood and posterior predictive are those of a reading."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayes_shm._priors import Prior
from bayes_shm.models.degradation import _posterior
from bayes_shm.models.degradation._likelihood import Likelihood, reading_variance
from bayes_shm.models.degradation._paths import LEAST_SLOPE
from bayes_shm.models.degradation._population import NUGGET, Structure, speed_covariance


def build(likelihood: Likelihood, priors: Mapping[str, Prior], coords: Mapping[str, Any]) -> pm.Model:
    structure, readings = likelihood.structure, likelihood.readings
    layout, first = structure.layout, structure.first_speed
    with pm.Model(coords={**coords, "record": np.arange(readings.real.sum())}) as model:
        coefficients, scales = _parameters(structure, priors)
        mean = pm.Data("design_offset", structure.design[0]) + pm.Data("design", structure.design[1]) @ coefficients
        noise = pm.Normal("state_z", dims=_posterior.DIMS["state_z"])
        driver, distance = pm.Data("driver", structure.driver), pm.Data("distance", structure.distance)
        root = pt.linalg.cholesky(speed_covariance(pt, scales, driver, distance))
        log_speed = mean[first : structure.n_state] + noise[:, first:] @ root.T
        start = pm.Data("start", likelihood.start[:, 0]) + mean[0] + pm.Data("start_sd", layout.start_sd) * noise[:, 0]
        steps = pm.Data("time_step", likelihood.steps)
        if layout.centre:
            effects = mean[structure.n_state :]
            steps = steps * pt.exp((pm.Data("covariates", likelihood.covariates) * effects).sum(axis=-1))
        index = readings.by_row(np.indices(readings.real.shape))
        specimen, reading = (
            pm.Data("specimen_of", index[0], dims="record"),
            pm.Data("reading_of", index[1], dims="record"),
        )
        exposure = steps.cumsum(axis=1)[specimen, reading]
        x = _position(pm.Data("knots", structure.knots), log_speed, start, specimen, exposure)
        unit, unexplained = pm.Data("size_unit", layout.unit), None
        if layout.is_log:
            size = pt.exp(pt.minimum(x, pm.Data("ceiling", layout.ceiling))) - pm.Data("size_shift", layout.shift)
        else:
            size = x * unit
        if structure.has_errors:
            weights = pt.concatenate(
                [noise[:, 1:2], noise[:, 2:first] * pt.sqrt(scales["shared_fraction"] + NUGGET)], 1
            )
            loadings = pm.Data("shared_loadings", likelihood.loadings[tuple(index)])
            size = size + (loadings * weights[specimen]).sum(axis=1)
            unexplained = pm.Data("stated_variance", readings.by_row(likelihood.unexplained), dims="record")
        observed = pm.Data("size_read", readings.by_row(readings.size), dims="record")
        pm.Normal("size", size, pt.sqrt(reading_variance(scales, unit, unexplained)), observed=observed, dims="record")
    return model


def _parameters(structure: Structure, priors: Mapping[str, Prior]) -> tuple[Any, dict[str, Any]]:
    """The coefficients as one vector, and the scales."""
    rate = priors["log_rate"].parameters
    values = {"log_rate": pm.Normal("log_rate", pm.Data("log_rate_mu", rate["mu"]), rate["sigma"])}
    terms = list(structure.terms)[:-1]
    for name in (*terms[1:], *structure.scale_names):
        values[name] = priors[name].to_pymc(_posterior.free_name(name), dims=_posterior.DIMS.get(name))
    for name, factor in _posterior.units(structure).items():
        pm.Deterministic(name, values[name] * pm.Data(f"{name}_unit", factor), dims=_posterior.DIMS.get(name))
    reference = pm.Data("log_reference", np.array(_posterior.log_reference(structure)))
    pm.Deterministic(
        "log_C", _posterior.log_constant(values, structure.layout.law.exponent, reference[0], reference[1])
    )
    departure = values["departure_sd"] * pm.Normal("departure_z", dims=_posterior.DIMS["departure_z"])
    coefficients = pt.concatenate([*(pt.atleast_1d(values[name]) for name in terms), departure])
    return coefficients, {name: values[name] for name in structure.scale_names}


def _position(knots: Any, log_speed: Any, start: Any, specimen: Any, exposure: Any) -> Any:
    """Each record's x, by the formulas of `Paths`."""
    width, level = knots[1:] - knots[:-1], pt.zeros_like(log_speed[:, :1])
    slope = pt.concatenate([level, (log_speed[:, 1:] - log_speed[:, :-1]) / width, level], axis=1)
    slope = slope + pt.switch(pt.abs(slope) < LEAST_SLOPE, 2 * LEAST_SLOPE, 0)
    speed = pt.exp(pt.concatenate([log_speed[:, :1], log_speed], axis=1))
    crossing = -pt.expm1(-slope[:, 1:-1] * width) / (slope * speed)[:, 1:-1]
    ages, left = pt.concatenate([level, level, crossing.cumsum(axis=1)], axis=1), pt.concatenate([knots[:1], knots])
    at = pt.arange(start.shape[0]), (knots < start[:, None]).sum(axis=1)
    age = (ages[at] - pt.expm1(-slope[at] * (start - left[at[1]])) / (slope * speed)[at])[specimen] + exposure
    at = specimen, (ages[specimen, 1:] < age[:, None]).sum(axis=1)
    return left[at[1]] - pt.log1p(pt.maximum((ages[at] - age) * (slope * speed)[at], -1 + 1e-15)) / slope[at]
