"""Sorts the rows of a table into those that earlier runs have seen and those that are new, late or corrected.

A table may repeat every earlier row, or hold only new ones. A row is known by its structure, its time and a digest of
its values. The state keeps the recent rows themselves, so those are compared one by one. Of the older, settled rows it
keeps only a `Ledger`.
"""

import dataclasses
from collections.abc import Collection, Iterator
from typing import Any, Self

import numpy as np
import pandas as pd

from bayes_shm.monitoring._fit import MonitoredFit
from bayes_shm.monitoring.resuming._ledger import Ledger
from bayes_shm.monitoring.resuming._marks import PLACE, counted, digests, marks_of, plain_rows
from bayes_shm.monitoring.resuming._state import State

_MOST_RECENT = 2000  # rows kept of one structure: two weeks of ten-minute records, which are weighed again in 0.2 s
_MOST_VALUES = 200_000  # in all the rows kept, so that the state of a wide table or a large fleet stays near 4 MB
_LEAST_RECENT = 50  # rows of one structure, however large the fleet, so that a short delay is always allowed for
_EARLIEST = int(np.iinfo(np.int64).min)  # the key before every time


@dataclasses.dataclass(frozen=True, eq=False)
class Arrivals:
    """The rows of a table together with the recent rows of the state, in time order.

    Attributes
    ----------
    rows
        The table's keep their index, and those that only the state has are numbered -1, -2 and so on.
    marks
        The columns of `marks_of`, and four more. `fresh`: no earlier run saw the row as it is now. `late`: it is fresh,
        and a later row was seen before it. `corrected`: it is fresh, and takes the place of a row with other values.
        `queued`: this run gives it to the monitor, which it cannot do with a settled row or one without a time.
    state
        The state, which now lists the fresh rows that are not queued, so that they are reported only once.
    """

    rows: pd.DataFrame
    marks: pd.DataFrame
    state: State

    @classmethod
    def of(
        cls, fit: MonitoredFit, data: pd.DataFrame, state: State, *, replay: bool, shown: Collection[Any] = ()
    ) -> Self:
        """Compare a table with a state.

        If a settled row is fresh, or `replay` is true, the evidence should be gathered again from the start. That is
        done, by queuing every row, if the table still holds them all. Settled rows that are not fresh are left
        out, but for each structure's last and those whose index is in `shown`.
        """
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
        is_last = ~marks["structure"].duplicated(keep="last")
        marks = marks[marks["fresh"] | marks["queued"] | is_last | marks.index.isin(shown)]
        rows = pd.concat([recent, rows[rows.index.isin(marks.index)]])
        return cls(rows.loc[marks.index].rename_axis(data.index.name), marks, state)

    def settling(self) -> pd.Series:
        """The queued rows that are too old for the state to keep. Rows of one time stay together."""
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
    """Mark which rows of settled times are fresh, and return the state with those added to its ledgers."""
    ledgers = {}
    for name, ledger, own in _by_ledger(state, marks[settled]):
        unseen, altered = ledger.unseen(own), ledger.altered(own)
        ledgers[name] = ledger.with_values(own[altered]).with_rows(own[unseen])
        if not state.unlisted:
            marks.loc[own.index, ["fresh", "late", "corrected"]] = np.column_stack([unseen | altered, unseen, altered])
    return dataclasses.replace(state, ledgers=ledgers, unlisted=False)


def _compare_recent(marks: pd.DataFrame, unsettled: pd.Series, recent: pd.DataFrame) -> pd.DataFrame:
    """Mark which rows of later times are fresh, and return the state's recent rows that the table lacks.

    Where the table has a fresh row, the state's rows of that time count as corrected, and are not returned.
    """
    own = marks[unsettled]
    copies, earlier = counted(own[[*PLACE, "digest"]]), counted(recent[[*PLACE, "digest"]])
    fresh, absent = ~copies.isin(earlier), ~earlier.isin(copies)
    replaced = absent & _index(recent).isin(_index(own[fresh]))
    marks.loc[own.index, "fresh"] = fresh
    marks.loc[own.index, "corrected"] = fresh & _index(own).isin(_index(recent[replaced & recent["ready"]]))
    marks.loc[own.index, "late"] = fresh & _index(own).isin(_index(recent))
    return recent[absent & ~replaced]


def _index(marks: pd.DataFrame) -> pd.Index:
    return digests(marks[PLACE])


def _before_seen(marks: pd.DataFrame) -> pd.Series:
    """Whether an earlier run saw a later row of the same structure."""
    seen = marks["key"].where(marks["placed"] & ~marks["fresh"], _EARLIEST)
    return marks["key"] < seen.groupby(marks["structure"]).transform("max")
