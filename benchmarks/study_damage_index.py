"""False alarms of thresholds learnt from a short healthy baseline, beside the plug-in lognormal threshold."""

import numpy as np
import pandas as pd
from _harness import Figures
from scipy.special import ndtri

import bayes_shm as bs

RATE, N_HEALTHY, N_FEATURES, N_NEW = 0.01, 26, 5, 3000
SAMPLING = {"draws": 200, "tune": 80, "chains": 1, "progressbar": False}
CASES = {
    "10 sensors, feature vectors": (10, False, 30),
    "1 sensor, feature vectors": (1, False, 25),
    "10 sensors, ready distances": (10, True, 12),
}

figures = Figures(
    __file__,
    "False alarms of DamageIndex",
    f"""Fits to {N_HEALTHY} simulated healthy records score {N_NEW} more at a nominal 1 %. The plug-in threshold is a
    fitted lognormal's (Pavlack 2022).""",
    headlines=["10 sensors, feature"],
)


def vectors(count, n_sensors, rng):
    return 0.8 * rng.normal(size=(count, n_sensors, N_FEATURES)) + 0.6 * rng.normal(size=(count, 1, N_FEATURES))


def distances(values, reference):
    precision = np.linalg.inv([np.cov(block.T) for block in reference.swapaxes(0, 1)])
    miss = values - reference.mean(axis=0)
    return np.sqrt(np.einsum("rsi,sij,rsj->rs", miss, precision, miss))


def false_alarms(n_sensors, ready, seed):
    rng = np.random.default_rng([seed, n_sensors, ready])
    healthy, new = vectors(N_HEALTHY, n_sensors, rng), vectors(N_NEW, n_sensors, rng)
    reference = vectors(N_HEALTHY, n_sensors, rng) if ready else healthy
    indices, new_indices = distances(healthy, reference), distances(new, reference)
    limit = np.exp(np.log(indices).mean(axis=0) - ndtri(RATE) * np.log(indices).std(axis=0, ddof=1))
    given = (indices, new_indices) if ready else (healthy, new)
    baseline, later = (pd.DataFrame(values.reshape(len(values), -1)).add_prefix("x") for values in given)
    sensors = {f"s{j}": list(columns) for j, columns in enumerate(np.array_split(list(baseline), n_sensors))}
    fit = bs.DamageIndex().fit(baseline, list(baseline) if ready else sensors, random_seed=seed, **SAMPLING)
    scores = fit.score(later, RATE)
    return float(scores["local_alarm"].mean()), float(scores["alarm"].mean()), (new_indices > limit).mean()


rows = []
for name, (n_sensors, ready, repeats) in CASES.items():
    rates = 100 * np.array([false_alarms(n_sensors, ready, seed) for seed in range(repeats)])
    mean, error = rates.mean(axis=0), rates.std(axis=0, ddof=1) / np.sqrt(repeats)
    shown = [f"{value:.2f} ± {se:.2f}" for value, se in zip(mean, error, strict=True)]
    rows.append([name, repeats, *shown])
figures.table(["Case", "Baselines", "Local, %", "Global, %", "Plug-in local, %"], rows)
figures.save()
