"""A fitted baseline and the questions it answers."""

import dataclasses
import functools
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, Self, Unpack

import numpy as np
import pandas as pd
import xarray as xr

from bayes_shm._columns import Table, as_frame, check_count, check_probability, record_index
from bayes_shm._errors import InputError
from bayes_shm._messages import mention
from bayes_shm._shared import interval_attrs, thin
from bayes_shm._uq._responses import Response
from bayes_shm.inference._settings import SamplingOptions
from bayes_shm.models._fit import Fit
from bayes_shm.models.baseline import _advice, _check, _format1, _posterior, _sensitivity
from bayes_shm.models.baseline._explained import ExplainedFit
from bayes_shm.models.baseline._further_rows import with_further_rows
from bayes_shm.models.baseline._monitored import Residuals
from bayes_shm.models.baseline._options import _BaselineOptions
from bayes_shm.models.baseline._variables import LATENT, stated_variable, term_variable
from bayes_shm.models.baseline.design._earlier_layouts import saved_layout
from bayes_shm.models.baseline.design._layout import BaselineLayout, Situation
from bayes_shm.models.baseline.design._rows import Columns, read_features
from bayes_shm.models.baseline.design._training import Training
from bayes_shm.models.baseline.design._weather import Weather
from bayes_shm.models.baseline.predictive import _record_density
from bayes_shm.models.baseline.predictive._healthy_law import Departure, HealthyLaw
from bayes_shm.models.baseline.predictive._novelty import extrapolated
from bayes_shm.models.baseline.predictive._predictive import Predictive
from bayes_shm.monitoring._fit import MonitoredFit, report_unscored
from bayes_shm.monitoring._interventions import declared
from bayes_shm.terms import Creep

if TYPE_CHECKING:
    import pymc as pm


