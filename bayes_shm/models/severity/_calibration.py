"""A check of the model on damage states and groups that it has not seen, made within the training rows."""

import numpy as np

from bayes_shm.models._shared import thin
from bayes_shm.models.severity._design import Design, Rows, damage_states
from bayes_shm.models.severity._evidence import summarise
from bayes_shm.models.severity._forward import Forward
from bayes_shm.models.severity._inversion import Cases, Guards, Likelihood, blurring, grid_for

_MOST_FOLDS, _ROWS_PER_FOLD, _DRAWS = 16, 40, 8
_CANDIDATES = np.r_[0.0, np.geomspace(0.002, 0.3, 30)]  # as shares of the training range
_MARGIN = 0.5
_FEWEST_SEVERITIES = 4  # two that remain of three say little about all three
_FEWEST_GROUPS = 3


def choose_blurs(design: Design, rows: Rows, log_scales: np.ndarray, guards: Guards) -> tuple[float, float]:
    """The blur, in units of severity, for a new state of a known group and for a new group.

    Each is zero where the model's own intervals are wide enough. The prior scales keep their draws from all the rows,
    so no fold is sampled again.
    """
    if len(np.unique(rows.severity)) < _FEWEST_SEVERITIES:
        return 0.0, 0.0
    states, draws = damage_states(rows), log_scales[thin(len(log_scales), _DRAWS)]
    if states[0] < 0:
        states = rows.severity.argsort().argsort()
    known = _best_blur(design, rows, draws, guards, states, rows.groups)
    if design.n_groups < _FEWEST_GROUPS:
        return known, known
    return known, max(known, _best_blur(design, rows, draws, guards, rows.groups, np.full(len(states), -1)))


def _best_blur(
    design: Design, rows: Rows, draws: np.ndarray, guards: Guards, units: np.ndarray, sized_as: np.ndarray
) -> float:
    """The blur that gives the labels of left-out units their highest posterior density, with each unit counted once."""
    columns, first, span = design.training_matrix(rows), rows.severity.min(), np.ptp(rows.severity)
    whole, bounds = summarise(design, columns, rows.features), (first - _MARGIN * span, first + (1 + _MARGIN) * span)
    grid = grid_for(design, [Forward.of(design, whole, at) for at in draws], bounds)
    tried, likelihoods = [], []
    for fold in range(min(units.max() + 1, _MOST_FOLDS)):
        left_out = units % _MOST_FOLDS == fold
        evidence = summarise(design, columns[~left_out], rows.features[~left_out])
        some = np.flatnonzero(left_out)[thin(left_out.sum(), _ROWS_PER_FOLD)]
        likelihood = Likelihood(design, [Forward.of(design, evidence, at) for at in draws], grid, guards)
        likelihoods.append(likelihood(Cases.of(design, rows.features[some], rows.conditions[some], sized_as[some])))
        tried.append(some)
    used, values = np.concatenate(tried), np.vstack(likelihoods)
    nearest = np.abs(grid[:, None] - rows.severity[used]).argmin(axis=0)
    weights, scores = 1 / np.bincount(units[used])[units[used]], []
    for candidate in span * _CANDIDATES:
        kernel = blurring(grid, grid, candidate)
        density = (values * kernel[:, nearest].T).sum(axis=1) / (values @ kernel.sum(axis=1))
        scores.append(weights @ np.log(density) - (candidate > 0))  # Akaike's charge for one more parameter
    best = span * _CANDIDATES[np.argmax(scores)]
    return float(np.sqrt(max(best**2 - design.shape.severity_error**2 / 2, 0.0)))  # the kernel's variance is 2 blur^2
