"""Labelled draws of slots that may hold damage, shared with model updating.

The graphs sum the number of damages out, so their draws lack it, and it is drawn here given the slots.
"""

from collections.abc import Callable, Sequence

import numpy as np
import xarray as xr
from scipy.special import log_softmax, logsumexp, softmax

from bayes_shm._shared import chunks
from bayes_shm.inference._sampling import label_draws
from bayes_shm.models._draws import read_draws
from bayes_shm.models.location._sampler import Damages, Mixture, Run
from bayes_shm.models.location._smc import resample

PARAMETERS = Damages._fields[1:]
_ENOUGH = 100  # draws with damage, to say where it is


def runs_as_tree(runs: Sequence[Run], count: str, log_jacobian: float) -> xr.DataTree:
    """Each run as a chain, with the number of slots in use under the name `count`."""
    draws = dict(zip((count, *PARAMETERS), map(np.array, zip(*(run.draws for run in runs), strict=True)), strict=True))
    evidence = np.array([[run.log_evidence - log_jacobian] for run in runs]) + 0 * draws[count]
    statistics = {"diverging": np.zeros(evidence.shape, bool), "log_marginal_likelihood": evidence}
    posterior = label_draws(draws, dict.fromkeys(PARAMETERS, ("slot",)), {})
    return xr.DataTree.from_dict({"posterior": posterior, "sample_stats": label_draws(statistics, {}, {})})


def mean_evidence(tree: xr.DataTree) -> float | None:
    """The log marginal likelihood over all the runs, if the draws come with one."""
    values = tree["sample_stats"].to_dataset().get("log_marginal_likelihood")
    return None if values is None else float(logsumexp(last := values[:, -1].to_numpy(), b=1 / len(last)))


def with_count(
    posterior: xr.Dataset, count: str, target: Mixture, rng: np.random.Generator, *, prior: bool = False
) -> xr.Dataset:
    """Checked draws of the slots with the number in use, from its posterior or its `prior`."""
    read_draws(posterior, dict.fromkeys(PARAMETERS, ("slot",)), {"slot": range(len(target.count_prior) - 1)})
    if count in posterior.data_vars:
        return posterior
    posterior, shape = posterior.drop_dims(count, errors="ignore"), posterior["centre"].shape[:2]
    posterior[count] = ("chain", "draw"), np.zeros(shape, int)
    log_odds = np.log(target.count_prior) if prior else _by_count(target, slots_of(posterior, count))
    drawn = (log_odds + rng.gumbel(size=(shape[0] * shape[1], len(target.count_prior)))).argmax(axis=1)
    return posterior.assign({count: (("chain", "draw"), drawn.reshape(shape))})


def slots_of(posterior: xr.Dataset, count: str) -> Damages:
    """The draws with their chains joined."""
    return Damages(*(np.concatenate(posterior[name].to_numpy()) for name in (count, *PARAMETERS)))


def given_damage(
    posterior: xr.Dataset, count: str, target: Mixture, is_damage: Callable[[Damages], np.ndarray], sizes: Callable
) -> xr.Dataset:
    """The `position`, `length` and `intensity` (draw, damage) in the draws that have damage.

    Where there are too few, every draw stands in, with each number of slots weighted by its probability. `sizes` takes
    those slots and the draws that they came from.
    """
    own = {name: np.concatenate(posterior[name].to_numpy()) for name in ("position", "length", "intensity")}
    damaged = np.isfinite(own["position"][:, 0]) & (np.concatenate(posterior["n_damages"].to_numpy()) > 0)
    if damaged.sum() >= min(_ENOUGH, len(damaged) / 2):
        return xr.Dataset({name: (("draw", "damage"), values[damaged]) for name, values in own.items()})
    slots, rng = slots_of(posterior, count), np.random.default_rng(0)
    every = slots._replace(n_stretches=np.full(len(damaged), slots.centre.shape[1]))
    weights = np.where(is_damage(every).cumsum(axis=1) > 0, _by_count(target, slots)[:, 1:], -np.inf)
    rows, last = np.divmod(resample(softmax(weights.ravel()), len(damaged), rng), weights.shape[1])
    return sizes(slots.take(rows)._replace(n_stretches=last + 1), rows, rng)


def with_sizes(posterior: xr.Dataset, sizes: xr.Dataset) -> xr.Dataset:
    """The posterior with the damages (draw, damage) of its joined chains, and their number."""
    shape, dims = posterior["centre"].shape[:2], ("chain", "draw", "damage")
    own = {
        name: (dims, values.to_numpy().reshape(*shape, -1)) for name, values in sizes.items() if name not in posterior
    }
    posterior = posterior.assign(own).assign_coords(damage=np.arange(sizes.sizes["damage"]))
    return posterior if "n_damages" in posterior else posterior.assign(n_damages=posterior["position"].count("damage"))


def _by_count(target: Mixture, slots: Damages) -> np.ndarray:
    """The log probability (draw, count) that each number of the first slots is in use."""
    total, most = slots.centre.shape
    result, every = np.tile(np.log(target.count_prior), (total, 1)), slots._replace(n_stretches=np.full(total, most))
    for rows in chunks(total, 4000):
        patterns = target.patterns(every.take(rows))
        for count in range(most + 1):
            result[rows, count] += target.log_likelihood(patterns[:count])
    return log_softmax(result, axis=1)
