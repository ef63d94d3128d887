"""A cantilever of Euler-Bernoulli beam elements, with taper, point masses and cracks."""

import dataclasses
from typing import NamedTuple

import numpy as np
import scipy.linalg
from numpy.typing import ArrayLike

from bayes_shm._columns import check_count
from bayes_shm._errors import InputError
from bayes_shm._options import Options

_GAUSS_POINTS, _GAUSS_WEIGHTS = np.polynomial.legendre.leggauss(5)


class Modes(NamedTuple):
    """Natural frequencies (mode,) in Hz and mass-normalised shapes (mode, position), positive at the tip."""

    frequencies: np.ndarray
    shapes: np.ndarray


@dataclasses.dataclass(frozen=True)
class Crack(Options):
    """A stretch of beam that has lost part of its bending stiffness.

    Parameters
    ----------
    position
        Its centre, in metres from the root.
    length
        Its extent along the beam, in metres.
    stiffness_loss
        The fraction of the bending stiffness lost there, from 0 up to but not including 1.

    Examples
    --------
    >>> import bayes_shm as bs
    >>> crack = bs.simulate.Crack(position=0.1, length=0.05, stiffness_loss=0.3)
    >>> healthy, cracked = (bs.simulate.Beam(cracks=cracks).modes(1).frequencies[0] for cracks in ([], [crack]))
    >>> print(f"{cracked / healthy - 1:.1%}")
    -3.0%
    """

    position: float
    length: float
    stiffness_loss: float

    def _check(self) -> None:
        if self.length <= 0:
            raise InputError(f"A crack's length must be positive, not {self.length}.")
        if not 0 <= self.stiffness_loss < 1:
            raise InputError(f"stiffness_loss is a fraction from 0 to below 1, not {self.stiffness_loss}.")


