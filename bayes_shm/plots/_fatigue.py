"""Figures of an S-N curve and of growing fatigue damage."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import LogFormatter

from bayes_shm._errors import InputError
from bayes_shm.models.sn_curve import FatigueLife, SNCurveFit
from bayes_shm.plots._common import ALARM, MAIN, MUTED, SECOND, axes_for, literal

_POINTS = 120  # along a curve
_MOST_YEARS = 100  # ahead: no structure is planned for longer


def sn_curve(fit: SNCurveFit, *, ci_prob: float = 0.9, ax: Axes | None = None) -> Axes:
    """The tests, with the median life and the interval for one more specimen, of a new batch if there are batches.

    Parameters
    ----------
    fit
        A fitted `SNCurve`.
    ci_prob
        The probability within the band.
    ax
        The axes to draw on.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.
    """
    if not isinstance(fit, SNCurveFit):
        raise InputError(f"sn_curve draws the fit of an SNCurve, not a {type(fit).__name__}.")
    tests, ax = fit._tests, axes_for(ax)
    stress = np.geomspace(0.9 * tests.stress.min(), 1.05 * tests.stress.max(), _POINTS)
    lives = fit.predict(pd.DataFrame({fit.columns["stress"]: stress}), ci_prob=ci_prob, new_group=True)
    edges = tests.cycles.min() / 3, tests.cycles.max() * 5
    lower, median, upper = (np.minimum(lives[name].to_numpy(), 2 * edges[1]) for name in ("lower", "median", "upper"))
    ax.fill_betweenx(stress, lower, upper, color=MAIN, alpha=0.2, lw=0, label=f"{100 * ci_prob:g} % of lives")
    ax.plot(median, stress, color=MAIN, label="Median")
    ax.plot(
        tests.cycles[~tests.runout], tests.stress[~tests.runout], "o", ms=4, color="black", alpha=0.6, label="Failed"
    )
    if tests.runout.any():
        label = f"Ran out ({tests.runout.sum()})"
        ax.plot(tests.cycles[tests.runout], tests.stress[tests.runout], ">", color=ALARM, mfc="none", label=label)
    ax.set(xscale="log", yscale="log", xlim=edges, ylim=stress[[0, -1]], xlabel="Cycles")
    ax.set_ylabel(literal(fit.columns["stress"]))
    ax.yaxis.set_major_formatter("{x:g}")
    ax.yaxis.set_minor_formatter(LogFormatter(minor_thresholds=(2, 0.5)))
    ax.legend(loc="upper right")
    return ax


def fatigue_damage(life: FatigueLife, *, until: str | pd.Timestamp | None = None, ax: Axes | None = None) -> Axes:
    """Miner's sum from the start of service on, with the period that was measured and the critical sum.

    Parameters
    ----------
    life
        The result of a curve's `life`.
    until
        The last date; by default the median date of failure, within 100 years.
    ax
        The axes to draw on.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.
    """
    if not isinstance(life, FatigueLife):
        raise InputError(f"fatigue_damage draws the result of a curve's life, not a {type(life).__name__}.")
    ahead = pd.Timedelta(days=365.25 * np.clip(float(life.remaining_life()["median"]), 1, _MOST_YEARS))
    end = life.now + ahead if until is None else life._dates(until)[0][0]
    damage, ax = life.damage(pd.date_range(life.since, end, periods=_POINTS)), axes_for(ax)
    time, label = damage.indexes["time"], f"{100 * damage.attrs['ci_prob']:g} % interval"
    ax.fill_between(time, damage["lower"], damage["upper"], color=MAIN, alpha=0.2, lw=0, label=label)
    ax.plot(time, damage["median"], color=MAIN, label="Median")
    if "design" in damage:
        ax.plot(time, damage["design"], color=MUTED, ls=":", label="On the design curve")
    first, critical = life.since + pd.Timedelta(days=life._loading.start[0]), np.exp(life._critical[0])
    ax.axvspan(first, life.now, color=SECOND, alpha=0.4, label="Measured")  # type: ignore[arg-type]
    if (top := float(damage["upper"].max())) > critical / 5:  # far above, the line would flatten the damage
        ax.axhline(critical, color=ALARM, ls="--", label="Median critical sum")
    shown = min(max(top, critical), max(3 * critical, float(damage["median"].max()))) if top > critical / 5 else top
    ax.set(xlim=(time[0], time[-1]), ylim=(0, 1.05 * shown or 1), ylabel=f"Miner's sum at {literal(life.channel)}")
    ax.legend(loc="upper left", title=None if life.reliable else "Not to be relied on")
    return ax
