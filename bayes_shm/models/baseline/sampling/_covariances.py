"""The full covariances of the white noise and the slow state, and its rate of decay, as one unconstrained vector.

For each part, white then slow, the vector has the log standard deviations and then the inverse hyperbolic tangents of
the partial correlations. With a slow part it ends with the log rate.
"""

import numpy as np

from bayes_shm.inference._compiled import kernel
from bayes_shm.models.baseline.design._pilot import partial_correlations
from bayes_shm.models.baseline.sampling._log_priors import of_log, of_log_rate


def pack(sds: np.ndarray, correlation: np.ndarray, rate: float) -> np.ndarray:
    """The vector for standard deviations (part, feature) that share a correlation."""
    angles = np.arctanh(partial_correlations(correlation))
    return np.concatenate([*(np.append(np.log(sd), angles) for sd in sds), np.log([rate] * (len(sds) - 1))])


@kernel
def unpack(point: np.ndarray, size: int) -> tuple[np.ndarray, np.ndarray]:
    """The log standard deviations (part, feature), and the Cholesky factors of the correlations."""
    parts = 1 if len(point) == size * (size + 1) // 2 else 2
    log_sd, roots, at = np.empty((parts, size)), np.zeros((parts, size, size)), 0
    for part in range(parts):
        for i in range(size):
            log_sd[part, i] = point[at + i]
        at += size
        for i in range(size):
            left = 1.0
            for j in range(i):
                roots[part, i, j] = left * np.tanh(point[at])
                left /= np.cosh(point[at])
                at += 1
            roots[part, i, i] = left
    return log_sd, roots


@kernel
def log_prior(
    point: np.ndarray,
    roots: np.ndarray,
    priors: tuple[np.ndarray, np.ndarray, np.ndarray],
    by_log_sd: np.ndarray,
    by_correlation: np.ndarray,
    excess: np.ndarray,
    by_rate: float,
    gradient: np.ndarray,
) -> float:
    """The log prior of the vector. `gradient` gets its gradient, and the likelihood's from the given derivatives.

    `priors` are those of the total deviation, the slow part's share of the variance, and the persistence.
    """
    (parts, size), (sigma, share, persistence) = by_log_sd.shape, priors
    slow_at, value, by_roots = size * (size + 1) // 2, 0.0, np.zeros(roots.shape)
    for j in range(size):
        for i in range(size - 1, -1, -1):
            for k in range(size):
                by_roots[0, i, j] += 2 * by_correlation[i, k] * roots[0, k, j]
            if parts == 2:
                total = excess[i, j]
                for k in range(i + 1, size):
                    total -= roots[1, k, i] * by_roots[1, k, j]
                by_roots[1, i, j] = total / roots[1, i, i]
    for i in range(size):
        odds = np.exp(2 * (point[slow_at + i] - point[i])) if parts == 2 else 0.0
        part_value, slope = of_log(point[i] + 0.5 * np.log1p(odds), sigma)
        value += part_value
        by_slow = 0.0
        if parts == 2:
            value += share[0] * np.log(odds) - (share[0] + share[1]) * np.log1p(odds)
            by_slow = 2 * share[0] + (slope - 2 * (share[0] + share[1])) * odds / (1 + odds)
            gradient[slow_at + i] = by_log_sd[1, i] + by_slow
        gradient[i] = by_log_sd[0, i] + slope - by_slow
    for part in range(parts):
        for i in range(size):
            after, left = by_roots[part, i, i] * roots[part, i, i], roots[part, i, i]
            for j in range(i - 1, -1, -1):
                at = part * slow_at + size + i * (i - 1) // 2 + j
                partial, cosh = np.tanh(point[at]), np.cosh(point[at])
                value -= (size - j) * np.log(cosh)  # the uniform law of a correlation matrix (Lewandowski 2009)
                gradient[at] = by_roots[part, i, j] * left / cosh - partial * (after + size - j)
                after += by_roots[part, i, j] * roots[part, i, j]
                left *= cosh
    if parts == 2:
        part_value, slope = of_log_rate(point[-1], persistence)
        value, gradient[-1] = value + part_value, slope + by_rate
    return value
