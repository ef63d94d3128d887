"""Simulation-based calibration of the S-N curve, and the coverage of new lives when its assumptions fail."""

import numpy as np
import pandas as pd

import bayes_shm as bs
from bayes_shm.models.sn_curve._data import Tests
from bayes_shm.models.sn_curve._graph import curve_model

NAME = "SNCurve"
REPEATS = 10
STRESS, BATCH, STOP = np.repeat([0.4, 0.55, 0.75, 1.0], 6), np.arange(24) % 3, np.exp(6.0)
SAMPLING = {"draws": 500, "tune": 250, "chains": 1, "target_accept": 0.9, "progressbar": False}


def _ranked(seed, limit):
    """Three batches of eight tests, stopped at a fixed count, with the priors' anchors held fixed."""
    rng, spec = np.random.default_rng([seed, limit]), bs.SNCurve(fatigue_limit=limit)
    drawn = {name: spec.prior(name).to_scipy().rvs(random_state=rng) for name in spec.default_priors}
    slope, median = drawn["slope_above_limit" if limit else "slope"], drawn["limit_share"] * limit
    effects = rng.normal(0, drawn["group_sd"], 3)
    intercept = drawn["level"] + slope * np.log(1 - median) - effects.mean()
    with np.errstate(divide="ignore"):
        excess = np.log(np.maximum(STRESS - median * rng.lognormal(0, drawn["limit_sd"], 24), 0))
    lives = np.exp(np.minimum(intercept + effects[BATCH] - slope * excess + rng.normal(0, drawn["sigma"], 24), 50))
    tests = Tests(None, {}, STRESS, np.minimum(lives, STOP), lives > STOP, ["a", "b", "c"], BATCH, 1.0, 0.0)
    model = curve_model(tests, spec._priors, fatigue_limit=limit)
    draws = bs.sample(model, bs.Sampling(random_seed=seed, **SAMPLING), low_rank=True)["posterior"]
    truth = {"intercept": intercept, "slope": slope, "sigma": drawn["sigma"], "group_sd": drawn["group_sd"]}
    truth |= {"fatigue_limit": median, "limit_sd": drawn["limit_sd"]} if limit else {}
    return {name + " with a limit" * limit: (value, draws[name][0].to_numpy()) for name, value in truth.items()}


def trial(seed):
    return _ranked(seed, False) | _ranked(seed, True)


def _tests(case, count, rng):
    stress = np.resize([100.0, 140, 200, 280], count)
    scatter = rng.standard_t(3, count) / np.sqrt(3) if "tails" in case else rng.standard_normal(count)
    lives = 2e12 / (stress - 80 * ("limit" in case)) ** 3 * np.exp(0.45 * scatter)
    return pd.DataFrame({"stress": stress, "life": lives, "cycles": np.minimum(lives, 2e6), "runout": lives > 2e6})


def misspecified(repeats):
    """Basquin's line on 32 tests that are stopped at two million cycles."""
    rng, rows = np.random.default_rng(0), []
    for case in ("model right", "heavier tails (t, 3 degrees of freedom)", "omitted fatigue limit"):
        inside = []
        for seed in range(repeats):
            fit = bs.SNCurve().fit(_tests(case, 32, rng), "stress", "cycles", "runout", random_seed=seed, **SAMPLING)
            found = fit.predict(new := _tests(case, 200, rng))
            inside.append(new["life"].between(found["lower"], found["upper"]).mean())
        rows.append((case, "coverage of new lives", 0.9, float(np.mean(inside))))
    return rows
