"""The lines of data in a text file, parsed once their layout is known."""

import functools
import io
import re
from typing import Any

import numpy as np
import pandas as pd

from bayes_shm._errors import InputError
from bayes_shm.io._found import Found
from bayes_shm.io._notices import advice, warn
from bayes_shm.io._reading import Reading, find_name
from bayes_shm.io._sources import check_size
from bayes_shm.io.text._labels import may_be_labels
from bayes_shm.io.text._layout import TextLayout, is_value, split_rows, stamp_cells
from bayes_shm.io.text._numbers import MISSING, find_decimal, is_missing, is_number
from bayes_shm.io.text._plain import read_plain

_SUMMARY = re.compile(r"(?i)(?:grand )?(?:totals?|sum|summe|gesamt|mean|average)\b:?|end(?: of \w+)?\.?|\*{3}.*")
_NO_ROW = re.compile(rb'# .*|[ \t,;|"]{2,}|[\t,;|]')  # a comment, or separators alone
_OPENS_NO_ROW, _OPENS_NUMBER = (np.isin(range(256), list(codes)) for codes in (b'# \t,;|"', b"0123456789-"))
_NUMBER_SO_FAR = re.compile(r"[-+]?(\d*)(?:[.,](\d*))?(?:([eE])[-+]?(\d*))?")  # any beginning of a number
LAST_LINES = 20  # enough to show how many digits the last column usually has
_CHECK_THE_MARKS = advice(" Correct the file, or check separator= and decimal=.")
_FOOTER_LINES = 3  # of closing remarks, which a short file's sample of rows may end in
_FEW_COLUMNS = 50  # so few cannot expand beyond the limit, however short the rows


def read_rows(data: bytes, layout: TextLayout, reading: Reading) -> Found:
    """The table that starts at `layout.data_line` of UTF-8 text."""
    labels = _label_columns(layout, reading)
    cells = (cell for row in layout.sample[:60] for j, cell in enumerate(row.cells[:40]) if j not in labels)
    decimal = reading.decimal or find_decimal(cells, semicolons=layout.separator == ";")
    frame, empty_rows = None if labels else read_plain(data, layout, decimal, reading), 0
    if frame is None:
        body, empty_rows = _body(data, layout)
        frame = _parse(_with_sound_end(body, layout), layout, reading.replace(decimal=decimal), labels)
    frame = _name_columns(frame, layout)
    units = {name: unit for name, unit in zip(layout.names or (), layout.units, strict=False) if name and unit}
    return Found(frame, units, decimal=decimal, empty_rows=empty_rows)


def _label_columns(layout: TextLayout, reading: Reading) -> list[int]:
    """The columns to read as text, since pandas might turn their labels into numbers."""
    names, width = layout.names or [], len(layout.sample[0].cells)
    naming = {find_name(name, names) for name in reading.names_from or ()}
    # Where white space parts a stamp into several cells, the later names lie further to the right.
    shift = max(width - len(names), 0) if layout.separator == " " else 0
    columns = list(zip(*(row.padded(len(names) + shift) for row in layout.sample), strict=True))
    stamp = stamp_cells(layout.sample[0].cells).start if shift else 0
    places = ((j + shift * (j > stamp), name) for j, name in enumerate(names))
    return [j for j, name in places if name in naming or may_be_labels(name, columns[j])]


def _body(data: bytes, layout: TextLayout) -> tuple[bytes, int]:
    """The lines of data, and how many rows of empty cells lay among them.

    Those rows, comments and repeated headers are blanked, so that the other lines keep their numbers.
    """
    codes = np.frombuffer(data, np.uint8)
    starts = np.append(0, np.flatnonzero(codes == ord("\n")) + 1)[layout.data_line :]
    again = {line.encode() for line in (*layout.header_lines, *layout.preamble.split("\n")) if not _is_numbers(line)}
    # Looking at the first two bytes of each line passes over nearly all of them at NumPy's speed.
    first, second = codes.take(starts, mode="clip"), codes.take(starts + 1, mode="clip")
    suspect = _OPENS_NO_ROW[first] & ~_OPENS_NUMBER[second]
    for opening in {line.ljust(2, b"\n")[:2] for line in again}:
        suspect |= (first == opening[0]) & (second == opening[1])
    stops = np.append(starts[1:] - 1, len(data))
    pieces, position, empty_rows = [], int(starts[0]), []
    for start, stop in zip(starts[suspect].tolist(), stops[suspect].tolist(), strict=True):
        if (line := data[start:stop]) in again or _NO_ROW.fullmatch(line):
            pieces.append(data[position:start])
            position = stop
            empty_rows += [start] * (line not in again and not line.startswith(b"#") and bool(line.strip(b" ")))
    end = len(data.rstrip(b' \t,;|"\n')) if empty_rows else 0
    return b"".join([*pieces, data[position:]]), sum(start < end for start in empty_rows)


