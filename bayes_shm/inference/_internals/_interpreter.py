"""Evaluate a PyTensor graph with NumPy calls, so that sampling can start without a compiler.

Compiling a model takes tens of seconds, more than most of ours take to sample. PyTensor's own Python mode needs no
compiler but spends most of its time checking types. Here each operation is mapped once to a bare NumPy or LAPACK
call, and whatever depends on the data alone is computed once. Operations without a mapping use their `perform`.
"""

import functools
import importlib
import operator
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pytensor.scalar as ps
import pytensor.tensor as pt
from pytensor.compile.mode import optdb
from pytensor.graph.basic import Apply, Constant, Variable
from pytensor.graph.fg import FunctionGraph
from pytensor.graph.rewriting.db import RewriteDatabaseQuery
from pytensor.raise_op import CheckAndRaise
from pytensor.tensor.basic import ScalarFromTensor
from pytensor.tensor.blockwise import Blockwise
from pytensor.tensor.elemwise import CAReduce, DimShuffle, Elemwise
from pytensor.tensor.linalg.decomposition.cholesky import Cholesky
from pytensor.tensor.linalg.inverse import MatrixInverse
from pytensor.tensor.linalg.solvers.triangular import SolveTriangular
from pytensor.tensor.math import Dot
from pytensor.tensor.shape import Reshape, Shape_i, SpecifyShape
from pytensor.tensor.subtensor import Subtensor, indices_from_subtensor

_REWRITES = RewriteDatabaseQuery(
    include=["fast_run"],
    exclude=["fusion", "inplace", "cxx_only", "BlasOpt", "numba", "jax"],
)
_REDUCERS = {ps.Add: np.add, ps.Mul: np.multiply, ps.AND: np.logical_and, ps.OR: np.logical_or}
_ELEMENTWISE: dict[type, Callable[..., Any]] = {
    ps.Second: lambda like, value: np.broadcast_arrays(like, value)[1],
    ps.Softplus: lambda x: np.logaddexp(0.0, x),
    ps.Clip: lambda x, low, high: np.minimum(np.maximum(x, low), high),
    ps.Log1mexp: lambda x: np.where(x < -0.7, np.log1p(-np.exp(x)), np.log(-np.expm1(x))),
    ps.Sqr: np.square,
    ps.Identity: lambda x: x,
}

type _Step = tuple[Callable[..., Any], list[int], int]


class Program:
    """A graph as a list of calls. Its first `n_varying` inputs change from call to call; the others are data."""

    def __init__(self, inputs: Sequence[Variable], outputs: Sequence[Variable], n_varying: int) -> None:
        graph = FunctionGraph(list(inputs), list(outputs), clone=True)
        optdb.query(_REWRITES).rewrite(graph)
        self._n_varying = n_varying
        self._slots: dict[Any, int] = {variable: i for i, variable in enumerate(graph.inputs)}
        self._initial: list[Any] = [None] * len(graph.inputs)
        self._once: list[_Step] = []
        self._every_call: list[_Step] = []
        varying = set(graph.inputs[:n_varying])
        for node in graph.toposort():
            varies = any(variable in varying for variable in node.inputs)
            varying.update(node.outputs if varies else ())
            (self._every_call if varies else self._once).extend(self._steps(node))
        self._outputs = [self._slot(variable) for variable in graph.outputs]

    def _slot(self, key: Any) -> int:
        if key not in self._slots:
            self._slots[key] = len(self._initial)
            self._initial.append(key.data if isinstance(key, Constant) else None)
        return self._slots[key]

    def _steps(self, node: Apply) -> list[_Step]:
        arguments = [self._slot(variable) for variable in node.inputs]
        direct = _direct(node.op, node) if len(node.outputs) == 1 else None
        if direct is not None:
            return [(direct, arguments, self._slot(node.outputs[0]))]
        steps: list[_Step] = [(_performer(node), arguments, self._slot(node))]
        for i, output in enumerate(node.outputs):
            steps.append((functools.partial(_pick, i), [self._slot(node)], self._slot(output)))
        return steps

    def bind(self, data: Sequence[np.ndarray]) -> Callable[..., list[np.ndarray]]:
        """The function of the varying inputs, given the data."""
        prepared = self._initial.copy()
        prepared[self._n_varying : self._n_varying + len(data)] = data
        _run(self._once, prepared)

        def call(*point: np.ndarray) -> list[np.ndarray]:
            values = prepared.copy()
            values[: self._n_varying] = point
            _run(self._every_call, values)
            return [values[slot] for slot in self._outputs]

        return call


