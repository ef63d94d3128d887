"""Miner's sum through time, and the probability that it has passed its critical value.

The sum is that of the loading through time, found with the details' average curve, times what each detail's own curve
and stress factor make of the measured spectrum. So unmeasured time is taken to have the measured spectrum's shape.
The scatter of lives and the critical sum are both lognormal and are integrated exactly, which keeps small
probabilities accurate; the rest is averaged over fixed quasi-random points.
"""

import datetime
import functools
import numbers
from collections import Counter
from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from scipy import special

from bayes_shm._errors import InputError, warn
from bayes_shm._messages import joined, mention
from bayes_shm._priors import Prior
from bayes_shm._shared import chunks, interval_attrs
from bayes_shm.features.signals._signals import check_positive
from bayes_shm.io.time._instants import as_time
from bayes_shm.models.sn_curve._extension import DRAWS, Extension
from bayes_shm.models.sn_curve._loading import DAY, YEAR, Loading

type Dates = str | datetime.date | Iterable[str | datetime.date] | None

_POINTS = 2**14  # which place a 5 % quantile to about a hundredth of a standard deviation
_WIDER = 1.8  # the stress factor and the limit are drawn so much wider, and weighted back, to reach 1e-9 in the tails
_LEAST_SUM = 1e-300  # stands for no damage at all, below a cut-off
_LOG_RANGE = 10.0  # about the median; no damage at all counts as this far off in the variance of the log damage
_LONGEST_LIFE, _HALVINGS = 1e5, 40  # years, beyond which a life is called infinite; halvings to within seconds
_MOST_EXTRAPOLATED = 0.5  # of the damage; with more the answer rests on the curve's form and not on its tests
_MOST_UNCOUNTED = 0.1  # of the records; a fault that common may well depend on the load
_OUTWEIGHS = 0.5  # of the measured damage: one record of many with more is as likely a fault as a load
_MANY = 100  # records, among which none should do that


class Strengths(NamedTuple):
    """The S-N curves of many details, drawn from what is known of one."""

    log_life: Callable[[np.ndarray], np.ndarray]  # the median of each, at stress ranges (detail, level)
    sigma: np.ndarray  # the scatter of the log life about that
    valid: tuple[float, float]  # the stresses that the curve rests on
    problems: list[str]
    design_margin: float | None = None  # the log of the median life over a standard's design life


@functools.cache
def normal_scores(dimensions: int) -> np.ndarray:
    """Evenly spread standard normal points (point, dimension), which are the same at every call."""
    from scipy.stats import qmc

    return special.ndtri(qmc.Sobol(dimensions, rng=np.random.default_rng(0)).random(_POINTS) + 2.0**-31)


def log_normal(given: float | Prior, argument: str) -> tuple[float, float]:
    """The mean and deviation of the logarithm of a number or a LogNormal prior."""
    if isinstance(given, Prior) and given.distribution == "LogNormal":
        return given.parameters["mu"], given.parameters["sigma"]
    if isinstance(given, numbers.Real) and 0 < float(given) < np.inf:
        return float(np.log(float(given))), 0.0
    raise InputError(mention(argument) + f" must be a positive number or a LogNormal prior, not {given!r}.")


