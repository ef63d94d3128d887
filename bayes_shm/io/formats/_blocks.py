"""Blocks of numbers in the text formats whose headers fix the layout."""

import csv
import re

import numpy as np
import pandas as pd

from bayes_shm._errors import InputError
from bayes_shm.io._codes import mask_declared
from bayes_shm.io._notices import refusal, warn
from bayes_shm.io._reading import Reading
from bayes_shm.io._sources import check_size
from bayes_shm.io.text._numbers import is_missing, is_number, to_number
from bayes_shm.io.text._rows import LAST_LINES, is_cut_number, parse_lines


def cells_of(line: str, separator: str) -> list[str]:
    """The cells of a line of a header, up to the last that is filled."""
    cells = [cell.strip().strip('"') for cell in line.split(separator)]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def cell_at(cells: list[str], position: int) -> str:
    return cells[position] if position < len(cells) else ""


def header_number(cell: str, what: str) -> float:
    """A number in a header, where a comma can only be a decimal mark."""
    if not is_number(cell) or not np.isfinite(number := _number(cell)):
        raise InputError(f"Its header gives {cell!r} for {what}, which is not a number. Correct the file.")
    return number


def _number(cell: str) -> float:
    return float(to_number(cell, "," if "," in cell else "."))


def read_block(block: bytes, first_line: int, separator: str, width: int, reading: Reading) -> pd.DataFrame:
    """The columns 0 to `width - 1` of lines that may stop short. These formats never part the thousands."""
    block = _without_cut_line(block, separator)
    block = re.sub(rb"\n[ \t,;]+(?=\n)", b"\n", b"\n" + block + b"\n")[1:]  # rows of separators alone
    check_size(8.0 * width * block.count(b"\n"), len(block))
    commas = reading.decimal == "," or (reading.decimal is None and re.search(rb"\d,\d", block[:4096]) is not None)
    longest = max(block[:65536].split(b"\n"), key=lambda line: line.count(separator.encode()))
    spare = max(longest.count(separator.encode()) + 1 - width, 0) + 1
    decimal = "," if commas else "."
    frame = parse_lines(block, first_line, separator, width + spare, decimal, reading, quoting=csv.QUOTE_NONE)
    for _, extra in frame.iloc[:, width:].dropna(axis=1, how="all").items():
        if (filled := extra.astype("string").str.strip().fillna("") != "").any():
            raise InputError(f"Line {first_line + filled.argmax()} has more values than its header names. Correct it.")
    return frame.iloc[:, :width]


def _without_cut_line(block: bytes, separator: str) -> bytes:
    if block.endswith(b"\n"):
        return block
    *above, last = (cells_of(line.decode(), separator) for line in block.rsplit(b"\n", LAST_LINES + 1)[-LAST_LINES:])
    above = [cells for cells in above if cells]
    if not (last and above):
        return block
    same = [cells[-1] for cells in above if len(cells) == len(last)]
    if len(last) < min(map(len, above)) or is_cut_number(last[-1], same):
        warn(f"the last line, {separator.join(last)[:60]!r}, is cut short and is left out.")
        return block[: block.rindex(b"\n") + 1]
    return block


def as_times(values: np.ndarray, name: str) -> np.ndarray:
    """A column of numbers that are to serve as a clock."""
    if np.isinf(values).any():
        raise InputError(f"Column {name!r} is infinite in data row {np.isinf(values).argmax() + 1}. Correct the file.")
    return values


def as_numbers(column: pd.Series, name: str, reading: Reading) -> np.ndarray:
    """A column that its format says is one of numbers."""
    if column.dtype.kind not in "iuf":
        cells = column.astype("string").str.strip('" ')
        spellings = [cell for cell in cells.dropna().unique() if not is_missing(cell)]
        if words := [cell for cell in spellings if not is_number(cell)]:
            raise refusal(f"Channel {name!r} holds {words[0]!r}.", "Correct it, or declare it with missing=.")
        column = cells.map({cell: _number(cell) for cell in spellings})
    return mask_declared(column.astype(float), reading.missing or ()).to_numpy()
