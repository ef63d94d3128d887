"""Delimited text, and spreadsheets by way of it, as a data frame."""

import csv
import datetime
import io
import re
import zipfile
from typing import Any

import pandas as pd

from bayes_shm._errors import InputError, import_extra, listing, warn
from bayes_shm.io._encoding import as_utf8
from bayes_shm.io._layout import Layout, find_layout, split_rows
from bayes_shm.io._numbers import MISSING, find_decimal, is_number
from bayes_shm.io._reading import Reading, match_name
from bayes_shm.io._sources import Source
from bayes_shm.io._times import is_clock, is_stamp

_HEAD_LINES = 400
_DECLARED_CODE = re.compile(
    r"(?im)\b(?:missing|no[ _-]?data|fill|invalid)(?:[ _]?(?:data|values?|codes?|flag))*"
    r"(?:[\s\":=,;]|is|are|as)+([-+]?\d+(?:\.\d+)?)[\s\",;]*$"
)
_DECLARED_RATE = re.compile(
    r"(?im)\b(?:sampl(?:e|ing)[ _]?(?:rate|frequency)|fs|abtastrate)\s*(?:[\[(](k?Hz)[\])])?"
    r"[\s\":=,;]+(\d+(?:[.,]\d+)?(?:e[-+]?\d+)?)[ \t,;]*(k?Hz|k?S/s)?[ \t\",;]*$"
)
_SUMMARY = re.compile(r"(?i)(?:grand )?(?:totals?|sum|summe|gesamt|mean|average)\b:?|end(?: of \w+)?\.?|\*{3}.*")


def read_text(source: Source, reading: Reading) -> tuple[pd.DataFrame, Reading]:
    """The table in a text file, and the options with what the file itself declares added."""
    data = as_utf8(source.data, reading.encoding)
    if data.lstrip()[:3] == b"```":
        data = re.sub(rb"(?m)^```.*$", b"", data)
    lines = [line.decode() for line in data.split(b"\n", _HEAD_LINES)[:_HEAD_LINES]]
    layout = find_layout(lines, reading)
    if layout.doubt:
        warn(f"{source.name}: {layout.doubt}. Give the line of the names with header_line=, or 0 if there is none.")
    if reading.decimal is None:
        cells = (cell for row in layout.sample[:60] for cell in row.cells[:40])
        reading = reading.replace(decimal=find_decimal(cells, semicolons=layout.separator == ";"))
    if codes := _DECLARED_CODE.findall(layout.preamble):
        reading = reading.with_missing(codes)
    body = _body(data, layout, source.name)
    frame = _name_columns(_parse(body, layout, reading, source.name), layout)
    if rate := _DECLARED_RATE.search(layout.preamble):
        kilo = (rate[1] or rate[3] or "").lower().startswith("k")
        frame.attrs["sampling_rate"] = float(rate[2].replace(",", ".")) * (1000 if kilo else 1)
    return frame, reading


def _body(data: bytes, layout: Layout, source: str) -> bytes:
    """The lines of data, with repeated headers, comments and empty rows blanked so that the rest keep their numbers."""
    body = b"\n" + data.split(b"\n", layout.data_line)[-1]
    for line in layout.header_lines:
        body = body.replace(f"\n{line}\n".encode(), b"\n\n")
    body = re.sub(rb'\n(?:# .*|[ \t,;|"]{2,}|[\t,;|])(?=\n|$)', b"\n", body)
    rest, _, last = body.rstrip(b"\n").rpartition(b"\n")
    rows = split_rows([last.decode()], layout.separator)
    if rest and rows and last.count(b'"') % 2 == 0:
        cells, usual = rows[0].cells, min(len(row.cells) for row in layout.sample[:-1] or layout.sample)
        labels = {row.cells[0] for row in layout.sample[:-1]}
        if _SUMMARY.fullmatch(next(filter(None, cells))) and not any(map(_SUMMARY.fullmatch, labels)):
            warn(f"{source}: the last line, {last.decode()[:60]!r}, is a summary and is left out.")
            body = rest
        elif len(cells) < usual and body.endswith(last):
            warn(f"{source}: the last line, {last.decode()[:60]!r}, is cut short and is left out.")
            body = rest
    return body[1:]


def _parse(body: bytes, layout: Layout, reading: Reading, source: str) -> pd.DataFrame:
    separator = layout.separator
    named = sum(map(bool, layout.names or layout.sample[0].cells))
    if separator == "\t" and _is_ragged_only_in_spacing(body, named):
        separator = " "
    width = max(len(layout.names or ()), *(len(row.cells) for row in layout.sample))
    codes = [code for code in reading.missing or () if isinstance(code, str)]
    try:
        frame = pd.read_csv(
            io.BytesIO(body),
            sep=r"\s+" if separator == " " else separator,
            names=range(width + 1),  # one to spare, for a separator at the end of a line
            decimal="," if reading.decimal == "," and separator != "," else ".",
            na_values=[*MISSING, *codes],
            keep_default_na=False,
            skipinitialspace=True,
            low_memory=False,
            dtype=str if reading.decimal == separator else None,
        )
    except pd.errors.ParserError as error:
        found = re.search(r"in line (\d+)", str(error))
        cause = f"Line {int(found[1]) + layout.data_line} has too many values" if found else "A quotation mark is open"
        raise InputError(f"{cause}. Correct the file, or check separator= and decimal=.") from error
    used = max(row.width for row in layout.sample[:1]) if layout.names is None else len(layout.names)
    if frame.iloc[:, used - 1].isna().any() or frame.iloc[:, used:].notna().any(axis=None):
        _check_row_lengths(body, layout, separator, source)
    return frame


