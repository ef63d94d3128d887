"""Coordinates in which a posterior with long-tailed scales is nearly round, and has one mode.

Noise and a rough process can stand in for each other, or both vanish, which leaves the logarithm of each a long tail
that chains are slow to come back from. The tails are shortened, and the curvature at the mode is taken out. Where
there is no noise this gives several times the effective draws of low-rank adaptation.

Either may also explain the data in a mode of its own, between which chains seldom pass. The modes are then laid on top
of each other, and each draw is sent back to one of them: the Warp-U transformation of Wang, Jones and Meng (2022).
"""

import dataclasses
import functools
from typing import NamedTuple, Self

import numpy as np
from scipy.special import expit

from bayes_shm.inference._hamiltonian import LogDensity, mode

_LEAST_CURVATURE = 0.2  # a log scale whose density looks flat is taken to be no wider than about a factor of ten
_KNEE_BELOW_MODE = 0.5  # in log scale, so that the tail is shortened and the mode itself is bent little
_DEPTH, _RISE = 3.0, 1.0  # in the search for modes, one log scale is held lower and the others start higher
_RESTARTS, _SPREAD = 5, 2.0  # of that search: for each scale, and in standard deviations
_ITERATIONS = 200  # of L-BFGS; the mode only sets the coordinates, so it need not be exact
_LEAST_LOG_ODDS = -7.0  # of a further mode against the greatest, since each adds an evaluation to every step
_LEAST_DISTANCE = 10.0  # in standard deviations; chains pass between nearer modes unaided


def _stretched(u: np.ndarray, knee: np.ndarray) -> np.ndarray:
    return u - np.logaddexp(0, knee - u) ** 2


def _short_tailed(density: LogDensity, knee: np.ndarray, u: np.ndarray) -> tuple[float, np.ndarray]:
    """The density of `u`, where the point is `u - softplus(knee - u)^2`."""
    depth, share = np.logaddexp(0, knee - u), expit(knee - u)
    (logp, gradient), slope = density(u - depth**2), 1 + 2 * depth * share
    bend = 2 * share * (share + depth * (1 - share))
    return logp + np.log(slope).sum(), gradient * slope - bend / slope


class _Normal(NamedTuple):
    """Laplace's approximation, in which `origin + factor z` has a standard normal `z`."""

    origin: np.ndarray
    factor: np.ndarray
    inverse: np.ndarray
    height: float
    log_mass: float

    @classmethod
    def near(cls, density: LogDensity, start: np.ndarray) -> Self:
        peak, factor = mode(density, start, np.ones(len(start)), _ITERATIONS), 0.02 * np.eye(len(start))
        for _ in range(2):  # the second pass takes its differences over the width that the first one found
            change = np.nan_to_num([density(peak - step)[1] - density(peak + step)[1] for step in factor / 2])
            curvature = np.linalg.solve(factor, change)
            values, vectors = np.linalg.eigh((curvature + curvature.T) / 2)
            factor = vectors / np.sqrt(np.maximum(np.abs(values), _LEAST_CURVATURE)) @ vectors.T
        height = density(peak)[0]
        return cls(peak, factor, np.linalg.inv(factor), height, height + np.linalg.slogdet(factor)[1])

    def whiten(self, u: np.ndarray) -> np.ndarray:
        return (u - self.origin) @ self.inverse


def _distance(u: np.ndarray, modes: list[_Normal]) -> float:
    """From the nearest of the modes, in its standard deviations."""
    return min(float(np.linalg.norm(item.whiten(u))) for item in modes)


def _local_modes(density: LogDensity, peak: np.ndarray, long_tailed: np.ndarray) -> list[_Normal]:
    """That near the peak, and those reached from around it when one scale is at first held too low to be of use."""
    first, free, rng = _Normal.near(density, peak), np.ones(len(peak)), np.random.default_rng(0)
    found = [first]
    for held in np.repeat(np.diag(free)[long_tailed], _RESTARTS, axis=0):
        around = first.origin + rng.normal(0, _SPREAD, len(peak)) @ first.factor
        start = np.where(held, peak - _DEPTH, np.where(long_tailed, first.origin + _RISE, around))
        end = mode(density, mode(density, start, free - held, _ITERATIONS // 4), free, _ITERATIONS)
        if _distance(end, found) > 1 and np.isfinite(density(end)[0]):
            found.append(_Normal.near(density, end))
    return found


@dataclasses.dataclass(frozen=True)
class Whitened:
    """A density over `z`: the sum, over the modes, of each one's share of the density of `u = origin + factor z`."""

    density: LogDensity
    knee: np.ndarray
    modes: list[_Normal]

    @classmethod
    def at_modes(cls, density: LogDensity, start: np.ndarray, long_tailed: np.ndarray) -> Self | None:
        """Those of a density, or None if none of its coordinates is long-tailed."""
        if not long_tailed.any():
            return None
        ones = np.ones(len(start))
        peaks = [mode(density, start - depth * long_tailed, ones, _ITERATIONS) for depth in (0, _DEPTH)]
        peak = max(peaks, key=lambda point: density(point)[0])
        knee = np.where(long_tailed, peak - _KNEE_BELOW_MODE, -np.inf)
        short = functools.partial(_short_tailed, density, knee)
        best, *others = sorted(_local_modes(short, peak, long_tailed), key=lambda item: -item.log_mass)
        modes = [best]
        for found in others:
            if found.log_mass - best.log_mass > _LEAST_LOG_ODDS and _distance(found.origin, modes) > _LEAST_DISTANCE:
                modes.append(found)
        return cls(short, knee, modes)

    def _term(self, own: _Normal, z: np.ndarray) -> tuple[float, np.ndarray]:
        u = own.origin + z @ own.factor
        logp, gradient = self.density(u)
        white = [item.whiten(u) for item in self.modes]
        heights = np.array([item.height - at @ at / 2 for item, at in zip(self.modes, white, strict=True)])
        total = np.logaddexp.reduce(heights)
        slope = np.exp(heights - total) @ [at @ item.inverse for item, at in zip(self.modes, white, strict=True)]
        return logp + own.log_mass - z @ z / 2 - total, (gradient + slope) @ own.factor - z

    @np.errstate(all="ignore")  # a wild point gives NaN, and is rejected
    def __call__(self, z: np.ndarray) -> tuple[float, np.ndarray]:
        logs, gradients = zip(*(self._term(own, z) for own in self.modes), strict=True)
        total = np.logaddexp.reduce(logs)
        return total, np.exp(logs - total) @ gradients

    def point(self, z: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """A point for the coordinates, in a mode that is drawn by its share of their density."""
        logs = [self._term(own, z)[0] for own in self.modes] if len(self.modes) > 1 else [0.0]
        own = self.modes[np.argmax(logs + rng.gumbel(size=len(logs)))]
        return _stretched(own.origin + z @ own.factor, self.knee)