@dataclasses.dataclass(frozen=True)
class Beam(Options):
    """A cantilever bending in one plane, clamped at position 0.

    Element stiffnesses come from integrating the flexibility `1 / EI(x)` piece by piece, so a crack may be shorter
    than an element and lie anywhere in it.

    Parameters
    ----------
    length
        In metres.
    bending_stiffness, mass_per_length
        `EI` in N m² and mass in kg/m, at the root.
    taper
        The fraction of the root's depth lost at the tip. Mass goes with the depth and stiffness with its cube.
    masses
        Point masses as pairs (position in metres, mass in kg).
    cracks
        Local losses of stiffness.
    n_elements
        The number of equal cubic elements.

    Examples
    --------
    A uniform cantilever has a first frequency of `3.516 √(EI / m L⁴) / 2π`, which is 1.399 Hz here.

    >>> import bayes_shm as bs
    >>> bs.simulate.Beam(length=2, bending_stiffness=300, mass_per_length=3).modes(1).frequencies.round(3)
    array([1.399])
    """

    length: float = 1.0
    bending_stiffness: float = 1.0
    mass_per_length: float = 1.0
    taper: float = 0.0
    masses: tuple[tuple[float, float], ...] = ()
    cracks: tuple[Crack, ...] = ()
    n_elements: int = 40

    def _check(self) -> None:
        for name in ("length", "bending_stiffness", "mass_per_length", "n_elements"):
            if not 0 < getattr(self, name) < np.inf:
                raise InputError(f"{name} must be positive, not {getattr(self, name)}.")
        if not 0 <= self.taper < 1:
            raise InputError(f"taper is a fraction from 0 to below 1, not {self.taper}.")
        self._on_beam([crack.position for crack in self.cracks], "A crack")
        self._on_beam([position for position, _ in self.masses], "A mass")
        if any(mass < 0 for _, mass in self.masses):
            raise InputError(f"masses must be pairs (position, mass) with no negative mass, not {self.masses}.")

    def modes(self, n: int, positions: ArrayLike | None = None) -> Modes:
        """The lowest natural frequencies and their shapes.

        Parameters
        ----------
        n
            How many modes; at most `n_elements`.
        positions
            Where to give the deflections, in metres from the root; by default at the nodes.

        Returns
        -------
        Modes
            A named tuple of `frequencies` (mode,) in Hz and mass-normalised `shapes` (mode, position), positive at the
            tip.

        Examples
        --------
        >>> import bayes_shm as bs
        >>> frequencies, shapes = bs.simulate.Beam().modes(2, positions=[0.5, 1.0])
        >>> frequencies.round(2), shapes.round(2).tolist()
        (array([0.56, 3.51]), [[0.68, 2.0], [-1.43, 2.0]])
        """
        if check_count(n, "n") > self.n_elements:
            raise InputError(f"{self.n_elements} elements cannot resolve {n} modes. Raise n_elements.")
        nodes = np.linspace(0, self.length, self.n_elements + 1)
        at = nodes if positions is None else self._on_beam(positions, "A position")
        size = 2 * self.n_elements
        # The largest eigenvalues of the inverse problem keep their accuracy on a fine mesh.
        inverse, vectors = scipy.linalg.eigh(
            self._mass(nodes)[2:, 2:], self._stiffness(nodes)[2:, 2:], subset_by_index=(size - n, size - 1)
        )
        vectors = vectors * np.copysign(inverse**-0.5, vectors[-2])
        shapes = (self._interpolation(at)[:, 2:] @ vectors).T
        return Modes(inverse[::-1] ** -0.5 / (2 * np.pi), shapes[::-1])

    def _on_beam(self, positions: ArrayLike, what: str) -> np.ndarray:
        at = np.asarray(positions, dtype=float).ravel()
        outside = ~((at >= 0) & (at <= self.length * (1 + 1e-12)))
        if outside.any():
            raise InputError(f"{what} at {at[outside][0]:g} m is off the beam. Give 0 to {self.length:g} m.")
        return at

    def _depth(self, x: np.ndarray) -> np.ndarray:
        return 1 - self.taper * x / self.length

    def _locate(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The element that holds each position, and the fraction of the way along it."""
        scaled = x * self.n_elements / self.length
        element = np.minimum(scaled.astype(int), self.n_elements - 1)
        return element, scaled - element

    def _interpolation(self, x: np.ndarray) -> np.ndarray:
        """Hermite's cubics: the matrix from nodal deflections and slopes to deflections at `x`."""
        element, s = self._locate(x)
        h = self.length / self.n_elements
        cubics = [1 - s**2 * (3 - 2 * s), h * s * (1 - s) ** 2, s**2 * (3 - 2 * s), h * s**2 * (s - 1)]
        matrix = np.zeros((len(x), 2 * self.n_elements + 2))
        np.put_along_axis(matrix, 2 * element[:, None] + np.arange(4), np.column_stack(cubics), axis=1)
        return matrix

    def _mass(self, nodes: np.ndarray) -> np.ndarray:
        x, weights = _quadrature(nodes)
        positions, masses = np.reshape(self.masses, (-1, 2)).T
        lumps = np.concatenate([weights * self.mass_per_length * self._depth(x), masses])
        cubics = self._interpolation(np.concatenate([x, positions]))
        return cubics.T @ (lumps[:, None] * cubics)

    def _stiffness(self, nodes: np.ndarray) -> np.ndarray:
        ends = [crack.position + side * crack.length / 2 for crack in self.cracks for side in (-1, 1)]
        x, weights = _quadrature(np.union1d(nodes, np.clip(ends, 0, self.length)))
        rigidity = self.bending_stiffness * self._depth(x) ** 3
        for crack in self.cracks:
            rigidity[np.abs(x - crack.position) < crack.length / 2] *= 1 - crack.stiffness_loss
        element, s = self._locate(x)
        h = self.length / self.n_elements
        moments = np.column_stack([h * (1 - s), np.ones_like(s)])  # of a unit force and couple at the element's end
        flexibility = np.zeros((self.n_elements, 2, 2))
        np.add.at(flexibility, element, np.einsum("q,qi,qj->qij", weights / rigidity, moments, moments))
        deformation = np.array([[-1, -h, 1, 0], [0, -1, 0, 1]])
        matrix = np.zeros((2 * self.n_elements + 2,) * 2)
        for k, block in enumerate(deformation.T @ np.linalg.inv(flexibility) @ deformation):
            matrix[2 * k : 2 * k + 4, 2 * k : 2 * k + 4] += block
        return matrix


def _quadrature(edges: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    half = np.diff(edges)[:, None] / 2
    return (edges[:-1, None] + half * (1 + _GAUSS_POINTS)).ravel(), (half * _GAUSS_WEIGHTS).ravel()
