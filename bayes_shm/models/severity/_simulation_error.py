"""How a real structure's features depart from a simulation's: a Gaussian process, given its scales.

With `f` the simulation's curves and `D(s) = f(s) - f(0)`, feature `j` of a measured record is

    y_j = f_j(s) + offset_j + (gain_j + shared gain + shape_j(s)) D_j(s) + shared shape(s) s f_j'(s) + scatter

This is the model inadequacy of Kennedy and O'Hagan (2001). The curves are learnt from the simulated rows alone. All
features here are centred and scaled as the design's are.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from bayes_shm._uq._kernels import radial
from bayes_shm.models.severity._design import Design, Rows
from bayes_shm.models.severity._forward import Forward
from bayes_shm.models.severity._inversion import monotone_correction

ERRORS = ("simulation_gain", "simulation_shared_gain", "simulation_shape", "simulation_scatter", "simulation_offset")
_MOST_SEVERITIES = 8  # of one specimen; the error is smooth, so more would only slow the fit
_ALIKE = 0.5  # two specimens share half the variance of the errors in gain and shape, with nothing to say otherwise
_FLAT = 30.0  # the prior of the common offset, in ranges of the feature: wide enough to leave it to the measurements
_SCATTER_RECORDS = 2.0  # the weight of the prior on each feature's scatter, so that a few repeats outweigh it
_STEP = 1e-3  # of a finite difference, as a share of the training range


class Measured(NamedTuple):
    """The measured rows, and the mean of each damage state among them.

    `varied` marks the conditions that the simulation varies. `slopes` (condition, feature) is what the conditions do
    beyond the simulation, about their `middle`. `squares` sums the products of the repeats' residuals.
    """

    rows: Rows
    varied: np.ndarray
    states: np.ndarray
    middle: np.ndarray
    slopes: np.ndarray
    squares: np.ndarray
    freedom: float
    label_error: float

    @classmethod
    def of(cls, rows: Rows, varied: np.ndarray, design: Design, forward: Forward, label_error: float) -> Self:
        """Regress the residuals from one draw of the curves on the conditions, within states."""
        states, size = _states(rows), len(design.centre)
        if not len(states):
            none = np.zeros((len(varied), size))
            return cls(rows, varied, states, none[:, 0], none, np.zeros((size, size)), 0.0, label_error)
        residuals = (rows.features - design.centre) / design.scatter
        residuals -= forward.moments(design.matrix(rows.severity, rows.conditions[:, varied], -1 + 0 * states))[0]
        inputs, residuals = (values - _means(values, states)[states] for values in (rows.conditions, residuals))
        spread = np.where(np.ptp(rows.conditions, axis=0) > 0, rows.conditions.std(axis=0), 1.0)
        # A penalty of one record leaves to the simulation a condition that varies only between states.
        stacked = np.vstack([inputs / spread, np.eye(len(spread))])
        solution = np.linalg.pinv(stacked)[:, : len(states)]
        left = residuals - inputs / spread @ solution @ residuals
        freedom = len(states) - states.max() - 1 - float(np.trace(solution @ inputs / spread))
        slopes = solution @ residuals / spread[:, None]
        return cls(rows, varied, states, rows.conditions.mean(axis=0), slopes, left.T @ left, freedom, label_error)

    def corrected(self, features: np.ndarray, conditions: np.ndarray, design: Design) -> np.ndarray:
        """Features in their own units, less what the conditions do beyond the simulation."""
        return features - (conditions - self.middle) @ self.slopes * design.scatter


def _states(rows: Rows) -> np.ndarray:
    """Each row's state: one severity of one specimen, or a run of neighbouring ones where it has many."""
    if not len(rows.severity):
        return np.zeros(0, int)
    ranks = pd.Series(rows.severity).groupby(rows.groups).rank(method="dense") - 1
    runs = np.ceil(ranks * np.minimum((_MOST_SEVERITIES - 1) / ranks.groupby(rows.groups).transform("max"), 1))
    return np.unique(np.column_stack([rows.groups, runs.fillna(0)]), axis=0, return_inverse=True)[1]


def _means(values: np.ndarray, states: np.ndarray) -> np.ndarray:
    return (np.arange(states.max(initial=-1) + 1)[:, None] == states) @ values / np.bincount(states)[:, None]


class Points(NamedTuple):
    """The simulation at some severities. `level` is 1, or 0 for a change from a reference, which has no offset.

    `scores` and `remainder` are the curves' own uncertainty, as in `Forward`.
    """

    severity: np.ndarray
    mean: np.ndarray
    change: np.ndarray
    slope: np.ndarray
    scores: np.ndarray
    remainder: np.ndarray
    groups: np.ndarray
    level: np.ndarray

    def take(self, index: Any) -> "Points":
        """The points with an index applied to their first axes."""
        return Points(*(values[index] for values in self))


