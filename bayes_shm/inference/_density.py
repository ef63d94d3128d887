"""A PyMC model's log density and gradient as a plain function, compiled once for each model structure."""

import functools
from collections import deque
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pymc as pm
import pytensor
from pymc.initial_point import make_initial_point_expression
from pymc.logprob.utils import local_check_parameter_to_ninf_switch, local_remove_check_parameter
from pymc.pytensorf import rewrite_pregrad
from pytensor.compile import SharedVariable
from pytensor.graph import clone_replace, graph_replace
from pytensor.graph.basic import Variable, equal_computations
from pytensor.graph.fg import FunctionGraph
from pytensor.graph.rewriting.basic import in2out
from pytensor.graph.traversal import graph_inputs

from bayes_shm.inference._interpreter import Program


class _Structure:
    """A log density and the recorded variables as functions of parameters and data, holding no data itself."""

    def __init__(self, parameters: list[Variable], data: list[Variable], outputs: list[Variable]) -> None:
        self.parameters = parameters
        self.inputs = [*parameters, *data]
        self.outputs = outputs

    def matches(self, other: "_Structure") -> bool:
        return (
            [variable.type for variable in self.inputs] == [variable.type for variable in other.inputs]
            and len(self.outputs) == len(other.outputs)
            and equal_computations(self.outputs, other.outputs, self.inputs, other.inputs)
        )

    @functools.cached_property
    def _with_gradient(self) -> list[Variable]:
        logp = rewrite_pregrad(clone_replace(self.outputs[0]))  # rewriting works in place
        return [logp, *pytensor.grad(logp, self.parameters, disconnected_inputs="ignore")]

    @functools.cached_property
    def compiled(self) -> Callable[..., Any]:
        from bayes_shm.inference._product import lean_mode  # it imports Numba, which the other backend can do without

        function = pytensor.function(self.inputs, self._with_gradient, mode=lean_mode(), on_unused_input="ignore")
        # Numba compiles on the first call, so there is still time to let chains run in parallel threads.
        function.vm.jit_fn.targetoptions["nogil"] = True
        return function.vm.jit_fn

    @functools.cached_property
    def interpreted(self) -> Program:
        return Program(self.inputs, self._with_gradient, len(self.parameters))

    @functools.cached_property
    def recorded(self) -> Program:
        return Program(self.inputs, self.outputs[1:], len(self.parameters))


_known: deque[_Structure] = deque(maxlen=32)


def _structure(parameters: list[Variable], outputs: list[Variable]) -> tuple[_Structure, list[np.ndarray]]:
    shared = [variable for variable in graph_inputs(outputs) if isinstance(variable, SharedVariable)]
    inputs = [variable.type() for variable in shared]
    new = _Structure(parameters, inputs, graph_replace(outputs, dict(zip(shared, inputs, strict=True))))
    structure = next((known for known in _known if known.matches(new)), new)
    if structure is new:
        _known.append(new)
    return structure, [np.array(variable.get_value(), order="C") for variable in shared]


def _without_raising(logp: Variable, check_bounds: bool) -> Variable:
    """Turn PyMC's parameter checks into a density of zero, or drop them if the model asks for none."""
    graph = FunctionGraph(outputs=[logp], clone=True, copy_inputs=False)
    in2out(local_check_parameter_to_ninf_switch if check_bounds else local_remove_check_parameter).rewrite(graph)
    return graph.outputs[0]


class Density:
    """The posterior density of a model over one flat vector of unconstrained parameters.

    Models whose graphs are equal, apart from the values and lengths of their `pm.Data` and named dimensions, share
    one compiled function, so refits and folds compile nothing.
    """

    def __init__(self, model: pm.Model, backend: str) -> None:
        self._variables = [*model.free_RVs, *model.deterministics]
        outputs = [_without_raising(model.logp(), model.check_bounds), *model.replace_rvs_by_values(self._variables)]
        self.structure, self._data = _structure([model.rvs_to_values[rv] for rv in model.free_RVs], outputs)
        start = _initial_values(model)
        ends = np.cumsum([value.size for value in start])
        self._layout = [(slice(end - value.size, end), value.shape) for value, end in zip(start, ends, strict=True)]
        self.initial_point = np.concatenate([value.ravel() for value in start]).astype(float)
        self._mixed = [(i, rv.tag.mixing, start[i]) for i, rv in enumerate(model.free_RVs) if hasattr(rv.tag, "mixing")]
        if backend == "numba":
            compiled, data = self.structure.compiled, self._data
            self._evaluate: Callable[..., Any] = lambda *point: compiled(*point, *data)
        else:
            self._evaluate = self.structure.interpreted.bind(self._data)

    def _split(self, point: np.ndarray) -> list[np.ndarray]:
        values = [point[part].reshape(shape) for part, shape in self._layout]
        for i, matrix, start in self._mixed:
            values[i] = start + matrix @ (values[i] - start)
        return values

    def __call__(self, point: np.ndarray) -> tuple[float, np.ndarray]:
        """The log density and its gradient."""
        try:
            logp, *gradients = self._evaluate(*self._split(point))
        except np.linalg.LinAlgError:
            return -np.inf, np.zeros(point.size)
        for i, matrix, _ in self._mixed:
            gradients[i] = matrix.T @ gradients[i]
        return float(logp), np.concatenate(gradients, axis=None, dtype=float)

    def constrain(self, points: np.ndarray) -> dict[str, np.ndarray]:
        """The model's free and deterministic variables at points of shape (chain, draw, parameter)."""
        evaluate = self.structure.recorded.bind(self._data)
        rows = [evaluate(*self._split(point)) for point in points.reshape(-1, points.shape[-1])]
        return {
            variable.name: np.array(values).reshape(*points.shape[:2], *np.shape(values[0]))
            for variable, values in zip(self._variables, zip(*rows, strict=True), strict=True)
        }


def evaluate(variables: Sequence[Variable]) -> list[np.ndarray]:
    """The values of variables that depend on data alone, without compiling."""
    return pytensor.function([], list(variables), mode=pytensor.compile.Mode("py", None))()


def start_at(variable: Variable, value: np.ndarray) -> None:
    """Say where our chains start. Unlike `initval`, this leaves the model open to PyMC's graph transformations."""
    variable.tag.start = np.asarray(value, dtype=float)


def mix_rows(variable: Variable, root: np.ndarray) -> None:
    """Tell our sampler that the variable's rows have a posterior covariance like `root @ root.T`."""
    variable.tag.mixing = root


def _initial_values(model: pm.Model) -> list[np.ndarray]:
    starts = {rv: rv.tag.start for rv in model.free_RVs if hasattr(rv.tag, "start")}
    return evaluate(
        make_initial_point_expression(
            free_rvs=model.free_RVs,
            rvs_to_transforms=model.rvs_to_transforms,
            initval_strategies=model.rvs_to_initial_values | starts,
            return_transformed=True,
        )
    )
