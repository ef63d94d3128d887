"""Simulation-based calibration of the POD models, and the coverage of a90/95 when their assumptions fail."""

import warnings

import numpy as np
import pandas as pd
from scipy import stats
from scipy.signal import lfilter
from scipy.special import expit

import bayes_shm as bs
from bayes_shm.models.pod._data import Axis, Design
from bayes_shm.models.pod._graph import hit_miss_model, signal_model

NAME = "HitMissPOD and SignalPOD"
REPEATS = 60
SHORT = {"chains": 1, "tune": 150, "draws": 200, "progressbar": False}
GROUP = np.repeat(np.arange(5), 6)
TABLE = pd.DataFrame({"size": np.tile(np.geomspace(1, 8, 6), 5), "specimen": GROUP})
COLUMNS = {"size": "size", "conditions": [], "group": "specimen", "flaw": None}
DESIGN = Design.of(TABLE, COLUMNS, log_size=True, varying_slope=False)


def _draw(spec, name, rng):
    prior = spec.prior(name)
    sigma, mu = prior.parameters["sigma"], prior.parameters.get("mu", 0)
    if prior.distribution == "HalfStudentT":
        return sigma * abs(rng.standard_t(prior.parameters["nu"]))
    return {"Normal": rng.normal, "LogNormal": rng.lognormal}[prior.distribution](mu, sigma)


def _line(spec, slope, rng):
    """A standardised predictor, the population's intercept, and the spread between groups."""
    tested, sd = _draw(spec, "intercept", rng), _draw(spec, "group_sd", rng)
    effects = rng.normal(0, sd, GROUP.max() + 1)
    intercept = tested - effects.mean()
    return intercept + slope * DESIGN.standard_sizes + effects[GROUP], intercept, sd


def _draws(model, seed):
    posterior = bs.sample(model, bs.Sampling(**SHORT, random_seed=seed, target_accept=0.9), low_rank=True)["posterior"]
    return {name: values.to_numpy().ravel() for name, values in posterior.items()}


def trial(seed):
    """Five specimens of six flaws for each model; the signal's scaling is held at the identity.

    A size is ranked on its logarithm. Those of the hit/miss model are a typical specimen's.
    """
    rng = np.random.default_rng(seed)
    spec = bs.HitMissPOD()
    slope = _draw(spec, "slope", rng)
    line, intercept, sd = _line(spec, slope / np.hypot(1, slope), rng)
    unit = np.hypot(1, slope) * np.pi / np.sqrt(3)
    truth = {
        "intercept": unit * intercept,
        "slope": slope * np.pi / np.sqrt(3) / DESIGN.axis.scale,
        "specimen_sd": unit * sd,
    }
    found = _draws(hit_miss_model(spec, DESIGN, rng.binomial(1, expit(unit * line))), seed)
    results = {f"hit/miss {name}": (truth[name], found[name]) for name in ("slope", "specimen_sd")}
    for name, level in (("a50", 0), ("a90", np.log(9))):
        results[f"hit/miss {name}"] = tuple((level - one["intercept"]) / one["slope"] for one in (truth, found))

    spec = bs.SignalPOD(decision=0, floor=-5, ceiling=5, varying_slope=False)
    slope, scatter = _draw(spec, "slope", rng), _draw(spec, "scatter", rng)
    line, intercept, sd = _line(spec, slope, rng)
    truth = {"intercept": intercept, "slope": slope / DESIGN.axis.scale, "scatter": scatter, "specimen_sd": sd}
    found = _draws(signal_model(spec, DESIGN, np.clip(rng.normal(line, scatter), -5, 5), Axis(False, 0.0, 1.0)), seed)
    results["signal a90"] = tuple(
        (stats.norm.ppf(0.9) * np.hypot(one["scatter"], one["specimen_sd"]) - one["intercept"]) / one["slope"]
        for one in (truth, found)
    )
    return results | {f"signal {name}": (truth[name], found[name]) for name in ("slope", "scatter", "specimen_sd")}


def _errors(case, rng, n):
    """The errors of log signal in the order of testing, and the 90th percentile of those met in service."""
    if case == "heavier tails (t, 3 degrees of freedom)":
        return rng.standard_t(3, n) / np.sqrt(3), stats.t.ppf(0.9, 3) / np.sqrt(3)
    errors, normal = rng.normal(size=n), stats.norm.ppf(0.9)
    if case == "serial correlation (0.8)":
        return lfilter([0.6], [1, -0.8], errors, zi=[0.8 * rng.normal()])[0], normal
    if case == "omitted condition (three sessions, each with its own offset)":
        return 0.8 * errors + 0.6 * np.repeat(rng.normal(size=3), n // 3), normal
    if case == "sensor drifts down by one standard deviation during the trials":
        return errors - np.linspace(0, 1, n), normal + 1
    return errors, normal


def misspecified(repeats):
    """How often a90/95 exceeds the true a90, in `repeats` studies of 60 signals a case, with and without `order`."""
    rng, spec, rows = np.random.default_rng(0), bs.SignalPOD(decision=1, log_signal=True), []
    cases = [
        "the model is right",
        "heavier tails (t, 3 degrees of freedom)",
        "serial correlation (0.8)",
        "omitted condition (three sessions, each with its own offset)",
        "sensor drifts down by one standard deviation during the trials",
    ]
    for case in cases:
        covered = {None: [], "reading": []} if case != cases[1] else {None: []}
        for seed in range(repeats):
            size, (errors, percentile) = np.exp(rng.uniform(-1.4, 1.4, 60)), _errors(case, rng, 60)
            trials = pd.DataFrame({"size": size, "signal": size * np.exp(0.3 * errors), "reading": range(60)})
            for order, outcomes in covered.items():
                with warnings.catch_warnings(action="ignore", category=UserWarning):  # one short chain, and misfits
                    fit = spec.fit(trials, "size", "signal", order=order, random_seed=seed, **SHORT)
                    outcomes.append(fit.summary()["a90_95"] > np.exp(0.3 * percentile))
        for order, outcomes in covered.items():
            quantity = f"a90/95 above the true a90, {'with' if order else 'without'} `order`"
            rows.append((case, quantity, 0.95, float(np.mean(outcomes))))
    return rows
