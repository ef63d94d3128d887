"""Simulated years of wind and of the stress cycles that it causes, as a table of `Rainflow` features."""

import numpy as np
import pandas as pd
from scipy import signal, special

LEVELS = np.array([float(f"{10 ** (k / 20):.3g}") for k in range(0, 51, 2)])  # MPa
HOURS = 3  # in a record
LOADS = {  # the scale of the Rayleigh ranges in MPa, by wind speed
    "waves": lambda wind: 1 + 0.5 * wind**1.2,
    "turbine": lambda wind: 1.5 + 0.35 * wind + 5 * np.exp(-(((wind - 11) / 3.5) ** 2)),
    "traffic": lambda wind: 8 + 0 * wind,
}


def weather(years, rng, start="2000-01-01"):
    """Weibull wind with spells of two days, a third stronger in winter than in summer."""
    time = pd.date_range(start, periods=int(years * 365.25 * 24 / HOURS), freq=f"{HOURS}h")
    scale = 8.5 * (1 + 0.15 * np.cos(2 * np.pi * time.day_of_year.to_numpy() / 365.25))
    return pd.DataFrame({"time": time, "wind": scale * np.sqrt(-special.log_ndtr(spells(len(time), 48, rng)))})


def spells(count, hours, rng):
    decay = np.exp(-HOURS / hours)
    return signal.lfilter([np.sqrt(1 - decay**2)], [1, -decay], rng.standard_normal(count), zi=[decay * rng.normal()])[
        0
    ]


def counts(load, years, rng):
    """A cycle every ten seconds, whose size also wanders for reasons that nobody logs."""
    table = weather(years, rng)
    scale = LOADS[load](table["wind"].to_numpy()) * np.exp(0.1 * spells(len(table), 24, rng))
    edges = np.concatenate([[0], np.sqrt(LEVELS[1:] * LEVELS[:-1]), [np.inf]])
    cycles = -360 * HOURS * np.diff(np.exp(-((edges / scale[:, None]) ** 2)), axis=1)
    histogram = pd.DataFrame(cycles, columns=[f"cycles_{level:g}_weld" for level in LEVELS])
    return pd.concat([table, histogram], axis=1).assign(record_seconds_weld=3600.0 * HOURS)
