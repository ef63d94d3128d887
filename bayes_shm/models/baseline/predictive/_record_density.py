"""The log likelihood of records, and their replicates, at each draw; standardised."""

from collections.abc import Iterator

import numpy as np
from scipy.special import gammaln

from bayes_shm._shared import chunks
from bayes_shm.models.baseline.design._knots import simulate_state
from bayes_shm.models.baseline.design._layout import Situation
from bayes_shm.models.baseline.predictive._likelihood import (
    Patterns,
    marginal_log_density,
    simulate_white,
    white_log_density,
)
from bayes_shm.models.baseline.predictive._predictive import Predictive


def training_trends(predictive: Predictive) -> Iterator[tuple[int, np.ndarray]]:
    """Each draw's number, and its trend at the training rows."""
    for part in chunks(predictive.n_draws, predictive.training.values.size):
        which = np.arange(predictive.n_draws)[part]
        yield from zip(which.tolist(), predictive.training_trend(which), strict=True)


def of_training(predictive: Predictive) -> np.ndarray:
    """The log density (draw, record) given the slow state, as in the graph."""
    training, noise = predictive.training, predictive.noise
    rows, result = (
        Patterns.of(training.observed, training.error_variance),
        np.empty((noise.n_draws, len(training.values))),
    )
    ridge = training.ridge if training.layout.rank else None
    for draw, mean in training_trends(predictive):
        white, slow_scale, slow_root = noise.at(draw, training.scatter)
        if noise.is_serial:
            mean = mean + slow_scale * (predictive.draws["state"][draw] @ slow_root.T)[training.knots.of_record]
        result[draw] = white_log_density(np, gammaln, training.values - mean, white._replace(ridge=ridge), rows)
    return result


def of_others(
    predictive: Predictive, situation: Situation, values: np.ndarray, error_variance: np.ndarray
) -> np.ndarray:
    """The log density (draw, record) of each record alone, under the law that raises the alarms."""
    noise, result = predictive.noise, np.empty((predictive.n_draws, len(values)))
    for part, forecast in predictive.forecasts(situation):
        own, uncertainty, errors = situation.select(part), forecast.prior_covariance, error_variance[part]
        if predictive.layout.rank:  # the uncertainty's correlations would cost as much as a full covariance
            errors = errors + np.diagonal(uncertainty, 0, 1, 2)
        rows, x = Patterns.of(~np.isnan(values[part]), errors), predictive.scatter_design(own)
        for some in chunks(noise.n_draws, forecast.mean.size):
            which = np.arange(noise.n_draws)[some]
            for draw, trend in zip(which, predictive.trend(own, which), strict=True):
                (white, scale, root), residual = noise.at(draw, x), np.nan_to_num(values[part] - trend)
                if white.factors is None:
                    slow = uncertainty + root @ root.T * scale[:, :, None] * scale[:, None, :]
                else:
                    slow = (root**2).sum() / (white.factors**2).sum()
                if np.any(slow):
                    result[draw, part] = marginal_log_density(residual, white, slow, rows)
                else:
                    result[draw, part] = white_log_density(np, gammaln, residual, white, rows)
    return result


def replicates(predictive: Predictive, rng: np.random.Generator) -> np.ndarray:
    """Each draw's simulation (draw, record, feature) of the training rows, with a new path of the slow state."""
    training, noise = predictive.training, predictive.noise
    result = np.empty((noise.n_draws, *training.values.shape))
    for part in chunks(noise.n_draws, training.values.size):
        which = np.arange(noise.n_draws)[part]
        result[part] = predictive.trend(training.situation, which)
        if noise.is_serial:
            size = predictive.draws["state"].shape[-1]
            states = simulate_state(training.knots.steps, predictive.draws["decay"][which], size, rng)
        for k, draw in enumerate(which):
            white, slow_scale, slow_root = noise.at(draw, training.scatter)
            result[draw] += simulate_white(white, training.error_variance, rng)
            if noise.is_serial:
                result[draw] += slow_scale * (states[k] @ slow_root.T)[training.knots.of_record]
    return result
