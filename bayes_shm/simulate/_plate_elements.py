"""Surface strains of a flat cantilever plate with weakened areas, by finite elements."""

import dataclasses
import itertools
from collections.abc import Sequence
from typing import Any, Literal, NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from bayes_shm._errors import import_extra

_SHEAR_CORRECTION = 5 / 6


@dataclasses.dataclass(frozen=True, kw_only=True)
class Plate:
    """A plate clamped along x = 0, with one straight edge along y = 0, in SI units.

    The width is `chords` at the `stations` along x, and linear between them. The load is a tension per unit width on
    the free end, or a pressure that stretches the instrumented face.
    """

    stations: tuple[float, ...]
    chords: tuple[float, ...]
    thickness: float
    loading: Literal["tension", "pressure"]
    load: float
    modulus: float = 20e9
    poisson: float = 0.3
    element_size: float = 0.06

    @property
    def length(self) -> float:
        return self.stations[-1]

    def chord(self, x: Any) -> Any:
        return np.interp(x, self.stations, self.chords)


class Weakening(NamedTuple):
    """A rectangle that has lost a share of its stiffness; on a tapered plate its sides follow the taper."""

    x_min: float
    x_max: float
    y_min: float
    y_max: float
    loss: float = 0.5

    @property
    def centre(self) -> tuple[float, float]:
        return (self.x_min + self.x_max) / 2, (self.y_min + self.y_max) / 2

    def fractions(self, plate: Plate) -> tuple[float, float]:
        """Its sides as fractions of the chord."""
        chord = plate.chord(self.centre[0])
        return self.y_min / chord, self.y_max / chord


def healthy_strains(plate: Plate, centres: np.ndarray, sides: np.ndarray) -> np.ndarray:
    """The mean (ex, ey) over squares with these centres (square, 2) and sides."""
    grid = _Grid(plate, ())
    return grid.mean_strains(grid.displacement(()), centres, sides)


def strain_change(plate: Plate, damage: Sequence[Weakening], centres: np.ndarray, sides: np.ndarray) -> np.ndarray:
    """What the damage adds to `healthy_strains`. Both states share a mesh, so no change of mesh passes for damage."""
    grid = _Grid(plate, damage)
    return grid.mean_strains(grid.displacement(damage) - grid.displacement(()), centres, sides)


def _mesh_lines(fixed: Sequence[float], spans: Sequence[tuple[float, float]], step: float) -> np.ndarray:
    """Lines at most `step` apart through the fixed positions and the ends of the spans, closer round a small span."""
    breaks = [*fixed, *itertools.chain(*spans)]
    for low, high in spans:
        if high - low < 2 * step:
            breaks += list(low + (high - low) * np.array([-0.5, 0.5, 1.5]))
    breaks = np.unique(np.round(np.clip(breaks, fixed[0], fixed[-1]), 9)).tolist()
    pieces = [np.linspace(a, b, int(np.ceil((b - a) / step - 1e-6)) + 1)[1:] for a, b in itertools.pairwise(breaks)]
    return np.concatenate([breaks[:1], *pieces])


