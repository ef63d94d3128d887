"""Evidence over time: a baseline's records fed, structure by structure, to the change filter and the event log."""

import collections
import dataclasses
import hashlib
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from bayes_shm._columns import check_probability
from bayes_shm._errors import InputError, warn
from bayes_shm.models.baseline._data import Training
from bayes_shm.models.baseline._monitored import Block, Residuals
from bayes_shm.models.baseline.design._layout import Rows
from bayes_shm.models.baseline.predictive._predictive import Predictive
from bayes_shm.monitoring._change_filter import advance
from bayes_shm.monitoring._change_prior import DURATIONS, LEARNT, ChangePrior, change_prior
from bayes_shm.monitoring._channels import Runs, StillLimits, follow, run_limit
from bayes_shm.monitoring._episodes import with_episodes
from bayes_shm.monitoring._events import Log
from bayes_shm.monitoring._hypotheses import ONSET, Pool
from bayes_shm.monitoring._interventions import Intervention
from bayes_shm.monitoring._least_shift import least_shift
from bayes_shm.monitoring._mattering import Mattering
from bayes_shm.monitoring._monitor_state import MonitorState, Track
from bayes_shm.monitoring._shift import Answers

CHANGE_RATE = 1e-4
_SETTLING_RECORDS = 150  # a day of ten-minute records, since repairs are often given by their date alone


class Filtered(NamedTuple):
    """By record, NaN for one that cannot be judged. Ages are the onset's least, median and greatest, in records."""

    log_odds: np.ndarray
    age: np.ndarray
    change: np.ndarray  # this and the next three are standardised features
    change_sd: np.ndarray
    offset: np.ndarray
    detectable: np.ndarray
    stuck: np.ndarray
    lost: np.ndarray
    repaired: np.ndarray

    @classmethod
    def blank(cls, n: int, size: int) -> "Filtered":
        numbers = [np.full(shape, np.nan) for shape in (n, (n, 3), *[(n, size)] * 4)]
        return cls._make([*numbers, *np.zeros((2, n, size), dtype=bool), np.zeros(n, dtype=bool)])


class _Lessons(NamedTuple):
    """What the training rows show."""

    prior: ChangePrior
    still_limit: StillLimits
    absent_limit: np.ndarray


class _Asked(NamedTuple):
    lessons: _Lessons
    prior: ChangePrior
    mattering: Mattering
    ci_prob: float
    alarm_probability: float


class _Run(NamedTuple):
    """One structure's usable records in a block: their rows, and the values and scales of features and conditions."""

    label: str
    rows: np.ndarray
    block: Block
    channels: np.ndarray
    scales: np.ndarray

    def select(self, part: np.ndarray | slice) -> "_Run":
        block = Block(*(values[part] for values in self.block))
        return _Run(self.label, self.rows[part], block, self.channels[part], self.scales[part])


