"""Evidence over time: a baseline's residuals fed, group by group, to change filters."""

import hashlib
import json
import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import xarray as xr
from scipy import special

from bayes_shm._columns import check_probability
from bayes_shm._errors import InputError
from bayes_shm.models.baseline._change_filter import N_ONSETS, ChangeFilter, Record
from bayes_shm.models.baseline._layout import LagMemory, Situation
from bayes_shm.models.baseline._predictive import Predictive

_CHANGE_RATE = 1e-4
_TREND_STATES = 6
_OUTLIER_SHARE = 0.01
_WANDER_LEVEL = 1e-3  # the chance with which the slow state leaves the range that a change must exceed
_TREND_ERROR_STEPS = 128.0  # how long the trend's lesser errors are taken to last
_BENDS = np.array([0.15, 0.4, 0.8])  # distances beyond the training range, in ranges, at which the trend may bend again


@dataclass
class MonitorState:
    """All that monitoring remembers. It travels as JSON text in the attributes of a result."""

    fit: str
    change_rate: float
    lags: LagMemory
    times: dict[str, float] = field(default_factory=dict)
    filters: dict[str, ChangeFilter] = field(default_factory=dict)

    def to_text(self) -> str:
        filters = {label: {k: v.tolist() for k, v in vars(one).items()} for label, one in self.filters.items()}
        return json.dumps(vars(self) | {"filters": filters, "format": 2})

    @classmethod
    def from_text(cls, text: str) -> "MonitorState":
        try:
            stored = json.loads(text)
            if stored.pop("format") > 2:
                raise InputError("The monitoring state comes from a newer bayes_shm. Upgrade.")
            filters = {label: ChangeFilter(1, 1) for label in stored["filters"]}
            for label, one in filters.items():
                vars(one).update({name: np.array(stored["filters"][label][name]) for name in vars(one)})
            lags = {
                name: {label: [*one, 0.0][:3] for label, one in own.items()} for name, own in stored["lags"].items()
            }
            return cls(**stored | {"filters": filters, "lags": lags})
        except (json.JSONDecodeError, KeyError, TypeError, AttributeError) as error:
            raise InputError(
                "state must be an earlier result of monitor, or the text in its attrs['state'], and this is neither."
            ) from error


class Evidence(NamedTuple):
    """By record: the log odds, the onset's lower, median and upper age in records, and the change (standardised)."""

    log_odds: np.ndarray
    age: np.ndarray
    change: np.ndarray
    change_sd: np.ndarray


class _Whitened(NamedTuple):
    """Residuals in the components that both the white noise and the slow state leave uncorrelated."""

    value: np.ndarray  # (record, component)
    observed: np.ndarray  # (record, feature)
    whitener: np.ndarray  # (record, component, feature)
    white: np.ndarray  # this and the next two are variances
    slow: np.ndarray
    unseen: np.ndarray
    trend: np.ndarray  # (record, component, draw), whose outer product is the trend's covariance
    scale: np.ndarray


