"""The likelihood of the prior scales, with every coefficient and the sensors' covariance integrated out.

Set side by side the design's own columns `X`, the features across the damage direction `Y`, the shared columns `W`
and the feature along that direction `y`. Add each column's prior precision to the diagonal of their Gram matrix. The
diagonal of its Cholesky factor then holds all that the matrix-t density of `Y` and the normal density of `y` given `Y`
need (Gupta and Nagar 2000, chapter 4), at a cost that does not depend on the number of records.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy.linalg.lapack import dpotrf, dtrtri
from scipy.special import digamma, gammaln

from bayes_shm.models.severity._design import Design

type Array = Any  # of NumPy or of PyTensor

_RESOLUTION = 1e-5  # a variance on the turned axes, which keeps the factor sound for data without noise


class Evidence(NamedTuple):
    """The sufficient statistics, and the map from log scales to each column's prior variance.

    The variances are `exp(powers @ log_scales + offset) + label_variance / noise**2`, and `own`, `across` and `along`
    mark the columns of `X`, `Y` and `y`. The constant has a flat prior, which uses up one row.
    """

    gram: Array
    powers: Array
    offset: Array
    label_variance: Array
    own: Array
    across: Array
    along: Array
    has_prior: Array
    rank: Array  # 0, 1, ... over the columns of Y
    is_noise: Array
    is_pooling: Array
    n_contrasts: Array
    log_jacobian: Array


def side_by_side(design: Design, columns: np.ndarray, features: np.ndarray) -> np.ndarray:
    """Rows of `[X, Y, W, y]`."""
    turned = design.turned(features)
    return np.hstack([columns[:, : design.n_own], turned[:, :-1], columns[:, design.n_own :], turned[:, -1:]])


def summarise(design: Design, columns: np.ndarray, features: np.ndarray) -> Evidence:
    """The evidence in training rows with these design columns."""
    names, (n_rows, n_features) = np.array(design.scale_names), features.shape
    widths = [term.part.columns.shape[1] for term in design.layout]
    powers, offset = design.log_variances
    label = design.reliability * (design.gain * design.shape.severity_error / design.severity.spread) ** 2
    labelled = [label * (term.scales == ("shared_state",)) for term in design.layout]

    def in_order(by_term: Any, across: Any) -> np.ndarray:
        by_column = np.repeat(np.array(by_term, dtype=float), widths, axis=0)
        middle = np.broadcast_to(across, (n_features - 1, *by_column.shape[1:]))
        return np.concatenate([by_column[: design.n_own], middle, by_column[design.n_own :], 0 * by_column[:1]])

    rows, zeros = side_by_side(design, columns, features), np.zeros(len(widths))
    across, along = in_order(zeros, 1.0), np.eye(rows.shape[1])[-1]
    return Evidence(
        gram=rows.T @ rows + np.diag(_RESOLUTION * n_rows * (across + along)),
        powers=in_order(powers, -2.0 * (names == "scatter") - (names == "pooling")),
        offset=in_order(offset, 0.0),
        label_variance=in_order(labelled, 0.0),
        own=in_order(~design.is_shared, 0.0),
        across=across,
        along=along,
        has_prior=1 - along - along[::-1],
        rank=in_order(zeros, np.arange(n_features - 1)),
        is_noise=(names == "noise").astype(float),
        is_pooling=(names == "pooling").astype(float),
        n_contrasts=np.array(n_rows - 1.0),
        log_jacobian=np.array(-n_rows * np.log(design.scatter).sum()),
    )


def prior_variance(evidence: Evidence, log_scales: Array, xp: Any = np) -> Array:
    """Each column's prior variance, relative to the noise."""
    label = evidence.label_variance * xp.exp(-2 * evidence.is_noise @ log_scales)
    return xp.exp(evidence.powers @ log_scales + evidence.offset) + label


def factorise(evidence: Evidence, variance: Array, xp: Any = np) -> Array:
    """The lower Cholesky factor of the Gram matrix with the prior precisions added."""
    matrix = evidence.gram + xp.diag(evidence.has_prior / variance)
    if xp is not np:
        return xp.linalg.cholesky(matrix)
    factor, failed = dpotrf(matrix.T, lower=1, overwrite_a=1)
    if failed:
        raise np.linalg.LinAlgError("The Gram matrix is not positive definite to working precision.")
    return factor


