"""From a fitted population and one specimen's readings to its forecast, with what should temper trust in it."""

import dataclasses
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import chdtri, logsumexp, ndtri, softmax

from bayes_shm._messages import option
from bayes_shm._priors import Prior
from bayes_shm._shared import chunks, thin
from bayes_shm.models.degradation._data import Readings
from bayes_shm.models.degradation._forecast import Exposure, Forecast, Limit
from bayes_shm.models.degradation._likelihood import Likelihood
from bayes_shm.models.degradation._population import Population, Structure
from bayes_shm.models.degradation._proposal import effective_size
from bayes_shm.models.degradation._update import States, Update

_POPULATION_DRAWS, _TAIL_POPULATION_DRAWS = 500, 2000
_LEVELS, _PILOT = np.r_[1 - np.geomspace(1, 1e-5, 35), 1], 4
_PATHS, _TAIL_PATHS = 4000, 40_000
_LEAST_EFFECTIVE = 100
_UNLIKE = 1e-4  # the chance, for a specimen of the population, of a path that is called unlike it
_SCATTER, _OUTLIER = 2.5, 5.0  # in standard errors: the root mean square of the residuals, and the last of them
_HIGH_LIMIT = 2.5  # the normal score of an uncertain limit up to which knots are laid


class Future(NamedTuple):
    """Covariates (row, covariate), each in force up to its time; the last hold for ever."""

    time: np.ndarray
    covariates: np.ndarray


