"""The questions about what a baseline is made of: its terms, their effects, the drift, and what is to come."""

import dataclasses
import numbers
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from bayes_shm._columns import Table, as_frame, check_probability, column, labels, record_index, refuse_rows, sequences
from bayes_shm._errors import InputError, unknown, warn
from bayes_shm._messages import mention, option
from bayes_shm._shared import group_codes, interval_attrs, thin
from bayes_shm.io.time._instants import as_time
from bayes_shm.models.baseline.design._layout import BaselineLayout, Situation
from bayes_shm.models.baseline.design._rows import read_features
from bayes_shm.models.baseline.predictive._effects import creep_rates, effects, summary
from bayes_shm.models.baseline.predictive._novelty import extrapolated
from bayes_shm.models.baseline.predictive._paths import forecast_draws, paths
from bayes_shm.models.baseline.predictive._predictive import Predictive
from bayes_shm.models.baseline.predictive._scenarios import scenarios
from bayes_shm.models.baseline.predictive._slow_state import REMEMBERED, Readings, SlowState
from bayes_shm.monitoring._fit import report_unscored
from bayes_shm.terms import Creep, Term

type Limits = Mapping[str, tuple[float | None, float | None]]

_BOUNDS = ("mean", "lower", "upper")
_RATE_TIMES = 100  # at which a changing rate is given: enough to draw it smoothly
_EARLIER = 1 / 3  # of the training span: how far back the rate is taken to ask whether it has grown since
_STRAYED = 25.0  # a squared distance for each feature, so five deviations, at which the latest record fits no longer


