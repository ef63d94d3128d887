"""The log of one structure's events, kept up from the filter's summaries as the records come.

A shift opens when its probability reaches the alarm level. It closes when that falls below a half, at a repair, or
when a later shift begins on top of it. Records are known by their number, counted from 0, and dated by a stamp: their
time as a number, or what stands for it.
"""

from dataclasses import dataclass, field
from typing import Literal

import numpy as np
from scipy import special

from bayes_shm.monitoring.filter._change_prior import DRIFT, SIZES
from bayes_shm.monitoring.filter._hypotheses import KIND, ONSET
from bayes_shm.monitoring.filter._summaries import Summaries

_RECENT = 256  # records whose stamps are kept, more than an onset's interval usually spans
_NEARER = 1 / 3  # a structure is back at an earlier level once it is three times nearer to that than to the later one
_MOST_GAPS = 200  # the latest are kept, so that the state stays small however patchy the records are
_UNEVEN = 3.0  # typical steps between two records, beyond which an onset is not simply dated by the later one
_ONSET_EVIDENCE = 4.0  # over a squared log ratio of scatter: the records that give the log odds of a 90 % interval
_OWN_RECORDS = 50  # after detection, in which a step's own part is taken; later the filter may merge it with others
_SURELY = 2.0  # deviations by which a new level must pass the threshold, which is 98 % sure


@dataclass
class Event:
    """One event. `numbers` has the record of its earliest possible onset, and the one at which it was last opened.

    `level` and `before` have the mean and the variance, by component, of the shift and of the one that it followed,
    and `own` those of the part that began at its onset.
    `channel` is a stuck or lost feature or, in other events, a condition that was stuck during it. `ratios` has each
    feature's scatter over that of training. `closed` is the stamp at which the monitor saw that it had ended.
    """

    kind: Literal["shift", "scatter", "stuck", "lost", "new level"]
    onset: list[float]  # earliest, median, latest
    detected: float
    numbers: list[int]
    end: float | None = None
    outcome: Literal["open", "ended", "repaired", "followed"] = "open"
    level: list[list[float]] | None = None
    before: list[list[float]] | None = None
    channel: int | None = None
    ratios: list[float] | None = None
    closed: float | None = None
    own: list[list[float]] | None = None


