"""Times that are split over several columns: a date beside a clock, or year, month, day, hour and so on."""

import dataclasses
import re

import numpy as np
import pandas as pd

from bayes_shm._errors import listing
from bayes_shm.io._notices import advice, bad_cells, warn
from bayes_shm.io._reading import Reading, fold, split_unit
from bayes_shm.io.time import _stamps
from bayes_shm.io.time._dates import MONTHS, full_year
from bayes_shm.io.time._local import in_nanoseconds, to_utc
from bayes_shm.io.time._time_names import is_time_name, mentions_time
from bayes_shm.io.time._times import COUNTS, count_format

type Columns = dict[str, pd.Series]

_PART_NAMES = {
    "year": r"year|yr|yy|yyyy|jahr|année|annee|año|ano|anno|jaar|år|rok|год|年",
    "month": r"month|mon|mo|mm|monat|mois|mes|mês|mese|maand|månad|месяц|月",
    "day of year": r"doy|day.?of.?(?:the.)?year|year.?day|yday|j(?:ulian)?.?day|julian|ddd|jjj",
    "day": r"day|dy|dd|day.?of.?month|tag|jour|día|dia|giorno|dag|день|日",
    "hour": r"hour|hr|hh|hhmm|hhmmss|hr.?mi?n|hour.?min(?:ute)?|stunde|heure|hora|ora|uur|час|时|時",
    "minute": r"minutes?|min|mn|mi|mm|minuto|minuut|минута|分",
    "second": r"seconds?|sec|ss|sekunde|seconde|segundo|secondo|секунда|秒",
    "millisecond": r"milliseconds?|millis|msec|ms",
}
# The seconds in each part, and its largest value.
_CLOCK_PARTS = {"hour": (3600.0, 24), "minute": (60.0, 59), "second": (1.0, 61), "millisecond": (1e-3, 1000)}
_DURATION = re.compile(r"(?i)duration|dauer|durée|elapsed|interval|length|period")  # these are no times of day
_DOTTED_CLOCK = re.compile(r"(?:[01]?\d|2[0-4])([.-])[0-5]\d\1[0-5]\d(?:[.,]\d+)?")  # as in 10.30.00


@dataclasses.dataclass(frozen=True)
class SplitTime:
    """The columns that give the day, those that give the time of day, and the name of the times made of them."""

    name: str
    day: tuple[str, ...]
    clock: tuple[str, ...] = ()
    by_format: bool = False
    """Whether `date_format` spells all these columns in a row."""

    @property
    def parts(self) -> tuple[str, ...]:
        return self.day + self.clock


def find_split_times(columns: Columns, reading: Reading) -> list[SplitTime]:
    """Each way in which several columns make up one time."""
    texts = [name for name, cells in columns.items() if _stamps.holds_text(cells) and _stamps.leading(cells)]
    clocks = [name for name, cells in columns.items() if _holds_clocks(cells, name in texts)]
    dated = [
        name
        for name, cells in columns.items()
        if name not in clocks and (cells.dtype.kind == "M" or (name in texts and _stamps.holds_dates(cells)))
    ]
    if split := _spelt_by_format(columns, reading.date_format, clocks):
        return [split]
    days = [name for name in dated if _holds_days(columns[name])]
    if clocks and not dated:
        days = [name for name, cells in columns.items() if name not in clocks and _holds_other_days(cells, reading)][:1]
    if days and clocks:
        return [_with_milliseconds(split, columns) for split in _pairs(list(columns), days, clocks)]
    if len(days) < len(dated) or len(days) > 1:
        return []
    parts = _named_parts(columns)
    day = tuple(days) or _day_parts(parts)
    clock = tuple(clocks[:1]) or _clock_parts(parts, columns)
    if not day or (days and not clock):
        return []
    return [SplitTime(_name(columns, clock, clocks), day, clock)]


def _name(columns: Columns, clock: tuple[str, ...], clocks: list[str]) -> str:
    if len(clock) == 1 and (clock[0] in clocks or is_time_name(clock[0])):
        return clock[0]
    taken = set(map(fold, columns))
    return next(name for name in ("time", "datetime", "time stamp", f"time {len(taken)}") if name not in taken)


def _holds_clocks(cells: pd.Series, is_text: bool) -> bool:
    if not (is_text or cells.dtype.kind == "m") or _DURATION.search(name := str(cells.name)):
        return False
    if not is_text:
        return mentions_time(name) and bool(cells.max() < pd.Timedelta(days=1))
    sample = _stamps.leading(cells)
    is_clock_name = re.fullmatch(rf"time|zeit|uhrzeit|tid|aika|klo|{_PART_NAMES['hour']}", _bare(name))
    return _stamps.is_clock(sample[0]) or bool(is_clock_name and all(map(_DOTTED_CLOCK.fullmatch, sample)))


def _holds_days(cells: pd.Series) -> bool:
    """Whether dates have no time of day, or midnight throughout, as a spreadsheet pads them."""
    if cells.dtype.kind == "M":
        return cells.dt.tz is None and cells.equals(cells.dt.normalize())

    def are_days(spellings: list[str]) -> bool:
        midnight = re.compile(r"[ T](?:0?0:00(?::00)?|12:00(?::00)? AM)$")
        return all(":" not in cell or midnight.search(cell) for cell in spellings)

    return are_days(_stamps.leading(cells)) and are_days(cells.dropna().unique().tolist())


