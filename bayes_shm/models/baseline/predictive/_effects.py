"""What each term contributes to the features, and the rate of creep; from the stored draws, and standardised."""

import itertools
from typing import NamedTuple

import numpy as np

from bayes_shm._errors import listing, warn
from bayes_shm._shared import chunks, thin
from bayes_shm.models.baseline.design._layout import Situation
from bayes_shm.models.baseline.predictive._predictive import Predictive
from bayes_shm.models.baseline.predictive._slow_state import Readings, slow_parts
from bayes_shm.terms import Creep, Term
from bayes_shm.terms._block import Block
from bayes_shm.terms._creep import Ramps

_DRAWS = 1000  # they put the ends of a 95 % interval within about 4 % of its half width
_STATE_DRAWS = 300  # fewer, since the filter takes a time in proportion to them for each record
_COMPARED_ROWS = 200  # of training, on which the errors of two effects are compared
# Two effects are confounded if their variances add up to this many times that of their sum, the variance inflation at
# which regression's textbooks begin to warn; and if each is then unsure by this share of the noise.
_INFLATION, _NOTICEABLE = 5.0, 0.2
_NUDGE = 1e-6  # of the training span: the step over which a rate is taken


class Effects(NamedTuple):
    """Each has its mean, lower and upper bound along the first axis."""

    intercept: np.ndarray  # (3, feature)
    terms: np.ndarray  # (3, record, feature, term)
    slow: np.ndarray  # (3, record, feature)


def effects(predictive: Predictive, readings: Readings, ci_prob: float) -> Effects:
    """The parts that add up to the fitted value of each record."""
    terms, situation, rng = predictive.layout.terms, readings.situation, np.random.default_rng(0)
    which, count = thin(predictive.n_draws, _DRAWS), len(situation.known)
    result, slow = np.empty((3, count, predictive.size, len(terms))), np.zeros((3, count, predictive.size))
    references = [_reference(predictive, term, which) for term in terms]
    for k, (term, reference) in enumerate(zip(terms, references, strict=True)):
        noise = rng.standard_normal((len(which), 1, predictive.size))
        for rows in chunks(count, len(which) * predictive.size):
            own = situation.select(rows)
            draws = _effect(predictive, _blocks(predictive, term), own, which) - reference[:, None]
            result[:, rows, :, k] = summary(
                draws, draws + noise * _unseen(predictive, _blocks(predictive, term), own, which), ci_prob
            )
    if predictive.noise.is_serial:
        slow[:], few = np.nan, thin(predictive.n_draws, _STATE_DRAWS)
        walks = [block for block in predictive.layout.blocks if block.is_wander]
        for chosen, mean, sample in slow_parts(predictive, few, readings, rng):
            slower = _effect(predictive, walks, situation.select(chosen), few) if walks else 0.0
            slow[:, chosen] = summary(mean + slower, sample + slower, ci_prob)
    _warn_of_confounding(predictive, which, references)
    intercept = predictive.coefficients[which, :, 0] + sum(references)
    return Effects(summary(intercept, intercept, ci_prob), result, slow)


def summary(means: np.ndarray, sample: np.ndarray, ci_prob: float) -> np.ndarray:
    """The mean and the ends of the equal-tailed interval, over the first axis."""
    return np.array([means.mean(axis=0), *np.quantile(sample, [(1 - ci_prob) / 2, (1 + ci_prob) / 2], axis=0)])


def _blocks(predictive: Predictive, term: Term) -> list[Block]:
    return [block for block in predictive.layout.blocks if block.term == term.name and not block.is_wander]


def _effect(predictive: Predictive, blocks: list[Block], situation: Situation, which: np.ndarray) -> np.ndarray:
    own = np.isin(np.arange(predictive.coefficients.shape[2]), predictive.layout.places(blocks))
    return predictive.trend(situation, which, own)


def _unseen(predictive: Predictive, blocks: list[Block], situation: Situation, which: np.ndarray) -> np.ndarray:
    """The deviation (draw, record, feature) of a term's new levels, its walk to come and its unrecorded weather."""
    variance = predictive.unrecorded(situation, blocks)[None]
    for k, block in enumerate(predictive.layout.pooled):
        if block in blocks and (unseen := block.unseen_variance(situation.inputs)).any():
            variance = variance + predictive.block_scales[which, None, :, k] ** 2 * unseen[:, None]
    return np.sqrt(variance)


def _reference(predictive: Predictive, term: Term, which: np.ndarray) -> np.ndarray:
    """What is taken off an effect (draw, feature): its mean over the training rows, or else its first value."""
    situation = predictive.training.situation
    if not term._is_reversible:
        return _effect(predictive, _blocks(predictive, term), situation.select(np.argmin(situation.time)[None]), which)[
            :, 0
        ]
    if not any(block.parameters for block in _blocks(predictive, term)):  # its columns are centred
        return np.zeros((len(which), predictive.size))
    parts = chunks(len(situation.known), len(which) * predictive.size)
    sums = [_effect(predictive, _blocks(predictive, term), situation.select(rows), which).sum(axis=1) for rows in parts]
    return np.sum(sums, axis=0) / len(situation.known)


def _warn_of_confounding(predictive: Predictive, which: np.ndarray, references: list[np.ndarray]) -> None:
    terms, training = predictive.layout.terms, predictive.training
    some, few = training.situation.select(thin(len(training.values), _COMPARED_ROWS)), thin(len(which), _STATE_DRAWS)
    errors = [
        _effect(predictive, _blocks(predictive, term), some, which[few]) - zero[few, None]
        for term, zero in zip(terms, references, strict=True)
    ]
    errors = [(one - one.mean(axis=1, keepdims=True)).astype("float32") for one in errors]
    variances = [one.var(axis=0).mean(axis=0) for one in errors]
    for a, b in itertools.combinations(range(len(terms)), 2):
        together = (errors[a] + errors[b]).var(axis=0).mean(axis=0)
        unsure = np.minimum(variances[a], variances[b]) > (_NOTICEABLE * predictive.noise_size) ** 2
        if (confounded := unsure & (variances[a] + variances[b] > _INFLATION * together)).any():
            warn(
                f"The effects of {terms[a].name!r} and {terms[b].name!r} cannot be told apart in "
                f"{listing(np.array(training.columns.features)[confounded], 5)}, since the two moved together in "
                "training. Each is unsure, and their sum is not. Read the sum, leave one out, or give one a prior."
            )


def creep_rates(predictive: Predictive, times: np.ndarray) -> np.ndarray:
    """The rate (draw, time, feature) of all the creep terms together, per year or per unit of a numeric time."""
    layout, terms = predictive.layout, [term for term in predictive.layout.terms if isinstance(term, Creep)]
    parameters = {block.name: predictive.parameters[:, own] for block, own in layout.parametric()}
    rates = np.zeros((predictive.n_draws, len(times), predictive.size))
    for block in (block for term in terms for block in _blocks(predictive, term)):
        axis = layout.axes[key := block.inputs[0]]
        # The level of a random walk has no rate at a moment, so it counts with its mean rate over the training rows.
        start, step = (
            (0 * times, 1.0) if isinstance(block.bases[0], Ramps) else ((times - axis.low) / axis.width, _NUDGE)
        )
        inputs = {key: np.append(start, start + step)}
        before, after = np.split(
            np.array([block(inputs, values) for values in parameters.get(block.name, [None])]), 2, axis=1
        )
        coefficients = predictive.coefficients[:, :, layout.columns[block.name]]
        rates += (after - before) @ coefficients.mT * axis.unit / (step * axis.width)
    return rates
