"""One specimen's posterior from its own readings, by importance sampling over the population's draws."""

from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp

from bayes_shm._shared import chunks
from bayes_shm.models.degradation._likelihood import Likelihood
from bayes_shm.models.degradation._linearised import (
    Linearised,
    log_diagonal,
    matched_state,
    solve_lower,
    solve_transposed,
)
from bayes_shm.models.degradation._population import Population
from bayes_shm.models.degradation._projection import Projection
from bayes_shm.models.degradation._proposal import effective_size

_NEWTON_STEPS, _SETTLED = 30, 0.01
_FROM_PRIOR = 0.1  # the share of states drawn without the readings, which bounds the weights (Hesterberg 1995)
_EFFICIENT = 0.4  # proposals with that share of effective draws are not bent
_SHIFTS = np.array([0, 0, 0, 1.5, 2.5, 3.5, 4.5, 5.5])  # towards early failure, in standard deviations


class States(NamedTuple):
    """Weighted draws (population draw, repeat). `noise` is standard normal, and its last entry is for the limit."""

    state: np.ndarray
    log_weight: np.ndarray
    noise: np.ndarray

    @property
    def log_marginal(self) -> np.ndarray:
        """The log density of the readings under each draw of the population."""
        return logsumexp(self.log_weight, axis=1) - np.log(self.log_weight.shape[1])


class Update:
    """The proposals for one specimen's state, one for each draw of the population."""

    def __init__(self, likelihood: Likelihood, population: Population) -> None:
        structure = likelihood.structure
        self.likelihood, covariance = likelihood, structure.covariance(population.scales)
        self.mean, self.effects = structure.mean(population.coefficients)
        self.variance, self._root = likelihood.variance(population.scales), np.linalg.cholesky(covariance)
        self.usual_root = np.linalg.cholesky(covariance.mean(axis=0) + np.cov(self.mean.T))
        self.usual_variance = np.median(self.variance, axis=0)
        self.mode = self._find_mode(self.mean.mean(axis=0), self.effects.mean(axis=0))
        jacobian, variance = self.mode.jacobian[0, :, : structure.n_state], self.variance[:, 0]
        if structure.has_errors:
            parts = chunks(len(variance), jacobian.size)
            gram = np.concatenate([(jacobian.T / variance[part, None]) @ jacobian for part in parts])
        else:
            gram = jacobian.T @ jacobian / variance[:, None]
        self._lower = np.linalg.cholesky(self._root.mT @ gram @ self._root + np.eye(structure.n_state))
        right = (self.mode.residual(self.mean, self.effects)[:, 0] / variance @ jacobian)[:, None] @ self._root
        self._centre = solve_lower(self._lower[:, None], right)
        is_curved = self._plain_efficiency() < _EFFICIENT
        self._projection = Projection.of(self.mode, self.usual_root, self.usual_variance) if is_curved else None

    def _find_mode(self, mean: np.ndarray, effects: np.ndarray) -> Linearised:
        linear = Linearised(self.likelihood, matched_state(self.likelihood, mean, effects), effects)
        for _ in range(_NEWTON_STEPS):
            linear, gain = linear.improved(mean, effects, self.usual_root, self.usual_variance)
            if gain < _SETTLED:
                break
        return linear

    def draw(self, repeats: int, rng: np.random.Generator, direction: np.ndarray | None = None) -> States:
        """States for each population draw; most are shifted along `direction`, a unit vector of noise, if given."""
        noise = rng.standard_normal((len(self.mean), repeats, self.mean.shape[1] + 1))
        from_prior = rng.random(noise.shape[:2]) < _FROM_PRIOR
        if direction is not None:
            noise += (rng.choice(_SHIFTS, noise.shape[:2]) * ~from_prior)[..., None] * direction
        white = proposal = np.where(from_prior[..., None], noise[..., :-1], self._from_noise(noise[..., :-1]))
        parts = list(chunks(len(white), 8 * repeats * (self.likelihood.readings.size.size + white.shape[-1])))
        log_ratio = np.tile(log_diagonal(self._lower).sum(axis=1)[:, None], repeats)
        if self._projection:
            moves = [_bent(self._projection, self._state(white[k], k), self.effects[k], from_prior[k]) for k in parts]
            move = solve_lower(self._root[:, None], np.concatenate(moves))
            white, proposal = white + move * ~from_prior[..., None], white + move * from_prior[..., None]
            log_ratio -= self._projection.log_volume(self._state(proposal)[:, :, None], self.effects[:, None])[..., 0]
        noise[..., :-1] = proposal @ self._lower - self._centre
        log_ratio += ((white**2).sum(axis=-1) - (noise[..., :-1] ** 2).sum(axis=-1)) / 2
        if direction is not None:
            log_ratio += logsumexp((noise @ direction)[..., None] * _SHIFTS - _SHIFTS**2 / 2, -1, 1 / len(_SHIFTS))
        state = self._state(white)
        log_weight = np.concatenate([self._log_likelihood(state[part], part) for part in parts])
        return States(state, log_weight - np.logaddexp(np.log(_FROM_PRIOR), np.log1p(-_FROM_PRIOR) + log_ratio), noise)

    def _from_noise(self, noise: np.ndarray) -> np.ndarray:
        """Draws of the linearised posterior, whitened by the prior."""
        return solve_transposed(self._lower[:, None], self._centre + noise)

    def _state(self, white: np.ndarray, part: slice = slice(None)) -> np.ndarray:
        return self.mean[part, None] + white @ self._root[part].mT

    def _plain_efficiency(self) -> float:
        """The share of effective draws that the linearised posterior would have, were it not bent."""
        state = self._state(self._from_noise(np.random.default_rng(0).standard_normal(self._centre.shape)))
        exact = self.likelihood.readings.size - self.likelihood.expected(state, self.effects)
        linear = self.mode.residual(state[:, 0], self.effects)
        gap = self.likelihood.misfit(linear, self.variance) - self.likelihood.misfit(exact, self.variance)
        return effective_size(gap[:, 0] / 2) / len(gap)

    def _log_likelihood(self, state: np.ndarray, part: slice) -> np.ndarray:
        likelihood, variance = self.likelihood, self.variance[part, None]
        residual = likelihood.readings.size - likelihood.expected(state[:, :, None], self.effects[part, None])
        return (likelihood.log_normaliser(variance) - likelihood.misfit(residual, variance) / 2)[..., 0]


def _bent(projection: Projection, state: np.ndarray, effects: np.ndarray, from_prior: np.ndarray) -> np.ndarray:
    """The moves from proposals to their states, and from the prior's states to their proposals."""
    move, effects = np.empty(state.shape), effects[:, None].repeat(state.shape[1], axis=1)
    for rows, bend in ((~from_prior, projection.forward), (from_prior, projection.backward)):
        if rows.any():
            move[rows] = bend(state[rows, None], effects[rows])[:, 0]
    return move
