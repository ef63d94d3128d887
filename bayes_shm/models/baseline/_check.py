"""A baseline's check of itself, on its own training rows and against plain regression."""

import dataclasses
import warnings

import numpy as np
import pandas as pd
from scipy import special

from bayes_shm._columns import labels, numeric, sequences
from bayes_shm._errors import DataWarning, InputError, SamplingWarning, listing
from bayes_shm._messages import mention, message_of
from bayes_shm._parallel import tracked
from bayes_shm._shared import thin
from bayes_shm.inference._settings import SamplingOptions
from bayes_shm.models._findings import Findings, titled
from bayes_shm.models.baseline._blind_spots import blind_spots, training_residuals
from bayes_shm.models.baseline.design._training import Training
from bayes_shm.models.baseline.predictive._healthy_law import Departure
from bayes_shm.models.baseline.predictive._predictive import Predictive
from bayes_shm.monitoring._fit import MonitoredFit
from bayes_shm.monitoring._wording import of_long_episode

_SERIAL_LIMIT = 0.2  # a weaker correlation widens the error of a long mean by less than a quarter
_BLIND = 4.0  # the 95 % band over the range of the training values, at which even fitting warns: twice what checks do
_MISFIT = 0.1  # the share of its own rows beyond the 1 % limit at which a fit warns: ten times too many
_TOO_MANY, _BY_CHANCE = 4.0, 1e-3  # times the stated rate, which sound fits of measured data stay under; and a p-value
_TIED = 0.2  # a share of equal values that rounding seldom brings about
_ALARM = 0.95  # the monitor's default `alarm_probability`, which its own training rows should never reach
_RANGES = 5  # of each condition, which leaves enough rows in each to count alarms
_MOST_ROWS = 500  # enough to tell 10 % of alarms from 1 %, and quick enough for every fit
_REFIT: SamplingOptions = {"chains": 1, "draws": 200, "tune": 75, "progressbar": False}  # only alarms are counted


@dataclasses.dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class BaselineFindings(Findings):
    """What `BaselineFit.check` found.

    Attributes
    ----------
    problems
        What is wrong, each with its cure.
    terms
        The variance of each term, of the slow state and of the white noise, as a share of each feature's.
    features
        For each feature: the `band` (95 %), the `range` of its training values, and the share `tied` at one value.
    blocks
        For each held-out block of time: the `rows` judged, and the alarm rates of the `model` and of `regression`.
    ranges
        The same rows and rates in each range of each condition.
    monitor
        The highest probability of a change that the monitor gives on the training rows.
    """

    terms: pd.DataFrame
    features: pd.DataFrame
    ranges: pd.DataFrame
    monitor: float

    @property
    def blocks(self) -> pd.DataFrame:
        return self.table

    def _parts(self) -> list[str]:
        rates = ["model", "regression"]
        return [
            titled("Share of each feature's variance (terms that overlap need not sum to one)", self.terms, self.terms),
            titled("Width of the 95 % band beside the range of the data, and values tied", self.features, ["tied"]),
            titled(self.title, self.blocks, rates),
            titled("The same alarms in each range of each condition", self.ranges, rates),
            f"Highest probability of a change on the training rows\n{self.monitor:.2f}",
        ]


def serial_correlation(predictive: Predictive) -> float:
    """The largest correlation of a feature's neighbouring training residuals, or zero if none is worth a mention."""
    training, residual = predictive.training, np.nan_to_num(training_residuals(predictive))
    runs = sequences(training.situation.time, training.situation.group).values()
    products = sum((residual[rows[1:]] * residual[rows[:-1]]).sum(axis=0) for rows in runs)
    largest = float(np.max(products / (residual**2).sum(axis=0)))
    return largest if largest >= max(_SERIAL_LIMIT, 3 / np.sqrt(len(residual))) else 0.0


def serious_problems(predictive: Predictive) -> list[str]:
    """What blinds a fit, or shows that it rejects its own rows; quick enough for every fit."""
    return blind_spots(predictive, _BLIND) + _of_misfit(predictive)


