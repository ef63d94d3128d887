"""One judgement of a stretch of records, shared by the report and by the exit status of `bayes-shm score`."""

import dataclasses
import inspect
from typing import Any, Literal

import numpy as np
import pandas as pd
import xarray as xr

from bayes_shm._columns import Table, as_frame, check_probability, column, labels
from bayes_shm._errors import InputError

type Status = Literal["changed", "unusual", "clear"]

_LEADING_SHARE = 0.8
_MOST_LEADING = 3
_ONSET = ("onset_age", "onset_age_upper", "onset_age_lower")


@dataclasses.dataclass(frozen=True, eq=False)
class Verdict:
    """What a fit makes of some records.

    Attributes
    ----------
    status
        `"changed"` if the probability of a lasting change is at least `alarm_probability` at the latest record (of
        any structure, in a fleet). `"unusual"` if it was so earlier, or if the records' p-values together fail
        Simes' test at `false_alarm_rate`. Otherwise `"clear"`.
    headline, details
        The same in plain words, and the sentences that support it.
    scores, evidence
        The results of `fit.score` and, where the model has it, `fit.monitor`.
    shares
        Each feature's mean share of the damage index in the records over the limit, largest first.
    """

    status: Status
    headline: str
    details: tuple[str, ...]
    scores: xr.Dataset = dataclasses.field(repr=False)
    evidence: xr.Dataset | None = dataclasses.field(repr=False)
    shares: pd.Series = dataclasses.field(repr=False)

    @property
    def alarm(self) -> bool:
        """Whether someone should look."""
        return self.status != "clear"

    def __str__(self) -> str:
        return " ".join([self.headline, *self.details])


def verdict(
    fit: Any,
    data: Table,
    *,
    false_alarm_rate: float = 0.01,
    alarm_probability: float = 0.95,
    new_group: bool = False,
    state: xr.Dataset | str | None = None,
) -> Verdict:
    """Judge a stretch of records as a whole.

    Among many healthy records some exceed the limit by chance, so one exceedance is not an alarm. With the `n`
    p-values in rising order, the records are unusual if the `k`th is at most `k alpha / n` for any `k` (Simes 1986).
    Healthy ones are so with probability at most `alpha`, the `false_alarm_rate`, however many there are.

    Parameters
    ----------
    fit
        The fit of a `Baseline` or a `DamageIndex`.
    data
        The records, with the training columns.
    false_alarm_rate
        The share of healthy records that may exceed the limit, and the level of Simes' test.
    alarm_probability
        The probability of a lasting change that counts as one.
    new_group
        Allow groups that training did not see.
    state
        The `evidence` of the verdict on the records before these, or its `attrs["state"]`, to go on from.
    """
    frame = as_frame(data)
    check_probability(alarm_probability, "alarm_probability")
    if not is_detector(fit):
        raise InputError(f"A verdict needs the fit of a Baseline or a DamageIndex, not a {type(fit).__name__}.")
    groups = {"new_group": new_group} if "group" in fit.columns else {}
    scores = _with_shares(fit.score(frame, false_alarm_rate=false_alarm_rate, **groups))
    p_values = scores["p_value"].to_numpy()
    if np.isnan(p_values).all():
        raise InputError(f"None of the {len(frame)} records can be judged: each lacks its features or a condition.")
    evidence = _monitor(fit, frame, new_group, state) if hasattr(fit, "monitor") else None
    records = _records(fit, frame, scores, evidence)
    latest = records.dropna(subset=["p_value", "probability"]).groupby("group").tail(1)
    changed = latest[latest["probability"] >= alarm_probability]
    shares = _shares(scores)
    status: Status
    if len(changed):
        where = f" in {_in_words(list(changed['group']))}" if records["group"].nunique() > 1 else ""
        status, headline = "changed", f"A lasting change has very probably begun{where}."
        if changed["probability"].max() < 0.9:
            headline = f"A lasting change may have begun{where}."
    elif (records["probability"] >= alarm_probability).any() or _fails_simes(p_values, false_alarm_rate):
        status, headline = "unusual", "Some records are more unusual than chance explains."
    else:
        status, headline = "clear", "No sign of damage."
    details = [
        _of_probability(records, latest, alarm_probability),
        _of_onset(records, changed),
        _of_exceedances(records, false_alarm_rate),
        _of_features(shares) if status != "clear" else "",
        *_caveats(fit, records, status),
    ]
    return Verdict(status, headline, tuple(filter(None, details)), scores, evidence, shares)


def is_detector(fit: Any) -> bool:
    """Whether the fit gives each record a p-value at a stated false-alarm rate."""
    return hasattr(fit, "score") and "false_alarm_rate" in inspect.signature(fit.score).parameters


def record_times(fit: Any, frame: pd.DataFrame) -> pd.Series:
    """When each record was taken: the fit's time column, else a column of dates, else the index."""
    dated = [name for name, kind in frame.dtypes.items() if kind.kind == "M"]
    name = fit.columns.get("time") or (dated[0] if len(dated) == 1 else None)
    return column(frame, name) if name else pd.Series(frame.index.to_flat_index(), frame.index, name="record")


def _with_shares(scores: xr.Dataset) -> xr.Dataset:
    """A model of separate sensors gives no shares, so each sensor's is taken as its part of the total surprise."""
    if "share" in scores:
        return scores
    surprise = 1e-12 - xr.ufuncs.log(scores["local_p_value"].clip(min=1e-300))
    return scores.assign(share=surprise / surprise.sum("sensor"))


