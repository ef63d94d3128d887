"""Which of some candidate terms the training rows show.

Each feature is taken as a trend, an Ornstein-Uhlenbeck process and normal white noise, with everything integrated out:
the noise's time constant and share over a grid, the rest in closed form. So slow wander competes with each candidate,
and is not mistaken for one. The terms that pass join the model as pooled terms, which can still shrink.
"""

import itertools
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp

from bayes_shm.inference._linear_algebra import factorise, markov_precision, solve_forward
from bayes_shm.models.baseline.design._knots import Knots

_MOST_LAGS = 2  # a quick and a slow response; a third would be nearly a mixture of those
_SPAN_POWER = 0.75  # the prior of the time constant falls off as the default prior of the persistence does
_SLOW_OVER_WHITE = np.geomspace(0.03, 300, 7)  # ratios of the variances, from hardly any wander to hardly any noise
_VAGUE = 10.0  # a prior deviation far beyond any standardised coefficient, which only keeps the equations solvable
_WILD = 4.0  # residuals are clipped at this multiple of their ninth decile


class _Regression(NamedTuple):
    """Along (feature, noise model): the log evidence but for the residual's part, and the columns' Gram matrix.

    Columns are scaled to a unit prior; those in the model are integrated out. The last is the feature itself.
    """

    log_volume: np.ndarray
    gram: np.ndarray
    n_rows: np.ndarray

    def given(self, columns: np.ndarray, keep: np.ndarray | slice = slice(None)) -> "_Regression":
        """With more columns in the model."""
        root = np.linalg.cholesky(self.gram[..., columns[:, None], columns] + np.eye(len(columns)))
        cross = np.linalg.solve(root, self.gram[..., columns, :][..., keep])
        volume = self.log_volume - np.log(np.diagonal(root, 0, -2, -1)).sum(axis=-1)
        return _Regression(volume, self.gram[..., keep, :][..., keep] - cross.mT @ cross, self.n_rows)

    @property
    def by_model(self) -> np.ndarray:
        return self.log_volume - self.n_rows / 2 * np.log(np.maximum(self.gram[..., -1, -1], 1e-9))

    @property
    def total(self) -> np.ndarray:
        return logsumexp(self.by_model, axis=1)


def screen[K](
    values: np.ndarray,
    design: np.ndarray,
    candidates: Mapping[K, tuple[object, np.ndarray]],
    knots: Knots,
    least_bayes_factor: float,
) -> list[K]:
    """The candidates that earn a place beside the design, best first.

    A candidate has a family, of which at most two are taken, and columns. Its Bayes factor is the mean of the
    features', which does not count the evidence of correlated ones twice.
    """
    if not candidates:
        return []
    parts = [design, *(columns / np.sqrt(columns.var(axis=0).sum()) for _, columns in candidates.values())]
    ends = np.cumsum([part.shape[1] for part in parts])
    base, *places = np.split(np.arange(ends[-1]), ends[:-1])
    evidence, last = _by_noise_model(values, np.hstack(parts), knots).given(base), np.array([-1])
    waiting, chosen = dict(zip(candidates, places, strict=True)), list[K]()
    while waiting:
        gains = {name: logsumexp(evidence.given(at, last).total - evidence.total) for name, at in waiting.items()}
        best = max(gains, key=gains.__getitem__)
        if gains[best] < np.log(least_bayes_factor * values.shape[1]):
            break
        evidence, chosen = evidence.given(waiting.pop(best)), [*chosen, best]
        families = [candidates[name][0] for name in chosen]
        waiting = {name: at for name, at in waiting.items() if families.count(candidates[name][0]) < _MOST_LAGS}
    return chosen


def shows_wander(values: np.ndarray, design: np.ndarray, knots: Knots, least_bayes_factor: float) -> bool:
    """Whether the noise models together beat the whitest of them, which is the first, by that factor."""
    by_model = _by_noise_model(values, design, knots).given(np.arange(design.shape[1]), np.array([-1])).by_model
    prior = logsumexp(-_SPAN_POWER * np.log(_spans(len(values)))) + np.log(len(_SLOW_OVER_WHITE))
    return bool(logsumexp(by_model - by_model[:, :1]) - prior > np.log(least_bayes_factor * len(by_model)))


def two_scale_residual(values: np.ndarray, design: np.ndarray, knots: Knots) -> np.ndarray:
    """The features less their trend under the likeliest noise model; unlike least squares, it chases no wander."""
    evidence = _by_noise_model(values, design, knots)
    best = np.argmax(evidence.given(np.arange(design.shape[1]), np.array([-1])).by_model, axis=1)
    gram = evidence.gram[np.arange(len(best)), best]
    return values - design @ np.linalg.solve(gram[:, :-1, :-1] + np.eye(design.shape[1]), gram[:, :-1, -1:])[..., 0].T


def estimates(values: np.ndarray, design: np.ndarray, knots: Knots) -> tuple[np.ndarray, np.ndarray]:
    """One feature's coefficients with next to no prior, and their standard errors, under the likeliest noise model."""
    evidence, width = _by_noise_model(values[:, None], design, knots), design.shape[1]
    gram = evidence.gram[0, np.argmax(evidence.given(np.arange(width), np.array([-1])).by_model[0])]
    covariance = np.linalg.inv(gram[:-1, :-1] + _VAGUE**-2 * np.eye(width))
    return covariance @ gram[:-1, -1], np.sqrt(covariance.diagonal())


def _spans(n_rows: int) -> np.ndarray:
    return np.geomspace(1, max(n_rows, 2), 7)


def _by_noise_model(values: np.ndarray, columns: np.ndarray, knots: Knots) -> _Regression:
    grid, width = list(itertools.product(_spans(len(values)), _SLOW_OVER_WHITE)), columns.shape[1] + 1
    volume, grams = np.empty((values.shape[1], len(grid))), np.empty((values.shape[1], len(grid), width, width))
    for j, seen in enumerate(~np.isnan(values.T)):
        x, y = columns * seen[:, None], np.nan_to_num(values[:, j])
        fitted = x @ np.linalg.solve(x.T @ x + 0.01 * np.eye(width - 1), x.T @ y)
        bound = _WILD * np.quantile(np.abs(y - fitted)[seen], 0.9)
        both = np.column_stack([x, fitted + np.clip(y - fitted, -bound, bound)])
        whole, sums, counts = both.T @ both, knots.sums(both), knots.sums(seen * 1.0)
        for g, (span, ratio) in enumerate(grid):
            diagonal, coupling, log_prior = markov_precision(knots.steps, 1 / span)
            roots, log_determinant = factorise(ratio * counts[:, None, None], diagonal, coupling)
            explained = np.sqrt(ratio) * sums[:, None, :]
            solve_forward(roots, coupling, explained)
            volume[j, g], grams[j, g] = (log_prior - log_determinant) / 2, whole - explained[:, 0].T @ explained[:, 0]
        volume[j] -= _SPAN_POWER * np.log(np.array(grid)[:, 0])
        least = grams[j, :, :-1, :-1] + 0.01 * np.eye(width - 1)
        right_side = grams[j, :, :-1, -1]
        left = grams[j, :, -1, -1] - (right_side * np.linalg.solve(least, right_side[..., None])[..., 0]).sum(axis=1)
        white = np.maximum(left / seen.sum(), 1e-8)
        grams[j] /= white[:, None, None]
        volume[j] -= seen.sum() / 2 * np.log(white)
    return _Regression(volume, grams, (~np.isnan(values)).sum(axis=0)[:, None])
