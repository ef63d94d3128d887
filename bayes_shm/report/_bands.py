"""Each feature as measured, against the band that a healthy structure would give in the same conditions."""

import dataclasses
import warnings
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from bayes_shm._columns import numeric
from bayes_shm._errors import DataWarning
from bayes_shm.monitoring._fit import MonitoredFit
from bayes_shm.monitoring._wording import moment
from bayes_shm.plots._baseline import record_axis
from bayes_shm.plots._common import ALARM, MAIN, MUTED, SECOND, literal
from bayes_shm.report._history import History, Measure
from bayes_shm.report._parts import Section, listing, picture

_MOST_FIGURES, _MOST_IN_FLEET = 24, 12  # which keeps the page small enough to send by mail, and quick to draw
_MOST_WIDE = 6  # more figures than this go two to a row, to spare the reader's scrolling
_BINS = 400  # stretches of time in a figure, each about two pixels wide
_MOST_POINTS = 5000  # a dozen to a stretch, beyond which points only cover one another
_MOST_SHADED = 50  # the latest events; more would shade the whole figure
_BAND = "#bcd9ee"  # a tint of the plots' main colour, light enough for points to stand out


@dataclasses.dataclass(frozen=True, eq=False)
class _Trace:
    """One feature of one structure, by record: what was measured and expected, and half the band's width."""

    name: str
    measure: Measure
    measured: np.ndarray
    expected: np.ndarray
    half: np.ndarray

    @property
    def departure(self) -> np.ndarray:
        return self.measured - self.expected

    @property
    def judged(self) -> np.ndarray:
        return np.flatnonzero(~np.isnan(self.departure))

    @property
    def outside(self) -> np.ndarray:
        return np.abs(self.departure) > self.half

    @property
    def mean_square(self) -> float:
        """The mean square of the departure in half-bands; a feature that is never found comes first."""
        return float(np.mean((self.departure / self.half)[self.judged] ** 2)) if len(self.judged) else np.inf


def bands(structures: dict[str, History], events: pd.DataFrame) -> Section | None:
    """`structures` are those to draw, and one that is no part of a fleet has no name."""
    fit = next((history.fit for history in structures.values()), None)
    if not isinstance(fit, MonitoredFit):
        return None
    most = _MOST_FIGURES if len(structures) == 1 else _MOST_IN_FLEET // len(structures)
    pictures, rows, count = [], [], 0
    for name, history in structures.items():
        traces, own = _traces(fit, history, name), events[events["group"].fillna("") == name]
        count = len(traces)
        if count > most:
            traces.sort(key=lambda trace: (trace.name not in set(own["feature"]), -trace.mean_square))
        wide = len(structures) * min(count, most) <= _MOST_WIDE
        for trace in traces[:most]:
            title = f"{trace.name} of {name}" if name else trace.name
            caption = f"{title}. {_latest(trace, history)}"
            draw = partial(_draw, title, trace, history, own, history.repairs_of(name))
            pictures.append(picture(draw, caption, 3.7, wide=wide, panels=2))
        rows += [[*filter(None, [name]), *_summary(trace)] for trace in traces[most:]]
    text = [
        "Each feature as measured, and below it the same less what was expected of a healthy structure in those "
        "conditions. The blue band holds 95 % of healthy values, so about one in twenty lies outside it, in orange. "
        "Orange shading marks a shift, grey a feature that was stuck or not found, and a green line a repair."
    ]
    if count > most:
        text.append(f"Of {count:,} features, the {most} that depart most are drawn, and the others listed.")
    header = [*["Structure"] * any(structures), "Feature", "Outside the band", "Latest departure", "In per cent"]
    return Section("Measured against expected", text, pictures, [listing(header, rows)] if rows else [])


def _traces(fit: MonitoredFit, history: History, structure: str) -> list[_Trace]:
    features = list(fit.columns["features"])
    with warnings.catch_warnings():  # the scores have announced the same rows
        warnings.simplefilter("ignore", DataWarning)
        band = fit.predict(history.frame, 0.95, new_group=True)
    offset = 0 if history.evidence is None else np.nan_to_num(history.evidence["offset"].to_numpy())
    columns = zip(
        numeric(history.frame, features, allow_missing=True).T,
        (band["mean"].to_numpy() + offset).T,
        (band["upper"] - band["mean"]).to_numpy().T,
        strict=True,
    )
    return [_Trace(name, history.measure(name, structure), *own) for name, own in zip(features, columns, strict=True)]


def _latest(trace: _Trace, history: History) -> str:
    if not len(trace.judged):
        return "No record has both this feature and the conditions."
    last, measure = trace.judged[-1], trace.measure
    departure = f"{measure.amount(trace.departure[last], '+')} ({measure.share(trace.departure[last], '+')})"
    return (
        f"At {moment(history.times.iloc[last])} it departs by {departure}. "
        f"{100 * trace.outside.sum() / len(trace.judged):.0f} % of its values lie outside the band."
    )


