"""Linear coordinates in which a posterior looks like a standard normal."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

type LogDensity = Callable[[np.ndarray], tuple[float, np.ndarray]]

_RIDGE = 1e-3
_LEAST_STRETCH = 2.0


class Coordinates(NamedTuple):
    """point = centre + scale * (z + directions @ (stretch * (directions.T @ z)))."""

    centre: np.ndarray
    scale: np.ndarray
    directions: np.ndarray
    stretch: np.ndarray

    @classmethod
    def learn(cls, density: LogDensity, points: np.ndarray) -> "Coordinates":
        """Minimise the Fisher divergence from a normal, given rough draws of shape (draw, parameter).

        The covariance is the geometric mean of that of the draws and the inverse of that of the gradients, as in
        nutpie's low-rank adaptation. Doing it once, on all chains' draws, costs a small part of what that does.
        """
        gradients = np.array([density(point)[1] for point in points])
        scale = np.sqrt((points.std(axis=0) + 1e-12) / (gradients.std(axis=0) + 1e-12))
        ridge = _RIDGE * np.eye(points.shape[1])
        spread, curvature = (
            np.cov(points / scale, rowvar=False) + ridge,
            np.cov(gradients * scale, rowvar=False) + ridge,
        )
        half = _geometric_mean_root(spread, curvature)
        variances, directions = np.linalg.eigh(half @ half.T)
        kept = np.abs(np.log(variances)) > np.log(_LEAST_STRETCH)
        return cls(points.mean(axis=0), scale, directions[:, kept].copy(), np.sqrt(variances[kept]) - 1)

    def _stretched(self, z: np.ndarray, stretch: np.ndarray) -> np.ndarray:
        return z + (z @ self.directions * stretch) @ self.directions.T

    def to_point(self, z: np.ndarray) -> np.ndarray:
        return self.centre + self.scale * self._stretched(z, self.stretch)

    def from_point(self, point: np.ndarray) -> np.ndarray:
        return self._stretched((point - self.centre) / self.scale, 1 / (1 + self.stretch) - 1)

    def applied_to(self, density: LogDensity) -> LogDensity:
        """The same density as a function of these coordinates."""

        def transformed(z: np.ndarray) -> tuple[float, np.ndarray]:
            logp, gradient = density(self.to_point(z))
            return logp, self._stretched(gradient * self.scale, self.stretch)

        return transformed


def refined_root(points: np.ndarray, gradients: np.ndarray) -> np.ndarray:
    """A root of the same covariance, for draws that are already nearly standard normal and are shrunk towards that."""
    count, size = points.shape
    trust = count / (count + size)
    spread, curvature = (trust * np.atleast_2d(np.cov(x.T)) + (1 - trust) * np.eye(size) for x in (points, gradients))
    return _geometric_mean_root(spread, curvature)


def _geometric_mean_root(spread: np.ndarray, curvature: np.ndarray) -> np.ndarray:
    root = np.linalg.cholesky(curvature)
    values, vectors = np.linalg.eigh(root.T @ spread @ root)
    return np.linalg.solve(root.T, vectors * np.maximum(values, _RIDGE**2) ** 0.25)
