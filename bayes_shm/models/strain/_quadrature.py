"""The joint posterior of all sections, by quadrature.

Sections are independent given three population parameters, and each has one continuous unknown, its roughness. So
grids over those give the posterior without a Markov chain.
"""

import dataclasses
import functools
import zlib
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
import xarray as xr
from scipy.special import expit, logsumexp, ndtr, ndtri, softmax

from bayes_shm._priors import Prior
from bayes_shm.models.strain._likelihood import SPREAD_SHARES, Whitened

POPULATION = ("typical_roughness", "roughness_spread", "damaged_share")
_STEP = 0.15  # in log roughness; a section's likelihood is about this wide, or wider
_LOG_ROUGHNESS = np.arange(-15, 3, _STEP)
ROUGHNESS = np.exp(_LOG_ROUGHNESS)
_EDGES = np.concatenate([[-np.inf], _LOG_ROUGHNESS[1:] - _STEP / 2, [np.inf]])
_REACH = 4.5  # of the population grids, in normal scores of their priors
_CELLS = (60, 20, 14)
_TINY = 1e-300


class Priors(NamedTuple):
    """The priors of the three population parameters, and of a damaged section's roughness.

    `moved` holds the mean and the standard deviation of each population parameter, as normal scores of its prior.
    """

    typical: Prior
    spread: Prior
    share: Prior
    damage: Prior
    moved: tuple[tuple[float, float], ...] = ((0.0, 1.0),) * 3

    def following(self, draws: Sequence[np.ndarray]) -> "Priors":
        """These priors, moved and stretched to match draws of the three."""
        even = ndtri((np.arange(len(draws[0])) + 0.5) / len(draws[0])).std()
        pairs = zip(self[:3], draws, strict=True)
        scores = [ndtri(np.clip(prior.to_scipy().cdf(values), 1e-15, 1 - 1e-15)) for prior, values in pairs]
        return self._replace(moved=tuple((round(z.mean(), 6), round(z.std() / even, 6)) for z in scores))


def _masses(below: np.ndarray, above: np.ndarray) -> np.ndarray:
    """The probabilities between successive edges, from whichever tail loses no digits."""
    return np.where(below[..., 1:] < 0.5, np.diff(below), -np.diff(above)) + _TINY


class _Grid:
    """The priors on cells that are evenly spaced in their normal scores, and the roughness priors that follow."""

    def __init__(self, priors: Priors) -> None:
        self.distributions = [prior.to_scipy() for prior in priors[:3]]
        self.edges = [np.linspace(-_REACH, _REACH, cells + 1) for cells in _CELLS]
        middles = [(edges[1:] + edges[:-1]) / 2 for edges in self.edges]
        typical, spread, self.share = (
            distribution.ppf(ndtr(np.clip(mean + sd * z, -8, 8)))
            for distribution, (mean, sd), z in zip(self.distributions, priors.moved, middles, strict=True)
        )
        self.log_prior = -functools.reduce(np.add.outer, [z**2 / 2 for z in middles]).reshape(-1, len(self.share))
        scores = ((_EDGES - np.log(typical)[:, None, None]) / spread[:, None]).reshape(-1, len(_EDGES))
        self.healthy = _masses(ndtr(scores), ndtr(-scores))
        damage = priors.damage.to_scipy()
        self.damaged = _masses(damage.cdf(np.exp(_EDGES)), damage.sf(np.exp(_EDGES)))


_grid = functools.lru_cache(maxsize=8)(_Grid)


