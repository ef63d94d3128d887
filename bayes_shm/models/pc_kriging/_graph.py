"""The PyMC model, in which the coefficients and the process are integrated out."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
from pytensor.gradient import disconnected_grad

from bayes_shm._uq._kernels import correlation
from bayes_shm.inference._hints import long_tailed
from bayes_shm.models._pymc import of_a_new_structure
from bayes_shm.models.pc_kriging._design import Design
from bayes_shm.models.pc_kriging._options import _SurrogateOptions
from bayes_shm.models.pc_kriging._shrinkage import NOISE_FLOOR, count_matrix, effects, term_scale


def build_model(spec: _SurrogateOptions, design: Design, inputs: Sequence[str], output: np.ndarray) -> pm.Model:
    """The model of a design, whose standardised output came from `output`."""
    parts = effects(design.basis.indices, inputs)
    coords = {part.dim: list(part.labels) for part in parts if part.dim} | {"record": pd.RangeIndex(len(output))}
    with pm.Model(coords=coords) as model:
        values = {part.name: spec.prior(part.name).to_pymc(part.name, dims=part.dim) for part in parts}
        variances = term_scale(parts, pm.Data("effect_counts", count_matrix(parts)), values, pt) ** 2
        terms = pm.Data("terms", np.ascontiguousarray(design.terms))
        trend = (terms * variances) @ terms.T
        process = _process(spec, design)
        noise = NOISE_FLOOR**2 + (_scale(spec, "noise_scale") ** 2 if spec.noise else 0.0)
        covariance = trend + noise * pm.Data("noise_shape", design.noise_shape)
        centre, scale = pm.Data("output_mean", output.mean()), pm.Data("output_sd", output.std())
        if design.anchors is None:
            observed = pm.Data("observed_output", output, dims="record")
            _observe("output", centre, scale, covariance + process, observed, dims="record")
        else:
            covariance = covariance[: process.shape[0], : process.shape[0]].inc(process)
            projection = pm.Data("observed_projection", design.response * output.std())
            _observe("projection", 0.0, scale, covariance, projection)
            remainder = pm.Data("observed_remainder", max(design.remainder, NOISE_FLOOR**4) * output.var())
            pm.Gamma(
                "remainder", pm.Data("n_spare", float(design.n_spare)) / 2, 0.5 / (noise * scale**2), observed=remainder
            )
    return model


def _scale(spec: _SurrogateOptions, name: str) -> Any:
    return long_tailed(spec.prior(name).to_pymc(name))


def _process(spec: _SurrogateOptions, design: Design) -> Any:
    n_inputs = len(design.gaps)
    length = spec.prior("kernel_length").to_pymc("kernel_length", dims=None if spec.isotropic else "input")
    length_scale = length * pm.Data("length_unit", np.full(n_inputs, np.sqrt(n_inputs)))
    amplitude = _scale(spec, "kernel_scale")
    return amplitude**2 * correlation(design.kernel, pm.Data("gaps", design.gaps), length_scale, pt)


def _observe(name: str, centre: Any, scale: Any, covariance: Any, observed: Any, dims: str | None = None) -> None:
    pm.CustomDist(
        name,
        centre,
        scale,
        covariance,
        logp=_logp,
        random=of_a_new_structure(pm.modelcontext(None), _random),
        signature="(),(),(n,n)->(n)",
        observed=observed,
        dims=dims,
    )


def _logp(value: Any, centre: Any, scale: Any, covariance: Any) -> Any:
    """The density of `Normal(centre, scale^2 K)`.

    Its gradient in K is `(a a' - K^-1) / 2`, with `a = K^-1 z`. That costs a third of differentiating the Cholesky
    factorisation, so K is held fixed there and the gradient enters by a term whose value is zero.
    """
    fixed, z = disconnected_grad(covariance), (value - centre) / scale
    whitener = pt.linalg.solve_triangular(pt.linalg.cholesky(fixed), pt.eye(z.shape[0]), lower=True, check_finite=False)
    white = whitener @ z
    dual = white @ whitener
    slope = disconnected_grad(pt.outer(dual, dual) - whitener.T @ whitener)
    density = pt.log(pt.diagonal(whitener) / (scale * np.sqrt(2 * np.pi))).sum() - 0.5 * white @ white
    return density + 0.5 * (slope * (covariance - fixed)).sum()


def _random(centre: float, scale: float, covariance: np.ndarray, rng: np.random.Generator, size: Any) -> np.ndarray:
    values, vectors = np.linalg.eigh(covariance)
    normal = rng.standard_normal((*(size or ()), len(values)))
    return centre + scale * (normal * np.sqrt(np.maximum(values, 0))) @ vectors.T
