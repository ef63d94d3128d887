"""The sampling rates that a file states in words, as in `Sample rate: 25,600 Hz`, or in variables such as `fs`."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from bayes_shm.io._found import StatedRate
from bayes_shm.io._notices import advice
from bayes_shm.io._reading import Reading, fold, split_unit
from bayes_shm.io.text._numbers import EITHER, is_number, to_number
from bayes_shm.io.time._rates import hertz_in, rate_of_step, simplest_rate
from bayes_shm.io.time._time_names import seconds_in

_RATE = (
    r"sampl(?:e|ing)[ _-]?(?:rate|freq(?:uency|\.)?)|(?:scan|acquisition|measurement|output data)[ _]?rate"
    r"|(?:abtast|mess)(?:rate|frequenz)|fr[ée]quence d.[ée]chantillonnage|frecuencia de muestreo"
    r"|frequenza di campionamento|samples[ _]per[ _]sec(?:ond)?|srate|f_?s|采样率|采样频率"
)
_STEP = r"sampl(?:e|ing)[ _-]?(?:interval|period)|time[ _]?(?:step|increment)|abtastintervall|delta[ _]?t|dt"
_UNIT = r"[ _]*[\[(](?P<bracketed>[^\])\n]{1,12})[\])]|(?:[ _/]| in )(?P<after>k?hz|[mu]?s)"
_KEY = rf"(?:(?P<rate>{_RATE})|{_STEP})(?:{_UNIT})?"
_NAME = re.compile(_KEY, re.IGNORECASE)
_STATEMENT = re.compile(
    rf"(?i)(?<![\w%/])(?<!% ){_KEY}(?P<between>(?:[ \t\":=,;|]|\bis\b|\bof\b){{1,20}})(?P<rest>[\d.].{{0,999}})"
)
_VALUE = re.compile(
    r"(?i)((?:\d+(?:[.,'\u2019 \u00a0\u202f]\d{3}(?!\d))*(?:[.,]\d+)?|\.\d+)(?:e[-+]?\d+)?)"
    r"\.?[ \t]*[\[(]?([^\W\d][\w/]*|%)?"
)
_LEAST_PLAUSIBLE_THOUSANDS = 1e5  # hertz; structures are seldom sampled so fast, so 100,000 may mean 100


def is_rate_name(name: str) -> bool:
    return _NAME.fullmatch(name.strip()) is not None


def rates_in_text(preamble: str, separator: str, decimal: str | None, reading: Reading) -> list[StatedRate]:
    """What the lines above a table state. `decimal` is the mark that the table's own numbers show, if any."""
    rates = []
    position = 0
    while found := _STATEMENT.search(preamble, position):
        position = found.start("rest")
        # Where the table's separator follows the name, it also parts a value for each channel, and a unit.
        in_cells = separator != " " and separator in found["between"]
        cells = re.findall(rf'"[^"]*"|[^{re.escape(separator)}]+', found["rest"]) if in_cells else [found["rest"]]
        if in_cells and '"' in found["between"].rpartition(separator)[2]:
            cells = [found["rest"].partition('"')[0]]
        elif in_cells and separator == "," and re.match(r"\d{1,3},0\d\d\b", found["rest"]):  # as in 1,000
            cells = [found["rest"]]
        cells = [cell.strip('" ') for cell in cells]
        for cell, following in zip(cells, [*cells[1:], ""], strict=True):
            if (value := _VALUE.match(cell)) is None:
                break
            unit = value[2] or (following if hertz_in(following) or seconds_in(following) else "")
            evidence = preamble[found.start() : found.start("rest")] + value[0].strip()
            number, caveat = _number(value[1].replace("\u2019", "'"), separator, decimal, reading)
            stated = _stated(found, number, unit, " ".join(evidence.split()), caveat, in_text=True)
            # A header may part its thousands with the mark that the table below it uses for decimals.
            is_open = found["rate"] and reading.decimal is None and EITHER.fullmatch(value[1]) and number < 1000
            for rate in stated:
                rival = round(1000 * rate.hertz)
                is_plausible = is_open and not seconds_in(unit) and rival < _LEAST_PLAUSIBLE_THOUSANDS
                rates.append(rate._replace(rival=rival if is_plausible else None))
    return rates


def _number(text: str, separator: str, shown: str | None, reading: Reading) -> tuple[float, str]:
    """A number such as 25,600, by the decimal mark of the table below it; and any caveat that remains."""
    decimal = reading.decimal or shown or "."
    number = float(to_number(text, decimal))
    if reading.decimal is None and EITHER.fullmatch(text):
        unproven = shown is None and ("," in text or separator == ";")
        if unproven or number >= _LEAST_PLAUSIBLE_THOUSANDS:
            return number, advice("its mark could be a decimal mark or part the thousands, which decimal= settles")
    return number, ""


def rates_in_notes(notes: Mapping[str, Any]) -> list[StatedRate]:
    """What variables or attributes such as `fs` and `dt` state; each may be a list, with a value for each channel."""
    rates = []
    for name, note in notes.items():
        if found := _NAME.fullmatch(name.strip()):
            for value in dict.fromkeys(np.ravel(note).tolist()):
                spelt = _VALUE.fullmatch(str(value).strip())
                if spelt and is_number(spelt[1]):
                    number, caveat = _number(spelt[1], "", None, Reading())
                    rates += _stated(found, number, spelt[2] or "", f"{name} = {value}", caveat, in_text=False)
    return rates


def _stated(
    key: re.Match[str], number: float, unit: str, evidence: str, caveat: str, in_text: bool
) -> list[StatedRate]:
    unit = unit or key["bracketed"] or key["after"] or ""
    name = split_unit(key[0])[0]
    if not 1e-9 < number < 1e12:
        return []
    if seconds := seconds_in(unit):
        return [StatedRate(rate_of_step(number * seconds), evidence, caveat)] if number * seconds < 1e9 else []
    if key["rate"] is None:
        if unit:
            return []
        is_seconds = fold(name).startswith("dt") or not in_text
        return [StatedRate(rate_of_step(number), evidence, caveat if is_seconds else "it names no unit")]
    if hertz := hertz_in(unit):
        return [StatedRate(simplest_rate(number * hertz, 1e-12), evidence, caveat)]
    if fold(key["rate"]) == "fs" and unit:
        return []
    if unit:
        caveat = f"{unit!r} is no known unit of frequency"
    return [StatedRate(number, evidence, "FS may mean full scale" if key["rate"] == "FS" and in_text else caveat)]
