"""Simulated records with steady creep and slow wander, and whether the drift and forecasts made from them come true."""

import numpy as np
import pandas as pd

import bayes_shm as bs
from bayes_shm import terms

try:
    from ._troubled import wander
except ImportError:  # run from the benchmarks' folder
    from _troubled import wander

WEEKS, AHEAD = 260, 52
SHORT = {"chains": 1, "draws": 300, "tune": 60, "progressbar": False}
SPEC = bs.Baseline(terms=[terms.Linear("level"), terms.Season(), terms.Creep()])


def record(seed, slower=0.0):
    """Five years of weekly rows, the year after, and the true rate. `slower` is the size of a second, slower wander."""
    rng, n = np.random.default_rng(seed), WEEKS + AHEAD
    years, rate = np.arange(n) * 7 / 365.2425, rng.normal(0, 0.5)
    level = np.cos(2 * np.pi * years + 1) + wander((n,), 6, rng)
    slow = rng.uniform(0.2, 0.8) * wander((n,), np.exp(rng.uniform(np.log(2), np.log(40))), rng)
    y = rate * years + 0.8 * level + np.sin(2 * np.pi * years) + slow + 0.25 * rng.standard_t(8, n)
    table = pd.DataFrame({"time": pd.date_range("2015-01-05", periods=n, freq="7D"), "level": level})
    table["y"] = y + slower * wander((n,), 400, rng)
    return table[:WEEKS], table[WEEKS:], rate


def trial(seed, spec=SPEC, slower=0.0):
    """Whether the 90 % interval holds the rate; the share of readings in the 90 % band; and, for five limits and four
    dates, the stated chance of a crossing beside whether it came."""
    training, future, rate = record(seed, slower)
    fit = spec.fit(training, ["y"], time="time", random_seed=seed, **SHORT)
    drift, band = fit.drift(0.9), fit.forecast(future, 0.9)
    inside = future["y"].between(band["lower"].to_numpy()[:, 0], band["upper"].to_numpy()[:, 0]).mean()
    pairs, dates = [], slice(12, None, 13)
    for limit in float(band["mean"].max()) + float(band["upper"][-1, 0] - band["mean"][-1, 0]) * np.linspace(
        -0.5, 1.2, 5
    ):
        stated = fit.forecast(future, limits={"y": (None, limit)})["crossed"].to_numpy()[dates, 0]
        pairs += zip(stated, (future["y"].cummax() > limit).to_numpy()[dates], strict=True)
    return bool(drift["lower"] <= rate <= drift["upper"]), inside, pairs


def reliability(trials):
    """For each fifth of the stated chances: their count, their mean, and the share that came true."""
    pairs = pd.DataFrame([pair for one in trials for pair in one[2]], columns=["stated", "came"]).astype(float)
    return pairs.groupby(np.minimum(pairs["stated"] * 5 // 1, 4)).agg(
        n=("came", "size"), stated=("stated", "mean"), came=("came", "mean")
    )
