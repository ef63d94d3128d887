"""A rough least-squares fit, which says where samplers should start and how large the residuals are."""

from typing import NamedTuple

import numpy as np

_ROUNDING = 0.4  # of the resolution, so that one step of rounding stays inside a 1 % limit
_QUIETEST = 0.1  # of the larger steps between neighbouring residuals
_CLEAR = 1.5  # times the largest eigenvalue of pure noise, since the unique variances are themselves estimates


class Estimates(NamedTuple):
    """What the data alone say of each (feature, column) coefficient, with the others held at their estimates."""

    estimate: np.ndarray
    precision: np.ndarray


class Pilot(NamedTuple):
    """`residual` is zero where a feature is missing."""

    trend: Estimates
    scatter: Estimates
    residual: np.ndarray
    sigma: np.ndarray
    correlation: np.ndarray


def pilot_fit(
    values: np.ndarray, observed: np.ndarray, trend: np.ndarray, scatter: np.ndarray, present: np.ndarray
) -> Pilot:
    """Ridge regressions of each feature, and of its log squared residual, on the two designs.

    `present` says which of the trend's columns each feature has.
    """
    residual, sigma = np.zeros_like(values), np.ones(observed.shape[1])
    of_trend, of_scatter = [], []
    for j, rows in enumerate(observed.T):
        x, y = trend[rows] * present[j], values[rows, j]
        for _ in range(3):
            coefficients, used = _ridge(x / sigma[j], y / sigma[j], 1.0)
            residual[rows, j] = y - x @ coefficients
            sigma[j] = np.sqrt((residual[:, j] @ residual[:, j] + 1e-12) / max(len(y) - used, 1))
        of_trend.append(_estimates(coefficients, x / sigma[j], 1.0))
        x, log_size = scatter[rows], 0.5 * np.log((residual[rows, j] / sigma[j]) ** 2 + 0.1)
        of_scatter.append(_estimates(_ridge(x, log_size - log_size.mean(), 0.25)[0], x, 0.25))
    unit = residual / np.sqrt((residual**2).sum(axis=0) + 1e-300)
    correlation = (1 - 1e-6) * unit.T @ unit
    np.fill_diagonal(correlation, 1)
    return Pilot(Estimates(*np.stack(of_trend, 1)), Estimates(*np.stack(of_scatter, 1)), residual, sigma, correlation)


def white_floor(
    values: np.ndarray, observed: np.ndarray, order: np.ndarray, pilot: Pilot, *, varying: bool
) -> np.ndarray:
    """The least scale of each feature's white noise, for records in time `order`.

    Rounded values would otherwise be fitted with no scatter at all. So would exact zeros, plateaus and smooth
    signals, where the white noise is `varying`: with the conditions, or in its share beside a slow state.
    """
    floor = np.empty(values.shape[1])
    for j, seen in enumerate(observed[order].T):
        rows = order[seen]
        gaps = np.diff(np.sort(values[rows, j]))
        floor[j] = _ROUNDING * gaps[gaps > 1e-9].min() * (gaps <= 1e-9).any()
        if varying:
            floor[j] = max(
                floor[j], _QUIETEST * np.quantile(np.abs(np.diff(pilot.residual[rows, j])), 0.9) / np.sqrt(2)
            )
    return np.maximum(floor, 1e-7)


def partial_correlations(correlation: np.ndarray) -> np.ndarray:
    """Those of each pair below the diagonal, row by row, given the features before both."""
    root = np.linalg.cholesky(correlation)
    left = np.sqrt(np.cumsum(root[:, ::-1] ** 2, axis=1)[:, ::-1] + 1e-12)
    return (root / left)[np.tril_indices(len(root), -1)]


def rough_factors(correlation: np.ndarray, rank: int, least_unique: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Loadings and unique variances, by Lawley's iteration towards maximum likelihood."""
    unique = np.full(len(correlation), 0.3)
    for _ in range(15):
        scale = np.sqrt(unique)
        variances, directions = np.linalg.eigh(correlation / scale / scale[:, None])
        loadings = scale[:, None] * directions[:, -rank:] * np.sqrt(np.maximum(variances[-rank:] - 1, 1e-3))
        unique = np.maximum(1 - (loadings**2).sum(axis=1), least_unique)
    return loadings, unique


def visible_factors(correlation: np.ndarray, n_rows: int, most: int) -> int:
    """How many factors stand clear of the largest that noise would give (Marchenko and Pastur 1967); at least one."""
    unique = rough_factors(correlation, most, np.full(len(correlation), 0.01))[1]
    strengths = np.linalg.eigvalsh(correlation / np.sqrt(np.outer(unique, unique)))
    return int(np.clip((strengths > _CLEAR * (1 + np.sqrt(len(correlation) / n_rows)) ** 2).sum(), 1, most))


def _ridge(x: np.ndarray, y: np.ndarray, prior_sd: float) -> tuple[np.ndarray, float]:
    """The coefficients and the degrees of freedom that they use."""
    gram = x.T @ x
    inverse = np.linalg.pinv(gram + np.eye(len(gram)) / prior_sd**2, hermitian=True) if len(gram) else gram
    return inverse @ (x.T @ y), float(np.sum(inverse * gram))


def _estimates(coefficients: np.ndarray, x: np.ndarray, prior_sd: float) -> np.ndarray:
    precision = (x**2).sum(axis=0) + 1e-6
    unshrunk = coefficients * (1 + 1 / (np.maximum(precision, 1.0) * prior_sd**2))
    return np.array([unshrunk, precision])
