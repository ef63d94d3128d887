"""The receiver operating characteristic of a damage score, with Bayesian-bootstrap intervals."""

from typing import Literal

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike
from scipy import sparse

from bayes_shm._columns import check_count, check_probability
from bayes_shm._errors import InputError, warn
from bayes_shm._messages import option
from bayes_shm._shared import interval_attrs

_BINS = 500  # for each class; the intervals of longer samples are computed on this many quantiles
_LEAST_BLOCKS = 8
_PRIOR_RECORDS = 0.5


def roc(
    healthy: ArrayLike,
    damaged: ArrayLike,
    *,
    ci_prob: float = 0.95,
    block: int | Literal["auto"] = "auto",
    draws: int = 2000,
    random_seed: int | None = 0,
) -> xr.Dataset:
    """The ROC curve of a score that rises with damage, and its summaries with credible intervals.

    A record raises an alarm when its score is at least the threshold. With detection rate D and false-alarm rate F,
    the Youden index is max(D − F) and the corner distance is min √(F² + (1 − D)²). The intervals come from the
    Bayesian bootstrap (Rubin 1981), with one random weight for each block of consecutive records. Half a record of
    prior weight says that the classes are alike, so that a perfectly separated sample still has an interval.

    Parameters
    ----------
    healthy, damaged
        The scores of each class, in time order. Missing scores are left out with a warning.
    ci_prob
        The probability of the equal-tailed intervals.
    block
        Consecutive records that share a weight: 1 for independent records. `"auto"` chooses a length for each class
        from its serial correlation.
    draws, random_seed
        The number of bootstrap draws, and their seed.

    Returns
    -------
    xarray.Dataset
        Along `threshold`: `false_alarm_rate`, `detection_rate`, and the band `lower`, `upper` of the detection rate
        at that false-alarm rate. Scalars: `auc`, `youden` and `corner_distance`, each with `_lower` and `_upper`,
        and `youden_threshold` and `corner_threshold`; the last two indices' intervals are widened for the optimism of
        choosing the best threshold. The attributes `healthy_block` and `damaged_block` give the block lengths.

    Examples
    --------
    Normal scores two standard deviations apart have an area of `Φ(√2) = 0.92`.

    >>> import numpy as np
    >>> import bayes_shm as bs
    >>> rng = np.random.default_rng(1)
    >>> curve = bs.analysis.roc(rng.normal(0, 1, 500), rng.normal(2, 1, 500), draws=500)
    >>> [round(curve[name].item(), 2) for name in ("auc_lower", "auc", "auc_upper")]
    [0.9, 0.92, 0.94]
    """
    ci_prob, draws = check_probability(ci_prob, "ci_prob"), check_count(draws, "draws", 100)
    classes = [_scores(healthy, "healthy"), _scores(damaged, "damaged")]
    thresholds = np.unique(np.concatenate(classes))[::-1]
    false, true = (np.append(0, 1 - np.searchsorted(np.sort(x), thresholds) / len(x)) for x in classes)
    best, nearest = np.argmax((true - false)[1:]), np.argmin(np.hypot(false, 1 - true)[1:])

    edges = np.unique(np.concatenate([thresholds[[best, nearest]], *map(_quantiles, classes)]))[::-1]
    rng = np.random.default_rng(random_seed)
    blocks = [_block_length(x, block) for x in classes]
    pooled = np.concatenate([rng.choice(x, draws) for x in classes])
    false_draws, true_draws = (
        _rate_draws(x, edges, length, rng.choice(pooled, draws), rng) for x, length in zip(classes, blocks, strict=True)
    )
    at_best, at_nearest = (1 + np.flatnonzero(edges == thresholds[i])[0] for i in (best, nearest))
    youden, corner = true_draws - false_draws, np.hypot(false_draws, 1 - true_draws)
    # The best threshold of a sample flatters it, by about as much as the best of each draw flatters that draw.
    summaries = {
        "auc": (np.trapezoid(true, false), np.trapezoid(true_draws, false_draws), 0.0),
        "youden": ((true - false)[1 + best], youden[:, at_best], np.mean(youden.max(axis=1) - youden[:, at_best])),
        "corner_distance": (
            np.hypot(false, 1 - true)[1 + nearest],
            corner[:, at_nearest],
            np.mean(corner.min(axis=1) - corner[:, at_nearest]),
        ),
    }
    tails = [(1 - ci_prob) / 2, (1 + ci_prob) / 2]
    lower, upper = _band(false, false_draws, true_draws, tails)
    curve = {"false_alarm_rate": false, "detection_rate": true, "lower": lower, "upper": upper}
    result = xr.Dataset(
        {name: ("threshold", values) for name, values in curve.items()},
        coords={"threshold": np.append(np.inf, thresholds)},
        attrs={**interval_attrs(ci_prob), "healthy_block": blocks[0], "damaged_block": blocks[1]},
    )
    for name, (value, sample, optimism) in summaries.items():
        low, high = np.quantile(sample, tails) - [max(optimism, 0), min(optimism, 0)]
        result[name], result[f"{name}_lower"], result[f"{name}_upper"] = value, min(low, value), max(high, value)
    return result.assign(youden_threshold=thresholds[best], corner_threshold=thresholds[nearest])


