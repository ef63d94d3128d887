"""Figures of growth, remaining life and risk."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.dates import ConciseDateFormatter

from bayes_shm._columns import Table, check_probability
from bayes_shm._errors import InputError, warn
from bayes_shm._shared import thin
from bayes_shm.analysis import InspectionPlan
from bayes_shm.models.degradation import DegradationFit
from bayes_shm.plots._common import ALARM, CAUTION, MAIN, MUTED, SECOND, axes_for, literal

_COLOURS = (MAIN, SECOND, CAUTION, "#CC79A7", "#56B4E9")
_POINTS = 120


def growth_paths(
    fit: DegradationFit,
    readings: Table | None = None,
    *,
    limit: Any,
    ci_prob: float = 0.9,
    future: Any = None,
    error: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """The readings of up to five specimens with the fan of their true size, over the training specimens in grey.

    Parameters
    ----------
    fit
        A fitted `Degradation`.
    readings, limit, ci_prob, future, error
        As in `DegradationFit.remaining_life`. Without readings, five training specimens are shown.
    ax
        The axes to draw on.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.
    """
    tail, threshold, calendar = (1 - check_probability(ci_prob, "ci_prob")) / 2, fit._limit(limit), fit._calendar
    histories, load, ax = list(fit._histories(readings, error).values()), fit._future(future), axes_for(ax)
    if readings is not None and len(histories) > len(_COLOURS):
        warn(f"Only {len(_COLOURS)} of the {len(histories)} specimens are drawn. Select the rows of those you want.")
    shown = [histories[k] for k in thin(len(histories), len(_COLOURS))]
    training = fit._forecaster.training.readings
    for k, (times, sizes) in enumerate(zip(training.time, training.size, strict=True)):
        ax.plot(_axis(calendar.write(times)), sizes, color=MUTED, lw=0.6, alpha=0.4, label=None if k else "Training")
    bottom = min(training.size.min(), *((history.size - history.error).min() for history in shown))
    top = max(threshold.at(2.0), *(history.size.max() for history in shown))
    margin = 0.06 * (top - bottom)
    for history, colour in zip(shown, _COLOURS, strict=False):
        forecast = fit._forecaster.forecast(history, load, threshold, 0)
        late, median = forecast.quantiles(forecast.failure_time(threshold), [1 - tail, 0.5]) - history.time[0, 0]
        times = np.linspace(
            history.time[0, 0], max(history.time[0, 0] + min(late, 3 * median), forecast.last_time), _POINTS
        )
        fan = np.minimum(forecast.quantiles(forecast.size_at(times), [0.5, tail, 1 - tail]), top + 2 * margin)
        along, read = _axis(calendar.write(times)), _axis(calendar.write(history.time[0]))
        ax.fill_between(along, fan[1], fan[2], color=colour, alpha=0.2, lw=0)
        ax.plot(along, fan[0], color=colour, label=literal(history.labels[0]))
        ax.errorbar(read, history.size[0], history.error[0], fmt=".", color=colour, ms=4, lw=0.7)
    ax.axhline(threshold.median, color=ALARM, ls="--", label="Limit")
    ax.axhspan(*threshold.at(np.array([-1.645, 1.645])), color=ALARM, alpha=0.1, lw=0)
    ax.set(ylabel=literal(fit.columns["size"]), ylim=(bottom - margin, top + margin))
    ax.legend(title=f"Median and {100 * ci_prob:g} % band", fontsize="small", title_fontsize="small")
    return _timed(ax, calendar.name, calendar.write(0))


def life_distribution(life: xr.Dataset, *, ax: Axes | None = None) -> Axes:
    """The probability of having reached the limit against time since the last reading, with each interval.

    Parameters
    ----------
    life
        The result of `DegradationFit.remaining_life`. The five shortest lives are shown.
    ax
        The axes to draw on.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.
    """
    if not isinstance(life, xr.Dataset) or "last_time" not in life:
        raise InputError("life must be the result of remaining_life.")
    ax, life = axes_for(ax), life if "group" in life.dims else life.expand_dims("group")
    shortest = life.sortby("lower").isel(group=slice(len(_COLOURS)))
    tail = (1 - life.attrs["ci_prob"]) / 2
    for k, colour in enumerate(_COLOURS[: shortest.sizes["group"]]):
        one = shortest.isel(group=k)
        ax.ecdf(
            one["draws"],
            color=colour,
            label=literal(one["group"].item()) + ("" if one["reliable"] else " (unreliable)"),
        )
        ax.plot([one[name] for name in ("lower", "median", "upper")], [tail, 0.5, 1 - tail], "o", color=colour, ms=4)
    title = f"The {len(_COLOURS)} shortest of {life.sizes['group']}" if life.sizes["group"] > len(_COLOURS) else None
    ax.set(xlabel=f"Remaining life ({literal(life.attrs['unit'])})", ylabel="Probability of having reached the limit")
    ax.set_xlim(0, 1.2 * float(shortest["upper"].max()) or None)
    ax.legend(title=title, fontsize="small", title_fontsize="small")
    return ax


def inspection_risk(plan: InspectionPlan, *, ax: Axes | None = None) -> Axes:
    """The risk since the last inspection, with two Monte Carlo errors either side, and the risk if nothing is done.

    Parameters
    ----------
    plan
        The result of `bs.analysis.plan_inspections`.
    ax
        The axes to draw on.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.
    """
    if not isinstance(plan, InspectionPlan):
        raise InputError("plan must be the result of bs.analysis.plan_inspections.")
    ax, curves = axes_for(ax), plan.risk
    floor = 1e-2 * (plan.max_risk or plan.intervals["risk"].max() or 1e-5)
    times, risk, mcse = _axis(curves.indexes["time"]), curves["risk"].to_numpy(), curves["mcse"].to_numpy()
    ax.plot(times, np.maximum(curves["uninspected"], floor / 10), color=MUTED, label="If nothing is done")
    resets = np.flatnonzero(curves.indexes["time"].isin(plan.times))
    order = np.sort(np.r_[np.arange(len(times)), resets])
    times, risk, mcse = times[order], np.insert(risk, resets + 1, 0), np.insert(mcse, resets + 1, 0)
    ax.fill_between(times, *np.maximum([risk - 2 * mcse, risk + 2 * mcse], floor / 10), color=MAIN, alpha=0.25, lw=0)
    ax.plot(times, np.maximum(risk, floor / 10), color=MAIN, label="Since the last inspection")
    if len(plan.times):
        ax.plot(_axis(plan.times), [1] * len(plan.times), "v", color=SECOND, label="Inspection")
    if plan.repair_by is not None:
        ax.axvline(_axis(pd.Index([plan.repair_by]))[0], color=CAUTION, label="Repair")
    if plan.max_risk:
        ax.axhline(plan.max_risk, color=ALARM, ls="--", label="Limit")
    ax.set(yscale="log", ylim=(floor, 2), ylabel="Probability of failure")
    ax.legend(fontsize="x-small", loc="lower left", bbox_to_anchor=(0, 1), ncols=3, frameon=False, borderaxespad=0)
    return _timed(ax, curves.attrs["time"], plan.times)


def _axis(times: pd.Index) -> Any:
    """Matplotlib has no axis of durations, so they are drawn in days."""
    return times / pd.Timedelta(days=1) if isinstance(times, pd.TimedeltaIndex) else times


def _timed(ax: Axes, name: str, times: pd.Index) -> Axes:
    ax.set_xlabel(literal(name) + (" (days)" if isinstance(times, pd.TimedeltaIndex) else ""))
    if isinstance(times, pd.DatetimeIndex):
        ax.xaxis.set_major_formatter(ConciseDateFormatter(ax.xaxis.get_major_locator(), tz=times.tz))
    return ax
