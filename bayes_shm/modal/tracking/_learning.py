"""Finding the modes that recur in training records, and what is usual for each."""

import itertools

import numpy as np

from bayes_shm.features.shapes._indicators import unit
from bayes_shm.modal.tracking._matching import Candidates, Matches, References, follow, likeness

_SEED_RECORDS, _VOTING_RECORDS = 30, 300
_SEED_WIDTH = 0.05
_LARGEST_STEP = 0.04  # from record to record; a track that hops further is only collecting stray poles
_LEAST_PASSES = 3


def learn(
    candidates: Candidates, min_presence: float, max_shift: float, progressbar: bool
) -> tuple[References, Matches] | None:
    """Seed the modes, then match the records and describe the matches in turn; None if nothing recurs."""
    sample = candidates.take(_evenly(len(candidates.level), _VOTING_RECORDS))
    slots = _seeds(sample, min_presence / 2)
    if not slots.size:
        return None
    references = _describe(sample, slots, np.ones(slots.shape, bool))
    for turn in itertools.count():
        matches = follow(references, candidates, max_shift, f"Learning, pass {turn + 1}", shown=progressbar)
        keep = _distinct(references, matches, min_presence if turn > 1 else min_presence / 2, max_shift)
        if not keep.any():
            return None
        references = _describe(candidates, matches.slot[:, keep], matches.stray[:, keep])
        if keep.all() and turn >= _LEAST_PASSES - 1:
            break
    references = references.take(np.argsort(references.level))
    return references, follow(references, candidates, max_shift, "Learning, last pass", shown=progressbar)


def _evenly(count: int, most: int) -> np.ndarray:
    return np.linspace(0, count - 1, min(count, most)).round().astype(int)


def _seeds(candidates: Candidates, min_presence: float) -> np.ndarray:
    """Slots (record, mode): the pole with like poles in most records takes the nearest from each, and so on.

    Taking one pole from a record at a time is what separates a close pair.
    """
    level, n_records = candidates.level, len(candidates.level)
    filled = np.flatnonzero(np.isfinite(level).any(axis=1))
    rows = filled[_evenly(len(filled), _SEED_RECORDS)]
    at, slot = np.nonzero(np.isfinite(level[rows]))
    seeds = candidates.take(rows[at], slot)
    mac = likeness(seeds.shape, candidates.shape.reshape(level.size, candidates.shape.shape[2]))
    distance = np.abs(seeds.level[:, None] - level.ravel()) / _SEED_WIDTH + 2 * (1 - mac)
    votes = np.where(distance < 1.5, np.exp(-distance), 0).reshape(len(slot), *level.shape)
    votes = votes.astype(np.float32)
    found = []
    while votes.size and (totals := votes.max(axis=2).sum(axis=1)).max() > 0:
        best = votes[totals.argmax()]
        nearest = np.where(best.max(axis=1) > 0, best.argmax(axis=1), -1)
        if (nearest >= 0).sum() < min_presence * n_records:
            break
        found.append(nearest)
        votes[:, nearest >= 0, nearest[nearest >= 0]] = 0
        votes[nearest[rows[at]] == slot] = 0
    return np.array(found, dtype=int).reshape(-1, n_records).T


def _describe(candidates: Candidates, slots: np.ndarray, stray: np.ndarray) -> References:
    rows = []
    for taken, strays in zip(slots.T, stray.T, strict=True):
        found = np.flatnonzero(taken >= 0)
        level, damping, shapes = candidates.take(found, taken[found])
        step = _scatter(np.diff(level), guess=0.005, least=0.001)
        spread = max(_scatter(level - np.median(level), guess=0.015, least=0.004), step)
        damping = damping[np.isfinite(damping)]
        usual_damping = np.median(damping) if len(damping) else np.nan
        damping_spread = _scatter(damping - usual_damping, guess=0.5, least=0.15)
        shape = _principal_shape(shapes)
        shape_spread = _scatter(1 - likeness(shape[None], shapes)[0], guess=0.1, least=0.03)
        stray_rate = (len(taken) - len(found) + 0.5) * (strays.sum() + 0.1) / (len(taken) + 1) ** 2
        usual = (np.median(level), spread, step, usual_damping, damping_spread, shape, shape_spread)
        rows.append((*usual, stray_rate, len(found) / len(taken)))
    return References(*(np.array(field) for field in zip(*rows, strict=True)))


def _scatter(deviations: np.ndarray, guess: float, least: float) -> float:
    """The mean absolute deviation with outliers capped, and a guess that counts as two records."""
    size = np.abs(deviations)
    total = np.minimum(size, 3 * np.quantile(size, 0.8)).sum() if len(size) else 0.0
    return max((total + 2 * guess) / (len(size) + 2), least)


def _principal_shape(shapes: np.ndarray) -> np.ndarray:
    """The shape with the greatest mean MAC to these; NaN on channels that none of them has."""
    if shapes.shape[1] == 0:
        return np.empty(0, complex)
    scaled = np.nan_to_num(unit(np.nan_to_num(shapes)))
    principal = np.linalg.eigh(scaled.T @ scaled.conj())[1][:, -1]
    return np.where(np.isfinite(shapes).any(axis=0), principal, np.nan)


def _distinct(references: References, matches: Matches, min_presence: float, max_shift: float) -> np.ndarray:
    """Which modes are common and steady enough, and are not another mode under a second name.

    A second name is either hardly ever seen beside a mode that is like it, or lives mostly on poles that a commoner
    neighbour would have taken. Of such neighbours only the rarest goes, since the others may then stand on their own.
    """
    found = matches.slot >= 0
    counts, together = found.sum(axis=0), found.T.astype(float) @ found
    gap = np.abs(references.level[:, None] - references.level)
    twins = references.alike() & (gap < max_shift) & (together < 0.2 * np.outer(counts, counts) / len(found))
    sound = (counts >= min_presence * len(found)) & (references.step < _LARGEST_STEP)
    keep = np.zeros(len(counts), bool)
    for mode in np.argsort(-counts, kind="stable"):
        keep[mode] = sound[mode] and not (twins[mode] & keep).any()
    for mode in np.argsort(counts, kind="stable"):
        if matches.contested[:, mode].sum() > counts[mode] / 2 and keep[gap[mode] < 2 * _SEED_WIDTH].all():
            keep[mode] = False
    return keep