def _scores(values: ArrayLike, argument: str) -> np.ndarray:
    try:
        scores = np.asarray(values, dtype=float)
    except (TypeError, ValueError) as error:
        raise InputError(f"{argument} must be an array of scores, such as fit.score(rows)['damage_index'].") from error
    if scores.ndim != 1:
        raise InputError(f"{argument} must hold one score for each record, but has shape {scores.shape}.")
    missing = np.isnan(scores)
    if (~missing).sum() < 2:
        raise InputError(f"{argument} has {(~missing).sum()} score(s). A ROC curve needs at least two in each class.")
    if missing.any():
        warn(f"{missing.sum()} of the {len(scores)} {argument} scores are missing and were left out.")
    return scores[~missing]


def _quantiles(scores: np.ndarray) -> np.ndarray:
    """Order statistics that lie closest together in the tails, where the classes of a good detector meet."""
    if len(scores) <= _BINS:
        return scores
    share = np.sin(np.linspace(0, np.pi / 2, _BINS)) ** 2
    return np.sort(scores)[np.round(share * (len(scores) - 1)).astype(int)]


def _correlation_time(scores: np.ndarray) -> float:
    """Records for each independent one, from the ranks' autocorrelation up to the first lag lost in noise."""
    n, ordered = len(scores), np.sort(scores)
    ranks = np.searchsorted(ordered, scores) + np.searchsorted(ordered, scores, side="right")
    if np.ptp(ranks) == 0:
        return 1.0
    covariance = np.fft.irfft(np.abs(np.fft.rfft(ranks - ranks.mean(), 2 * n)) ** 2)[:n]
    correlation = covariance[1:] / covariance[0]
    if correlation[0] < 2 / np.sqrt(n):
        return 1.0
    return float(1 + 2 * correlation[: np.argmax(correlation < 0)].sum())


def _block_length(scores: np.ndarray, block: int | str) -> int:
    if block == "auto":
        return int(np.clip(np.ceil(4 * (_correlation_time(scores) - 1)), 1, max(1, len(scores) // _LEAST_BLOCKS)))
    length = check_count(block, "block (unless it is 'auto')")
    if 2 * length > len(scores):
        raise InputError(
            option("block", length) + f" leaves fewer than two blocks of {len(scores)} scores. Use a shorter block."
        )
    return length


def _rate_draws(
    scores: np.ndarray, edges: np.ndarray, block: int, prior_scores: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """Draws (draw, 1 + edge) of the share of a class at or above each falling edge, starting from zero."""
    draws, bins = len(prior_scores), np.searchsorted(-edges, -scores)
    if block == 1:
        mass = rng.gamma(np.bincount(bins, minlength=len(edges)), size=(draws, len(edges)))
    else:
        n_blocks = len(scores) // block
        member = np.arange(len(scores)) * n_blocks // len(scores)
        counts = sparse.csr_array((np.ones(len(scores)), (bins, member)), shape=(len(edges), n_blocks))
        # This shape makes the variance of a weighted mean the unbiased one, which matters when blocks are few.
        shape = max(n_blocks - 2, 0.5) / n_blocks
        mass = np.array([counts @ rng.gamma(shape, 1 / shape, n_blocks) for _ in range(draws)])
    records = min(block, _correlation_time(scores))
    mass[np.arange(draws), np.searchsorted(-edges, -prior_scores)] += rng.gamma(_PRIOR_RECORDS, records, draws)
    total = np.cumsum(np.pad(mass, ((0, 0), (1, 0))), axis=1)
    return total / total[:, -1:]


def _band(false: np.ndarray, false_draws: np.ndarray, true_draws: np.ndarray, tails: list[float]) -> list[np.ndarray]:
    rates = np.unique(_quantiles(false))
    curves = [np.interp(rates, x, y) for x, y in zip(false_draws, true_draws, strict=True)]
    return [np.interp(false, rates, edge) for edge in np.quantile(curves, tails, axis=0)]
