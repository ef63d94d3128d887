"""The columns of a PC-Kriging curve in one input."""

import functools
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from bayes_shm._uq._chaos import Polynomials
from bayes_shm._uq._kernels import Kernel, radial
from bayes_shm._uq._marginals import Marginal

_DECAY = 0.5  # of a chaos coefficient's prior scale, from one degree to the next
_STEP = 1e-6


class Part(NamedTuple):
    """Columns (row, column) with unit prior variance, and the variance (row) that they leave out."""

    columns: np.ndarray
    remainder: np.ndarray


@dataclass(frozen=True, eq=False)
class Curve:
    """A line, higher Legendre polynomials and a Kriging term, over the range of the `knots`.

    With `saturation` they are functions of log(1 + saturation x / the last knot), which flattens as x grows.
    """

    knots: np.ndarray
    degree: int
    kernel: Kernel
    length: float
    saturation: float = 0.0

    @staticmethod
    def place_knots(values: np.ndarray, most: int) -> np.ndarray:
        """The distinct values, or `most` of them spread evenly over their range."""
        distinct = np.unique(values)
        if len(distinct) <= most:
            return distinct
        even = np.linspace(distinct[0], distinct[-1], most)
        return np.unique(distinct[np.abs(distinct[:, None] - even).argmin(axis=0)])

    @property
    def spread(self) -> float:
        """The standard deviation of a uniform variable over the range, once `warped`."""
        return float(np.ptp(self.warped(self.knots)) / np.sqrt(12))

    def warped(self, x: np.ndarray) -> np.ndarray:
        """The input as the curve sees it, which is x itself at and below zero."""
        if not self.saturation:
            return x
        unit = self.knots[-1] / self.saturation
        return np.minimum(x, 0) + unit * np.log1p(np.maximum(x, 0) / unit)

    def line(self, x: np.ndarray) -> np.ndarray:
        """The polynomial of degree one."""
        return (self.warped(x) - self.warped(self.knots[[0, -1]]).mean()) / self.spread

    def chaos(self, x: np.ndarray) -> Part:
        """The polynomials of degree two and above.

        Beyond the range they go on straight. The bend that this leaves out counts as variance, so that the curve is
        uncertain there but does not turn back on no evidence.
        """
        weights = _DECAY ** np.arange(self.degree - 1)
        u = self.line(x) / np.sqrt(3)
        edge = np.clip(u, -1, 1)
        whole, at_edge, above, below = (
            self._legendre(np.stack([u, edge, edge + _STEP, edge - _STEP]))[..., 2:] * weights
        )
        straight = at_edge + (u - edge)[:, None] * (above - below) / (2 * _STEP)
        return Part(straight, ((whole - straight)[:, :1] ** 2).sum(axis=1))

    def kriging(self, x: np.ndarray) -> Part:
        """The Gaussian process given its values at the knots (Williams and Seeger 2001)."""
        among = self._correlation(self.knots) + 1e-8 * np.eye(len(self.knots))
        columns = self._correlation(x) @ np.linalg.inv(np.linalg.cholesky(among)).T
        return Part(columns, np.maximum(1 - (columns**2).sum(axis=1), 0.0))

    @functools.cached_property
    def _legendre(self) -> Polynomials:
        return Polynomials.of(Marginal("uniform", {"loc": -1.0, "scale": 2.0}), self.degree)

    def _correlation(self, x: np.ndarray) -> np.ndarray:
        knots = self.warped(self.knots)
        return radial(self.kernel, ((self.warped(x)[:, None] - knots) / (self.length * np.ptp(knots))) ** 2)
