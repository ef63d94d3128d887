"""The likelihood of the prior scales, with every coefficient and the sensors' covariance integrated out.

Set side by side the design's own columns `X`, the features across the damage direction `Y`, the shared columns `W`
and the feature along that direction `y`. Add each column's prior precision to the diagonal of their Gram matrix. The
diagonal of its Cholesky factor then holds all that the matrix-t densities of `Y`, and of `y` given `Y`, need (Gupta
and Nagar 2000, chapter 4), at a cost that does not depend on the number of records.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy.linalg.lapack import dpotrf, dtrtri
from scipy.special import digamma, gammaln

from bayes_shm._uq._kernels import Array
from bayes_shm.models.severity._design import Design, Rows

_RESOLUTION = 1e-5  # a variance on the turned axes, which keeps the factor sound for data without noise


class Statistics(NamedTuple):
    """The sufficient statistics, and the map from log scales to each column's prior variance.

    The variances are `exp(powers @ log_scales + offset) + label_variance`. `reach` is the number of features that a
    column of `X` or `W` moves, and `is_feature` marks those of `Y` and `y`. The constant has a flat prior, which uses
    up one row.
    """

    gram: Array
    powers: Array
    offset: Array
    label_variance: Array
    has_prior: Array
    reach: Array
    is_feature: Array
    half_freedom: Array  # of each feature's chi-square in Bartlett's decomposition, at no pooling
    is_pooling: Array
    n_contrasts: Array
    constant: Array


def side_by_side(design: Design, columns: np.ndarray, features: np.ndarray) -> np.ndarray:
    """Rows of `[X, Y, W, y]`."""
    turned = design.turned(features)
    return np.hstack([columns[:, : design.n_own], turned[:, :-1], columns[:, design.n_own :], turned[:, -1:]])


def summarise(design: Design, columns: np.ndarray, features: np.ndarray, noise: Any = 1.0) -> Statistics:
    """The evidence in training rows with these design columns, whose scatter is in proportion to `noise`."""
    noise = np.broadcast_to(noise, len(features))
    names, (n_rows, n_features) = np.array(design.scale_names), features.shape
    widths = [term.part.columns.shape[1] for term in design.layout]
    powers, offset = design.log_variances
    label = design.reliability * (design.signal_to_noise * design.shape.severity_error / design.severity.spread) ** 2

    def by_column(by_term: Any, of_feature: Any) -> np.ndarray:
        values = np.repeat(np.array(by_term, dtype=float), widths, axis=0)
        return np.insert(values, [design.n_own] * (n_features - 1) + [len(values)], of_feature, axis=0)

    rows, is_feature = side_by_side(design, columns, features) / noise[:, None], by_column(np.zeros(len(widths)), 1.0)
    return Statistics(
        gram=rows.T @ rows + np.diag(ridge(design, is_feature, n_rows)),
        powers=by_column(powers, -2.0 * (names == "scatter") - (names == "pooling")),
        offset=by_column(offset, 0.0),
        label_variance=by_column([label * (term.scales == ("shared_state",)) for term in design.layout], 0.0),
        has_prior=by_column([bool(term.scales) for term in design.layout], 1.0),
        reach=by_column(np.where(design.is_shared, 1, n_features), 0.0),
        is_feature=is_feature,
        half_freedom=1 + np.arange(n_features) / 2,
        is_pooling=(names == "pooling").astype(float),
        n_contrasts=np.array(n_rows - 1.0),
        constant=np.array(
            -(n_rows - 1) * np.log(design.scatter * np.sqrt(np.pi)).sum() - n_features * np.log(noise).sum()
        ),
    )


def ridge(design: Design, is_feature: np.ndarray, n_rows: int) -> np.ndarray:
    """What the floor under the scatter adds to the diagonal of the Gram matrix."""
    return (_RESOLUTION + design.floor) * n_rows * is_feature


def training_evidence(design: Design, rows: Rows, kept: Any = slice(None)) -> Statistics:
    """The evidence in the training rows, or in those `kept`."""
    return summarise(design, design.training_matrix(rows)[kept], rows.features[kept], design.noise(rows.severity)[kept])


def prior_variance(evidence: Statistics, log_scales: Array, xp: Any = np) -> Array:
    """Each column's prior variance, relative to the noise."""
    return xp.exp(evidence.powers @ log_scales + evidence.offset) + evidence.label_variance


