"""What a baseline fixes on its training rows before sampling: scaling, ranges, levels and the columns of its terms."""

import dataclasses
import functools
import json
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from bayes_shm._columns import labels, numeric, sequences
from bayes_shm._errors import InputError, warn
from bayes_shm._priors import Prior
from bayes_shm._shared import group_codes
from bayes_shm.io.time._instants import read_time
from bayes_shm.models.baseline.design._rows import Columns
from bayes_shm.models.baseline.design._weather import RunningMeans, Series, Weather
from bayes_shm.terms import Term
from bayes_shm.terms._axis import Axis, Inputs
from bayes_shm.terms._block import Block, Parameter

type LagMemory = dict[str, dict[str, list[float]]]
"""For each lagged input and group: the last time, the running means, and the shares of them that were guessed."""

DEFAULT_PRIORS = ("slope", "term_scale", "optional_scale", "intervention")
"""The priors that a block can have by name, in the order of the design's columns. Stated priors come last."""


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
    """Features are standardised by `centre` and `scale`. The trend is an intercept and the `blocks` of its `terms`.

    `rank` is 0 for a full covariance, and `records_per_knot` is 0 without a slow state. That state decays by at least
    `least_rate` in a typical step. `floor` is the least scale of each feature's white noise, and `unit` the size of its
    least-squares residual. `slow_profile` has the coefficients (feature, column of the scatter) of the most that the
    slow state's log size may vary with the conditions; it is empty where that size is constant.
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
    terms: list[Term] = dataclasses.field(default_factory=list)
    blocks: list[Block] = dataclasses.field(default_factory=list)
    scatter: list[Block] = dataclasses.field(default_factory=list)
    lag_memory: LagMemory = dataclasses.field(default_factory=dict)
    floor: list[float] = dataclasses.field(default_factory=list)
    unit: list[float] = dataclasses.field(default_factory=list)
    slow_profile: list[list[float]] = dataclasses.field(default_factory=list)
    weather: Weather = dataclasses.field(default_factory=Weather)

    def to_state(self) -> xr.Dataset:
        plain = {item.name: getattr(self, item.name) for item in dataclasses.fields(self) if item.name != "weather"}
        plain |= {part: [one.to_plain() for one in plain[part]] for part in ("terms", "blocks", "scatter")}
        plain["axes"] = {name: dataclasses.asdict(axis) for name, axis in self.axes.items()}
        return self.weather.to_state().assign_attrs(layout=json.dumps(plain))

    @classmethod
    def from_state(cls, state: xr.Dataset, stated: Sequence[Term] = ()) -> "BaselineLayout":
        """The inverse of `to_state`. The `stated` terms supply the functions, which are not saved."""
        stored, own = json.loads(state.attrs["layout"]), {term.name: term for term in stated}
        terms = {term.name: own.get(term.name, term) for term in map(Term.from_plain, stored["terms"])}
        parts: dict[str, Any] = {
            "terms": list(terms.values()),
            "blocks": [terms[one["term"]]._restored(Block.from_plain(one)) for one in stored["blocks"]],
            "scatter": [Block.from_plain(one) for one in stored["scatter"]],
            "axes": {name: Axis(**axis) for name, axis in stored["axes"].items()},
        }
        return cls(**stored | parts, weather=Weather.from_state(state))

    @property
    def ranged(self) -> list[str]:
        """The conditions that can lie outside their training range."""
        return [name for name, axis in self.axes.items() if axis.is_ranged]

    def with_prior(self, *names: str) -> list[Block]:
        """The blocks that have one of those priors of the specification."""
        return [block for block in self.blocks if block.prior in names]

    @property
    def pooled(self) -> list[Block]:
        return [block for block in self.blocks if block.is_pooled]

    @property
    def stated(self) -> list[Block]:
        """The blocks whose priors the user gave in physical units."""
        return [block for block in self.blocks if isinstance(block.prior, Prior)]

    @functools.cached_property
    def columns(self) -> dict[str, slice]:
        """Where the intercept and each block lie in the trend's design."""
        sizes = {"intercept": 1} | {block.name: block.size for block in self.blocks}
        ends = np.cumsum(list(sizes.values())).tolist()
        return {name: slice(end - size, end) for (name, size), end in zip(sizes.items(), ends, strict=True)}

    def places(self, blocks: Sequence[Block]) -> np.ndarray:
        """The numbers of those blocks' columns in the trend's design."""
        return np.r_[0:0, *(self.columns[block.name] for block in blocks)]

    @property
    def parameters(self) -> list[Parameter]:
        """Those of all the blocks. Values for them are given in this order."""
        return [one for block in self.blocks for one in block.parameters]

    def parametric(self) -> Iterator[tuple[Block, slice]]:
        """Each block that has parameters, with their place among `parameters`."""
        first = 0
        for block in self.blocks:
            if block.parameters:
                yield block, slice(first, first := first + len(block.parameters))

    def parameter_values(self, variables: Mapping[str, Any]) -> list[Any]:
        """The `parameters` from the graph's variables, or their draws. The knees lie along the last axis of one."""
        knees = iter(range(len(self.parameters)))
        return [
            variables[one.variable][..., next(knees)] if one.variable == "knee_scaled" else variables[one.variable]
            for one in self.parameters
        ]

    def trend_design(self, inputs: Inputs, n_rows: int, values: np.ndarray | None = None) -> np.ndarray:
        """The columns of the intercept and of each block, at those values of the parameters or else at their start."""
        own = {} if values is None else {block.name: values[at] for block, at in self.parametric()}
        return np.column_stack([np.ones(n_rows), *(block(inputs, own.get(block.name)) for block in self.blocks)])

    def situation(
        self, frame: pd.DataFrame, columns: Columns, *, new_group: bool = False, memory: LagMemory | None = None
    ) -> Situation:
        """Read a table's conditions, times and groups. Running means go on from `memory`, or else from training."""
        n = len(frame)
        time, group = self.times(frame, columns), np.full(n, "")
        frame, inputs, guessed, known = self.weather.filled(frame, columns), {}, {}, np.ones(n, dtype=bool)
        if columns.group is not None:
            group = labels(frame, columns.group, allow_missing=True)
            group_codes(frame[group != ""], columns.group, self.axes[columns.group].levels or [], new_group=new_group)
        memory = dict(self.lag_memory if memory is None else memory)
        for name, axis in self.axes.items():
            if axis.levels is not None:
                given = labels(frame, axis.column, allow_missing=True)
                inputs[name], known = pd.Index(axis.levels).get_indexer(given), known & (given != "")
                continue
            values = time if axis.is_timed else numeric(frame, [axis.column], allow_missing=True)[:, 0]
            if axis.lag is not None:
                values, guessed[name], memory[name] = self._lagged(name, values, time, group, memory.get(name, {}))
            elif axis.is_timed and axis.circular:
                guessed[name] = np.isnan(values) * 1.0
            known &= axis.optional | ~np.isnan(values).reshape(n, -1).any(axis=1)
            scaled = np.nan_to_num((values - axis.low) / axis.width, nan=axis.fill)
            inputs[name] = scaled % 1 if axis.circular else scaled
        return Situation(inputs, guessed, known, time, group, memory)

    def times(self, frame: pd.DataFrame, columns: Columns) -> np.ndarray:
        """Each row's time: its number where the fit has none, and NaN where the rows can do without it."""
        if columns.time is None:
            return np.arange(len(frame), dtype=float)
        timed = [axis for axis in self.axes.values() if axis.is_timed or axis.lag]
        if all(axis.optional for axis in timed) and columns.time not in [*frame.columns, *frame.index.names]:
            if timed:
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
        """The running means of an axis, the shares of them that are guessed, and the memory to go on from."""
        axis, after = self.axes[name], dict(memory)
        spans, step = np.array(axis.spans or [axis.lag or 0.0]), self.weather.steps.get(axis.column, self.typical_step)
        mean, guessed = np.full((2, len(values), len(spans)), np.nan)
        for label, rows in sequences(time, group).items():
            if not len(rows := rows[~np.isnan(time[rows] + values[rows])]):
                continue
            own, first = Series(time[rows], values[rows]), time[rows[0]]
            if label in memory and memory[label][0] <= first:
                start = RunningMeans.from_memory(memory[label])
            elif len(rows) > 1 and own.time[-1] == first:  # alternatives, as in a grid of conditions: each has settled
                mean[rows], guessed[rows] = own.values[:, None], 0.0
                continue
            else:
                start = None
            series = self.weather.history(axis.column, label, own)
            if start is None:  # with no history, a relative lag begins at the first value and any other at the mean
                began = -np.inf if axis.relative else series.time[0] - step
                start = RunningMeans(
                    np.array([began]),
                    np.full((1, len(spans)), axis.low + axis.fill * axis.width),
                    np.ones((1, len(spans))),
                )
            means = start.followed(
                series.select((start.time[0] < series.time) & (series.time <= own.time[-1])), spans, step
            )
            gap = first - means.time[max(np.searchsorted(means.time, first) - 1, 0)]
            if max(axis.lag or 0.0, 2 * step) < gap < np.inf and not axis.optional:
                warn(
                    f"{name.strip('()')!r} has no recent history, so the band is wider over the first of these rows. "
                    "Pass the preceding rows too, and discard their results; they need no features."
                )
            (mean[rows], guessed[rows]), after[label] = means.at(*own, spans, step), means.to_memory(own.time[-1])
        mean, guessed = mean - axis.relative * values[:, None], np.nan_to_num(guessed, nan=1.0)
        return (mean, guessed, after) if axis.spans else (mean[:, 0], guessed[:, 0], after)


def design(blocks: Sequence[Block], inputs: Inputs, n_rows: int) -> np.ndarray:
    """The (record, column) matrix of some blocks, side by side."""
    return np.hstack([np.empty((n_rows, 0)), *(block(inputs) for block in blocks)])


def owners(blocks: Sequence[Block]) -> np.ndarray:
    """For each column of a design, the position of its block."""
    return np.repeat(np.arange(len(blocks)), [block.size for block in blocks]).astype("int64")


def column_names(blocks: Sequence[Block]) -> list[str]:
    """A label for each column of a design."""
    return [label for block in blocks for label in block.labels]
