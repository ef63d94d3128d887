"""Campbell Scientific's TOA5 tables, one or several joined end to end."""

import dataclasses
import itertools
import re

import pandas as pd

from bayes_shm._errors import InputError, listing
from bayes_shm.io._codes import CAMPBELL_CODES
from bayes_shm.io._found import Found
from bayes_shm.io._notices import NO_ROWS, refusal, warn
from bayes_shm.io._reading import Reading, make_distinct
from bayes_shm.io.text._layout import TextLayout, split_rows
from bayes_shm.io.text._numbers import is_number
from bayes_shm.io.text._rows import read_rows
from bayes_shm.io.text._text import first_lines
from bayes_shm.io.time._stamps import is_stamp

SIGNATURE = re.compile(rb'\s*"?TOA5"? ?[,;\t]')
_NEXT_FILE = re.compile(rb'"TOA5"|\nTOA5\b')  # where a further table was appended
_SAMPLE_LINES = 60  # the header's four lines, and enough rows to show the decimal mark


def read_toa5(data: bytes, reading: Reading) -> Found:
    """The rows of all the tables, matched by column name."""
    starts = [0, *(found.start() for found in _NEXT_FILE.finditer(data, data.index(b"TOA5") + 1)), len(data)]
    parts, line = [], 0
    for start, stop in itertools.pairwise(starts):
        part = data[start:stop] + b"\n" * (stop < len(data) and data[stop] == ord("\n"))
        parts.append(_read_one(b"\n" * line + part, line, reading))
        line += data.count(b"\n", start, stop)
    filled = [part for part in parts if part is not None]
    if not filled:
        raise InputError(NO_ROWS)
    found = dataclasses.replace(filled[0], format_codes=CAMPBELL_CODES)
    return found if len(filled) == 1 else _stacked(found, filled)


def _read_one(data: bytes, skipped: int, reading: Reading) -> Found | None:
    lines = first_lines(data, skipped + _SAMPLE_LINES)
    mark = re.search(r"[,;\t]", next((line for line in lines if line.strip()), ""))
    separator = reading.separator or (mark[0] if mark else ",")
    rows = split_rows(lines, separator)
    # The lines are the station, the names, the units and the processing, but an editor may have taken some out.
    header = list(itertools.takewhile(lambda row: not (is_stamp(row.cells[0]) or is_number(row.cells[0])), rows[:4]))
    if len(header) < 2:
        raise refusal(f"The TOA5 header at line {skipped + 1} has no names.", "Restore it, or give header_line=.")
    if not (sample := rows[len(header) :]):
        return None
    units = header[2].cells if len(header) > 2 else []
    layout = TextLayout(separator, header[1].cells, units, sample, "", [lines[row.line] for row in header])
    has_points = mark and mark[0] == "," and not re.search(rb'"-?\d+,\d+"', data[:9999])
    decimal = reading.decimal or ("." if has_points else None)
    found = read_rows(data, layout, reading.replace(decimal=decimal))
    return dataclasses.replace(found, names_line=header[1].line + 1)


def _stacked(found: Found, parts: list[Found]) -> Found:
    frames = [part.frame.set_axis(make_distinct(list(part.frame)), axis=1) for part in parts]
    frame = pd.concat(frames, ignore_index=True)
    if partial := [name for name in frame if not all(name in one for one in frames)]:
        warn(f"its {len(parts)} tables differ in the columns {listing(partial)}, which are missing in some.")
    units = {name: unit for part in reversed(parts) for name, unit in part.units.items()}
    if changed := [name for name in units if any(part.units.get(name, units[name]) != units[name] for part in parts)]:
        warn(f"the units of {listing(changed)} change between its tables, and the values are not converted.")
    return dataclasses.replace(found, frame=frame, units=units)
