"""The options that settle what a file leaves open, and the matching of names as people type them."""

import dataclasses
import re
from collections.abc import Iterable, Sequence
from typing import Any, Literal, Self

import numpy as np

from bayes_shm._errors import InputError, listing, unknown
from bayes_shm._messages import mention, option
from bayes_shm._options import Options

_NAME_AND_UNIT = re.compile(r"(.*\S)\s*(?:\[([^\[\]]*)\]|\((?!\d+\))([^()]*)\))")  # but not `gauge (2)`


@dataclasses.dataclass(frozen=True)
class Reading(Options):
    """How to read files: the keywords of `read_table` and `read_recording`, as one object.

    Give it to the functions of `bayes_shm.batch`, or write it as a TOML file for the command line's `--read`.

    Parameters
    ----------
    columns, time, dayfirst, date_format, timezone, keep_order, missing
        As for `read_table`: which columns to keep, how to read their times, and the codes of missing values.
    channels, sampling_rate, gaps, bridge
        As for `read_recording`: which channels to keep, their rate in Hz, and what to do about lost samples.
    encoding, separator, decimal, header_line, member, sheet, variables
        As for `read_table`: how text is written, and which part of an archive, workbook or array file to read.
    names_from, values_from, stagger
        As for `read_table`: how to spread a long table of times, sensors and values into columns.

    Examples
    --------
    A bare array does not state its sampling rate.

    >>> import tempfile
    >>> import numpy as np
    >>> import bayes_shm as bs
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     np.save(f"{folder}/hit.npy", np.random.default_rng(1).normal(size=(500, 2)))
    ...     [recording] = bs.batch.recordings(folder, reading=bs.batch.Reading(sampling_rate=250))
    >>> recording.shape, recording.attrs["sampling_rate"]
    ((500, 2), 250.0)
    """

    columns: tuple[str, ...] | None = None
    channels: tuple[str, ...] | None = None
    sampling_rate: float | None = None
    gaps: Literal["raise", "longest", "nan", "ignore"] = "raise"
    time: str | None = None
    dayfirst: bool | None = None
    date_format: str | None = None
    timezone: str | None = None
    keep_order: bool = False
    missing: tuple[float | str, ...] | None = None
    encoding: str | None = None
    separator: str | None = None
    decimal: Literal[".", ","] | None = None
    header_line: int | None = None
    member: str | None = None
    sheet: str | None = None
    variables: tuple[str, ...] | None = None
    bridge: int | None = None
    names_from: tuple[str, ...] | None = None
    values_from: tuple[str, ...] | None = None
    stagger: float | None = None

    def __post_init__(self) -> None:
        for name in ("columns", "channels", "variables", "missing", "names_from", "values_from"):
            value = getattr(self, name)
            if value is not None:
                several = np.iterable(value) and not isinstance(value, str)
                items = tuple(value) if several else (value,)
                object.__setattr__(self, name, tuple(map(str, items)) if name == "channels" else items)
        super().__post_init__()

    def _check(self) -> None:
        def refuse(name: str, fault: str) -> None:
            raise InputError(mention(name) + " " + fault + ".")

        if self.sampling_rate is not None and not 0 < self.sampling_rate < np.inf:
            refuse("sampling_rate", f"must be a positive number of hertz, not {self.sampling_rate}")
        if self.separator is not None and len(self.separator) != 1:
            refuse("separator", f"must be one character (' ' for any white space), not {self.separator!r}")
        if self.header_line is not None and self.header_line < 0:
            refuse("header_line", f"counts lines from 1, with 0 for no header; it cannot be {self.header_line}")
        if self.bridge is not None and self.bridge < 0:
            refuse("bridge", f"counts missing samples in a row, with 0 for none; it cannot be {self.bridge}")
        if self.stagger is not None and not 0 <= self.stagger < np.inf:
            refuse("stagger", f"must be a number of seconds, 0 or more, not {self.stagger}")
        for name in ("values_from", "stagger"):
            if getattr(self, name) is not None and not self.names_from:
                refuse(name, "is for long tables. Name the column of sensors with " + option("names_from"))
        for name in ("columns", "channels", "variables", "values_from"):
            if getattr(self, name) == ():
                refuse(name, "is empty. Name at least one, or leave it out to read all")

    def with_missing(self, codes: Iterable[Any]) -> Self:
        """A copy that also takes these codes as missing values.

        Parameters
        ----------
        codes
            Numbers or texts that stand for a missing value.

        Returns
        -------
        Reading
            With these after the codes that it had.

        Examples
        --------
        >>> import bayes_shm as bs
        >>> bs.batch.Reading(missing=[-999]).with_missing(["n/a"]).missing
        (-999.0, 'n/a')
        """
        return self.replace(missing=(*(self.missing or ()), *codes))


def split_unit(label: str) -> tuple[str, str]:
    """A heading such as `Temperature (°C)` as its name and its unit."""
    found = _NAME_AND_UNIT.fullmatch(label)
    if found is None:
        return label, ""
    name, unit = found[1], (found[2] or found[3] or "").strip()
    if re.search(r"S/N|[A-Za-z]: ", unit):  # a note, as in HOBO's `Temp, °C (LGR S/N: 123)`
        unit = split_unit(name)[1] or "".join(name.rsplit(",", 1)[1:]).strip()
    return name, unit


def fold(name: object) -> str:
    """A name without its letter case and stray spaces."""
    return " ".join(str(name).split()).casefold()


def find_name(wanted: str, present: Sequence[str]) -> str | None:
    """The name that `wanted` stands for: itself, or else the only one that differs in case, spaces or unit."""
    if wanted in present:
        return wanted
    for close in (
        [name for name in present if fold(name) == fold(wanted)],
        [name for name in present if fold(split_unit(name)[0]) == fold(wanted)],
        [name for name in present if fold(name.partition(", ")[0]) == fold(wanted)],
    ):
        if len(close) > 1:
            raise InputError(f"{wanted!r} could mean any of {listing(close)}. Spell it as the file does.")
        if close:
            return close[0]
    return None


def match_name(wanted: str, present: Sequence[str], what: str) -> str:
    """As `find_name`, but a name that is absent is an error."""
    found = find_name(wanted, present)
    if found is None:
        raise unknown(what, wanted, present)
    return found


def make_distinct(names: Sequence[str]) -> list[str]:
    """Names with repeats numbered: `a`, `a.1`, `a.2`."""
    taken, seen, result = set(names), set(), []
    for name in names:
        new, copies = name, 0
        while new in seen or (copies and new in taken):
            copies += 1
            new = f"{name}.{copies}"
        seen.add(new)
        result.append(new)
    return result
