"""A linear structure whose stiffness is a sum over parts."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, Literal, Self

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike
from scipy import sparse

from bayes_shm._columns import check_count
from bayes_shm._errors import InputError, unknown
from bayes_shm.features.shapes._lines import PositionsLike
from bayes_shm.features.signals._signals import check_positive
from bayes_shm.models.updating._calibration import calibrated_factors
from bayes_shm.models.updating._data import tabulate
from bayes_shm.models.updating._linear import LinearModel, from_entries

_SUPPORTS = ("pinned", "clamped", "free")

type Support = Literal["pinned", "clamped", "free"]


class Structure(LinearModel):
    """The physics that `ModelUpdating` is given: make one with `beam`, `shear_frame` or `from_matrices`.

    Only ratios matter to the answers, so stiffness and mass may be in any units, or relative.
    """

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

    @property
    def stiffness_factors(self) -> pd.Series:
        """By how much `calibrate` has multiplied the stiffness of each part."""
        whole, factors = self._calibration
        return pd.Series(whole * factors, pd.Index(self.parts, name="part"), name="stiffness_factor")

    def calibrate(
        self,
        healthy: Any = None,
        *,
        positions: PositionsLike = None,
        modes: Iterable[Any] | None = None,
        frequencies: ArrayLike | None = None,
        model_modes: Iterable[int] | None = None,
        stiffness_sd: float = 0.3,
        frequency_error: float = 0.01,
        shape_error: float = 0.02,
    ) -> Self:
        """Adjust the stiffness of the parts until the structure has the modes that were measured when it was intact.

        The result is the most probable structure under a prior: one free factor on the whole stiffness, and for each
        part a lognormal one, which along a beam varies smoothly. Masses and supports stay as they are. A warning says
        if a mode still misfits, or if a part had to change by more than three times `stiffness_sd`.

        Parameters
        ----------
        healthy
            The mode shapes, or a result of `bs.modal.identify` with its frequencies, or a list of repeats.
        positions, modes, frequencies, model_modes
            As in `ModelUpdating.fit`. Frequencies may be given without shapes.
        stiffness_sd
            The prior standard deviation of the logarithm of a part's stiffness.
        frequency_error, shape_error
            How closely a right model would match: as a fraction of a frequency, and of a shape's RMS. They include
            the sensors' gains and the model's simplifications, so they exceed the standard errors of identification.

        Returns
        -------
        Structure
            A new one, whose `stiffness_factors` say what changed. They carry no uncertainty: many others fit as well.

        Examples
        --------
        >>> import bayes_shm as bs
        >>> measured = bs.Structure.shear_frame([2, 1], [5e3, 3e3]).modes(2)
        >>> bs.Structure.shear_frame([2, 1], [1, 1]).calibrate(measured).stiffness_factors.round(-2).tolist()
        [5000.0, 3000.0]
        """
        if healthy is None and frequencies is None:
            raise InputError("Give the healthy mode shapes, or frequencies, or both.")
        given = {"stiffness_sd": stiffness_sd, "frequency_error": frequency_error, "shape_error": shape_error}
        scales = {name: check_positive(value, name) for name, value in given.items()}
        table = tabulate(self, healthy, healthy, positions, modes, None, frequencies, frequencies, None, model_modes)
        (whole, factors), before = calibrated_factors(self, table, **scales), self._calibration
        return self._calibrated(whole * before[0], factors * before[1])

    @property
    def _calibration(self) -> tuple[float, np.ndarray]:
        given = self._description.get("calibration", {"whole": 1.0, "parts": np.ones(len(self.parts))})
        return given["whole"], np.array(given["parts"])

    def _calibrated(self, whole: float, parts: ArrayLike) -> Self:
        factors = _positive(parts, "The parts of calibration")
        if len(factors) != len(self.parts):
            raise InputError(f"calibration has {len(factors)} factors for {len(self.parts)} parts. Calibrate again.")
        calibration = {"whole": _positive(whole, "The whole of calibration")[0], "parts": factors}
        return type(self)(self._description | {"calibration": calibration})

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
        makers: dict[str, Any] = {
            "beam": cls.beam,
            "shear_frame": cls.shear_frame,
            "matrices": cls._from_plain_matrices,
        }
        if (kind := options.pop("kind", None)) not in makers:
            raise unknown("kind of structure", kind, makers)
        try:
            calibration = options.pop("calibration", None)
            structure = makers[kind](**options)
            return structure if calibration is None else structure._calibrated(**calibration)
        except TypeError as error:
            raise InputError(f"The structure's options are not those of a {kind}: {error}.") from error

    @classmethod
    def _from_plain_matrices(cls, size: int, mass: Any, parts: Mapping[str, Any], rest: Any = None) -> Self:
        matrices = {name: from_entries(part, size) for name, part in parts.items()}
        return cls.from_matrices(from_entries(mass, size), matrices, rest=rest and from_entries(rest, size))

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Structure) and self._description == other._description

    def __hash__(self) -> int:
        return hash(tuple(self.parts))

    def __repr__(self) -> str:
        return f"<Structure: {self._description['kind'].replace('_', ' ')} of {len(self.parts)} parts>"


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
