"""The model tried on damage states and groups that it has not seen, within the training rows."""

from typing import NamedTuple

import numpy as np

from bayes_shm._shared import thin
from bayes_shm.models.severity._design import Design, Rows, damage_states
from bayes_shm.models.severity._forward import Forward
from bayes_shm.models.severity._inversion import Cases, Guards, Likelihood, discrepancy_kernel, grid_for
from bayes_shm.models.severity._likelihood import training_evidence
from bayes_shm.models.severity._regression import Regression

_MOST_FOLDS, _ROWS_PER_FOLD, _DRAWS = 16, 40, 8
_CANDIDATES = np.r_[0.0, np.geomspace(0.002, 0.3, 30)]  # as shares of the training range
_MARGIN = 0.5
_FEWEST_SEVERITIES = 4  # two that remain of three say little about all three
_FEWEST_GROUPS = 3

UNITS = STATES, GROUPS, REFERENCED = "states", "groups", "groups with a reference"


class LeftOut(NamedTuple):
    """The likelihood (row, severity) of training rows whose unit was left out, with their labels and their units.

    Where groups were left out, `regressed` is the `Regression`'s answer for the same rows.
    """

    grid: np.ndarray
    likelihood: np.ndarray
    truth: np.ndarray
    units: np.ndarray
    regressed: np.ndarray | None = None

    @property
    def weights(self) -> np.ndarray:
        """What makes each unit count once."""
        return 1 / np.bincount(self.units)[self.units]


def leave_out(design: Design, rows: Rows, log_scales: np.ndarray, guards: Guards) -> dict[str, LeftOut]:
    """Size the `STATES`, the `GROUPS` and those `REFERENCED` from the others, where there are enough of them.

    The prior scales keep their draws from all the rows, so no fold is sampled again.
    """
    if len(np.unique(rows.severity)) < _FEWEST_SEVERITIES:
        return {}
    states, draws = damage_states(rows), log_scales[thin(len(log_scales), _DRAWS)]
    if states[0] < 0:
        states = rows.severity.argsort().argsort()
    cases = Cases.of(design, rows.features, rows.conditions, rows.groups)
    plans: dict[str, tuple[np.ndarray, Cases, np.ndarray, np.ndarray | None]] = {
        STATES: (states, cases, np.ones(len(states), bool), None)
    }
    for name, (strangers, usable, regression) in as_new_groups(design, rows).items():
        regressed = None if regression is None else regression.left_out()[usable.cumsum() - 1]
        plans[name] = rows.groups, strangers, usable & ((rows.severity != 0) | (name == GROUPS)), regressed
    first, span = rows.severity.min(), np.ptp(rows.severity)
    whole, bounds = training_evidence(design, rows), (first - _MARGIN * span, first + (1 + _MARGIN) * span)
    grid = grid_for(design, [Forward.of(design, whole, at) for at in draws], bounds)
    return {name: _sized(design, rows, draws, guards, grid, *plan) for name, plan in plans.items()}


def as_new_groups(design: Design, rows: Rows) -> dict[str, tuple[Cases, np.ndarray, Regression | None]]:
    """The rows as cases of new `GROUPS`, and as those `REFERENCED`; which rows can be such cases; and their regression.

    Each is given only where there are enough groups.
    """
    if design.n_groups < _FEWEST_GROUPS:
        return {}
    strangers = Cases.of(design, rows.features, rows.conditions, np.full(len(rows.groups), -1))
    healthy, kinds = rows.severity == 0, {GROUPS: (strangers, np.ones(len(rows.groups), bool))}
    if ((usable := np.isin(rows.groups, rows.groups[healthy])) & ~healthy).any():
        known, own = np.unique(rows.groups[healthy], return_inverse=True)
        reference = strangers.take(healthy).fused(own).take(np.searchsorted(known[:-1], rows.groups))
        kinds[REFERENCED] = strangers.against(design, reference), usable

    def regression(cases: Cases, usable: np.ndarray) -> Regression | None:
        enough = len(np.unique(rows.groups[usable])) >= _FEWEST_GROUPS
        return Regression(design, cases.take(usable), rows.severity[usable], rows.groups[usable]) if enough else None

    return {name: (*kind, regression(*kind)) for name, kind in kinds.items()}


def _sized(
    design: Design,
    rows: Rows,
    draws: np.ndarray,
    guards: Guards,
    grid: np.ndarray,
    units: np.ndarray,
    cases: Cases,
    judged: np.ndarray,
    regressed: np.ndarray | None,
) -> LeftOut:
    tried, likelihoods = [], []
    for fold in np.unique(units[judged] % _MOST_FOLDS):
        left_out = units % _MOST_FOLDS == fold
        evidence, some = training_evidence(design, rows, ~left_out), np.flatnonzero(left_out & judged)
        tried.append(some[thin(len(some), _ROWS_PER_FOLD)])
        likelihood = Likelihood(design, [Forward.of(design, evidence, at) for at in draws], grid, guards)
        likelihoods.append(likelihood(cases.take(tried[-1])))
    used = np.concatenate(tried)
    regressed = None if regressed is None else regressed[used]
    return LeftOut(grid, np.vstack(likelihoods), rows.severity[used], units[used], regressed)


def choose_discrepancies(trials: dict[str, LeftOut], severity_error: float) -> tuple[float, float, float]:
    """The discrepancy, in units of severity, for a new state of a known group, a new group, and one with a reference.

    Each is zero where the model's own intervals are wide enough.
    """
    discrepancies = {name: _best_discrepancy(trial, severity_error) for name, trial in trials.items()}
    known = discrepancies.get(STATES, 0.0)
    return (
        known,
        max(known, discrepancies.get(GROUPS, 0.0)),
        max(known, discrepancies.get(REFERENCED, discrepancies.get(GROUPS, 0.0))),
    )


def _best_discrepancy(trial: LeftOut, severity_error: float) -> float:
    """The discrepancy that gives left-out units' labels their highest posterior density, each unit counting once."""
    grid, values = trial.grid, trial.likelihood
    nearest, scores = np.abs(grid[:, None] - trial.truth).argmin(axis=0), []
    candidates = np.ptp(grid) / (1 + 2 * _MARGIN) * _CANDIDATES
    for candidate in candidates:
        kernel = discrepancy_kernel(grid, grid, candidate)
        density = (values * kernel[:, nearest].T).sum(axis=1) / (values @ kernel.sum(axis=1))
        scores.append(trial.weights @ np.log(density) - (candidate > 0))  # Akaike's charge for one more parameter
    best = candidates[np.argmax(scores)]
    return float(np.sqrt(max(best**2 - severity_error**2 / 2, 0.0)))  # the kernel's variance is 2 discrepancy^2
