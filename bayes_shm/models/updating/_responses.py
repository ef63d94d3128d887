"""How the modes change when one stretch of parts changes its stiffness: the eigenproblem, solved for each."""

from collections.abc import Iterator, Sequence

import numpy as np
import scipy.linalg

from bayes_shm.models.updating._structure import Structure

_SPARE_MODES = 5


def changed_modes(
    structure: Structure,
    numbers: np.ndarray,
    reading: np.ndarray,
    stretches: Sequence[tuple[int, int]],
    factors: np.ndarray,
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """For each stretch, the intact over the changed eigenvalue (factor, mode), and the shapes (factor, mode, sensor).

    `numbers` count the elastic modes from 0, and each is followed to the changed mode most like it. The problem is
    reduced to the lowest intact modes and to two static corrections of each mode that is asked for.
    """
    matrices = structure._matrices
    values, vectors, rigid = structure._solve(numbers.max() + 1 + _SPARE_MODES, matrices.stiffness)
    wanted, shift = vectors[:, numbers], 0.01 * values[0]
    shifted = (matrices.stiffness + shift * matrices.mass).toarray()
    factor, inertia = scipy.linalg.cho_factor(shifted), matrices.mass @ wanted
    for start, end in stretches:
        part = sum(matrices.parts[start + 1 : end], matrices.parts[start])
        first = scipy.linalg.cho_solve(factor, part @ wanted)
        basis = _orthonormal(np.hstack([rigid, vectors, first, scipy.linalg.cho_solve(factor, part @ first)]), shifted)
        share, turn = np.linalg.eigh(basis.T @ (part @ basis))
        basis = basis @ turn
        root = (1 + np.outer(factors - 1, share)) ** -0.5
        inverse, modes = np.linalg.eigh(root[:, :, None] * (basis.T @ (matrices.mass @ basis)) * root[:, None])
        inverse = np.maximum(inverse, 1e-300)
        modes *= root[:, :, None] / np.sqrt(np.maximum(inverse, 1e-14 * inverse.max()))[:, None]
        overlap = inertia.T @ basis @ modes
        chosen = np.abs(overlap).argmax(axis=2)
        signs = np.sign(np.take_along_axis(overlap, chosen[..., None], 2))
        shapes = np.take_along_axis((reading @ basis @ modes).mT, chosen[..., None], 1) * signs
        yield values[numbers] / (1 / np.take_along_axis(inverse, chosen, 1) - shift), shapes


def _orthonormal(vectors: np.ndarray, metric: np.ndarray) -> np.ndarray:
    gram = vectors.T @ metric @ vectors
    scale = np.sqrt(np.maximum(gram.diagonal(), 1e-300))
    sizes, directions = np.linalg.eigh(gram / np.outer(scale, scale))
    kept = sizes > 1e-9
    return vectors / scale @ (directions[:, kept] / np.sqrt(sizes[kept]))
