"""The normalised control chart of the classical detectors."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter

from bayes_shm._errors import InputError, listing
from bayes_shm.analysis.classical._voting import chosen_features
from bayes_shm.plots._common import ALARM, CAUTION, MAIN, MUTED, axes_for, literal


def normalised_chart(scores: xr.Dataset, feature: str | None = None, *, ax: Axes | None = None) -> Axes:
    """Chart one feature of a classical detector's scores, with the limits of every cluster at ±1.

    The axis is linear between the limits and logarithmic beyond them. Records outside the training conditions are
    ringed, and those that could not be tested are marked along the bottom.

    Parameters
    ----------
    scores
        The result of `analysis.classical.DetectorFit.score`.
    feature
        The feature to show, if there is more than one.
    ax
        The axes to draw on; by default new ones.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Examples
    --------
    >>> import bayes_shm as bs
    >>> table = bs.simulate.monitoring_table(200, random_seed=1)
    >>> scores = bs.analysis.classical.Detector().fit(table, features=["f1", "f2"]).score(table)
    >>> bs.plots.normalised_chart(scores, "f1").get_ylabel()
    'f1 (1 = alarm limit)'
    """
    names = chosen_features(scores, feature)
    if len(names) > 1:
        raise InputError(f"A chart shows one feature. Pass feature=, one of {listing(names)}.")
    chart = scores.sel(feature=names[0])
    values, alarm, records = (chart[name].to_numpy() for name in ("normalised", "alarm", "record"))
    x = records if records.dtype.kind in "iufM" else np.arange(len(records))
    farthest = np.abs(values[np.isfinite(values)]).max(initial=1.5)
    values = np.clip(values, -farthest, farthest)
    untested = np.isnan(values)

    ax = axes_for(ax)
    ax.set_yscale("symlog", linthresh=1)
    one_sided = scores.attrs["test"] == "lognormal"
    label = f"limits at {100 * scores.attrs['false_alarm_rate']:g} %"
    ax.axhspan(0 if one_sided else -1, 1, color=MUTED, alpha=0.15, linewidth=0, label=label)
    for rows, name, style in (
        (~alarm & ~untested, "within limits", {"marker": ".", "color": MAIN}),
        (alarm, "alarm", {"marker": "x", "color": ALARM, "markersize": 4}),
        (
            chart["extrapolated"].to_numpy() & ~untested,
            "extrapolated",
            {"marker": "o", "color": CAUTION, "mfc": "none"},
        ),
    ):
        if rows.any():
            ax.plot(x[rows], values[rows], linestyle="", label=name, **style)
    if untested.any():
        bottom = np.full(untested.sum(), 0.02)
        ax.plot(x[untested], bottom, "|", color=MUTED, transform=ax.get_xaxis_transform(), label="not tested")
    if x.dtype.kind == "M":
        ax.xaxis.set_major_formatter(ConciseDateFormatter(AutoDateLocator()))
    ax.yaxis.set_major_formatter("{x:g}")
    ax.set(xlabel="Time" if x.dtype.kind == "M" else "Record", ylabel=f"{literal(names[0])} (1 = alarm limit)")
    ax.legend(fontsize="small")
    return ax
