"""Whitening rows by one of many small covariance matrices, as a PyTensor operation with its gradient.

Batched LAPACK calls cost microseconds for each matrix, which is most of a likelihood with a matrix for every record;
plain compiled loops are some twenty times as fast at these sizes.
"""

from collections.abc import Callable, Sequence
from typing import Any

import numba
import numpy as np
import pytensor.tensor as pt
from pytensor.gradient import DisconnectedType
from pytensor.graph.basic import Apply, Variable
from pytensor.graph.op import Op
from pytensor.link.numba.dispatch import basic as numba_basic


@numba.extending.register_jitable
def _forward(matrices: np.ndarray, pattern: np.ndarray, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    size = rows.shape[1]
    factor, inverses = np.zeros((size, size)), np.zeros(matrices.shape)
    white, log_determinant = np.empty(rows.shape), np.zeros(len(matrices))
    for k in range(len(matrices)):
        for a in range(size):
            for b in range(a + 1):
                rest = matrices[k, a, b]
                for c in range(b):
                    rest -= factor[a, c] * factor[b, c]
                factor[a, b] = rest * inverses[k, b, b] if b < a else np.sqrt(rest) if rest > 0 else np.nan
            inverses[k, a, a] = 1 / factor[a, a]
            log_determinant[k] += np.log(factor[a, a])
            for b in range(a):
                for c in range(b, a):
                    inverses[k, a, b] -= factor[a, c] * inverses[k, c, b] * inverses[k, a, a]
    for i in range(len(rows)):
        k = pattern[i]
        for a in range(size):
            total = 0.0
            for b in range(a + 1):
                total += inverses[k, a, b] * rows[i, b]
            white[i, a] = total
    return white, log_determinant, inverses


@numba.extending.register_jitable
def _backward(
    inverses: np.ndarray, pattern: np.ndarray, white: np.ndarray, by_white: np.ndarray, by_determinant: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """With W the inverse factor, a matrix's gradient is W' T W, where T is the lower triangle of
    (by_determinant I - sum of by_white white') with its diagonal halved (Murray 2016, arXiv:1602.07527)."""
    size = white.shape[1]
    triangle, by_matrices, by_rows = np.zeros(inverses.shape), np.zeros(inverses.shape), np.zeros(white.shape)
    for i in range(len(white)):
        k = pattern[i]
        for a in range(size):
            weight = by_white[i, a]
            for b in range(a + 1):
                by_rows[i, b] += inverses[k, a, b] * weight
                triangle[k, a, b] -= weight * white[i, b]
    for k in range(len(inverses)):
        for a in range(size):
            triangle[k, a, a] = 0.5 * (triangle[k, a, a] + by_determinant[k])
            for b in range(a + 1):
                total = 0.0
                for c in range(b, a + 1):
                    total += triangle[k, a, c] * inverses[k, c, b]
                for c in range(a + 1):
                    by_matrices[k, c, b] += inverses[k, a, c] * total
    return by_matrices, by_rows


class _Kernel(Op):
    """An operation whose `kernel` is compiled into the graph, or by itself for the NumPy backend."""

    __props__ = ()
    kernel: Callable[..., tuple[np.ndarray, ...]]
    standalone: Callable[..., tuple[np.ndarray, ...]]
    output_ndims: tuple[int, ...]

    def make_node(self, *inputs: Any) -> Apply:
        outputs = [pt.tensor(dtype="float64", shape=(None,) * ndim) for ndim in self.output_ndims]
        return Apply(self, [pt.as_tensor(value) for value in inputs], outputs)

    def perform(self, node: Apply, inputs: Sequence[np.ndarray], outputs: list[list[Any]]) -> None:
        arrays = [np.array(value, order="C") for value in inputs]  # one memory layout, so one compilation
        for storage, value in zip(outputs, self.standalone(*arrays), strict=True):
            storage[0] = value


class _WhitenGradient(_Kernel):
    kernel = staticmethod(_backward)
    standalone = staticmethod(numba.njit(_backward, cache=True))
    output_ndims = (3, 2)

    def infer_shape(self, node: Apply, shapes: list) -> list:
        return [shapes[0], shapes[2]]


class _Whiten(_Kernel):
    kernel = staticmethod(_forward)
    standalone = staticmethod(numba.njit(_forward, cache=True))
    output_ndims = (2, 1, 3)

    def infer_shape(self, node: Apply, shapes: list) -> list:
        return [shapes[2], shapes[0][:1], shapes[0]]

    def connection_pattern(self, node: Apply) -> list[list[bool]]:
        return [[True, True, False], [False, False, False], [True, False, False]]

    def pullback(self, inputs: list[Variable], outputs: list[Variable], cotangents: list[Variable]) -> list[Variable]:
        by_matrices, by_rows = _WhitenGradient()(outputs[2], inputs[1], outputs[0], *cotangents[:2])
        return [by_matrices, DisconnectedType()(), by_rows]


@numba_basic.register_funcify_default_op_cache_key(_Kernel)
def _compiled(op: _Kernel, node: Apply, **kwargs: Any) -> tuple[Callable[..., Any], int]:
    kernel = op.kernel

    @numba_basic.numba_njit
    def call(*inputs: np.ndarray) -> tuple[np.ndarray, ...]:
        return kernel(*inputs)

    return call, 1  # raise the number when a kernel changes, so that cached compilations are dropped


def whiten(matrices: Variable, pattern: Variable, rows: Variable) -> tuple[Variable, Variable]:
    """The differentiable twin of `_likelihood.whiten`, for symmetric matrices."""
    white, log_determinant, _ = _Whiten()(matrices, pattern, rows)
    return white, log_determinant
