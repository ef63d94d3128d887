"""The law of a specimen's life, written once for NumPy and PyTensor.

    ln N = intercept - slope ln(S - g) + sigma e

Without a fatigue limit `g` is zero. With one, `ln g` is normal across specimens, and a specimen whose limit is above
the stress never fails (Pascual and Meeker 1999). The limit is integrated out over `w = ln(S - g)`. Both the life and
the limits' distribution confine `w`, and either may be far the tighter, so the nodes are put where the two overlap.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

_REACH = 5.0  # standard deviations, beyond which lies under a millionth of either distribution
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(24)  # which integrate a normal density over that reach to 1e-7
_LEAST_EXCESS = 1e-9  # of the stress over a limit, as a share of the stress; it keeps the logarithm finite
_TINY = 1e-300  # stands for a probability that has underflowed


class Law(NamedTuple):
    """The parameters, which broadcast against the tests. `limit` is the median fatigue limit, or None."""

    intercept: Any
    slope: Any
    sigma: Any
    limit: Any = None
    limit_sd: Any = None

    def log_life(self, stress: np.ndarray, limit_score: np.ndarray) -> np.ndarray:
        """The median log life of specimens whose limits have those normal scores; infinite below the limit."""
        excess = stress if self.limit is None else stress - self.limit * np.exp(self.limit_sd * limit_score)
        with np.errstate(divide="ignore"):
            return self.intercept - self.slope * np.log(np.maximum(excess, 0))

    def simulate(self, stress: np.ndarray, stops: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """The cycles of tests that end at failure, or else at `stops`."""
        scatter, limit_score = rng.standard_normal((2, *np.broadcast_shapes(np.shape(self.intercept), stress.shape)))
        return np.exp(np.minimum(self.log_life(stress, limit_score) + self.sigma * scatter, np.log(stops)))

    def log_probability(self, xp: Any, erfc: Callable, stress: Any, cycles: Any, runout: Any) -> Any:
        """The log density of a failure at those cycles, or for a run-out the log probability of outlasting them."""

        def above(score: Any) -> Any:
            return erfc(score / np.sqrt(2)) / 2

        centre, width = (self.intercept - xp.log(cycles)) / self.slope, self.sigma / self.slope
        constant = xp.log(self.sigma * cycles) + np.log(2 * np.pi) / 2
        if self.limit is None:
            score = (xp.log(stress) - centre) / width
            return xp.where(runout, xp.log(above(score) + _TINY), -(score**2) / 2 - constant)

        def excess_at(score: float) -> Any:
            return xp.log(xp.maximum(stress - self.limit * xp.exp(score * self.limit_sd), _LEAST_EXCESS * stress))

        least, most = excess_at(_REACH), excess_at(-_REACH)
        start, end = xp.maximum(centre - _REACH * width, least), xp.minimum(centre + _REACH * width, most)
        margin = xp.minimum(width, (most - least) / (2 * _REACH)) / 2  # so that ends which meet still enclose some
        low = xp.minimum(xp.minimum(start, end) - margin, most)
        half = (xp.minimum(xp.maximum(start, end) + margin, most) - low) / 2
        w = (low + half)[..., None] + half[..., None] * _NODES
        own = stress[..., None] - xp.exp(w)
        limit_score = xp.log(own / self.limit[..., None]) / self.limit_sd[..., None]
        mass = xp.exp(w - limit_score**2 / 2) / own * _WEIGHTS
        score, scale = (w - centre[..., None]) / width[..., None], half / (self.limit_sd * np.sqrt(2 * np.pi))
        stronger = above(xp.log((stress - xp.exp(low)) / self.limit) / self.limit_sd)  # all these outlast the cycles
        # A failure's survival is not used, and erfc is quickest at zero.
        survival = stronger + scale * (mass * above(score * runout[..., None])).sum(axis=-1)
        density = scale * (mass * xp.exp(-(score**2) / 2)).sum(axis=-1)
        return xp.where(runout, xp.log(survival + _TINY), xp.log(density + _TINY) - constant)
