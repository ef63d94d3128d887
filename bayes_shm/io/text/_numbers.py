"""Numbers and missing values as loggers, spreadsheets and other languages spell them."""

import re
import unicodedata
from collections import Counter
from collections.abc import Iterable

import pandas as pd

from bayes_shm._messages import option
from bayes_shm.io._notices import refusal, warn
from bayes_shm.io.text._labels import are_labels

MISSING = ("", "NA", "N/A", "n/a", "NaN", "nan", "NAN", "-nan", "NaT", "#N/A", "null", "NULL", "<NA>")
# These mean "missing" among numbers, but could be labels among text.
_NO_NUMBER = re.compile(r"(?i)-{1,3}|\?|\.|none|n\.?a\.?|nan|null|#[A-Z/0]+[!?]|-?1\.#(IND|QNAN)\d*")
# Fortran's exponent has a sign or follows a fraction, which tells 1.0D2 from the label 1D2.
_NUMBER = re.compile(
    r"(?i)[-+]?(?:(?:\d+(?:[.,' ]\d{3})*(?:[.,]\d*)?|[.,]\d+)(?:e[-+]?\d+|d[-+]\d+)?|\d*\.\d+d\d+"
    r"|inf(?:inity)?|1\.#inf\d*)"
)

EITHER = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")  # a number whose mark could be decimal or part the thousands


def plain(cell: str) -> str:
    """A cell with typographic digits, spaces and signs made plain."""
    cell = unicodedata.normalize("NFKC", cell).strip().replace("−", "-").replace("–", "-")
    if signed := re.fullmatch(r"\(([\d.,' ]+)\)|([\d.,' ]+)-", cell):
        return f"-{signed[1] or signed[2]}"
    return cell


def is_number(cell: str) -> bool:
    return _NUMBER.fullmatch(cell) is not None or _NUMBER.fullmatch(plain(cell)) is not None


def is_missing(cell: str) -> bool:
    return cell in MISSING or _NO_NUMBER.fullmatch(cell) is not None


def find_decimal(cells: Iterable[str], *, semicolons: bool = False) -> str | None:
    """The decimal mark of these cells, or None if they show none."""
    marked = [cell for cell in cells if "," in cell or "." in cell]
    if not any("," in cell or cell.count(".") > 1 for cell in marked):
        return "." if any(map(is_number, marked)) else None
    numbers = [plain(cell) for cell in marked if is_number(cell)]
    unclear = [number for number in numbers if EITHER.fullmatch(number)]
    marks = {_decimal_of(number) for number in numbers if not EITHER.fullmatch(number)}
    if not unclear:  # each cell speaks for itself
        return "," if "," in marks else "." if marks else None
    points, commas = (any(mark in number for number in unclear) for mark in ".,")
    if marks == {"."} or not (marks or commas):
        return "."
    if not points and (marks == {","} or (semicolons and not marks)):
        return ","
    example = min(unclear, key=lambda number: "," in number)
    fault = f"The mark in {example!r} could be a decimal mark or part the thousands."
    raise refusal(fault, "Give decimal=',' or decimal='.'.")


def _decimal_of(number: str) -> str:
    last = number[max(number.rfind(","), number.rfind("."))]
    return last if number.count(last) == 1 else ",."[last == ","]


def to_numbers(cells: pd.Series, decimal: str | None, *, may_be_mixed: bool = False) -> pd.Series:
    """A column of text as numbers if that is what it holds, and otherwise unchanged.

    A few words among numbers draw a warning, unless the column `may_be_mixed`. An NA that is still there is a label.
    """
    spellings = [cell for cell in cells.dropna().unique() if cell == "NA" or not is_missing(cell)]
    if spellings and not any(map(is_number, spellings[:50])):
        return cells
    if are_labels(str(cells.name), Counter(cells.value_counts()[spellings].to_dict())):
        return cells
    if words := [cell for cell in spellings if not is_number(cell)]:
        wrong = cells.isin(words)
        if wrong.sum() < cells.count() / 2 and "NA" not in words and not may_be_mixed:
            warn(
                f"column {cells.name!r} is kept as text because of {words[0]!r} in data row "
                f"{wrong.argmax() + 1}. Correct it, or declare it with " + option("missing", words[:1]) + "."
            )
        return cells
    decimal = decimal or find_decimal(spellings) or "."
    return cells.map({cell: to_number(cell, decimal) for cell in spellings}).pipe(pd.to_numeric)


def to_number(cell: str, decimal: str) -> float:
    """A cell that `is_number` accepts; `decimal` settles a mark that could also part the thousands."""
    number = re.sub(r"1\.#inf\d*", "inf", plain(cell).lower()).replace(" ", "").replace("'", "").replace("d", "e")
    if "," in number or "." in number:
        mark = decimal if EITHER.fullmatch(number) else _decimal_of(number)
        number = number.replace(",."[mark == ","], "").replace(",", ".")
    return int(number) if re.fullmatch(r"[-+]?\d{1,18}", number) else float(number)