def _of_misfit(predictive: Predictive) -> list[str]:
    training = predictive.training
    problems: list[str] = []
    rows = thin(len(training.values), _MOST_ROWS)
    beyond = []
    for part, forecast in predictive.forecasts(training.situation.select(rows)):
        own, normal = rows[part], forecast.normal
        white = forecast.white + training.error_variance[own, :, None] * np.eye(predictive.size)
        residual = (training.values[own] - forecast.mean) * training.observed[own]
        departure = Departure.of(residual, white * predictive.noise.tail_factor, normal, training.observed[own])
        beyond.append(departure.distance > special.chdtri(departure.present, 0.01))
    if _too_many(np.concatenate(beyond), _MISFIT / _TOO_MANY):
        problems.append(
            f"About {np.concatenate(beyond).mean():.0%} of the training rows lie beyond the fit's own 1 % limit. "
            "Remove stops and faults from them, add the condition that marks them, or declare "
            + mention("interventions")
            + "."
        )
    return problems


def examine(fit: MonitoredFit, predictive: Predictive, folds: int, rate: float, shown: bool) -> BaselineFindings:
    """All the checks."""
    training, data = predictive.training, fit.data
    order = np.argsort(training.situation.time, kind="stable")
    block = np.argsort(order) * folds // len(order)
    with warnings.catch_warnings():  # short refits do not converge to the users' standard, and rows were announced
        warnings.simplefilter("ignore", SamplingWarning)
        warnings.simplefilter("ignore", DataWarning)
        band, highest = fit.predict(data), float(fit.monitor(data.iloc[order])["damage_probability"].max())
        alarms, failures = _held_out(fit, training, block, rate, shown)
    values = data[training.columns.features].apply(pd.to_numeric)
    features = pd.DataFrame(
        {
            "band": (band["upper"] - band["lower"]).median("record").to_numpy(),
            "range": values.max() - values.min(),
            "tied": values.apply(_tied_share),
        }
    )
    names = [f"{k + 1} of {folds}" for k in range(folds)]
    blocks = _rates(alarms, pd.Categorical.from_codes(block, names))
    by_range = {name: _rates(alarms, _ranges(training, name)) for name in training.columns.conditions}
    ranges = pd.concat(by_range) if by_range else blocks[:0]
    problems = [*fit.diagnostics.problems, *fit._blind_spots, *_of_misfit(predictive), *failures]
    problems += _of_ties(features) + _of_alarms(alarms, blocks, ranges, rate)
    if highest >= _ALARM and not fit._blind_spots:
        problems.append(of_long_episode(fit._monitor.longest_episode))
    title, terms = "Alarms in blocks of time that were held out", _terms(predictive)
    return BaselineFindings(problems, blocks, title, terms=terms, features=features, ranges=ranges, monitor=highest)


def _tied_share(values: pd.Series) -> float:
    most = values.value_counts().iloc[0]
    return most / values.count() if most > 1 else 0.0


def _terms(predictive: Predictive) -> pd.DataFrame:
    training, shares = predictive.training, dict(predictive.term_variances)
    del shares["intercept"]
    some = training.situation.select(thin(len(training.values), _MOST_ROWS))
    white, slow = predictive.scales(some)
    average, nu = predictive.noise.average, predictive.noise.nu
    if predictive.noise.is_serial:
        shares["slow state"] = average.slow.diagonal() * (slow**2).mean(axis=0)
    tails = 1 if nu is None else min(1 / (1 - 2 / np.median(nu)), predictive.noise.tail_factor)
    shares["white noise"] = tails * ((white**2).mean(axis=0) + average.common.diagonal())
    return pd.DataFrame(shares, training.columns.features)


