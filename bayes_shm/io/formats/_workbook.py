"""One sheet of an xlsx workbook, read by way of delimited text."""

import bisect
import csv
import dataclasses
import datetime
import io
import itertools
import re
import zipfile
from collections.abc import Iterator
from typing import Any

from bayes_shm._errors import import_extra, listing
from bayes_shm.io._found import Found
from bayes_shm.io._notices import refusal, warn
from bayes_shm.io._reading import Reading, match_name
from bayes_shm.io._sources import Source, check_size
from bayes_shm.io.text._encoding import plain_spaces
from bayes_shm.io.text._numbers import is_number
from bayes_shm.io.text._text import read_delimited

type Cells = dict[int, dict[int, str]]

# A formula with no result. One whose result is empty text has the type "str" and an empty value.
_UNCOMPUTED = re.compile(rb'<c (?:[^>]*><f[^<]*(?:</f>)?|(?![^>]*t="str")[^>]*><f[^<]*(?:</f>)?(?:<v ?/>|<v></v>))</c>')
_STRICT = re.compile(rb"http://purl\.oclc\.org/ooxml/(\w+)/(extendedProperties)?")
_ROWS_LOOKED_AT = 400  # as many as are searched for the header of a text file
_FAR_ROWS, _FAR_COLUMNS = 10_000, 100  # empty ones, beyond which a cell is no part of the table


def read_workbook(source: Source, reading: Reading) -> Found:
    """The table on the sheet named by `sheet`, or on the only one that holds numbers."""
    openpyxl = import_extra("openpyxl", "tables", "Reading xlsx files")
    source = _transitional(source)
    book = openpyxl.load_workbook(source.stream(), read_only=True, data_only=True)
    sheet = _choose_sheet(book, reading.sheet)
    if _UNCOMPUTED.search(zipfile.ZipFile(source.stream()).read(sheet._worksheet_path)):
        warn("formulas with no stored result are read as missing. Save the file from a spreadsheet.")
    parser = _parser(sheet)
    cells = _without_strays(dict(_filled_rows(parser)))
    width = max((max(row) for row in cells.values()), default=0)
    check_size(8.0 * width * len(cells), len(source.data))
    _fill_merged(cells, parser.merged_cells.mergeCell if parser.merged_cells else (), width)
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    for previous, number in itertools.pairwise([0, *sorted(cells)]):
        text.write("\n" * (number - previous - 1))
        writer.writerow([cells[number].get(j, "") for j in range(1, width + 1)])
    return read_delimited(text.getvalue().encode(), reading.replace(separator=","))


def _transitional(source: Source) -> Source:
    """A Strict Open XML workbook in the usual namespaces, which are the only ones that openpyxl knows."""
    archive = zipfile.ZipFile(source.stream())
    if not _STRICT.search(archive.read("xl/workbook.xml")):
        return source

    def usual(found: re.Match[bytes]) -> bytes:
        return b"http://schemas.openxmlformats.org/%b/2006/%b" % (found[1], b"extended-properties" * bool(found[2]))

    with zipfile.ZipFile(stream := io.BytesIO(), "w") as rewritten:
        for name in archive.namelist():
            rewritten.writestr(name, _STRICT.sub(usual, archive.read(name)))
    return dataclasses.replace(source, data=stream.getvalue())


def _parser(sheet: Any) -> Any:
    """openpyxl's own parser, since its sheets make every empty cell up to the furthest that has a format."""
    from openpyxl.worksheet._reader import WorkSheetParser

    book = sheet.parent
    formats = {"date_formats": book._date_formats, "timedelta_formats": book._timedelta_formats}
    return WorkSheetParser(sheet._get_source(), sheet._shared_strings, data_only=True, epoch=book.epoch, **formats)


def _filled_rows(parser: Any) -> Iterator[tuple[int, dict[int, str]]]:
    for number, row in parser.parse():
        if cells := {cell["column"]: text for cell in row if (text := _cell_text(cell["value"], parser.epoch)).strip()}:
            yield number, cells


def _without_strays(cells: Cells) -> Cells:
    def last_near(positions: list[int], far: int) -> int:
        return next((near for near, next_ in itertools.pairwise(positions) if next_ - near > far), positions[-1])

    if not cells:
        return cells
    last_row = last_near(sorted(cells), _FAR_ROWS)
    last_column = last_near(sorted({j for row in cells.values() for j in row}), _FAR_COLUMNS)
    if strays := [(i, j) for i, row in cells.items() for j in row if i > last_row or j > last_column]:
        warn(
            f"{len(strays)} cell(s) far from the table are left out, first that in row {strays[0][0]}, "
            f"column {strays[0][1]}. Move them next to it if they belong to it."
        )
    for i, j in strays:
        del cells[i][j]
    return {i: row for i, row in cells.items() if row}


def _fill_merged(cells: Cells, merged: Any, width: int) -> None:
    """Give a merged cell's value to each row that it spans, and a group's name to each of its columns."""
    numbers = sorted(cells)
    for span in merged:
        top = cells.get(span.min_row, {})
        if (value := top.get(span.min_col)) is None or (len(top) == 1 and span.max_col > span.min_col == 1):
            continue  # empty, or a title
        has_members = span.min_col + 1 in cells.get(span.max_row + 1, {})
        is_group = has_members and not any(map(_is_measured, top.values()))
        for i in numbers[bisect.bisect_left(numbers, span.min_row) : bisect.bisect_right(numbers, span.max_row)]:
            for j in range(span.min_col, min(span.max_col, width) + 1 if is_group else span.min_col + 1):
                cells[i][j] = value


def _is_measured(text: str) -> bool:
    return re.match(r"\d{4}-\d\d-\d\d", text) is not None or ("." in text and is_number(text))


def _choose_sheet(book: Any, wanted: str | None) -> Any:
    sheets = {sheet.title: sheet for sheet in book.worksheets}
    if wanted is not None:
        return sheets[match_name(wanted, list(sheets), "sheet")]
    visible = [name for name, sheet in sheets.items() if sheet.sheet_state == "visible"]
    filled = [name for name in visible if len(sheets) == 1 or _holds_numbers(sheets[name])]
    if len(filled) > 1:
        raise refusal(f"Several sheets hold data: {listing(filled)}.", "Choose one with sheet=.")
    return sheets[filled[0]] if filled else book.worksheets[0]


def _holds_numbers(sheet: Any) -> bool:
    rows = itertools.islice(_filled_rows(_parser(sheet)), _ROWS_LOOKED_AT)
    return sum(any(map(is_number, row.values())) for _, row in rows) > 1


def _cell_text(value: object, epoch: datetime.datetime) -> str:
    # 24:00 is stored as day 1. openpyxl's epoch of 1899 lies a day before day 0, for a leap day that Excel invents.
    zero = max(epoch, datetime.datetime(1899, 12, 31))
    if isinstance(value, datetime.datetime) and zero <= value < zero + datetime.timedelta(days=2):
        value = value - zero
    if isinstance(value, datetime.datetime):
        return value.isoformat(sep=" ").removesuffix(" 00:00:00")
    if isinstance(value, datetime.timedelta):  # a clock time under the format [h]:mm
        minutes, seconds = divmod(value.total_seconds(), 60)
        return f"{minutes // 60:02.0f}:{minutes % 60:02.0f}:{seconds:06.3f}".removesuffix(".000")
    if isinstance(value, float):  # an exponent keeps 1.234 from being taken for thousands
        return f"{value}e0" if re.fullmatch(r"-?\d+\.\d{3}", str(value)) else str(value)
    return "" if value is None else plain_spaces(" ".join(str(value).splitlines()))
