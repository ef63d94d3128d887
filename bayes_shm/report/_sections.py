"""The report's charts of the scores, its other models, and what it says of the data and the sampler."""

import math
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.dates import ConciseDateFormatter

from bayes_shm import plots
from bayes_shm._columns import column, labels
from bayes_shm.models._fit import Fit
from bayes_shm.models.pod._fit import PODFit
from bayes_shm.models.severity._fit import SeverityFit
from bayes_shm.monitoring._fit import Detector
from bayes_shm.monitoring._verdict import Verdict
from bayes_shm.monitoring._wording import moment
from bayes_shm.plots._common import MAIN, literal
from bayes_shm.report._history import History
from bayes_shm.report._parts import Picture, Section, listing, picture

_MOST_SHARES = 15  # the bars that `plots.feature_shares` draws at most
_SEVERITY_RECORDS = 500  # about one to a pixel of the figure; sizing each takes time


def _for_each(
    structures: dict[str, History], draw: Callable[..., object], caption: str, height: float
) -> list[Picture]:
    return [
        picture(partial(draw, own), caption + (f" of {name}" if name else ""), height, wide=len(structures) == 1)
        for name, own in structures.items()
    ]


def control_chart(structures: dict[str, History], false_alarm_rate: float) -> Section:
    def draw(history: History, ax: Axes) -> None:
        plots.control_chart(history.against_time(history.scores), ax=ax)
        ax.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=2, fontsize="x-small", frameon=False, borderaxespad=0)

    text = (
        "The damage index says how far each record lies from what a healthy structure would give in the same "
        f"conditions. A healthy record exceeds the limit {100 * false_alarm_rate:g} % of the time."
    )
    return Section("Control chart", [text], _for_each(structures, draw, "The damage index", 3.2))


def damage_probability(structures: dict[str, History]) -> Section | None:
    def draw(history: History, ax: Axes) -> None:
        plots.damage_probability(
            history.against_time(history.evidence), alarm_probability=history.alarm_probability, ax=ax
        )

    if all(history.evidence is None for history in structures.values()):
        return None
    text = (
        "The probability that the structure is shifted by an amount that matters, from the records up to each moment "
        "and no later ones."
    )
    return Section(
        "Damage probability over time", [text], _for_each(structures, draw, "The probability of a change", 2.4)
    )


def features_responsible(verdict: Verdict, history: History) -> Section:
    title, scores = "Features responsible", verdict.scores
    if verdict.shares.empty:
        return Section(title, ["No record of this verdict exceeds the limit, so no feature stands out."])
    text = ["Each feature's share of the damage index, and its mean residual, in the records over the limit."]
    if verdict.status == "clear":
        text.append("These records are no more than chance explains, so the shares mean little.")
    over = scores.isel(record=scores["alarm"].to_numpy())
    residuals = over["residual"].to_pandas().mean()
    rows = [
        [
            name,
            f"{100 * share:.0f} %",
            history.measure(name).amount(float(residuals[name]), "+") if pd.notna(residuals.get(name)) else "",
        ]
        for name, share in verdict.shares.items()
    ]
    height = 1.2 + 0.25 * min(len(rows), _MOST_SHARES)
    figure = picture(partial(plots.feature_shares, scores), "Shares of the damage index", height)
    return Section(title, text, [figure], [listing(["Feature", "Share", "Measured less expected"], rows)])


def severity(sizing: SeverityFit, times: pd.Series, frame: pd.DataFrame, new_group: bool) -> Section:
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

    return Section("Severity", text, [picture(draw, "The severity of each record, taken alone")])


