"""From the table and the structure to the arrays of the likelihood."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
import scipy.linalg

from bayes_shm._errors import InputError
from bayes_shm._priors import Prior
from bayes_shm._shared import chunks
from bayes_shm.models.location._sampler import Damages
from bayes_shm.models.updating._likelihood import (
    FLEXIBILITIES,
    GAIN,
    LOSS,
    SENSOR,
    Block,
    Events,
    log_likelihood,
    response,
)
from bayes_shm.models.updating._responses import changed_modes
from bayes_shm.models.updating._structure import Structure

_NOISES = 3e-5 * 2.0 ** np.arange(12)  # of a difference, relative, where no errors are given
_EXCESS, _EXCESS_PRIOR = np.array([1.0, 2.0, 4.0]), np.array([0.7, 0.25, 0.05])  # of true errors over stated ones
_STRAYS, _LEAST_STRAY = np.array([1.0, 3.0, 9.0]), 0.02
_CORRELATED = np.array([0.0, 0.8, 0.98])  # shares of the variance
_NEIGHBOURS = 2  # modes above the highest measured that may leak into a shape
_GAIN_ERROR = 0.15  # of a faulty sensor, for each unit of flexibility


class Problem(NamedTuple):
    """The changes (row,) in units of `unit`, their blocks, what may have caused them, and the prior of the count."""

    changes: np.ndarray
    unit: np.ndarray
    blocks: list[Block]
    events: Events
    count_prior: np.ndarray
    sensors: np.ndarray
    agreement: pd.DataFrame
    """For each mode, the `mac` and `frequency_ratio` of the reference to the intact model."""

    @property
    def log_jacobian(self) -> float:
        """What turns a density of the changes into one of relative changes, on the axes that a shape's scale leaves."""
        logs = [(np.log(self.unit[block.rows]), block.whitening.shape[2]) for block in self.blocks]
        return float(sum(values.mean() * size for values, size in logs))

    def patterns(self, events: Damages) -> list[np.ndarray]:
        """The change (draw, row) that each slot makes, which is zero where it is empty."""
        slots = zip(events.centre.T, events.extent.T, (events.flexibility * events.present).T, strict=True)
        return [response(np, self.events, *slot) for slot in slots]

    def log_likelihood(self, patterns: Sequence[np.ndarray]) -> np.ndarray:
        """The log density (draw,) of the changes given those of some slots."""
        predicted = np.sum(patterns, axis=0) if patterns else np.zeros((1, len(self.unit)))
        parts = (predicted[rows] for rows in chunks(len(predicted), 1000))
        return np.concatenate([log_likelihood(np, self.blocks, self.changes, part) for part in parts])


def make_problem(
    structure: Structure,
    table: pd.DataFrame,
    priors: Mapping[str, Prior],
    count_prior: np.ndarray,
    loss_share: float,
    max_extent: float,
) -> Problem:
    """A frequency's change is half that of 1 / f², which adds over parts; a shape's is that at an RMS of 1."""
    mode, position, value, reference, error = table.to_numpy(dtype=float).T
    numbers, which = np.unique(mode.astype(int) - 1, return_inverse=True)
    is_shape = ~np.isnan(position)
    sensors, sensor = np.unique(position[is_shape], return_inverse=True)
    sensor_of = np.zeros(len(table), int)
    sensor_of[is_shape] = sensor
    values, vectors, rigid = structure._solve(numbers.max() + 1 + _NEIGHBOURS, structure._matrices.stiffness)
    if numbers.max() >= len(values):
        raise InputError(f"The structure has {len(values)} elastic modes, and no mode {numbers.max() + 1}. Give fewer.")
    reading = structure._reading(sensors)
    intact = reading @ np.hstack([vectors, rigid])

    stretches, lookup = _stretches(structure, max_extent)
    factors = np.r_[1 / (1 + FLEXIBILITIES), 1 + FLEXIBILITIES]
    ratios, shapes = map(np.array, zip(*changed_modes(structure, numbers, reading, stretches, factors), strict=True))
    responses, faults = np.zeros((*ratios.shape[:2], len(table))), np.zeros((len(sensors), len(table)))
    changes, unit, blocks = np.zeros(len(table)), np.ones(len(table)), []
    agreement = pd.DataFrame(np.nan, pd.Index(numbers + 1, name="mode"), ["mac", "frequency_ratio"])

    if len(rows := np.flatnonzero(~is_shape)):
        changes[rows] = ((reference[rows] / value[rows]) ** 2 - 1) / 2
        responses[..., rows] = (ratios[..., which[rows]] - 1) / 2
        relative, common = error[rows] / reference[rows], np.ones((len(rows), 1))
        unit[rows], block = _block("frequencies", rows, relative, None, common, priors["frequency_noise"], priors)
        blocks.append(block)
        modelled = np.sqrt(values[numbers[which[rows]]]) / (2 * np.pi)
        agreement.iloc[which[rows], 1] = reference[rows] / modelled
    for m, number in enumerate(numbers):
        if not len(rows := np.flatnonzero(is_shape & (which == m))):
            continue
        if len(rows) < 2:
            raise InputError(f"Mode {number + 1} has one reading, which is no shape. Give its frequency alone.")
        healthy, model = _unit(reference[rows]), intact[sensor_of[rows]]
        likeness = np.mean(healthy * _unit(model[:, number]))
        changes[rows], agreement.iloc[m, 0] = _unit(value[rows]) - healthy, likeness**2
        moved = _unit(shapes[:, :, m, sensor_of[rows]]) - _unit(model[:, number])
        responses[..., rows] = np.copysign(1, likeness) * moved
        faults[sensor_of[rows], rows] = healthy
        relative, others = error[rows] / np.sqrt(np.mean(reference[rows] ** 2)), np.delete(model, number, axis=1)
        unit[rows], block = _block(f"mode {number + 1}", rows, relative, healthy, others, priors["shape_noise"], priors)
        faults[:, rows] -= np.outer(faults[:, rows] @ healthy / len(rows), healthy)
        blocks.append(block)
    events = _events(responses / unit, faults / unit, stretches, lookup, loss_share)
    return Problem(changes / unit, unit, blocks, events, count_prior, sensors, agreement)


