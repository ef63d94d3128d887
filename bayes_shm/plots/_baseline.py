"""Figures of a baseline's scores, bands and evidence over time."""

from typing import TYPE_CHECKING, Any

import matplotlib.dates as mdates
import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes

from bayes_shm._columns import Table, as_frame, check_probability, numeric
from bayes_shm._errors import InputError, unknown
from bayes_shm.plots._common import ALARM, CAUTION, MAIN, MUTED, axes_for, literal

if TYPE_CHECKING:
    from bayes_shm.models.baseline import BaselineFit

_MOST_SHARES = 15


def control_chart(scores: xr.Dataset, *, ax: Axes | None = None) -> Axes:
    """The damage index of each record against the alarm limit, from the result of `fit.score`.

    Records outside the training conditions are hollow, and those that could not be judged are ticks along the foot.

    Parameters
    ----------
    scores
        The result of a baseline's `fit.score`.
    ax
        The axes to draw on; by default those of a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Examples
    --------
    >>> import bayes_shm as bs
    >>> table = bs.simulate.monitoring_table(300, response="linear", damaged_from=260, years=2, random_seed=1)
    >>> fit = bs.load_spec("baseline-linear-exact").fit(table[:200], ["f1", "f2"], ["temp"], random_seed=1)
    >>> ax = bs.plots.control_chart(fit.score(table[200:], false_alarm_rate=0.01))
    >>> ax.get_ylabel(), ax.get_legend().get_texts()[-1].get_text()
    ('damage index', 'limit at 1 % false alarms')
    """
    _require(scores, "damage_index", "score")
    ax = axes_for(ax, (9.0, 4.0))
    x, index = record_axis(scores, ax), scores["damage_index"].to_numpy()
    alarm, novel, scored = (scores[name].to_numpy() for name in ("alarm", "extrapolated", "scored"))
    for rows, colour, label in ((~alarm & scored, MAIN, "within limit"), (alarm, ALARM, "alarm")):
        for outside in (False, True):
            if (chosen := rows & (novel == outside)).any():
                text = f"{label}{', new conditions' if outside else ''} ({chosen.sum()})"
                fill = "none" if outside else colour
                ax.plot(x[chosen], index[chosen], "o", ms=3, mew=0.6, color=colour, mfc=fill, label=text)
    if not scored.all():
        foot = np.full((~scored).sum(), 0.02)
        ax.plot(x[~scored], foot, "|", color=CAUTION, transform=ax.get_xaxis_transform(), label="not judged")
    if "threshold" in scores and scores["threshold"].ndim == 0:
        rate = 100 * scores.attrs["false_alarm_rate"]
        ax.axhline(float(scores["threshold"]), color="black", lw=1, ls="--", label=f"limit at {rate:g} % false alarms")
    ax.set_ylabel("damage index")
    ax.set_ylim(bottom=0)
    ax.legend(loc="upper left", fontsize="small")
    return ax


def condition_bands(
    fit: "BaselineFit",
    feature: str,
    condition: str,
    *,
    data: Table | None = None,
    ci_prob: float = 0.95,
    ax: Axes | None = None,
) -> Axes:
    """One feature against one numeric condition, with the healthy band, the training records and any new `data`.

    The other columns are held at their training medians, or commonest labels. Records are moved to those values along
    the fitted trend, so that they can be compared with the band.

    Parameters
    ----------
    fit
        A fitted `Baseline`.
    feature, condition
        The names of the two columns, both among those of the fit.
    data
        Further records to draw, with the training columns.
    ci_prob
        The share of healthy records that the band should hold.
    ax
        The axes to draw on; by default those of a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Examples
    --------
    >>> import bayes_shm as bs
    >>> table = bs.simulate.monitoring_table(300, response="linear", damaged_from=260, years=2, random_seed=1)
    >>> fit = bs.load_spec("baseline-linear-exact").fit(table[:200], ["f1", "f2"], ["temp"], random_seed=1)
    >>> ax = bs.plots.condition_bands(fit, "f1", "temp", data=table[260:])
    >>> [text.get_text() for text in ax.get_legend().get_texts()]
    ['training', 'new', '95 % band', 'healthy mean']
    """
    for what, name, valid in (("feature", feature, "features"), ("condition", condition, "conditions")):
        if name not in fit.columns[valid]:
            raise unknown(what, name, fit.columns[valid])
    training, ax = fit.data, axes_for(ax)
    tables = [(training, MUTED, "training"), *([] if data is None else [(as_frame(data), ALARM, "new")])]
    positions = [numeric(table, [condition], allow_missing=True)[:, 0] for table, _, _ in tables]
    grid = np.linspace(np.nanmin(np.concatenate(positions)), np.nanmax(np.concatenate(positions)), 200)
    edges = positions[0].min(), positions[0].max()
    grid = np.union1d(grid, edges)  # the trend bends there
    held = {name: _typical(training[name], name in (fit.columns["group"], *fit.spec.categorical)) for name in training}
    band = fit.predict(pd.DataFrame(held | {condition: grid}), ci_prob).sel(feature=feature)
    for (table, colour, label), x in zip(tables, positions, strict=True):
        residual = fit.score(table)["residual"].sel(feature=feature).to_numpy()
        ax.plot(x, np.interp(x, grid, band["mean"]) + residual, ".", ms=3, color=colour, alpha=0.6, label=label)
    ax.fill_between(grid, band["lower"], band["upper"], color=MAIN, alpha=0.2, label=f"{100 * ci_prob:g} % band")
    ax.plot(grid, band["mean"], color=MAIN, label="healthy mean")
    for edge in edges:
        if grid[0] < edge < grid[-1]:
            ax.axvline(edge, color="black", lw=0.8, ls=":")
    ax.set(xlabel=literal(condition), ylabel=literal(feature))
    ax.legend(fontsize="small")
    return ax


