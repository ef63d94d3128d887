"""A skewed normal distribution for standardised scores, written once for NumPy and PyTensor."""

from typing import Any, NamedTuple

import numpy as np

from bayes_shm._uq._kernels import Array

OLDER_NAMES = ("bent_mean", "bent_sd", "lean")  # in the posterior, of the fields of `Law`; the last has the other sign
_KNEE = 2.0  # in standard deviations: the transformation is quadratic within it and straight beyond


def symmetrised(x: Array, asymmetry: Array, xp: Any = np) -> Array:
    """A rising map of the line onto itself, for an asymmetry between -1 and 1. A positive one is a long upper tail."""
    return x - asymmetry * (xp.sqrt(_KNEE**2 + x**2) - _KNEE)


class Law(NamedTuple):
    """`symmetrised(x, asymmetry)` is normal with this mean and standard deviation."""

    mean: Array
    sd: Array
    asymmetry: Array

    def normal_score(self, x: Array, xp: Any = np) -> Array:
        """The standard normal value that is as rare as `x`."""
        return (symmetrised(x, self.asymmetry, xp) - self.mean) / self.sd

    def with_normal_score(self, z: Array, xp: Any = np) -> Array:
        """The inverse of `normal_score`."""
        shifted, rest = self.mean + self.sd * z - self.asymmetry * _KNEE, 1 - self.asymmetry**2
        return (shifted + self.asymmetry * xp.sqrt(shifted**2 + rest * _KNEE**2)) / rest

    def log_density(self, x: Array, xp: Any = np) -> Array:
        """The log density at `x`."""
        slope = 1 - self.asymmetry * x / xp.sqrt(_KNEE**2 + x**2)
        return xp.log(slope / self.sd) - (self.normal_score(x, xp) ** 2 + np.log(2 * np.pi)) / 2


def distance_score(distance: Array, n: Array, p: Array, xp: Any, special: Any) -> tuple[Array, Array]:
    """The normal score of a new vector's distance from `n` healthy ones of `p` features, and the log of its slope."""
    ratio = distance**2 * n / (n**2 - 1)
    tail = special.betainc((n - p) / 2, p / 2, 1 / (1 + ratio))
    score = np.sqrt(2) * special.erfcinv(2 * xp.clip(tail, 1e-300, 1 - 1e-16))
    log_beta = special.gammaln(p / 2) + special.gammaln((n - p) / 2) - special.gammaln(n / 2)
    log_density = p / 2 * xp.log(ratio) - n / 2 * xp.log1p(ratio) - log_beta + xp.log(2 / distance)
    return score, log_density + (score**2 + np.log(2 * np.pi)) / 2
