"""Delimited text of no known format, whose layout has to be worked out."""

import dataclasses
import re

from bayes_shm.io._found import Found
from bayes_shm.io._notices import warn
from bayes_shm.io._reading import Reading
from bayes_shm.io.text._layout import ROWS_OF_NAMES, find_layout
from bayes_shm.io.text._rows import read_rows
from bayes_shm.io.text._stated_rates import rates_in_text
from bayes_shm.io.time._time_names import zone_in

_SAMPLE_LINES = 400  # searched for the layout: more than a usual preamble, and quick to split in Python
_FEW_LINES = 40  # enough where all lines have one shape
_SHORT_PREAMBLE = 12  # lines; a longer one is skipped before the layout is sought
_CODE = r"[-+]?\d+(?:\.\d+)?"
# As in `Missing value: -999` or `nodata = -9999, 9999`.
_DECLARED_CODES = re.compile(
    r"(?im)\b(?:missing|no[ _-]?data|fill|invalid)(?:[ _]?(?:data|values?|codes?|flag))*"
    rf"(?:[ \t\":=,;]|is|are|as)+({_CODE}(?:(?:[ \t;]+|, |,(?=-)| or | and ){_CODE})*)[ \t\",;]*$"
)
_DECLARED_ZONE = re.compile(r"(?im)^[^\w\n]*+(?:time[ _]?zone|zeitzone)[ \t\":=,;]+((?:UTC|GMT) ?[-+\d:]*)[ \t\",;]*$")
_OPENING_VALUE = rb"[ \t,;|\"]{0,40}[-+]?\.?\d"
_LINES_OF_VALUES = re.compile(rb"(?m)^" + _OPENING_VALUE + rb".*(?:\n+" + _OPENING_VALUE + rb"|\n*\Z)")


def first_lines(data: bytes, count: int) -> list[str]:
    """Up to `count` lines, without copying the rest."""
    end = -1
    for _ in range(count):
        end = data.find(b"\n", end + 1)
        if end < 0:
            return data.decode().split("\n")
    return data[:end].decode().split("\n")


def read_delimited(data: bytes, reading: Reading) -> Found:
    """The table in UTF-8 text, with what the lines above it declare."""
    skipped = min(reading.header_line - 1, data.count(b"\n")) if reading.header_line else _long_preamble(data)
    lines = first_lines(data, skipped + _SAMPLE_LINES)
    layout = find_layout(lines[: skipped + _FEW_LINES] if _are_alike(lines[skipped:]) else lines, reading, skipped)
    if layout.caveat:
        warn(f"{layout.caveat}.", "Give the line of the names with header_line=, or 0 if there is none.")
    codes = tuple(code for listed in _DECLARED_CODES.findall(layout.preamble) for code in re.findall(_CODE, listed))
    found = read_rows(data, layout, reading.with_missing(codes))
    zone = _DECLARED_ZONE.search(layout.preamble)
    rates = rates_in_text(layout.preamble, layout.separator, found.decimal, reading)
    return dataclasses.replace(found, missing=codes, rates=rates, timezone=zone_in(zone[1]) if zone else None)


def _are_alike(lines: list[str]) -> bool:
    """Whether the later lines differ only in their digits and signs, so that a few tell as much as all."""
    return len(set("\n".join(lines[_SHORT_PREAMBLE:]).encode().translate(None, b"0123456789+-eE.").split(b"\n"))) == 1


def _long_preamble(data: bytes) -> int:
    """How many lines at the top, if they are many, can be neither data nor names."""
    comments = re.match(rb"(?:[#%].*\n|\n)*+", data)
    skipped = comments[0].count(b"\n") if comments else 0
    if values := _LINES_OF_VALUES.search(data):
        *above, first = data[: values.end()].split(b"\n")[: data.count(b"\n", 0, values.start()) + 1]
        filled = [i for i, line in enumerate(above) if line.strip()]
        # Rows that open with a label are data too, if they have the same shape.
        if len(filled) > _SHORT_PREAMBLE and _shape(first) not in (_shape(above[i]) for i in filled[-8:-ROWS_OF_NAMES]):
            return filled[-ROWS_OF_NAMES - 1]
    return skipped - ROWS_OF_NAMES if skipped > _SHORT_PREAMBLE else 0


def _shape(line: bytes) -> tuple[bool, int]:
    """Whether a line is a comment, and how many filled cells it has."""
    cells = re.split(rb"[\t,;|]" if re.search(rb"[\t,;|]", line) else rb" ", line)
    is_note = line.startswith((b"#", b"%")) or re.match(rb"[^\d\t,;|]+\d*[^\d\t,;|]*[:=]", line) is not None
    return is_note, len(list(filter(None, cells)))
