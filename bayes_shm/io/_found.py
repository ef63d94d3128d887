"""What the reader of any format hands on: a table as it stands, and what the file states about it."""

import dataclasses
from typing import Any, NamedTuple

import numpy as np
import pandas as pd


class StatedZone(NamedTuple):
    """A time zone that a file mentions in the words `text`.

    `name` is the zone as `timezone=` takes it, or None if the words do not settle it. `loose` is set if the words
    give a fixed offset but may mean a local time with summer time; it names that zone, or is empty if it is unknown.
    """

    text: str
    name: str | None
    loose: str | None = None


class StatedRate(NamedTuple):
    """A sampling rate, the words that state it, and any reason (`caveat`) why they could mean something else."""

    hertz: float
    evidence: str
    caveat: str = ""
    rival: float | None = None  # the rate if the mark in a number such as 2.000 parts the thousands


@dataclasses.dataclass(eq=False)
class Found:
    """A table before cleaning. Its frame carries no attributes, since pandas copies those at every step."""

    frame: pd.DataFrame
    units: dict[str, str] = dataclasses.field(default_factory=dict)
    notes: dict[str, Any] = dataclasses.field(default_factory=dict)  # single values, for a table's `attrs`
    rates: list[StatedRate] = dataclasses.field(default_factory=list)
    start: pd.Timestamp | None = None  # the time of the first sample, with the user's zone applied
    stated_start: Any = None  # the same as the file spells it, from a reader that does not parse it
    timezone: StatedZone | None = None  # the zone that the file states for its times
    decimal: str | None = None
    missing: tuple[str, ...] = ()  # the codes of missing values that the file declares
    format_codes: tuple[float, ...] = ()  # those that its format uses, though a measurement could have such a value
    not_a_recording: str = ""  # what the table is instead, such as "a spectrum against frequency"
    channels_chosen: bool = False  # whether the reader has already kept only the wanted channels
    needs_times: bool = False  # whether a table should get a column of times, made from the rate
    used_date_format: bool = False
    time_parts: tuple[str, ...] = ()  # the columns that were joined into one of times
    names_line: int | None = None  # the line of the column names, counted from 1
    empty_rows: int = 0
    records: np.ndarray | None = None  # in place of the frame, a stack of recordings (record, time, channel)
