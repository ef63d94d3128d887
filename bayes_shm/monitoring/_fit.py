"""What monitoring needs of a fit, and the methods that a fit gains by giving the monitor its residuals."""

import functools
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, Protocol, Self, TypeGuard, Unpack, runtime_checkable

import numpy as np
import pandas as pd
import xarray as xr
from scipy import special

from bayes_shm._columns import Table, as_frame, check_probability, record_index
from bayes_shm._errors import warn
from bayes_shm._shared import interval_attrs
from bayes_shm.inference._diagnostics import Diagnostics
from bayes_shm.inference._settings import SamplingOptions
from bayes_shm.monitoring._monitor_options import (
    checked_min_change,
    checked_repairs,
    checked_sensors,
    read_stamps,
    resolved_repairs,
    stamp_column,
    stated_units,
)
from bayes_shm.monitoring._priors import PRIORS, MonitorPriors
from bayes_shm.monitoring._residuals import ResidualSource
from bayes_shm.monitoring._wording import of_long_episode

if TYPE_CHECKING:
    from bayes_shm.monitoring._monitor import Monitor

_LONG_EPISODE = 0.1  # of the training rows; having learnt one so long, the monitor would miss its like for as long


@runtime_checkable
class Detector(Protocol):
    """A fit that gives each record a p-value at a stated false-alarm rate: that of a Baseline or a DamageIndex."""

    spec: Any
    columns: Mapping[str, Any]
    diagnostics: Diagnostics

    @property
    def data(self) -> pd.DataFrame: ...

    def score(self, data: Table, false_alarm_rate: float = 0.01) -> xr.Dataset: ...


def is_detector(fit: object) -> TypeGuard[Detector]:
    """Whether a verdict can be given from this fit."""
    return isinstance(fit, Detector)


