"""The distribution of the damage statistic in a healthy structure, from which p-values and alarm limits follow.

The statistic is the squared Mahalanobis distance of a record from its prediction. That sum is diluted when only a few
of many features move, so with five or more it is replaced by the largest of several sums, each divided by its own 1 %
limit: the whole distance, and the squares of the 1, 4, 16, ... largest conditional residuals. A feature's conditional
residual is its standardised error when it is predicted from the other features of the same record.

There is no formula for this distribution, since the noise is Student-t plus normal and its parameters are uncertain. So
records are simulated from the posterior predictive, and a table of p against the statistic is made for each number of
features present and each share of the variance that is white noise. Records between two shares are interpolated.

Plain simulation could not reach small p-values. But each simulated record is a direction times a radius whose square is
chi-square, so the tail beyond any value is known exactly for each direction, and these tails are averaged. The tables
hold log(-log p) against the log of the statistic, which is nearly a straight line and can be extrapolated.
"""

import functools
from typing import NamedTuple

import numpy as np
from scipy import special

from bayes_shm._shared import thin
from bayes_shm.models.baseline.predictive._likelihood import masked
from bayes_shm.models.baseline.predictive._predictive import Predictive

_WHITE_SHARES = np.array([0.0, 0.04, 0.2, 0.45, 0.75, 1.0])  # closest near 0, where a little heavy tail matters most
_LEAST_FOR_SPARSE = 5  # among fewer features, a shift of one is hardly diluted by the rest
_DRAWS, _EACH_DRAW = 240, 50  # 12,000 simulated records, enough to fix a 1 % rate to about a tenth of itself
_SUBSETS = 8  # random choices of the features present, which the tables of incomplete records average over
_RAREST_WEIGHT = 1e-12  # the quantile of the Student-t weight down to which spikes are simulated; far past any limit
_BINS = (
    400  # directions are grouped so that a table costs the same for any sample; the bins are narrow enough to vanish
)
_GRID = np.sinh(np.linspace(-2.5, 4.0, 80))  # in deviations of the log statistic: dense near the middle, and out to 27


class Departure(NamedTuple):
    """How far some records lie from their predictions.

    `distance` is the squared Mahalanobis distance, and `conditional` each feature's standardised residual given the
    others.
    """

    distance: np.ndarray
    conditional: np.ndarray
    conditional_sd: np.ndarray  # (record, feature): the unit of `conditional`
    white_share: np.ndarray
    present: np.ndarray  # the number of features

    @classmethod
    def of(cls, residual: np.ndarray, white: np.ndarray, normal: np.ndarray, observed: np.ndarray) -> "Departure":
        """`white` is the white noise's scale matrix times its `tail_factor`, and `normal` the rest's covariance."""
        precision = np.linalg.inv(masked(np, white + normal, observed)) * observed[:, :, None]
        solved, count = np.einsum("ijk,ik->ij", precision, residual), observed.sum(axis=1)
        sd = np.maximum(np.diagonal(precision, 0, 1, 2), 1e-300) ** -0.5
        share = (precision * white).sum(axis=(1, 2)) / np.maximum(count, 1)
        return cls((solved * residual).sum(axis=1), solved * sd, sd, share, count)


class _Sample(NamedTuple):
    """Simulated healthy departures, with the probability that each stands for and their normal radii."""

    distance: np.ndarray
    conditional: np.ndarray
    mass: np.ndarray
    radius: np.ndarray  # squared, and so chi-square
    dof: int


class _Table(NamedTuple):
    limits: np.ndarray  # of each sum, which make them comparable
    log_statistic: np.ndarray
    log_minus_log_p: np.ndarray


