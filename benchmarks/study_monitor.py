"""The delay of `fit.monitor` beside multivariate CUSUM and EWMA charts, at one false-alarm run length."""

import warnings

import numpy as np
from _harness import Figures
from scipy.optimize import brentq

import bayes_shm as bs

warnings.simplefilter("ignore", bs.SamplingWarning)  # single short chains, judged by their results
FEATURES, RUN_LENGTH, ONSET, AFTER = ["f1", "f2", "f3"], 500, 50, 250
SHIFTS, HEALTHY_RUNS, SHIFTED_RUNS = (0.5, 1.0, 2.0, 4.0), 150, 150


def ewma(white, weight):
    """Lowry et al. (1992)."""
    mean, result = np.zeros(white.shape[1]), []
    for row in white:
        mean += weight * (row - mean)
        result.append(mean @ mean)
    return np.array(result)


def cusum(white, allowance):
    """Crosier (1988)."""
    total, result = np.zeros(white.shape[1]), []
    for row in white:
        total = (total + row) * max(0, 1 - allowance / np.linalg.norm(total + row))
        result.append(total @ total)
    return np.array(result)


def statistics(fit, root, table):
    white = np.linalg.solve(root, fit.score(table)["residual"].to_numpy().T).T
    return {
        "monitor": fit.monitor(table)["log_odds"].to_numpy(),
        **{f"CUSUM, allowance {k}": cusum(white, k) for k in (0.25, 0.5)},
        **{f"EWMA, weight {w}": ewma(white, w) for w in (0.05, 0.2)},
    }


def run_length_error(limit, runs):
    above = runs > limit
    at_risk = np.where(above.any(axis=1), above.argmax(axis=1) + 1, runs.shape[1]).sum()
    return at_risk / max(above.any(axis=1).sum(), 0.1) - RUN_LENGTH


def study(noise):
    rng = np.random.default_rng(1)

    def table(n):
        return bs.simulate.monitoring_table(n, response="linear", years=n / 100, random_seed=rng, **noise)

    def fitted():
        training = table(1000)
        spec = bs.load_spec("baseline-linear" if noise else "baseline-linear-exact")
        fit = spec.fit(training, FEATURES, ["temp"], draws=100, chains=1, random_seed=rng, progressbar=False)
        return fit, np.linalg.cholesky(np.cov(fit.score(training)["residual"].T))

    def shifted(fit, root, size):
        new, direction = table(ONSET + AFTER), rng.normal(size=3)
        new.loc[ONSET:, FEATURES] += size * root @ direction / np.linalg.norm(direction)
        return statistics(fit, root, new)

    fits = [fitted() for _ in range(20)]
    healthy = [statistics(*fits[i % 20], table(2 * RUN_LENGTH)) for i in range(HEALTHY_RUNS)]
    damaged = {size: [shifted(*fits[i % 20], size) for i in range(SHIFTED_RUNS)] for size in SHIFTS}
    delays = {}
    for name in healthy[0]:
        runs = np.array([run[name] for run in healthy])
        limit = brentq(run_length_error, runs.min(), runs.max(), args=(runs,))
        delays[name] = []
        for size in SHIFTS:
            above = np.array([run[name] for run in damaged[size]]) > limit
            after = above[~above[:, :ONSET].any(axis=1), ONSET:]
            delays[name].append(np.where(after.any(axis=1), after.argmax(axis=1), AFTER).mean())
    return delays


figures = Figures(
    __file__,
    "Evidence over time",
    f"""Simulated: three frequencies, linear baselines on 1000 records (the exact one for independent noise),
    and a step in a random direction, in Mahalanobis
    units. Every detector sees the same residuals, and its limit is set for a mean run of {RUN_LENGTH} healthy records
    on {HEALTHY_RUNS} runs. Mean delays in records over {SHIFTED_RUNS} runs a size, cut off at {AFTER}; runs with an
    earlier false alarm are left out. The monitor's prior on sizes was chosen on other seeds of this simulation, and the
    best chart is chosen in hindsight.""",
)
rows, means = [], {}
for label, noise in {
    "independent, normal": {},
    "correlated 0.5, Student-t 4": {"autocorrelation": 0.5, "nu": 4},
}.items():
    delays = study(noise)
    rows += [[label, name, *(f"{d:.1f}" for d in [*values, np.mean(values)])] for name, values in delays.items()]
    means[label] = np.mean(list(delays.values()), axis=1)
means["both kinds of noise"] = np.mean(list(means.values()), axis=0)
figures.table(["Noise", "Detector", *(f"Step {size:g}" for size in SHIFTS), "Mean"], rows)
for label, (ours, *charts) in means.items():
    ratio = ours / min(charts)
    figures.add(f"Mean delay over that of the best chart; {label}", f"{ratio:.2f}", "under 1", ratio < 1)
figures.save()
