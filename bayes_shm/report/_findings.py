"""The report's conclusions: which structures need attention, the events, what would have been seen, the fit's check."""

import math
from collections.abc import Callable
from typing import Any

import pandas as pd

from bayes_shm.monitoring._causes import DISTINCT
from bayes_shm.monitoring._verdict import Verdict
from bayes_shm.monitoring._wording import moment, percent
from bayes_shm.report._history import History, significant
from bayes_shm.report._parts import Section, listing
from bayes_shm.report._self_check import Checked

_KINDS = {
    "shift": "Shift",
    "scatter": "Change of scatter",
    "stuck": "Stuck channel",
    "lost": "Feature not found",
    "new level": "New level",
}
_OUTCOMES = {"ended": "Ended", "repaired": "Repaired", "followed": "Followed by another"}
_CAUSES = {
    "structure": "the structure",
    "sensor": "a sensor",
    "condition": "a condition's sensor",
    "stuck": "a stuck channel",
    "common": "one common to several structures",
}


def ranking(verdict: Verdict) -> Section:
    structures, events = verdict.structures, verdict.events
    standing = (
        events[(events["outcome"] == "open") & (events["kind"] != "new level")].groupby("group")["feature"].last()
    )
    rows = [
        [
            name or "not named",
            own.status.replace("_", " ") + (f"\n{standing[name]}" if name in standing else ""),
            "" if pd.isna(own.probability) else percent(own.probability).replace("below", "<").replace("above", ">"),
            f"{own.judged:,}" + f" of {own.records:,}" * bool(own.judged < own.records),
            f"{own.alarms:,}",
        ]
        for name, own in zip(structures.index, structures.itertuples(), strict=True)
    ]
    counts = structures["status"].value_counts(sort=False)
    tally = ", ".join(f"{count} {str(status).replace('_', ' ')}" for status, count in counts.items())
    header = ["Structure", "Status", "Chance of a change", "Records judged", "Alarms"]
    table = listing(header, rows, shown=int((structures["status"] != "clear").sum()), marks=list(structures["status"]))
    return Section("Structures by need of attention", [f"Of {len(structures):,}: {tally}."], [], [table])


def events(verdict: Verdict, history: History) -> Section | None:
    if history.evidence is None:
        return None
    if verdict.events.empty:
        return Section("Events", ["The monitor has found no event."])
    is_open = (verdict.events["outcome"] == "open") & (verdict.events["kind"] != "new level")
    found = verdict.events.assign(standing=is_open).sort_values(["standing", "onset"], ascending=False)
    fleet = bool(history.fit.columns["group"])
    rows = [[*[event.group] * fleet, *_described(event, history)] for event in found.itertuples()]
    header = [*["Structure"] * fleet, "Event", "Began", "Now", "Size", "Likely cause"]
    text = "Every event since monitoring began: the open ones, and then the newest. Ranges hold with 90 % probability."
    marks = ["changed" if standing else "" for standing in found["standing"]]
    return Section("Events", [text], [], [listing(header, rows, marks=marks, wordy=True)])


def _described(event: Any, history: History) -> list[str]:
    began = "Before these records" if pd.isna(event.onset) else moment(event.onset)
    if pd.notna(event.onset_lower) and pd.notna(event.onset_upper) and event.onset_lower != event.onset_upper:
        began += f"\n({moment(event.onset_lower)} to {moment(event.onset_upper)})"
    now = "In use" if event.kind == "new level" else "Open"
    if event.outcome != "open":
        now = _OUTCOMES[event.outcome] + ("" if pd.isna(event.end) else f"\n{moment(event.end)}")
    sizes = [f"× {significant(ratio, digits=2)}" for ratio in event.sizes.values()]
    if event.kind != "scatter":
        measures = [(history.measure(name, event.group), size) for name, size in event.sizes.items()]
        sizes = [f"{measure.amount(size, '+')}\n{measure.share(size, '+')}" for measure, size in measures]
    if pd.notna(event.size_lower):
        ends = f"({significant(event.size_lower, '+')} to {significant(event.size_upper, '+')})"
        sizes[0] = sizes[0].replace("\n", f"\n{ends}\n")
    if len(sizes) > 1:
        named = [f"{name}: {size}".partition("\n") for name, size in zip(event.sizes, sizes, strict=True)]
        details = (
            f"{name}: {', '.join(rest.splitlines())}"
            for name, (*_, rest) in zip(event.sizes, named, strict=True)
            if rest
        )
        sizes = ["; ".join(first for first, *_ in named), *details]
    what = f"{_KINDS[event.kind]}\n{', '.join(event.sizes) or event.feature}"
    return [what, began, now, "\n".join(sizes), _cause(event)]


def _cause(event: Any) -> str:
    if pd.isna(event.cause) or not event.cause:
        return ""
    likeliest = event.cause + ("" if pd.isna(event.cause_probability) else f" ({percent(event.cause_probability)})")
    chances = [(getattr(event, name), words) for name, words in _CAUSES.items() if getattr(event, name) >= DISTINCT]
    rivals = [f"{words} {percent(chance)}" for chance, words in sorted(chances, reverse=True)]
    kinds = f"By kind: {', '.join(rivals)}." if len(rivals) > 1 else ""
    return "\n".join(filter(None, [likeliest, kinds, "" if pd.isna(event.note) else event.note]))


def detectable(verdict: Verdict, history: History) -> Section | None:
    if verdict.detectable.empty:
        return None
    sizes, evidence = verdict.detectable, history.evidence
    fleet = len(sizes) > 1
    matters = evidence["min_change"].to_series() if evidence is not None and "min_change" in evidence else {}
    rows = []
    for feature, own in sizes.items():
        name, least = str(feature), matters.get(feature, math.nan)
        if own.isna().all():
            rows.append([name, "none: stuck or not found", "", "", *[""] * fleet])
            continue
        typical, worst = own.median(), own.idxmax()
        measure = history.measure(name, "" if fleet else str(worst))
        row = [
            name,
            measure.amount(typical),
            measure.share(typical),
            measure.amount(least) if math.isfinite(least) else "",
        ]
        rows.append([*row, *[f"{measure.amount(own.max())} in {worst}"] * fleet])
    text = (
        "The lasting shift of each feature, alone, that these records would have shown nine times in ten. A smaller "
        "one may go unseen, and the monitor is not meant to report one below the change that matters. Per cents are of "
        "the feature's usual level in training, or of its range there if it comes near zero."
    )
    header = [
        "Feature",
        f"Would be seen{', typically' * fleet}",
        "In per cent",
        "Change that matters",
        *["At worst"] * fleet,
    ]
    return Section("Detectable change", [text], [], [listing(header, rows, shown=24)])


def self_check(checked: Checked | None, reword: Callable[[str], str]) -> Section:
    title = "The fit's own check"
    if checked is None:
        return Section(title, ["The check was not made, so nothing here says that the model suits this structure."])
    text = [
        "Each block of the training records was held out in turn, and judged by a fit to the others. About "
        f"{100 * checked.false_alarm_rate:g} % of them should exceed the limit. On the training records themselves, "
        f"the probability of a change is at most {percent(checked.monitor)}.",
        f"The check finds {len(checked.problems)} problem(s), which follow the table."
        if checked.problems
        else "The check finds no problem.",
    ]
    rows = [[name, f"{count:,}", *(f"{100 * rate:.1f} %" for rate in rates)] for name, count, *rates in checked.blocks]
    table = listing(["Block", "Records", "Over the limit", "With plain regression"], rows)
    return Section(title, text, [], [table] if rows else [], [reword(problem) for problem in checked.problems])
