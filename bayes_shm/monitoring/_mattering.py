"""The shifts that matter: as the user names them feature by feature, and in the others by their joint spread."""

from collections.abc import Mapping

import numpy as np
from scipy import special

from bayes_shm.models.baseline._monitored import Residuals
from bayes_shm.models.baseline.predictive._predictive import Predictive
from bayes_shm.monitoring._shift import Question

_SLOW_MARGIN = 3.0  # deviations of the slow state that count as much as one of the white noise


class Mattering:
    """By default a shift matters beyond the ellipsoid of the white noise and three times the slow state.

    `least` has the standardised shift that matters in each feature alone. An amount of None is infinite.
    """

    def __init__(self, predictive: Predictive, residuals: Residuals, named: Mapping[str, float | None]) -> None:
        features, self._root = predictive.training.columns.features, residuals.root
        self.given = np.isin(features, list(named))
        self._amounts = np.array([named.get(name) or np.inf for name in features]) / predictive.layout.scale
        self.least, self._metric, rest = self._amounts.copy(), np.zeros(self._root.shape), ~self.given
        spread = (residuals.white + _SLOW_MARGIN**2 * residuals.slow)[np.ix_(rest, rest)]
        self.least[rest] = np.diag(np.linalg.inv(spread)) ** -0.5
        self._metric[rest] = np.linalg.solve(np.linalg.cholesky(spread), self._root[rest])

    def question(self, ci_prob: float = 0.9) -> Question:
        tail = (1 - ci_prob) / 2
        return Question(self._root, self._amounts, self._metric, tail, -special.ndtri(tail))
