"""Polynomials that are orthonormal under the inputs' distributions, and the rules that truncate their products."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import xarray as xr
from scipy import special

from bayes_shm._uq._marginals import Marginal

_WARPS: dict[str, Callable[[np.ndarray], np.ndarray]] = {"none": np.asarray, "log": np.log, "asinh": np.arcsinh}
_FAR_TAIL = 8.0  # in normal scores: a probability of 6e-16
_HEAVY_TAIL = 100.0  # in interquartile ranges, at the far tail


@dataclass(frozen=True, eq=False)
class Polynomials:
    """The orthonormal polynomials of one input, by their three-term recurrence (Gautschi 2004).

    With `u = warp((x - origin) / scale)` and `p[0] = 1`,
    `spreads[k] p[k + 1] = (u - centres[k]) p[k] - spreads[k - 1] p[k - 1]`.
    """

    centres: np.ndarray
    spreads: np.ndarray
    origin: float = 0.0
    scale: float = 1.0
    warp: str = "none"

    @classmethod
    def of(cls, marginal: Marginal, degree: int) -> "Polynomials":
        """Those of a distribution, up to `degree` or as far as its distinct values allow.

        They are Legendre's for a uniform input, Hermite's for a normal one and for the logarithm of a lognormal one,
        Laguerre's for gamma and Jacobi's for beta. Others are computed, in `asinh(x)` if the tails are so heavy that
        high moments of `x` may not exist.
        """
        k, given = np.arange(degree, dtype=float), marginal.parameters
        origin, scale = given.get("loc", 0.0), given.get("scale", 1.0)
        match marginal.distribution:
            case "norm":
                return cls(0 * k, np.sqrt(k + 1), origin, scale)
            case "lognorm":
                return cls(0 * k, given["s"] * np.sqrt(k + 1), origin, scale, "log")
            case "gamma" | "expon":
                shape = given.get("a", 1.0)
                return cls(2 * k + shape, np.sqrt((k + 1) * (k + shape)), origin, scale)
            case "uniform" | "beta":
                nodes, weights = special.roots_jacobi(degree + 1, given.get("b", 1.0) - 1, given.get("a", 1.0) - 1)
                return cls(*_stieltjes(nodes, weights, degree), origin + scale / 2, scale / 2)
        return cls._computed(marginal, degree)

    @classmethod
    def _computed(cls, marginal: Marginal, degree: int) -> "Polynomials":
        nodes, weights = _quadrature(marginal, degree)
        lower, origin, upper = marginal.quantile(np.array([0.25, 0.5, 0.75]))
        scale = upper - lower or np.ptp(nodes)
        warp = "asinh" if np.abs(nodes - origin).max() > _HEAVY_TAIL * scale else "none"
        degree = min(degree, len(np.unique(marginal.values or nodes)) - 1)
        return cls(*_stieltjes(_WARPS[warp]((nodes - origin) / scale), weights, degree), origin, scale, warp)

    @property
    def degree(self) -> int:
        """The highest degree."""
        return len(self.centres)

    def __call__(self, x: np.ndarray, degree: int | None = None) -> np.ndarray:
        """The polynomials of degree 0 to `degree` at `x`, along a new last axis."""
        degree = self.degree if degree is None else degree
        u = _WARPS[self.warp]((np.asarray(x, dtype=float) - self.origin) / self.scale)
        values = np.ones((degree + 1, *u.shape))
        for k in range(degree):
            earlier = self.spreads[k - 1] * values[k - 1] if k else 0.0
            values[k + 1] = ((u - self.centres[k]) * values[k] - earlier) / self.spreads[k]
        return np.moveaxis(values, 0, -1)


def _quadrature(marginal: Marginal, degree: int) -> tuple[np.ndarray, np.ndarray]:
    """Nodes and weights that integrate polynomials against the distribution."""
    if marginal.values:
        values = np.array(marginal.values)
        points, weights = special.roots_legendre(degree + 1)
        nodes = values[:-1, None] + np.diff(values)[:, None] * (points + 1) / 2
        return nodes.ravel(), np.tile(weights, len(nodes))
    frozen = marginal.to_scipy()
    scores = (np.arange(2000) + 0.5) * _FAR_TAIL / 2000
    tail, density = special.ndtr(-scores), np.exp(-(scores**2) / 2)
    if hasattr(frozen.dist, "pmf"):
        first, last = frozen.ppf([1e-12, 1 - 1e-12])
        if last - first < 1e5:
            nodes = np.arange(first, last + 1)
            return nodes, frozen.pmf(nodes)
    nodes, weights = np.r_[frozen.ppf(tail), frozen.isf(tail)], np.r_[density, density]
    return nodes[np.isfinite(nodes)], weights[np.isfinite(nodes)]


def _stieltjes(nodes: np.ndarray, weights: np.ndarray, degree: int) -> tuple[np.ndarray, np.ndarray]:
    """The recurrence of a discrete measure, by Lanczos' process with full reorthogonalisation."""
    vectors = np.zeros((degree + 1, len(nodes)))
    vectors[0] = np.sqrt(weights / weights.sum())
    centres, spreads = np.empty(degree), np.empty(degree)
    for k in range(degree):
        raised = nodes * vectors[k]
        centres[k] = vectors[k] @ raised
        for _ in range(2):
            raised -= (vectors @ raised) @ vectors
        spreads[k] = np.linalg.norm(raised)
        vectors[k + 1] = raised / spreads[k]
    return centres, spreads


