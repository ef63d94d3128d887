"""Stochastic subspace identification with canonical-variate weighting, one decomposition serving every order."""

from collections.abc import Sequence
from typing import Literal

import numpy as np
from scipy import linalg

from bayes_shm.modal._moments import Moments, windows
from bayes_shm.modal._poles import Poles, noise_level, ridged_cholesky

type SubspaceMethod = Literal["data", "covariance"]

# White noise added to the weights, as a share of each channel's variance, so that whitening does not blow up
# rounding errors and filter leakage. Sample correlations need more, for they carry errors from the record's ends.
_RIDGE = {"data": 1e-6, "covariance": 1e-2}
_HIGHEST_NOISE_LEVEL = 0.8


class Subspace:
    """The leading canonical correlations between the past and the future of standardised signals.

    With ``L_p`` and ``L_f`` the Cholesky factors of the covariances of `block_rows` past and future samples and ``H``
    their cross-covariance, ``L_f^-1 H L_p^-T = U S V^T`` and the observability matrix of order ``n`` is
    ``L_f U[:, :n]`` (Van Overschee and De Moor 1996). Its shift equation is solved by least squares weighted
    by ``L_f^-1``, with a QR factorisation whose corners serve the lower orders. `gap` samples between past and
    future are skipped.
    """

    def __init__(
        self, values: np.ndarray, block_rows: int, max_order: int, method: SubspaceMethod, gap: int = 0
    ) -> None:
        self.block_rows, self.channels = block_rows, values.shape[1]
        self.lead = block_rows + gap
        past, future = range(block_rows), range(self.lead, self.lead + block_rows)
        moments = Moments(values, future.stop, exact=method == "data")
        past_factor = ridged_cholesky(moments.between(past, past), _RIDGE[method])
        future_factor = ridged_cholesky(moments.between(future, future), _RIDGE[method])
        hankel = moments.between(future, past)
        if method == "covariance":
            lags = np.subtract.outer(future, past).repeat(self.channels, axis=0).repeat(self.channels, axis=1)
            hankel /= 1 - lags / moments.count
        whitened = _solve(future_factor, _solve(past_factor, hankel.T).T)
        left, self.correlations, right = _leading_singular(whitened, max_order)
        steady = noise_level(len(whitened), self.channels, moments.count)
        bursty = noise_level(len(whitened), self.channels, moments.count / _burstiness(values, past_factor))
        self.noise_level = max(steady, min(bursty, _HIGHEST_NOISE_LEVEL))

        observability = future_factor @ left
        self.output = observability[: self.channels]
        q, r = linalg.qr(left[: -self.channels], mode="economic", check_finite=False)
        self._projection = _solve(future_factor[: -self.channels, : -self.channels], q, transposed=True).T
        self._shifted = self._projection @ observability[self.channels :]
        self._r_inverse = linalg.solve_triangular(r, np.eye(max_order))
        self._past_to_state = _solve(past_factor, right / self.correlations, transposed=True)

    @property
    def rank(self) -> int:
        """How many canonical correlations exceed what noise alone would give."""
        return int((self.correlations > self.noise_level).sum())

    def transition(self, order: int) -> np.ndarray:
        """The state transition matrix of one order."""
        return self._r_inverse[:order, :order] @ self._shifted[:order, :order]

    def poles(self, orders: Sequence[int], rate: float) -> Poles:
        """The poles of each order.

        A pole's strength is the correlation between the parts of the past and the future that belong to it alone,
        ``1 / (|l| |S^-1 t|)`` for its left and right eigenvectors with ``l t = 1``, divided by the noise level.
        """
        parts = []
        for order in orders:
            real, imaginary, _, packed, _ = linalg.lapack.dgeev(self.transition(order), compute_vl=False)
            first = np.flatnonzero(imaginary > 0)  # the real and imaginary parts of a vector are neighbouring columns
            right = ((packed / self.correlations[:order, None]) ** 2).sum(axis=0)
            left = (np.linalg.inv(packed) ** 2).sum(axis=1)
            own = 2 / np.sqrt((right[first] + right[first + 1]) * (left[first] + left[first + 1]))
            shapes = (self.output[:, :order] @ packed).T
            roots, shape = real[first] + 1j * imaginary[first], shapes[first] + 1j * shapes[first + 1]
            parts.append(Poles.from_roots(order, roots, shape, own / self.noise_level, rate))
        return Poles.join(parts, self.channels)

    def instrument(self, vector: np.ndarray) -> np.ndarray:
        """Weights on the past whose covariance with the future is the observability matrix times `vector`."""
        return self._past_to_state[:, : len(vector)] @ vector

    def states(self, futures: np.ndarray, order: int) -> np.ndarray:
        """The states that best explain columns of `block_rows - 1` future samples."""
        projected = self._projection[:order] @ np.ascontiguousarray(futures).view(float)
        return (self._r_inverse[:order, :order] @ projected).view(complex)


def _solve(factor: np.ndarray, values: np.ndarray, *, transposed: bool = False) -> np.ndarray:
    return linalg.solve_triangular(factor, values, lower=True, trans=int(transposed), check_finite=False)


def _leading_singular(matrix: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The leading singular triplets. Correlations of interest span few decades, so squaring them loses nothing."""
    size = len(matrix)
    squares, left = linalg.eigh(matrix @ matrix.T, subset_by_index=(size - count, size - 1), check_finite=False)
    singular, left = np.sqrt(np.maximum(squares[::-1], 1e-14)), np.ascontiguousarray(left[:, ::-1])
    return left, singular, matrix.T @ left / singular


def _burstiness(values: np.ndarray, past_factor: np.ndarray) -> float:
    """How much a varying level of excitation shrinks the record's effective length; 1 if it is steady.

    This is the mean product of the whitened power in neighbouring windows over the product of the means.
    """
    rows = len(past_factor) // values.shape[1]
    view = windows(values, rows)
    starts = np.linspace(0, len(view) - rows - 1, min(len(view) // rows, 200)).astype(int)
    before, after = ((_solve(past_factor, view[starts + lag].T) ** 2).sum(axis=0) for lag in (0, rows))
    return max(float(before @ after * len(starts) / (before.sum() * after.sum() + 1e-300)), 1.0)