def feature_shares(scores: xr.Dataset, *, ax: Axes | None = None) -> Axes:
    """Each feature's mean share in the alarms of `fit.score`, or in all records if none alarmed; the top fifteen.

    Parameters
    ----------
    scores
        The result of a baseline's `fit.score`.
    ax
        The axes to draw on; by default those of a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Examples
    --------
    >>> import bayes_shm as bs
    >>> table = bs.simulate.monitoring_table(300, response="linear", damaged_from=260, years=2, random_seed=1)
    >>> fit = bs.load_spec("baseline-linear-exact").fit(table[:200], ["f1", "f2"], ["temp"], random_seed=1)
    >>> ax = bs.plots.feature_shares(fit.score(table[260:]))
    >>> ax.get_yticklabels()[-1].get_text()  # the top bar
    'f1'
    """
    _require(scores, "share", "score")
    alarm = scores["alarm"].to_numpy()
    rows, what = (alarm, "alarm(s)") if alarm.any() else (scores["scored"].to_numpy(), "record(s), none an alarm")
    shares = scores["share"].to_pandas()[rows].fillna(0).mean().nlargest(_MOST_SHARES)[::-1]
    ax = axes_for(ax, (6.0, 1.2 + 0.3 * len(shares)))
    ax.barh(range(len(shares)), 100 * shares, tick_label=[literal(name) for name in shares.index], color=MAIN)
    ax.set_xlabel(f"mean share in {rows.sum()} {what} (%)")
    return ax


def damage_probability(evidence: xr.Dataset, *, alarm_probability: float = 0.95, ax: Axes | None = None) -> Axes:
    """The probability of a lasting change over time, from `fit.monitor`, with a line at `alarm_probability`.

    Parameters
    ----------
    evidence
        The result of a baseline's `fit.monitor`.
    alarm_probability
        The height of the dashed line.
    ax
        The axes to draw on; by default those of a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Examples
    --------
    >>> import bayes_shm as bs
    >>> table = bs.simulate.monitoring_table(300, response="linear", damaged_from=260, years=2, random_seed=1)
    >>> fit = bs.load_spec("baseline-linear-exact").fit(table[:200], ["f1", "f2"], ["temp"], random_seed=1)
    >>> ax = bs.plots.damage_probability(fit.monitor(table[200:]))
    >>> ax.lines[0].get_ydata()[[50, -1]].round(1)  # before and after the damage
    array([0., 1.])
    """
    _require(evidence, "damage_probability", "monitor")
    ax = axes_for(ax, (9.0, 3.0))
    ax.plot(record_axis(evidence, ax), evidence["damage_probability"], ".-", ms=2, lw=1, color=MAIN)
    ax.axhline(check_probability(alarm_probability, "alarm_probability"), color="black", lw=1, ls="--")
    ax.set(ylabel="probability of change", ylim=(-0.03, 1.03))
    return ax


def _require(result: xr.Dataset, name: str, method: str) -> None:
    if not isinstance(result, xr.Dataset) or name not in result:
        raise InputError(f"This figure needs the result of fit.{method}(...), which holds {name!r}.")


def record_axis(result: xr.Dataset, ax: Axes) -> np.ndarray:
    """The records' times, or else their index where it is made of dates or numbers, or else their positions."""
    index = pd.Index(result["time"].data) if "time" in result.coords else result.indexes["record"]
    if isinstance(index, pd.DatetimeIndex):
        ax.xaxis_date()
        ax.xaxis.set_major_formatter(mdates.ConciseDateFormatter(ax.xaxis.get_major_locator()))  # type: ignore[arg-type]
        ax.set_xlabel("time" if index.tz is None else f"time ({index.tz})")
        return index.tz_localize(None).to_numpy()
    ax.set_xlabel("time" if "time" in result.coords else "record")
    return index.to_numpy() if index.dtype.kind in "iuf" else np.arange(len(index))


def _typical(values: pd.Series, is_label: bool) -> Any:
    return values.median() if values.dtype.kind in "iufmM" and not is_label else values.mode().iloc[0]
