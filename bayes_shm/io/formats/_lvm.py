"""LabVIEW measurement files, with no, one or many X columns, and one header or one for each segment."""

import dataclasses
import re
from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayes_shm._errors import FileFormatError, listing
from bayes_shm.io._found import Found
from bayes_shm.io._notices import warn
from bayes_shm.io._reading import Reading, fold, make_distinct
from bayes_shm.io.formats._blocks import as_numbers, as_times, cell_at, cells_of, header_number, read_block
from bayes_shm.io.formats._channels import SPECTRUM, Channel, burst_times, side_by_side
from bayes_shm.io.time._rates import rate_of_step
from bayes_shm.io.time._stamps import is_stamp
from bayes_shm.io.time._times import COUNTS

SIGNATURE = re.compile(rb'\s*"?LabVIEW Measurement"?[ \t,;]*\n')
_SEPARATOR = re.compile(rb'\n"?(?:Writer_Version|Separator|X_Columns)"? *([\t,;])')
_SPECIAL = re.compile(rb"(?s)\*\*\*Start_Special\*\*\*.*?(?:\*\*\*End_Special\*\*\*|\Z)")  # blocks that hold no samples
_TAG = re.compile(rb'\n(?!NaN\b|Inf\b)("?[A-Za-z*].*)')  # a header line, which begins with a word
_X = "X_Value"
_COMMENT = "Comment"
_LATE = 1.0  # seconds by which a segment's stamp must be late before it counts against its X values

type Tags = dict[str, list[str]]


class _Piece(NamedTuple):
    """One channel in one segment; `x` is None if the file leaves it to `first` and `step`."""

    values: np.ndarray
    x: np.ndarray | None
    first: float
    step: float
    stamp: pd.Timestamp | None
    unit: str
    dimension: str


def read_lvm(data: bytes, reading: Reading, *, as_recording: bool) -> Found:
    """The channels, each joined over the segments. A table keeps the file's `X_Value` and any comments."""
    mark = _SEPARATOR.search(data[:2000])
    separator = reading.separator or (mark[1].decode() if mark else "\t")
    pieces: dict[str, list[_Piece]] = defaultdict(list)
    comments, names_line = [], None
    for tags, block, line in _segments(data, separator):
        names = [_X, *map(_unescaped, tags[_X])]
        names_line = names_line or int(tags["line"][0])
        width = len(names) + (names[-1] != _COMMENT)
        frame = read_block(block, line, separator, width, reading)
        comments.append(frame[width - 1])
        for name, piece in _pieces(frame, names[: width - 1], tags, reading, as_recording):
            pieces[name].append(piece)
    empty = [name for name, own in pieces.items() if not any(len(piece.values) for piece in own)]
    if 0 < len(empty) < len(pieces):
        warn(f"{listing(empty)} left out, for holding no samples.")
        pieces = {name: own for name, own in pieces.items() if name not in empty}
    channels = [_channel(name, own) for name, own in pieces.items()]
    if not as_recording:
        channels = [_with_own_x(channel) for channel in channels]
    elif all(channel.abscissa is not None for channel in channels) and len({len(one.values) for one in channels}) == 1:
        channels = [dataclasses.replace(channel, rate=channels[0].rate) for channel in channels]  # X outweighs Delta_X
    found = side_by_side(channels, reading)
    if not as_recording:
        found = _with_comments(found, pd.concat(comments, ignore_index=True))
    elif fold(reading.time) == fold(_X):
        found.frame, found.units = found.frame.rename(columns={"time": _X}), found.units | {_X: "s"}
    return dataclasses.replace(found, names_line=names_line)


def _segments(data: bytes, separator: str) -> Iterator[tuple[Tags, bytes, int]]:
    """Each block of data, with the tags in force and its first line. A tag holds until it is written again."""
    data = _SPECIAL.sub(lambda block: b"\n" * block[0].count(b"\n"), data)
    tags: Tags = {}
    position, line = 0, 1
    for found in [*_TAG.finditer(data), None]:
        block = data[position : found.start() + 1 if found else len(data)]
        if position and re.search(rb"[^\s,;]", block):
            if _X in tags:
                yield dict(tags), block[1:], line + 1
            elif "Channels" in tags:
                raise FileFormatError(f"The data at line {line + 1} have no {_X} line of names. Export it again.")
        line += block.count(b"\n")
        if found:
            name, *cells = cells_of(found[1].decode(), separator) or [""]
            if _X in tags and not re.fullmatch(r"[\w*]+|LabVIEW Measurement", name):
                raise FileFormatError(f"Line {line} is neither data nor a LabVIEW header. Correct or remove it.")
            tags |= {name: cells} | ({"line": [str(line)]} if name == _X else {})
            position = found.end()


def _unescaped(text: str) -> str:
    return re.sub(r"\\(0[9AD]|2C|5C)", lambda code: chr(int(code[1], 16)), text)


