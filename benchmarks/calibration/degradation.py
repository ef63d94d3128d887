"""Simulation-based calibration of the degradation model, and the coverage of its lives when its assumptions fail."""

import dataclasses
import warnings

import numpy as np
import pandas as pd

import bayes_shm as bs
from bayes_shm.models.degradation import _posterior
from bayes_shm.models.degradation._forecast import Limit
from bayes_shm.models.degradation._forecaster import Forecaster, Future
from bayes_shm.models.degradation._likelihood import Likelihood
from bayes_shm.models.degradation._population import Population, Structure
from bayes_shm.models.degradation._sampler import sample

NAME = "Degradation"
REPEATS = 5
# Narrower than the defaults, under which most paths would run away or stand still between the fixed readings.
SPEC = bs.Degradation(
    knots=9,
    priors={
        "log_rate": bs.Prior("Normal", mu=-0.3, sigma=0.2),
        "paris_exponent": bs.Prior("Normal", mu=2.5, sigma=0.4),
        "rate_sd": bs.Prior("HalfNormal", sigma=0.2),
        "exponent_sd": bs.Prior("HalfNormal", sigma=0.3),
        "wander_sd": bs.Prior("HalfNormal", sigma=0.2),
        "departure_sd": bs.Prior("HalfNormal", sigma=0.15),
        "reading_sd": bs.Prior("LogNormal", mu=-4.5, sigma=1),
    },
)
SAMPLING = {"draws": 300, "tune": 50, "chains": 1, "progressbar": False}
SPECIMENS, READINGS, LIMIT = 5, 7, 20.0


def _plan(with_errors):
    """Five specimens under two loads, with the scaling held fixed."""
    cycles = np.tile(np.arange(READINGS), SPECIMENS)
    table = pd.DataFrame({"specimen": np.arange(SPECIMENS).repeat(READINGS), "cycles": cycles})
    table = table.assign(size=5 * 4 ** (cycles / (READINGS - 1)), load=1 + 0.1 * (table["specimen"] % 2), sd=0.4)
    training = SPEC._prepare(table, "size", "cycles", "specimen", "load", error="sd" if with_errors else None)
    layout = dataclasses.replace(training.likelihood.structure.layout, start_sd=0.05)
    return Likelihood(Structure(layout, layout.knots(), with_errors), training.likelihood.readings), training.coords


def trial(seed):
    """Every other data set has stated errors, partly shared. A sixth specimen is forecast from its first readings."""
    rng, (plan, coords) = np.random.default_rng(seed), _plan(seed % 2 == 1)
    structure, priors = plan.structure, SPEC._named_priors(plan.structure)
    scales = {name: priors[name].to_scipy().rvs(1, random_state=rng) for name in structure.scale_names}
    mean, sd = structure.normal_priors(priors)
    sd[structure.terms["departure"]] *= scales["departure_sd"]
    truth = Population(rng.normal(mean, sd)[None], scales)
    centre, effects = structure.mean(truth.coefficients[0])
    states, other = rng.multivariate_normal(centre, structure.covariance(scales)[0], (2, SPECIMENS), method="cholesky")

    def read(likelihood, state):
        size = rng.normal(likelihood.expected(state, effects), np.sqrt(likelihood.variance(scales)[0]))
        return dataclasses.replace(likelihood.readings, size=size)

    def life(state):
        paths, age = plan.paths(state)
        return (paths.age(np.log(np.full((SPECIMENS, 1), LIMIT))) - age)[0, 0] / plan.exposure(effects)[0, 1]

    likelihood = Likelihood(structure, read(plan, states))
    vars(likelihood)["start"] = plan.start
    population, drawn = sample(likelihood, priors, bs.Sampling(random_seed=seed, **SAMPLING))
    found = _posterior.with_physical(_posterior.labelled(structure, population, drawn, 1, coords), structure, coords)
    true = _posterior.with_physical(_posterior.labelled(structure, truth, states[None], 1, coords), structure, coords)
    names = ["log_C", "exponent", *(name for name in structure.scale_names if name != "shared_fraction")]
    result = {name: (true[name].item(), found[name].to_numpy()) for name in names}

    forecaster = Forecaster(likelihood, population, found["state_z"].to_numpy()[0], priors["shared_fraction"])
    early = Likelihood(structure, dataclasses.replace(plan.readings.one(0, 4), labels=np.array(["new"])))
    future, limit = Future(np.array([np.inf]), plan.readings.covariates[0, :1]), Limit(LIMIT)
    for name, history, state in (
        ("life of a known specimen", likelihood.readings.one(0), states),
        ("life of a new specimen", read(early, other[:1]), other),
    ):
        forecast = forecaster.forecast(history, future, limit, seed)
        result[name] = life(state), rng.choice(forecast.failure_time(limit), 200, p=forecast.weight)
    return result


def _tests(case, count, rng):
    table = bs.simulate.crack_growth(count, wander_sd=0.3 if "strong wander" in case else 0.1, random_seed=rng)
    error = table["crack_mm"] - table["true_mm"]
    if "heavier" in case:
        table["crack_mm"] = table["true_mm"] + error / np.sqrt(rng.chisquare(3, len(table)) / 3)
    if "whole millimetres" in case:
        table["crack_mm"] = table["crack_mm"].round()
    return table


def misspecified(repeats):
    """The coverage of 90 % intervals for 30 new specimens at half their life, after the default fit to 10."""
    rng, rows = np.random.default_rng(0), []
    warnings.simplefilter("ignore", bs.DataWarning)
    for case in (
        "model right",
        "strong wander (0.3), finer than the knots",
        "heavier tails of the reading error (t, 3 degrees of freedom)",
        "readings in whole millimetres",
        "linear law fitted to Paris growth",
        "omitted condition (load rises by 10 % after the last reading)",
    ):
        covered, spec = [], bs.Degradation(law="linear" if "linear" in case else "paris")
        for seed in range(repeats):
            fit = spec.fit(_tests(case, 10, rng), "crack_mm", "cycles", group="specimen", random_seed=seed, **SAMPLING)
            new = _tests(case, 30, rng).query("cycles <= life / 2").assign(specimen=lambda t: "new " + t["specimen"])
            answer, last = fit.remaining_life(new, limit=25), new.groupby("specimen", sort=False).last()
            true = (last["life"] - last["cycles"]).to_numpy() / (1.1**3 if "omitted" in case else 1)
            covered.append(((answer["lower"] <= true) & (true <= answer["upper"])).mean())
        rows.append((case, "coverage of the remaining life", 0.9, float(np.mean(covered))))
    return rows
