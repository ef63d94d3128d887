"""Metropolis moves of the parameters on which the trend's columns depend: knees, time constants and the user's own."""

import functools
from collections.abc import Callable, Mapping

import numpy as np
from scipy.special import expit, logit

from bayes_shm._errors import InputError
from bayes_shm._priors import Prior
from bayes_shm.models.baseline.design._training import Training

# A proposal is a step of nearly fixed length to either side. That wastes no tries close to the present value, and gives
# about half as many effective draws again as a normal step. These are the spike and the acceptance rate that Yang and
# Rodriguez (2013) recommend for it.
_SPIKE, _ACCEPTANCE = 0.95, 0.3
_FIRST_STEP = 0.3  # of the prior's interquartile range; tuning then moves it by any factor


class TermParameters:
    """Each moves by itself on an unconstrained scale: its log where it is positive, or its log odds between bounds."""

    def __init__(self, training: Training, priors: Mapping[str, Prior], order: np.ndarray) -> None:
        layout = training.layout
        self._priors = [priors[one.prior] if isinstance(one.prior, str) else one.prior for one in layout.parameters]
        self._blocks = [
            (
                block,
                own,
                layout.columns[block.name],
                {name: training.situation.inputs[name][order] for name in block.inputs},
            )
            for block, own in layout.parametric()
            for _ in block.parameters
        ]
        self.values = np.array([one.start for one in layout.parameters])
        quartiles = (_unconstrained(prior._quantiles(2), prior) for prior in self._priors)
        self._steps, self._tuned = _FIRST_STEP * np.array([np.ptp(pair) for pair in quartiles]), 0

    def move[S](
        self,
        design: np.ndarray,
        equations: S,
        system: Callable[[np.ndarray], S],
        evidence: Callable[[S], float],
        rng: np.random.Generator,
        *,
        tuning: bool,
    ) -> tuple[np.ndarray, S]:
        """The design after the moves, and its `system` of equations, whose log `evidence` is the likelihood.

        The coefficients are integrated out, so they must be drawn afresh before any step that depends on them.
        """
        if not len(self.values):
            return design, equations
        level, self._tuned = evidence(equations), self._tuned + tuning
        for k in range(len(self.values)):
            (block, own, at, inputs), prior, values = self._blocks[k], self._priors[k], self.values.copy()
            here = _unconstrained(values[k], prior)
            there = here + self._steps[k] * (
                _SPIKE * rng.choice([-1, 1]) + np.sqrt(1 - _SPIKE**2) * rng.standard_normal()
            )
            (values[k], prior_there), chance = _constrained(there, prior), 0.0
            moved = design.copy()
            try:
                moved[:, at] = block(inputs, values[own])
                other_level = evidence(other := system(moved))
                chance = np.nan_to_num(np.exp(min(other_level + prior_there - level - _constrained(here, prior)[1], 0)))
            except (InputError, np.linalg.LinAlgError):  # a value at which the columns are not finite has no density
                pass
            if rng.random() < chance:
                design, equations, level, self.values = moved, other, other_level, values
            if tuning:
                self._steps[k] *= np.exp(2 * (chance - _ACCEPTANCE) / (2 + self._tuned) ** 0.6)
        return design, equations


def _unconstrained(value: np.ndarray, prior: Prior) -> np.ndarray:
    low, high = prior.support
    return logit((value - low) / (high - low)) if np.isfinite(high) else np.log(value) if low == 0 else value


def _constrained(point: np.ndarray, prior: Prior) -> tuple[float, float]:
    """The value at a point of the unconstrained scale, and the log prior density on that scale."""
    low, high = prior.support
    if np.isfinite(high):
        value, log_slope = low + (high - low) * expit(point), np.log(expit(point) * expit(-point))
    else:
        value, log_slope = (np.exp(point), point) if low == 0 else (point, 0.0)
    return float(value), float(_log_density(prior)(value) + log_slope)


@functools.lru_cache(64)
def _log_density(prior: Prior) -> Callable[[float], float]:
    return prior.to_scipy().logpdf
