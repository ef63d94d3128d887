"""The measured growth paths, with the model and limit that each is studied with."""

import pandas as pd
from _harness import measured_data

import bayes_shm as bs

SETS = {
    "virkler": (bs.Degradation(law="paris"), {"size": "crack_mm", "time": "cycles", "group": "specimen"}, 49.8),
    "gaaslaser": (bs.Degradation(law="linear"), {"size": "increase", "time": "hours", "group": "unit"}, 6.0),
}


def read(name):
    return pd.read_csv(measured_data() / "degradation" / f"{name}.csv")
