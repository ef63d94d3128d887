"""What a fit would have seen in some records, and the reasons why it may have seen nothing."""

import warnings

import numpy as np
import pandas as pd
import xarray as xr

from bayes_shm._errors import DataWarning
from bayes_shm._shared import thin
from bayes_shm.monitoring import _wording as words
from bayes_shm.monitoring._fit import Detector, MonitoredFit
from bayes_shm.monitoring._past import Past

_ROWS = 50  # of training, which is enough for the median width of the band
_LATEST = 12  # records that speak for a structure's present state: a few more than it takes to believe a large step
_IMPROBABLE = 0.2  # the probability of a change, odds of one to four, under which it counts as improbable
_WIDER = 3.0  # times the band of training, at which even a single record's limit there lies within the noise here
_LASTING = 2.0  # times a given `min_change`: a shift of just that size is never surely beyond it
_UNWATCHED = 10  # typical steps after a repair: about as many records as the monitor needs to believe a large step


class Sensitivity:
    """`detectable` has, for each structure and feature, the smaller of the shifts that one record and the monitor show.

    `records` is the verdict's table, whose index is the position in `frame`.
    """

    def __init__(
        self,
        fit: Detector,
        frame: pd.DataFrame,
        records: pd.DataFrame,
        evidence: xr.Dataset | None,
        false_alarm_rate: float,
    ) -> None:
        self._evidence, self._rate, trained = evidence, false_alarm_rate, fit.data
        self._single = self._lasting = self.detectable = pd.DataFrame()
        groups = records[records["judged"] & records["current"]].groupby("group", sort=False)
        if evidence is not None and isinstance(fit, MonitoredFit) and len(groups):
            self._usual = self._one_record(fit, trained.iloc[thin(len(trained), _ROWS)]).median()
            rows = groups.tail(_LATEST)["group"]
            self._single = self._one_record(fit, frame.iloc[rows.index]).groupby(rows.to_numpy(), sort=False).median()
            last = groups.tail(1)["group"]
            self._lasting = evidence["detectable"][last.index].to_pandas().set_axis(last.to_numpy())
            unseen = (evidence["stuck"] | evidence["lost"])[last.index].to_pandas().set_axis(last.to_numpy())
            self.detectable = np.minimum(self._single, self._lasting).mask(unseen).rename_axis("group")

    def _one_record(self, fit: MonitoredFit, frame: pd.DataFrame) -> pd.DataFrame:
        with warnings.catch_warnings():  # these rows were scored, and any warning has been given
            warnings.simplefilter("ignore", DataWarning)
            power = max(0.9, (1 + self._rate) / 2)
            return fit.detectable(frame, self._rate, power, new_group=True).to_pandas()

    def too_wide(self) -> dict[str, str]:
        """The structures whose band cannot show the shift that matters, each with the reason."""
        if self._evidence is None or self._single.empty:
            return {}
        wanted = self._evidence["min_change"]
        given, least = np.atleast_1d(wanted.attrs["given"]).astype(bool), wanted.to_pandas()
        hidden = (self._single > least) & (self._lasting > _LASTING * least) & given
        wider = self._single / self._usual
        reasons = {}
        for group in self._single.index:
            if len(names := least.index[hidden.loc[group, least.index]]):
                reasons[group] = words.of_hidden_change(self.detectable.loc[group], least[names])
            elif (ratio := wider.loc[group, ~given].quantile(0.5, interpolation="higher")) > _WIDER:
                reasons[group] = words.of_wider_band(ratio)
        return reasons


def by_structure(records: pd.DataFrame) -> dict[str, pd.DataFrame]:
    """In a fleet, rows without a group belong to no structure."""
    groups = dict(list(records.groupby("group", sort=False)))
    return {name: own for name, own in groups.items() if name or len(groups) == 1}


def reasons_unseen(fit: Detector, records: pd.DataFrame, past: Past, sensitivity: Sensitivity) -> dict[str, list[str]]:
    """For each structure, with records or without, why its latest records do not show that it is unchanged."""
    wide, whole, reasons = sensitivity.too_wide(), _unjudged(records, latest=False), {}
    for name, own in by_structure(records).items():
        probability = own["probability"].ffill().iloc[-1]
        reasons[name] = [
            _unjudged(own) or whole or past.behind.get(name),
            wide.get(name),
            _unwatched_repair(fit, own, past.events[past.events["group"] == name]) if len(past.events) else "",
            words.NOT_RULED_OUT if _IMPROBABLE <= probability < words.LIKELY else "",
        ]
    reasons |= {name: [past.behind.get(name)] for name in past.members if name not in reasons}
    return {name: list(filter(None, own)) for name, own in reasons.items()}


def _unjudged(records: pd.DataFrame, *, latest: bool = True) -> str:
    """The reason, if most of the records could not be judged, or three in four of the latest."""
    missed = ~records["judged"].to_numpy()
    if 2 * missed.sum() > len(missed):
        return words.of_unjudged(missed.sum(), len(missed))
    if not latest or missed[-_LATEST:].sum() < 0.75 * _LATEST:
        return ""
    count = int(np.argmax(np.cumsum(missed[::-1] - 0.5))) + 1  # back to where they began to fail
    return words.of_unjudged(missed[-count:].sum(), count, records["time"].iloc[-count])


def _unwatched_repair(fit: Detector, records: pd.DataFrame, events: pd.DataFrame) -> str:
    """The reason, if one structure's first record comes long after a repair and its level is taken for the new one."""
    judged, time = records[records["judged"]], fit.columns.get("time")
    levels = events[(events["kind"] == "new level") & (events["outcome"] == "open")] if len(events) else events
    if levels.empty or judged.empty or not judged["repaired"].iloc[0]:
        return ""
    step = fit.data[time].drop_duplicates().sort_values().diff().median() if time in fit.data else None
    repair, first = levels["onset"].iloc[0], judged["time"].iloc[0]
    if step is None or first - repair <= _UNWATCHED * step:
        return ""
    return words.of_unwatched_repair(repair)
