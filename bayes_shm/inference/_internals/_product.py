"""A matrix product that Numba compiles quickly.

PyTensor's matrix product works out the memory layout of its operands when it runs, and that code is compiled again
for each product in a graph, which takes a third of a model's time to compile. Here the graph settles which operands
are transposed.
"""

import hashlib
import inspect
import sys
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from pytensor.compile.mode import Mode, get_mode
from pytensor.graph.basic import Apply, Variable
from pytensor.graph.fg import FunctionGraph
from pytensor.graph.op import Op
from pytensor.graph.rewriting.basic import node_rewriter, out2in
from pytensor.link.numba.dispatch import basic as numba_basic
from pytensor.tensor.elemwise import DimShuffle
from pytensor.tensor.math import Dot
from pytensor.tensor.type import TensorType

_SOURCE_KEY = hashlib.sha256(inspect.getsource(sys.modules[__name__]).encode()).hexdigest()
_AFTER_FUSION = 49.9  # in PyTensor's order of rewrites; operations are made to work in place from 50


class _Product(Op):
    __props__ = ("transposed", "output_type")

    def __init__(self, transposed: tuple[bool, ...], output_type: TensorType) -> None:
        self.transposed, self.output_type = transposed, output_type

    def make_node(self, *inputs: Variable) -> Apply:
        return Apply(self, inputs, [self.output_type()])

    def perform(self, node: Apply, inputs: Sequence[np.ndarray], outputs: list[list[Any]]) -> None:
        outputs[0][0] = np.dot(*(x.T if flag else x for x, flag in zip(inputs, self.transposed, strict=True)))


@numba_basic.numba_funcify_and_cache_key.register(_Product)
def _compiled(op: _Product, node: Apply, **kwargs: Any) -> tuple[Callable[..., Any], str]:
    left, right = op.transposed

    @numba_basic.numba_njit
    def product(x: np.ndarray, y: np.ndarray) -> np.ndarray:
        a, b = np.ascontiguousarray(x), np.ascontiguousarray(y)
        return np.dot(a.T if left else a, b.T if right else b)

    return product, f"{__name__}_{left}_{right}_{_SOURCE_KEY}"


def _is_transposed(x: Variable) -> bool:
    return x.owner is not None and isinstance(x.owner.op, DimShuffle) and x.owner.op.new_order == (1, 0)


@node_rewriter([Dot])
def _plain_product(graph: FunctionGraph, node: Apply) -> list[Variable] | None:
    if any(x.dtype != "float64" for x in node.inputs):
        return None
    operands = [x.owner.inputs[0] if _is_transposed(x) else x for x in node.inputs]
    return [_Product(tuple(map(_is_transposed, node.inputs)), node.outputs[0].type)(*operands)]


def quick_mode() -> Mode:
    """PyTensor's Numba mode, with this product."""
    return get_mode("NUMBA").register((out2in(_plain_product), _AFTER_FUSION))
