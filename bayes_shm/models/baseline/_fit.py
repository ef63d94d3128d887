"""A fitted baseline and the questions it answers."""

import functools
from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import xarray as xr
from scipy import special

from bayes_shm._columns import Table, as_frame, check_count, check_probability, column, record_index
from bayes_shm._errors import warn
from bayes_shm.models._fit import Fit
from bayes_shm.models._shared import chunks, interval_attrs, thin
from bayes_shm.models.baseline._healthy_law import HealthyLaw
from bayes_shm.models.baseline._layout import Layout, Situation
from bayes_shm.models.baseline._likelihood import (
    NUMPY,
    Records,
    dense_covariance,
    describe_records,
    log_density,
    masked,
    simulate,
)
from bayes_shm.models.baseline._monitor import Monitor
from bayes_shm.models.baseline._novelty import extrapolated
from bayes_shm.models.baseline._predictive import Forecast, Predictive
from bayes_shm.models.baseline._rows import Columns, read_features, sequences
from bayes_shm.models.baseline._training import Training

if TYPE_CHECKING:
    from bayes_shm.models.baseline._spec import Baseline

_SERIAL_LIMIT = 0.2


class BaselineFit(Fit["Baseline"]):
    """The posterior of a `Baseline`."""

    spec: "Baseline"

    def score(self, data: Table, false_alarm_rate: float = 0.01, *, new_group: bool = False) -> xr.Dataset:
        """Judge each record, by itself, against what a healthy structure would give in its conditions.

        Parameters
        ----------
        data
            Records with the training columns.
        false_alarm_rate
            The share of healthy records that should raise an alarm.
        new_group
            Judge groups that training did not see against the population.

        Returns
        -------
        xarray.Dataset
            Along `record`: `damage_index`, the Mahalanobis distance from the prediction (for a record that lacks
            features, the distance that would be as rare with all of them); `p_value`, the chance of a healthy record
            lying as far; `alarm`; `extrapolated`; and `scored`, false for a record without its conditions or without
            any feature, whose numbers are NaN. Along `record` and `feature`: `residual`, in physical units, and
            `share`, each feature's part in the index. `threshold` is the index at which the alarm is raised.
        """
        check_probability(false_alarm_rate, "false_alarm_rate")
        frame, situation = self._read(data, new_group)
        values, error_variance = self._standardised(frame)
        observed = ~np.isnan(values) & situation.known[:, None]
        residual, share, distance = np.empty_like(values), np.empty_like(values), np.empty(len(values))
        for rows, forecast in self._forecasts(situation):
            residual[rows] = np.where(observed[rows], values[rows] - forecast.mean, 0)
            matrices = self._predictive.scale_matrix(forecast) + error_variance[rows, :, None] * np.eye(values.shape[1])
            distance[rows], share[rows] = _distance_and_shares(residual[rows], masked(np, matrices, observed[rows]))
        count, surprise = observed.sum(axis=1), np.full(len(values), np.nan)
        for present in np.unique(count[count > 0]):
            surprise[count == present] = self._law.surprise(distance[count == present], int(present))
        _report_unscored(situation.known, count > 0)
        limit, by_feature = -np.log(false_alarm_rate), ("record", "feature")
        return self._result(
            frame,
            {"false_alarm_rate": false_alarm_rate},
            damage_index=("record", np.sqrt(self._law.distance(surprise, values.shape[1]))),
            p_value=("record", np.exp(-surprise)),
            alarm=("record", surprise > limit),
            extrapolated=("record", extrapolated(self._layout, self._training.situation, situation)),
            scored=("record", count > 0),
            residual=(by_feature, np.where(observed, residual * self._layout.scale, np.nan)),
            share=(by_feature, np.where(observed, share, np.nan)),
            threshold=((), np.sqrt(self._law.distance(limit, values.shape[1]))),
        )

    def predict(self, data: Table, ci_prob: float = 0.95, *, new_group: bool = False) -> xr.Dataset:
        """The `mean` of each feature of a healthy record, and the `lower` and `upper` ends of an interval for it.

        Only the conditions are read, so the interval leaves out per-record standard errors. `extrapolated` marks
        conditions unlike those of training.
        """
        check_probability(ci_prob, "ci_prob")
        frame, situation = self._read(data, new_group)
        mean, variance = np.empty((2, len(frame), self._predictive.size))
        for rows, forecast in self._forecasts(situation):
            mean[rows], variance[rows] = forecast.mean, np.diagonal(self._predictive.scale_matrix(forecast), 0, 1, 2)
        _report_unscored(situation.known, situation.known)
        mean = self._physical(np.where(situation.known[:, None], mean, np.nan))
        half = np.sqrt(variance * self._law.distance(-np.log1p(-ci_prob), 1)) * self._layout.scale
        by_feature = ("record", "feature")
        return self._result(
            frame,
            interval_attrs(ci_prob),
            mean=(by_feature, mean),
            lower=(by_feature, mean - half),
            upper=(by_feature, mean + half),
            extrapolated=("record", extrapolated(self._layout, self._training.situation, situation)),
        )

    def monitor(
        self,
        data: Table,
        *,
        change_rate: float | None = None,
        ci_prob: float = 0.9,
        state: xr.Dataset | str | None = None,
        new_group: bool = False,
    ) -> xr.Dataset:
        """The probability, after each record and from the past alone, that a lasting step or drift has begun.

        Parameters
        ----------
        data
            Records in time order. Each group is followed by itself.
        change_rate
            The prior chance that a change begins at any one record: 1e-4, or that of `state`.
        ci_prob
            The level of the intervals.
        state
            An earlier result, or the text in its `attrs["state"]`, to go on from.
        new_group
            Follow groups that training did not see, from the population.

        Returns
        -------
        xarray.Dataset
            Along `record`: `damage_probability`, its `log_odds`, `scored` and `extrapolated`. Given that there is a
            change: `onset_age`, the median number of judged records before this one at which it began, with
            `onset_age_lower` and `onset_age_upper`; and along `feature` its present size in physical units, `change`,
            with `change_lower` and `change_upper`. A record that cannot be judged gets NaN and adds no evidence.
        """
        check_probability(ci_prob, "ci_prob")
        running = self._monitor.resume(state, change_rate)
        frame = as_frame(data)
        if self.columns["time"] is not None:
            column(frame, self.columns["time"])
        situation = self._layout.situation(frame, self._training.columns, new_group=new_group, memory=running.lags)
        situation = situation._replace(known=situation.known & ~np.isnan(situation.time))
        evidence = self._monitor.run(situation, *self._standardised(frame), running, ci_prob)
        scored = ~np.isnan(evidence.log_odds)
        _report_unscored(situation.known, scored)
        change, by_feature = evidence.change * self._layout.scale, ("record", "feature")
        half = special.ndtri((1 + ci_prob) / 2) * evidence.change_sd * self._layout.scale
        return self._result(
            frame,
            {**interval_attrs(ci_prob), "change_rate": running.change_rate, "state": running.to_text()},
            damage_probability=("record", special.expit(evidence.log_odds)),
            log_odds=("record", evidence.log_odds),
            scored=("record", scored),
            extrapolated=("record", extrapolated(self._layout, self._training.situation, situation)),
            onset_age=("record", evidence.age[:, 1]),
            onset_age_lower=("record", evidence.age[:, 0]),
            onset_age_upper=("record", evidence.age[:, 2]),
            change=(by_feature, change),
            change_lower=(by_feature, change - half),
            change_upper=(by_feature, change + half),
        )

    def mean_draws(self, data: Table, draws: int = 200, *, new_group: bool = False) -> xr.DataArray:
        """The trend (draw, record, feature) at evenly spaced posterior draws; for a new group, the population's."""
        frame, situation = self._read(data, new_group)
        trend = self._predictive.trend(situation, thin(self._predictive.n_draws, check_count(draws, "draws")))
        _report_unscored(situation.known, situation.known)
        trend = self._physical(np.where(situation.known[:, None], trend, np.nan))
        return self._result(frame, {}, mean=(("draw", "record", "feature"), trend))["mean"]

    def pointwise_log_likelihood(self, data: pd.DataFrame | None, *, new_group: bool) -> np.ndarray:
        """A training record is conditioned on the one before, as in the PyMC model; any other is taken alone."""
        if data is None:
            return self._log_density(self._training.situation, self._training.values, self._training.records)
        situation = self._read(data, new_group)[1]
        values, error_variance = self._standardised(data)
        observed = ~np.isnan(values) & situation.known[:, None]
        result = np.full((self._predictive.n_draws, len(data)), np.nan)
        for part in chunks(len(data), self._predictive.values_per_row):
            extra = self._predictive.forecast(situation.select(part)).unseen * self._predictive.variance_to_scale
            extra += error_variance[part, :, None] * np.eye(values.shape[1])
            for widened in (False, True):
                chosen = observed[part].any(axis=1) & (extra.any(axis=(1, 2)) == widened)
                if len(rows := part.start + np.flatnonzero(chosen)):
                    records = describe_records(observed[rows], extra[chosen] if widened else None)
                    result[:, rows] = self._log_density(situation.select(rows), np.nan_to_num(values[rows]), records)
        _report_unscored(situation.known, observed.any(axis=1))
        return result

    def replicate(self, rng: np.random.Generator) -> dict[str, np.ndarray]:
        """Each draw's simulation of the whole training record, gaps and serial correlation included."""
        training, predictive = self._training, self._predictive
        result = np.empty((predictive.n_draws, *training.values.shape))
        for part in chunks(predictive.n_draws, training.values.size // 4):
            which = np.arange(predictive.n_draws)[part]
            residual = simulate(predictive.noise(which, training.scatter), training.records, rng)
            result[part] = self._physical(predictive.trend(training.situation, which) + residual)
        result[:, training.records.observed == 0] = np.nan
        return {"features": result}

    def comparison_caveat(self) -> str | None:
        """Serial correlation lets a record's neighbours give it away, which flatters flexible structures."""
        training = self._training
        trend = self._predictive.trend(training.situation, thin(self._predictive.n_draws, 20)).mean(axis=0)
        residual = (training.values - trend) * training.records.observed
        runs = sequences(training.situation.time, training.situation.group).values()
        products = sum((residual[rows[1:]] * residual[rows[:-1]]).sum(axis=0) for rows in runs)
        largest = float(np.max(products / (residual**2).sum(axis=0)))
        if largest < max(_SERIAL_LIMIT, 3 / np.sqrt(len(residual))):
            return None
        return f"its residuals have a serial correlation of up to {largest:.2f}. Use bs.compare(..., by='time')."

    @functools.cached_property
    def _layout(self) -> Layout:
        return Layout.from_state(self._state)

    @functools.cached_property
    def _training(self) -> Training:
        return Training.of(self._data, Columns(**self.columns), self._layout, serial=self.spec.serial)

    @functools.cached_property
    def _predictive(self) -> Predictive:
        draws = {str(name): self.draws(str(name)) for name in self._tree["posterior"].data_vars}
        return Predictive(self._training, draws, self.spec.extrapolation)

    @functools.cached_property
    def _law(self) -> HealthyLaw:
        return HealthyLaw(self._predictive)

    @functools.cached_property
    def _monitor(self) -> Monitor:
        return Monitor(self._predictive)

    def _read(self, data: Table, new_group: bool) -> tuple[pd.DataFrame, Situation]:
        frame = as_frame(data)
        return frame, self._layout.situation(frame, self._training.columns, new_group=new_group)

    def _standardised(self, frame: pd.DataFrame) -> tuple[np.ndarray, np.ndarray]:
        values, errors = read_features(frame, self._training.columns)
        return (values - self._layout.centre) / self._layout.scale, (errors / self._layout.scale) ** 2

    def _physical(self, values: np.ndarray) -> np.ndarray:
        return values * self._layout.scale + self._layout.centre

    def _forecasts(self, situation: Situation) -> Iterator[tuple[slice, Forecast]]:
        for rows in chunks(len(situation.known), self._predictive.values_per_row):
            yield rows, self._predictive.forecast(situation.select(rows))

    def _result(self, frame: pd.DataFrame, attrs: dict, **variables: tuple) -> xr.Dataset:
        return xr.Dataset(variables, {"record": record_index(frame), "feature": list(self.columns["features"])}, attrs)

    def _log_density(self, situation: Situation, values: np.ndarray, records: Records) -> np.ndarray:
        predictive = self._predictive
        scatter, result = predictive.scatter_design(situation), np.empty((predictive.n_draws, len(values)))
        for part in chunks(predictive.n_draws, values.size):
            which = np.arange(predictive.n_draws)[part]
            for draw, trend in zip(which, predictive.trend(situation, which), strict=True):
                noise = predictive.noise(draw, scatter)
                if not records.previous_count.any():
                    noise = noise._replace(autocorrelation=None)
                if records.error_variance is not None and records.error_variance.ndim == 3:
                    noise = noise._replace(covariance=dense_covariance(noise), loadings=None)
                result[draw] = log_density(NUMPY, values - trend, noise, records)
        return result - records.observed @ np.log(self._layout.scale)


def _distance_and_shares(residual: np.ndarray, matrices: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Squared Mahalanobis distances, and how much of each would go were one feature left out, scaled to sum to one.

    A change in one feature alone gives that feature the largest share (Alcala and Qin 2009).
    """
    precision = np.linalg.inv(matrices)
    pull = np.einsum("ijk,ik->ij", precision, residual)
    drop = pull**2 / np.diagonal(precision, 0, 1, 2)
    return (pull * residual).sum(axis=1), drop / np.maximum(drop.sum(axis=1, keepdims=True), 1e-300)


def _report_unscored(known: np.ndarray, scored: np.ndarray) -> None:
    reasons = {"lack a condition, time or group": (~known).sum(), "have no feature": (known & ~scored).sum()}
    if not scored.all():
        listed = " and ".join(f"{count} {reason}" for reason, count in reasons.items() if count)
        warn(f"{(~scored).sum()} of {len(scored)} rows cannot be judged and get NaN, not a clean bill: {listed}.")
