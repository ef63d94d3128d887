"""The density of the residuals: given the slow state, in NumPy or PyTensor, and with it integrated out, in NumPy.

The white noise of a record is a multivariate Student-t over the features it has. Its scale matrix is
`diag(scale) correlation diag(scale)`, or in the low-rank form `diag(scale^2) + factors factors'`, plus the squared
standard errors on the diagonal.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy.special import gammaln, logsumexp

_NODES = 48  # of the quadrature over the Student-t weight; a test holds it to adaptive integration


class Patterns(NamedTuple):
    """Records share a pattern, and one factorisation, if they have the same features and no standard errors."""

    observed: Any  # (record, feature), 1 or 0
    error_variance: Any  # (record, feature)
    pattern: Any  # (record,), and None if all records are complete and have no standard errors
    example: Any  # (pattern,): a record of each

    @classmethod
    def of(cls, observed: np.ndarray, error_variance: np.ndarray) -> "Patterns":
        if observed.all() and not error_variance.any():
            return cls(observed * 1.0, error_variance, None, None)
        own = error_variance.any(axis=1) * np.arange(1, len(observed) + 1)
        _, example, pattern = np.unique(np.column_stack([own, observed]), True, True, axis=0)
        return cls(observed * 1.0, error_variance, pattern, example)


class White(NamedTuple):
    """The white noise at one draw; either `correlation` or `factors` is given, and `nu` is None for normal tails."""

    scale: Any  # (record, feature)
    correlation: Any = None
    factors: Any = None
    nu: Any = None
    ridge: Any = None  # (feature,): added to the squared residuals of training rows in the low-rank form


def masked(xp: Any, matrices: Any, observed: Any) -> Any:
    """Covariances with the identity's rows and columns in place of the missing features'."""
    identity = xp.eye(observed.shape[-1])
    return (matrices - identity) * observed[:, :, None] * observed[:, None, :] + identity


def white_log_density(xp: Any, log_gamma: Callable, residual: Any, white: White, rows: Patterns) -> Any:
    """The log density of each record's white noise. Missing entries of `residual` must be finite."""
    if white.factors is None:
        whitener, half_log_determinant = _whitener(xp, white, rows)
        scaled = residual / white.scale
        solved = scaled @ whitener.T if rows.pattern is None else (whitener * scaled[:, None, :]).sum(axis=2)
        distance = (solved**2).sum(axis=1)
    else:
        inner, right_side, distance, half_log_determinant = _factor_terms(xp, residual, white, rows)
        root = xp.linalg.cholesky(inner + xp.eye(inner.shape[-1]))
        distance = distance - (xp.linalg.solve(root, right_side[:, :, None])[:, :, 0] ** 2).sum(axis=1)
        half_log_determinant = half_log_determinant + xp.log(xp.diagonal(root, 0, 1, 2)).sum(axis=1)
    count, nu = rows.observed.sum(axis=1), white.nu
    if nu is None:
        return -0.5 * (distance + count * np.log(2 * np.pi)) - half_log_determinant
    constant = log_gamma((nu + count) / 2) - log_gamma(nu / 2) - count / 2 * xp.log(np.pi * nu)
    return constant - (nu + count) / 2 * xp.log1p(distance / nu) - half_log_determinant


def _whitener(xp: Any, white: White, rows: Patterns) -> tuple[Any, Any]:
    """The matrix that whitens each record's residual / scale, and half the log determinant of its scale matrix."""
    if rows.pattern is None:
        root = xp.linalg.cholesky(white.correlation)
        return xp.linalg.inv(root), xp.log(xp.diagonal(root)).sum() + xp.log(white.scale).sum(axis=1)
    errors, observed = (rows.error_variance / white.scale**2)[rows.example], rows.observed[rows.example]
    root = xp.linalg.cholesky(masked(xp, white.correlation + errors[:, :, None] * xp.eye(errors.shape[1]), observed))
    half = xp.log(xp.diagonal(root, 0, 1, 2)).sum(axis=1)[rows.pattern] + (xp.log(white.scale) * rows.observed).sum(1)
    return (xp.linalg.inv(root) * observed[:, None, :])[rows.pattern], half


