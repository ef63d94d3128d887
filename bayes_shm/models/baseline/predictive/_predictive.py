"""What a healthy record should look like in a given situation, from the stored draws. All of it is standardised."""

import functools
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from bayes_shm._shared import chunks, thin
from bayes_shm.models.baseline.design._layout import Situation, design
from bayes_shm.models.baseline.design._training import Training
from bayes_shm.models.baseline.predictive._noise import Noise
from bayes_shm.terms._axis import Inputs
from bayes_shm.terms._block import Block, contrasts
from bayes_shm.terms._knee import Hinge

_MOMENT_DRAWS = 400  # enough to put the error of a mean at a twentieth of the posterior deviation
_SURELY = 2.0  # posterior deviations taken off a slope to leave the part that is sure, at about 95 %
_EDGE = 1 / 3  # the share of a condition's range whose mean slope carries a spline on


class Forecast(NamedTuple):
    """The law of some records. The matrices are (record, feature, feature)."""

    mean: np.ndarray  # (record, feature)
    white: np.ndarray  # the scale matrix of the white noise
    slow: np.ndarray  # the covariance of the slow part
    scale: np.ndarray  # (record, feature): the scale of the part of the white noise that varies
    deviations: np.ndarray  # (record, feature, any): a root of the trend's posterior covariance
    beyond: np.ndarray  # (record, feature, any): a root of the prior covariance of what lies beyond the conditions
    unseen: np.ndarray  # (record, feature): the variance from new levels, missing history and drift to come

    @property
    def prior_covariance(self) -> np.ndarray:
        """The covariance of what the training rows could not show."""
        return self.beyond @ self.beyond.mT + self.unseen[:, :, None] * np.eye(self.mean.shape[1])

    @property
    def normal(self) -> np.ndarray:
        """The covariance of everything but the white noise."""
        return self.slow + self.deviations @ self.deviations.mT + self.prior_covariance


