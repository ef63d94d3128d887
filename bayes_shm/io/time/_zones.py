"""The one reader of time zones: in an option, a heading, a preamble, a cell, a file's name or a saved fit."""

import contextlib
import datetime
import functools
import re
import zoneinfo

import pandas as pd

from bayes_shm.io._found import StatedZone
from bayes_shm.io._notices import refusal, warn

# Letters that have one meaning: their hours east of UTC and, for a winter time that is also used loosely for the
# local time of the whole year, a zone that has that local time.
_LETTERS: dict[str, tuple[float, str | None]] = {
    **dict.fromkeys(["UTC", "GMT", "UT", "Z", "ZULU"], (0, None)),
    **{"WET": (0, "Europe/Lisbon"), "CET": (1, "Europe/Berlin"), "MEZ": (1, "Europe/Berlin")},
    **{"EET": (2, "Europe/Athens"), "AEST": (10, "Australia/Sydney"), "NZST": (12, "Pacific/Auckland")},
    **{"WEST": (1, None), "CEST": (2, None), "MESZ": (2, None), "EEST": (3, None), "AEDT": (11, None)},
    **{"NZDT": (13, None), "SAST": (2, None), "AWST": (8, None), "HKT": (8, None), "SGT": (8, None)},
    **{"JST": (9, None), "KST": (9, None)},
}
# Letters that stand for several zones, or for one whose offset has changed. They are noticed, but never guessed.
_UNCLEAR = r"[ECMPANH][SD]T|AK[SD]T|AC[SD]T|BST|IST|IDT|GST|BRT|MSK|ICT|PKT|PHT|NPT|WIB|WAT|CAT|EAT|ART|TRT"
_WORDS = r"(?i)z|ut|wet|west|cat|eat|art|ist|ast|est|ndt"  # these also mean other things in a heading
_HOURS = r"(?P<hours>\d\d?)(?:(?::?(?P<minutes>[0-5]\d))(?::00)?|[.,](?P<fraction>\d\d?))?(?: ?h)?"
_OFFSET = re.compile(rf"(?i)(?:UTC|GMT|UT)? ?(?P<sign>[-+]) ?{_HOURS}")
# The minutes that real zones have, written as a fraction of an hour or with a dot for the colon.
_FRACTIONS = {"0": 0, "00": 0, "5": 30, "50": 30, "30": 30, "75": 45, "45": 45}
_FURTHEST = 14  # hours from UTC, in Kiribati
_AREAS = "Africa|America|Antarctica|Arctic|Asia|Atlantic|Australia|Europe|Indian|Pacific|Etc|US|Canada|Brazil|Mexico"
NAMED = rf"(?:{_AREAS})(?:/[A-Za-z][A-Za-z_-]*[A-Za-z](?:[-+]\d\d?)?){{1,2}}"  # as in America/Port-au-Prince
_SPELT_OUT = re.compile(r"(?i)(?:standard|daylight|summer|european|eastern|central|mountain|pacific) time")
_STATEMENT = re.compile(
    r"(?im)(?<![a-z])(?:(?P<offset>(?:utc|gmt|time[ _]?zone)[ _]?offset|offset (?:from|to) (?:utc|gmt))"
    r"|time[ _]?zone|tz|zeitzone|fuseau horaire"
    r"|zona horaria)(?: ?[\[(](?:h|hours)[\])])?"
    r"[ \t\"]*(?:[:=,;\t]| is | (?=UTC|GMT))[ \t\":=,;]*(?P<value>[^\n\";\t]*)"
)
_CLOCK_OR_DATE = re.compile(r"(?<![-+\d])\d\d?:\d\d|\d[-./]\d\d?[-./]\d")


def read_zone(text: str) -> datetime.tzinfo:
    """A zone given by name ("Europe/Berlin"), by offset ("+05:30", "+0530", "UTC+5.5") or by letters ("JST")."""
    if (zone := _zone(text)) is None:
        raise refusal(f"Unknown timezone {text!r}.", "Write it as in timezone='Europe/Berlin' or timezone='+01:00'.")
    return zone


@functools.cache
def _zone(text: str) -> datetime.tzinfo | None:
    text = text.strip().replace("−", "-").replace("–", "-").replace("±", "+").removeprefix("dateutil/")
    if found := _OFFSET.fullmatch(text):
        minutes = _FRACTIONS.get(found["fraction"]) if found["fraction"] else int(found["minutes"] or 0)
        if minutes is None or (hours := int(found["hours"]) + minutes / 60) > _FURTHEST:
            return None
        return _fixed(hours if found["sign"] == "+" else -hours)
    if text.upper() in ("UTC", "GMT"):
        return datetime.UTC
    if text == "tzlocal()":  # pandas' name for the computer's own zone
        return pd.Timestamp(0, tz=text).tz
    with contextlib.suppress(KeyError, ValueError, OSError):
        return zoneinfo.ZoneInfo(text)
    if name := next((name for name in zoneinfo.available_timezones() if name.lower() == text.lower()), None):
        return zoneinfo.ZoneInfo(name)
    return _fixed(_LETTERS[text.upper()][0]) if text.upper() in _LETTERS else None


def _fixed(hours: float) -> datetime.tzinfo:
    return datetime.timezone(datetime.timedelta(hours=hours))


