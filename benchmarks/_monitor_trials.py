"""Trials of the monitor on simulated structures, shared by its study and by the tests."""

import numpy as np
import pandas as pd
from scipy.signal import lfilter

try:
    from ._long_records import CAUSES, YEAR
except ImportError:  # run from the benchmarks' folder
    from _long_records import CAUSES, YEAR

SHIFTS, BEFORE, AFTER = (1.5, 2.0, 3.0, 5.0), 100, 400


def false_events(fit, structure, years):
    """The events of any kind in that many healthy years, monitored a year at a time."""
    table, evidence = structure.healthy(years * YEAR), None
    for year in range(years):
        evidence = fit.monitor(table[year * YEAR : (year + 1) * YEAR], state=evidence)
    return fit.events(evidence)


def forecasts(fit, structure, n, rate, min_change):
    """The stated probabilities, and whether a shift that matters was there, where shifts come and go at that rate."""
    rng, table = structure.rng, structure.healthy(n)
    shift = np.zeros((n, len(structure.features)))
    for first in rng.integers(n, size=rng.poisson(rate * n)):
        last, size = first + int(rng.exponential(1 / rate)), 3.0 ** (rng.geometric(0.5) - 1)
        ramp = np.minimum(np.arange(1, n + 1) / (1 if rng.random() < 0.75 else 400), 1)
        shift[first:last] += np.outer(ramp, size * rng.normal(size=shift.shape[1]))[: len(shift[first:last])]
    table[structure.features] += shift
    stated = fit.monitor(table, change_rate=rate, min_change=min_change)["damage_probability"].to_numpy()
    return pd.DataFrame({"stated": stated, "true": (np.abs(shift) > min_change).any(axis=1)})


def first_causes(fit, structure, trials):
    """For each trial: the true kind of cause, whether it came first in the first event, and its stated probability."""
    for trial in range(trials):
        cause = CAUSES[trial % len(CAUSES)]
        table, name = structure.with_fault(structure.healthy(250, structure.rng.integers(YEAR)), cause, 100)
        events = fit.events(fit.monitor(table, sensors=structure.sensors))
        first = events.iloc[0] if len(events) else {"cause": None, "cause_probability": np.nan}
        yield cause, first["cause"] == name, first["cause_probability"]


def sensor_faults(fit, healthy, trials, rng):
    """Offsets and drifts of 3 to 30 deviations of the training residuals, each added to one feature of healthy rows.

    Every feature is declared as a sensor. `blamed` is whether the latest shift gives that one at least 50 %.
    """
    features, rows = list(fit.columns["features"]), np.arange(len(healthy))
    deviations, found = fit.score(fit.data)["residual"].std("record").to_series(), []
    for trial in range(trials):
        name, size, onset = rng.choice(features), rng.uniform(3, 30), rng.integers(len(rows) // 10, len(rows) // 2)
        shape = np.maximum(rows - onset, 0) / (len(rows) - onset) if trial % 2 else rows >= onset
        faulty = healthy.assign(**{name: healthy[name] + rng.choice([-1, 1]) * size * deviations[name] * shape})
        shifts = fit.events(fit.monitor(faulty, sensors={one: [one] for one in features})).query("kind == 'shift'")
        blamed = ((shifts["cause"] == f"sensor {name}") & (shifts["cause_probability"] >= 0.5))[-1:].any()
        found.append(("drift" if trial % 2 else "offset", name, size, len(shifts) > 0, blamed))
    return pd.DataFrame(found, columns=["fault", "feature", "size", "event", "blamed"])


def doubled_noise(fit, structure, trials):
    """The share of trials in which doubling one feature's white noise is an event within 100 records."""
    rng, found = structure.rng, []
    for _ in range(trials):
        table = structure.healthy(200, rng.integers(YEAR))
        table.loc[100:, rng.choice(structure.features)] += np.sqrt(1.5 * (1 - structure.slow**2)) * rng.standard_t(
            4, 100
        )
        found.append((fit.events(fit.monitor(table))["kind"] == "scatter").any())
    return np.mean(found)


def _cusum(white, allowance):
    """Crosier (1988), for runs along the first axis."""
    total, result = np.zeros_like(white[:, 0]), np.empty(white.shape[:2])
    for i in range(white.shape[1]):
        total = total + white[:, i]
        total *= np.maximum(0, 1 - allowance / np.linalg.norm(total, axis=1, keepdims=True))
        result[:, i] = np.linalg.norm(total, axis=1)
    return result


def _statistics(fit, tables):
    """The monitor's log odds, and CUSUM and EWMA (Lowry et al. 1992) of the residuals, plain and clipped."""
    root = np.linalg.cholesky(np.atleast_2d(np.cov(fit.score(fit.data)["residual"].T)))
    residual = fit.score(pd.concat(tables))["residual"].to_numpy()
    white = np.linalg.solve(root, residual.T).T.reshape(len(tables), -1, len(root))
    found = {"monitor": np.array([fit.monitor(table, min_change=1.0)["log_odds"] for table in tables])}
    limit = np.sqrt(len(root)) + 1.5
    clipped = white / np.maximum(np.linalg.norm(white, axis=2, keepdims=True) / limit, 1)
    for name, values in {"": white, "clipped ": clipped}.items():
        found |= {f"{name}CUSUM {k}": _cusum(values, k) for k in (0.25, 0.5, 1.0, 1.5, 2.0)}
        for weight in (0.01, 0.03, 0.1, 0.3):
            found[f"{name}EWMA {weight}"] = np.linalg.norm(lfilter([weight], [1, weight - 1], values, axis=1), axis=2)
    return found


def _limit(runs, run_length):
    """The least at which the records at risk, over the alarms, reach that run length."""
    highest = np.maximum.accumulate(runs, axis=1)
    for limit in np.sort(highest[:, -1]):
        if (highest <= limit).sum() >= run_length * (highest[:, -1] > limit).sum():
            return limit


def delays(fit, structure, run_length, healthy_runs, shifted_runs):
    """Each detector's mean delay at each size of step, with its limit set for that mean healthy run."""
    rng = structure.rng
    healthy = _statistics(fit, [structure.healthy(2000, rng.integers(YEAR)) for _ in range(healthy_runs)])
    limits, result = {name: _limit(runs, run_length) for name, runs in healthy.items()}, {}
    for size in SHIFTS:
        tables = [structure.healthy(BEFORE + AFTER, rng.integers(YEAR)) for _ in range(shifted_runs)]
        for table in tables:
            table.loc[BEFORE:, structure.features] += size * structure.direction()
        for name, runs in _statistics(fit, tables).items():
            above = runs > limits[name]
            after = above[~above[:, :BEFORE].any(axis=1), BEFORE:]
            result.setdefault(name, {})[size] = np.where(after.any(axis=1), after.argmax(axis=1) + 1, AFTER).mean()
    return pd.DataFrame(result).T
