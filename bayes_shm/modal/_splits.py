"""One mode that the models have split in two, as they do when it is not linear or not steady."""

import numpy as np

from bayes_shm.features.shapes._indicators import unit
from bayes_shm.modal._poles import Poles
from bayes_shm.modal._temp import SELECTED, Selection, strongest_by_order, summarise

_UNLIKE_DAMPING = 5.0  # a machine's line beside a mode has its shape, but not its width
_SURE_CHANNELS, _SURE_MAC = 3, 0.95  # so many channels are seldom so alike in two true modes
_SURE_WIDTHS, _SURE_GAP = 3.0, 0.03


def are_one(frequency: np.ndarray, damping: np.ndarray, shapes: np.ndarray, limits: Selection) -> np.ndarray:
    """Which pairs (mode, mode) have one shape and peaks that overlap."""
    gap, width = np.abs(np.log(frequency[:, None] / frequency)), limits.split_width * np.add.outer(damping, damping)
    likeness = np.abs(unit(shapes).conj() @ unit(shapes).T) ** 2
    near = (gap <= width) & (likeness >= limits.min_mac)
    if shapes.shape[1] >= _SURE_CHANNELS:
        near |= (gap <= np.minimum(_SURE_WIDTHS * width, _SURE_GAP)) & (likeness >= max(_SURE_MAC, limits.min_mac))
    return near & (np.maximum.outer(damping, damping) < _UNLIKE_DAMPING * np.minimum.outer(damping, damping))


def merge_splits(
    poles: Poles, paths: list[np.ndarray], status: np.ndarray, limits: Selection
) -> tuple[list[np.ndarray], np.ndarray]:
    """The paths with split modes joined, and how far in Hz each one's halves lay apart; `status` is updated."""
    frequency, damping, typical = summarise(poles, paths)
    same = are_one(frequency, damping, poles.shape[typical], limits) if paths else np.empty((0, 0))
    groups: dict[int, list[int]] = {}
    for k in np.argsort([-len(path) for path in paths], kind="stable").tolist():
        groups.setdefault(next((first for first in groups if same[k, first]), k), []).append(k)
    merged = []
    for members in groups.values():
        both = np.concatenate([paths[k] for k in members])
        merged.append(both if len(members) == 1 else strongest_by_order(poles, both))
        status[both], status[merged[-1]] = "split", SELECTED
    order = np.argsort(summarise(poles, merged)[0])
    return [merged[k] for k in order], np.array([np.ptp(frequency[members]) for members in groups.values()])[order]
