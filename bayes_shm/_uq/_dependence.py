"""Dependence among inputs: whether it can be ignored, and a Gaussian copula for when it cannot."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtri

from bayes_shm._errors import InputError, listing, warn

_TOLERATED_CORRELATION = 0.3
_FALSE_WARNING_RATE = 0.002


def _probabilities(observed: np.ndarray) -> np.ndarray:
    return pd.DataFrame(observed).rank().to_numpy() / (len(observed) + 1)


def warn_if_dependent(observed: np.ndarray, inputs: Sequence[str], groups: np.ndarray) -> None:
    """Warn of inputs, not in one of the groups (group, input), whose dependence is both strong and beyond chance.

    Ranks and their squares are compared, so that a U-shaped relation is found as well as a monotone one.
    """
    n, d = observed.shape
    ranks = _probabilities(observed) - 0.5
    scores = np.hstack([ranks, ranks**2])
    scores -= scores.mean(axis=0)
    scores /= np.maximum(np.linalg.norm(scores, axis=0), 1e-9)
    strength = np.abs(scores.T @ scores).reshape(2, d, 2, d).max(axis=(0, 2))
    strength = np.triu(np.where(groups.T @ groups, 0.0, strength))
    by_chance = -ndtri(_FALSE_WARNING_RATE / (4 * d * d)) / np.sqrt(n - 1)
    pairs = np.argwhere(strength > max(_TOLERATED_CORRELATION, by_chance))
    if len(pairs):
        found = [f"{inputs[i]} and {inputs[j]} ({strength[i, j]:.2f})" for i, j in pairs]
        warn(
            f"Sobol indices assume independent inputs, but the data show a rank correlation between {listing(found, 5)}"
            ". The indices then rest on combinations that do not occur. Use shapley, or put those inputs in one group."
        )


def copula_correlation(observed: np.ndarray | None, given: Any, inputs: Sequence[str]) -> np.ndarray:
    """The correlation of the inputs' normal scores: as given, else as observed, else none."""
    d = len(inputs)
    if given is None:
        scores = np.eye(d) if observed is None else np.atleast_2d(np.corrcoef(ndtri(_probabilities(observed)).T))
    elif isinstance(given, pd.DataFrame):
        scores = given.reindex(index=inputs, columns=inputs).to_numpy(float)
    else:
        scores = np.asarray(given, dtype=float)
    valid = scores.shape == (d, d) and np.allclose(scores, scores.T) and np.allclose(scores.diagonal(), 1)
    if not valid or np.linalg.eigvalsh(scores)[0] < -1e-10:
        raise InputError(
            f"correlation must be a symmetric, positive semi-definite {d} by {d} matrix with ones on its diagonal, "
            f"over {listing(inputs)}."
        )
    return (1 - 1e-8) * scores + 1e-8 * np.eye(d)  # duplicate sensors make it singular