def choose(weights: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """One column of each row, in proportion to the weights."""
    total = weights.cumsum(axis=1)
    return (total < rng.random((len(weights), 1)) * total[:, -1:]).sum(axis=1)


@dataclasses.dataclass(frozen=True)
class SectionPosterior:
    """One section's posterior.

    `healthy` and `damaged` are its probabilities of being so with each of `ROUGHNESS`, and `log_shape` is the log
    probability (roughness, share, sensor) of the departure's shape given the roughness.
    """

    healthy: np.ndarray
    damaged: np.ndarray
    log_shape: np.ndarray

    @property
    def damage_probability(self) -> float:
        return float(self.damaged.sum() / (self.damaged.sum() + self.healthy.sum()))

    @property
    def log_peak(self) -> np.ndarray:
        """The log probability that the section is damaged and that the departure peaks at each sensor."""
        return np.minimum(logsumexp(np.log(self.damaged + _TINY)[:, None, None] + self.log_shape, axis=(0, 1)), 0)

    def quantiles(self, probabilities: Sequence[float]) -> np.ndarray:
        """Those of the roughness."""
        below = np.concatenate([[0], (self.healthy + self.damaged).cumsum()])
        edges = np.append(_LOG_ROUGHNESS, _LOG_ROUGHNESS[-1] + _STEP) - _STEP / 2
        return np.exp(np.interp(probabilities, below / below[-1], edges))

    def draw_roughness(self, size: int, rng: np.random.Generator) -> np.ndarray:
        return self.quantiles(rng.random(size).tolist())

    def draw_shapes(self, roughness: np.ndarray, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """A spread share and a peak sensor for each roughness."""
        cells = np.searchsorted(_EDGES, np.log(roughness)) - 1
        share, peak = np.divmod(
            choose(np.exp(self.log_shape.reshape(len(ROUGHNESS), -1))[cells], rng), self.log_shape.shape[2]
        )
        return SPREAD_SHARES[share], peak


def drawn_sections(
    whitened: Sequence[Whitened], damage: Prior, draws: Callable[[str], np.ndarray]
) -> list[SectionPosterior]:
    """Each section's posterior as some draws of the PyMC model have it."""
    (typical, spread, share), roughness = (draws(name)[:, None] for name in POPULATION), draws("roughness")
    sound = -((np.log(roughness / typical) / spread) ** 2) / 2 - np.log(roughness * spread * np.sqrt(2 * np.pi))
    chances = expit(np.log(share / (1 - share)) + damage.to_scipy().logpdf(roughness) - sound) / len(roughness)
    sections = []
    for section, cells, chance in zip(
        whitened, np.searchsorted(_EDGES, np.log(roughness.T)) - 1, chances.T, strict=True
    ):
        table = section.log_density(ROUGHNESS)
        masses = (np.bincount(cells, weights, len(ROUGHNESS)) for weights in (1 / len(cells) - chance, chance))
        sections.append(SectionPosterior(next(masses), next(masses), table - logsumexp(table, (1, 2), keepdims=True)))
    return sections


def sealed(posterior: xr.Dataset) -> xr.Dataset:
    """The quadrature's draws with a checksum, which any change to them or choice among them breaks."""
    values = b"".join(np.asarray(posterior[name], "<f8").tobytes() for name in (*POPULATION, "roughness"))
    return posterior.assign(roughness=posterior["roughness"].assign_attrs(quadrature=f"{zlib.crc32(values):08x}"))


def healthy_masses(priors: Priors) -> np.ndarray:
    """The prior probability of each of `ROUGHNESS` in a healthy section."""
    grid = _grid(priors)
    return softmax(grid.log_prior).sum(axis=1) @ grid.healthy


class Posterior:
    """The posterior of the population, and of each of `sections`."""

    def __init__(self, whitened: Sequence[Whitened], priors: Priors) -> None:
        self._grid = grid = _grid(priors)
        tables = [section.log_density(ROUGHNESS) for section in whitened]
        totals = np.array([logsumexp(table, axis=(1, 2)) for table in tables])
        self._likelihood = likelihood = np.exp(totals - totals.max(axis=1, keepdims=True))
        if_healthy, if_damaged = likelihood @ grid.healthy.T, likelihood @ grid.damaged
        evidence = if_healthy[..., None] * (1 - grid.share) + if_damaged[:, None, None] * grid.share
        log_joint = grid.log_prior + np.log(evidence).sum(axis=0)
        self._cells = np.exp(log_joint - logsumexp(log_joint))
        others = self._cells / evidence  # the population as the other sections alone inform it
        healthy = likelihood * (others @ (1 - grid.share) @ grid.healthy)
        damaged = likelihood * np.outer((others @ grid.share).sum(axis=1), grid.damaged)
        self.sections = [
            SectionPosterior(healthy[s], damaged[s], table - totals[s, :, None, None]) for s, table in enumerate(tables)
        ]

    def draws(self, size: int, rng: np.random.Generator) -> dict[str, np.ndarray]:
        """Independent draws of the free variables of the PyMC model, spread evenly within their cells."""
        grid = self._grid
        flat = rng.choice(self._cells.size, size, p=self._cells.ravel() / self._cells.sum())
        draws = {}
        indices = np.unravel_index(flat, _CELLS)
        for name, distribution, edges, index in zip(POPULATION, grid.distributions, grid.edges, indices, strict=True):
            draws[name] = distribution.ppf(ndtr(rng.uniform(edges[index], edges[index + 1])))
        share = grid.share[indices[2], None]
        prior = (1 - share) * grid.healthy[flat // len(grid.share)] + share * grid.damaged
        cells = np.column_stack([choose(prior * likelihood, rng) for likelihood in self._likelihood])
        return draws | {"roughness": ROUGHNESS[cells] * np.exp(_STEP * rng.uniform(-0.5, 0.5, cells.shape))}
