"""A posterior of severity on a grid, and its summaries."""

import numbers
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from bayes_shm._errors import InputError

UNDAMAGED = 0.1  # the default prior probability of no damage
_LEAST_MODE = 0.1  # a peak counts as a mode if it stands this share of the highest peak above the valleys beside it


def default_bounds(known: np.ndarray, name: str) -> tuple[float, float]:
    """From no damage to half the range of the known severities beyond the largest."""
    upper = float(known.max() + np.ptp(known) / 2)
    if upper <= 0:
        raise InputError(f"Column {name!r} is negative throughout. Pass bounds, or change its sign.")
    return 0.0, upper


def check_bounds(bounds: Any) -> tuple[float, float]:
    """A least and a greatest severity."""
    pair = tuple(bounds) if np.iterable(bounds) else ()
    if len(pair) != 2 or not all(isinstance(end, numbers.Real) and np.isfinite(float(end)) for end in pair):
        raise InputError(f"bounds must be two finite numbers, such as (0, 10), not {bounds!r}.")
    if pair[0] >= pair[1]:
        raise InputError(f"bounds must rise, but are {bounds!r}. Give the least severity first.")
    return float(pair[0]), float(pair[1])


def prior_masses(grid: np.ndarray, prior: Any, undamaged: float, typical: float = np.inf) -> np.ndarray:
    """The prior probability of the grid's first point, followed by that of each cell.

    The default is flat below a `typical` size, and above it flat in the logarithm.
    """
    if prior is None or (isinstance(prior, str) and prior == "uniform"):
        cells = np.diff(grid) / (1 + np.abs(grid[:-1] + grid[1:]) / 2 / (typical if prior is None else np.inf))
    elif hasattr(prior, "cdf"):
        cells = np.diff(prior.cdf(grid))
    elif callable(prior):
        cells = np.asarray(prior((grid[:-1] + grid[1:]) / 2), dtype=float) * np.diff(grid)
    else:
        raise InputError(
            f"prior must be 'uniform', a frozen SciPy distribution such as scipy.stats.expon(scale=2), or a function "
            f"that gives a density, not {prior!r}."
        )
    if not np.isfinite(cells).all() or (cells < -1e-12).any() or cells.sum() <= 0:
        raise InputError(
            f"prior must be finite, never negative and somewhere positive between {grid[0]:g} and {grid[-1]:g}. "
            "Change it, or the bounds."
        )
    return np.r_[undamaged, (1 - undamaged) * np.maximum(cells, 0) / cells.sum()]


def default_masses(grid: np.ndarray, typical: float) -> np.ndarray:
    """The `prior_masses` of the inverse structure where nothing else is asked for."""
    return prior_masses(grid, None, UNDAMAGED * (grid[0] == 0), typical)


def at_points(values: np.ndarray) -> np.ndarray:
    """Values along a grid as those at its first point and in each cell."""
    return np.concatenate([values[..., :1], (values[..., :-1] + values[..., 1:]) / 2], axis=-1)


@dataclass(frozen=True, eq=False)
class GridPosterior:
    """For each case, a probability at the grid's first point and one spread evenly over each cell."""

    grid: np.ndarray
    masses: np.ndarray

    @classmethod
    def of(cls, grid: np.ndarray, likelihood: np.ndarray, prior: np.ndarray) -> Self:
        """Bayes' rule, for a likelihood (case, severity) and `prior_masses`."""
        masses = prior * at_points(likelihood)
        return cls(grid, masses / masses.sum(axis=1, keepdims=True))

    def mean(self) -> np.ndarray:
        """The mean of each case."""
        return self.masses @ at_points(self.grid)

    def variance(self) -> np.ndarray:
        """The variance of each case."""
        return self.masses @ at_points(self.grid) ** 2 - self.mean() ** 2

    def quantiles(self, levels: np.ndarray) -> np.ndarray:
        """The quantiles (case, level)."""
        return np.array([np.interp(levels, below, self.grid) for below in self.masses.cumsum(axis=1)])

    def exceedance(self, limit: float) -> np.ndarray:
        """The probability of a severity above the limit."""
        share_above = np.clip((self.grid[1:] - limit) / np.diff(self.grid), 0, 1)
        return np.minimum(self.masses @ np.r_[self.grid[0] > limit, share_above], 1.0)

    def density(self) -> np.ndarray:
        """The density (case, cell), which leaves out the probability at the first point."""
        return self.masses[:, 1:] / np.diff(self.grid)

    def n_modes(self) -> np.ndarray:
        """The number of distinct peaks of the density."""
        density = self.density()
        margin = _LEAST_MODE * density.max(axis=1)
        count, rising, extreme = np.zeros(len(density), int), np.ones(len(density), bool), np.zeros(len(density))
        for height in [*np.ascontiguousarray(density.T), np.zeros(len(density))]:
            gain = np.where(rising, height - extreme, extreme - height)
            turned = gain < -margin
            count += turned & rising
            extreme, rising = np.where(turned | (gain > 0), height, extreme), rising ^ turned
        return count
