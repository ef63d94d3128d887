"""Time and memory of the vibration features, beside statsmodels and cma."""

import time

import cma
import numpy as np
from _blade_lags import TRAINING, experiment
from _harness import Figures, added_megabytes, seconds
from statsmodels.tsa.api import VAR
from threadpoolctl import threadpool_limits

import bayes_shm as bs
from bayes_shm.features.reduction._hotelling import Contrasts

CMA_SECONDS = 18


def record(n_samples, n_channels):
    shapes = np.random.default_rng(0).normal(size=(6, n_channels))
    frequencies = [0.4, 1.5, 3.1, 6.7, 11, 17]
    return bs.simulate.modal_response(frequencies, 0.02, shapes, sampling_rate=50, n_samples=n_samples, random_seed=1)


def time_var(figures, n_samples):
    values = record(n_samples, 12).to_numpy()
    values -= values.mean(axis=0)
    ours = seconds(lambda: bs.features.var_coefficients(values, 25), 5)
    theirs = seconds(lambda: VAR(values).fit(25, trend="n"), 2)
    gap = np.abs(bs.features.var_coefficients(values, 25) - VAR(values).fit(25, trend="n").coefs).max().item()
    found = (
        f"{1000 * ours:.0f} ms against {1000 * theirs:.0f} ms: {theirs / ours:.0f} times; largest difference {gap:.0e}"
    )
    figures.add(f"VAR(25), 12 × {n_samples:,}, against statsmodels", found)


def time_standard_set(figures):
    usual, long = record(30_000, 24), record(300_000, 24)
    first, second = (seconds(lambda signals=signals: bs.features.extract(signals), 3) for signals in (usual, long))
    figures.add("Standard set, 24 × 30,000", f"{first:.3f} s")
    growth = f"{second:.2f} s, {second / first:.1f} times"
    figures.add("The same, ten times as long", growth)
    for signals in (usual, long):
        added = added_megabytes(lambda signals=signals: bs.features.extract(signals))
        share = added * 1e6 / signals.nbytes
        name = f"Peak memory added, {signals.sizes['time']:,} samples"
        figures.add(name, f"{added:.0f} MB, {share:.1f} times the record")


def run_cma(contrasts):
    """The best objective after each generation, with the time by then; a whole generation is evaluated at once."""
    shifts, covariances = contrasts.shifts / np.sqrt(contrasts.limits(1))[:, None], contrasts.covariances
    start, history = time.perf_counter(), []
    search = cma.CMAEvolutionStrategy(np.full(100, 0.1), 0.1, {"seed": 1, "verbose": -9, "verb_log": 0})
    while not search.stop() and time.perf_counter() - start < CMA_SECONDS:
        asked = search.ask()
        points = np.array(asked)
        objective = np.min((shifts @ points.T) ** 2 / np.sum(points @ covariances * points, axis=-1), axis=0)
        search.tell(asked, list(-objective))
        history.append((time.perf_counter() - start, -search.best.f))
    return np.array(history), bool(search.stop())


def time_pursuit(figures):
    healthy, damaged = experiment(TRAINING, 100)

    def pursue(**options):
        return bs.features.projection_pursuit(healthy, damaged, state="state", **options)

    objective = pursue(max_components=1, folds=None).objective
    ours = seconds(lambda: pursue(max_components=1, folds=None), 3)
    lags = healthy.attrs["features"]
    states = [rows[lags].to_numpy() for _, rows in damaged.groupby("state")]
    contrasts = Contrasts.of(healthy[lags].to_numpy(), states, 0.05, 0.0)
    whitened = contrasts.projected(np.linalg.inv(np.linalg.cholesky(contrasts.covariances.mean(axis=0))).T)
    figures.add("Pursuit, 100 lags, 8 states, from the tables", f"objective {objective:.3f} in {ours:.3f} s")
    for name, problem in (("cma on the lags", contrasts), ("cma on whitened lags, a head start", whitened)):
        history, stopped = run_cma(problem)
        theirs, best = history[-1]
        nearly = history[np.argmax(history[:, 1] >= 0.99 * best), 0]
        found = (
            f"{best:.3f} in {theirs:.1f} s ({'its own stop' if stopped else 'cut off'}; 99 % of it by {nearly:.1f} s)"
        )
        figures.add(name, found)
        figures.add("Our share of its time to 99 %", f"1/{nearly / ours:.0f}")
    figures.add("Pursuit with default options: three columns, five more searches", f"{seconds(pursue):.2f} s")


figures = Figures(
    __file__,
    "Speed of the vibration features",
    """Simulated records, on one thread.""",
    headlines=[r"VAR\(25\), 12 × 4,096", "Standard set"],
)
with threadpool_limits(1):
    time_var(figures, 4096)
    time_var(figures, 40_960)
    time_standard_set(figures)
    time_pursuit(figures)
figures.save()
