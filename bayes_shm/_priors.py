"""Priors as plain values, which a specification can hold and write to TOML."""

import math
import numbers
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from bayes_shm._errors import InputError, listing, unknown
from bayes_shm._options import FrozenMap

_REAL, _POSITIVE, _UNIT = (-math.inf, math.inf), (0.0, math.inf), (0.0, 1.0)
_FAMILIES = {
    "Normal": (("mu", "sigma"), _REAL),
    "StudentT": (("nu", "mu", "sigma"), _REAL),
    "Laplace": (("mu", "b"), _REAL),
    "HalfNormal": (("sigma",), _POSITIVE),
    "HalfStudentT": (("nu", "sigma"), _POSITIVE),
    "HalfCauchy": (("beta",), _POSITIVE),
    "Exponential": (("lam",), _POSITIVE),
    "Gamma": (("alpha", "beta"), _POSITIVE),
    "InverseGamma": (("alpha", "beta"), _POSITIVE),
    "LogNormal": (("mu", "sigma"), _POSITIVE),
    "Beta": (("alpha", "beta"), _UNIT),
    "Uniform": (("lower", "upper"), _REAL),
}


@dataclass(frozen=True, init=False, repr=False)
class Prior:
    """A PyMC distribution and its parameters. In TOML: `{distribution = "Normal", mu = 0, sigma = 1}`.

    Parameters
    ----------
    distribution
        Normal, StudentT, Laplace, HalfNormal, HalfStudentT, HalfCauchy, Exponential, Gamma, InverseGamma, LogNormal,
        Beta or Uniform.
    **parameters
        All of that distribution's, under PyMC's names.

    Examples
    --------
    >>> import bayes_shm as bs
    >>> spec = bs.Baseline(priors={"slope": bs.Prior("Normal", mu=0, sigma=1)})
    >>> print(spec.prior("slope"))
    Normal(mu=0, sigma=1)
    """

    distribution: str
    parameters: Mapping[str, float]

    def __init__(self, distribution: str, **parameters: float) -> None:
        if distribution not in _FAMILIES:
            raise unknown("prior distribution", distribution, _FAMILIES)
        needed = _FAMILIES[distribution][0]
        if set(parameters) != set(needed):
            raise InputError(f"A {distribution} prior takes {listing(needed)}, but was given {listing(parameters)}.")
        for name, value in parameters.items():
            signed = name in ("mu", "lower", "upper")
            if not isinstance(value, numbers.Real) or not math.isfinite(value) or not (signed or value > 0):
                kind = "finite" if signed else "positive"
                raise InputError(f"{name!r} of a {distribution} prior must be a {kind} number, not {value!r}.")
        if distribution == "Uniform" and parameters["lower"] >= parameters["upper"]:
            raise InputError("A Uniform prior needs 'lower' below 'upper'.")
        object.__setattr__(self, "distribution", distribution)
        object.__setattr__(self, "parameters", FrozenMap({name: float(parameters[name]) for name in needed}))

    @property
    def support(self) -> tuple[float, float]:
        """The least and greatest values that the prior allows."""
        if self.distribution == "Uniform":
            return self.parameters["lower"], self.parameters["upper"]
        return _FAMILIES[self.distribution][1]

    def to_pymc(self, name: str, **options: Any) -> Any:
        """Add a variable with this prior to the current `pm.Model`.

        Parameters
        ----------
        name
            The variable's.
        **options
            For PyMC, such as `dims`.

        Returns
        -------
        pytensor.tensor.TensorVariable
        """
        import pymc as pm

        return getattr(pm, self.distribution)(name, **self.parameters, **options)

    def to_scipy(self) -> Any:
        """The prior as a frozen SciPy distribution.

        Returns
        -------
        scipy.stats.rv_continuous

        Examples
        --------
        >>> import bayes_shm as bs
        >>> prior = bs.Prior("Uniform", lower=0, upper=4)
        >>> float(prior.to_scipy().mean())
        2.0
        """
        from scipy import stats

        families: dict[str, Any] = {
            "Normal": lambda mu, sigma: stats.norm(mu, sigma),
            "StudentT": lambda nu, mu, sigma: stats.t(nu, mu, sigma),
            "Laplace": lambda mu, b: stats.laplace(mu, b),
            "HalfNormal": lambda sigma: stats.halfnorm(scale=sigma),
            "HalfStudentT": lambda nu, sigma: _folded(stats.t(nu, scale=sigma)),
            "HalfCauchy": lambda beta: stats.halfcauchy(scale=beta),
            "Exponential": lambda lam: stats.expon(scale=1 / lam),
            "Gamma": lambda alpha, beta: stats.gamma(alpha, scale=1 / beta),
            "InverseGamma": lambda alpha, beta: stats.invgamma(alpha, scale=beta),
            "LogNormal": lambda mu, sigma: stats.lognorm(sigma, scale=math.exp(mu)),
            "Beta": lambda alpha, beta: stats.beta(alpha, beta),
            "Uniform": lambda lower, upper: stats.uniform(lower, upper - lower),
        }
        return families[self.distribution](**self.parameters)

    def _quantiles(self, count: int) -> np.ndarray:
        """That many, evenly spaced. The usual priors need no `scipy.stats`, which takes a second to import."""
        from scipy import special

        levels, given = (np.arange(count) + 0.5) / count, self.parameters
        if self.distribution in ("Normal", "LogNormal"):
            values = given["mu"] + given["sigma"] * special.ndtri(levels)
            return values if self.distribution == "Normal" else np.exp(values)
        if self.distribution == "Beta":
            return special.betaincinv(given["alpha"], given["beta"], levels)
        return self.to_scipy().ppf(levels)

    def to_plain(self) -> dict[str, Any]:
        """The prior as a dictionary.

        Returns
        -------
        dict
            The `distribution` and its parameters.

        Examples
        --------
        >>> import bayes_shm as bs
        >>> prior = bs.Prior("Uniform", lower=0, upper=4)
        >>> prior.to_plain()
        {'distribution': 'Uniform', 'lower': 0.0, 'upper': 4.0}
        """
        return {"distribution": self.distribution, **self.parameters}

    @classmethod
    def from_plain(cls, table: Any) -> "Prior":
        """The inverse of `to_plain`.

        Parameters
        ----------
        table
            What `to_plain` gave.

        Returns
        -------
        Prior
        """
        if not isinstance(table, Mapping) or not isinstance(table.get("distribution"), str):
            raise InputError(
                f"{table!r} is not a prior. Write bs.Prior('Normal', mu=0, sigma=1), "
                'or in TOML {distribution = "Normal", mu = 0, sigma = 1}.'
            )
        return cls(**table)

    def __repr__(self) -> str:
        return f"Prior({self.distribution!r}, {self._arguments()})"

    def __str__(self) -> str:
        return f"{self.distribution}({self._arguments()})"

    def _arguments(self) -> str:
        return ", ".join(f"{name}={value:g}" for name, value in self.parameters.items())


def _folded(symmetric: Any) -> Any:
    from scipy import stats

    class Folded(stats.rv_continuous):
        def _pdf(self, x: Any) -> Any:
            return 2 * symmetric.pdf(x)

        def _cdf(self, x: Any) -> Any:
            return 2 * symmetric.cdf(x) - 1

        def _ppf(self, q: Any) -> Any:
            return symmetric.ppf((1 + q) / 2)

    return Folded(a=0)()
