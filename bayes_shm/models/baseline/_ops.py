"""The compiled loops as differentiable PyTensor operations."""

import hashlib
import inspect
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.gradient import DisconnectedType
from pytensor.graph.basic import Apply, Variable
from pytensor.graph.op import Op
from pytensor.link.numba.dispatch import basic as numba_basic
from pytensor.raise_op import Assert

from bayes_shm.models.baseline import _loops
from bayes_shm.models.baseline._likelihood import Backend, Noise, Records

_SOURCE_KEY = hashlib.sha256(inspect.getsource(_loops).encode()).hexdigest()


class _Loop(Op):
    __props__ = ()
    loop: Callable[..., tuple[np.ndarray, ...]]
    output_ndims: tuple[int, ...]

    def make_node(self, *inputs: Any) -> Apply:
        outputs = [pt.tensor(dtype="float64", shape=(None,) * ndim) for ndim in self.output_ndims]
        return Apply(self, [pt.as_tensor(value) for value in inputs], outputs)

    def perform(self, node: Apply, inputs: Sequence[np.ndarray], outputs: list[list[Any]]) -> None:
        arrays = [np.require(value, requirements=["C", "W"]) for value in inputs]  # one array type, so one compilation
        for storage, value in zip(outputs, self.loop(*arrays), strict=True):
            storage[0] = value


class _WhitenGradient(_Loop):
    loop, output_ndims = staticmethod(_loops.whiten_gradient), (3, 2)

    def infer_shape(self, node: Apply, shapes: list) -> list:
        return [shapes[0], shapes[2]]


class _Whiten(_Loop):
    loop, output_ndims = staticmethod(_loops.whiten), (2, 1, 3)

    def infer_shape(self, node: Apply, shapes: list) -> list:
        return [shapes[2], shapes[0][:1], shapes[0]]

    def connection_pattern(self, node: Apply) -> list[list[bool]]:
        return [[True, True, False], [False, False, False], [True, False, False]]

    def pullback(self, inputs: list[Variable], outputs: list[Variable], cotangents: list[Variable]) -> list[Variable]:
        by_matrices, by_rows = _WhitenGradient()(outputs[2], inputs[1], outputs[0], *cotangents[:2])
        return [by_matrices, DisconnectedType()(), by_rows]


class _WhiteDensity(_Loop):
    loop, output_ndims = staticmethod(_loops.white_density), (1, 2, 1, 1)

    def infer_shape(self, node: Apply, shapes: list) -> list:
        return [shapes[0][:1], shapes[0], shapes[2], shapes[3]]

    def connection_pattern(self, node: Apply) -> list[list[bool]]:
        return [[position in (0, 2, 3), False, False, False] for position in range(len(node.inputs))]

    def pullback(self, inputs: list[Variable], outputs: list[Variable], cotangents: list[Variable]) -> list[Variable]:
        weights = cotangents[0]
        weight = Assert("Only an equally weighted sum of records has a gradient")(
            weights[0], pt.eq(weights, weights[0]).all()
        )
        gradients = {0: outputs[1], 2: outputs[2], 3: outputs[3]}
        return [weight * gradients[i] if i in gradients else DisconnectedType()() for i in range(len(inputs))]


@numba_basic.numba_funcify_and_cache_key.register(_Loop)
def _compiled(op: _Loop, node: Apply, **kwargs: Any) -> tuple[Callable[..., Any], str]:
    loop = op.loop

    @numba_basic.numba_njit
    def call(*inputs: np.ndarray) -> tuple[np.ndarray, ...]:
        return loop(*inputs)

    return call, f"{type(op).__name__}_{_SOURCE_KEY}"


def _whiten(matrices: Variable, pattern: Variable, rows: Variable) -> tuple[Variable, Variable]:
    white, log_determinant, _ = _Whiten()(matrices, pattern, rows)
    return white, log_determinant


def _white_density(white: Any, sign: Any, noise: Noise, records: Records) -> Variable:
    """A parameter that the structure lacks gets a stand-in that the loop never uses."""
    tails = pt.stack([0.0 if noise.nu is None else noise.nu, 0.5 if noise.persistence is None else noise.persistence])
    correlation = pt.ones_like(sign) * (0.5 if noise.autocorrelation is None else noise.autocorrelation)
    order = records.previous, records.previous_count, records.link, records.link_steps, records.link_shared
    return _WhiteDensity()(white, sign, tails.astype("float64"), correlation, records.count, *order)[0]


PYTENSOR = Backend(pt, _whiten, _white_density)
