"""Second moments of a record's shifted copies, computed without ever stacking the copies."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

_GROUP_WIDTH = 96


def windows(values: np.ndarray, length: int) -> np.ndarray:
    """A view whose row `t` holds the samples `t` to `t + length - 1`, one after another."""
    channels = values.shape[1]
    return sliding_window_view(values.reshape(-1), length * channels)[::channels]


def lagged_products(values: np.ndarray, count: int) -> np.ndarray:
    """The sums over `t` of ``y[t + lag] y[t]^T`` for the first `count` lags, as (lag, channel, channel).

    Products of few channels run far below the speed of a wide matrix product, so neighbouring samples are grouped
    into wide rows, and each lag is collected from the diagonals of their products.
    """
    n_samples, channels = values.shape
    group = max(1, min(_GROUP_WIDTH // channels, count // 4))
    rows, shifts = n_samples // group, (count + group - 2) // group + 1
    wide = values[: rows * group].reshape(rows, -1)
    blocks = np.stack([wide[shift:].T @ wide[: max(rows - shift, 0)] for shift in range(shifts)])
    blocks = blocks.reshape(shifts * group, channels, group, channels)
    products = np.add.reduce([blocks[start : start + count, :, start] for start in range(group)])
    for t in range(rows * group, n_samples):
        earlier = values[t::-1][:count]
        products[: len(earlier)] += values[t][:, None] * earlier[:, None, :]
    return products


class Moments:
    """Mean products between parts of a window of `length` samples that slides along a record.

    With `exact`, they are the blocks of the Gram matrix of the block Hankel matrix of the data. Without, the window
    also slides over both ends, where the record counts as zero, and the blocks are those of the sample correlations.
    """

    def __init__(self, values: np.ndarray, length: int, *, exact: bool) -> None:
        n_samples, self.channels = values.shape
        self.length = length
        self.count = n_samples - length + 1 if exact else n_samples
        products = lagged_products(values, length)
        self._by_lag = np.concatenate([products[:0:-1].transpose(0, 2, 1), products])
        # The windows that overhang the ends are those of the tail, a run of zeros and the head.
        ends = np.concatenate([values[n_samples - length + 1 :], np.zeros((length - 1, self.channels))])
        starts = np.concatenate([np.zeros((length - 1, self.channels)), values[: length - 1]])
        self._overhang = np.concatenate([windows(ends, length), windows(starts, length)]) if exact else None

    def between(self, rows: range, columns: range) -> np.ndarray:
        """The mean product of the samples at positions `rows` of the window with those at `columns`."""
        lags = np.subtract.outer(rows, columns) + self.length - 1
        total = self._by_lag[lags].transpose(0, 2, 1, 3).reshape(len(rows) * self.channels, -1)
        if self._overhang is not None:
            left, right = (
                self._overhang[:, part.start * self.channels : part.stop * self.channels] for part in (rows, columns)
            )
            total -= left.T @ right
        total /= self.count
        return total
