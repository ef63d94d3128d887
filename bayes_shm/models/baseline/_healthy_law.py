"""The posterior predictive law of a healthy record's squared Mahalanobis distance."""

import numpy as np
from scipy import special

from bayes_shm.models._shared import thin
from bayes_shm.models.baseline._likelihood import dense_covariance
from bayes_shm.models.baseline._predictive import Predictive

_GRID = np.sinh(np.linspace(-2.5, 4.0, 80))


class HealthyLaw:
    """Tail probabilities and quantiles of the distance, for each number of features that a record may have.

    Given one draw of the parameters and a direction, the distance is a multiple of an F (or chi-square) variable.
    Averaging those tails over draws and random directions gives smooth probabilities far into the tail, and takes in
    the uncertainty of the covariance, the tails and the varying scatter. It is tabulated as log(-log p), on which it
    is nearly straight in the log distance.
    """

    def __init__(self, predictive: Predictive) -> None:
        self._predictive, self._training = predictive, predictive.training.situation
        self._tables: dict[int, tuple[np.ndarray, np.ndarray]] = {}

    def surprise(self, distance: np.ndarray, count: int) -> np.ndarray:
        """-log p of squared distances over `count` features."""
        return np.exp(_extended(np.log(np.maximum(distance, 1e-300)), *self._table(count)))

    def distance(self, surprise: np.ndarray | float, count: int) -> np.ndarray:
        """The inverse of `surprise`."""
        return np.exp(_extended(np.log(np.maximum(surprise, 1e-300)), *self._table(count)[::-1]))

    def _table(self, count: int) -> tuple[np.ndarray, np.ndarray]:
        if count not in self._tables:
            multiple, nu = self._multiples(count)
            width = np.sqrt(np.log(multiple).var() + 2 / count + (0 if nu is None else np.mean(2 / nu)))
            log_distance = np.log(count * np.median(multiple)) + width * _GRID
            ratio = np.exp(log_distance)[:, None] / multiple
            tail = special.chdtrc(count, ratio) if nu is None else special.fdtrc(count, nu, ratio / count)
            p = tail.mean(axis=1)
            usable = (p > 1e-250) & (p < 1 - 1e-12)
            self._tables[count] = log_distance[usable], np.log(-np.log(p[usable]))
        return self._tables[count]

    def _multiples(self, count: int) -> tuple[np.ndarray, np.ndarray | None]:
        predictive, rng = self._predictive, np.random.default_rng(count)
        n = 3000 if predictive.size <= 20 else 600
        which = np.resize(thin(predictive.n_draws, n), n)
        noise, each = predictive.noise(which), np.arange(n)[:, None]
        kept = np.argsort(rng.random((n, predictive.size)), axis=1)[:, :count]
        block = kept[:, :, None], kept[:, None, :]
        direction = rng.standard_normal((n, count, 1))
        direction /= np.linalg.norm(direction, axis=1, keepdims=True)
        residual = np.linalg.cholesky(dense_covariance(noise)[each[:, :, None], *block]) @ direction
        if predictive.layout.scatter:
            rows = self._training.select(rng.integers(len(self._training.known), size=n))
            log_scale = np.einsum(
                "ik,ijk->ij", predictive.scatter_design(rows), predictive.draws["scatter_coefficient"][which]
            )
            residual *= (np.exp(log_scale) / predictive.scale(rows))[each, kept][:, :, None]
        return (residual * np.linalg.solve(predictive.covariance[block], residual)).sum(axis=(1, 2)), noise.nu


def _extended(x: np.ndarray, known_x: np.ndarray, known_y: np.ndarray) -> np.ndarray:
    """Linear interpolation that goes straight on beyond both ends."""
    piece = np.clip(np.searchsorted(known_x, x) - 1, 0, len(known_x) - 2)
    return known_y[piece] + (x - known_x[piece]) * (np.diff(known_y) / np.diff(known_x))[piece]
