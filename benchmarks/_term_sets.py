"""The records on which stated terms, drift and forecasts are tried, each with its terms and its protocol."""

from typing import NamedTuple

import numpy as np
import pandas as pd

import bayes_shm as bs
from bayes_shm import terms

try:
    from ._troubled import wander
except ImportError:  # run from the benchmarks' folder
    from _troubled import wander

GNSS_STEPS = ["2003-06-09", "2003-09-05", "2005-10-19", "2007-01-19"]
GNSS_RATE = -13.38  # mm a year, as published by Cucci et al. (2023)


class Case(NamedTuple):
    spec: bs.Baseline
    training: pd.DataFrame
    test: pd.DataFrame | None
    columns: dict

    def fit(self, **sampling):
        return self.spec.fit(self.training, **self.columns, **{"random_seed": 1, "progressbar": False} | sampling)

    def errors(self, band):
        """Each feature's root mean squared error over the test rows, and the share of values inside the band."""
        values = self.test[self.columns["features"]].to_numpy()
        error = band["mean"].to_numpy() - values
        inside = ((band["lower"] <= values) & (values <= band["upper"])).to_numpy()
        return np.sqrt(np.nanmean(error**2, axis=0)), float(inside[~np.isnan(error)].mean())


def dam(folder, last=2019):
    table = pd.read_csv(folder / "gravity_dam" / "plumb_lines.csv", parse_dates=["time"])
    table = table.dropna(subset="upstream_level")
    year, lines = table["time"].dt.year, [name for name in table if name.endswith("_stream") and name != "IP9_stream"]
    spec = bs.Baseline(terms=[terms.Polynomial("upstream_level", degree=3), terms.Season(), terms.Creep()])
    columns = {"features": lines, "conditions": ["upstream_level"], "time": "time"}
    return Case(spec, table[year.between(2015, last)], table[year.between(last + 1, last + 2)], columns)


def default_dam(folder, last=2019):
    return dam(folder, last)._replace(spec=bs.Baseline())


def gnss(folder):
    table = pd.read_csv(folder / "gnss" / "cola_east.csv", parse_dates=["date"])
    spec = bs.Baseline(terms=[terms.Creep(), terms.Season(), *map(terms.Step, GNSS_STEPS)])
    return Case(spec, table, None, {"features": ["mm"], "time": "date"})


def well(folder, name, every=1):
    table = pd.read_csv(folder / "wells" / f"{name}.csv", parse_dates=["date"])
    spec = bs.Baseline(terms=[terms.Lagged("rain"), terms.Lagged("evap"), terms.Season(harmonics=1)])
    heads = table.dropna(subset="head")[["date", "head", "split"]]
    columns = {"features": ["head"], "time": "date", "weather": table[["date", "rain", "evap"]]}
    return Case(spec, heads[heads["split"] == "train"][::every], heads[heads["split"] == "test"], columns)


def cable_net(folder):
    """Training takes every 13th half-hourly row, which comes round to every time of day."""
    table = pd.read_csv(folder / "cable_net" / "forces.csv", parse_dates=["time"])
    cables, heat = ["S16", "S17", "S18"], [name for name in table if name.startswith("W")]
    table = table.dropna(subset=heat).dropna(subset=cables, how="all")
    spec, early = bs.Baseline(terms=[*map(terms.Linear, heat), terms.Creep("settling")]), table["time"] < "2024-03-01"
    return Case(spec, table[early][::13], table[~early], {"features": cables, "time": "time"})


RECOVERY = terms.Custom(
    "recovery",
    lambda xp, day, tau: xp.exp(-day / tau),
    inputs=["day"],
    parameters={"tau": bs.Prior("LogNormal", mu=3, sigma=1)},
)


def recovering(seed):
    """Simulated: a frequency that fell by 0.05 Hz in an earthquake, and recovers with a time constant of 60 days."""
    rng, day = np.random.default_rng(seed), np.arange(0.0, 400, 2)
    temp = 12 + 5 * wander(day.shape, 4, rng)
    noise = 0.002 * rng.normal(size=len(day)) + 0.001 * wander(day.shape, 5, rng)
    return pd.DataFrame({"day": day, "temp": temp, "f": 2 - 0.002 * temp - 0.05 * np.exp(-day / 60) + noise})