def _pieces(
    frame: pd.DataFrame, names: list[str], tags: Tags, reading: Reading, as_recording: bool
) -> Iterator[tuple[str, _Piece]]:
    positions = [j for j, name in enumerate(names) if name != _X]
    for j, name in zip(positions, make_distinct([names[j] or f"column_{j + 1}" for j in positions]), strict=True):
        x_column = max(i for i in range(j) if names[i] == _X)

        def tag(key: str, j: int = j) -> str:
            cells = tags.get(key, [])
            return cell_at(cells, j - 1) or (cell_at(cells, 0) if key in ("Date", "Time") else "")

        values, x = as_numbers(frame[j], name, reading), as_times(as_numbers(frame[x_column], _X, Reading()), _X)
        has_x, filled = not np.isnan(x).all(), frame[j].notna().to_numpy()
        # One X column holds for the first channel, and for those that were written in step with it.
        is_apart = any(tag(key) != tag(key, x_column + 1) for key in ("Samples", "Delta_X")) and not filled.all()
        if has_x and not (is_apart and as_recording):
            rows = ~np.isnan(x) | filled
        else:
            rows, has_x = filled if is_apart else np.ones(len(values), bool), False
        first, step = (header_number(tag(key) or "0", key) for key in ("X0", "Delta_X"))
        stamp, unit, dimension = _stamp(tag("Date"), tag("Time")), _unescaped(tag("Y_Unit_Label")), tag("X_Dimension")
        yield name, _Piece(values[rows], x[rows] if has_x else None, first, step, stamp, unit, fold(dimension))


def _stamp(date: str, clock: str) -> pd.Timestamp | None:
    text = re.sub(r"[.,](\d{1,9})\d*$", r".\1", f"{date} {clock}")
    stamp = pd.to_datetime(text.replace("/", "-"), format="ISO8601", errors="coerce") if is_stamp(text) else pd.NaT
    return stamp if pd.notna(stamp) and stamp.tz is None and 1904 < stamp.year < 2262 else None


def _channel(name: str, pieces: list[_Piece]) -> Channel:
    pieces = [piece for piece in pieces if len(piece.values)] or pieces
    first = pieces[0]
    channel = Channel(name, np.concatenate([piece.values for piece in pieces]), first.unit, start=first.stamp)
    if first.dimension not in ("", "time"):
        x = np.concatenate([_x_of(piece) for piece in pieces])
        return dataclasses.replace(channel, abscissa=x, axis=SPECTRUM if "freq" in first.dimension else first.dimension)
    if any(piece.x is None and piece.step <= 0 for piece in pieces) or not len(channel.values):
        return channel
    shifts = _shifts(pieces)
    if all(piece.x is None for piece in pieces):
        rates = [rate_of_step(piece.step) for piece in pieces]
        firsts = [piece.first + shift for piece, shift in zip(pieces, shifts, strict=True)]
        bursts = burst_times(firsts, [len(piece.values) for piece in pieces], [1 / rate for rate in rates])
        channel = dataclasses.replace(channel, rate=rates[0], abscissa=bursts, offset=first.first)
    else:
        times, rate = [_x_of(first)], rate_of_step(first.step) if first.step > 0 else None
        for piece, shift in zip(pieces[1:], shifts[1:], strict=True):
            x = _x_of(piece)
            expected = times[-1][-1] + piece.step - x[0]
            follows = np.isnan(shift) or (shift != 0 and abs(shift - expected) < piece.step / 2)
            times.append(x + (expected if follows else shift))
        channel = dataclasses.replace(channel, abscissa=np.concatenate(times), rate=rate)
    return _from_1904(channel, _x_of(first)[0])


def _from_1904(channel: Channel, first: float) -> Channel:
    """The channel with its start taken from X, if that counts the seconds since 1904."""
    _, origin, (low, high) = COUNTS["labview"]
    if not low < first < high:
        return channel
    whole = int(first)
    abscissa = None if channel.abscissa is None else (channel.abscissa - whole).round(6)
    start = pd.Timestamp(whole - origin, unit="s", tz="UTC")
    return dataclasses.replace(channel, start=start, offset=round(first - whole, 6), abscissa=abscissa)


def _x_of(piece: _Piece) -> np.ndarray:
    return piece.first + piece.step * np.arange(len(piece.values)) if piece.x is None else piece.x


def _shifts(pieces: list[_Piece]) -> list[float]:
    """The seconds to add to each segment's X values; NaN where it can only be taken to follow the one before.

    X either runs on through the file, or starts afresh from each segment's own stamp.
    """
    shifts, begins = [0.0], [_x_of(piece)[0] for piece in pieces]
    for i, piece in enumerate(pieces[1:], start=1):
        previous, runs_on = pieces[i - 1].stamp, begins[i] > begins[i - 1]
        if piece.stamp is None or previous is None or pieces[0].stamp is None or piece.stamp == previous:
            shifts.append(shifts[-1] if runs_on else np.nan)
            continue
        by_stamp = (piece.stamp - pieces[0].stamp).total_seconds() - (begins[i] - begins[0])
        shifts.append(shifts[-1] if runs_on and abs(by_stamp - shifts[-1]) < _LATE else by_stamp)
    return shifts


def _with_own_x(channel: Channel) -> Channel:
    """A channel against the numbers of its X column, as a table shows them."""
    if channel.axis != "time" or (channel.abscissa is None and channel.rate is None):
        return channel
    x = channel.abscissa
    x = channel.offset + np.arange(len(channel.values)) / float(channel.rate or 1) if x is None else x
    return dataclasses.replace(channel, abscissa=x, axis=_X, rate=None)


def _with_comments(found: Found, comments: pd.Series) -> Found:
    frame = found.frame
    if comments.notna().any() and len(comments) == len(frame):
        frame = frame.assign(**{_COMMENT: comments.astype("string").map(_unescaped, na_action="ignore")})
    return dataclasses.replace(found, frame=frame)