def _factor_terms(xp: Any, residual: Any, white: White, rows: Patterns) -> tuple[Any, Any, Any, Any]:
    """The pieces of Woodbury's identity, under the diagonal alone."""
    variance, (size, rank) = white.scale**2 + rows.error_variance, white.factors.shape
    weight = rows.observed / variance
    pairs = (white.factors[:, :, None] * white.factors[:, None, :]).reshape((size, rank * rank))
    inner, right_side = (weight @ pairs).reshape((-1, rank, rank)), (weight * residual) @ white.factors
    squares = residual**2 if white.ridge is None else residual**2 + white.ridge
    return inner, right_side, (weight * squares).sum(axis=1), 0.5 * (xp.log(variance) * rows.observed).sum(axis=1)


def marginal_log_density(residual: np.ndarray, white: White, slow: Any, rows: Patterns) -> np.ndarray:
    """The log density of each record's white noise plus a normal, by quadrature over the Student-t weight.

    `slow` is the normal's covariance (record, feature, feature), or in the low-rank form its multiple of
    `factors factors'`.
    """
    if white.factors is None:
        whitener, half_log_determinant = _whitener(np, white, rows)
        whitener = whitener / white.scale[:, None, :]
        gains, directions = np.linalg.eigh(whitener @ slow @ whitener.mT)
        squares = (directions.mT @ whitener @ residual[:, :, None])[:, :, 0] ** 2
        rest, gains, base = np.zeros(len(gains)), np.maximum(gains, 0), np.ones_like(gains)
    else:
        inner, right_side, distance, half_log_determinant = _factor_terms(np, residual, white, rows)
        sizes, directions = np.linalg.eigh(inner)
        sizes = np.maximum(sizes, 1e-12)
        squares = (directions.mT @ right_side[:, :, None])[:, :, 0] ** 2 / sizes
        rest, gains, base = np.maximum(distance - squares.sum(axis=1), 0), slow * sizes, 1 + sizes
    count = rows.observed.sum(axis=1)
    log_weight, log_mass = _weight_nodes(white.nu, count, rest + (squares / base).sum(axis=1))
    weight = np.exp(log_weight)
    total = log_mass + 0.5 * (count[:, None] * log_weight - weight * rest[:, None])
    for k in range(gains.shape[1]):
        variance = base[:, k, None] + weight * gains[:, k, None]
        total -= 0.5 * (np.log(variance) + weight * squares[:, k, None] / variance)
    return logsumexp(total, axis=1) - half_log_determinant - count / 2 * np.log(2 * np.pi)


def _weight_nodes(nu: float | None, count: np.ndarray, distance: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Log weights that span both their prior and their posterior were all the noise white, and their log masses."""
    if nu is None:
        return np.zeros((2, len(count), 1))  # type: ignore[return-value]
    centre, shape = np.log((nu + count) / (nu + distance)), nu / 2
    low, high = (
        np.minimum(centre, 0) - 4.5 / np.sqrt(shape) - 3 / shape,
        np.maximum(centre, 0) + 4.5 / np.sqrt(shape + 2),
    )
    nodes = np.linspace(low, high, _NODES, axis=1)
    return nodes, shape * (np.log(shape) + nodes - np.exp(nodes)) - gammaln(shape) + np.log(
        nodes[:, 1:2] - nodes[:, :1]
    )


def simulate_white(white: White, error_variance: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """The white noise (record, feature) at one draw."""
    n, size = white.scale.shape
    noise = rng.standard_normal((n, size))
    if white.factors is None:
        noise = white.scale * (noise @ np.linalg.cholesky(white.correlation).T)
    else:
        noise = white.scale * noise + rng.standard_normal((n, white.factors.shape[1])) @ white.factors.T
    noise += np.sqrt(error_variance) * rng.standard_normal((n, size))
    return noise if white.nu is None else noise * np.sqrt(white.nu / rng.chisquare(white.nu, (n, 1)))
