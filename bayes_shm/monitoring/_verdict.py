"""One judgement of a stretch of records, shared by the report and by the exit status of `bayes-shm score`."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any, Literal

import numpy as np
import pandas as pd
import xarray as xr

from bayes_shm._columns import Table, as_frame, check_probability, column, labels, numeric
from bayes_shm._errors import InputError
from bayes_shm._messages import joined, mention
from bayes_shm.monitoring import _wording as words
from bayes_shm.monitoring._blindness import Sensitivity, by_structure, reasons_unseen
from bayes_shm.monitoring._fit import Detector, MonitoredFit, is_detector
from bayes_shm.monitoring._past import Past

type Status = Literal["changed", "unusual", "cannot_tell", "clear"]

_BY_NEED = ("changed", "unusual", "cannot_tell", "silent", "clear")


@dataclasses.dataclass(frozen=True, eq=False)
class Verdict:
    """What a fit makes of some records. Those before a structure's latest declared repair do not count.

    Attributes
    ----------
    status
        That of the structure most in need of attention. `"changed"`: the probability of a lasting change is at least
        `alarm_probability` at the latest record. `"unusual"`: it is a half or more, or these records hold an event, or
        their p-values together fail Simes' test at `false_alarm_rate`. `"clear"`: in the latest records of every
        structure a change is improbable, and the fit could have seen one. Otherwise `"cannot_tell"`.
    headline, details
        The same in plain words, and the sentences that support it.
    scores, evidence
        The results of `fit.score` and, where the model has it, `fit.monitor`. After a repair, records are scored from
        the new level.
    shares
        Each feature's mean share of the damage index in the records over the limit, largest first.
    events
        The result of `fit.events`; empty for a model without it.
    detectable
        For each structure and feature, the lasting shift that would have been seen nine times in ten; likewise.
    structures
        For each, most in need of attention first: its `status`, its latest `probability`, and its numbers of
        `records`, of those `judged` and of `alarms`. One without records and without an event is `"silent"`.
    latest
        The time, or label, of the latest record that was judged; None if none was.
    gaps
        The times without a record since monitoring began: the `group`, and the records at their `start` and `end`.

    Examples
    --------
    >>> import bayes_shm as bs
    >>> table = bs.simulate.monitoring_table(300, response="linear", damaged_from=260, years=2, random_seed=1)
    >>> fit = bs.load_spec("baseline-linear-exact").fit(table[:200], ["f1", "f2"], ["temp"], random_seed=1)
    >>> verdict = bs.report.verdict(fit, table[200:])
    >>> verdict.alarm, verdict.headline, verdict.shares.index[0]
    (True, 'A lasting change has very probably begun.', 'f1')
    """

    status: Status
    headline: str
    details: tuple[str, ...]
    scores: xr.Dataset = dataclasses.field(repr=False)
    evidence: xr.Dataset | None = dataclasses.field(repr=False)
    shares: pd.Series = dataclasses.field(repr=False)
    events: pd.DataFrame = dataclasses.field(repr=False, default_factory=pd.DataFrame)
    detectable: pd.DataFrame = dataclasses.field(repr=False, default_factory=pd.DataFrame)
    structures: pd.DataFrame = dataclasses.field(repr=False, default_factory=pd.DataFrame)
    latest: Any = dataclasses.field(repr=False, default=None)
    gaps: pd.DataFrame = dataclasses.field(repr=False, default_factory=pd.DataFrame)

    @property
    def alarm(self) -> bool:
        """Whether someone should look."""
        return self.status != "clear"

    @property
    def message(self) -> str:
        """The headline and the details as one text."""
        return joined(" ", [self.headline, *self.details])

    def __str__(self) -> str:
        return "".join(self.message)


def verdict(
    fit: Detector,
    data: Table,
    *,
    min_change: float | Mapping[str, float] | None = None,
    repairs: Sequence[Any] | None = None,
    sensors: Mapping[str, Sequence[str]] | None = None,
    false_alarm_rate: float = 0.01,
    alarm_probability: float = 0.95,
    new_group: bool = False,
    state: xr.Dataset | str | None = None,
    units: Mapping[str, str] | None = None,
    members: Sequence[str] | None = None,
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
    min_change, repairs, sensors
        As for `BaselineFit.monitor`.
    false_alarm_rate
        The share of healthy records that may exceed the limit, and the level of Simes' test.
    alarm_probability
        The probability of a lasting change that counts as one.
    new_group
        Allow groups that training did not see.
    state
        The `evidence` of the verdict on the records before these, or its `attrs["state"]`, to go on from.
    units
        The unit of each feature that has one, besides those in `data.attrs["units"]` or in brackets in its name.
    members
        The structures of a fleet that should have records. By default they are all that the fit or the state knows.

    Returns
    -------
    Verdict
        Its `status` is `"changed"`, `"unusual"`, `"cannot_tell"` or `"clear"`. Print it for the reasons.

    Examples
    --------
    >>> import bayes_shm as bs
    >>> table = bs.simulate.monitoring_table(300, response="linear", damaged_from=260, years=2, random_seed=1)
    >>> fit = bs.load_spec("baseline-linear-exact").fit(table[:200], ["f1", "f2"], ["temp"], random_seed=1)
    >>> bs.report.verdict(fit, table[200:260]).status
    'clear'
    >>> bs.report.verdict(fit, table[200:]).status
    'changed'
    """
    frame = as_frame(data)
    check_probability(alarm_probability, "alarm_probability")
    check_probability(false_alarm_rate, "false_alarm_rate")
    if not is_detector(fit):
        raise InputError(f"A verdict needs the fit of a Baseline or a DamageIndex, not a {type(fit).__name__}.")
    options: dict[str, Any] = {"min_change": min_change, "repairs": repairs, "sensors": sensors}
    common: dict[str, Any] = {"alarm_probability": alarm_probability, "new_group": new_group}
    evidence = None
    if isinstance(fit, MonitoredFit):
        evidence = gather(fit, frame, state=state, **options, **common)
    elif given := [name for name, value in options.items() if value is not None]:
        raise InputError(mention(given[0]) + f" needs the fit of a Baseline, and this is a {type(fit.spec).__name__}.")
    return judge(fit, frame, evidence, false_alarm_rate=false_alarm_rate, units=units, members=members, **common)


