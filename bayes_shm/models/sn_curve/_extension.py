"""From the damage of the measured records to that of all the time in service.

The expected rate of damage is the exponential of a seasonal curve plus a curve in each condition. It is fitted by
gamma quasi-likelihood, which estimates the mean and not the median, whatever the records' tails. Records are far from
independent, so the uncertainty is taken from the scatter of whole weeks, and from their correlation with the next.
What was never measured, such as a winter, keeps the uncertainty of its prior.
"""

from typing import NamedTuple, Self

import numpy as np
import pandas as pd
from scipy import sparse

from bayes_shm._errors import InputError
from bayes_shm._messages import mention
from bayes_shm._shared import chunks
from bayes_shm.models.sn_curve._loading import SEASONS, Loading

DRAWS = 1024  # of the loading, which place the ends of a 90 % interval to a fifteenth of a standard deviation
_BLOCK = 7.0  # days: a whole cycle of traffic, and longer than most spells of weather
_LEAST_BLOCKS = 4  # with fewer their scatter cannot be told, and their coefficient of variation is taken as one
_ENOUGH_BLOCKS = 8  # with fewer the scatter is too rough, and a rare storm too easily missed, to rely on
_MOST_CORRELATION = 0.8  # between weeks; an estimate nearer to one would leave no information at all
_LEAST_VARIANCE = 1e-6  # of a week's damage over its mean, so that an exactly steady load can be fitted
# Prior deviations of the log rate. The yearly and half-yearly waves allow winter ten times the damage of summer; with
# conditions they are only what those leave over. A condition may change the rate a hundredfold over its range.
_LEVEL_SD, _WAVE_SD, _LEFTOVER_WAVE_SD, _TREND_SD, _BUMP_SD = 10.0, (0.7, 0.2), (0.1, 0.05), 2.0, 0.5
_BUMPS = 8  # over a condition's range: enough for a turbine's peak at rated wind, or for a direction
_LONGEST_UNSEEN = 4  # parts of the year in a row, or two months, which a smooth season bridges
_MOST_BEYOND = 0.1  # of the long-term damage, from conditions outside those measured
_ROUNDS, _NEWTON_STEPS = 4, 50  # the scatter hardly moves after two fits, and a fit takes about ten steps


