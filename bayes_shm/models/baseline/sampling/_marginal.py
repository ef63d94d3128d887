"""The likelihood of the residuals with the slow state integrated out, given the Student-t weights; compiled.

Record `t` has the residual `slow[t] * (L z[knot[t]]) + white[t] * e[t] / sqrt(weight[t])`, where `e` has the
correlation `R` and `L L'` is the state's correlation. Records are sorted so that those with the same features, and no
standard errors, lie together and share one inverse of `R`. Arrays are (feature, record).
"""

from typing import NamedTuple

import numpy as np

from bayes_shm.inference._compiled import kernel
from bayes_shm.inference._linear_algebra import congruent, invert, smooth


class Sorted(NamedTuple):
    """The training records, sorted by pattern. Pattern `g` has the rows from `bounds[g]` up to `bounds[g + 1]`."""

    observed: np.ndarray
    error_variance: np.ndarray
    bounds: np.ndarray
    knot: np.ndarray
    steps: np.ndarray  # (knot,), empty without a slow state


@kernel
def pattern_precisions(rows: Sorted, correlation: np.ndarray, white: np.ndarray) -> tuple[np.ndarray, float]:
    """Each pattern's inverse correlation, zero where a feature is missing, and the records' summed log determinant."""
    size, total = len(correlation), 0.0
    precisions, roots = np.zeros((len(rows.bounds) - 1, size, size)), np.empty((len(rows.bounds) - 1, size, size))
    for g in range(len(precisions)):
        t = rows.bounds[g]
        for i in range(size):
            for j in range(i):
                precisions[g, i, j] = correlation[i, j] * rows.observed[i, t] * rows.observed[j, t]
            precisions[g, i, i] = 1 + rows.error_variance[i, t] / white[i, t] ** 2
        total += invert(precisions, roots, g) * (rows.bounds[g + 1] - t)
        for i in range(size):
            precisions[g, i, i] *= rows.observed[i, t]
    return precisions, total


@kernel
def information(
    rows: Sorted, precisions: np.ndarray, scaled: np.ndarray, ratio: np.ndarray, weight: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each record's squared distance, and what the records of each knot tell of the state (lower triangles)."""
    (size, n), count, knot = scaled.shape, len(rows.steps), rows.knot
    distance, blocks, right_side = np.zeros(n), np.zeros((count, size, size)), np.zeros((count, size))
    solved = np.empty(n)
    for g in range(len(precisions)):
        first, last = np.uint64(rows.bounds[g]), np.uint64(rows.bounds[g + 1])
        for i in range(size):
            for t in range(first, last):
                solved[t] = 0.0
            for j in range(size):
                entry = precisions[g, i, j]
                for t in range(first, last):
                    solved[t] += entry * scaled[j, t]
            for t in range(first, last):
                distance[t] += solved[t] * scaled[i, t]
            if count:
                for t in range(first, last):
                    right_side[knot[t], i] += weight[t] * ratio[i, t] * solved[t]
                for j in range(i + 1):
                    entry = precisions[g, i, j]
                    for t in range(first, last):
                        blocks[knot[t], i, j] += entry * weight[t] * ratio[i, t] * ratio[j, t]
    return distance, blocks, right_side


@kernel
def log_likelihood(
    rows: Sorted,
    scaled: np.ndarray,
    white: np.ndarray,
    ratio: np.ndarray,
    weight: np.ndarray,
    correlation: np.ndarray,
    root: np.ndarray,
    rate: float,
) -> tuple[float, np.ndarray, np.ndarray, np.ndarray, float]:
    """The log likelihood of `scaled`, which is residual / white, where `ratio` is slow / white and `root` is `L`.

    Then the derivatives of the residuals' log likelihood by log white and log slow, and by `correlation`; the `excess`,
    for which the derivative by `L` is `L^-T excess`; and the derivative by log `rate`.
    """
    (size, n), knot = scaled.shape, rows.knot
    precisions, log_determinant = pattern_precisions(rows, correlation, white)
    distance, blocks, right_side = information(rows, precisions, scaled, ratio, weight)
    value = -0.5 * (np.dot(distance, weight) + log_determinant)
    if len(rows.steps):
        blocks = congruent(blocks, root)
        log_integral, mean, by_rate, excess = smooth(blocks, np.dot(right_side, root), rows.steps, rate)
        back = root.T.copy()
        value, mean, spread = value + log_integral, np.dot(mean, back), congruent(blocks, back)
    else:
        mean, spread, by_rate, excess = np.zeros((1, size)), np.zeros((1, size, size)), 0.0, np.zeros((size, size))

    error, by_scales = np.empty((size, n)), np.zeros((2, size, n))
    by_white, by_slow = by_scales[0], by_scales[1]
    for i in range(size):
        for t in range(n):
            error[i, t] = scaled[i, t] - ratio[i, t] * mean[knot[t], i]
    by_correlation, scatter, half = np.zeros((size, size)), np.empty((size, size)), np.empty((size, size))
    for g in range(len(precisions)):
        first, last = np.uint64(rows.bounds[g]), np.uint64(rows.bounds[g + 1])
        for i in range(size):
            for j in range(i + 1):
                entry, total = precisions[g, i, j] * (1.0 if j < i else 0.5), 0.0
                for t in range(first, last):
                    uncertainty = ratio[i, t] * ratio[j, t] * spread[knot[t], i, j]
                    product = weight[t] * (uncertainty + error[i, t] * error[j, t])
                    total += product
                    by_white[i, t] += entry * product
                    by_white[j, t] += entry * product
                scatter[i, j] = scatter[j, i] = total
        for i in range(size):
            for j in range(size):
                entry = precisions[g, i, j]
                for t in range(first, last):
                    by_slow[i, t] += entry * error[j, t]
                total = 0.0
                for k in range(size):
                    total += precisions[g, i, k] * scatter[j, k]
                half[i, j] = total
            for t in range(first, last):
                by_slow[i, t] = weight[t] * scaled[i, t] * by_slow[i, t] - by_white[i, t]
                by_white[i, t] -= rows.observed[i, t]
        for i in range(size):
            for j in range(i + 1):
                total = -precisions[g, i, j] * (last - first)
                for k in range(size):
                    total += half[i, k] * precisions[g, j, k]
                by_correlation[i, j] += 0.5 * total
                by_correlation[j, i] = by_correlation[i, j]
            by_white[i, first] -= total * rows.error_variance[i, first] / white[i, first] ** 2
    return value, by_scales, by_correlation, excess, by_rate


@kernel
def border(rows: Sorted, metric: np.ndarray, slow: np.ndarray, design: np.ndarray, values: np.ndarray) -> np.ndarray:
    """The precision (knot, feature, coefficient) between the slow part and the trend; the last column is the data's.

    `metric` is the precision (feature, feature, record) of the white noise.
    """
    (size, n), width = values.shape, design.shape[1]
    result = np.zeros((len(rows.steps), size, size * width + 1))
    for i in range(size if len(result) else 0):
        for j in range(size):
            start = np.uint64(j * width)
            for t in range(n):
                b, entry = np.uint64(rows.knot[t]), slow[i, t] * metric[i, j, t]
                for c in range(np.uint64(width)):
                    result[b, i, start + c] += entry * design[t, c]
                result[b, i, size * width] += entry * values[j, t]
    return result
