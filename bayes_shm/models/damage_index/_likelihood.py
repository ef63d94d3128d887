"""A normal distribution with a lean, for standardised scores, written once for NumPy and PyTensor."""

from typing import Any, NamedTuple

import numpy as np

from bayes_shm.models._kernels import Array

_KNEE = 2.0  # in standard deviations: the bend is quadratic within it and straight beyond


def bend(x: Array, lean: Array, xp: Any = np) -> Array:
    """A rising map of the line onto itself, for a lean between -1 and 1. A positive one shortens the upper tail."""
    return x + lean * (xp.sqrt(_KNEE**2 + x**2) - _KNEE)


class Law(NamedTuple):
    """`bend(x, lean)` is normal with this mean and standard deviation."""

    mean: Array
    sd: Array
    lean: Array

    def normal_score(self, x: Array, xp: Any = np) -> Array:
        """The standard normal value that is as rare as `x`."""
        return (bend(x, self.lean, xp) - self.mean) / self.sd

    def with_normal_score(self, z: np.ndarray | float) -> np.ndarray:
        """The inverse of `normal_score`."""
        shifted, rest = self.mean + self.sd * z + self.lean * _KNEE, 1 - self.lean**2
        return (shifted - self.lean * np.sqrt(shifted**2 + rest * _KNEE**2)) / rest

    def log_density(self, x: Array, xp: Any = np) -> Array:
        """The log density at `x`."""
        slope = 1 + self.lean * x / xp.sqrt(_KNEE**2 + x**2)
        return xp.log(slope / self.sd) - (self.normal_score(x, xp) ** 2 + np.log(2 * np.pi)) / 2
