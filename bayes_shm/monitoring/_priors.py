"""Everything that the monitor believes before it sees a record."""

import dataclasses
from typing import Any


def _prior(value: Any, meaning: str) -> Any:
    return dataclasses.field(default=value, metadata={"meaning": meaning})


@dataclasses.dataclass(frozen=True)
class MonitorPriors:
    """The monitor's priors. Print them to see what each means.

    An excursion is a step, a drift (a random walk) or extra noise, and either lasts or passes. Rates are per record,
    and sizes are in healthy standard deviations. The values were chosen on simulated years and with the measured
    records of the manual in view, so that passing episodes give no event and lasting steps give one soon.
    """

    change_rate: float = _prior(1e-4, "the rate of lasting changes: about one a year in hourly records")
    lasting: tuple[float, ...] = _prior((0.75, 0.25, 0.05), "times that, the rates of steps, drifts and extra noise")
    ending: float = _prior(0.1, "times `change_rate`, the rate at which one ends without a declared repair")
    passing_records: tuple[float, ...] = _prior((1.5, 3.0, 9.0), "the Weibull scales of two bursts and of an episode")
    passing_steps: tuple[float, ...] = _prior((5e-3, 2e-3, 6e-4), "the rates of steps that pass after each of those")
    passing_drifts: tuple[float, ...] = _prior((0.0, 0.0, 1e-3), "the same for drifts, which are never mere bursts")
    passing_noise: tuple[float, ...] = _prior((5e-3, 2e-3, 1e-3), "the same for extra noise")
    longest_episode_hours: float = _prior(720.0, "the cap on those scales, however far apart the records are")
    episode_size: float = _prior(4.0, "the size beyond which a passing step is shorter in proportion")
    learnt_headroom: float = _prior(1.5, "how many times larger than in training a later episode may be")
    outgrown_records: float = _prior(16.0, "within which an episode ends once it is much larger than that")
    gap_records: float = _prior(3.0, "the most by which a gap ages an episode, so that two outliers are no change")
    size_ratio: float = _prior(3.0, "sizes are normal, with a deviation of 1, or this many times as much, and so on")
    size_odds: float = _prior(0.5, "how much less likely each of those deviations is than the one before")
    drift_records: float = _prior(400.0, "in which a drift goes as far as a step of its size")
    calming_rate: float = _prior(3e-3, "the rate at which a drift, or extra noise, stops and leaves its level")
    renewal_rate: float = _prior(1e-3, "the rate at which the slow state jumps within its range")
    creep: float = _prior(1.0, "the variance of wander too slow for training to show, over the slow state's")
    trend_error_records: float = _prior(128.0, "the time constant of the trend's lesser errors")
    bends: tuple[float, ...] = _prior((0.15, 0.4, 0.8), "how many training ranges out the trend may bend again")
    same_level: float = _prior(0.25, "after a repair, the chance of the level before it, and that of training's")
    new_levels: tuple[float, ...] = _prior((1.0, 4.0, 16.0, 64.0, 1e3, 3e4), "the equally likely sizes of any other")
    settling_records: int = _prior(150, "for which the work may outlast a repair's date: a day of ten-minute records")
    settling_rate: float = _prior(0.02, "the rate at which such work comes to its end")
    scatter_ratios: tuple[float, ...] = _prior((2.0, 0.2), "the changes of a feature's scatter that are looked for")
    scatter_log_odds: float = _prior(14.0, "the log likelihood ratio that such a change needs")
    scatter_margin: float = _prior(3.0, "by how many of its own deviations in training a healthy scatter may stray")
    scatter_records: int = _prior(50, "for which it must last, which is longer than an episode does")
    structure: float = _prior(0.5, "the chance that a shift is the structure's")
    sensor: float = _prior(0.3, "that it is a fault of one sensor")
    condition: float = _prior(0.2, "that it is a fault of a condition's sensor")
    like_sensor: float = _prior(0.15, "the share of structural changes that move only one sensor's features")
    like_condition: float = _prior(0.1, "the share that move the features along a condition's slopes")
    misreadings: tuple[float, ...] = _prior((0.03, 0.1, 0.3, 1.0, 3.0), "of a condition, in training ranges")
    slope_misfit: float = _prior(0.05, "the share of its size by which their effect may depart from the slopes")
    background: tuple[float, ...] = _prior((0.0, 1.0, 4.0), "healthy variances by which wander may blur any shift")
    common: float = _prior(0.1, "in a fleet, the share of shifts that have a cause common to several structures")
    stuck_odds: float = _prior(100.0, "how much likelier a condition's sensor is at fault if its readings were stuck")

    def __str__(self) -> str:
        fields = dataclasses.fields(self)
        return "\n".join(f"{one.name} = {getattr(self, one.name)}: {one.metadata['meaning']}" for one in fields)


PRIORS = MonitorPriors()
