"""Repeated readings as one strain pattern, a load for each record and the noise of each sensor."""

import dataclasses

import numpy as np
from scipy.special import digamma, polygamma

from bayes_shm._errors import InputError
from bayes_shm._shared import chunks

_SWEEPS = 3
_LEAST_NOISE = 1e-6  # of the root-mean-square reading, so that noise-free simulations keep a finite likelihood
_LEAST_SIGNAL = 2.0  # times the largest singular value of pure noise
_MOST_CORRELATION = 0.95


class NoLoadError(InputError):
    """The readings cannot be told from those of an unloaded structure."""


@dataclasses.dataclass(frozen=True)
class Pooled:
    """Readings summarised as `load[record] * pattern[sensor]` plus noise, with loads of unit root mean square.

    `noise` is that of one reading, and `pattern_se` what remains of it in the pattern. The pattern is NaN for a
    sensor without readings.
    """

    pattern: np.ndarray
    pattern_se: np.ndarray
    noise: np.ndarray


def fit_loads(values: np.ndarray, pattern: np.ndarray, noise: np.ndarray) -> np.ndarray:
    """The multiple of the pattern that fits each record (record, sensor) best; zero for an empty record."""
    information = ~np.isnan(values) @ (pattern / noise) ** 2
    return _filled(values) @ (pattern / noise**2) / np.where(information > 0, information, np.inf)


def pool(values: np.ndarray, kinds: np.ndarray, noise: np.ndarray | None) -> Pooled:
    """Pool readings (record, sensor), measuring the noise from their scatter unless it is given."""
    parts = list(chunks(len(values), 4 * len(kinds)))  # no working copy is as large as the readings
    sizes = np.concatenate([np.nansum(values[part] ** 2, axis=1) for part in parts])
    counts = np.sum([(~np.isnan(values[part])).sum(axis=0) for part in parts], axis=0)
    floor = _LEAST_NOISE * np.sqrt(sizes.sum() / values.size)
    if floor == 0:
        raise NoLoadError("Every reading is zero or missing. Give readings of the structure under load.")
    families = [family for family in (kinds == "additive", kinds != "additive") if counts[family].any()]
    pattern = np.nan_to_num(values[sizes.argmax()])
    working = np.full(len(kinds), floor) if noise is None else noise
    for _ in range(_SWEEPS):
        loads = np.concatenate([fit_loads(values[part], pattern, working) for part in parts])
        loads *= (1 if loads.sum() >= 0 else -1) / np.sqrt(np.mean(loads**2))
        exposure = np.maximum(sum(loads[part] ** 2 @ ~np.isnan(values[part]) for part in parts), 1e-12)
        pattern = sum(loads[part] @ _filled(values[part]) for part in parts) / exposure
        squares, lagged = np.sum([_residual_sums(values, loads, pattern, part) for part in parts], axis=0)
        if noise is None:
            leverage = (pattern / working) ** 2 / np.sum((pattern / working) ** 2)
            working = np.maximum(_noise(squares, np.maximum(counts - 1, 0) * (1 - leverage), families), floor)
    _check_loaded(pattern / working, exposure, len(values))
    pattern_se = working * np.sqrt(_inflation(lagged / working**2, squares / working**2, families) / exposure)
    return Pooled(np.where(counts > 0, pattern, np.nan), pattern_se, working)


def _filled(values: np.ndarray) -> np.ndarray:
    return np.where(np.isnan(values), 0.0, values)


def _residual_sums(values: np.ndarray, loads: np.ndarray, pattern: np.ndarray, part: slice) -> list[np.ndarray]:
    """Each sensor's sum of squared residuals over some rows, and of their products with those of the row before."""
    rows = slice(max(part.start - 1, 0), part.stop)
    residuals = _filled(values[rows] - np.outer(loads[rows], pattern))
    own = residuals[part.start - rows.start :]
    return [np.einsum("rs,rs->s", own, own), np.einsum("rs,rs->s", residuals[1:], residuals[:-1])]


def _noise(squares: np.ndarray, freedom: np.ndarray, families: list[np.ndarray]) -> np.ndarray:
    """Each sensor's noise, shrunk towards that of its kind as far as the sensors are alike (Smyth 2004)."""
    variance = np.zeros(len(squares))
    for family in families:
        own, dof = squares[family], freedom[family]
        if dof.sum() <= 0:
            raise InputError(
                "Too few rows are complete to measure the noise. Add rows, or a 'noise' column to the layout."
            )
        variance[family] = own.sum() / dof.sum()
        usable = (dof >= 2) & (own > 0)
        if usable.sum() >= 2:
            logs = np.log(own[usable] / 2) - digamma(dof[usable] / 2)
            spread = logs.var(ddof=1) - polygamma(1, dof[usable] / 2).mean()
            if spread > 0:
                prior_dof = 1 + 2 / spread  # where trigamma(prior_dof / 2) is about equal to the spread
                prior_squares = 2 * np.exp(logs.mean() + digamma(prior_dof / 2))
                variance[family] = (prior_squares + own) / (prior_dof + dof)
    return np.sqrt(variance)


def _inflation(lagged: np.ndarray, total: np.ndarray, families: list[np.ndarray]) -> np.ndarray:
    """The factor (1 + r) / (1 - r) by which a correlation r between successive rows widens the variance of a mean."""
    correlation = np.zeros(len(total))
    for family in families:
        if total[family].sum() > 0:
            correlation[family] = np.clip(lagged[family].sum() / total[family].sum(), 0, _MOST_CORRELATION)
    return (1 + correlation) / (1 - correlation)


def _check_loaded(standardised: np.ndarray, exposure: np.ndarray, n_records: int) -> None:
    if np.sqrt(standardised**2 @ exposure) < _LEAST_SIGNAL * (np.sqrt(n_records) + np.sqrt(len(standardised))):
        raise NoLoadError(
            "The readings show no strain pattern above their noise, so they say nothing of damage. Give readings "
            "of the structure under load, and check that any 'noise' in the layout is in the readings' unit."
        )
