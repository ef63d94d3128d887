"""Figures of what a detector or an inspection finds: POD curves, signals, false calls, ROC curves and delays."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.ticker import LogFormatter, MaxNLocator

from bayes_shm._columns import numeric
from bayes_shm._errors import InputError
from bayes_shm.models.pod import PODFit, SignalPODFit
from bayes_shm.models.pod._fit import Group
from bayes_shm.plots._common import ALARM, CAUTION, MAIN, MUTED, SECOND, axes_for, literal


def pod_curve(
    fit: PODFit,
    *,
    ci_prob: float = 0.9,
    group: Group = None,
    conditions: Mapping[str, float] | None = None,
    new_group: bool = False,
    each_group: bool = False,
    ax: Axes | None = None,
) -> Axes:
    """The median POD with its band, every trial's outcome, and a50, a90 and a90/95 where the trials reach them.

    Parameters
    ----------
    fit
        A fitted `HitMissPOD` or `SignalPOD`.
    ci_prob
        The probability of the band.
    group, conditions, new_group
        Which curve to draw, as in `PODFit`.
    each_group
        Add the median curve of every label in the first group column.
    ax
        The axes to draw on; by default those of a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Examples
    --------
    >>> import bayes_shm as bs
    >>> trials = bs.simulate.inspection_trials(20, random_seed=1)
    >>> short = {"draws": 100, "tune": 100, "chains": 2, "random_seed": 1, "progressbar": False}  # too few for real use
    >>> ax = bs.plots.pod_curve(bs.HitMissPOD().fit(trials, size="size", hit="hit", **short))
    >>> [text.get_text().split(" = ")[0] for text in ax.get_legend().get_texts()]
    ['90 % interval', 'Median', 'Hits and misses', 'Share found', 'a50', 'a90', 'a90/95']
    """
    _require(isinstance(fit, PODFit), "pod_curve", "the fit of a HitMissPOD or SignalPOD")
    which: dict[str, Any] = {"group": group, "conditions": conditions, "new_group": new_group}
    curve, summary = fit.curve(ci_prob=ci_prob, **which), fit.summary(**which)
    ax, sizes = axes_for(ax), curve["size"].to_numpy()
    ax.fill_between(sizes, curve["lower"], curve["upper"], color=MAIN, alpha=0.2, lw=0, label=_band_label(ci_prob))
    ax.plot(sizes, curve["median"], color=MAIN, lw=2, label="Median", zorder=3)
    if each_group:
        _group_curves(fit, conditions, ax)
    tested = numeric(fit.data, [fit.columns["size"]])[:, 0]
    shown = tested >= sizes[0]
    ax.plot(tested[shown], _hits(fit)[shown], "|", color="black", alpha=0.5, label="Hits and misses")
    ax.axhline(0.9, color=MUTED, lw=0.8, ls=":")
    _observed_shares(tested[shown], _hits(fit)[shown], ax)
    marks = [
        ("a50", summary["a50"], 0.5, SECOND, True),
        ("a90", summary["a90"], 0.9, CAUTION, summary["a90_reached"]),
        ("a90/95", summary["a90_95"], 0.9, ALARM, summary["a90_95_reached"]),
    ]
    for name, size, level, colour, reached in marks:
        if not reached and size <= sizes[-1]:
            ax.plot([], [], " ", label=f"{name} contradicted by the trials")
        elif sizes[0] <= size <= sizes[-1]:
            ax.plot([size, size], [0, level], "--o", markevery=[1], color=colour, label=f"{name} = {size:.4g}")
        else:
            ax.plot([], [], " ", label=f"{name} not reached" if size > sizes[-1] else f"{name} below the sizes tested")
    _size_axis(fit, ax)
    ax.set(ylabel="Probability of detection", ylim=(-0.04, 1.04))
    ax.legend(loc="center left", bbox_to_anchor=(1, 0.5), fontsize="small", frameon=False)
    return ax


def signal_response(
    fit: SignalPODFit,
    *,
    ci_prob: float = 0.9,
    group: Group = None,
    conditions: Mapping[str, float] | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Every reading against size, with the fitted line, the range of a further reading and the decision threshold.

    Check here that the readings follow a straight line with even scatter; if not, change `log_size` or `log_signal`.

    Parameters
    ----------
    fit
        A fitted `SignalPOD`.
    ci_prob
        The share of further readings that the band should hold.
    group, conditions
        Which line to draw, as in `PODFit`.
    ax
        The axes to draw on; by default those of a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.
    """
    _require(isinstance(fit, SignalPODFit), "signal_response", "the fit of a SignalPOD")
    line, spec, ax = fit.response(ci_prob=ci_prob, group=group, conditions=conditions), fit.spec, axes_for(ax)
    label = f"{100 * ci_prob:g} % of readings"
    ax.fill_between(line["size"], line["lower"], line["upper"], color=MAIN, alpha=0.2, lw=0, label=label)
    ax.plot(line["size"], line["median"], color=MAIN, label="Median")
    sizes, signals = numeric(fit.data, [fit.columns["size"]])[:, 0], fit.idata["observed_data"]["signal"].to_numpy()
    low, high = signals == spec.floor, signals == spec.ceiling
    for rows, marker, name in [
        (~low & ~high, ".", "Readings"),
        (low, "v", "At the floor"),
        (high, "^", "At the ceiling"),
    ]:
        if rows.any():
            ax.plot(
                sizes[rows], signals[rows], marker, color="black", mfc=None if marker == "." else "none", label=name
            )
    ax.axhline(spec.decision, color=ALARM, ls="--", label=f"Decision = {spec.decision:g}")
    _size_axis(fit, ax)
    ax.set_ylabel(literal(fit.columns["signal"]))
    if spec.log_signal:
        ax.set_yscale("log")
        _plain_ticks(ax.yaxis)
    ax.legend(fontsize="small")
    return ax


