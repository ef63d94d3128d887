"""A proposal for the population's scales, learnt by adaptive importance sampling (Cappé et al. 2008).

It works on each scale's normal score under its prior. A scale that the readings say little about is then close to
standard normal, whatever its prior.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import logsumexp, softmax

_DEGREES = 6  # of freedom of each Student-t component
_DEFENCE, _WIDER = 0.25, 1.6
_EM_STEPS = 15
_POOLED = 8.0  # the weight, in draws, of the whole sample's covariance in a component's


def effective_size(log_weight: np.ndarray) -> float:
    """Kish's effective sample size."""
    return float(1 / (softmax(log_weight) ** 2).sum())


@dataclass(frozen=True)
class Mixture:
    """Multivariate Student-t components."""

    shares: np.ndarray
    means: np.ndarray
    roots: np.ndarray

    @classmethod
    def fitted(cls, points: np.ndarray, weights: np.ndarray, components: int) -> "Mixture":
        """By weighted expectation-maximisation, from slices across the longest axis."""
        whole, size = np.cov(points.T, aweights=weights), 1 / (weights**2).sum()
        order = np.argsort(points @ np.linalg.eigh(whole)[1][:, -1])
        belongs = np.zeros((components, len(points)))
        belongs[np.minimum(weights[order].cumsum() * components, components - 1).astype(int), order] = 1
        for _ in range(_EM_STEPS if components > 1 else 1):
            mass = (belongs + 1e-6) * weights
            shares = mass.sum(axis=1)
            means = mass @ points / shares[:, None]
            centred = points - means[:, None]
            scatter = size * (centred.mT * mass[:, None]) @ centred + _POOLED * whole
            mixture = cls(
                shares / shares.sum(), means, np.linalg.cholesky(scatter / (size * shares + _POOLED)[:, None, None])
            )
            belongs = softmax(mixture._parts(points), axis=0)
        return mixture

    def defended(self, whole: "Mixture") -> "Mixture":
        """With a wide copy of one component added, so that a chain does not stick in a tail that the rest miss."""
        shares, roots = (
            np.r_[(1 - _DEFENCE) * self.shares, _DEFENCE],
            np.concatenate([self.roots, _WIDER * whole.roots]),
        )
        return Mixture(shares, np.concatenate([self.means, whole.means]), roots)

    def draw(self, count: int, rng: np.random.Generator) -> np.ndarray:
        which = rng.choice(len(self.shares), count, p=self.shares)
        noise = rng.standard_normal((count, self.means.shape[1])) / np.sqrt(
            rng.chisquare(_DEGREES, (count, 1)) / _DEGREES
        )
        return self.means[which] + np.einsum("nij,nj->ni", self.roots[which], noise)

    def log_prior_ratio(self, points: np.ndarray) -> np.ndarray:
        """The log of the standard normal density over this one, up to a constant."""
        return -0.5 * (points**2).sum(axis=1) - logsumexp(self._parts(points), axis=0)

    def _parts(self, points: np.ndarray) -> np.ndarray:
        distance = (np.linalg.solve(self.roots, (points - self.means[:, None]).mT) ** 2).sum(axis=1)
        level = np.log(self.shares) - np.linalg.slogdet(self.roots)[1]
        return level[:, None] - (_DEGREES + points.shape[1]) / 2 * np.log1p(distance / _DEGREES)


def tempered(log_weight: np.ndarray, least: float) -> tuple[np.ndarray, bool]:
    """Weights, flattened as little as leaves `least` effective draws, and whether they needed none of it."""
    power = 1.0
    while effective_size(power * log_weight) < least:
        power *= 0.7
    return softmax(power * log_weight), power == 1
