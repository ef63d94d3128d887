"""The sampled variables, which are standardised, with their counterparts in the user's units."""

from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from bayes_shm.inference._sampling import label_draws
from bayes_shm.models.baseline._rows import read_features
from bayes_shm.models.baseline._terms import column_names, contrasts, owners
from bayes_shm.models.baseline._training import Training

if TYPE_CHECKING:
    from bayes_shm.models.baseline._spec import Baseline

_DIMS = {
    "intercept": ("feature",),
    "slope": ("feature", "condition"),
    "knee": ("knee_condition",),
    "offset": ("feature", "level"),
    "sigma": ("feature",),
    "correlation": ("pair",),
    "loading": ("feature", "factor"),
}


def in_physical_units(tree: xr.DataTree, training: Training, spec: "Baseline") -> xr.DataTree:
    """Add the physical variables, first in the posterior, and the observed data."""
    sampled = tree["posterior"].to_dataset()
    if training.layout.rank and "loading" not in spec.priors:
        sampled = _aligned(sampled)
    draws = {str(name): variable.to_numpy() for name, variable in sampled.data_vars.items()}
    physical, coords = _trend(draws, training)
    physical |= _noise(draws, np.array(training.layout.scale))
    coords |= {str(dim): index for dim, index in sampled.indexes.items()}
    posterior = label_draws(physical, _DIMS, coords).merge(sampled, compat="override", join="exact")
    observed = xr.Dataset(
        {"features": (("record", "feature"), read_features(training.frame, training.columns)[0])},
        coords={"feature": training.columns.features},
    )
    groups = {name: group.to_dataset() for name, group in tree.children.items()}
    return xr.DataTree.from_dict(groups | {"posterior": posterior, "observed_data": observed})


def _aligned(sampled: xr.Dataset) -> xr.Dataset:
    """Rotate each draw's loadings onto a common reference. Neither prior nor likelihood can tell rotations apart."""
    loadings = sampled["loading_relative"].to_numpy()
    reference = loadings[0, 0]
    for _ in range(3):
        left, _, right = np.linalg.svd(loadings.mT @ reference)
        rotation = left @ right
        reference = (loadings @ rotation).mean(axis=(0, 1))
    names = ("loading_relative", "loading_scaled")
    return sampled.assign({name: sampled[name].copy(data=sampled[name].to_numpy() @ rotation) for name in names})


def _trend(draws: dict[str, np.ndarray], training: Training) -> tuple[dict[str, np.ndarray], dict[str, object]]:
    layout = training.layout
    coefficients = draws["coefficient_scaled"] * np.array(layout.scale)[:, None]
    physical, coords = {"intercept": layout.centre + coefficients[..., 0]}, {}
    units = [
        1.0 if basis.kind == "harmonics" else basis.points[1] * layout.axes[basis.inputs[0]].width
        for basis in (layout.slopes[owner].bases[0] for owner in owners(layout.slopes))
    ]
    if units:
        physical["slope"], coords["condition"] = (
            coefficients[..., 1 : 1 + len(units)] / units,
            column_names(layout.slopes),
        )
    if layout.hinges:
        axes = [layout.axes[basis.inputs[0]] for basis in layout.hinges.values()]
        physical["knee"] = [axis.low for axis in axes] + draws["knee_scaled"] * [axis.width for axis in axes]
    offsets, levels = [], []
    for position, term in enumerate(layout.pooled):
        basis = term.bases[0]
        if len(term.bases) == 1 and basis.kind in ("levels", "clusters"):
            own = coefficients[..., 1 + len(units) :][..., owners(layout.pooled) == position]
            offsets.append(own @ ((contrasts(basis.size) - term.centre) @ term.rotation).T)
            names = layout.axes[basis.inputs[0]].levels or range(basis.size)
            levels += [f"{term.name}={name}" for name in names]
    if offsets:
        physical["offset"], coords["level"] = np.concatenate(offsets, axis=-1), levels
    return physical, dict(coords)


def _noise(draws: dict[str, np.ndarray], scale: np.ndarray) -> dict[str, np.ndarray]:
    if "loading_scaled" in draws:
        variances = (draws["loading_scaled"] ** 2).sum(axis=-1) + draws["unique_scaled"] ** 2
        physical = {"sigma": np.sqrt(variances) * scale, "loading": draws["loading_scaled"] * scale[:, None]}
    else:
        covariance = draws["covariance_scaled"]
        sigma, (a, b) = np.sqrt(np.diagonal(covariance, axis1=-2, axis2=-1)), np.tril_indices(len(scale), -1)
        physical = {"sigma": sigma * scale}
        if len(a):
            physical["correlation"] = covariance[..., a, b] / (sigma[..., a] * sigma[..., b])
    if "nu_minus_two" in draws:
        physical["nu"] = 2 + draws["nu_minus_two"]
    return physical