class Monitor:
    """It learns from the training rows, which are healthy, how often episodes pass and how long runs can be."""

    def __init__(self, predictive: Predictive, residuals: Residuals) -> None:
        self.predictive, self.residuals = predictive, residuals
        self._identity = hashlib.sha256(predictive.draws["sigma"].tobytes()).hexdigest()[:16]
        self._n_channels = predictive.size + len(predictive.layout.ranged)
        self._trained_to = predictive.training.situation.time.max() if predictive.layout.time_kind else -np.inf
        self._lessons: dict[str, _Lessons] = {}

    def _lessons_for(self, named: Mapping[str, float | None]) -> _Lessons:
        """Episodes are those that would matter, for those amounts, if they lasted."""
        if (key := repr(sorted(named.items()))) not in self._lessons:
            self._lessons[key] = self._learn(self.mattering(named))
        return self._lessons[key]

    def prior(self, change_rate: float, named: Mapping[str, float | None]) -> ChangePrior:
        prior = self._lessons_for(named).prior
        return prior._replace(
            rates=np.column_stack([prior.rates[:, :-1], prior.rates[:, -1] * change_rate / CHANGE_RATE])
        )

    @property
    def longest_episode(self) -> float:
        """The length, in records, of the longest in the training rows; zero if they show none."""
        return DURATIONS[LEARNT:][self.prior(CHANGE_RATE, {}).rates[:, LEARNT:-1].any(axis=0)].max(initial=0.0)

    def mattering(self, named: Mapping[str, float | None]) -> Mattering:
        return Mattering(self.predictive, self.residuals, named)

    def resume(self, state: xr.Dataset | str | None, change_rate: float | None = None) -> MonitorState:
        """The state to start from, checked against this fit."""
        if change_rate is not None:
            check_probability(change_rate, "change_rate")
        if state is None:
            return MonitorState(self._identity, change_rate or CHANGE_RATE, self.predictive.layout.lag_memory)
        earlier = MonitorState.read(state, self._identity, self._migrated)
        if change_rate not in (None, earlier.change_rate):
            raise InputError(
                f"state has change_rate={earlier.change_rate:g}. Keep that, or start afresh without state."
            )
        return earlier

    def run(
        self, rows: Rows, state: MonitorState, repairs: Sequence[Intervention], alarm_probability: float
    ) -> Filtered:
        """The evidence after each record, with `state` moved on past them."""
        evidence = Filtered.blank(*rows.values.shape)
        state.lags = rows.situation.memory
        asked = _Asked(
            self._lessons_for(state.min_change),
            self.prior(state.change_rate, state.min_change),
            self.mattering(state.min_change),
            state.ci_prob,
            alarm_probability,
        )
        for run in self._runs(rows):
            if run.label not in state.tracks:
                state.tracks[run.label] = self._track()
            track, stamps = state.tracks[run.label], rows.stamps[run.rows]
            due = self._due(track, [one for one in repairs if one.group in (None, run.label)], stamps)
            starts = sorted({0, *due.values()})
            for start, stop in zip(starts, [*starts[1:], len(stamps)], strict=True):
                for time in sorted(time for time, at in due.items() if at == start):
                    track.pool.repair()
                    track.log.repair(time)
                    track.repaired.append(time)
                    track.afresh, evidence.repaired[run.rows[start]] = track.seen, True
                self._take(track, run.select(slice(start, stop)), rows, asked, evidence)
        return evidence

    def _take(self, track: Track, run: _Run, rows: Rows, asked: _Asked, out: Filtered) -> None:
        """Move one structure on past a run of its records, and write their evidence."""
        size, first, root, at = self.predictive.size, track.seen, self.residuals.root, run.rows
        lessons, prior, mattering, ci_prob, level = asked
        runs = follow(run.channels, run.scales, track.runs, lessons.still_limit)
        stuck, lost = runs.held[:, :size] > 0, (runs.absent >= lessons.absent_limit)[:, :size]
        values, answers = np.where(stuck, np.nan, rows.values[at]), Answers.empty(len(at), size)
        records = self.residuals.records(run.block, values, self._steps(track, rows.situation.time[at]))
        prior = prior._replace(settled=track.afresh + _SETTLING_RECORDS if track.repaired else 0)
        advance(track.pool, prior, records, first, mattering.question(ci_prob), answers)
        track.seen, track.runs, log = first + len(at), runs.last, track.log
        log.extend(first, rows.stamps[at])
        log.note_runs("stuck", first, stuck, runs.still)
        log.note_runs("lost", first, lost, runs.absent - 1)
        if track.repaired:
            log.note_level(first, max(track.repaired), answers.offset, root, mattering.least)
        log.note_shifts(first, answers, runs.held[:, size:] > 0, level)
        log.trim(track.pool.excursion[:, :, ONSET].ravel())
        out.stuck[at], out.lost[at], out.offset[at] = stuck, lost, answers.offset[:, 0] @ root.T
        out.detectable[at] = least_shift(
            records, np.arange(len(at)) + 1 + first - track.afresh, prior, root, mattering.least, level
        )
        judged = records.observed.any(axis=1)
        mean, square, at = answers.change[judged, 0], answers.change[judged, 1], at[judged]
        out.log_odds[at], out.change[at] = answers.log_odds[judged], mean
        out.change_sd[at] = np.sqrt(np.maximum(square - mean**2, 0))
        out.age[at] = (np.arange(first, track.seen)[:, None] - answers.onset[:, ::-1])[judged]

    def _runs(self, rows: Rows) -> Iterator[_Run]:
        usable = rows.situation.known & ~np.isnan(rows.values).all(axis=1)
        conditions = [rows.situation.inputs[name] for name in self.predictive.layout.ranged]
        for part, block in self.residuals.blocks(rows.situation, rows.error_variance):
            channels = np.column_stack([rows.values[part], *(values[part] for values in conditions)])
            scales = np.pad(block.scatter, [(0, 0), (0, len(conditions))])
            whole = _Run("", np.arange(part.start, part.stop), block, channels, scales)
            group = rows.situation.group[part]
            for label in dict.fromkeys(group[usable[part]].tolist()):
                yield whole.select(usable[part] & (group == label))._replace(label=str(label))

    def _track(self) -> Track:
        return Track(Pool.healthy(self.predictive.size, self.residuals.n_states), Runs.none(self._n_channels))

    def _migrated(self, stored: Mapping[str, Any], time: float | None, change_rate: float) -> Track:
        """Those formats kept no stamps, so earlier records are spaced by the typical step, but after training."""
        pool = Pool.from_sums(stored, self.residuals.n_states, self.prior(change_rate, {}))
        seen = int(stored["seen"][0])
        last = seen - 1.0 if time is None else time
        first, trained_to = last - (seen - 1) * self.predictive.layout.typical_step, self._trained_to
        log = Log([], [0, seen - 1], [max(first, trained_to) if trained_to < last else first, last])
        return dataclasses.replace(self._track(), pool=pool, log=log, seen=seen, time=time)

    def _steps(self, track: Track, time: np.ndarray) -> np.ndarray:
        """The typical steps from each record's predecessor."""
        layout = self.predictive.layout
        if layout.time_kind is None:
            return np.ones(len(time))
        gaps = np.diff(time, prepend=time[0] - layout.typical_step if track.time is None else track.time)
        if (gaps < 0).any():
            raise InputError(
                "Monitoring needs records in time order, and after those already monitored. "
                "Sort the table by time, and leave out the records that the state has seen."
            )
        track.time = float(time[-1])
        return np.maximum(gaps, layout.shortest_step) / layout.typical_step

    def _due(self, track: Track, repairs: Sequence[Intervention], stamps: np.ndarray) -> dict[float, int]:
        """The repairs to take into account in these records, each with the first record that follows it."""
        due = {}
        for one in repairs:
            began = track.log.stamps[0] if track.seen else stamps[0]
            if one.time in track.repaired or one.time > stamps.max() or one.time <= min(began, self._trained_to):
                continue
            due[one.time] = int(np.argmax(stamps >= one.time))
            if track.seen and one.time <= track.log.stamps[-1]:
                warn(
                    f"The repair at {one.label} is earlier than records already monitored, so the monitor starts "
                    "afresh only now, and takes any change since then for the new level. To date it rightly, monitor "
                    "the records from the repair on again, without the state."
                )
        return due

    def _learn(self, mattering: Mattering) -> _Lessons:
        training, order = self.predictive.training, self.predictive.training.order
        values, situation = (
            np.where(training.observed, training.values, np.nan)[order],
            training.situation.select(order),
        )
        tracks: dict[str, Track] = collections.defaultdict(self._track)
        records, runs = collections.defaultdict(list), []
        for run in self._runs(Rows(situation, values, training.error_variance[order], situation.time)):
            track = tracks[run.label]
            steps = self._steps(track, situation.time[run.rows])
            records[run.label].append(self.residuals.records(run.block, values[run.rows], steps))
            runs.append(follow(run.channels, run.scales, track.runs))
            track.runs = runs[-1].last
        prior = change_prior(CHANGE_RATE, wanders=self.residuals.wanders, hours=_hours_apart(training))
        trained = Runs(*map(np.vstack, zip(*runs, strict=True)))
        prior = with_episodes(prior, list(records.values()), mattering)
        return _Lessons(prior, StillLimits(trained), run_limit(trained.absent))


def _hours_apart(training: Training) -> float:
    """The typical step, by the time column or else by an index of dates; an hour where neither tells."""
    layout, index = training.layout, training.frame.index
    if layout.time_kind is None and isinstance(index, pd.DatetimeIndex) and index.nunique() > 1:
        return pd.Series(index.unique().sort_values()).diff().median() / pd.Timedelta(hours=1)
    return 1.0 if layout.time_kind in (None, "numbers") else layout.typical_step
