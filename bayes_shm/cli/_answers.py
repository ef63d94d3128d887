"""What `score` asks of each kind of fit, and the flat table that it makes of the answer."""

import dataclasses
from typing import Any

import pandas as pd
import xarray as xr

from bayes_shm._columns import check_probability
from bayes_shm._errors import InputError
from bayes_shm.report._verdict import is_detector, percent, verdict


@dataclasses.dataclass(frozen=True)
class Question:
    """The options of `score` that bear on the answer."""

    false_alarm_rate: float
    alarm_probability: float
    ci_prob: float
    limit: float | None
    new_group: bool
    state: str | None


@dataclasses.dataclass(frozen=True)
class Answer:
    """A row for each record, and the whole in a word and in a few sentences."""

    table: pd.DataFrame
    status: str
    words: str
    alarm: bool = False
    state: str | None = None


def columns_of(*fits: Any) -> list[str]:
    """The names of the columns that the fits were trained on."""
    return [str(name) for fit in fits if fit is not None for name in fit.data.columns]


def answer(fit: Any, data: pd.DataFrame, question: Question) -> Answer:
    """A verdict from a detector, sizes from a severity model, and predictions from a POD curve or a surrogate."""
    if hasattr(fit, "estimate"):
        return _sizes(fit, data, question)
    if question.limit is not None:
        raise InputError(f"--limit goes with the fit of a Severity, and this is a {type(fit.spec).__name__}.")
    if is_detector(fit):
        return _detections(fit, data, question)
    if not hasattr(fit, "predict"):
        raise InputError(f"A {type(fit.spec).__name__} does not answer record by record, so it is used from Python.")
    groups = {"new_group": question.new_group} if "group" in fit.columns else {}
    predicted = fit.predict(data, ci_prob=question.ci_prob, **groups)
    words = f"Predicted {len(data)} rows, with {percent(question.ci_prob)} intervals."
    return Answer(_flat(fit, data, predicted), "predicted", words)


def _detections(fit: Any, data: pd.DataFrame, question: Question) -> Answer:
    found = verdict(
        fit,
        data,
        false_alarm_rate=question.false_alarm_rate,
        alarm_probability=question.alarm_probability,
        new_group=question.new_group,
        state=question.state,
    )
    table = _flat(fit, data, found.scores)
    if found.evidence is not None:
        table["damage_probability"] = found.evidence["damage_probability"].to_numpy()
    shares = pd.DataFrame(found.scores["share"].to_pandas()).reset_index(drop=True)
    table["leading_feature"] = shares.fillna(-1).idxmax(axis=1).where(table["alarm"])
    state = None if found.evidence is None else found.evidence.attrs["state"]
    return Answer(table, found.status, str(found), found.alarm, state)


def _sizes(fit: Any, data: pd.DataFrame, question: Question) -> Answer:
    check_probability(question.alarm_probability, "alarm_probability")
    estimate = fit.estimate(data, ci_prob=question.ci_prob, limit=question.limit, new_group=question.new_group)
    table = _flat(fit, data, estimate)
    if table["median"].isna().all():
        raise InputError(f"None of the {len(data)} records can be sized: each lacks its features or a condition.")
    words = f"Sized {table['median'].count()} rows, with {percent(question.ci_prob)} intervals."
    if question.limit is None:
        return Answer(table, "sized", words)
    over = int((table["exceedance"] >= question.alarm_probability).sum())
    words += (
        f" In {over}, the probability of exceeding {question.limit:g} is {percent(question.alarm_probability)} or more."
    )
    return Answer(table, "exceeded" if over else "clear", words, over > 0)


def _flat(fit: Any, data: pd.DataFrame, result: xr.Dataset) -> pd.DataFrame:
    """What identifies each record, then the result's single values and those along `record` alone."""
    roles = [fit.columns.get(role) for role in ("time", "group")]
    names = [name for name, kind in data.dtypes.items() if kind.kind == "M" or name in ("file", *roles)]
    table = data[names].reset_index(drop=bool(names))
    for name, values in result.data_vars.items():
        if values.dims in ((), ("record",)):
            table[name] = values.to_numpy() if values.dims else values.item()
    return table
