"""The events of a monitor's state as a table, in physical units and with their causes."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from bayes_shm._shared import interval_attrs
from bayes_shm.monitoring._causes import Attribution, Causes
from bayes_shm.monitoring._events import Event
from bayes_shm.monitoring._monitor import Monitor
from bayes_shm.monitoring._monitor_options import as_times
from bayes_shm.monitoring._monitor_state import MonitorState

_TIMES = ["onset", "onset_lower", "onset_upper", "detected", "end"]
_COLUMNS = ["group", "kind", *_TIMES, "outcome", "feature", "size", "size_lower", "size_upper", *Attribution._fields]


def event_table(monitor: Monitor, state: MonitorState) -> pd.DataFrame:
    """A row for each event, in order of detection."""
    rows: list[dict[str, Any]] = []
    if any(track.log.events for track in state.tracks.values()):
        causes = Causes(monitor.source, monitor.space.root, state.sensors)
        least = monitor.min_change(state.min_change).least
    for label, track in state.tracks.items():
        for event in track.log.events:
            times = event.onset[1], event.onset[0], event.onset[2], event.detected, event.end
            rows.append(
                {"group": label, "kind": event.kind, "outcome": event.outcome, **dict(zip(_TIMES, times, strict=True))}
                | (size := _size(monitor, event, least, state.ci_prob))
                | _attribution(monitor, causes, event, track.log.events, size["feature"])._asdict()
            )
    table = pd.DataFrame(rows, columns=_COLUMNS).sort_values(["detected", "feature"], kind="stable", ignore_index=True)
    table = table.assign(**{name: as_times(table[name].tolist(), state.clock) for name in _TIMES})
    table.attrs.update(interval_attrs(state.ci_prob))
    return table.rename_axis("event")


def _size(monitor: Monitor, event: Event, least: np.ndarray, ci_prob: float) -> dict[str, Any]:
    """In the feature that is shifted most, as a multiple of its `least`."""
    features = monitor.source.features
    if event.level is None:
        return {"feature": features[event.channel or 0]}
    root, (mean, variance) = monitor.space.root, np.array(event.level)
    j = int(np.argmax(np.abs(root @ mean) / least))
    half = special.ndtri((1 + ci_prob) / 2) * np.sqrt(root[j] ** 2 @ np.maximum(variance, 0))
    size, lower, upper = (root[j] @ mean + np.array([0, -half, half])) * monitor.source.scale[j]
    return {"feature": features[j], "size": size, "size_lower": lower, "size_upper": upper}


def _attribution(monitor: Monitor, causes: Causes, event: Event, events: list[Event], feature: str) -> Attribution:
    features, conditions = monitor.source.features, monitor.source.conditions
    channel = event.channel or 0
    if event.kind == "new level":
        return Attribution(
            "the repair", np.nan, np.nan, np.nan, np.nan, np.nan, "A repair that left the damage would look the same."
        )
    if event.kind == "lost":
        together = [one.channel or 0 for one in events if one.kind == "lost" and _overlap(one, event)]
        return causes.of_loss(channel, together)
    held = (one for one in events if one.kind == "stuck" and features[one.channel or 0] == feature)
    if any(one.onset[1] <= event.onset[2] and _overlap(one, event) for one in held):
        return Attribution(f"a stuck channel, {feature}", 1.0, stuck=1.0, note="It is not used while it is stuck.")
    stuck = None if event.channel is None else conditions[channel]
    (mean, variance), before = np.array(event.level), np.array(event.before or [[0.0], [0.0]])
    found = causes.of_shift(mean - before[0], variance + before[1], stuck)
    return found._replace(note=f"{found.note} The readings of {stuck} were stuck.".strip()) if stuck else found


def _overlap(first: Event, second: Event) -> bool:
    ends = [np.inf if one.end is None else one.end for one in (first, second)]
    return max(first.onset[1], second.onset[1]) < min(ends)