def _is_ragged_only_in_spacing(body: bytes, width: int) -> bool:
    """Whether every line has `width` numbers, though some are parted by spaces or by two tabs."""
    if not (b" " in body or b"\t\t" in body) or body.translate(None, b"0123456789+-.eE \t\n"):
        return False
    return all(len(line.split()) in (0, width) for line in io.BytesIO(body))


def _check_row_lengths(body: bytes, layout: Layout, separator: str, source: str) -> None:
    """Refuse rows whose values could have slipped into the wrong columns."""
    rows = split_rows(body.decode().split("\n"), separator)
    lengths = pd.Series([len(row.cells) for row in rows])
    usual = int(lengths.mode().max())
    most = max(usual, len(layout.names or ()))
    for row in rows:
        if row.width > most or (separator == " " and row.width != usual):
            raise InputError(
                f"Line {row.line + layout.data_line + 1} has {row.width} values where other lines have {usual}. "
                "Correct the file, or check separator= and decimal=."
            )
    needed = min(usual, max(row.width for row in rows))
    if short := [row for row in rows if len(row.cells) < needed]:
        warn(
            f"{source}: {len(short)} line(s) have fewer than {needed} values, first line "
            f"{short[0].line + layout.data_line + 1}. Their last columns are taken as missing."
        )


def _name_columns(frame: pd.DataFrame, layout: Layout) -> pd.DataFrame:
    names = list(layout.names or ())
    first = layout.sample[0].cells
    if layout.separator == " " and len(names) < len(first):  # a space parts each date from its clock time
        for j in range(len(first) - 1):
            if is_stamp(first[j]) and is_clock(first[j + 1]):
                frame[j] = frame[j] + " " + frame.pop(j + 1)
    names += [""] * (frame.shape[1] - len(names))
    kept = [j for j, name in enumerate(names) if name or frame.iloc[:, j].notna().any()]
    frame = frame.iloc[:, kept].set_axis([names[j] or f"column_{j + 1}" for j in kept], axis=1)
    units = dict(zip(names, layout.units, strict=False))
    frame.attrs = {"units": {name: unit for name, unit in units.items() if name and unit}}
    return frame


def read_workbook(source: Source, reading: Reading) -> tuple[pd.DataFrame, Reading]:
    """The table on one sheet of an xlsx workbook."""
    openpyxl = import_extra("openpyxl", "tables", "Reading xlsx files")
    book = openpyxl.load_workbook(source.stream(), read_only=True, data_only=True)
    sheet = _choose_sheet(book, reading.sheet)
    if re.search(rb"</f>(?:<v ?/>|<v></v>)?</c>", zipfile.ZipFile(source.stream()).read(sheet._worksheet_path)):
        warn(f"{source.name}: formulas with no stored result are read as missing. Save the file from a spreadsheet.")
    rows = [[_cell_text(value) for value in row] for row in sheet.iter_rows(values_only=True)]
    width = max(map(len, rows), default=0)
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(row + [""] * (width - len(row)) for row in rows)
    as_text = Source(source.name, text.getvalue().encode(), "text")
    return read_text(as_text, reading.replace(separator=",", encoding="utf-8"))


def _choose_sheet(book: Any, wanted: str | None) -> Any:
    sheets = {sheet.title: sheet for sheet in book.worksheets}
    for sheet in sheets.values():
        sheet.reset_dimensions()  # some writers state them wrongly
    if wanted is not None:
        return sheets[match_name(wanted, list(sheets), "sheet")]
    filled = [name for name, sheet in sheets.items() if sheet.sheet_state == "visible" and _holds_numbers(sheet)]
    if len(filled) > 1:
        raise InputError(f"Several sheets hold data: {listing(filled)}. Choose one with sheet=.")
    return sheets[filled[0]] if filled else book.worksheets[0]


def _holds_numbers(sheet: Any) -> bool:
    rows = sheet.iter_rows(max_row=_HEAD_LINES, values_only=True)
    return sum(any(is_number(_cell_text(value)) for value in row) for row in rows) > 1


def _cell_text(value: object) -> str:
    if isinstance(value, datetime.datetime):
        return value.isoformat(sep=" ").removesuffix(" 00:00:00")
    if isinstance(value, float):  # an exponent keeps 1.234 from being taken for thousands
        return f"{value}e0" if re.fullmatch(r"-?\d+\.\d{3}", str(value)) else str(value)
    return "" if value is None else str(value)
