"""The shifts that matter: as the user names them feature by feature, and in the others by their joint spread."""

from collections.abc import Mapping

import numpy as np
from scipy import special

from bayes_shm.models.baseline._predictive import Predictive
from bayes_shm.models.baseline._residuals import Residuals
from bayes_shm.models.baseline._shift import Question

_SLOW_MARGIN = 3.0  # deviations of the slow state that count as much as one of the white noise


class Mattering:
    """By default a shift matters beyond the ellipsoid of the white noise and three times the slow state.

    `least` has the standardised shift that matters in each feature alone. An amount of None is infinite.
    """

    def __init__(self, predictive: Predictive, residuals: Residuals, named: Mapping[str, float | None]) -> None:
        features, self._root = predictive.training.columns.features, residuals.root
        self._spread = residuals.white + _SLOW_MARGIN**2 * residuals.slow
        self.given = np.isin(features, list(named))
        self._amounts = np.array([named.get(name) or np.inf for name in features]) / predictive.layout.scale
        self.least, rest = self._amounts.copy(), ~self.given
        self.least[rest] = np.diag(np.linalg.inv(self._spread[np.ix_(rest, rest)])) ** -0.5

    def question(self, unseen: np.ndarray, ci_prob: float) -> Question:
        """For records in which the features that are `unseen` (record, feature) do not count."""
        starts = np.append(True, (unseen[1:] != unseen[:-1]).any(axis=1))
        metric, tail = np.zeros((starts.sum(), *self._root.shape)), (1 - ci_prob) / 2
        for own, rest in zip(metric, ~unseen[starts] & ~self.given, strict=True):
            own[rest] = np.linalg.solve(np.linalg.cholesky(self._spread[np.ix_(rest, rest)]), self._root[rest])
        least = np.where(unseen[starts], np.inf, self._amounts)
        return Question(self._root, least, metric, np.cumsum(starts) - 1, tail, -special.ndtri(tail))