class MonitoredFit:
    """A detector whose residuals can be followed through time. A subclass provides `_residuals`."""

    spec: Any
    columns: Mapping[str, Any]
    diagnostics: Diagnostics

    if TYPE_CHECKING:

        @property
        def data(self) -> pd.DataFrame: ...
        @property
        def _residuals(self) -> ResidualSource: ...
        def draws(self, name: str) -> np.ndarray: ...
        def refit(self, data: Table, **sampling: Unpack[SamplingOptions]) -> Self: ...
        def score(self, data: Table, false_alarm_rate: float = ..., *, new_group: bool = ...) -> xr.Dataset: ...
        def predict(self, data: Table, ci_prob: float = ..., *, new_group: bool = ...) -> xr.Dataset: ...
        def detectable(
            self, data: Table, false_alarm_rate: float = ..., power: float = ..., *, new_group: bool = ...
        ) -> xr.DataArray: ...
        def drift(self, ci_prob: float = ...) -> xr.Dataset: ...
        def check(self, *, folds: int = ..., false_alarm_rate: float = ..., quiet: bool = ...) -> Any: ...

    @property
    def monitor_priors(self) -> MonitorPriors:
        """What `monitor` and `events` believe before they see a record. Print it for the meaning of each."""
        return PRIORS

    def monitor(
        self,
        data: Table,
        *,
        min_change: float | Mapping[str, float] | None = None,
        repairs: Sequence[Any] | None = None,
        sensors: Mapping[str, Sequence[str]] | None = None,
        alarm_probability: float = 0.95,
        change_rate: float | None = None,
        ci_prob: float = 0.9,
        state: xr.Dataset | str | None = None,
        new_group: bool = False,
    ) -> xr.Dataset:
        """The probability, after each record and from the past alone, that the structure is now lastingly shifted.

        Healthy wander, bursts of outliers and passing episodes compete with that explanation. Changes may follow one
        another, and end. `events` lists them from the result.

        Parameters
        ----------
        data
            Records in time order. Each group is followed by itself.
        min_change
            The shift that matters, in the features' units: one amount, or one for each feature that is named. In
            the others it is one deviation of the white noise or three of the slow state, `sqrt(white^2 + 9 slow^2)`,
            taken jointly as a Mahalanobis distance.
        repairs
            The times from which the monitor starts afresh and may learn a new level, such as `["2021-05-20"]`. For
            one structure of a fleet, give `{"time": "2021-05-20", "group": "T3"}`.
        sensors
            The features that each sensor feeds, such as `{"A1": ["rms_1", "peak_1"]}`, so that one can be blamed.
        alarm_probability
            The probability at which a shift becomes an event.
        change_rate
            The prior chance that a lasting change begins at any one record: 1e-4, or that of `state`.
        ci_prob
            The level of the intervals.
        state
            An earlier result, or the text in its `attrs["state"]`, to go on from. Its `min_change`, `repairs` and
            `sensors` hold unless others are given.
        new_group
            Follow groups that training did not see, from the population.

        Returns
        -------
        xarray.Dataset
            Along `record`: `damage_probability`, its `log_odds`, `scored`, `extrapolated`, and `repaired` at the first
            record after a repair. Given that there is a shift: `onset_age`, the median number of judged records before
            this one at which it began, with `onset_age_lower` and `onset_age_upper`; and along `feature` its present
            size in physical units, `change`, with `change_lower` and `change_upper`. Also along both: `offset`, the
            level taken on at repairs; `detectable`, a shift that would have been found by now, had it lasted since the
            start, since a gap or for 200 records; `scatter`, its ratio to that of training, which is 1 unless it has
            lastingly changed; and whether the feature is `stuck` or `lost`. `min_change` has the amounts that were
            used. A record that cannot be judged gets NaN and adds no evidence.

        Examples
        --------
        >>> import bayes_shm as bs
        >>> table = bs.simulate.monitoring_table(500, response="linear", damaged_from=400, shift=5, random_seed=1)
        >>> fit = bs.load_spec("baseline-linear-exact").fit(table[:300], ["f1", "f2"], ["temp"], random_seed=1)
        >>> fit.monitor(table[300:])["damage_probability"][[99, 199]].values.round(2)
        array([0., 1.])
        """
        check_probability(alarm_probability, "alarm_probability")
        running, features = self._monitor.resume(state, change_rate), self.columns["features"]
        running.ci_prob = check_probability(ci_prob, "ci_prob")
        running.min_change = running.min_change if min_change is None else checked_min_change(min_change, features)
        running.repairs = running.repairs if repairs is None else checked_repairs(repairs, features)
        running.sensors = running.sensors if sensors is None else checked_sensors(sensors, features)
        source, frame = self._residuals, as_frame(data)
        running.units = stated_units(self.data, features) | running.units | stated_units(frame, features)
        if source.caveat:
            warn(source.caveat)
        times = stamp_column(frame, self.columns["time"], sum(track.seen for track in running.tracks.values()))
        rows = source.read(frame, new_group=new_group, memory=running.lags)
        groups = None if new_group else {*source.training.group, *rows.group, *running.tracks}
        due = resolved_repairs(running.repairs, times, self.columns, groups)
        stamps, running.clock = read_stamps(times)
        evidence = self._monitor.run(rows, stamps, running, due, alarm_probability)
        scored, scale = ~np.isnan(evidence.log_odds), source.scale
        report_unscored(rows.known, scored, evidence.stuck.any(axis=1))
        amounts = self._monitor.min_change(running.min_change)
        change, by_feature = evidence.change * scale, ("record", "feature")
        half = special.ndtri((1 + ci_prob) / 2) * evidence.change_sd * scale
        variables = {
            "damage_probability": ("record", special.expit(evidence.log_odds)),
            "log_odds": ("record", evidence.log_odds),
            "scored": ("record", scored),
            "extrapolated": ("record", rows.extrapolated),
            "onset_age": ("record", evidence.age[:, 1]),
            "onset_age_lower": ("record", evidence.age[:, 0]),
            "onset_age_upper": ("record", evidence.age[:, 2]),
            "change": (by_feature, change),
            "change_lower": (by_feature, change - half),
            "change_upper": (by_feature, change + half),
            "offset": (by_feature, evidence.offset * scale),
            "scatter": (by_feature, evidence.scatter),
            "stuck": (by_feature, evidence.stuck),
            "lost": (by_feature, evidence.lost),
            "repaired": ("record", evidence.repaired),
            "detectable": (by_feature, evidence.detectable * scale),
        }
        least = "feature", amounts.least * scale, {"given": amounts.given.astype("int8")}
        coords = {"record": record_index(frame), "feature": list(features), "min_change": least}
        attrs = {**interval_attrs(ci_prob), "change_rate": running.change_rate, "state": running.to_text()}
        return xr.Dataset(variables, coords, attrs)

    def events(self, evidence: xr.Dataset | str) -> pd.DataFrame:
        """What has happened since monitoring began, with its likely causes.

        Parameters
        ----------
        evidence
            A result of `monitor`, or the text in its `attrs["state"]`. Events of the runs before it are included.

        Returns
        -------
        pandas.DataFrame
            A row for each event. Its `kind` is "shift", "scatter", "stuck", "lost" or "new level"; its `outcome` is
            "open", "ended", "repaired" or "followed" by another. `onset` (with `_lower` and `_upper`), `detected`,
            `end` and `closed`, when the end was seen, are times, or labels of the index. `size` (with `_lower` and
            `_upper`) is the departure from health of the `feature` that moved most, or the ratio of its scatter.
            `sizes` has that of every feature that moved, and `moved` says the same in words, with units. The likeliest
            `cause` has the `cause_probability`; `structure`, `sensor`, `condition`, `stuck` and `common` are the
            probabilities of each kind of cause; `note` says what cannot be told.
        """
        from bayes_shm.monitoring._event_table import event_table

        return event_table(self._monitor, self._monitor.resume("" if evidence is None else evidence))

    @functools.cached_property
    def _blind_spots(self) -> list[str]:
        """What in the training rows keeps this fit from seeing a change, each with its cure."""
        episode, found = self._monitor.longest_episode, self._residuals.blind_spots()
        return [*found, of_long_episode(episode)] if episode > _LONG_EPISODE * len(self.data) else found

    @functools.cached_property
    def _creep(self) -> xr.Dataset | None:
        """The `drift` of the features whose creep was asked for or is clearly not zero, the clearest first; or None."""
        if not (creeping := self._residuals.creeping):
            return None
        rates = self.drift().sel(feature=list(creeping))
        clear = ((rates["lower"] > 0) | (rates["upper"] < 0)).to_numpy()
        has_rate = rates["mean"].notnull().to_numpy()
        rates = rates.isel(feature=has_rate & (clear | np.array(list(creeping.values()))))
        return rates.sortby(-abs(rates["mean"]) / (rates["upper"] - rates["lower"])) if rates.sizes["feature"] else None

    @functools.cached_property
    def _monitor(self) -> "Monitor":
        from bayes_shm.monitoring._monitor import Monitor  # it imports Numba, which `score` does without

        (kind, step, _), index = self._residuals.timing, self.data.index
        hours = 1.0 if kind in (None, "numbers") else step  # an hour, where nothing tells how far apart records are
        if kind is None and isinstance(index, pd.DatetimeIndex) and index.nunique() > 1:
            hours = pd.Series(index.unique().sort_values()).diff().median() / pd.Timedelta(hours=1)
        return Monitor(self._residuals, hours)


def report_unscored(known: np.ndarray, scored: np.ndarray, stuck: np.ndarray | np.bool_ = np.False_) -> None:
    """Warn of the records that could not be judged, with the reasons."""
    reasons = {"lack a condition, time or group": (~known).sum(), "have no feature": (known & ~scored & ~stuck).sum()}
    reasons["have only stuck features"] = (~scored & stuck).sum()
    if not scored.all():
        listed = " and ".join(f"{count} {reason}" for reason, count in reasons.items() if count)
        warn(f"{(~scored).sum()} of {len(scored)} rows cannot be judged and get NaN, not a clean bill: {listed}.")
