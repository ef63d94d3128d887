"""The readings as a linear function of each specimen's state, about its most probable path.

That gives normal proposals which are close to the posterior. They are corrected by the exact density wherever they
are used, so the quality of the linearisation affects efficiency only.
"""

import functools
from dataclasses import dataclass

import numpy as np

from bayes_shm.models.degradation._likelihood import Likelihood

_STEP = 1e-6
_FRACTIONS = np.array([0, 0.02, 0.1, 0.3, 0.6, 1])[:, None, None]


def solve_lower(lower: np.ndarray, right: np.ndarray) -> np.ndarray:
    """L⁻¹ b for stacks of triangles (..., n, n) and vectors (..., n), which NumPy would treat as full matrices."""
    result = np.empty(np.broadcast_shapes(lower.shape[:-1], right.shape))
    for k in range(result.shape[-1]):
        known = np.einsum("...j,...j->...", lower[..., k, :k], result[..., :k])
        result[..., k] = (right[..., k] - known) / lower[..., k, k]
    return result


def solve_transposed(lower: np.ndarray, right: np.ndarray) -> np.ndarray:
    """The same for L⁻ᵀ b."""
    return solve_lower(lower.mT[..., ::-1, ::-1], right[..., ::-1])[..., ::-1]


def log_diagonal(lower: np.ndarray) -> np.ndarray:
    return np.log(np.diagonal(lower, axis1=-2, axis2=-1))


def matched_state(likelihood: Likelihood, mean: np.ndarray, effects: np.ndarray) -> np.ndarray:
    """A start for the search: the mean state, made to pass through each specimen's first and last reading."""
    structure = likelihood.structure
    state = np.tile(mean, (len(likelihood.start), 1))
    state[:, 0] = 0
    paths, age = likelihood.paths(state)
    needed = paths.age(structure.layout.coordinate(likelihood.readings.size[:, -1:])) - age
    taken = likelihood.exposure(effects)[:, -1:]
    grew = (needed > 0) & (taken > 0)
    state[:, structure.first_speed :] += np.log(np.where(grew, needed, 1) / np.where(grew, taken, 1))
    return state


@dataclass(frozen=True)
class Linearised:
    """expected ≈ `value` + `jacobian` @ (the change of the state and then of the effects)."""

    likelihood: Likelihood
    state: np.ndarray  # (specimen, state)
    effects: np.ndarray

    @functools.cached_property
    def value(self) -> np.ndarray:
        return self.likelihood.expected(self.state, self.effects)

    @functools.cached_property
    def jacobian(self) -> np.ndarray:
        """(specimen, reading, state and effect), zero for padding."""
        count = self.state.shape[1]
        moves = _STEP * np.eye(count + len(self.effects))
        moved = self.likelihood.expected(self.state + moves[:, None, :count], self.effects + moves[:, count:])
        return np.moveaxis((moved - self.value) / _STEP * self.likelihood.readings.real, 0, -1).copy()

    def residual(self, state: np.ndarray, effects: np.ndarray) -> np.ndarray:
        """The readings less their linear prediction, for one state (..., state) of all specimens."""
        count = self.state.shape[1]
        own = self.jacobian[..., :count] @ self.state[..., None] + self.jacobian[..., count:] @ self.effects[:, None]
        point = np.concatenate([state, effects], axis=-1)
        base = (self.likelihood.readings.size - self.value + own[..., 0]) * self.likelihood.readings.real
        return base - np.tensordot(point, self.jacobian, (-1, -1))

    def improved(
        self, mean: np.ndarray, effects: np.ndarray, root: np.ndarray, variance: np.ndarray
    ) -> tuple["Linearised", float]:
        """One Gauss-Newton step with a line search, and the most it lowered any specimen's −2 log posterior."""
        likelihood, whitened = self.likelihood, self.jacobian[..., : len(root)] @ root
        weighted = whitened.mT / variance[:, None, :]
        right = weighted @ self.residual(mean, effects)[..., None]
        target = mean + np.linalg.solve(weighted @ whitened + np.eye(len(root)), right)[..., 0] @ root.T
        trials = self.state + _FRACTIONS * (target - self.state)
        cost = likelihood.misfit(likelihood.readings.size - likelihood.expected(trials, effects), variance)
        cost += (((trials - mean) @ np.linalg.inv(root).T) ** 2).sum(axis=-1)
        best = trials[np.nanargmin(cost, axis=0), np.arange(len(self.state))]
        return Linearised(likelihood, best, effects), float((cost[0] - np.nanmin(cost, axis=0)).max())


def apply(matrices: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    """Each specimen's matrix (specimen, m, n) times its vectors (..., specimen, n)."""
    product = vectors.reshape(-1, *vectors.shape[-2:]).swapaxes(0, 1) @ matrices.mT
    return product.swapaxes(0, 1).reshape(*vectors.shape[:-1], -1)
