"""The least shift worth reporting: as the user names it feature by feature, and in the others by their joint spread."""

from collections.abc import Mapping

import numpy as np
from scipy import special

from bayes_shm.monitoring._residuals import ResidualSource
from bayes_shm.monitoring.filter._summaries import Threshold

_SLOW_MARGIN = 3.0  # wander is seldom beyond three deviations, so that many count as much as one of the white noise


class MinChange:
    """By default a shift counts beyond the ellipsoid of the white noise and three times the slow state.

    `least` has the standardised shift that counts in each feature alone, and `given` says which the user named. A
    named amount of None is infinite.
    """

    def __init__(self, source: ResidualSource, root: np.ndarray, named: Mapping[str, float | None]) -> None:
        self.given, self._root = np.isin(source.features, list(named)), root
        self._amounts = np.array([named.get(name) or np.inf for name in source.features]) / source.scale
        self.least, self._metric, rest = self._amounts.copy(), np.zeros(root.shape), ~self.given
        spread = (source.noise.white + _SLOW_MARGIN**2 * source.noise.slow)[np.ix_(rest, rest)]
        self.least[rest] = np.diag(np.linalg.inv(spread)) ** -0.5
        self._metric[rest] = np.linalg.solve(np.linalg.cholesky(spread), root[rest])

    @property
    def tolerance(self) -> np.ndarray:
        """By component, the square of the shift that counts, where no amount is named."""
        return 1 / (self._metric**2).sum(axis=0)

    def threshold(self, ci_prob: float = 0.9) -> Threshold:
        """The same in the form that the filter takes, with the level of the onset's interval."""
        tail = (1 - ci_prob) / 2
        return Threshold(self._root, self._amounts, self._metric, tail, -special.ndtri(tail))
