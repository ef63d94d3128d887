"""A check of the model on damage states that it has not seen, made within the training rows."""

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


def choose_blur(design: Design, rows: Rows, log_scales: np.ndarray, guards: Guards) -> float:
    """The blur, in units of severity, that gives the labels of left-out states their highest posterior density.

    Each state counts once, however often it was repeated. The prior scales keep their draws from all the rows, so no
    fold is sampled again. The blur is zero where the model's own intervals are wide enough.
    """
    states = damage_states(rows)
    if states[0] < 0:
        states = rows.severity.argsort().argsort()
    if len(np.unique(rows.severity)) < _FEWEST_SEVERITIES:
        return 0.0
    columns, draws = design.training_matrix(rows), log_scales[thin(len(log_scales), _DRAWS)]
    first, span = rows.severity.min(), np.ptp(rows.severity)
    whole = summarise(design, columns, rows.features)
    bounds = first - _MARGIN * span, first + (1 + _MARGIN) * span
    grid = grid_for(design, [Forward.of(design, whole, at) for at in draws], bounds)
    tried, likelihoods = [], []
    for fold in range(min(states.max() + 1, _MOST_FOLDS)):
        left_out = states % _MOST_FOLDS == fold
        evidence = summarise(design, columns[~left_out], rows.features[~left_out])
        some = np.flatnonzero(left_out)[thin(left_out.sum(), _ROWS_PER_FOLD)]
        likelihood = Likelihood(design, [Forward.of(design, evidence, at) for at in draws], grid, guards)
        likelihoods.append(likelihood(Cases.of(design, rows.features[some], rows.conditions[some], rows.groups[some])))
        tried.append(some)
    used, values = np.concatenate(tried), np.vstack(likelihoods)
    nearest, weights = np.abs(grid[:, None] - rows.severity[used]).argmin(axis=0), 1 / np.bincount(states[used])
    scores = []
    for candidate in span * _CANDIDATES:
        kernel = blurring(grid, grid, candidate)
        density = (values * kernel[:, nearest].T).sum(axis=1) / (values @ kernel.sum(axis=1))
        scores.append(weights[states[used]] @ np.log(density))
    best = span * _CANDIDATES[np.argmax(scores - 1.0 * (_CANDIDATES > 0))]  # Akaike's charge for one more parameter
    return float(np.sqrt(max(best**2 - design.shape.severity_error**2 / 2, 0.0)))  # the kernel's variance is 2 blur^2