def _is_numbers(line: str) -> bool:
    return not line.strip("0123456789+-.,;| \t")


def _with_sound_end(body: bytes, layout: TextLayout) -> bytes:
    """The lines without a last one that is a summary or was cut off, as happens when a logger loses power."""
    end = len(body)
    while end and body[end - 1] == ord("\n"):
        end -= 1
    start = body.rfind(b"\n", 0, end) + 1
    last = body[start:end].decode()
    rows = split_rows([last], layout.separator)
    if not start or not rows:
        return body
    cells, usual = rows[0].cells, min(len(row.cells) for row in layout.sample[:-1] or layout.sample)
    labels = {row.cells[0] for row in layout.sample[:-1]}
    is_open, is_quoted = end == len(body), last.count('"') % 2 == 1
    if not is_quoted and _SUMMARY.fullmatch(next(filter(None, cells))) and not any(map(_SUMMARY.fullmatch, labels)):
        warn(f"the last line, {last[:60]!r}, is a summary and is left out.")
        return body[:start]
    is_prose = re.search(r"[^\W\d]{3}", cells[0]) and not any(map(is_value, cells)) and not is_missing(cells[0])
    if (
        is_prose
        and not is_quoted
        and all(is_value(row.cells[0]) for row in layout.sample[:-_FOOTER_LINES] or layout.sample[:1])
    ):
        warn(f"the last line, {last[:60]!r}, holds no values and is left out.")
        return _with_sound_end(body[:start], layout)
    if not is_open or (is_quoted and body.count(b'"') % 2 == 0):
        return body
    before = body[max(start - LAST_LINES * 4 * len(last), 0) : start].decode(errors="ignore").split("\n")
    above = [
        row.cells[-1] for row in split_rows(before[-LAST_LINES:], layout.separator) if len(row.cells) == len(cells)
    ]
    is_short = is_cut_number(cells[-1], above)
    if len(cells) < usual or is_quoted or (is_short and not is_number(cells[-1])):
        warn(f"the last line, {last[:60]!r}, is cut short and is left out.")
        return body[:start]
    if is_short:
        warn(
            f"the last line has no line end and may be cut short, since {cells[-1]!r} has fewer digits than "
            "the values above it. Remove the line if so, and otherwise end it."
        )
    return body


def is_cut_number(cell: str, above: list[str]) -> bool:
    """Whether a cell is the beginning of a number such as those above it."""

    def lengths(found: re.Match[str]) -> tuple[int, int, int]:
        whole, fraction, exponent, power = found.groups()
        if exponent:
            return 2, len(power), 0
        return (0, 0, len(whole)) if fraction is None else (1, len(fraction), 0)

    others = [lengths(found) for other in above if is_number(other) and (found := _NUMBER_SO_FAR.fullmatch(other))]
    found = _NUMBER_SO_FAR.fullmatch(cell)
    if not (cell and found and others):
        return False
    own = lengths(found)
    return not is_number(cell) or (own < min(others) and (len(others) > 1 or not cell[-1].isdigit()))


