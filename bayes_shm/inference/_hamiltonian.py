"""Hamiltonian moves inside a Gibbs sampler, whose density changes between moves and so cannot be left to nutpie."""

from collections.abc import Callable
from typing import Any

import numpy as np

type LogDensity = Callable[[np.ndarray], tuple[float, np.ndarray]]

_DIVERGENCE = 1000.0  # the error of the energy that Stan and PyMC call a divergence
_MOST_STEPS = 40  # bounds the cost of a move while the step size is still far too small
_DURATION = (1.1, 2.1)  # about a quarter of a standard normal's orbit, which ends independent of its start
_FEW = 30  # with fewer coordinates steps are cheap and tails are long, so trajectories last longer
_LEAST_CURVATURE = 0.5  # no direction is taken to be much wider than a unit prior, even where it looks flat
_FINER = 4  # times shorter steps: stable where the curvature is up to 16 times as great


def mode(density: LogDensity, start: np.ndarray, scale: np.ndarray, iterations: int) -> np.ndarray:
    """A point on the way to the mode. `scale` is each coordinate's rough deviation, and zero holds it still."""
    from scipy.optimize import minimize

    wall = _DIVERGENCE - density(start)[0]  # where the density fails; one far higher would end the search at once

    def cost(moved: np.ndarray) -> tuple[float, np.ndarray]:
        logp, gradient = density(start + scale * moved)
        return (-logp, -gradient * scale) if np.isfinite(logp + gradient.sum()) else (wall, np.zeros(len(start)))

    return start + scale * minimize(cost, 0 * start, jac=True, method="L-BFGS-B", options={"maxiter": iterations}).x


def curvature(density: LogDensity, point: np.ndarray) -> np.ndarray:
    """Minus the matrix of second derivatives, by differences of the gradient."""
    here, step = density(point)[1], 1e-5
    matrix = np.nan_to_num([here - density(point + step * unit)[1] for unit in np.eye(len(point))]) / step
    return (matrix + matrix.T) / 2


class Hamiltonian:
    """Trajectories of random length with a Metropolis test (Neal 2011), where `root root'` is the rough covariance."""

    def __init__(self, root: np.ndarray, target_accept: float) -> None:
        self.root, self.target_accept = root, target_accept
        self.step_size, self._tuned = len(root) ** -0.25, 0
        self._visited: list[tuple[np.ndarray, np.ndarray]] = []

    @classmethod
    def from_curvature(cls, matrix: np.ndarray, target_accept: float) -> "Hamiltonian":
        values, vectors = np.linalg.eigh(matrix)
        return cls(vectors / np.sqrt(np.maximum(np.abs(values), _LEAST_CURVATURE)), target_accept)

    def move(
        self, density: LogDensity, point: np.ndarray, rng: np.random.Generator, *, tuning: bool
    ) -> tuple[np.ndarray, dict[str, Any]]:
        """The next point, and the move's statistics under ArviZ's names.

        A trajectory that blows up is run again in finer steps, and counts as divergent if that one does too. Its end
        may be accepted only if coarse steps back from there blow up as well, which keeps the move reversible.
        """
        logp, gradient = density(point)
        momentum, size = rng.standard_normal(len(point)), self.step_size * rng.uniform(0.8, 1.2)
        stretch = max(1.0, _FEW / len(point)) ** 0.5
        count = int(np.clip(rng.uniform(*_DURATION) * stretch / size + rng.random(), 1, _MOST_STEPS))
        start = point, momentum, logp, gradient
        end, error = self._trajectory(density, start, size, count)
        chance, diverging = np.exp(min(-error, 0.0)), False
        if tuning:
            self._tuned += 1
            self.step_size *= np.exp((chance - self.target_accept) / (3 + self._tuned) ** 0.7)
            self._visited.append((point, gradient))
        if error == np.inf:
            end, error = self._trajectory(density, start, size / _FINER, count * _FINER)
            diverging = error == np.inf
            if not diverging and self._trajectory(density, end, size, count)[1] == np.inf:
                chance = np.exp(min(-error, 0.0))
        statistics = {"diverging": diverging, "acceptance_rate": chance, "step_size": size, "n_steps": count}
        return end[0] if rng.random() < chance else point, statistics | {"energy": momentum @ momentum / 2 - logp}

    def _trajectory(self, density: LogDensity, start: tuple, size: float, count: int) -> tuple[tuple, float]:
        """The end, with its momentum reversed, and the error of the energy, which is infinite if it blew up."""
        point, momentum, logp, gradient = start
        before, push = momentum @ momentum / 2 - logp, size / 2 * (gradient @ self.root)
        for _ in range(count):
            momentum = momentum + push
            point = point + size * (self.root @ momentum)
            logp, gradient = density(point)
            push = size / 2 * (gradient @ self.root)
            momentum += push
            error = momentum @ momentum / 2 - logp - before
            if not abs(error) < _DIVERGENCE:
                return start, np.inf
        return (point, -momentum, logp, gradient), error

    @staticmethod
    def share_step_size(movers: "list[Hamiltonian]") -> None:
        """Give all the movers the mean of their step sizes, each of which is noisy."""
        mean = np.exp(np.mean([np.log(one.step_size) for one in movers]))
        for one in movers:
            one.step_size, one._visited = mean, []

    @staticmethod
    def pool(movers: "list[Hamiltonian]") -> None:
        """Give all the movers the covariance that the points they visited while tuning suggest."""
        root = movers[0].root
        points, gradients = map(np.array, zip(*(seen for one in movers for seen in one._visited), strict=True))
        whitened = np.linalg.solve(root, points.T).T
        better = root @ _refined_root(whitened, gradients @ root)
        for one in movers:
            one.root, one._tuned, one._visited = better, 0, []


def _refined_root(points: np.ndarray, gradients: np.ndarray) -> np.ndarray:
    """A root of the geometric mean of the points' covariance and the inverse of the gradients', as nutpie takes it.

    The points are already nearly standard normal, and both are shrunk towards that.
    """
    count, size = points.shape
    trust = count / (count + size)
    spread, bend = (trust * np.atleast_2d(np.cov(x.T)) + (1 - trust) * np.eye(size) for x in (points, gradients))
    root = np.linalg.cholesky(bend)
    values, vectors = np.linalg.eigh(root.T @ spread @ root)
    return np.linalg.solve(root.T, vectors * np.maximum(values, 1e-6) ** 0.25)
