"""Which rows of a table a state has not seen, and where they belong among those that it has."""

import dataclasses
from collections.abc import Iterator
from typing import Any, Self

import numpy as np
import pandas as pd

from bayes_shm.monitoring._ledger import Ledger
from bayes_shm.monitoring._marks import marks_of, plain_rows
from bayes_shm.monitoring._state import State

_MOST_RECENT = 2000  # rows of one structure
_MOST_VALUES = 200_000
_LEAST_RECENT = 50
_EARLIEST = int(np.iinfo(np.int64).min)
_PLACE = ["structure", "key"]


@dataclasses.dataclass(frozen=True, eq=False)
class Arrivals:
    """The table's rows and the state's recent ones together, in time order.

    `marks` has the columns of `marks_of`, and says of each row whether it is `fresh`, and if so whether it is `late`
    or `corrected`; and whether it is `queued` for the monitor, which settled and unplaced rows are not. Rows keep the
    table's numbers, and those that only the state has get negative ones. `state` has entered the rows that are fresh
    but not queued.
    """

    rows: pd.DataFrame
    marks: pd.DataFrame
    state: State

    @classmethod
    def of(cls, fit: Any, data: pd.DataFrame, state: State, *, replay: bool) -> Self:
        """With `replay`, or with news among the settled rows, every row is queued again if the table has them all."""
        rows = plain_rows(fit, data)
        marks = marks_of(fit, rows).assign(fresh=False, late=False, corrected=False)
        ends = pd.Series({name: ledger.until for name, ledger in state.ledgers.items()}, dtype="int64")
        until = ends.reindex(marks["structure"], fill_value=_EARLIEST).to_numpy()
        marks["queued"] = marks["placed"] & (marks["key"] > until)
        marks["fresh"] = ~marks["placed"] & ~marks["digest"].isin(state.unplaced)
        state = dataclasses.replace(state, unplaced=[*state.unplaced, *marks["digest"][marks["fresh"]].tolist()])
        settled = marks["placed"] & ~marks["queued"]
        complete = state.whole and all(ledger.is_within(own) for _, ledger, own in _by_ledger(state, marks[settled]))
        state = _enter_settled(state, marks, settled)
        if complete and (replay or marks["fresh"][settled].any()):
            marks["queued"], state = marks["placed"], dataclasses.replace(state, evidence=None, ledgers={}, levels={})
        recent = rows[:0] if state.recent is None or state.recent.empty else state.recent
        recent = recent.set_axis(-1 - np.arange(len(recent)))
        kept = _compare_recent(marks, marks["placed"] & ~settled, marks_of(fit, recent))
        marks = pd.concat([kept.assign(fresh=False, late=False, corrected=False, queued=True), marks])
        marks = marks.sort_values("key", kind="stable")
        marks["late"] |= marks["fresh"] & marks["placed"] & _before_seen(marks)
        marks["late"] &= marks["ready"] & ~marks["corrected"]
        return cls(pd.concat([recent, rows]).loc[marks.index].rename_axis(data.index.name), marks, state)

    def settling(self) -> pd.Series:
        """The queued rows that the state has no room to keep. Rows of one time stay together."""
        queued = self.marks[self.marks["queued"]]
        share = _MOST_VALUES // (self.rows.shape[1] * max(queued["structure"].nunique(), 1))
        later = queued.groupby("structure")["key"].rank(method="min", ascending=False)
        return (later > min(max(share, _LEAST_RECENT), _MOST_RECENT)).reindex(self.marks.index, fill_value=False)

    def settled(self, evidence: str | None) -> State:
        """The state for the next run, given the monitor's after the settling rows."""
        settling, ledgers = self.settling(), dict(self.state.ledgers)
        for name, own in self.marks[settling].groupby("structure"):
            ledgers[str(name)] = ledgers.get(str(name), Ledger(_EARLIEST)).with_rows(own)
        recent = self.rows[self.marks["queued"] & ~settling]
        return dataclasses.replace(self.state, evidence=evidence, ledgers=ledgers, recent=recent)


def _by_ledger(state: State, marks: pd.DataFrame) -> Iterator[tuple[str, Ledger, pd.DataFrame]]:
    places = marks.groupby("structure").indices
    return ((name, ledger, marks.iloc[places.get(name, [])]) for name, ledger in state.ledgers.items())


def _enter_settled(state: State, marks: pd.DataFrame, settled: pd.Series) -> State:
    """Mark the news among rows from settled times, and give the state that has seen it."""
    ledgers = {}
    for name, ledger, own in _by_ledger(state, marks[settled]):
        unseen, altered = ledger.unseen(own), ledger.altered(own)
        ledgers[name] = ledger.with_values(own[altered]).with_rows(own[unseen])
        if not state.unlisted:
            marks.loc[own.index, ["fresh", "late", "corrected"]] = np.column_stack([unseen | altered, unseen, altered])
    return dataclasses.replace(state, ledgers=ledgers, unlisted=False)


def _compare_recent(marks: pd.DataFrame, unsettled: pd.Series, recent: pd.DataFrame) -> pd.DataFrame:
    """Mark the news among rows from later times, and give the state's recent rows that the table does not replace.

    At a time for which the table brings anything new, its rows stand in place of the state's.
    """
    own = marks[unsettled]
    copies, earlier = _index(own, [*_PLACE, "digest"], counted=True), _index(recent, [*_PLACE, "digest"], counted=True)
    fresh, absent = ~copies.isin(earlier), ~earlier.isin(copies)
    replaced = absent & _index(recent).isin(_index(own[fresh]))
    marks.loc[own.index, "fresh"] = fresh
    marks.loc[own.index, "corrected"] = fresh & _index(own).isin(_index(recent[replaced & recent["ready"]]))
    marks.loc[own.index, "late"] = fresh & _index(own).isin(_index(recent))
    return recent[absent & ~replaced]


def _index(marks: pd.DataFrame, names: list[str] = _PLACE, *, counted: bool = False) -> pd.MultiIndex:
    """`counted` tells exact repeats apart."""
    return pd.MultiIndex.from_frame(marks[names].assign(copy=marks.groupby(names).cumcount() if counted else 0))


def _before_seen(marks: pd.DataFrame) -> pd.Series:
    seen = marks["key"].where(marks["placed"] & ~marks["fresh"], _EARLIEST)
    return marks["key"] < seen.groupby(marks["structure"]).transform("max")
