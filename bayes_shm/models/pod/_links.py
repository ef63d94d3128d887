"""The links of the hit/miss model, each the distribution function of a hidden error.

The log probabilities are written once for NumPy and PyTensor, whose functions come in as `xp`.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

type _LogTail = Callable[[Any, Any], Any]

_NORMAL_NODES, _NORMAL_WEIGHTS = special.roots_hermitenorm(20)
_WIDE = 1.2  # a normal effect wider than this is smoother than the link, which is then the one to integrate over


def log_normal_cdf(z: Any, xp: Any) -> Any:
    """ln Φ(z), continued by its leading term where `erfc` would underflow."""
    near = xp.maximum(z, -25.0)
    erfc = special.erfc if xp is np else xp.erfc
    return xp.log(0.5 * erfc(-near / np.sqrt(2.0))) - 0.5 * (z - near) * (z + near)


def _log_logistic(eta: Any, xp: Any) -> Any:
    return -np.logaddexp(0.0, -eta) if xp is np else -xp.softplus(-eta)


def _log_cloglog(eta: Any, xp: Any) -> Any:
    # The 1e-300 stops PyTensor from rewriting this to log1mexp, which it evaluates one element at a time.
    return xp.log(1e-300 - xp.expm1(-xp.exp(xp.minimum(xp.maximum(eta, -30.0), 5.0)))) + xp.minimum(eta + 30.0, 0.0)


def _log_loglog(eta: Any, xp: Any) -> Any:
    return -xp.exp(xp.minimum(-eta, 50.0))


@dataclass(frozen=True)
class Link:
    """A distribution function F.

    Attributes
    ----------
    cdf, quantile
        F and its inverse.
    log_cdf, log_mirror
        ln F(η) and ln(1 − F(−η)).
    sd
        The standard deviation of the distribution.
    """

    cdf: Callable[[Any], Any]
    quantile: Callable[[Any], Any]
    log_cdf: _LogTail
    log_mirror: _LogTail
    sd: float

    def log_probability(self, hit: Any, eta: Any, xp: Any = np) -> Any:
        """ln F(η) for a hit, and ln(1 − F(η)) for a miss."""
        if self.log_cdf is self.log_mirror:
            return self.log_cdf((2.0 * hit - 1.0) * eta, xp)
        return xp.where(hit, self.log_cdf(eta, xp), self.log_mirror(-eta, xp))

    def average(self, mean: np.ndarray, variance: np.ndarray) -> np.ndarray:
        """The expectation of F(η) over a normal η."""
        if self.cdf is special.ndtr:
            return special.ndtr(mean / np.sqrt(1 + variance))
        mean, sd = np.broadcast_arrays(mean, np.sqrt(variance))
        result = self.cdf(mean)
        narrow, wide = (sd > 0) & (sd <= _WIDE), sd > _WIDE
        centre, spread = mean[narrow], sd[narrow]
        terms = zip(_NORMAL_NODES, _NORMAL_WEIGHTS / _NORMAL_WEIGHTS.sum(), strict=True)
        result[narrow] = sum(weight * self.cdf(centre + spread * node) for node, weight in terms)
        centre, spread = mean[wide], sd[wide]
        terms = zip(*self._trapezoid(), strict=True)
        result[wide] = sum(weight * special.ndtr((centre - node) / spread) for node, weight in terms)
        return np.clip(result, 0.0, 1.0)

    def _trapezoid(self) -> tuple[np.ndarray, np.ndarray]:
        """Evenly spaced values of the hidden error, and their weights."""
        nodes = np.arange(self.quantile(1e-6), self.quantile(1 - 1e-6), 0.5 * self.sd)
        density = self.cdf(nodes + 1e-4) - self.cdf(nodes - 1e-4)
        return nodes, density / density.sum()


LINKS = {
    "logit": Link(special.expit, special.logit, _log_logistic, _log_logistic, np.pi / np.sqrt(3)),
    "probit": Link(special.ndtr, special.ndtri, log_normal_cdf, log_normal_cdf, 1.0),
    "cloglog": Link(
        lambda eta: -np.expm1(_log_loglog(-eta, np)),
        lambda p: np.log(-np.log1p(-p)),
        _log_cloglog,
        _log_loglog,
        np.pi / np.sqrt(6),
    ),
    "loglog": Link(
        lambda eta: np.exp(_log_loglog(eta, np)),
        lambda p: -np.log(-np.log(p)),
        _log_loglog,
        _log_cloglog,
        np.pi / np.sqrt(6),
    ),
}


def censored_normal(value: Any, side: Any, mean: Any, sd: Any, xp: Any = np) -> Any:
    """The normal log density, or the log mass below (`side` −1) or above (`side` 1) a limit."""
    z = (value - mean) / sd
    return xp.where(side, log_normal_cdf(-side * z, xp), -0.5 * z**2 - xp.log(sd) - 0.5 * np.log(2 * np.pi))