class Extension(NamedTuple):
    """Draws of the damage through time, in the unit of the records' own."""

    loading: Loading
    known: np.ndarray  # (record + 1, 2), summed: the counted damage, and that expected of other records' conditions
    covered: np.ndarray  # (record + 1, season): the days that those two sums stand for
    rates: np.ndarray  # (draw, season), a day
    level: np.ndarray  # (draw,): their mean over that of the best estimate
    variance: float  # of one week's damage over its expected value, allowing for correlation
    luck: np.ndarray  # (draw,): normal scores of what the unmeasured weeks happen to bring
    problems: list[str]

    @classmethod
    def of(cls, loading: Loading, damage: np.ndarray) -> Self:
        """`damage` is each record's, and NaN where it was not counted."""
        season, rng = loading.season(loading.start + loading.length / 2), np.random.default_rng(0)
        waves, wave_sd = _waves(has_conditions=bool(len(loading.conditions.columns)))
        own, usual, sd = _condition_columns(loading.conditions, loading.long_term)
        design, described = np.hstack([waves[season], own]), ~np.isnan(own).any(axis=1)
        if not (used := loading.counted & described).any():
            raise InputError("No counted record has all of " + mention("conditions") + ". Check how they were joined.")
        unit = damage[used].sum() / loading.length[used].sum()
        block = ((loading.start[used] - loading.start[used][0]) // _BLOCK).astype(int)
        rate, prior_sd = damage[used] / loading.length[used] / (unit or 1), np.append(wave_sd, sd)
        draws, variance = _regression(design[used], rate, loading.length[used], block, prior_sd, rng)
        expected = np.exp(usual @ draws[0, len(wave_sd) :])
        rates = unit * np.exp(draws[:, : len(wave_sd)] @ waves.T) * _by_season(loading, usual, draws[:, len(wave_sd) :])
        varying, weeks = _weekly_variance(loading, expected)
        rates[1:] *= np.exp(np.sqrt(varying / weeks) * rng.standard_normal((DRAWS, 1)))  # those weeks are a sample too
        variance += varying
        filled, known = ~loading.counted & described, np.zeros((len(damage) + 1, 2))
        known[1:, 0] = np.nan_to_num(damage)
        known[1:, 1][filled] = unit * np.exp(design[filled] @ draws[0]) * loading.length[filled]
        covered = np.zeros((len(damage) + 1, SEASONS))
        ends = loading.start + loading.length * (loading.counted | filled)
        covered[1:] = loading.days_in_seasons(ends) - loading.days_in_seasons(loading.start)
        level = rates[1:].mean(axis=1) / (rates[0].mean() or 1)
        problems = _shortcomings(loading, used, len(np.unique(block)), expected)
        luck = rng.standard_normal(DRAWS)
        return cls(loading, known.cumsum(axis=0), covered.cumsum(axis=0), rates[1:], level, variance, luck, problems)

    def at(self, days: np.ndarray) -> np.ndarray:
        """The damage (time, draw) by those times."""
        done = np.searchsorted(np.maximum.accumulate(self.loading.start + self.loading.length), days + 1e-9)
        unmeasured = np.maximum(self.loading.days_in_seasons(days) - self.covered[done], 0)
        spread = np.sqrt(np.log1p(self.variance / np.maximum(unmeasured.sum(axis=1, keepdims=True) / _BLOCK, 1)))
        expected = unmeasured @ self.rates.T + self.known[done, 1:] * self.level
        return self.known[done, :1] + expected * np.exp(spread * self.luck - spread**2 / 2)


def _waves(*, has_conditions: bool) -> tuple[np.ndarray, np.ndarray]:
    """The level and the seasonal columns (season, column), and their prior deviations."""
    angles = 2 * np.pi * np.outer(np.arange(SEASONS) + 0.5, [1, 2]) / SEASONS
    sd = np.tile(_LEFTOVER_WAVE_SD if has_conditions else _WAVE_SD, 2)
    return np.column_stack([np.ones(SEASONS), np.cos(angles), np.sin(angles)]), np.append(_LEVEL_SD, sd)


def _condition_columns(own: pd.DataFrame, usual: pd.DataFrame) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The columns of the records and of the long-term rows, NaN where a condition is missing, and their priors.

    A number gets a line, a power law if it is never negative, and bumps. A label gets a level.
    """
    parts, sd = [np.empty((len(own) + len(usual), 0))], []
    for name in own:
        values = pd.concat([own[name], usual[name]])
        if values.dtype.kind != "f":
            parts.append(np.where(values.isna().to_numpy()[:, None], np.nan, pd.get_dummies(values, dtype=float)))
            sd += [_TREND_SD] * parts[-1].shape[1]
            continue
        x, low, high = values.to_numpy(), values.min(), values.max()
        trends = [x, np.log(x + 0.01 * high)] if low >= 0 and high > 0 else [x]  # the offset admits a calm
        place = (x - low) / (high - low or 1) * (_BUMPS - 1)
        parts += [((trend - np.nanmean(trend)) / (np.nanstd(trend) or 1))[:, None] for trend in trends]
        parts.append(np.exp(-((place[:, None] - np.arange(_BUMPS)) ** 2)))
        sd += [_TREND_SD] * len(trends) + [_BUMP_SD] * _BUMPS
    columns = np.hstack(parts)
    return columns[: len(own)], columns[len(own) :], np.array(sd)


def _regression(
    design: np.ndarray,
    rate: np.ndarray,
    length: np.ndarray,
    block: np.ndarray,
    sd: np.ndarray,
    rng: np.random.Generator,
) -> tuple[np.ndarray, float]:
    """The best coefficients followed by draws of them, and the variance of a block's mean rate over its expectation."""
    _, index = np.unique(block, return_inverse=True)
    measured = np.bincount(index, length)
    weight = length / np.maximum(measured, np.median(measured))[index]  # a usual block weighs one in all
    share, adjacent = np.bincount(index, weight), np.diff(np.unique(block)) == 1
    sums = sparse.csr_array((weight, (index, np.arange(len(index)))))
    information, prior = (design.T * weight) @ design, np.diag(sd**-2.0)
    best, variance, free = np.zeros(len(sd)), 1.0, np.inf
    for _ in range(_ROUNDS):
        for _ in range(_NEWTON_STEPS):
            ratio = rate * np.exp(-design @ best)
            curvature = (design.T * (weight * (1 + ratio) / 2)) @ design / variance + prior  # stable where ratio is 0
            step = np.linalg.solve(curvature, design.T @ (weight * (ratio - 1)) / variance - prior @ best)
            best += step / max(change := np.abs(design @ step).max(), 1)
            if change < 1e-4:
                break
        if len(share) >= _LEAST_BLOCKS:
            means, errors = sums @ design / np.sqrt(share)[:, None], sums @ (ratio - 1) / np.sqrt(share)
            fitted = np.trace(np.linalg.solve(information + variance * prior, means.T @ means))
            free = max(len(share) - fitted, _LEAST_BLOCKS - 1)
            lagged = (errors[1:] * errors[:-1])[adjacent].sum() / (errors @ errors + _LEAST_VARIANCE)
            correlation = np.clip(lagged + fitted / len(share), 0, _MOST_CORRELATION)  # fitting lowers it by so much
            variance = max(errors @ errors / free * (1 + correlation) / (1 - correlation), _LEAST_VARIANCE)
    variances = variance * (free / rng.chisquare(free, DRAWS) if free < np.inf else np.ones(DRAWS))
    gains, directions = np.linalg.eigh(information * np.outer(sd, sd))
    scores = rng.standard_normal((DRAWS // 2, len(sd)))
    offsets = np.vstack([scores, -scores]) / np.sqrt(1 + np.maximum(gains, 0) / variances[:, None])
    return np.vstack([best, best + offsets @ directions.T * sd]), variance


def _by_season(loading: Loading, usual: np.ndarray, draws: np.ndarray) -> np.ndarray:
    """The conditions' factor on the rate (draw, season), averaged over the long-term rows of each season, or all."""
    times = loading.long_term_time
    season, sums = (
        np.zeros(len(usual), int) if times is None else loading.season(times),
        np.zeros((len(draws), SEASONS)),
    )
    for rows in chunks(len(usual), len(draws)):
        sums += np.exp(draws @ usual[rows].T) @ np.eye(SEASONS)[season[rows]]
    counts = np.bincount(season, minlength=SEASONS)
    return np.where(counts > 0, sums / np.maximum(counts, 1), sums.sum(axis=1, keepdims=True) / len(usual))


def _weekly_variance(loading: Loading, expected: np.ndarray) -> tuple[float, int]:
    """What the conditions add to the variance of a week's damage over the mean, and the number of long-term weeks.

    Rows without times are taken for the distribution itself.
    """
    if (times := loading.long_term_time) is None:
        return 0.0, 1
    rates = pd.Series(expected / expected.mean())
    weeks = (rates - rates.groupby(loading.season(times)).transform("mean")).groupby(times // _BLOCK).mean()
    return float((weeks**2).mean()), len(weeks)


def _misses_a_season(season: np.ndarray) -> bool:
    seen = np.unique(season)
    return bool(np.diff(seen, append=seen[0] + SEASONS).max() - 1 > _LONGEST_UNSEEN)


def _shortcomings(loading: Loading, used: np.ndarray, blocks: int, expected: np.ndarray) -> list[str]:
    """Why the measured period is too short, if it is. `expected` is the rate of each long-term row."""
    short, own, usual = "The measured period is too short: ", loading.conditions[used], loading.long_term
    if blocks < _ENOUGH_BLOCKS:
        return [f"{short}it has records from {blocks} week(s), and needs at least {_ENOUGH_BLOCKS}."]
    if not len(own.columns):
        cure = "Measure for a year, or give " + mention("conditions") + " and " + mention("long_term") + "."
        missed = _misses_a_season(loading.season(loading.start[used]))
        return [f"{short}the load of the seasons that it misses is assumed, not known. " + cure] * missed
    beyond = np.zeros(len(usual), bool)
    for name in own:
        numbers = own[name].dtype.kind == "f"
        beyond |= ~(usual[name].between(own[name].min(), own[name].max()) if numbers else usual[name].isin(own[name]))
    problems = []
    if (share := expected @ beyond / expected.sum()) > _MOST_BEYOND:
        problems.append(f"{short}{share:.0%} of the long-term damage comes from conditions that it never met.")
    if loading.long_term_time is not None and _misses_a_season(loading.season(loading.long_term_time)):
        problems.append(
            "The period of " + mention("long_term") + " is too short: it misses a season. Give whole years."
        )
    return problems
