"""What a baseline fixes on its training rows before sampling: scaling, ranges, levels and terms."""

import dataclasses
import json
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from bayes_shm._columns import labels, numeric
from bayes_shm._errors import InputError, warn
from bayes_shm.models._shared import group_codes
from bayes_shm.models.baseline._rows import Columns, read_time, running_mean, sequences
from bayes_shm.models.baseline._terms import Basis, Inputs, Term, design

SEASON, DRIFT = "(season)", "(drift)"

type LagMemory = dict[str, dict[str, list[float]]]
"""For each lagged input and group, the last time and running mean."""


@dataclass(frozen=True)
class Axis:
    """One input of the terms. Numbers map to (value - low) / width; labels map to their position in `levels`."""

    column: str
    low: float = 0.0
    width: float = 1.0
    circular: bool = False
    levels: list[str] | None = None
    lag: float | None = None

    @property
    def is_ranged(self) -> bool:
        """Whether it is a plain number, which can lie outside its training range."""
        return self.levels is None and self.lag is None and not self.circular


class Situation(NamedTuple):
    """The circumstances of some records. Where `known` is false the inputs are stand-ins, not to be reported."""

    inputs: dict[str, np.ndarray]
    known: np.ndarray
    time: np.ndarray
    group: np.ndarray
    memory: LagMemory

    def select(self, rows: np.ndarray | slice) -> "Situation":
        inputs = {name: values[rows] for name, values in self.inputs.items()}
        return Situation(inputs, self.known[rows], self.time[rows], self.group[rows], self.memory)


@dataclass(frozen=True)
class Layout:
    """Features are standardised by `centre` and `scale`; `rank` is 0 for a full covariance."""

    axes: dict[str, Axis]
    time_kind: str | None
    centre: list[float]
    scale: list[float]
    rank: int = 0
    typical_step: float = 1.0
    shortest_step: float = 1.0
    slopes: list[Term] = dataclasses.field(default_factory=list)
    pooled: list[Term] = dataclasses.field(default_factory=list)
    scatter: list[Term] = dataclasses.field(default_factory=list)
    lag_memory: LagMemory = dataclasses.field(default_factory=dict)

    def to_state(self) -> xr.Dataset:
        return xr.Dataset(attrs={"layout": json.dumps(dataclasses.asdict(self))})

    @classmethod
    def from_state(cls, state: xr.Dataset) -> "Layout":
        stored = json.loads(state.attrs["layout"])
        terms = {part: [Term.from_plain(term) for term in stored[part]] for part in ("slopes", "pooled", "scatter")}
        return cls(**stored | terms | {"axes": {name: Axis(**axis) for name, axis in stored["axes"].items()}})

    @property
    def hinges(self) -> dict[int, Basis]:
        """The hinge bases, by their column in the trend's design."""
        starts = np.cumsum([1, *(term.size for term in self.slopes)])
        return {int(starts[i]): term.bases[0] for i, term in enumerate(self.slopes) if term.bases[0].kind == "hinge"}

    def trend_design(self, inputs: Inputs, n_rows: int) -> np.ndarray:
        """The columns of the intercept, the slopes and the pooled terms."""
        return np.hstack([np.ones((n_rows, 1)), design([*self.slopes, *self.pooled], inputs, n_rows)])

    def steps(self, gaps: np.ndarray) -> np.ndarray:
        """Gaps in typical steps. The floor keeps records with (nearly) equal times from being taken as copies."""
        return np.maximum(gaps, self.shortest_step) / self.typical_step

    def situation(
        self, frame: pd.DataFrame, columns: Columns, *, new_group: bool = False, memory: LagMemory | None = None
    ) -> Situation:
        """Read a table's conditions, times and groups. Running means go on from `memory`, or else from training."""
        n = len(frame)
        time, group = self._time(frame, columns), np.full(n, "")
        inputs, known = {}, np.ones(n, dtype=bool)
        if columns.group is not None:
            group = labels(frame, columns.group, allow_missing=True)
            group_codes(frame[group != ""], columns.group, self.axes[columns.group].levels or [], new_group=new_group)
        memory = dict(self.lag_memory if memory is None else memory)
        for name, axis in self.axes.items():
            if axis.levels is not None:
                given = labels(frame, axis.column, allow_missing=True)
                inputs[name], known = pd.Index(axis.levels).get_indexer(given), known & (given != "")
                continue
            values = time if name in (SEASON, DRIFT) else numeric(frame, [axis.column], allow_missing=True)[:, 0]
            if axis.lag is not None:
                values, memory[name] = _lag_difference(name, axis.lag, values, time, group, memory.get(name, {}))
            known &= ~np.isnan(values)
            scaled = np.nan_to_num((values - axis.low) / axis.width, nan=0.5)
            inputs[name] = scaled % 1 if axis.circular else scaled
        return Situation(inputs, known, time, group, memory)

    def _time(self, frame: pd.DataFrame, columns: Columns) -> np.ndarray:
        needed = any(name in (SEASON, DRIFT) or axis.lag for name, axis in self.axes.items())
        if columns.time is None or not (needed or columns.time in [*frame.columns, *frame.index.names]):
            return np.arange(len(frame), dtype=float)
        time, kind = read_time(frame, columns.time)
        if kind != self.time_kind:
            raise InputError(
                f"Column {columns.time!r} holds {kind}, but held {self.time_kind} in training. Convert it."
            )
        return time


def _lag_difference(
    name: str, span: float, values: np.ndarray, time: np.ndarray, group: np.ndarray, memory: dict[str, list[float]]
) -> tuple[np.ndarray, dict[str, list[float]]]:
    """A running mean less the present value, and the memory to go on from."""
    result, after = np.full(len(values), np.nan), dict(memory)
    for label, rows in sequences(time, group).items():
        start = memory.get(label)
        gap = time[rows[0]] - start[0] if start else 0.0
        if gap > span:
            warn(
                f"{name!r} has no recent history, so it is unreliable over the first {2 * span:g} time units of these "
                "rows. Pass the preceding rows too, and discard their results."
            )
        result[rows] = running_mean(values[rows], time[rows], span, start if gap >= 0 else None)
        if len(done := rows[~np.isnan(result[rows])]):
            after[label] = [float(time[done[-1]]), float(result[done[-1]])]
    return result - values, after
