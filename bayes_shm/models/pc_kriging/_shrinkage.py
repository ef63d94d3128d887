"""The hierarchical prior of the chaos coefficients.

Each coefficient is normal about zero, and the logarithm of its standard deviation is a sum of effects that it shares
with the terms like it. The data can thus switch off an input, a pair of inputs, a degree or a symmetry class as a
whole, with a few tens of parameters in place of one for every term.
"""

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import gammaln

from bayes_shm._priors import Prior

NOISE_FLOOR = 1e-5  # of the output's standard deviation; it keeps the covariance positive definite

DEFAULT_PRIORS = {
    "trend_scale": Prior("LogNormal", mu=-1.5, sigma=1),
    "interaction": Prior("LogNormal", mu=-1.5, sigma=1),
    "smoothness": Prior("Normal", mu=0.3, sigma=0.4),
    "relevance": Prior("LogNormal", mu=0, sigma=1),
    "decay": Prior("LogNormal", mu=-0.5, sigma=0.6),
    "symmetry": Prior("Normal", mu=0, sigma=1),
    "subset_factor": Prior("LogNormal", mu=0, sigma=1.5),
    "degree_factor": Prior("LogNormal", mu=0, sigma=0.7),
    "kernel_scale": Prior("HalfNormal", sigma=0.5),
    "kernel_length": Prior("LogNormal", mu=0.3, sigma=0.8),
    "noise_scale": Prior("HalfNormal", sigma=0.5),
}
_SIGNED = ("smoothness", "symmetry")


@dataclass(frozen=True, eq=False)
class Effect:
    """One parameter of the prior, and how often (term, entry) each of its entries counts towards each term."""

    name: str
    counts: np.ndarray
    dim: str | None = None
    labels: Sequence[str] = ()


def effects(indices: np.ndarray, inputs: Sequence[str]) -> list[Effect]:
    """The effects on terms of the given degrees (term, input)."""
    active = indices > 0
    order = active.sum(axis=1, keepdims=True)
    subsets = {name: active[:, i] & (order[:, 0] == 1) for i, name in enumerate(inputs)}
    for i, j in itertools.combinations(range(len(inputs)), 2):
        if (both := active[:, i] & active[:, j]).any():
            subsets[f"{inputs[i]} * {inputs[j]}"] = both
    degrees = {
        f"{name}^{k}": column == k
        for name, column in zip(inputs, indices.T, strict=True)
        for k in np.union1d(column[column > 0], [1])
    }
    return [
        Effect("trend_scale", order > 0),
        Effect("interaction", np.maximum(order - 1, 0)),
        Effect("smoothness", -gammaln(indices + 1).sum(axis=1, keepdims=True)),
        Effect("relevance", active, "input", inputs),
        Effect("decay", np.maximum(indices - 1, 0), "input", inputs),
        Effect("symmetry", active * (-1.0) ** indices, "input", inputs),
        Effect("subset_factor", np.column_stack(list(subsets.values())), "subset", list(subsets)),
        Effect("degree_factor", np.column_stack(list(degrees.values())), "polynomial", list(degrees)),
    ]


def count_matrix(parts: Sequence[Effect]) -> np.ndarray:
    """The counts of all the effects, side by side."""
    return np.hstack([part.counts for part in parts], dtype=float)


def term_scale(parts: Sequence[Effect], counts: Any, values: Mapping[str, Any], xp: Any = np) -> Any:
    """The prior standard deviation of each coefficient, given one value of each parameter."""
    logs = [values[part.name] if part.name in _SIGNED else xp.log(values[part.name]) for part in parts]
    return xp.exp(counts @ xp.concatenate([xp.atleast_1d(value) for value in logs]))
