"""Shapley effects: shares of an output's variance that sum to one even when the inputs are dependent."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr
from scipy.special import ndtr, ndtri

from bayes_shm._columns import Table
from bayes_shm._parallel import tracked
from bayes_shm._uq._dependence import copula_correlation
from bayes_shm._uq._responses import (
    REPLICATES,
    Target,
    as_response,
    centred,
    points_per_replicate,
    scrambled_points,
    shares,
)

_FUNCTION_SAMPLES, _FIT_SAMPLES = 32_768, 4096


def shapley(
    target: Target,
    distributions: Mapping[str, Any] | None = None,
    *,
    data: Table | None = None,
    correlation: Any = None,
    samples: int | None = None,
    draws: int = 100,
    random_seed: int | None = 0,
    progressbar: bool = True,
) -> xr.Dataset:
    """Each input's fair share of the output's variance, allowing for dependence among the inputs.

    The effect of input i is the mean, over the orders in which inputs could become known, of the variance
    `Var(E[Y | X_known, X_i]) - Var(E[Y | X_known])` that it adds (Owen 2014; Song, Nelson and Staum 2016). An input
    that the output ignores still earns a share by being correlated with one that matters. Dependence is a Gaussian
    copula, and each quasi-random point follows an order of its own (Goda 2021).

    Parameters
    ----------
    target, distributions, data, draws, random_seed, progressbar
        As for `sobol`.
    correlation
        The correlation matrix of the inputs' normal scores, as an array in their order or a labelled data frame. By
        default it is estimated from `data` or from the fit's training rows; with neither, the inputs are independent.
    samples
        Base points, rounded up to a power of two: by default 32768 for a function and 4096 for a fit. The target is
        evaluated at `samples * (inputs + 1)` points.

    Returns
    -------
    xarray.Dataset
        `shapley` (input) with the leading dimensions of `sobol`, its error of integration `shapley_se`, and the
        `correlation` (input, other_input) that was used. An effect near zero can come out slightly negative.

    Examples
    --------
    The output ignores the second input, which earns a share by its correlation with the first.

    >>> import bayes_shm as bs
    >>> from scipy import stats
    >>> inputs = {"air": stats.norm(0, 1), "deck": stats.norm(0, 1)}
    >>> effects = bs.analysis.shapley(lambda x: x[:, 0], inputs, correlation=[[1, 0.9], [0.9, 1]])
    >>> effects["shapley"].values.round(1).tolist()
    [0.6, 0.4]
    """
    rng = np.random.default_rng(random_seed)
    response = as_response(target, distributions, data, draws, int(rng.integers(2**31)))
    matrix = copula_correlation(response.observed, correlation, response.inputs)
    size = points_per_replicate(samples, _FUNCTION_SAMPLES if callable(target) else _FIT_SAMPLES)
    effects = []
    for _ in tracked(range(REPLICATES), "Shapley effects", shown=progressbar):
        scores, place = _walks(matrix, size, rng)
        like = response.evaluate(response.quantiles(ndtr(scores.reshape(-1, len(matrix)))))
        values = centred(like)[0].reshape(-1, len(matrix) + 1, size)
        unexplained = (values - values[:, -1:]) ** 2 / 2
        gains = -np.diff(unexplained, axis=1)
        effects.append(np.take_along_axis(gains, place.T[None], axis=1).mean(axis=2))
    result = shares("shapley", np.array(effects), np.sum(effects, axis=2), like, {"input": response.inputs})
    result["correlation"] = ("input", "other_input"), matrix
    return result.assign_coords(other_input=response.inputs).assign_attrs(samples=size * REPLICATES)


def _walks(correlation: np.ndarray, size: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """Normal scores (step, point, input), and each input's place (point, input) in its point's random order.

    Step k shares the first k inputs of the order with the last step, and draws the others afresh given those.
    """
    d = len(correlation)
    kept, fresh, keys = np.hsplit(np.clip(scrambled_points(size, 3 * d, rng), 1e-12, 1 - 1e-12), 3)
    order = np.argsort(keys, axis=1)
    place = np.argsort(order, axis=1)
    factors = np.linalg.cholesky(correlation[order[:, :, None], order[:, None, :]])
    kept, fresh = (ndtri(np.take_along_axis(part, order, axis=1)) for part in (kept, fresh))
    shocks = np.where(np.arange(d) < np.arange(d + 1)[:, None, None], kept, fresh)
    return np.take_along_axis(np.einsum("pij,kpj->kpi", factors, shocks), place[None], axis=2), place
