"""What draws of the events mean for each part."""

import numpy as np
import xarray as xr

from bayes_shm.models._draws import completed, read_draws
from bayes_shm.models.location._regions import regions
from bayes_shm.models.location._sampler import Damages
from bayes_shm.models.location._slots import slots_of, with_count, with_sizes
from bayes_shm.models.updating._likelihood import GAIN, LOSS, candidates
from bayes_shm.models.updating._problem import Problem
from bayes_shm.models.updating._structure import Structure

COUNT = "n_events"
_END_ERROR = 0.5  # the standard deviation, in parts, of where a stretch of whole parts truly ends


def with_physical(
    posterior: xr.Dataset, problem: Problem, structure: Structure, rng: np.random.Generator, *, prior: bool = False
) -> xr.Dataset:
    """The draws with each part's loss of stiffness and, along a beam, each damage's place and size."""
    posterior = with_count(posterior, COUNT, problem, rng, prior=prior)
    factors = read_draws(posterior, {"sensitivity": ["slot"]}, posterior.coords)["sensitivity"]
    events = true_sizes(slots_of(posterior, COUNT), np.concatenate(factors))
    if structure._joints is not None:
        posterior = with_sizes(posterior, placed(problem, events, structure._joints, rng))
    losses = {"stiffness_loss": _losses(problem, events, len(structure.parts)).reshape(*factors.shape[:2], -1)}
    return completed(posterior, losses, {"stiffness_loss": ["part"]}, {"part": structure.parts})


def true_sizes(events: Damages, sensitivity: np.ndarray) -> Damages:
    """The events at the sizes that the model's error of sensitivity hides."""
    return events._replace(flexibility=events.flexibility * sensitivity)


def _candidates(problem: Problem, events: Damages) -> np.ndarray:
    return candidates(np, problem.events, events.centre, events.extent)


def kinds_of(problem: Problem, events: Damages) -> np.ndarray:
    """The kind (draw, slot) of each event, or −1 where there is none."""
    return np.where(events.present, problem.events.kinds[_candidates(problem, events)], -1)


def ends_of(problem: Problem, events: Damages) -> np.ndarray:
    """The first part of each event and the one after its last, or twice its sensor."""
    return problem.events.ends[_candidates(problem, events)]


def _losses(problem: Problem, events: Damages, n_parts: int) -> np.ndarray:
    """The loss of stiffness (draw, part), negative where it has grown. Flexibilities add, as the responses do."""
    kinds, ends, size = kinds_of(problem, events), ends_of(problem, events), events.flexibility
    inside = (ends[..., :1] <= np.arange(n_parts)) & (np.arange(n_parts) < ends[..., 1:])
    added = np.einsum("ds,dsp->dp", size * (kinds == LOSS) - size / (1 + size) * (kinds == GAIN), inside)
    return 1 - 1 / np.maximum(1 + added, 0.02)


def placed(problem: Problem, events: Damages, joints: np.ndarray, rng: np.random.Generator) -> xr.Dataset:
    """The losses as damages along the beam, each moved by the error that whole parts leave in its centre."""
    step, ends = 1 / (len(joints) - 1), joints[ends_of(problem, events)] / joints[-1]
    moved = ends + step * rng.normal(0, _END_ERROR / np.sqrt(2), (*ends.shape[:2], 1))
    start, end = np.clip(moved, [0, step / 4], [1 - step / 4, 1]).transpose(2, 0, 1)
    visibility = np.column_stack([np.sqrt((part**2).sum(axis=1)) for part in problem.patterns(events)])
    return regions(start, end, events.flexibility, kinds_of(problem, events) == LOSS, visibility, step) * joints[-1]
