"""Simulated paths of what one structure will read, from its latest slow state on; standardised.

Every answer is about one feature, so each is simulated by itself. Its slow part is then a plain autoregression, since
the state's components all decay alike.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from bayes_shm._shared import chunks, thin
from bayes_shm.models.baseline.design._layout import Situation
from bayes_shm.models.baseline.predictive._predictive import Predictive
from bayes_shm.models.baseline.predictive._slow_state import SlowState

_DRAWS, _PATHS_EACH = 400, 5  # 2,000 paths put a chance within about two points
_LEAST_DRAWS = 60  # three for each scenario, however many dates and features there are
_MOST_VALUES = 20_000_000  # in one array, which is 160 MB; beyond that there are fewer paths


def forecast_draws(predictive: Predictive, n_rows: int) -> np.ndarray:
    """The draws that a forecast of so many records uses."""
    return thin(predictive.n_draws, int(np.clip(_MOST_VALUES // (n_rows * predictive.size), _LEAST_DRAWS, _DRAWS)))


class _Scenario(NamedTuple):
    """What the conditions of one scenario make of each (record, feature)."""

    white: np.ndarray  # the scale of the white noise, relative to the typical one
    slow: np.ndarray  # the factor on the slow part
    unknown: np.ndarray  # the deviation of what training could not show, which is one lasting offset in each path

    @classmethod
    def of(cls, predictive: Predictive, situation: Situation) -> "_Scenario":
        white, slow = predictive.scales(situation)
        average, unknown = predictive.noise.average, predictive.unrecorded(situation)
        for rows, forecast in predictive.forecasts(situation):
            unknown[rows] += (forecast.beyond**2).sum(axis=2)
        common, floor = average.common.diagonal(), np.square(predictive.layout.floor)
        return cls(np.sqrt((white**2 + common) / (average.sd**2 + floor + common)), slow, np.sqrt(unknown))


def paths(
    predictive: Predictive,
    which: np.ndarray,
    state: SlowState,
    situations: Sequence[Situation],
    rng: np.random.Generator,
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """For each feature in turn: the mean (draw, record) at each draw, and paths (path, record) of its readings.

    The records are in time order. The draws take the scenarios in turn.
    """
    time, noise, count = situations[0].time, predictive.noise, len(which)
    scenario, trend = np.arange(count) % len(situations), np.empty((count, len(time), predictive.size))
    for k, situation in enumerate(situations[:count]):
        for rows in chunks(len(time), count * predictive.size):
            trend[scenario == k, rows] = predictive.trend(situation.select(rows), which[scenario == k])
    white, slow_scale, unknown = map(np.array, zip(*(_Scenario.of(predictive, one) for one in situations), strict=True))
    white_sd = np.array([_white_deviations(predictive, draw) for draw in which])
    (start, start_variance), variance, kept = state.moments(), (state.roots**2).sum(axis=2), state.kept(time)
    decays = np.power.outer(
        state.decay, np.diff(time, prepend=max(state.time, time[0] - 1e300)) / predictive.layout.typical_step
    )

    draw = np.repeat(np.arange(count), np.clip(_MOST_VALUES // (4 * count * len(time)), 1, _PATHS_EACH))
    own, shape = scenario[draw], (len(draw), len(time))
    for j in range(predictive.size):
        slow = rng.standard_normal(shape) * np.sqrt(variance[draw, j, None] * (1 - decays[draw] ** 2))
        last = start[draw, j] + np.sqrt(np.maximum(start_variance[draw, j], 0)) * rng.standard_normal(len(draw))
        for i, decay in enumerate(decays[draw].T):
            last = slow[:, i] = slow[:, i] + decay * last
        spikes = rng.standard_normal(shape) if noise.nu is None else rng.standard_t(noise.nu[which[draw], None], shape)
        values = trend[draw, :, j] + slow_scale[own, :, j] * slow + white_sd[draw, j, None] * white[own, :, j] * spikes
        values += unknown[own, :, j] * rng.standard_normal((len(draw), 1))
        for k, block in enumerate(predictive.layout.pooled):
            if (unseen := np.array([block.unseen_variance(one.inputs) for one in situations])).any():
                normal = rng.standard_normal((2, *shape))
                walk = block.bases[0].walk(situations[0].inputs, normal)
                walk = np.sqrt(unseen[own]) * normal[0, :, :1] if walk is None else walk
                values += predictive.block_scales[which[draw], j, k, None] * walk
        yield trend[:, :, j] + slow_scale[scenario, :, j] * kept * start[:, j, None], values


def _white_deviations(predictive: Predictive, draw: int) -> np.ndarray:
    """The scale of each feature's white noise at one draw, where the conditions add nothing to it."""
    white = predictive.noise.at(draw, np.zeros((1, predictive.training.scatter.shape[1]))).white
    return np.sqrt(white.scale[0] ** 2 + (0 if white.factors is None else (white.factors**2).sum(axis=1)))
