"""Sobol indices: the shares of an output's variance that independent inputs cause, alone and together."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from bayes_shm._columns import Table, names
from bayes_shm._errors import InputError, unknown
from bayes_shm._parallel import tracked
from bayes_shm._uq._chaos import Basis
from bayes_shm._uq._dependence import warn_if_dependent
from bayes_shm._uq._responses import (
    REPLICATES,
    Response,
    Target,
    as_response,
    centred,
    points_per_replicate,
    scrambled_points,
    shares,
)

_FUNCTION_SAMPLES, _FIT_SAMPLES = 8192, 1024
_POINTS_PER_TERM = 12


def sobol(
    target: Target,
    distributions: Mapping[str, Any] | None = None,
    *,
    data: Table | None = None,
    groups: Mapping[str, Sequence[str]] | None = None,
    second_order: bool = False,
    samples: int | None = None,
    draws: int = 200,
    random_seed: int | None = 0,
    progressbar: bool = True,
) -> xr.Dataset:
    """The share of the output's variance that each input causes.

    The first-order index is `Var(E[Y | X_i]) / Var(Y)` and the total index is `E[Var(Y | X_~i)] / Var(Y)` (Sobol 2001).
    The polynomial part of the output is analysed exactly from its coefficients (Sudret 2008), and what remains by
    randomised quasi-Monte Carlo (Saltelli et al. 2010). The inputs must be independent; observed inputs that are not
    raise a `DataWarning`, and `shapley` serves for them.

    Parameters
    ----------
    target
        A `PCKrigingFit`; a `BaselineFit`, whose inputs are its conditions and whose outputs are its features' trends;
        or a function from an array (row, input) to an array (row,) or (row, output). A baseline's time is held still,
        and its group is the population's unless `data` holds one group only.
    distributions
        Frozen SciPy distributions or samples of values, by input. For a function they give the order of its columns;
        for a fit they replace its own.
    data
        Observed inputs, which give their empirical distribution to those not in `distributions`. For a function its
        columns, in order, are the inputs.
    groups
        Inputs to treat as one, by the name of the group. The others stay single.
    second_order
        Also find the share of each pair's interaction, which nearly doubles the cost.
    samples
        Base points, rounded up to a power of two: by default 8192 for a function and 1024 for a fit. The target is
        evaluated at about `samples * (inputs + 3)` points.
    draws
        The most posterior draws of a fit to analyse.
    random_seed
        Seeds the points and the draws of the Kriging part.
    progressbar
        Show the progress of the evaluations, if they take long.

    Returns
    -------
    xarray.Dataset
        `first_order` and `total` (input), and if asked `second_order` (input, other_input). Leading dimensions are
        `chain` and `draw` for a fit, `feature` for a baseline and `output` for a function of several. The spread over
        draws is what the data leave uncertain; `<name>_se` is the separate error of integration.

    Examples
    --------
    >>> import bayes_shm as bs
    >>> from scipy import stats
    >>> inputs = {"load": stats.norm(0, 1), "wind": stats.norm(0, 1)}
    >>> indices = bs.analysis.sobol(lambda x: 2 * x[:, 0] + x[:, 1], inputs)
    >>> indices["first_order"].values.round(2).tolist()
    [0.8, 0.2]
    """
    rng = np.random.default_rng(random_seed)
    response = as_response(target, distributions, data, draws, int(rng.integers(2**31)))
    labels, members = _members(response.inputs, groups)
    size = points_per_replicate(samples, _FUNCTION_SAMPLES if callable(target) else _FIT_SAMPLES)
    if response.observed is not None:
        warn_if_dependent(response.observed, response.inputs, members)

    x = response.quantiles(scrambled_points(min(size * REPLICATES, 4096), len(response.inputs), rng))
    like = response.evaluate(x)
    values, mean = centred(like)
    basis, coefficients = _control(response, x, values, like)
    exact = _from_coefficients(basis.indices, coefficients, members)
    replicates = []
    for _ in tracked(range(REPLICATES), "Sobol indices", shown=progressbar):
        x = _pick_freeze(response, members, size, second_order, rng)
        whole = _from_samples(response.evaluate(x).to_numpy().reshape(len(mean), -1) - mean, size, len(members))
        control = _from_samples(
            np.hstack([coefficients @ basis(part).T for part in x.reshape(-1, size, x.shape[1])]), size, len(members)
        )
        replicates.append([known + a - b for known, a, b in zip(exact, whole, control, strict=False)])
    variance, first, total, *pairs = (np.array(estimates) for estimates in zip(*replicates, strict=True))
    results = [
        shares("first_order", first, variance, like, {"input": labels}),
        shares("total", total, variance, like, {"input": labels}),
        *(shares("second_order", pair, variance, like, {"input": labels, "other_input": labels}) for pair in pairs),
    ]
    return xr.merge(results, join="exact", compat="equals").clip(0, 1).assign_attrs(samples=size * REPLICATES)


def _members(inputs: list[str], groups: Mapping[str, Sequence[str]] | None) -> tuple[list[str], np.ndarray]:
    """The names of the groups and single inputs, and which inputs (group, input) each holds."""
    if not isinstance(groups, Mapping | None):
        raise InputError("groups must map a name to its inputs, as in {'weather': ['temp', 'wind']}.")
    held = {label: names(given, f"group {label!r}", required=True) for label, given in (groups or {}).items()}
    grouped = names([name for given in held.values() for name in given], "groups")
    for name in grouped:
        if name not in inputs:
            raise unknown("input in groups:", name, inputs)
    for name in inputs:
        if name not in grouped and held.setdefault(name, [name]) != [name]:
            raise InputError(f"Group {name!r} has the name of an input that is not in it. Rename the group.")
    return list(held), np.array([np.isin(inputs, given) for given in held.values()])


def _control(response: Response, x: np.ndarray, values: np.ndarray, like: xr.DataArray) -> tuple[Basis, np.ndarray]:
    """A chaos close to each output, as a basis and coefficients (output, term): the known one and a fit to the rest.

    Its indices are exact, so sampling has only to find the small difference that the remainder makes.
    """
    d, bounded = x.shape[1], all(np.isfinite(item.support).all() for item in response.marginals)
    affordable = min(len(x), 2400) // _POINTS_PER_TERM
    degree = max(k for k in range(9 if bounded else 4) if math.comb(d + k, k) <= affordable)
    fitted = Basis.of(response.marginals, degree)
    if response.chaos is None:
        return fitted, np.linalg.lstsq(fitted(x), values.T)[0].T
    known, draws = response.chaos
    own = draws.sel(chain=like["chain"], draw=like["draw"]).to_numpy().reshape(len(values), -1).copy()
    own[:, 0] = 0
    rest = np.linalg.lstsq(fitted(x), values.T - known(x) @ own.T)[0].T
    indices, position = np.unique(np.vstack([known.indices, fitted.indices]), axis=0, return_inverse=True)
    coefficients = np.zeros((len(values), len(indices)))
    coefficients[:, position[: len(known)]] += own
    coefficients[:, position[len(known) :]] += rest
    longer = (
        max(pair, key=lambda item: item.degree) for pair in zip(known.polynomials, fitted.polynomials, strict=True)
    )
    return Basis(tuple(longer), indices), coefficients


def _from_coefficients(indices: np.ndarray, coefficients: np.ndarray, members: np.ndarray) -> list[np.ndarray]:
    """The variance of a chaos, and its first-order, total and second-order parts."""
    squares, touched = coefficients**2, (indices > 0) @ members.T
    order = touched.sum(axis=1)
    pairs = (touched[order == 2].T * squares[:, None, order == 2]) @ touched[order == 2] * (1 - np.eye(len(members)))
    return [squares @ (order > 0), (squares * (order == 1)) @ touched, squares @ touched, pairs]


def _pick_freeze(
    response: Response, members: np.ndarray, size: int, second_order: bool, rng: np.random.Generator
) -> np.ndarray:
    """The inputs A, B, then A with each group taken from B, and for second order B with each group from A."""
    a, b = map(response.quantiles, np.hsplit(scrambled_points(size, 2 * members.shape[1], rng), 2))
    mixed = [np.where(group, b, a) for group in members]
    return np.vstack([a, b, *mixed, *(np.where(group, a, b) for group in members if second_order)])


def _from_samples(values: np.ndarray, size: int, n_groups: int) -> list[np.ndarray]:
    """Estimates of what `_from_coefficients` gives, from centred outputs (output, row) at `_pick_freeze`'s rows."""
    blocks = values.reshape(len(values), -1, size)
    a, b = blocks[:, :1], blocks[:, 1:2]
    changes = blocks[:, 2 : 2 + n_groups] - a
    parts = [(blocks[:, :2] ** 2).mean(axis=(1, 2)), (b * changes).mean(axis=2), (changes**2).mean(axis=2) / 2]
    if blocks.shape[1] > 2 + n_groups:
        pairs = (blocks[:, 2 + n_groups :] - b) @ changes.mT / size
        parts.append((pairs + pairs.mT) / 2 * (1 - np.eye(n_groups)))
    return parts
