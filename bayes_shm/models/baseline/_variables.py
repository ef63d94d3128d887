"""The model's variables: their names and dimensions, and the formulas for those that follow from the free ones.

The formulas take an array namespace, so that the graph and the draws share them.
"""

from typing import Any

import numpy as np

from bayes_shm._errors import InputError
from bayes_shm.models.baseline._options import PRIOR_ONLY, _BaselineOptions
from bayes_shm.models.baseline.design._layout import BaselineLayout, column_names
from bayes_shm.models.baseline.design._training import Training
from bayes_shm.terms import Term
from bayes_shm.terms._block import Block

_MATRIX = ("feature", "other_feature")
DIMS = {
    "intercept_scaled": ("feature", "constant"),
    "slope_scaled": ("feature", "condition"),
    "trend_scale": ("feature", "trend_term"),
    "trend_coefficient": ("feature", "trend_column"),
    "optional_scale": ("feature", "optional_term"),
    "optional_coefficient": ("feature", "optional_column"),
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

POOLED = {"trend": "term_scale", "optional": "optional_scale"}
"""The prefix of the variables of each kind of pooled block, and the prior of its scales."""

PHYSICAL = {
    "intercept": ("feature",),
    "sigma": ("feature",),
    "white_sigma": ("feature",),
    "slow_sigma": ("feature",),
    "correlation": ("pair",),
    "loading": ("feature", "factor"),
    "time_constant": (),
    "nu": (),
}
BY_KIND = {
    "slope": ("feature", "condition"),
    "knee": ("knee_condition",),
    "offset": ("feature", "level"),
    "intervention": ("step",),
}
"""The physical variables that gather the coefficients of a trend that is given by options, and not by terms."""

LATENT = (*DIMS, *PRIOR_ONLY, "autocorrelation", "persistence", "decay", "nu_minus_two")
_TAKEN = {
    *LATENT,
    *PHYSICAL,
    *(dim for dims in DIMS.values() for dim in dims),
    "chain",
    "draw",
    "record",
    "features",
    "mean",
}


def is_conjugate(spec: _BaselineOptions, training: Training) -> bool:
    """Whether the posterior is known exactly: a linear model with normal noise, its own priors and complete rows."""
    return has_conjugate_form(spec, training) and bool(training.observed.all())


def has_conjugate_form(spec: _BaselineOptions, training: Training) -> bool:
    """As `is_conjugate`, were no value missing."""
    layout = training.layout
    linear = layout.blocks == layout.with_prior("slope") and not layout.parameters and bool(training.present.all())
    noise = training.is_serial or training.columns.errors or layout.scatter or layout.rank
    return spec._may_be_exact and linear and not noise


def term_variable(spec: _BaselineOptions, term: Term) -> str:
    """The name of a term's coefficients in the posterior: its own, unless the model has another use for that."""
    taken = _TAKEN | ({*BY_KIND, "level"} if spec.terms is None else set())
    return term._variable("term" if term._variable() in taken else "")


def stated_variable(layout: BaselineLayout, block: Block) -> str:
    """The name of the free variable of a block whose prior is stated."""
    return next(term for term in layout.terms if term.name == block.term)._variable("stated")


def check_parameter_names(training: Training) -> None:
    names = [one.name for one in training.layout.parameters]
    taken = {*_TAKEN, *BY_KIND, *(term._variable() for term in training.layout.terms)}
    for name in (name for name in names if name in taken or names.count(name) > 1):
        raise InputError(f"A term's parameter would be called {name!r}, which is taken. Give the term another name.")


def dimensions(training: Training) -> dict[str, tuple[str, ...]]:
    """Each variable's. In the low-rank form the factors share one `autocorrelation`."""
    stated = {
        name: (f"{name}_feature", f"{name}_column")
        for name in (stated_variable(training.layout, block) for block in training.layout.stated)
    }
    return DIMS | stated | ({} if training.layout.rank else {"autocorrelation": ("feature",)})


def coordinates(training: Training) -> dict[str, Any]:
    """The labels along each dimension."""
    features, layout = training.columns.features, training.layout
    steps, pairs = layout.with_prior("intervention"), np.tril_indices(len(features), -1)
    coords = {
        "feature": features,
        "other_feature": features,
        "pair": [f"{features[a]}, {features[b]}" for a, b in zip(*pairs, strict=True)],
        "column": ["intercept", *column_names(layout.blocks)],
        "constant": ["intercept"],
        "condition": column_names(layout.with_prior("slope")),
        "step": [f"{features[j]} {steps[k].name}" for j, k in np.argwhere(moved(training))],
        "knee_condition": [
            block.inputs[0] for block, _ in layout.parametric() if block.parameters[0].variable == "knee_scaled"
        ],
        "scatter_term": [block.name for block in layout.scatter],
        "scatter_column": column_names(layout.scatter),
        "factor": range(layout.rank),
        "knot": range(len(training.knots.steps)),
        "component": range(layout.rank or len(features)),
    }
    for prefix, prior in POOLED.items():
        blocks = layout.with_prior(prior)
        coords |= {f"{prefix}_term": [block.name for block in blocks], f"{prefix}_column": column_names(blocks)}
    for block in layout.stated:
        name, own = stated_variable(training.layout, block), block.features or features
        coords |= {f"{name}_feature": [one for one in features if one in own], f"{name}_column": block.labels}
    return coords


def prior_only(training: Training) -> tuple[str, ...]:
    """Those of `PRIOR_ONLY` that this structure has."""
    return PRIOR_ONLY if training.recurrence[0].size else PRIOR_ONLY[:-1]


def moved(training: Training) -> np.ndarray:
    """Which features (feature, step) have each step that has the default prior."""
    return training.present[:, training.layout.places(training.layout.with_prior("intervention"))]


def placing(training: Training) -> np.ndarray:
    """The matrix (offset, feature, step) that puts each of those offsets in its place."""
    where = moved(training)
    return np.eye(where.size)[where.ravel()].reshape(-1, *where.shape)


def own_features(training: Training, block: Block) -> np.ndarray:
    """Which features have a block."""
    return training.present[:, training.layout.columns[block.name].start]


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