def _unit(shapes: np.ndarray) -> np.ndarray:
    return shapes / np.sqrt(np.mean(shapes**2, axis=-1, keepdims=True) + 1e-300)


def _stretches(structure: Structure, max_extent: float) -> tuple[list[tuple[int, int]], np.ndarray]:
    """Runs of parts, and the run (cell, length) that is centred in each half of each part."""
    count = len(structure.parts)
    lengths = np.arange(1, 2 if structure._joints is None else max(round(max_extent * count), 1) + 1)
    start = np.floor((np.arange(2 * count)[:, None] + 0.5) / 2 - lengths / 2 + 0.5).astype(int)
    ends = np.clip(np.stack([start, start + lengths], axis=-1), 0, count)
    distinct, lookup = np.unique(ends.reshape(-1, 2), axis=0, return_inverse=True)
    return [(first, last) for first, last in distinct.tolist()], lookup.reshape(start.shape)


def _events(
    responses: np.ndarray, faults: np.ndarray, stretches: list[tuple[int, int]], lookup: np.ndarray, loss_share: float
) -> Events:
    """Losses take `loss_share` of the prior, and stiffening and faults of either sign halve the rest."""
    count, gains = len(stretches), _GAIN_ERROR * FLEXIBILITIES[:, None]
    rises, falls = gains * faults[:, None], -gains / (1 + gains) * faults[:, None]
    tables = np.concatenate([*np.split(responses, 2, axis=1), rises, falls])
    cells = [lookup, lookup + count, 2 * count + np.arange(2 * len(faults))[:, None] + 0 * lookup[0]]
    rest = (1 - loss_share) / (2 if len(faults) else 1)
    weights = [
        np.full(len(part), share) / len(part) for part, share in zip(cells, (loss_share, rest, rest), strict=True)
    ]
    sensors = np.tile(np.arange(len(faults)), 2)
    return Events(
        tables,
        np.vstack(cells),
        np.cumsum(np.concatenate(weights)),
        np.repeat([LOSS, GAIN, SENSOR], [count, count, len(sensors)]),
        np.vstack([stretches, stretches, np.column_stack([sensors, sensors])]),
    )


def _block(
    name: str,
    rows: np.ndarray,
    errors: np.ndarray,
    own: np.ndarray | None,
    patterns: np.ndarray,
    noise: Prior,
    priors: Mapping[str, Prior],
) -> tuple[np.ndarray, Block]:
    """Each row's unit, and the block. Errors may follow `patterns` (row, pattern); a shape's `own` is its scale."""
    if np.isnan(errors).any():
        unit, levels = np.ones(len(rows)), _NOISES
        weights = np.diff(noise.to_scipy().cdf(np.r_[0, levels[:-1] * np.sqrt(2), np.inf])) + 1e-12
        strays = _LEAST_STRAY * _STRAYS
    else:
        unit, levels, weights = errors, _EXCESS, _EXCESS_PRIOR
        strays = np.geomspace(2 * _EXCESS[-1], max(_LEAST_STRAY / np.median(errors), 8) * _STRAYS[-1], 6)
    axes = np.eye(len(rows)) if own is None else scipy.linalg.null_space((own / unit)[None])
    loadings = axes.T @ (patterns / unit[:, None])
    common = loadings @ loadings.T
    common = common * len(common) / common.trace() if common.trace() > 0 else np.eye(len(common))
    roots = np.linalg.cholesky([(1 - share) * np.eye(len(common)) + share * common for share in _CORRELATED])
    shares = priors["model_error"].to_scipy().ppf([1 / 6, 1 / 2, 5 / 6])
    usual = np.repeat(weights / weights.sum() / len(shares), len(shares))
    return unit, Block(
        name,
        rows,
        axes @ np.linalg.inv(roots).mT,
        -np.log(roots.diagonal(0, 1, 2)).sum(axis=1) - np.log(len(roots)),
        np.r_[np.repeat(levels, len(shares)), strays] ** 2,
        np.r_[np.tile(shares, len(levels)), np.full(len(strays), shares[1])] ** 2,
        np.log(np.r_[usual, np.full(len(strays), 1 / len(strays))]),
        len(strays),
    )
