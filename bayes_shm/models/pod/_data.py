"""What both POD models know of the trials: sizes, conditions, and which readings belong together."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayes_shm._columns import (
    Table,
    as_frame,
    check_distinct,
    check_varies,
    column,
    labels,
    names,
    numeric,
    refuse_rows,
)
from bayes_shm._errors import InputError
from bayes_shm._messages import option
from bayes_shm.models.pod._timing import Timing

_FEW_TRIALS = 20
_FEW_GROUPS = 4


@dataclass(frozen=True)
class Axis:
    """A linear or logarithmic axis, with the mean and standard deviation of the training values on it."""

    log: bool
    centre: float
    scale: float

    @classmethod
    def of(cls, values: np.ndarray, *, log: bool) -> "Axis":
        """The axis of these values; zeros have no place on a logarithmic one."""
        placed = np.log(values[values > 0]) if log else values
        return cls(log, float(placed.mean()), float(placed.std()))

    def offset(self, values: Any) -> np.ndarray:
        """The distance from the centre. A zero on a logarithmic axis is put at the centre; see `blank`."""
        values = np.asarray(values, dtype=float)
        if not self.log:
            return values - self.centre
        return np.log(np.where(values > 0, values, np.exp(self.centre))) - self.centre

    def blank(self, values: np.ndarray) -> np.ndarray:
        """Which values lie infinitely far down the axis."""
        return (values <= 0) & self.log

    def value(self, offset: Any) -> np.ndarray:
        """The inverse of `offset`."""
        if not self.log:
            return offset + self.centre
        return np.where(offset + self.centre > 700, np.inf, np.exp(np.minimum(offset + self.centre, 700)))


@dataclass(frozen=True)
class Factor:
    """A column whose labels share an effect. Its posterior variables' names begin with `stem`."""

    column: str
    stem: str
    levels: list[str]
    codes: np.ndarray
    is_flaw: bool
    has_slopes: bool

    def within(self, values: np.ndarray) -> np.ndarray:
        """Each value less the mean of its level."""
        return values - (np.bincount(self.codes, values) / np.bincount(self.codes))[self.codes]


@dataclass(frozen=True)
class Design:
    """The training rows' sizes, conditions (row, condition), factors and order."""

    sizes: np.ndarray
    axis: Axis
    condition_names: list[str]
    conditions: np.ndarray
    factors: list[Factor]
    timing: Timing | None

    @classmethod
    def of(
        cls, frame: pd.DataFrame, columns: Mapping[str, Any], *, log_size: bool, varying_slope: bool, drift: bool = True
    ) -> "Design":
        """Read and check the columns."""
        sizes = read_sizes(frame, columns["size"], log=log_size)
        check_varies(sizes[:, None], [columns["size"]])
        if log_size and len(np.unique(sizes[sizes > 0])) < 2:
            raise InputError(f"Column {columns['size']!r} needs rows of at least two sizes above zero.")
        conditions = numeric(frame, columns["conditions"])
        check_varies(conditions, columns["conditions"])
        grouping = [*names(columns["group"], "group"), *names(columns["flaw"], "flaw")]
        stems = [re.sub(r"\W", "_", name) for name in grouping]
        factors = []
        for i, (name, stem) in enumerate(zip(grouping, stems, strict=True)):
            codes, levels = pd.factorize(labels(frame, name))
            if len(levels) == 1:
                raise InputError(f"Column {name!r} has the one label '{levels[0]}' in all rows. Leave it out.")
            if len(levels) < len(frame):
                grows = len(np.unique(np.column_stack([codes, sizes]), axis=0)) > len(levels)
                unique = f"{stem}_{i}" if stems.count(stem) > 1 else stem
                is_flaw = name == columns["flaw"]
                factors.append(Factor(name, unique, list(map(str, levels)), codes, is_flaw, varying_slope and grows))
        timing = None
        if (order := columns.get("order")) is not None:
            series = next((factor.codes for factor in factors if not factor.is_flaw), None)
            timing = Timing.of(frame, order, series, drift=drift and order != columns["size"])
        return cls(sizes, Axis.of(sizes, log=log_size), list(columns["conditions"]), conditions, factors, timing)

    @property
    def standard_sizes(self) -> np.ndarray:
        """The sizes in standard deviations from the centre of their axis."""
        return self.axis.offset(self.sizes) / self.axis.scale

    @property
    def standard_conditions(self) -> np.ndarray:
        """The conditions in standard deviations from their means."""
        return (self.conditions - self.conditions.mean(axis=0)) / self.conditions.std(axis=0)

    @property
    def groups(self) -> list[Factor]:
        """The factors other than the flaw."""
        return [factor for factor in self.factors if not factor.is_flaw]

    @property
    def repeats(self) -> float:
        """The mean number of readings of a flaw."""
        return next((len(self.sizes) / len(factor.levels) for factor in self.factors if factor.is_flaw), 1.0)

    def weaknesses(self, response: np.ndarray, name: str) -> Iterator[str]:
        """Say where the trials are too few, or the response does not rise with size."""
        if len(self.sizes) < _FEW_TRIALS:
            yield f"With only {len(self.sizes)} trials the POD curve is wide and leans on the priors. Add trials."
        for factor in self.groups:
            if len(factor.levels) < _FEW_GROUPS:
                yield (
                    f"Column {factor.column!r} has only {len(factor.levels)} groups, so the POD of other groups "
                    "leans on the prior for their spread. The POD of these groups is not affected."
                )
        if np.ptp(response) > 0:
            rank = pd.Series(self.sizes).rank().to_numpy()
            predictors = np.column_stack([rank, np.ones(len(rank)), self.standard_conditions])
            if np.linalg.lstsq(predictors, response - response.mean())[0][0] <= 0:
                yield (
                    f"Column {name!r} does not rise with size, as the model assumes, so the curve should not be "
                    "trusted. Check that a larger value means a detection."
                )


def select(
    data: Table,
    size: str,
    response: Mapping[str, str],
    conditions: Any,
    group: Any,
    flaw: str | None,
    order: str | None = None,
) -> tuple[pd.DataFrame, dict[str, Any]]:
    """The columns that a model uses, and their roles as the arguments of `build`."""
    frame = as_frame(data)
    timed = {} if order is None else {"order": order}
    for role, name in {"size": size, **response, **({} if flaw is None else {"flaw": flaw}), **timed}.items():
        if not isinstance(name, str):
            raise InputError(f"{role} takes the name of one column, not {type(name).__name__}.")
    groups, conditions = names(group, "group"), names(conditions, "conditions")
    check_distinct(size=size, **response, conditions=conditions, group=groups, flaw=flaw)
    check_distinct(**response, conditions=conditions, **timed)
    used = [size, *response.values(), *conditions, *groups, *names(flaw, "flaw"), *timed.values()]
    rows = pd.DataFrame({name: column(frame, name).array for name in used}, index=frame.index)
    grouped = groups[0] if len(groups) == 1 else groups or None
    return rows, {"size": size, **response, "conditions": conditions, "group": grouped, "flaw": flaw, **timed}


def read_sizes(frame: pd.DataFrame, name: str, *, log: bool) -> np.ndarray:
    """A column of sizes, none of them negative on a logarithmic axis."""
    sizes = numeric(frame, [name])[:, 0]
    refuse_rows(
        column(frame, name), (sizes < 0) & log, "a negative size", "Correct it, or use " + option("log_size", False)
    )
    return sizes
