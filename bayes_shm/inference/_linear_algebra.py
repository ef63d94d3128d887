"""Compiled linear algebra for many small matrices, and for the block-tridiagonal precision of the slow state.

The state at the knots has the precision `T x I + blockdiag(J)`, where the tridiagonal `T` is that of a unit
Ornstein-Uhlenbeck process and `J` is what the records of each knot tell of it. Everything here is linear in the knots.
A matrix that is not positive definite gives NaN, never an error.
"""

import numpy as np

from bayes_shm.inference._compiled import kernel


@kernel
def invert(inverses: np.ndarray, roots: np.ndarray, at: int) -> float:
    """Invert `inverses[at]` in place, put its inverse Cholesky factor in `roots[at]`, and give its log determinant."""
    size, product = inverses.shape[1], 1.0
    for i in range(size):
        for j in range(i + 1):
            total = inverses[at, i, j]
            for k in range(j):
                total -= inverses[at, i, k] * inverses[at, j, k]
            if j < i:
                inverses[at, i, j] = total * roots[at, j, j]
            else:
                roots[at, i, i] = 1 / np.sqrt(total)
        for j in range(i):
            total = 0.0
            for k in range(j, i):
                total -= inverses[at, i, k] * roots[at, k, j]
            roots[at, i, j], roots[at, j, i] = total * roots[at, i, i], 0.0
        product *= roots[at, i, i]
    for i in range(size):
        for j in range(i + 1):
            total = 0.0
            for k in range(i, size):
                total += roots[at, k, i] * roots[at, k, j]
            inverses[at, i, j] = inverses[at, j, i] = total
    return -2 * np.log(product)


@kernel
def markov_precision(steps: np.ndarray, rate: float) -> tuple[np.ndarray, np.ndarray, float]:
    """The diagonal of `T`, its entry between each knot and the one before, and its log determinant."""
    diagonal, coupling, log_determinant = np.zeros(len(steps)), np.zeros(len(steps) + 1), 0.0
    for b in range(len(steps)):
        decay = np.exp(-rate * steps[b])
        fresh = 1 - decay * decay
        diagonal[b] += 1 / fresh
        diagonal[b - 1] += decay * decay / fresh
        coupling[b] = -decay / fresh
        log_determinant -= np.log(fresh)
    return diagonal, coupling, log_determinant


@kernel
def factorise(blocks: np.ndarray, diagonal: np.ndarray, coupling: np.ndarray) -> tuple[np.ndarray, float]:
    """Block Cholesky: the inverse factors and the log determinant. `blocks` become the inverse Schur complements."""
    roots, size, log_determinant = np.empty(blocks.shape), blocks.shape[1], 0.0
    for b in range(len(blocks)):
        for i in range(size):
            blocks[b, i, i] += diagonal[b]
            if coupling[b] != 0:
                for j in range(i + 1):
                    blocks[b, i, j] -= coupling[b] ** 2 * blocks[b - 1, i, j]
        log_determinant += invert(blocks, roots, b)
    return roots, log_determinant


@kernel
def solve_forward(roots: np.ndarray, coupling: np.ndarray, right: np.ndarray) -> None:
    """Solve against the Cholesky factor in place; `right` is (knot, component, any)."""
    size, width = right.shape[1:]
    for b in range(len(right)):
        if coupling[b] != 0:
            for k in range(size):
                for i in range(k + 1):
                    factor = coupling[b] * roots[b - 1, k, i]
                    for c in range(width):
                        right[b, i, c] -= factor * right[b - 1, k, c]
        for i in range(size - 1, -1, -1):
            factor = roots[b, i, i]
            for c in range(width):
                right[b, i, c] *= factor
            for k in range(i):
                factor = roots[b, i, k]
                for c in range(width):
                    right[b, i, c] += factor * right[b, k, c]


@kernel
def solve_backward(roots: np.ndarray, coupling: np.ndarray, right: np.ndarray) -> None:
    """Solve against the transposed Cholesky factor in place; `right` is (knot, component)."""
    size = right.shape[1]
    for b in range(len(right) - 1, -1, -1):
        if coupling[b + 1] != 0:
            for i in range(size):
                for k in range(i + 1):
                    right[b, i] -= coupling[b + 1] * roots[b, i, k] * right[b + 1, k]
        for i in range(size):
            total = 0.0
            for k in range(i, size):
                total += roots[b, k, i] * right[b, k]
            right[b, i] = total


@kernel
def smooth(
    blocks: np.ndarray, right: np.ndarray, steps: np.ndarray, rate: float
) -> tuple[float, np.ndarray, float, np.ndarray]:
    """Integrate out the state, given the information matrices `blocks` and vectors `right` of the records at each knot.

    The blocks become the state's covariances. Returns the log of the integral, the state's mean, the derivative by
    the log of `rate`, and `E[z' T z] - knots`, which gives that by the state's covariance (Fisher's identity).
    """
    count, size = right.shape
    diagonal, coupling, log_prior = markov_precision(steps, rate)
    roots, log_determinant = factorise(blocks, diagonal, coupling)
    mean = right.copy()
    solve_forward(roots, coupling, mean.reshape((count, size, 1)))
    log_integral = 0.5 * (size * log_prior - log_determinant + np.dot(mean.ravel(), mean.ravel()))
    solve_backward(roots, coupling, mean)
    excess, cross, own = np.zeros((size, size)), np.zeros((size, size)), np.zeros((size, size))
    by_rate = later = 0.0
    for b in range(count - 1, -1, -1):
        link, lagged, square = coupling[b + 1], 0.0, 0.0
        if link != 0:
            for i in range(size):
                for j in range(size):
                    total = 0.0
                    for k in range(size):
                        total += blocks[b, i, k] * blocks[b + 1, j, k]
                    cross[i, j], own[i, j] = -link * total, blocks[b, i, j]
            for i in range(size):
                lagged += cross[i, i] + mean[b, i] * mean[b + 1, i]
                for j in range(i + 1):
                    total = 0.0
                    for k in range(size):
                        total += cross[i, k] * own[j, k]
                    blocks[b, i, j] = blocks[b, j, i] = own[i, j] - link * total
                    products = mean[b, i] * mean[b + 1, j] + mean[b, j] * mean[b + 1, i]
                    excess[i, j] += link * (cross[i, j] + cross[j, i] + products)
        for i in range(size):
            square += blocks[b, i, i] + mean[b, i] ** 2
            excess[i, i] -= 1
            for j in range(i + 1):
                excess[i, j] += diagonal[b] * (blocks[b, i, j] + mean[b, i] * mean[b, j])
        if link != 0:
            decay = np.exp(-rate * steps[b + 1])
            misfit = later - 2 * decay * lagged + decay**2 * square
            by_rate += rate * steps[b + 1] * link * (size * decay + lagged - decay * square + link * misfit)
        later = square
    for i in range(size):
        for j in range(i):
            excess[j, i] = excess[i, j]
    return log_integral, mean, by_rate, excess


@kernel
def congruent(matrices: np.ndarray, by: np.ndarray) -> np.ndarray:
    """`by' M by` for each symmetric matrix `M`, of which only the lower triangle is read."""
    count, size = matrices.shape[:2]
    for b in range(count):
        for i in range(size):
            for j in range(i):
                matrices[b, j, i] = matrices[b, i, j]
    half = np.dot(matrices.reshape((count * size, size)), by)
    for b in range(count):
        for i in range(size):
            for j in range(i):
                half[b * size + i, j], half[b * size + j, i] = half[b * size + j, i], half[b * size + i, j]
    return np.dot(half, by).reshape((count, size, size))
