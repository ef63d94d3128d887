"""Severity regressed on the features across specimens, for where the inverse model does not transfer to a new one.

Ridge regressions on the features, on the magnitudes of their changes (which survive a change of sign) and on both are
averaged by how well they size left-out specimens. Where nothing transfers, that tends to the mean training size.
"""

from collections.abc import Iterator

import numpy as np
from scipy.special import softmax, stdtr

from bayes_shm.models.severity._design import Design
from bayes_shm.models.severity._grid import at_points
from bayes_shm.models.severity._inversion import Cases

_PENALTIES = np.geomspace(0.01, 100, 9)  # on standardised inputs, from next to no shrinkage to next to the mean
_TAILS = 5  # degrees of freedom of the error, whose scale comes from a handful of specimens
_MOST_FOLDS = 16


class Regression:
    """The regression of `severity` on `cases`, with the `groups` left out in turn.

    Magnitudes are taken from the mean of the cases of least severity.
    """

    def __init__(self, design: Design, cases: Cases, severity: np.ndarray, groups: np.ndarray) -> None:
        widths = [term.part.columns.shape[1] for term in design.layout]
        self._of_conditions = np.repeat([term.scales == ("condition",) for term in design.layout], widths)
        self._cases, self._severity, self._folds = cases, severity, groups % _MOST_FOLDS
        self._intact = cases.features[severity == severity.min()].mean(axis=0)

    def left_out(self) -> np.ndarray:
        """The centre and scale (row, 2) of each training row's size, from the other groups."""
        candidates, weights, scale = self._tried(np.ones(len(self._intact), bool))
        return np.column_stack([candidates @ weights, np.full(len(candidates), scale)])

    def __call__(self, cases: Cases) -> np.ndarray:
        """The centre and scale (case, 2) of each size, from the features that it has."""
        result = np.empty((len(cases.counts), 2))
        patterns, pattern_of = np.unique(~np.isnan(cases.features), axis=0, return_inverse=True)
        for k, present in enumerate(patterns):
            (_, weights, scale), alike = self._tried(present), pattern_of == k
            forms = zip(self._inputs(self._cases, present), self._inputs(cases.take(alike), present), strict=True)
            result[alike, 0] = np.hstack([_ridge(known, self._severity, new) for known, new in forms]) @ weights
            result[alike, 1] = scale
        return result

    def _inputs(self, cases: Cases, present: np.ndarray) -> Iterator[np.ndarray]:
        changes, conditions = (cases.features - self._intact)[:, present], cases.shift[:, self._of_conditions]
        for form in ([changes], [np.abs(changes)], [changes, np.abs(changes)]):
            yield np.hstack([*form, conditions])

    def _tried(self, present: np.ndarray) -> tuple[np.ndarray, np.ndarray, float]:
        """The left-out estimates (row, candidate), the candidates' weights, and their root mean square error."""
        forms, folds = list(self._inputs(self._cases, present)), np.unique(self._folds)
        candidates = np.empty((len(self._severity), len(forms) * len(_PENALTIES)))
        for fold in folds:
            out = self._folds == fold
            candidates[out] = np.hstack([_ridge(form[~out], self._severity[~out], form[out]) for form in forms])
        squares = ((candidates - self._severity[:, None]) ** 2).mean(axis=0)
        # A normal likelihood in which each group counts as two errors, one of level and one of slope.
        weights = softmax(-len(folds) * np.log(squares))
        return candidates, weights, float(np.sqrt(weights @ squares))


def _ridge(known: np.ndarray, severity: np.ndarray, new: np.ndarray) -> np.ndarray:
    """Estimates (row, penalty). New inputs are cut to the known range, so that one odd feature cannot run away."""
    centre, spread = known.mean(axis=0), np.where(np.ptp(known, axis=0) > 0, known.std(axis=0), 1.0)
    known, new = (known - centre) / spread, (np.clip(new, known.min(axis=0), known.max(axis=0)) - centre) / spread
    values, axes = np.linalg.eigh(known.T @ known / len(known))
    along = axes.T @ known.T @ (severity - severity.mean()) / len(known)
    return severity.mean() + new @ axes @ (along[:, None] / (values[:, None] + _PENALTIES))


def pooled(
    likelihood: np.ndarray, regressed: np.ndarray, weight: float, grid: np.ndarray, prior: np.ndarray
) -> np.ndarray:
    """The likelihood (case, severity) whose posterior under `prior` gives `weight` to the `Regression`'s answer.

    That answer is a Student-t cut to the grid; what lies below it counts as no damage, if the prior allows that.
    """
    below = stdtr(_TAILS, (grid - regressed[:, :1]) / regressed[:, 1:])
    cells = np.maximum(np.diff(below), 1e-300) / prior[1:]
    theirs = np.hstack([at_points(cells), cells[:, -1:]])
    if prior[0]:
        theirs[:, 0] = below[:, 0] / prior[0]
    ours, theirs = (values / (at_points(values) @ prior)[:, None] for values in (likelihood, theirs))
    return (1 - weight) * ours + weight * theirs