@functools.lru_cache(1024)  # an archive's files all have the same headings
def zone_in(text: str) -> StatedZone | None:
    """The zone that a heading such as `TimestampUTC`, `Time (CET)` or `Date, GMT-05:00` mentions, if any."""
    text = re.sub(r"(?i)[ _]plus[ _]?", "+", re.sub(r"(?i)[ _]minus[ _]?|[−–]", "-", text)).replace("±", "+")
    if found := re.search(rf"(?i)(?<![a-z]){NAMED}", text):
        return StatedZone(found[0], found[0] if _zone(found[0]) else None)
    spaced = re.sub(r"(?i:(time|date|stamp|zeit)(?=utc|gmt)|(utc|gmt)(?=time|date|zeit))", r"\1\2 ", text)
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z]{3})(?=[A-Z][a-z])", " ", spaced)
    if found := re.search(
        r"(?i)(?:(?<![a-z])(?:UTC|GMT|UT) ?|^|[\[( ](?=.\d\d:?\d\d(?![\d.])))([-+] ?\d+(?:[:.,]\d+)*)", spaced
    ):
        zone = _zone(found[1])
        # Windows lists a zone by its winter offset, as in "(UTC+01:00) Amsterdam, Berlin".
        is_listed = re.search(r"\((?:UTC|GMT)[-+][\d:]+\) +[A-Z][a-z]", text) is not None
        return StatedZone(found[0].strip("([ "), str(zone) if zone else None, "" if is_listed else None)
    if found := _SPELT_OUT.search(text):
        return StatedZone(text.strip(), None)
    letters = [
        word.upper()
        for word in re.findall(r"[^\W\d_]+", spaced)
        if word.upper() in _LETTERS or re.fullmatch(_UNCLEAR, word.upper())
        if not re.fullmatch(_WORDS, word)
        or (word.isupper() and (spaced != spaced.upper() or f"({word})" in text or word == text))
    ]
    if not letters:
        return None
    hours, local = _LETTERS.get(letters[0], (None, None))
    if len(set(letters)) > 1:  # CET/CEST is a local time, and any other pair is unclear
        is_pair = local and hours is not None and _LETTERS.get(letters[1], (None,))[0] == hours + 1
        return StatedZone("/".join(letters), local if is_pair else None)
    return StatedZone(letters[0], None if hours is None else str(_fixed(hours)), local)


def zone_in_preamble(preamble: str) -> StatedZone | None:
    """The zone that the lines above a table state, as in `Time zone: +02:00` or `All times are in UTC`."""
    for found in _STATEMENT.finditer(preamble):
        value = found["value"].strip(" ,")
        if found["offset"] or value == "0":  # an offset without a sign is east of UTC
            value = re.sub(r"^(?=\d)", "+", value)
        if value:
            return zone_in(value) or StatedZone(value, None)
    # A zone beside a date, such as that of the export, need not be the table's.
    lines = (line.strip(' \t#%",;') for line in preamble.split("\n") if not _CLOCK_OR_DATE.search(line))
    timed = (line for line in lines if re.search(r"(?i)time|date|zeit|zone|^(?:utc|gmt)\S*$", line))
    return next(filter(None, map(zone_in, timed)), None)


def zone_of_cells(text: str, timezone: str | None, times: pd.Series) -> str:
    """The zone that follows the clock in some `times`. Letters such as EDT are looked up in the zone `timezone`."""
    stated = zone_in(text)
    if stated and stated.name:
        return stated.name
    if timezone is not None and pd.notna(first := times.min()):
        for month in (1, 7):  # winter and summer
            moment = datetime.datetime(first.year, month, 15, tzinfo=read_zone(timezone))
            if moment.tzname() == text.upper():
                return f"{moment:%z}"
    raise refusal(
        f"Column {times.name!r} names the time zone {text!r}, which is unknown or can stand for several.",
        "Give timezone= as a zone that uses these letters, such as 'America/Chicago' for CST and CDT, or with a "
        "date_format= that ends in them.",
    )


def portable_name(times: pd.Series) -> str:
    """A name for the zone of these times that every computer reads back; UTC, with a warning, if there is none."""
    local = times.dt.tz_localize(None)
    offsets = (local - times.dt.tz_convert(None)).dropna()
    fixed = str(datetime.timezone(offsets.iloc[0])) if len(offsets) else "UTC"
    for name in (saved_name(str(times.dt.tz)), fixed):
        if name and (zone := _zone(name)) and times.dt.tz_convert(zone).dt.tz_localize(None).equals(local):
            return name
    warn(f"The time zone {times.dt.tz} of {times.name!r} has no name, so the same instants are saved in UTC.")
    return "UTC"


def saved_name(printed: str) -> str | None:
    """The name of a zone as Python, dateutil or pytz prints it, which is what a saved fit holds."""
    if found := re.fullmatch(r"tzoffset\(.*, (-?\d+)\)|pytz\.FixedOffset\((-?\d+)\)", printed):
        return str(_fixed(int(found[1]) / 3600 if found[1] else int(found[2]) / 60))
    name = re.sub(r"^tz(?:file|str)\('(?:.*zoneinfo[/\\]+)?(.*)'\)$", r"\1", printed).replace("tzutc()", "UTC")
    return name if name != "tzlocal()" and _zone(name) else None
