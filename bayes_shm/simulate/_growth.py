"""Fatigue tests whose true crack growth is known."""

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.integrate import cumulative_trapezoid
from scipy.signal import lfilter

from bayes_shm._columns import check_count
from bayes_shm._errors import InputError

_STEPS = 1000
_STRESS, _LIFE = 100.0, 1e5  # the median specimen lasts that many cycles under that stress range
_WANDER_LENGTH = 0.2  # in log size


def crack_growth(
    n_specimens: int = 12,
    n_readings: int = 12,
    *,
    sizes: tuple[float, float] = (5.0, 25.0),
    exponent: float = 3.0,
    stress: ArrayLike = _STRESS,
    rate_sd: float = 0.2,
    wander_sd: float = 0.1,
    reading_sd: float = 0.1,
    random_seed: int | np.random.Generator | None = None,
) -> pd.DataFrame:
    """Simulate cracks that grow by Paris' law in a wide plate, and are read at fixed numbers of cycles.

    ln da/dN = ln C + m ln(Δσ √(πa)) + level + wander(a). C is such that the median specimen lasts 100,000 cycles at a
    stress range of 100. The wander is an Ornstein-Uhlenbeck process whose correlation falls by e as the crack grows by
    22 %. Readings end at failure or at 100,000 cycles, so about half the specimens have not failed.

    Parameters
    ----------
    n_specimens, n_readings
        The size of the study; a specimen that fails has fewer readings.
    sizes
        The size at the start and at failure.
    exponent
        m.
    stress
        The stress range, or several, which the specimens take in turn.
    rate_sd, wander_sd, reading_sd
        The standard deviations of the level, the wander and the reading error.
    random_seed
        Makes the study repeatable.

    Returns
    -------
    pandas.DataFrame
        The columns `specimen`, `cycles`, `stress` and `crack_mm`, and the truth: `true_mm`, and the cycles at failure
        as `life`. `attrs` has the true `log_C`.

    Examples
    --------
    >>> import bayes_shm as bs
    >>> tests = bs.simulate.crack_growth(2, 5, random_seed=1)
    >>> tests.loc[tests["specimen"] == "S1", ["cycles", "crack_mm", "true_mm"]].round(1)
         cycles  crack_mm  true_mm
    0       0.0       4.9      5.0
    1   25000.0       6.6      6.6
    2   50000.0       8.8      8.8
    3   75000.0      13.0     12.9
    4  100000.0      19.4     19.6
    """
    count, stresses = check_count(n_specimens, "n_specimens"), np.ravel(stress).astype(float)
    if not (len(sizes) == 2 and 0 < sizes[0] < sizes[1] < np.inf and stresses.size and (stresses > 0).all()):
        raise InputError(f"sizes must be a rising positive pair and stress positive, not {sizes} and {stresses}.")
    if not (np.isfinite([exponent, rate_sd, wander_sd, reading_sd]).all() and min(rate_sd, wander_sd, reading_sd) >= 0):
        raise InputError("exponent must be finite, and rate_sd, wander_sd and reading_sd finite and not negative.")
    rng, size, stresses = np.random.default_rng(random_seed), np.geomspace(*sizes, _STEPS), np.resize(stresses, count)
    slowness = (_STRESS * np.sqrt(np.pi * size)) ** -exponent
    constant, memory = np.trapezoid(slowness, size) / _LIFE, np.exp(-np.log(size[1] / size[0]) / _WANDER_LENGTH)
    shocks = rng.standard_normal((count, _STEPS)) * np.r_[1, np.full(_STEPS - 1, np.sqrt(1 - memory**2))]
    own = rng.normal(exponent * np.log(stresses / _STRESS), rate_sd)[:, None] + wander_sd * lfilter(
        [1], [1, -memory], shocks
    )
    reached = cumulative_trapezoid(slowness / constant * np.exp(-own), size, initial=0)
    cycles = np.linspace(0, _LIFE, check_count(n_readings, "n_readings", 2))
    true = np.array([np.interp(cycles, path, size) for path in reached])
    specimen, reading = np.nonzero(cycles < reached[:, -1:])
    table = pd.DataFrame(
        {
            "specimen": [f"S{i + 1}" for i in specimen],
            "cycles": cycles[reading],
            "stress": stresses[specimen],
            "crack_mm": rng.normal(true[specimen, reading], reading_sd),
            "true_mm": true[specimen, reading],
            "life": reached[specimen, -1],
        }
    )
    table.attrs = {"log_C": float(np.log(constant))}
    return table
