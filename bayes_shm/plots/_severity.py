"""Figures of damage size and of index thresholds."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from bayes_shm._columns import Table, as_frame, names
from bayes_shm._errors import InputError, unknown
from bayes_shm.plots._common import ALARM, MAIN, MUTED, SECOND, axes_for, literal

if TYPE_CHECKING:
    from bayes_shm.models.damage_index import DamageIndexFit
    from bayes_shm.models.severity import SeverityFit

_MOST_PANELS, _MOST_RECORDS = 12, 8


def severity_curves(
    fit: "SeverityFit",
    features: str | Sequence[str] | None = None,
    *,
    ci_prob: float = 0.9,
    axes: Sequence[Axes] | None = None,
) -> np.ndarray:
    """Each feature against severity, by default the first twelve: the training records and the band of a new state.

    The band is for the median conditions, and for a new group if the fit has groups. The records are moved to match.

    Parameters
    ----------
    fit
        A fitted `Severity`.
    features
        The features to draw, one a panel.
    ci_prob
        The probability of the band.
    axes
        One for each feature; by default those of a new figure.

    Returns
    -------
    numpy.ndarray
        The axes that were drawn on, one for each feature.
    """
    known, severity, data = list(fit.columns["features"]), fit.columns["severity"], fit.data
    shown = known[:_MOST_PANELS] if features is None else names(features, "features", required=True)
    if strangers := [name for name in shown if name not in known]:
        raise unknown("feature", strangers[0], known)
    usual = {name: data[name].median() for name in fit.columns["conditions"]}
    grid = np.linspace(min(0.0, data[severity].min()), fit.default_bounds[1], 120)
    band = fit.predict(pd.DataFrame({severity: grid, **usual}), ci_prob=ci_prob, new_group=True)
    moved = fit.predict(data[[severity]].assign(**usual), new_group=True)["mean"].to_numpy()
    records = data[known] + moved - fit.predict(data)["mean"].to_numpy()
    panels = _panels(len(shown), axes)
    for ax, name in zip(panels, shown, strict=True):
        curve = band.sel(feature=name)
        ax.fill_between(
            grid, curve["lower"], curve["upper"], color=MAIN, alpha=0.2, lw=0, label=f"{100 * ci_prob:g} % band"
        )
        ax.plot(data[severity], records[name], ".", color=MUTED, ms=3, alpha=0.6, label="Training")
        ax.plot(grid, curve["mean"], color=MAIN, label="Mean")
        ax.set(xlabel=literal(severity), ylabel=literal(name))
    panels[0].legend(fontsize="small")
    return panels


def _panels(count: int, axes: Sequence[Axes] | None) -> np.ndarray:
    if axes is not None:
        if (given := np.ravel(np.array(axes, dtype=object))).size != count:
            raise InputError(f"axes has {given.size} entries for {count} features. Give one for each.")
        return given
    columns = min(count, 3 if count != 4 else 2)
    rows = -(-count // columns)
    figure = plt.figure(figsize=(3.4 * columns + 0.6, 2.5 * rows + 0.4), layout="constrained")
    return np.array([figure.add_subplot(rows, columns, k + 1) for k in range(count)], dtype=object)


def severity_posterior(
    fit: "SeverityFit", data: Table, *, limit: float | None = None, ax: Axes | None = None, **options: Any
) -> Axes:
    """The posterior density of severity for each of a few records, or for each set of fused records.

    Parameters
    ----------
    fit
        A fitted `Severity`.
    data
        The records to size: at most eight, or eight sets of them.
    limit
        A severity to mark with a line, in the unit of the training labels.
    ax
        The axes to draw on; by default those of a new figure.
    **options
        Those of `SeverityFit.density`, such as `bounds`, `prior` and `fuse`.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.
    """
    posterior = fit.density(data, **options).dropna("record")
    _, first = np.unique(posterior["density"].to_numpy(), axis=0, return_index=True)
    if len(first) > _MOST_RECORDS:
        raise InputError(
            f"{len(first)} posteriors would hide each other. Select at most {_MOST_RECORDS} rows, or fuse."
        )
    ax, fuse = axes_for(ax), options.get("fuse", False)
    for position in np.sort(first):
        one = posterior.isel(record=position)
        name = posterior.indexes["record"][position]
        label = "All records" if fuse is True else f"Set of record {name}" if fuse else f"Record {name}"
        if (undamaged := float(one["undamaged_probability"])) >= 0.005:
            label += f" (and {100 * undamaged:.0f} % at zero)"
        (line,) = ax.plot(one["severity"], one["density"], label=literal(label))
        ax.fill_between(one["severity"], one["density"], color=line.get_color(), alpha=0.15, lw=0)
    if limit is not None:
        ax.axvline(limit, color=ALARM, ls="--", label="Limit")
    unit = literal(fit.columns["severity"])
    ax.set(xlabel=unit, ylabel=f"Posterior density (per unit of {unit})", ylim=(0, 1.35 * ax.get_ylim()[1]))
    ax.legend(fontsize="small")
    return ax


def sensor_thresholds(
    fit: "DamageIndexFit",
    data: Table | None = None,
    *,
    false_alarm_rate: float = 0.01,
    ci_prob: float = 0.9,
    ax: Axes | None = None,
) -> Axes:
    """The local and global thresholds with their intervals, the healthy indices, and those of new records.

    Parameters
    ----------
    fit
        A fitted `DamageIndex`.
    data
        New records to draw beside the healthy ones, with the training columns.
    false_alarm_rate
        The rate at which the thresholds are set.
    ci_prob
        The probability of each threshold's interval.
    ax
        The axes to draw on; by default those of a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.
    """
    limits, ax = fit.thresholds(false_alarm_rate, ci_prob=ci_prob), axes_for(ax)
    places, healthy = np.arange(limits.sizes["series"]), fit.idata["observed_data"]["index"].to_numpy()
    ax.plot(np.tile(places - 0.2, len(healthy)), healthy.ravel(), ".", color=MUTED, ms=3, alpha=0.6, label="Healthy")
    ax.vlines(
        places, limits["lower"], limits["upper"], color=MAIN, lw=6, alpha=0.3, label=f"{100 * ci_prob:g} % interval"
    )
    label = f"Threshold for {100 * false_alarm_rate:g} % false alarms"
    ax.hlines(limits["threshold"], places - 0.35, places + 0.35, color=MAIN, label=label)
    if data is not None:
        scores = fit.score(as_frame(data), false_alarm_rate)
        values = np.column_stack([scores["local_index"], scores["damage_index"]])[:, places]
        at, above = np.broadcast_to(places + 0.2, values.shape), values > limits["threshold"].to_numpy()
        ax.plot(at[~above], values[~above], ".", color=SECOND, ms=4, label="New")
        ax.plot(at[above], values[above], "x", color=ALARM, ms=4, label="New, above")
    ax.set_xticks(places, [literal(name) for name in limits["series"].to_numpy()], rotation=45, ha="right")
    ax.set(xlabel="Sensor", ylabel="Damage index", yscale="log")
    ax.legend(fontsize="small", loc="lower center", bbox_to_anchor=(0.5, 1), ncols=3, frameon=False)
    return ax
