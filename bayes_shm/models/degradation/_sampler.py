"""Metropolis-Hastings for the whole model, with the linearised model as its proposal.

The chain moves on the scales and on standard normal noise, from which the linearised posterior makes coefficients and
states. Were the model linear, the noise would be independent of the scales and every refreshment of it accepted. Each
move is accepted by the ratio of the exact density to the linearised one, so the draws are of the nonlinear model.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from rich.console import Console
from rich.progress import track
from scipy.special import ndtr

from bayes_shm._priors import Prior
from bayes_shm._threads import one_blas_thread
from bayes_shm.inference._settings import Sampling
from bayes_shm.models._shared import chunks
from bayes_shm.models.degradation._collapsed import Collapsed, Factors
from bayes_shm.models.degradation._likelihood import Likelihood
from bayes_shm.models.degradation._linearised import Linearised, apply, matched_state
from bayes_shm.models.degradation._population import Population, Scales
from bayes_shm.models.degradation._projection import NEARLY_LINEAR, Projection
from bayes_shm.models.degradation._proposal import Mixture, effective_size, tempered

_ROUNDS, _ROUND_DRAWS, _ROUND_EFFECTIVE = 30, 150, 30
_FINAL_DRAWS, _COMPONENTS = 600, 3
_NEWTON_STEPS, _SETTLED = 8, 0.1
_FARTHEST_SCORE = 6.0
_MOST_SCALE_STEPS = 6
_STEP_SIZES = (1.0, 1.0, 0.5)  # of the noise's Crank-Nicolson moves; 1 draws it afresh


class _Point(NamedTuple):
    """Where each chain stands; `log_weight` (chain, specimen) is the exact log density less the linearised one."""

    coefficients: np.ndarray
    state: np.ndarray
    log_weight: np.ndarray


@dataclass(frozen=True)
class _Target:
    model: Collapsed
    projection: Projection | None

    def at(self, factors: Factors, common: np.ndarray, own: np.ndarray) -> _Point:
        likelihood = self.model.linear.likelihood
        change = factors.coefficients(common)
        deviation, coefficients = factors.deviations(change, own), self.model.prior_mean + change
        mean, effects = likelihood.structure.mean(coefficients)
        state, log_weight = mean[:, None] + deviation, 0.0
        if self.projection:
            correction = self.projection.forward(state, effects)
            log_weight = -((correction @ factors.precision) * (deviation + correction / 2)).sum(axis=-1)
            state = state + correction
            log_weight = log_weight - self.projection.log_jacobian(state, effects)
        border = np.column_stack([change, -np.ones(len(change))])[:, None].repeat(own.shape[1], axis=1)
        linear = apply(self.model.columns, np.concatenate([deviation, border], axis=-1))
        exact = likelihood.readings.size - likelihood.expected(state, effects)
        gap = likelihood.misfit(linear, factors.variance) - likelihood.misfit(exact, factors.variance)
        return _Point(coefficients, state, log_weight + gap / 2)


@one_blas_thread()
def sample(likelihood: Likelihood, priors: Mapping[str, Prior], settings: Sampling) -> tuple[Population, np.ndarray]:
    """The parameters and the states, with the chains joined along the first axis."""
    rng, chains, total = np.random.default_rng(settings.random_seed), settings.chains, settings.tune + settings.draws
    to_scales = _ScaleMap(likelihood.structure.scale_names, priors)
    model, proposal, efficiency, usual = _adapt(likelihood, priors, to_scales, rng)
    target = _Target(model, _projection_if_needed(model, usual, rng))
    steps = int(np.clip(np.ceil(1.2 / efficiency), 2, _MOST_SCALE_STEPS))
    scores = proposal.draw(total * steps * chains, rng)
    ratio, offered = proposal.log_prior_ratio(scores), to_scales(scores)

    def offers(which: np.ndarray) -> Factors:
        return model.factors({name: value[which] for name, value in offered.items()})

    held = np.arange(chains)
    factors = offers(held)
    common, own = np.zeros((chains, len(model.prior_mean))), np.zeros((chains, *model.linear.state.shape))
    point, kept = target.at(factors, common, own), []
    shown = track(range(total), "Sampling", console=Console(stderr=True), disable=not settings.progressbar)
    for iteration in shown:
        # Several steps on the linearised marginal make one reversible proposal for the scales (Liu 2001, 9.4).
        batch = iteration * steps * chains + np.arange(steps * chains)
        candidates = offers(batch)
        level, chosen = factors.log_marginal + ratio[held], np.full(chains, -1)
        for step in np.arange(steps * chains).reshape(steps, chains):
            other = candidates.log_marginal[step] + ratio[batch[step]]
            moves = _accepts(other - level, rng)
            level, chosen = np.where(moves, other, level), np.where(moves, step, chosen)
        proposed = Factors(*(part[chosen] for part in candidates))
        trial = target.at(proposed, common, own)
        moves = (chosen >= 0) & _accepts((trial.log_weight - point.log_weight).sum(axis=1), rng)
        held = np.where(moves, batch[chosen], held)
        _move(moves, (*factors, *point), (*proposed, *trial))

        fresh = _refreshed(common, rng)
        trial = target.at(factors, fresh, own)
        _move(_accepts((trial.log_weight - point.log_weight).sum(axis=1), rng), (common, *point), (fresh, *trial))

        fresh = _refreshed(own, rng)
        trial = target.at(factors, common, fresh)
        _move(_accepts(trial.log_weight - point.log_weight, rng), (own, *point[1:]), (fresh, *trial[1:]))
        if iteration >= settings.tune:
            kept.append((held, point.coefficients.copy(), point.state.copy()))
    which, coefficients, states = (np.concatenate(np.stack(part, axis=1)) for part in zip(*kept, strict=True))
    return Population(coefficients, {name: value[which] for name, value in offered.items()}), states


def _accepts(log_ratio: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    return -rng.standard_exponential(log_ratio.shape) < log_ratio


def _move(where: np.ndarray, current: tuple[np.ndarray, ...], proposed: tuple[np.ndarray, ...]) -> None:
    for old, new in zip(current, proposed, strict=True):
        old[where] = new[where]


def _refreshed(noise: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    step = rng.choice(_STEP_SIZES, (*noise.shape[:-1], 1))
    return np.sqrt(1 - step**2) * noise + step * rng.standard_normal(noise.shape)


class _ScaleMap:
    """From normal scores (draw, scale) to the scales."""

    def __init__(self, names: list[str], priors: Mapping[str, Prior]) -> None:
        self.priors = {name: priors[name].to_scipy() for name in names}

    def __call__(self, scores: np.ndarray) -> Scales:
        levels = ndtr(np.clip(scores, -_FARTHEST_SCORE, _FARTHEST_SCORE)).T
        return {name: prior.ppf(level) for (name, prior), level in zip(self.priors.items(), levels, strict=True)}


def _adapt(
    likelihood: Likelihood, priors: Mapping[str, Prior], to_scales: _ScaleMap, rng: np.random.Generator
) -> tuple[Collapsed, Mixture, float, Scales]:
    """The linearised model, the scales' proposal, its share of effective draws, and the scales at its centre."""
    structure, count = likelihood.structure, len(to_scales.priors)
    prior_mean, prior_sd = structure.normal_priors(priors)
    mean, effects = structure.mean(prior_mean)
    model = Collapsed(Linearised(likelihood, matched_state(likelihood, mean, effects), effects), prior_mean, prior_sd)
    proposal, settled = Mixture(np.ones(1), np.zeros((1, count)), np.eye(count)[None]), 0

    def weighed(draws: int) -> tuple[np.ndarray, np.ndarray]:
        scores = proposal.draw(draws, rng)
        scales, size = to_scales(scores), model.columns.size + model.columns[:, 0].size * model.columns.shape[-1]
        parts = [model.factors({k: v[part] for k, v in scales.items()}).log_marginal for part in chunks(draws, size)]
        return scores, np.concatenate(parts) + proposal.log_prior_ratio(scores)

    for _ in range(_ROUNDS):
        usual = to_scales(proposal.means)
        model = _relinearised(model, usual)
        if settled == 2:
            break
        scores, log_weight = weighed(_ROUND_DRAWS)
        weights, untempered = tempered(log_weight, _ROUND_EFFECTIVE)
        proposal, settled = Mixture.fitted(scores, weights, 1), settled + untempered
    for _ in range(2):
        scores, log_weight = weighed(_FINAL_DRAWS)
        proposal = Mixture.fitted(scores, tempered(log_weight, _ROUND_EFFECTIVE)[0], _COMPONENTS)
    return model, proposal, effective_size(log_weight) / _FINAL_DRAWS, usual


