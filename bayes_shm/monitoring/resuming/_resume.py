"""A verdict on the rows that a state has not seen, from evidence gathered in time order whenever they came."""

import dataclasses
import warnings
from collections.abc import Collection, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayes_shm._errors import DataWarning
from bayes_shm.monitoring._fit import MonitoredFit
from bayes_shm.monitoring._verdict import Verdict, judge
from bayes_shm.monitoring._wording import moment
from bayes_shm.monitoring.resuming._arrivals import Arrivals
from bayes_shm.monitoring.resuming._criteria import Criteria
from bayes_shm.monitoring.resuming._marks import key_of
from bayes_shm.monitoring.resuming._state import State


@dataclasses.dataclass(frozen=True, eq=False)
class Outcome:
    """`fresh` has the numbers of the table's rows that were new, and `weighed` those and all that the monitor took.

    `evidence` is along those and the rows that were asked for. The latter have no probability, and the
    `offset` last learnt for their time.
    """

    verdict: Verdict
    fresh: pd.Index
    weighed: pd.Index
    evidence: xr.Dataset
    state: State


def resume(
    fit: MonitoredFit,
    data: pd.DataFrame,
    state: State,
    criteria: Criteria,
    *,
    replay: bool = False,
    shown: Collection[Any] = (),
    notes: Sequence[str] = (),
    blind: Sequence[str] = (),
    **told: Any,
) -> Outcome:
    """Judge the fresh rows. Unless one is later than all before, an alarm can be raised but no clear verdict given.

    What the state was told holds unless `criteria` says otherwise. With `replay` the evidence is gathered again from
    the start, if the table allows. `shown` has further rows for the outcome's evidence. `notes`, `blind` and the rest
    go to `judge`.
    """
    earlier = state.options or {"min_change": {}, "repairs": [], "sensors": {}}
    options: dict[str, Any] = earlier | criteria.declared | {"alarm_probability": criteria.alarm_probability}
    changed = state.options not in (None, options)
    arrivals = Arrivals.of(fit, data, state, replay=changed or replay, shown=shown)
    marks, times = arrivals.marks, arrivals.rows[fit.columns["time"]]
    evidence, checkpoint = _replay(fit, arrivals, options | {"ci_prob": 0.9, "new_group": criteria.new_group})
    evidence, levels = _with_levels(fit, evidence, marks, arrivals.state.levels, options["repairs"])
    waiting = _waiting(marks)
    rows = arrivals.rows[_to_judge(marks, waiting, evidence, criteria.alarm_probability)]
    notes = [*_notes(marks, times, waiting), *notes]
    if state.unlisted:
        notes.append("The state does not list the rows of earlier runs, so all up to its last are taken as judged.")
    if changed and arrivals.state.evidence is not None and marks["queued"].any():
        start = moment(times[marks["queued"]].min())
        notes.append(f"The new settings apply from {start}, since the table lacks some of the rows before that.")
    if stale := _stale(marks, times):
        blind = [stale, *blind]
    evidence_of_rows = evidence.sel(record=rows.index.to_numpy())
    found = judge(fit, rows, evidence_of_rows, **criteria.levels, notes=notes, blind=blind, **told)
    if not marks["fresh"].any() and found.status != "changed":  # the rows that were judged again were reported before
        headline = "There is nothing new to judge."
        found = dataclasses.replace(found, status="cannot_tell", headline=headline, details=(*blind, *notes))
    after = dataclasses.replace(arrivals.settled(checkpoint), levels=levels, options=options)
    fresh = data.index[data.index.isin(marks.index[marks["fresh"]])]
    weighed = data.index[data.index.isin(marks.index[marks["fresh"] | marks["queued"]])]
    return Outcome(found, fresh, weighed, evidence, after)


def along(result: xr.Dataset, rows: pd.Index) -> xr.Dataset:
    """A result along other rows, where those that it lacks have NaN and no flag."""
    flags = {name: False for name, values in result.data_vars.items() if values.dtype.kind == "b"}
    return result.reindex(record=rows.to_numpy(), fill_value=flags)


def _replay(fit: MonitoredFit, arrivals: Arrivals, options: dict[str, Any]) -> tuple[xr.Dataset, str | None]:
    """The evidence along all the rows, and the monitor's state after those that now settle."""
    rows, settling = arrivals.rows, arrivals.settling()
    checkpoint, parts = arrivals.state.evidence, []
    recent = rows[arrivals.marks["queued"] & ~settling]
    with warnings.catch_warnings():  # the fresh ones among these rows are announced when they are scored
        warnings.filterwarnings("ignore", ".* rows cannot be judged", DataWarning)
        if settling.any():
            parts.append(fit.monitor(rows[settling], state=checkpoint, **options))
            checkpoint = parts[0].attrs["state"]
        # With nothing to weigh, a row without a time gives the evidence as it stands.
        idle = rows[:1].assign(**{fit.columns["time"]: lambda first: first[fit.columns["time"]].shift()})
        parts.append(fit.monitor(recent if len(recent) else idle, state=checkpoint, **options))
    whole = xr.concat(parts[::-1], "record", data_vars="minimal", coords="minimal", compat="override", join="exact")
    return along(whole.drop_duplicates("record", keep="last"), rows.index), checkpoint


