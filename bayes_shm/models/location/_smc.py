"""Sequential Monte Carlo over the number of damages (Del Moral, Doucet and Jasra 2006).

The posterior of position has separate peaks, between which a Hamiltonian chain does not travel. Here a population
of particles gains one damage at a time by tempering, which finds every peak and gives each count's evidence.
Particles (particle, damage, parameter) are normal scores, so that their prior is standard normal.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from bayes_shm.models.location._likelihood import log_sum_exp

type Bridge = Callable[[np.ndarray], np.ndarray]
"""Of particles, (2, particle): the log of the mean likelihood without each damage in turn, and that with them all."""

N_PARAMETERS = 3
_KEPT_SHARE = 0.5  # of the effective particles, at each step of tempering
_JUMPS, _MOST_MOVES = 1.5, 12  # accepted moves wanted of a particle at each step, and proposals allowed


class Stage(NamedTuple):
    """Equally weighted particles given one number of damages, and its log evidence over that of no damage."""

    particles: np.ndarray
    log_bayes_factor: float


def grow(bridge: Bridge, n_particles: int, most: int, rng: np.random.Generator) -> list[Stage]:
    """The posteriors given 0, 1, ... `most` damages."""
    stages = [Stage(np.empty((n_particles, 0, N_PARAMETERS)), 0.0)]
    for _ in range(most):
        newcomer = rng.standard_normal((n_particles, 1, N_PARAMETERS))
        particles, gain = _temper(bridge, np.concatenate([stages[-1].particles, newcomer], axis=1), rng)
        stages.append(Stage(particles, stages[-1].log_bayes_factor + gain))
    return stages


def _temper(bridge: Bridge, particles: np.ndarray, rng: np.random.Generator) -> Stage:
    # Both ends of the bridge are symmetric in the damages, so the evidence needs no correction for their labels.
    densities, heat, gain = bridge(particles), 0.0, 0.0
    while heat < 1:
        ratio = densities[1] - densities[0]
        step = _longest_step(ratio, 1 - heat)
        heat = 1.0 if step == 1 - heat else heat + step
        total = log_sum_exp(np, step * ratio)
        gain += total - np.log(len(ratio))
        chosen = resample(np.exp(step * ratio - total), len(ratio), rng)
        particles, densities = particles[chosen], densities[:, chosen]
        _move(bridge, particles, densities, heat, rng)
    return Stage(particles, gain)


def resample(weights: np.ndarray, size: int, rng: np.random.Generator) -> np.ndarray:
    """Systematic resampling, in random order."""
    edges = np.cumsum(weights)
    return rng.permutation(np.searchsorted(edges / edges[-1], (rng.random() + np.arange(size)) / size))


def _longest_step(ratio: np.ndarray, remaining: float) -> float:
    centred, step = ratio - ratio.max(), remaining
    while True:
        weights = np.exp(step * centred)
        if weights.sum() ** 2 >= _KEPT_SHARE * len(ratio) * (weights @ weights):
            return step
        step *= 0.8


def _move(bridge: Bridge, particles: np.ndarray, densities: np.ndarray, heat: float, rng: np.random.Generator) -> None:
    """Metropolis moves, in place."""
    blend, jumps = np.array([1 - heat, heat]), 0.0
    for _ in range(_MOST_MOVES):
        proposed, log_prior_ratio = _propose(particles, rng)
        new = bridge(proposed)
        accepted = -rng.standard_exponential(len(particles)) < blend @ (new - densities) + log_prior_ratio
        particles[accepted], densities[:, accepted] = proposed[accepted], new[:, accepted]
        jumps += accepted.mean()
        if jumps >= _JUMPS:
            return


def _propose(particles: np.ndarray, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """One damage drawn afresh from the prior, or one or all shifted along the line between two particles.

    The shifts are those of differential evolution (ter Braak 2006), which suit narrow ridges and separate peaks.
    """
    size, count, _ = particles.shape
    kind = rng.random(size)[:, None, None]
    one = (np.arange(count) == rng.integers(count, size=(size, 1)))[:, :, None]
    difference = particles[rng.permutation(size)] - particles[rng.permutation(size)]
    shift = difference * np.exp(rng.uniform(np.log(0.1), 0.2, (size, 1, 1))) * (one | (kind > 0.7))
    fresh = kind < 0.2
    proposed = np.where(fresh, np.where(one, rng.standard_normal(particles.shape), particles), particles + shift)
    return proposed, np.where(fresh.ravel(), 0.0, (particles**2 - proposed**2).sum(axis=(1, 2)) / 2)
