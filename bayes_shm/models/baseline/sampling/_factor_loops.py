"""The inner loops of the low-rank sampler."""

import numpy as np

from bayes_shm.inference._compiled import kernel
from bayes_shm.inference._linear_algebra import factorise, invert, markov_precision, solve_forward
from bayes_shm.models.baseline.sampling._log_priors import of_log


@kernel
def add_log_priors(logs: np.ndarray, prior: np.ndarray, gradient: np.ndarray) -> float:
    """The summed log prior of the logs of positive variables, whose derivatives are added to `gradient`."""
    total = 0.0
    for j in range(len(logs)):
        value, slope = of_log(logs[j], prior)
        total, gradient[j] = total + value, gradient[j] + slope
    return total


@kernel
def log_evidence(counts: np.ndarray, sums: np.ndarray, variance: float, steps: np.ndarray, rate: float) -> float:
    """The log of the integral over a state of that variance, whose components all have the information `counts`."""
    diagonal, coupling, log_prior = markov_precision(steps, rate)
    count, rank = sums.shape
    roots, log_determinant = factorise((variance * counts).reshape((count, 1, 1)), diagonal, coupling)
    whitened = sums.copy()
    solve_forward(roots, coupling, whitened.reshape((count, 1, rank)))
    return (rank * (log_prior - log_determinant) + variance * np.dot(whitened.ravel(), whitened.ravel())) / 2


@kernel
def trade(
    gram: np.ndarray,
    both: np.ndarray,
    mean: np.ndarray,
    precision: np.ndarray,
    n_rows: int,
    normal: np.ndarray,
    jumps: np.ndarray,
    exponential: np.ndarray,
) -> np.ndarray:
    """The matrix that remixes the columns of trend and factors, with their coefficients `both` changed to match.

    `gram` holds the columns' products under the factors' prior precision. For each factor the amounts of the other
    columns are Gaussian, and its scale takes a few Metropolis steps.
    """
    size, width = both.shape
    mixing, amounts = np.eye(width), np.empty(width)
    inverses, roots, right = np.empty((1, width, width)), np.empty((1, width, width)), np.empty(width)
    for factor in range(len(normal)):
        k = width - 1 - factor
        for a in range(width):
            for b in range(a + 1):
                inverses[0, a, b] = gram[a, b] * (a != k and b != k)
            right[a] = -gram[a, k]
            for j in range(size):
                inverses[0, a, a] += precision[j, a] * both[j, k] ** 2
                right[a] += precision[j, a] * both[j, k] * (both[j, a] - mean[j, a])
        misfit, right[k] = inverses[0, k, k], 0.0
        invert(inverses, roots, 0)
        for a in range(width):
            amounts[a] = np.dot(inverses[0, a], right)
            for b in range(a, width):
                amounts[a] += roots[0, b, a] * normal[factor, b]
        amounts[k] = 1
        column = np.dot(gram, amounts)
        square, u, value = np.dot(column, amounts), 0.0, -np.inf
        for step in range(-1, jumps.shape[1]):
            v = u + (step >= 0) * jumps[factor, step] * np.sqrt(2 / (n_rows + size))
            proposed = (n_rows - size) * v - (square * np.exp(2 * v) + misfit * np.exp(-2 * v)) / 2
            if proposed > value - exponential[factor, step]:
                u, value = v, proposed
        scale, mixed = np.exp(u), np.dot(mixing, amounts)
        for a in range(width):
            mixing[a, k] = scale * mixed[a]
            gram[a, k] = gram[k, a] = scale * column[a]
        gram[k, k] = scale**2 * square
        for j in range(size):
            loading = both[j, k]
            for a in range(width):
                both[j, a] -= loading * amounts[a]
            both[j, k] = loading / scale
    return mixing
