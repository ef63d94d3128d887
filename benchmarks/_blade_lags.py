"""The simulated blade experiment of Hoell and Omenzetter (2017), shared by the projection benchmarks."""

import numpy as np
import pandas as pd

import bayes_shm as bs

TRAINING = [(position, grams) for position in (0.723, 1.652) for grams in (20, 50, 80)] + [(2.33, 20), (2.33, 50)]
TESTING = [(position, grams) for position in (0.723, 1.652) for grams in range(10, 101, 10)] + TRAINING[-2:]


def lags(blade, n_records, rng, n_lags=100):
    """Fisher-transformed autocorrelations of 5 s records at 256 Hz from the tip."""
    found = bs.features.autocorrelation(blade.ambient(n_records, random_seed=rng), n_lags).isel(channel=0)
    table = found.to_pandas().add_prefix("lag")
    table.attrs["features"] = list(table.columns)
    return table


def experiment(states, seed, n_lags=100):
    """1200 healthy records, and 400 for each added mass, labelled by `state`."""
    rng = np.random.default_rng(seed)
    damaged = [
        lags(bs.simulate.Blade(masses=[(position, grams / 1000)]), 400, rng, n_lags).copy().assign(state=k)
        for k, (position, grams) in enumerate(states)
    ]
    return lags(bs.simulate.Blade(), 1200, rng, n_lags), pd.concat(damaged, ignore_index=True)