class HealthyLaw:
    """The tables of one fit. A `plain` law tests the Mahalanobis distance alone, with the same tails everywhere."""

    def __init__(self, predictive: Predictive, *, plain: bool) -> None:
        self._predictive, self._sparse = predictive, not plain
        normal = predictive.noise.nu is None and not predictive.noise.is_serial
        self._shares = np.ones(1) if plain or normal else _WHITE_SHARES
        self._tables: dict[tuple[int, int], _Table] = {}
        self._least_shifts: dict[tuple[int, float, float], np.ndarray] = {}

    def minus_log_p(self, departure: Departure) -> np.ndarray:
        """-log p of each record, NaN for one with no feature."""
        result = np.where(departure.present > 0, 0.0, np.nan)
        for count in np.unique(departure.present[departure.present > 0]).tolist():
            rows = np.flatnonzero(departure.present == count)
            sums = self._sums(departure.distance[rows], departure.conditional[rows], count)
            for stratum, part in self._strata(departure.white_share[rows]):
                table = self._table(count, stratum)
                statistic = np.log(np.maximum((sums / table.limits).max(axis=1), 1e-300))
                result[rows] += part * _extended(statistic, table.log_statistic, table.log_minus_log_p)
        return np.exp(result)

    def distance(self, minus_log_p: np.ndarray | float) -> np.ndarray:
        """The squared distance over all features that is as rare, in the typical conditions of training."""
        table = self._typical
        log_minus_log_p = np.log(np.maximum(minus_log_p, 1e-300))
        return np.exp(_extended(log_minus_log_p, table.log_minus_log_p, table.log_statistic)) * table.limits[0]

    def half_width(self, white_share: np.ndarray, ci_prob: float) -> np.ndarray:
        """Half the width of one feature's central interval, in units of the root of its variance in `Departure.of`."""
        log_width = np.zeros(white_share.shape)
        for stratum, part in self._strata(white_share):
            log_width += part * np.log(self._limits(1, stratum, 1 - ci_prob)[0]) / 2
        return np.exp(log_width)

    def detectable(self, departure: Departure, false_alarm_rate: float, power: float) -> np.ndarray:
        """The shift (record, feature) of one feature alone that raises an alarm with that probability."""
        result = np.zeros(departure.conditional.shape)
        for stratum, part in self._strata(departure.white_share):
            if (key := (stratum, false_alarm_rate, power)) not in self._least_shifts:
                self._least_shifts[key] = self._least_shift(*key)
            result += part[:, None] * self._least_shifts[key]
        return result * departure.conditional_sd

    def _least_shift(self, stratum: int, false_alarm_rate: float, power: float) -> np.ndarray:
        size = self._predictive.size
        sample, limits = self._sample(size, self._shares[stratum]), self._limits(size, stratum, false_alarm_rate)
        margin = limits[0] - sample.distance[:, None] + sample.conditional**2
        margin = np.minimum(margin, limits[1]) if len(limits) > 1 else margin
        edge = np.sqrt(np.maximum(margin, 0))  # a shift is missed while it leaves the conditional inside this
        starts, stops = (
            np.vstack([side * edge - sample.conditional, side * edge + sample.conditional]) for side in (-1, 1)
        )
        low, high, mass = np.zeros(size), stops.max(axis=0), np.tile(sample.mass, 2)
        for _ in range(36):
            middle = (low + high) / 2
            missed = np.einsum("i,ij->j", mass, (starts < middle) & (middle < stops)) / 2 > 1 - power
            low, high = np.where(missed, middle, low), np.where(missed, high, middle)
        return high

    def _strata(self, share: np.ndarray) -> list[tuple[int, np.ndarray]]:
        """The tables between which these white shares lie, each with its interpolation weight for every record."""
        parts = (np.interp(share, self._shares, unit) for unit in np.eye(len(self._shares)))
        return [(stratum, part) for stratum, part in enumerate(parts) if part.any()]

    def _limits(self, count: int, stratum: int, rate: float) -> np.ndarray:
        table = self._table(count, stratum)
        return table.limits * np.exp(_extended(np.log(-np.log(rate)), table.log_minus_log_p, table.log_statistic))

    def _sums(self, distance: np.ndarray, conditional: np.ndarray, count: int) -> np.ndarray:
        if not self._sparse or count < _LEAST_FOR_SPARSE:
            return distance[:, None]
        largest = -np.cumsum(np.sort(-(conditional**2), axis=1), axis=1)
        return np.column_stack([distance, *(largest[:, k - 1] for k in 4 ** np.arange(5) if 4 * k <= count)])

    def _table(self, count: int, stratum: int) -> _Table:
        if (count, stratum) not in self._tables:
            sample = self._sample(count, self._shares[stratum])
            sums = self._sums(sample.distance, sample.conditional, count)
            limits = np.exp([_extended(np.log(-np.log(0.01)), *_tail(one, sample)[::-1]) for one in sums.T])
            self._tables[count, stratum] = _Table(limits, *_tail((sums / limits).max(axis=1), sample))
        return self._tables[count, stratum]

    @functools.cached_property
    def _typical(self) -> _Table:
        """The table for complete records in typical conditions, by which a p-value is stated as a distance.

        Its one limit undoes `tail_factor`, so that distances are in units of the white noise's scale matrix.
        """
        white, slow = self._simulated[-2:]
        share = np.trace(np.linalg.solve(white + slow, white)) / len(white)
        sample, by_scale = self._sample(len(white), share), 1 + share * (self._predictive.noise.tail_factor - 1)
        return _Table(np.array([by_scale]), *_tail(sample.distance, sample))

    @functools.cached_property
    def _simulated(self) -> tuple[np.ndarray, ...]:
        """Residuals simulated from the posterior predictive at training rows, rescaled to typical conditions.

        Returns their white and slow parts, the probability that each stands for, the standard normals that made them,
        and the typical covariances of the two parts, the white one times `tail_factor`.
        """
        predictive, noise, rng = self._predictive, self._predictive.noise, np.random.default_rng(0)
        situation = predictive.training.situation
        situation = situation.select(rng.integers(len(situation.known), size=4 * _EACH_DRAW))
        x, scales = predictive.scatter_design(situation), predictive.scales(situation)
        typical = [np.median(scale, axis=0, keepdims=True) for scale in scales]
        chance, mass = _tail_heavy_uniforms(_DRAWS * _EACH_DRAW, rng)
        parts = []
        for draw, own in zip(np.resize(thin(noise.n_draws, _DRAWS), _DRAWS), np.split(chance, _DRAWS), strict=True):
            rows = rng.integers(len(x), size=_EACH_DRAW)
            white, slow_scale, slow_root = noise.at(draw, x[rows])
            factors = np.empty((noise.size, 0)) if white.factors is None else white.factors
            normal = rng.standard_normal((_EACH_DRAW, noise.size + factors.shape[1] + slow_root.shape[1]))
            separate, common, state = np.split(normal, [noise.size, noise.size + factors.shape[1]], axis=1)
            if white.correlation is not None:
                separate = separate @ np.linalg.cholesky(white.correlation).T
            fast = separate * white.scale / scales[0][rows] * typical[0] + common @ factors.T
            if white.nu is not None:
                fast /= np.sqrt(special.gammaincinv(white.nu / 2, own) * 2 / white.nu)[:, None]
            parts.append((fast, state @ slow_root.T * slow_scale / scales[1][rows] * typical[1], normal))
        fast, slow, normal = map(np.vstack, zip(*parts, strict=True))
        white_matrix, slow_matrix = noise.matrices(*typical)
        return fast, slow, mass, normal, white_matrix[0] * noise.tail_factor, slow_matrix[0]

    def _sample(self, count: int, share: float) -> _Sample:
        """Simulated records with `count` features present, of whose variance the white noise has that `share`.

        A share above the typical one is reached by shrinking the slow part, and a lower one by adding normal noise.
        """
        fast, slow, mass, normal, white_matrix, slow_matrix = self._simulated
        size, rng = len(white_matrix), np.random.default_rng(count)
        distance, conditional, radius = np.empty(len(mass)), np.empty((len(mass), count)), (normal**2).sum(axis=1)
        subsets, dof = 1 if count == size else _SUBSETS, normal.shape[1]
        uncertainty = rng.standard_normal((len(mass), count)) if len(self._shares) > 1 else np.zeros((len(mass), 0))
        for subset in range(subsets):
            rows, kept = slice(subset, None, subsets), np.sort(np.roll(rng.permutation(size), subset)[:count])
            white, whole = (matrix[np.ix_(kept, kept)] for matrix in (white_matrix, white_matrix + slow_matrix))
            whitener = np.linalg.inv(np.linalg.cholesky(white))
            gains = np.maximum(np.linalg.eigvalsh(whitener @ whole @ whitener.T) - 1, 0)
            factors, own = np.geomspace(1e-7, 1, 60), np.mean(1 / (1 + gains))
            factor = np.interp(-share, -np.mean(1 / (1 + factors[:, None] * gains), axis=1), factors)
            known = np.clip(share / own, 1e-6, 1)
            residual = np.sqrt(known) * (fast[rows][:, kept] + np.sqrt(factor) * slow[rows][:, kept])
            if known < 1 - 1e-9:
                residual += np.sqrt(1 - known) * uncertainty[rows] @ np.linalg.cholesky(whole).T
            precision = np.linalg.inv(white + factor * (whole - white))
            solved = residual @ precision
            distance[rows], conditional[rows] = (solved * residual).sum(axis=1), solved / np.sqrt(precision.diagonal())
        return _Sample(distance, conditional, mass, radius + (uncertainty**2).sum(axis=1), dof + uncertainty.shape[1])


