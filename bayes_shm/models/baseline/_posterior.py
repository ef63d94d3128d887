"""From draws of the free variables, which are standardised, to the whole posterior with its physical variables."""

from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from bayes_shm.models._draws import completed, read_draws, summarised
from bayes_shm.models.baseline._options import _BaselineOptions
from bayes_shm.models.baseline._variables import (
    BY_KIND,
    PHYSICAL,
    POOLED,
    coordinates,
    correlation_root,
    dimensions,
    is_conjugate,
    moved,
    own_features,
    placing,
    prior_only,
    recurring,
    stated_variable,
    term_variable,
)
from bayes_shm.models.baseline.design._rows import read_features
from bayes_shm.models.baseline.design._training import Training
from bayes_shm.terms._block import Contrasts

type Draws = dict[str, np.ndarray]


def free_variables(spec: _BaselineOptions, training: Training) -> list[str]:
    """The variables of the graph from which all answers follow."""
    layout, pairs = training.layout, len(training.columns.features) > 1
    wanted = {
        "intercept_scaled": True,
        "slope_scaled": layout.with_prior("slope"),
        **{f"{prefix}_scale {prefix}_coefficient": layout.with_prior(prior) for prefix, prior in POOLED.items()},
        "intervention_scaled": layout.with_prior("intervention"),
        "scatter_scale scatter_coefficient": layout.scatter,
        "slow_scatter": layout.slow_profile,
        "loading_relative unique_relative": layout.rank,
        "sigma_scaled": not layout.rank,
        "partial_correlation_unit": pairs and not layout.rank,
        "slow_partial_correlation_unit": pairs and not layout.rank and training.is_serial,
        "autocorrelation persistence state": training.is_serial,
        "nu_minus_two": spec.tails == "student",
    }
    own = [name for names, needed in wanted.items() if needed for name in names.split()]
    own += [stated_variable(training.layout, block) for block in layout.stated]
    own += dict.fromkeys(one.variable for one in layout.parameters)
    return [
        *(["coefficient_scaled", "covariance_scaled"] if is_conjugate(spec, training) else own),
        *prior_only(training),
    ]


def aligned(draws: Draws) -> Draws:
    """Rotate each draw's factors onto a common reference. Neither prior nor likelihood can tell rotations apart."""
    loadings = draws["loading_relative"]
    reference = loadings[0, 0]
    for _ in range(3):
        left, _, right = np.linalg.svd(loadings.mT @ reference)
        rotation = left @ right
        reference = (loadings @ rotation).mean(axis=(0, 1))
    return draws | {
        name: draws[name] @ rotation.astype(draws[name].dtype) for name in {"loading_relative", "state"} & set(draws)
    }


def with_physical(spec: _BaselineOptions, posterior: xr.Dataset, training: Training, *, align: bool) -> xr.Dataset:
    """The physical variables, the graph's deterministic ones and then the posterior's own.

    The graph's `mean` is as large as the data for each draw, and is left out.
    """
    names, posterior = free_variables(spec, training), posterior.drop_vars("mean", errors="ignore")
    dims, coords = dimensions(training), coordinates(training)
    free = read_draws(posterior, {name: dims.get(name, ()) for name in names}, coords)
    free = aligned(free) if align else free
    draws = free if "covariance_scaled" in free else _derived(free, training) | free
    posterior = completed(posterior.drop_vars(draws, errors="ignore"), draws, dims, coords)
    trend = _Reported({}, PHYSICAL | BY_KIND, coords)
    coefficients = (draws["coefficient_scaled"] + draws.get("recurring_scaled", 0)) * np.array(training.layout.scale)[
        :, None
    ]
    trend.draws["intercept"] = training.layout.centre + coefficients[..., 0]
    if spec.terms is None:
        _by_kind(trend, coefficients, draws, training)
    _by_term(trend, coefficients, draws, spec, training)
    return summarised(posterior, trend.draws | _noise(draws, training), trend.dims, trend.coords)


def observed_data(training: Training) -> xr.Dataset:
    values = read_features(training.frame, training.columns)[0]
    return xr.Dataset({"features": (("record", "feature"), values)}, {"feature": training.columns.features})


