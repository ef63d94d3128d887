"""The columns that a term gives to the regression: bases, and blocks of them with one prior."""

import dataclasses
import functools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from bayes_shm._errors import InputError
from bayes_shm._priors import Prior
from bayes_shm.terms._axis import Axis, Inputs, Setting

type Labelled = tuple[list[str], np.ndarray]
"""The labels of some coefficients in physical units, and the matrix (label, column) that gives them."""

LEAST_SPREAD = 1e-9  # of an input on the scale of 0 to 1; any less is rounding error


@dataclass(frozen=True)
class Basis:
    """Functions of some inputs. Each subclass has a `kind`, under which it is saved, and gives the fields a meaning."""

    inputs: list[str]
    size: int = 1
    points: list = dataclasses.field(default_factory=list)
    circular: list[bool] = dataclasses.field(default_factory=list)

    kind: ClassVar[str]
    _kinds: ClassVar[dict[str, type["Basis"]]] = {}

    def __init_subclass__(cls, kind: str) -> None:
        cls.kind, Basis._kinds[kind] = kind, cls

    def to_plain(self) -> dict[str, Any]:
        return {"kind": self.kind} | {item.name: getattr(self, item.name) for item in dataclasses.fields(Basis)}

    @staticmethod
    def from_plain(stored: Mapping[str, Any]) -> "Basis":
        return Basis._kinds[stored["kind"]](**{name: value for name, value in stored.items() if name != "kind"})

    def __call__(self, inputs: Inputs, values: Sequence[Any] = (), xp: Any = np) -> Any:
        """The columns (record, column). A basis with parameters gets their `values`, and works in `xp`."""
        raise NotImplementedError

    def physical(self, axes: Mapping[str, Axis]) -> Labelled:
        """What its coefficients mean, per unit of the feature."""
        raise NotImplementedError

    def rotation(self, centred: np.ndarray) -> np.ndarray:
        """The matrix that gives the training rows' columns a size near 1, which the default priors assume."""
        return np.eye(centred.shape[1])

    def unseen(self, inputs: Inputs) -> np.ndarray | None:
        """The variance at each record, for coefficients of unit variance, of what has no column: a new level, or a
        random walk beyond the training rows. None if there is no such thing."""
        return None

    def walk(self, inputs: Inputs, noise: np.ndarray) -> np.ndarray | None:
        """Paths (path, record) with that variance for records in time order, from standard normals (2, path, record).
        None if it is one lasting offset."""
        return None

    def unrecorded(self, guessed: Inputs, values: Any) -> np.ndarray | float:
        """The share of each record's value that rests on a time or on weather that was not recorded."""
        return guessed.get(self.inputs[0], 0.0)

    def _x(self, inputs: Inputs) -> Any:
        return inputs[self.inputs[0]][:, None]

    def _per_unit(self, axes: Mapping[str, Axis]) -> float:
        """The change of the scaled input in one physical unit."""
        return axes[self.inputs[0]].unit / axes[self.inputs[0]].width


class Line(Basis, kind="linear"):
    """The input, standardised by the mean and the deviation in `points`."""

    def __call__(self, inputs: Inputs, values: Sequence[Any] = (), xp: Any = np) -> Any:
        return (self._x(inputs) - self.points[0]) / self.points[1]

    def physical(self, axes: Mapping[str, Axis]) -> Labelled:
        return ["slope"], np.array([[self._per_unit(axes) / self.points[1]]])


class Harmonics(Basis, kind="harmonics"):
    """`size` harmonics of a circular input. The higher are expected to be smaller, as those of a smooth curve are."""

    def __call__(self, inputs: Inputs, values: Sequence[Any] = (), xp: Any = np) -> Any:
        order = np.arange(1, self.size + 1)
        return np.hstack([wave(2 * np.pi * order * self._x(inputs)) / order**1.5 for wave in (np.cos, np.sin)])

    def physical(self, axes: Mapping[str, Axis]) -> Labelled:
        order = np.arange(1, self.size + 1)
        return [f"{wave} {k}" for wave in ("cos", "sin") for k in order], np.diag(np.tile(order**-1.5, 2))


def contrasts(n_levels: int) -> np.ndarray:
    """Helmert's orthonormal (level, contrast) basis of effects that sum to zero."""
    level, k = np.ogrid[:n_levels, 1:n_levels]
    return ((level < k) - k * (level == k)) / np.sqrt(k * (k + 1))


class Contrasts(Basis, kind="levels"):
    """Offsets of `size` levels that sum to zero. A level that training did not see gets none."""

    def __call__(self, inputs: Inputs, values: Sequence[Any] = (), xp: Any = np) -> Any:
        return np.vstack([contrasts(self.size), np.zeros(self.size - 1)])[self.levels(inputs)]

    def levels(self, inputs: Inputs) -> np.ndarray:
        return inputs[self.inputs[0]]

    def physical(self, axes: Mapping[str, Axis]) -> Labelled:
        return axes[self.inputs[0]].levels or [str(k) for k in range(self.size)], contrasts(self.size)

    def unseen(self, inputs: Inputs) -> np.ndarray:
        # A new level differs from the population's mean, and so does the mean of the levels seen.
        return (self.levels(inputs) < 0) * (1 + 1 / self.size)


def simplest(name: str, setting: Setting) -> Basis:
    """The plainest basis of an input: its levels, one harmonic or a straight line."""
    axis, x = setting.axes[name], setting.inputs[name]
    if axis.levels is not None:
        return Contrasts([name], len(axis.levels))
    if axis.circular:
        return Harmonics([name])
    if x.std() < LEAST_SPREAD:
        raise InputError(f"{name!r} is far shorter than the time between records. Lengthen it, or leave it out.")
    return Line([name], points=[float(x.mean()), float(x.std())])


