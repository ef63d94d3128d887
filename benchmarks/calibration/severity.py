"""Simulation-based calibration of the severity model, and its coverage when its assumptions fail."""

import numpy as np
import pandas as pd
from scipy.signal import lfilter

import bayes_shm as bs
from bayes_shm.models.severity._design import Design, Rows
from bayes_shm.models.severity._graph import severity_model
from bayes_shm.models.severity._likelihood import draw_parameters, simulate, summarise, training_evidence, without_rows
from bayes_shm.models.severity._posterior import with_physical

NAME = "Severity"
REPEATS = 10
SPEC = bs.Severity()
FEATURES = ["a", "b", "c"]
SAMPLING = {"draws": 200, "tune": 100, "chains": 1, "progressbar": False, "backend": "numpy"}


def trial(seed):
    """Six states of five records. The scaling and the damage direction come from a template, and stay fixed."""
    severity = np.repeat(np.arange(6.0), 5)
    template = severity[:, None] + np.random.default_rng(0).normal(size=(30, 3))
    rows = Rows(template, severity, np.zeros((30, 0)), np.full(30, -1))
    design, rng = Design.of(rows, SPEC._shape()), np.random.default_rng(seed)
    columns, priors = design.training_matrix(rows), {name: SPEC.prior(name) for name in design.scale_names}
    truth = {name: rng.lognormal(prior.parameters["mu"], prior.parameters["sigma"]) for name, prior in priors.items()}
    prior = without_rows(summarise(design, columns, template))
    coefficients, root = parameters = draw_parameters(design, prior, np.log(list(truth.values())), rng)
    rows = rows._replace(features=simulate(design, parameters, columns, rng))
    model = severity_model(design, rows, FEATURES, SPEC._priors, symbolic=False)
    draws = bs.sample(model, bs.Sampling(random_seed=seed, **SAMPLING))["posterior"].to_dataset()
    draws = with_physical(draws, design, training_evidence(design, rows), FEATURES).isel(chain=0)
    slopes = np.diff(design.reference(np.array([0.0, 5.0])).columns, axis=0)[0] @ coefficients / 5
    return {
        f"{name}[{feature}]": (value, draws[name].sel(feature=feature).to_numpy())
        for name, values in {"feature_slope": slopes, "feature_sd": np.linalg.norm(root, axis=1)}.items()
        for feature, value in zip(FEATURES, values, strict=True)
    }


def _records(case, severity, repeats, later, slopes, rng):
    state = np.repeat(np.arange(len(severity)), repeats)
    noise = rng.normal(size=(len(state), 3))
    if case == "heavier tails (t, 3 degrees of freedom)":
        noise = rng.standard_t(3, noise.shape) / np.sqrt(3)
    if case == "serial correlation (0.8)":
        noise = lfilter([0.6], [1, -0.8], noise, axis=0)
    if later and case == "omitted condition (in service all features shift by 2 deviations)":
        noise += 2
    if later and case == "one sensor drifts by 4 deviations":
        noise[:, 0] += np.linspace(0, 4, len(state))
    means = np.outer(severity + 0.02 * severity**2, slopes) + rng.normal(0, 0.4, (len(severity), 3))
    return pd.DataFrame(means[state] + noise, columns=FEATURES).assign(crack=severity[state])


def misspecified(repeats):
    """The coverage of 90 % intervals for new states between 0 and 10, after training on six states of ten records."""
    rng, rows = np.random.default_rng(0), []
    for case in (
        "model right",
        "heavier tails (t, 3 degrees of freedom)",
        "serial correlation (0.8)",
        "omitted condition (in service all features shift by 2 deviations)",
        "one sensor drifts by 4 deviations",
    ):
        covered = []
        for seed in range(repeats):
            slopes = rng.lognormal(0, 0.3, 3)
            tests = _records(case, np.linspace(0, 10, 6), 10, False, slopes, rng)
            new = _records(case, rng.uniform(0, 10, 300), 1, True, slopes, rng)
            sized = SPEC.fit(tests, FEATURES, "crack", random_seed=seed, **SAMPLING).estimate(new, bounds=(0, 10))
            covered.append(new["crack"].between(sized["lower"].to_numpy(), sized["upper"].to_numpy()).mean())
        rows.append((case, "coverage of severity", 0.9, float(np.mean(covered))))
    return rows