class ExplainedFit:
    """The part of `BaselineFit` that answers those questions."""

    if TYPE_CHECKING:

        @property
        def _predictive(self) -> Predictive: ...
        @property
        def _layout(self) -> BaselineLayout: ...

    @property
    def terms(self) -> list[Term]:
        """What the trend is made of, whether the terms were stated, stood for by options, or found in the data.

        `bs.Baseline(terms=fit.terms)` has the same trend, so the list is a place to start from.
        """
        return list(self._layout.terms)

    def effects(self, data: Table, ci_prob: float = 0.95, *, new_group: bool = False) -> xr.Dataset:
        """What each term contributes to each record, in the features' units.

        A reversible effect averages zero over the training rows; creep and steps are zero at their start. It warns
        where two effects cannot be told apart.

        Parameters
        ----------
        data
            Training rows, or later ones. They may lack the features, but then have no `corrected` value.
        ci_prob
            The probability within the equal-tailed intervals.
        new_group
            Answer for groups that training did not see, from the population.

        Returns
        -------
        xarray.Dataset
            `mean`, `lower` and `upper` (record, feature, term). Along `record` and `feature`: the `reading`; the
            reading `corrected` for the reversible effects; the slow state, `slow`, with `slow_lower` and `slow_upper`;
            and `fitted`, which is the `intercept` (feature) plus the effects and the slow state. After training, the
            slow state rests on the given records up to each. `extrapolated` marks conditions unlike those of training.
            Along `term`, `reversible` says which effects the correction takes out.

        Examples
        --------
        >>> import bayes_shm as bs
        >>> table = bs.simulate.monitoring_table(300, response="linear", random_seed=1)
        >>> fit = bs.load_spec("baseline-linear-exact").fit(table, ["f1", "f2"], ["temp"], random_seed=1)
        >>> effects = fit.effects(table).sel(feature="f1")
        >>> [round(float(effects[name].std()), 3) for name in ("reading", "mean", "corrected")]
        [0.017, 0.017, 0.004]
        """
        check_probability(ci_prob, "ci_prob")
        frame, predictive = as_frame(data), self._predictive
        layout, columns = predictive.layout, predictive.training.columns
        readings = self._readings(frame, layout, new_group, features=any(name in frame for name in columns.features))
        known, scale = readings.situation.known, np.array(layout.scale)
        report_unscored(known, known)
        found, blank = effects(predictive, readings, ci_prob), np.where(known, 1, np.nan)[:, None]
        terms, slow = found.terms * (blank * scale)[:, :, None], found.slow * blank * scale
        intercept, reading = layout.centre + found.intercept[0] * scale, layout.centre + readings.values * scale
        reversible = np.array(
            [term._is_reversible and term._labelled != (columns.group,) for term in layout.terms], bool
        )
        by_feature = ("record", "feature")
        return xr.Dataset(
            {
                **{name: ((*by_feature, "term"), values) for name, values in zip(_BOUNDS, terms, strict=True)},
                "reading": (by_feature, reading),
                "corrected": (by_feature, blank * reading - terms[0][:, :, reversible].sum(axis=2)),
                **{
                    name: (by_feature, values)
                    for name, values in zip(("slow", "slow_lower", "slow_upper"), slow, strict=True)
                },
                "fitted": (by_feature, intercept + terms[0].sum(axis=2) + slow[0]),
                "intercept": ("feature", intercept),
                "extrapolated": ("record", extrapolated(layout, predictive.training.situation, readings.situation)),
            },
            self._coordinates(frame)
            | {"term": [term.name for term in layout.terms], "reversible": ("term", reversible)},
            interval_attrs(ci_prob),
        )

    def drift(self, ci_prob: float = 0.95) -> xr.Dataset:
        """The rate of creep at the end of training. Its interval allows for the slow wander that can mimic it.

        Parameters
        ----------
        ci_prob
            The probability within the equal-tailed intervals.

        Returns
        -------
        xarray.Dataset
            `mean`, `lower` and `upper` (feature), in the feature's units a year, or per unit of a numeric time, as
            `attrs["per"]` says. They are NaN for a feature without a `Creep` term. Where creep is settling or changing,
            `rate`, `rate_lower` and `rate_upper` (time, feature) follow it through training, and `speeding_up`
            (feature) is the probability that it is faster at the end than a third of the record earlier.

        Examples
        --------
        >>> import bayes_shm as bs
        >>> table = bs.simulate.monitoring_table(300, response="linear", years=3, random_seed=1)
        >>> table["f1"] += 0.02 * table.index / 100  # a hundred rows are a year
        >>> exact = bs.load_spec("baseline-linear-exact")
        >>> spec = exact.replace(trend="auto", terms=[bs.terms.Linear("temp"), bs.terms.Creep()])
        >>> fit = spec.fit(table, ["f1"], time="time", random_seed=1)
        >>> round(fit.drift()["mean"].item(), 2)
        0.02
        """
        check_probability(ci_prob, "ci_prob")
        predictive, creeps = self._predictive, [term for term in self.terms if isinstance(term, Creep)]
        if not creeps:
            raise InputError(
                "This fit has no creep, so it has no rate to give. Fit again with "
                + option("time")
                + " and bs.Baseline(terms=[*fit.terms, bs.terms.Creep()])."
            )
        training, layout = predictive.training, predictive.layout
        features, time = training.columns.features, training.situation.time
        rows = np.unique(time, return_index=True)[1]
        changing = any(term.shape in ("settling", "changing") for term in creeps)
        rows = rows[thin(len(rows), _RATE_TIMES)] if changing else rows[-1:]
        having = np.isin(features, [name for term in creeps for name in term.features or features])
        blank = np.where(having, 1, np.nan)
        rates = creep_rates(predictive, np.append(time.max() - _EARLIER * np.ptp(time), time[rows])) * layout.scale
        bounds = summary(rates[:, 1:], rates[:, 1:], ci_prob) * blank
        attrs = interval_attrs(ci_prob) | {"per": training.columns.time if layout.time_kind == "numbers" else "year"}
        variables = {name: ("feature", values[-1]) for name, values in zip(_BOUNDS, bounds, strict=True)}
        result = xr.Dataset(variables, {"feature": features}, attrs)
        if not changing:
            return result
        faster = (np.abs(rates[:, -1]) > (1 + 1e-6) * np.abs(rates[:, 0])).mean(axis=0) * blank
        over_time = {
            name: (("time", "feature"), values)
            for name, values in zip(("rate", "rate_lower", "rate_upper"), bounds, strict=True)
        }
        times = pd.Index(column(training.frame, str(training.columns.time)).iloc[rows], name="time")
        return result.assign({**over_time, "speeding_up": ("feature", faster)}).assign_coords(time=times)

    def forecast(
        self,
        future: Table | Iterable[Any],
        ci_prob: float = 0.95,
        limits: Limits | None = None,
        *,
        recent: Table | None = None,
        new_group: bool = False,
        random_seed: int | None = 0,
    ) -> xr.Dataset:
        """What this structure will read, if it goes on as it has done.

        Unlike `predict`, it starts from the slow state after the latest records, and relaxes towards the trend.

        Parameters
        ----------
        future
            The dates, or a table of them with a scenario of conditions. A condition that is not given is replayed from
            the training record, by whole years in step with the calendar. Features are not read.
        ci_prob
            The probability within the equal-tailed interval.
        limits
            The lowest and the highest acceptable reading of some features, either of which may be None.
        recent
            The records since training. Without them the forecast starts at the end of training.
        new_group
            Answer for groups that training did not see, from the population.
        random_seed
            Of the simulated paths.

        Returns
        -------
        xarray.Dataset
            Along `record` and `feature`: `mean`, `lower` and `upper`; and `crossed`, the probability that a reading at
            this or at an earlier one of the dates is beyond a limit, which is NaN for a feature without limits.
            `attrs["replayed"]` names the conditions that were not given.

        Examples
        --------
        >>> import bayes_shm as bs
        >>> table = bs.simulate.monitoring_table(400, response="linear", years=2, random_seed=1)
        >>> fit = bs.load_spec("baseline-linear-exact").fit(table[:300], ["f1"], ["temp"], time="time", random_seed=1)
        >>> forecast = fit.forecast(table["time"][300:], limits={"f1": (None, 2.01)})
        >>> forecast["crossed"][[0, -1], 0].values.round(1).tolist()
        [0.0, 1.0]
        """
        check_probability(ci_prob, "ci_prob")
        predictive, rng = self._predictive, np.random.default_rng(random_seed)
        training, layout, columns = predictive.training, predictive.layout, predictive.training.columns
        low, high = ((one - layout.centre) / layout.scale for one in _checked_limits(limits, columns.features))
        frame, since = self._future(future), None
        if recent is not None:
            recent = as_frame(recent, "recent")
            since = self._readings(recent, layout, new_group, features=True)
        numbers = [name for name in columns.conditions if layout.axes[name].levels is None] if columns.time else []
        weather = layout.weather
        for table in (training.frame, recent):  # so that lags and replayed conditions go on from the latest values
            if own := [name for name in numbers if table is not None and name in table]:
                weather = weather.with_rows(table, columns, own)
        layout = dataclasses.replace(layout, weather=weather)
        time, group = self._places(frame, since, new_group)
        bounds, crossed = np.empty((3, len(frame), predictive.size)), np.empty((len(frame), predictive.size))
        which, replayed = forecast_draws(predictive, len(frame)), dict[str, None]()
        for label, rows in sequences(time, group).items():
            state = self._latest_state(which, label, since)
            if time[rows[0]] < state.time:
                early = column(frame, str(columns.time)).iloc[rows[0]]
                raise InputError(
                    mention("future") + f" has {columns.time} = {early}, which is in the past: the fit has later "
                    "records. Give dates that follow them; predict and effects answer for the past."
                )
            situations, drawn = scenarios(training, layout, frame.iloc[rows], time[rows], label)
            situations, replayed = (
                [one._replace(time=time[rows]) for one in situations],
                replayed | dict.fromkeys(drawn),
            )
            for j, (means, values) in enumerate(paths(predictive, which, state, situations, rng)):
                bounds[:, rows, j] = summary(means, values, ci_prob)
                crossed[rows, j] = np.logical_or.accumulate((values < low[j]) | (values > high[j]), axis=1).mean(axis=0)
        variables = dict(zip(_BOUNDS, bounds * layout.scale + layout.centre, strict=True))
        variables["crossed"] = np.where(np.isin(columns.features, list(limits or ())), crossed, np.nan)
        sides = dict(zip(("lower_limit", "upper_limit"), _checked_limits(limits, columns.features), strict=True))
        return xr.Dataset(
            {name: (("record", "feature"), values) for name, values in variables.items()},
            self._coordinates(frame) | {name: ("feature", values) for name, values in sides.items()},
            interval_attrs(ci_prob) | {"replayed": ", ".join(replayed)},
        )

    def _coordinates(self, frame: pd.DataFrame) -> dict[str, Any]:
        """Those of a result, with each record's time and group beside its label, so that it can be drawn."""
        columns, given = self._predictive.training.columns, [*frame.columns, *frame.index.names]
        roles = {
            role: name
            for role, name in {"time": columns.time, "group": columns.group}.items()
            if name and name in given
        }
        own = {
            role: ("record", column(frame, name).array if role == "time" else labels(frame, name, allow_missing=True))
            for role, name in roles.items()
        }
        return {"record": record_index(frame), "feature": list(columns.features)} | own

    def _readings(self, frame: pd.DataFrame, layout: BaselineLayout, new_group: bool, *, features: bool) -> Readings:
        """Without a time column, rows that are not the training rows are taken to follow them."""
        training = self._predictive.training
        situation: Situation = layout.situation(frame, training.columns, new_group=new_group)
        values, errors = (
            read_features(frame, training.columns) if features else np.full((2, len(frame), len(layout.scale)), np.nan)
        )
        values = (values - layout.centre) / layout.scale
        if training.columns.time is None:
            index = training.frame.index
            at = index.get_indexer(frame.index) if index.is_unique else np.full(len(frame), -1)
            same = (at >= 0) & np.isclose(np.nan_to_num(values), training.values[at]).all(axis=1)
            situation = situation._replace(time=np.where(same, at, len(index) - 1.0 + np.cumsum(~same)))
        return Readings(situation, values, np.nan_to_num(errors / layout.scale) ** 2)

    def _future(self, future: Any) -> pd.DataFrame:
        time = self._predictive.training.columns.time
        if isinstance(future, pd.DataFrame | xr.Dataset) or time is None or not np.iterable(future):
            frame = as_frame(future, "future")
            named = time is None or time in [*frame.columns, *frame.index.names] or frame.index.dtype.kind != "M"
            return frame if named else frame.rename_axis(time)
        times = pd.Series([future] if isinstance(future, str) else future)
        if times.dtype.kind not in "mMiuf":
            times = pd.Series([as_time(one, mention("future"), keep_zone=True) for one in times], times.index)
        trained = self._predictive.training.frame[time]
        if (
            times.dtype.kind == trained.dtype.kind == "M" and times.dt.tz is None
        ):  # bare dates are on the record's clock
            times = times.dt.tz_localize(trained.dt.tz, ambiguous=True, nonexistent="shift_forward")
        return as_frame(
            pd.DataFrame({time: times.array}, times.index if isinstance(future, pd.Series) else pd.Index(times)),
            "future",
        )

    def _places(self, frame: pd.DataFrame, since: Readings | None, new_group: bool) -> tuple[np.ndarray, np.ndarray]:
        """The time and the group of each future row. Without a time column they are the next rows."""
        training, layout = self._predictive.training, self._predictive.layout
        columns, group = training.columns, np.full(len(frame), "")
        if columns.group is not None:
            group_codes(frame, columns.group, layout.axes[columns.group].levels or [], new_group=new_group)
            group = labels(frame, columns.group)
        if columns.time is None:
            last = max(len(training.values) - 1, since.situation.time.max() if since else 0)
            return last + 1.0 + np.arange(len(frame)), group
        refuse_rows(
            times := column(frame, columns.time), times.isna().to_numpy(), "a missing time", "Leave those rows out"
        )
        return layout.times(frame, columns), group

    def _latest_state(self, which: np.ndarray, group: str, since: Readings | None) -> SlowState:
        state = SlowState(self._predictive, which, group)
        if since is None:
            return state
        rows = sequences(since.situation.time, since.situation.group).get(group, np.empty(0, dtype=int))
        rows = rows[(since.situation.time[rows] > state.time) & ~np.isnan(since.values[rows]).all(axis=1)]
        state.take(since.select(rows[-REMEMBERED:]))
        if len(rows) and state.misfit > _STRAYED:
            warn(
                f"The latest record{f' of {group!r}' * bool(group)} is {np.sqrt(state.misfit):.0f} deviations from "
                "what the fit expects, and the forecast takes most of that for a passing spike. If the structure has "
                "changed, the forecast does not hold: see what the monitor says, and fit again."
            )
        return state


def _checked_limits(limits: Any, features: list[str]) -> tuple[np.ndarray, np.ndarray]:
    """The lowest and the highest acceptable value of each feature."""
    low, high, argument = np.full(len(features), -np.inf), np.full(len(features), np.inf), mention("limits")
    if not isinstance(limits, Mapping | None):
        raise InputError(
            argument + f" must give a pair for each feature, as in {{'f1': (3.7, None)}}, not be {limits!r}."
        )
    for name, pair in (limits or {}).items():
        if name not in features:
            raise unknown("feature in " + argument, name, features)
        numeric = isinstance(pair, tuple | list) and all(
            one is None or (isinstance(one, numbers.Real) and one == one) for one in pair
        )
        if not numeric or len(pair) != 2 or all(one is None for one in pair):
            raise InputError(
                argument + f" of {name!r} must be a pair (lowest, highest), with None for no limit, not {pair!r}."
            )
        j = features.index(name)
        low[j], high[j] = (
            default if one is None else one for one, default in zip(pair, (-np.inf, np.inf), strict=True)
        )
        if low[j] >= high[j]:
            raise InputError(argument + f" of {name!r} are in the wrong order, {pair!r}. Give the lowest first.")
    return low, high
