"""The sampling rates that a file states in words or variables, and the choice among them."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from bayes_shm._errors import InputError, warn
from bayes_shm._messages import joined, mention, option
from bayes_shm.io._found import StatedRate
from bayes_shm.io._reading import Reading, advice, fold, split_unit
from bayes_shm.io.text._numbers import EITHER, is_number, to_number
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
_HERTZ = re.compile(r"(?i)([km]?)(?:hz|hertz|sa?/s(?:ec)?|sps|samples?(?:/s(?:ec(?:ond)?)?)?|1/s)")
_AGREEMENT = 0.005
_LEAST_PLAUSIBLE_THOUSANDS = 1e5


def simplest_rate(rate: float, tolerance: float) -> float:
    """The number with fewest digits within a relative tolerance of `rate`, so that 255.9999 becomes 256."""
    rounded = (float(f"{rate:.{digits}g}") for digits in range(1, 13))
    return next((value for value in rounded if abs(value / rate - 1) <= tolerance), rate)


def rate_of_step(step: float) -> float:
    """The rate for a step in seconds that was written with few digits, so that 0.000977 gives 1024."""
    if not 1e-12 < step < 1e12:
        raise InputError(f"It states a time step of {step:g} s, which cannot be. Correct the file.")
    exact, digits = simplest_rate(1 / step, 1e-9), len(f"{step:.9e}".partition("e")[0].rstrip("0")) - 1
    if digits < 3 or exact == float(f"{exact:.6g}"):
        return exact
    rounded = simplest_rate(1 / step, max(0.5 * 10 ** (np.floor(np.log10(step)) + 1 - digits) / step, 1e-7))
    return rounded if rounded == round(rounded, 1) else exact


def hertz_in(unit: str) -> float | None:
    """The size of a unit of frequency, or None if it is not one."""
    found = _HERTZ.fullmatch(unit.strip())
    return found and {"": 1.0, "k": 1e3, "K": 1e3, "m": 1e-3, "M": 1e6}[found[1]]


def agree(one: float, other: float, tolerance: float = _AGREEMENT) -> bool:
    return abs(one / other - 1) <= tolerance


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
            number, doubt = _number(value[1].replace("\u2019", "'"), separator, decimal, reading)
            rates += _stated(found, number, unit, " ".join(evidence.split()), doubt, in_text=True)
    return rates


def _number(text: str, separator: str, shown: str | None, reading: Reading) -> tuple[float, str]:
    """A number such as 25,600, by the decimal mark of the table below it; and any doubt that remains."""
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
                    number, doubt = _number(spelt[1], "", None, Reading())
                    rates += _stated(found, number, spelt[2] or "", f"{name} = {value}", doubt, in_text=False)
    return rates


def _stated(key: re.Match[str], number: float, unit: str, evidence: str, doubt: str, in_text: bool) -> list[StatedRate]:
    unit = unit or key["bracketed"] or key["after"] or ""
    name = split_unit(key[0])[0]
    if not 1e-9 < number < 1e12:
        return []
    if seconds := seconds_in(unit):
        return [StatedRate(rate_of_step(number * seconds), evidence, doubt)] if number * seconds < 1e9 else []
    if key["rate"] is None:
        if unit:
            return []
        is_seconds = fold(name).startswith("dt") or not in_text
        return [StatedRate(rate_of_step(number), evidence, doubt if is_seconds else "it names no unit")]
    if hertz := hertz_in(unit):
        return [StatedRate(simplest_rate(number * hertz, 1e-12), evidence, doubt)]
    if fold(key["rate"]) == "fs" and unit:
        return []
    if unit:
        doubt = f"{unit!r} is no known unit of frequency"
    return [StatedRate(number, evidence, "FS may mean full scale" if key["rate"] == "FS" and in_text else doubt)]


def credible(rates: list[StatedRate]) -> list[StatedRate]:
    """The distinct rates that are in no doubt. A bare `fs` counts only where nothing plainer is stated."""
    sure = [rate for rate in rates if not rate.doubt]
    for vague in (r"(?i)fs[\W\d]*", r"FS[\W\d]*"):
        if plainer := [rate for rate in sure if not re.fullmatch(vague, rate.evidence)]:
            sure = plainer
            break
    return [rate for i, rate in enumerate(sure) if not any(agree(rate.hertz, other.hertz) for other in sure[:i])]


def expected_rate(rates: list[StatedRate], reading: Reading) -> float | None:
    """The user's rate, or else the file's if it states just one."""
    sure = credible(rates)
    return reading.sampling_rate or (sure[0].hertz if len(sure) == 1 else None)


def settle_rate(rates: list[StatedRate], stamped: StatedRate | None, reading: Reading, source: str) -> float:
    """One rate from the user's, those that the file states, and that of its time stamps.

    `stamped` is in doubt if the unit of the stamps had to be guessed.
    """
    claims = credible(rates) + ([stamped] if stamped else [])
    if (given := reading.sampling_rate) is not None:
        contrary = [claim for claim in claims if not agree(claim.hertz, given) and reading.gaps != "ignore"]
        if stamped in contrary and stamped and not stamped.doubt:
            raise InputError(
                f"It was sampled at {stamped.hertz:g} Hz by {stamped.evidence}, but "
                + mention("sampling_rate")
                + f" is {given:g}. "
                + advice("Correct that, or give gaps='ignore' as well to overrule the stamps.")
            )
        if contrary:
            warn(f"{source}: " + rate_option(given) + f" is used, though the file gives {_quoted(contrary)}.")
        return given
    if not claims:
        doubts = joined("", (f" {rate.evidence!r} is not relied on: " + rate.doubt + "." for rate in rates[:3]))
        raise InputError(
            "It states no sampling rate and has no time column." + doubts + advice(" Give sampling_rate=, or time=.")
        )
    if not all(agree(claim.hertz, claims[0].hertz) for claim in claims):
        raise InputError(
            f"It gives several sampling rates: {_quoted(claims)}. " + advice("Say which holds with sampling_rate=.")
        )
    return float(claims[0].hertz)


def rate_option(hertz: float) -> str:
    return option("sampling_rate", int(hertz) if hertz % 1 == 0 else hertz)


def _quoted(rates: list[StatedRate]) -> str:
    return " and ".join(f"{rate.hertz:g} Hz by {rate.evidence}" for rate in rates[:5])