class FatigueLife:
    """What a curve's `life` makes of one gauge. Print it for the answer in words.

    Attributes
    ----------
    channel
        The gauge.
    since, now
        The start of service, and the end of the last record.
    measured_share
        The share of the time between them whose cycles were counted.
    problems
        Each reason not to rely on the answers. They are also warned of.
    notes
        What was left out or filled in.
    """

    def __init__(
        self,
        strengths: Callable[[np.ndarray], Strengths],
        loading: Loading,
        factor: tuple[float, float],
        critical: tuple[float, float],
        ci_prob: float,
    ) -> None:
        scores = normal_scores(6) * [_WIDER, _WIDER, 1, 1, 1, 1]
        weight = np.exp(-(1 - _WIDER**-2) * (scores[:, :2] ** 2).sum(axis=1) / 2)
        curves, spectrum = strengths(scores[:, 1:4]), np.nansum(loading.cycles, axis=0)
        self._loading, self._critical, self._ci_prob, self._factor = loading, critical, ci_prob, np.exp(factor[0])
        self._weight, self._sigma, self._scatter = weight / weight.sum(), curves.sigma, scores[:, 5]
        self._draw = (special.ndtr(scores[:, 4]) * DRAWS).astype(int)
        stress = self._factor * loading.levels * np.ones((_POINTS, 1))
        central, each = (np.exp(-curves.log_life(stress * np.exp(sd * scores[:, :1]))) for sd in (0, factor[1]))
        sums = each @ spectrum
        per_cycle = (self._weight / np.maximum(sums, _LEAST_SUM) * (sums > _LEAST_SUM)) @ each * (spectrum > 0)
        per_cycle /= per_cycle @ spectrum or 1  # so that the measured damage is one
        self._extension = Extension.of(loading, loading.cycles @ per_cycle)
        self._log_sum, self._log_central = (np.log(np.maximum(one, _LEAST_SUM)) for one in (sums, central @ spectrum))
        self._design_margin = curves.design_margin
        self.channel, self.since, self.now = loading.name, loading.since, (loading.since + loading.end * DAY).round("s")
        self.measured_share = min(float(loading.length[loading.counted].sum() / loading.end), 1.0)
        self.problems, self.notes = _cautions(loading, per_cycle, stress[0], curves)
        self.problems = [*self._extension.problems, *self.problems, *curves.problems]
        if self.problems or len(loading.flags):
            warn(joined(" ", [f"Fatigue of {self.channel!r}:", *self.problems, *self.notes]))

    @property
    def reliable(self) -> bool:
        """Whether there is no problem."""
        return not self.problems

    def _dates(self, by: Dates) -> tuple[pd.DatetimeIndex, np.ndarray]:
        given = [self.now] if by is None else [by] if isinstance(by, str) or not isinstance(by, Iterable) else list(by)
        if not given or any(isinstance(date, numbers.Real) for date in given):
            raise InputError(mention("by") + f" takes one or more dates, such as '2045-01-01', not {by!r}.")
        dates = pd.DatetimeIndex([as_time(date, mention("by")) for date in given], name="time")
        if dates.min() < self.since:
            raise InputError(mention("by") + f" has {dates.min()}, which is before the start of service.")
        return dates, np.array([self._loading.end]) if by is None else ((dates - self.since) / DAY).to_numpy()

    def _log_loading(self, days: np.ndarray) -> np.ndarray:
        """The log of the damage (time, point) by those times, over that of the measured records."""
        return np.log(np.maximum(self._extension.at(days), _LEAST_SUM))[:, self._draw]

    def _probability(self, days: np.ndarray) -> np.ndarray:
        (mean, sd), result = self._critical, np.empty(len(days))
        for rows in chunks(len(days), _POINTS):
            margin = self._log_loading(days[rows]) + self._log_sum - mean
            result[rows] = special.ndtr(margin / np.hypot(self._sigma, sd)) @ self._weight
        return np.minimum(result, 1)

    def _quantiles(self, logs: np.ndarray, levels: list[float]) -> np.ndarray:
        found = np.exp(np.quantile(logs, levels, axis=1, weights=self._weight, method="inverted_cdf"))
        return np.where(found > np.sqrt(_LEAST_SUM), found, 0)

    def damage(self, by: Dates = None) -> xr.Dataset:
        """Miner's sum of the detail, with the uncertainty of its curve, the stress factor and the loading.

        Parameters
        ----------
        by
            One or more dates; by default `now`.

        Returns
        -------
        xarray.Dataset
            `median`, `lower` and `upper` along `time`. A design curve adds `design`: the standard's own sum, on its
            design curve, with the median stress factor and loading.
        """
        (dates, days), tail = self._dates(by), (1 - self._ci_prob) / 2
        found = np.empty((4, len(days)))
        for rows in chunks(len(days), _POINTS):
            loading = self._log_loading(days[rows])
            logs = loading + self._log_sum + self._sigma * self._scatter
            found[:3, rows] = self._quantiles(logs, [0.5, tail, 1 - tail])
            found[3, rows] = self._quantiles(loading + self._log_central + (self._design_margin or 0), [0.5])
        names = ["median", "lower", "upper"] + ["design"] * (self._design_margin is not None)
        variables = {name: ("time", found[k]) for k, name in enumerate(names)}
        return xr.Dataset(variables, {"time": dates}, interval_attrs(self._ci_prob))

    def failure_probability(self, by: Dates = None) -> xr.Dataset:
        """The probability that the damage has passed the critical sum.

        Parameters
        ----------
        by
            One or more dates; by default `now`.

        Returns
        -------
        xarray.Dataset
            Along `time`: the `probability` since the start of service, its `reliability_index`, and `if_intact`, the
            probability for a detail that is known not to have failed by `now`.
        """
        dates, days = self._dates(by)
        chance, so_far = self._probability(days), self._probability(np.array([self._loading.end]))
        found = {"probability": chance, "reliability_index": -special.ndtri(chance)}
        found["if_intact"] = np.clip(1 - (1 - chance) / np.maximum(1 - so_far, _LEAST_SUM), 0, 1)
        return xr.Dataset({name: ("time", values) for name, values in found.items()}, {"time": dates})

    def remaining_life(self) -> xr.Dataset:
        """The years from `now` until the damage passes the critical sum.

        Returns
        -------
        xarray.Dataset
            `median`, `lower` and `upper`: zero where failure is that probable already, and infinite beyond 100,000.
        """
        levels = np.array([0.5, (1 - self._ci_prob) / 2, (1 + self._ci_prob) / 2])
        low, high = np.zeros(3), np.full(3, _LONGEST_LIFE)
        for _ in range(_HALVINGS):
            failed = self._probability(self._loading.end + (middle := (low + high) / 2) * YEAR) >= levels
            low, high = np.where(failed, low, middle), np.where(failed, middle, high)
        years = dict(zip(("median", "lower", "upper"), np.where(high < _LONGEST_LIFE, low, np.inf), strict=True))
        return xr.Dataset(years, attrs=interval_attrs(self._ci_prob) | {"unit": "years"})

    def variance_shares(self, by: Dates = None) -> xr.DataArray:
        """How much of the variance of the log of damage over critical sum each source causes, with the others held.

        Parameters
        ----------
        by
            One or more dates; by default `now`.

        Returns
        -------
        xarray.DataArray
            Along `time` and `source`: `curve`, `critical_sum`, `stress_factor` and `measuring_period`.
        """

        def variance(logs: np.ndarray) -> float:
            offsets = np.clip(logs - np.median(logs), -_LOG_RANGE, _LOG_RANGE)
            return float(self._weight @ (offsets - self._weight @ offsets) ** 2)

        dates, days = self._dates(by)
        curve = variance(self._log_central) + self._weight @ self._sigma**2
        fixed = [curve, self._critical[1] ** 2, variance(self._log_sum - self._log_central)]
        parts = np.array([[*fixed, variance(self._log_loading(day)[0])] for day in days[:, None]])
        coords = {"time": dates, "source": ["curve", "critical_sum", "stress_factor", "measuring_period"]}
        return xr.DataArray(parts / parts.sum(axis=1, keepdims=True), coords, name="share")

    def equivalent_range(self, slope: float = 3.0, *, cycles_a_year: float = 1e6) -> float:
        """The constant stress range that stands for the long-term load, as the `load` of a crack's `Degradation`.

        Parameters
        ----------
        slope
            The exponent of Paris' law, or the slope of an S-N curve.
        cycles_a_year
            How often that range is taken to occur.

        Returns
        -------
        float
            In MPa, with the median stress factor and the median of the expected loading.
        """
        powers = (self._factor * self._loading.levels) ** check_positive(slope, "slope")
        yearly = YEAR * np.median(Extension.of(self._loading, self._loading.cycles @ powers).rates.mean(axis=1))
        return float((yearly / check_positive(cycles_a_year, "cycles_a_year")) ** (1 / slope))

    def __repr__(self) -> str:
        return f"<FatigueLife of {self.channel!r} up to {self.now:%Y-%m-%d}: {len(self.problems)} problem(s)>"

    def _headline(self) -> str:
        damage, life, level = self.damage().isel(time=0), self.remaining_life(), f"{100 * self._ci_prob:g} %"
        return (
            f"{self.channel}: Miner's sum is {damage['median']:.2g} ({level}: {damage['lower']:.2g} to "
            f"{damage['upper']:.2g}) on {self.now:%Y-%m-%d}. The remaining life is {_years(life['median'])} years "
            f"({level}: {_years(life['lower'])} to {_years(life['upper'])})."
        )

    def __str__(self) -> str:
        return "\n".join([self._headline(), *self.notes, *(f"Do not rely on this. {one}" for one in self.problems)])