def _monitor(fit: Any, frame: pd.DataFrame, new_group: bool, state: xr.Dataset | str | None) -> xr.Dataset:
    """The evidence gathered in time order, and put back in the order of the rows."""
    order = np.arange(len(frame))
    if fit.columns.get("time"):
        order = record_times(fit, frame).reset_index(drop=True).sort_values(kind="stable").index.to_numpy()
    return fit.monitor(frame.iloc[order], ci_prob=0.9, new_group=new_group, state=state).isel(record=np.argsort(order))


def _records(fit: Any, frame: pd.DataFrame, scores: xr.Dataset, evidence: xr.Dataset | None) -> pd.DataFrame:
    """What the verdict rests on, a row for each record in the order in which the evidence was gathered."""
    group = fit.columns.get("group")
    records = pd.DataFrame(
        {
            "time": record_times(fit, frame).array,
            "group": labels(frame, group, allow_missing=True) if group else "",
            "probability": np.nan if evidence is None else evidence["damage_probability"].to_numpy(),
            **{name: np.nan if evidence is None else evidence[name].to_numpy() for name in _ONSET},
            **{name: scores[name].to_numpy() for name in ("p_value", "alarm", "extrapolated")},
        }
    )
    return records.sort_values("time", kind="stable") if fit.columns.get("time") else records


def _fails_simes(p_values: np.ndarray, level: float) -> bool:
    ordered = np.sort(p_values[~np.isnan(p_values)])
    return bool((ordered <= level * np.arange(1, len(ordered) + 1) / len(ordered)).any())


def _shares(scores: xr.Dataset) -> pd.Series:
    if not scores["alarm"].any():
        return pd.Series(dtype=float)
    share = scores["share"].transpose("record", ...)
    mean = np.nan_to_num(share.to_numpy()[scores["alarm"].to_numpy()]).mean(axis=0)
    return pd.Series(mean, share.get_index(share.dims[1])).sort_values(ascending=False, kind="stable")


def _of_probability(records: pd.DataFrame, latest: pd.DataFrame, limit: float) -> str:
    if latest.empty:
        return ""
    worst = latest.loc[latest["probability"].idxmax()]
    of = f" of {worst['group']}" if len(latest) > 1 else ""
    sentence = f"At the latest record{of}, the probability of a lasting change is {percent(worst['probability'])}."
    reached = records[records["probability"] >= limit]
    if reached.empty:
        return sentence
    if worst["probability"] < limit:
        return f"{sentence} It reached {percent(limit)} at {moment(reached['time'].iloc[0])}, but has fallen since."
    own = records[records["group"] == worst["group"]].dropna(subset="probability")
    unbroken = own[(own["probability"] >= limit)[::-1].cummin()[::-1]]
    since = "throughout" if len(unbroken) == len(own) else f"since {moment(unbroken['time'].iloc[0])}"
    return f"{sentence} It has been {percent(limit)} or more {since}."


def _of_onset(records: pd.DataFrame, changed: pd.DataFrame) -> str:
    if changed.empty:
        return ""
    worst = changed.loc[changed["probability"].idxmax()]
    times = records[records["group"] == worst["group"]].dropna(subset="probability")["time"]
    ages = (int(worst[name]) for name in _ONSET)
    likely, earliest, latest = (moment(times.iloc[-1 - age]) if age < len(times) else None for age in ages)
    if likely is None:
        return "The change probably began before these records."
    if earliest == latest:
        return f"The change began near {likely}."
    span = f"between {earliest or 'an earlier record'} and {latest}"
    return f"The change began near {likely}; with 90 % probability, {span}."


def _of_exceedances(records: pd.DataFrame, false_alarm_rate: float) -> str:
    judged, over = int(records["p_value"].count()), int(records["alarm"].sum())
    expected = judged * false_alarm_rate
    usual = "fewer than one" if expected < 1 else f"about {expected:,.0f}"
    return f"The alarm limit is exceeded by {over:,} of {judged:,} records; a healthy structure would give {usual}."


def _of_features(shares: pd.Series) -> str:
    if len(shares) < 2:
        return ""
    leading = shares[shares.cumsum() - shares < _LEADING_SHARE].iloc[:_MOST_LEADING]
    return f"The largest part comes from {_in_words([f'{name} ({percent(part)})' for name, part in leading.items()])}."


def _caveats(fit: Any, records: pd.DataFrame, status: Status) -> list[str]:
    caveats = []
    judged = records["p_value"].notna()
    if not judged.all():
        caveats.append(f"{(~judged).sum():,} record(s) lack their features or a condition, and could not be judged.")
    outside = (records["extrapolated"] & judged).sum() / judged.sum()
    if status != "clear" and records["alarm"].any() and records["extrapolated"][records["alarm"]].mean() > 0.5:
        caveats.append("Most exceedances came in conditions unlike those of training, which may be their cause.")
    elif outside > 0.2:
        caveats.append(f"{percent(outside)} of the records lie outside the training conditions, where damage can hide.")
    if not fit.diagnostics.ok:
        caveats.append("The sampler reported problems with this fit, so these figures may be wrong.")
    return caveats


def percent(fraction: float) -> str:
    """A probability as people say it, never rounded to certainty."""
    if not 0.001 <= fraction <= 0.999:
        return "below 0.1 %" if fraction < 0.001 else "above 99.9 %"
    return f"{100 * fraction:.{0 if 0.01 <= fraction <= 0.99 else 1}f} %"


def moment(time: Any) -> str:
    """A time to the minute, or a record's label."""
    return f"{time:%Y-%m-%d %H:%M}" if isinstance(time, pd.Timestamp) else f"record {time}"


def _in_words(items: list[str]) -> str:
    return " and ".join(filter(None, [", ".join(items[:-1]), items[-1]]))