def _with_levels(
    fit: MonitoredFit,
    evidence: xr.Dataset,
    marks: pd.DataFrame,
    earlier: dict[str, dict[str, list[float]]],
    repairs: list[dict[str, Any]],
) -> tuple[xr.Dataset, dict[str, dict[str, list[float]]]]:
    """Note the level that was last learnt after each repair, and give it to the rows that were not weighed now."""
    offset, weighed = evidence["offset"].to_numpy().copy(), evidence["scored"].to_numpy()
    levels, keys = {name: dict(own) for name, own in earlier.items()}, marks["key"].to_numpy()
    offset[~marks["queued"].to_numpy()] = 0
    for name, own in marks.groupby("structure").indices.items():
        starts = sorted(key_of(fit, one["time"], "repairs") for one in repairs if str(one.get("group", name)) == name)
        for number, start in enumerate(starts, 1):
            after = own[np.searchsorted(starts, keys[own], "right") == number]
            if weighed[after].any():
                levels.setdefault(str(name), {})[str(start)] = offset[after[weighed[after]][-1]].tolist()
            offset[after[~weighed[after]]] = levels.get(str(name), {}).get(str(start), 0.0)
    return evidence.assign(offset=evidence["offset"].copy(data=offset)), levels


def _waiting(marks: pd.DataFrame) -> pd.Series:
    """The newest rows that lack a condition, but no more of them than arrived late in this run.

    Where the weather is always logged late, each run ends with such rows. They are not counted against the verdict.
    """
    own = marks[marks["queued"]][::-1]
    trailing = (own["fresh"] & ~own["ready"]).groupby(own["structure"]).cummin()
    allowed = own["late"].groupby(own["structure"]).transform("sum")
    return (trailing & (own.groupby("structure").cumcount() < allowed)).reindex(marks.index, fill_value=False)


def _to_judge(marks: pd.DataFrame, waiting: pd.Series, evidence: xr.Dataset, level: float) -> pd.Series:
    """The fresh rows; each structure's latest, if it has changed or they bear on it; and the first after a repair."""
    probability, structures = evidence["damage_probability"].to_series(), marks["structure"]
    latest = marks[probability.notna().to_numpy()].groupby("structure").tail(1)
    touched = latest["structure"].isin(structures[marks["fresh"] & marks["ready"]])
    chosen = (marks["fresh"] & ~waiting) | marks.index.isin(
        latest.index[touched | (probability[latest.index] >= level)]
    )
    chosen |= chosen.groupby(structures).cummax() & evidence["repaired"].to_numpy()
    return chosen if chosen.any() else ~structures.duplicated(keep="last")


def _stale(marks: pd.DataFrame, times: pd.Series) -> str:
    """The reason, if no structure has a row to judge that is later than all that were judged before."""
    usable = marks[marks["placed"] & marks["ready"]]
    is_old = ~usable["fresh"] | usable["corrected"]
    latest = is_old[usable.groupby("structure")["key"].transform("max") == usable["key"]]
    if not is_old.any() or not latest.all():
        return ""
    if (last := times[usable.index].max()) < times[marks["fresh"]].max():
        return f"No row after {moment(last)} has both its conditions and its features."
    return f"No row is newer than {moment(last)}, which was judged before. Has the logger stopped?"


def _notes(marks: pd.DataFrame, times: pd.Series, waiting: pd.Series) -> list[str]:
    queued = marks["queued"]
    kinds = {
        "arrived late or lacked a condition until now, and are judged in their place": marks["late"] & queued,
        "lie where values were corrected, and are judged again in their place": marks["corrected"] & queued,
        "came too late for the probability of a change, and are judged only by themselves": marks["late"] & ~queued,
        "lie where values were corrected long after, and are judged again by themselves": marks["corrected"] & ~queued,
        "still lack a condition or their features, and will be judged when those come": waiting,
    }
    notes = [f"{rows.sum():,} row(s) {_dated(times[rows])} {what}." for what, rows in kinds.items() if rows.any()]
    if unplaced := (marks["fresh"] & ~marks["placed"]).sum():
        notes.append(f"{unplaced:,} row(s) have no time or no structure, and add nothing to the evidence.")
    return notes


def _dated(times: pd.Series) -> str:
    first, last = moment(times.min()), moment(times.max())
    return f"at {first}" if first == last else f"from {first} to {last}"
