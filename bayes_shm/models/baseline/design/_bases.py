"""Regression terms: bases of the conditions, fixed on the training rows and then applied to any rows."""

import dataclasses
import functools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

type Inputs = Mapping[str, np.ndarray]
"""Each condition by name: on 0 to 1 over its training range or its period, or as level numbers with -1 unseen."""

KNEE_WIDTH = 0.01


def hinge(distance: Any) -> Any:
    """max(distance, 0), rounded over a hundredth of the range so that a knee's likelihood is smooth."""
    return 0.5 * (distance + (distance**2 + KNEE_WIDTH**2) ** 0.5)


def contrasts(n_levels: int) -> np.ndarray:
    """Helmert's orthonormal (level, contrast) basis of effects that sum to zero."""
    level, k = np.ogrid[:n_levels, 1:n_levels]
    return ((level < k) - k * (level == k)) / np.sqrt(k * (k + 1))


def spline_knots(values: np.ndarray, pieces: int) -> list[float]:
    """Knots that follow the data's quantiles but leave no long stretch of the range bare."""
    even = np.linspace(0, 1, pieces + 1)
    return (0.75 * np.quantile(values, even) + 0.25 * even).tolist()


def cluster_space(inputs: Inputs, names: Sequence[str], circular: Sequence[bool]) -> np.ndarray:
    """Conditions as (record, coordinate) points, each circular one on a circle of unit diameter."""
    parts: list[np.ndarray] = []
    for name, wraps in zip(names, circular, strict=True):
        angle = 2 * np.pi * inputs[name]
        parts += [np.cos(angle) / 2, np.sin(angle) / 2] if wraps else [inputs[name]]
    return np.column_stack(parts)


@dataclass(frozen=True)
class Basis:
    """Functions of one condition, or of several for clusters."""

    kind: Literal["linear", "hinge", "spline", "cosines", "harmonics", "ramps", "levels", "clusters"]
    inputs: list[str]
    size: int = 1
    points: list = dataclasses.field(default_factory=list)
    circular: list[bool] = dataclasses.field(default_factory=list)

    def __call__(self, inputs: Inputs) -> np.ndarray:
        x, order = inputs[self.inputs[0]][:, None], np.arange(1, self.size + 1)
        points = np.asarray(self.points, dtype=float)
        match self.kind:
            case "linear":
                return (x - points[0]) / points[1]
            case "hinge":
                return hinge(x - points[0]) / points[1]
            case "spline":  # the line, then for each piece a parabola that changes the slope by one
                squares = np.maximum(x - points, 0) ** 2
                return np.hstack([x, -np.diff(squares, axis=1) / (2 * np.diff(points))])
            case "cosines":
                return np.cos(np.pi * order * x) / order
            case "harmonics":
                return np.hstack([wave(2 * np.pi * order * x) / order**1.5 for wave in (np.cos, np.sin)])
            case "ramps":  # a random walk of unit variance over the training span
                return np.clip(x * self.size - order + 1, 0, 1) / np.sqrt(self.size)
            case _:
                return np.vstack([contrasts(self.size), np.zeros(self.size - 1)])[self.levels(inputs)]

    def levels(self, inputs: Inputs) -> np.ndarray:
        """Each row's level or nearest cluster."""
        if self.kind == "levels":
            return inputs[self.inputs[0]]
        located, centres = cluster_space(inputs, self.inputs, self.circular), np.asarray(self.points)
        return np.argmin((centres**2).sum(axis=1) - 2 * located @ centres.T, axis=1)


@dataclass(frozen=True)
class Term:
    """The products of some bases, centred and rotated to be uncorrelated over the training rows.

    The coefficients of a `pooled` term share one learned scale, which a rotation leaves unchanged. The others are
    slopes, which keep their meaning and are not rotated.
    """

    name: str
    bases: list[Basis]
    pooled: bool
    centre: list[float]
    rotation: list[list[float]]

    @classmethod
    def learn(cls, name: str, bases: list[Basis], inputs: Inputs, *, pooled: bool = True) -> "Term":
        raw = _products(bases, inputs)
        centre, rotation = raw.mean(axis=0), np.eye(raw.shape[1])
        if bases[0].kind == "spline":
            rotation = _curvature_alone(bases[0], raw - centre)
        if pooled:
            columns = (raw - centre) @ rotation
            rotation = rotation @ np.linalg.eigh(columns.T @ columns)[1][:, ::-1]
        return cls(name, bases, pooled, centre.tolist(), rotation.tolist())

    @classmethod
    def from_plain(cls, stored: dict[str, Any]) -> "Term":
        return dataclasses.replace(cls(**stored), bases=[Basis(**basis) for basis in stored["bases"]])

    @functools.cached_property
    def _rotation(self) -> np.ndarray:
        return np.array(self.rotation)

    @property
    def size(self) -> int:
        return len(self.rotation[0])

    def __call__(self, inputs: Inputs) -> np.ndarray:
        return (_products(self.bases, inputs) - self.centre) @ self._rotation

    def unseen_variance(self, inputs: Inputs) -> np.ndarray:
        """What each row's variance gains, over the squared scale, from a level or a time that training did not see."""
        gain = np.ones(len(inputs[self.bases[0].inputs[0]]))
        unseen = np.zeros(len(gain), dtype=bool)
        for basis in self.bases:
            x = inputs[basis.inputs[0]]
            if basis.kind == "ramps":
                return np.abs(x - np.clip(x, 0, 1))
            squares = (basis(inputs) ** 2).sum(axis=1)
            if basis.kind == "levels":
                # A new level differs from the population's mean, and so does the mean of the levels seen.
                squares, unseen = np.where(x < 0, 1 + 1 / basis.size, squares), unseen | (x < 0)
            gain *= squares
        return gain * unseen


def _products(bases: Sequence[Basis], inputs: Inputs) -> np.ndarray:
    return functools.reduce(
        lambda left, right: (left[:, :, None] * right[:, None, :]).reshape(len(left), left.shape[1] * right.shape[1]),
        (basis(inputs) for basis in bases),
    )


def _curvature_alone(spline: Basis, centred: np.ndarray) -> np.ndarray:
    """Take the training rows' straight line out of a spline, and give the rest unit prior variance over the range."""
    line, pieces = centred[:, 0], centred[:, 1:]
    straighten = np.vstack([-(line @ pieces) / (line @ line), np.eye(pieces.shape[1])])
    on_grid = spline({spline.inputs[0]: np.linspace(0, 1, 101)}) @ straighten
    return straighten / np.sqrt(on_grid.var(axis=0).sum())


def design(terms: Sequence[Term], inputs: Inputs, n_rows: int) -> np.ndarray:
    """The (record, column) matrix of some terms, side by side."""
    return np.hstack([np.empty((n_rows, 0)), *(term(inputs) for term in terms)])


def owners(terms: Sequence[Term]) -> np.ndarray:
    """For each column of a design, the position of its term."""
    return np.repeat(np.arange(len(terms)), [term.size for term in terms]).astype("int64")


def column_names(terms: Sequence[Term]) -> list[str]:
    """A label for each column of a design."""
    labels = []
    for term in terms:
        parts = [f" {i + 1}" for i in range(term.size)] if term.pooled else [" cos", " sin"] if term.size == 2 else [""]
        labels += [term.name + part for part in parts]
    return labels
