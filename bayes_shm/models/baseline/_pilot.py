"""A rough least-squares fit. It tells the sampler where to start and how to scale its steps, and alters no prior."""

from typing import NamedTuple

import numpy as np

from bayes_shm.models.baseline._training import Training


class Evidence(NamedTuple):
    """What the data alone say of each (feature, column) coefficient, with the others held at their estimates."""

    estimate: np.ndarray
    precision: np.ndarray


class Pilot(NamedTuple):
    trend: Evidence
    scatter: Evidence
    sigma: np.ndarray
    correlation: np.ndarray
    autocorrelation: np.ndarray


def pilot_fit(training: Training) -> Pilot:
    """Ridge regressions of each feature, and of its log squared residual, on the two designs."""
    observed, records = training.records.observed > 0, training.records
    residual = np.zeros_like(training.values)
    sigma, rho = np.ones(observed.shape[1]), np.zeros(observed.shape[1])
    trend, scatter = [], []
    for j, rows in enumerate(observed.T):
        x, y = training.trend[rows], training.values[rows, j]
        for _ in range(3):
            coefficients, used = _ridge(x / sigma[j], y / sigma[j], 1.0)
            residual[rows, j] = y - x @ coefficients
            sigma[j] = np.sqrt((residual[:, j] @ residual[:, j] + 1e-12) / max(len(y) - used, 1))
        if training.is_serial:
            pairs = residual[:, j] * residual[records.previous, j] * (records.previous_count > 0)
            rho[j] = np.clip(pairs.sum() / (len(y) * sigma[j] ** 2), 0, 0.95)
            earlier = training.trend[records.previous] * (records.previous_count > 0)[:, None]
            x = (x - rho[j] * earlier[rows]) / np.sqrt(1 - rho[j] ** 2)
        trend.append(_evidence(coefficients, x / sigma[j], 1.0))
        x = training.scatter[rows]
        log_size = 0.5 * np.log((residual[rows, j] / sigma[j]) ** 2 + 0.1)
        scatter.append(_evidence(_ridge(x, log_size - log_size.mean(), 0.25)[0], x, 0.25))
    unit = residual / np.sqrt((residual**2).sum(axis=0) + 1e-300)
    correlation = (1 - 1e-9) * unit.T @ unit + 1e-9 * np.eye(len(sigma))
    return Pilot(Evidence(*np.stack(trend, 1)), Evidence(*np.stack(scatter, 1)), sigma, correlation, rho)


def rough_factors(correlation: np.ndarray, rank: int, least_unique: float) -> tuple[np.ndarray, np.ndarray]:
    """Loadings and unique variances, by Lawley's iteration towards maximum likelihood."""
    unique = np.full(len(correlation), 0.3)
    for _ in range(15):
        scale = np.sqrt(unique)
        variances, directions = np.linalg.eigh(correlation / scale / scale[:, None])
        loadings = scale[:, None] * directions[:, -rank:] * np.sqrt(np.maximum(variances[-rank:] - 1, 0))
        unique = np.maximum(1 - (loadings**2).sum(axis=1), least_unique)
    return loadings, unique


def _ridge(x: np.ndarray, y: np.ndarray, prior_sd: float) -> tuple[np.ndarray, float]:
    """The coefficients and the degrees of freedom that they use."""
    gram = x.T @ x
    inverse = np.linalg.pinv(gram + np.eye(len(gram)) / prior_sd**2, hermitian=True) if len(gram) else gram
    return inverse @ (x.T @ y), float(np.sum(inverse * gram))


def _evidence(coefficients: np.ndarray, x: np.ndarray, prior_sd: float) -> np.ndarray:
    precision = (x**2).sum(axis=0) + 1e-6
    unshrunk = coefficients * (1 + 1 / (np.maximum(precision, 1.0) * prior_sd**2))
    return np.array([unshrunk, precision])
