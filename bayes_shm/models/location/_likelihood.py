"""The density of the readings given the damages, written once for NumPy and PyTensor (`xp`).

Positions run from 0 to 1 and shapes have an RMS of 1. Each mode is rotated to orthonormal polynomials, where the
noise stays white and the smooth shape has independent coefficients. The smooth shape and the noise variance then
integrate out exactly, and the envelope of those coefficients is summed over a fixed set.
"""

from typing import Any, NamedTuple

type Array = Any


class Problem(NamedTuple):
    """The arrays that the density needs; `coefficient` runs over the polynomials, padded where points are missing."""

    x: Array  # (point,)
    weights: Array  # (mode, point): one over each reading's stated error, or one
    rotation: Array  # (mode, point, coefficient): the weights, then the turn to the polynomials
    coefficients: Array  # (mode, coefficient): the rotated readings
    precision: Array  # (mode, coefficient, envelope), relative to the noise's
    constant: Array  # (mode, envelope): the terms of the log density that do not depend on the readings
    shape: Array  # (mode,): of the noise variance's inverse-gamma posterior
    rate: Array  # (): of its prior
    bending: Array  # (mode, cell edge, coefficient): the deflection from doubling the curvature up to that edge
    gain: Array  # (mode,): RMS curvature over noise

    @property
    def synthesis(self) -> Array:
        """The inverse of `rotation`, transposed."""
        return self.rotation / self.weights[:, :, None] ** 2

    @property
    def counts(self) -> Array:
        """The number of readings of each mode."""
        return (self.rotation * self.synthesis).sum(axis=(1, 2))


def log_jacobian(xp: Any, problem: Problem, scale: Array) -> Array:
    """What to take from a log density of the coefficients to get that of readings whose modes have this RMS."""
    return problem.counts @ xp.log(scale) - xp.log(problem.weights).sum()


def ends(xp: Any, centre: Array, extent: Array) -> tuple[Array, Array]:
    """Where damages start and end, within the sensors."""
    return xp.clip(centre - extent / 2, 0.0, 1.0), xp.clip(centre + extent / 2, 0.0, 1.0)


def effects(xp: Any, problem: Problem, signature: str, centre: Array, extent: Array, flexibility: Array) -> list[Array]:
    """What one damage, with parameters along `draw`, does to the coefficients: patterns (mode, draw, coefficient).

    For the bending signature the one pattern is added as it stands. For the free signature each of three patterns is
    multiplied, in each mode, by the noise level and a standard normal number.
    """
    start, end = ends(xp, centre, extent)
    if signature == "bending":
        return [flexibility[:, None] * (_bent(xp, problem.bending, end) - _bent(xp, problem.bending, start))]
    after, before = problem.x - start[:, None], end[:, None] - problem.x
    bend = (xp.maximum(after, 0.0) ** 2 - xp.maximum(-before, 0.0) ** 2) / 2
    bulge = xp.maximum(after * before, 0.0) / 2
    slip = xp.maximum(after, 0.0) - xp.maximum(-before, 0.0)
    slip = slip * (end - start)[:, None] / 2
    size = problem.gain[:, None, None] * flexibility[:, None]
    return [size * (pattern[None] @ problem.rotation) for pattern in (bend, bulge, slip)]


def log_marginal(xp: Any, problem: Problem, signature: str, patterns: list[Array]) -> Array:
    """The log density (draw,) of the readings, given the patterns of all the damages present."""
    return log_sum_exp(xp, by_envelope(xp, problem, signature, patterns)[0]).sum(axis=0)


def by_envelope(xp: Any, problem: Problem, signature: str, patterns: list[Array]) -> tuple[Array, Array]:
    """The log joint density of mode and envelope, and twice the noise's posterior rate: (mode, draw, envelope)."""
    residual, constant = problem.coefficients[:, None], problem.constant[:, None]
    if signature == "bending" or not patterns:
        for pattern in patterns:
            residual = residual - pattern
        squares = residual.astype(problem.precision.dtype) ** 2 @ problem.precision
    else:
        squares, log_determinant = _integrate_amplitudes(xp, residual, patterns, problem.precision)
        constant = constant - log_determinant / 2
    squares += 2 * problem.rate  # in place, as these are the largest arrays
    density = xp.log(squares)
    density *= -problem.shape[:, None, None]
    density += constant
    return density, squares


def log_sum_exp(xp: Any, values: Array) -> Array:
    """Over the last axis."""
    top = values.max(axis=-1)
    return top + xp.log(xp.exp(xp.maximum(values - top[..., None], -60.0)).sum(axis=-1))  # underflow is slow


def _bent(xp: Any, table: Array, position: Array) -> Array:
    n_cells = table.shape[1] - 1
    cell = xp.minimum(xp.floor(position * n_cells), n_cells - 1).astype("int64")
    lower = xp.take(table, cell, axis=1)
    return lower + (position * n_cells - cell)[:, None] * (xp.take(table, cell + 1, axis=1) - lower)


def _integrate_amplitudes(xp: Any, residual: Array, patterns: list[Array], precision: Array) -> tuple[Array, Array]:
    """Gaussian elimination on the weighted inner products, one standard normal amplitude at a time."""
    vectors = [*patterns, residual]
    inner = [[(first * second) @ precision for second in vectors[: i + 1]] for i, first in enumerate(vectors)]
    log_determinant = 0.0
    for k in range(len(patterns)):
        pivot = 1 + xp.maximum(inner[k][k], 0.0)
        log_determinant = log_determinant + xp.log(pivot)
        for i in range(k + 1, len(vectors)):
            factor = inner[i][k] / pivot
            for j in range(k + 1, i + 1):
                inner[i][j] = inner[i][j] - factor * inner[j][k]
    return xp.maximum(inner[-1][-1], 0.0), log_determinant