class BaselineFit(Fit[_BaselineOptions], ExplainedFit, MonitoredFit):
    """The posterior of a `Baseline`.

    Attributes
    ----------
    idata
        Shows, in physical units: `intercept`, the mean over the training rows; each term's coefficients under its name,
        and its parameters as in `air_lag_tau`; the scatter `sigma`, with its parts `white_sigma` and `slow_sigma`;
        `correlation` or `loading`; the slow state's `time_constant`; and `nu`. A trend that is given by options shows
        `slope`, `knee`, `offset`, `intervention` and `creep` instead, and has the terms' variables when they are asked
        for. All are worked out from the standardised variables, on which the answers rest.
    """

    spec: _BaselineOptions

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
            Along `record`: `p_value`, the chance of a healthy record departing as far from the prediction, in all
            its features or in a few; `damage_index`, the Mahalanobis distance that would be as rare in a complete
            record; `alarm`; `extrapolated`; and `scored`, false for a record without its conditions or without
            any feature, whose numbers are NaN. Along `record` and `feature`: `residual`, in physical units, and
            `share`, each feature's part in the index. `threshold` is the index at which the alarm is raised.

        Examples
        --------
        >>> import bayes_shm as bs
        >>> table = bs.simulate.monitoring_table(300, response="linear", random_seed=1)
        >>> fit = bs.load_spec("baseline-linear-exact").fit(table, ["f1", "f2"], ["temp"], random_seed=1)
        >>> new = table[:2].assign(f1=table["f1"][:2] - [0, 0.05])
        >>> fit.score(new)["alarm"].values.tolist()
        [False, True]
        """
        check_probability(false_alarm_rate, "false_alarm_rate")
        frame, situation = self._read(data, new_group)
        values, error_variance = self._standardised(frame)
        observed = ~np.isnan(values) & situation.known[:, None]
        residual, conditional, minus_log_p = np.empty_like(values), np.empty_like(values), np.empty(len(values))
        for rows, forecast in self._predictive.forecasts(situation):
            residual[rows] = np.where(observed[rows], values[rows] - forecast.mean, 0)
            white = forecast.white + error_variance[rows, :, None] * np.eye(values.shape[1])
            departure = Departure.of(residual[rows], white * self._tail_factor, forecast.normal, observed[rows])
            conditional[rows], minus_log_p[rows] = departure.conditional, self._law.minus_log_p(departure)
        # A change in one feature alone gives that feature the largest share (Alcala and Qin 2009).
        count, share = (
            observed.sum(axis=1),
            conditional**2 / np.maximum((conditional**2).sum(axis=1, keepdims=True), 1e-300),
        )
        report_unscored(situation.known, count > 0)
        limit, by_feature = -np.log(false_alarm_rate), ("record", "feature")
        return self._result(
            frame,
            {"false_alarm_rate": false_alarm_rate},
            damage_index=("record", np.sqrt(self._law.distance(minus_log_p))),
            p_value=("record", np.exp(-minus_log_p)),
            alarm=("record", minus_log_p > limit),
            extrapolated=("record", extrapolated(self._layout, self._training.situation, situation)),
            scored=("record", count > 0),
            residual=(by_feature, np.where(observed, residual * self._layout.scale, np.nan)),
            share=(by_feature, np.where(observed, share, np.nan)),
            threshold=((), np.sqrt(self._law.distance(limit))),
        )

    def predict(self, data: Table, ci_prob: float = 0.95, *, new_group: bool = False) -> xr.Dataset:
        """What each feature of a healthy record would be in those conditions.

        Parameters
        ----------
        data
            Records with the training conditions. Features are not read, so the interval leaves out per-record standard
            errors.
        ci_prob
            The probability within the equal-tailed interval.
        new_group
            Answer for groups that training did not see, from the population.

        Returns
        -------
        xarray.Dataset
            `mean`, `lower` and `upper` (record, feature), and `extrapolated` (record), which marks conditions unlike
            those of training.

        Examples
        --------
        >>> import bayes_shm as bs
        >>> table = bs.simulate.monitoring_table(300, response="linear", random_seed=1)
        >>> fit = bs.load_spec("baseline-linear-exact").fit(table, ["f1", "f2"], ["temp"], random_seed=1)
        >>> band = fit.predict(table, ci_prob=0.9).sel(feature="f1")
        >>> round(float(table["f1"].between(band["lower"].values, band["upper"].values).mean()), 1)
        0.9
        """
        check_probability(ci_prob, "ci_prob")
        frame, situation = self._read(data, new_group)
        mean, white, normal = np.empty((3, len(frame), self._predictive.size))
        for rows, forecast in self._predictive.forecasts(situation):
            mean[rows], white[rows] = forecast.mean, forecast.white.diagonal(0, 1, 2) * self._tail_factor
            normal[rows] = forecast.normal.diagonal(0, 1, 2)
        report_unscored(situation.known, situation.known)
        mean = self._physical(np.where(situation.known[:, None], mean, np.nan))
        half = np.sqrt(white + normal) * self._law.half_width(white / (white + normal), ci_prob) * self._layout.scale
        by_feature = ("record", "feature")
        return self._result(
            frame,
            interval_attrs(ci_prob),
            mean=(by_feature, mean),
            lower=(by_feature, mean - half),
            upper=(by_feature, mean + half),
            extrapolated=("record", extrapolated(self._layout, self._training.situation, situation)),
        )

    def detectable(
        self, data: Table, false_alarm_rate: float = 0.01, power: float = 0.9, *, new_group: bool = False
    ) -> xr.DataArray:
        """The least shift of each feature, alone, that `score` would catch in one record in those conditions.

        Parameters
        ----------
        data
            Records with the training conditions. Features are not read, and all are taken to be present. Standard
            errors count where their columns are given.
        false_alarm_rate
            As in `score`.
        power
            The probability with which the shift should raise an alarm.
        new_group
            Answer for groups that training did not see, from the population.

        Returns
        -------
        xarray.DataArray
            The size (record, feature) of the shift, up or down, in physical units; NaN without the conditions.

        Examples
        --------
        >>> import bayes_shm as bs
        >>> table = bs.simulate.monitoring_table(300, response="linear", random_seed=1)
        >>> fit = bs.load_spec("baseline-linear-exact").fit(table, ["f1", "f2"], ["temp"], random_seed=1)
        >>> round(float(fit.detectable(table).sel(feature="f1").median()), 2)
        0.02
        """
        check_probability(false_alarm_rate, "false_alarm_rate")
        if check_probability(power, "power") <= false_alarm_rate:
            raise InputError(f"power must exceed false_alarm_rate ({false_alarm_rate:g}), not be {power:g}.")
        frame, situation = self._read(data, new_group)
        errors = {feature: name for feature, name in self.columns["errors"].items() if name in frame}
        present = frame.assign(**dict.fromkeys(self.columns["features"], 0.0)).fillna(dict.fromkeys(errors.values(), 0))
        error_variance = (
            read_features(present, self._training.columns._replace(errors=errors))[1] / self._layout.scale
        ) ** 2
        shift = np.empty_like(error_variance)
        for rows, forecast in self._predictive.forecasts(situation):
            white = forecast.white + error_variance[rows, :, None] * np.eye(shift.shape[1])
            zero = np.zeros_like(forecast.mean)
            departure = Departure.of(zero, white * self._tail_factor, forecast.normal, zero == 0)
            shift[rows] = self._law.detectable(departure, false_alarm_rate, power)
        report_unscored(situation.known, situation.known)
        shift = np.where(situation.known[:, None], shift * self._layout.scale, np.nan)
        attrs = {"false_alarm_rate": false_alarm_rate, "power": power}
        return self._result(frame, {}, detectable=(("record", "feature"), shift, attrs))["detectable"]

    def check(self, *, folds: int = 4, false_alarm_rate: float = 0.01, quiet: bool = False) -> _check.BaselineFindings:
        """Test the fit on its own training rows, print what is found, and return it.

        It reports what each term explains, the band beside the data's range, the alarms in held-out blocks of time
        (overall, in each range of each condition, and beside plain regression), the monitor on the training rows, and
        tied values. It names any creep, season, lag or curve that the rows show and the trend lacks.

        Parameters
        ----------
        folds
            The number of blocks, each of which costs a short refit.
        false_alarm_rate
            The rate that the blocks are held to.
        quiet
            Print nothing, and show no progress.

        Returns
        -------
        Findings
            `problems` is a list of sentences, each with its cure, and is empty for a sound fit. The tables are
            `terms`, `features`, `blocks` and `ranges`, and `monitor` is the highest probability of a change.
        """
        check_probability(false_alarm_rate, "false_alarm_rate")
        folds = check_count(folds, "folds", 2)
        self._warn_if_foreign()
        findings = _check.examine(self, self._predictive, folds, false_alarm_rate, not quiet)
        problems = [*findings.problems, *_advice.proposals(self.spec, self._predictive)]
        return dataclasses.replace(findings, problems=problems).shown(quiet)

    def with_weather(self, weather: Table) -> Self:
        """The same fit, knowing the weather since training. Every question then uses it, as it uses that of `fit`.

        Parameters
        ----------
        weather
            The time column and some conditions. Rows up to the end of training are passed over, since the fit rests on
            the weather that it had. Later ones replace what it knew of their span.

        Returns
        -------
        BaselineFit
            It has the same draws, so a monitoring state serves both.

        Examples
        --------
        >>> import bayes_shm as bs
        >>> table = bs.simulate.monitoring_table(300, response="linear", random_seed=1)
        >>> fit = bs.load_spec("baseline-linear-exact").fit(table[:200], ["f1"], ["temp"], time="time", random_seed=1)
        >>> scores = fit.with_weather(table[["time", "temp"]]).score(table[200:].drop(columns="temp"))
        >>> bool(scores["scored"].all())
        True
        """
        layout, training = self._layout, self._training
        later = Weather.of_table(as_frame(weather, "weather"), training.columns, layout.time_kind)
        state = (
            layout.weather.continued(later, training.situation.time.max())
            .to_state()
            .assign_attrs(layout=self._state.attrs["layout"])
        )
        return type(self)(self.spec, self._data, self.columns, self._tree, self.sampling, state, self.diagnostics)

    def refit(self, data: Table, **sampling: Unpack[SamplingOptions]) -> Self:
        # The weather that this fit knows serves the new rows too.
        return super().refit(data, **{"weather": self._layout.weather} | sampling)  # type: ignore[arg-type]

    def update(
        self, data: Table, interventions: Sequence[Any] | None = None, **sampling: Unpack[SamplingOptions]
    ) -> "BaselineFit":
        """A new fit, of this one's rows together with further healthy records.

        Parameters
        ----------
        data
            Healthy records with the training columns. Those that the fit already has are left out, with a warning.
        interventions
            Further ones, as in `Baseline.fit`: give the repairs after which the level is new.
        **sampling
            Settings that differ from this fit's.

        Returns
        -------
        BaselineFit
            A monitoring state belongs to one fit, so monitoring starts afresh with this one.

        Examples
        --------
        >>> import bayes_shm as bs
        >>> table = bs.simulate.monitoring_table(300, response="linear", random_seed=1)
        >>> fit = bs.load_spec("baseline-linear-exact").fit(table, ["f1", "f2"], ["temp"], random_seed=1)
        >>> more = bs.simulate.monitoring_table(100, response="linear", random_seed=2)
        >>> len(fit.update(more.set_axis(range(300, 400))).data)
        400
        """
        columns = self._training.columns
        added = declared(interventions, "interventions", columns.features)
        columns = columns._replace(
            interventions=[*columns.interventions, *(one for one in added if one not in columns.interventions)]
        )
        self._read(data, new_group=True)
        rows = with_further_rows(self._data, self._layout.weather.filled(as_frame(data), columns), columns)
        arguments: dict[str, Any] = columns.to_plain() | self.sampling.to_plain() | dict(sampling)
        self._warn_if_foreign()
        return self.spec.fit(rows, weather=self._layout.weather, **arguments)

    def mean_draws(self, data: Table, draws: int = 200, *, new_group: bool = False) -> xr.DataArray:
        """The trend at some posterior draws, without the noise and the slow state.

        Parameters
        ----------
        data
            Records with the training conditions.
        draws
            How many, evenly spaced.
        new_group
            Answer for groups that training did not see, from the population.

        Returns
        -------
        xarray.DataArray
            The trend (draw, record, feature), in physical units.

        Examples
        --------
        >>> import bayes_shm as bs
        >>> table = bs.simulate.monitoring_table(300, response="linear", random_seed=1)
        >>> fit = bs.load_spec("baseline-linear-exact").fit(table, ["f1", "f2"], ["temp"], random_seed=1)
        >>> fit.mean_draws(table[:5], draws=100).shape
        (100, 5, 2)
        """
        frame, situation = self._read(data, new_group)
        trend = self._predictive.trend(situation, thin(self._predictive.n_draws, check_count(draws, "draws")))
        report_unscored(situation.known, situation.known)
        trend = self._physical(np.where(situation.known[:, None], trend, np.nan))
        return self._result(frame, {}, mean=(("draw", "record", "feature"), trend))["mean"]

    def pointwise_log_likelihood(self, data: pd.DataFrame | None, *, new_group: bool) -> np.ndarray:
        # A training record is conditioned on the slow state, as in the PyMC model; any other is taken alone.
        if data is None:
            return self._training_log_density() - self._training.observed @ np.log(self._layout.scale)
        situation = self._read(data, new_group)[1]
        values, error_variance = self._standardised(data)
        observed = ~np.isnan(values) & situation.known[:, None]
        result = _record_density.of_others(self._predictive, situation, values, error_variance)
        report_unscored(situation.known, observed.any(axis=1))
        return np.where(observed.any(axis=1), result - observed @ np.log(self._layout.scale), np.nan)

    def _training_log_density(self) -> np.ndarray:
        if not (self._is_format1 and "autocorrelation" in self._draws):
            return _record_density.of_training(self._predictive)
        training, draws = self._training, self._draws.items()
        return np.array(
            [
                _format1.linked_log_density(training.values - trend, {name: v[draw] for name, v in draws}, training)
                for draw, trend in _record_density.training_trends(self._predictive)
            ]
        )

    def replicate(self, rng: np.random.Generator) -> dict[str, np.ndarray]:
        # Each draw's simulation of the whole training record, gaps and slow wander included.
        result = self._physical(_record_density.replicates(self._predictive, rng))
        result[:, ~self._training.observed] = np.nan
        return {"features": result}

    def comparison_caveat(self) -> str | None:
        # Serial correlation lets a record's neighbours give it away, which flatters flexible structures.
        if correlation := _check.serial_correlation(self._predictive):
            cure = mention("compare", "bs.compare(..., by='time')")
            return f"its residuals have a serial correlation of up to {correlation:.2f}. Use " + cure + "."
        return None

    def _latent_names(self) -> list[str]:
        latent = [*LATENT, *(stated_variable(self._layout, block) for block in self._layout.stated)]
        if self.spec.terms is None:  # the variables that gather the terms by kind are shown in their place
            latent += [term_variable(self.spec, term) for term in self.terms if term != Creep(optional=True)]
            latent += [one.name for one in self._layout.parameters]
        return [name for name in map(str, self._tree["posterior"].data_vars) if name in latent]

    def _headlines(self) -> list[str]:
        return ["Terms: " + ", ".join(map(repr, self.terms))] if self.terms and self.spec.terms is None else []

    def _band(self, data: pd.DataFrame) -> tuple[xr.DataArray, xr.DataArray]:
        band, values = self.predict(data, new_group=True), read_features(data, self._training.columns)[0]
        error = band["mean"] - values
        return error, ((band["lower"] <= values) & (values <= band["upper"])).where(error.notnull())

    def _graph(self) -> "pm.Model":
        from bayes_shm.models.baseline._graph import build

        return super()._graph() if self._is_format1 else build(self.spec, self._training)

    def _with_physical(self, prior: xr.Dataset, rng: np.random.Generator) -> xr.Dataset:
        return _posterior.with_physical(self.spec, prior, self._training, align=False)

    def _as_response(self, declared: dict, frame: pd.DataFrame | None, draws: int, random_seed: int) -> Response:
        return _sensitivity.response(self, self.mean_draws, declared, frame, draws)

    @functools.cached_property
    def _is_format1(self) -> bool:
        return _format1.is_format1(self._state)

    @functools.cached_property
    def _layout(self) -> BaselineLayout:
        return saved_layout(self._state, self.spec, Columns(**self.columns))

    @functools.cached_property
    def _training(self) -> Training:
        return Training.of(self._data, Columns(**self.columns), self._layout)

    @functools.cached_property
    def _draws(self) -> dict[str, np.ndarray]:
        return {str(name): self.draws(str(name)) for name in self._tree["posterior"].data_vars}

    @functools.cached_property
    def _predictive(self) -> Predictive:
        draws: dict[str, Any] = self._draws
        if self._is_format1:
            draws = _format1.completed(draws, self.spec.default_priors)
        return Predictive(self._training, draws, self.spec.extrapolation)

    @property
    def _tail_factor(self) -> float:
        return self._predictive.noise.tail_factor

    @functools.cached_property
    def _law(self) -> HealthyLaw:
        """The exact structures keep Hotelling's test, and fits of format 1 the test that they were made with."""
        return HealthyLaw(self._predictive, plain=self._is_format1 or "bartlett_diagonal" in self._draws)

    @functools.cached_property
    def _residuals(self) -> Residuals:
        return Residuals(self._predictive, _format1.carried(self._draws) if self._is_format1 else 0.0)

    def _read(self, data: Table, new_group: bool) -> tuple[pd.DataFrame, Situation]:
        frame = as_frame(data)
        return frame, self._layout.situation(frame, self._training.columns, new_group=new_group)

    def _standardised(self, frame: pd.DataFrame) -> tuple[np.ndarray, np.ndarray]:
        values, errors = read_features(frame, self._training.columns)
        return (values - self._layout.centre) / self._layout.scale, (errors / self._layout.scale) ** 2

    def _physical(self, values: np.ndarray) -> np.ndarray:
        return values * self._layout.scale + self._layout.centre

    def _result(self, frame: pd.DataFrame, attrs: dict, **variables: tuple) -> xr.Dataset:
        return xr.Dataset(variables, {"record": record_index(frame), "feature": list(self.columns["features"])}, attrs)