def _holds_other_days(cells: pd.Series, reading: Reading) -> bool:
    """Whether a column beside a clock holds days as `date_format` spells them, or as in 20240521."""
    if reading.date_format is not None and _stamps.fits(cells, reading.date_format):
        return True
    return cells.dtype.kind in "iuf" and count_format(cells) == "%Y%m%d"


def _pairs(names: list[str], days: list[str], clocks: list[str]) -> list[SplitTime]:
    """Each date with its clock: one named as a time, or else the nearest, to the right before the left."""

    def distance(day: str, clock: str) -> float:
        return abs(names.index(clock) - names.index(day) - 0.25)

    splits: list[SplitTime] = []
    pairs = [(len(days) == 1 and not is_time_name(c), distance(d, c), d, c) for d in days for c in clocks]
    for _, _, day, clock in sorted(pairs):
        if not any({day, clock} & set(split.parts) for split in splits):
            splits.append(SplitTime(clock, (day,), (clock,)))
    return splits


def _with_milliseconds(split: SplitTime, columns: Columns) -> SplitTime:
    """A date and a clock, with the column of milliseconds that some loggers write after them."""
    names = list(columns)
    for name in names[names.index(split.name) + 1 :][:1]:
        is_whole = columns[name].dtype.kind in "iu" and columns[name].between(0, 999).all()
        if is_whole and re.fullmatch(_PART_NAMES["millisecond"], _bare(name)):
            return dataclasses.replace(split, clock=(*split.clock, name))
    return split


def _spelt_by_format(columns: Columns, date_format: str | None, clocks: list[str]) -> SplitTime | None:
    """Neighbouring columns that `date_format` spells, one word of it for each."""
    words, names = (date_format or "").split(), list(columns)
    if len(words) < 2:
        return None
    for first in range(len(names) - len(words) + 1):
        run = names[first : first + len(words)]
        heads = {name: columns[name].iloc[:25] for name in run}
        if _stamps.fits(_in_a_row(heads, tuple(run), " ".join(words)), " ".join(words)):
            return SplitTime(_name(columns, (run[-1],), clocks), tuple(run[:-1]), (run[-1],), by_format=True)
    return None


def _in_a_row(columns: Columns, names: tuple[str, ...], date_format: str) -> pd.Series:
    first, *rest = (
        _stamps.as_spelt(columns[name], word) for name, word in zip(names, date_format.split(), strict=True)
    )
    return first.str.cat(rest, sep=" ").rename(" ".join(names))


def _bare(name: str) -> str:
    return re.sub(r"[ _](?:utc|gmt|lst|local|rtm)$", "", fold(split_unit(name)[0]).lstrip("#% "))


def names_a_part(name: str) -> bool:
    """Whether a column of numbers could begin a date or a time of day."""
    return re.fullmatch(f"{_PART_NAMES['year']}|{_PART_NAMES['hour']}", _bare(name)) is not None


def _named_parts(columns: Columns) -> dict[str, str]:
    """The column for each part of a time. A minute must follow an hour, which tells it from a month or a minimum."""
    parts: dict[str, str] = {}
    previous = None
    follows = dict(zip(list(_CLOCK_PARTS)[1:], _CLOCK_PARTS, strict=False))
    for name, cells in columns.items():
        bare = _bare(name)
        named = [part for part, spelling in _PART_NAMES.items() if re.fullmatch(spelling, bare) and part not in parts]
        allowed = [part for part in named if follows.get(part, previous) == previous]
        previous = allowed[-1] if allowed and (cells.dtype.kind in "iuf" or allowed[-1] == "month") else None
        if previous:
            parts[previous] = name
    return parts


def _day_parts(parts: dict[str, str]) -> tuple[str, ...]:
    for needed in (("year", "month", "day"), ("year", "day of year"), ("year", "day")):
        if all(part in parts for part in needed):
            return tuple(parts[part] for part in needed)
    return ()


def _clock_parts(parts: dict[str, str], columns: Columns) -> tuple[str, ...]:
    if "hour" in parts:
        return tuple(parts[part] for part in _CLOCK_PARTS if part in parts)
    for name, cells in columns.items():  # a `Time` of 1030 or 103000
        if fold(name) in ("time", "zeit", "uhrzeit") and cells.dtype.kind in "iu" and cells.max() >= 100:
            return (name,) if _run_together_seconds(cells).notna().all() else ()
    return ()


