"""Sampling in coordinates in which the posterior is nearly round.

The shrinkage effects add up, so the data fix some of their sums a hundred times more tightly than any one of them.
NUTS can learn that for itself, but the tuning then costs several times as much as the draws, so the curvature at the
mode is taken out first. Noise and a rough process can also stand in for each other, which leaves the logarithm of each
a long tail towards zero that chains are slow to come back from. Those tails are shortened.
"""

from collections.abc import Sequence

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import xarray as xr
from pytensor.graph import graph_replace
from scipy.optimize import minimize

from bayes_shm.inference._density import Density, evaluate
from bayes_shm.inference._sampling import announce, sample
from bayes_shm.inference._settings import Sampling

_LEAST_CURVATURE = 0.2
_NO_KNEE = -200.0
_KNEE_BELOW_MODE = 0.5
_START_DEPTHS = (0.0, -3.0)  # of the long-tailed scales: the trend explains little at first, or nearly all


def sample_whitened(model: pm.Model, settings: Sampling, long_tailed: Sequence[str]) -> xr.DataTree:
    """What `sample` returns for the model, whose free variables are scalars or have one named dimension."""
    announce(settings)
    start = Density(model, "numpy").initial_point
    twin = _reparameterised(model, start)
    positions = [twin[f"{name}_positions"].get_value() for name in long_tailed if name in model.named_vars]
    tails = np.isin(np.arange(len(start)), positions)
    mode = _mode(Density(twin, settings.backend), [depth * tails for depth in _START_DEPTHS])
    twin.set_data("knee", np.where(tails, start + mode - _KNEE_BELOW_MODE, _NO_KNEE))
    density = Density(twin, settings.backend)
    mode = _mode(density, [mode])
    twin.set_data("origin", start + mode)
    twin.set_data("factor", _width(density, mode))
    tree = sample(twin, settings)
    tree["posterior"] = tree["posterior"].to_dataset().drop_dims("direction")
    return tree


def _reparameterised(model: pm.Model, origin: np.ndarray) -> pm.Model:
    """The same posterior over `z`: the unconstrained parameters are `u - exp(knee - u)`, `u = origin + factor z`."""
    lengths = dict(zip(model.dim_lengths, evaluate(list(model.dim_lengths.values())), strict=True))
    dims = [model.named_vars_to_dims.get(rv.name) for rv in model.free_RVs]
    with pm.Model(coords={**model.coords, "direction": range(len(origin))}) as twin:
        u = pm.Data("origin", origin) + pm.Data("factor", np.eye(len(origin))) @ pm.Flat("z", dims="direction")
        stretch = pt.exp(pm.Data("knee", np.full(len(origin), _NO_KNEE)) - u)
        point, replacements, used = u - stretch, {}, 0
        for rv, dim in zip(model.free_RVs, dims, strict=True):
            positions = used + np.arange(lengths[dim[0]]) if dim else np.array(used)
            replacements[model.rvs_to_values[rv]] = point[pm.Data(f"{rv.name}_positions", positions)]
            used += positions.size
        logp, *values = graph_replace([model.logp(), *model.replace_rvs_by_values(model.free_RVs)], replacements)
        pm.Potential("posterior", logp + pt.log1p(stretch).sum())
        for rv, value, dim in zip(model.free_RVs, values, dims, strict=True):
            pm.Deterministic(rv.name, value, dims=dim)
    return twin


def _loss(point: np.ndarray, density: Density) -> tuple[float, np.ndarray]:
    logp, gradient = density(point)
    return (-logp, -gradient) if np.isfinite(logp) and np.isfinite(gradient).all() else (1e12, np.zeros(len(point)))


def _mode(density: Density, starts: list[np.ndarray]) -> np.ndarray:
    options = {"maxfun": 250, "maxcor": 30, "ftol": 1e-7}
    found = [minimize(_loss, start, (density,), "L-BFGS-B", jac=True, options=options) for start in starts]
    return min(found, key=lambda result: result.fun).x


def _width(density: Density, mode: np.ndarray) -> np.ndarray:
    """The symmetric square root of the inverse curvature, by differences of the gradient."""
    factor = 0.02 * np.eye(len(mode))
    for _ in range(2):  # the second pass takes its differences over the width that the first one found
        change = [_loss(mode + step, density)[1] - _loss(mode - step, density)[1] for step in factor / 2]
        curvature = np.linalg.solve(factor, change)
        values, vectors = np.linalg.eigh((curvature + curvature.T) / 2)
        factor = vectors / np.sqrt(np.maximum(np.abs(values), _LEAST_CURVATURE)) @ vectors.T
    return factor
