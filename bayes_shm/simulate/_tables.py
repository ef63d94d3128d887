"""A table of natural frequencies and weather with a known law, for trying detectors without simulating vibration."""

from typing import Literal

import numpy as np
import pandas as pd

from bayes_shm._columns import check_count
from bayes_shm._errors import InputError, unknown

_RESPONSES = {
    "linear": lambda temp: -0.001 * temp,
    "knee": lambda temp: -0.0005 * temp - 0.004 * np.minimum(temp - 2, 0),
    "smooth": lambda temp: -0.015 * np.tanh((temp - 8) / 8),
}


def monitoring_table(
    n_records: int = 500,
    *,
    n_features: int = 3,
    response: Literal["linear", "knee", "smooth"] = "smooth",
    nu: float | None = None,
    autocorrelation: float = 0.0,
    damaged_from: int | None = None,
    shift: float = 4.0,
    years: float = 1.0,
    random_seed: int | np.random.Generator | None = None,
) -> pd.DataFrame:
    """Simulated frequencies `f1`, `f2`, ... of 2, 5, 8, ... Hz, with `time`, `temp` and `damaged`.

    The scatter of each frequency is 0.2 % of it, with a correlation of 0.3 between any two.

    Parameters
    ----------
    n_records, years
        The number of records, evenly spread over that many years from a midwinter.
    n_features
        The number of frequencies.
    response
        How they follow temperature: falling by 0.1 % a degree, with a knee at 2 °C, or along an S.
    nu
        The degrees of freedom of Student-t noise; None for normal noise.
    autocorrelation
        The correlation of the noise of consecutive records.
    damaged_from, shift
        From that row on, `f1` is lower by `shift` times its scatter.
    random_seed
        Makes the table repeatable.

    Returns
    -------
    pandas.DataFrame
        A row for each record: `time`, `temp` in °C, the frequencies in Hz, and whether it is `damaged`.

    Examples
    --------
    >>> import bayes_shm as bs
    >>> table = bs.simulate.monitoring_table(365, damaged_from=300, random_seed=1)
    >>> list(table), int(table["damaged"].sum())
    (['time', 'temp', 'f1', 'f2', 'f3', 'damaged'], 65)
    >>> table[["f1", "f2", "f3"]].mean().round(1).tolist()
    [2.0, 5.0, 8.0]
    """
    n, size = check_count(n_records, "n_records"), check_count(n_features, "n_features")
    if response not in _RESPONSES:
        raise unknown("response", response, _RESPONSES)
    if not 0 <= autocorrelation < 1 or not years > 0 or not (nu is None or nu > 0):
        raise InputError("autocorrelation must be at least 0 and below 1, and years and nu must be positive.")
    rng, phase = np.random.default_rng(random_seed), years * np.arange(n) / n
    temp = 10 - 11 * np.cos(2 * np.pi * phase) + rng.normal(0, 3, n)
    noise = np.sqrt(0.7) * rng.standard_normal((n, size)) + np.sqrt(0.3) * rng.standard_normal((n, 1))
    for i in range(1, n if autocorrelation else 0):
        noise[i] = autocorrelation * noise[i - 1] + np.sqrt(1 - autocorrelation**2) * noise[i]
    if nu is not None:
        noise *= np.sqrt(nu / rng.chisquare(nu, (n, 1)))
    damaged = np.arange(n) >= (n if damaged_from is None else check_count(damaged_from, "damaged_from", 0))
    noise[damaged, 0] -= shift
    frequencies = (2 + 3 * np.arange(size)) * (1 + _RESPONSES[response](temp)[:, None] + 0.002 * noise)
    time = (pd.Timestamp("2024-01-15") + pd.to_timedelta(phase * 365.2425, unit="D")).round("s")
    features = {f"f{j + 1}": frequencies[:, j] for j in range(size)}
    return pd.DataFrame({"time": time, "temp": temp, **features, "damaged": damaged})