def false_call_tradeoff(tradeoff: xr.Dataset, *, ax: Axes | None = None) -> Axes:
    """a90 and a90/95 against the false-call rate, from `SignalPODFit.false_calls`, labelled with the thresholds.

    Parameters
    ----------
    tradeoff
        The result of `SignalPODFit.false_calls`.
    ax
        The axes to draw on; by default those of a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.
    """
    _require(_holds(tradeoff, "a90_95"), "false_call_tradeoff", "the result of fit.false_calls(noise)")
    ax, rate, bound = axes_for(ax), tradeoff["false_alarm_rate"].to_numpy(), tradeoff["a90_95"].to_numpy()
    label = _band_label(tradeoff.attrs["ci_prob"]) + " of the rate"
    ax.plot(rate, bound, "o-", ms=4, color=ALARM, label="a90/95")
    ax.plot(rate, tradeoff["a90"], "o-", ms=4, color=MAIN, label="a90")
    ax.hlines(tradeoff["a90"], tradeoff["lower"], tradeoff["upper"], color=MAIN, alpha=0.3, label=label)
    for i, (decision, *point) in enumerate(zip(tradeoff["decision"].to_numpy(), rate, bound, strict=True)):
        own = decision == tradeoff.attrs["decision"]
        if own:
            ax.axvline(point[0], color=MUTED, ls="--", label=f"Decision = {decision:g}")
        elif i % 2 == 0:
            ax.annotate(f"{decision:.3g}", (point[0], point[1]), (3, 4), textcoords="offset points", fontsize="small")
    ax.set(xscale="log", xlabel="False calls for each reading (points show the threshold)")
    ax.set_ylabel(literal(tradeoff.attrs["size"]))
    ax.legend(fontsize="small")
    return ax


def roc_curve(result: xr.Dataset, *, label: str | None = None, ax: Axes | None = None) -> Axes:
    """The curve from `analysis.roc`, with its band and Youden point. Pass `ax` again to overlay detectors.

    Parameters
    ----------
    result
        The result of `analysis.roc`.
    label
        A name for the curve in the legend.
    ax
        The axes to draw on; by default those of a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Examples
    --------
    >>> import numpy as np
    >>> import bayes_shm as bs
    >>> rng = np.random.default_rng(1)
    >>> curve = bs.analysis.roc(rng.normal(0, 1, 200), rng.normal(2, 1, 200), draws=200)
    >>> bs.plots.roc_curve(curve, label="strain").get_legend().get_texts()[0].get_text()[:15]
    'strain: AUC 0.9'
    """
    _require(_holds(result, "auc"), "roc_curve", "the result of analysis.roc(healthy, damaged)")
    ax, false = axes_for(ax, (5.0, 4.8)), result["false_alarm_rate"]
    auc = "AUC {:.3f} ({:.3f} to {:.3f})".format(*(float(result[name]) for name in ("auc", "auc_lower", "auc_upper")))
    ax.axline((0, 0), (1, 1), color=MUTED, lw=0.8, ls=":")
    (line,) = ax.plot(false, result["detection_rate"], label=auc if label is None else f"{literal(label)}: {auc}")
    ax.fill_between(false, result["lower"], result["upper"], color=line.get_color(), alpha=0.2, lw=0)
    best = result.sel(threshold=[float(result["youden_threshold"])])
    ax.plot(best["false_alarm_rate"], best["detection_rate"], "o", color=line.get_color())
    ax.set(xlabel="False-alarm rate", ylabel="Detection rate", xlim=(-0.01, 1.01), ylim=(-0.01, 1.01))
    ax.legend(loc="lower right", fontsize="small", title=_band_label(result.attrs["ci_prob"]) + "s")
    return ax


