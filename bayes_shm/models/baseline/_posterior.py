"""From draws of the free variables, which are standardised, to the whole posterior with its physical variables."""

from collections.abc import Collection

import numpy as np
import xarray as xr

from bayes_shm.models._draws import completed, read_draws, summarised
from bayes_shm.models.baseline._options import _BaselineOptions
from bayes_shm.models.baseline._variables import (
    coordinates,
    correlation_root,
    dimensions,
    is_conjugate,
    placing,
    prior_only,
    recurring,
)
from bayes_shm.models.baseline.design._bases import contrasts, owners
from bayes_shm.models.baseline.design._rows import read_features
from bayes_shm.models.baseline.design._training import Training

type Draws = dict[str, np.ndarray]

_PHYSICAL = {
    "intercept": ("feature",),
    "slope": ("feature", "condition"),
    "knee": ("knee_condition",),
    "offset": ("feature", "level"),
    "intervention": ("step",),
    "sigma": ("feature",),
    "white_sigma": ("feature",),
    "slow_sigma": ("feature",),
    "correlation": ("pair",),
    "loading": ("feature", "factor"),
}


def free_variables(spec: _BaselineOptions, training: Training) -> list[str]:
    """The variables of the graph from which all answers follow."""
    layout, pairs = training.layout, len(training.columns.features) > 1
    wanted = {
        "intercept_scaled": True,
        "slope_scaled": layout.slopes,
        "trend_scale trend_coefficient": layout.pooled,
        "intervention_scaled": layout.interventions,
        "knee_scaled": layout.hinges,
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


def with_physical(posterior: xr.Dataset, names: Collection[str], training: Training, *, align: bool) -> xr.Dataset:
    """The physical variables, the graph's deterministic ones and then the posterior's own, of which `names` count."""
    dims, coords = dimensions(training), coordinates(training)
    free = read_draws(posterior, {name: dims.get(name, ()) for name in names}, coords)
    free = aligned(free) if align else free
    draws = free if "covariance_scaled" in free else _derived(free, training) | free
    posterior = completed(posterior.drop_vars(draws, errors="ignore"), draws, dims, coords)
    physical, levels = _trend(draws, training)
    return summarised(posterior, physical | _noise(draws, training), _PHYSICAL, coords | {"level": levels})


def observed_data(training: Training) -> xr.Dataset:
    values = read_features(training.frame, training.columns)[0]
    return xr.Dataset({"features": (("record", "feature"), values)}, {"feature": training.columns.features})


def _derived(free: Draws, training: Training) -> Draws:
    """The graph's deterministic variables."""
    layout, size = training.layout, len(training.columns.features)
    parts = [free[name] for name in ("intercept_scaled", "slope_scaled", "trend_coefficient") if name in free]
    if layout.interventions:
        parts.append(np.tensordot(free["intervention_scaled"], placing(training), 1))
    result, share = {"coefficient_scaled": np.concatenate(parts, axis=-1)}, free.get("autocorrelation", np.zeros(()))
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
            own = free["recurrence"][at], result["decay"][at]
            result["recurring_scaled"][at] = recurring(np, slow, *own, *training.recurrence)
    return result


def _trend(draws: Draws, training: Training) -> tuple[Draws, list[str]]:
    layout, scale = training.layout, np.array(training.layout.scale)
    coefficients = (draws["coefficient_scaled"] + draws.get("recurring_scaled", 0)) * scale[:, None]
    physical = {"intercept": layout.centre + coefficients[..., 0]}
    units = [
        1.0 if basis.kind == "harmonics" else basis.points[1] * layout.axes[basis.inputs[0]].width
        for basis in (layout.slopes[owner].bases[0] for owner in owners(layout.slopes))
    ]
    if units:
        physical["slope"] = coefficients[..., 1 : 1 + len(units)] / units
    if layout.hinges:
        axes = [layout.axes[basis.inputs[0]] for basis in layout.hinges.values()]
        physical["knee"] = [axis.low for axis in axes] + draws["knee_scaled"] * [axis.width for axis in axes]
    if layout.interventions:
        physical["intervention"] = draws["intervention_scaled"] * scale[np.nonzero(training.moved)[0]]
    offsets, levels = [], []
    for term in layout.pooled:
        basis = term.bases[0]
        if len(term.bases) == 1 and basis.kind in ("levels", "clusters"):
            own = coefficients[..., layout.columns[term.name]]
            offsets.append(own @ ((contrasts(basis.size) - term.centre) @ term.rotation).T)
            names = layout.axes[basis.inputs[0]].levels or range(basis.size)
            levels += [f"{term.name}={name}" for name in names]
    if offsets:
        physical["offset"] = np.concatenate(offsets, axis=-1)
    return physical, levels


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
