"""The default baseline's false alarms on simulated healthy records, against the amount of training."""

import warnings

import numpy as np
from _harness import Figures
from scipy import stats

import bayes_shm as bs

FEATURES, NEW = ["f1", "f2", "f3"], 1000
warnings.simplefilter("ignore", bs.SamplingWarning)  # single short chains, judged by their results
figures = Figures(
    __file__,
    "Baseline false alarms",
    f"""Each short default fit to three simulated frequencies, with normal or Student-t noise, scores {NEW} new records.
    The error is twice the standard error over fits.""",
    headlines=["(30|300|3000) rows.*nominal 1%"],
)


def true_p_values(table, nu):
    trend = 1 - 0.015 * np.tanh((table[["temp"]].to_numpy() - 8) / 8)
    noise = (table[FEATURES].to_numpy() / [2, 5, 8] - trend) / 0.002
    squared = (noise @ np.linalg.inv(0.7 * np.eye(3) + 0.3) * noise).sum(axis=1)
    return stats.f.sf(squared / 3, 3, nu) if nu else stats.chi2.sf(squared, 3)


for n_rows, repeats in {30: 60, 100: 40, 300: 20, 1000: 10, 3000: 6}.items():
    p_values, true = [], []
    for seed in range(repeats):
        nu = 5 if seed % 2 else None
        table = bs.simulate.monitoring_table(n_rows + NEW, nu=nu, random_seed=seed)
        table = table.sample(frac=1, random_state=seed)
        fit = bs.Baseline().fit(
            table[:n_rows], FEATURES, ["temp"], draws=300, chains=1, random_seed=seed, progressbar=False
        )
        p_values.append(fit.score(table[n_rows:])["p_value"])
        true.append(true_p_values(table[n_rows:], nu))
    for nominal in (0.01, 0.05):
        rates = (np.array(p_values) < nominal).mean(axis=1)
        error = 2 * max(stats.sem(rates), np.sqrt(nominal * (1 - nominal) / (NEW * repeats)))
        measured = (
            f"{rates.mean():.2%} ± {error:.2%} (normal {rates[::2].mean():.2%}, Student-t {rates[1::2].mean():.2%})"
        )
        measured += f"; true law {np.mean(np.array(true) < nominal):.2%}"
        figures.add(f"{n_rows} rows, {repeats} fits, nominal {nominal:.0%}", measured)
figures.save()
