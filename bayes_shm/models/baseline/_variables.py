"""The model's variables: their names and dimensions, and the formulas for those that follow from the free ones.

The formulas take an array namespace, so that the graph and the draws share them.
"""

from typing import Any

import numpy as np

from bayes_shm.models.baseline._options import _BaselineOptions
from bayes_shm.models.baseline.design._bases import column_names
from bayes_shm.models.baseline.design._training import Training

PRIOR_ONLY = ("slope_change", "own_slope_change", "new_effect", "recurrence")
"""The variables of which the training rows say nothing."""

_MATRIX = ("feature", "other_feature")
DIMS = {
    "intercept_scaled": ("feature", "constant"),
    "slope_scaled": ("feature", "condition"),
    "trend_scale": ("feature", "trend_term"),
    "trend_coefficient": ("feature", "trend_column"),
    "intervention_scaled": ("step",),
    "knee_scaled": ("knee_condition",),
    "scatter_scale": ("scatter_term",),
    "scatter_coefficient": ("feature", "scatter_column"),
    "slow_scatter": ("feature",),
    "slow_scatter_coefficient": ("feature", "scatter_column"),
    "sigma_scaled": ("feature",),
    "partial_correlation_unit": ("pair",),
    "slow_partial_correlation_unit": ("pair",),
    "loading_relative": ("feature", "factor"),
    "unique_relative": ("feature",),
    "loading_scaled": ("feature", "factor"),
    "unique_scaled": ("feature",),
    "state": ("knot", "component"),
    "coefficient_scaled": ("feature", "column"),
    "recurring_scaled": ("feature", "column"),
    "covariance_scaled": _MATRIX,
    "slow_covariance_scaled": _MATRIX,
    "bartlett_diagonal": ("feature",),
    "bartlett_lower": ("pair",),
    "coefficient_raw": ("feature", "column"),
}


def is_conjugate(spec: _BaselineOptions, training: Training) -> bool:
    """Whether the posterior is known exactly: a linear model with normal noise, its own priors and complete rows."""
    layout = training.layout
    plain = spec.tails == "normal" and not (training.is_serial or training.columns.errors)
    linear = not (layout.pooled or layout.scatter or layout.hinges or layout.rank or layout.interventions)
    return plain and linear and not spec.priors.keys() - PRIOR_ONLY and bool(training.observed.all())


def dimensions(training: Training) -> dict[str, tuple[str, ...]]:
    """Each variable's. In the low-rank form the factors share one `autocorrelation`."""
    return DIMS | ({} if training.layout.rank else {"autocorrelation": ("feature",)})


def coordinates(training: Training) -> dict[str, Any]:
    """The labels along each dimension."""
    features, layout = training.columns.features, training.layout
    after, pairs = [f"after {one.label}" for one in layout.interventions], np.tril_indices(len(features), -1)
    return {
        "feature": features,
        "other_feature": features,
        "pair": [f"{features[a]}, {features[b]}" for a, b in zip(*pairs, strict=True)],
        "column": ["intercept", *column_names([*layout.slopes, *layout.pooled]), *after],
        "constant": ["intercept"],
        "condition": column_names(layout.slopes),
        "trend_term": [term.name for term in layout.pooled],
        "trend_column": column_names(layout.pooled),
        "step": [f"{features[j]} {after[k]}" for j, k in np.argwhere(training.moved)],
        "knee_condition": [basis.inputs[0] for basis in layout.hinges.values()],
        "scatter_term": [term.name for term in layout.scatter],
        "scatter_column": column_names(layout.scatter),
        "factor": range(layout.rank),
        "knot": range(len(training.knots.steps)),
        "component": range(layout.rank or len(features)),
    }


def prior_only(training: Training) -> tuple[str, ...]:
    """Those of `PRIOR_ONLY` that this structure has."""
    return PRIOR_ONLY if training.recurrence[0].size else PRIOR_ONLY[:-1]


def placing(training: Training) -> np.ndarray:
    """The matrix (step, feature, intervention) that puts each declared offset in its place."""
    moved = training.moved
    return np.eye(moved.size)[moved.ravel()].reshape(-1, *moved.shape)


def lower_triangle(values: Any, size: int) -> Any:
    """The last axis laid out below the diagonal of a matrix."""
    position = np.zeros((size, size), dtype="int64")
    position[np.tril_indices(size, -1)] = np.arange(size * (size - 1) // 2)
    return values[..., position] * np.tri(size, k=-1)


def correlation_root(xp: Any, unit: Any, size: int) -> Any:
    """The Cholesky factor of the correlation whose partial correlations, moved onto (0, 1), are `unit`."""
    if size == 1:
        return xp.ones((1, 1))
    triangle = lower_triangle(2 * unit - 1, size)
    return (triangle + np.eye(size)) * xp.exp(0.5 * xp.log1p(-(triangle**2)) @ np.tri(size, k=-1).T)


def recurring(xp: Any, slow: Any, share: Any, decay: Any, values: Any, basis: Any, design: Any) -> Any:
    """The coefficients (feature, column) of the slow part's response to the conditions that is expected to recur.

    It is `share` of the slow part's ridge regression on the conditions. The ridge is the state's time constant, so
    that a resemblance seen over only a few of those counts for little. The last three arguments are those of
    `Training.recurrence`.
    """
    return share * (slow.T @ design / (values - 1 / xp.log(decay))) @ basis.T