def log_evidence(evidence: Evidence, log_scales: Array, xp: Any = np) -> Array:
    """The log density of all training features, in their own units; `xp` may be `pytensor.tensor`."""
    variance = prior_variance(evidence, log_scales, xp)
    return _from_pivots(evidence, log_scales, variance, xp.diagonal(factorise(evidence, variance, xp)), xp)


def with_gradient(evidence: Evidence, log_scales: np.ndarray) -> tuple[float, np.ndarray]:
    """`log_evidence` and its gradient, from `d log L[j, j] / d precision[k] = inv(L)[j, k]^2 / 2`."""
    n, across, n_across = evidence.n_contrasts, evidence.across, evidence.across.sum()
    noise_precision, pooling = np.exp(-2 * evidence.is_noise @ log_scales), np.exp(evidence.is_pooling @ log_scales)
    freedom, variance = pooling + n_across + 1, prior_variance(evidence, log_scales)
    factor = factorise(evidence, variance)
    pivots = factor.diagonal()
    misfit, label = pivots[-1] ** 2 * noise_precision, evidence.label_variance * noise_precision
    weights = n_across * evidence.own + 1 - evidence.along + freedom * across
    by_precision = (weights + n * across + misfit * evidence.along) @ dtrtri(factor, lower=1)[0] ** 2
    by_variance = (by_precision * evidence.has_prior / variance - weights) / (2 * variance)
    gammas = digamma((freedom + n - evidence.rank) / 2) - digamma((freedom - evidence.rank) / 2)
    gradient = (
        (by_variance * (variance - label)) @ evidence.powers
        + (misfit - n - 2 * by_variance @ label) * evidence.is_noise
        + pooling * (across @ (gammas - np.log(pivots**2 * variance))) / 2 * evidence.is_pooling
    )
    return _from_pivots(evidence, log_scales, variance, pivots, np), gradient


def _from_pivots(evidence: Evidence, log_scales: Array, variance: Array, pivots: Array, xp: Any) -> Array:
    log_gamma = gammaln if xp is np else xp.gammaln
    n, across, along, n_across = evidence.n_contrasts, evidence.across, evidence.along, evidence.across.sum()
    log_noise, freedom = evidence.is_noise @ log_scales, xp.exp(evidence.is_pooling @ log_scales) + n_across + 1
    log_pivots, log_deviation = xp.log(pivots), xp.log(variance) / 2
    widening = log_pivots + log_deviation
    gammas = log_gamma((freedom + n - evidence.rank) / 2) - log_gamma((freedom - evidence.rank) / 2)
    matrix_t = across @ (gammas - freedom * widening - n * (log_pivots + np.log(np.pi) / 2))
    normal = -n * (log_noise + np.log(2 * np.pi) / 2) - (along @ pivots) ** 2 * xp.exp(-2 * log_noise) / 2
    return matrix_t + normal - (n_across * evidence.own + 1 - along) @ widening + evidence.log_jacobian


def simulate(
    design: Design, evidence: Evidence, columns: np.ndarray, log_scales: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """Features (record, feature) drawn from the model, given the prior scales alone."""
    deviation, n_across = np.sqrt(prior_variance(evidence, log_scales)), int(evidence.across.sum())
    noise, pooling = np.exp([evidence.is_noise @ log_scales, evidence.is_pooling @ log_scales])
    own, across, shared = np.split(deviation[:-1], [design.n_own, design.n_own + n_across])
    own_columns, shared_columns = np.split(columns, [design.n_own], axis=1)
    white = own_columns * own @ rng.standard_normal((design.n_own, n_across + 1))
    white += rng.standard_normal(white.shape)
    bartlett = np.tril(rng.standard_normal((n_across, n_across)), -1)
    bartlett += np.diag(np.sqrt(rng.chisquare(pooling + n_across + 1 - np.arange(n_across))))
    sideways = white[:, :-1] @ np.linalg.inv(bartlett) / across
    regressors = np.hstack([sideways * across, shared_columns * shared])
    along = noise * (white[:, -1] + regressors @ rng.standard_normal(regressors.shape[1]))
    return np.column_stack([sideways, along]) @ design.rotation.T * design.scatter + design.centre