def _derived(free: Draws, training: Training) -> Draws:
    """The graph's deterministic variables."""
    layout, size = training.layout, len(training.columns.features)
    names = ("intercept_scaled", "slope_scaled", *(f"{prefix}_coefficient" for prefix in POOLED))
    parts = [free[name] for name in names if name in free]
    if "intervention_scaled" in free:
        parts.append(np.tensordot(free["intervention_scaled"], placing(training), 1))
    for block in layout.stated:
        own = own_features(training, block)
        parts.append(
            np.eye(size)[:, own] @ (free[stated_variable(training.layout, block)] / training.units(block)[own])
        )
    result, share = (
        {"coefficient_scaled": np.concatenate(parts, axis=-1) * training.present},
        free.get("autocorrelation", np.zeros(())),
    )
    if layout.rank:
        unit = np.array(layout.unit)
        result |= {
            "loading_scaled": free["loading_relative"] * unit[:, None],
            "unique_scaled": free["unique_relative"] * unit,
        }
        root = np.sqrt(share)[..., None, None] * result["loading_scaled"]
    else:
        for prefix, part in (("", 1 - share), ("slow_", share))[: 1 + training.is_serial]:
            root = correlation_root(np, free.get(f"{prefix}partial_correlation_unit"), size)
            root = root * (free["sigma_scaled"] * np.sqrt(part))[..., None]
            result[f"{prefix}covariance_scaled"] = root @ root.mT
    if training.is_serial:
        result["decay"] = free["persistence"] * np.exp(-layout.least_rate)
    if layout.slow_profile:
        result["slow_scatter_coefficient"] = free["slow_scatter"][..., None] * np.array(layout.slow_profile)
    if "recurrence" in free:
        result["recurring_scaled"], profile = np.empty_like(result["coefficient_scaled"]), training.slow_profile
        for at in np.ndindex(free["recurrence"].shape):
            slow = (free["state"][at] @ root[at].T).take(training.knots.of_record, axis=0)
            if layout.slow_profile:
                slow *= np.exp(free["slow_scatter"][at] * profile)
            share_and_decay = free["recurrence"][at], result["decay"][at]
            result["recurring_scaled"][at] = (
                recurring(np, slow, *share_and_decay, *training.recurrence) * training.present
            )
    return result


class _Reported(NamedTuple):
    """Physical variables as they are gathered, with their dimensions and labels."""

    draws: Draws
    dims: dict[str, tuple[str, ...]]
    coords: dict[str, Any]


def _by_term(
    out: _Reported, coefficients: np.ndarray, draws: Draws, spec: _BaselineOptions, training: Training
) -> None:
    """Each term's coefficients, in the features that have it, and its parameters."""
    layout, features = training.layout, np.array(training.columns.features)
    for term in layout.terms:
        blocks = [
            block for block in layout.blocks if block.term == term.name and not (block.by_member or block.is_wander)
        ]
        name, own = term_variable(spec, term), np.any([own_features(training, block) for block in blocks], axis=0)
        labels, matrix = term._physical(blocks, layout.axes)
        values = coefficients[..., own, :][..., layout.places(blocks)] @ matrix.T
        dims = "feature" if own.all() else f"{name}_feature", f"{name}_part"
        out.draws[name], out.dims[name] = (values, dims) if len(labels) > 1 else (values[..., 0], dims[:1])
        out.coords.update({dims[0]: features[own].tolist(), dims[1]: labels})
    for one, values in zip(layout.parameters, layout.parameter_values(draws), strict=True):
        if one.name != one.variable:
            out.draws[one.name] = one.low + one.width * values


def _by_kind(out: _Reported, coefficients: np.ndarray, draws: Draws, training: Training) -> None:
    """All the slopes in one variable, and likewise the knees, the offsets of levels and those of interventions."""
    layout = training.layout
    parts: dict[str, list[np.ndarray]] = {"slope": [], "offset": []}
    out.coords["level"] = []
    for block in layout.blocks:
        has_levels = len(block.bases) == 1 and isinstance(block.bases[0], Contrasts)
        if block.prior == "slope" or has_levels:
            labels, matrix = block.physical(layout.axes)
            matrix = matrix - has_levels * (np.array(block.centre) @ block.rotation)  # from the mean of the rows
            parts["offset" if has_levels else "slope"].append(coefficients[..., layout.columns[block.name]] @ matrix.T)
            out.coords["level"] += [f"{block.name}={label}" for label in labels if has_levels]
    out.draws.update({name: np.concatenate(own, axis=-1) for name, own in parts.items() if own})
    if knees := layout.parameters:
        out.draws["knee"] = [one.low for one in knees] + draws["knee_scaled"] * [one.width for one in knees]
    if "intervention_scaled" in draws:
        out.draws["intervention"] = (
            draws["intervention_scaled"] * np.array(layout.scale)[np.nonzero(moved(training))[0]]
        )


def _noise(draws: Draws, training: Training) -> Draws:
    layout, scale, physical = training.layout, np.array(training.layout.scale), {}
    if layout.rank:
        common = (draws["loading_scaled"] ** 2).sum(axis=-1)
        total = common + draws["unique_scaled"] ** 2 + np.square(layout.floor)
        slow = common * draws.get("autocorrelation", np.zeros(()))[..., None]
        physical["loading"] = draws["loading_scaled"] * scale[:, None]
    else:
        slow = draws.get("slow_covariance_scaled", np.zeros((len(scale),) * 2))
        covariance = draws["covariance_scaled"] + slow + np.diag(np.square(layout.floor))
        total, slow = (np.diagonal(matrix, 0, -2, -1) for matrix in (covariance, slow))
        a, b = np.tril_indices(len(scale), -1)
        if len(a):
            physical["correlation"] = covariance[..., a, b] / np.sqrt(total[..., a] * total[..., b])
    physical = {"sigma": np.sqrt(total) * scale} | physical
    if training.is_serial:
        physical |= {"white_sigma": np.sqrt(total - slow) * scale, "slow_sigma": np.sqrt(slow) * scale}
        physical["time_constant"] = -layout.typical_step / np.log(draws["decay"])
    if "nu_minus_two" in draws:
        physical["nu"] = 2 + draws["nu_minus_two"]
    return physical
