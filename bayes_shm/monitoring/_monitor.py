"""Evidence over time: a fit's records fed, structure by structure, to the filter and to the log of events."""

import collections
import dataclasses
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from scipy import special

from bayes_shm._columns import check_probability, sequences
from bayes_shm._errors import InputError, warn
from bayes_shm._messages import mention, option
from bayes_shm.monitoring._channels import Runs, StillLimits, follow, run_limit
from bayes_shm.monitoring._events import Log
from bayes_shm.monitoring._interventions import Intervention
from bayes_shm.monitoring._min_change import MinChange
from bayes_shm.monitoring._monitor_state import MonitorState, Track
from bayes_shm.monitoring._priors import PRIORS
from bayes_shm.monitoring._residuals import ResidualSource, Rows
from bayes_shm.monitoring._scatter import Residual, ScatterState, ScatterTest
from bayes_shm.monitoring.filter._change_prior import DURATIONS, LEARNT, change_prior
from bayes_shm.monitoring.filter._detectable import detectable_shift
from bayes_shm.monitoring.filter._episodes import with_episodes
from bayes_shm.monitoring.filter._hypotheses import ONSET, Pool
from bayes_shm.monitoring.filter._kalman import advance
from bayes_shm.monitoring.filter._state_space import Block, StateSpace
from bayes_shm.monitoring.filter._summaries import Summaries

_GAP_STEPS = 10  # typical steps without a record that make a gap: about as many as it takes to believe a large shift
_USUAL_STEPS = 0.95  # nor is a step a gap within twice this quantile of training's, as over nights and weekends


class Filtered(NamedTuple):
    """By record, NaN for one that cannot be judged. Ages are the onset's least, median and greatest, in records."""

    log_odds: np.ndarray
    age: np.ndarray
    change: np.ndarray  # this and the next three are standardised features
    change_sd: np.ndarray
    offset: np.ndarray
    detectable: np.ndarray
    scatter: np.ndarray
    stuck: np.ndarray
    lost: np.ndarray
    repaired: np.ndarray

    @classmethod
    def blank(cls, n: int, size: int) -> "Filtered":
        numbers = [np.full(shape, np.nan) for shape in (n, (n, 3), *[(n, size)] * 5)]
        return cls._make([*numbers, *np.zeros((2, n, size), dtype=bool), np.zeros(n, dtype=bool)])


class _Run(NamedTuple):
    """One structure's usable records in a block: their row numbers, and the values of features and then conditions."""

    label: str
    rows: np.ndarray
    block: Block
    channels: np.ndarray
    time: np.ndarray

    def select(self, part: np.ndarray | slice) -> "_Run":
        block = Block(*(values[part] for values in self.block))
        return _Run(self.label, self.rows[part], block, self.channels[part], self.time[part])

    @property
    def values(self) -> np.ndarray:
        return self.channels[:, : self.block.mean.shape[1]]

    def residual(self, values: np.ndarray) -> Residual:
        value = np.clip(values - self.block.mean, -1e100, 1e100)
        return Residual(value, self.block.extrapolation, np.hypot(self.block.scatter, self.block.error))

    @property
    def scales(self) -> np.ndarray:
        """Conditions have no noise to measure by, so theirs are zero."""
        return np.pad(self.block.scatter, [(0, 0), (0, self.channels.shape[1] - self.values.shape[1])])