class Predictive:
    """The posterior's trend and noise as functions of the conditions."""

    def __init__(self, training: Training, draws: Mapping[str, Any], widening: float) -> None:
        self.training, self.layout, self.draws, self._widening = training, training.layout, draws, widening
        self.noise = Noise(self.layout, draws)
        self.coefficients = draws["coefficient_scaled"] + draws.get("recurring_scaled", 0.0)
        # What recurs with a lag was found at the starting time constant, and does not follow the sampled one. So the
        # coefficients that follow the parameters are kept apart, after those of the design.
        lagged = self.layout.places([block for block in self.layout.blocks if self.layout.axes[block.inputs[0]].spans])
        self._moving = self.layout.places([block for block, _ in self.layout.parametric()])
        moving = np.where(
            np.isin(self._moving, lagged),
            *(part[..., self._moving] for part in (draws["coefficient_scaled"], self.coefficients)),
        )
        self._both = np.concatenate([self.coefficients, moving], axis=-1)
        self.n_draws, self.size = self.noise.n_draws, self.noise.size
        self._ranged = [name for name, axis in self.layout.axes.items() if axis.is_ranged or axis.role == "creep"]
        self.parameters = np.reshape(self.layout.parameter_values(draws), (-1, self.n_draws)).T  # (draw, parameter)

    def scatter_design(self, situation: Situation) -> np.ndarray:
        """Outside the training range the scatter stays as it was at the edge."""
        return design(self.layout.scatter, self._clipped(situation.inputs), len(situation.known))

    def scales(self, situation: Situation) -> tuple[np.ndarray, np.ndarray]:
        """The typical scale (record, feature) of the white noise, and the factor on the slow part's."""
        unseen = [block.unseen_variance(situation.inputs) for block in self.layout.scatter]
        return self.noise.scales(self.scatter_design(situation), np.array(unseen).T)

    def trend(self, situation: Situation, which: np.ndarray, columns: np.ndarray | None = None) -> np.ndarray:
        """The trend (draw, record, feature) at some draws, at the expected slope beyond the training range.

        With `columns`, which is 1 or 0 for each column of the design, it is the part that those give.
        """
        kept = 1.0 if columns is None else np.append(columns, columns[self._moving])
        return self._continued(situation, self._both[which] * kept, self.parameters[which])[0]

    def training_trend(self, which: np.ndarray) -> np.ndarray:
        """The trend of the training rows in the likelihood, where the state itself supplies what recurs."""
        situation, coefficients = self.training.situation, self.draws["coefficient_scaled"][which]
        return self._within(
            situation.inputs,
            situation,
            np.dstack([coefficients, coefficients[..., self._moving]]),
            self.parameters[which],
        )

    @functools.cached_property
    def typical_parameters(self) -> np.ndarray:
        return np.median(self.parameters, axis=0)

    @functools.cached_property
    def typical_design(self) -> np.ndarray:
        """That of the training rows, at the terms' typical parameters."""
        training = self.training
        return self.layout.trend_design(training.situation.inputs, len(training.values), self.typical_parameters)

    def forecasts(self, situation: Situation) -> Iterator[tuple[slice, Forecast]]:
        """The law of the records, a bounded run of them at a time."""
        for rows in chunks(len(situation.known), self.size * (len(self._summary_draws[0]) + 6 * self.size)):
            yield rows, self._forecast(situation.select(rows))

    def _forecast(self, situation: Situation) -> Forecast:
        values, carried = self._continued(situation, *self._summary_draws)
        mean, (white_scale, slow_scale) = values.mean(axis=0), self.scales(situation)
        white, slow = self.noise.matrices(white_scale, slow_scale)
        deviations = (values - mean).transpose(1, 2, 0) / np.sqrt(len(values))
        beyond = self._beyond(
            situation, [*carried, *self._crept(situation)], np.sqrt(np.diagonal(white + slow, 0, 1, 2))
        )
        return Forecast(mean, white, slow, white_scale, deviations, beyond, self._unseen(situation))

    @functools.cached_property
    def _summary_draws(self) -> tuple[np.ndarray, np.ndarray]:
        """A few sets of coefficients, and of the terms' parameters, that have the posterior's mean and covariance."""
        draws = self._both
        if self.layout.parameters:
            which = thin(self.n_draws, _MOMENT_DRAWS)
            return draws[which], self.parameters[which]
        mean = draws.mean(axis=0)
        deviations = (draws - mean).reshape(self.n_draws, -1) / np.sqrt(self.n_draws)
        if mean.size <= _MOMENT_DRAWS:
            root = np.linalg.qr(deviations, mode="r")
        else:
            which = thin(self.n_draws, _MOMENT_DRAWS)
            root = deviations[which] * np.sqrt(self.n_draws / len(which))
        points = contrasts(len(root) + 1) @ root * np.sqrt(len(root) + 1)
        return mean + points.reshape(-1, *mean.shape), np.empty((len(points), 0))

    def distance_beyond(self, situation: Situation) -> np.ndarray:
        """How far each record's conditions lie outside those of training, in training ranges."""
        clipped = self._clipped(situation.inputs)
        squares = [(situation.inputs[name] - clipped[name]) ** 2 for name in self.layout.ranged]
        return np.sqrt(sum(squares, np.zeros(len(situation.known))))

    def _clipped(self, inputs: Inputs) -> dict[str, np.ndarray]:
        return {name: np.clip(x, 0, 1) if name in self._ranged else x for name, x in inputs.items()}

    def _within(
        self, inputs: Inputs, situation: Situation, coefficients: np.ndarray, parameters: np.ndarray
    ) -> np.ndarray:
        layout, n = self.layout, len(situation.known)
        x = layout.trend_design(inputs, n)
        for block in layout.blocks:
            if (
                axis := layout.axes[block.inputs[0]]
            ).is_timed and axis.circular:  # without a time, no season is likelier
                x[np.isnan(situation.time), layout.columns[block.name]] = 0
        fixed, moving = np.split(coefficients, [x.shape[1]], axis=2)
        flat = x @ fixed.reshape(-1, x.shape[1]).T
        values = flat.reshape(n, len(coefficients), self.size).transpose(1, 0, 2)
        for block, own in layout.parametric():
            at, (part, moving) = layout.columns[block.name], np.split(moving, [block.size], axis=2)
            if part.any():
                values += (np.array([block(inputs, one) for one in parameters[:, own]]) - x[:, at]) @ part.mT
        return values

    def _outward_slope(
        self, situation: Situation, name: str, coefficients: np.ndarray, parameters: np.ndarray
    ) -> np.ndarray:
        """The trend's slope (draw, record, feature) out of the nearer edge of a condition's range, per range."""
        near, far = self._slope_points[name][(situation.inputs[name] > 0.5).astype(int)].T
        clipped = self._clipped(situation.inputs)
        outer, inner = (self._within(clipped | {name: x}, situation, coefficients, parameters) for x in (near, far))
        return (outer - inner) / np.abs(near - far)[:, None]

    def _continued(
        self, situation: Situation, coefficients: np.ndarray, parameters: np.ndarray
    ) -> tuple[np.ndarray, list[np.ndarray]]:
        """The trend, carried on in a straight line beyond each range, and the mean of what each carrying adds.

        A slope is carried for `1 + signal^2` ranges, where the signal is the effect over one range that it surely
        has, in units of the noise. So a condition that barely varied is not magnified into a large unknown effect.
        """
        clipped = self._clipped(situation.inputs)
        values, carried = self._within(clipped, situation, coefficients, parameters), []
        expected = 1 + self._widening * self.draws["slope_change"].mean()
        for name in self._ranged:
            distance = np.abs(situation.inputs[name] - clipped[name])[:, None]
            carried.append(np.zeros(values.shape[1:]))
            if len(rows := np.flatnonzero(distance)):
                outside, reach = situation.select(rows), distance[rows]
                slopes = self._outward_slope(outside, name, *self._summary_draws)
                slope = slopes.mean(axis=0)
                if self._widening:
                    signal = np.maximum(np.abs(slope) - _SURELY * slopes.std(axis=0), 0) / self.noise_size
                    reach = np.minimum(reach, (1 + signal**2) / min(self._widening, 1))
                if coefficients is not self._summary_draws[0]:
                    slopes = self._outward_slope(outside, name, coefficients, parameters)
                values[:, rows] += expected * reach * slopes
                carried[-1][rows] = reach * slope
        return values, carried

    @functools.cached_property
    def noise_size(self) -> np.ndarray:
        """The typical deviation of each feature from its trend."""
        average = self.noise.average
        return np.sqrt(average.sd**2 + np.square(self.layout.floor) + np.diag(average.common + average.slow))

    @functools.cached_property
    def _slope_points(self) -> dict[str, np.ndarray]:
        """For each condition and edge, the nearer and the farther point between which the slope is taken.

        They straddle the training rows of the outer part of the range; at the edge itself a spline is least sure.
        Two straight lines are taken beyond the edge, where they are exact.
        """
        points = {}
        for name in self._ranged:
            x, depths = self.training.situation.inputs[name], []
            hinged = any(isinstance(block.bases[0], Hinge) and block.inputs == [name] for block in self.layout.blocks)
            for depth in (x, 1 - x):
                outer = depth[depth <= depth.min() + _EDGE]
                near = max(outer.mean() - outer.std(), 0)
                depths.append(np.array([-1, 0] if hinged else [near, near + max(2 * outer.std(), _EDGE / 3)]))
            points[name] = np.array([depths[0], 1 - depths[1]])
        return points

    def _crept(self, situation: Situation) -> Iterator[np.ndarray]:
        """The mean (record, feature) of what each stated creep adds after training."""
        at = self._both.mean(axis=0, keepdims=True), self.typical_parameters[None]
        for name in (name for name, axis in self.layout.axes.items() if axis.role == "age"):
            held = situation.inputs | {name: np.clip(situation.inputs[name], 0, 1)}
            yield (self._within(situation.inputs, situation, *at) - self._within(held, situation, *at))[0]

    def _beyond(self, situation: Situation, carried: list[np.ndarray], noise_sd: np.ndarray) -> np.ndarray:
        """Beyond its range a condition's slope may change, in all features together and in each by itself, and a new
        effect may set in, which has its full size at one range."""
        change, own = self.draws["slope_change"].std(), np.sqrt(np.mean(self.draws["own_slope_change"] ** 2))
        new = np.sqrt(np.mean(self.draws["new_effect"] ** 2)) * np.minimum(self.distance_beyond(situation), 1)
        separate = np.sqrt(sum((own * part) ** 2 for part in carried) + (new[:, None] * noise_sd) ** 2)
        return self._widening * np.dstack(
            [*(change * part for part in carried), separate[:, :, None] * np.eye(self.size)]
        )

    def _unseen(self, situation: Situation) -> np.ndarray:
        total, layout = np.zeros((len(situation.known), self.size)), self.layout
        for block, scales in zip(layout.pooled, np.moveaxis(self.block_scales, 2, 0), strict=True):
            total += np.outer(block.unseen_variance(situation.inputs), (scales**2).mean(axis=0))
        return total + self.unrecorded(situation)

    def unrecorded(self, situation: Situation, blocks: Sequence[Block] | None = None) -> np.ndarray:
        """The variance (record, feature) from seasons that are not known, and from weather that was not recorded."""
        total, layout = np.zeros((len(situation.known), self.size)), self.layout
        own = {block.name: self.typical_parameters[at] for block, at in layout.parametric()}
        for block in layout.blocks if blocks is None else blocks:
            if block.inputs[0] in situation.guessed:
                share = block.bases[0].unrecorded(situation.guessed, own.get(block.name, ()))
                total += np.outer(np.square(share), self.term_variances[block.name])
        return total

    @functools.cached_property
    def block_scales(self) -> np.ndarray:
        """The learned scale (draw, feature, pooled block), which is zero where a feature lacks the block."""
        scales = [self.draws[name] for name in ("trend_scale", "optional_scale") if name in self.draws]
        first = [self.layout.columns[block.name].start for block in self.layout.pooled]
        return np.dstack([np.empty((self.n_draws, self.size, 0)), *scales]) * self.training.present[:, first]

    @functools.cached_property
    def term_variances(self) -> dict[str, np.ndarray]:
        """The variance over the training rows of each block's mean effect on each feature."""
        coefficients, x = self.coefficients.mean(axis=0), self.typical_design
        return {name: (x[:, at] @ coefficients[:, at].T).var(axis=0) for name, at in self.layout.columns.items()}
