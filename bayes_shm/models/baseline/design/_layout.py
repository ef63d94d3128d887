"""What a baseline fixes on its training rows before sampling: scaling, ranges, levels and terms."""

import dataclasses
import json
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from bayes_shm._columns import labels, numeric, sequences
from bayes_shm._errors import InputError, warn
from bayes_shm._shared import group_codes
from bayes_shm.io.time._instants import read_time
from bayes_shm.models.baseline.design._bases import Basis, Inputs, Term, design
from bayes_shm.models.baseline.design._rows import Columns, running_mean
from bayes_shm.monitoring._interventions import Intervention

SEASON, DRIFT, CREEP = "(season)", "(drift)", "(creep)"
OF_TIME = (SEASON, DRIFT, CREEP)

type LagMemory = dict[str, dict[str, list[float]]]
"""For each lagged input and group, the last time, running mean and share of it that was guessed."""


@dataclass(frozen=True)
class Axis:
    """One input of the terms. Numbers map to (value - low) / width; labels map to their position in `levels`.

    An `optional` one was found in the data and not asked for, so records that lack a time can do without it.
    """

    column: str
    low: float = 0.0
    width: float = 1.0
    circular: bool = False
    levels: list[str] | None = None
    lag: float | None = None
    optional: bool = False

    @property
    def is_ranged(self) -> bool:
        """Whether it is a plain number, which can lie outside its training range."""
        return self.levels is None and self.lag is None and not self.circular


class Situation(NamedTuple):
    """The circumstances of some records. Where `known` is false the inputs are stand-ins, not to be reported.

    `guessed` has, for a season or a lag, the share of it that each record leaves open.
    """

    inputs: dict[str, np.ndarray]
    guessed: dict[str, np.ndarray]
    known: np.ndarray
    time: np.ndarray
    group: np.ndarray
    memory: LagMemory

    def select(self, rows: np.ndarray | slice) -> "Situation":
        inputs, guessed = ({name: values[rows] for name, values in part.items()} for part in self[:2])
        return Situation(inputs, guessed, self.known[rows], self.time[rows], self.group[rows], self.memory)


