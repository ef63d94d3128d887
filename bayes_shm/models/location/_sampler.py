"""Draws from the posterior, on the model's scales."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np
from scipy.special import ndtr, softmax

from bayes_shm._priors import Prior
from bayes_shm.models.location._likelihood import Problem, by_envelope, effects, log_marginal, log_sum_exp
from bayes_shm.models.location._smc import N_PARAMETERS, Sampler, Stage, resample

LEAST_PARTICLES = 100
_FURTHER_ODDS = 0.25  # of each further damage, against one fewer
_NARROWED = ("precision", "constant", "shape", "rate")
_SCORES = np.linspace(-6, 6, 601)
_CACHED_VALUES = 60_000  # in a batch whose working arrays stay in the processor's cache


class Damages(NamedTuple):
    """Draws of the parameters (draw, slot); the first `n_stretches` slots of a draw hold damage."""

    n_stretches: np.ndarray
    centre: np.ndarray
    extent: np.ndarray
    flexibility: np.ndarray

    @property
    def present(self) -> np.ndarray:
        """Whether each slot holds damage."""
        return np.arange(self.centre.shape[1]) < self.n_stretches[:, None]

    def take(self, rows: Any) -> "Damages":
        """Some of the draws."""
        return Damages(*(values[rows] for values in self))


class Run(NamedTuple):
    """One independent run of the sampler."""

    draws: Damages
    log_evidence: float


class Mixture(Protocol):
    """A likelihood of some slots' effects, and the prior of their number. Model updating has one too."""

    @property
    def count_prior(self) -> np.ndarray: ...

    def patterns(self, damages: Damages) -> list[Any]: ...

    def log_likelihood(self, patterns: Sequence[Any]) -> np.ndarray: ...


