"""One specimen's posterior from its own readings, by importance sampling over the population's draws."""

from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp

from bayes_shm.models._shared import chunks
from bayes_shm.models.degradation._likelihood import Likelihood
from bayes_shm.models.degradation._linearised import (
    Linearised,
    log_diagonal,
    matched_state,
    solve_lower,
    solve_transposed,
)
from bayes_shm.models.degradation._population import Population
from bayes_shm.models.degradation._projection import NEARLY_LINEAR, Projection

_NEWTON_STEPS, _SETTLED = 30, 0.01
_FROM_PRIOR = 0.1  # the share of states drawn without the readings, which bounds the weights (Hesterberg 1995)
_PILOT = 40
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
        pull = (self.mode.residual(self.mean, self.effects)[:, 0] / variance @ jacobian)[:, None] @ self._root
        self._centre = solve_lower(self._lower[:, None], pull)
        is_curved = self._nonlinearity() > NEARLY_LINEAR
        self._projection = Projection.of(self.mode, self.usual_root, self.usual_variance) if is_curved else None

    def _find_mode(self, mean: np.ndarray, effects: np.ndarray) -> Linearised:
        linear = Linearised(self.likelihood, matched_state(self.likelihood, mean, effects), effects)
        for _ in range(_NEWTON_STEPS):
            linear, gain = linear.improved(mean, effects, self.usual_root, self.usual_variance)
            if gain < _SETTLED:
                break
        return linear

    def _nonlinearity(self) -> float:
        """The variance of the log weights that a plain normal proposal would have."""
        some, mode = slice(_PILOT), self.mode
        noise = np.random.default_rng(0).standard_normal(self._centre[some].shape)
        state = self.mean[some, None] + solve_transposed(self._lower[some, None], self._centre[some] + noise) @ self._root[some].mT
        exact = self.likelihood.readings.size - self.likelihood.expected(state, self.effects[some])
        linear = mode.residual(state[:, 0], self.effects[some])
        misfit = [self.likelihood.misfit(residual, self.variance[some]) for residual in (exact, linear)]
        return float(np.var((misfit[0] - misfit[1]) / 2))

    def draw(self, repeats: int, rng: np.random.Generator, direction: np.ndarray | None = None) -> States:
        """States for each population draw; most are shifted along `direction`, a unit vector of noise, if given."""
        noise = rng.standard_normal((len(self.mean), repeats, self.mean.shape[1] + 1))
        from_prior = rng.random(noise.shape[:2]) < _FROM_PRIOR
        if direction is not None:
            noise += (rng.choice(_SHIFTS, noise.shape[:2]) * ~from_prior)[..., None] * direction
        white = solve_transposed(self._lower[:, None], self._centre + noise[..., :-1])
        white[from_prior] = noise[from_prior, :-1]
        parts = list(chunks(len(white), 8 * repeats * self.likelihood.readings.size.size))
        state, proposal, log_ratio = self.mean[:, None] + white @ self._root.mT, white, np.zeros(from_prior.shape)
        if self._projection:
            effects = np.broadcast_to(self.effects[:, None], (*from_prior.shape, self.effects.shape[1]))
            move = np.empty(state.shape)
            for part in parts:
                for rows, bend in ((~from_prior[part], self._projection.forward), (from_prior[part], self._projection.backward)):
                    if rows.any():
                        move[part][rows] = bend(state[part][rows, None], effects[part][rows])[:, 0]
            state, move = state + move * ~from_prior[..., None], solve_lower(self._root[:, None], move)
            white, proposal = white + move * ~from_prior[..., None], white + move * from_prior[..., None]
            log_ratio += self._projection.log_jacobian(state[:, :, None], effects)[..., 0]
        noise[..., :-1] = proposal @ self._lower - self._centre
        log_ratio += log_diagonal(self._lower).sum(axis=1)[:, None] + ((white**2).sum(-1) - (noise[..., :-1] ** 2).sum(-1)) / 2
        if direction is not None:
            shifted = (noise @ direction)[..., None] * _SHIFTS - _SHIFTS**2 / 2
            log_ratio += logsumexp(shifted, axis=-1) - np.log(len(_SHIFTS))
        log_weight = np.concatenate([self._log_likelihood(state[part], part) for part in parts])
        return States(state, log_weight - np.logaddexp(np.log(_FROM_PRIOR), np.log1p(-_FROM_PRIOR) + log_ratio), noise)

    def _log_likelihood(self, state: np.ndarray, part: slice) -> np.ndarray:
        likelihood, variance = self.likelihood, self.variance[part, None]
        residual = likelihood.readings.size - likelihood.expected(state[:, :, None], self.effects[part, None])
        return (likelihood.log_normaliser(variance) - likelihood.misfit(residual, variance) / 2)[..., 0]
