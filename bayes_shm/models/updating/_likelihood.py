"""The density of the measured changes given some events, written once for NumPy and PyTensor (`xp`).

An event is a stretch of parts that has softened or stiffened, or a sensor whose gain has changed. The rows fall into
blocks: the frequencies, and each mode's shape. A block's errors are summed over a grid of noise levels, of model
errors in proportion to the predicted change, and of correlations.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy.special import gammaln

from bayes_shm.models.location._likelihood import Array, log_sum_exp

FLEXIBILITIES = np.array([0.0, 0.04, 0.1, 0.2, 0.35, 0.6, 1.0, 1.7, 3.0, 6.0, 12.0, 40.0])
NU = 8.0  # Student's t at each node of the grid fills the gaps between nodes
_STRAY = np.array([0.01, 0.7])  # the chance that a block strays, usually and where something else has changed
_STRAY_PRIOR = np.array([0.95, 0.05])


class Block(NamedTuple):
    """Rows that share their errors, in units of each row's stated or typical error."""

    name: str
    rows: np.ndarray
    whitening: np.ndarray  # (correlation, row, axis)
    log_weight: np.ndarray  # (correlation,): its prior and the determinant of the whitening
    noise: np.ndarray  # (node,): a variance
    model_error: np.ndarray  # (node,): a variance, over the mean square of the prediction
    log_prior: np.ndarray  # (node,): sums to one over the usual nodes, and again over the `n_stray` last
    n_stray: int


class Events(NamedTuple):
    """What may have happened.

    `responses` is (candidate, flexibility, row). `lookup` (cell, length) gives the candidate of an event whose
    `centre` falls in the cell that ends at one of `edges`.
    """

    responses: Array
    lookup: Array
    edges: Array
    kinds: np.ndarray  # of each candidate: LOSS, GAIN or SENSOR
    ends: np.ndarray  # (candidate, 2): its first part and the one after its last, or twice its sensor


LOSS, GAIN, SENSOR = range(3)


def candidates(xp: Any, events: Events, centre: Array, extent: Array) -> Array:
    """The candidate of each draw."""
    cell, n_lengths = xp.searchsorted(events.edges[:-1], centre), events.lookup.shape[1]
    return events.lookup[cell, xp.minimum(xp.floor(extent * n_lengths), n_lengths - 1).astype("int64")]


def response(xp: Any, events: Events, centre: Array, extent: Array, flexibility: Array) -> Array:
    """The change (draw, row) that one event makes."""
    chosen, size = candidates(xp, events, centre, extent), xp.minimum(flexibility, FLEXIBILITIES[-1])
    node = xp.searchsorted(FLEXIBILITIES[1:-1], size)
    share = (size - xp.take(FLEXIBILITIES, node)) / xp.take(np.diff(FLEXIBILITIES), node)
    lower = events.responses[chosen, node]
    return lower + share[:, None] * (events.responses[chosen, node + 1] - lower)


def _by_node(xp: Any, block: Block, changes: Array, predicted: Array) -> Array:
    """The log joint density (node, correlation, draw) of a block's changes and the size of its errors."""
    own, size = predicted[:, block.rows], block.whitening.shape[2]
    single = (lambda values: values.astype("f4")) if xp is np else (lambda values: values)  # three times as fast
    squares = single((((changes[block.rows] - own)[None] @ block.whitening) ** 2).sum(axis=2) / NU)
    variance = single(block.noise[:, None] + block.model_error[:, None] * (own**2).mean(axis=1))
    constant = gammaln((NU + size) / 2) - gammaln(NU / 2) - size / 2 * np.log(NU * np.pi)
    by_node = single((block.log_prior + constant)[:, None]) + NU / 2 * xp.log(variance)
    density = xp.log(variance[:, None] + squares) * (-(NU + size) / 2) + single(block.log_weight[:, None])
    return density + by_node[:, None]


def block_densities(xp: Any, block: Block, changes: Array, predicted: Array) -> tuple[Array, Array]:
    """The log density (draw,) of a block's changes if its errors are the usual ones, and if it strays."""
    density = _by_node(xp, block, changes, predicted)
    usual, stray = (
        log_sum_exp(xp, part.reshape((-1, predicted.shape[0])).T)
        for part in (density[: -block.n_stray], density[-block.n_stray :])
    )
    return usual, stray


def log_likelihood(xp: Any, blocks: list[Block], changes: Array, predicted: Array) -> Array:
    """The log density (draw,) of all the changes."""
    return joined(xp, [block_densities(xp, block, changes, predicted) for block in blocks])


def joined(xp: Any, densities: list[tuple[Array, Array]]) -> Array:
    """The `block_densities` summed over which blocks stray."""
    total = np.log(_STRAY_PRIOR)
    for usual, stray in densities:
        total = total + xp.logaddexp(usual[:, None] + np.log1p(-_STRAY), stray[:, None] + np.log(_STRAY))
    return xp.logaddexp(total[:, 0], total[:, 1])


def simulate(
    blocks: list[Block], predicted: np.ndarray, rng: np.random.Generator, changes: np.ndarray | None = None
) -> np.ndarray:
    """Changes (draw, row) with errors whose sizes come from their priors, or from what the measured `changes` show."""
    result, count, weights = predicted.copy(), len(predicted), []
    for block in blocks:
        prior = block.log_prior[:, None, None] + np.zeros((len(block.whitening), count))
        strays = np.arange(len(prior)) >= len(prior) - block.n_stray
        chances = np.log(np.where(strays, _STRAY[:, None], 1 - _STRAY[:, None]))[..., None, None]
        own = chances + (prior if changes is None else _by_node(np, block, changes, predicted))
        weights.append(own.reshape(2, -1, count).transpose(2, 0, 1))  # (draw, regime, node and correlation)
    regimes = np.log(_STRAY_PRIOR) + sum(log_sum_exp(np, own) for own in weights)
    regime = (regimes + rng.gumbel(size=(count, 2))).argmax(axis=1)
    for block, own in zip(blocks, weights, strict=True):
        chosen = (own[np.arange(count), regime] + rng.gumbel(size=(count, own.shape[2]))).argmax(axis=1)
        node, correlation = np.divmod(chosen, len(block.whitening))
        variance = block.noise[node] + block.model_error[node] * (predicted[:, block.rows] ** 2).mean(axis=1)
        white = rng.standard_normal((count, 1, block.whitening.shape[2]))
        errors = (white @ np.linalg.pinv(block.whitening)[correlation])[:, 0]
        result[:, block.rows] += errors * np.sqrt(variance * NU / rng.chisquare(NU, count))[:, None]
    return result
