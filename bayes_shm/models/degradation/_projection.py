"""Bend proposals from the linearised model back onto precise readings.

Time is an integral of exp(−log speed), so a path that wanders misses later readings although the linear model says it
does not, and precise readings would reject it. As in randomize-then-optimize (Bardsley et al. 2014), the state is
moved, in the directions that the readings fix, until it predicts what the linear model did. The logarithm of that
map's Jacobian is nearly linear in the state, for the same reason, and is taken to be so.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from bayes_shm.models.degradation._linearised import Linearised, apply

NEARLY_LINEAR = 0.1  # the variance of a specimen's log weight below which nothing need be bent
_LEAST_GAIN = 4.0  # a direction is fixed if the readings' precision is this many times the prior's,
_LARGEST_SD = 0.3  # and it leaves no entry of the state less sure than this
_ITERATIONS = 4
_LARGEST_MOVE = 3.0  # in prior standard deviations
_STEP = 1e-4


@dataclass(frozen=True)
class Projection:
    """States are (..., specimen, state) and effects (..., covariate)."""

    linear: Linearised
    root: np.ndarray  # of the state's covariance
    inverse: np.ndarray  # (specimen, state, reading): from a change of the readings to one of the whitened state
    slope: np.ndarray  # (specimen, state and effect): of the log Jacobian

    @classmethod
    def of(cls, linear: Linearised, root: np.ndarray, variance: np.ndarray) -> Self:
        count, whitened = len(root), linear.jacobian[..., : len(root)] @ root
        weighted = whitened.mT / variance[:, None, :]
        gain, directions = np.linalg.eigh(weighted @ whitened)
        fixed = (gain > _LEAST_GAIN) & (((root @ directions) ** 2).max(axis=1) < _LARGEST_SD**2 * gain)
        inverse = (directions * (fixed / np.maximum(gain, _LEAST_GAIN))[:, None, :]) @ directions.mT @ weighted
        slope = []
        for move in _STEP * np.eye(linear.jacobian.shape[-1]):
            moved = Linearised(linear.likelihood, linear.state + move[:count], linear.effects + move[count:])
            slope.append(((root @ inverse).mT * (moved.jacobian - linear.jacobian)[..., :count]).sum(axis=(1, 2)))
        return cls(linear, root, inverse, np.transpose(slope) / _STEP)

    def forward(self, state: np.ndarray, effects: np.ndarray) -> np.ndarray:
        """What to add to a proposal."""
        wanted, total = self._linear_prediction(state, effects), np.zeros(state.shape)
        for _ in range(_ITERATIONS):
            total += apply(self.inverse, wanted - self.linear.likelihood.expected(state + total @ self.root.T, effects))
            total /= np.maximum(np.linalg.norm(total, axis=-1, keepdims=True) / _LARGEST_MOVE, 1)
        return total @ self.root.T

    def backward(self, state: np.ndarray, effects: np.ndarray) -> np.ndarray:
        """What to add to a state to find the proposal that would have led to it."""
        gap = self.linear.likelihood.expected(state, effects) - self._linear_prediction(state, effects)
        return apply(self.inverse, gap) @ self.root.T

    def log_jacobian(self, state: np.ndarray, effects: np.ndarray) -> np.ndarray:
        """What the log density of a proposal gains on being bent to this state."""
        return (self.slope * self._change(state, effects)).sum(axis=-1)

    def _linear_prediction(self, state: np.ndarray, effects: np.ndarray) -> np.ndarray:
        return self.linear.value + apply(self.linear.jacobian, self._change(state, effects))

    def _change(self, state: np.ndarray, effects: np.ndarray) -> np.ndarray:
        shared = np.broadcast_to((effects - self.linear.effects)[..., None, :], (*state.shape[:-1], effects.shape[-1]))
        return np.concatenate([state - self.linear.state, shared], axis=-1)
