"""What `score` asks of each kind of fit, and the flat table that it makes of the answer."""

import dataclasses
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import pandas as pd
import xarray as xr

from bayes_shm._columns import check_probability
from bayes_shm._errors import InputError
from bayes_shm._messages import worded
from bayes_shm.models._fit import Fit
from bayes_shm.monitoring._fit import Detector, MonitoredFit, is_detector
from bayes_shm.monitoring._verdict import Verdict, verdict
from bayes_shm.monitoring._wording import percent
from bayes_shm.monitoring.resuming._criteria import Criteria
from bayes_shm.monitoring.resuming._resume import along
from bayes_shm.project._where import members_passing

if TYPE_CHECKING:
    from bayes_shm.models.severity import SeverityFit


@dataclasses.dataclass(frozen=True)
class Answer:
    """A row for each record, and the whole in a word and in a few sentences. `more` goes only into JSON."""

    table: pd.DataFrame
    status: str
    words: str
    alarm: bool = False
    more: dict[str, Any] = dataclasses.field(default_factory=dict)


def answer(
    fit: Fit, data: pd.DataFrame, criteria: Criteria, ci_prob: float, limit: float | None, where: Sequence[str] | None
) -> Answer:
    """A verdict from a detector, sizes from a severity model, and predictions from a POD curve or a surrogate."""
    if is_detector(fit):
        return _detections(
            fit, data, verdict(fit, data, members=members_passing(fit, where), **criteria.levels, **criteria.declared)
        )
    from bayes_shm.models.pc_kriging import PCKrigingFit  # a baseline's scheduled job need not wait for these
    from bayes_shm.models.pod import PODFit
    from bayes_shm.models.severity import SeverityFit

    if isinstance(fit, SeverityFit):
        return _sizes(fit, data, criteria, ci_prob, limit)
    if not isinstance(fit, PODFit | PCKrigingFit):
        raise InputError(f"A {type(fit.spec).__name__} does not answer record by record, so it is used from Python.")
    groups: dict[str, Any] = {"new_group": criteria.new_group} if "group" in fit.columns else {}
    predicted = fit.predict(data, ci_prob=ci_prob, **groups)
    words = f"Predicted {len(data)} rows, with {percent(ci_prob)} intervals."
    return Answer(_flat(fit, data, predicted), "predicted", words)


def of_fresh_rows(fit: MonitoredFit, data: pd.DataFrame, found: Verdict) -> Answer:
    """The answer on these rows from a verdict on others besides. Those that it left out are not judged."""
    scores, evidence = along(found.scores, data.index), found.evidence and along(found.evidence, data.index)
    return _detections(fit, data, dataclasses.replace(found, scores=scores, evidence=evidence))


def _detections(fit: Detector, data: pd.DataFrame, found: Verdict) -> Answer:
    table = score_table(fit, data, found.scores, found.evidence)
    return Answer(table, found.status, found.message, found.alarm, summary_of(found))


def summary_of(found: Verdict) -> dict[str, Any]:
    """A verdict for JSON."""
    return {
        "alarm": found.alarm,
        "status": found.status,
        "verdict": worded(found.message),
        "latest_record": found.latest,
        "gaps": found.gaps.to_dict("records"),
        "events": found.events.to_dict("records"),
        "structures": found.structures.reset_index().to_dict("records"),
        "detectable": found.detectable.rename(index=str).to_dict("index"),
    }


def score_table(fit: Detector, data: pd.DataFrame, scores: xr.Dataset, evidence: xr.Dataset | None) -> pd.DataFrame:
    """A detector's results, a row for each record."""
    table = _flat(fit, data, scores)
    if evidence is not None:
        table["damage_probability"] = evidence["damage_probability"].to_numpy()
    shares = pd.DataFrame(scores["share"].to_pandas()).reset_index(drop=True)
    table["leading_feature"] = shares.fillna(-1).idxmax(axis=1).where(table["alarm"])
    return table


def _sizes(fit: "SeverityFit", data: pd.DataFrame, criteria: Criteria, ci_prob: float, limit: float | None) -> Answer:
    check_probability(criteria.alarm_probability, "alarm_probability")
    estimate = fit.estimate(data, ci_prob=ci_prob, limit=limit, new_group=criteria.new_group)
    table = _flat(fit, data, estimate)
    if table["median"].isna().all():
        raise InputError(f"None of the {len(data)} records can be sized: each lacks its features or a condition.")
    words = f"Sized {table['median'].count()} rows, with {percent(ci_prob)} intervals."
    if limit is None:
        return Answer(table, "sized", words)
    over = int((table["exceedance"] >= criteria.alarm_probability).sum())
    words += f" In {over}, the probability of exceeding {limit:g} is {percent(criteria.alarm_probability)} or more."
    return Answer(table, "exceeded" if over else "clear", words, over > 0)


def _flat(fit: Fit | Detector, data: pd.DataFrame, result: xr.Dataset) -> pd.DataFrame:
    """What identifies each record, then the result's single values and those along `record` alone."""
    roles = [fit.columns.get(role) for role in ("time", "group")]
    names = [name for name, kind in data.dtypes.items() if kind.kind == "M" or name in ("file", *roles)]
    table = data[names].reset_index(drop=bool(names))
    for name, values in result.data_vars.items():
        if values.dims in ((), ("record",)):
            table[name] = values.to_numpy() if values.dims else values.item()
    return table
