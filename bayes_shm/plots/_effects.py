"""Figures of what a baseline is made of: the effects of its terms, the corrected readings, and the forecast."""

import matplotlib.pyplot as plt
import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bayes_shm._errors import InputError, unknown
from bayes_shm.plots._baseline import record_axis
from bayes_shm.plots._common import ALARM, MAIN, MUTED, SECOND, axes_for, literal

_PANEL_INCHES = 1.35  # the height at which a panel still has three labelled ticks


def effects(
    result: xr.Dataset, feature: str, *, unit: str = "", group: str | None = None, figure: Figure | None = None
) -> Figure:
    """One feature's readings, with a panel beneath for the effect of each term and one for the slow state.

    All the panels have the same scale, so that their sizes can be compared by eye.

    Parameters
    ----------
    result
        The result of a baseline's `fit.effects`.
    feature
        The one to draw.
    unit
        The feature's, for the labels.
    group
        The structure to draw, if the result has several.
    figure
        An empty figure to draw on; by default a new one.

    Returns
    -------
    matplotlib.figure.Figure
        The figure that was drawn on.

    Examples
    --------
    >>> import bayes_shm as bs
    >>> table = bs.simulate.monitoring_table(300, response="linear", random_seed=1)
    >>> fit = bs.load_spec("baseline-linear-exact").fit(table, ["f1", "f2"], ["temp"], time="time", random_seed=1)
    >>> [ax.get_ylabel() for ax in bs.plots.effects(fit.effects(table), "f1", unit="Hz").axes]
    ['f1 (Hz)', 'temp']
    """
    own = _chosen(result, feature, group, "corrected", "effects")
    panels = {
        str(name): [own[bound].sel(term=name) for bound in ("mean", "lower", "upper")] for name in own["term"].values
    }
    panels = {name: bounds for name, bounds in panels.items() if np.any(bounds[1] != bounds[2])}
    if np.nan_to_num(own["slow"]).any():
        panels["slow state"] = [own[name] for name in ("slow", "slow_lower", "slow_upper")]
    figure = figure or plt.figure(figsize=(9.0, 1.0 + _PANEL_INCHES * (len(panels) + 1)), layout="constrained")
    top, *below = axes = figure.subplots(len(panels) + 1, sharex=True, squeeze=False)[:, 0]
    x = record_axis(own, axes[-1])
    top.plot(x, own["reading"], ".", ms=3, color=MUTED, label="reading")
    top.plot(x, own["fitted"], color=MAIN, lw=1, label="sum of the parts")
    top.set_ylabel(_labelled(feature, unit))
    top.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=2, fontsize="small", frameon=False)
    for ax, (name, (mean, lower, upper)) in zip(below, panels.items(), strict=True):
        colour = SECOND if name == "slow state" else MAIN
        ax.axhline(0, color="black", lw=0.5)
        ax.fill_between(x, lower, upper, color=colour, alpha=0.25, lw=0)
        ax.plot(x, mean, color=colour, lw=1)
        ax.set_ylabel(literal(name))
    half = max(np.ptp(ax.get_ylim()) for ax in axes) / 2
    for ax in axes:
        ax.set_ylim(np.mean(ax.get_ylim()) + np.array([-half, half]))
    return figure


