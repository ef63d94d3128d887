"""The poles of state-space models of many orders, and of vector autoregressions."""

import dataclasses
from collections.abc import Sequence
from typing import Self

import numpy as np
from scipy import linalg

from bayes_shm.modal._moments import Moments


@dataclasses.dataclass(frozen=True)
class Poles:
    """One of each conjugate pair of poles, for every order. `strength` is infinite where it is not known."""

    order: np.ndarray
    frequency: np.ndarray
    damping: np.ndarray
    shape: np.ndarray
    strength: np.ndarray

    @classmethod
    def from_roots(cls, order: int, roots: np.ndarray, shape: np.ndarray, strength: np.ndarray, rate: float) -> Self:
        """Convert eigenvalues of a transition matrix by ``lambda = ln(mu) / dt``."""
        return cls(np.full(len(roots), order), *frequency_and_damping(np.log(roots) * rate), shape, strength)

    @classmethod
    def join(cls, parts: Sequence[Self], channels: int) -> Self:
        """All the poles of several sets, of which there may be none."""
        empty = cls(np.empty(0, int), np.empty(0), np.empty(0), np.empty((0, channels), complex), np.empty(0))
        names = [field.name for field in dataclasses.fields(cls)]
        return cls(*(np.concatenate([getattr(part, name) for part in (empty, *parts)]) for name in names))

    def take(self, rows: np.ndarray) -> Self:
        """Some of the poles."""
        return type(self)(*(getattr(self, field.name)[rows] for field in dataclasses.fields(self)))

    def __len__(self) -> int:
        return len(self.order)


def frequency_and_damping(poles: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The undamped frequency in Hz and the damping ratio of continuous-time poles."""
    return np.abs(poles) / (2 * np.pi), -poles.real / np.abs(poles)


def ridged_cholesky(covariance: np.ndarray, ridge: float) -> np.ndarray:
    """The lower Cholesky factor after adding `ridge` to the diagonal; `covariance` is overwritten."""
    covariance.flat[:: len(covariance) + 1] += ridge
    return linalg.cholesky(covariance.T, lower=True, overwrite_a=True, check_finite=False)


def noise_level(size: int, channels: int, count: float) -> float:
    """About the largest canonical correlation between `size` values of the past and the future of white noise.

    For unstructured matrices this is ``2 sqrt(r (1 - r))`` with ``r = size / count`` (Wachter 1980). The repeated
    entries of a Hankel matrix raise it, the more so the fewer the channels; that factor is fitted to simulated noise.
    """
    ratio = min(size / count, 0.5)
    return float(2 * np.sqrt(ratio * (1 - ratio)) * (1 + 0.25 / np.sqrt(channels)))


def autoregressive_poles(values: np.ndarray, lags: Sequence[int], rate: float) -> Poles:
    """The poles of least-squares vector autoregressions with each number of lags.

    With the regressors ordered from the latest sample back, the Cholesky factor of a shorter model is a corner of
    that of the longest, so one factorisation serves all. A pole's strength is the correlation that it leaves across
    the model's lags, ``|mu|^lags``, over the noise level.
    """
    channels, longest = values.shape[1], max(lags)
    window = range(longest + 1)
    latest_first = np.arange(len(window) * channels).reshape(-1, channels)[::-1].ravel()
    gram = Moments(values, len(window), exact=True).between(window, window)[np.ix_(latest_first, latest_first)]
    factor = ridged_cholesky(gram[channels:, channels:].copy(), 1e-10)
    projected = linalg.solve_triangular(factor, gram[channels:, :channels], lower=True)
    parts = []
    for order in np.multiply(lags, channels):
        companion = np.eye(order, k=-channels)
        companion[:channels] = linalg.solve_triangular(factor[:order, :order].T, projected[:order]).T
        roots, vectors = np.linalg.eig(companion)
        upper = roots.imag > 0
        strength = np.abs(roots[upper]) ** (order / channels) / noise_level(order, channels, len(values))
        parts.append(Poles.from_roots(order, roots[upper], vectors[:channels, upper].T, strength, rate))
    return Poles.join(parts, channels)
