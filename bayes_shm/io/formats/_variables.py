"""The named arrays of a MAT, NumPy or HDF5 file as a table, or as the signals of a recording."""

import dataclasses
import difflib
import re
from collections import Counter
from typing import Any

import numpy as np
import pandas as pd

from bayes_shm._errors import InputError, listing
from bayes_shm.io._found import Found
from bayes_shm.io._notices import refusal, warn
from bayes_shm.io._reading import Reading, find_name, fold
from bayes_shm.io.formats._arrays import Arrays
from bayes_shm.io.formats._channels import warn_of_lags
from bayes_shm.io.formats._scopes import Notes, choose_names, is_units_name, leaf, scopes_of
from bayes_shm.io.text._stated_rates import is_rate_name, rates_in_notes
from bayes_shm.io.time._clocks import is_clock_vector
from bayes_shm.io.time._starts import is_start_name
from bayes_shm.io.time._time_names import mentions_time

_CHANNEL_NAMES = re.compile(r"(?i)channels|(?:channel|chan|ch|sensor|column)?_?(?:names|labels)|columns")


@dataclasses.dataclass(frozen=True)
class Stored:
    """A file's arrays, and the attributes that some formats keep apart from them, named `variable.attribute`."""

    arrays: Arrays
    attributes: dict[str, Any] = dataclasses.field(default_factory=dict)
    is_hdf5: bool = False
    """HDF5's columns are numbered from 0, as xarray does, and arrays of any rank spread into them."""

    @property
    def singles(self) -> dict[str, Any]:
        return {name: x[()] if x.dtype.kind == "M" else x.item() for name, x in self.arrays.items() if x.ndim == 0}

    @property
    def lists(self) -> Arrays:
        """The short vectors that give a rate, start, unit or name for each signal."""
        longest = max(map(np.size, self.arrays.values()), default=0)
        short = {name: values for name, values in self.arrays.items() if values.ndim == 1 and len(values) < longest}
        tests = (is_rate_name, is_start_name, is_units_name, _CHANNEL_NAMES.fullmatch)
        return {name: values for name, values in short.items() if any(test(leaf(name)) for test in tests)}

    def notes(self) -> Notes:
        return Notes(self.attributes | self.singles | self.lists)


def as_table(stored: Stored, reading: Reading) -> Found:
    """The arrays of one length side by side: that of a vector of times, or else the commonest."""
    arrays, notes = stored.arrays, stored.notes()
    if reading.variables:
        arrays = {name: arrays[name] for name in choose_names(reading.variables, list(arrays))}
    tabular = {name: x for name, x in arrays.items() if x.ndim in (1, 2) or (x.ndim and stored.is_hdf5)}
    if not tabular:
        shapes = listing(f"{name} {values.shape}" for name, values in arrays.items())
        raise InputError(f"It holds no vector or matrix to make a table of, only {shapes}.")
    largest = max(tabular, key=lambda name: tabular[name].size)
    lengths = Counter(map(len, tabular.values()))
    length = max(lengths, key=lambda count: (lengths[count], count))
    clocks = _clocks(tabular, reading)
    is_sampled = tabular[largest].ndim == 2 and rates_in_notes(notes.nearest(largest, is_rate_name))
    if is_sampled or any(len(clock) in tabular[largest].shape for clock in clocks.values()):
        length = _samples_in(largest, tabular[largest], clocks, notes)
    columns = _columns(arrays, length, stored.is_hdf5)
    rates = [rate for name in columns for rate in rates_in_notes(notes.nearest(name, is_rate_name))]
    if len({rate.hertz for rate in rates}) > 1 and len({scopes_of(name)[1] or name for name in columns}) > 1:
        warn("its variables have different sampling rates, but stand side by side.", "Choose with variables=.")
    simple = {name: value for name, value in stored.attributes.items() if np.ndim(value) == 0 and leaf(name) == name}
    units = {column: notes.unit(name) for name, own in columns.items() for column in own}
    return Found(_frame(columns), units, simple | stored.singles)


def as_signals(stored: Stored, reading: Reading) -> Found:
    """The arrays that were sampled with the largest, and their vectors of times."""
    notes, lists = stored.notes(), stored.lists
    vectors = {name: values for name, values in stored.arrays.items() if values.ndim and name not in lists}
    clocks = _clocks(vectors, reading)
    everything = [name for name, values in vectors.items() if name not in clocks and values.dtype.kind not in "US"]
    if not everything:
        raise InputError("It holds no array of numbers.")
    named = choose_names(reading.variables, [*everything, *clocks]) if reading.variables else everything
    names, are_chosen = _named_by_channels([name for name in named if name not in clocks] or named, reading)
    names, rates = notes.one_rate(names, everything, reading)
    signals = {name: vectors[name] for name in names}
    largest = max(signals, key=lambda name: signals[name].size)
    if signals[largest].ndim > 2:
        return Found(pd.DataFrame(), rates=rates, records=_stack(signals))
    length = _samples_in(largest, signals[largest], clocks, notes)
    own = _own_clocks([name for name in names if length in signals[name].shape], clocks, length, reading)
    columns = _columns(own | signals, length, stored.is_hdf5)
    kept = [name for name in columns if name not in own]
    labels, units = _described(kept, columns, notes, is_bare=stored.is_hdf5 and len(everything) == 1)
    units |= {name: notes.unit(name) for name in own if notes.unit(name) not in units.values()}
    start = notes.one_start(kept, everything, reading)
    frame = _frame(columns).rename(columns=labels)
    return Found(frame, units, rates=rates, stated_start=start, channels_chosen=are_chosen)