def _relinearised(model: Collapsed, scales: Scales) -> Collapsed:
    """The model about the joint mode of the states and coefficients."""
    likelihood = model.linear.likelihood
    root, reach = np.linalg.cholesky(likelihood.structure.covariance(scales)[0]), np.abs(likelihood.covariates).max((0, 1))
    for _ in range(_NEWTON_STEPS):
        factors, before = model.factors(scales), model.linear.effects
        mean, effects = likelihood.structure.mean(model.prior_mean + factors.coefficients(np.zeros(1))[0])
        shift = np.abs(effects - before) @ reach  # in log rate, which a step may change by one at most
        linear, gain = model.linear.improved(mean, before + (effects - before) / max(shift, 1), root, factors.variance[0])
        model = Collapsed(linear, model.prior_mean, model.prior_sd)
        if max(gain, shift) < _SETTLED:
            break
    return model


def _projection_if_needed(model: Collapsed, scales: Scales, rng: np.random.Generator, trials: int = 30) -> Projection | None:
    factors = model.factors({name: value.repeat(trials) for name, value in scales.items()})
    noise = np.zeros(1), rng.standard_normal((trials, *model.linear.state.shape))
    root = np.linalg.cholesky(model.linear.likelihood.structure.covariance(scales)[0])
    plain = _Target(model, None).at(factors, *noise).log_weight.var(axis=0).mean()
    return Projection.of(model.linear, root, factors.variance[0]) if plain > NEARLY_LINEAR else None
