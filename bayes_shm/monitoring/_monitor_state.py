"""All that monitoring remembers. It travels as JSON text in the attributes of a result."""

import dataclasses
import json
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import xarray as xr

from bayes_shm._errors import InputError
from bayes_shm._messages import mention
from bayes_shm.monitoring._channels import Runs
from bayes_shm.monitoring._events import Event, Log
from bayes_shm.monitoring._residuals import Memory
from bayes_shm.monitoring._scatter import ScatterState
from bayes_shm.monitoring.filter._hypotheses import Pool

FORMAT = 4  # docs/file-format.md says how the earlier ones differ


@dataclass
class Track:
    """One structure. Of the records `seen`, it began `afresh` at one after a repair, and was `resumed` at one after a
    gap. `time` and `probability` are those of the last, and `repaired` has the stamps of the repairs so far."""

    pool: Pool
    runs: Runs
    scatter: ScatterState
    log: Log = field(default_factory=Log)
    seen: int = 0
    afresh: int = 0
    time: float | None = None
    repaired: list[float] = field(default_factory=list)
    resumed: int = 0
    probability: float | None = None

    def to_plain(self) -> dict[str, Any]:
        arrays = {name: [_nullable(part) for part in getattr(self, name)] for name in ("runs", "scatter")}
        return vars(self) | arrays | {"pool": self.pool.to_plain(), "log": dataclasses.asdict(self.log)}

    @classmethod
    def from_plain(cls, stored: dict[str, Any]) -> "Track":
        log = Log(**stored["log"] | {"events": [Event(**event) for event in stored["log"]["events"]]})
        runs = Runs(*np.array(stored["runs"], dtype=float))
        pool = Pool.from_plain(stored["pool"])
        scatter = ScatterState.fresh(pool.mean.shape[1])  # which format 3 lacks
        if "scatter" in stored:
            scatter = ScatterState._make(np.array(part, dtype=float) for part in stored["scatter"])
        read: dict[str, Any] = {"pool": pool, "runs": runs, "scatter": scatter, "log": log}
        return cls(**stored | read)


@dataclass
class MonitorState:
    """`min_change` has the amounts that were named, None for one that is infinite; `clock` is that of the stamps."""

    fit: str
    change_rate: float
    lags: Memory | None
    tracks: dict[str, Track] = field(default_factory=dict)
    min_change: dict[str, float | None] = field(default_factory=dict)
    repairs: list[dict[str, Any]] = field(default_factory=list)
    sensors: dict[str, list[str]] = field(default_factory=dict)
    clock: list[str] = field(default_factory=lambda: ["numbers", ""])
    ci_prob: float = 0.9
    units: dict[str, str] = field(default_factory=dict)

    def to_text(self) -> str:
        tracks = {label: track.to_plain() for label, track in self.tracks.items()}
        return json.dumps(vars(self) | {"tracks": tracks, "format": FORMAT})

    @classmethod
    def read(
        cls, given: xr.Dataset | str, fit: str, migrate: Callable[[Mapping[str, Any], float | None, float], Track]
    ) -> "MonitorState":
        """That of the fit with that identity. `migrate` takes a filter of format 1 or 2, its time and the rate."""
        try:
            stored = json.loads(given.attrs.get("state", "") if isinstance(given, xr.Dataset) else given)
            if (version := stored.pop("format")) > FORMAT:
                raise InputError("The monitoring state comes from a newer bayes_shm. Upgrade.")
            if stored["fit"] != fit:
                raise InputError(
                    mention("state") + " comes from another fit. Use that fit, or start afresh without it."
                )
            if version >= 3:
                return cls(**stored | {"tracks": {k: Track.from_plain(v) for k, v in stored["tracks"].items()}})
            lags = {
                name: {label: [*one, 0.0][:3] for label, one in own.items()} for name, own in stored["lags"].items()
            }
            rate, times = stored["change_rate"], stored["times"]
            return cls(fit, rate, lags, {k: migrate(v, times.get(k), rate) for k, v in stored["filters"].items()})
        except InputError:
            raise
        except (ValueError, LookupError, TypeError, AttributeError) as error:
            raise InputError(
                mention("state") + " is damaged, or is no earlier result of the monitor. Start afresh without it."
            ) from error


def _nullable(values: np.ndarray) -> list[Any]:
    return np.where(np.isnan(values), np.array(None), values).tolist()
