"""The simulated blade experiment of Hoell and Omenzetter (2017), shared by the projection benchmarks."""

import numpy as np

import bayes_shm as bs

TRAINING = [(position, grams) for position in (0.723, 1.652) for grams in (20, 50, 80)] + [(2.33, 20), (2.33, 50)]
TESTING = [(position, grams) for position in (0.723, 1.652) for grams in range(10, 101, 10)] + TRAINING[-2:]
LAGS = bs.features.FeatureSet([bs.features.Autocorrelation(100)], quality=bs.features.Quality(checks=[]))


def experiment(states, seed):
    """The lags of 1200 healthy 5 s records from the tip, and of 400 for each added mass, labelled by `state`."""
    rng = np.random.default_rng(seed)
    blades = [bs.simulate.Blade(masses=[(position, grams / 1000)]) for position, grams in states]
    records = (
        blade.ambient(400, random_seed=rng).assign_coords(state=("record", np.full(400, k)))
        for k, blade in enumerate(blades)
    )
    damaged = bs.features.extract(records, LAGS)
    return bs.features.extract(bs.simulate.Blade().ambient(1200, random_seed=rng), LAGS), damaged
