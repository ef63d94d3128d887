"""Matching the poles of one record after another to known modes, looking only at the past."""

import dataclasses
from typing import NamedTuple, Self

import numpy as np
from scipy.optimize import linear_sum_assignment

from bayes_shm._parallel import progress
from bayes_shm.modal.tracking._archive import Archive

ALIKE_MAC = 0.7
_RELATED_MAC = 0.3
_USUAL_COST = 12.0
_BARRED = 1e6
_MEMORY = 0.8
_SAME_LINE = 0.015
_RARE = 0.005


class Candidates(NamedTuple):
    """Poles as the tracker compares them: log frequency, log damping and balanced shapes, NaN where unknown."""

    level: np.ndarray
    damping: np.ndarray
    shape: np.ndarray

    @classmethod
    def of(cls, archive: Archive, channel_scale: np.ndarray) -> Self:
        level = np.log(archive.values["frequency"])
        damping = np.log(np.maximum(archive.values.get("damping", np.full_like(level, np.nan)), 1e-3))
        dead = (np.nan_to_num(archive.shapes) == 0).all(axis=1, keepdims=True)
        return cls(level, damping, np.where(dead, np.nan, archive.shapes / channel_scale))

    def take(self, *at: np.ndarray | int) -> Self:
        return type(self)(*(part[at] for part in self))


@dataclasses.dataclass(frozen=True)
class References:
    """What is usual for each mode. Scatters are mean absolute deviations of the logarithms."""

    level: np.ndarray
    spread: np.ndarray
    """The scatter of frequency over all records."""
    step: np.ndarray
    """The scatter of frequency from one record to the next."""
    log_damping: np.ndarray
    damping_spread: np.ndarray
    balanced_shape: np.ndarray
    shape_spread: np.ndarray
    """The mean of 1 - MAC with the reference shape."""
    stray_rate: np.ndarray
    """How often the mode is absent while a stray pole that looks like it is in reach."""
    presence: np.ndarray

    def take(self, rows: np.ndarray) -> Self:
        return type(self)(*(getattr(self, field.name)[rows] for field in dataclasses.fields(self)))

    def alike(self) -> np.ndarray:
        """Which pairs of modes neither shape nor damping tells apart."""
        gap = np.abs(self.log_damping[:, None] - self.log_damping)
        differ = gap > 2 * (self.damping_spread[:, None] + self.damping_spread)
        return (likeness(self.balanced_shape, self.balanced_shape) >= ALIKE_MAC) & ~differ


