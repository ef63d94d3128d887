"""Campbell Scientific's TOA5 tables, one or several joined end to end."""

import dataclasses
import itertools
import re

from bayes_shm._errors import InputError
from bayes_shm.io._codes import CAMPBELL_CODES
from bayes_shm.io._found import Found
from bayes_shm.io._notices import NO_ROWS, refusal
from bayes_shm.io._reading import Reading
from bayes_shm.io.text._layout import TextLayout, split_rows
from bayes_shm.io.text._numbers import is_number
from bayes_shm.io.text._rows import read_rows
from bayes_shm.io.text._text import first_lines, stacked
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
    return dataclasses.replace(stacked(filled), format_codes=CAMPBELL_CODES)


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
