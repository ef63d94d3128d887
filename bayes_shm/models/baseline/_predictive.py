"""What a healthy record should look like in a given situation, from the stored draws. All of it is standardised."""

import functools
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from bayes_shm.models._shared import thin
from bayes_shm.models.baseline._layout import DRIFT, Situation
from bayes_shm.models.baseline._likelihood import Noise, dense_covariance
from bayes_shm.models.baseline._rows import sequences
from bayes_shm.models.baseline._terms import Inputs, contrasts, design, hinge, owners
from bayes_shm.models.baseline._training import Training
from bayes_shm.models.baseline._wander import SLOW, correlated_gram, fit_wander

_MOMENT_DRAWS = 400
_EDGE = 1 / 3  # the share of a condition's range whose mean slope carries the trend on
_CARRY = 0.75  # the share of that slope expected to last, since responses tend to level off
_SLOPE_DOUBT = 0.35  # the standard deviation of the slope beyond the edge, as a share of that at the edge


class Forecast(NamedTuple):
    """The predictive moments of some records."""

    mean: np.ndarray  # (record, feature)
    scatter: np.ndarray  # (record, feature, feature): the residuals' scale matrix
    deviations: np.ndarray  # (record, feature, any): a root of the trend's posterior covariance
    unseen: np.ndarray  # (record, feature, feature): the covariance of what the draws cannot know


