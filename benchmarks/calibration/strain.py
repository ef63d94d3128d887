"""Simulation-based calibration of the strain network model, and its false flags when its assumptions fail."""

import numpy as np
from scipy.signal import lfilter

import bayes_shm as bs
from bayes_shm.features.strain._layout import Layout
from bayes_shm.models.strain._likelihood import SPREAD_SHARES, whiten_section
from bayes_shm.models.strain._quadrature import Posterior, Priors

NAME = "StrainNetwork"
REPEATS = 20
SPEC = bs.StrainNetwork()
PRIORS = Priors(*map(SPEC.prior, ("typical_roughness", "roughness_spread", "damaged_share", "damage_roughness")))
RECORDS = 200


def trial(seed):
    """Nine sections with a strain level of one, held fixed, and noise of a thousandth."""
    rng = np.random.default_rng(seed)
    layout = Layout(bs.simulate.plate_strains(n_records=1).layout)
    typical, spread, share, _ = (prior.to_scipy().rvs(random_state=rng) for prior in PRIORS[:4])
    count = len(layout.sections)
    damage = PRIORS.damage.to_scipy().rvs(count, random_state=rng)
    roughness = np.where(rng.random(count) < share, damage, rng.lognormal(np.log(typical), spread, count))
    sections = []
    for section, size in zip(layout.sections, roughness, strict=True):
        n = len(section.columns)
        fixed = np.full(n, 1e-3), 1.0, np.empty((n, 0))
        blank = whiten_section(section, SPEC.degree, np.zeros(n), *fixed)
        smooth, rough, noise = blank.simulate(size[None], rng.choice(SPREAD_SHARES, 1), rng.integers(n, size=1), rng)
        values = blank.smooth @ smooth[0] + blank.diffuse @ rough[0] + noise[0]
        sections.append(whiten_section(section, SPEC.degree, values, *fixed))
    draws = Posterior(sections, PRIORS).draws(400, rng)
    truth = {"typical_roughness": typical, "roughness_spread": spread, "damaged_share": share}
    return {name: (value, draws[name]) for name, value in truth.items()} | {
        "roughness[0]": (roughness[0], draws["roughness"][:, 0]),
        "largest roughness": (roughness.max(), draws["roughness"].max(axis=1)),
    }


def _errors(case, later, rng, patches):
    """What is added to the healthy rectangle's readings, in standard deviations of each sensor's noise."""
    shape = (RECORDS, len(patches))
    errors = rng.normal(size=shape)
    if case == "heavier tails (t, 3 degrees of freedom)":
        return rng.standard_t(3, shape) / np.sqrt(3)
    if case == "serial correlation (0.8)":
        return lfilter([0.6], [1, -0.8], errors, axis=0, zi=0.8 * rng.normal(size=(1, shape[1])))[0]
    if later and case == "omitted condition (all patches shift by 100 microstrain)":
        errors += 4 * patches
    if later and case == "one patch drifts by 100 microstrain":
        errors[:, rng.choice(np.flatnonzero(patches))] += np.linspace(0, 4, RECORDS)
    return errors


def misspecified(repeats):
    """The share of a healthy plate's sections flagged against its earlier state; at most 5 % is wanted."""
    rng = np.random.default_rng(0)
    plate = bs.simulate.plate_strains(n_records=RECORDS, patch_noise=0, grating_noise=0)
    patches = plate.layout.drop_duplicates("sensor")["kind"].eq("additive").to_numpy()
    noise = np.where(patches, 25e-6, 5e-6)
    rows = []
    for case in (
        "model right",
        "heavier tails (t, 3 degrees of freedom)",
        "serial correlation (0.8)",
        "omitted condition (all patches shift by 100 microstrain)",
        "one patch drifts by 100 microstrain",
    ):
        flags = []
        for _ in range(repeats):
            before, after = (plate.readings + noise * _errors(case, later, rng, patches) for later in (False, True))
            result = SPEC.fit(before, plate.layout, draws=4, chains=1, random_seed=0).locate(after)
            flags.append(float((result["damage_probability"] > 0.5).mean()))
        rows.append((case, "healthy sections flagged (an upper limit)", 0.05, float(np.mean(flags))))
    return rows
