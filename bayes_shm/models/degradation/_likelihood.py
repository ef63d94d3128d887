"""The readings that a state predicts, and their normal errors."""

import functools
from dataclasses import dataclass
from typing import Any

import numpy as np

from bayes_shm.models.degradation._data import Readings
from bayes_shm.models.degradation._paths import Paths
from bayes_shm.models.degradation._population import Scales, Structure

_STEADY = 2.0  # the factor by which a bias may differ from the stated error, so that a precise reading stays so
_RESOLUTION = 1e-4  # the least reading error, as a share of the extent: readings without noise must not be singular


def reading_variance(scales: Scales, unit: Any, unexplained: Any) -> Any:
    """The variance of a reading's own error, in NumPy or PyTensor."""
    variance = unit**2 * (scales["reading_sd"] ** 2 + _RESOLUTION**2)
    return variance + (1 - scales["shared_fraction"]) * unexplained if "shared_fraction" in scales else variance


@dataclass(frozen=True)
class Likelihood:
    """States are (..., specimen, state), effects (..., covariate) and results (..., specimen, reading)."""

    structure: Structure
    readings: Readings

    @functools.cached_property
    def start(self) -> np.ndarray:
        """The x of each specimen's first reading, and no less than that of its error on a logarithmic axis."""
        layout, size = self.structure.layout, self.readings.size[:, :1]
        if layout.is_log:
            size = np.maximum(size, self.readings.error[:, :1] - layout.shift)
        return np.maximum(layout.coordinate(size), self.structure.knots[0])

    @functools.cached_property
    def steps(self) -> np.ndarray:
        return np.diff(self.readings.time, prepend=self.readings.time[:, :1])

    @functools.cached_property
    def covariates(self) -> np.ndarray:
        return self.structure.layout.scaled(self.readings.covariates)

    @functools.cached_property
    def unexplained(self) -> np.ndarray:
        """The stated variance that is not known to be shared, and of which `shared_fraction` is."""
        return np.maximum(self.readings.error**2 - self.readings.shared_error**2, 0)

    @functools.cached_property
    def loadings(self) -> np.ndarray:
        """Of the shared errors (specimen, reading, N_SHARED): an offset, and a bias that changes over the history."""
        elapsed = self.steps.cumsum(axis=1)
        angle = np.pi * elapsed / np.where(elapsed[:, -1:] > 0, elapsed[:, -1:], 1)
        drift = self._steadied(np.sqrt(self.unexplained / 2), angle) * np.array(
            [np.ones_like(angle), np.cos(angle), np.sin(angle)]
        )
        return np.stack([self._steadied(self.readings.shared_error, angle), *drift], axis=-1)

    def _steadied(self, errors: np.ndarray, time: np.ndarray) -> np.ndarray:
        """Their trend. A bias that jumped with each stated error would be ruled out by readings that do not jump."""
        line = np.stack([np.ones_like(time), time], axis=-1)
        trend = line @ np.linalg.pinv(line * self.readings.real[..., None]) @ errors[..., None]
        return np.clip(trend[..., 0], errors / _STEADY, errors * _STEADY)

    def exposure(self, effects: np.ndarray) -> np.ndarray:
        """The time since the first reading that would give the same growth under the reference conditions."""
        if not effects.shape[-1]:
            return self.steps.cumsum(axis=1)
        return (self.steps * np.exp(np.einsum("src,...c->...sr", self.covariates, effects))).cumsum(axis=-1)

    def paths(self, state: np.ndarray) -> tuple[Paths, np.ndarray]:
        """The paths, and their ages at the first reading."""
        paths = Paths(self.structure.knots, state[..., self.structure.first_speed :])
        return paths, paths.age(self.start + state[..., :1])

    def expected(self, state: np.ndarray, effects: np.ndarray) -> np.ndarray:
        """The true size plus the shared error."""
        paths, age = self.paths(state)
        size = self.structure.layout.size(paths.position(age + self.exposure(effects)))
        if self.structure.has_errors:
            size = size + (self.loadings @ state[..., 1 : self.structure.first_speed, None])[..., 0]
        return size

    def variance(self, scales: Scales) -> np.ndarray:
        """Its last two axes have length one unless errors were stated."""
        wide = {name: np.asarray(value)[..., None, None] for name, value in scales.items()}
        return reading_variance(wide, self.structure.layout.unit, self.unexplained)

    def misfit(self, residual: np.ndarray, variance: np.ndarray) -> np.ndarray:
        """Each specimen's sum of squared standardised residuals."""
        return np.einsum("...r,...r->...", residual, residual * (self.readings.real / variance))

    def log_normaliser(self, variance: np.ndarray) -> np.ndarray:
        """What each specimen's log density has besides −misfit / 2."""
        if not self.structure.has_errors:
            return -0.5 * np.log(2 * np.pi * variance[..., 0]) * self.readings.real.sum(axis=1)
        return -0.5 * (np.log(2 * np.pi * variance) * self.readings.real).sum(axis=-1)
