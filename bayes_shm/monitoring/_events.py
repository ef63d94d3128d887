"""The log of one structure's events, kept up from the filter's summaries as the records come.

A shift opens when its probability reaches the alarm level. It closes when that falls below a half, at a repair, or
when a later shift begins on top of it. Records are known by their number, counted from 0, and dated by a stamp: their
time as a number, or what stands for it.
"""

from dataclasses import dataclass, field
from typing import Literal

import numpy as np
from scipy import special

from bayes_shm.monitoring.filter._hypotheses import ONSET
from bayes_shm.monitoring.filter._summaries import Summaries

_RECENT = 256  # records whose stamps are kept, more than an onset's interval usually spans
_NEARER = 1 / 3  # a structure is back at an earlier level once it is three times nearer to that than to the later one
_SURELY = 2.0  # deviations by which a new level must pass the threshold, which is 98 % sure


@dataclass
class Event:
    """One event. `numbers` has the record of its earliest possible onset, and the one at which it was last opened.

    `level` and `before` have the mean and the variance, by component, of the shift and of the one that it followed.
    `channel` is a stuck or lost feature or, in a shift, a condition that was stuck during it.
    """

    kind: Literal["shift", "stuck", "lost", "new level"]
    onset: list[float]  # earliest, median, latest
    detected: float
    numbers: list[int]
    end: float | None = None
    outcome: Literal["open", "ended", "repaired", "followed"] = "open"
    level: list[list[float]] | None = None
    before: list[list[float]] | None = None
    channel: int | None = None


@dataclass
class Log:
    """The events, and the `stamps` of some past records by their `numbers`. Those between are interpolated."""

    events: list[Event] = field(default_factory=list)
    numbers: list[float] = field(default_factory=list)
    stamps: list[float] = field(default_factory=list)

    def extend(self, first: int, stamps: np.ndarray) -> None:
        """Note the stamps of the records from that number on."""
        self.numbers += range(first, first + len(stamps))
        self.stamps += stamps.tolist()

    def trim(self, onsets: np.ndarray) -> None:
        """Keep the stamps of the first record, of the recent ones and of those onsets."""
        numbers = np.array(self.numbers)
        kept = np.isin(numbers, [numbers[0], *onsets]) | (numbers > numbers[-1] - _RECENT)
        self.numbers, self.stamps = numbers[kept].tolist(), np.array(self.stamps)[kept].tolist()

    def _dated(self, *numbers: float) -> list[float]:
        return np.interp(numbers, self.numbers, self.stamps).tolist()

    def _open(self, kind: str) -> list[Event]:
        return [event for event in self.events if event.kind == kind and event.outcome == "open"]

    def repair(self, stamp: float) -> None:
        """A repair closes the shifts, and the level taken on at the one before."""
        for event in self._open("shift") + self._open("new level"):
            event.end, event.outcome = stamp, "repaired"

    def note_runs(self, kind: Literal["stuck", "lost"], first: int, flags: np.ndarray, lengths: np.ndarray) -> None:
        """`flags` (record, feature) say where it holds, and `lengths` how many records before each it began."""
        going = {event.channel: event for event in self._open(kind)}
        before = [[feature in going for feature in range(flags.shape[1])]]
        for i, feature in np.argwhere(np.diff(flags, axis=0, prepend=before)).tolist():
            onset = first + i - int(lengths[i, feature])
            began, now = self._dated(onset, first + i)
            if flags[i, feature]:
                going[feature] = Event(kind, [began] * 3, now, [onset, first + i], channel=feature)
                self.events.append(going[feature])
            else:
                going[feature].end, going[feature].outcome = now, "ended"

    def note_level(self, first: int, repaired: float, offset: np.ndarray, root: np.ndarray, least: np.ndarray) -> None:
        """Report the level since the repair at that stamp, once it surely differs from training by `least`."""
        margin = np.abs(offset[:, 0] @ root.T) - _SURELY * np.sqrt(np.maximum(offset[:, 1], 0) @ root.T**2)
        if not self._open("new level"):
            for number in (first + np.flatnonzero((margin > least).any(axis=1))[:1]).tolist():
                self.events.append(Event("new level", [repaired] * 3, self._dated(number)[0], [number] * 2))
        for event in self._open("new level"):
            event.level = offset[-1].tolist()
            if (np.abs(root @ offset[-1, 0]) < least).all():  # it was a passing excursion after all
                self.events.remove(event)

    def note_shifts(self, first: int, summaries: Summaries, stuck: np.ndarray, alarm_probability: float) -> None:
        """A shift opens when it reaches that probability, and closes when it is no longer likelier than not, or when
        a later one surely has begun. `stuck` is by record and condition."""
        sure = summaries.log_odds >= special.logit(alarm_probability)
        gone, i = summaries.log_odds < special.logit(min(alarm_probability, 0.5)), 0
        while i < len(sure):
            shifts = [event for event in self.events if event.kind == "shift"]
            current = next(iter(self._open("shift")), None)
            if current is None:
                if (i := _next(sure, i)) < len(sure):
                    self._begin(first + i, summaries.onset[i], summaries.leading[i], _last_closed(shifts))
                continue
            later = sure & (summaries.onset[:, 0] > current.numbers[1])
            undone = (later | (summaries.onset[:, 2] < current.numbers[0])) & _is_back(current, summaries)
            stop = _next(gone | later | undone, i)
            same = i + np.flatnonzero((sure & (summaries.excursion[:, ONSET] <= current.numbers[1]))[i:stop])
            if len(same):
                current.level = summaries.leading[same[-1]].tolist()
            for channel in np.flatnonzero(stuck[i : stop + 1].any(axis=0)).tolist():
                current.channel = channel
            if (i := stop) == len(sure):
                break
            if later[i] and not undone[i]:
                self._begin(first + i, summaries.onset[i], summaries.leading[i], current)
                continue
            turn = summaries.onset[i, 1] if later[i] else summaries.turn[i]
            current.end, current.outcome = self._dated(turn if turn > current.numbers[1] else first + i)[0], "ended"
            if not gone[i] and (earlier := _last_closed([one for one in shifts if one.outcome == "followed"])):
                earlier.end, earlier.outcome, earlier.numbers[1] = None, "open", first + i
            i += 1

    def _begin(self, number: int, onset: np.ndarray, level: np.ndarray, previous: Event | None) -> None:
        """Open a shift, or open again the previous one if this is that."""
        if previous and previous.outcome == "ended" and onset[1] <= previous.numbers[1]:
            previous.end, previous.outcome, previous.level = None, "open", level.tolist()
            return
        *began, now = self._dated(*onset, number)
        self.events.append(Event("shift", began, now, [int(onset[0]), number], level=level.tolist()))
        if previous and previous.outcome == "open":
            previous.end, previous.outcome, self.events[-1].before = began[1], "followed", previous.level


def _last_closed(events: list[Event]) -> Event | None:
    return max(reversed(events), key=lambda event: event.end or 0.0, default=None)


def _next(flags: np.ndarray, start: int) -> int:
    return start + int(np.append(flags[start:], True).argmax())


def _is_back(event: Event, summaries: Summaries) -> np.ndarray:
    """Where the level is back at that of the shift which this one followed."""
    if event.before is None or event.level is None:
        return np.zeros(len(summaries.turn), dtype=bool)
    old, new = (((summaries.leading[:, 0] - level[0]) ** 2).sum(axis=1) for level in (event.before, event.level))
    return old < _NEARER**2 * new
