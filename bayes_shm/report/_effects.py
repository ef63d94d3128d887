"""What moves one structure, whether it is drifting, and what it will read: an optional section of the report."""

import contextlib
import dataclasses
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bayes_shm import plots
from bayes_shm._columns import column, labels, numeric
from bayes_shm._errors import DataWarning, InputError
from bayes_shm._messages import message_of
from bayes_shm._shared import thin
from bayes_shm.models.baseline import BaselineFit
from bayes_shm.monitoring._verdict import Verdict
from bayes_shm.monitoring._wording import in_words, moment, rate_of
from bayes_shm.plots._baseline import record_axis
from bayes_shm.plots._common import ALARM, MAIN, MUTED, literal
from bayes_shm.report._history import History
from bayes_shm.report._outlook import Outlook, forecast_after
from bayes_shm.report._parts import Section, listing, picture

_MOST_FEATURES, _MOST_CONDITIONS = 3, 4  # which keeps the section to about two screens
_MOST_ROWS, _LEAST_ROWS = 1000, 200  # more than a figure has pixels for; and enough to show a season
_MOST_VALUES = 8000  # rows times features, since the effects are worked out for every feature
_AHEAD, _FARTHEST = 0.25, pd.Timedelta(days=365)  # of the record's span, and at most: a modest horizon
_SHOWN_BEFORE = 3  # horizons of readings before a forecast, so that it is not squeezed into a corner
_PANEL = 1.0  # inches


@dataclasses.dataclass(frozen=True, eq=False)
class _Record:
    """One structure's training rows and `later` ones, with the `offset` (row, feature) taken on at repairs."""

    rows: pd.DataFrame
    offset: pd.DataFrame
    later: np.ndarray
    places: pd.Index  # on the figures' horizontal axis

    def select(self, at: np.ndarray) -> "_Record":
        return _Record(self.rows.iloc[at], self.offset.iloc[at], self.later[at], self.places[at])


def section(
    structures: dict[str, History], verdict: Verdict, outlook: Outlook, reword: Callable[[str], str]
) -> Section | None:
    """For the first of `structures`. A part that fails is left out, and its reason and any warnings become notes."""
    name, history = next(iter(structures.items()), ("", None))
    if history is None or not isinstance(fit := history.fit, BaselineFit):
        return None
    made = Section("Effects, drift and forecast", [])
    with _optional("the effects", made.notes):
        _add_rates(made, fit, history)
        record, features = _record(fit, history, name), _features(fit, history, verdict, name, outlook)
        shown = _thinned(record, len(fit.columns["features"]))
        made.text.insert(0, _introduction(features, name, record, shown))
        with _optional("the effects", made.notes):
            _add_effects(made, _knowing_lags(fit, record, shown), history, shown, features)
        with _optional("the forecast", made.notes):
            if verdict.structures["status"].get(name) == "changed":
                raise InputError("the structure has probably changed, so its past no longer says what it will read.")
            _add_forecasts(made, fit, history, record, features, outlook.forecasts.get(name, {}), outlook)
        with _optional("the conditions", made.notes):
            _add_conditions(made, fit, shown)
    return dataclasses.replace(made, notes=list(dict.fromkeys(map(reword, made.notes))))


@contextlib.contextmanager
def _optional(what: str, notes: list[str]) -> Iterator[None]:
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("ignore")
        warnings.simplefilter("always", DataWarning)
        try:
            yield
        except Exception as error:
            notes.append(f"This section lacks {what}: " + message_of(error))
    notes += [message_of(one.message) for one in caught if isinstance(one.message, DataWarning)]


def _record(fit: BaselineFit, history: History, name: str) -> _Record:
    """Rows that could not be judged are left out, and a training row that is given again counts once."""
    time, group, features = fit.columns["time"], fit.columns["group"], list(fit.columns["features"])
    trained = fit.data[labels(fit.data, group) == name] if group else fit.data
    history = history.select(history.scores["p_value"].notnull().to_numpy())
    frame, evidence = history.frame, history.evidence
    given = [one for one in trained if one in [*frame.columns, *frame.index.names]]
    frame = pd.DataFrame({one: column(frame, one).array for one in given}, frame.index)
    if time and getattr(frame[time].dtype, "tz", None) is not None:
        frame[time] = frame[time].dt.tz_convert(trained[time].dt.tz)
    rows = pd.concat([trained, frame])
    rows[features] = numeric(rows, features, allow_missing=True)
    later, offset = np.arange(len(rows)) >= len(trained), np.zeros((len(rows), len(features)))
    if evidence is not None:
        offset[later] = evidence["offset"].to_numpy()
    again = rows[features].assign(**{"(place)": rows[time].array if time else rows.index.to_flat_index()}).duplicated()
    places = pd.Index(rows[time]) if time else rows.index
    record = _Record(rows, pd.DataFrame(np.nan_to_num(offset), columns=features), later, places)
    record = record.select(np.flatnonzero(~again.to_numpy()))
    if time:
        record = record.select(record.places.argsort(kind="stable"))
        return dataclasses.replace(record, rows=record.rows.reset_index(drop=True))
    is_ordered = record.places.dtype.kind in "Miuf" and record.places.is_monotonic_increasing
    return record if is_ordered else dataclasses.replace(record, places=pd.RangeIndex(len(record.rows)))


