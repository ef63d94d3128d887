"""Simulation-based calibration of PC-Kriging, and its interval coverage when its assumptions fail."""

import warnings

import numpy as np
import pandas as pd
from scipy import stats
from scipy.signal import lfilter

import bayes_shm as bs
from bayes_shm._uq._chaos import Basis
from bayes_shm.inference._settings import Sampling
from bayes_shm.models.pc_kriging._conditional import Conditional
from bayes_shm.models.pc_kriging._design import Design
from bayes_shm.models.pc_kriging._graph import build_model
from bayes_shm.models.pc_kriging._shrinkage import NOISE_FLOOR, count_matrix, effects, term_scale

NAME = "PCKriging"
REPEATS = 5
INPUTS = ["a", "b"]
SPEC = bs.PCKriging(distributions=dict.fromkeys(INPUTS, stats.uniform(-1, 2)), degree=3)
BASIS = Basis.of(list(SPEC.distributions.values()), SPEC.degree, q_norm=SPEC.q_norm)
EFFECTS = effects(BASIS.indices, INPUTS)
ROWS = 15


def _draw(name, rng, size=None):
    prior = SPEC.prior(name)
    value = rng.normal(prior.parameters.get("mu", 0), prior.parameters["sigma"], size)
    return {"Normal": value, "LogNormal": np.exp(value), "HalfNormal": np.abs(value)}[prior.distribution]


def _given(design, values):
    scale = term_scale(EFFECTS, count_matrix(EFFECTS), values)
    lengths, noise = values["kernel_length"] * np.sqrt(len(INPUTS)), np.hypot(values["noise_scale"], NOISE_FLOOR)
    return Conditional(design, values["kernel_scale"], lengths, noise, scale)


def trial(seed):
    """Fifteen rows of two inputs, with the output's scaling held at a mean of 0 and a standard deviation of 1."""
    rng = np.random.default_rng(seed)
    truth = {part.name: _draw(part.name, rng, part.counts.shape[1] if part.dim else None) for part in EFFECTS}
    truth |= {name: _draw(name, rng) for name in ("kernel_scale", "noise_scale")}
    truth["kernel_length"] = _draw("kernel_length", rng, len(INPUTS))
    x = rng.uniform(-1, 1, (ROWS, len(INPUTS)))
    prior = _given(Design.of(BASIS, SPEC.kernel, x, np.zeros(ROWS)), truth)
    coefficients = prior.term_scale * rng.normal(size=len(BASIS))
    y = BASIS(x) @ coefficients + np.linalg.cholesky(prior.residual_covariance) @ rng.normal(size=ROWS)

    design = Design.of(BASIS, SPEC.kernel, x, y)
    model = build_model(SPEC, design, INPUTS, y)
    model.set_data("output_mean", 0.0)
    model.set_data("output_sd", 1.0)
    settings = Sampling(draws=200, tune=80, chains=1, random_seed=int(rng.integers(2**31)), progressbar=False)
    posterior = bs.sample(model, settings)["posterior"]
    draws = {name: posterior[name].to_numpy()[0] for name in truth}
    drawn = np.array(
        [_given(design, {name: draws[name][k] for name in truth}).draw_coefficients(rng) for k in range(200)]
    )
    of_a = (BASIS.indices[:, 0] > 0) & (BASIS.indices[:, 1] == 0)
    return {
        "kernel_sd": (truth["kernel_scale"], draws["kernel_scale"]),
        "noise_sd": (truth["noise_scale"], draws["noise_scale"]),
        "length_scale[a]": (truth["kernel_length"][0], draws["kernel_length"][:, 0]),
        "coefficient[a]": (coefficients[1], drawn[:, 1]),
        "first-order share of a in the trend": tuple(
            c**2 @ of_a / (c[..., 1:] ** 2).sum(axis=-1) for c in (coefficients, drawn)
        ),
    }


def _noise(case, size, rng):
    noise = rng.normal(size=size)
    if case.startswith("heavier"):
        return rng.standard_t(3, size) / np.sqrt(3)
    if case.startswith("serial"):
        return lfilter([0.6], [1, -0.8], noise)
    if case.startswith("omitted"):
        return noise + 3 * np.sin(rng.uniform(-np.pi, np.pi, size))
    return noise + np.linspace(0, 4, size) if case.startswith("drift") else noise


def misspecified(repeats):
    """The coverage of 90 % intervals on the 200 rows that follow 40 training rows."""
    rng, rows = np.random.default_rng(0), []
    for case in (
        "model right",
        "heavier tails (t, 3 degrees of freedom)",
        "serial correlation (0.8)",
        "omitted input",
        "drift of 4 noise standard deviations",
    ):
        covered = []
        for seed in range(repeats):
            table = pd.DataFrame(rng.uniform(-1, 1, (240, 2)), columns=INPUTS)
            table["y"] = np.exp(table["a"]) * np.cos(2 * table["b"]) + 0.1 * _noise(case, 240, rng)
            with warnings.catch_warnings(action="ignore", category=bs.SamplingWarning):  # one short chain
                fit = SPEC.fit(
                    table[:40], INPUTS, "y", draws=150, tune=80, chains=1, random_seed=seed, progressbar=False
                )
            answer = fit.predict(table[40:], ci_prob=0.9).to_dataframe()
            covered.append(table["y"][40:].between(answer["lower"], answer["upper"]).mean())
        rows.append((case, "coverage of new observations", 0.9, float(np.mean(covered))))
    return rows
