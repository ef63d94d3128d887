"""The conditions at future dates: as the user gives them, or else replayed from the training record."""

import dataclasses
import functools
from collections.abc import Callable

import numpy as np
import pandas as pd

from bayes_shm._columns import column, numeric, sequences
from bayes_shm._errors import InputError, listing, warn
from bayes_shm._messages import mention
from bayes_shm.models.baseline.design._layout import BaselineLayout, Situation
from bayes_shm.models.baseline.design._training import Training
from bayes_shm.models.baseline.design._weather import Series, Weather
from bayes_shm.terms._axis import WHOLE_YEAR, YEAR_HOURS

SCENARIOS = 20  # stretches of the record; with fewer, the band of a forecast would show the weather of single years
_SHIFT = 0.02  # of a cycle, which is a week in a year: as far as a stretch may be moved and still be in its season
_MOST_STEPS = 20_000  # of replayed weather that running means are run over; a longer horizon takes longer steps
_COMPARABLE = 0.25  # the share of the record that must have a cycle before it, for departures to be taken from that
_DAY_HOURS = 24.0


def scenarios(
    training: Training, layout: BaselineLayout, future: pd.DataFrame, time: np.ndarray, group: str
) -> tuple[list[Situation], list[str]]:
    """The situations of one structure's future rows, and the conditions that had to be replayed for them.

    There is one situation if all the conditions are given, or lie within the weather that the layout knows.
    """
    columns, weather = training.columns, _up_to_scenario(layout.weather, future, time, group)
    stated, future = list(future.columns), weather.filled(future, columns)
    given = [name for name in columns.conditions if name in [*future.columns, *future.index.names]]
    drawn = [name for name in columns.conditions if name not in given or column(future, name).isna().any()]
    if gappy := [name for name in drawn if name in stated]:
        warn(
            mention("future") + f" lacks some values of {listing(gappy)}, which are replayed from the training record."
        )
    rows = sequences(training.situation.time, training.situation.group).get(group, training.order)
    record = Series.of(training.situation.time[rows], rows.astype(float))
    for name in (name for name in drawn if layout.axes[name].levels is None):
        steps = np.diff(training.situation.inputs[name][record.values.astype(int)])
        if ((steps >= 0).all() or (steps <= 0).all()) and np.mean(steps != 0) > 0.5:
            raise InputError(
                f"{name!r} only moves one way in training, so it cannot be replayed. Give it in "
                + mention("future")
                + "."
            )
    period = _period(layout, record) if drawn else None
    situations, history = [], {name: known for name in drawn if (known := weather.known(name, group)) is not None}
    memory = {
        name: 0.0 if layout.axes[name].circular else _memory(known, weather.steps[name], period)
        for name, known in history.items()
    }
    for k in range(SCENARIOS if drawn else 1):
        filled, series = future.copy(), dict(weather.series)
        source = functools.partial(_replayed, record=record, period=period, k=k, layout=layout)
        for name in drawn:
            if (known := history.get(name)) is None:
                values = (
                    column(training.frame, name)
                    .iloc[record.values[record.nearest(source(time))].astype(int)]
                    .to_numpy()
                )
            else:
                step = max(weather.steps[name], (time[-1] - known.time[-1]) / _MOST_STEPS)
                later = np.arange(known.time[-1] + step, time[-1] + step, step)
                values, between = (_continued(known, when, source, memory[name]) for when in (time, later))
                series[name, group] = known.joined(Series(later, between))
            filled[name] = column(future, name).where(column(future, name).notna(), values) if name in given else values
        own = dataclasses.replace(layout, weather=dataclasses.replace(weather, series=series))
        situations.append(own.situation(filled, columns, new_group=True))
    return situations, drawn


def _memory(known: Series, step: float, period: float | None) -> float:
    """How long a condition's departure from its usual course lasts, by the correlation of neighbouring departures."""
    departure = known.values - known.values.mean()
    if period is not None and (later := known.time >= known.time[0] + period).mean() > _COMPARABLE:
        departure = (known.values - known.values[known.nearest(known.time - period)])[later]
    correlation = departure[1:] @ departure[:-1] / max(departure @ departure, np.finfo(float).tiny)
    return -step / np.log(correlation) if 0 < correlation < 1 else 0.0


def _continued(
    known: Series, time: np.ndarray, source: Callable[[np.ndarray], np.ndarray], memory: float
) -> np.ndarray:
    """A replayed condition, moved so that it sets out from its latest value. It stays within the range on record."""
    values, (then,) = (known.values[known.nearest(source(when))] for when in (time, known.time[-1:]))
    left = np.exp(-np.maximum(time - known.time[-1], 0) / memory) if memory else 0.0
    return np.clip(values + left * (known.values[-1] - then), known.values.min(), known.values.max())


def _up_to_scenario(weather: Weather, future: pd.DataFrame, time: np.ndarray, group: str) -> Weather:
    """The known weather as a source of conditions, but cut short where a scenario departs from it."""
    series, names = {}, []
    for name in dict.fromkeys(name for name, _ in weather.series):
        if (known := weather.known(name, group)) is None:
            continue
        if name in future.columns and time[0] > known.time[0]:
            given = Series.of(time, numeric(future, [name], allow_missing=True)[:, 0])
            given = given.select(given.time <= known.time[-1])
            if not np.allclose(given.values, known.values[known.nearest(given.time)], atol=0):
                known = known.select(known.time < time[0])
        series[name, group] = known
        names.append(name)
    return Weather(series, weather.steps, names)


def _period(layout: BaselineLayout, record: Series) -> float | None:
    """The longest cycle that the record holds whole: the year, or that of a season."""
    dated = str(layout.time_kind).startswith("dates")
    cycles = [axis.width for axis in layout.axes.values() if axis.is_timed and axis.circular] + [YEAR_HOURS] * dated
    whole = [cycle for cycle in cycles if np.ptp(record.time) >= WHOLE_YEAR * cycle]
    if dated and YEAR_HOURS not in whole:
        warn(
            "The training rows span less than a year, so the conditions that are replayed from them leave out the "
            "other seasons. For a longer horizon give a scenario in " + mention("future") + "."
        )
    return max(whole, default=None)


def _replayed(time: np.ndarray, record: Series, period: float | None, k: int, layout: BaselineLayout) -> np.ndarray:
    """The moments of the record that stand for those times in scenario `k`.

    Each scenario begins in another cycle of the record, at the same phase, and runs on through the following ones.
    Where there are few cycles they are used again, moved a little. Without a cycle, each begins at another moment.
    """
    span, since = float(np.ptp(record.time)) + layout.typical_step, time - record.time[-1]
    if period is None:
        return record.time[0] + (since + k * span / SCENARIOS) % span
    cycles = int(span / period + 1 - WHOLE_YEAR)
    repeats = -(-SCENARIOS // cycles)
    shift = (2 * (k // cycles + 0.5) / repeats - 1) * _SHIFT * period
    shift = round(shift / _DAY_HOURS) * _DAY_HOURS if period == YEAR_HOURS else shift  # keeps the time of day
    return record.time[-1] - (k * period - since - shift) % (cycles * period)