def factorise(evidence: Statistics, variance: Array, xp: Any = np) -> Array:
    """The lower Cholesky factor of the Gram matrix with the prior precisions added."""
    if xp is not np:
        return xp.linalg.cholesky(evidence.gram + xp.diag(evidence.has_prior / variance))
    matrix = evidence.gram.copy()
    matrix.ravel()[:: len(matrix) + 1] += evidence.has_prior / variance
    factor, failed = dpotrf(matrix.T, lower=1, overwrite_a=1)
    if failed:
        raise np.linalg.LinAlgError("The Gram matrix is not positive definite to working precision.")
    return factor


def log_evidence(evidence: Statistics, log_scales: Array, xp: Any = np) -> Array:
    """The log density of all training features, in their own units; `xp` may be `pytensor.tensor`."""
    variance, pooling = prior_variance(evidence, log_scales, xp), xp.exp(evidence.is_pooling @ log_scales)
    log_pivots = xp.log(xp.diagonal(factorise(evidence, variance, xp)))
    return _from_pivots(evidence, pooling, log_pivots, log_pivots + xp.log(variance) / 2, xp)[0]


def with_gradient(evidence: Statistics, log_scales: np.ndarray) -> tuple[float, np.ndarray]:
    """`log_evidence` and its gradient, from `d log L[j, j] / d precision[k] = inv(L)[j, k]^2 / 2`."""
    variance, pooling = prior_variance(evidence, log_scales), np.exp(evidence.is_pooling @ log_scales)
    factor, half = factorise(evidence, variance), evidence.half_freedom + pooling / 2
    log_pivots = np.log(factor.diagonal())
    widening = log_pivots + np.log(variance) / 2
    value, weights = _from_pivots(evidence, pooling, log_pivots, widening, np)
    inverse = dtrtri(factor, lower=1, overwrite_c=1)[0]
    by_precision = (weights + evidence.n_contrasts * evidence.is_feature) @ (inverse * inverse)
    by_log_variance = (by_precision / variance - weights) * (1 - evidence.label_variance / variance)
    by_pooling = (digamma(half + evidence.n_contrasts / 2) - digamma(half)).sum() / 2 - evidence.is_feature @ widening
    return value, by_log_variance @ evidence.powers / 2 + pooling * by_pooling * evidence.is_pooling


def _from_pivots(
    evidence: Statistics, pooling: Array, log_pivots: Array, widening: Array, xp: Any
) -> tuple[Array, Array]:
    """The log evidence, and the weight in it of each column's log ratio of posterior to prior precision."""
    log_gamma, n = gammaln if xp is np else xp.gammaln, evidence.n_contrasts
    half = evidence.half_freedom + pooling / 2
    weights = evidence.reach + 2 * half[-1] * evidence.is_feature
    gammas = (log_gamma(half + n / 2) - log_gamma(half)).sum()
    return evidence.constant + gammas - weights @ widening - n * (evidence.is_feature @ log_pivots), weights


def draw_parameters(
    design: Design, evidence: Statistics, log_scales: np.ndarray, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """A joint draw of what was integrated out: the coefficients (column, feature), and a root of the covariance.

    Both are in the features' units, less the design's centre. Each feature is a regression on the columns before
    it, whose weights and variance have Bartlett's form on the axes of the factor.
    """
    inverse = dtrtri(factorise(evidence, prior_variance(evidence, log_scales)), lower=1)[0]
    is_feature = evidence.is_feature == 1
    freedom = 2 * evidence.half_freedom + np.exp(evidence.is_pooling @ log_scales) + evidence.n_contrasts
    bartlett = rng.standard_normal((len(freedom), len(inverse))) * np.tri(len(inverse), k=-1)[is_feature]
    bartlett[:, is_feature] += np.diag(np.sqrt(rng.chisquare(freedom)))
    regressions = bartlett @ inverse
    root = design.scatter[:, None] * design.rotation @ np.linalg.inv(regressions[:, is_feature])
    return -(root @ regressions[:, ~is_feature]).T, root


def without_rows(evidence: Statistics) -> Statistics:
    """The statistics of no data, for draws from the priors. The flat constant is given a unit variance."""
    return evidence._replace(gram=np.diag(1 - evidence.has_prior), n_contrasts=np.zeros(()))


def simulate(
    design: Design,
    parameters: tuple[np.ndarray, np.ndarray],
    columns: np.ndarray,
    rng: np.random.Generator,
    noise: Any = 1.0,
) -> np.ndarray:
    """Features (record, feature) given the result of `draw_parameters`."""
    coefficients, root = parameters
    white = np.reshape(noise, (-1, 1)) * rng.standard_normal((len(columns), len(root)))
    return design.centre + columns @ coefficients + white @ root.T
