"""Evidence over time: a baseline's residuals fed, group by group, to change filters."""

import hashlib
import json
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import xarray as xr
from scipy import special

from bayes_shm._columns import check_probability
from bayes_shm._errors import InputError
from bayes_shm.models._shared import chunks
from bayes_shm.models.baseline._change_filter import N_ONSETS, ChangeFilter, Record
from bayes_shm.models.baseline._layout import LagMemory, Situation
from bayes_shm.models.baseline._likelihood import masked
from bayes_shm.models.baseline._predictive import Predictive
from bayes_shm.models.baseline._rows import sequences
from bayes_shm.models.baseline._wander import SLOW, cover_episodes, fit_tails, fit_wander

_CHANGE_RATE = 1e-4
_TREND_STATES = 6
_OUTLIER_SHARE = 0.01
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
        return json.dumps(vars(self) | {"filters": filters, "format": 1})

    @classmethod
    def from_text(cls, text: str) -> "MonitorState":
        try:
            stored = json.loads(text)
            if stored.pop("format") != 1:
                raise InputError("The monitoring state comes from a newer bayes_shm. Upgrade.")
            filters = {label: ChangeFilter(1, 1) for label in stored["filters"]}
            for label, one in filters.items():
                vars(one).update({name: np.array(stored["filters"][label][name]) for name in vars(one)})
            return cls(**stored | {"filters": filters})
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
    """Residuals with the features' scatter and correlation taken out, and what is uncertain about them."""

    value: np.ndarray  # (record, component)
    observed: np.ndarray
    error_variance: np.ndarray
    unseen: np.ndarray
    trend: np.ndarray  # (record, component, draw), whose outer product is the trend's covariance
    scale: np.ndarray


class Monitor:
    """The noise model of the whitened residuals, learnt from the training rows.

    Each component has white noise, wander at several time scales, lasting errors of the trend along its main
    directions of uncertainty, and lasting and wandering errors from conditions or groups that training did not see.
    """

    def __init__(self, predictive: Predictive) -> None:
        self._predictive, training = predictive, predictive.training
        self._root = np.linalg.cholesky(predictive.covariance)
        values = np.where(training.records.observed, training.values, np.nan)
        white, gram = np.empty_like(values), np.zeros(())
        for rows, part in self._whitened(training.situation, values, np.zeros_like(values)):
            loadings = part.trend.transpose(1, 0, 2)
            white[rows], gram = part.value, gram + loadings.mT @ loadings
        self._directions = np.linalg.eigh(gram)[1][:, :, -_TREND_STATES:]
        counts = np.maximum(np.arange(predictive.size + 1), 1)
        self._nu, core = fit_tails((white**2).sum(axis=1), training.records.count)
        self._limits = counts * special.fdtri(counts, self._nu, 1 - _OUTLIER_SHARE)
        far = 2 * special.chdtri(training.records.count, _OUTLIER_SHARE)  # spikes would hide the wander
        white *= np.sqrt(far / np.maximum((white**2).sum(axis=1), far))[:, None]
        runs = sequences(training.situation.time, training.situation.group).values()
        wander = cover_episodes(fit_wander(white, training.records.observed, runs), white, runs)
        self._wander = wander.with_fast_part(min(1, core * training.records.count.sum() / (white**2).sum()))
        self._inflation = len(values) / max(
            len(values) - predictive.size - training.trend.shape[1] / 2, len(values) / 2
        )
        self._identity = hashlib.sha256(predictive.draws["sigma"].tobytes()).hexdigest()[:16]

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
                evidence.log_odds[row], chances[i], mean, variance = current.posterior()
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
        predictive = self._predictive
        for rows in chunks(len(values), predictive.values_per_row):
            part = situation.select(rows)
            forecast, observed = predictive.forecast(part), ~np.isnan(values[rows]) & part.known[:, None]
            whitener = np.linalg.inv(np.linalg.cholesky(masked(np, forecast.scatter, observed))) * observed[:, None, :]
            yield (
                rows,
                _Whitened(
                    np.einsum("ijk,ik->ij", whitener, np.nan_to_num(values[rows] - forecast.mean)),
                    observed,
                    np.einsum("ijk,ik->ij", whitener**2, error_variance[rows]),
                    np.maximum((whitener @ forecast.unseen * whitener).sum(axis=2), 0),
                    whitener @ forecast.deviations,
                    predictive.scale(part),
                ),
            )

    def _records(self, situation: Situation, part: _Whitened, state: MonitorState) -> Iterator[tuple[int, Record]]:
        wander, n = self._wander, len(part.value)
        trend = np.einsum("ijr,jrs->ijs", part.trend, self._directions)
        leftover = np.maximum((part.trend**2).sum(axis=2) - (trend**2).sum(axis=2), 0)
        wandering = np.broadcast_to(wander.variances * self._inflation, (n, *wander.variances.shape))
        beyond = self._predictive.distance_beyond(situation)[:, None, None]
        bent = np.sqrt(part.unseen)[:, :, None] * (1 - _BENDS / np.maximum(beyond, _BENDS))
        lasting = np.dstack([np.sqrt(part.unseen), bent, trend])
        loading = np.dstack([np.sqrt(np.dstack([wandering, leftover + part.unseen / 2])), lasting])
        rates = np.concatenate([1 / wander.spans, [1 / (4 * SLOW)], np.zeros(lasting.shape[2])])
        noise = wander.white * self._inflation + part.error_variance
        limits = self._limits[part.observed.sum(axis=1)]
        for i in np.flatnonzero(part.observed.any(axis=1)).tolist():
            steps = self._advance(state, str(situation.group[i]), float(situation.time[i]))
            decay = np.exp(-rates * steps)
            yield i, Record(part.value[i], part.observed[i], noise[i], loading[i], decay, steps, limits[i], self._nu)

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


def _quantiles(values: np.ndarray, chances: np.ndarray, levels: np.ndarray) -> np.ndarray:
    order = np.argsort(values, axis=1)
    reached = np.cumsum(np.take_along_axis(chances, order, axis=1), axis=1)
    position = np.minimum((reached[:, :, None] < levels).sum(axis=1), values.shape[1] - 1)
    return np.take_along_axis(np.take_along_axis(values, order, axis=1), position, axis=1)
