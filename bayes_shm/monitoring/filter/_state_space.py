"""A model's residuals as a state-space model, in components that the noise leaves uncorrelated.

Each component is white noise plus a weighted sum of its own states. The first three states decay: the slow state, the
lesser errors of the trend, and creep. The next two hold the levels of two excursions, and the sixth the level taken on
at a repair. The rest are lasting errors of the trend, beyond the training conditions and within them.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import special

from bayes_shm._columns import sequences
from bayes_shm._shared import thin
from bayes_shm.monitoring._priors import PRIORS
from bayes_shm.monitoring._residuals import Law, ResidualSource, Rows

SLOW, TREND_ERROR, CREEP, LEVEL, OFFSET, LASTING = 0, 1, 2, 3, 5, 6

_TREND_STATES = 6  # a record's cost grows as the square of the states, so only the trend's main errors get their own
_MOST_VALUES = 8000  # training values that are enough to find those, and keep the search under a second
_WILDEST = 1e6  # healthy deviations, beyond which the filter would lose its digits
_RAREST_SCALES = [1e-5, 0.999]  # the quantiles of Student's precision between which the mixture is laid out


class Records(NamedTuple):
    """What the filter takes. Each state is a level or has unit variance, and is seen through `loading`."""

    value: np.ndarray  # (record, component)
    observed: np.ndarray  # (record, feature)
    white: np.ndarray  # (record, component), a variance
    loading: np.ndarray  # (record, component, state)
    decay: np.ndarray  # (record, decaying state): the factor by which it has shrunk since the record before
    steps: np.ndarray  # typical ones, since the record before
    whitener: np.ndarray  # (component, feature)
    scales: np.ndarray  # this and the next are those of `student_scales`
    log_chances: np.ndarray


class Block(NamedTuple):
    """The healthy law of some records, as far as it does not depend on their values or order."""

    mean: np.ndarray  # (record, feature)
    scatter: np.ndarray  # (record, feature): the scale of the white noise
    error: np.ndarray  # (record, feature): the standard error
    extrapolation: np.ndarray  # (record, feature): the deviation of the trend from conditions beyond training
    white: np.ndarray
    loading: np.ndarray


class StateSpace:
    """The state-space form of one fit. `root` maps components to standardised features, and `whitener` back."""

    def __init__(self, source: ResidualSource) -> None:
        (white, slow, persistence, self._carried, nu), training = source.noise, source.training
        root = np.linalg.cholesky(white + slow)
        if slow.any():
            root = root @ np.linalg.eigh(np.linalg.solve(root, np.linalg.solve(root, slow).T))[1]
        self.root, self.whitener, self.wanders = np.ascontiguousarray(root), np.linalg.inv(root), bool(persistence > 0)
        runs = sequences(training.time, training.group).values()
        span = max(max(np.ptp(training.time[rows]) / source.timing.typical_step, len(rows)) for rows in runs)
        self._rates = np.array([-np.log(max(persistence, 1e-300)), 1 / PRIORS.trend_error_records, 1 / span])
        self._student = (np.ones(1), np.zeros(1)) if nu is None else student_scales(nu, len(root))
        self._directions = self._main_directions(training)
        self.n_states = LASTING + 1 + len(PRIORS.bends) + self._directions.shape[2]

    def _main_directions(self, training: Rows) -> np.ndarray:
        """The principal directions (component, any, state) of the trend's error over the training rows."""
        some = thin(len(training.known), max(_MOST_VALUES // len(self.root), 4 * _TREND_STATES))
        loadings = np.vstack([self.whitener @ law.trend_error for _, law in training.laws(some)]).transpose(1, 0, 2)
        if loadings.shape[1] < loadings.shape[2]:
            return np.linalg.svd(loadings, full_matrices=False)[2][:, :_TREND_STATES].mT
        return np.linalg.eigh(loadings.mT @ loadings)[1][:, :, -_TREND_STATES:]

    def blocks(self, rows: Rows, which: np.ndarray) -> Iterator[tuple[np.ndarray, Block]]:
        """Those row numbers with their law, a bounded number at a time."""
        for part, law in rows.laws(which):
            yield which[part], self._block(law, rows.error_variance[which[part]])

    def _block(self, law: Law, error_variance: np.ndarray) -> Block:
        white, slow = (
            np.maximum((self.whitener @ matrix * self.whitener).sum(axis=2), 0) for matrix in (law.white, law.slow)
        )
        variance = ((self.whitener @ law.extrapolation_error) ** 2).sum(axis=2)
        variance += law.unseen_variance @ self.whitener.T**2
        whole = (self.whitener @ law.trend_error).transpose(1, 0, 2)
        trend = (whole @ self._directions).transpose(1, 0, 2)
        leftover = np.maximum((whole**2).sum(axis=2).T - (trend**2).sum(axis=2), 0)
        beyond, bends = law.distance[:, None, None], np.array(PRIORS.bends)
        # What training could not show is shared among an error that decays, one that lasts, and one for each bend.
        shapes = np.dstack(
            [np.full_like(beyond, 0.5**0.5), np.ones_like(beyond), 1 - bends / np.maximum(beyond, bends)]
        )
        unseen = np.sqrt(variance)[:, :, None] * shapes / np.linalg.norm(shapes, axis=2, keepdims=True)
        decaying = np.dstack([slow + self._carried * white, leftover + unseen[:, :, 0] ** 2, PRIORS.creep * slow])
        loading = np.dstack([np.sqrt(decaying), np.ones((*white.shape, LASTING - LEVEL)), unseen[:, :, 1:], trend])
        white = (1 - self._carried) * white + error_variance @ self.whitener.T**2
        variances = law.white.diagonal(0, 1, 2), error_variance, (law.extrapolation_error**2).sum(axis=2)
        return Block._make([law.mean, *map(np.sqrt, variances), white, loading])

    def records(self, block: Block, values: np.ndarray, steps: np.ndarray, ratio: np.ndarray | float = 1.0) -> Records:
        """The filter's input. `values` are NaN where they are not to be used, and `ratio` widens their scatter."""
        white = block.white + (np.maximum(ratio**2 - 1, 0) * block.scatter**2) @ self.whitener.T**2
        value = np.nan_to_num(np.clip(values - block.mean, -1e100, 1e100)) @ self.whitener.T
        value /= np.maximum(np.abs(value).max(axis=1, keepdims=True) / _WILDEST, 1)
        parts = value, ~np.isnan(values), white, block.loading, np.exp(-np.outer(steps, self._rates))
        return Records(*map(np.ascontiguousarray, (*parts, steps, self.whitener, *self._student)))


def student_scales(nu: float, size: int) -> tuple[np.ndarray, np.ndarray]:
    """Multiples of the white noise's variance, and their log probabilities, whose mixture is Student's law."""
    low, high = np.log(special.gammaincinv(nu / 2, _RAREST_SCALES) * 2 / nu)
    count = int(np.ceil((high - low) / min(1.0, 2 * np.sqrt(2 / (nu + size))))) + 1
    log_weight = np.linspace(low, high, count)
    return np.exp(-log_weight), special.log_softmax(nu / 2 * (log_weight - np.exp(log_weight)))