class _Grid:
    """Biquadratic elements on lines of constant x and constant chord fraction.

    Tension is plane stress. Bending follows Mindlin, whose rotations have the stiffness of plane stress times
    t^2 / 12; with the shear under-integrated it tends to Kirchhoff's plate as the thickness falls.
    """

    def __init__(self, plate: Plate, damage: Sequence[Weakening]) -> None:
        self.fem = fem = import_extra("skfem", "fem", "Simulating a plate")
        self.plate = plate
        self.x = _mesh_lines(plate.stations, [(d.x_min, d.x_max) for d in damage], plate.element_size)
        self.v = _mesh_lines((0, 1), [d.fractions(plate) for d in damage], plate.element_size / np.mean(plate.chords))
        x, v = np.meshgrid(self.x, self.v, indexing="ij")
        node = np.arange(x.size).reshape(x.shape)
        corners = np.stack([node[:-1, :-1], node[1:, :-1], node[1:, 1:], node[:-1, 1:]]).reshape(4, -1)
        self.mesh = fem.MeshQuad(np.stack([x.ravel(), (v * plate.chord(x)).ravel()]), corners)
        self.middles = x.ravel()[corners].mean(axis=0), v.ravel()[corners].mean(axis=0)
        self.basis = fem.Basis(self.mesh, fem.ElementQuad2(), intorder=4)
        self.intact = self._stiffness(np.arange(corners.shape[1]))

    def _product(self, basis: Any, trial: int | None, test: int | None) -> Any:
        """The integrals of a trial function times a test function, each differentiated along an axis or not."""

        def form(u: Any, v: Any, _: Any) -> Any:
            return (u if trial is None else u.grad[trial]) * (v if test is None else v.grad[test])

        return self.fem.BilinearForm(form).assemble(basis)

    def _stiffness(self, elements: np.ndarray) -> Any:
        plate, nu = self.plate, self.plate.poisson
        full = self.fem.Basis(self.mesh, self.basis.elem, intorder=4, elements=elements)
        xx, yy, xy = (self._product(full, *axes) for axes in [(0, 0), (1, 1), (1, 0)])
        shear = (1 - nu) / 2
        coupling = nu * xy + shear * xy.T
        plane = sparse.bmat([[xx + shear * yy, coupling], [coupling.T, yy + shear * xx]])
        rigidity = plate.modulus * plate.thickness / (1 - nu**2)
        if plate.loading == "tension":
            return rigidity * plane.tocsr()
        reduced = self.fem.Basis(self.mesh, self.basis.elem, intorder=2, elements=elements)
        mass, wx, wy, wxx, wyy = (
            self._product(reduced, *axes) for axes in [(None, None), (0, None), (1, None), (0, 0), (1, 1)]
        )
        transverse = sparse.bmat([[mass, None, -wx], [None, mass, -wy], [-wx.T, -wy.T, wxx + wyy]])
        bending = sparse.block_diag([plane * plate.thickness**2 / 12, sparse.csr_matrix(mass.shape)])
        return rigidity * (bending + _SHEAR_CORRECTION * shear * transverse).tocsr()

    def _forces(self) -> np.ndarray:
        uniform = self.fem.LinearForm(lambda v, _: self.plate.load * v)
        if self.plate.loading == "pressure":
            return np.concatenate([np.zeros(2 * self.basis.N), uniform.assemble(self.basis)])
        end = self.mesh.facets_satisfying(lambda p: np.isclose(p[0], self.plate.length, rtol=1e-10))
        return np.concatenate([uniform.assemble(self.basis.boundary(end)), np.zeros(self.basis.N)])

    def displacement(self, damage: Sequence[Weakening]) -> np.ndarray:
        """The in-plane displacement (2, node) of the instrumented face."""
        stiffness, remaining = self.intact, np.ones(len(self.middles[0]))
        x, v = self.middles
        for area in damage:
            low, high = area.fractions(self.plate)
            remaining[(area.x_min < x) & (x < area.x_max) & (low < v) & (v < high)] *= 1 - area.loss
        for share in np.unique(remaining[remaining < 1]):
            stiffness = stiffness - (1 - share) * self._stiffness(np.flatnonzero(remaining == share))
        forces = self._forces()
        free = np.tile(self.basis.doflocs[0] > 1e-12, len(forces) // self.basis.N)
        factor = splu(stiffness[free][:, free].tocsc(), permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0.0)
        solution = np.zeros(len(forces))
        solution[free] = factor.solve(forces[free])
        in_plane = solution.reshape(-1, self.basis.N)[:2]
        return in_plane if self.plate.loading == "tension" else in_plane * self.plate.thickness / 2

    def _interpolate(self, nodal: np.ndarray, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        cells, local = [], []
        for lines, position in ((self.x, x), (self.v, y / self.plate.chord(x))):
            cell = np.clip(np.searchsorted(lines, position) - 1, 0, len(lines) - 2)
            cells.append(cell)
            local.append((position - lines[cell]) / np.diff(lines)[cell])
        nodes = self.basis.element_dofs[:, cells[0] * (len(self.v) - 1) + cells[1]]
        shapes = [self.basis.elem.lbasis(np.array(local), i)[0] for i in range(len(nodes))]
        return (nodal[nodes] * shapes).sum(axis=0)

    def mean_strains(self, displacement: np.ndarray, centres: np.ndarray, sides: np.ndarray) -> np.ndarray:
        """The mean strain over a square is the mean stretch between its opposite edges, over its side."""
        abscissae, weights = np.polynomial.legendre.leggauss(8)
        x, y, half = centres[:, :1], centres[:, 1:], sides[:, None] / 2
        along, edge = half * abscissae, half * np.ones_like(abscissae)
        u, v = displacement
        stretch_x = self._interpolate(u, x + edge, y + along) - self._interpolate(u, x - edge, y + along)
        stretch_y = self._interpolate(v, x + along, y + edge) - self._interpolate(v, x + along, y - edge)
        return np.column_stack([stretch_x @ weights, stretch_y @ weights]) / (4 * half)
