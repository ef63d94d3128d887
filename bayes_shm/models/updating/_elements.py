"""The mass and stiffness matrices of beam elements and of storeys."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import sparse

_BENDING = np.array([[12, 6, -12, 6], [6, 4, -6, 2], [-12, -6, 12, -6], [6, 2, -6, 4]])
_INERTIA = np.array([[156, 22, 54, -13], [22, 4, 13, -3], [54, 13, 156, -22], [-13, -3, -22, 4]]) / 420


def beam_matrices(
    joints: np.ndarray, rigidity: Sequence[float], density: Sequence[float], free: np.ndarray
) -> tuple[Any, list[Any]]:
    """The consistent mass, and each cubic element's stiffness, on the `free` deflections and slopes."""
    masses, parts = [], []
    properties = zip(np.diff(joints), _means(joints, 1 / np.array(rigidity)), _means(joints, density), strict=True)
    for k, (h, flexibility, weight) in enumerate(properties):
        placed = (sparse.diags_array([1, h, 1, h]) @ sparse.eye_array(4, len(free), k=2 * k)).tocsr()[:, free]
        masses.append(placed.T @ sparse.csr_array(_INERTIA * weight * h) @ placed)
        parts.append(placed.T @ sparse.csr_array(_BENDING / (flexibility * h**3)) @ placed)
    return sum(masses), parts


def beam_interpolation(joints: np.ndarray, at: np.ndarray) -> np.ndarray:
    """The matrix from each joint's deflection and slope to the deflections at some positions."""
    from scipy.interpolate import CubicHermiteSpline

    unit = np.eye(2 * len(joints))
    return CubicHermiteSpline(joints, unit[::2], unit[1::2])(at)


def storey_matrices(masses: Sequence[float], stiffnesses: Sequence[float]) -> tuple[Any, list[Any]]:
    """The floors' mass, and each storey's stiffness; the storeys are the topmost ones."""
    drifts = (np.eye(len(masses)) - np.eye(len(masses), k=-1))[len(masses) - len(stiffnesses) :]
    parts = [sparse.csr_array(k * np.outer(drift, drift)) for k, drift in zip(stiffnesses, drifts, strict=True)]
    return sparse.diags_array(masses).tocsr(), parts


def _means(joints: np.ndarray, segments: Any) -> np.ndarray:
    """The mean between joints of a property that is given for equal segments."""
    edges = np.linspace(0, joints[-1], len(segments) + 1)
    return np.diff(np.interp(joints, edges, np.r_[0, np.cumsum(segments)] * edges[1])) / np.diff(joints)
