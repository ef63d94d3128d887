"""Rank-normalised R-hat and effective sample sizes (Vehtari et al. 2021), for many parameters at once.

ArviZ takes a second to import and works on one parameter at a time, which for a large baseline costs more than its
sampling. A test holds these figures to ArviZ's.
"""

import numpy as np
from scipy import fft, special


def convergence(draws: np.ndarray) -> np.ndarray:
    """R-hat, the bulk ESS and the tail ESS, each along the first axis of draws (parameter, chain, draw)."""
    half = draws.shape[2] // 2
    split = np.concatenate([draws[:, :, :half], draws[:, :, -half:]], axis=1)
    low, middle, high = np.quantile(split.reshape(len(split), -1), [0.05, 0.5, 0.95], axis=1)[:, :, None, None]
    scores = _normal_scores(split)
    with np.errstate(divide="ignore", invalid="ignore"):
        r_hat = np.fmax(_r_hat(scores), _r_hat(_normal_scores(np.abs(split - middle))))
        return np.array([r_hat, _ess(scores), np.minimum(_ess(1.0 * (split <= low)), _ess(1.0 * (split <= high)))])


def _normal_scores(draws: np.ndarray) -> np.ndarray:
    """Equal draws share their mean rank."""
    flat = draws.reshape(len(draws), -1)
    order, count = np.argsort(flat, axis=1), flat.shape[1]
    rises, place = np.diff(np.take_along_axis(flat, order, axis=1), axis=1) > 0, np.arange(count)
    first = np.maximum.accumulate(np.pad(rises, ((0, 0), (1, 0))) * place, axis=1)
    after = np.maximum.accumulate(np.pad(rises[:, ::-1], ((0, 0), (1, 0))) * place, axis=1)[:, ::-1]
    table, scores = special.ndtri((np.arange(2 * count - 1) / 2 + 5 / 8) / (count + 1 / 4)), np.empty_like(flat)
    np.put_along_axis(scores, order, table[first + count - 1 - after], axis=1)
    return scores.reshape(draws.shape)


def _r_hat(draws: np.ndarray) -> np.ndarray:
    within = draws.var(axis=2, ddof=1).mean(axis=1)
    return np.sqrt(1 - 1 / draws.shape[2] + draws.mean(axis=2).var(axis=1, ddof=1) / within)


def _ess(draws: np.ndarray) -> np.ndarray:
    """By Geyer's initial monotone sequence of paired autocorrelations."""
    (_, chains, n), means = draws.shape, draws.mean(axis=2)
    length = fft.next_fast_len(2 * n, real=True)
    spectrum = fft.rfft((draws - means[:, :, None]).astype("float32"), length)
    covariance = fft.irfft((spectrum.real**2 + spectrum.imag**2).mean(axis=1), length)[:, :n] / n
    total = covariance[:, :1] + means.var(axis=1, ddof=1, keepdims=True)
    correlation = 1 - (covariance[:, :1] * n / (n - 1) - covariance) / total
    correlation[:, 0] = 1
    pairs = correlation[:, : n - 1 : 2] + correlation[:, 1::2]
    pairs[:, -1] = -1
    end = np.take_along_axis(correlation, 2 * np.argmax(pairs < 0, axis=1, keepdims=True), axis=1)[:, 0]
    time = 2 * np.maximum(np.minimum.accumulate(pairs, axis=1), 0).sum(axis=1) - 1 + np.maximum(end, 0)
    return np.where(total[:, 0] > 0, chains * n / np.maximum(time, 1 / np.log10(chains * n)), chains * n)
