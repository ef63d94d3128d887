"""The matrices, sensors and eigenproblem of a described structure."""

import functools
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import scipy.linalg
from scipy import sparse

from bayes_shm._errors import InputError
from bayes_shm.models.updating._elements import beam_interpolation, beam_matrices, storey_matrices

_RIGID = 1e-13  # an eigenvalue this far below the stiffest degree of freedom's is a rigid-body mode


class Matrices(NamedTuple):
    """The whole mass and stiffness, and the stiffness of each part that may change."""

    mass: Any
    stiffness: Any
    parts: list[Any]
    names: list[str]


class LinearModel:
    """What is computed from a description, which `Structure` makes and checks."""

    def __init__(self, description: Mapping[str, Any]) -> None:
        self._description = dict(description)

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
            mass, names = from_entries(given["mass"], given["size"]), list(given["parts"])
            parts = [from_entries(part, given["size"]) for part in given["parts"].values()]
            rest = from_entries(given["rest"], given["size"]) if "rest" in given else 0
        if "calibration" in given:
            whole, factors = given["calibration"]["whole"], given["calibration"]["parts"]
            parts, rest = [whole * factor * part for factor, part in zip(factors, parts, strict=True)], whole * rest
        return Matrices(mass, sum(parts, rest), parts, names)

    @property
    def _positions(self) -> np.ndarray:
        """Every place where a sensor may be, or for a beam its joints."""
        if self._joints is not None:
            return self._joints
        size = self._matrices.mass.shape[0]
        return np.arange(size) + float(self._description["kind"] == "shear_frame" and size == len(self._matrices.parts))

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


def from_entries(entries: Mapping[str, Any], size: int) -> Any:
    """The symmetric matrix whose upper triangle has these `rows`, `columns` and `values`."""
    upper = sparse.csr_array((entries["values"], (entries["rows"], entries["columns"])), shape=(size, size))
    return upper + sparse.triu(upper, 1, format="csr").T
