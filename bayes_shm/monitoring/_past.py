"""What the monitor's state adds to a verdict: the events, the gaps, and the members of a fleet that have no record."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Self

import pandas as pd
import xarray as xr

from bayes_shm._columns import names
from bayes_shm._errors import InputError, unknown
from bayes_shm._messages import mention
from bayes_shm.monitoring import _wording as words
from bayes_shm.monitoring._fit import Detector, MonitoredFit
from bayes_shm.monitoring._monitor_options import as_times, read_stamps, stamp_column


def _no_events() -> pd.DataFrame:
    return pd.DataFrame(columns=["group", "kind", "outcome", "cause", "cause_probability", "common"])


@dataclasses.dataclass(frozen=True, eq=False)
class Past:
    """All of it is empty for a model without a monitor.

    Attributes
    ----------
    events, gaps
        All since monitoring began.
    news, new_gaps
        Those that bear on the records in hand: events that are open or were seen to end in them, and their gaps.
    members
        The structures that should have records.
    probabilities
        Each structure's latest probability of a lasting change.
    behind
        The members that are not being watched, each with a sentence that says since when.
    blind_spots
        What in the training rows keeps the fit from seeing a change.
    units
        The unit of each feature that has one.
    """

    events: pd.DataFrame = dataclasses.field(default_factory=pd.DataFrame)
    gaps: pd.DataFrame = dataclasses.field(default_factory=pd.DataFrame)
    news: pd.DataFrame = dataclasses.field(default_factory=_no_events)
    new_gaps: pd.DataFrame = dataclasses.field(default_factory=pd.DataFrame)
    members: Sequence[str] = ()
    probabilities: Mapping[str, float] = dataclasses.field(default_factory=dict)
    behind: Mapping[str, str] = dataclasses.field(default_factory=dict)
    blind_spots: Sequence[str] = ()
    units: Mapping[str, str] = dataclasses.field(default_factory=dict)

    @classmethod
    def of(
        cls,
        fit: Detector,
        frame: pd.DataFrame,
        records: pd.DataFrame,
        evidence: xr.Dataset | None,
        units: Mapping[str, str] | None,
        members: Sequence[str] | None,
    ) -> Self:
        """`records` is the verdict's table, whose index is the position in `frame`."""
        if members is not None and not (fit.columns.get("group") and evidence is not None):
            raise InputError(mention("members") + " needs the fit of a Baseline with groups. Leave it out.")
        if evidence is None or not isinstance(fit, MonitoredFit):
            return cls()
        from bayes_shm.monitoring._event_table import event_table, gap_table  # they import Numba

        monitor, features = fit._monitor, list(fit.columns["features"])
        state, present = monitor.resume(evidence), set(records["group"])
        for name in (units or {}).keys() - set(features):
            raise unknown("feature in units", name, features)
        state.units = words.units_of(features, state.units, units or {})
        trained = dict.fromkeys(map(str, monitor.source.training.group))
        known = [*(trained if trained.keys() & {*present, *state.tracks} else ()), *state.tracks]
        expected = list(dict.fromkeys(known if members is None else names(members, "members")))
        events, gaps = event_table(monitor, state), gap_table(state)

        # What ended before a structure's first record in hand, or before its latest repair, is no news.
        seen = sum(track.seen for track in state.tracks.values())
        stamps = read_stamps(stamp_column(frame, fit.columns["time"], seen - len(frame)))[0]
        current = records[records["current"]]
        first = pd.Series(stamps[current.index]).groupby(current["group"].to_numpy()).min()
        ended, late = (
            times >= as_times(first.reindex(table["group"]).tolist(), state.clock).to_numpy()
            for table, times in ((events, events["closed"]), (gaps, gaps["end"]))
        )
        news = events[events["group"].isin([*expected, *present]) & (ended | (events["outcome"] == "open"))]

        last = {name: track.log.stamps[-1] for name, track in state.tracks.items()}
        recent = max(last.values(), default=0.0) - monitor.longest_step
        behind = {
            name: words.of_behind(as_times([last[name]], state.clock)[0] if name in last else None)
            for name in [*expected, *present]
            if name not in last or last[name] < recent
        }
        latest = {name: track.probability for name, track in state.tracks.items() if track.probability is not None}
        return cls(events, gaps, news, gaps[late], expected, latest, behind, fit._blind_spots, state.units)
