"""The default baseline: calibration under its own priors, and false alarms when the model is wrong."""

import dataclasses
import functools

import numpy as np
import pymc as pm

import bayes_shm as bs
from bayes_shm.models.baseline._data import prepare
from bayes_shm.models.baseline._posterior import with_physical
from bayes_shm.models.baseline.design._knots import Knots
from bayes_shm.models.baseline.design._rows import Columns
from bayes_shm.models.baseline.sampling import _sampler

NAME = "Baseline"
REPEATS = 10
FEATURES = ["f1", "f2"]
SHORT = {"draws": 300, "tune": 75, "chains": 1, "progressbar": False}


@functools.cache
def prior_draws():
    """One set of conditions, with its scaling, bases and floors held fixed, and draws from the default priors."""
    table = bs.simulate.monitoring_table(60, n_features=2, autocorrelation=0.8, random_seed=0)
    training = prepare(bs.Baseline(), table, Columns.checked(FEATURES, ["temp"], None, None, None))
    return training, pm.sample_prior_predictive(
        500, model=bs.Baseline()._graph(training), random_seed=0, compile_kwargs={"mode": "FAST_COMPILE"}
    )


def trial(seed, spec=bs.Baseline()):  # noqa: B008
    training, prior = prior_draws()
    truth = prior["prior"].to_dataset().isel(draw=[seed])
    truth = with_physical(bs.Baseline(), truth, training, align=False)
    values = (
        prior["prior_predictive"]["features"][0, seed].to_numpy() - training.layout.centre
    ) / training.layout.scale
    training = dataclasses.replace(training, values=values)
    if spec.serial is False:
        training = dataclasses.replace(training, knots=Knots.none(len(values)))
    settings = bs.Sampling(random_seed=seed, target_accept=0.8, **SHORT)
    tree = _sampler.by_gibbs(training, spec.default_priors, settings, student=spec.tails == "student")[0]
    draws = with_physical(spec, tree["posterior"].to_dataset(), training, align=False)
    return {
        name: (truth[name].to_numpy().flat[0], draws[name].to_numpy().reshape(SHORT["draws"], -1)[:, 0])
        for name in ("intercept", "slope", "sigma", "white_sigma", "slow_sigma", "correlation", "time_constant", "nu")
        if name in draws
    }


def wrong_trial(seed):
    """The same data under a likelihood of independent normal records, which the check must reject."""
    return trial(seed, bs.Baseline(tails="normal", serial=False))


def _case(name, seed):
    """A year of 400 training records, and the year after."""
    options = {"heavier tails (3 degrees of freedom)": {"nu": 3}, "serial correlation 0.8": {"autocorrelation": 0.8}}
    table = bs.simulate.monitoring_table(800, n_features=2, years=2, random_seed=seed, **options.get(name, {}))
    rng, rows = np.random.default_rng(seed), np.arange(800)
    if name == "omitted condition, slowly varying":
        weather = np.convolve(rng.normal(size=999), np.exp(-np.arange(200) / 30), "valid") * np.sqrt(2 / 30)
        table[FEATURES] += np.outer(weather, [0.004, 0.01])
    if name == "sensor drifting by its scatter each year":
        table["f1"] += 0.004 * rows / 400
    if name == "first summer, after training below 10 °C":
        return table[table["temp"] < 10], table[table["temp"] >= 10]
    return table[:400], table[400:]


def misspecified(repeats):
    cases = [
        "right model",
        "heavier tails (3 degrees of freedom)",
        "serial correlation 0.8",
        "omitted condition, slowly varying",
        "sensor drifting by its scatter each year",
        "first summer, after training below 10 °C",
    ]
    rows = []
    for name in cases:
        alarms, covered, sure = [], [], []
        for seed in range(repeats):
            training, new = _case(name, seed)
            fit = bs.Baseline().fit(training, FEATURES, ["temp"], random_seed=seed, **SHORT)
            band, values = fit.predict(new, ci_prob=0.9), new[FEATURES].to_numpy()
            alarms.append(fit.score(new)["alarm"].mean())
            covered.append(((band["lower"] < values) & (values < band["upper"])).mean())
            sure.append(fit.monitor(new)["damage_probability"].max() > 0.95)
        rows += [
            (name, "false alarms", 0.01, np.mean(alarms)),
            (name, "interval coverage", 0.9, np.mean(covered)),
            (name, "years in which monitor passes 0.95", 0.0, np.mean(sure)),
        ]
    return rows