@dataclass
class Log:
    """The events, the `gaps` as the stamps on either side, and the `stamps` of some past records by their `numbers`.

    Stamps in between are interpolated. Record -1 is the last of training. `step` is the typical one between stamps.
    """

    events: list[Event] = field(default_factory=list)
    numbers: list[float] = field(default_factory=list)
    stamps: list[float] = field(default_factory=list)
    gaps: list[list[float]] = field(default_factory=list)
    step: float | None = None

    def extend(self, first: int, stamps: np.ndarray, longest: float) -> np.ndarray:
        """Note the stamps of the records from that number on, and say which come after a step beyond `longest`."""
        before = np.append(self.stamps[-1:] or stamps[:1], stamps[:-1])
        late = stamps - before > longest
        self.gaps = [*self.gaps, *np.column_stack([before, stamps])[late].tolist()][-_MOST_GAPS:]
        self.numbers += range(first, first + len(stamps))
        self.stamps += stamps.tolist()
        return late

    def trim(self, onsets: np.ndarray) -> None:
        """Keep the stamps of the first record, of the recent ones, and of those at and before the onsets and gaps."""
        numbers, stamps = np.array(self.numbers), np.array(self.stamps)
        kept = np.isin(numbers, [numbers[0], 0, *onsets, *(onsets - 1)]) | (numbers > numbers[-1] - _RECENT)
        kept |= np.isin(stamps, self.gaps)
        self.numbers, self.stamps = numbers[kept].tolist(), stamps[kept].tolist()

    def _dated(self, *numbers: float) -> list[float]:
        return np.interp(numbers, self.numbers, self.stamps).tolist()

    def _onset(self, earliest: float, median: float, latest: float) -> list[float]:
        """The stamps of an onset. What a record first shows began at any time since the record before it.

        The filter counts records and not time, so a gap just before an uncertain onset is taken into its interval too.
        """
        numbers = np.arange(max(earliest - (median - earliest), 0), earliest + 1)
        uneven = np.diff(self._dated(numbers[0] - 1, *numbers)) > _UNEVEN * (self.step or np.inf)
        before, middle, last = self._dated(median - 1, median, latest)
        start = self._dated(numbers[uneven][-1] - 1 if uneven.any() else earliest)[0]
        return [start, (before + middle) / 2 if middle - before > _UNEVEN * (self.step or np.inf) else middle, last]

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
                going[feature].end, going[feature].closed, going[feature].outcome = now, now, "ended"

    def note_scatter(self, first: int, ratio: np.ndarray, age: np.ndarray, stuck: np.ndarray) -> None:
        """One event holds all the features whose scatter is changed, as `ScatterTest.follow` gives them.

        `stuck` is by record and condition.
        """
        changed, i = (ratio != 1).any(axis=1), 0
        while i < len(changed):
            if not self._open("scatter"):
                if (i := _next(changed, i)) == len(changed):
                    return
                j = int(np.argmax(ratio[i] != 1))
                onset, half = first + i - age[i, j], np.ceil(_ONSET_EVIDENCE / np.log(ratio[i, j]) ** 2)
                began = self._onset(max(onset - half, 0), onset, min(onset + half, first + i))
                self.events.append(Event("scatter", began, self._dated(first + i)[0], [int(onset), first + i]))
            (event,), stop = self._open("scatter"), _next(~changed, i)
            known = np.vstack([event.ratios or np.ones(ratio.shape[1]), ratio[i:stop]])[::-1]
            event.ratios = known[(known != 1).argmax(axis=0), np.arange(ratio.shape[1])].tolist()
            event.channel = _last_stuck(stuck[i:stop], event)
            if (i := stop) < len(changed):
                (event.end, event.closed), event.outcome = self._dated(first + i - age[i].max(), first + i), "ended"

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
                drifting = summaries.excursion[same, KIND] // len(SIZES) == DRIFT  # which only grows plainer
                _note_own(
                    current, summaries.latest[same[drifting | (first + same <= current.numbers[1] + _OWN_RECORDS)]]
                )
            current.channel = _last_stuck(stuck[i : stop + 1], current)
            if (i := stop) == len(sure):
                break
            if later[i] and not undone[i]:
                self._begin(first + i, summaries.onset[i], summaries.leading[i], current)
                continue
            turn = summaries.onset[i, 1] if later[i] else summaries.turn[i]
            current.end, current.closed = self._dated(turn if turn > current.numbers[1] else first + i, first + i)
            current.outcome = "ended"
            if not gone[i] and (earlier := _last_closed([one for one in shifts if one.outcome == "followed"])):
                earlier.end, earlier.outcome, earlier.numbers[1] = None, "open", first + i
            i += 1

    def _begin(self, number: int, onset: np.ndarray, level: np.ndarray, previous: Event | None) -> None:
        """Open a shift, or open again the previous one if this is that."""
        if previous and previous.outcome == "ended" and onset[1] <= previous.numbers[1]:
            previous.end, previous.closed, previous.outcome, previous.level = None, None, "open", level.tolist()
            return
        began, now = self._onset(*onset), self._dated(number)[0]
        self.events.append(Event("shift", began, now, [int(onset[0]), number], level=level.tolist()))
        if previous and previous.outcome == "open":
            previous.end, previous.outcome, self.events[-1].before = began[1], "followed", previous.level


def _last_closed(events: list[Event]) -> Event | None:
    return max(reversed(events), key=lambda event: event.end or 0.0, default=None)


def _note_own(event: Event, estimates: np.ndarray) -> None:
    """Keep the estimate (mean or variance, component) that is the most standard errors from zero."""
    tried = np.array([*filter(None, [event.own]), *estimates])
    if len(tried):
        event.own = tried[(tried[:, 0] ** 2 / np.maximum(tried[:, 1], 1e-12)).sum(axis=1).argmax()].tolist()


def _last_stuck(stuck: np.ndarray, event: Event) -> int | None:
    return int(np.nonzero(stuck)[1][-1]) if stuck.any() else event.channel


def _next(flags: np.ndarray, start: int) -> int:
    return start + int(np.append(flags[start:], True).argmax())


def _is_back(event: Event, summaries: Summaries) -> np.ndarray:
    """Where the level is back at that of the shift which this one followed."""
    if event.before is None or event.level is None:
        return np.zeros(len(summaries.turn), dtype=bool)
    old, new = (((summaries.leading[:, 0] - level[0]) ** 2).sum(axis=1) for level in (event.before, event.level))
    return old < _NEARER**2 * new
