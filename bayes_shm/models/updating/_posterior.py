"""Draws of the events, and what they mean for each part."""

from collections.abc import Mapping

import numpy as np
import xarray as xr
from scipy.special import logsumexp, softmax

from bayes_shm._priors import Prior
from bayes_shm.inference._sampling import label_draws
from bayes_shm.inference._settings import Sampling
from bayes_shm.models._shared import chunks
from bayes_shm.models.location._regions import regions
from bayes_shm.models.location._sampler import Damages, Scores, mix
from bayes_shm.models.location._smc import resample
from bayes_shm.models.updating._likelihood import GAIN, LOSS, SENSOR, candidates, log_likelihood, response
from bayes_shm.models.updating._problem import Problem
from bayes_shm.models.updating._structure import Structure

_END_ERROR = 0.5  # the standard deviation, in parts, of where a stretch of whole parts truly ends


def slot_responses(problem: Problem, events: Damages) -> list[np.ndarray]:
    """The change (draw, row) that each slot makes, which is zero where it is empty."""
    slots = zip(events.centre.T, events.extent.T, (events.flexibility * events.present).T, strict=True)
    return [response(np, problem.events, *slot) for slot in slots]


def sample_posterior(
    problem: Problem, structure: Structure, priors: Mapping[str, Prior], sensitivity: Prior, settings: Sampling
) -> tuple[xr.DataTree, xr.Dataset]:
    """The ArviZ tree, and the state: the probabilities, and for a beam the draws given that there is damage."""

    def density(responses: list[np.ndarray]) -> np.ndarray:
        predicted = sum(responses) if responses else np.zeros((1, len(problem.unit)))
        parts = (np.asarray(predicted)[rows] for rows in chunks(len(np.asarray(predicted)), 1000))
        return np.concatenate([log_likelihood(np, problem.blocks, problem.changes, part) for part in parts])

    def corrected(events: Damages) -> Damages:
        """The events at their true sizes, which the model's error of sensitivity hides."""
        factors = sensitivity.to_scipy().ppf(rng.random(events.flexibility.shape))
        return events._replace(flexibility=events.flexibility * factors)

    scores, size = Scores.of(list(priors.values())), settings.draws
    chains, pool, weights, evidence = [], [], [], []
    for rng in np.random.default_rng(settings.random_seed).spawn(settings.chains):
        sampler = scores.sampler(lambda events: slot_responses(problem, events), density, rng)
        stages = sampler.grow(size, len(problem.count_prior) - 1)
        log_odds = np.log(problem.count_prior) + [stage.log_bayes_factor for stage in stages]
        evidence.append(density([])[0] + logsumexp(log_odds) - problem.log_jacobian)
        chains.append(scores.damages(*mix(stages, softmax(log_odds), rng)))
        pool += [scores.damages(*mix(stages, certain, rng)) for certain in np.eye(len(stages))]
        weights.append(np.repeat(softmax(log_odds), size) / (size * settings.chains))
    drawn, every = (Damages(*map(np.concatenate, zip(*parts, strict=True))) for parts in (chains, pool))
    weight, kinds = np.concatenate(weights), _kinds(problem, every)
    draws = drawn._asdict() | {"stiffness_loss": _losses(problem, corrected(drawn), len(structure.parts))}
    draws = {name: values.reshape(settings.chains, size, *values.shape[1:]) for name, values in draws.items()}
    draws["n_events"] = draws.pop("n_stretches")
    dims = dict.fromkeys(priors, ("slot",)) | {"stiffness_loss": ("part",)}
    layout = np.zeros((settings.chains, size))
    statistics = {"diverging": layout.astype(bool), "log_marginal_likelihood": np.array(evidence)[:, None] + layout}
    tree = xr.DataTree.from_dict(
        {
            "posterior": label_draws(draws, dims, {"part": structure.parts}),
            "sample_stats": label_draws(statistics, {}, {}),
            "observed_data": xr.Dataset({"change": ("record", problem.changes * problem.unit)}),
        }
    )
    damaged, sensor = (kinds == LOSS).any(axis=1), _ends(problem, every)[..., 0]
    faulty = [weight @ ((kinds == SENSOR) & (sensor == k)).any(axis=1) for k in range(len(problem.sensors))]
    state = xr.Dataset(
        {
            "damage_probability": min(weight @ damaged, 1.0),
            "stiffening_probability": min(weight @ (kinds == GAIN).any(axis=1), 1.0),
            "fault_probability": ("sensor", np.array(faulty, dtype=float)),
            "log_evidence": logsumexp(evidence) - np.log(len(evidence)),
        }
    )
    if structure._joints is not None and damaged.any():
        chosen = resample((weight + 1e-300) * damaged, size * settings.chains, rng)
        given = corrected(Damages(*(values[chosen] for values in every)))
        state = state.merge(_placed(problem, given, structure._joints, rng))
    return tree, state


def _candidates(problem: Problem, events: Damages) -> np.ndarray:
    return candidates(np, problem.events, events.centre, events.extent)


def _kinds(problem: Problem, events: Damages) -> np.ndarray:
    """The kind (draw, slot) of each event, or −1 where there is none."""
    return np.where(events.present, problem.events.kinds[_candidates(problem, events)], -1)


def _ends(problem: Problem, events: Damages) -> np.ndarray:
    return problem.events.ends[_candidates(problem, events)]


def _losses(problem: Problem, events: Damages, n_parts: int) -> np.ndarray:
    """The loss of stiffness (draw, part), negative where it has grown. Flexibilities add, as the responses do."""
    kinds, ends, size = _kinds(problem, events), _ends(problem, events), events.flexibility
    inside = (ends[..., :1] <= np.arange(n_parts)) & (np.arange(n_parts) < ends[..., 1:])
    added = np.einsum("ds,dsp->dp", size * (kinds == LOSS) - size / (1 + size) * (kinds == GAIN), inside)
    return 1 - 1 / np.maximum(1 + added, 0.02)


def _placed(problem: Problem, events: Damages, joints: np.ndarray, rng: np.random.Generator) -> xr.Dataset:
    """The losses as damages along the beam, each moved by the error that whole parts leave in its centre."""
    step, ends = 1 / (len(joints) - 1), joints[_ends(problem, events)] / joints[-1]
    moved = ends + step * rng.normal(0, _END_ERROR / np.sqrt(2), (*ends.shape[:2], 1))
    start, end = np.clip(moved, [0, step / 4], [1 - step / 4, 1]).transpose(2, 0, 1)
    visibility = np.column_stack([np.sqrt((part**2).sum(axis=1)) for part in slot_responses(problem, events)])
    sizes = regions(start, end, events.flexibility, _kinds(problem, events) == LOSS, visibility, step) * joints[-1]
    return sizes.assign(stiffness_loss=sizes["intensity"] / (sizes["intensity"] + sizes["length"]))