def multi_indices(
    n_inputs: int, degree: int, *, q_norm: float = 1.0, max_interaction: int | None = None
) -> Iterator[tuple[int, ...]]:
    """The degrees `a` of each term with `(sum a_i^q)^(1/q) <= degree` and at most `max_interaction` inputs.

    `q_norm=1` is total-degree truncation and less is hyperbolic (Blatman and Sudret 2011). The constant comes first.
    """

    def extend(start: tuple[int, ...], budget: float, places: int) -> Iterator[tuple[int, ...]]:
        yield start + (0,) * (n_inputs - len(start))
        for skipped in range(n_inputs - len(start) if places and budget >= 1 else 0):
            for power in range(1, int(budget ** (1 / q_norm)) + 1):
                yield from extend((*start, *(0,) * skipped, power), budget - power**q_norm, places - 1)

    return extend((), degree**q_norm + 1e-9, n_inputs if max_interaction is None else max_interaction)


@dataclass(frozen=True, eq=False)
class Basis:
    """Products of each input's polynomials; `indices` (term, input) holds their degrees."""

    polynomials: tuple[Polynomials, ...]
    indices: np.ndarray

    @classmethod
    def of(
        cls, marginals: Sequence[Marginal], degree: int, *, q_norm: float = 1.0, max_interaction: int | None = None
    ) -> "Basis":
        """The truncated basis of independent inputs, in order of total degree."""
        polynomials = tuple(Polynomials.of(marginal, max(degree, 1)) for marginal in marginals)
        indices = np.array(list(multi_indices(len(marginals), degree, q_norm=q_norm, max_interaction=max_interaction)))
        indices = indices[(indices <= [family.degree for family in polynomials]).all(axis=1)]
        return cls(polynomials, indices[np.argsort(indices.sum(axis=1), kind="stable")])

    def __len__(self) -> int:
        return len(self.indices)

    def __call__(self, x: np.ndarray) -> np.ndarray:
        """The terms (row, term) at inputs (row, input)."""
        values = np.ones((len(self), len(x)))
        for family, column, degrees in zip(self.polynomials, x.T, self.indices.T, strict=True):
            used = np.flatnonzero(degrees)
            values[used] *= family(column, degrees.max(initial=0)).T[degrees[used]]
        return values.T

    def select(self, terms: np.ndarray) -> "Basis":
        """The basis of some of the terms."""
        return Basis(self.polynomials, self.indices[terms])

    def standardise(self, x: np.ndarray) -> np.ndarray:
        """The inputs on the scale of the polynomials, with mean 0 and variance 1 under their distributions."""
        return np.column_stack([family(column, 1)[:, 1] for family, column in zip(self.polynomials, x.T, strict=True)])

    def labels(self, inputs: Sequence[str]) -> list[str]:
        """Names such as `"load^2 * temp"`, where a power stands for the polynomial of that degree."""
        factors = [
            [name if k == 1 else f"{name}^{k}" for name, k in zip(inputs, term, strict=True) if k]
            for term in self.indices
        ]
        return [" * ".join(term) or "1" for term in factors]

    def to_dataset(self) -> xr.Dataset:
        """The basis as variables named `chaos_*`, for the state of a fit."""
        families = self.polynomials
        recurrence = np.full((len(families), 2, max(family.degree for family in families)), np.nan)
        for row, family in zip(recurrence, families, strict=True):
            row[:, : family.degree] = family.centres, family.spreads
        return xr.Dataset(
            {
                "chaos_indices": (("chaos_term", "chaos_input"), self.indices),
                "chaos_recurrence": (("chaos_input", "chaos_part", "chaos_degree"), recurrence),
                "chaos_origin": ("chaos_input", [family.origin for family in families]),
                "chaos_scale": ("chaos_input", [family.scale for family in families]),
                "chaos_warp": ("chaos_input", [family.warp for family in families]),
            }
        )

    @classmethod
    def from_dataset(cls, state: xr.Dataset) -> "Basis":
        """The inverse of `to_dataset`."""
        parts = (state[f"chaos_{name}"].to_numpy() for name in ("recurrence", "origin", "scale", "warp"))
        families = tuple(
            Polynomials(centres[~np.isnan(centres)], spreads[~np.isnan(spreads)], origin, scale, str(warp))
            for (centres, spreads), origin, scale, warp in zip(*parts, strict=True)
        )
        return cls(families, state["chaos_indices"].to_numpy())
