"""What a fit would have seen in some records, and the reasons why it may have seen nothing."""

import warnings
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayes_shm._errors import DataWarning
from bayes_shm._shared import thin
from bayes_shm.monitoring._wording import in_words, moment

_ROWS = 50  # of each structure, at which the band is taken
_WIDER = 3.0  # times the band of training, beyond which the default `min_change` is out of sight
_LASTING = 2.0  # times a given `min_change`: a shift of just that size is never surely beyond it
_UNWATCHED = 10  # typical steps after a repair


class Sight:
    """`detectable` has, for each structure and feature, the smaller of the shifts that one record and the monitor show.

    `records` is the verdict's table, whose index is the position in `frame`.
    """

    def __init__(
        self, fit: Any, frame: pd.DataFrame, records: pd.DataFrame, evidence: xr.Dataset | None, false_alarm_rate: float
    ) -> None:
        self._fit, self._evidence, self._rate = fit, evidence, false_alarm_rate
        self._single = self._lasting = self.detectable = pd.DataFrame()
        groups = records[records["judged"] & records["current"]].groupby("group", sort=False)
        if evidence is not None and len(groups):
            rows = pd.concat([own["group"].iloc[thin(len(own), _ROWS)] for _, own in groups])
            self._single = self._one_record(frame.iloc[rows.index]).groupby(rows.to_numpy(), sort=False).median()
            last = groups.tail(1)["group"]
            self._lasting = evidence["detectable"][last.index].to_pandas().set_axis(last.to_numpy())
            unseen = (evidence["stuck"] | evidence["lost"])[last.index].to_pandas().set_axis(last.to_numpy())
            self.detectable = np.minimum(self._single, self._lasting).mask(unseen).rename_axis("group")

    def _one_record(self, frame: pd.DataFrame) -> pd.DataFrame:
        with warnings.catch_warnings():  # these rows were scored, and any warning has been given
            warnings.simplefilter("ignore", DataWarning)
            power = max(0.9, (1 + self._rate) / 2)
            return self._fit.detectable(frame, self._rate, power, new_group=True).to_pandas()

    def too_wide(self) -> dict[str, str]:
        """The structures whose band cannot show the shift that matters, each with the reason."""
        if self._evidence is None or self._single.empty:
            return {}
        wanted, training = self._evidence["min_change"], self._fit.data
        given, least = np.atleast_1d(wanted.attrs["given"]).astype(bool), wanted.to_pandas()
        hidden = (self._single > least) & (self._lasting > _LASTING * least) & given
        wider = self._single / self._one_record(training.iloc[thin(len(training), _ROWS)]).median()
        reasons = {}
        for group in self._single.index:
            if len(names := least.index[hidden.loc[group, least.index]]):
                sizes = [f"{self.detectable[name][group]:.2g} in {name}, not {least[name]:.2g}" for name in names]
                reasons[group] = (
                    f"The healthy band is too wide to show the change that matters: it shows {in_words(sizes)}. "
                    "Judge more records, train on more, or add the condition that moves the features."
                )
            elif (ratio := wider.loc[group, ~given].quantile(0.5, interpolation="higher")) > _WIDER:
                reasons[group] = (
                    f"In these conditions the healthy band is {ratio:.1f} times as wide as in those of training, so "
                    "damage could hide in it. Train on healthy records from such conditions."
                )
        return reasons


def unjudged(records: pd.DataFrame) -> str:
    """The reason, if most of the records could not be judged."""
    count = int((~records["judged"]).sum())
    return f"{count:,} of {len(records):,} records could not be judged." * (2 * count > len(records))


def unwatched_repair(fit: Any, records: pd.DataFrame, events: pd.DataFrame) -> str:
    """The reason, if one structure's first record comes long after a repair and its level is taken for the new one."""
    judged, time = records[records["judged"]], fit.columns.get("time")
    levels = events[(events["kind"] == "new level") & (events["outcome"] == "open")] if len(events) else events
    if levels.empty or judged.empty or not judged["repaired"].iloc[0]:
        return ""
    step = fit.data[time].drop_duplicates().sort_values().diff().median() if time in fit.data else None
    repair, first = levels["onset"].iloc[0], judged["time"].iloc[0]
    if step is None or first - repair <= _UNWATCHED * step:
        return ""
    return (
        f"These records begin long after the repair at {moment(repair)}, so their new level may be later damage. "
        "Give the records from the repair on."
    )
