"""The training rows as a Gaussian linear system of bounded size.

The standardised output is `y = F c + g + e`: chaos terms, a Gaussian process and white noise. With few rows the
process is kept at every row. With many it is kept at some of them, the anchors, and carried to the others by fixed
weights (kernel interpolation, Wilson and Nickisch 2015). The rows then reduce to sufficient statistics, so the cost of
a likelihood no longer depends on their number.
"""

import functools
from dataclasses import dataclass

import numpy as np
from scipy import linalg

from bayes_shm._shared import chunks
from bayes_shm._uq._chaos import Basis
from bayes_shm._uq._kernels import Kernel, correlation, squared_gaps

_RESOLVED = 1e-9  # a conditional variance below which a further anchor adds nothing but rounding error


@dataclass(frozen=True, eq=False)
class Anchors:
    """Standardised points, and the length scales of the Kriging weights that interpolate between them."""

    points: np.ndarray
    length_scale: np.ndarray
    kernel: Kernel

    @classmethod
    def choose(cls, points: np.ndarray, length_scale: np.ndarray, kernel: Kernel, most: int) -> "Anchors":
        """Take, one by one, the point that those before it explain least (pivoted Cholesky factorisation)."""
        factor, unexplained = np.zeros((most, len(points))), np.ones(len(points))
        chosen: list[int] = []
        while len(chosen) < most and unexplained.max() > _RESOLVED:
            k, row = len(chosen), int(np.argmax(unexplained))
            column = correlation(kernel, squared_gaps(points[[row]], points), length_scale)[0]
            factor[k] = (column - factor[:k, row] @ factor[:k]) / np.sqrt(unexplained[row])
            unexplained -= factor[k] ** 2
            chosen.append(row)
        return cls(points[chosen], length_scale, kernel)

    @functools.cached_property
    def _factor(self) -> tuple[np.ndarray, bool]:
        return linalg.cho_factor(self._correlation(self.points))

    def _correlation(self, points: np.ndarray) -> np.ndarray:
        return correlation(self.kernel, squared_gaps(self.points, points), self.length_scale)

    def weights(self, points: np.ndarray) -> np.ndarray:
        """The weights (point, anchor)."""
        return linalg.cho_solve(self._factor, self._correlation(points)).T


@dataclass(frozen=True, eq=False)
class Rows:
    """What prediction needs of some rows, whatever the parameters are."""

    terms: np.ndarray
    link: np.ndarray  # the squared gaps to the anchors, or in a low-rank design the weights on them


@dataclass(frozen=True, eq=False)
class Design:
    """`response ~ Normal(terms c + g, noise^2 noise_shape)`, where the process `g` fills the first entries.

    Attributes
    ----------
    basis, kernel, x, y
        The model's parts, the inputs and the standardised output.
    anchors
        None where the process is kept at every row.
    remainder
        The sum of squares in the `n_spare` directions that noise alone reaches.
    """

    basis: Basis
    kernel: Kernel
    x: np.ndarray
    y: np.ndarray
    anchors: Anchors | None
    terms: np.ndarray
    response: np.ndarray
    noise_shape: np.ndarray
    remainder: float

    @classmethod
    def of(cls, basis: Basis, kernel: Kernel, x: np.ndarray, y: np.ndarray, anchors: Anchors | None = None) -> "Design":
        """The exact design, or the low-rank one on the given anchors."""
        if anchors is None:
            return cls(basis, kernel, x, y, None, basis(x), y, np.eye(len(y)), 0.0)
        m = len(anchors.points)
        rank = m + len(basis)
        r = np.empty((0, rank + 1))
        for part in chunks(len(y), rank + m * x.shape[1] // 4):
            block = np.column_stack([anchors.weights(basis.standardise(x[part])), basis(x[part]), y[part]])
            r = np.linalg.qr(np.vstack([r, block]), mode="r")
        to_anchors = linalg.block_diag(np.linalg.inv(r[:m, :m]), np.eye(len(basis)))
        reduced = to_anchors @ r[:rank, m:]
        noise_shape = to_anchors @ to_anchors.T
        return cls(basis, kernel, x, y, anchors, reduced[:, :-1], reduced[:, -1], noise_shape, r[rank, rank] ** 2)

    @property
    def n_spare(self) -> int:
        """The number of rows beyond the size of the system."""
        return len(self.y) - len(self.response)

    @functools.cached_property
    def points(self) -> np.ndarray:
        """The standardised inputs at which the process is kept."""
        return self.basis.standardise(self.x) if self.anchors is None else self.anchors.points

    @functools.cached_property
    def gaps(self) -> np.ndarray:
        """The squared gaps among those points."""
        return squared_gaps(self.points, self.points)

    @property
    def values_per_row(self) -> int:
        """The size of one row of `rows`."""
        return len(self.basis) + self.points.size

    def rows(self, x: np.ndarray) -> Rows:
        """Prepare inputs (row, input) for prediction."""
        points = self.basis.standardise(x)
        return Rows(
            self.basis(x), squared_gaps(points, self.points) if self.anchors is None else self.anchors.weights(points)
        )
