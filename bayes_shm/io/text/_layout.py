"""Where the names, units and data stand in the first lines of a text file."""

import csv
import dataclasses
import functools
import itertools
import re
import statistics
from collections.abc import Sequence

from bayes_shm._errors import InputError
from bayes_shm._messages import option
from bayes_shm.io._notices import NO_ROWS, refusal
from bayes_shm.io._reading import Reading, fold
from bayes_shm.io.text._numbers import is_missing, is_number, to_number
from bayes_shm.io.text._tiers import joined_names
from bayes_shm.io.text._units import is_unit
from bayes_shm.io.time._stamps import is_clock, is_stamp
from bayes_shm.io.time._time_names import is_time_name

_SHORT_PREAMBLE_ROWS = 20  # without values, among which a repeated header is sought; a longer preamble is skipped
ROWS_OF_NAMES = 4  # the most rows that a header takes: two tiers of names, units and processing
_SEPARATORS = ("\t", ";", "|", ",", " ")  # in order of trust: a comma or a space may lie within a cell
_WORD = re.compile(r'"[^"]*"|\S+(?: ?\[[^\]]*\]| ?\([^)]*\))?\S*')  # a quotation, or a word with its unit

_FAR = 10  # times the range of the values below, which no first reading strays
_STAMP_WORDS = 5  # as in 01 01 2018 10:00 PM
# The fourth line of a Campbell logger's file, or the widths and types below the names of a USGS one.
_PROCESSING = re.compile(r"(?i)|avg|smp|m(?:in|ax)|std|tot|tm[nx]|wvc|\d+[sdn]")


@dataclasses.dataclass(frozen=True)
class Row:
    """The cells of one row, and the lines (counted from 0) where it starts and after which it ends."""

    line: int
    end: int
    cells: list[str]

    @functools.cached_property
    def width(self) -> int:
        """The count of cells up to the last that is filled."""
        return next((i for i in range(len(self.cells), 0, -1) if self.cells[i - 1]), 0)

    def padded(self, width: int) -> list[str]:
        return (self.cells + [""] * width)[:width]


@dataclasses.dataclass(frozen=True)
class TextLayout:
    """How a text table is laid out. `names` is None without a header, and `preamble` is the text above it."""

    separator: str
    names: list[str] | None
    units: list[str]
    sample: list[Row]  # the first rows of data
    preamble: str
    header_lines: list[str]
    caveat: str | None = None  # what had to be assumed about the header

    @property
    def data_line(self) -> int:
        return self.sample[0].line


def find_layout(lines: list[str], reading: Reading, skipped: int = 0) -> TextLayout:
    """Work out the layout from a file's first lines, of which the first `skipped` are known to be a preamble."""
    declared = re.fullmatch(r'"?sep=(.)"?\W*', lines[0], re.IGNORECASE)
    whole, skipped = lines, max(skipped, bool(declared))
    lines = [""] * skipped + lines[skipped:]
    separator = reading.separator or (declared[1] if declared else _find_separator(lines, reading))
    rows = split_rows(lines, separator)
    if not rows:
        raise InputError("It holds no rows. Export it again.")
    codes = {str(code) for code in reading.missing or ()}
    rows = _first_table(rows)
    header, below, start, caveat = _find_header(rows, lines, separator, reading.header_line, codes)
    if start == len(rows):
        raise InputError(NO_ROWS)
    units = next((row.cells for row in below if _is_units(row)), [])
    units = [unit[1:-1] if re.fullmatch(r"\[.*\]|\(.*\)", unit) else re.sub(r"^-{2,}$", "", unit) for unit in units]
    preamble = "\n".join(dict.fromkeys(whole[: (header or rows[start]).line]))
    header_lines = [line for row in (header, *below) if row for line in lines[row.line : row.end] if line.strip()]
    return TextLayout(separator, header.cells if header else None, units, rows[start:], preamble, header_lines, caveat)


