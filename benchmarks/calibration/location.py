"""Simulation-based calibration of the damage-location model, and its errors when its assumptions fail."""

import warnings

import numpy as np
from scipy.signal import lfilter

import bayes_shm as bs
from bayes_shm.models.location._data import survey
from bayes_shm.models.location._posterior import sizes
from bayes_shm.models.location._problem import _likely_envelopes, _plain_damage, rotate
from bayes_shm.models.location._regions import with_loss
from bayes_shm.models.location._sampler import Damages, sample_noise, simulate_readings
from bayes_shm.simulate import Beam, Crack, cracked_beam_shapes

NAME = "DamageLocation"
REPEATS = 50
SPEC = bs.DamageLocation(max_damages=2, prior_probability=0.8)
PARAMETERS = ("centre", "extent", "flexibility")
MODES = ["mode_1", "mode_2", "mode_3"]
NOISE = 10**-2.5


def trial(seed):
    """Two modes at 20 points, with the scaling and the curvature of a uniform cantilever held fixed."""
    rng = np.random.default_rng(seed)
    table = cracked_beam_shapes(positions=20, n_modes=2, snr_db=60, random_seed=0)
    template = survey(table, "position", MODES[:2], None)
    target = SPEC._target(template)
    centre, extent, flexibility = (SPEC.prior(name).parameters.values() for name in PARAMETERS)
    truth = Damages(
        rng.choice(3, 1, p=target.count_prior),
        rng.beta(*centre, (1, 2)),
        rng.beta(*extent, (1, 2)),
        rng.lognormal(*flexibility, (1, 2)),
    )
    readings, noise = simulate_readings(target, truth, rng)
    problem = target.problem._replace(coefficients=rotate(readings, target.problem.rotation))
    target = target._replace(problem=problem, likely_envelopes=_likely_envelopes(problem, _plain_damage(problem, 3)))
    draws = SPEC._runs(target, 300, [rng])[0].draws
    together = Damages(*map(np.concatenate, zip(truth, draws, strict=True)))
    return ranked(with_loss(sizes(target, template, together, rng))) | {
        "noise": (noise[0], sample_noise(target, draws, rng)[:, 0])
    }


def ranked(damages):
    """The number of damages and the sizes of the most intense, where the first draw is the truth."""
    first = damages.fillna(-1).isel(damage=damages["intensity"].fillna(-1).argmax("damage"))
    values = {**first.data_vars, "n_damages": damages["position"].count("damage")}
    return {name: (item.to_numpy()[0], item.to_numpy()[1:]) for name, item in values.items()}


def _spoiled(case, cracks, rng):
    beam = Beam(taper=rng.uniform(0, 0.7))
    if case == "omitted condition (an undeclared mass of 5 %)":
        beam = beam.replace(masses=((rng.uniform(0.2, 0.8), 0.05),))
    table = cracked_beam_shapes(cracks, beam=beam, snr_db=None)
    errors = rng.normal(size=(len(table), len(MODES)))
    if case == "heavier tails (t, 3 degrees of freedom)":
        errors = rng.standard_t(3, errors.shape) / np.sqrt(3)
    if case == "correlation between neighbouring sensors (0.5)":
        errors = lfilter([np.sqrt(0.75)], [1, -0.5], errors, axis=0)
    if case == "drifting sensor (one gain 5 % out)":
        table.loc[rng.integers(len(table)), MODES] *= 1 + rng.choice([-0.05, 0.05])
    table[MODES] += NOISE * errors
    with warnings.catch_warnings(action="ignore", category=UserWarning):  # one run has no R-hat, and faults are found
        return bs.DamageLocation().fit(table, draws=150, chains=1, random_seed=rng)


def misspecified(repeats):
    """Three modes at 45 points and 50 dB; each case has `repeats` intact beams and as many cracked ones."""
    rows = []
    for case in (
        "model right",
        "heavier tails (t, 3 degrees of freedom)",
        "correlation between neighbouring sensors (0.5)",
        "omitted condition (an undeclared mass of 5 %)",
        "drifting sensor (one gain 5 % out)",
    ):
        rng, called, covered = np.random.default_rng(7003), [], []
        for _ in range(repeats):
            called.append(_spoiled(case, [], rng).damage_probability > 0.5)
            crack = Crack(rng.uniform(0.1, 0.9), rng.uniform(0.02, 0.15), rng.uniform(0.1, 0.6))
            found = _spoiled(case, [crack], rng).locate().isel(damage=0)
            covered.append(bool(found.lower <= crack.position <= found.upper))
        rows.append((case, "intact beams called damaged (at most)", 0.05, float(np.mean(called))))
        rows.append((case, "coverage of the position interval", 0.9, float(np.mean(covered))))
    return rows
