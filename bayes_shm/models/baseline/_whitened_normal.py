"""A Normal prior that the sampler explores in units of its approximate conditional posterior.

That is the centred form where the data are strong and the non-centred form where they are weak, so a learned scale
makes no funnel in either case. The change of variables is a transform, and leaves the prior as declared.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.transforms import Transform

from bayes_shm.models.baseline.design._pilot import Estimates


def _moments(inputs: Sequence[Any]) -> tuple[Any, Any]:
    mu, sigma, estimate, precision = inputs[-4:]
    variance = 1 / (precision + sigma**-2)
    return mu + variance * precision * (estimate - mu), pt.sqrt(variance)


class _NearPosterior(Transform):
    name = "whitened"
    ndim_supp = 0

    def forward(self, value: Any, *inputs: Any) -> Any:
        mean, sd = _moments(inputs)
        return (value - mean) / sd

    def backward(self, value: Any, *inputs: Any) -> Any:
        mean, sd = _moments(inputs)
        return mean + sd * value

    def log_jac_det(self, value: Any, *inputs: Any) -> Any:
        return pt.log(_moments(inputs)[1])


def _logp(value: Any, mu: Any, sigma: Any, *estimates: Any) -> Any:
    return pm.logp(pm.Normal.dist(mu, sigma), value)


def _random(mu: Any, sigma: Any, *estimates: Any, rng: np.random.Generator, size: Any) -> np.ndarray:
    return rng.normal(mu, sigma, size)


def whitened_normal(name: str, mu: Any, sigma: Any, estimates: Estimates, dims: tuple[str, ...]) -> Any:
    """Add the variable to the current model. A transform sees only its variable's inputs, so the estimates is one."""
    return pm.CustomDist(
        name,
        pt.as_tensor(mu, dtype="float64"),
        pt.as_tensor(sigma, dtype="float64"),
        pm.Data(f"{name}_estimate", estimates.estimate),
        pm.Data(f"{name}_precision", estimates.precision),
        logp=_logp,
        random=_random,
        support_point=lambda variable, *inputs: _moments(inputs)[0],
        default_transform=_NearPosterior(),
        dims=dims,
        class_name="WhitenedNormal",
    )