class Target(NamedTuple):
    """A posterior to draw from."""

    problem: Problem
    likely_envelopes: np.ndarray
    signature: str
    count_prior: np.ndarray
    max_extent: float

    def patterns(self, damages: Damages) -> list[list[np.ndarray]]:
        """The `effects` of each slot, which are zero where it is empty."""
        parameters = zip(
            damages.centre.T, self.max_extent * damages.extent.T, (damages.flexibility * damages.present).T, strict=True
        )
        return [effects(np, self.problem, self.signature, *slot) for slot in parameters]

    def log_likelihood(self, patterns: Sequence[list[np.ndarray]]) -> np.ndarray:
        """The log density (draw,) of the readings given the patterns of some slots."""
        joined = _joined(patterns)
        arrays = 1 if self.signature == "bending" else 4
        step = max(16, _CACHED_VALUES // (arrays * self.problem.constant.size))
        batches = range(0, joined[0].shape[1] if joined else 1, step)
        parts = [log_marginal(np, self.problem, self.signature, [p[:, i : i + step] for p in joined]) for i in batches]
        return np.concatenate(parts, dtype=float)

    def quick(self) -> "Target":
        """A copy with only the likely envelopes and, where its sums have no cancelling terms, single precision."""
        problem = self.problem._replace(
            precision=np.take_along_axis(self.problem.precision, self.likely_envelopes[:, None], 2),
            constant=np.take_along_axis(self.problem.constant, self.likely_envelopes, 1),
        )
        if self.signature == "bending":
            problem = problem._replace(**{name: getattr(problem, name).astype("f4") for name in _NARROWED})
        return self._replace(problem=problem)


class Scores(NamedTuple):
    """The functions that carry standard normal scores to the priors of centre, extent and flexibility."""

    quantiles: list[Callable[[np.ndarray], np.ndarray]]

    @classmethod
    def of(cls, priors: Sequence[Prior]) -> "Scores":
        """Those of these three priors."""
        return cls([_from_scores(prior) for prior in priors])

    def damages(self, scores: np.ndarray, count: np.ndarray) -> Damages:
        """The parameters of scores (draw, slot, parameter)."""
        return Damages(count, *(quantile(scores[..., i]) for i, quantile in enumerate(self.quantiles)))

    def sampler(
        self,
        by_slot: Callable[[Damages], list[Any]],
        density: Callable[[list[Any]], np.ndarray],
        rng: np.random.Generator,
    ) -> Sampler:
        """The sampler of a log likelihood that is the `density` of some of the effects `by_slot`."""
        spread = np.ptp(np.log(self.quantiles[2](np.array([-0.5, 0.5]))))

        def bridge(scores: np.ndarray) -> np.ndarray:
            size, count, _ = scores.shape
            each = by_slot(self.damages(scores, np.full(size, count)))
            fewer = np.column_stack([density(each[:k] + each[k + 1 :]) for k in range(count)])
            return np.array(np.broadcast_arrays(log_sum_exp(np, fewer) - np.log(count), density(each)), dtype=float)

        return Sampler(bridge, lambda scores: np.log(np.maximum(self.quantiles[1](scores), 1e-6)) / spread, rng)


def count_prior(probability: float, most: int) -> np.ndarray:
    """The prior of 0 to `most` damages, given that of any."""
    further = _FURTHER_ODDS ** np.arange(most)
    return np.append(1 - probability, probability * further / further.sum())


def sample_runs(target: Mixture, priors: Sequence[Prior], draws: int, rngs: Sequence[np.random.Generator]) -> list[Run]:
    """One run for each generator; `priors` are those of centre, extent and flexibility."""
    scores, intact, runs = Scores.of(priors), float(target.log_likelihood([])[0]), []
    for rng in rngs:
        stages = scores.sampler(target.patterns, target.log_likelihood, rng).grow(draws, len(target.count_prior) - 1)
        log_odds = np.log(target.count_prior) + [stage.log_bayes_factor for stage in stages]
        runs.append(Run(scores.damages(*_mixed(stages, softmax(log_odds), rng)), intact + log_sum_exp(np, log_odds)))
    return runs


def sample_noise(target: Target, damages: Damages, rng: np.random.Generator) -> np.ndarray:
    """The noise level (draw, mode), which was integrated out."""
    density, squares = by_envelope(np, target.problem, target.signature, _joined(target.patterns(damages)))
    squares = np.take_along_axis(squares, _chosen(density, rng), 2)[..., 0]
    return np.sqrt(squares / rng.gamma(target.problem.shape[:, None], 2, size=squares.shape)).T


def prior_noise(target: Target, shape: tuple[int, ...], rng: np.random.Generator) -> np.ndarray:
    """The same (..., mode) from its prior."""
    alpha = target.problem.shape - target.problem.counts / 2
    return np.sqrt(target.problem.rate / rng.gamma(alpha, size=(*shape, len(alpha))))


def sample_shapes(target: Target, damages: Damages, noise: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """The noise-free readings (draw, mode, point), given the noise level too."""
    problem, patterns, noise = target.problem, _joined(target.patterns(damages)), noise.T[..., None]
    density, squares = by_envelope(np, problem, target.signature, patterns)
    chosen = _chosen(density + problem.shape[:, None, None] * np.log(squares) - squares / (2 * noise**2), rng)
    precision = np.take_along_axis(problem.precision.mT, chosen, 1)
    readings, stacked = problem.coefficients[:, None], np.stack(patterns, axis=2)
    if target.signature == "free":
        weighted = stacked * precision[:, :, None]
        root = np.linalg.cholesky(weighted @ stacked.mT + np.eye(len(patterns)))
        scores = np.linalg.solve(root, weighted @ readings[..., None])
        stacked = stacked * np.linalg.solve(root.mT, scores + noise[..., None] * rng.standard_normal(scores.shape))
    errors = precision * (readings - stacked.sum(axis=2))
    errors += noise * np.sqrt(1 - precision) * rng.standard_normal(errors.shape)
    return ((readings - errors) @ problem.synthesis.mT).transpose(1, 0, 2)


def _chosen(log_weights: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    below = softmax(log_weights, axis=2).cumsum(axis=2)
    return (below[..., :-1] < rng.random((*below.shape[:2], 1))).sum(axis=2, keepdims=True)


def simulate_readings(target: Target, damages: Damages, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """Readings (mode, point) for one draw of the damages, the rest coming from the priors, and their noise (mode,)."""
    problem = target.problem
    n_modes, n_points, _ = problem.precision.shape
    noise = prior_noise(target, (), rng)[:, None]
    log_prior = problem.constant - np.log(problem.precision).sum(axis=1) / 2
    precision = problem.precision[np.arange(n_modes), :, (log_prior + rng.gumbel(size=log_prior.shape)).argmax(axis=1)]
    coefficients = noise * rng.standard_normal((n_modes, n_points)) / np.sqrt(precision)
    for pattern in _joined(target.patterns(damages)):
        coefficients += pattern[:, 0] * (noise * rng.standard_normal((n_modes, 1)) if target.signature == "free" else 1)
    return np.einsum("mpc,mc->mp", problem.synthesis, coefficients), noise[:, 0]


def _joined(patterns: Sequence[list[np.ndarray]]) -> list[np.ndarray]:
    return [pattern for slot in patterns for pattern in slot]


def _mixed(stages: list[Stage], probability: np.ndarray, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """Normal scores from stages of those probabilities, and their counts; empty slots follow the prior."""
    size, most, _ = stages[-1].particles.shape
    chosen, scores = resample(probability, size, rng), rng.standard_normal((size, most, N_PARAMETERS))
    count = np.zeros(size, int)
    for k, stage in enumerate(stages):
        particles = stage.particles[chosen == k]
        order = rng.random(particles.shape[:2]).argsort(axis=1)
        scores[chosen == k, : particles.shape[1]] = np.take_along_axis(particles, order[..., None], 1)
        count[chosen == k] = particles.shape[1]
    return scores, count


def _from_scores(prior: Prior) -> Callable[[np.ndarray], np.ndarray]:
    """The function that carries standard normal scores to a prior on the positive numbers."""
    table = prior.to_scipy().ppf(ndtr(_SCORES))
    return lambda scores: np.interp(scores, _SCORES, table)