def _tail_heavy_uniforms(count: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """Stratified points of (0, 1) in random order, crowded towards zero, and the length that each stands for."""
    edges = np.union1d(
        np.linspace(0, 1, count * 2 // 3 + 1), np.geomspace(_RAREST_WEIGHT, 0.0999, count - count * 2 // 3)
    )
    order = rng.permutation(count)
    return (edges[:-1] + np.diff(edges) / 2)[order], np.diff(edges)[order]


def _tail(statistic: np.ndarray, sample: _Sample) -> tuple[np.ndarray, np.ndarray]:
    """log(-log p) on a grid of the log statistic."""
    multiple = np.log(np.maximum(statistic / sample.radius, 1e-12 * np.median(statistic)))
    mass, edges = np.histogram(multiple, _BINS, weights=sample.mass)
    centres = (np.histogram(multiple, edges, weights=sample.mass * multiple)[0][mass > 0]) / mass[mass > 0]
    middle = sample.mass @ multiple
    grid = (
        middle + np.log(sample.dof) + _GRID * np.sqrt(min(sample.mass @ (multiple - middle) ** 2, 1) + 2 / sample.dof)
    )
    p = special.chdtrc(sample.dof, np.exp(grid[:, None] - centres)) @ mass[mass > 0]
    usable = (p > 1e-250) & (p < 1 - 1e-9)
    return grid[usable], np.log(-np.log(p[usable]))


def _extended(x: np.ndarray, known_x: np.ndarray, known_y: np.ndarray) -> np.ndarray:
    """Linear interpolation that goes straight on beyond both ends."""
    piece = np.clip(np.searchsorted(known_x, x) - 1, 0, len(known_x) - 2)
    return known_y[piece] + (x - known_x[piece]) * (np.diff(known_y) / np.diff(known_x))[piece]
