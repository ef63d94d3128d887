"""Standard errors of subspace estimates, from the first-order effect of each stretch of the record.

An error ``dH`` in the Hankel matrix reaches a pole and its shape only through ``d = dH b``, where ``b`` is the pole's
instrument. So the record is filtered once per mode, ``d`` is formed for each stretch, and the scatter of its effects
gives the variance. This is the perturbation of Reynders, Pintelon and De Roeck (2008), to first order in the noise,
without a covariance matrix of ``H``.
"""

import dataclasses
import itertools
from typing import Self

import numpy as np

from bayes_shm.modal._moments import windows
from bayes_shm.modal._poles import Poles, frequency_and_damping
from bayes_shm.modal._subspace import Subspace

_CHUNK_VALUES = 200_000
_FEWEST_STRETCHES, _MOST_STRETCHES = 12, 48


@dataclasses.dataclass(frozen=True)
class Deviations:
    """What each stretch adds to the error of each mode, along (mode, stretch); variances are sums of squares."""

    frequency: np.ndarray
    damping: np.ndarray
    shape: np.ndarray
    """(mode, stretch, channel), for the shape at the scale given in `reference`."""
    reference: np.ndarray

    @classmethod
    def none(cls, channels: int) -> Self:
        """The deviations of no modes."""
        shapes = np.empty((0, channels), complex)
        return cls(np.empty((0, 1)), np.empty((0, 1)), shapes[:, None], shapes)


def deviations(values: np.ndarray, subspace: Subspace, poles: Poles, rate: float) -> Deviations:
    """The deviations of some of the poles of `subspace`, which was computed from `values`."""
    systems = {order: np.linalg.eig(subspace.transition(order)) for order in np.unique(poles.order)}
    which = [_position(systems[poles.order[k]][0], poles.frequency[k], rate) for k in range(len(poles))]
    instruments = [subspace.instrument(systems[order][1][:, j]) for order, j in zip(poles.order, which, strict=True)]
    products = _stretch_products(values, np.column_stack(instruments), subspace.block_rows, subspace.lead)
    effects = [
        _effects(subspace, *systems[order], j, product, rate)
        for order, j, product in zip(poles.order, which, products, strict=True)
    ]
    return Deviations(*(np.array(part) for part in zip(*effects, strict=True)))


def _position(roots: np.ndarray, frequency: float, rate: float) -> int:
    upper = np.flatnonzero(roots.imag > 0)
    return int(upper[np.abs(frequency_and_damping(np.log(roots[upper]) * rate)[0] - frequency).argmin()])


def _stretch_products(values: np.ndarray, instruments: np.ndarray, block_rows: int, lead: int) -> np.ndarray:
    """Each stretch's share, less its mean, of the covariance of the future with the filtered past.

    The result is (mode, future sample and channel, stretch).
    """
    # Single precision is twice as fast, and ample for a standard error.
    view = windows(values.astype(np.float32), block_rows)
    weights = instruments.astype(np.complex64, order="C").view(np.float32)
    count = len(view) - lead
    n_stretches = int(np.clip(count // (4 * block_rows), _FEWEST_STRETCHES, _MOST_STRETCHES))
    edges, step = np.linspace(0, count, n_stretches + 1).astype(int), max(_CHUNK_VALUES // view.shape[1], 256)
    products = np.zeros((n_stretches, *weights.shape))
    for product, (first, last) in zip(products, itertools.pairwise(edges), strict=True):
        for start in range(first, last, step):
            chunk = np.ascontiguousarray(view[start : min(start + step, last) + lead])
            product += chunk[lead:].T @ (chunk[:-lead] @ weights)
    products -= np.diff(edges)[:, None, None] / count * products.sum(axis=0)
    # The weights were fitted to this record, which shrinks its residuals and adds to the error by the same factor.
    # Student's variance then allows for the few stretches.
    overfit = 1 / (1 - view.shape[1] / count)
    products *= overfit * np.sqrt(n_stretches / (n_stretches - 3)) / count
    return products.view(complex).transpose(2, 1, 0)


def _effects(
    subspace: Subspace, roots: np.ndarray, vectors: np.ndarray, j: int, errors: np.ndarray, rate: float
) -> tuple[np.ndarray, ...]:
    """The changes of pole `j`'s frequency, damping and shape when its observability column changes by `errors`."""
    channels, order, root = subspace.channels, len(roots), roots[j]
    column = np.linalg.solve(vectors, subspace.states(errors[channels:] - root * errors[:-channels], order))
    pole = np.log(root) * rate
    frequency, damping = frequency_and_damping(pole)
    relative = column[j] * rate / (root * pole)
    shapes, others = subspace.output[:, :order] @ vectors, np.arange(order) != j
    shape = errors[:channels] + shapes[:, others] @ (column[others] / (root - roots[others])[:, None])
    return frequency * relative.real, np.sqrt(1 - damping**2) * relative.imag, shape.T, shapes[:, j]
