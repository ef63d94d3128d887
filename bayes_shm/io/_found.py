"""What the reader of any format hands on: a table as it stands, and what the file states about it."""

import dataclasses
from typing import Any, NamedTuple

import numpy as np
import pandas as pd


class StatedRate(NamedTuple):
    """A sampling rate that a file seems to state, and the words that state it.

    `doubt` says why the words may mean something else, so that the rate needs a second witness.
    """

    hertz: float
    evidence: str
    doubt: str = ""


@dataclasses.dataclass(eq=False)
class Found:
    """A table before cleaning. Its frame carries no attributes, since pandas copies those at every step."""

    frame: pd.DataFrame
    units: dict[str, str] = dataclasses.field(default_factory=dict)
    notes: dict[str, Any] = dataclasses.field(default_factory=dict)
    """Single values, which a table keeps in its `attrs`."""
    rates: list[StatedRate] = dataclasses.field(default_factory=list)
    start: pd.Timestamp | None = None
    """The time of the first sample, with `timezone=` applied."""
    stated_start: Any = None
    """The same as the file spells it, for a reader that leaves it unread."""
    timezone: str | None = None
    decimal: str | None = None
    missing: tuple[str, ...] = ()
    """The codes that the file declares."""
    format_codes: tuple[float, ...] = ()
    """The codes that the format uses, though a measurement could have the same value."""
    not_a_recording: str = ""
    """What the table is instead, such as "a spectrum against frequency"."""
    channels_chosen: bool = False
    needs_times: bool = False
    """Whether a table should get a column of times, made from the rate."""
    used_date_format: bool = False
    time_parts: tuple[str, ...] = ()
    """The columns that were joined into one of times."""
    names_line: int | None = None
    empty_rows: int = 0
    records: np.ndarray | None = None
    """In place of the frame, a stack of recordings (record, time, channel)."""
