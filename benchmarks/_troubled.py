"""Simulated healthy records with the kinds of trouble that measured ones have, each with a shifted copy."""

import numpy as np
import pandas as pd
from scipy.signal import lfilter

RESPONSES = {
    "straight": lambda t: -0.3 * t,
    "bent": lambda t: -0.1 * t - 0.6 * np.minimum(t - 3, 0),
    "levelling": lambda t: -4 * np.tanh((t - 8) / 10),
    "steepening": lambda t: -0.008 * (t + 10) ** 2,
}


def wander(shape, span, rng):
    """A unit Ornstein-Uhlenbeck process along the first axis."""
    decay = np.exp(-1 / span)
    return lfilter(
        [np.sqrt(1 - decay**2)], [1, -decay], rng.normal(size=shape), 0, decay * rng.normal(size=(1, *shape[1:]))
    )[0]


def case(kind, seed):
    """Training rows, later healthy rows, the same with `f1` lower by five deviations, and the columns."""
    rng, n = np.random.default_rng([seed, *kind.encode()]), 1600
    size = 40 if kind == "crowded" else 3
    days = np.arange(n) * (365.25 if kind == "first summer" else 730.5) / n
    mean_temp = 10 - 11 * np.cos(2 * np.pi * (days / 365.25 - (0.25 if kind == "first summer" else 0)))
    temp = mean_temp + 2 * wander((n,), 10, rng) + 2.5 * rng.normal(size=n)
    response = list(RESPONSES.values())[seed % len(RESPONSES)]
    gains, mixing = rng.uniform(0.5, 1.5, size), rng.normal(size=(size, size)) / np.sqrt(size)
    slow = (0.7 * wander((n, size), rng.choice([10, 40, 150]), rng) + 0.3 * wander((n, size), 2000, rng)) @ mixing
    white = 0.6 * rng.normal(size=(n, size)) / np.sqrt(rng.chisquare(5, (n, 1)) / 5)
    trend = response(temp)
    if kind == "thermal mass":  # much of the response follows a mean temperature that the fit is not given
        trend = 0.4 * trend + 0.6 * response(pd.Series(temp).ewm(span=30).mean().to_numpy())
    noise = slow + white
    if kind == "rough cold":
        noise = noise * np.exp(-np.minimum(temp - 10, 0) / 10)[:, None]
    if kind == "crowded":
        noise = rng.normal(size=(n, 6)) @ mixing[:6] * 2 + rng.standard_t(5, (n, size)) * rng.uniform(0.1, 0.6, size)
    values = trend[:, None] * gains * (kind != "crowded") + noise
    if kind == "plateau":
        values = np.where(temp[:, None] < 4, 0, np.round(values - response(4) * gains, 1))
    features = [f"f{j + 1}" for j in range(size)]
    table = pd.DataFrame(values, columns=features).assign(temp=temp)
    columns = {"features": features, "conditions": [] if kind == "crowded" else ["temp"]}
    if kind == "creep":
        table[features] += np.outer(np.log1p(days / 300), rng.normal(0, 2, size))
        table, columns = (
            table.assign(time=pd.Timestamp("2020-01-15") + pd.to_timedelta(days, "D")),
            columns | {"time": "time"},
        )
    first = 40 if kind == "crowded" else n // 2
    later = table[first:]
    return table[:first], later, later.assign(f1=later["f1"] - 5 * noise[:, 0].std()), columns


KINDS = ("wander", "thermal mass", "first summer", "rough cold", "plateau", "creep", "crowded")
