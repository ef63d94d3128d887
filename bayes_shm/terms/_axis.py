"""The inputs of the terms: how each is read from a table and scaled, and what the training rows say of time."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np
import pandas as pd

from bayes_shm._errors import InputError

YEAR_HOURS = 365.2425 * 24  # the mean Gregorian year
WHOLE_YEAR = 0.95  # the share of a cycle that a record must span to hold it, since the first and last rows fall short

type Inputs = Mapping[str, np.ndarray]
"""The values of each axis, by its name: scaled numbers, or level numbers with -1 for one that training did not see."""


@dataclass(frozen=True)
class Axis:
    """One input. Numbers map to (value - low) / width, and labels to their position in `levels`.

    The `role` says what is read, and what happens outside the training range. A "condition" is a column, and the trend
    is carried on from the edge of its range; "creep" is the time, treated likewise. A "raw" column and the "time" are
    used as they are. So is "age", which is the time too; but what it drives may change its pace after training.

    With a `lag` the input is the column's running mean with that time constant, less its present value if `relative`.
    Where the time constant is sampled there is one running mean for each of `spans`, and `lag` is the prior's median.

    An `optional` input is one that a record can do without. `fill` is the scaled value that stands in for a missing
    one. Slopes are reported per `unit` of the column.
    """

    column: str
    low: float = 0.0
    width: float = 1.0
    circular: bool = False
    levels: list[str] | None = None
    lag: float | None = None
    optional: bool = False
    role: Literal["condition", "raw", "time", "age", "creep"] = "condition"
    spans: list[float] | None = None
    relative: bool = True
    fill: float = 0.5
    unit: float = 1.0

    @property
    def is_timed(self) -> bool:
        """Whether its values are the records' times."""
        return self.role in ("time", "age", "creep")

    @property
    def is_ranged(self) -> bool:
        """Whether it is a plain numeric condition, which can lie outside its training range."""
        return self.role == "condition" and self.levels is None and self.lag is None and not self.circular


class Clock(NamedTuple):
    """The training rows' time, in hours where it holds dates. `steps` has each condition's typical step."""

    column: str
    times: pd.Series
    kind: str
    start: float
    span: float
    steps: Mapping[str, float]

    @property
    def is_dated(self) -> bool:
        return self.kind.startswith("dates")

    def axis(self, role: Literal["time", "age", "creep"], *, optional: bool) -> Axis:
        """Time from 0 to 1 over the training rows. A record without one is taken to follow them directly."""
        unit = 1.0 if self.kind == "numbers" else YEAR_HOURS
        return Axis(self.column, self.start, self.span, optional=optional, role=role, fill=1.0, unit=unit)

    def duration(self, given: float | str, term: str) -> float:
        """A length of time that a term was given, on this clock."""
        if isinstance(given, str) and self.kind == "numbers":
            raise InputError(f"Term {term!r} gives {given!r}, but column {self.column!r} holds numbers. Give a number.")
        return pd.Timedelta(given) / pd.Timedelta(hours=1) if isinstance(given, str) else given


class Setting(NamedTuple):
    """What a term may know of the training rows. While it is asked for axes, only the conditions are there."""

    axes: Mapping[str, Axis]
    inputs: Inputs
    clock: Clock | None
    group: str | None
