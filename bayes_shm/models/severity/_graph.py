"""The PyMC model of the prior scales."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.gradient import grad_undefined
from pytensor.graph import Apply, Op

from bayes_shm._priors import Prior
from bayes_shm.inference._hints import of_data
from bayes_shm.models._pymc import of_a_new_structure
from bayes_shm.models.severity._design import Design, Rows
from bayes_shm.models.severity._inversion import EXTRAPOLATION
from bayes_shm.models.severity._likelihood import (
    Statistics,
    draw_parameters,
    log_evidence,
    ridge,
    side_by_side,
    simulate,
    training_evidence,
    with_gradient,
    without_rows,
)
from bayes_shm.models.severity._simulation_error import ERRORS, StateCovariance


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
    rows: Rows,
    names: Sequence[str],
    priors: Mapping[str, Prior],
    *,
    symbolic: bool,
    observed: str = "features",
) -> pm.Model:
    """The model of the training features.

    The structure enters through data alone, so one graph serves any features, conditions and groups. A `symbolic`
    one has PyTensor's own operations only, for any compiler.
    """
    columns, noise, evidence = (
        design.training_matrix(rows),
        design.noise(rows.severity),
        training_evidence(design, rows),
    )
    unit_rows = design.centre + np.diag(design.scatter)
    fixed = {
        "centre": design.centre,
        "placing": side_by_side(design, np.zeros((len(names), columns.shape[1])), unit_rows) / design.scatter[:, None],
        "design_columns": side_by_side(design, columns, design.centre + 0 * rows.features),
        "relative_noise": noise,
        "ridge": ridge(design, evidence.is_feature, len(noise)),
    } | dict(list(evidence._asdict().items())[1:])

    def logp(value: Any, scale: Any, _: Any, centre: Any, placing: Any, own: Any, noise: Any, *rest: Any) -> Any:
        joined = (own + (value - centre) @ placing) / noise[:, None]
        statistics = Statistics(of_data(joined.T @ joined + pt.diag(rest[0])), *rest[1:])
        return (
            log_evidence(statistics, pt.log(scale), pt) if symbolic else _LogEvidence()(pt.log(scale), *statistics)[0]
        )

    def random(scale: np.ndarray, *_: Any, rng: np.random.Generator, size: Any = None) -> np.ndarray:
        return simulate(
            design, draw_parameters(design, without_rows(evidence), np.log(scale), rng), columns, rng, noise
        )

    coords = {"record": np.arange(len(noise)), "feature": list(names), "component": design.scale_names}
    with pm.Model(coords=coords) as model:
        scale = _scales("scale", "component", {name: priors[name] for name in design.scale_names})
        priors[EXTRAPOLATION].to_pymc(EXTRAPOLATION)
        inputs = [pm.Data(name, value) for name, value in fixed.items()]
        measured = pm.Data("measured", rows.features, dims=("record", "feature"))
        axes = ",".join("(" + ",".join(f"{item.name}_{i}" for i in range(item.ndim)) + ")" for item in inputs)
        pm.CustomDist(
            observed,
            scale,
            measured,
            *inputs,
            logp=logp,
            random=of_a_new_structure(model, random),
            signature=f"(component),(record,feature),{axes}->(record,feature)",
            observed=measured,
            dims=("record", "feature"),
        )
    return model


def with_simulation_error(model: pm.Model, error: StateCovariance, priors: Mapping[str, Prior]) -> pm.Model:
    """The model of the simulated rows, with the scales of the simulation's error and the measured states' residuals."""
    with model:
        model.add_coord("error", ERRORS)
        scales = _scales("simulation_error", "error", {name: priors[name] for name in ERRORS})
        if len(error.simulation.counts) > 1:  # one state goes to find the offsets, and says nothing of the scales
            parts = pm.Data("covariance_parts", error.parts)
            residuals = pm.Data("state_residuals", error.simulation.residuals.ravel())
            covariance = parts[0] + (scales[:, None, None] ** 2 * parts[1:]).sum(axis=0)
            pm.MvNormal("measured_states", pt.zeros(residuals.shape), cov=covariance, observed=residuals)
    return model


def _scales(variable: str, dim: str, priors: Mapping[str, Prior]) -> Any:
    if any(prior.distribution != "LogNormal" for prior in priors.values()):
        each = [prior.to_pymc(f"{name}_scale") for name, prior in priors.items()]
        return pm.Deterministic(variable, pt.stack(each), dims=dim)
    mu, sigma = (
        pm.Data(f"{variable}_{key}", np.array([prior.parameters[key] for prior in priors.values()]), dims=dim)
        for key in ("mu", "sigma")
    )
    return pm.LogNormal(variable, mu, sigma, dims=dim)
