"""Posterior draws of the linear predictor, and the size at which a curve reaches a probability."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from bayes_shm.models.pod._data import Design

AVERAGE = -1  # in place of a level's code: average over the population of levels
STRANGER = -2  # one level drawn from that population

_BRACKETS = np.sinh(np.linspace(-4, 4, 17))  # out to 27 standard deviations of size
_HALVINGS = 12
_CONDITION_BINS = 8


@dataclass(frozen=True)
class Lines:
    """The predictor as a normal variable, linear in the size's offset; each array is (draw, row) or broadcasts."""

    intercept: np.ndarray
    slope: np.ndarray
    intercept_variance: np.ndarray
    covariance: np.ndarray
    slope_variance: np.ndarray

    def at(self, offset: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The mean, and the variance of the effects that are averaged over."""
        variance = self.intercept_variance + offset * (2 * self.covariance + offset * self.slope_variance)
        return self.intercept + self.slope * offset, np.maximum(variance, 0.0)


def lines(draws: Callable[[str], np.ndarray], design: Design, conditions: np.ndarray, codes: np.ndarray) -> Lines:
    """The lines of rows with these conditions (row, condition) and levels (row, factor)."""
    intercept, slope = draws("intercept")[:, None] + np.zeros(len(codes)), draws("slope")[:, None]
    if design.condition_names:
        intercept += draws("coefficient") @ (conditions - design.conditions.mean(axis=0)).T
    variance = covariance = slope_variance = np.zeros((1, 1))
    if design.timing:
        variance = draws("wander_sd")[:, None] ** 2
    for i, (factor, code) in enumerate(zip(design.factors, codes.T, strict=True)):
        first, second = np.random.default_rng(i).standard_normal((2, len(intercept), 1))
        sd, averaged = draws(f"{factor.stem}_sd")[:, None], code == AVERAGE
        intercept += _pick(draws(f"{factor.stem}_effect"), sd * first, code)
        variance = variance + averaged * sd**2
        if factor.has_slopes:
            slope_sd, rho = (draws(f"{factor.stem}_{name}")[:, None] for name in ("slope_sd", "correlation"))
            stranger = slope_sd * (rho * first + np.sqrt(1 - rho**2) * second)
            slope = slope + _pick(draws(f"{factor.stem}_slope_effect"), stranger, code)
            covariance = covariance + averaged * rho * sd * slope_sd
            slope_variance = slope_variance + averaged * slope_sd**2
    return Lines(intercept, slope, variance, covariance, slope_variance)


def _pick(effects: np.ndarray, stranger: np.ndarray, code: np.ndarray) -> np.ndarray:
    return np.where(code >= 0, effects[:, np.maximum(code, 0)], stranger * (code == STRANGER))


def condition_mixture(conditions: np.ndarray, coefficients: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The training conditions as a few points, their weights, and each draw's variance of the effect left out."""
    points, bins = np.unique(conditions, axis=0, return_inverse=True)
    if len(points) > _CONDITION_BINS:
        rank = np.argsort(np.argsort(conditions @ coefficients.mean(axis=0)))
        bins = rank * _CONDITION_BINS // len(rank)
        points = np.array([conditions[bins == k].mean(axis=0) for k in range(_CONDITION_BINS)])
    rest = conditions - points[bins]
    variance = np.einsum("di,ij,dj->d", coefficients, rest.T @ rest / len(rest), coefficients)
    return points, np.bincount(bins) / len(bins), variance


def crossing(curve: Callable[[np.ndarray], np.ndarray], level: float, scale: float) -> np.ndarray:
    """For each draw, the offset at which `curve` first rises through `level`; ±∞ if it stays below or above.

    `curve` maps one offset for each draw, or one for all, to a probability for each draw.
    """
    grid = scale * _BRACKETS
    excess = np.array([curve(np.array([offset])) - level for offset in grid])
    rises = (excess[:-1] < 0) & (excess[1:] >= 0)
    first, draw = rises.argmax(axis=0), np.arange(excess.shape[1])
    low, high, below, above = grid[first], grid[first + 1], excess[first, draw], excess[first + 1, draw]
    for _ in range(_HALVINGS):
        middle = (low + high) / 2
        value = curve(middle) - level
        low, below = np.where(value < 0, (middle, value), (low, below))
        high, above = np.where(value < 0, (high, above), (middle, value))
    found = rises.any(axis=0)
    root = low - below * (high - low) / np.where(found, above - below, 1.0)
    return np.where(found, root, np.where(excess[-1] >= 0, -np.inf, np.inf))
