"""The text export of HBM's catman, whose header gives each channel's name, unit, start and step."""

import dataclasses
import itertools
import re

import numpy as np

from bayes_shm._errors import FileFormatError
from bayes_shm.io._found import Found
from bayes_shm.io._notices import NO_ROWS, advice, warn
from bayes_shm.io._reading import Reading
from bayes_shm.io.formats._blocks import as_numbers, as_times, cell_at, cells_of, header_number, read_block
from bayes_shm.io.formats._channels import Channel, side_by_side
from bayes_shm.io.time._rates import rate_of_step
from bayes_shm.io.time._time_names import mentions_time, seconds_in

SIGNATURE = re.compile(rb'\s*"?HBM_CATMAN_DATAFILE')
_COUNTS = re.compile(rb"(?m)^\"?(CHANNELS|SEPARATOR|MAXLINES): *(\d{1,12}).*$")  # the lines that open the header
_DATA_LINE = re.compile(rb"(?m)^[ \t;,]*[-+]?\d[-+\d.,eE \t;]*$")
_STEP = re.compile(r"dt ?= ?([\d.,]+(?:[eE][-+]?\d+)?) ?(\w*)")  # as in dt = 20 ms
_START = re.compile(r"T0 ?= ?(.*)")
_MOST_HEADER_ROWS = 100  # several times as many as catman writes


def read_catman(data: bytes, reading: Reading) -> Found:
    """The measured channels. The time channels serve only where the header's step does not."""
    counts = list(_COUNTS.finditer(data[:2000]))
    stated = {found[1].decode(): int(found[2]) for found in counts}
    top = counts[-1].end() if counts else 0
    rows = list(itertools.islice(re.finditer(rb"(?m)^[ \t,;]*[^\s,;].*", data[top : top + 2**20]), 2))
    if not counts or len(rows) < 2:
        raise FileFormatError(advice("Its catman header is incomplete. Export it again, or give header_line=."))
    begin = _data_start(data, top + rows[1].end())
    header = [line for line in data[top:begin].decode().split("\n") if line.strip(" \t,;")]
    separator = reading.separator or _separator(header[0], stated.get("SEPARATOR", 9))
    names, units, *details = (cells_of(line, separator) for line in header)
    frame = read_block(data[begin:], data.count(b"\n", 0, begin) + 1, separator, len(names), reading)
    if len(frame) < stated.get("MAXLINES", 0):
        warn(f"it has {len(frame)} of the {stated['MAXLINES']} rows that it announces, and may be cut short.")
    channels = [
        _channel(name or f"column_{j + 1}", cell_at(units, j), [cell_at(row, j) for row in details], values)
        for j, name in enumerate(names)
        if len(values := as_numbers(frame[j].loc[: frame[j].last_valid_index()], name, reading))
        and frame[j].notna().any()
    ]
    clocks = [one for one in channels if mentions_time(one.name) and seconds_in(one.unit)]
    signals = [_timed(one, clocks) for one in channels if one not in clocks]
    found = side_by_side(signals, reading.replace(time=None), slack=1.0)
    return dataclasses.replace(found, names_line=data.count(b"\n", 0, top + rows[0].start()) + 1)


def _data_start(data: bytes, position: int) -> int:
    """Where the data begin: after the empty line that ends the header, in which some rows are numbers too."""
    blank = re.compile(rb"\n[ \t,;]*\n(?=[ \t;,]*[-+]?\d)").search(data, position)
    first = _DATA_LINE.search(data, position)
    if blank and data.count(b"\n", position, blank.start()) < _MOST_HEADER_ROWS:
        is_header = re.search(rb"[A-DF-Za-df-z]", data[data.rfind(b"\n", 0, blank.start()) : blank.start()])
        if is_header or (first and re.search(rb"[A-DF-Za-df-z]", data[first.start() : blank.start()])):
            return blank.end()
    if first is None:
        raise FileFormatError(NO_ROWS)
    return first.start()


def _separator(names: str, code: int) -> str:
    stated = chr(code) if code in b"\t;," else "\t"
    return next((mark for mark in (stated, "\t", ";", ",") if mark in names), stated)


def _channel(name: str, unit: str, details: list[str], values: np.ndarray) -> Channel:
    step, start = (next(filter(None, map(pattern.match, details)), None) for pattern in (_STEP, _START))
    seconds = header_number(step[1], "dt") * (seconds_in(step[2] or "ms") or 0) if step else 0
    return Channel(name, values, unit, rate=rate_of_step(seconds) if seconds else None, start=start and start[1])


def _timed(channel: Channel, clocks: list[Channel]) -> Channel:
    """The channel with the times of its clock, if those show more than rounding against the stated step."""
    fitting = [one for one in clocks if one.rate == channel.rate and len(one.values) >= len(channel.values)]
    fitting = fitting or [one for one in clocks if len(one.values) == len(channel.values)]
    if not fitting:
        return channel
    clock = min(fitting, key=lambda one: len(one.values))
    seconds = as_times(clock.values, clock.name) * float(seconds_in(clock.unit) or 1)
    channel = dataclasses.replace(
        channel, values=np.pad(channel.values, (0, len(seconds) - len(channel.values)), constant_values=np.nan)
    )
    if channel.rate:
        strays = np.abs(seconds - seconds[0] - np.arange(len(seconds)) / channel.rate).max()
        # catman may round its time channels to less than the step.
        rounding = np.ptp(np.unique(seconds)[:2]) if (np.diff(seconds) == 0).any() else 0.0
        if strays <= max(0.75 / channel.rate, 1.001 * rounding):
            return dataclasses.replace(channel, offset=float(seconds[0]))
    return dataclasses.replace(channel, abscissa=seconds)
