"""The parts of the report, as text, tables and figures with no markup."""

import base64
import dataclasses
import io
import math
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import matplotlib as mpl
import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.dates import ConciseDateFormatter
from matplotlib.figure import Figure

from bayes_shm import plots
from bayes_shm._columns import column, labels
from bayes_shm.plots._common import MAIN, literal
from bayes_shm.report._verdict import Verdict, moment, record_times

_MOST_ROWS = 15
_MOST_GROUPS = 8
_MOST_VECTOR_POINTS = 1500
_SEVERITY_RECORDS = 500


@dataclasses.dataclass(frozen=True)
class Picture:
    """An SVG image as a data address, and what it shows."""

    address: str
    caption: str


@dataclasses.dataclass(frozen=True)
class Listing:
    """A table, of which `more` rows are not shown."""

    header: list[str]
    rows: list[list[str]]
    more: int = 0


@dataclasses.dataclass(frozen=True)
class Section:
    """A heading with its paragraphs, figures and tables."""

    title: str
    text: list[str]
    pictures: list[Picture] = dataclasses.field(default_factory=list)
    tables: list[Listing] = dataclasses.field(default_factory=list)


def _picture(draw: Callable[..., object], caption: str, height: float = 3.2) -> Picture:
    """Draw without pyplot, so that no window opens and the user's own figures are untouched."""
    with mpl.rc_context({"svg.fonttype": "none", "svg.hashsalt": "bayes_shm", "text.usetex": False}):
        figure = Figure(figsize=(9, height), layout="constrained")
        ax = figure.subplots()
        draw(ax=ax)
        for line in ax.lines:
            line.set_rasterized(np.size(line.get_xdata()) > _MOST_VECTOR_POINTS)
        image = io.BytesIO()
        figure.savefig(image, format="svg", dpi=150, metadata={"Date": None, "Creator": None})
    return Picture(f"data:image/svg+xml;base64,{base64.b64encode(image.getvalue()).decode()}", caption)


def _listing(header: list[str], rows: list[list[Any]]) -> Listing:
    return Listing(header, [[str(cell) for cell in row] for row in rows[:_MOST_ROWS]], max(len(rows) - _MOST_ROWS, 0))


def _by_structure(
    fit: Any, frame: pd.DataFrame, result: xr.Dataset, verdict: Verdict
) -> Iterator[tuple[str, xr.Dataset]]:
    """The result against time for each structure, worst first, with the words that name it."""
    times = record_times(fit, frame)
    result = result.assign_coords(record=pd.Index(times, name="record", tupleize_cols=False))
    order = np.argsort(times.to_numpy(), kind="stable") if times.dtype.kind in "Miuf" else np.arange(len(frame))
    group = fit.columns.get("group")
    names = labels(frame, group, allow_missing=True) if group else np.full(len(frame), "")
    worst = pd.Series(verdict.scores["alarm"].to_numpy()).groupby(names).mean().nlargest(_MOST_GROUPS)
    for name in worst.index:
        yield f" of {name}" if name else "", result.isel(record=order[names[order] == name])


def control_chart(fit: Any, frame: pd.DataFrame, verdict: Verdict, false_alarm_rate: float) -> Section:
    text = [
        "The damage index says how far each record lies from what a healthy structure would give in the same "
        f"conditions. A healthy record exceeds the limit {100 * false_alarm_rate:g} % of the time."
    ]
    if (group := fit.columns.get("group")) and (count := column(frame, group).nunique()) > _MOST_GROUPS:
        text.append(f"Of {count} structures, the {_MOST_GROUPS} that exceed it most often are shown.")
    pictures = [
        _picture(partial(plots.control_chart, part), f"The damage index{of}")
        for of, part in _by_structure(fit, frame, verdict.scores, verdict)
    ]
    return Section("Control chart", text, pictures)


def damage_probability(fit: Any, frame: pd.DataFrame, verdict: Verdict, level: float) -> Section | None:
    if verdict.evidence is None:
        return None
    pictures = [
        _picture(
            partial(plots.damage_probability, part, alarm_probability=level), f"The probability of a change{of}", 2.6
        )
        for of, part in _by_structure(fit, frame, verdict.evidence, verdict)
    ]
    text = "The probability that a lasting change has begun, from the records up to each moment and no later ones."
    return Section("Damage probability over time", [text], pictures)


def features_responsible(verdict: Verdict) -> Section:
    title, scores = "Features responsible", verdict.scores
    if verdict.shares.empty:
        return Section(title, ["No record exceeds the limit, so no feature stands out."])
    text = ["Each feature's share of the damage index, and its mean residual, in the records over the limit."]
    if not verdict.alarm:
        text.append("These records are no more than chance explains, so the shares mean little.")
    over = scores.isel(record=scores["alarm"].to_numpy())
    residuals = over["residual"].to_pandas().mean()
    rows = [
        [name, f"{100 * share:.0f} %", f"{residuals[name]:+.3g}" if name in residuals else ""]
        for name, share in verdict.shares.items()
    ]
    height = 1.2 + 0.25 * min(len(rows), _MOST_ROWS)
    picture = _picture(partial(plots.feature_shares, scores), "Shares of the damage index", height)
    return Section(title, text, [picture], [_listing(["Feature", "Share", "Measured less expected"], rows)])


