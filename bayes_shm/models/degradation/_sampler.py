"""Metropolis-Hastings for the whole model, with the linearised model as its proposal.

The chain moves on the scales and on standard normal noise, from which the linearised posterior makes coefficients and
states. Were the model linear, the noise would be independent of the scales and every refreshment of it accepted. Each
move is accepted by the ratio of the exact density to the linearised one, so the draws are of the nonlinear model.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from rich.console import Console
from rich.progress import track
from scipy.special import ndtr

from bayes_shm._priors import Prior
from bayes_shm._shared import chunks
from bayes_shm._threads import one_blas_thread
from bayes_shm.inference._settings import Sampling
from bayes_shm.models.degradation._collapsed import Collapsed, Factors
from bayes_shm.models.degradation._likelihood import Likelihood
from bayes_shm.models.degradation._linearised import Linearised, apply, matched_state
from bayes_shm.models.degradation._population import Population, Scales
from bayes_shm.models.degradation._projection import Projection
from bayes_shm.models.degradation._proposal import Mixture, effective_size, tempered

_ROUNDS, _ROUND_DRAWS, _ROUND_EFFECTIVE = 30, 150, 30
_FINAL_DRAWS, _COMPONENTS = 600, 3
_NEWTON_STEPS, _SETTLED = 8, 0.1
_FARTHEST_SCORE = 6.0
_SCALE_MOVES, _MOST_SCALE_STEPS, _MOST_FACTORISATIONS = 1.5, 6, 120  # in one sweep of one chain
_BATCHES_AT_ONCE = 200
_PILOT, _EFFICIENT = 60, 0.85  # proposals with that share of effective draws are not bent
_WANTED_MOVES, _MOST_SWEEPS = 0.9, 4  # for each draw that is kept
_STEP_SIZES = (1.0, 1.0, 1.0, 0.4)  # of the noise's Crank-Nicolson moves; 1 draws it afresh


class _Offers(NamedTuple):
    """Proposed scales (offer, scale), with the log of their prior over their proposal."""

    scales: np.ndarray
    log_ratio: np.ndarray
    factors: Factors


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
        state, log_weight = mean[:, None] + deviation, np.zeros(own.shape[:2])
        if self.projection:
            correction, log_volume = self.projection.forward_with_volume(state, effects)
            log_weight = log_volume - ((correction @ factors.precision) * (deviation + correction / 2)).sum(axis=-1)
            state = state + correction
        border = np.column_stack([change, -np.ones(len(change))])[:, None].repeat(own.shape[1], axis=1)
        linear = apply(self.model.columns, np.concatenate([deviation, border], axis=-1))
        exact = likelihood.readings.size - likelihood.expected(state, effects)
        gap = likelihood.misfit(linear, factors.variance) - likelihood.misfit(exact, factors.variance)
        return _Point(coefficients, state, log_weight + gap / 2)


class _Chains:
    """All the chains, moved together."""

    def __init__(self, target: _Target, offers: Iterator[_Offers], count: int, rng: np.random.Generator) -> None:
        self._target, self._offers, self._rng = target, offers, rng
        first = next(offers)
        self.scales, self._log_ratio = first.scales[:count], first.log_ratio[:count]
        self._factors = Factors(*(part[:count] for part in first.factors))
        self._common = np.zeros((count, len(target.model.prior_mean)))
        self._own = np.zeros((count, *target.model.linear.state.shape))
        self.point = target.at(self._factors, self._common, self._own)

    def sweep(self) -> float:
        """Move everything once, and return the lesser share of the population's two moves that was accepted."""
        accepted = min(self._move_scales(), self._move_coefficients())
        fresh = _refreshed(self._own, self._rng)
        trial = self._target.at(self._factors, self._common, fresh)
        moves = _accepts(trial.log_weight, self.point.log_weight, self._rng)
        _move(moves, (self._own, *self.point[1:]), (fresh, *trial[1:]))
        return accepted

    def _move_scales(self) -> float:
        """Several steps on the linearised marginal make one reversible proposal, as in delayed acceptance."""
        offers, chosen = next(self._offers), np.full(len(self.scales), -1)
        level, others = self._factors.log_marginal + self._log_ratio, offers.factors.log_marginal + offers.log_ratio
        for step in np.arange(len(others)).reshape(-1, len(chosen)):
            moves = _accepts(others[step], level, self._rng)
            level, chosen = np.where(moves, others[step], level), np.where(moves, step, chosen)
        factors = Factors(*(part[chosen] for part in offers.factors))
        trial = self._target.at(factors, self._common, self._own)
        moves = (chosen >= 0) & self._takes(trial)
        current = self.scales, self._log_ratio, *self._factors, *self.point
        _move(moves, current, (offers.scales[chosen], offers.log_ratio[chosen], *factors, *trial))
        return moves.mean()

    def _move_coefficients(self) -> float:
        fresh = _refreshed(self._common, self._rng)
        trial = self._target.at(self._factors, fresh, self._own)
        moves = self._takes(trial)
        _move(moves, (self._common, *self.point), (fresh, *trial))
        return moves.mean()

    def _takes(self, trial: _Point) -> np.ndarray:
        return _accepts(trial.log_weight.sum(axis=1), self.point.log_weight.sum(axis=1), self._rng)


