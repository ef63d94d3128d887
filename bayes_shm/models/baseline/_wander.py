"""The training residuals as a time series: their tails, and wander slower than the likelihood's correlation."""

import functools
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from scipy import special

_SPANS = np.array([2.0, 8.0, 32.0, 128.0, 512.0])
SLOW = 32.0
_SHORTEST_EPISODE = 8.0
_EPISODE_CHANCE = 0.05
_TAILS = np.array([3.0, 4.0, 6.0, 9.0, 15.0, 30.0, 1000.0])


class Wander(NamedTuple):
    """Each series as white noise plus processes whose correlation decays as exp(-steps / span)."""

    spans: np.ndarray  # (span,)
    variances: np.ndarray  # (series, span)
    white: np.ndarray  # (series,)

    def with_fast_part(self, factor: float) -> "Wander":
        """The same, with the variance of the white noise and of the quickest wander multiplied."""
        factors = np.where(self.spans < _SHORTEST_EPISODE, factor, 1)
        return Wander(self.spans, self.variances * factors, self.white * factor)


def fit_tails(distance: np.ndarray, count: np.ndarray) -> tuple[float, float]:
    """The degrees of freedom and squared scale of a Student-t fitted to squared distances over `count` series."""
    nu, scale = _TAILS[:, None], np.ones((len(_TAILS), 1))
    for _ in range(30):
        weight = (nu + count) / (nu + distance / scale)
        scale = (weight @ distance / (weight @ count))[:, None]
    constant = special.gammaln((nu + count) / 2) - special.gammaln(nu / 2) - count / 2 * np.log(nu * scale)
    best = np.argmax((constant - (nu + count) / 2 * np.log1p(distance / (nu * scale))).sum(axis=1))
    return float(_TAILS[best]), float(scale[best, 0])


def fit_wander(series: np.ndarray, observed: np.ndarray, runs: Iterable[np.ndarray]) -> Wander:
    """Match the autocovariance of (record, series) values, in bins of lags, by non-negative least squares."""
    from scipy.optimize import nnls

    runs = list(runs)
    longest = max(map(len, runs))
    spans = _SPANS[longest / 8 >= _SPANS]
    n_lags = max(longest // 4, 1)
    products, pairs = (
        functools.reduce(np.add, (_lagged_sums(values[rows], n_lags) for rows in runs))
        for values in (series * observed, observed)
    )
    total = products[0] / np.maximum(pairs[0], 1)
    variances = np.zeros((series.shape[1], len(spans)))
    if len(spans):
        starts = np.unique(np.geomspace(1, n_lags - 1, 24).astype(int))
        decay = np.exp(-np.arange(n_lags)[:, None] / spans)
        for j in range(series.shape[1]):
            expected = np.add.reduceat(pairs[:, j, None] * decay, starts)
            found, count = np.add.reduceat(products[:, j], starts), np.add.reduceat(pairs[:, j], starts)
            weight = 1 / np.sqrt(np.maximum(count, 1))
            variances[j] = nnls(expected * weight[:, None], found * weight)[0]
        variances *= np.minimum(1, 0.99 * total / np.maximum(variances.sum(axis=1), 1e-300))[:, None]
    return Wander(spans, variances, total - variances.sum(axis=1))


def cover_episodes(wander: Wander, series: np.ndarray, runs: Iterable[np.ndarray]) -> Wander:
    """Add wander, alike for all the uncorrelated series, until their worst stretch is no longer a surprise.

    Real structures have episodes, such as a thaw, that Gaussian wander of the average size would never produce. The
    training record is healthy, so a stretch like one of its own must not count as evidence of change.
    """
    from scipy.optimize import brentq

    runs, variances = list(runs), wander.variances.copy()
    for k in np.flatnonzero(wander.spans >= _SHORTEST_EPISODE)[::-1]:
        width = int(2 * wander.spans[k])
        sums = [np.cumsum(series[rows], axis=0) for rows in runs if len(rows) > width]
        squares = np.vstack([(total[width:] - total[:-width]) / width for total in sums]) ** 2
        lags = np.abs(np.arange(width) - np.arange(width)[:, None])
        kept = np.exp(-lags[..., None] / wander.spans).mean(axis=(0, 1))  # each span's share that a mean retains
        expected = wander.white / width + variances @ kept
        allowed = special.chdtri(series.shape[1], _EPISODE_CHANCE * width / len(series))
        if _excess(0.0, squares, expected, allowed) > 0:
            most = squares.sum(axis=1).max() / allowed
            variances[:, k] += brentq(_excess, 0.0, most, args=(squares, expected, allowed)) / kept[k]
    return wander._replace(variances=variances)


def _excess(added: float, squares: np.ndarray, expected: np.ndarray, allowed: float) -> float:
    return float((squares @ (1 / (expected + added))).max() - allowed)


def _lagged_sums(values: np.ndarray, n_lags: int) -> np.ndarray:
    spectrum = np.fft.rfft(values, len(values) + n_lags, axis=0)
    return np.fft.irfft(np.abs(spectrum) ** 2, len(values) + n_lags, axis=0)[:n_lags]


def correlated_gram(columns: np.ndarray, span: float, runs: Iterable[np.ndarray]) -> np.ndarray:
    """X' R X, where R holds exp(-lag / span) between the rows of each run."""
    gram = np.zeros((columns.shape[1],) * 2)
    for rows in runs:
        n = len(rows)
        kernel = np.fft.rfft(np.exp(-np.minimum(np.arange(2 * n), 2 * n - np.arange(2 * n)) / span))
        smoothed = np.fft.irfft(np.fft.rfft(columns[rows], 2 * n, axis=0) * kernel[:, None], axis=0)[:n]
        gram += columns[rows].T @ smoothed
    return gram