def standardising(centred: np.ndarray) -> np.ndarray:
    """The rotation that only gives each column a unit deviation."""
    return np.diag(1 / np.maximum(centred.std(axis=0), np.finfo(float).tiny ** 0.25))


@dataclass(frozen=True)
class Parameter:
    """A number besides the coefficients that a term's columns depend on, and which is sampled.

    `variable` is its name in the graph, and chains begin at `start`. It is reported under `name` as
    `low + width * value`. The `prior` may be the name of one of the specification's.
    """

    name: str
    variable: str
    prior: Prior | str
    start: float = 0.0
    low: float = 0.0
    width: float = 1.0


@dataclass(frozen=True)
class Block:
    """The products of some bases: columns of one term that have one prior and enter the same `features` (None for all).

    The `prior` is one that the user stated in physical units, or the name of one of the specification's. A name that
    ends in "_scale" is that of a learned scale, which the coefficients share. A block `by_member` lets the members of a
    fleet depart from the term's other blocks. One that `is_wander` comes with its term, but counts as part of the slow
    state. `centre` and `rotation` are learnt from the training rows.
    """

    name: str
    bases: list[Basis]
    prior: Prior | str = "slope"
    parameters: list[Parameter] = dataclasses.field(default_factory=list)
    term: str = ""
    features: list[str] | None = None
    by_member: bool = False
    is_wander: bool = False
    centre: list[float] = dataclasses.field(default_factory=list)
    rotation: list[list[float]] = dataclasses.field(default_factory=list)

    @property
    def is_pooled(self) -> bool:
        return isinstance(self.prior, str) and self.prior.endswith("_scale")

    @property
    def size(self) -> int:
        return len(self.rotation[0])

    @property
    def inputs(self) -> list[str]:
        return [name for basis in self.bases for name in basis.inputs]

    @property
    def labels(self) -> list[str]:
        """One for each column."""
        if not self.is_pooled and isinstance(self.bases[0], Harmonics) and self.size == 2:
            return [f"{self.name} cos", f"{self.name} sin"]
        return [f"{self.name} {i + 1}" for i in range(self.size)] if self.is_pooled or self.size > 1 else [self.name]

    def learnt(self, inputs: Inputs, *, centred: bool = True) -> "Block":
        """With the centre and the rotation that suit these rows.

        The columns of a pooled block are also made uncorrelated, which leaves its prior as it is.
        """
        raw = self.raw(inputs)
        centre = raw.mean(axis=0) * centred
        rotation = self.bases[0].rotation(raw - centre)
        if self.is_pooled:
            columns = (raw - centre) @ rotation
            rotation = rotation @ np.linalg.eigh(columns.T @ columns)[1][:, ::-1]
        return dataclasses.replace(self, centre=centre.tolist(), rotation=rotation.tolist())

    def raw(self, inputs: Inputs, values: Any = None, xp: Any = np) -> Any:
        """The columns before they are centred and rotated, at the parameters' `values` or else at their start."""
        values = [one.start for one in self.parameters] if values is None else values
        return functools.reduce(
            lambda a, b: (a[:, :, None] * b[:, None, :]).reshape(len(a), a.shape[1] * b.shape[1]),
            (basis(inputs, values, xp) for basis in self.bases),
        )

    def __call__(self, inputs: Inputs, values: Any = None) -> np.ndarray:
        return (self.raw(inputs, values) - self.centre) @ self._rotation

    @functools.cached_property
    def _rotation(self) -> np.ndarray:
        return np.array(self.rotation)

    def physical(self, axes: Mapping[str, Axis]) -> Labelled:
        """What the coefficients of its learnt columns mean, per unit of the feature."""
        labels, matrix = functools.reduce(
            lambda a, b: ([f"{first} x {second}" for first in a[0] for second in b[0]], np.kron(a[1], b[1])),
            (basis.physical(axes) for basis in self.bases),
        )
        return labels, matrix @ self._rotation

    def unseen_variance(self, inputs: Inputs) -> np.ndarray:
        """What each record's variance gains, over the squared scale, from a level or a time unseen in training."""
        unseen, count = [basis.unseen(inputs) for basis in self.bases], len(inputs[self.inputs[0]])
        if len(unseen) == 1 or all(own is None for own in unseen):
            return np.zeros(count) if unseen[0] is None else unseen[0]
        squares = [(basis(inputs) ** 2).sum(axis=1) for basis in self.bases]
        whole = [seen if own is None else seen + own for seen, own in zip(squares, unseen, strict=True)]
        return np.prod(whole, axis=0) - np.prod(squares, axis=0)

    def to_plain(self) -> dict[str, Any]:
        parameters = [vars(one) | {"prior": _plain(one.prior)} for one in self.parameters]
        own = {"bases": [basis.to_plain() for basis in self.bases], "prior": _plain(self.prior)}
        return (
            {item.name: getattr(self, item.name) for item in dataclasses.fields(self)}
            | own
            | {"parameters": parameters}
        )

    @classmethod
    def from_plain(cls, stored: Mapping[str, Any]) -> "Block":
        parameters = [Parameter(**one | {"prior": _restored(one["prior"])}) for one in stored.get("parameters", [])]
        own = {"bases": [Basis.from_plain(basis) for basis in stored["bases"]], "prior": _restored(stored["prior"])}
        fields: dict[str, Any] = {**stored, **own, "parameters": parameters}
        return cls(**fields)


def _plain(prior: Prior | str) -> Any:
    return prior if isinstance(prior, str) else prior.to_plain()


def _restored(prior: Any) -> Prior | str:
    return prior if isinstance(prior, str) else Prior.from_plain(prior)
