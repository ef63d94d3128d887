"""Simulation-based calibration of model updating, and its calls of damage when its assumptions fail."""

import warnings

import numpy as np

import bayes_shm as bs
from bayes_shm.models.location._sampler import Damages, sample_runs
from bayes_shm.models.updating._likelihood import simulate
from bayes_shm.models.updating._posterior import _losses, true_sizes

NAME = "ModelUpdating"
REPEATS = 30
FRAME = bs.Structure.shear_frame([2, 2, 1.5, 1], [5e3, 4e3, 3e3, 2e3])
SPEC = bs.ModelUpdating(structure=FRAME, max_damages=2, prior_probability=0.7)


def _read(rng, loss=None, gain=1.0, warming=0.0):
    modes = FRAME.modes(3, stiffness_loss=loss)
    frequency = modes["frequency"] * rng.normal(1 - warming, 0.001, 3)
    return modes.assign(shape=modes["shape"] * gain + rng.normal(0, 0.003, (3, 4)), frequency=frequency)


def trial(seed):
    """Three modes of a four-storey frame, with the reference state held fixed."""
    template = np.random.default_rng(0)
    rng, (_, problem) = np.random.default_rng(seed), SPEC._prepare(_read(template), _read(template))
    *priors, sensitivity = SPEC._event_priors.values()
    slots = (prior.to_scipy().rvs((1, 2), random_state=rng) for prior in priors)
    truth = Damages(rng.choice(3, 1, p=problem.count_prior), *slots)
    problem = problem._replace(changes=simulate(problem.blocks, np.sum(problem.patterns(truth), axis=0), rng)[0])
    events = Damages(*map(np.concatenate, zip(truth, sample_runs(problem, priors, 300, [rng])[0].draws, strict=True)))
    losses = _losses(problem, true_sizes(events, sensitivity.to_scipy().rvs((301, 2), random_state=rng)), 4)
    named = {f"stiffness_loss[{part}]": column for part, column in zip(FRAME.parts, losses.T, strict=True)}
    return {name: (values[0], values[1:]) for name, values in (named | {"largest loss": losses.max(axis=1)}).items()}


def misspecified(repeats):
    """The share of intact frames that are called damaged."""
    cases = {
        "model right": {},
        "one sensor's gain 5 % out": {"gain": np.array([1, 1.05, 1, 1])},
        "omitted condition (all frequencies fall by 1 %)": {"warming": 0.01},
    }
    rng, spec, rows = np.random.default_rng(0), bs.ModelUpdating(structure=FRAME), []
    for case, options in cases.items():
        with warnings.catch_warnings(
            action="ignore", category=UserWarning
        ):  # one run has no R-hat, and doubts are raised
            fits = [
                spec.fit(_read(rng, **options), _read(rng), draws=150, chains=1, random_seed=k) for k in range(repeats)
            ]
        rows.append(
            (case, "intact frames called damaged (at most)", 0.05, np.mean([fit.status == "damaged" for fit in fits]))
        )
    return rows
