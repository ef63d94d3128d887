"""Figures of damage size and of index thresholds."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes

from bayes_shm._columns import Table, as_frame, names, numeric
from bayes_shm._errors import InputError, unknown
from bayes_shm.models.severity._data import is_simulated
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
    In a fit with `simulated`, it is that of measured records, and the simulated ones are drawn as they were given.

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
    grouped, marks = fit.columns["group"] is not None, is_simulated(data, fit.columns)
    band = fit.predict(pd.DataFrame({severity: grid, **usual}), ci_prob=ci_prob, new_group=grouped)
    simulated, data = data[marks], data[~marks]
    records = data[known]
    if len(data):
        moved = fit.predict(data[[severity]].assign(**usual), new_group=grouped)["mean"].to_numpy()
        records = records + moved - fit.predict(data)["mean"].to_numpy()
    panels = _panels(len(shown), axes)
    for ax, name in zip(panels, shown, strict=True):
        curve = band.sel(feature=name)
        ax.fill_between(
            grid, curve["lower"], curve["upper"], color=MAIN, alpha=0.2, lw=0, label=f"{100 * ci_prob:g} % band"
        )
        if marks.any():
            ax.plot(data[severity], records[name], "o", color=SECOND, ms=4, label="Measured")
            ax.plot(simulated[severity], simulated[name], "x", color=MUTED, ms=4, label="Simulated")
        else:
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


def severity_estimates(
    source: "SeverityFit | xr.Dataset",
    data: Table | None = None,
    *,
    model: str | None = None,
    ax: Axes | None = None,
    **options: Any,
) -> Axes:
    """Estimated against true size, with intervals, for records that were held out of training.

    Parameters
    ----------
    source
        The result of `bs.analysis.cross_validate_severity`, or a fitted `Severity`.
    data
        With a fit: records of known size that it was not trained on. Without them the estimates are those of
        `SeverityFit.check`, with 90 % intervals: of left-out groups if there are three, and otherwise of states.
    model
        With a cross-validation: the model to draw; by default the first.
    ax
        The axes to draw on; by default those of a new figure.
    **options
        With `data`: those of `SeverityFit.estimate`, such as `ci_prob`, `bounds` and `reference`.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.
    """
    sized, name, level = _held_out(source, data, model, options)
    truth, mean, lower, upper = sized[["truth", "mean", "lower", "upper"]].dropna().to_numpy().T
    if not len(truth):
        raise InputError("No record could be sized. Give records with the features and conditions of training.")
    ax, held = axes_for(ax), (lower <= truth) & (truth <= upper)
    # The repeats of one size stand side by side, within a thirtieth of the range, so that their intervals show.
    repeats = pd.Series(mean).groupby(truth)
    at = truth + ((repeats.cumcount() + 0.5) / repeats.transform("size") - 0.5).to_numpy() * np.ptp(truth) / 30
    faint = float(np.clip(30 / len(truth), 0.15, 0.7))
    ax.axline((truth[0], truth[0]), slope=1, color=MUTED, lw=1, label="Estimate equals truth")
    for rows, colour, marker, verb in ((held, MAIN, "o", "holds"), (~held, ALARM, "x", "misses")):
        ax.vlines(at[rows], lower[rows], upper[rows], color=colour, alpha=faint, lw=1)
        label = f"{100 * level:g} % interval {verb} ({rows.sum()} of {len(rows)})"
        ax.plot(at[rows], mean[rows], marker, color=colour, ms=4, label=label)
    ax.set(xlabel=f"True {literal(name)}", ylabel=f"Estimated {literal(name)}, held out")
    title = f"RMSE {np.sqrt(np.mean((mean - truth) ** 2)):.3g}"
    ax.legend(loc="upper left", fontsize="small", title=title, title_fontsize="small")
    return ax


def _held_out(
    source: Any, data: Table | None, model: str | None, options: dict[str, Any]
) -> tuple[pd.DataFrame, str, float]:
    """Each record's `truth`, `mean`, `lower` and `upper`; the name of the severity; and the intervals' level."""
    if isinstance(source, xr.Dataset) and {"truth", "model"} <= set(source.variables) and data is None and not options:
        known = source["model"].to_numpy().tolist()
        if model not in (None, *known):
            raise unknown("model", str(model), known)
        one = source[["truth", "mean", "lower", "upper"]].sel(model=model or known[0], drop=True)
        return one.to_pandas(), source.attrs["severity"], source.attrs["ci_prob"]
    if not hasattr(source, "estimate") or model is not None or (data is None and options):
        raise InputError(
            "Give the result of cross_validate_severity and perhaps a model's name; or a fitted Severity, perhaps "
            "with records of known size and the options of estimate."
        )
    name = source.columns["severity"]
    if data is None:
        if (sized := source._left_out.get("groups", next(iter(source._left_out.values()), None))) is None:
            raise InputError(
                "This fit cannot leave out any of its training rows. Give records of known size as data, or the result "
                "of bs.analysis.cross_validate_severity."
            )
        return sized, name, 0.9
    truth, estimate = numeric(as_frame(data), [name])[:, 0], source.estimate(data, **options)
    return estimate[["mean", "lower", "upper"]].to_pandas().assign(truth=truth), name, estimate.attrs["ci_prob"]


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