class Predictive:
    """The posterior's trend and scatter as functions of the conditions."""

    def __init__(self, training: Training, draws: Mapping[str, np.ndarray], widening: float) -> None:
        self.training, self.layout, self.draws, self._widening = training, training.layout, draws, widening
        self.n_draws, self.size = draws["sigma"].shape
        self._ranged = [name for name, axis in self.layout.axes.items() if axis.is_ranged and name != DRIFT]

    def noise(self, which: np.ndarray | int, scatter_design: np.ndarray | None = None) -> Noise:
        """The residuals' parameters at some draws, with the log scale at the rows of a design."""
        stored = ("covariance_scaled", "loading_scaled", "unique_scaled", "nu", "autocorrelation", "persistence")
        noise = Noise(None, *(self.draws[name][which] if name in self.draws else None for name in stored))
        if scatter_design is None or not self.layout.scatter:
            return noise
        return noise._replace(log_scale=scatter_design @ self.draws["scatter_coefficient"][which].mT)

    def scatter_design(self, situation: Situation) -> np.ndarray:
        """Outside the training range the scatter stays as it was at the edge."""
        return design(self.layout.scatter, self._clipped(situation.inputs), len(situation.known))

    def trend(self, situation: Situation, which: np.ndarray) -> np.ndarray:
        """The trend (draw, record, feature) at some draws."""
        knees = self.draws["knee_scaled"][which] if self.layout.hinges else None
        return self._continued(situation, self.draws["coefficient_scaled"][which], knees)[0]

    def forecast(self, situation: Situation) -> Forecast:
        """The predictive moments."""
        values, edge_slopes = self._continued(situation, *self._summary_draws)
        mean, scale = values.mean(axis=0), self.scale(situation)
        scatter = self.covariance * scale[:, :, None] * scale[:, None, :]
        deviations = (values - mean).transpose(1, 2, 0) / np.sqrt(len(values))
        unseen = self._unseen(situation, edge_slopes, scatter)
        if self._wander_covariance is not None:
            x = self.layout.trend_design(self._clipped(situation.inputs), len(mean))
            unseen += ((x @ self._wander_covariance) * x).sum(axis=2).T[:, :, None] * np.eye(self.size)
        return Forecast(mean, scatter, deviations, unseen)

    def scale_matrix(self, forecast: Forecast) -> np.ndarray:
        """The scale matrix of the Student-t that has the forecast's whole variance."""
        doubt = forecast.deviations @ forecast.deviations.mT + forecast.unseen
        return forecast.scatter + doubt * self.variance_to_scale

    @functools.cached_property
    def _wander_covariance(self) -> np.ndarray | None:
        """The error (feature, column, column) that slow wander puts into the coefficients, in sandwich form.

        The likelihood's correlation dies out within a few records, so the posterior does not carry this error.
        """
        training = self.training
        if not training.is_serial:
            return None
        runs = list(sequences(training.situation.time, training.situation.group).values())
        observed, scale = training.records.observed, self.scale(training.situation)
        trend = self._within(training.situation.inputs, len(scale), *self._mean_draw)[0]
        residual = (training.values - trend) / scale * observed
        if "nu" in self.draws:  # the pull of a record on a Student-t fit falls with its distance
            nu, count = np.median(self.draws["nu"]), training.records.count
            residual *= ((nu + count + 2) / (nu + residual**2 @ (1 / self.covariance.diagonal())))[:, None]
        wander = fit_wander(residual, observed, runs)
        if not wander.variances[:, wander.spans >= SLOW].any():
            return None
        prior = np.full((self.size, training.trend.shape[1]), 4.0)
        if self.layout.pooled:
            pooled = (self.draws["trend_scale"] ** 2).mean(axis=0)[:, owners(self.layout.pooled)]
            prior[:, -pooled.shape[1] :] = pooled
        covariance = np.zeros((*prior.shape, prior.shape[1]))
        for j, variances in enumerate(wander.variances):
            x = training.trend * (observed[:, j] / scale[:, j])[:, None]
            bread = np.linalg.inv(x.T @ x + np.diag((wander.white[j] + variances.sum()) / prior[j]))
            for span, variance in zip(wander.spans, variances, strict=True):
                if span >= SLOW and variance > 0:
                    covariance[j] += variance * bread @ correlated_gram(x, span, runs) @ bread
        return covariance

    @property
    def _mean_draw(self) -> tuple[np.ndarray, np.ndarray | None]:
        coefficients, knees = self._summary_draws
        return coefficients.mean(axis=0)[None], None if knees is None else knees.mean(axis=0)[None]

    @property
    def values_per_row(self) -> int:
        """How many numbers a forecast holds for each row while it is made."""
        return self.size * (len(self._summary_draws[0]) + 4 * self.size)

    @functools.cached_property
    def covariance(self) -> np.ndarray:
        """The posterior mean of the residuals' scale matrix."""
        return dense_covariance(self.noise(thin(self.n_draws, 1000))).mean(axis=0)

    @functools.cached_property
    def variance_to_scale(self) -> float:
        """A Student-t's squared scale over its variance."""
        return float(np.mean(1 - 2 / self.draws["nu"])) if "nu" in self.draws else 1.0

    def scale(self, situation: Situation) -> np.ndarray:
        """The root mean square over the posterior of the factor (record, feature) by which the scatter varies."""
        if not self.layout.scatter:
            return np.ones((len(situation.known), self.size))
        x, (mean, covariance) = self.scatter_design(situation), self._scatter_moments
        unseen = np.column_stack([term.unseen_variance(situation.inputs) for term in self.layout.scatter])
        variance = ((x @ covariance) * x).sum(axis=2).T + (unseen @ (self.draws["scatter_scale"] ** 2).mean(axis=0))[
            :, None
        ]
        return np.exp(x @ mean.T + variance)

    @functools.cached_property
    def _scatter_moments(self) -> tuple[np.ndarray, np.ndarray]:
        draws = self.draws["scatter_coefficient"]
        deviations = (draws - draws.mean(axis=0)).transpose(1, 0, 2)
        return draws.mean(axis=0), deviations.mT @ deviations / len(draws)

    @functools.cached_property
    def _summary_draws(self) -> tuple[np.ndarray, np.ndarray | None]:
        """A few sets of coefficients, and knees, that have the posterior's mean and covariance."""
        draws = self.draws["coefficient_scaled"]
        if self.layout.hinges:
            which = thin(self.n_draws, _MOMENT_DRAWS)
            return draws[which], self.draws["knee_scaled"][which]
        mean = draws.mean(axis=0)
        deviations = (draws - mean).reshape(self.n_draws, -1) / np.sqrt(self.n_draws)
        if mean.size <= _MOMENT_DRAWS:
            root = np.linalg.qr(deviations, mode="r")
        else:
            which = thin(self.n_draws, _MOMENT_DRAWS)
            root = deviations[which] * np.sqrt(self.n_draws / len(which))
        points = contrasts(len(root) + 1) @ root * np.sqrt(len(root) + 1)
        return mean + points.reshape(-1, *mean.shape), None

    def distance_beyond(self, situation: Situation) -> np.ndarray:
        """How far each record's conditions lie outside those of training, in training ranges."""
        clipped = self._clipped(situation.inputs)
        squares = [(situation.inputs[name] - clipped[name]) ** 2 for name in self._ranged]
        return np.sqrt(sum(squares, np.zeros(len(situation.known))))

    def _clipped(self, inputs: Inputs) -> dict[str, np.ndarray]:
        return {name: np.clip(x, 0, 1) if name in self._ranged else x for name, x in inputs.items()}

    def _within(self, inputs: Inputs, n: int, coefficients: np.ndarray, knees: np.ndarray | None) -> np.ndarray:
        x = self.layout.trend_design(inputs, n)
        flat = x @ coefficients.reshape(-1, x.shape[1]).T
        values = flat.reshape(n, len(coefficients), self.size).transpose(1, 0, 2)
        for knee, (column, basis) in zip(() if knees is None else knees.T, self.layout.hinges.items(), strict=True):
            position, (start, spread) = inputs[basis.inputs[0]], basis.points
            moved = (hinge(position - knee[:, None]) - hinge(position - start)) / spread
            values += moved[:, :, None] * coefficients[:, None, :, column]
        return values

    def _continued(
        self, situation: Situation, coefficients: np.ndarray, knees: np.ndarray | None
    ) -> tuple[np.ndarray, dict[str, np.ndarray]]:
        """The trend, carried on in a straight line beyond each range, and its mean slopes at the edges."""
        clipped = self._clipped(situation.inputs)
        at_edge = self._within(clipped, len(situation.known), coefficients, knees)
        values, slopes = at_edge, {}
        for name in self._ranged:
            beyond = situation.inputs[name] - clipped[name]
            if len(rows := np.flatnonzero(beyond)):
                others = {key: x[rows] for key, x in clipped.items()}
                near, far = self._slope_points[name][(beyond[rows] > 0).astype(int)].T
                outer, inner = (self._within(others | {name: x}, len(rows), coefficients, knees) for x in (near, far))
                outward = (outer - inner) / np.abs(near - far)[:, None]
                values = values.copy() if values is at_edge else values
                values[:, rows] += _CARRY * outward * np.abs(beyond[rows, None])
                slopes[name] = np.zeros(values.shape[1:])
                slopes[name][rows] = outward.mean(axis=0)
        return values, slopes

    @functools.cached_property
    def _slope_points(self) -> dict[str, np.ndarray]:
        """For each condition and edge, the nearer and the farther point between which the slope is taken.

        They straddle the training rows of the outer part of the range; at the edge itself the trend is least sure.
        """
        points = {}
        for name in self._ranged:
            x, depths = self.training.situation.inputs[name], []
            for depth in (x, 1 - x):
                outer = depth[depth <= depth.min() + _EDGE]
                near = max(outer.mean() - outer.std(), 0)
                depths.append(np.array([near, near + max(2 * outer.std(), _EDGE / 3)]))
            points[name] = np.array([depths[0], 1 - depths[1]])
        return points

    def _unseen(self, situation: Situation, edge_slopes: dict[str, np.ndarray], scatter: np.ndarray) -> np.ndarray:
        """The covariance from new levels, from time beyond the drift, and from conditions beyond their range.

        Beyond its range a condition may steepen or flatten its effect on all features together, and may move each by
        its own scatter, both in proportion to the distance.
        """
        identity, total = np.eye(self.size), np.zeros_like(scatter)
        if self.layout.pooled:
            unseen = np.column_stack([term.unseen_variance(situation.inputs) for term in self.layout.pooled])
            total += (unseen @ (self.draws["trend_scale"] ** 2).mean(axis=0).T)[:, :, None] * identity
        for name, slope in edge_slopes.items():
            x = situation.inputs[name]
            bend = _SLOPE_DOUBT**2 * slope[:, :, None] * slope[:, None, :]
            rate = bend + scatter * identity / self.variance_to_scale
            total += (self._widening * (x - np.clip(x, 0, 1)))[:, None, None] ** 2 * rate
        return total
