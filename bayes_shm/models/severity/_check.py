"""How well the features size what the model has not seen, beside guessing the mean."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from bayes_shm.models.severity._calibration import GROUPS, REFERENCED, STATES, LeftOut
from bayes_shm.models.severity._grid import GridPosterior
from bayes_shm.models.severity._inversion import discrepancy_kernel

_WEAK = 0.65  # of the error of guessing
_LEAST_COVERAGE = 0.75  # of a 90 % interval
_SCORES = ["rmse", "rmse of guessing", "coverage", "width"]


def scored(
    trials: dict[str, LeftOut],
    discrepancies: list[float],
    bounds: tuple[float, float],
    prior: Callable[[np.ndarray], np.ndarray],
) -> pd.DataFrame:
    """The `_SCORES` of each kind of unit left out, with the masses that `prior` gives a grid between the bounds."""
    rows = {}
    for name, trial in trials.items():
        grid = np.linspace(*bounds, len(trial.grid))
        kernel = discrepancy_kernel(trial.grid, trial.grid, discrepancies[(STATES, GROUPS, REFERENCED).index(name)])
        likelihood = np.array([np.interp(grid, trial.grid, row) for row in trial.likelihood @ kernel])
        posterior, truth = GridPosterior.of(grid, likelihood, prior(grid)), trial.truth
        lower, upper = posterior.quantiles(np.array([0.05, 0.95])).T
        own = np.bincount(trial.units, trial.weights * truth)
        guess = (own.sum() - own[trial.units]) / max(trial.weights.sum() - 1, 1)
        values = [
            (posterior.mean() - truth) ** 2,
            (guess - truth) ** 2,
            (lower <= truth) & (truth <= upper),
            upper - lower,
        ]
        means = np.average(values, axis=1, weights=trial.weights)
        rows[name] = [*np.sqrt(means[:2]), *means[2:]]
    return pd.DataFrame.from_dict(rows, "index", columns=_SCORES)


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


def narrow_intervals(table: pd.DataFrame) -> list[str]:
    """Where the intervals miss too often, or could not be tried."""
    if table.empty:
        return ["With fewer than four severities no state can be left out, so the intervals are untried. Add states."]
    return [
        f"Only {share:.0%} of the 90 % intervals of left-out {name} hold the truth. Add the condition or group that "
        "they differ by, or train on more of them."
        for name, share in table["coverage"].items()
        if share < _LEAST_COVERAGE
    ]