def _thinned(record: _Record, features: int) -> _Record:
    """An even selection, of which the later rows have at least a quarter if there are so many."""
    most = int(np.clip(_MOST_VALUES // features, _LEAST_ROWS, _MOST_ROWS))
    trained, later = np.flatnonzero(~record.later), np.flatnonzero(record.later)
    later = later[thin(len(later), max(most // 4, most * len(later) // len(record.later)))]
    return record.select(np.union1d(trained[thin(len(trained), max(most - len(later), 1))], later))


def _knowing_lags(fit: BaselineFit, record: _Record, shown: _Record) -> BaselineFit:
    """A running mean needs the conditions of the rows that are not shown, too."""
    layout = fit._layout
    lagged = {axis.column for axis in layout.axes.values() if axis.lag} - set(layout.weather.separate)
    if not lagged or not fit.columns["time"] or shown.later.sum() == record.later.sum():
        return fit
    return fit.with_weather(record.rows[[*filter(None, [fit.columns["time"], fit.columns["group"]]), *lagged]])


def _features(fit: BaselineFit, history: History, verdict: Verdict, name: str, outlook: Outlook) -> list[str]:
    """Those with an open event, a limit or creep; or else the one that departs most."""
    events = verdict.events
    moved = events["feature"][(events["group"].fillna("") == name) & (events["outcome"] == "open")].dropna()
    limited = [feature for sides in outlook.limits.values() for feature in sides]
    chances = [one["crossed"][-1].to_series() for one in outlook.forecasts.get(name, {}).values()]
    limited.sort(key=lambda feature: -max([0, *(np.nan_to_num(chance[feature]) for chance in chances)]))
    creeping = [] if fit._creep is None else list(fit._creep.indexes["feature"])
    chosen = [one for one in dict.fromkeys([*moved[:1], *limited, *moved, *creeping]) if one in fit.columns["features"]]
    return chosen[:_MOST_FEATURES] or [str(history.scores["share"].to_pandas().mean().fillna(0).idxmax())]


def _introduction(features: list[str], name: str, record: _Record, shown: _Record) -> str:
    sentences = [
        f"The readings of {in_words(features)}{f' of {name}' * bool(name)} are split into the effect of each term, "
        "with 95 % intervals. The corrected reading is what is left without the reversible effects.",
        "A dotted line marks the end of training." * bool(shown.later.any() and not shown.later.all()),
        f"The figures show {len(shown.rows):,} of {len(record.rows):,} records." * (len(shown.rows) < len(record.rows)),
        "The level that was taken on at a repair is left out of both." * bool(record.offset.any(axis=None)),
    ]
    return " ".join(filter(None, sentences))


def _add_rates(made: Section, fit: BaselineFit, history: History) -> None:
    if (rates := fit._creep) is not None:
        made.text.append("The table has the rates of creep at the end of training. The alarms forgive that creep.")
        rows = [[name, rate_of(rates, name, history.measure(name).unit)] for name in rates.indexes["feature"]]
        made.tables.append(listing(["Feature", "Rate of creep (95 % interval)"], rows))


def _add_effects(made: Section, fit: BaselineFit, history: History, shown: _Record, features: list[str]) -> None:
    levelled = shown.rows.assign(**(shown.rows[list(shown.offset)] - shown.offset.to_numpy()))
    effects = fit.effects(levelled, new_group=True).assign_coords(record=shown.places.rename("record"))

    def stacked(feature: str, unit: str, ax: Axes) -> None:
        figure: Any = ax.figure
        ax.remove()
        _mark_training(plots.effects(effects, feature, unit=unit, figure=figure), shown)
        for band in (band for panel in figure.axes for band in panel.collections):
            band.set_rasterized(len(shown.rows) > _LEAST_ROWS)  # its outline would be most of the file

    def corrected(feature: str, unit: str, ax: Any) -> None:
        rates = fit._creep if fit._creep is not None and feature in fit._creep.indexes["feature"] else None
        plots.corrected(effects, feature, drift=rates, unit=unit, ax=ax)
        ax.set_title(ax.get_title().replace(" (", "\n("), fontsize="medium")
        _mark_training(ax.figure, shown)

    for feature in features:
        own, unit = effects.sel(feature=feature), history.measure(feature).unit
        panels = 1 + int((own["lower"] != own["upper"]).any("record").sum()) + bool(own["slow"].fillna(0).any())
        height = max(3.2, 0.8 + _PANEL * panels)
        made.pictures.append(picture(partial(stacked, feature, unit), f"The effects on {feature}", height, wide=False))
        made.pictures.append(picture(partial(corrected, feature, unit), f"{feature}, corrected", wide=False))


def _mark_training(figure: Figure, shown: _Record) -> None:
    if shown.later.any() and not shown.later.all():
        end = shown.places[~shown.later][-1]
        for ax in figure.axes:
            ax.axvline(end.tz_localize(None) if isinstance(end, pd.Timestamp) else end, color="black", lw=0.8, ls=":")


def _add_forecasts(
    made: Section,
    fit: BaselineFit,
    history: History,
    record: _Record,
    features: list[str],
    forecasts: dict[str, xr.Dataset],
    outlook: Outlook,
) -> None:
    """`forecasts` are those that were made for the verdict, if any were."""
    if not fit.columns["time"]:
        raise InputError("the fit has no column of times.")
    if not forecasts:
        span = _AHEAD * (record.places[-1] - record.places[0])
        span = min(span, _FARTHEST) if isinstance(span, pd.Timedelta) else span
        gravest = {name: sides for limits in reversed(list(outlook.limits.values())) for name, sides in limits.items()}
        forecasts = {"": forecast_after(fit, record.rows, record.offset, span, gravest)}
    first = next(iter(forecasts.values()))
    end, latest = pd.Index(first["time"].data)[-1], record.places[-1]
    past = _thinned(record.select(np.flatnonzero(record.places >= latest - _SHOWN_BEFORE * (end - latest))), 1)
    readings = xr.Dataset(
        {"reading": (("record", "feature"), past.rows[features].to_numpy())},
        {"feature": features, "record": past.places.rename("record")},
    )

    def draw(feature: str, ax: Axes) -> None:
        levels = [level for level, limits in outlook.limits.items() if feature in limits]
        forecast = forecasts.get(levels[0], first) if levels else first
        plots.forecast(forecast, feature, past=readings, unit=history.measure(feature).unit, ax=ax)
        for level in levels[1:]:
            for k, side in enumerate(filter(np.isfinite, outlook.limits[level][feature])):
                ax.axhline(side, color=ALARM, lw=1, ls=":", label=None if k else f"{level} limit")
        if levels:
            ax.set_title(ax.get_title().replace("a limit is ", f"the {levels[0]} limit is\n"), fontsize="medium")
        handles, names = ax.get_legend_handles_labels()
        names = [f"{levels[0]} limit" if one == "limit" else one for one in names]
        ax.legend(handles, names, fontsize="x-small", loc="upper center", bbox_to_anchor=(0.5, -0.2), ncols=3)

    for feature in features:
        made.pictures.append(picture(partial(draw, feature), f"The forecast of {feature}", 3.7, wide=False))
    replayed = f", with {first.attrs['replayed']} replayed from the training records" * bool(first.attrs["replayed"])
    made.text.append(f"The forecast runs to {moment(end)}{replayed}. It holds if the structure goes on as it has done.")


def _add_conditions(made: Section, fit: BaselineFit, shown: _Record) -> None:
    names, rows = list(fit.columns["conditions"]), fit._layout.weather.filled(shown.rows, fit._training.columns)

    def draw(ax: Any) -> None:
        axes = np.atleast_1d(ax)
        places = {"time": ("record", shown.places.array)} if fit.columns["time"] else {}
        x = record_axis(xr.Dataset(coords={"record": shown.places.rename("record"), **places}), axes[-1])
        for panel, name in zip(axes, names, strict=False):
            is_label = fit._layout.axes[name].levels is not None
            values = [literal(one) for one in labels(rows, name)] if is_label else numeric(rows, [name])[:, 0]
            panel.plot(x, values, ".", ms=3, color=MUTED if is_label else MAIN)
            panel.set_ylabel(literal(name))
        _mark_training(axes[0].figure, shown)

    if panels := min(len(names), _MOST_CONDITIONS):
        caption = "The conditions" if panels == len(names) else f"The first {panels} of {len(names)} conditions"
        made.pictures.append(picture(draw, caption, max(3.2, 0.8 + _PANEL * panels), wide=False, panels=panels))
