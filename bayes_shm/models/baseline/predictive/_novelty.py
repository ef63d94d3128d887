"""Whether a record's conditions are unlike any seen in training."""

import numpy as np

from bayes_shm.models.baseline.design._layout import BaselineLayout, Situation

_WIDEST_GAP = 0.1  # of the range: about one piece of a spline, beyond which no training row supports it
_JOINT_MARGIN = 1.5  # times the largest squared distance in training, so that its ordinary repeats are not marked


def extrapolated(layout: BaselineLayout, training: Situation, new: Situation) -> np.ndarray:
    """True for an unseen level, a value outside the range or far inside a gap in it, or an unseen combination."""
    novel = np.zeros(len(new.known), dtype=bool)
    ranged = layout.ranged
    for name, axis in layout.axes.items():
        x = new.inputs[name]
        if axis.levels is not None:
            novel |= x < 0
        elif axis.circular and not axis.optional:
            seen = np.unique(training.inputs[name])
            novel |= _nearest(np.concatenate([seen - 1, seen, seen + 1]), x) > _WIDEST_GAP
        elif name in ranged:
            novel |= (x < 0) | (x > 1) | (_nearest(np.unique(training.inputs[name]), x) > _WIDEST_GAP)
    if len(ranged) > 1:
        seen, given = (np.column_stack([rows.inputs[name] for name in ranged]) for rows in (training, new))
        precision = np.linalg.inv(np.cov(seen.T) + 1e-9 * np.eye(len(ranged)))
        far_seen, far = (np.sum((x - seen.mean(0)) @ precision * (x - seen.mean(0)), axis=1) for x in (seen, given))
        novel |= far > _JOINT_MARGIN * far_seen.max()
    return novel & new.known


def _nearest(seen: np.ndarray, x: np.ndarray) -> np.ndarray:
    above = np.clip(np.searchsorted(seen, x), 1, len(seen) - 1)
    return np.minimum(np.abs(x - seen[above - 1]), np.abs(x - seen[above]))
