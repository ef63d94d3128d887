"""Channels that stop moving, and features that stop being found, for longer than the training rows make plausible."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

_STILL = 0.15  # of the white noise's scale; a healthy record moves by less about one time in twelve
_BY_CHANCE = 1e-8  # that a healthy run goes on to the limit: once in a century, for a hundred hourly channels
_USUAL, _WORTH = 0.1, 5  # the prior chance that a run goes on, as for `_STILL`, and the records that this is worth
_BANDS = 10  # deciles of the values, so that a plateau holding a tenth of the rows gets its own limit
_PLATEAU = 2.5  # times the usual limit, which chance does not bring about in a band that is like the others
_LONGER = 3  # times the longest run in training, since real runs have longer tails than geometric ones


class Runs(NamedTuple):
    """Counts of successive records, by record and channel, or by channel for the last record alone."""

    value: np.ndarray  # the latest that was present
    still: np.ndarray  # for how many records it has barely moved
    absent: np.ndarray
    held: np.ndarray  # positive from a still run's limit until the value moves by its whole scale

    @classmethod
    def none(cls, size: int) -> "Runs":
        return cls(np.full(size, np.nan), *np.zeros((3, size)))

    @property
    def last(self) -> "Runs":
        return Runs(*(part[-1] for part in self))


def follow(
    values: np.ndarray, scale: np.ndarray, before: Runs, limit: Callable[[np.ndarray], np.ndarray] | None = None
) -> Runs:
    """The runs in one structure's records. With a scale of zero only an exact repeat is still."""
    present, stacked = ~np.isnan(values), np.vstack([before.value, values])
    latest = np.maximum.accumulate(np.where(np.isnan(stacked), 0, np.arange(len(stacked))[:, None]))
    filled = np.take_along_axis(stacked, latest, axis=0)
    moved = np.abs(values - filled[:-1])
    still = _count(moved <= _STILL * scale, moved > _STILL * scale, before.still)
    held = _count(still >= (limit(values) if limit else np.inf), moved > scale, before.held)
    return Runs(filled[1:], still, _count(~present, present, before.absent), held)


def _count(counted: np.ndarray, reset: np.ndarray, start: np.ndarray) -> np.ndarray:
    total = start + np.cumsum(counted, axis=0)
    return total - np.maximum.accumulate(np.where(reset, total, 0))


def run_limit(lengths: np.ndarray, within: np.ndarray | bool = True) -> np.ndarray:
    """The length, by channel, at which a run is no chance, from the lengths by training record, or by some of them."""
    grew = (np.diff(lengths, axis=0, prepend=0) > 0) & within
    going_on = ((grew & (lengths > 1)).sum(axis=0) + _USUAL * _WORTH) / (grew.sum(axis=0) + _WORTH)
    chance = np.maximum(going_on, grew.sum(axis=0) / (len(lengths) + 1))
    return np.ceil(np.maximum(np.log(_BY_CHANCE) / np.log(chance) - 1e-9, _LONGER * (lengths * within).max(axis=0)))


class StillLimits:
    """The limit of a still run at each value. There is none on a plateau, such as a turbine's rated power."""

    def __init__(self, training: Runs) -> None:
        self._edges = np.nanquantile(training.value, np.arange(1, _BANDS) / _BANDS, axis=0)
        within = self._bands(training.value) == np.arange(_BANDS)[:, None, None]
        own = np.array([run_limit(training.still, band | ~band.any(axis=0)) for band in within])
        usual = np.median(own, axis=0)
        self._limits = np.where(own > _PLATEAU * usual, np.inf, np.maximum(own, usual))

    def __call__(self, values: np.ndarray) -> np.ndarray:
        return np.take_along_axis(self._limits, self._bands(values), axis=0)

    def _bands(self, values: np.ndarray) -> np.ndarray:
        return (values > self._edges[:, None]).sum(axis=0)