@one_blas_thread()
def sample(likelihood: Likelihood, priors: Mapping[str, Prior], settings: Sampling) -> tuple[Population, np.ndarray]:
    """The parameters and the states, with the chains joined along the first axis."""
    rng, to_scales = np.random.default_rng(settings.random_seed), _ScaleMap(likelihood.structure.scale_names, priors)
    model, proposal, efficiency, usual = _adapt(likelihood, priors, to_scales, rng)
    affordable = min(_MOST_SCALE_STEPS, _MOST_FACTORISATIONS // len(model.columns))
    steps = max(min(int(np.ceil(_SCALE_MOVES / efficiency)), affordable), 2)
    pilot = model.factors(to_scales(proposal.draw(_PILOT, rng)))
    target = _Target(model, _projection_if_needed(model, usual, pilot, rng))
    chains = _Chains(target, _offers(model, proposal, to_scales, steps * settings.chains, rng), settings.chains, rng)
    accepted = np.mean([chains.sweep() for _ in range(settings.tune)])
    sweeps, kept = round(_WANTED_MOVES / max(accepted, _WANTED_MOVES / _MOST_SWEEPS)) or 1, []
    for _ in track(range(settings.draws), "Sampling", console=Console(stderr=True), disable=not settings.progressbar):
        for _ in range(sweeps):
            chains.sweep()
        kept.append((chains.scales.copy(), chains.point.coefficients.copy(), chains.point.state.copy()))
    scales, coefficients, states = (np.concatenate(np.stack(part, axis=1)) for part in zip(*kept, strict=True))
    return Population(coefficients, dict(zip(to_scales.priors, scales.T, strict=True))), states


def _offers(
    model: Collapsed, proposal: Mixture, to_scales: "_ScaleMap", count: int, rng: np.random.Generator
) -> Iterator[_Offers]:
    """Endless batches of proposed scales, drawn many at a time because SciPy's quantile functions are slow to call."""
    while True:
        scores = proposal.draw(count * _BATCHES_AT_ONCE, rng)
        ratios, table = proposal.log_prior_ratio(scores), np.column_stack(list(to_scales(scores).values()))
        for scales, ratio in zip(np.split(table, _BATCHES_AT_ONCE), np.split(ratios, _BATCHES_AT_ONCE), strict=True):
            yield _Offers(scales, ratio, model.factors(dict(zip(to_scales.priors, scales.T, strict=True))))


def _accepts(new: np.ndarray, old: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    return old - rng.standard_exponential(old.shape) < new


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
        weights = tempered(log_weight, _ROUND_EFFECTIVE)[0]
        proposal = Mixture.fitted(scores, weights, _COMPONENTS).defended(Mixture.fitted(scores, weights, 1))
    return model, proposal, effective_size(log_weight) / _FINAL_DRAWS, usual


def _relinearised(model: Collapsed, scales: Scales) -> Collapsed:
    """The model about the joint mode of the states and coefficients."""
    likelihood = model.linear.likelihood
    root, reach = (
        np.linalg.cholesky(likelihood.structure.covariance(scales)[0]),
        np.abs(likelihood.covariates).max((0, 1)),
    )
    for _ in range(_NEWTON_STEPS):
        factors, before = model.factors(scales), model.linear.effects
        mean, effects = likelihood.structure.mean(model.prior_mean + factors.coefficients(np.zeros(1))[0])
        shift = np.abs(effects - before) @ reach  # in log rate, which a step may change by one at most
        linear, gain = model.linear.improved(
            mean, before + (effects - before) / max(shift, 1), root, factors.variance[0]
        )
        model = Collapsed(linear, model.prior_mean, model.prior_sd)
        if max(gain, shift) < _SETTLED:
            break
    return model


def _projection_if_needed(
    model: Collapsed, scales: Scales, pilot: Factors, rng: np.random.Generator
) -> Projection | None:
    noise = (
        rng.standard_normal((_PILOT, len(model.prior_mean))),
        rng.standard_normal((_PILOT, *model.linear.state.shape)),
    )
    plain = _Target(model, None).at(pilot, *noise).log_weight
    if np.mean([effective_size(weights) for weights in plain.T]) > _EFFICIENT * _PILOT:
        return None
    likelihood = model.linear.likelihood
    root = np.linalg.cholesky(likelihood.structure.covariance(scales)[0])
    return Projection.of(model.linear, root, likelihood.variance(scales)[0])
