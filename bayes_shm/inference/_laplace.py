"""Coordinates in which a posterior with long-tailed scales is nearly round.

Noise and a rough process can stand in for each other, or both vanish, which leaves the logarithm of each a long tail
that chains are slow to come back from. The tails are shortened, and the curvature at the mode is taken out. Where
there is no noise this gives several times the effective draws of low-rank adaptation.
"""

import dataclasses
from typing import Self

import numpy as np
from scipy.special import expit

from bayes_shm.inference._hamiltonian import LogDensity, mode

_LEAST_CURVATURE = 0.2
_KNEE_BELOW_MODE = 0.5
_START_DEPTHS = (0.0, -3.0)  # of the long-tailed scales: the rest of the model explains little at first, or nearly all
_ITERATIONS = 200


@dataclasses.dataclass(frozen=True)
class Whitened:
    """A density over `z`. With `u = origin + factor z`, the point is `u - softplus(knee - u)^2`."""

    density: LogDensity
    origin: np.ndarray
    factor: np.ndarray
    knee: np.ndarray

    @classmethod
    def at_mode(cls, density: LogDensity, start: np.ndarray, long_tailed: np.ndarray) -> Self | None:
        """Those of a density, or None if none of its coordinates is long-tailed."""
        if not long_tailed.any():
            return None
        ones = np.ones(len(start))
        peaks = [mode(density, start + depth * long_tailed, ones, _ITERATIONS) for depth in _START_DEPTHS]
        peak = max(peaks, key=lambda point: density(point)[0])
        plain = cls(density, 0 * ones, np.diag(ones), np.where(long_tailed, peak - _KNEE_BELOW_MODE, -np.inf))
        peak, factor = mode(plain, peak, ones, _ITERATIONS), 0.02 * np.diag(ones)
        for _ in range(2):  # the second pass takes its differences over the width that the first one found
            change = np.nan_to_num([plain(peak - step)[1] - plain(peak + step)[1] for step in factor / 2])
            curvature = np.linalg.solve(factor, change)
            values, vectors = np.linalg.eigh((curvature + curvature.T) / 2)
            factor = vectors / np.sqrt(np.maximum(np.abs(values), _LEAST_CURVATURE)) @ vectors.T
        return dataclasses.replace(plain, origin=peak, factor=factor)

    def point(self, z: np.ndarray) -> np.ndarray:
        """The points of coordinates (..., parameter)."""
        u = self.origin + z @ self.factor
        return u - np.logaddexp(0, self.knee - u) ** 2

    def __call__(self, z: np.ndarray) -> tuple[float, np.ndarray]:
        u = self.origin + z @ self.factor
        depth, share = np.logaddexp(0, self.knee - u), expit(self.knee - u)
        (logp, gradient), slope = self.density(u - depth**2), 1 + 2 * depth * share
        bend = 2 * share * (share + depth * (1 - share))
        return logp + np.log(slope).sum(), (gradient * slope - bend / slope) @ self.factor
