"""The PyMC model of the prior scales."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.gradient import grad_undefined
from pytensor.graph import Apply, Op

from bayes_shm._priors import Prior
from bayes_shm.models.severity._design import Design
from bayes_shm.models.severity._likelihood import Statistics, log_evidence, simulate, summarise, with_gradient


class _LogEvidence(Op):
    """The log evidence and its gradient as one NumPy step, which is quick with nothing to compile."""

    __props__ = ()

    def make_node(self, *inputs: Any) -> Apply:
        return Apply(self, [pt.as_tensor(item) for item in inputs], [pt.dscalar(), pt.dvector()])

    def perform(self, node: Apply, inputs: Sequence[np.ndarray], outputs: Sequence[list[Any]]) -> None:
        value, outputs[1][0] = with_gradient(Statistics(*inputs[1:]), inputs[0])
        outputs[0][0] = np.asarray(value)

    def pullback(self, inputs: Sequence[Any], outputs: Sequence[Any], cotangents: Sequence[Any]) -> list[Any]:
        return [cotangents[0] * outputs[1], *(grad_undefined(self, k, inputs[k]) for k in range(1, len(inputs)))]


def severity_model(
    design: Design,
    columns: np.ndarray,
    features: np.ndarray,
    names: Sequence[str],
    priors: Mapping[str, Prior],
    *,
    symbolic: bool,
    noise: Any = 1.0,
) -> pm.Model:
    """The model of training features with these design columns.

    The structure enters through data alone, so one graph serves any features, conditions and groups. A `symbolic`
    one has PyTensor's own operations only, for any compiler.
    """
    evidence = summarise(design, columns, features, noise)

    def logp(_value: Any, scale: Any, _shaped_like: Any, *statistics: Any) -> Any:
        # The statistics are sufficient for the observed value, and were computed from it once.
        if symbolic:
            return log_evidence(Statistics(*statistics), pt.log(scale), pt)
        return _LogEvidence()(pt.log(scale), *statistics)[0]

    def random(scale: np.ndarray, *_: Any, rng: np.random.Generator, size: Any = None) -> np.ndarray:
        return simulate(design, evidence, columns, np.log(scale), rng, noise)

    coords = {"record": np.arange(len(features)), "feature": list(names), "component": design.scale_names}
    with pm.Model(coords=coords, check_bounds=False) as model:
        scale = _scales({name: priors[name] for name in design.scale_names})
        statistics = [pm.Data(name, value) for name, value in evidence._asdict().items()]
        measured = pm.Data("measured", features, dims=("record", "feature"))
        axes = ",".join("(" + ",".join(f"{item.name}_{i}" for i in range(item.ndim)) + ")" for item in statistics)
        pm.CustomDist(
            "features",
            scale,
            measured,
            *statistics,
            logp=logp,
            random=random,
            signature=f"(component),(record,feature),{axes}->(record,feature)",
            observed=measured,
            dims=("record", "feature"),
        )
    return model


def _scales(priors: Mapping[str, Prior]) -> Any:
    if any(prior.distribution != "LogNormal" for prior in priors.values()):
        each = [prior.to_pymc(f"{name}_scale") for name, prior in priors.items()]
        return pm.Deterministic("scale", pt.stack(each), dims="component")
    mu, sigma = (
        pm.Data(f"scale_{key}", np.array([prior.parameters[key] for prior in priors.values()]), dims="component")
        for key in ("mu", "sigma")
    )
    return pm.LogNormal("scale", mu, sigma, dims="component")
