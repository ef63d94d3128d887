"""Lag products, and exact least-squares autoregression from them without ever forming the design matrix."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from bayes_shm.features.signals._spectra import ratio

_RIDGE = 1e-13  # a few hundred rounding errors, so that a noise-free signal can still be solved for
_CHUNK_VALUES = 50_000  # 400 kB, which fits a core's own cache


def lag_products(values: np.ndarray, max_lag: int) -> np.ndarray:
    """Sums `Σ_k y_{k+l} y_kᵀ` of shape (..., lag, channel, channel) for signals (..., time, channel)."""
    *lead, n_samples, n_channels = values.shape
    products = np.zeros((*lead, max_lag + 1, n_channels, n_channels))
    step = max(_CHUNK_VALUES // n_channels, 1)  # a stretch that stays in the processor's cache for all lags
    for start in range(0, n_samples, step):
        for lag in range(max_lag + 1):
            later = values[..., start + lag : start + lag + step, :]
            products[..., lag, :, :] += later.swapaxes(-1, -2) @ values[..., start : start + later.shape[-2], :]
    return products


def ends_of(values: np.ndarray, order: int) -> np.ndarray:
    """The last samples, as many zeros, and the first samples: all that `gram` needs besides the lag products."""
    head = values[..., :order, :]
    return np.concatenate([values[..., -order:, :], np.zeros_like(head), head], axis=-2)


def edge_rows(ends: np.ndarray) -> np.ndarray:
    """The vectors `(y_t, ..., y_{t−p})` that overhang either end of a record padded with zeros."""
    windows = sliding_window_view(ends, ends.shape[-2] // 3 + 1, axis=-2)[..., ::-1].swapaxes(-1, -2)
    return windows.reshape(*windows.shape[:-2], -1)


def block_matrix(blocks: np.ndarray, layout: np.ndarray) -> np.ndarray:
    """The matrix whose block (a, b) is `blocks[..., layout[a, b], :, :]`."""
    size = len(layout) * blocks.shape[-1]
    return blocks[..., layout, :, :].swapaxes(-3, -2).reshape(*blocks.shape[:-3], size, size)


def gram(products: np.ndarray, edges: np.ndarray) -> np.ndarray:
    """`Σ x_t x_tᵀ` for `x_t = (y_t, ..., y_{t−p})` wholly inside the record: block Toeplitz, less the edge rows."""
    lags = np.arange(products.shape[-3])
    both = np.concatenate([products, products[..., :0:-1, :, :].swapaxes(-1, -2)], axis=-3)
    return block_matrix(both, lags - lags[:, None]) - edges.swapaxes(-1, -2) @ edges


def gram_of(values: np.ndarray, order: int) -> np.ndarray:
    """`gram` of signals (..., time, channel) whose means are zero."""
    return gram(lag_products(values, order), edge_rows(ends_of(values, order)))


def equilibrated(matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A Gram matrix scaled to a unit diagonal and kept just positive definite, and the scales that undo this."""
    scale = np.sqrt(np.maximum(np.einsum("...ii->...i", matrix), 0))
    inverse = ratio(np.ones(1), scale)
    return matrix * inverse[..., :, None] * inverse[..., None, :] + _RIDGE * np.eye(matrix.shape[-1]), scale


def regression(matrix: np.ndarray, n_channels: int) -> np.ndarray:
    """Least-squares weights (..., lag × channel, channel) of the past on the present; NaN if a channel is dead."""
    unit, scale = equilibrated(matrix)
    weights = np.linalg.solve(unit[..., n_channels:, n_channels:], unit[..., n_channels:, :n_channels])
    return ratio(weights * scale[..., None, :n_channels], scale[..., n_channels:, None])
