"""Sequential Monte Carlo over the number of damages (Del Moral, Doucet and Jasra 2006).

The posterior of position has separate peaks, between which a Hamiltonian chain does not travel. Here a population
of particles gains one damage at a time by tempering, which covers the peaks and gives each count's evidence.
Particles (particle, damage, parameter) are the normal scores of centre, extent and flexibility.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from bayes_shm.models.location._likelihood import log_sum_exp

N_PARAMETERS = 3
_NEWCOMERS = 8  # tried with each particle, since few draws from the prior fall near a faint damage
_KEPT_SHARE = 0.6  # of the effective particles, at each step of tempering
_JUMPS, _MOST_MOVES = 1.5, 12  # accepted moves wanted of a damage at each step, and proposals allowed


class Stage(NamedTuple):
    """Equally weighted particles given one number of damages, and its log evidence over that of no damage."""

    particles: np.ndarray
    log_bayes_factor: float


class Sampler(NamedTuple):
    """One run.

    Attributes
    ----------
    bridge
        Of particles, as (2, particle): the log of the mean likelihood without each damage in turn, and the log
        likelihood with them all. Both are symmetric in the damages, so the evidence needs no correction for labels.
    shear
        Of the extent's score: what to add to the flexibility's score to straighten the ridge of equal intensity.
    """

    bridge: Callable[[np.ndarray], np.ndarray]
    shear: Callable[[np.ndarray], np.ndarray]
    rng: np.random.Generator

    def grow(self, n_particles: int, most: int) -> list[Stage]:
        """The posteriors given 0, 1, ... `most` damages."""
        stages = [Stage(np.empty((n_particles, 0, N_PARAMETERS)), 0.0)]
        for _ in range(most):
            newcomer = self.rng.standard_normal((_NEWCOMERS * n_particles, 1, N_PARAMETERS))
            start = np.concatenate([np.repeat(stages[-1].particles, _NEWCOMERS, axis=0), newcomer], axis=1)
            particles, gain = self._temper(start, n_particles)
            stages.append(Stage(particles, stages[-1].log_bayes_factor + gain))
        return stages

    def _temper(self, particles: np.ndarray, size: int) -> Stage:
        densities = np.hstack([self.bridge(part) for part in np.split(particles, _NEWCOMERS)])
        beta, gain = 0.0, 0.0
        while beta < 1:
            ratio = densities[1] - densities[0]
            step = _longest_step(ratio, 1 - beta, min(_KEPT_SHARE * len(ratio), 2 * size))
            beta = 1.0 if step == 1 - beta else beta + step
            total = log_sum_exp(np, step * ratio)
            gain += total - np.log(len(ratio))
            chosen = resample(np.exp(step * ratio - total), size, self.rng)
            particles, densities = particles[chosen], densities[:, chosen]
            # A newcomer that explains nothing disturbs the other damages little.
            self._move(particles, densities, beta, (particles.shape[1] + (beta == 1)) if gain > 0 else 1)
        return Stage(particles, gain)

    def _move(self, particles: np.ndarray, densities: np.ndarray, beta: float, effort: int) -> None:
        """Metropolis moves, in place."""
        blend, jumps = np.array([1 - beta, beta]), 0.0
        for _ in range(_MOST_MOVES * effort):
            proposed, log_prior_ratio = self._propose(particles)
            new = self.bridge(proposed)
            accepted = -self.rng.standard_exponential(len(particles)) < blend @ (new - densities) + log_prior_ratio
            particles[accepted], densities[:, accepted] = proposed[accepted], new[:, accepted]
            jumps += accepted.mean()
            if jumps >= _JUMPS * effort:
                return

    def _propose(self, particles: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """One damage drawn afresh from the prior, or one or all of them shifted."""
        size, count, _ = particles.shape
        kind = self.rng.random((size, 1, 1))
        one = (np.arange(count) == self.rng.integers(count, size=(size, 1)))[:, :, None]
        straight = self._sheared(particles, 1)
        shifted = self._sheared(straight + self._shifts(straight) * (one | (kind > 0.7)), -1)
        fresh = kind < 0.2
        proposed = np.where(fresh, np.where(one, self.rng.standard_normal(particles.shape), particles), shifted)
        return proposed, np.where(fresh.ravel(), 0.0, (particles**2 - proposed**2).sum(axis=(1, 2)) / 2)

    def _shifts(self, particles: np.ndarray) -> np.ndarray:
        """Differential evolution (ter Braak 2006): differences between the nearest damages of two particles."""
        size = len(particles)
        first, second = particles[self.rng.permutation(size)], particles[self.rng.permutation(size)]
        nearest = np.abs(first[:, :, None, 0] - second[:, None, :, 0]).argmin(axis=2)
        factor = self.rng.choice([-1, 1], size) * np.exp(self.rng.uniform(np.log(0.15), 0.2, size))
        return factor[:, None, None] * (first - second[np.arange(size)[:, None], nearest])

    def _sheared(self, particles: np.ndarray, sign: int) -> np.ndarray:
        result = particles.copy()
        result[..., 2] += sign * self.shear(particles[..., 1])
        return result


def resample(weights: np.ndarray, size: int, rng: np.random.Generator) -> np.ndarray:
    """Systematic resampling, in random order."""
    edges = np.cumsum(weights)
    return rng.permutation(np.searchsorted(edges / edges[-1], (rng.random() + np.arange(size)) / size))


def _longest_step(ratio: np.ndarray, remaining: float, effective: float) -> float:
    centred, step = ratio - ratio.max(), remaining
    while True:
        weights = np.exp(step * centred)
        if weights.sum() ** 2 >= effective * (weights @ weights):
            return step
        step *= 0.8
