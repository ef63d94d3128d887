"""Gaussian, percentile and lognormal limits, as charts on which 1 is the alarm limit."""

import numpy as np
import scipy.special


def _scaled(offset: np.ndarray, reach: np.ndarray | float) -> np.ndarray:
    """`offset / reach`; where the healthy values had no spread, any offset at all is infinitely far."""
    return np.divide(offset, reach, out=np.sign(offset) * np.where(offset == 0, 0, np.inf), where=reach != 0)


def gaussian(healthy: np.ndarray, values: np.ndarray, false_alarm_rate: float) -> tuple[np.ndarray, np.ndarray]:
    """`(x − μ) / (z σ)` with the two-sided quantile `z`, and the logarithm of the two-sided tail probability."""
    z = _scaled(values - healthy.mean(), healthy.std(ddof=1))
    return z / -scipy.special.ndtri(false_alarm_rate / 2), np.log(2) + scipy.special.log_ndtr(-np.abs(z))


def percentile(healthy: np.ndarray, values: np.ndarray, false_alarm_rate: float) -> tuple[np.ndarray, np.ndarray]:
    """The distance from the median over that of the limit on the same side, and the log two-sided tail share.

    Sorted value `i` of `n` sits at `(i − 0.5)/n`. Beyond the extremes the share is 0, which alarms at any rate.
    """
    low, middle, high = np.quantile(healthy, [false_alarm_rate / 2, 0.5, 1 - false_alarm_rate / 2], method="hazen")
    ordered, levels = np.sort(healthy), (np.arange(len(healthy)) + 0.5) / len(healthy)
    below = np.interp(values, ordered, levels, left=0, right=1)
    above = np.interp(-values, -ordered[::-1], levels, left=0, right=1)
    tail = np.minimum(2 * np.minimum(below, above), 1)
    normalised = _scaled(values - middle, np.where(values > middle, high - middle, middle - low))
    return normalised, np.log(tail, out=np.full_like(tail, -np.inf), where=tail != 0)


def lognormal(healthy: np.ndarray, values: np.ndarray, false_alarm_rate: float) -> tuple[np.ndarray, np.ndarray]:
    """A distance over its upper limit `exp(m + z s)` (Pavlack 2022), and the log upper tail probability."""
    logs = np.log(healthy)
    limit = np.exp(logs.mean() - scipy.special.ndtri(false_alarm_rate) * logs.std(ddof=1))
    positive = np.maximum(values, np.finfo(float).tiny)
    return positive / limit, scipy.special.log_ndtr(-_scaled(np.log(positive) - logs.mean(), logs.std(ddof=1)))


TESTS = {"gaussian": gaussian, "percentile": percentile, "lognormal": lognormal}