@dataclass(frozen=True)
class Forecaster:
    """What a fit knows, as arrays."""

    training: Likelihood
    population: Population
    state_z: np.ndarray  # (draw, specimen, state)
    shared_fraction: Prior

    def training_states(self, part: slice | np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The training specimens' states, and the effects, at some draws."""
        structure, some = self.training.structure, self.population.take(np.arange(len(self.state_z))[part])
        mean, effects = structure.mean(some.coefficients)
        return mean[:, None] + self.state_z[part] @ np.linalg.cholesky(structure.covariance(some.scales)).mT, effects

    def fitted(self, most: int | None = None) -> tuple[np.ndarray, np.ndarray]:
        """The mean (draw, row) and the variance of each training reading, at all draws or at `most`."""
        readings, count = self.training.readings, len(self.state_z)
        chosen = thin(count, most or count)
        few = dataclasses.replace(self, population=self.population.take(chosen), state_z=self.state_z[chosen])
        mean = np.empty((len(chosen), readings.real.sum()))
        for part in chunks(len(chosen), readings.size.size + self.training.structure.n_state**2):
            mean[part] = readings.by_row(self.training.expected(*few.training_states(part)))
        variance = self.training.variance(few.population.scales)
        return mean, readings.by_row(variance) if self.training.structure.has_errors else variance[:, 0]

    def known(self, label: str) -> int | None:
        """The position of a training specimen."""
        found = np.flatnonzero(self.training.readings.labels == label)
        return int(found[0]) if len(found) else None

    def history(self, readings: Readings) -> Readings:
        """One specimen's readings, after any earlier ones of it that the fit holds."""
        known = self.known(readings.labels[0])
        return readings if known is None else readings.after(self.training.readings.one(known))

    def forecast(
        self, history: Readings, future: Future | None, limit: Limit | None, seed: int | None, *, tail: bool = False
    ) -> Forecast:
        """Paths up to the limit, or far beyond the training sizes. With `tail`, most of them fail early."""
        rng, known = np.random.default_rng(seed), self.known(history.labels[0])
        earlier = None if known is None else self.training.readings.one(known)
        unchanged = earlier is not None and history.repeats(earlier)
        if known is not None and unchanged and not tail:
            return self._from_draws(known, history, future, limit, rng)
        likelihood = self._likelihood(history, limit)
        population, offset = self._draws_for(likelihood, rng, _TAIL_POPULATION_DRAWS if tail else _POPULATION_DRAWS)
        update, count = Update(likelihood, population), len(population.coefficients)
        # The population's draws already hold the training readings of this specimen, which must not count twice.
        before = update if unchanged else earlier and Update(Likelihood(likelihood.structure, earlier), population)
        repeats = -(-_PATHS // count)
        if before:
            offset = offset - before.draw(max(4 * repeats, 16), rng).log_marginal[:, None]

        def weighted(states: States) -> Forecast:
            return _assembled(
                likelihood, states._replace(log_weight=states.log_weight + offset), update.effects, future
            )

        states = update.draw(repeats, rng)
        forecast = weighted(states)
        caveats = _caveats(update, effective_size((states.log_weight + offset).ravel()))
        if tail and limit:
            direction = _towards_failure(forecast, states.noise, limit)
            forecast = weighted(update.draw(-(-_TAIL_PATHS // count), rng, direction))
        return dataclasses.replace(forecast, caveats=caveats)

    def unread(self, label: str, future: Future | None, seed: int | None) -> Forecast:
        """The paths of a specimen without readings, which starts as one of the training specimens did."""
        rng, training = np.random.default_rng(seed), self.training
        first = training.readings.one(0, 1)
        start = dataclasses.replace(
            first, labels=np.array([label]), time=np.median(training.readings.time[:, :1], keepdims=True)
        )
        return self._from_draws(None, start, future, None, rng)

    def log_density(self, history: Readings) -> float:
        """That of a new specimen's later readings given its first, averaged over the population's draws."""
        totals = []
        for readings in (history, history.one(0, 1)):
            rng, likelihood = np.random.default_rng(0), self._likelihood(readings, Limit(history.size.max()))
            population, log_weight = self._draws_for(likelihood, rng, _POPULATION_DRAWS)
            totals.append(logsumexp(Update(likelihood, population).draw(8, rng).log_weight + log_weight))
        return float(totals[0] - totals[1])

    def _likelihood(self, history: Readings, limit: Limit | None) -> Likelihood:
        layout = self.training.structure.layout
        least = np.maximum(history.size, history.error - layout.shift) if layout.is_log else history.size
        above = layout.coordinate(max(float(limit.at(_HIGH_LIMIT)), history.size.max())) if limit else np.inf
        knots = layout.knots(float(layout.coordinate(least.min())), float(above))
        has_errors = self.training.structure.has_errors or bool(history.error.any())
        return Likelihood(Structure(layout, knots, has_errors), history)

    def _draws_for(self, likelihood: Likelihood, rng: np.random.Generator, most: int) -> tuple[Population, np.ndarray]:
        """Some draws of the population and their log weights, with a `shared_fraction` if training had none.

        Readings that scatter far less than their stated error put that fraction very near one, so it is drawn from a
        histogram of the prior's quantiles, which a pilot weights by the readings.
        """
        population = self.population.take(thin(len(self.state_z), most))
        count = len(population.coefficients)
        if self.training.structure.has_errors or not likelihood.structure.has_errors:
            return population, np.zeros((count, 1))

        def having(draws: Population, levels: np.ndarray) -> Population:
            return draws._replace(
                scales={**draws.scales, "shared_fraction": self.shared_fraction.to_scipy().ppf(levels)}
            )

        width = np.diff(_LEVELS)
        some = population.take(rng.integers(count, size=_PILOT).repeat(len(width)))
        pilot = Update(likelihood, having(some, np.tile(_LEVELS[:-1] + width / 2, _PILOT))).draw(4, rng).log_marginal
        chance = 0.9 * softmax(logsumexp(pilot.reshape(_PILOT, -1), axis=0) + np.log(width)) + 0.1 / len(width)
        chosen = rng.choice(len(width), count, p=chance)
        levels = _LEVELS[chosen] + width[chosen] * rng.random(count)
        return having(population, levels), np.log(width / chance)[chosen, None]

    def _from_draws(
        self, known: int | None, history: Readings, future: Future | None, limit: Limit | None, rng: np.random.Generator
    ) -> Forecast:
        """The posterior's own paths of a training specimen, or the population's, carried on beyond the knots."""
        training, layout = self.training, self.training.structure.layout
        above = float(layout.coordinate(limit.at(_HIGH_LIMIT))) if limit else np.inf
        structure = Structure(layout, layout.knots(above=above), training.structure.has_errors)
        chosen = thin(len(self.state_z), _PATHS // 2)
        population, likelihood = self.population.take(chosen), Likelihood(structure, history)
        noise = rng.standard_normal((len(chosen), -(-_PATHS // 2 // len(chosen)), structure.n_state + 1))
        specimen = rng.integers(len(training.start), size=len(chosen)) if known is None else np.full(len(chosen), known)
        kept = 1 if known is None else training.structure.n_state
        noise[..., :kept] = self.state_z[chosen, specimen, None, :kept]
        mean, effects = structure.mean(population.coefficients)
        state = mean[:, None] + noise[..., :-1] @ np.linalg.cholesky(structure.covariance(population.scales)).mT
        state[..., 0] += training.start[specimen] - likelihood.start
        return _assembled(likelihood, States(state, np.zeros(noise.shape[:2]), noise), effects, future)


def _assembled(likelihood: Likelihood, states: States, effects: np.ndarray, future: Future | None) -> Forecast:
    layout, history = likelihood.structure.layout, likelihood.readings
    breaks, covariates = history.time[0], history.covariates[0]
    if future:
        later = future.time > breaks[-1]
        # The last row holds for ever, so it needs no time of its own.
        breaks = np.r_[breaks, future.time[:-1][later[:-1]]]
        breaks = np.r_[breaks, breaks[-1]]
        covariates = np.vstack([covariates, future.covariates[:-1][later[:-1]], future.covariates[-1:]])
    if not layout.centre:
        breaks, covariates = breaks[:1], covariates[:1]
    exposure = Exposure(breaks, np.exp(effects @ layout.scaled(covariates).T))
    paths, age = likelihood.paths(states.state)
    weight = softmax(states.log_weight.ravel())
    return Forecast(layout, paths, age, exposure, weight, states.noise[..., -1], float(history.time[0, -1]))


def _towards_failure(forecast: Forecast, noise: np.ndarray, limit: Limit) -> np.ndarray:
    """The direction of the noise along which life falls fastest, by regression of its normal score."""
    noise = noise.reshape(len(forecast.weight), -1)
    usual = np.abs(noise).max(axis=1) < 5  # states drawn from the prior mostly lie far out
    ranks = forecast.failure_time(limit)[usual].argsort().argsort()
    slope = np.linalg.lstsq(noise[usual], ndtri((ranks + 0.5) / len(ranks)))[0]
    return -slope / np.linalg.norm(slope)


def _caveats(update: Update, effective: float) -> tuple[str, ...]:
    mode, found = update.mode, []
    residual = ((update.likelihood.readings.size - mode.value) / np.sqrt(update.usual_variance))[0]
    white = np.linalg.solve(update.usual_root, mode.state[0] - update.mean.mean(axis=0))
    if white @ white > chdtri(min(len(white), len(residual)), _UNLIKE):
        found.append("It grows unlike the specimens of the fit: check its units and load, or fit again with it.")
    if (residual**2).sum() > max(_SCATTER**2 * len(residual), _OUTLIER**2) or abs(residual[-1]) > _OUTLIER:
        found.append(
            "Its readings miss its path by far more than the reading error: check them, or state "
            + option("error")
            + "."
        )
    if effective < _LEAST_EFFECTIVE:
        found.append(f"It has only {effective:.0f} effective draws: fit again with its readings included.")
    return tuple(found)