def gather(fit: MonitoredFit, frame: pd.DataFrame, **options: Any) -> xr.Dataset:
    """The result of `fit.monitor` on the rows in time order, put back in the order in which they were given."""
    order = np.arange(len(frame))
    if fit.columns.get("time"):
        order = record_times(fit, frame).reset_index(drop=True).sort_values(kind="stable").index.to_numpy()
    return fit.monitor(frame.iloc[order], ci_prob=0.9, **options).isel(record=np.argsort(order))


def judge(
    fit: Detector,
    frame: pd.DataFrame,
    evidence: xr.Dataset | None,
    *,
    false_alarm_rate: float = 0.01,
    alarm_probability: float = 0.95,
    new_group: bool = False,
    units: Mapping[str, str] | None = None,
    members: Sequence[str] | None = None,
    notes: Sequence[str] = (),
    blind: Sequence[str] = (),
) -> Verdict:
    """The verdict on some rows, from the monitor's evidence along them, or from None if the model has no monitor.

    The evidence may have been gathered on further rows too; its `attrs["state"]` gives the events and the gaps. `blind`
    has the caller's own reasons why a change could have been missed, and `notes` its further sentences.
    """
    groups = {"new_group": new_group} if "group" in fit.columns else {}
    levelled = frame if evidence is None else _from_new_level(frame, evidence)
    scores = _with_shares(fit.score(levelled, false_alarm_rate=false_alarm_rate, **groups))
    records = _records(fit, frame, scores, evidence)
    current, sensitivity = records[records["current"]], Sensitivity(fit, frame, records, evidence, false_alarm_rate)
    past = Past.of(fit, frame, records, evidence, units, members)
    everywhere = [*blind, *map(words.of_sampling, fit.diagnostics.problems[:1]), *past.blind_spots]
    reasons = {name: [*own, *everywhere] for name, own in reasons_unseen(fit, current, past, sensitivity).items()}
    structures = _structures(current, past, reasons, alarm_probability, false_alarm_rate)
    status: Status = structures["status"].replace("silent", "cannot_tell" if any(reasons.values()) else "clear").iloc[0]
    shares = _shares(scores.isel(record=current.index.to_numpy()))
    alarming, latest = status in ("changed", "unusual"), _latest(records)
    found = [
        *words.of_events(past.news),
        words.of_probability(records, structures, alarm_probability),
        words.of_latest(latest),
        words.of_exceedances(current, false_alarm_rate),
        words.of_features(shares) if alarming else "",
        words.of_detectable(sensitivity.detectable, scores.get("threshold"), past.units) if status == "clear" else "",
        words.of_creep(fit._creep, past.units) if isinstance(fit, MonitoredFit) else "",
        words.of_gaps(past.new_gaps),
        words.of_silence([name for name in structures.index[structures["records"] == 0] if name not in past.behind]),
        words.of_repairs(records),
        *words.caveats(current, alarming=alarming),
    ]
    unseen = words.of_blindness(reasons)
    details = [*found, *unseen] if alarming else [*unseen, *found]
    return Verdict(
        status,
        words.headline(structures, status, past.news, list(filter(reasons.get, reasons)), past.units),
        tuple(filter(None, [*details, *notes])),
        scores,
        evidence,
        shares,
        past.events,
        sensitivity.detectable,
        structures,
        latest,
        past.gaps,
    )