def _held_out(
    fit: MonitoredFit, training: Training, block: np.ndarray, rate: float, shown: bool
) -> tuple[pd.DataFrame, list[str]]:
    """Each row's alarm (1, 0, or NaN if not judged) under the model and under regression, fitted without its block."""
    alarms, failures, data = np.full((len(block), 2), np.nan), [], fit.data
    for k in tracked(np.unique(block).tolist(), "Holding out blocks", shown=shown):
        out = block == k
        try:
            scores = fit.refit(data[~out], **_REFIT).score(data[out], rate, new_group=True)
        except InputError as error:
            failures.append(f"Block {k + 1} could not be held out, so it is unchecked: " + message_of(error))
            continue
        alarms[out, 0] = scores["alarm"].where(scores["scored"])
        alarms[out, 1] = _regression_alarms(training, out, rate)
    return pd.DataFrame(alarms, columns=["model", "regression"]), failures


def _regression_alarms(training: Training, out: np.ndarray, rate: float) -> np.ndarray:
    """Least squares on the conditions and levels, and Mahalanobis' distance against a chi-square limit."""
    columns = [np.ones((len(out), 1))]
    for name in filter(None, [*training.columns.conditions, training.columns.group]):
        x, levels = training.situation.inputs[name], training.layout.axes[name].levels
        columns.append(x[:, None] if levels is None else np.eye(len(levels))[x])
    x, residual, observed = np.hstack(columns), np.zeros_like(training.values), training.observed
    for j, (y, seen) in enumerate(zip(training.values.T, observed.T, strict=True)):
        residual[:, j] = (y - x @ np.linalg.lstsq(x[seen & ~out], y[seen & ~out])[0]) * seen
    counts = np.sqrt(np.maximum(observed[~out].sum(axis=0), 1))
    covariance = residual[~out].T @ residual[~out] / np.outer(counts, counts) + 1e-9 * np.eye(len(counts))
    departure = Departure.of(residual[out], covariance[None], np.zeros(()), observed[out])
    return departure.distance > special.chdtri(departure.present, rate)


def _ranges(training: Training, name: str) -> pd.Categorical:
    if training.layout.axes[name].levels is not None:
        return pd.Categorical(labels(training.frame, name))
    return pd.cut(numeric(training.frame, [name])[:, 0], _RANGES)


def _rates(alarms: pd.DataFrame, by: pd.Categorical) -> pd.DataFrame:
    groups = alarms.groupby(by.rename_categories(str), observed=True)
    table = groups.mean().assign(rows=groups["model"].count())[["rows", "model", "regression"]]
    return table[table["rows"] > 0].rename(index=str)


def _too_many(alarms: np.ndarray, rate: float) -> bool:
    return _exceeds(len(alarms), float(np.mean(alarms)), rate) if len(alarms) else False


def _exceeds(rows: int, found: float, rate: float) -> bool:
    return bool(found > _TOO_MANY * rate and special.bdtrc(round(found * rows) - 1, int(rows), rate) < _BY_CHANCE)


def _of_ties(features: pd.DataFrame) -> list[str]:
    problems = []
    if len(tied := features["tied"][features["tied"] > _TIED]):
        problems.append(
            f"Up to {tied.max():.0%} of the values of {listing(tied.index, 5)} are one and the same. If that is a "
            "stop, a fill value or a stuck channel, leave those rows out. Rounding or a true plateau does no harm."
        )
    return problems


def _of_alarms(alarms: pd.DataFrame, blocks: pd.DataFrame, ranges: pd.DataFrame, rate: float) -> list[str]:
    problems: list[str] = []
    judged = alarms.dropna()
    if _too_many(judged["model"].to_numpy(), rate):
        model, regression = judged.mean()
        problems.append(
            f"{model:.1%} of held-out rows raise an alarm, against a stated {rate:.1%} (plain regression: "
            f"{regression:.1%}), most of all in block {blocks['model'].idxmax()}. Train on a longer record, add a "
            "missing condition, or declare what changed in " + mention("interventions") + "."
        )
    for (name, where), (rows, found, _) in ranges.iterrows() if len(ranges) else ():
        if _exceeds(rows, found, rate):
            problems.append(
                f"With {name} in {where}, {found:.1%} of {rows:.0f} held-out rows raise an alarm, against a stated "
                f"{rate:.1%}. Distrust alarms there until training has more such records, or the cause as a condition."
            )
    return problems