def joined_times(columns: Columns, split: SplitTime, reading: Reading) -> pd.Series | None:
    """The times, as UTC without a zone; None, with a warning, if columns named like parts of a date make none."""
    date_format, timezone = reading.date_format, reading.timezone
    if split.by_format and date_format is not None:
        cells = _in_a_row(columns, split.parts, date_format)
        return _stamps.from_format(cells, " ".join(date_format.split()), timezone)
    first = columns[split.parts[0]]
    clock = columns[split.clock[0]] if split.clock else None
    if clock is not None and len(split.day) == 1:
        first = _filled_down(first, clock)
        if date_format and date_format not in COUNTS and not any(_stamps.fits(x, date_format) for x in (first, clock)):
            cells = first.astype("string").str.cat(clock.astype("string"), sep=" ")
            return _stamps.from_format(cells.rename(" ".join(split.parts)), date_format, timezone)
    days = days_of(first, reading) if len(split.day) == 1 else _from_numbers(columns, split.day)
    if clock is not None and clock.dtype.kind == "O":
        if date_format and not _stamps.fits(first, date_format) and _stamps.fits(clock, date_format):
            clock = _stamps.from_format(clock, date_format, None).dt.strftime("%H:%M:%S.%f")
        times = _stamps.with_clocks(days, clock, timezone)
        for name in split.clock[1:]:
            times += _stamps.as_duration(columns[name] / 1000)
    else:
        times = to_utc(days + _stamps.as_duration(_seconds(columns, split.clock, days.index)), timezone)
    if times.hasnans:
        given = pd.DataFrame({name: columns[name] for name in split.parts}).notna().all(axis=1)
        if (bad := times.isna() & given).any():
            fault = f"{listing(split.parts)} make no valid time in data row {bad.argmax() + 1}"
            if bad.sum() < given.sum() / 2:
                bad_cells(f"Columns {fault}. " + advice("Correct the row, or declare its code with missing=."))
                return times
            warn(f"columns {fault}, and are not joined.", "If they are times, give date_format=.")
            return None
    return times


def days_of(cells: pd.Series, reading: Reading) -> pd.Series:
    """A column of dates beside a clock. They are days of the local calendar, which no zone shifts."""
    if cells.dtype.kind == "M":
        return in_nanoseconds(cells)
    if reading.date_format is not None and _stamps.fits(cells, reading.date_format):
        return _stamps.from_format(cells, reading.date_format, None)
    if cells.dtype.kind != "O":
        return _stamps.from_format(cells, "%Y%m%d", None)
    return _stamps.from_text(cells, reading.dayfirst, None)


def _filled_down(dates: pd.Series, clock: pd.Series) -> pd.Series:
    """Dates that are written once a day, as merged cells are exported, on every row of their day."""
    if not dates.hasnans or not (blank := dates.isna() & clock.notna()).any():
        return dates
    seconds = _stamps.clock_seconds(clock)[0] if clock.dtype.kind == "O" else clock
    same_day = ~(blank & (seconds < seconds.ffill().shift())).groupby(dates.notna().cumsum()).cummax()
    filled = dates.ffill().where(same_day)
    warn(
        f"{blank.sum()} row(s) have a time but no {dates.name!r}; {(blank & filled.notna()).sum()} of them "
        "take the date above, as their times run on from it. Write the date on every row to settle it."
    )
    return filled


def _from_numbers(columns: Columns, names: tuple[str, ...]) -> pd.Series:
    year, *month, day = (columns[name] for name in names)
    year = year.astype(float).pipe(lambda years: years.where(~years.between(0, 99), full_year(years)))
    year = year.where(year.between(pd.Timestamp.min.year + 1, pd.Timestamp.max.year - 2) & (year % 1 == 0))
    months = pd.Series(1.0, year.index)
    if month:
        named = month[0].map(lambda cell: MONTHS.get(fold(cell).rstrip("."), cell), na_action="ignore")
        months = pd.to_numeric(named, errors="coerce").astype(float).pipe(lambda x: x.where(x.isin(range(1, 13))))
    first = (12 * (year - 1970) + months - 1).to_numpy().astype("datetime64[M]")
    following = (first + np.timedelta64(1 if month else 12, "M")).astype("datetime64[D]")
    length = (following - first) / np.timedelta64(1, "D")
    since = (day.astype(float) - 1).pipe(lambda days: days.where((days >= 0) & (days < length)))
    return pd.Series(first.astype("datetime64[ns]"), year.index) + _stamps.as_duration((86400 * since).round(3))


def _seconds(columns: Columns, names: tuple[str, ...], index: pd.Index) -> pd.Series:
    """The time of day from hours, minutes and so on; NaN where one is out of range."""
    if len(names) == 1:
        values = columns[names[0]]
        if values.dtype.kind == "m":
            return values.dt.total_seconds()
        if values.max() >= 100 or "m" in _bare(names[0]):
            return _run_together_seconds(values)
    total = pd.Series(0.0, index)
    for name, (seconds, most) in zip(names, _CLOCK_PARTS.values(), strict=False):
        total += seconds * columns[name].astype(float).where(columns[name].between(0, most))
    return total


def _run_together_seconds(values: pd.Series) -> pd.Series:
    """Times written as 1030 or 103000."""
    digits = values.astype(float) * (100 if values.max() <= 2400 and "ss" not in fold(values.name) else 1)
    hours, minutes, seconds = digits // 10000, digits // 100 % 100, digits % 100
    return (3600 * hours + 60 * minutes + seconds).where(digits.between(0, 240000) & (minutes < 60) & (seconds < 60))
