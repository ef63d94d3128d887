"""The density of the residuals, and a simulator of them.

Each record is a multivariate Student-t over the features it has. A record is either drawn afresh, or is *linked* to
the one before: the two are then jointly Student-t, with each whitened component correlated. Either way the marginal
law of a record is the same, so the law that sets the alarms is the one that the likelihood fits.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy.special import gammaln


class Records(NamedTuple):
    """Which features each record has, and how it follows the one before.

    Records share a *pattern* if they have the same features and no standard errors, and a *link* if they follow
    their predecessors after the same gap with the same features in common. Work is done once for each.
    """

    observed: Any  # (record, feature), 1 or 0
    count: Any  # (record,)
    pattern: Any  # (record,)
    pattern_observed: Any  # (pattern, feature)
    error_variance: Any  # None, (record, feature), or whole matrices (record, feature, feature)
    previous: Any  # (record,)
    previous_count: Any  # (record,), 0 for the first of a sequence
    link: Any  # (record,)
    link_steps: Any  # (link,)
    link_shared: Any  # (link, whitened component), 1 or 0


class Noise(NamedTuple):
    """The parameters of the residuals. Either `covariance` is given, or `loadings` and `unique` standard deviations."""

    log_scale: Any = None  # (record, feature)
    covariance: Any = None
    loadings: Any = None
    unique: Any = None
    nu: Any = None
    autocorrelation: Any = None
    persistence: Any = None


class Backend(NamedTuple):
    """An array namespace with the two steps that it computes in its own way."""

    xp: Any
    whiten: Callable[[Any, Any, Any], tuple[Any, Any]]
    white_density: Callable[[Any, Any, Noise, Records], Any]


def whiten(matrices: np.ndarray, pattern: np.ndarray, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each row solved against the Cholesky factor of its pattern's matrix, and each factor's log determinant."""
    factors = np.linalg.cholesky(matrices)
    inverses = np.linalg.inv(factors)
    solved = rows @ inverses[0].T if len(inverses) == 1 else np.einsum("ijk,ik->ij", inverses[pattern], rows)
    return solved, np.log(np.diagonal(factors, axis1=1, axis2=2)).sum(axis=1)


def describe_records(
    observed: np.ndarray,
    error_variance: np.ndarray | None,
    rank: int = 0,
    order: tuple[np.ndarray, np.ndarray] | None = None,
) -> Records:
    """`order` has each record's predecessor, -1 for none, and the gap to it in typical steps; None links nothing."""
    if error_variance is None:
        pattern_observed, pattern = np.unique(observed, axis=0, return_inverse=True)
    else:
        pattern_observed, pattern = observed, np.arange(len(observed))
    previous, steps = order or (np.full(len(observed), -1), np.ones(len(observed)))
    follows, previous, count = previous >= 0, np.maximum(previous, 0), observed.sum(axis=1)
    shared = observed & observed[previous] & follows[:, None]
    if rank:  # the factor form has whitened components in common only within one pattern
        shared = np.hstack([shared, np.ones((len(shared), rank))]) * (follows & (pattern == pattern[previous]))[:, None]
    links, link = np.unique(np.column_stack([np.round(steps, 6), shared]), axis=0, return_inverse=True)
    patterns = observed * 1.0, count, pattern, pattern_observed * 1.0, error_variance
    return Records(*patterns, previous, count[previous] * follows, link, links[:, 0], links[:, 1:])


def masked(xp: Any, matrices: Any, observed: Any) -> Any:
    """Covariances with the identity's rows and columns in place of the missing features'."""
    identity = xp.eye(observed.shape[-1])
    return (matrices - identity) * observed[:, :, None] * observed[:, None, :] + identity


def log_density(on: Backend, residual: Any, noise: Noise, records: Records) -> Any:
    """The log density of each record given the one before. Missing entries of `residual` must be finite."""
    xp, errors, log_jacobian = on.xp, records.error_variance, 0.0
    scaled = residual * records.observed
    if noise.log_scale is not None:
        shrink = xp.exp(-noise.log_scale)
        scaled, log_jacobian = scaled * shrink, (noise.log_scale * records.observed).sum(axis=1)
        if errors is not None:
            errors = errors * (shrink[:, :, None] * shrink[:, None, :] if errors.ndim == 3 else shrink**2)
    white, sign, log_determinant = (_full if noise.loadings is None else _factor)(on, scaled, errors, noise, records)
    return on.white_density(white, sign, noise, records) - log_determinant[records.pattern] - log_jacobian


def _full(on: Backend, scaled: Any, errors: Any, noise: Noise, records: Records) -> tuple[Any, Any, Any]:
    xp, size = on.xp, scaled.shape[1]
    matrices = noise.covariance[None]
    if errors is not None:
        matrices = matrices + (errors if errors.ndim == 3 else errors[:, :, None] * xp.eye(size))
    white, log_determinant = on.whiten(masked(xp, matrices, records.pattern_observed), records.pattern, scaled)
    return white, xp.ones(size), log_determinant


