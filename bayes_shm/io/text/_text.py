"""Delimited text of no known format, whose layout has to be worked out."""

import dataclasses
import re

import pandas as pd

from bayes_shm._errors import FileFormatError, listing
from bayes_shm.io._found import Found
from bayes_shm.io._notices import naming, warn
from bayes_shm.io._reading import Reading, make_distinct
from bayes_shm.io.text._layout import ROWS_OF_NAMES, TextLayout, find_layout
from bayes_shm.io.text._rows import read_rows
from bayes_shm.io.text._sections import sections, without_footer
from bayes_shm.io.text._stated_rates import rates_in_text
from bayes_shm.io.time._zones import zone_in_preamble

_SAMPLE_LINES = 400  # searched for the layout: more than a usual preamble, and quick to split in Python
_FEW_LINES = 40  # enough where all lines have one shape
_SHORT_PREAMBLE = 12  # lines; a longer one is skipped before the layout is sought
_CODE = r"[-+]?\d+(?:\.\d+)?"
# As in `Missing value: -999` or `nodata = -9999, 9999`.
_DECLARED_CODES = re.compile(
    r"(?im)\b(?:missing|no[ _-]?data|fill|invalid)(?:[ _]?(?:data|values?|codes?|flag))*"
    rf"(?:[ \t\":=,;]|is|are|as)+({_CODE}(?:(?:[ \t;]+|, |,(?=-)| or | and ){_CODE})*)[ \t\",;]*$"
)
_MARKUP = {  # by how the text begins and ends
    "XML or HTML": (rb"\s*<[?!A-Za-z]", rb"</[\w:.-]+>|/>|^\s*<[A-Za-z]"),
    "JSON": (rb"\s*(?:\{\s*\"|\[\s*[\[{\"\d-])", rb"[\]}],?\s*\Z|\"\s*:"),
}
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
    """The table in UTF-8 text, with what the lines above it declare. Several in a row are matched by column name."""
    for kind, (opening, closing) in _MARKUP.items():
        if re.match(opening, data[:200]) and re.search(closing, data[-200:].rstrip().rpartition(b"\n")[2]):
            raise FileFormatError(f"It is {kind}, which is not read. Export it as CSV.")
    data, announced = without_footer(data)
    layout = _layout_of(data, reading)
    first, *later = sections(data, layout)
    parts = [_read_section(first, layout, reading)]
    line, reading = first.count(b"\n") + 1, reading.replace(header_line=None)
    for section in later:
        with naming(f"the table that begins at line {line}"):
            parts.append(_read_section(section, _layout_of(section, reading), reading))
        line += section.count(b"\n")
    found = stacked(parts)
    if len(found.frame) < announced:
        warn(f"it has {len(found.frame)} of the {announced} rows that its last line announces.")
    return found


def stacked(parts: list[Found]) -> Found:
    """Tables that follow each other in one file as one, with a warning if their columns or units differ."""
    if len(parts) == 1:
        return parts[0]
    frames = [part.frame.set_axis(make_distinct(list(part.frame)), axis=1) for part in parts]
    frame = pd.concat(frames, ignore_index=True)
    if partial := [name for name in frame if not all(name in one for one in frames)]:
        warn(f"its {len(parts)} tables differ in the columns {listing(partial)}, which are missing in some.")
    units = {name: unit for part in reversed(parts) for name, unit in part.units.items()}
    if changed := [name for name in units if any(part.units.get(name, units[name]) != units[name] for part in parts)]:
        warn(f"the units of {listing(changed)} change between its tables, and the values are not converted.")
    return dataclasses.replace(parts[0], frame=frame, units=units)


def _layout_of(data: bytes, reading: Reading) -> TextLayout:
    skipped = min(reading.header_line - 1, data.count(b"\n")) if reading.header_line else _long_preamble(data)
    lines = first_lines(data, skipped + _SAMPLE_LINES)
    return find_layout(lines[: skipped + _FEW_LINES] if _are_alike(lines[skipped:]) else lines, reading, skipped)


def _read_section(data: bytes, layout: TextLayout, reading: Reading) -> Found:
    if layout.caveat:
        warn(f"{layout.caveat}.", "Give the line of the names with header_line=, or 0 if there is none.")
    codes = tuple(code for listed in _DECLARED_CODES.findall(layout.preamble) for code in re.findall(_CODE, listed))
    found = read_rows(data, layout, reading.with_missing(codes) if codes else reading)
    rates = rates_in_text(layout.preamble, layout.separator, found.decimal, reading)
    return dataclasses.replace(found, missing=codes, rates=rates, timezone=zone_in_preamble(layout.preamble))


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
        if filled and above.index(above[filled[-1]]) < filled[-1] and re.search(rb"[A-Za-z]", above[filled[-1]]):
            return 0  # the header is written before every row
        # Rows that open with a label are data too, if they have the same shape.
        if len(filled) > _SHORT_PREAMBLE and _shape(first) not in (_shape(above[i]) for i in filled[-8:-ROWS_OF_NAMES]):
            return filled[-ROWS_OF_NAMES - 1]
    return skipped - ROWS_OF_NAMES if skipped > _SHORT_PREAMBLE else 0


def _shape(line: bytes) -> tuple[bool, int]:
    """Whether a line is a comment, and how many filled cells it has."""
    cells = re.split(rb"[\t,;|]" if re.search(rb"[\t,;|]", line) else rb" ", line)
    is_note = line.startswith((b"#", b"%")) or re.match(rb"[^\d\t,;|]+\d*[^\d\t,;|]*[:=]", line) is not None
    return is_note, len(list(filter(None, cells)))