def _clocks(arrays: Arrays, reading: Reading) -> Arrays:
    named = None if reading.time is None else find_name(reading.time, list(arrays))
    clocks = {}
    for name, values in arrays.items():
        if values.ndim == 2 and mentions_time(leaf(name)):  # one for each channel, all alike
            rows = values if values.shape[0] < values.shape[1] else values.T
            values = rows[0] if (rows == rows[0]).all() else values
        if values.ndim == 1 and (name == named or values.dtype.kind in "mM" or is_clock_vector(leaf(name), values)):
            clocks[name] = values
    return clocks


def _named_by_channels(names: list[str], reading: Reading) -> tuple[list[str], bool]:
    """The variables that `channels` calls for, if it names them; and whether it names whole structures."""
    chosen, has_structure = [], False
    for wanted in map(fold, reading.channels or ()):
        own = [name for name in names if re.fullmatch(rf"{re.escape(fold(name))}(_\d+)?", wanted)]
        within = [name for name in names if wanted in map(fold, scopes_of(name)[1:])]
        if not own and not within:
            return names, False
        chosen += own or within
        has_structure |= not own
    return list(dict.fromkeys(chosen)) or names, has_structure


def _samples_in(name: str, values: np.ndarray, clocks: Arrays, notes: Notes) -> int:
    """The side of an array along which time runs: as long as a clock, or not as long as the names, or the longer."""
    timed = [side for side in values.shape if any(len(clock) == side for clock in clocks.values())]
    listed = np.size(notes.first(name, _CHANNEL_NAMES.fullmatch))
    return max(timed or [side for side in values.shape if side != listed] or values.shape)


def _own_clocks(names: list[str], clocks: Arrays, length: int, reading: Reading) -> Arrays:
    """The clock of each signal: that of its own structure, or else the one most like it in name."""

    def similarity(name: str, clock: str) -> tuple[int, float]:
        shared = len(scopes_of(clock)) if scopes_of(clock)[1] in scopes_of(name) else 0
        return shared, difflib.SequenceMatcher(None, name, clock).ratio()

    fitting = [clock for clock, values in clocks.items() if len(values) == length]
    if not fitting:
        if clocks:
            warn(f"{listing(clocks)} left out, for not having {length} times.", "Give time= or sampling_rate=.")
        return {}
    paired = {name: max(fitting, key=lambda clock: similarity(name, clock)) for name in names}
    if all(clocks[clock].dtype.kind in "iuf" for clock in paired.values()) and paired and length > 1:
        step = abs(float(np.diff(clocks[paired[names[0]]][:2].astype(float))[0]))
        warn_of_lags({name: (None, float(clocks[clock][0])) for name, clock in paired.items()}, step / 2)
    named = [] if reading.time is None else [clock for clock in fitting if fold(clock) == fold(reading.time)]
    return {clock: clocks[clock] for clock in [*named, *paired.values()]}


def _stack(signals: Arrays) -> np.ndarray:
    values = next(iter(signals.values()))
    if len(signals) > 1 or values.ndim > 3:
        shapes = listing(f"{name} {array.shape}" for name, array in signals.items())
        raise refusal(f"It holds {shapes}.", "Choose an array of at most three dimensions with variables=.")
    if values.dtype.kind not in "biuf":
        raise InputError(f"Its array holds {values.dtype} values, not real numbers. Save the signals in time.")
    values = values.astype(values.dtype.newbyteorder("="), copy=False)
    return values if values.shape[1] >= values.shape[2] else values.swapaxes(1, 2)


def _columns(arrays: Arrays, length: int, is_hdf5: bool) -> dict[str, Arrays]:
    """For each array with a side of this length, its columns."""
    columns, left = {}, []
    for name, values in arrays.items():
        values = values.astype(values.dtype.newbyteorder("="), copy=False)
        if length in values.shape and (values.ndim <= 2 or is_hdf5):
            values = np.moveaxis(values, values.shape.index(length), 0)
            columns[name] = {
                "_".join([name, *(str(j + (not is_hdf5)) for j in position)]): values[:, *position]
                for position in np.ndindex(values.shape[1:])
            }
        elif values.ndim:
            left.append(name)
    if left:
        warn(f"{listing(left)} left out, for not having {length} rows.", "Choose with variables=.")
    return columns


def _frame(columns: dict[str, Arrays]) -> pd.DataFrame:
    pairs = [pair for own in columns.values() for pair in own.items()]
    return pd.DataFrame(dict(enumerate(values for _, values in pairs))).set_axis([name for name, _ in pairs], axis=1)


def _described(
    names: list[str], columns: dict[str, Arrays], notes: Notes, *, is_bare: bool
) -> tuple[dict[str, str], dict[str, str]]:
    """New names for columns, and units by new name, from lists with an entry for each column of one array or of all."""

    def listed(name: str, is_wanted: Any) -> dict[str, str]:
        entries = notes.first(name, is_wanted)
        for own in ([column for other in names for column in columns[other]], list(columns[name])):
            if entries is not None and np.shape(entries) == (len(own),):
                return {column: str(entry).strip() for column, entry in zip(own, entries, strict=True)}
        return {}

    labels, units = {}, {}
    for name in names:
        bare = {column: column.removeprefix(f"{name}_") for column in columns[name] if is_bare}
        own_labels, own_units = bare | listed(name, _CHANNEL_NAMES.fullmatch), listed(name, is_units_name)
        for column in columns[name]:
            labels[column] = own_labels.get(column, column)
            units[labels[column]] = own_units.get(column, notes.unit(name))
    return labels, units