@dataclass(frozen=True)
class BaselineLayout:
    """Features are standardised by `centre` and `scale`; `rank` is 0 for a full covariance, and
    `records_per_knot` is 0 without a slow state. That state decays by at least `least_rate` in a typical step.

    `floor` is the least scale of each feature's white noise, and `unit` the size of its least-squares residual.
    `slow_profile` has the coefficients (feature, column of the scatter) of the most that the slow state's log size may
    vary with the conditions; it is empty where that size is constant.
    """

    axes: dict[str, Axis]
    time_kind: str | None
    centre: list[float]
    scale: list[float]
    rank: int = 0
    typical_step: float = 1.0
    shortest_step: float = 1.0
    records_per_knot: int = 0
    least_rate: float = 0.0
    slopes: list[Term] = dataclasses.field(default_factory=list)
    pooled: list[Term] = dataclasses.field(default_factory=list)
    scatter: list[Term] = dataclasses.field(default_factory=list)
    lag_memory: LagMemory = dataclasses.field(default_factory=dict)
    interventions: list[Intervention] = dataclasses.field(default_factory=list)
    floor: list[float] = dataclasses.field(default_factory=list)
    unit: list[float] = dataclasses.field(default_factory=list)
    slow_profile: list[list[float]] = dataclasses.field(default_factory=list)

    def to_state(self) -> xr.Dataset:
        return xr.Dataset(attrs={"layout": json.dumps(dataclasses.asdict(self))})

    @classmethod
    def from_state(cls, state: xr.Dataset) -> "BaselineLayout":
        stored = json.loads(state.attrs["layout"])
        terms = {part: [Term.from_plain(term) for term in stored[part]] for part in ("slopes", "pooled", "scatter")}
        axes = {name: Axis(**axis) for name, axis in stored["axes"].items()}
        interventions = [Intervention(**one) for one in stored["interventions"]]
        return cls(**stored | terms | {"axes": axes, "interventions": interventions})

    @property
    def ranged(self) -> list[str]:
        """The conditions that can lie outside their training range."""
        return [name for name, axis in self.axes.items() if axis.is_ranged and name not in OF_TIME]

    @property
    def columns(self) -> dict[str, slice]:
        """Where the intercept and each term lie in the trend's design."""
        sizes = {"intercept": 1} | {term.name: term.size for term in [*self.slopes, *self.pooled]}
        sizes |= {f"after {one.label}": 1 for one in self.interventions}
        ends = np.cumsum(list(sizes.values())).tolist()
        return {name: slice(end - size, end) for (name, size), end in zip(sizes.items(), ends, strict=True)}

    @property
    def hinges(self) -> dict[int, Basis]:
        """The hinge bases, by their column in the trend's design."""
        starts = np.cumsum([1, *(term.size for term in self.slopes)])
        return {int(starts[i]): term.bases[0] for i, term in enumerate(self.slopes) if term.bases[0].kind == "hinge"}

    def trend_design(self, inputs: Inputs, n_rows: int) -> np.ndarray:
        """The columns of the intercept, the slopes, the pooled terms and the interventions."""
        after = (inputs[f"(after {one.label})"] for one in self.interventions)
        return np.column_stack([np.ones(n_rows), design([*self.slopes, *self.pooled], inputs, n_rows), *after])

    def situation(
        self, frame: pd.DataFrame, columns: Columns, *, new_group: bool = False, memory: LagMemory | None = None
    ) -> Situation:
        """Read a table's conditions, times and groups. Running means go on from `memory`, or else from training."""
        n = len(frame)
        time, group = self._time(frame, columns), np.full(n, "")
        inputs, guessed, known = {}, {}, np.ones(n, dtype=bool)
        if columns.group is not None:
            group = labels(frame, columns.group, allow_missing=True)
            group_codes(frame[group != ""], columns.group, self.axes[columns.group].levels or [], new_group=new_group)
        memory = dict(self.lag_memory if memory is None else memory)
        for name, axis in self.axes.items():
            if axis.levels is not None:
                given = labels(frame, axis.column, allow_missing=True)
                inputs[name], known = pd.Index(axis.levels).get_indexer(given), known & (given != "")
                continue
            values = time if name in OF_TIME else numeric(frame, [axis.column], allow_missing=True)[:, 0]
            if axis.lag is not None:
                values, guessed[name], memory[name] = self._lagged(name, values, time, group, memory.get(name, {}))
            if name == SEASON:
                guessed[name] = np.isnan(values) * 1.0
            known &= axis.optional | ~np.isnan(values)
            stand_in = 1.0 if name == CREEP else 0.0 if axis.lag else 0.5
            scaled = np.nan_to_num((values - axis.low) / axis.width, nan=stand_in)
            inputs[name] = scaled % 1 if axis.circular else scaled
        inputs |= {f"(after {one.label})": one.applies(time, group) * 1.0 for one in self.interventions}
        return Situation(inputs, guessed, known, time, group, memory)

    def _time(self, frame: pd.DataFrame, columns: Columns) -> np.ndarray:
        if columns.time is None:
            return np.arange(len(frame), dtype=float)
        timed = [axis for name, axis in self.axes.items() if name in OF_TIME or axis.lag]
        if all(axis.optional for axis in timed) and columns.time not in [*frame.columns, *frame.index.names]:
            if timed or self.interventions:
                warn(
                    f"The trend depends on time, and these rows have no column {columns.time!r}. They are taken to "
                    "follow the training rows, in any season and after any weather, which widens the band."
                )
            return np.full(len(frame), np.nan)
        time, kind = read_time(frame, columns.time)
        if kind != self.time_kind:
            raise InputError(
                f"Column {columns.time!r} holds {kind}, but held {self.time_kind} in training. Convert it."
            )
        return time

    def _lagged(
        self, name: str, values: np.ndarray, time: np.ndarray, group: np.ndarray, memory: dict[str, list[float]]
    ) -> tuple[np.ndarray, np.ndarray, dict[str, list[float]]]:
        """A running mean less the present value, the share of it that is guessed, and the memory to go on from."""
        (mean, guessed), after = np.full((2, len(values)), np.nan), dict(memory)
        span = self.axes[name].lag or 0.0
        for label, rows in sequences(time, group).items():
            start = memory.get(label)
            gap = time[rows[0]] - start[0] if start else 0.0
            if gap > span and not self.axes[name].optional:
                warn(
                    f"{name!r} has no recent history, so the band is wider over the first {2 * span:g} time units of "
                    "these rows. Pass the preceding rows too, and discard their results."
                )
            start = start if gap >= 0 else None
            mean[rows], guessed[rows] = running_mean(values[rows], time[rows], span, self.typical_step, start)
            if len(done := rows[~np.isnan(mean[rows])]):
                after[label] = [float(part[done[-1]]) for part in (time, mean, guessed)]
        return mean - values, np.nan_to_num(guessed, nan=1.0), after
