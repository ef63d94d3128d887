"""A baseline with stated terms: calibration of their coefficients and parameters under their own priors."""

import dataclasses
import functools

import numpy as np
import pandas as pd
import pymc as pm

import bayes_shm as bs
from bayes_shm import terms
from bayes_shm.models.baseline._posterior import with_physical
from bayes_shm.models.baseline.sampling import _sampler

NAME = "Baseline with stated terms"
REPEATS = 0
SHORT = {"draws": 300, "tune": 75, "chains": 1, "progressbar": False}
TAU = bs.Prior("LogNormal", mu=2, sigma=0.5)
SPEC = bs.Baseline(
    terms=[
        terms.Polynomial("level", prior=bs.Prior("Normal", mu=0.5, sigma=0.5)),
        terms.Lagged("air", tau=TAU),
        terms.Season(20, harmonics=1),
        terms.Creep("settling", knots=4),
        terms.Step(50),
        terms.Custom("pulse", lambda xp, t, width: xp.exp(-(((t - 30) / width) ** 2)), ["t"], {"width": TAU}),
    ],
    scatter="constant",
)
SHOWN = ("level", "air_lag", "air_lag_tau", "season", "creep", "creep_tau", "step_50", "pulse", "pulse_width", "sigma")


@functools.cache
def prior_draws():
    """One set of conditions, with its scaling, bases and floors held fixed, and draws from the priors."""
    columns = np.random.default_rng(0).normal(size=(80, 3))
    table = pd.DataFrame(columns, columns=["y", "level", "air"]).assign(t=np.arange(80.0))
    training = SPEC._prepare(table, ["y"], time="t")
    options = {"random_seed": 0, "compile_kwargs": {"mode": "FAST_COMPILE"}}
    return training, pm.sample_prior_predictive(500, model=SPEC._graph(training), **options)


def trial(seed, priors=SPEC.default_priors):
    training, prior = prior_draws()
    truth = with_physical(SPEC, prior["prior"].to_dataset().isel(draw=[seed]), training, align=False)
    values = prior["prior_predictive"]["features"][0, seed].to_numpy()
    training = dataclasses.replace(training, values=(values - training.layout.centre) / training.layout.scale)
    settings = bs.Sampling(random_seed=seed, target_accept=0.8, **SHORT)
    tree = _sampler.by_gibbs(training, priors, settings, student=True)[0]
    draws = with_physical(SPEC, tree["posterior"].to_dataset(), training, align=False)
    return {
        name: (truth[name].to_numpy().flat[0], draws[name].to_numpy().reshape(SHORT["draws"], -1)[:, 0])
        for name in SHOWN
    }


def wrong_trial(seed):
    """The same data under far too narrow a prior on the coefficients, which the check must reject."""
    return trial(seed, {**SPEC.default_priors, "slope": bs.Prior("Normal", mu=0, sigma=0.1)})


def misspecified(repeats):
    """The slower wander and the crossings are in `study_terms.py`."""
    return []
