"""What `score` asks of each kind of fit, and the flat table that it makes of the answer."""

import dataclasses
from typing import Any

import pandas as pd
import xarray as xr

from bayes_shm._columns import check_probability
from bayes_shm._errors import InputError
from bayes_shm.cli._wording import reword
from bayes_shm.monitoring._verdict import Verdict, is_detector, verdict
from bayes_shm.monitoring._wording import percent
from bayes_shm.project._limits import Limits


@dataclasses.dataclass(frozen=True)
class Question:
    """The options of `score` that bear on the answer."""

    false_alarm_rate: float
    alarm_probability: float
    ci_prob: float
    limit: float | None
    new_group: bool
    limits: Limits

    @property
    def of_verdict(self) -> dict[str, Any]:
        """The keywords of `report.verdict`."""
        names = ("false_alarm_rate", "alarm_probability", "new_group")
        return {name: getattr(self, name) for name in names} | self.limits.given

    def check(self, fit: Any) -> None:
        """Refuse options that mean nothing to this kind of fit."""
        name = type(fit.spec).__name__
        if hasattr(fit, "remaining_life"):
            raise InputError("The fit of a Degradation is asked with `bayes-shm life`.")
        if self.limit is not None and is_detector(fit):
            raise InputError(f"--limit goes with the fit of a Severity, and this is a {name}.")
        if self.limits.given and not hasattr(fit, "monitor"):
            raise InputError(
                f"--min-change, --repair and --sensor go with the fit of a Baseline, and this is a {name}."
            )


@dataclasses.dataclass(frozen=True)
class Answer:
    """A row for each record, and the whole in a word and in a few sentences. `more` goes only into JSON."""

    table: pd.DataFrame
    status: str
    words: str
    alarm: bool = False
    more: dict[str, Any] = dataclasses.field(default_factory=dict)


def answer(fit: Any, data: pd.DataFrame, question: Question) -> Answer:
    """A verdict from a detector, sizes from a severity model, and predictions from a POD curve or a surrogate."""
    if hasattr(fit, "estimate"):
        return _sizes(fit, data, question)
    if question.limit is not None:
        raise InputError(f"--limit goes with the fit of a Severity, and this is a {type(fit.spec).__name__}.")
    if is_detector(fit):
        return _detections(fit, data, verdict(fit, data, **question.of_verdict))
    if not hasattr(fit, "predict"):
        raise InputError(f"A {type(fit.spec).__name__} does not answer record by record, so it is used from Python.")
    groups = {"new_group": question.new_group} if "group" in fit.columns else {}
    predicted = fit.predict(data, ci_prob=question.ci_prob, **groups)
    words = f"Predicted {len(data)} rows, with {percent(question.ci_prob)} intervals."
    return Answer(_flat(fit, data, predicted), "predicted", words)


def of_fresh_rows(fit: Any, data: pd.DataFrame, found: Verdict) -> Answer:
    """The answer on these rows from a verdict on others besides. Those that it left out are not judged."""
    scores, evidence = (along(result, data.index) for result in (found.scores, found.evidence))
    return _detections(fit, data, dataclasses.replace(found, scores=scores, evidence=evidence))


def along(result: Any, rows: pd.Index) -> xr.Dataset:
    """A result along other rows, where those that it lacks have NaN and no flag."""
    flags = {name: False for name, values in result.data_vars.items() if values.dtype.kind == "b"}
    return result.reindex(record=rows.to_numpy(), fill_value=flags)


def _detections(fit: Any, data: pd.DataFrame, found: Verdict) -> Answer:
    table = score_table(fit, data, found.scores, found.evidence)
    return Answer(table, found.status, str(found), found.alarm, summary_of(found))


def summary_of(found: Verdict) -> dict[str, Any]:
    """A verdict for JSON."""
    return {
        "alarm": found.alarm,
        "status": found.status,
        "verdict": reword(found),
        "events": found.events.to_dict("records"),
        "structures": found.structures.reset_index().to_dict("records"),
        "detectable": found.detectable.rename(index=str).to_dict("index"),
    }


def score_table(fit: Any, data: pd.DataFrame, scores: xr.Dataset, evidence: xr.Dataset | None) -> pd.DataFrame:
    """A detector's results, a row for each record."""
    table = _flat(fit, data, scores)
    if evidence is not None:
        table["damage_probability"] = evidence["damage_probability"].to_numpy()
    shares = pd.DataFrame(scores["share"].to_pandas()).reset_index(drop=True)
    table["leading_feature"] = shares.fillna(-1).idxmax(axis=1).where(table["alarm"])
    return table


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
