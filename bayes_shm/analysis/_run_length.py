"""How long a detector stays quiet: before a false alarm, and after damage begins."""

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike
from scipy.special import betaincinv

from bayes_shm._columns import check_count, check_probability
from bayes_shm._errors import InputError, warn
from bayes_shm._messages import option
from bayes_shm._shared import interval_attrs

_DRAWS = 2000


def average_run_length(alarms: ArrayLike, *, ci_prob: float = 0.95) -> xr.Dataset:
    """The mean number of healthy records up to and including a false alarm.

    The estimate is the records at risk over the alarms raised, which allows for runs that end without one. The
    interval is that of a constant chance of alarm for each record, under Jeffreys' prior.

    Parameters
    ----------
    alarms
        True or false for each healthy record. In an array (run, record), each run counts up to its first alarm. In
        one sequence, an unbroken stretch of alarms counts as one, and the next run starts when it has cleared; a
        chart with a memory, such as CUSUM, must then have been restarted after each alarm.
    ci_prob
        The probability of the equal-tailed interval.

    Returns
    -------
    xarray.Dataset
        `mean`, `lower` and `upper` in records, and the counts `alarms` and `records` behind them. With no alarm the
        mean and upper limit are infinite, and `lower` is what the data show.

    Examples
    --------
    >>> import numpy as np
    >>> import bayes_shm as bs
    >>> alarms = np.arange(1, 1001) % 100 == 0  # one record in a hundred
    >>> run = bs.analysis.average_run_length(alarms)
    >>> [round(run[name].item()) for name in ("lower", "mean", "upper")]
    [56, 99, 192]
    """
    ci_prob, raised = check_probability(ci_prob, "ci_prob"), _alarms(alarms)
    at_risk = np.append(True, ~raised[:-1]) if raised.ndim == 1 else np.cumsum(raised, axis=1) == raised
    events, records = int((raised & at_risk).sum()), int(at_risk.sum())
    lower, upper = 1 / betaincinv(events + 0.5, records - events + 0.5, [(1 + ci_prob) / 2, (1 - ci_prob) / 2])
    mean = records / events if events else np.inf
    return xr.Dataset(
        {"mean": mean, "lower": min(lower, mean), "upper": max(upper, mean), "alarms": events, "records": records},
        attrs=interval_attrs(ci_prob),
    )


def detection_delay(
    alarms: ArrayLike, onset: ArrayLike, *, ci_prob: float = 0.95, random_seed: int | None = 0
) -> xr.Dataset:
    """The records from the first damaged one to the first alarm at or after it; zero is an immediate alarm.

    Parameters
    ----------
    alarms
        True or false for each record of one sequence, or of several as (run, record).
    onset
        The position of the first damaged record, counting from zero: one for all runs, or one for each.
    ci_prob, random_seed
        The probability and seed of the mean's interval, from the Bayesian bootstrap over runs.

    Returns
    -------
    xarray.Dataset
        `delay` (NaN if no alarm came), `detected` and `false_alarm` (any alarm before the onset), along `run` if
        there are several. `mean`, `lower` and `upper` describe the runs with no false alarm, or all runs, with a
        warning, if there is no such run. An undetected run counts with its whole length, so the mean is then too
        low, and a warning says so. One run has no interval.

    Examples
    --------
    >>> import bayes_shm as bs
    >>> delays = bs.analysis.detection_delay([[0, 0, 0, 1, 1, 1], [0, 0, 0, 0, 0, 1]], onset=2)
    >>> delays["delay"].values, delays["mean"].item()
    (array([1., 3.]), 2.0)
    """
    ci_prob, given = check_probability(ci_prob, "ci_prob"), _alarms(alarms)
    raised = np.atleast_2d(given)
    start = _onsets(onset, *raised.shape)
    damaged = np.arange(raised.shape[1]) >= start[:, None]
    detected, false_alarm = (raised & damaged).any(axis=1), (raised & ~damaged).any(axis=1)
    waited = np.where(detected, (raised & damaged).argmax(axis=1), raised.shape[1]) - start
    counted = ~false_alarm
    if not counted.any():
        warn("Every run raised an alarm before the onset, so the delay may reflect false alarms and not the damage.")
        counted = false_alarm
    if missed := int((counted & ~detected).sum()):
        warn(f"{missed} of {counted.sum()} run(s) ended with no alarm, so the mean delay is only a lower bound.")
    lower, upper = _mean_interval(waited[counted], ci_prob, np.random.default_rng(random_seed))
    by_run = {"delay": np.where(detected, waited, np.nan), "detected": detected, "false_alarm": false_alarm}
    result = xr.Dataset({name: ("run", values) for name, values in by_run.items()}, attrs=interval_attrs(ci_prob))
    result = result.assign(mean=waited[counted].mean(), lower=lower, upper=upper)
    return result.squeeze("run") if given.ndim == 1 else result


def _alarms(alarms: ArrayLike) -> np.ndarray:
    try:
        values = np.asarray(alarms, dtype=float)
    except (TypeError, ValueError) as error:
        raise InputError(
            "alarms must be an array of true or false, such as fit.score(rows)['alarm'], with runs of equal length."
        ) from error
    if values.ndim not in (1, 2) or values.size == 0:
        raise InputError(f"alarms must have shape (record) or (run, record) and not be empty, but has {values.shape}.")
    if not np.isin(values, (0, 1)).all():
        raise InputError("alarms must be true or false, with none missing. Compare scores with their limit first.")
    return values.astype(bool)


def _onsets(onset: ArrayLike, n_runs: int, n_records: int) -> np.ndarray:
    start = np.array([check_count(value, "onset", 0) for value in np.ravel(onset).tolist()])
    if len(start) not in (1, n_runs):
        raise InputError(f"onset needs one position, or one for each of the {n_runs} runs, but has {len(start)}.")
    if start.max() >= n_records:
        raise InputError(
            option("onset", start.max()) + f" is beyond the {n_records} records. Give a position, counting from 0."
        )
    return np.broadcast_to(start, n_runs)


def _mean_interval(values: np.ndarray, ci_prob: float, rng: np.random.Generator) -> np.ndarray:
    if len(values) < 2:
        return np.full(2, np.nan)
    distinct, counts = np.unique(values, return_counts=True)
    return np.quantile(rng.dirichlet(counts, _DRAWS) @ distinct, [(1 - ci_prob) / 2, (1 + ci_prob) / 2])