def restates(cells: list[str], names: list[str]) -> bool:
    """Whether a row is a header like `names`: it holds no values of its own, and at least half of those names."""
    known = set(map(fold, names)) - {""}
    others = [cell for cell in cells if fold(cell) not in known]
    return len(known & set(map(fold, cells))) >= len(known) / 2 > 0 and not any(map(is_value, others))


def same_names(cells: list[str], names: list[str]) -> bool:
    return all(
        len({fold(text).lstrip("#% ") for text in pair}) == 1
        for pair in itertools.zip_longest(cells, names, fillvalue="")
    )


def _first_table(rows: list[Row]) -> list[Row]:
    """The rows without whatever a logger wrote again after each restart, and up to any change of the header."""
    worded = {row.line: row for row in rows if is_time_name(row.cells[0]) or not any(map(is_value, row.cells))}
    for header in sorted(list(worded.values())[:_SHORT_PREAMBLE_ROWS], key=lambda row: -row.width):
        below = [row for row in rows if row.line > header.line][:ROWS_OF_NAMES]
        first = next((row for row in below if row.line not in worded), None)
        if not first or first.width < header.width or re.search("[:=]", header.cells[0]):
            continue
        again = [row for row in worded.values() if row.line > first.line and restates(row.cells, header.cells)]
        changed = next((row.line for row in again if not same_names(row.cells, header.cells)), None)
        # Rows of a preamble may name the channels too, but hold no times.
        if not again or (changed and not any(is_stamp(cell) or is_clock(cell) for cell in first.cells)):
            continue
        top = rows[: rows.index(first) + 1]
        openings = {preamble_key(row.cells[0]) for row in top[:-1]} - {"", preamble_key(first.cells[0])}
        rest = [row for row in rows[len(top) :] if row.line < (changed or rows[-1].end) and row.line not in worded]
        return top + [row for row in rest if row.width > first.width / 2 and preamble_key(row.cells[0]) not in openings]
    return rows


def preamble_key(line: str) -> str:
    """The words with which a line of a preamble begins, before its value."""
    return re.split(r'[\d:=,;\t|"]', line.lstrip(' "'))[0].strip(" +-.")


def split_rows(lines: Sequence[str], separator: str) -> list[Row]:
    """The rows that hold anything."""
    if separator == " ":
        rows = [Row(i, i + 1, [word.strip('"') for word in _WORD.findall(line)]) for i, line in enumerate(lines)]
    else:
        reader = csv.reader((f"{line}\n" for line in lines), delimiter=separator, skipinitialspace=True)
        rows, end = [], 0
        for cells in reader:
            start, end = end, reader.line_num
            if cells:
                rows.append(Row(start, end, [cell.strip() for cell in cells]))
    return [row for row in rows if row.width]


def stamp_cells(cells: list[str]) -> slice:
    """The first run of cells that are one time stamp, where white space parts its words; or an empty slice."""
    for first in range(min(len(cells), _STAMP_WORDS)):
        for stop in range(min(first + _STAMP_WORDS, len(cells)), first + 1, -1):
            run = cells[first:stop]
            if any(map(is_clock, run)) and is_stamp(" ".join(run)) and re.fullmatch(r".*:.*|[AP]M|UTC|GMT", run[-1]):
                return slice(first, stop)
    return slice(0, 0)


def is_value(cell: str) -> bool:
    return is_number(cell) or is_stamp(cell) or is_clock(cell)


