"""From draws of the slots to damages and noise in the user's units."""

import numpy as np
import xarray as xr

from bayes_shm.models._draws import completed
from bayes_shm.models.location._data import Survey
from bayes_shm.models.location._likelihood import ends
from bayes_shm.models.location._regions import regions, visibility, with_loss
from bayes_shm.models.location._sampler import Damages, Target, prior_noise, sample_noise
from bayes_shm.models.location._slots import slots_of, with_count, with_sizes

COUNT = "n_stretches"
_SLIP = 0.15  # the error of a position, in sensor spacings, from taking the curvature between sensors from a spline


def with_physical(
    posterior: xr.Dataset,
    target: Target,
    readings: Survey,
    modes: list[str],
    rng: np.random.Generator,
    *,
    prior: bool = False,
) -> xr.Dataset:
    """The draws with each damage's place and size and each mode's noise, unless they have them."""
    posterior = with_count(posterior, COUNT, target, rng, prior=prior)
    slots, shape = slots_of(posterior, COUNT), posterior[COUNT].shape
    found = sizes(target, readings, slots, rng)
    posterior = with_sizes(posterior, with_loss(found) if target.signature == "bending" else found)
    chains = map(slots.take, np.arange(len(slots.centre)).reshape(shape))
    noise = (
        prior_noise(target, shape, rng) if prior else np.array([sample_noise(target, chain, rng) for chain in chains])
    )
    noise = noise * readings.scale * readings.typical_error
    return completed(posterior, {"noise": noise}, {"noise": ["mode"]}, {"mode": modes})


def sizes(target: Target, readings: Survey, slots: Damages, rng: np.random.Generator) -> xr.Dataset:
    """The `position`, `length` and `intensity` (draw, damage)."""
    start, end = ends(np, slots.centre, target.max_extent * slots.extent)
    found = regions(start, end, slots.flexibility, slots.present, visibility(target, slots), readings.spacing)
    position = (found["position"] + rng.normal(0, _SLIP * readings.spacing, start.shape)).clip(0, 1)
    return (found * readings.span).assign(position=position * readings.span + readings.origin)
