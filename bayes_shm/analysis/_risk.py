"""The risk of failure under inspections, from weighted draws of a flaw's path.

No outcome of an inspection is simulated. Each draw carries the probability that it has been missed so far, which an
inspection multiplies by 1 − POD. A flaw that is found is repaired, and does not fail afterwards.
"""

import functools
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from bayes_shm.models.degradation._forecast import Forecast

_USEFUL = 0.5  # the share of the next interval's failures that an inspection must prevent
_UNLIKELY = 1e-3  # the chance of being still in service below which a plan ends


class Schedule(NamedTuple):
    """Inspection times, and the time of a repair that is made whatever they found."""

    times: tuple[float, ...]
    repair_by: float | None = None


class Outcome(NamedTuple):
    """What a schedule is expected to bring."""

    failure: float
    mcse: float
    inspections: float
    repair: float

    def cost(self, costs: Mapping[str, float]) -> float:
        return costs["failure"] * self.failure + costs["inspection"] * self.inspections + costs["repair"] * self.repair


@dataclass(frozen=True)
class Risk:
    """A flaw that is in service at `now`."""

    forecast: Forecast
    failure: np.ndarray  # the time of each draw's
    pod: Callable[[np.ndarray], np.ndarray]  # of each draw's size
    independent: bool
    now: float
    horizon: float
    unfound: np.ndarray  # each draw's chance of having been missed before `now`

    def after(self, unfound: np.ndarray, time: float) -> np.ndarray:
        """The chance of being missed again. Unless misses are independent, a flaw is found when it is large enough."""
        miss = 1 - self.pod(self.forecast.size_at(time)[:, 0])
        return unfound * miss if self.independent else np.minimum(unfound, miss)

    def having_missed(self, times: Iterable[float]) -> Self:
        return type(self)(**{**vars(self), "unfound": functools.reduce(self.after, times, self.unfound)})

    def in_service(self, unfound: np.ndarray, time: float) -> np.ndarray:
        return unfound * (self.failure > time)

    def probability(self, event: np.ndarray) -> tuple[float, float]:
        """Given all that is known at `now`, with its Monte Carlo error."""
        return self.forecast.ratio(event, self.in_service(self.unfound, self.now))

    def stages(self, schedule: Schedule) -> list[tuple[float, float, np.ndarray]]:
        """The start and end of each interval, and each draw's chance of being in service at its start."""
        ends = [*schedule.times, self.horizon if schedule.repair_by is None else schedule.repair_by]
        unfound, stages = self.unfound, [(self.now, ends[0], self.in_service(self.unfound, self.now))]
        for start, end in zip(schedule.times, ends[1:], strict=True):
            unfound = self.after(unfound, start)
            stages.append((start, end, self.in_service(unfound, start)))
        return stages

    def outcome(self, schedule: Schedule) -> Outcome:
        stages = self.stages(schedule)
        failure, mcse = self.probability(
            np.sum([serving * (self.failure <= end) for _, end, serving in stages], axis=0)
        )
        reached = [self.probability(self.in_service(serving, end))[0] for _, end, serving in stages]
        left = reached[-1] if schedule.repair_by is None else 0.0
        return Outcome(failure, mcse, sum(reached[:-1]), max(1 - failure - left, 0.0))

    def schedule(self, max_risk: float, min_interval: float) -> Schedule:
        """Each inspection as late as keeps the interval's risk, given survival and misses, within `max_risk`."""
        unfound, due = self.unfound, self._latest(self.unfound, self.now, max_risk)
        times: list[float] = []
        while due < self.horizon:
            missed = self.after(unfound, due)
            following = self._latest(missed, due, max_risk)
            # Short intervals alone would meet the limit, even if the inspections saw nothing.
            doomed = (self.failure > due) & (self.failure <= max(following, due + min_interval))
            is_blind = self.forecast.ratio(missed * doomed, unfound * doomed)[0] > 1 - _USEFUL
            if (
                is_blind
                or following - due < min_interval
                or self.probability(self.in_service(unfound, due))[0] < _UNLIKELY
            ):
                return Schedule(tuple(times), due)
            times.append(due)
            unfound, due = missed, following
        return Schedule(tuple(times))

    def value_of_inspection(self, time: float, costs: Mapping[str, float]) -> float:
        """The cost saved by one free inspection, after which the cheaper of repairing and waiting is chosen."""
        fails, missed = self.failure <= self.horizon, self.in_service(self.after(self.unfound, time), time)
        serving, present = self.in_service(self.unfound, time), self.in_service(self.unfound, self.now)

        def decided(share: np.ndarray) -> float:
            return min(
                costs["repair"] * self.probability(share)[0], costs["failure"] * self.probability(share * fails)[0]
            )

        too_late = costs["failure"] * self.probability(present - serving)[0]
        return decided(present) - too_late - decided(missed) - decided(serving - missed)

    @functools.cached_property
    def _order(self) -> np.ndarray:
        return np.argsort(self.failure)

    def _latest(self, unfound: np.ndarray, start: float, max_risk: float) -> float:
        failed = (self.forecast.weight * self.in_service(unfound, start))[self._order].cumsum()
        if failed[-1] == 0:
            return np.inf
        return float(np.nextafter(self.failure[self._order[np.argmax(failed > max_risk * failed[-1])]], -np.inf))
