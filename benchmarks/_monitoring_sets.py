"""The monitoring records with their protocols, and what the default baseline is held to on each."""

import os
import runpy
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.io import loadmat

try:
    from ._troubled import wander
except ImportError:  # run from the benchmarks' folder
    from _troubled import wander


class Case(NamedTuple):
    training: pd.DataFrame
    healthy: pd.DataFrame
    changed: pd.DataFrame | None
    columns: dict


def _z24(folder, last):
    stored = loadmat(folder / "z24" / "Z24Full2.mat")
    features = ["f1", "f2", "f3", "f4"]
    table = pd.DataFrame(stored["data"], columns=features).assign(temp=stored["temp"].ravel())
    return Case(table[:last], table[last:3462], table[3474:], {"features": features, "conditions": ["temp"]})


def _frame(folder):
    table = pd.read_csv(folder / "lanl_frame" / "features.csv")
    healthy = table[table["damage_label"] == 0]
    chosen = healthy.groupby("state").cumcount() % 2 == 0
    features = [name for name in table if name.startswith("accel")]
    return Case(healthy[chosen], healthy[~chosen], table[table["damage_label"] == 1], {"features": features})


def _timed(features, conditions):
    return {"features": features, "conditions": conditions, "time": "time"}


def _lumo(folder):
    table = pd.read_csv(folder / "lumo" / "lumo.csv")
    table = table.assign(time=pd.to_datetime(table["session"].str[6:18], format="%Y%m%d%H%M")).sort_values("time")
    well, early = table["damage_label"] == "Healthy", table["time"] < "2021-05-04"
    columns = _timed([name for name in table if name.startswith("freq")], ["temperature_degC"])
    return Case(table[well & early], table[well & ~early], table[~well & ~early], columns)


def _settlement(folder):
    table = pd.read_csv(folder / "settlement" / "one_second_means.csv", parse_dates=["time"])
    later, columns = table[480:], _timed(["strain", "frc1", "frc2"], ["air"])
    return Case(table[:480], later[later["state"] == "reference"], later[later["state"] != "reference"], columns)


def _dam(folder):
    table = pd.read_csv(folder / "gravity_dam" / "plumb_lines.csv", parse_dates=["time"])
    year, lines = table["time"].dt.year, [name for name in table if name.endswith("_stream") and name != "IP9_stream"]
    later = table[year.between(2020, 2021)]
    moved = later.assign(IP5_stream=later["IP5_stream"] + 1)
    return Case(table[year.between(2015, 2019)], later, moved, _timed(lines, ["upstream_level"]))


def _crack(folder):
    table = pd.read_csv(folder / "rock_crack" / "zasavje.csv", parse_dates=["time"])
    early = table["time"] < "2022-06-01"
    return Case(table[early], table[~early], None, _timed(["distance"], ["rock_t25", "sensor_t"]))


def _turbine(folder):
    names = ["time", "power", "wind", "curve", "direction"]
    table = pd.read_csv(folder / "turbine_scada" / "T1.csv", encoding="latin-1", header=0, names=names)
    table["time"] = pd.to_datetime(table["time"], format="%d %m %Y %H:%M")
    table = table[table["time"].dt.minute == 0]
    month = table["time"].dt.month
    later = table[(month >= 7) & (table["power"] > 0)]
    lost = (later["wind"] > 6) & (later["power"] < later["curve"] / 2)
    return Case(table[month.between(3, 6)][::4], later[~lost], later[lost], _timed(["power"], ["wind"]))


def cleaned_turbine(folder):
    """Without the stops and the lost output in its training rows."""
    case = _turbine(folder)
    rows = case.training
    return case._replace(
        training=rows[(rows["power"] > 0) & ~((rows["wind"] > 6) & (rows["power"] < rows["curve"] / 2))]
    )


def _transformer(folder):
    table = pd.read_csv(folder / "transformer" / "ETTh2.csv", parse_dates=["date"])[::5].rename(
        columns={"date": "time"}
    )
    early = table["time"] < "2017-07-01"
    later = table[~early]
    return Case(table[early], later, later.assign(OT=later["OT"] + 30), _timed(["OT"], ["HUFL", "MUFL", "LUFL"]))