def _lower_half(rows: list[Row]) -> list[Row]:
    """The last few rows that hold values, which are taken to be typical of the data."""
    valued = [row for row in rows[-24:] if any(map(is_value, row.cells))] or rows
    return valued[len(valued) // 2 - (len(valued) > 2) :] if len(valued) > 1 else valued


def _find_separator(lines: list[str], reading: Reading) -> str:
    """The first separator that parts most of the later rows, or a semicolon for a single column."""
    filled = [line for line in lines if line.strip()]
    if not filled:
        return ","
    body = filled[len(filled) // 2 :][-12:]
    dated = [line for line in body if re.match(r'\s*"?\d+[-/.]\d+[-/.]\d+[ T]\d+:\d', line)]
    if dated and len(set(filled)) < len(filled):  # a preamble that is written again may outnumber the rows
        body = dated
    worded = (line for line in reversed(filled) if re.search(r"[^\W\deE]", line) and not is_stamp(line))
    heading = next(worded, filled[0])
    if _is_one_column(heading, body, reading):
        return ";"
    for separator in (mark for mark in _SEPARATORS if mark == " " or any(mark in line for line in body)):
        rows = split_rows(body, separator)
        if sum(len(row.cells) > 1 for row in rows) > len(rows) / 2 or (
            separator != " " and separator in filled[0] and any(len(row.cells) > 1 for row in rows)
        ):
            return " " if separator == "," and _has_decimal_commas(body) else separator
    return ";"


def _has_decimal_commas(body: list[str]) -> bool:
    """Whether every comma stands between digits, and spaces part the lines into values better than commas do."""

    def share_of_values(separator: str) -> float:
        return statistics.fmean(is_value(cell) for row in split_rows(body, separator) for cell in row.cells)

    between_digits = not any(re.search(r"(?<!\d),|,(?!\d)", line) for line in body)
    return (
        between_digits
        and any(" " in line.strip() or "\t" in line for line in body)
        and share_of_values(" ") > max(share_of_values(","), 0.7)
    )


def _is_one_column(first: str, body: list[str], reading: Reading) -> bool:
    single = all(is_stamp(line) or re.fullmatch(r" *[-+]?\d+(,\d+)?([eE][-+]?\d+)? *", line) for line in body)
    return single and (reading.decimal == "," or "," not in first)


def _find_header(
    rows: list[Row], lines: list[str], separator: str, header_line: int | None, codes: set[str]
) -> tuple[Row | None, list[Row], int, str | None]:
    """The row of names, the rows between it and the data, the first data row's position, and what was assumed."""
    typical = _lower_half(rows)
    width = max(statistics.multimode(row.width for row in typical))
    if header_line is not None:
        position = next((i for i, row in enumerate(rows) if row.line == header_line - 1), None)
        if header_line and position is None:
            raise InputError(option("header_line", header_line) + " is empty or too far down. Lines count from 1.")
        if position is not None:
            below = [row for row in rows[position + 1 : position + 2] if _is_units(row)]
            below += [row for row in rows[position + 2 : position + 3] if below and _is_processing(row)]
            return _as_header(rows[position], lines, separator, width), below, position + 1 + len(below), None
    start = _first_data_row(rows, typical, width, codes)
    if header_line == 0:
        return None, [], start, None
    joined = max(len(typical[-1].cells[stamp_cells(typical[-1].cells)]) - 1, 0) if separator == " " else 0
    above = [_as_header(row, lines, separator, width, joined) for row in rows[max(start - ROWS_OF_NAMES, 0) : start]]
    notes = [row for row in above if _is_note(row, rows[:start], lines)]
    if separator != " " and not notes and (tiers := _joined_tiers(above, width)):
        return tiers, [row for row in above if row.line >= tiers.end and _is_units(row)], start, None
    wide = [row for row in above if row.width >= width - joined and (separator != " " or row.width <= width)]
    wide = [row for row in wide if row not in notes]
    if not wide:
        if _is_numbered_header(rows[start:]):
            caveat = f"the numbers of line {rows[start].line + 1} are unlike those below, and are taken for the names"
            return rows[start], [], start + 1, None if _counts_columns(rows[start]) else caveat
        is_title = above and above[-1].width == 1 and width > 2 and separator != " "
        if not above or is_title or above[-1] in notes or _is_preamble(lines[above[-1].line]):
            return None, [], start, _assumption(rows, None, [])
        raise refusal(
            f"Line {above[-1].line + 1} has {above[-1].width} names but the rows below have {width} values.",
            "Check separator= and decimal=, give the line of the names with header_line=, or header_line=0 if "
            "there is none.",
        )

    def likeness(row: Row) -> tuple[bool, bool, int]:
        cells = row.cells[:width]
        is_names = not any(is_value(cell) or re.search(r"[:=] *\d+$", cell) for cell in cells)
        return is_names, row is wide[0] or not (_is_units(row) or _is_processing(row)), len(set(cells) - {""})

    header = max(reversed(wide), key=likeness)
    below = [row for row in above if row.line > header.line]
    return header, below, start, _assumption(rows, header, below)


def _joined_tiers(above: list[Row], width: int) -> Row | None:
    """Names in several rows as one, where no row tells the columns apart by itself."""
    labels = [row for row in above if len(row.cells) >= width and not _is_units(row) and not _is_processing(row)]
    if len(labels) < 2:
        return None
    header = None
    for count in range(2, len(labels) + 1):
        tiers = labels[-count:]
        if any(upper.end != lower.line for upper, lower in itertools.pairwise(tiers)):
            break
        if (header is None or not header.cells[0]) and (names := joined_names([row.padded(width) for row in tiers])):
            header = Row(tiers[0].line, tiers[-1].end, names)
    return header


def _is_processing(row: Row) -> bool:
    return all(map(_PROCESSING.fullmatch, row.cells))


def _assumption(rows: list[Row], header: Row | None, below: list[Row]) -> str | None:
    """What was assumed about the header that the file does not make plain."""
    if header is None:
        labelled = any(cell and not is_value(cell) and not is_missing(cell) for cell in rows[0].cells)
        return "it seems to have no header" if labelled and len(rows) > 1 and rows[0].width == rows[1].width else None
    for row in itertools.takewhile(lambda row: row.line < header.line, rows):
        if row.width == rows[-1].width > 1 and is_stamp(row.cells[0]) and is_number(row.cells[row.width - 1]):
            return f"line {row.line + 1} looks like data, but lies above the names in line {header.line + 1}"
    for row in below:
        if row.width > 1 and not _is_units(row) and not _is_processing(row):
            return f"line {row.line + 1} is passed over, as neither names nor data"
    upper = next((row for row in rows if row.end == header.line), None)
    if upper and upper.width == header.width > 2 and len(set(upper.cells) - {""}) == header.width:
        return None if any(map(is_value, upper.cells)) else f"line {header.line + 1} is taken for the names"
    return None


def _is_note(row: Row, upper: list[Row], lines: list[str]) -> bool:
    """Whether a row above the data belongs to a preamble, however many cells it has.

    It does if it is a lone number, a setting such as `Zero level =0.000 m`, or one of several numbered records.
    """
    line = lines[row.line]
    if re.fullmatch(r"\s*\d+\s*", line) or re.match(r"[^\t,;|()\[\]\"]*(?:\s=|=\s|:\s+[-+]?\d)", line):
        return row.width > 1 or len(upper) > 1
    if not any(map(is_value, row.cells)):
        return False
    opening = re.match(r"\s*[#%]+\s*\w+", line)
    alike = [other for other in upper if opening and lines[other.line].startswith(opening[0])]
    is_apart = any(
        other.line > row.line and _is_preamble(lines[other.line]) and any(map(is_value, other.cells)) for other in upper
    )
    return len(alike) > 1 or bool(opening and is_apart)


def _is_preamble(line: str) -> bool:
    return re.match(r"\s*[#%]|.*[:=]|[\W_]*$", line) is not None


def _as_header(row: Row, lines: list[str], separator: str, width: int, joined: int = 0) -> Row:
    """A row as names: without a comment mark, and with spaces inside names where wider gaps part them."""
    line = lines[row.line]
    if row.end == row.line + 1 and re.match(r"\s*[#%]+\s*[^\s,;|]", line):
        line = line.lstrip().lstrip("#%")
        bare = split_rows([line], separator)[0]
        row = dataclasses.replace(row, cells=bare.cells) if separator != " " or bare.width >= width - joined else row
    if separator == " " and row.width > width and len(cells := re.split(r"\s{2,}|\t", line.strip())) <= width:
        return dataclasses.replace(row, cells=cells) if len(cells) > 1 or width == 1 else row
    return row


def _is_units(row: Row) -> bool:
    if any(is_time_name(cell) and cell != "seconds" for cell in row.cells):
        return False
    filled = [cell for cell in row.cells if cell]
    return sum(map(is_unit, filled)) >= len(filled) / 2 and not any(map(is_number, filled))


def _first_data_row(rows: list[Row], typical: list[Row], width: int, codes: set[str]) -> int:
    """The top of the first run of rows that have values where the typical rows have them."""
    columns = [
        j
        for j, cells in enumerate(zip(*(row.padded(width) for row in typical), strict=True))
        if sum(map(is_value, cells)) > sum(not is_missing(cell) and cell not in codes for cell in cells) / 2
    ]
    if not columns:  # text throughout, so the first full row is the header
        return next(i for i, row in enumerate(rows) if row.width >= width) + 1

    def count_cells(row: Row) -> tuple[int, int]:
        padded = row.padded(width)
        cells = [padded[j] for j in columns if not is_missing(padded[j]) and padded[j] not in codes]
        values = sum(map(is_value, cells))
        return values, len(cells) - values

    def is_data(row: Row) -> bool:
        values, words = count_cells(row)
        return values > 0 and words == 0 and len(row.cells) > width / 2

    start = next((i for i in range(len(rows)) if all(map(is_data, rows[i : i + 2]))), None)
    if start is None:
        start = next(i for i, row in enumerate(rows) if row in typical)
    typical_cells = [row.padded(width) for row in typical]
    dated = [j for j in columns if all(is_stamp(cells[j]) or is_clock(cells[j]) for cells in typical_cells)]

    def continues_data(position: int) -> bool:
        """Whether a row just above the data is data with gaps or slips in it, and not a heading."""
        row = rows[position]
        values, words = count_cells(row)
        is_topmost = position == 0 or rows[position - 1].width <= width / 2
        if len(row.cells) <= width / 2:  # from before the later sensors were fitted
            is_dated = 0 in dated and is_stamp(row.cells[0])
            return not words and (is_dated or (values > 1 and any(other.width >= width for other in rows[:position])))
        if position == 0 or (words and is_time_name(row.cells[0])):
            return False
        if words and is_topmost and (dated or not any("." in cell for cell in row.cells)):
            return all(is_value(row.padded(width)[j]) for j in dated) and count_cells(rows[position - 1])[0] > 0
        return values >= words and (values > 0 or not _is_units(row))

    while start > 0 and continues_data(start - 1):
        start -= 1
    return start


def _counts_columns(row: Row) -> bool:
    """Whether a row is 0, 1, 2 and so on, as pandas writes for unnamed columns."""
    names = [cell for cell in row.cells if cell]
    return len(names) > 1 and names in [[str(first + i) for i in range(len(names))] for first in (0, 1)]


def _is_numbered_header(rows: list[Row]) -> bool:
    """Whether the first row is of distinct whole numbers, such as serial numbers, that cannot belong to those below."""
    first, *rest = rows[:60]
    names = [cell for cell in first.cells if cell]
    if not rest or len(set(names)) < len(names) or not all(re.fullmatch(r"[0-9]{1,18}", name) for name in names):
        return False
    if _counts_columns(first) and all(any("." in cell for cell in row.cells) for row in rest[:3]):
        return True
    for j, name in enumerate(first.cells):
        below = [to_number(cell, ".") for row in rest if is_number(cell := row.padded(j + 1)[j])]
        if name and (len(below) < 3 or abs(int(name) - statistics.median(below)) <= _FAR * (max(below) - min(below))):
            return False
    return True