def severity(sizing: Any, times: pd.Series, frame: pd.DataFrame, new_group: bool) -> Section:
    order = np.argsort(times.to_numpy(), kind="stable") if times.dtype.kind == "M" else np.arange(len(frame))
    shown = order[np.unique(np.linspace(0, len(frame) - 1, _SEVERITY_RECORDS).round().astype(int))]
    estimate = sizing.estimate(frame.iloc[shown], ci_prob=0.9, new_group=new_group)
    name, when = sizing.columns["severity"], times.iloc[shown]
    sized = np.flatnonzero(estimate["median"].notnull())
    if sized.size == 0:
        return Section("Severity", ["No record has the features and conditions that sizing needs."])
    last = estimate.isel(record=sized[-1])
    median, lower, upper = (f"{float(last[key]):.3g}" for key in ("median", "lower", "upper"))
    text = [
        f"At {moment(when.iloc[sized[-1]])}, {name} is about {median}, and with 90 % probability {lower} to {upper}."
    ]
    if group := sizing.columns.get("group"):
        text.append(f"That record is of {labels(frame, group, allow_missing=True)[shown[sized[-1]]]}.")
    if last["extrapolated"]:
        text.append("That lies outside the tests on which the sizing model was fitted, so trust it less.")
    if len(shown) < len(frame):
        text.append(f"The figure shows {len(shown)} evenly spaced records of {len(frame):,}.")

    def draw(ax: Axes) -> None:
        x = when.to_numpy() if when.dtype.kind in "Miuf" else np.arange(len(when))
        ax.vlines(x, estimate["lower"], estimate["upper"], color=MAIN, alpha=0.25, label="90 % interval")
        ax.plot(x, estimate["median"], ".", color=MAIN, label="Median")
        if when.dtype.kind == "M":
            ax.xaxis.set_major_formatter(ConciseDateFormatter(ax.xaxis.get_major_locator()))
        ax.set(xlabel="Time" if when.dtype.kind == "M" else "Record", ylabel=literal(name))
        ax.legend(loc="upper left", fontsize="small")

    return Section("Severity", text, [_picture(draw, "The severity of each record, taken alone")])


def detection(pod: Any) -> Section:
    summary, size = pod.summary(), pod.columns["size"]
    if summary["a90_95_reached"]:
        text = f"With 95 % probability, at least nine in ten flaws whose {size} is {summary['a90_95']:.3g} are found."
    else:
        text = "The trials do not show a size at which nine in ten flaws are surely found. Test larger flaws, or more."
    meanings = {"a50": "Found half the time", "a90": "Found nine times in ten", "a90_95": "The 95 % upper bound of a90"}
    rows = [
        [
            key.replace("_", "/"),
            meaning,
            f"{summary[key]:.3g}" if summary.get(f"{key}_reached", True) else "not reached",
        ]
        for key, meaning in meanings.items()
    ]
    picture = _picture(partial(plots.pod_curve, pod), "The probability of detection against size", 3.6)
    return Section("Probability of detection", [text], [picture], [_listing(["Size", "Meaning", size], rows)])


def data_quality(fit: Any, frame: pd.DataFrame, verdict: Verdict, failures: pd.DataFrame | None) -> Section:
    def share(flags: Any) -> str:
        return f"{int(flags.sum()):,} ({100 * float(flags.mean()):.3g} %)"

    scores, times = verdict.scores, record_times(fit, frame)
    facts = [["Records", f"{len(frame):,}"], ["Records that could not be judged", share(scores["p_value"].isnull())]]
    facts.append(["Records outside the training conditions", share(scores["extrapolated"])])
    if times.dtype.kind == "M" and len(steps := times.drop_duplicates().sort_values().diff().dropna()):
        facts.append(["Usual and longest time between records", f"{_span(steps.median())} and {_span(steps.max())}"])
    if failures is not None:
        facts.append(["Files that could not be used", f"{len(failures):,}"])
    tables = [_listing(["Check", "Result"], facts)]
    used = [name for name in fit.data.columns if name in frame.columns]
    gaps = sorted(((column(frame, name).isna(), name) for name in used), key=lambda gap: -gap[0].sum())
    if missing := [[name, share(flags)] for flags, name in gaps if flags.any()]:
        tables.append(_listing(["Column", "Missing values"], missing))
    if "quality" in frame and frame["quality"].dtype.kind == "O":
        faults = frame["quality"].dropna().astype(str).str.split(", ").explode().loc[lambda notes: notes != "ok"]
        if len(faults):
            tables.append(_listing(["Channel fault", "Records"], [list(row) for row in faults.value_counts().items()]))
    if failures is not None and len(failures):
        rows = zip(column(failures, "file"), column(failures, "reason"), strict=True)
        tables.append(_listing(["File", "Why it could not be used"], [list(row) for row in rows]))
    return Section("Data quality", [], [], tables)


def _span(duration: pd.Timedelta) -> str:
    seconds = duration.total_seconds()
    unit, size = next(
        (pair for pair in [("days", 86400), ("h", 3600), ("min", 60)] if seconds >= 2 * pair[1]), ("s", 1)
    )
    return f"{seconds / size:.3g} {unit}"


def diagnostics(fits: list[Any]) -> Section:
    rows, text = [], []
    for fit in fits:
        found, name = fit.diagnostics, type(fit.spec).__name__
        r_hat = "exact draws" if found.exact else "unknown" if math.isnan(found.r_hat) else f"{found.r_hat:.3f}"
        rows.append([name, f"{len(fit.data):,}", r_hat, f"{found.ess_bulk:,.0f}", found.divergences])
        text += [f"{name}: {problem}" for problem in found.problems]
    header = ["Model", "Training rows", "Largest R-hat", "Least effective draws", "Divergences"]
    return Section(
        "Sampler diagnostics", text or ["No problem was found with the sampling."], [], [_listing(header, rows)]
    )
