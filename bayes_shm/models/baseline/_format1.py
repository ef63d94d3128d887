"""Baselines saved in format 1, as today's code reads them.

Their model gave each record one Student-t law and linked it to the one before. That law is today's white noise with no
slow state, so their draws answer as they are. Only the likelihood of their training rows needs the old formula.
"""

import json
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr
from scipy.special import gammaln

from bayes_shm._columns import sequences
from bayes_shm._priors import Prior
from bayes_shm.models.baseline._options import PRIOR_ONLY
from bayes_shm.models.baseline.design._training import Training
from bayes_shm.models.baseline.predictive._likelihood import masked


def is_format1(state: xr.Dataset) -> bool:
    """Whether a fit's `model_state` is of that model. It stays so when the fit is saved again."""
    return "floor" not in json.loads(state.attrs["layout"])


class _Dense:
    """The scale matrix of a factor model, made for one draw at a time."""

    def __init__(self, loadings: np.ndarray, unique: np.ndarray) -> None:
        self._loadings, self._unique = loadings, unique

    def __getitem__(self, draw: int) -> np.ndarray:
        return self._loadings[draw] @ self._loadings[draw].T + np.diag(self._unique[draw] ** 2)


def completed(draws: Mapping[str, np.ndarray], priors: Mapping[str, Prior]) -> dict[str, Any]:
    """The draws with the priors for what lies beyond the training conditions, and a full scale matrix."""
    added: dict[str, Any] = {name: priors[name]._quantiles(len(draws["sigma"])) for name in PRIOR_ONLY}
    if "loading_scaled" in draws:
        added["covariance_scaled"] = _Dense(draws["loading_scaled"], draws["unique_scaled"])
    return {**draws, **added}


def carried(draws: Mapping[str, np.ndarray]) -> float:
    """The share, and the persistence, of a slow state that gives neighbours the correlation that the link gave them."""
    if "autocorrelation" not in draws:
        return 0.0
    return float(np.sqrt(draws["autocorrelation"].mean(axis=0).max() * np.mean(draws.get("persistence", 1.0))))


def linked_log_density(residual: np.ndarray, draw: Mapping[str, np.ndarray], training: Training) -> np.ndarray:
    """That of each training record given the one before, at one draw of a fit that has `autocorrelation`.

    With probability `persistence ** steps` the two are jointly Student-t, with each whitened component correlated by
    `autocorrelation ** steps`, and otherwise independent. Normal tails are always linked.
    """
    (previous, steps), observed, layout = _links(training), training.observed, training.layout
    scale = np.exp(training.scatter @ draw["scatter_coefficient"].T) if layout.scatter else np.ones_like(residual)
    white, sign, half = _whitened(residual * observed / scale, training.error_variance / scale**2, observed, draw)
    shared = observed & observed[previous]
    if len(sign) > observed.shape[1]:  # the factor form has components in common only within one pattern
        same = (observed == observed[previous]).all(axis=1) & (not training.columns.errors)
        shared = np.hstack([observed, np.ones((len(same), len(sign) - observed.shape[1]))]) * same[:, None]
    decay = shared * (previous >= 0)[:, None] * draw["autocorrelation"] ** np.round(steps, 6)[:, None]
    distance, innovation = white**2 @ sign, (white - decay * white[previous]) ** 2 / (1 - decay**2) @ sign
    count, narrowed = observed.sum(axis=1), 0.5 * np.log1p(-(decay**2)) @ (sign > 0)
    jacobian = half + (np.log(scale) * observed).sum(axis=1)
    if "nu" not in draw:
        return -0.5 * (innovation + count * np.log(2 * np.pi)) - narrowed - jacobian
    nu, log_chance = draw["nu"], np.round(steps, 6) * np.log(draw["persistence"])

    def student(size: np.ndarray, squared: np.ndarray) -> np.ndarray:
        constant = gammaln((nu + size) / 2) - gammaln(nu / 2) - size / 2 * np.log(np.pi * nu)
        return constant - (nu + size) / 2 * np.log1p(squared / nu)

    fresh = student(count, distance)
    pair = student(count + count[previous], distance[previous] + innovation) - narrowed - fresh[previous]
    return (
        np.where(previous >= 0, np.logaddexp(log_chance + pair, np.log(-np.expm1(log_chance)) + fresh), fresh)
        - jacobian
    )


def _links(training: Training) -> tuple[np.ndarray, np.ndarray]:
    """Each record's predecessor in its group, -1 for none, and the typical steps since it."""
    time, layout = training.situation.time, training.layout
    previous, gaps = np.full(len(time), -1), np.zeros(len(time))
    for rows in sequences(time, training.situation.group).values():
        previous[rows[1:]], gaps[rows[1:]] = rows[:-1], np.diff(time[rows])
    return previous, np.maximum(gaps, layout.shortest_step) / layout.typical_step


def _whitened(
    scaled: np.ndarray, errors: np.ndarray, observed: np.ndarray, draw: Mapping[str, np.ndarray]
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Components whose squares, with the signs, sum to the squared distance; and half the log determinant."""
    size = scaled.shape[1]
    if "loading_scaled" not in draw:
        root = np.linalg.cholesky(masked(np, draw["covariance_scaled"] + errors[:, :, None] * np.eye(size), observed))
        return np.linalg.solve(root, scaled[:, :, None])[:, :, 0], np.ones(size), np.log(root.diagonal(0, 1, 2)).sum(1)
    loadings, diagonal = draw["loading_scaled"], draw["unique_scaled"] ** 2 + errors
    weight, rank = observed / diagonal, loadings.shape[1]
    root = np.linalg.cholesky((loadings.T * weight[:, None, :]) @ loadings + np.eye(rank))
    explained = np.linalg.solve(root, ((scaled * weight) @ loadings)[:, :, None])[:, :, 0]
    half = np.log(root.diagonal(0, 1, 2)).sum(axis=1) + 0.5 * (observed * np.log(diagonal)).sum(axis=1)
    return np.hstack([scaled / np.sqrt(diagonal), explained]), np.repeat([1.0, -1.0], [size, rank]), half
