"""The events and gaps of a monitor's state as tables, in physical units and with their causes."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from bayes_shm._shared import interval_attrs
from bayes_shm.monitoring._causes import Attribution, Causes, with_common_cause
from bayes_shm.monitoring._events import Event
from bayes_shm.monitoring._min_change import MinChange
from bayes_shm.monitoring._monitor import Monitor
from bayes_shm.monitoring._monitor_options import as_times
from bayes_shm.monitoring._monitor_state import MonitorState
from bayes_shm.monitoring._wording import of_sizes, units_of

_TIMES = ["onset", "onset_lower", "onset_upper", "detected", "end", "closed"]
_SIZES = ["feature", "size", "size_lower", "size_upper", "sizes", "moved"]
_COLUMNS = ["group", "kind", *_TIMES, "outcome", *_SIZES, *Attribution._fields]
_SURELY = 1.645  # standard errors, so that the 90 % interval of a feature that moved leaves out zero
_WANDER = 2.5  # deviations of the slow state, which healthy wander exceeds about one time in a hundred
_SLIGHT = 0.5  # of the shift that counts, or of the white noise if that is less; a smaller move is not worth a mention
_TOGETHER_HOURS = 24.0  # onsets within a day of one another may have a common cause


def event_table(monitor: Monitor, state: MonitorState) -> pd.DataFrame:
    """A row for each event, in order of detection."""
    rows: list[dict[str, Any]] = []
    if any(track.log.events for track in state.tracks.values()):
        causes = Causes(monitor.source, monitor.space.root, state.sensors)
        amounts = monitor.min_change(state.min_change)
    for label, track in state.tracks.items():
        for event in track.log.events:
            times = event.onset[1], event.onset[0], event.onset[2], event.detected, event.end, event.closed
            size = _size(monitor, event, amounts, state)
            cause = _attribution(monitor, causes, event, track.log.events, size["feature"])
            if event.kind == "shift" and len(state.tracks) > 1:
                cause = _in_fleet(monitor, state, event, cause)
            rows.append({"group": label, "kind": event.kind, "outcome": event.outcome, **size, **cause._asdict()})
            rows[-1] |= dict(zip(_TIMES, times, strict=True))
    table = pd.DataFrame(rows, columns=_COLUMNS).sort_values(["detected", "feature"], kind="stable", ignore_index=True)
    table = table.assign(**{name: as_times(table[name].tolist(), state.clock) for name in _TIMES})
    table.attrs.update(interval_attrs(state.ci_prob))
    return table.rename_axis("event")


def gap_table(state: MonitorState) -> pd.DataFrame:
    """A row for each time in which a structure was not watched, with the records at its `start` and `end`."""
    gaps = [(label, *gap) for label, track in state.tracks.items() for gap in track.log.gaps]
    table = pd.DataFrame(gaps, columns=["group", "start", "end"]).sort_values("start", ignore_index=True)
    return table.assign(**{name: as_times(table[name].tolist(), state.clock) for name in ("start", "end")})


def _size(monitor: Monitor, event: Event, amounts: MinChange, state: MonitorState) -> dict[str, Any]:
    """The features that moved, led by the one that moved most as a multiple of the shift that counts."""
    features, (white, slow, *_), scale = monitor.source.features, monitor.source.noise, monitor.source.scale
    if event.ratios is not None:
        ratios = np.array(event.ratios)
        sizes = {features[j]: float(ratios[j]) for j in np.argsort(-np.abs(np.log(ratios))) if ratios[j] != 1}
        first = next(iter(sizes))
        return {"feature": first, "size": sizes[first], "sizes": sizes, "moved": of_sizes(sizes, None)}
    if event.level is None:
        return {"feature": features[event.channel or 0], "sizes": {}, "moved": ""}
    root, (mean, variance) = monitor.space.root, np.array(event.level)
    shift, sd = root @ mean, np.sqrt(root**2 @ np.maximum(variance, 0))
    least = amounts.least
    slight = _SLIGHT * np.minimum(least, np.sqrt(white.diagonal()))
    wander = np.where(amounts.given, 0, _WANDER * np.sqrt(slow.diagonal()))
    moved = np.abs(shift) > np.max([_SURELY * sd, wander, slight], 0)
    j, *others = np.argsort(-np.abs(shift) / least, kind="stable").tolist()
    sizes = {features[one]: float(shift[one] * scale[one]) for one in [j, *others] if one == j or moved[one]}
    size, lower, upper = (shift[j] + np.array([0, -1, 1]) * special.ndtri((1 + state.ci_prob) / 2) * sd[j]) * scale[j]
    words = of_sizes(sizes, units_of(features, state.units))
    return dict(zip(_SIZES, (features[j], size, lower, upper, sizes, words), strict=True))


def _attribution(monitor: Monitor, causes: Causes, event: Event, events: list[Event], feature: str) -> Attribution:
    features, conditions = monitor.source.features, monitor.source.conditions
    if event.kind == "new level":
        return Attribution._make(["the repair", *[np.nan] * 6, "A repair that left the damage would look the same."])
    if event.kind == "lost":
        together = [one.channel or 0 for one in events if one.kind == "lost" and _overlap(one, event)]
        note = "Damage that moves a feature out of its search range cannot be told from a failure to measure it."
        return causes.of_channels(event.channel or 0, together, note)
    held = (one for one in events if one.kind == "stuck" and features[one.channel or 0] == feature)
    if any(one.onset[1] <= event.onset[2] and _overlap(one, event) for one in held):
        note = "It is not used while it is stuck."
        return causes.settled(Attribution(f"a stuck channel, {feature}", 1.0, stuck=1.0, note=note))
    stuck = None if event.channel is None else conditions[event.channel]
    if event.ratios is not None:
        found = causes.of_scatter([j for j, ratio in enumerate(event.ratios) if ratio != 1], stuck)
    else:
        mean, variance = np.array(event.own or event.level)
        before = np.array((event.own is None and event.before) or [[0.0], [0.0]])  # states of format 3 have no `own`
        found = causes.of_shift(mean - before[0], variance + before[1], stuck)
    return found._replace(note=f"{found.note} The readings of {stuck} were stuck.".strip()) if stuck else found


def _in_fleet(monitor: Monitor, state: MonitorState, event: Event, own: Attribution) -> Attribution:
    """Allow for a common cause, if other structures began to shift at about the same time."""
    step = monitor.source.timing.typical_step
    margin = max(2 * step, _TOGETHER_HOURS * (state.clock[0] != "numbers"))
    start, end = event.onset[0] - margin, event.onset[2] + margin
    each = [
        [one.onset for one in track.log.events if one.kind == "shift" and one.onset[0] <= end and start <= one.onset[2]]
        for track in state.tracks.values()
    ]
    onsets = np.array([own[0] for own in each if own])
    if len(onsets) < 2:
        return own
    records = (end - start + np.mean(onsets[:, 2] - onsets[:, 0])) / step
    return with_common_cause(own, len(onsets), len(each), records, state.change_rate)


def _overlap(first: Event, second: Event) -> bool:
    ends = [np.inf if one.end is None else one.end for one in (first, second)]
    return max(first.onset[1], second.onset[1]) < min(ends)
