"""Sampling rates: their rounding, and the choice among those that the user, the header and the time stamps give."""

import re

import numpy as np

from bayes_shm._errors import InputError
from bayes_shm._messages import joined, mention, option
from bayes_shm.io._found import StatedRate
from bayes_shm.io._notices import refusal, warn
from bayes_shm.io._reading import Reading

_HERTZ = re.compile(r"(?i)([km]?)(?:hz|hertz|sa?/s(?:ec)?|sps|samples?(?:/s(?:ec(?:ond)?)?)?|1/s)")
_AGREEMENT = 0.005  # relative; a rate or a step that is written to three digits may be this far off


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


def credible(rates: list[StatedRate]) -> list[StatedRate]:
    """The distinct rates that have no caveat. A bare `fs` counts only where nothing plainer is stated."""
    sure = [rate for rate in rates if not rate.caveat]
    for vague in (r"(?i)fs[\W\d]*", r"FS[\W\d]*"):
        if plainer := [rate for rate in sure if not re.fullmatch(vague, rate.evidence)]:
            sure = plainer
            break
    return [rate for i, rate in enumerate(sure) if not any(agree(rate.hertz, other.hertz) for other in sure[:i])]


def expected_rate(rates: list[StatedRate], reading: Reading) -> float | None:
    """The user's rate, or else the file's if it states just one."""
    sure = credible(rates)
    return reading.sampling_rate or (sure[0].hertz if len(sure) == 1 else None)


def settle_rate(rates: list[StatedRate], stamped: StatedRate | None, reading: Reading) -> float:
    """The rate to use: the user's, or else the one on which the file's header and its time stamps agree."""
    if stamped:  # which settles whether 2.000 Hz is 2 or 2000
        rates = [
            one._replace(hertz=one.rival) if one.rival and agree(one.rival, stamped.hertz) else one for one in rates
        ]
    claims = credible(rates) + ([stamped] if stamped else [])
    if (given := reading.sampling_rate) is not None:
        contrary = [
            claim
            for claim in claims
            if not agree(claim.hertz, given) and claim.rival != given and reading.gaps != "ignore"
        ]
        if stamped in contrary and stamped and not stamped.caveat:
            fault = f"It was sampled at {stamped.hertz:g} Hz by {stamped.evidence}, but " + mention("sampling_rate")
            raise refusal(fault + f" is {given:g}.", "Correct that, or add gaps='ignore' to overrule the stamps.")
        if contrary:
            warn(rate_option(given) + f" is used, though the file gives {_quoted(contrary)}.")
        return given
    if not claims:
        caveats = joined("", (f" {rate.evidence!r} is not relied on: " + rate.caveat + "." for rate in rates[:3]))
        raise refusal("It states no sampling rate and has no time column." + caveats, "Give sampling_rate=, or time=.")
    if not all(agree(claim.hertz, claims[0].hertz) for claim in claims):
        raise refusal(f"It gives several sampling rates: {_quoted(claims)}.", "Say which holds with sampling_rate=.")
    if len(claims) == 1:
        warn_of_rival(claims[0])
    return float(claims[0].hertz)


def warn_of_rival(rate: StatedRate) -> None:
    if rate.rival:
        fault = (
            f"{rate.evidence!r} is taken as {rate.hertz:g} Hz, but is {rate.rival:g} Hz if its mark parts thousands."
        )
        warn(fault, "Settle it with sampling_rate=, or confirm the mark with decimal=.")


def rate_option(hertz: float) -> str:
    return option("sampling_rate", int(hertz) if hertz % 1 == 0 else hertz)


def _quoted(rates: list[StatedRate]) -> str:
    return " and ".join(f"{rate.hertz:g} Hz by {rate.evidence}" for rate in rates[:5])