class Simulation:
    """One draw of the simulation's curves, and the law of a real structure's departure from them.

    `repeated` says whether the simulated rows have repeats. Without them their scatter is the curves' misfit, which
    the records of one damage state share.
    """

    def __init__(self, design: Design, forward: Forward, measured: Measured, *, repeated: bool, monotone: bool) -> None:
        self.design, self.forward, self.measured = design, forward, measured
        self._repeated, self._monotone = repeated, monotone
        along = self._curves(np.r_[design.origin, design.severity_knots])
        self._intact, self._range = along[0], np.ptp(along, axis=0)
        rows, states = measured.rows, measured.states
        self.counts = np.bincount(states)
        firsts = np.unique(states, return_index=True)[1]
        self.states = self.at(_means(rows.severity[:, None], states)[:, 0], rows.groups[firsts])
        scaled = (rows.features - design.centre) / design.scatter
        residuals = _means(scaled - self.expected(rows.severity, rows.conditions), states)
        self.centre = residuals.mean(axis=0) if len(states) else 0 * self._range
        self.residuals = residuals - self.centre
        self._flat = _FLAT**2 * (self._range**2 + (self.residuals**2).sum(axis=0)) * bool(len(states))

    def with_curves(self, forward: Forward) -> "Simulation":
        """The same for another draw of the curves."""
        return Simulation(self.design, forward, self.measured, repeated=self._repeated, monotone=self._monotone)

    def _curves(self, severity: np.ndarray) -> np.ndarray:
        return self.design.reference(severity).columns @ self.forward.whitening @ self.forward.coefficients

    def expected(self, severity: np.ndarray, conditions: np.ndarray) -> np.ndarray:
        """The simulated features (row, feature), with what the conditions were measured to do besides."""
        measured = self.measured
        rows = self.design.matrix(severity, conditions[:, measured.varied], np.full(len(severity), -1))
        besides = (conditions - measured.middle) @ measured.slopes
        return self.forward.moments(rows)[0] + self._correction(severity) + besides

    def _correction(self, severity: np.ndarray) -> np.ndarray | float:
        return monotone_correction(self.design, self.forward, severity) if self._monotone and len(severity) else 0.0

    def at(self, severity: np.ndarray, groups: np.ndarray | int) -> Points:
        """The points of these severities and specimens, in the middle of the simulated conditions."""
        step, count = _STEP * np.ptp(self.design.severity_knots), len(severity)
        columns, remainder = self.design.reference(np.r_[severity, severity + step])
        scores = columns @ self.forward.whitening
        mean, further = np.split(scores @ self.forward.coefficients, 2)
        left = remainder[:count] @ self.forward.remainder_weights
        left[:, 0] += 0 if self._repeated else self.design.noise(severity) ** 2
        return Points(
            severity,
            mean + self._correction(severity),
            mean - self._intact,
            (further - mean) / step,
            scores[:count],
            left,
            np.broadcast_to(groups, count),
            np.ones(count),
        )

    def law(
        self,
        severity: np.ndarray,
        group: int,
        variances: np.ndarray,
        count: float,
        references: float,
        without: int = -1,
    ) -> tuple[np.ndarray, np.ndarray]:
        """The mean (point, feature) and covariance of the mean of `count` records of one specimen.

        With some undamaged records as `references`, the error is that of the change from their mean.
        """
        points, further = self.at(severity, group), 0.0
        if references:
            intact = self.at(np.zeros(1), group)
            points = points._replace(scores=points.scores - intact.scores, level=0 * points.level)
            further = self._unshared(intact, references, variances)[0]
        error, covariance = self.predictive(points, variances, count, without)
        return points.mean + error, covariance + further

    def of_rows(
        self, severity: np.ndarray, conditions: np.ndarray, groups: np.ndarray, variances: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The mean (row, feature) and covariance of single measured records."""
        error, covariance = self.predictive(self.at(severity, groups), variances)
        return self.expected(severity, conditions) + error, covariance

    def covariance(self, a: Points, b: Points, variances: np.ndarray) -> np.ndarray:
        """The covariance (..., feature, feature) of the errors at two sets of points, whose axes broadcast.

        `variances` are the squares of the `ERRORS`. It holds the curves' own uncertainty, and no scatter.
        """
        design, (gain, shared_gain, shape, _, offset) = self.design, variances
        same = (a.groups == b.groups)[..., None]
        alike, level = _ALIKE + (1 - _ALIKE) * same, (a.level * b.level)[..., None]
        gap = (a.severity - b.severity) / (design.shape.length * np.ptp(design.severity_knots))
        near = shape * alike * radial(design.shape.kernel, gap**2)[..., None]
        own = (gain * alike + near) * a.change * b.change + level * self.offset_variance(offset * same)
        stretches = (a.severity - design.origin)[..., None] * a.slope, (b.severity - design.origin)[..., None] * b.slope
        products = a.scores * b.scores
        return (
            own[..., None] * np.eye(own.shape[-1])
            + _outer(shared_gain * alike * a.change, b.change)
            + _outer(near * stretches[0], stretches[1])
            + self._of_curves(products[..., : design.n_own].sum(axis=-1), products[..., design.n_own :].sum(axis=-1))
        )

    def offset_variance(self, variance: np.ndarray | float) -> np.ndarray:
        """That of each feature's offset: the common one, plus a specimen's own of this relative variance."""
        return self._flat + variance * ((self._intact + self.design.centre / self.design.scatter) ** 2 + self._range**2)

    def _of_curves(self, own: np.ndarray, shared: np.ndarray) -> np.ndarray:
        direction = self.forward.direction
        return own[..., None, None] * self.forward.covariance + shared[..., None, None] * _outer(direction, direction)

    def scatter(self, severity: np.ndarray, variances: np.ndarray) -> np.ndarray:
        """The covariance (point, feature, feature) of single records, from its prior and the measured repeats.

        Each variance is estimated first. The correlations then get one record's worth of prior for each feature.
        """
        squares, freedom, size = self.measured.squares, self.measured.freedom, len(self._range)
        prior = self._repeated * self.design.noise(severity)[:, None, None] ** 2 * self.forward.covariance
        prior = prior + variances[ERRORS.index("simulation_scatter")] * np.diag(self._range**2)
        prior = (_SCATTER_RECORDS * prior + np.diag(squares.diagonal())) / (_SCATTER_RECORDS + freedom)
        return (size * prior + squares) / (size + freedom)

    def _unshared(self, points: Points, counts: np.ndarray | float, variances: np.ndarray) -> np.ndarray:
        scatter = self.scatter(points.severity, variances) / np.reshape(counts, (-1, 1, 1))
        return self._of_curves(*points.remainder.T) + scatter

    def among_states(self, variances: np.ndarray) -> np.ndarray:
        """The covariance of the flattened `residuals`, which is linear in the `variances`."""
        states, each = self.states, np.arange(len(self.counts))
        blocks = self.covariance(states.take(np.s_[:, None]), states, variances)
        mislabelled = self.measured.label_error * (states.severity != 0)[:, None] * states.slope
        blocks[each, each] += self._unshared(states, self.counts, variances) + _outer(mislabelled, mislabelled)
        return blocks.transpose(0, 2, 1, 3).reshape(2 * [self.residuals.size])

    def predictive(
        self, points: Points, variances: np.ndarray, counts: float = 1.0, without: int = -1
    ) -> tuple[np.ndarray, np.ndarray]:
        """The error (point, feature) of a mean of `counts` records, and its covariance, given the measured states.

        The state `without` is left out.
        """
        cross = self.covariance(points.take(np.s_[:, None]), self.states, variances).transpose(0, 2, 1, 3)
        whitening, white = self._whitened(variances, without)
        loadings = cross.reshape(*points.mean.shape, self.residuals.size) @ whitening
        prior = self.covariance(points, points, variances) + self._unshared(points, counts, variances)
        return points.level[:, None] * self.centre + loadings @ white, prior - loadings @ loadings.mT

    def _whitened(self, variances: np.ndarray, without: int) -> tuple[np.ndarray, np.ndarray]:
        kept = np.repeat(np.arange(len(self.counts)) != without, len(self._range))
        root = np.linalg.cholesky(self.among_states(variances)[np.ix_(kept, kept)])
        whitening = np.eye(len(kept))[:, kept] @ np.linalg.inv(root).T
        return whitening, self.residuals.ravel() @ whitening


def _outer(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return a[..., :, None] * b[..., None, :]


@dataclass(frozen=True, eq=False)
class StateCovariance:
    """The covariance of the measured states' residuals, as a constant and a multiple of each error's variance."""

    simulation: Simulation
    parts: np.ndarray  # (1 + error, state x feature, state x feature)

    @classmethod
    def of(cls, simulation: Simulation) -> Self:
        """Split the covariance of the states into its parts."""
        parts = np.array([simulation.among_states(unit) for unit in np.eye(len(ERRORS) + 1)[:, 1:]])
        parts[1:] -= parts[0]
        return cls(simulation, parts)

    def gain_and_offset(self, variances: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """One draw (2, feature) of the gain and offset, the latter in the features' units, for the average specimen."""
        simulation, (gain, shared_gain, *_, offset) = self.simulation, variances
        states, size = simulation.states, len(simulation.centre)
        several = bool(np.ptp(states.groups)) if len(states.groups) else False
        gains = (_ALIKE if several else 1) * (gain * np.eye(size) + shared_gain)
        offsets = np.diag(simulation.offset_variance(0.0 if several else offset))
        cross = np.vstack(
            [np.tile(gains, len(states.groups)) * states.change.ravel(), np.tile(offsets, len(states.groups))]
        )
        weights = np.linalg.solve(np.tensordot(np.r_[1, variances], self.parts, 1), cross.T).T
        covariance = np.block([[gains, 0 * gains], [0 * gains, offsets]]) - weights @ cross.T
        values, axes = np.linalg.eigh(covariance)
        drawn = weights @ simulation.residuals.ravel() + axes @ (
            np.sqrt(np.abs(values)) * rng.standard_normal(2 * size)
        )
        return np.array([1 + drawn[:size], (simulation.centre + drawn[size:]) * simulation.design.scatter])
