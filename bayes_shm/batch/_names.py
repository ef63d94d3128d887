"""When a recording began, by the name of its file and of the folders above it."""

import contextlib
import datetime
import re
from pathlib import PurePosixPath
from typing import NamedTuple

import pandas as pd

from bayes_shm._errors import InputError
from bayes_shm._messages import mention, option
from bayes_shm.io._notices import warn, warning_about
from bayes_shm.io._reading import Reading
from bayes_shm.io.time._dates import to_days, with_past_years
from bayes_shm.io.time._local import to_utc

_YEAR = r"(?:19|20)\d\d"
_YEAR_FIRST = re.compile(rf"(?<!\d)({_YEAR})(?:(\d\d)(\d\d)|([-_./ ])(\d\d?)\4(\d\d?)(?=\D|$|\d{{4}}))")
_YEAR_LAST = re.compile(rf"(?<!\d)(?:\d\d?([-_.])\d\d?\1{_YEAR}|\d\d?[-_ ]?[^\W\d_]{{3,9}}[-_ ]?{_YEAR})(?!\d)")
_SHORT_YEAR = re.compile(r"(?<!\d)(?:\d\d[01]\d[0-3]\d|\d\d([-.])\d\d\1\d\d)[-_T ]\d\d[-_.h]?\d\d")
_SERIAL = re.compile(r"(?i)(?:(?<![a-z])(?:s/?n|ser(?:ial)?|no|nr|id|fw|rev)|#)[-_ .:]?$")
_CLOCK = re.compile(
    r"(?i)(?:(?P<hour>\d\d?)(?P<mark>[-_:.h/])(?P<minute>\d\d)(?:(?:(?P=mark)|m)(?P<second>\d\d)(?:[-_.,]\d{3})?)?"
    r"|(?P<hh>\d\d)(?P<mm>\d\d)(?:(?P<ss>\d\d)(?:\.?\d{3}(?:\d{3})?)?)?|(?P<alone>\d\d?))"
    r"(?!\d|[-_ ]?(?:k?hz|sps|min|sec|ms|mm|kn|rpm|ch)(?![a-z\d]))(?:[-_ ]?(?P<half>[ap])\.?m(?![a-z]))?"
    r"(?P<zone>Z(?![a-z])|[-_ ]?(?:UTC|GMT)(?:[-+]\d\d?(?:\d\d)?)?(?![a-z\d])|\+\d\d:?\d\d(?!\d))?"
)
_WESTERN_OFFSET = re.compile(r"T[\d:.-]{6,}?(-(?:0\d|1[0-2]):?[03]0)(?!\d)")
_LONGEST_RECORD = datetime.timedelta(days=31)
_CURE = "Give " + mention("name_format") + " to settle it."


class _Candidate(NamedTuple):
    time: datetime.datetime
    has_clock: bool
    zone: str | None
    start: int
    end: int


def start_in_name(path: str, above: str, reading: Reading, name_format: str | None) -> pd.Timestamp | None:
    """The start as UTC without a zone. `above` is the archive's own folder, which may date a name that has a clock."""
    with warning_about(path):
        if name_format is not None:
            time, zone = _by_format(path, above, name_format), None
        elif found := _guessed(path, above, reading.dayfirst):
            time, zone = found.time, found.zone
        else:
            return None
        return to_utc(pd.Series([time]), zone or reading.timezone)[0]


def dates_in(folder: str) -> str:
    """What a folder's path can add to the start of a file below it, so that a cache notices when that changes."""
    return " ".join(found[0] for pattern in (_YEAR_FIRST, _YEAR_LAST) for found in pattern.finditer(folder))


def _by_format(path: str, above: str, name_format: str) -> datetime.datetime:
    """`name_format` spells the name less its suffix, and as many folders as it has slashes."""
    tail = PurePosixPath(*PurePosixPath(above, path).parts[-1 - name_format.count("/") :])
    spelling = option("name_format", name_format)
    for stem in (tail.with_suffix(""), tail.with_suffix("").with_suffix("")):
        with contextlib.suppress(ValueError):
            time = datetime.datetime.strptime(str(stem), name_format)
            break
    else:
        raise InputError(f"The name {str(tail.with_suffix(''))!r} does not fit " + spelling + ".")
    if "%y" in name_format:
        return with_past_years(pd.Series([time], name="name"))[0]
    if re.search("%[YGcx]", name_format):
        return time
    if not (dates := _candidates(str(PurePosixPath(above, path).parent), None)):
        raise InputError(spelling + f" gives no year, and no folder above {path} is named by date.")
    day = dates[-1].time
    return time.replace(year=day.year) if re.search("%[dj]", name_format) else time.combine(day, time.timetz())