def likeness(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """The MAC of every pair on the channels that both have; 1 where they share none, since nothing speaks against."""
    a, b = np.nan_to_num(first), np.nan_to_num(second)
    sizes = (np.abs(a) ** 2 @ np.isfinite(second).T) * (np.isfinite(first) @ np.abs(b.T) ** 2)
    return np.divide(np.abs(a.conj() @ b.T) ** 2, sizes, out=np.ones(sizes.shape), where=sizes > 0)


class Matches(NamedTuple):
    """What became of each mode, along (record, mode) or, for one record, (mode,)."""

    slot: np.ndarray
    """The pole it took, or -1."""
    jumped: np.ndarray
    stray: np.ndarray
    """Whether a pole that looks like it was left over within reach."""
    contested: np.ndarray
    """Whether its pole would also have suited a commoner mode that went without."""


def follow(references: References, candidates: Candidates, max_shift: float, label: str, *, shown: bool) -> Matches:
    """Match every record in turn, under a progress bar with that label if it is `shown`."""
    follower, rows = _Follower(references, max_shift), []
    with progress(len(candidates.level), label, shown=shown) as advance:
        for row, levels in enumerate(candidates.level):
            slots = np.flatnonzero(np.isfinite(levels))
            matches = follower.advance(candidates.take(row, slots))
            rows.append(matches._replace(slot=np.append(slots, -1)[matches.slot]))
            advance()
    return Matches(*(np.array(field) for field in zip(*rows, strict=True)))


class _Follower:
    """Each mode's recent frequency, and the poles left over in the last records with it and in those since."""

    def __init__(self, references: References, max_shift: float) -> None:
        self.modes, self.max_shift = references, max_shift
        self.offset = np.zeros(len(references.level))
        self.absence = np.full(len(references.level), np.inf)
        self.spare_beside: list[list[np.ndarray]] = [[] for _ in references.level]
        self.spare_since: list[list[np.ndarray]] = [[] for _ in references.level]
        self.in_order = references.alike() & (references.level[:, None] < references.level)

    def advance(self, poles: Candidates) -> Matches:
        """Match one record: first the poles that are as usual, then the rest to the modes that are still absent."""
        mac = likeness(self.modes.balanced_shape, poles.shape)
        shift = poles.level - self.modes.level[:, None]
        reach = (np.abs(np.expm1(shift)) <= self.max_shift) | (np.abs(shift - self.offset[:, None]) <= _SAME_LINE)
        cost = np.where(reach, self._cost(shift, mac, poles.damping), _BARRED)
        taken = _assign(cost, _USUAL_COST)

        spare = reach & ~(np.arange(len(poles.level)) == taken[:, None]).any(axis=0)
        stray = (spare & (mac >= ALIKE_MAC)).any(axis=1)
        allowed = spare & (taken < 0)[:, None] & (mac >= _RELATED_MAC)
        for mode, pole in np.argwhere(allowed):
            allowed[mode, pole] = self._is_jump(mode, poles.level[pole], mac[mode, pole])
        jumps = _assign(np.where(allowed, (shift / self.max_shift) ** 2 + 1 - mac, _BARRED), _BARRED / 2)
        taken = self._ordered(np.maximum(taken, jumps), poles.level)
        jumped = (taken >= 0) & (taken == jumps[:, None]).any(axis=0)
        self._remember(taken, jumped, poles.level)
        rivals = np.where((cost < _USUAL_COST) & (taken < 0)[:, None], self.modes.presence[:, None], 0)
        contested = np.append(rivals.max(axis=0), 0)[taken] > self.modes.presence
        return Matches(taken, jumped, stray, contested)

    def _cost(self, shift: np.ndarray, mac: np.ndarray, damping: np.ndarray) -> np.ndarray:
        """A negative log-likelihood with exponential tails. A mode is near where it last was, or usually is."""
        modes = self.modes
        scale = (modes.spread + (modes.step - modes.spread) * _MEMORY**self.absence)[:, None]
        recent = np.hypot(1, (shift - self.offset[:, None]) / scale) + np.log(scale / modes.step[:, None])
        usual = np.hypot(1, shift / modes.spread[:, None]) + np.log(modes.spread / modes.step)[:, None] + 2
        damped = np.nan_to_num(np.abs(damping - modes.log_damping[:, None]) / modes.damping_spread[:, None])
        return np.minimum(recent, usual) + (1 - mac) / modes.shape_spread[:, None] + np.minimum(damped, 6) / 2

    def _is_jump(self, mode: int, level: float, mac: float) -> bool:
        """Whether a spare pole is the absent mode: at once if strays are rare, or else when it keeps coming back.

        A pole that was there beside the mode is something else.
        """
        beside, since = (
            sum((np.abs(spare - level) <= _SAME_LINE).any() for spare in records[mode])
            for records in (self.spare_beside, self.spare_since)
        )
        if beside > max(1, len(self.spare_beside[mode]) / 4):
            return False
        return since >= 2 or (mac >= ALIKE_MAC and self.modes.stray_rate[mode] < _RARE)

    def _ordered(self, taken: np.ndarray, levels: np.ndarray) -> np.ndarray:
        """Modes that nothing tells apart keep their order of frequency."""
        padded = np.append(levels, np.nan)
        while len(swapped := np.argwhere(self.in_order & (padded[taken][:, None] > padded[taken]))):
            taken[swapped[0]] = taken[swapped[0][::-1]]
        return taken

    def _remember(self, taken: np.ndarray, jumped: np.ndarray, levels: np.ndarray) -> None:
        """Absent modes are taken to drift with the others, as they do under temperature."""
        found = taken >= 0
        if found.any():
            gain = np.where(jumped | np.isinf(self.absence), 1.0, 1 - 0.4 * _MEMORY**self.absence)[found]
            change = gain * (levels[taken[found]] - self.modes.level[found] - self.offset[found])
            self.offset[found] += change
            if len(steady := change[~jumped[found]]) > 1:
                self.offset[~found] += np.median(steady)
        self.absence = np.where(found, 0, self.absence + 1)
        spare = np.delete(levels, taken[found])
        for mode, there in enumerate(found):
            if there:
                self.spare_beside[mode], self.spare_since[mode] = [*self.spare_beside[mode][-11:], spare], []
            else:
                self.spare_since[mode] = [*self.spare_since[mode][-3:], spare]


def _assign(cost: np.ndarray, limit: float) -> np.ndarray:
    """The column for each row that gives the least total cost, or -1 where going without, at `limit`, is cheaper."""
    rows, columns = linear_sum_assignment(np.minimum(cost, limit))
    taken = np.full(len(cost), -1)
    taken[rows] = np.where(cost[rows, columns] < limit, columns, -1)
    return taken
