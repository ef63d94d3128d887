"""Simulation-based calibration of the model of healthy indices, and its false alarms when its assumptions fail."""

import numpy as np
import pandas as pd
from scipy.signal import lfilter
from scipy.special import ndtri

import bayes_shm as bs
from bayes_shm.models.damage_index._data import Indices
from bayes_shm.models.damage_index._graph import SKEW_SHIFT, VAGUE, index_model
from bayes_shm.models.damage_index._likelihood import Law

NAME = "DamageIndex"
REPEATS = 10
SPEC = bs.DamageIndex()
SENSORS = ["a", "b", "c", "d"]
SAMPLING = {"draws": 200, "tune": 150, "chains": 1, "progressbar": False}


def trial(seed):
    """Four sensors and a global series of 20 records, with the scaling held fixed."""
    rng, priors = np.random.default_rng(seed), {name: SPEC.prior(name) for name in SPEC.default_priors}
    truth, values = {}, []
    for name in ("location_spread", "log_scale_spread"):
        truth[name] = rng.lognormal(priors[name].parameters["mu"], priors[name].parameters["sigma"])
        values.append(np.r_[rng.normal(rng.normal(0, VAGUE), truth[name], 4), rng.normal(0, VAGUE)])
    asymmetry = (
        1 - 2 * rng.beta(priors["skew"].parameters["alpha"], priors["skew"].parameters["beta"], 2)[[0, 0, 0, 0, 1]]
    )
    law = Law(values[0] - SKEW_SHIFT * asymmetry, np.exp(values[1]), asymmetry)
    scores = law.with_normal_score(rng.standard_normal((20, 5)))
    unit = 10 / np.abs(scores).max()  # any unit gives the same model; this one keeps the indices finite
    indices = Indices(SENSORS, [], np.ones(4), np.exp(unit * scores))
    vars(indices)["scaling"] = np.zeros(5), np.full(5, unit)
    draws = bs.sample(index_model(indices, priors, skewed=True), bs.Sampling(random_seed=seed, **SAMPLING))["posterior"]
    first = {"mu": unit * law.with_normal_score(0)[0], "sigma": unit * law.sd[0], "asymmetry": asymmetry[0]}
    found = {name: draws[name][0, :, 0].to_numpy() for name in first}
    drawn = Law(*(draws[name][0, :, 0].to_numpy() for name in ("bent_mean", "bent_sd", "asymmetry")))
    threshold = law.with_normal_score(ndtri(0.99))[0], drawn.with_normal_score(ndtri(0.99))
    return {name: (value, found[name]) for name, value in first.items()} | {"threshold at 1 %": threshold}


def _indices(case, count, later, rng):
    normal = 0.6 * rng.normal(size=(count, 1)) + 0.8 * rng.normal(size=(count, 4))
    if case == "heavier tails (t, 3 degrees of freedom)":
        normal /= np.sqrt(rng.chisquare(3, (count, 1)))
    if case == "serial correlation (0.8)":
        normal = lfilter([0.6], [1, -0.8], normal, axis=0, zi=0.8 * normal[-1:])[0]
    if later and case == "omitted condition (all indices shift by 1 deviation)":
        normal += 1
    if later and case == "one sensor drifts by 3 deviations":
        normal[:, 0] += np.linspace(0, 3, count)
    return pd.DataFrame(np.exp(0.3 * normal), columns=SENSORS)


def misspecified(repeats):
    """The global index's false alarms at a nominal 1 %, after training on 100 records."""
    rng, rows = np.random.default_rng(0), []
    for case in (
        "model right",
        "heavier tails (t, 3 degrees of freedom)",
        "serial correlation (0.8)",
        "omitted condition (all indices shift by 1 deviation)",
        "one sensor drifts by 3 deviations",
    ):
        fits = (SPEC.fit(_indices(case, 100, False, rng), SENSORS, random_seed=k, **SAMPLING) for k in range(repeats))
        rates = [float(fit.score(_indices(case, 5000, True, rng))["alarm"].mean()) for fit in fits]
        rows.append((case, "false alarms", 0.01, float(np.mean(rates))))
    return rows