def _years(value: xr.DataArray) -> str:
    return f"{float(f'{value:.2g}'):,g}" if value < np.inf else f"over {_LONGEST_LIFE:,.0f}"


def _cautions(
    loading: Loading, per_cycle: np.ndarray, stress: np.ndarray, curves: Strengths
) -> tuple[list[str], list[str]]:
    """The problems and the notes. `per_cycle` is the share of the measured damage that one cycle of each level does."""
    counted, flags, problems = loading.counted, loading.flags, []
    days = loading.length[counted].sum()
    notes = [f"{days:,.4g} of {loading.end:,.5g} days in service were counted, and any others are filled in."]
    if len(flags):
        reasons = ", ".join(f"{count} {flag or 'missing'}" for flag, count in Counter(flags).items())
        notes.append(f"{len(flags)} of {len(counted)} records were not counted: {reasons}.")
    if clipped := sum("clipped" in text for text in flags):
        problems.append(
            f"{clipped} record(s) are clipped and are filled in as usual ones, though they probably held the largest "
            "cycles. The damage is then too low."
        )
    elif len(flags) > _MOST_UNCOUNTED * len(counted):
        problems.append("So many records are flagged that the rest may not stand for them. Check the gauge.")
    by_record, by_level = np.nan_to_num(loading.cycles @ per_cycle), np.nansum(loading.cycles, axis=0) * per_cycle
    if counted.sum() >= _MANY and by_record.max() > _OUTWEIGHS:
        when = loading.since + loading.start[by_record.argmax()] * DAY
        problems.append(f"The record of {when:%Y-%m-%d %H:%M} does {by_record.max():.0%} of the damage. Check it.")
    if not by_level.any():
        problems.append("No counted cycle does any damage. Check the unit, the modulus and the gate.")
    if (beyond := by_level @ ((stress < curves.valid[0]) | (stress > curves.valid[1]))) > _MOST_EXTRAPOLATED:
        problems.append(
            f"{beyond:.0%} of the damage comes from ranges outside those that the curve rests on "
            f"({curves.valid[0]:.3g} to {curves.valid[1]:.3g} MPa). Check that both are ranges in MPa."
        )
    return problems, notes