def cable_net(folder):
    """Every twelfth complete row, about six hours apart; four of the W columns, which we read as temperatures."""
    table = pd.read_csv(folder / "cable_net" / "forces.csv", parse_dates=["time"]).dropna()[::12]
    early = table["time"] < "2024-03-01"
    return Case(table[early], table[~early], None, _timed(["S16", "S17", "S18"], ["W8", "W10", "W13", "W16"]))


def _spikes(folder):
    """The copy beside the measured data if there is one, and else a simulation of the same kind."""
    features, path = ["f1", "f2", "f3", "f4"], folder.parent / "cases" / "baseline" / "slow_with_spikes.csv"
    table = pd.read_csv(path) if path.exists() else slow_with_spikes()
    return Case(table[:400], table[400:1200], table[1200:], {"features": features})


def slow_with_spikes(seed=0):
    """Simulated: a smooth wander with small heavy-tailed spikes, which falls by three deviations at row 1200."""
    rng = np.random.default_rng(seed)
    values = wander((1400, 4), 19.5, rng) + 0.2 * rng.normal(size=(1400, 4)) / np.sqrt(rng.chisquare(3, (1400, 1)) / 3)
    values[1200:] -= 3 * values[:1200].std(axis=0)
    return pd.DataFrame(values, columns=["f1", "f2", "f3", "f4"])


# How to load each, the most false alarms and the least detection.
SETS = {
    "Z24": (lambda folder: _z24(folder, 3116), 0.015, 0.98),
    "Z24, winter": (lambda folder: _z24(folder, 2000), 0.025, 0.88),
    "LANL frame": (_frame, 0.025, 0.75),
    "LUMO tower": (_lumo, 0.04, 0.56),
    "Settlement": (_settlement, 0.05, 0.95),
    "Gravity dam": (_dam, 0.05, 0.5),
    "Rock crack": (_crack, 0.02, None),
    "Turbine power": (_turbine, 0.02, 0.9),
    "Transformer": (_transformer, 0.02, 0.85),
    "Slow with spikes (simulated)": (_spikes, 0.02, 0.95),
}


# In each of these the tower was whole again; the days lie between the last damaged record and the first healthy one.
LUMO_REPAIRS = ["2021-05-19", "2021-06-14", "2021-07-12"]


def lumo_spans(fit, case, repairs):
    """For each state of the tower in turn, monitored straight through: its name and its rows' probabilities."""
    rows = pd.concat([case.healthy, case.changed]).sort_values("time")
    probability = fit.monitor(rows, repairs=repairs)["damage_probability"].to_series()
    spans = (rows["damage_label"] != rows["damage_label"].shift()).cumsum()
    return [(rows["damage_label"][own.index[0]], own.to_numpy()) for _, own in probability.groupby(spans.to_numpy())]


def rows_until(probability):
    """Those up to the first at 0.95, or None."""
    sure = np.asarray(probability) >= 0.95
    return int(sure.argmax()) + 1 if sure.any() else None


def rates(fit, case):
    """The shares of healthy and of changed rows that raise an alarm at a nominal 1 %; unjudged rows raise none."""
    return [None if rows is None else float(fit.score(rows)["alarm"].mean()) for rows in (case.healthy, case.changed)]


def coverage(fit, rows):
    """The share of values inside the 95 % band."""
    band, values = fit.predict(rows), rows[list(fit.columns["features"])].to_numpy()
    return float(((band["lower"] < values) & (values < band["upper"])).to_numpy()[~np.isnan(values)].mean())


def worst_wind(fit, rows):
    """The highest alarm rate in any 2 m/s of wind with at least 100 rows."""
    bins = fit.score(rows)["alarm"].to_series().groupby(rows["wind"].to_numpy() // 2).agg(["mean", "size"])
    return float(bins["mean"][bins["size"] >= 100].max())


def prototype(folder):
    """The class of a rough two-scale comparator, which is no part of the project; None where its file is absent."""
    path = Path(os.environ.get("BAYES_SHM_PROTOTYPE", folder.parent / "prototypes" / "two_scale.py"))
    return runpy.run_path(str(path))["TwoScale"] if path.exists() else None
