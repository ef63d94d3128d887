"""The strain network as a PyMC model."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayes_shm._priors import Prior
from bayes_shm.models._pymc import of_a_new_structure
from bayes_shm.models.strain._likelihood import SPREAD_SHARES, Whitened, log_density_terms
from bayes_shm.models.strain._quadrature import Priors

_IMPOSSIBLE = -1e30


def build_model(
    sections: Sequence[Whitened], names: Sequence[str], priors: Priors, later: Mapping[str, Prior]
) -> pm.Model:
    """Sections are padded to one number of slots; a spare slot holds zero and adds nothing to the density.

    `later` are the priors of the variables that only comparisons with later readings use.
    """
    slots = max(len(section.values) for section in sections)
    values, gains, used = np.zeros((3, len(sections), slots))
    whiten = np.tile(np.eye(slots), (len(sections), 1, 1))
    for s, section in enumerate(sections):
        n = len(section.values)
        values[s, :n], gains[s, :n], used[s, :n], whiten[s, :n, :n] = section.values, section.gains, 1, section.whiten
    counts = used.sum(axis=1)
    constant = [section.log_jacobian for section in sections] - counts * np.log(2 * np.pi) / 2
    log_weights = np.where(used, (constant - np.log(counts * len(SPREAD_SHARES)))[:, None], _IMPOSSIBLE)

    with pm.Model(coords={"section": names, "slot": range(slots), "axis": range(slots)}) as model:
        typical = priors.typical.to_pymc("typical_roughness")
        spread = priors.spread.to_pymc("roughness_spread")
        share = priors.share.to_pymc("damaged_share")
        for name, prior in later.items():
            prior.to_pymc(name)
        states = [
            pm.LogNormal.dist(pt.log(typical), spread),
            getattr(pm, priors.damage.distribution).dist(**priors.damage.parameters),
        ]
        roughness = pm.Mixture(
            "roughness",
            pt.stack([1 - share, share]),
            states,
            dims="section",
            default_transform=pm.distributions.transforms.log,
        )
        pm.CustomDist(
            "pattern",
            roughness,
            pm.Data("level", [section.level for section in sections], dims="section"),
            pm.Data("whiten", whiten, dims=("section", "axis", "slot")),
            pm.Data("gains", gains, dims=("section", "axis")),
            pm.Data("log_weights", log_weights, dims=("section", "slot")),
            logp=_logp,
            random=of_a_new_structure(model, _random),
            signature="(),(),(n,n),(n),(n)->(n)",
            observed=pm.Data("pooled", values, dims=("section", "slot")),
            dims=("section", "slot"),
        )
    return model


def _logp(value: Any, roughness: Any, level: Any, whiten: Any, gains: Any, log_weights: Any) -> Any:
    scores = (whiten * value[..., None, :]).sum(axis=-1)
    terms = log_density_terms(pt, scores, gains, level[..., None, None] * whiten, roughness) + log_weights[..., None, :]
    return pt.logsumexp(terms, axis=(-2, -1))


def _random(roughness: Any, level: Any, whiten: Any, gains: Any, log_weights: Any, rng: Any, size: Any) -> np.ndarray:
    shape = gains.shape[:-1] if size is None else tuple(size)
    roughness, used = np.broadcast_to(roughness, shape)[..., None], log_weights > _IMPOSSIBLE
    share = rng.choice(SPREAD_SHARES, (*shape, 1))
    scores = rng.normal(size=(*shape, gains.shape[-1])) * np.sqrt(1 + (roughness * share) ** 2 * gains)
    peak = np.arange(gains.shape[-1]) == rng.integers(used.sum(axis=-1), size=shape)[..., None]
    spike = peak * roughness * level[..., None] * rng.normal(size=(*shape, 1))
    return used * (np.linalg.solve(whiten, scores[..., None])[..., 0] + spike)
