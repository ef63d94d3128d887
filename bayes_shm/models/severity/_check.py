"""How well the features size what the model has not seen, beside guessing the mean."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from bayes_shm.models.severity._calibration import GROUPS, REFERENCED, STATES, LeftOut
from bayes_shm.models.severity._grid import GridPosterior, default_bounds, default_masses
from bayes_shm.models.severity._inversion import discrepancy_kernel
from bayes_shm.models.severity._regression import pooled

MEASURED = "measured states"

_WEAK = 0.65  # of the error of guessing
_TRANSFERS = 0.4  # of the error of guessing; below it the regression gained next to nothing on simulated specimens
_WEIGHTS = np.linspace(0, 1, 11)
_LEAST_COVERAGE = 0.75  # of a 90 % interval
_SCORES = ["rmse", "rmse of guessing", "coverage", "width"]


def checked_bounds(severity: np.ndarray) -> tuple[float, float]:
    """The bounds within which training rows are sized: the default ones, unless some severity is negative."""
    return default_bounds(severity, "") if severity.min() >= 0 else (severity.min(), severity.max())


def posterior_of(
    trial: LeftOut, discrepancy: float, weight: float, bounds: tuple[float, float], typical: float
) -> GridPosterior:
    """The posteriors of a trial's rows, under the default prior of a `typical` size."""
    grid, kernel = np.linspace(*bounds, len(trial.grid)), discrepancy_kernel(trial.grid, trial.grid, discrepancy)
    likelihood = np.array([np.interp(grid, trial.grid, row) for row in trial.likelihood @ kernel])
    prior = default_masses(grid, typical)
    if weight and trial.regressed is not None:
        likelihood = pooled(likelihood, trial.regressed, weight, grid, prior)
    return GridPosterior.of(grid, likelihood, prior)


def regression_weight(trial: LeftOut, discrepancy: float, bounds: tuple[float, float], typical: float) -> float:
    """The share of a new group's answer that goes to the regression: none if the inverse model transfers.

    Otherwise it is halfway between one half and the share that gives left-out groups the least continuous ranked
    probability score. A few groups settle that share poorly, and on simulated specimens halfway did better.
    """
    ours = posterior_of(trial, discrepancy, 0.0, bounds, typical)
    error, guess, *_ = _scores(summary(ours, trial.truth, trial.units))
    if trial.regressed is None or error <= _TRANSFERS * guess:
        return 0.0
    first, second = (
        one.masses.cumsum(axis=1) for one in (ours, posterior_of(trial, discrepancy, 1.0, bounds, typical))
    )
    reached = ours.grid >= trial.truth[:, None]
    scores = [trial.weights @ ((first + share * (second - first) - reached) ** 2).sum(axis=1) for share in _WEIGHTS]
    return float(_WEIGHTS[np.argmin(scores)] + 0.5) / 2


def summary(posterior: GridPosterior, truth: np.ndarray, units: np.ndarray) -> pd.DataFrame:
    """Each left-out row's true size, the unit that it was left out with, and its mean and 90 % interval."""
    lower, upper = posterior.quantiles(np.array([0.05, 0.95])).T
    return pd.DataFrame({"truth": truth, "unit": units, "mean": posterior.mean(), "lower": lower, "upper": upper})


def scored(summaries: Mapping[str, pd.DataFrame]) -> pd.DataFrame:
    """The `_SCORES` of each kind of unit left out."""
    return pd.DataFrame.from_dict({name: _scores(rows) for name, rows in summaries.items()}, "index", columns=_SCORES)


def _scores(rows: pd.DataFrame) -> list[float]:
    truth, units, mean, lower, upper = (rows[name].to_numpy() for name in rows)
    weights = 1 / np.bincount(units)[units]
    own = np.bincount(units, weights * truth)
    guess = (own.sum() - own[units]) / (len(np.unique(units)) - 1 or np.nan)
    values = [(mean - truth) ** 2, (guess - truth) ** 2, (lower <= truth) & (truth <= upper), upper - lower]
    means = np.average(values, axis=1, weights=weights)
    return [*np.sqrt(means[:2]), *means[2:]]


def weak_features(table: pd.DataFrame) -> list[str]:
    """Where the features do little better than guessing."""
    weak, found = table.index[table["rmse"] > _WEAK * table["rmse of guessing"]], list[str]()
    for name in (STATES, GROUPS):
        if name in weak and not found:
            cure = "Estimates are wide and rest on the prior; look for better features."
            if name == GROUPS and REFERENCED not in weak:
                cure = "Give estimate a new specimen's own healthy records as reference."
            error, guess = table.loc[name, _SCORES[:2]]
            found.append(
                f"The features tell little: {name} left out of training are sized with an error of {error:.3g}, "
                f"against {guess:.3g} for guessing the mean. {cure}"
            )
    return found


def narrow_intervals(
    table: pd.DataFrame, cure: str = "Add the condition or group that they differ by, or train on more of them."
) -> list[str]:
    """Where the intervals miss too often, or could not be tried."""
    if table.empty:
        return ["With fewer than four severities no state can be left out, so the intervals are untried. Add states."]
    return [
        f"Only {share:.0%} of the 90 % intervals of left-out {name} hold the truth. {cure}"
        for name, share in table["coverage"].items()
        if share < _LEAST_COVERAGE
    ]
