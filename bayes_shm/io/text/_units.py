"""Units of measurement as they are written in a row of units, in a heading or after each number."""

import re

import pandas as pd

from bayes_shm._errors import listing
from bayes_shm.io._notices import warn
from bayes_shm.io.text._labels import is_label_name
from bayes_shm.io.text._numbers import is_missing, is_number

# The units that tell a row of units from one of names.
_SYMBOL = (
    r"(?:[kMGmµμunhcd]?(?:m|s|g|N|Pa|Hz|V|A|W|bar|rad|B|strain|ε|eps|Nm|t)|°?[CFK]|deg ?[CF]?|degrees?|°|%|-|1|h|min"
    r"|sec|seconds?|rpm|kn|mph|in|inch|mils?|ft|psi|kips?|counts?|volts?|UTC|TS|RN|units?"
    r"|hertz|(?:micro)?strain|knots?|celsius|kelvin|newtons?|(?:milli)?met(?:re|er)s?|percent|%RH"
    r"|digits?|rms|ohms?|Ω|ppm|gal|lbf?|msec|yr|mo|dy|hr|mn)"
)
_UNIT = re.compile(rf"(?i)\[.*\]|\(.*\)|{_SYMBOL}(?:[/*· ]{_SYMBOL}|\^?[-\d²³]++)*|[ymdhs]{{2}}[-/.: ymdhs]*")
_MEASUREMENT = re.compile(r"([-+−]?[\d.,' ]*\d(?:[eE][-+]?\d+)?)( ?)((?:[^\W\d]|[°%‰])\S{0,11}(?: ?[CF])?)")


def is_unit(text: str) -> bool:
    """Whether text is a usual unit, and not a label such as A1."""
    return _UNIT.fullmatch(text) is not None and not re.fullmatch(r"(?i)[a-z]\d+|n/?a", text)


def without_unit(cells: pd.Series) -> tuple[pd.Series, str] | None:
    """Cells such as `7.44 mrad` as the text of their numbers, and their one unit. None if they are anything else."""
    first = next((cell for cell in cells.iloc[:50].dropna() if not is_missing(cell) and not is_number(cell)), "")
    if not _MEASUREMENT.fullmatch(first) or (is_label_name(str(cells.name)) and not re.search(r"\d[.,]\d", first)):
        return None
    spellings = [cell for cell in cells.dropna().unique() if not is_missing(cell) and not is_number(cell)]
    found = [match for cell in spellings if (match := _MEASUREMENT.fullmatch(cell)) and is_number(match[1])]
    units = list(dict.fromkeys(match[3] for match in found))
    # Labels such as 1A and 2A have neither a space nor a fraction.
    signs = any(match[2] for match in found) + any(re.search("[.,]", match[1]) is not None for match in found)
    signs += all(map(is_unit, units)) + any(unit[0] in "°%‰" for unit in units)
    signs += len(units) == 1 and len(found) > max(cells.count() / 2, 3)  # labels would recur
    if (
        len(found) <= len(spellings) / 2
        or signs < 2
        or (len(units) == 1 and re.fullmatch("[A-Z]", units[0]) and found[0][0][:-1].isdigit())
    ):
        return None
    if len(units) > 1:
        warn(f"column {cells.name!r} is kept as text, since it mixes the units {listing(units, 5)}. Export it in one.")
        return None
    numbers = {match[0]: match[1] for match in found}
    return cells.map(lambda cell: numbers.get(cell, cell), na_action="ignore"), units[0]