def delay_curve(result: xr.Dataset, *, label: str | None = None, ax: Axes | None = None) -> Axes:
    """The share of runs that have raised an alarm by each delay, from `analysis.detection_delay`.

    Runs with a false alarm are left out, as they are from the mean. Pass `ax` again to overlay detectors.

    Parameters
    ----------
    result
        The result of `analysis.detection_delay`, best for many runs.
    label
        A name for the curve in the legend.
    ax
        The axes to draw on; by default those of a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Examples
    --------
    >>> import bayes_shm as bs
    >>> delays = bs.analysis.detection_delay([[0, 0, 0, 1, 1, 1], [0, 0, 0, 0, 0, 1]], onset=2)
    >>> bs.plots.delay_curve(delays).lines[0].get_xydata().tolist()
    [[0.0, 0.0], [1.0, 0.5], [3.0, 1.0]]
    """
    _require(_holds(result, "delay"), "delay_curve", "the result of analysis.detection_delay(alarms, onset)")
    ax, clean = axes_for(ax), ~np.atleast_1d(result["false_alarm"])
    delays = np.atleast_1d(result["delay"])[clean if clean.any() else ~clean]
    found = np.sort(delays[~np.isnan(delays)])
    mean = f"mean {'at least ' if len(found) < len(delays) else ''}{float(result['mean']):.3g}"
    share = np.arange(len(found) + 1) / len(delays)
    ax.step(np.append(0, found), share, where="post", label=mean if label is None else f"{literal(label)}: {mean}")
    ax.set(xlabel="Delay (records)", ylabel="Share of runs detected", ylim=(0, 1.02))
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    ax.legend(loc="lower right", fontsize="small")
    return ax


def _require(satisfied: bool, plot: str, argument: str) -> None:
    if not satisfied:
        raise InputError(f"{plot} draws {argument}. Pass that as its first argument.")


def _holds(result: object, variable: str) -> bool:
    return isinstance(result, xr.Dataset) and variable in result


def _band_label(ci_prob: float) -> str:
    return f"{100 * ci_prob:g} % interval"


def _hits(fit: PODFit) -> np.ndarray:
    observed = fit.idata["observed_data"]
    return (observed["hit"] if "hit" in observed else observed["signal"] > fit.spec.decision).to_numpy().astype(int)


def _observed_shares(sizes: np.ndarray, hits: np.ndarray, ax: Axes) -> None:
    """The share found in up to eight runs of at least ten trials, against which a misfit shows."""
    if (count := min(len(sizes) // 10, 8)) > 1:
        edges = np.quantile(sizes, np.arange(1, count) / count)
        runs = [rows for k in range(count) if (rows := np.searchsorted(edges, sizes) == k).any()]
        at, share = [np.median(sizes[rows]) for rows in runs], [hits[rows].mean() for rows in runs]
        ax.plot(at, share, "s", color="black", mfc="none", label="Share found")


def _group_curves(fit: PODFit, conditions: Mapping[str, float] | None, ax: Axes) -> None:
    """One line for each group; named where there are few enough to tell apart."""
    column, levels = next(iter(fit.groups.items()), ("", []))
    if not levels:
        raise InputError("each_group needs a fit made with group=.")
    for i, level in enumerate(levels):
        curve = fit.curve(group={column: level}, conditions=conditions)
        colour, label = (f"C{i + 1}", level) if len(levels) <= 8 else (MUTED, "" if i else f"Each {column}")
        ax.plot(curve["size"], curve["median"], lw=1, color=colour, label=literal(label))


def _size_axis(fit: PODFit, ax: Axes) -> None:
    ax.set_xlabel(literal(fit.columns["size"]))
    if fit.spec.log_size:
        ax.set_xscale("log")
        _plain_ticks(ax.xaxis)


class _PlainLogFormatter(LogFormatter):
    """The ticks that Matplotlib would label, written as 0.2 and not as a power of ten."""

    def __call__(self, x: float, pos: int | None = None) -> str:
        return f"{x:g}" if super().__call__(x, pos) else ""


def _plain_ticks(axis: Axis) -> None:
    axis.set_major_formatter(_PlainLogFormatter())
    axis.set_minor_formatter(_PlainLogFormatter(minor_thresholds=(2, 0.5)))