def _factor(on: Backend, scaled: Any, errors: Any, noise: Noise, records: Records) -> tuple[Any, Any, Any]:
    """Woodbury's identity: the distance under the diagonal, less the part that the factors explain."""
    xp, loadings = on.xp, noise.loadings
    size, rank = loadings.shape
    diagonal = noise.unique[None] ** 2 if errors is None else noise.unique**2 + errors
    weight = records.pattern_observed / diagonal
    pairs = (loadings[:, :, None] * loadings[:, None, :]).reshape((size, rank * rank))
    inner = (weight @ pairs).reshape((-1, rank, rank)) + xp.eye(rank)
    explained, log_determinant = on.whiten(inner, records.pattern, (scaled * weight[records.pattern]) @ loadings)
    white = xp.concatenate([scaled / xp.sqrt(diagonal), explained], axis=1)
    sign = xp.concatenate([xp.ones(size), -xp.ones(rank)])
    return white, sign, log_determinant + 0.5 * (records.pattern_observed * xp.log(diagonal)).sum(axis=1)


def white_density(white: np.ndarray, sign: np.ndarray, noise: Noise, records: Records) -> np.ndarray:
    """The log density of whitened records, whose squared distance is `white**2 @ sign`."""
    nu, count, before = noise.nu, records.count, records.previous_count
    distance = surprise = white**2 @ sign
    log_determinant = 0.0
    if noise.autocorrelation is not None:
        decay = records.link_shared * noise.autocorrelation ** records.link_steps[:, None]
        left = 1 - decay**2
        surprise = (white - decay[records.link] * white[records.previous]) ** 2 / left[records.link] @ sign
        log_determinant = (0.5 * np.log(left) @ (sign > 0))[records.link]
    if nu is None:
        return -0.5 * (surprise + count * np.log(2 * np.pi)) - log_determinant
    counts = np.arange(2 * white.shape[1] + 1)
    constant = gammaln((nu + counts) / 2) - counts / 2 * np.log(np.pi)

    def student(size: np.ndarray, squared: np.ndarray) -> np.ndarray:
        return constant[size] - constant[0] + nu / 2 * np.log(nu) - (nu + size) / 2 * np.log(nu + squared)

    fresh = student(count, distance)
    if noise.autocorrelation is None:
        return fresh
    pair = student(count + before, distance[records.previous] + surprise) - log_determinant
    log_chance = (records.link_steps * np.log(noise.persistence))[records.link]
    mixed = np.logaddexp(log_chance + pair - fresh[records.previous], np.log(-np.expm1(log_chance)) + fresh)
    return np.where(before > 0, mixed, fresh)


NUMPY = Backend(np, whiten, white_density)


def dense_covariance(noise: Noise) -> np.ndarray:
    """The scale matrix in either form; leading axes of the parameters are kept."""
    if noise.loadings is None:
        return noise.covariance
    return noise.loadings @ noise.loadings.mT + noise.unique[..., None] ** 2 * np.eye(noise.unique.shape[-1])


def simulate(noise: Noise, records: Records, rng: np.random.Generator) -> np.ndarray:
    """Residuals (draw, record, feature), zero where missing, for parameters with a leading axis of draws."""
    covariance = dense_covariance(noise)
    white = _simulate_white(noise, records, rng, len(covariance))
    scale = np.ones_like(white) if noise.log_scale is None else np.exp(noise.log_scale)
    for pattern, observed in enumerate(records.pattern_observed):
        rows = np.flatnonzero(records.pattern == pattern)
        matrices = covariance
        if records.error_variance is not None:
            errors = records.error_variance[rows[0]] / scale[:, rows[0]] ** 2
            matrices = covariance + errors[:, :, None] * np.eye(len(observed))
        white[:, rows] = white[:, rows] @ np.linalg.cholesky(masked(np, matrices, observed[None])).mT
    return white * scale


def _simulate_white(noise: Noise, records: Records, rng: np.random.Generator, n_draws: int) -> np.ndarray:
    n, size = records.observed.shape
    white = rng.standard_normal((n_draws, n, size)) * records.observed
    if noise.autocorrelation is None:
        if noise.nu is not None:
            white *= np.sqrt(noise.nu[:, None] / rng.chisquare(noise.nu[:, None], (n_draws, n)))[:, :, None]
        return white
    after = {int(records.previous[i]): int(i) for i in np.flatnonzero(records.previous_count)}
    for first in np.flatnonzero(records.previous_count == 0):
        i: int | None = int(first)
        while i is not None:
            steps, before = records.link_steps[records.link[i]], white[:, records.previous[i]]
            decay = records.link_shared[records.link[i], :size] * noise.autocorrelation.reshape(n_draws, -1) ** steps
            if noise.nu is not None:
                joined = (rng.random(n_draws) < noise.persistence**steps) & (records.previous_count[i] > 0)
                spread = noise.nu + joined * (before**2).sum(axis=1)
                white[:, i] *= np.sqrt(spread / rng.chisquare(noise.nu + joined * records.previous_count[i]))[:, None]
                decay = decay * joined[:, None]
            white[:, i] = decay * before + np.sqrt(1 - decay**2) * white[:, i]
            i = after.get(i)
    return white
