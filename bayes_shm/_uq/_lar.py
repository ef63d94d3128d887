"""Sparse chaos by least angle regression and corrected leave-one-out error (Blatman and Sudret 2011)."""

import itertools
from collections.abc import Iterator

import numpy as np

from bayes_shm._uq._chaos import Basis

_COLLINEAR = 1e-7
_EXACT = 1e-20  # a relative squared error that is rounding alone
_PATIENCE = 30
_MOST_ROWS = 5000


def least_angle_order(columns: np.ndarray, y: np.ndarray) -> Iterator[int]:
    """The columns in the order in which least angle regression takes them in (Efron et al. 2004).

    Steps are made on demand, and a column that depends on the earlier ones is passed over, as is usual when the
    columns outnumber the rows or the inputs are tied. `benchmarks/speed_samplers.py` sets it against scikit-learn's.
    """
    x = columns - columns.mean(axis=0)
    norms = np.linalg.norm(x, axis=0)
    free = norms > _COLLINEAR * np.linalg.norm(columns, axis=0)
    x /= np.where(free, norms, np.inf)
    correlations = (y - y.mean()) @ x
    frame, direction = np.empty((0, len(y))), np.zeros(len(y))
    entering = int(np.argmax(np.abs(correlations)))
    level = abs(correlations[entering])
    while free[entering] and level > 0:
        free[entering] = False
        new = _orthogonal_part(x[:, entering], frame)
        if (length := np.linalg.norm(new)) > _COLLINEAR:
            yield entering
            frame = np.vstack([frame, new / length])
            # Every active column has a correlation of plus or minus one with the equiangular direction.
            direction += (np.sign(correlations[entering]) - x[:, entering] @ direction) * new / length**2
        slopes = direction @ x
        gaps, rates = level - np.array([correlations, -correlations]), 1 - np.array([slopes, -slopes])
        steps = np.divide(gaps, rates, out=np.full_like(gaps, np.inf), where=free & (rates > 1e-12)).min(axis=0)
        entering = int(np.argmin(steps))
        step = np.clip(steps[entering], 0, level)
        correlations, level = correlations - step * slopes, level - step


def _orthogonal_part(column: np.ndarray, frame: np.ndarray) -> np.ndarray:
    for _ in range(2):
        column = column - (frame @ column) @ frame
    return column


def corrected_errors(columns: np.ndarray, y: np.ndarray) -> np.ndarray:
    """The corrected leave-one-out error of least squares on the first 1, 2, ... columns.

    For p columns F it is `mean((e / (1 - h))^2) n / (n - p) (1 + trace((F'F)^-1))` (Chapelle et al. 2002).
    """
    n, p = columns.shape
    q, r = np.linalg.qr(columns)
    residuals = y[:, None] - np.cumsum(q * (y @ q), axis=1)
    slack = np.maximum(1 - np.cumsum(q**2, axis=1), 1e-12)
    trace = np.cumsum((np.linalg.inv(r) ** 2).sum(axis=0))
    return np.mean((residuals / slack) ** 2, axis=0) * n / (n - np.arange(1, p + 1)) * (1 + trace)


def _best_subset(columns: np.ndarray, y: np.ndarray, most: int) -> tuple[float, np.ndarray]:
    """The least corrected error along the path and its columns, the first of which is the constant."""
    path = itertools.islice(least_angle_order(columns, y), min(most, len(y) - 2) - 1)
    order = [0]
    while True:
        more = list(itertools.islice(path, _PATIENCE))
        order += more
        errors = np.maximum(corrected_errors(columns[:, order], y), _EXACT)
        size = int(np.argmin(errors)) + 1
        if not more or len(order) - size >= _PATIENCE:
            return errors[size - 1], np.array(order[:size])


def sparse_basis(candidates: Basis, x: np.ndarray, y: np.ndarray, q_norm: float, most: int) -> Basis:
    """At most `most` terms, in order of entry, from the degree whose path reaches the least corrected error."""
    rows = some_rows(len(y), _MOST_ROWS)
    columns, y = candidates(x[rows]), y[rows]
    degrees = np.ceil((candidates.indices**q_norm).sum(axis=1) ** (1 / q_norm) - 1e-6)
    best = np.inf, np.array([0])
    for degree in np.unique(degrees):
        within = np.flatnonzero(degrees <= degree)
        error, chosen = _best_subset(columns[:, within], y, most)
        if error < best[0]:
            best = error, within[chosen]
    return candidates.select(best[1])


def some_rows(n_rows: int, most: int) -> np.ndarray:
    """All rows, or a fixed random choice of `most`, which unlike a stride cannot fall in step with a design."""
    return np.sort(np.random.default_rng(0).permutation(n_rows)[:most])
