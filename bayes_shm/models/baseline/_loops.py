"""The likelihood's inner loops and their gradients, compiled once for every model structure.

As graph operations they would double the time to compile and to sample, and a batched LAPACK call costs microseconds
for each small matrix. `_likelihood` has the same mathematics in NumPy, and the tests hold the two together.
"""

import math

import numba
import numpy as np

_compiled = numba.njit(cache=True, nogil=True, error_model="numpy", fastmath={"arcp", "contract", "nsz", "reassoc"})


@_compiled
def whiten(matrices: np.ndarray, pattern: np.ndarray, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The twin of `_likelihood.whiten`; it also returns the inverse factors."""
    size = rows.shape[1]
    factor, inverses = np.zeros((size, size)), np.zeros(matrices.shape)
    log_determinant = np.zeros(len(matrices))
    for k in range(len(matrices)):
        for a in range(size):
            for b in range(a + 1):
                rest = matrices[k, a, b]
                for c in range(b):
                    rest -= factor[a, c] * factor[b, c]
                factor[a, b] = rest * inverses[k, b, b] if b < a else np.sqrt(rest) if rest > 0 else np.nan
            inverses[k, a, a] = 1 / factor[a, a]
            log_determinant[k] += np.log(factor[a, a])
            for b in range(a):
                for c in range(b, a):
                    inverses[k, a, b] -= factor[a, c] * inverses[k, c, b] * inverses[k, a, a]
    if len(matrices) == 1:
        return np.ascontiguousarray(rows) @ inverses[0].T.copy(), log_determinant, inverses
    white = np.empty(rows.shape)
    for i in range(len(rows)):
        k = pattern[i]
        for a in range(size):
            total = 0.0
            for b in range(a + 1):
                total += inverses[k, a, b] * rows[i, b]
            white[i, a] = total
    return white, log_determinant, inverses


@_compiled
def whiten_gradient(
    inverses: np.ndarray, pattern: np.ndarray, white: np.ndarray, by_white: np.ndarray, by_determinant: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """With W the inverse factor, a matrix's gradient is W' T W, where T is the lower triangle of
    (by_determinant I - sum of by_white white') with its diagonal halved (Murray 2016, arXiv:1602.07527)."""
    size = white.shape[1]
    triangle, by_matrices = np.zeros(inverses.shape), np.zeros(inverses.shape)
    if len(inverses) == 1:
        weights = np.ascontiguousarray(by_white)
        by_rows, crossed = weights @ np.ascontiguousarray(inverses[0]), weights.T @ np.ascontiguousarray(white)
        for a in range(size):
            for b in range(a + 1):
                triangle[0, a, b] = -crossed[a, b]
    else:
        by_rows = np.zeros(white.shape)
        for i in range(len(white)):
            k = pattern[i]
            for a in range(size):
                for b in range(a + 1):
                    by_rows[i, b] += inverses[k, a, b] * by_white[i, a]
                    triangle[k, a, b] -= by_white[i, a] * white[i, b]
    for k in range(len(inverses)):
        for a in range(size):
            triangle[k, a, a] = 0.5 * (triangle[k, a, a] + by_determinant[k])
            for b in range(a + 1):
                total = 0.0
                for c in range(b, a + 1):
                    total += triangle[k, a, c] * inverses[k, c, b]
                for c in range(a + 1):
                    by_matrices[k, c, b] += inverses[k, a, c] * total
    return by_matrices, by_rows


@_compiled
def _digamma(x: float) -> float:
    shift = 0.0
    while x < 10:
        shift, x = shift + 1 / x, x + 1
    inverse = 1 / (x * x)
    return math.log(x) - 0.5 / x - inverse * (1 / 12 - inverse * (1 / 120 - inverse / 252)) - shift


@_compiled
def white_density(
    white: np.ndarray,
    sign: np.ndarray,
    tails: np.ndarray,
    autocorrelation: np.ndarray,
    count: np.ndarray,
    previous: np.ndarray,
    previous_count: np.ndarray,
    link: np.ndarray,
    steps: np.ndarray,
    shared: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """The twin of `_likelihood.white_density`, with its sum's gradient by `white`, `tails` and `autocorrelation`.

    `tails` holds nu, zero for normal tails, and the persistence.
    """
    (n, size), nu, persistence = white.shape, tails[0], tails[1]
    decay, gain, by_decay = np.zeros(shared.shape), np.empty(shared.shape), np.zeros(shared.shape)
    log_determinant, log_linked, log_fresh = np.zeros(len(steps)), np.empty(len(steps)), np.empty(len(steps))
    for k in range(len(steps)):
        log_linked[k] = steps[k] * math.log(persistence)
        log_fresh[k] = math.log(-math.expm1(log_linked[k]))
        for a in range(size):
            decay[k, a] = shared[k, a] * autocorrelation[a] ** steps[k]
            gain[k, a] = 1 / (1 - decay[k, a] ** 2)
            log_determinant[k] -= 0.25 * (sign[a] + 1) * math.log(gain[k, a])
    constant, by_constant = np.zeros(2 * size + 1), np.zeros(2 * size + 1)
    radius, log_radius, by_radius = np.empty(n), np.empty(n), np.zeros(n)
    if nu > 0:
        for m in range(2 * size + 1):
            constant[m] = math.lgamma((nu + m) / 2) - m / 2 * math.log(math.pi)
            by_constant[m] = _digamma((nu + m) / 2) / 2
        for i in range(n):
            total = nu
            for a in range(size):
                total += sign[a] * white[i, a] ** 2
            radius[i], log_radius[i] = total, math.log(total)

    logp, by_white, by_tails, by_correlation = np.empty(n), np.zeros(white.shape), np.zeros(2), np.zeros(size)
    weights, visits, log_nu = np.zeros(len(steps)), np.zeros(len(steps)), math.log(nu)
    for i in range(n):
        j, u = np.uint64(previous[i]), np.uint64(link[i])  # unsigned, so never checked for being negative
        m, b = count[i], previous_count[i]
        surprise = 0.0
        for a in range(size):
            surprise += sign[a] * gain[u, a] * (white[i, a] - decay[u, a] * white[j, a]) ** 2
        if nu > 0:
            logp[i] = constant[m] - constant[0] + nu / 2 * log_nu - (nu + m) / 2 * log_radius[i]
            weight = by_surprise = 0.0  # weight: the probability, given the records, that this one is linked
            if b > 0:
                log_joint = math.log(radius[j] + surprise)
                linked = constant[m + b] - constant[b] - (nu + m + b) / 2 * log_joint + (nu + b) / 2 * log_radius[j]
                linked, fresh = linked + log_linked[u] - log_determinant[u], logp[i] + log_fresh[u]
                total = 1 + math.exp(-abs(linked - fresh))
                logp[i], weight = max(linked, fresh) + math.log(total), 1 / total if linked > fresh else 1 - 1 / total
                by_surprise = -weight * (nu + m + b) / (2 * (radius[j] + surprise))
                by_radius[j] += by_surprise + weight * (nu + b) / (2 * radius[j])
                by_tails[0] += weight * (by_constant[m + b] - by_constant[b] + (log_radius[j] - log_joint) / 2)
                visits[u] += 1
            by_radius[i] -= (1 - weight) * (nu + m) / (2 * radius[i])
            by_tails[0] += (1 - weight) * (by_constant[m] - by_constant[0] + (log_nu + 1 - log_radius[i]) / 2)
        else:
            logp[i], weight, by_surprise = -0.5 * (surprise + m * math.log(2 * math.pi)) - log_determinant[u], 1.0, -0.5
        weights[u] += weight
        for a in range(size):
            scaled = gain[u, a] * (white[i, a] - decay[u, a] * white[j, a])
            pull = 2 * by_surprise * sign[a] * scaled
            by_white[i, a] += pull
            by_white[j, a] -= pull * decay[u, a]
            by_decay[u, a] += pull * (decay[u, a] * scaled - white[j, a])

    for i in range(n):
        by_tails[0] += by_radius[i]
        for a in range(size):
            by_white[i, a] += 2 * by_radius[i] * sign[a] * white[i, a]
    for k in range(len(steps)):
        if visits[k] > 0:
            odds = math.exp(log_linked[k] - log_fresh[k])
            by_tails[1] += steps[k] / persistence * (weights[k] - (visits[k] - weights[k]) * odds)
        for a in range(size):
            total = by_decay[k, a] + weights[k] * (sign[a] + 1) / 2 * decay[k, a] * gain[k, a]
            by_correlation[a] += total * decay[k, a] * steps[k] / autocorrelation[a]
    return logp, by_white, by_tails, by_correlation