class Monitor:
    """The posterior's white noise and slow state, filtered component by component.

    Beside the slow state, each component has lasting errors of the trend along its main directions of uncertainty,
    and lasting and wandering errors from conditions or groups that training did not see. `carried` is a share of the
    white noise that lingers, with that persistence, for fits of format 1, which have no slow state.
    """

    def __init__(self, predictive: Predictive, carried: float = 0.0) -> None:
        self._predictive, self._carried, noise = predictive, carried, predictive.noise
        training, draws = predictive.training, predictive.draws
        self._scale = np.hypot(noise.average.sd, predictive.layout.floor)
        white, slow = (matrix[0] for matrix in noise.matrices(self._scale[None], np.ones((1, predictive.size))))
        self._root = np.linalg.cholesky(white + slow)
        if noise.is_serial:
            self._root = (
                self._root @ np.linalg.eigh(np.linalg.solve(self._root, np.linalg.solve(self._root, slow).T))[1]
            )
        persistence = np.median(draws["decay"]) if noise.is_serial else carried
        self._rate, self._nu = (
            -np.log(max(persistence, 1e-300)),
            1e3 if noise.nu is None else float(np.median(noise.nu)),
        )
        gram = np.zeros(())
        for _, part in self._whitened(training.situation, training.values, training.error_variance):
            loadings = part.trend.transpose(1, 0, 2)
            gram = gram + loadings.mT @ loadings
        self._directions = np.linalg.eigh(gram)[1][:, :, -_TREND_STATES:]
        counts = np.maximum(np.arange(predictive.size + 1), 1)
        self._limits = counts * special.fdtri(counts, self._nu, 1 - _OUTLIER_SHARE)
        self._identity = hashlib.sha256(draws["sigma"].tobytes()).hexdigest()[:16]

    def resume(self, state: xr.Dataset | str | None, change_rate: float | None) -> MonitorState:
        """The state to start from, checked against this fit."""
        if change_rate is not None:
            check_probability(change_rate, "change_rate")
        if state is None:
            return MonitorState(self._identity, change_rate or _CHANGE_RATE, self._predictive.layout.lag_memory)
        earlier = MonitorState.from_text(state.attrs.get("state", "") if isinstance(state, xr.Dataset) else state)
        if earlier.fit != self._identity:
            raise InputError("state comes from another fit. Use that fit, or start afresh without state.")
        if change_rate not in (None, earlier.change_rate):
            raise InputError(
                f"state has change_rate={earlier.change_rate:g}. Keep that, or start afresh without state."
            )
        for one in earlier.filters.values():
            one.keep_last_states(3 + len(_BENDS) + self._directions.shape[2])
        return earlier

    def run(
        self, situation: Situation, values: np.ndarray, error_variance: np.ndarray, state: MonitorState, ci_prob: float
    ) -> Evidence:
        """The evidence after each record, NaN for one that cannot be judged, with `state` moved on past them."""
        n, size = values.shape
        state.lags, log_rate = situation.memory, np.log(state.change_rate)
        evidence = Evidence(*(np.full(shape, np.nan) for shape in (n, (n, 3), (n, size), (n, size))))
        levels = np.array([1 - ci_prob, 1, 1 + ci_prob]) / 2
        for rows, part in self._whitened(situation, values, error_variance):
            ages, chances = np.zeros((2, len(part.value), N_ONSETS))
            for i, record in self._records(situation.select(rows), part, state):
                label, row = str(situation.group[rows.start + i]), rows.start + i
                if label not in state.filters:
                    state.filters[label] = ChangeFilter(*record.loading.shape)
                current = state.filters[label]
                current.update(record, log_rate)
                log_odds, chances[i], mean, variance = current.posterior()
                evidence.log_odds[row] = _beyond_wander(log_odds, mean, variance, part.slow[i].max())
                ages[i] = current.seen[0] - 1 - current.onset
                evidence.change[row], evidence.change_sd[row] = self._root @ mean, np.sqrt(self._root**2 @ variance)
            evidence.change[rows] *= part.scale
            evidence.change_sd[rows] *= part.scale
            evidence.age[rows] = _quantiles(ages, chances, levels)
        evidence.age[np.isnan(evidence.log_odds)] = np.nan
        return evidence

    def _whitened(
        self, situation: Situation, values: np.ndarray, error_variance: np.ndarray
    ) -> Iterator[tuple[slice, _Whitened]]:
        inverse = np.linalg.inv(self._root)
        for rows, forecast in self._predictive.forecasts(situation):
            scale, observed = forecast.scale / self._scale, ~np.isnan(values[rows]) & situation.known[rows, None]
            whitener = inverse / scale[:, None, :]
            white, slow, unseen = (
                np.maximum((whitener @ matrix * whitener).sum(axis=2), 0)
                for matrix in (forecast.white, forecast.slow, forecast.prior_doubt)
            )
            value = np.einsum("ijk,ik->ij", whitener, np.nan_to_num(values[rows] - forecast.mean))
            slow = slow + self._carried * white
            white = (1 - self._carried) * white + np.einsum("ijk,ik->ij", whitener**2, error_variance[rows])
            yield rows, _Whitened(value, observed, whitener, white, slow, unseen, whitener @ forecast.deviations, scale)

    def _records(self, situation: Situation, part: _Whitened, state: MonitorState) -> Iterator[tuple[int, Record]]:
        trend = np.einsum("ijr,jrs->ijs", part.trend, self._directions)
        leftover = np.maximum((part.trend**2).sum(axis=2) - (trend**2).sum(axis=2), 0)
        beyond = self._predictive.distance_beyond(situation)[:, None, None]
        shapes = np.dstack(
            [np.full_like(beyond, 0.5**0.5), np.ones_like(beyond), 1 - _BENDS / np.maximum(beyond, _BENDS)]
        )
        unseen = np.sqrt(part.unseen)[:, :, None] * shapes / np.linalg.norm(shapes, axis=2, keepdims=True)
        lasting = np.dstack([unseen[:, :, 1:], trend])
        loading = np.dstack([np.sqrt(np.dstack([part.slow, leftover + unseen[:, :, 0] ** 2])), lasting])
        rates = np.concatenate([[self._rate, 1 / _TREND_ERROR_STEPS], np.zeros(lasting.shape[2])])
        limits = self._limits[part.observed.sum(axis=1)]
        for i in np.flatnonzero(part.observed.any(axis=1)).tolist():
            steps = self._advance(state, str(situation.group[i]), float(situation.time[i]))
            missing, decay = part.whitener[i][:, ~part.observed[i]], np.exp(-rates * steps)
            yield i, Record(part.value[i], missing, part.white[i], loading[i], decay, steps, limits[i], self._nu)

    def _advance(self, state: MonitorState, label: str, time: float) -> float:
        """The typical steps since the group's last record."""
        layout = self._predictive.layout
        if layout.time_kind is None:
            return 1.0
        gap = time - state.times.get(label, time - layout.typical_step)
        if gap < 0:
            raise InputError(
                "Monitoring needs records in time order, and after those already monitored. "
                "Sort the table by time, and leave out the records that the state has seen."
            )
        state.times[label] = time
        return max(gap, layout.shortest_step) / layout.typical_step


def _beyond_wander(log_odds: float, mean: np.ndarray, variance: np.ndarray, slow: float) -> float:
    """The log odds of a change that is also beyond the range of a slow state with that variance in each component.

    Healthy structures move more abruptly, and in more directions, than a Gaussian state does. Such a move is a step,
    but no sign of damage.
    """
    if not slow:
        return log_odds
    size = math.sqrt(mean @ mean) + 1e-300
    margin = (size - math.sqrt(slow * special.chdtri(len(mean), _WANDER_LEVEL))) * size
    margin /= math.sqrt(mean**2 @ variance) + 1e-300
    return float(special.log_ndtr(margin) - np.logaddexp(-log_odds, special.log_ndtr(-margin)))


def _quantiles(values: np.ndarray, chances: np.ndarray, levels: np.ndarray) -> np.ndarray:
    order = np.argsort(values, axis=1)
    reached = np.cumsum(np.take_along_axis(chances, order, axis=1), axis=1)
    position = np.minimum((reached[:, :, None] < levels).sum(axis=1), values.shape[1] - 1)
    return np.take_along_axis(np.take_along_axis(values, order, axis=1), position, axis=1)
