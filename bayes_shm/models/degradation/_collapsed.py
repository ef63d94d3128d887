"""The linearised population model, whose states and coefficients can be integrated out for any scales."""

import functools
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from bayes_shm.models.degradation._linearised import Linearised, log_diagonal, solve_transposed
from bayes_shm.models.degradation._population import Scales


class Factors(NamedTuple):
    """The normal posterior at each of several values of the scales, which run along the first axis."""

    log_marginal: np.ndarray
    precision: np.ndarray  # of a state, before its readings
    variance: np.ndarray  # of a reading
    specimens: np.ndarray  # the states' columns of the Cholesky factor of (state, coefficients, residual)
    population: np.ndarray  # the Cholesky factor of (coefficients, residual)

    def coefficients(self, noise: np.ndarray) -> np.ndarray:
        """Their distance from the prior mean, from standard normal noise."""
        centred = self.population[:, -1, :-1] + noise
        return np.linalg.solve(self.population[:, :-1, :-1].mT, centred[..., None])[..., 0]

    def deviations(self, coefficients: np.ndarray, noise: np.ndarray) -> np.ndarray:
        """Each state's distance from the mean state, from standard normal noise."""
        count = self.specimens.shape[-1]
        right = self.specimens[:, :, -1] - np.einsum("cp,cspd->csd", coefficients, self.specimens[:, :, count:-1])
        return solve_transposed(self.specimens[:, :, :count], right + noise)


@dataclass(frozen=True)
class Collapsed:
    """A linear mixed model, solved by one bordered Cholesky factorisation for each specimen."""

    linear: Linearised
    prior_mean: np.ndarray
    prior_sd: np.ndarray

    @functools.cached_property
    def columns(self) -> np.ndarray:
        """(specimen, reading, ...): the derivatives by the state and by the coefficients, then the residual."""
        structure, jacobian = self.linear.likelihood.structure, self.linear.jacobian
        residual = self.linear.residual(*structure.mean(self.prior_mean))
        parts = jacobian[..., : structure.n_state], jacobian @ structure.design[1], residual[..., None]
        return np.concatenate(parts, axis=-1)

    @functools.cached_property
    def _gram(self) -> np.ndarray:
        return self.columns.mT @ self.columns

    def factors(self, scales: Scales) -> Factors:
        likelihood = self.linear.likelihood
        structure, variance = likelihood.structure, likelihood.variance(scales)
        count, whitener = structure.n_state, np.linalg.inv(np.linalg.cholesky(structure.covariance(scales)))
        precision = whitener.mT @ whitener
        if structure.has_errors:
            bordered = (self.columns.mT / variance[:, :, None, :]) @ self.columns
        else:
            bordered = self._gram / variance[..., None]
        border = np.arange(count, bordered.shape[-1])
        guard = 1 + 1e-9 * bordered[..., border, border]  # one specimen alone does not fix the coefficients
        bordered[..., :count, :count] += precision[:, None]
        bordered[..., border, border] += guard
        lower = np.linalg.cholesky(bordered)
        rest = lower[..., count:, count:]
        sd = np.tile(self.prior_sd, (len(lower), 1))
        sd[:, structure.terms["departure"]] *= scales["departure_sd"][:, None]
        summed = (rest @ rest.mT).sum(axis=1)
        summed[:, border - count, border - count] += np.column_stack([sd**-2, np.ones(len(sd))]) - guard.sum(axis=1)
        population = np.linalg.cholesky(summed)
        log_marginal = (
            (likelihood.log_normaliser(variance) - log_diagonal(lower)[..., :count].sum(axis=-1)).sum(axis=1)
            + len(self.columns) * log_diagonal(whitener).sum(axis=1)
            - (np.log(sd) + log_diagonal(population)[:, :-1]).sum(axis=1)
            - (population[:, -1, -1] ** 2 - 1) / 2
        )
        return Factors(log_marginal, precision, variance, lower[..., :count], population)