def _guessed(path: str, above: str, dayfirst: bool | None) -> _Candidate | None:
    name_start = path.rfind("/") + 1
    try:
        found = _candidates(path, dayfirst)
    except InputError:
        warn(
            "day or month could be first in its name, which is not used. Give "
            + option("dayfirst")
            + " or "
            + mention("name_format")
            + "."
        )
        return None
    found = [one for one in found if one.end > name_start] or found[-1:]
    if not found:
        if _SHORT_YEAR.search(path):
            warn("its name seems to hold a time with a year of two digits, which is not used. " + _CURE)
            return None
        whole = f"{above}/{path}"
        with contextlib.suppress(InputError):
            dated = [_with_loose_clock(one, whole) for one in _candidates(whole, dayfirst)[-1:]]
            return next((one for one in dated if one.has_clock and one.end > len(above)), None)
        return None
    timed = [one for one in found if one.has_clock]
    best, *others = timed or found
    if any(not datetime.timedelta(0) <= other.time - best.time <= _LONGEST_RECORD for other in others):
        best = max([best, *others], key=lambda one: one.time)
        warn(f"its name holds several dates, and {best.time} is taken for its start. " + _CURE)
    is_whole = best.has_clock and (best.end > name_start or best.time.minute)
    return best if is_whole or len(found) > 1 else _with_loose_clock(best, path)


def _candidates(text: str, dayfirst: bool | None) -> list[_Candidate]:
    """Each date in a path that is not marked as a serial number, with any clock time that follows it."""
    found: list[_Candidate] = []
    for pattern in (_YEAR_FIRST, _YEAR_LAST):
        for date in pattern.finditer(text):
            if _SERIAL.search(text[: date.start()]) or any(
                date.start() < x.end and x.start < date.end() for x in found
            ):
                continue
            if (day := _day(date, dayfirst)) is None:
                continue
            gap = re.match(r"(?:[-_ ]at[-_ ]|[-_T /]*)", text[date.end() :])
            position = date.end() + (gap.end() if gap else 0)
            clock = (
                None if _YEAR_FIRST.fullmatch(re.split(r"[^\d]", text[position:])[0]) else _CLOCK.match(text, position)
            )
            is_marked = text[position - 1] in "_T/" or position == date.end()
            if clock and clock["alone"] and not (clock["half"] or (is_marked and len(clock["alone"]) == 2)):
                clock = None
            if timed := clock and _at(day, clock, date.start()):
                found.append(timed)
            elif not text[date.end() : date.end() + 1].isdigit():
                found.append(_Candidate(day, False, None, date.start(), date.end()))
    return sorted(found, key=lambda one: one.start)


def _day(date: re.Match[str], dayfirst: bool | None) -> datetime.datetime | None:
    if date.re is _YEAR_LAST:
        day = to_days(pd.Series([date[0].replace("_", "-")], name="name"), dayfirst)[0]
        return None if pd.isna(day) else day.to_pydatetime()
    try:
        return datetime.datetime(int(date[1]), int(date[2] or date[5]), int(date[3] or date[6]))
    except ValueError:  # digits that only looked like a date
        return None


def _at(day: datetime.datetime, clock: re.Match[str], start: int) -> _Candidate | None:
    hour = int(clock["hour"] or clock["hh"] or clock["alone"])
    minute, second = int(clock["minute"] or clock["mm"] or 0), int(clock["second"] or clock["ss"] or 0)
    if hour > (12 if clock["half"] else 23) or minute > 59 or second > 59:
        return None
    if clock["half"]:
        hour = hour % 12 + 12 * (clock["half"].lower() == "p")
    zone = clock["zone"] and clock["zone"].lstrip("-_ ")
    if western := _WESTERN_OFFSET.match(clock.string, clock.start() - 1):
        zone = western[1] if clock["second"] or clock["ss"] else zone
    time = day.replace(hour=hour, minute=minute, second=second)
    return _Candidate(time, True, zone, start, clock.end())


def _with_loose_clock(date: _Candidate, path: str) -> _Candidate:
    """A date with the clock time that stands elsewhere in the file's name, as in `2024-05-04/deck_1030`."""
    name_start = path.rfind("/") + 1
    rest = path[: date.start] + "~" * (date.end - date.start) + path[date.end :]
    clocks = [
        (clock, timed)
        for digit in re.finditer(r"(?<![^\W_])\d|(?<=T)\d", rest)
        if digit.start() >= name_start
        and not _SERIAL.search(rest[: digit.start()])
        and (clock := _CLOCK.match(rest, digit.start()))
        and (clock["half"] or not clock["alone"])
        and (timed := _at(date.time, clock, date.start))
    ]
    if not clocks:
        if not date.has_clock and re.match(r"[-_T ]\d{3,}(?![\da-zA-Z])", path[date.end :]):
            warn("the digits after the date in its name are no clock time, so midnight is taken. " + _CURE)
        return date
    clock, timed = clocks[0]
    # A running number looks the same, but loggers start on round minutes.
    is_bare = clock["hh"] and not (clock["half"] or clock["zone"])
    if is_bare and (timed.time.minute % 5 or timed.time.second or clock.end() <= date.start or date.end > name_start):
        warn(f"{clock[0]!r} in its name is taken for the clock time, but could be a number. " + _CURE)
    return timed