def corrected(
    result: xr.Dataset,
    feature: str,
    *,
    drift: xr.Dataset | None = None,
    unit: str = "",
    group: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """One feature's readings less the reversible effects, with the irreversible ones drawn through them.

    Parameters
    ----------
    result
        The result of a baseline's `fit.effects`.
    feature
        The one to draw.
    drift
        The result of `fit.drift`, whose rate is then stated.
    unit
        The feature's, for the labels.
    group
        The structure to draw, if the result has several.
    ax
        The axes to draw on; by default those of a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Examples
    --------
    >>> import bayes_shm as bs
    >>> table = bs.simulate.monitoring_table(300, response="linear", random_seed=1)
    >>> fit = bs.load_spec("baseline-linear-exact").fit(table, ["f1", "f2"], ["temp"], time="time", random_seed=1)
    >>> bs.plots.corrected(fit.effects(table), "f1", unit="Hz").get_ylabel()
    'f1, corrected (Hz)'
    """
    own, ax = _chosen(result, feature, group, "corrected", "effects"), axes_for(ax, (9.0, 4.0))
    x, lasting = record_axis(own, ax), own.isel(term=~own["reversible"].to_numpy())
    ax.plot(x, own["corrected"], ".", ms=3, color=MUTED, label="corrected reading")
    ax.plot(
        x,
        own["intercept"] + lasting["mean"].sum("term", skipna=False),
        color=MAIN,
        label="irreversible part" if lasting.sizes["term"] else "level",
    )
    if drift is not None and np.isfinite((rate := drift.sel(feature=feature))["mean"]):
        mean, lower, upper = (float(rate[name]) for name in ("mean", "lower", "upper"))
        n = 2 if upper - lower > abs(mean) / 5 else 3  # digits enough to tell the three apart
        per, level = f"{unit} per {drift.attrs['per']}".strip(), f"{100 * drift.attrs['ci_prob']:g} %"
        ax.set_title(
            literal(f"Drift: {mean:.{n}g} {per} ({level} interval {lower:.{n}g} to {upper:.{n}g})"), fontsize="medium"
        )
    ax.set_ylabel(_labelled(f"{feature}, corrected", unit))
    ax.legend(fontsize="small")
    return ax


def forecast(
    result: xr.Dataset,
    feature: str,
    *,
    past: xr.Dataset | None = None,
    unit: str = "",
    group: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """One feature's forecast with its band and its limits, and the chance that a limit has been crossed by the end.

    Parameters
    ----------
    result
        The result of a baseline's `fit.forecast`.
    feature
        The one to draw.
    past
        A result of `fit.effects`, whose readings are drawn before the forecast.
    unit
        The feature's, for the labels.
    group
        The structure to draw, if the result has several.
    ax
        The axes to draw on; by default those of a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Examples
    --------
    >>> import bayes_shm as bs
    >>> table = bs.simulate.monitoring_table(400, response="linear", years=2, random_seed=1)
    >>> fit = bs.load_spec("baseline-linear-exact").fit(table[:300], ["f1"], ["temp"], time="time", random_seed=1)
    >>> ax = bs.plots.forecast(fit.forecast(table[300:], limits={"f1": (1.9, None)}), "f1")
    >>> ax.get_title()
    'Chance that a limit is crossed by the end: under 1 %'
    """
    own, ax = _chosen(result, feature, group, "crossed", "forecast"), axes_for(ax, (9.0, 4.0))
    if past is not None:
        earlier = _chosen(past, feature, group, "reading", "effects")
        ax.plot(record_axis(earlier, ax), earlier["reading"], ".", ms=3, color=MUTED, label="reading")
    x, level = record_axis(own, ax), 100 * result.attrs["ci_prob"]
    ax.fill_between(x, own["lower"], own["upper"], color=MAIN, alpha=0.25, lw=0, label=f"{level:g} % band")
    ax.plot(x, own["mean"], color=MAIN, label="forecast")
    for k, limit in enumerate(
        limits := [float(own[side]) for side in ("lower_limit", "upper_limit") if np.isfinite(own[side])]
    ):
        ax.axhline(limit, color=ALARM, lw=1, ls="--", label=None if k else "limit")
    if limits:
        chance = 100 * float(own["crossed"][-1])
        words = "under 1" if chance < 1 else "over 99" if chance > 99 else f"{chance:.0f}"
        ax.set_title(f"Chance that a limit is crossed by the end: {words} %", fontsize="medium")
    ax.set_ylabel(_labelled(feature, unit))
    ax.legend(fontsize="small")
    return ax


def _chosen(result: xr.Dataset, feature: str, group: str | None, needed: str, question: str) -> xr.Dataset:
    """One feature of one structure, in time order."""
    if not isinstance(result, xr.Dataset) or needed not in result:
        raise InputError(f"This plot needs the result of a baseline's fit.{question}.")
    if feature not in result.indexes["feature"]:
        raise unknown("feature", feature, result.indexes["feature"])
    groups = np.unique(result["group"]).tolist() if "group" in result.coords else []
    if (len(groups) > 1 or group is not None) and str(group) not in groups:
        raise unknown("group", group, groups)
    own = result.sel(feature=feature).isel(
        record=result["group"].to_numpy() == str(group) if len(groups) > 1 else slice(None)
    )
    return own.sortby("time") if "time" in own.coords else own


def _labelled(name: str, unit: str) -> str:
    return literal(f"{name} ({unit})" if unit else name)
