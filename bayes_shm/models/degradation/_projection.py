"""Bend proposals from the linearised model back onto precise readings.

Time is an integral of exp(−log speed), so a path that wanders misses later readings although the linear model says it
does not, and precise readings would reject it. As in randomize-then-optimize (Bardsley et al. 2014), the state is
moved, in the directions that the readings fix, until it predicts what the linear model did.
"""

import functools
from dataclasses import dataclass
from typing import Self

import numpy as np

from bayes_shm.models.degradation._linearised import Linearised, apply

_LEAST_GAIN = 4.0  # a direction is fixed if the readings' precision is this many times the prior's
_ITERATIONS = 4
_LARGEST_MOVE = 3.0  # in prior standard deviations
_FEW_DIRECTIONS = 5
_STEP, _SECOND_STEP = 1e-6, 1e-4


@dataclass(frozen=True)
class Projection:
    """States are (..., specimen, state) and effects (..., covariate)."""

    linear: Linearised
    directions: np.ndarray  # (specimen, state, direction), each one prior standard deviation long
    inverse: np.ndarray  # (specimen, direction, reading): the move that makes a change of the readings

    @classmethod
    def of(cls, linear: Linearised, root: np.ndarray, variance: np.ndarray) -> Self:
        whitened = linear.jacobian[..., : len(root)] @ root
        weighted = whitened.mT / variance[:, None, :]
        gain, directions = np.linalg.eigh(weighted @ whitened)
        kept = slice(-int((gain > _LEAST_GAIN).sum(axis=1).max(initial=1)), None)
        factor = (gain > _LEAST_GAIN) / np.maximum(gain, _LEAST_GAIN)
        return cls(linear, root @ directions[..., kept], factor[:, kept, None] * (directions[..., kept].mT @ weighted))

    def forward(self, proposal: np.ndarray, effects: np.ndarray) -> np.ndarray:
        """What to add to a proposal."""
        return apply(self.directions, self._move(proposal, effects))

    def backward(self, state: np.ndarray, effects: np.ndarray) -> np.ndarray:
        """What to add to a state to find the proposal that would have led to it."""
        gap = self.linear.likelihood.expected(state, effects) - self._linear_prediction(state, effects)
        return apply(self.directions, apply(self.inverse, gap))

    def forward_with_volume(self, proposal: np.ndarray, effects: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """`forward` and the log of its Jacobian, by differences unless many directions are fixed.

        Where few are, a path can stray far from the mode, and `log_volume` would mislead.
        """
        count = self.directions.shape[-1]
        if count > _FEW_DIRECTIONS:
            return self.forward(proposal, effects), self.log_volume(proposal, effects)
        nudges = np.concatenate([np.zeros((1, *self.directions.shape[:2])), np.moveaxis(self.directions, -1, 0)])
        moves = self._move(proposal[..., None, :, :] + _STEP * nudges, effects[..., None, :])
        sign, volume = np.linalg.slogdet(
            np.eye(count) + np.diff(moves, axis=-3).cumsum(axis=-3).swapaxes(-3, -2) / _STEP
        )
        return apply(self.directions, moves[..., 0, :, :]), np.where(sign > 0, volume, -np.inf)

    def log_volume(self, proposal: np.ndarray, effects: np.ndarray) -> np.ndarray:
        """The log Jacobian to first order, which is close because the readings depend on exponentials of the state."""
        return (self._volume_slope * self._change(proposal, effects)).sum(axis=-1)

    @functools.cached_property
    def _volume_slope(self) -> np.ndarray:
        linear, count, slope = self.linear, self.directions.shape[1], []
        weights = (self.directions @ self.inverse).mT
        for move in _SECOND_STEP * np.eye(linear.jacobian.shape[-1]):
            moved = Linearised(linear.likelihood, linear.state + move[:count], linear.effects + move[count:])
            slope.append((weights * (linear.jacobian - moved.jacobian)[..., :count]).sum(axis=(1, 2)))
        return np.transpose(slope) / _SECOND_STEP

    def _move(self, proposal: np.ndarray, effects: np.ndarray) -> np.ndarray:
        wanted = self._linear_prediction(proposal, effects)
        move = np.zeros((*proposal.shape[:-1], self.directions.shape[-1]))
        for _ in range(_ITERATIONS):
            reached = self.linear.likelihood.expected(proposal + apply(self.directions, move), effects)
            move += apply(self.inverse, wanted - reached)
            move /= np.maximum(np.linalg.norm(move, axis=-1, keepdims=True) / _LARGEST_MOVE, 1)
        return move

    def _linear_prediction(self, state: np.ndarray, effects: np.ndarray) -> np.ndarray:
        return self.linear.value + apply(self.linear.jacobian, self._change(state, effects))

    def _change(self, state: np.ndarray, effects: np.ndarray) -> np.ndarray:
        shared = np.broadcast_to((effects - self.linear.effects)[..., None, :], (*state.shape[:-1], effects.shape[-1]))
        return np.concatenate([state - self.linear.state, shared], axis=-1)
