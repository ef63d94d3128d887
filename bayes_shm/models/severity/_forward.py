"""The distribution of a record's features, given one draw of the prior scales."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from scipy.linalg.lapack import dtrtri
from scipy.special import gammaln

from bayes_shm._shared import thin
from bayes_shm.models.severity._curves import Part
from bayes_shm.models.severity._design import Design
from bayes_shm.models.severity._likelihood import Statistics, factorise, prior_variance

_CANDIDATES, _KEPT = 256, 32


@dataclass(frozen=True, eq=False)
class Forward:
    """The predictive moments, for features that are centred and divided by the design's scatter.

    For design columns `x`, let `u = x @ whitening`. The mean is `u @ coefficients` and the covariance is
    `a * covariance + b * outer(direction, direction)`, where `a` is one plus the squares of the own part of `u` and
    the own terms' remainders, and `b` is the same of the shared part, without the one.
    """

    whitening: np.ndarray
    coefficients: np.ndarray
    covariance: np.ndarray
    direction: np.ndarray
    remainder_weights: np.ndarray  # (term, 2): own and shared
    n_own: int

    @classmethod
    def of(cls, design: Design, evidence: Statistics, log_scales: np.ndarray) -> Self:
        """The moments at one draw."""
        factor, inverse, freedom = _conditioned(evidence, log_scales)
        across, mean = np.flatnonzero(evidence.is_feature)[:-1], np.flatnonzero(evidence.is_feature == 0)
        whitening = dtrtri(factor[mean][:, mean], lower=1)[0].T
        coefficients = factor[evidence.is_feature == 1][:, mean].T
        root, noise = factor[across][:, across] / np.sqrt(freedom), factor[-1, -1] / np.sqrt(freedom + len(across))
        # Deviations across the damage direction predict part of the deviation along it, with uncertain weights.
        follows = -factor[-1, -1] * inverse[-1, across] @ root
        left = noise * np.sqrt(1 + ((inverse[design.n_own : -1, across] @ root) ** 2).sum())
        turned = design.rotation[:, :-1] @ root + np.outer(design.rotation[:, -1], follows)
        return cls(
            whitening,
            coefficients @ design.rotation.T,
            turned @ turned.T + left**2 * np.outer(design.rotation[:, -1], design.rotation[:, -1]),
            noise * design.rotation[:, -1],
            remainder_weights(design, log_scales),
            design.n_own,
        )

    def moments(self, rows: Part, noise: Any = 1.0) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The mean (row, feature) and the factors `a` and `b` (row) of the covariance, at the design's `noise`."""
        u = rows.columns @ self.whitening
        own, shared = (rows.remainder @ self.remainder_weights).T
        squares = u**2
        return (
            u @ self.coefficients,
            noise**2 + squares[:, : self.n_own].sum(axis=1) + own,
            squares[:, self.n_own :].sum(axis=1) + shared,
        )

    def combined(self, own: float, shared: float) -> np.ndarray:
        """The covariance for given factors `a` and `b`."""
        return own * self.covariance + shared * np.outer(self.direction, self.direction)

    def marginals(self, rows: Part, noise: Any = 1.0) -> tuple[np.ndarray, np.ndarray]:
        """Each feature's mean and standard deviation (row, feature)."""
        mean, own, shared = self.moments(rows, noise)
        return mean, np.sqrt(np.outer(own, np.diagonal(self.covariance)) + np.outer(shared, self.direction**2))

    def along_variance(self, rows: Part, noise: Any = 1.0) -> np.ndarray:
        """The variance (row) of the best linear estimate of a shift along the damage direction."""
        _, own, shared = self.moments(rows, noise)
        reach = self.direction @ np.linalg.solve(self.covariance, self.direction)
        return (own / reach + shared) * (self.direction @ self.direction)

    def draw_mean(self, columns: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """One joint draw (row, feature) of the mean at these design columns."""
        shared = np.outer(rng.standard_normal(len(self.coefficients) - self.n_own), self.direction)
        own = rng.standard_normal((self.n_own, len(self.direction))) @ np.linalg.cholesky(self.covariance).T
        return columns @ self.whitening @ (self.coefficients + np.vstack([own, shared]))


def representative(design: Design, evidence: Statistics, log_scales: np.ndarray) -> list[Forward]:
    """A few draws that stand for all: evenly spaced in the order of how wide they make an estimate."""
    candidates = log_scales[thin(len(log_scales), _CANDIDATES)]
    first, last = design.severity_knots[[0, -1]]
    rows = design.reference(np.linspace(first, last + (last - first) / 4, 8), stranger=True)
    order = np.argsort([Forward.of(design, evidence, at).along_variance(rows).mean() for at in candidates])
    kept = min(_KEPT, len(order))
    return [Forward.of(design, evidence, candidates[order[int((k + 0.5) * len(order) / kept)]]) for k in range(kept)]


def remainder_weights(design: Design, log_scales: np.ndarray) -> np.ndarray:
    """The variance (term, own or shared) of a unit of each term's remainder, relative to the noise."""
    (powers, offset), shared = design.log_variances, design.is_shared
    return np.exp(powers @ log_scales + offset)[:, None] * np.column_stack([~shared, shared])


def _conditioned(evidence: Statistics, log_scales: np.ndarray) -> tuple[np.ndarray, np.ndarray, float]:
    """The factor, its inverse, and what divides the features' part of the Gram matrix to give their mean covariance."""
    factor = factorise(evidence, prior_variance(evidence, log_scales))
    return factor, dtrtri(factor, lower=1)[0], np.exp(evidence.is_pooling @ log_scales) + evidence.n_contrasts


def log_density(
    design: Design, evidence: Statistics, log_scales: np.ndarray, rows: np.ndarray, remainder: np.ndarray | None
) -> np.ndarray:
    """The exact log density of each row of `[X, Y, W, y]`, given the training rows.

    Without a `remainder` the rows are the training rows themselves, and each is conditioned on the others. Adding or
    removing a row changes the Gram matrix by rank one, so the ratio of the two evidences needs no new factor.
    """
    factor, inverse, freedom = _conditioned(evidence, log_scales)
    size, sign = len(design.centre), -1 if remainder is None else 1
    ends = [design.n_own - 1, design.n_own + size - 2, -2, -1]
    # The factors by which the row changes the determinant of the Gram matrix, as far as each of X, Y, W and y.
    changes = 1 + sign * ((rows @ inverse.T) ** 2).cumsum(axis=1)[:, ends]
    if remainder is not None:
        changes += (remainder @ remainder_weights(design, log_scales)).cumsum(axis=1)[:, [0, 0, 1, 1]]
    own, across, shared, along = sign * np.log(np.maximum(changes, 1e-14)).T
    freedom += 1 if remainder is None else 2
    exponent = freedom + size - (remainder is None)
    constant = gammaln((freedom + size) / 2) - gammaln(freedom / 2) - np.log(design.scatter * np.sqrt(np.pi)).sum()
    log_size = evidence.is_feature @ np.log(factor.diagonal())
    return (
        constant
        - log_size
        - (size * own + shared - own + (exponent - 1) * (across - own) + exponent * (along - shared)) / 2
    )
