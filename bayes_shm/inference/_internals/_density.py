"""A PyMC model's log density and gradient as a plain function, compiled once for each model structure."""

import functools
import threading
from collections import deque
from collections.abc import Callable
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
from pytensor.graph.traversal import ancestors, graph_inputs
from pytensor.tensor.random.type import RandomGeneratorType

from bayes_shm.inference._hints import starts
from bayes_shm.inference._internals._interpreter import Program

# Neither the list of known structures nor PyTensor's rewriting and linking may be entered by two threads at once.
_PREPARING = threading.RLock()


class _Structure:
    """A log density and the recorded variables as functions of parameters and data, holding no data itself."""

    def __init__(self, parameters: list[Variable], data: list[Variable], outputs: list[Variable]) -> None:
        self.parameters, self.outputs = parameters, outputs
        self.inputs = [*parameters, *data]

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
        from bayes_shm.inference._internals._product import quick_mode  # the other backend does without Numba

        function = pytensor.function(self.inputs, self._with_gradient, mode=quick_mode(), on_unused_input="ignore")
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
    """The structure and its data: the shared variables, and what the graph marks as fixed by them."""
    marked = (variable for variable in ancestors(outputs) if hasattr(variable.tag, "of_data"))
    fixed = [variable for variable in marked if set(parameters).isdisjoint(graph_inputs([variable]))]
    shared = [variable for variable in graph_inputs(outputs, fixed) if isinstance(variable, SharedVariable)]
    inputs = [variable.type() for variable in (*shared, *fixed)]
    new = _Structure(parameters, inputs, graph_replace(outputs, dict(zip([*shared, *fixed], inputs, strict=True))))
    structure = next((known for known in _known if known.matches(new)), new)
    if structure is new:
        _known.append(new)
    values = [*(variable.get_value() for variable in shared), *_evaluated(fixed)]
    return structure, [np.array(value, order="C") for value in values]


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

    def __init__(self, model: pm.Model, backend: str, random_seed: int | None = 0) -> None:
        self._variables = [*model.free_RVs, *model.deterministics]
        with _PREPARING:
            logp = _without_raising(model.logp(), model.check_bounds)
            parameters = [model.rvs_to_values[rv] for rv in model.free_RVs]
            self.structure, data = _structure(parameters, [logp, *model.replace_rvs_by_values(self._variables)])
            start = _initial_values(model, random_seed)
            self._record = self.structure.recorded.bind(data)
            if backend == "numba":
                compiled = self.structure.compiled
                self._evaluate: Callable[..., Any] = lambda *point: compiled(*point, *data)
            else:
                self._evaluate = self.structure.interpreted.bind(data)
        ends = np.cumsum([value.size for value in start])
        self._layout = [(slice(end - value.size, end), value.shape) for value, end in zip(start, ends, strict=True)]
        self.initial_point = np.concatenate([value.ravel() for value in start]).astype(float)
        self.long_tailed = np.repeat([hasattr(rv.tag, "long_tail") for rv in model.free_RVs], np.diff(ends, prepend=0))

    def _split(self, point: np.ndarray) -> list[np.ndarray]:
        return [point[part].reshape(shape) for part, shape in self._layout]

    def __call__(self, point: np.ndarray) -> tuple[float, np.ndarray]:
        """The log density and its gradient."""
        try:
            logp, *gradients = self._evaluate(*self._split(point))
        except np.linalg.LinAlgError:
            return -np.inf, np.zeros(point.size)
        return float(logp), np.concatenate(gradients, axis=None, dtype=float)

    def constrain(self, points: np.ndarray) -> dict[str, np.ndarray]:
        """The model's free and deterministic variables at points of shape (chain, draw, parameter)."""
        rows = [self._record(*self._split(point)) for point in points.reshape(-1, points.shape[-1])]
        return {
            variable.name: np.array(values).reshape(*points.shape[:2], *np.shape(values[0]))
            for variable, values in zip(self._variables, zip(*rows, strict=True), strict=True)
        }


def _evaluated(variables: list[Variable], random_seed: int | None = 0) -> list[np.ndarray]:
    """The values of variables that depend on data and random generators alone, without compiling."""
    generators = [item for item in graph_inputs(variables) if isinstance(item.type, RandomGeneratorType)]
    seeded = map(pytensor.shared, np.random.default_rng(random_seed).spawn(len(generators)))
    givens = list(zip(generators, seeded, strict=True))
    return pytensor.function([], variables, givens=givens, mode=pytensor.compile.Mode("py", None))()


def _initial_values(model: pm.Model, random_seed: int | None) -> list[np.ndarray]:
    expressions = make_initial_point_expression(
        free_rvs=model.free_RVs,
        rvs_to_transforms=model.rvs_to_transforms,
        initval_strategies=model.rvs_to_initial_values | starts(model),
        return_transformed=True,
    )
    return _evaluated(expressions, random_seed)