def record_times(fit: Detector, frame: pd.DataFrame) -> pd.Series:
    """When each record was taken: the fit's time column, else a column of dates, else the index."""
    dated = [name for name, kind in frame.dtypes.items() if kind.kind == "M"]
    name = fit.columns.get("time") or (dated[0] if len(dated) == 1 else None)
    return column(frame, name) if name else pd.Series(frame.index.to_flat_index(), frame.index, name="record")


def _with_shares(scores: xr.Dataset) -> xr.Dataset:
    """A model of separate sensors gives no shares, so each sensor's is its part of Fisher's sum of −log p."""
    if "share" in scores:
        return scores
    minus_log_p = 1e-12 - xr.ufuncs.log(scores["local_p_value"].clip(min=1e-300))
    return scores.assign(share=minus_log_p / minus_log_p.sum("sensor"))


def _from_new_level(frame: pd.DataFrame, evidence: xr.Dataset) -> pd.DataFrame:
    features, offset = list(evidence.get_index("feature")), evidence["offset"].fillna(0).to_numpy()
    return frame.assign(**dict(zip(features, (numeric(frame, features, allow_missing=True) - offset).T, strict=True)))


def _records(fit: Detector, frame: pd.DataFrame, scores: xr.Dataset, evidence: xr.Dataset | None) -> pd.DataFrame:
    """What the verdict rests on, a row for each record in the order in which the evidence was gathered."""
    group = fit.columns.get("group")
    records = pd.DataFrame(
        {
            "time": record_times(fit, frame).array,
            "group": labels(frame, group, allow_missing=True) if group else "",
            **{name: scores[name].to_numpy() for name in ("p_value", "alarm", "extrapolated")},
        }
    ).assign(probability=np.nan, repaired=False, faulty=False, judged=scores["p_value"].notnull().to_numpy())
    if evidence is not None:
        records["probability"], records["repaired"] = (
            evidence[n].to_numpy() for n in ("damage_probability", "repaired")
        )
        records["faulty"] = (evidence["stuck"] | evidence["lost"]).any("feature").to_numpy()
        records["judged"] &= ~(evidence["stuck"].any("feature") & ~evidence["scored"]).to_numpy()
    records = records.sort_values("time", kind="stable") if fit.columns.get("time") else records
    repairs = records.groupby("group")["repaired"]
    return records.assign(current=repairs.cumsum() == repairs.transform("sum"))


def _latest(records: pd.DataFrame) -> Any:
    times = records["time"][records["judged"]].dropna()
    return None if times.empty else times.max() if times.dtype.kind == "M" else times.iloc[-1]


def _structures(
    records: pd.DataFrame, past: Past, reasons: dict[str, list[str]], alarm_probability: float, false_alarm_rate: float
) -> pd.DataFrame:
    """Each structure's status, most in need of attention first. It is clear only if all that this needs is shown."""
    rare, rows = _simes_limit(records["p_value"].to_numpy(), false_alarm_rate), {}
    present, eventful = by_structure(records), set(past.news["group"][past.news["kind"] != "new level"])
    for name, unseen in reasons.items():
        own = present.get(name, records[:0])
        latest = next(iter(own["probability"].dropna()[-1:]), past.probabilities.get(name, np.nan))
        odd = ((own["probability"] >= alarm_probability) | (own["p_value"] <= rare) | own["faulty"]).any()
        if latest >= alarm_probability:
            status = "changed"
        elif odd or latest >= words.LIKELY or name in eventful:
            status = "unusual"
        elif own.empty:
            status = "silent"
        else:
            status = "clear" if own["judged"].any() and not unseen else "cannot_tell"
        rows[name] = status, latest, len(own), own["judged"].sum(), own["alarm"].sum()
    table = pd.DataFrame.from_dict(rows, "index", columns=["status", "probability", "records", "judged", "alarms"])
    alarms, probability = table["alarms"] / table["records"].clip(lower=1), table["probability"].fillna(0).round(2)
    return table.iloc[np.lexsort([-alarms, -probability, table["status"].map(_BY_NEED.index)])].rename_axis("group")


def _simes_limit(p_values: np.ndarray, level: float) -> float:
    """The largest p-value that fails Simes' test, or -1 if they pass."""
    ordered = np.sort(p_values[~np.isnan(p_values)])
    return ordered[ordered <= level * np.arange(1, len(ordered) + 1) / max(len(ordered), 1)].max(initial=-1)


def _shares(scores: xr.Dataset) -> pd.Series:
    if not scores["alarm"].any():
        return pd.Series(dtype=float)
    share = scores["share"].transpose("record", ...)
    mean = np.nan_to_num(share.to_numpy()[scores["alarm"].to_numpy()]).mean(axis=0)
    return pd.Series(mean, share.get_index(share.dims[1])).sort_values(ascending=False, kind="stable")