def detection(pod: PODFit[Any]) -> Section:
    summary: Mapping[str, Any] = pod.summary()
    size = pod.columns["size"]
    if summary["a90_95_reached"]:
        text = f"With 95 % probability, at least nine in ten flaws whose {size} is {summary['a90_95']:.3g} are found."
    else:
        text = "The trials do not show a size at which nine in ten flaws are surely found."
    problems = [one for one in pod.check(quiet=True).problems if one not in pod.diagnostics.problems]
    meanings = {"a50": "Found half the time", "a90": "Found nine times in ten", "a90_95": "The 95 % upper bound of a90"}
    rows = [
        [
            key.replace("_", "/"),
            meaning,
            f"{summary[key]:.3g}" if summary.get(f"{key}_reached", True) else "not reached",
        ]
        for key, meaning in meanings.items()
    ]
    figure = picture(partial(plots.pod_curve, pod), "The probability of detection against size", 3.6)
    return Section("Probability of detection", [text, *problems], [figure], [listing(["Size", "Meaning", size], rows)])


def data_quality(history: History, failures: pd.DataFrame | None, gaps: pd.DataFrame) -> Section:
    def share(flags: Any) -> str:
        return f"{int(flags.sum()):,} ({100 * float(flags.mean()):.3g} %)"

    fit, frame, scores, times = history.fit, history.frame, history.scores, history.times
    facts = [["Records", f"{len(frame):,}"], ["Records that could not be judged", share(scores["p_value"].isnull())]]
    facts.append(["Records outside the training conditions", share(scores["extrapolated"])])
    if times.dtype.kind == "M" and len(steps := times.drop_duplicates().sort_values().diff().dropna()):
        facts.append(["Usual and longest time between records", f"{_span(steps.median())} and {_span(steps.max())}"])
    if failures is not None:
        facts.append(["Files that could not be used", f"{len(failures):,}"])
    tables = [listing(["Check", "Result"], facts)]
    if len(gaps):
        fleet, latest = bool(fit.columns.get("group")), gaps[::-1].itertuples()
        spans = [[*[gap.group] * fleet, moment(gap.start), moment(gap.end)] for gap in latest]
        tables.append(listing([*["Structure"] * fleet, "Not watched from", "To"], spans))
    used = [name for name in fit.data.columns if name in frame.columns]
    absent = sorted(((column(frame, name).isna(), name) for name in used), key=lambda gap: -gap[0].sum())
    if missing := [[name, share(flags)] for flags, name in absent if flags.any()]:
        tables.append(listing(["Column", "Missing values"], missing))
    if "quality" in frame and frame["quality"].dtype.kind == "O":
        faults = frame["quality"].dropna().astype(str).str.split(", ").explode().loc[lambda notes: notes != "ok"]
        if len(faults):
            tables.append(listing(["Channel fault", "Records"], [list(row) for row in faults.value_counts().items()]))
    if failures is not None and len(failures):
        rows = zip(column(failures, "file"), column(failures, "reason"), strict=True)
        tables.append(listing(["File", "Why it could not be used"], [list(row) for row in rows]))
    return Section("Data quality", [], [], tables)


def _span(duration: pd.Timedelta) -> str:
    seconds = duration.total_seconds()
    unit, size = next(
        (pair for pair in [("days", 86400), ("h", 3600), ("min", 60)] if seconds >= 2 * pair[1]), ("s", 1)
    )
    return f"{seconds / size:.3g} {unit}"


def diagnostics(fits: Sequence[Detector | Fit[Any]], reword: Callable[[str], str]) -> Section:
    rows, text = [], []
    for fit in fits:
        found, name = fit.diagnostics, type(fit.spec).__name__
        r_hat = "exact draws" if found.exact else "unknown" if math.isnan(found.r_hat) else f"{found.r_hat:.3f}"
        rows.append([name, f"{len(fit.data):,}", r_hat, f"{found.ess_bulk:,.0f}", found.divergences])
        text += [f"{name}: {reword(problem)}" for problem in found.problems]
    header = ["Model", "Training rows", "Largest R-hat", "Least effective draws", "Divergences"]
    return Section(
        "Sampler diagnostics", text or ["No problem was found with the sampling."], [], [listing(header, rows)]
    )