def _run(steps: list[_Step], values: list[Any]) -> None:
    # A sampler probes wild points and both branches of a switch are evaluated, so NaN and overflow are expected.
    with np.errstate(all="ignore"):
        for function, arguments, result in steps:
            if len(arguments) == 1:
                values[result] = function(values[arguments[0]])
            elif len(arguments) == 2:
                values[result] = function(values[arguments[0]], values[arguments[1]])
            else:
                values[result] = function(*[values[slot] for slot in arguments])


def _pick(i: int, storage: list[list[Any]]) -> Any:
    return storage[i][0]


def _performer(node: Apply) -> Callable[..., list[list[Any]]]:
    node.op.prepare_node(node, None, None, "py")
    is_tensor = [isinstance(variable.type, pt.TensorType) for variable in node.inputs]

    def perform(*inputs: Any) -> list[list[Any]]:
        storage: list[list[Any]] = [[None] for _ in node.outputs]
        arrays = [np.asarray(value) if tensor else value for value, tensor in zip(inputs, is_tensor, strict=True)]
        node.op.perform(node, arrays, storage)
        return storage

    return perform


@functools.singledispatch
def _direct(op: Any, node: Apply) -> Callable[..., Any] | None:
    """A function that computes the node's one output, or None to fall back on `perform`."""
    return None


@_direct.register(Elemwise)
def _elemwise(op: Elemwise, node: Apply) -> Callable[..., Any] | None:
    scalar, dtype = op.scalar_op, node.outputs[0].dtype
    if isinstance(scalar, ps.Cast):
        return functools.partial(np.asarray, dtype=dtype)
    if type(scalar) in _ELEMENTWISE:
        return _ELEMENTWISE[type(scalar)]
    if getattr(scalar, "nfunc_spec", None) is None:
        return None
    name, arity, _ = scalar.nfunc_spec
    module, _, name = name.rpartition(".")
    function = getattr(importlib.import_module(module or "numpy"), name)
    operands = node.inputs[1:] if isinstance(scalar, ps.Switch) else node.inputs
    if dtype != "bool" and all(variable.dtype != dtype for variable in operands):
        return None  # NumPy would promote small integers to another type than PyTensor does
    if len(node.inputs) > arity:
        return lambda *terms: functools.reduce(function, terms)
    return function


@_direct.register(DimShuffle)
def _dimshuffle(op: DimShuffle, node: Apply) -> Callable[..., Any]:
    order = tuple(op.shuffle) + tuple(op.drop)
    index = tuple(None if axis == "x" else slice(None) for axis in op.new_order) + (0,) * len(op.drop)
    if order == tuple(sorted(order)):
        return lambda x: x[index]
    return lambda x: x.transpose(order)[index]


@_direct.register(CAReduce)
def _reduce(op: CAReduce, node: Apply) -> Callable[..., Any] | None:
    ufunc = _REDUCERS.get(type(op.scalar_op))
    return None if ufunc is None else functools.partial(ufunc.reduce, axis=op.axis, dtype=node.outputs[0].dtype)


@_direct.register(Blockwise)
def _blockwise(op: Blockwise, node: Apply) -> Callable[..., Any] | None:
    core = op.core_op
    if isinstance(core, Cholesky) and core.lower:
        return np.linalg.cholesky
    if isinstance(core, SolveTriangular) and not core.unit_diagonal:
        triangle = np.tril if core.lower else np.triu
        if core.b_ndim == 1:
            return lambda a, b: np.linalg.solve(triangle(a), b[..., None])[..., 0]
        return lambda a, b: np.linalg.solve(triangle(a), b)
    return np.matmul if isinstance(core, Dot) else np.linalg.inv if isinstance(core, MatrixInverse) else None


@_direct.register(Subtensor)
def _subtensor(op: Subtensor, node: Apply) -> Callable[..., Any] | None:
    if not all(isinstance(variable, Constant) for variable in node.inputs[1:]):
        return None
    index = tuple(indices_from_subtensor([int(variable.data) for variable in node.inputs[1:]], op.idx_list))
    return lambda x, *constants: x[index]


@_direct.register(CheckAndRaise)
def _guard(op: CheckAndRaise, node: Apply) -> Callable[..., Any]:
    def guarded(value: Any, *conditions: Any) -> Any:
        if not all(conditions):
            raise op.exc_type(op.msg)
        return value

    return guarded


_direct.register(ScalarFromTensor, lambda op, node: operator.itemgetter(()))
_direct.register(Dot, lambda op, node: np.matmul)
_direct.register(Reshape, lambda op, node: lambda x, shape: x.reshape(shape))
_direct.register(SpecifyShape, lambda op, node: lambda x, *shape: x)
_direct.register(Shape_i, lambda op, node: lambda x: np.int64(x.shape[op.i]))
