"""A fit whose answers can be worked out on paper."""

import numpy as np
import pandas as pd
import xarray as xr

import bayes_shm as bs

RATE_SD = 0.4


def linear_fit(dates=False, load=False, draws=500, **values):
    """Size grows at exp(level) a day, times the load squared, with level ~ N(0, RATE_SD), and is read exactly."""
    table = pd.DataFrame({"unit": "old", "t": [0.0, 20.0], "a": [0.0, 20.0], "load": 1.0})
    if dates:
        table["t"] = pd.Timestamp("2024-01-01", tz="Europe/Zurich") + pd.to_timedelta(table["t"], "D")
    values = {
        "log_rate": 0.0,
        "load_exponent": 2.0,
        "rate_sd": RATE_SD,
        "wander_sd": 1e-6,
        "wander_length": 1.0,
        "departure_sd": 1e-6,
        "reading_sd": 1e-3,
    } | values
    shape = 2, draws // 2
    jitter = np.random.default_rng(0).normal(1, 1e-8, shape)  # chains that never move would count as stuck
    posterior = xr.Dataset(
        {name: (("chain", "draw"), np.resize(value, shape) * jitter) for name, value in values.items()}
    )
    posterior["departure_z"] = ("chain", "draw", "basis"), np.zeros((*shape, 9))
    posterior["state_z"] = ("chain", "draw", "specimen", "state"), np.zeros((*shape, 1, 4))
    tree = xr.DataTree.from_dict(
        {"posterior": posterior.assign_coords(specimen=["old"], chain=[0, 1], draw=np.arange(shape[1]))}
    )
    columns = {"group": "unit", "load": "load" if load else None}
    return bs.Degradation(law="linear", knots=3).from_posterior(tree, table, "a", "t", **columns)


def reading(size=2.0, time=0.0, **others):
    return pd.DataFrame({"unit": "new", "t": np.atleast_1d(time), "a": size, "load": 1.0, **others})
