"""Exact draws for the Gaussian linear structures, under a normal-inverse-Wishart prior.

The prior is centred on least squares. Its scale is set so that the predictive variance is that of the flat reference
prior, under which the alarm limit is Hotelling's and exact; the flat prior itself cannot be simulated from.
"""

from typing import NamedTuple

import numpy as np

from bayes_shm.inference._settings import Sampling
from bayes_shm.models.baseline.design._training import Training

COEFFICIENT_SPREAD = 10.0  # in residual deviations, so that the prior weighs a hundredth of one record


class ConjugatePrior(NamedTuple):
    """Precision ~ Wishart(dof, root root'), and each column of coefficients ~ Normal(centre, 10^2 covariance)."""

    centre: np.ndarray
    dof: int
    root: np.ndarray


def conjugate_prior(training: Training) -> ConjugatePrior:
    (n, size), k = training.values.shape, training.trend.shape[1]
    centre = np.linalg.lstsq(training.trend, training.values)[0].T
    residual = training.values - training.trend @ centre.T
    scale = residual.T @ residual * (k + size + 1) / (n - k - size - 1)
    return ConjugatePrior(centre, size + 1, np.linalg.cholesky(np.linalg.inv(scale)))


def draw(training: Training, settings: Sampling) -> dict[str, np.ndarray]:
    """Independent posterior draws of the variables of the conjugate model's graph."""
    rng, shape = np.random.default_rng(settings.random_seed), (settings.chains, settings.draws)
    prior, x = conjugate_prior(training), training.trend
    (n, size), k = training.values.shape, x.shape[1]
    residual = training.values - x @ prior.centre.T
    scale = np.linalg.inv(prior.root @ prior.root.T) + residual.T @ residual

    bartlett = np.tril(rng.standard_normal((*shape, size, size)), -1)
    diagonal, lower = np.diag_indices(size), np.tril_indices(size, -1)
    bartlett[..., *diagonal] = np.sqrt(rng.chisquare(prior.dof + n - np.arange(size), (*shape, size)))
    precision_root = np.linalg.cholesky(np.linalg.inv(scale)) @ bartlett
    covariance_root = np.linalg.inv(precision_root).mT
    spread = np.linalg.cholesky(np.linalg.inv(x.T @ x + np.eye(k) / COEFFICIENT_SPREAD**2))
    deviation = rng.standard_normal((*shape, size, k)) @ spread.T

    bartlett = np.linalg.inv(prior.root) @ precision_root  # the same draws in the prior's coordinates
    return {
        "bartlett_diagonal": bartlett[..., *diagonal] ** 2,
        **({"bartlett_lower": bartlett[..., *lower]} if size > 1 else {}),
        "coefficient_raw": deviation / COEFFICIENT_SPREAD,
        "coefficient_scaled": prior.centre + covariance_root @ deviation,
        "covariance_scaled": covariance_root @ covariance_root.mT,
    }
