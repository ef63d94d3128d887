"""The columns of the forward model, and which prior scale governs each."""

import dataclasses
import functools
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np
import xarray as xr

from bayes_shm._uq._kernels import Kernel
from bayes_shm.models.severity._curves import Curve, Part

MOST_STATES = 48
_SEVERITY_KNOTS, _CONDITION_KNOTS = 10, 6
_POOLING = 10.0  # records' worth of belief that the features are uncorrelated, in the first estimate
_MODERATION = 3.0  # degrees of freedom that the other features lend to each feature's preliminary scatter
_FINEST_SCATTER = 3e-3  # as a share of a feature's whole spread


class Rows(NamedTuple):
    """Records as arrays: `features` and `conditions` are (record, column), and `groups` is -1 for a new group."""

    features: np.ndarray
    severity: np.ndarray
    conditions: np.ndarray
    groups: np.ndarray


class Shape(NamedTuple):
    """The options of a specification that shape the columns."""

    degree: int
    kernel: Kernel
    length: float
    severity_error: float


class Term(NamedTuple):
    """Columns whose coefficients have the product of the named scales as their prior standard deviation.

    A shared term moves the features along the damage direction alone, as a change of severity would.
    """

    scales: tuple[str, ...]
    part: Part
    shared: bool = False


def _whole(columns: np.ndarray) -> Part:
    return Part(columns, np.zeros(len(columns)))


def _indicators(codes: np.ndarray, count: int) -> Part:
    """One column a level; a row of an unseen level has all its effect left over."""
    return Part((codes[:, None] == np.arange(count)).astype(float), (codes < 0).astype(float))


def damage_states(rows: Rows) -> np.ndarray:
    """Each row's damage state: one severity of one group, or a run of neighbouring ones where there are too many.

    It is -1 throughout where hardly any state was repeated, since a state's discrepancy is then part of the scatter.
    """
    _, states = np.unique(np.column_stack([rows.groups, rows.severity]), axis=0, return_inverse=True)
    count = states.max() + 1
    if count <= MOST_STATES:
        return states
    if len(states) < 1.25 * count:
        return np.full(len(states), -1)
    return states * MOST_STATES // count