def _parse(body: bytes, layout: TextLayout, reading: Reading, labels: list[int]) -> pd.DataFrame:
    separator = layout.separator
    named = sum(map(bool, layout.names or layout.sample[0].cells))
    if separator == "\t" and _is_ragged_only_in_spacing(body, named):
        separator = " "
    width = max(len(layout.names or ()), *(len(row.cells) for row in layout.sample))
    check_size(8.0 * width * body.count(b"\n") if width > _FEW_COLUMNS else 0, len(body))
    # There is a column to spare, for a separator at the end of a line.
    parse = functools.partial(parse_lines, body, layout.data_line + 1, separator, width + 1, reading.decimal, reading)
    frame = parse(skipinitialspace=True, dtype=str if reading.decimal == separator else dict.fromkeys(labels, str))
    if (texts := [j for j in frame if frame[j].dtype.kind == "O" and frame[j].hasnans]) and b"NA" in body:
        written = parse(skipinitialspace=True, dtype=str, na_filter=False)  # among text, NA may be a label
        for j in texts:
            frame[j] = frame[j].mask(written[j] == "NA", "NA")
    used = max(row.width for row in layout.sample[:1]) if layout.names is None else len(layout.names)
    if frame.iloc[:, used - 1].isna().any() or frame.iloc[:, used:].notna().any(axis=None):
        _check_row_lengths(body, layout, separator)
    return frame


def parse_lines(
    body: bytes, first_line: int, separator: str, width: int, decimal: str | None, reading: Reading, **options: Any
) -> pd.DataFrame:
    """Delimited lines as the columns 0 to `width - 1`. Errors count lines from `first_line`; pandas gets `options`."""
    try:
        return pd.read_csv(
            io.BytesIO(body),
            sep=r"\s+" if separator == " " else separator,
            names=range(width),
            decimal="," if decimal == "," and separator != "," else ".",
            na_values=[*MISSING, *(code for code in reading.missing or () if isinstance(code, str))],
            keep_default_na=False,
            low_memory=False,
            **options,
        )
    except pd.errors.ParserError as error:
        found = re.search(r"in line (\d+)", str(error))
        cause = f"Line {first_line + int(found[1]) - 1} has too many values." if found else "A quotation mark is open."
        raise InputError(cause + _CHECK_THE_MARKS) from error


def _is_ragged_only_in_spacing(body: bytes, width: int) -> bool:
    """Whether every line has `width` numbers, though some are parted by spaces or by two tabs."""
    if not (b" " in body or b"\t\t" in body) or body.translate(None, b"0123456789+-.eE \t\n"):
        return False
    return all(len(line.split()) in (0, width) for line in io.BytesIO(body))


def _check_row_lengths(body: bytes, layout: TextLayout, separator: str) -> None:
    """Refuse rows whose values could have slipped into the wrong columns."""
    rows = split_rows(body.decode().split("\n"), separator)
    lengths = pd.Series([len(row.cells) for row in rows])
    usual = int(lengths.mode().max())
    most = max(usual, len(layout.names or ()))
    for row in rows:
        if row.width > most or (separator == " " and row.width != usual):
            line = row.line + layout.data_line + 1
            raise InputError(f"Line {line} has {row.width} values where other lines have {usual}." + _CHECK_THE_MARKS)
    needed = min(usual, max(row.width for row in rows))
    if short := [row for row in rows if len(row.cells) < needed]:
        line = short[0].line + layout.data_line + 1
        warn(f"{len(short)} line(s) have fewer than {needed} values, first line {line}. The rest are taken as missing.")


def _name_columns(frame: pd.DataFrame, layout: TextLayout) -> pd.DataFrame:
    names = list(layout.names or ())
    first = layout.sample[0].cells
    if len(names) == frame.shape[1] and all(names):
        return frame.set_axis(names, axis=1)
    if layout.separator == " " and len(names) < len(first):
        words = list(range(len(first))[stamp_cells(first)])
        clock = next((j for j in words if ":" in first[j]), 0)
        has_two_names = bool(names) and len(first) - len(names) == len(words) - 2
        for run in ([j for j in words if j < clock], [j for j in words if j >= clock]) if has_two_names else (words,):
            for j in run[1:]:
                frame[run[0]] = frame[run[0]].astype("string") + " " + frame.pop(j).astype("string")
    names += [""] * (frame.shape[1] - len(names))
    kept = [j for j, name in enumerate(names) if name or frame.iloc[:, j].notna().any()]
    return frame.iloc[:, kept].set_axis([names[j] or f"column_{j + 1}" for j in kept], axis=1)