def _summary(trace: _Trace) -> list[str]:
    if not len(trace.judged):
        return [trace.name, "not found", "", ""]
    last, outside = trace.departure[trace.judged[-1]], 100 * trace.outside.sum() / len(trace.judged)
    return [trace.name, f"{outside:.0f} %", trace.measure.amount(last, "+"), trace.measure.share(last, "+")]


def _draw(title: str, trace: _Trace, history: History, events: pd.DataFrame, repairs: list[Any], ax: Any) -> None:
    top, foot = ax
    x = record_axis(history.against_time(history.scores), foot)
    sizes = 3.5 if len(x) < 300 else 2.0
    for panel, values, middle in ((top, trace.measured, trace.expected), (foot, trace.departure, 0 * trace.expected)):
        panel.fill_between(*_envelope(x, middle - trace.half, middle + trace.half), color=_BAND, lw=1.2)
        for rows, colour in ((~trace.outside, MAIN), (trace.outside, ALARM)):
            shown = _spread(np.flatnonzero(rows & ~np.isnan(values)), values, len(x))
            panel.plot(x[shown], values[shown], "o", ms=sizes, mew=0, color=colour)
        _mark(panel, x, trace.name, events, repairs)
    foot.axhline(0, color="black", lw=0.5)
    whole, unit = trace.measure.whole, literal(trace.measure.unit)
    right = foot.secondary_yaxis("right", functions=(lambda y: 100 * y / whole, lambda share: share * whole / 100))
    right.set_ylabel(f"% of {trace.measure.of}")
    top.set_title(literal(title), loc="left", fontsize="medium", fontweight="bold")
    top.set_ylabel(f"measured ({unit})" if unit else "measured")
    foot.set_ylabel(f"departure ({unit})" if unit else "departure")


def _spread(rows: np.ndarray, values: np.ndarray, total: int) -> np.ndarray:
    """Some of many rows: evenly spaced ones, and the highest and lowest of each stretch, so that no spike is lost."""
    if total <= _MOST_POINTS or not len(rows):
        return rows
    stretches = pd.Series(values[rows], rows).groupby(rows * _BINS // total)
    return np.unique(np.concatenate([rows[:: total // _MOST_POINTS], stretches.idxmin(), stretches.idxmax()]))


def _envelope(x: np.ndarray, lower: np.ndarray, upper: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The band's outline in stretches too short to see into, broken where the records have a long gap."""
    known = ~np.isnan(lower)
    if not known.any():
        return x, lower, upper
    x, place = x[known], x[known].astype(float)
    span = np.ptp(place) or 1.0
    stretches = pd.DataFrame({"x": x, "place": place, "lower": lower[known], "upper": upper[known]}).groupby(
        (place - place[0]) * _BINS // span
    )
    band = stretches.agg({"x": "first", "place": "first", "lower": "min", "upper": "max"})
    steps = np.diff(band["place"])
    gaps = np.flatnonzero(steps > max(5 * np.median(steps), span / 50)) + 1 if len(steps) else np.zeros(0, int)
    at = band["x"].to_numpy()
    return (
        np.insert(at, gaps, at[gaps]),
        np.insert(band["lower"].to_numpy(), gaps, np.nan),
        np.insert(band["upper"].to_numpy(), gaps, np.nan),
    )


def _mark(ax: Axes, x: np.ndarray, feature: str, events: pd.DataFrame, repairs: list[Any]) -> None:
    """Shade the shifts, and this feature's faults, as far as they lie among the times `x`; and rule the repairs."""

    def is_placed(time: Any) -> bool:
        """A fit without a time dates its events by the index, while the figure may use a column of dates."""
        return (np.asarray(time).dtype.kind == "M") == (x.dtype.kind == "M") and not isinstance(time, pd.Timedelta)

    for time in map(_on_axis, repairs):
        if is_placed(time) and x[0] <= time <= x[-1]:
            ax.axvline(time, color=SECOND, lw=1.2)
    shown = (events["kind"] == "shift") | (events["kind"].isin(["stuck", "lost"]) & (events["feature"] == feature))
    for event in events[shown].tail(_MOST_SHADED).itertuples():
        start, end = _on_axis(event.onset), x[-1] if pd.isna(event.end) else _on_axis(event.end)
        if is_placed(start) and start <= x[-1] and end >= x[0]:
            colour = ALARM if event.kind == "shift" else MUTED
            ax.axvspan(max(start, x[0]), min(end, x[-1]), color=colour, alpha=0.12, lw=0, zorder=0)


def _on_axis(time: Any) -> Any:
    return time.tz_localize(None).to_numpy() if isinstance(time, pd.Timestamp) else time
