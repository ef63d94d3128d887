"""A linear structure whose stiffness is a sum over parts."""

import functools
from collections.abc import Mapping, Sequence
from typing import Any, Literal, NamedTuple, Self

import numpy as np
import scipy.linalg
import xarray as xr
from numpy.typing import ArrayLike
from scipy import sparse

from bayes_shm._columns import check_count
from bayes_shm._errors import InputError, unknown
from bayes_shm.models.updating._elements import beam_interpolation, beam_matrices, storey_matrices

_SUPPORTS = ("pinned", "clamped", "free")
_RIGID = 1e-13  # an eigenvalue this far below the stiffest degree of freedom's is a rigid-body mode

type Support = Literal["pinned", "clamped", "free"]


class Matrices(NamedTuple):
    """The whole mass and stiffness, and the stiffness of each part that may change."""

    mass: Any
    stiffness: Any
    parts: list[Any]
    names: list[str]


class Structure:
    """The physics that `ModelUpdating` is given: make one with `beam`, `shear_frame` or `from_matrices`.

    Only ratios matter to the answers, so stiffness and mass may be in any units, or relative.
    """

    def __init__(self, description: Mapping[str, Any]) -> None:
        self._description = dict(description)

    @classmethod
    def beam(
        cls,
        length: float,
        supports: tuple[Support, Support] = ("pinned", "pinned"),
        *,
        piers: Sequence[float] = (),
        bending_stiffness: ArrayLike = 1.0,
        mass_per_length: ArrayLike = 1.0,
        n_parts: int = 24,
    ) -> Self:
        """An Euler-Bernoulli beam. Sensors are placed by their distance from its first end.

        Parameters
        ----------
        length
            In the units of the sensors' positions.
        supports
            At the two ends: `"pinned"`, `"clamped"` or `"free"`.
        piers
            The positions of further pinned supports.
        bending_stiffness, mass_per_length
            One number, or the values of any number of equal segments from the first end to the second.
        n_parts
            The number of parts, which are equal but for the nearest joint being moved to each pier.

        Returns
        -------
        Structure

        Examples
        --------
        >>> import bayes_shm as bs
        >>> beam = bs.Structure.beam(1, ("pinned", "pinned"))
        >>> beam.modes(2)["frequency"].values.round(2).tolist()  # π / 2 and 2 π
        [1.57, 6.28]
        """
        if isinstance(supports, str) or len(supports) != 2:
            raise InputError(f"supports must name both ends, as ('clamped', 'free'), not be {supports!r}.")
        for support in supports:
            if support not in _SUPPORTS:
                raise unknown("support", support, _SUPPORTS)
        span, count = _positive(length, "length")[0], check_count(n_parts, "n_parts", 4)
        at = _positive(piers, "piers") if len(piers) else []
        joints = [round(pier / span * count) for pier in at]
        if len(set(joints)) < len(joints) or not all(0 < joint < count for joint in joints):
            raise InputError(f"piers {at} must lie on the beam, a part from each other and the ends. Raise n_parts.")
        profiles = {"bending_stiffness": bending_stiffness, "mass_per_length": mass_per_length}
        shape = {"kind": "beam", "length": span, "supports": list(supports), "piers": at, "n_parts": count}
        return cls(shape | {name: _positive(values, name) for name, values in profiles.items()})

    @classmethod
    def shear_frame(cls, masses: ArrayLike, stiffnesses: ArrayLike) -> Self:
        """A chain of floors joined by storeys. Sensors are placed by their floor, counted from 1.

        Parameters
        ----------
        masses
            Of each floor, from the lowest.
        stiffnesses
            Of the storey under each floor. With one fewer than there are masses, the lowest floor is a base that
            slides freely, and is floor 0.

        Returns
        -------
        Structure

        Examples
        --------
        >>> import bayes_shm as bs
        >>> bs.Structure.shear_frame([2, 1], [5e3, 3e3]).parts
        ['storey 1', 'storey 2']
        """
        floors, storeys = _positive(masses, "masses"), _positive(stiffnesses, "stiffnesses")
        if len(floors) - len(storeys) not in (0, 1):
            raise InputError(f"{len(floors)} masses need as many stiffnesses, or one fewer, not {len(storeys)}.")
        return cls({"kind": "shear_frame", "masses": floors, "stiffnesses": storeys})

    @classmethod
    def from_matrices(cls, mass: Any, parts: Mapping[str, Any], *, rest: Any = None) -> Self:
        """Any linear model of up to a few thousand degrees of freedom. Sensors are placed by their row, from 0.

        Parameters
        ----------
        mass
            The mass matrix, dense or sparse, with the supports applied.
        parts
            The stiffness matrix of each substructure that may change, by name, each as large as `mass`.
        rest
            The stiffness of all the rest, if any.

        Returns
        -------
        Structure
        """
        if not isinstance(parts, Mapping) or not parts:
            raise InputError("parts must map the name of each substructure to its stiffness matrix.")
        size = (np.shape(mass) or (0,))[0]
        description = {"kind": "matrices", "size": size, "mass": _entries(mass, size, "mass")}
        description["parts"] = {str(name): _entries(part, size, f"Part {name!r}") for name, part in parts.items()}
        return cls(description | ({} if rest is None else {"rest": _entries(rest, size, "rest")}))

    @property
    def parts(self) -> list[str]:
        """The names of the parts."""
        return list(self._matrices.names)

    def modes(
        self, n: int, positions: ArrayLike | None = None, *, stiffness_loss: ArrayLike | None = None
    ) -> xr.Dataset:
        """The lowest elastic modes, to check the model or to simulate damage.

        Parameters
        ----------
        n
            How many.
        positions
            Where the shapes are read; by default at every joint, floor or row.
        stiffness_loss
            The fraction that each of `parts` has lost.

        Returns
        -------
        xarray.Dataset
            `frequency` in Hz along `mode`, counted from 1, and `shape` (mode, channel) with a largest entry of 1.

        Examples
        --------
        >>> import bayes_shm as bs
        >>> frame = bs.Structure.shear_frame([1], [100])
        >>> round(frame.modes(1, stiffness_loss=[0.19])["frequency"].item() / frame.modes(1)["frequency"].item(), 2)
        0.9
        """
        at, matrices = self._positions if positions is None else np.ravel(positions).astype(float), self._matrices
        loss = np.zeros(len(matrices.parts)) if stiffness_loss is None else np.asarray(stiffness_loss, dtype=float)
        if loss.shape != (len(matrices.parts),) or not (loss < 1).all():
            raise InputError(f"stiffness_loss must be {len(matrices.parts)} fractions below 1, one for each part.")
        lost = sum(share * part for share, part in zip(loss, matrices.parts, strict=True))
        values, vectors, _ = self._solve(check_count(n, "n"), matrices.stiffness - lost)
        if len(values) < n:
            raise InputError(f"The structure has only {len(values)} elastic modes. Ask for fewer.")
        shapes = (self._reading(at) @ vectors).T
        shapes /= np.take_along_axis(shapes, np.abs(shapes).argmax(axis=1, keepdims=True), 1)
        return xr.Dataset(
            {"frequency": ("mode", np.sqrt(values) / (2 * np.pi)), "shape": (("mode", "channel"), shapes)},
            {"mode": np.arange(1, n + 1), "position": ("channel", at)},
        )

    def to_plain(self) -> dict[str, Any]:
        """The structure as dictionaries, lists and scalars."""
        return dict(self._description)

    @classmethod
    def from_plain(cls, table: Any) -> Self:
        """The inverse of `to_plain`."""
        if not isinstance(table, Mapping):
            raise InputError(f"{table!r} is no structure. Use bs.Structure.beam, shear_frame or from_matrices.")
        options = dict(table)
        makers: dict[str, Any] = {"beam": cls.beam, "shear_frame": cls.shear_frame, "matrices": cls._from_entries}
        if (kind := options.pop("kind", None)) not in makers:
            raise unknown("kind of structure", kind, makers)
        try:
            return makers[kind](**options)
        except TypeError as error:
            raise InputError(f"The structure's options are not those of a {kind}: {error}.") from error

    @classmethod
    def _from_entries(cls, size: int, mass: Any, parts: Mapping[str, Any], rest: Any = None) -> Self:
        matrices = {name: _matrix(part, size) for name, part in parts.items()}
        return cls.from_matrices(_matrix(mass, size), matrices, rest=rest and _matrix(rest, size))

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Structure) and self._description == other._description

    def __hash__(self) -> int:
        return hash(tuple(self.parts))

    def __repr__(self) -> str:
        return f"<Structure: {self._description['kind'].replace('_', ' ')} of {len(self.parts)} parts>"

    @functools.cached_property
    def _joints(self) -> np.ndarray | None:
        """Where a beam's parts meet."""
        given = self._description
        if given["kind"] != "beam":
            return None
        joints = np.linspace(0, given["length"], given["n_parts"] + 1)
        for pier in given["piers"]:
            joints[round(pier / given["length"] * given["n_parts"])] = pier
        return joints

    @functools.cached_property
    def _free(self) -> np.ndarray:
        """Which of a beam's deflections and slopes the supports leave free."""
        given = self._description
        free = np.ones((given["n_parts"] + 1, 2), bool)
        free[np.isin(np.asarray(self._joints), given["piers"]), 0] = False
        free[[0, -1]] = [[end == "free", end != "clamped"] for end in given["supports"]]
        return free.ravel()

    @functools.cached_property
    def _matrices(self) -> Matrices:
        given, rest = self._description, 0
        if self._joints is not None:
            mass, parts = beam_matrices(self._joints, given["bending_stiffness"], given["mass_per_length"], self._free)
            names = [f"{start:.4g} to {end:.4g}" for start, end in zip(self._joints, self._joints[1:], strict=False)]
        elif given["kind"] == "shear_frame":
            mass, parts = storey_matrices(given["masses"], given["stiffnesses"])
            names = [f"storey {k + 1}" for k in range(len(parts))]
        else:
            mass, names = _matrix(given["mass"], given["size"]), list(given["parts"])
            parts = [_matrix(part, given["size"]) for part in given["parts"].values()]
            rest = _matrix(given["rest"], given["size"]) if "rest" in given else 0
        return Matrices(mass, sum(parts, rest), parts, names)

    @property
    def _positions(self) -> np.ndarray:
        """Every place where a sensor may be, or for a beam its joints."""
        if self._joints is not None:
            return self._joints
        size = self._matrices.mass.shape[0]
        return np.arange(size) + float(self._description["kind"] == "shear_frame" and size == len(self.parts))

    def _reading(self, at: np.ndarray) -> np.ndarray:
        """The matrix from the degrees of freedom to sensors."""
        places = self._positions
        valid = np.isin(at, places) if self._joints is None else (at >= 0) & (at <= places[-1] * (1 + 1e-9))
        if not valid.all():
            kind = "distances" if self._joints is not None else "whole numbers"
            raise InputError(
                f"A sensor at {at[~valid][0]:g} is off the structure. Give positions as {kind} from {places[0]:g} to "
                f"{places[-1]:g}."
            )
        if self._joints is None:
            return (at[:, None] == places).astype(float)
        return beam_interpolation(self._joints, at)[:, self._free]

    def _solve(self, n: int, stiffness: Any) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Up to `n` elastic eigenvalues, their vectors (row, mode) of unit modal mass, and the rigid-body vectors."""
        mass, stiffness = self._matrices.mass.toarray(), stiffness.toarray()
        heavy, size = mass.diagonal() > 0, len(mass)
        top = (stiffness.diagonal()[heavy] / mass.diagonal()[heavy]).max()
        shift = 1e-8 * top
        try:  # the inverse problem keeps the lowest modes accurate, and allows rows without mass
            inverse, vectors = scipy.linalg.eigh(
                mass, stiffness + shift * mass, subset_by_index=(max(size - n - 6, 0), size - 1)
            )
        except np.linalg.LinAlgError as error:
            raise InputError("The stiffness is not positive, or a row has neither mass nor stiffness.") from error
        real = np.flatnonzero(inverse > 1e-14 * inverse.max())[::-1]
        values, vectors = 1 / inverse[real] - shift, vectors[:, real] / np.sqrt(inverse[real])
        elastic = values > _RIGID * top
        return values[elastic][:n], vectors[:, elastic][:, :n], vectors[:, ~elastic]


def _positive(values: Any, argument: str) -> list[float]:
    try:
        given = np.ravel(np.asarray(values, dtype=float))
    except (TypeError, ValueError):
        given = np.zeros(0)
    if not len(given) or not ((given > 0) & (given < np.inf)).all():
        raise InputError(f"{argument} must be positive and finite, not {values!r}.")
    return given.tolist()


def _entries(matrix: Any, size: int, argument: str) -> dict[str, list[Any]]:
    """The upper triangle of a symmetric matrix."""
    if np.shape(matrix) != (size, size):
        raise InputError(f"{argument} has shape {np.shape(matrix)}. Give square matrices, all of one size.")
    whole = sparse.csr_array(matrix if sparse.issparse(matrix) else np.asarray(matrix), dtype=float)
    if not (np.isfinite(whole.data).all() and abs(whole - whole.T).max() < 1e-8 * whole.diagonal().max()):
        raise InputError(f"{argument} must be finite, symmetric and not all zero. Give both of its triangles.")
    upper = sparse.triu(whole, format="coo")
    return {"rows": upper.row.tolist(), "columns": upper.col.tolist(), "values": upper.data.tolist()}


def _matrix(entries: Mapping[str, Any], size: int) -> Any:
    upper = sparse.csr_array((entries["values"], (entries["rows"], entries["columns"])), shape=(size, size))
    return upper + sparse.triu(upper, 1, format="csr").T
