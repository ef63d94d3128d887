"""Polynomial strain fields over a section, and whether its sensors determine them."""

from collections.abc import Iterator, Sequence
from typing import Literal

import numpy as np

from bayes_shm._errors import unknown
from bayes_shm.features.strain._layout import Section

type Basis = Literal["strain", "deflection"]
type Terms = Sequence[tuple[int, int]]

RANK_TOLERANCE = 1e-9  # far above rounding, and far below any real offset between sensors


def terms_up_to(degree: int) -> list[tuple[int, int]]:
    """The powers of x and y in a polynomial of that total degree, lowest first."""
    return [(total - j, j) for total in range(degree + 1) for j in range(total + 1)]


def strain_basis(section: Section, positions: np.ndarray, terms: Terms, basis: Basis) -> np.ndarray:
    """The strains (position, component, coefficient) that each coefficient gives.

    With `"strain"`, ex and ey each have their own coefficient for each term. With `"deflection"` the terms are those
    of one deflection w, and the strains are proportional to w_xx and w_yy.
    """
    u, v = section.local(positions).T[:, :, None]
    i, j = np.array(terms).T
    if basis == "strain":
        return np.einsum("pt,cd->pctd", u**i * v**j, np.eye(2)).reshape(len(positions), 2, -1)
    if basis != "deflection":
        raise unknown("basis", basis, ("strain", "deflection"))
    curvatures = [i * (i - 1) * u ** np.maximum(i - 2, 0) * v**j, j * (j - 1) * u**i * v ** np.maximum(j - 2, 0)]
    scale = (section.half_size.min() / section.half_size) ** 2
    return (np.stack(curvatures, axis=1) * scale[:, None])[..., np.maximum(i, j) >= 2]


def design(section: Section, terms: Terms, basis: Basis) -> np.ndarray:
    """The readings (sensor, coefficient) that each coefficient gives."""
    return np.einsum("sc,sck->sk", section.responses, strain_basis(section, section.positions, terms, basis))


def shortfall(section: Section, terms: Terms, basis: Basis, present: np.ndarray | slice = slice(None)) -> str | None:
    """What the section's working sensors lack to determine both strain maps, or None if they lack nothing."""
    matrix, kinds = design(section, terms, basis)[present], section.kinds[present]
    needed = matrix.shape[1]
    rank = np.linalg.matrix_rank(matrix, rtol=RANK_TOLERANCE) if len(matrix) else 0
    if rank == needed:
        return None
    # A field that some kinds of sensor cannot see anywhere must be fixed by the other kinds.
    probes = section.positions.mean(axis=0) + section.half_size * np.random.default_rng(0).normal(size=(4 * needed, 2))
    ex, ey = strain_basis(section, probes, terms, basis).transpose(1, 0, 2)
    demands = {"sensors in all": (needed, len(kinds))}
    for words, kind, seen in [
        ("directional sensors (kind 'x' or 'y')", "additive", ex + ey),
        ("sensors that read ey (kind 'y' or 'additive')", "x", ex),
        ("sensors that read ex (kind 'x' or 'additive')", "y", ey),
    ]:
        demands[words] = needed - np.linalg.matrix_rank(seen, rtol=RANK_TOLERANCE), int((kinds != kind).sum())
    lacks = [f"{least} {words} but has {has}" for words, (least, has) in demands.items() if has < least]
    reason = (
        "it needs at least " + ", and ".join(lacks)
        if lacks
        else "it has enough sensors, but too many of a kind lie on the same lines or at the same places"
    )
    return f"Section {section.name!r} is underdetermined: its sensors fix {rank} of {needed} coefficients; {reason}."


def complete_blocks(values: np.ndarray) -> Iterator[tuple[np.ndarray | slice, np.ndarray]]:
    """The records of a (record, sensor) array that have the same sensors present, each set with those sensors."""
    present = ~np.isnan(values)
    if present.all():
        yield slice(None), present[0]
        return
    patterns, codes = np.unique(present, axis=0, return_inverse=True)
    for code, pattern in enumerate(patterns):
        yield np.flatnonzero(codes == code), pattern