class Monitor:
    """The monitor of one fit, whose records are typically `hours` apart. A step beyond `longest_step` is a gap."""

    def __init__(self, source: ResidualSource, hours: float) -> None:
        self.source, self.space = source, StateSpace(source)
        self._trained_to = source.training.time.max() if source.timing.kind else -np.inf
        training, timing = source.training, source.timing
        structures = sequences(training.time, training.group)
        self.training_ends = {label: training.time[rows[-1]] for label, rows in structures.items() if timing.kind}
        steps = np.concatenate([[timing.typical_step], *(np.diff(training.time[rows]) for rows in structures.values())])
        usual = max(_GAP_STEPS * timing.typical_step, 2 * np.quantile(steps, _USUAL_STEPS))
        self.longest_step = float(usual) if timing.kind else np.inf
        self._learn(np.concatenate(list(structures.values())), hours)

    def _learn(self, order: np.ndarray, hours: float) -> None:
        """Take from the training rows their episodes, their scatter, and how long a channel stands still or is absent.

        None of it depends on the user's `min_change`, so the probability can only fall as that rises.
        """
        records, residuals, runs = collections.defaultdict(list), collections.defaultdict(list), []
        tracks: dict[str, Track] = collections.defaultdict(self._track)
        for run in self._runs(self.source.training, order):
            track = tracks[run.label]
            records[run.label].append(self.space.records(run.block, run.values, self._steps(track, run.time)))
            residuals[run.label].append(run.residual(run.values))
            runs.append(follow(run.channels, run.scales, track.runs))
            track.runs = runs[-1].last
        default, trained = self.min_change({}), Runs(*map(np.vstack, zip(*runs, strict=True)))
        prior = change_prior(default.tolerance, wanders=self.space.wanders, hours=hours)
        self._prior = with_episodes(prior, list(records.values()), default.threshold())
        self._still_limit, self._absent_limit = StillLimits(trained), run_limit(trained.absent)
        self._scatter = ScatterTest(
            [Residual._make(map(np.concatenate, zip(*own, strict=True))) for own in residuals.values()]
        )

    @property
    def longest_episode(self) -> float:
        """The length, in records, of the longest in the training rows; zero if they show none."""
        return DURATIONS[LEARNT:][self._prior.rates[:, LEARNT:-1].any(axis=0)].max(initial=0.0)

    def min_change(self, named: Mapping[str, float | None]) -> MinChange:
        return MinChange(self.source, self.space.root, named)

    def resume(self, state: xr.Dataset | str | None, change_rate: float | None = None) -> MonitorState:
        """The state to start from, checked against this fit."""
        if change_rate is not None:
            check_probability(change_rate, "change_rate")
        if state is None:
            return MonitorState(self.source.identity, change_rate or PRIORS.change_rate, None)
        earlier = MonitorState.read(state, self.source.identity, self._migrated)
        if change_rate not in (None, earlier.change_rate):
            raise InputError(
                mention("state")
                + " has "
                + option("change_rate", earlier.change_rate)
                + ". Keep that, or start afresh."
            )
        return earlier

    def run(
        self,
        rows: Rows,
        all_stamps: np.ndarray,
        state: MonitorState,
        repairs: Sequence[Intervention],
        alarm_probability: float,
    ) -> Filtered:
        """The evidence after each record, with `state` moved on past them."""
        evidence = Filtered.blank(*rows.values.shape)
        state.lags = rows.memory
        for run in self._runs(rows, np.arange(len(rows.known))):
            stamps = all_stamps[run.rows]
            if run.label not in state.tracks:
                state.tracks[run.label] = self._track()
                if (end := self.training_ends.get(run.label, np.inf)) < stamps[0]:
                    state.tracks[run.label].log = Log([], [-1], [float(end)])
            track = state.tracks[run.label]
            track.log.step = self.source.timing.typical_step if self.source.timing.kind else None
            due = self._due(track, [one for one in repairs if one.group in (None, run.label)], stamps)
            starts = sorted({0, *due.values()})
            for start, stop in zip(starts, [*starts[1:], len(stamps)], strict=True):
                for time in sorted(time for time, at in due.items() if at == start):
                    track.pool.repair()
                    track.log.repair(time)
                    track.repaired.append(time)
                    track.afresh, evidence.repaired[run.rows[start]] = track.seen, True
                self._take(
                    track, run.select(slice(start, stop)), stamps[start:stop], state, alarm_probability, evidence
                )
        return evidence

    def _take(
        self, track: Track, run: _Run, stamps: np.ndarray, state: MonitorState, level: float, out: Filtered
    ) -> None:
        """Move one structure on past a run of its records, and write their evidence."""
        size, first, root, at = len(self.source.features), track.seen, self.space.root, run.rows
        min_change = self.min_change(state.min_change)
        runs = follow(run.channels, run.scales, track.runs, self._still_limit)
        stuck, lost = runs.held[:, :size] > 0, (runs.absent >= self._absent_limit)[:, :size]
        values, summaries = np.where(stuck, np.nan, run.values), Summaries.empty(len(at), size)
        steps = self._steps(track, run.time)
        ratio, age, recent = self._scatter.follow(run.residual(values), steps, track.scatter)
        records = self.space.records(run.block, values, steps, np.where(recent, ratio, 1))
        settled = track.afresh + PRIORS.settling_records if track.repaired else 0
        prior = self._prior.at_rate(state.change_rate)._replace(settled=settled)
        advance(track.pool, prior, records, first, min_change.threshold(state.ci_prob), summaries)
        track.seen, track.runs, log = first + len(at), runs.last, track.log
        numbers, after_gap = np.arange(first, track.seen), log.extend(first, stamps, self.longest_step)
        resumed = np.maximum.accumulate(np.where(after_gap, numbers, max(track.resumed, track.afresh)))
        track.resumed, track.probability = int(resumed[-1]), float(special.expit(summaries.log_odds[-1]))
        log.note_scatter(first, ratio, age, runs.held[:, size:] > 0)
        log.note_runs("stuck", first, stuck, runs.still)
        log.note_runs("lost", first, lost, runs.absent - 1)
        if track.repaired:
            log.note_level(first, max(track.repaired), summaries.offset, root, min_change.least)
        log.note_shifts(first, summaries, runs.held[:, size:] > 0, level)
        log.trim(track.pool.excursion[:, :, ONSET].ravel())
        out.stuck[at], out.lost[at], out.offset[at] = stuck, lost, summaries.offset[:, 0] @ root.T
        out.detectable[at] = detectable_shift(records, numbers + 1 - resumed, prior, root, min_change.least, level)
        out.scatter[at] = np.where(records.observed, ratio, np.nan)
        judged = records.observed.any(axis=1)
        mean, square, at = summaries.change[judged, 0], summaries.change[judged, 1], at[judged]
        out.log_odds[at], out.change[at] = summaries.log_odds[judged], mean
        out.change_sd[at] = np.sqrt(np.maximum(square - mean**2, 0))
        out.age[at] = (numbers[:, None] - summaries.onset[:, ::-1])[judged]

    def _runs(self, rows: Rows, which: np.ndarray) -> Iterator[_Run]:
        usable = rows.known & ~np.isnan(rows.values).all(axis=1)
        for at, block in self.space.blocks(rows, which):
            whole = _Run("", at, block, np.hstack([rows.values[at], rows.conditions[at]]), rows.time[at])
            for label in dict.fromkeys(rows.group[at][usable[at]].tolist()):
                yield whole.select(usable[at] & (rows.group[at] == label))._replace(label=str(label))

    def _track(self) -> Track:
        size = len(self.source.features)
        runs = Runs.none(size + len(self.source.conditions))
        return Track(Pool.healthy(size, self.space.n_states), runs, ScatterState.fresh(size))

    def _migrated(self, stored: Mapping[str, Any], time: float | None, change_rate: float) -> Track:
        """Those formats kept no stamps, so earlier records are spaced by the typical step, but after training."""
        pool = Pool.from_sums(stored, self.space.n_states, self._prior.at_rate(change_rate))
        seen = int(stored["seen"][0])
        last = seen - 1.0 if time is None else time
        first, trained_to = last - (seen - 1) * self.source.timing.typical_step, self._trained_to
        log = Log([], [0, seen - 1], [max(first, trained_to) if trained_to < last else first, last])
        return dataclasses.replace(self._track(), pool=pool, log=log, seen=seen, time=time)

    def _steps(self, track: Track, time: np.ndarray) -> np.ndarray:
        """The typical steps from each record's predecessor."""
        timing = self.source.timing
        if timing.kind is None:
            return np.ones(len(time))
        gaps = np.diff(time, prepend=time[0] - timing.typical_step if track.time is None else track.time)
        if (gaps < 0).any():
            raise InputError(
                "Monitoring needs records in time order, and after those already monitored. "
                "Sort the table by time, and leave out the records that the state has seen."
            )
        track.time = float(time[-1])
        return np.maximum(gaps, timing.shortest_step) / timing.typical_step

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
                    "the records from the repair on again, with a fresh " + mention("state") + "."
                )
        return due
