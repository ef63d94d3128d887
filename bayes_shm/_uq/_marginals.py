"""The distribution of one input as a plain value, which a specification can hold and write to TOML."""

import math
import numbers
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayes_shm._errors import InputError, listing, unknown
from bayes_shm._options import FrozenMap

EMPIRICAL = "empirical"
_MOST_QUANTILES = 1001
_END_GAPS = 4


@dataclass(frozen=True, repr=False)
class Marginal:
    """A SciPy distribution by name and parameters, or an empirical one by its equally spaced quantiles."""

    distribution: str
    parameters: Mapping[str, float]
    values: tuple[float, ...] = ()

    @classmethod
    def from_plain(cls, given: Any) -> "Marginal":
        """The marginal of a frozen SciPy distribution, of a sample of values, or of a table from `to_plain`."""
        if isinstance(given, cls):
            return given
        if isinstance(given, Mapping):
            parameters = dict(given)
            name = parameters.pop("distribution", None)
            return cls.from_sample(parameters.get("values", ())) if name == EMPIRICAL else _named(name, parameters)
        if isinstance(given, list | tuple | np.ndarray | pd.Series):
            return cls.from_sample(given)
        return _from_scipy(given)

    @classmethod
    def from_sample(cls, values: Any, *, widen: bool = False) -> "Marginal":
        """The distribution whose quantile function joins the sorted values by straight lines.

        A further value falls outside the range of n others with probability 2 / (n + 1), so `widen` extends each end
        by the typical gap there.
        """
        sample = np.asarray(values)
        if sample.ndim != 1 or sample.dtype.kind not in "iuf" or not np.isfinite(sample).all():
            raise InputError("An empirical distribution needs a flat list of finite numbers. Drop the other values.")
        sample = np.sort(sample.astype(float))
        if sample.size < 2 or sample[0] == sample[-1]:
            raise InputError("An empirical distribution needs at least two different values.")
        if widen:
            gaps = np.diff(sample)
            sample = np.r_[sample[0] - np.median(gaps[:_END_GAPS]), sample, sample[-1] + np.median(gaps[-_END_GAPS:])]
        if sample.size > _MOST_QUANTILES:
            sample = np.quantile(sample, np.linspace(0, 1, _MOST_QUANTILES))
        return cls(EMPIRICAL, FrozenMap(), tuple(sample.tolist()))

    def to_plain(self) -> dict[str, Any]:
        """The marginal as a dictionary."""
        return {
            "distribution": self.distribution,
            **({"values": list(self.values)} if self.values else self.parameters),
        }

    def to_scipy(self) -> Any:
        """The frozen SciPy distribution of a marginal that is not empirical."""
        from scipy import stats

        return getattr(stats, self.distribution)(**self.parameters)

    @property
    def support(self) -> tuple[float, float]:
        """The least and greatest possible values."""
        lower, upper = (self.values[0], self.values[-1]) if self.values else self.to_scipy().support()
        return float(lower), float(upper)

    def quantile(self, probability: np.ndarray) -> np.ndarray:
        """The inverse of the distribution function."""
        if self.values:
            return np.interp(probability, np.linspace(0, 1, len(self.values)), self.values)
        return self.to_scipy().ppf(probability)

    def __repr__(self) -> str:
        if self.values:
            return f"empirical({len(self.values)} values from {self.values[0]:g} to {self.values[-1]:g})"
        return f"{self.distribution}({', '.join(f'{name}={value:g}' for name, value in self.parameters.items())})"


def _shapes(family: Any) -> list[str]:
    return family.shapes.replace(",", " ").split() if family.shapes else []


def _from_scipy(given: Any) -> Marginal:
    from scipy import stats

    if hasattr(given, "dist") and type(getattr(stats, given.dist.name or "", None)) is type(given.dist):
        family: Any = given.dist
        return _named(family.name, dict(zip([*_shapes(family), "loc", "scale"], given.args, strict=False)) | given.kwds)
    if isinstance(given, stats.Normal):
        return _named("norm", {"loc": float(given.mu), "scale": float(given.sigma)})
    if isinstance(given, stats.Uniform):
        return _named("uniform", {"loc": float(given.a), "scale": float(given.b - given.a)})
    quantile = getattr(given, "ppf", None) or getattr(given, "icdf", None)
    if quantile is None or type(getattr(stats, getattr(given, "name", None) or "", None)) is type(given):
        raise InputError(
            f"{given!r} is not a distribution. Give a SciPy distribution with its parameters, such as "
            'scipy.stats.uniform(0, 1), a list of values, or in TOML {distribution = "uniform", loc = 0, scale = 1}.'
        )
    # A histogram, mixture or class of the user's own has no name to save, so its quantiles stand for it.
    return Marginal.from_sample(quantile((np.arange(_MOST_QUANTILES) + 0.5) / _MOST_QUANTILES))


def _named(name: Any, given: Mapping[str, Any]) -> Marginal:
    from scipy import stats

    kinds: Any = stats.rv_continuous | stats.rv_discrete
    family: Any = getattr(stats, str(name), None)
    if not isinstance(family, kinds):
        raise unknown("SciPy distribution", name, [key for key, item in vars(stats).items() if isinstance(item, kinds)])
    defaults = {"loc": 0.0, "scale": 1.0} if isinstance(family, stats.rv_continuous) else {"loc": 0.0}
    needed, parameters = [*_shapes(family), *defaults], defaults | dict(given)
    if set(parameters) != set(needed):
        raise InputError(f"The {name} distribution takes {listing(needed)}, but was given {listing(given)}.")
    single = all(isinstance(value, numbers.Real) and not math.isnan(value) for value in parameters.values())
    if not single or np.isnan(family.support(**parameters)).any():
        raise InputError(f"The {name} distribution cannot have the parameters {dict(given)}. See scipy.stats.{name}.")
    return Marginal(name, FrozenMap({key: float(parameters[key]) for key in needed}))
