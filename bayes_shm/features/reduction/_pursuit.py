"""The searches for directions that best separate the hardest damage state from the healthy one."""

import itertools

import numpy as np
import scipy.linalg
import scipy.optimize

from bayes_shm.features.reduction._hotelling import Contrasts

_MOST_PATTERNS = 512  # starting directions: every pattern of signs for up to ten damage cases, then random ones
_POLISHED = 3  # of the best starts, since the objective has local maxima


def rank_forward(contrasts: Contrasts, most: int) -> tuple[list[int], list[float]]:
    """Coordinates ranked greedily by the objective of the growing subset, and that objective after each."""
    size = contrasts.shifts.shape[1]
    floor = 1e-10 * np.einsum("kii->ki", contrasts.covariances)
    chosen, objectives, reached = [], [], np.zeros(len(contrasts.dof))
    for p in range(1, min(most, size, contrasts.dof.min()) + 1):
        variances = np.einsum("kii->ki", contrasts.covariances)
        free = np.flatnonzero((variances > floor).all(axis=0))
        if not free.size:
            break
        totals = reached[:, None] + contrasts.shifts[:, free] ** 2 / variances[:, free]
        candidates = (totals / contrasts.limits(p)[:, None]).min(axis=0)
        chosen.append(int(free[candidates.argmax()]))
        objectives.append(candidates.max())
        gain, contrasts = contrasts.given(np.eye(size)[chosen[-1]])
        reached += gain
    return chosen, objectives


def pursue(contrasts: Contrasts, n_components: int) -> np.ndarray:
    """Columns (feature, component), each the best addition to those before it."""
    columns, reached = [], np.zeros(len(contrasts.dof))
    scale = np.sqrt(np.diag(contrasts.covariances.mean(axis=0)))
    for p in range(1, n_components + 1):
        variances, axes = np.linalg.eigh(contrasts.covariances.mean(axis=0) / np.outer(scale, scale))
        kept = variances > 1e-12
        if not kept.any():
            break
        whitener = axes[:, kept] / np.sqrt(variances[kept]) / scale[:, None]
        white, limits = contrasts.projected(whitener), contrasts.limits(p)
        direction = _best_direction(white.shifts / np.sqrt(limits)[:, None], white.covariances, reached / limits)
        columns.append(whitener @ direction)
        gain, contrasts = contrasts.given(columns[-1])
        reached += gain
    return np.column_stack(columns)


def _best_direction(shifts: np.ndarray, covariances: np.ndarray, reached: np.ndarray) -> np.ndarray:
    """Maximise `min_i reached_i + (t·d_i)² / (tᵀ S_i t)` where the `S_i` average to the identity.

    Were all `S_i` equal, fixing the sign of each `t·d_i` would leave a small convex programme. Its solutions for the
    patterns of signs are the starts, and the best few are polished on the true objective.
    """
    ceiling = np.min(reached + np.sum(shifts**2, axis=1))
    if not ceiling > 1e-12 * reached.max() + reached.min():
        return np.linalg.eigh(shifts.T @ shifts)[1][:, -1]  # the hardest state has nothing more to give
    shifts, reached = shifts / np.sqrt(ceiling), reached / ceiling

    def objective(directions: np.ndarray) -> np.ndarray:
        variances = np.sum(directions @ covariances * directions, axis=-1).T
        return np.min(reached + (directions @ shifts.T) ** 2 / variances, axis=-1)

    starts = _starts(shifts, np.sqrt(np.maximum((1 + reached.min()) / 2 - reached, 0)))
    best = starts[np.argsort(-objective(starts))[:_POLISHED]]
    candidates = np.vstack([best, [_polish(start, shifts, covariances, reached) for start in best]])
    return candidates[np.nanargmax(objective(candidates))]


def _starts(shifts: np.ndarray, needs: np.ndarray) -> np.ndarray:
    """For each pattern of signs, the shortest `t` with `s_i t·d_i ≥ need_i`, by Lawson and Hanson's method."""
    shifts, needs = shifts[needs > 0], needs[needs > 0]
    basis, compact = np.linalg.qr(shifts.T)
    target = np.append(np.zeros(len(compact)), 1)
    starts = list(shifts)
    for signs in _sign_patterns(compact):
        weights, residual = scipy.optimize.nnls(np.vstack([compact * signs, needs]), target)
        if residual > 1e-8:
            starts.append(basis @ (compact @ (signs * weights)))
    return starts / np.linalg.norm(starts, axis=1, keepdims=True)


def _sign_patterns(compact: np.ndarray) -> np.ndarray:
    """Every pattern if there are few; otherwise those of the states' own directions and of a fixed random set."""
    count = compact.shape[1]
    if 2 ** (count - 1) <= _MOST_PATTERNS:
        return np.array([(1, *rest) for rest in itertools.product((1, -1), repeat=count - 1)])
    mixtures = np.vstack([np.eye(count), np.random.default_rng(0).standard_normal((_MOST_PATTERNS, count))])
    signs = np.where(mixtures @ compact.T @ compact < 0, -1, 1)
    return np.unique(signs * signs[:, :1], axis=0)


def _polish(start: np.ndarray, shifts: np.ndarray, covariances: np.ndarray, reached: np.ndarray) -> np.ndarray:
    """Raise a level that every state's distance must reach, moving in the plane that touches the unit sphere."""
    plane = scipy.linalg.null_space(start[None])

    def parts(x: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        direction = start + plane @ x[1:]
        products = covariances @ direction
        return shifts @ direction, products @ direction, products

    def slack(x: np.ndarray) -> np.ndarray:
        along, variance, _ = parts(x)
        return (reached + along**2 / variance) / level - x[0]

    def jacobian(x: np.ndarray) -> np.ndarray:
        along, variance, products = parts(x)
        rate = (along / variance)[:, None]
        return np.column_stack([-np.ones(len(rate)), 2 * rate * (shifts - rate * products) @ plane / level])

    level = max(np.min(reached + (shifts @ start) ** 2 / (start @ covariances @ start)), 1e-12)
    first = np.eye(len(start))[0]
    constraint = {"type": "ineq", "fun": slack, "jac": jacobian}
    found = scipy.optimize.minimize(
        lambda x: (-x[0], -first), first, jac=True, method="SLSQP", constraints=constraint, tol=1e-10
    )
    return start + plane @ found.x[1:]