@dataclass(frozen=True, eq=False)
class Design:
    """What the training rows fix before sampling: the scaling, the damage direction, the knots and the levels.

    Features are centred, divided by `scatter` and turned by `rotation`, whose last column is the direction of their
    least-squares slope on severity; `gain` is that slope's length, and `signal_to_noise` a first estimate of
    its length in units of the noise that the other axes cannot predict.
    """

    shape: Shape
    centre: np.ndarray
    scatter: np.ndarray
    rotation: np.ndarray
    gain: float
    signal_to_noise: float
    severity_knots: np.ndarray
    condition_knots: np.ndarray  # (condition, knot), padded with NaN
    n_states: int
    n_groups: int
    reliability: float
    label_mean: float
    tilt: np.ndarray  # (2, shared column): each shared column's best line through the training states
    saturation: float = 0.0
    growth: float = 0.0
    floor: float = 0.0  # white noise that is added to every feature's scatter, as a share of its variance

    @classmethod
    def of(cls, rows: Rows, shape: Shape, saturation: float = 0.0, growth: float = 0.0, floor: float = 0.0) -> Self:
        """The design for these training rows."""
        states = damage_states(rows)
        weights = np.ones(len(states)) if states[0] < 0 else 1 / np.bincount(states)[states]
        label_mean = float(np.average(rows.severity, weights=weights))
        variance = np.average((rows.severity - label_mean) ** 2, weights=weights)
        reliability = max(1 - shape.severity_error**2 / float(variance), 0.25)
        severity = label_mean + reliability * (rows.severity - label_mean)
        condition_knots = np.full((rows.conditions.shape[1], _CONDITION_KNOTS), np.nan)
        for padded, values in zip(condition_knots, rows.conditions.T, strict=True):
            knots = Curve.place_knots(values, _CONDITION_KNOTS)
            padded[: len(knots)] = knots
        n_features = rows.features.shape[1]
        plain = cls(
            shape=shape,
            centre=np.average(rows.features, axis=0, weights=weights),
            scatter=np.ones(n_features),
            rotation=np.eye(n_features),
            gain=1.0,
            signal_to_noise=1.0,
            severity_knots=Curve.place_knots(severity, _SEVERITY_KNOTS),
            condition_knots=condition_knots,
            n_states=int(states.max()) + 1,
            n_groups=int(rows.groups.max()) + 1,
            reliability=reliability,
            label_mean=label_mean,
            tilt=np.zeros((2, 1)),
            saturation=saturation,
            growth=growth,
            floor=floor,
        )
        return plain._oriented(rows._replace(severity=severity), states, weights)

    def _oriented(self, rows: Rows, states: np.ndarray, weights: np.ndarray) -> Self:
        line = np.column_stack([np.ones(len(states)), self.severity.line(rows.severity)])
        lines = [curve.line(values) for curve, values in zip(self.conditions, rows.conditions.T, strict=True)]
        others = np.column_stack([*lines, _indicators(rows.groups, self.n_groups).columns])
        centred, root = rows.features - self.centre, np.sqrt(weights)[:, None]
        rough = [line, others, self.severity.chaos(rows.severity).columns[:, : len(states) // 12]]
        if len(states) >= 2 * self.n_states:
            rough.append(_indicators(states, self.n_states).columns)
        noise = self.noise(rows.severity)[:, None]
        scatter, precision = _preliminary_noise(np.hstack(rough) / noise, centred / noise)
        # The penalty gives severity first claim on whatever a condition or a group could explain equally well.
        weighted = root * np.hstack([line, others])
        penalty = np.diag(np.r_[0.0, 0.0, np.full(others.shape[1], 0.1)])
        slope = np.linalg.solve(weighted.T @ weighted + penalty, weighted.T @ (root * centred / scatter))[1]
        terms = self.terms(rows.severity, rows.conditions, rows.groups, states)
        shared = np.hstack([term.part.columns for term in terms if term.shared])
        return dataclasses.replace(
            self,
            scatter=scatter,
            rotation=np.linalg.qr(slope[:, None], mode="complete").Q[:, ::-1],
            gain=max(float(np.linalg.norm(slope)), 1e-3),
            signal_to_noise=max(float(np.sqrt(slope @ precision @ slope)), 1e-3),
            tilt=np.linalg.lstsq(root * line, root * shared)[0],
        )

    @functools.cached_property
    def severity(self) -> Curve:
        """The curve in severity."""
        return Curve(self.severity_knots, *self.shape[:3], self.saturation)

    def noise(self, severity: np.ndarray) -> np.ndarray:
        """The scatter of a record over that in the middle of the range; it grows by exp(`growth`) along a line."""
        share = np.maximum(severity - self.severity_knots[0], 0) / np.ptp(self.severity_knots)
        return (1 + np.expm1(self.growth) * share) / (1 + np.expm1(self.growth) / 2)

    @functools.cached_property
    def conditions(self) -> list[Curve]:
        """The curve in each condition."""
        return [Curve(knots[~np.isnan(knots)], *self.shape[:3]) for knots in self.condition_knots]

    def terms(self, severity: np.ndarray, conditions: np.ndarray, groups: np.ndarray, states: np.ndarray) -> list[Term]:
        """Every term of the mean, the constant first and the shared ones last. A state or group of -1 is a new one."""
        line = self.severity.line(severity)[:, None]
        twofold = {"curvature": self.severity.chaos(severity), "kriging": self.severity.kriging(severity)}
        terms = [Term((), _whole(np.ones_like(line))), Term(("slope",), _whole(line))]
        terms += [Term(("slope", name), part) for name, part in twofold.items()]
        for curve, values in zip(self.conditions, conditions.T, strict=True):
            terms += [
                Term(("condition",), _whole(curve.line(values)[:, None])),
                Term(("condition", "condition_curvature"), curve.chaos(values)),
                Term(("condition", "condition_curvature"), curve.kriging(values)),
                Term(("slope", "interaction"), _whole(line * curve.line(values)[:, None])),
            ]
        if self.n_states:
            twofold["state"] = _indicators(states, self.n_states)
            terms.append(Term(("state",), twofold["state"]))
        if self.n_groups:
            size = (self.severity.warped(severity) - self.severity.warped(self.origin)) / self.severity.spread
            twofold["group"] = offsets = _indicators(groups, self.n_groups)
            twofold["group_slope"] = Part(offsets.columns * size[:, None], offsets.remainder * size**2)
            terms += [Term(("group",), offsets), Term(("slope", "group_slope"), twofold["group_slope"])]
        return terms + [Term((f"shared_{name}",), part, shared=True) for name, part in twofold.items()]

    @property
    def origin(self) -> np.ndarray:
        """The severity at which specimens of unlike sensitivity agree: no damage, unless that is far off."""
        return np.maximum(0.0, self.severity_knots[0] - np.ptp(self.severity_knots))

    @functools.cached_property
    def layout(self) -> list[Term]:
        """The terms of no rows, for their widths and scales."""
        none = np.zeros(0, dtype=int)
        return self.terms(none.astype(float), np.zeros((0, len(self.conditions))), none, none)

    @functools.cached_property
    def scale_names(self) -> list[str]:
        """The model's parameters."""
        return list(dict.fromkeys(["scatter", "pooling", *(name for term in self.layout for name in term.scales)]))

    @functools.cached_property
    def log_variances(self) -> tuple[np.ndarray, np.ndarray]:
        """The `powers` and `offset` that make `powers @ log_scales + offset` each term's log prior variance."""
        powers = 2.0 * np.array([np.isin(self.scale_names, term.scales) for term in self.layout])
        return powers, 2 * np.log(self.signal_to_noise) * self.is_shared

    @functools.cached_property
    def is_shared(self) -> np.ndarray:
        """Which terms are shared."""
        return np.array([term.shared for term in self.layout])

    @functools.cached_property
    def n_own(self) -> int:
        """The number of columns with a coefficient for each feature."""
        return sum(term.part.columns.shape[1] for term in self.layout if not term.shared)

    def matrix(
        self, severity: np.ndarray, conditions: np.ndarray, groups: np.ndarray, states: np.ndarray | None = None
    ) -> Part:
        """All columns (row, column) and each term's remainder (row, term); the states are new unless given."""
        terms = self.terms(severity, conditions, groups, np.full(len(groups), -1) if states is None else states)
        columns = np.hstack([term.part.columns for term in terms])
        columns[:, self.n_own :] -= self.tilt[0] + self.severity.line(severity)[:, None] * self.tilt[1]
        return Part(columns, np.column_stack([term.part.remainder for term in terms]))

    def reference(self, severity: np.ndarray, *, stranger: bool = False) -> Part:
        """The `matrix` of the average group in the middle of the conditions; a `stranger` has a new group's spread."""
        middle = [(curve.knots[0] + curve.knots[-1]) / 2 for curve in self.conditions]
        groups = np.full(len(severity), -1 if stranger else self.n_groups)
        columns, remainder = self.matrix(severity, np.tile(middle, (len(severity), 1)), groups)
        return Part(columns, remainder * ["condition" not in term.scales for term in self.layout])

    def training_matrix(self, rows: Rows) -> np.ndarray:
        """The columns of the training rows, with each label replaced by the expected true severity."""
        severity = self.label_mean + self.reliability * (rows.severity - self.label_mean)
        return self.matrix(severity, rows.conditions, rows.groups, damage_states(rows)).columns

    def turned(self, features: np.ndarray) -> np.ndarray:
        """Features on the model's axes, the damage direction last."""
        return (features - self.centre) / self.scatter @ self.rotation

    def to_dataset(self) -> xr.Dataset:
        """The design as the state of a fit."""
        values = {item.name: np.asarray(getattr(self, item.name)) for item in dataclasses.fields(self)[1:]}
        return xr.Dataset({name: ([f"{name}_{i}" for i in range(v.ndim)], v) for name, v in values.items() if v.size})

    @classmethod
    def from_dataset(cls, state: xr.Dataset, shape: Shape) -> Self:
        """The inverse of `to_dataset`."""
        values: dict[str, Any] = {"condition_knots": np.zeros((0, _CONDITION_KNOTS))}
        values |= {str(name): array.to_numpy() if array.ndim else array.item() for name, array in state.items()}
        values = {item.name: values[item.name] for item in dataclasses.fields(cls) if item.name in values}
        return cls(shape=shape, **values)


def _preliminary_noise(columns: np.ndarray, features: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Least-squares residual deviations, and the precision matrix of the residuals in those units.

    The deviations are moderated, so that no feature looks exact by luck (Smyth 2004).
    """
    total, size = features.std(axis=0), features.shape[1]
    coefficients, _, rank, _ = np.linalg.lstsq(columns, features / total)
    residuals, freedom = features / total - columns @ coefficients, len(features) - rank
    if freedom < 1:
        return total, np.eye(size)
    shares = np.maximum((residuals**2).sum(axis=0) / freedom, _FINEST_SCATTER**2)
    deviations = np.sqrt((freedom * shares + _MODERATION * np.exp(np.log(shares).mean())) / (freedom + _MODERATION))
    squares = (residuals / deviations).T @ (residuals / deviations) + _POOLING * np.eye(size)
    return total * deviations, (freedom + _POOLING + size - 1) * np.linalg.inv(squares)
