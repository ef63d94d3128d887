"""The coefficients of the log scatter, in coordinates where their learned scales make no funnel.

A coefficient moves in units of its approximate conditional posterior: the centred form where the data are strong, and
the non-centred form where they are weak. The approximation is only a change of variables, and alters no posterior.
"""

from typing import NamedTuple

import numpy as np

from bayes_shm.inference._compiled import kernel
from bayes_shm.models.baseline.sampling._log_priors import of_log


class Scatter(NamedTuple):
    """The coordinates are the coefficients, flat, then the log scales. `owner` is each coefficient's scale."""

    owner: np.ndarray
    estimate: np.ndarray
    precision: np.ndarray
    prior: np.ndarray
    size: int

    @classmethod
    def start(cls, terms: np.ndarray, n_features: int, prior: np.ndarray) -> "Scatter":
        """Non-centred, for coefficients (feature, column) whose columns belong to `terms`."""
        owner = np.tile(terms, n_features)
        return cls(owner, np.zeros(len(owner)), np.zeros(len(owner)), prior, len(owner) + len(np.unique(terms)))

    def informed(self, point: np.ndarray, curvature: np.ndarray) -> "Scatter":
        """From a non-centred mode and its second derivatives, the coordinates in which that mode is at zero."""
        count = len(self.owner)
        scale, gain = np.exp(point[count:])[self.owner], np.maximum(curvature[:count] - 1, 1e-3)
        return self._replace(estimate=scale * point[:count] * (1 + 1 / gain), precision=gain / scale**2)


@kernel
def coefficients_at(scatter: Scatter, point: np.ndarray) -> np.ndarray:
    """The flat coefficients."""
    result = np.empty(len(scatter.owner))
    for i in range(len(result)):
        variance = 1 / (scatter.precision[i] + np.exp(-2 * point[len(result) + scatter.owner[i]]))
        result[i] = variance * scatter.precision[i] * scatter.estimate[i] + np.sqrt(variance) * point[i]
    return result


@kernel
def log_prior(
    scatter: Scatter, point: np.ndarray, coefficients: np.ndarray, by_coefficient: np.ndarray, gradient: np.ndarray
) -> float:
    """The log prior of the coordinates. `gradient` gets its gradient, and the likelihood's from `by_coefficient`."""
    count, value = len(coefficients), 0.0
    for at in range(count, scatter.size):
        part, gradient[at] = of_log(point[at], scatter.prior)
        value += part
    for i in range(count):
        at = count + scatter.owner[i]
        tightness = np.exp(-2 * point[at])
        variance = 1 / (scatter.precision[i] + tightness)
        sd, slope = np.sqrt(variance), by_coefficient[i] - coefficients[i] * tightness
        value += 0.5 * (np.log(variance * tightness) - coefficients[i] ** 2 * tightness)
        gradient[i] = slope * sd
        moved = variance * (2 * coefficients[i] - sd * point[i])
        gradient[at] += tightness * (slope * moved + coefficients[i] ** 2 + variance) - 1
    return value
