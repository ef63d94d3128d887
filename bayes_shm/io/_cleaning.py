"""What every format's table goes through: plain names, numbers, missing values and UTC times."""

import dataclasses
import datetime
import re
from collections import Counter
from collections.abc import Collection

import numpy as np
import pandas as pd

from bayes_shm._errors import InputError, listing
from bayes_shm._messages import option
from bayes_shm.io._codes import mask_declared, mask_suspects, may_hold_codes
from bayes_shm.io._found import Found
from bayes_shm.io._notices import warn
from bayes_shm.io._reading import Reading, find_name, make_distinct, match_name, split_unit
from bayes_shm.io.text._numbers import MISSING, is_number, to_numbers
from bayes_shm.io.time import _stamps
from bayes_shm.io.time._calendar import Columns, SplitTime, days_of, find_split_times, joined_times, names_a_part
from bayes_shm.io.time._order import with_time_of_day
from bayes_shm.io.time._starts import takes_date_format
from bayes_shm.io.time._time_names import is_only_time_name, is_time_name, mentions_time, zone_in
from bayes_shm.io.time._times import COUNTS, to_utc

_TEXT_MARK = r"^'([=+@-])"  # the apostrophe that keeps a spreadsheet from running text as a formula


def with_plain_names(found: Found) -> Found:
    """The table with trimmed, distinct column names, and the units in them noted."""
    frame = found.frame
    if frame.empty:
        raise InputError("It has no data rows. Export it again.")
    names = [re.sub(_TEXT_MARK, r"\1", " ".join(str(name).split())) for name in frame.columns]
    if repeated := [name for name, count in Counter(names).items() if count > 1]:
        warn(f"several columns are named {listing(repeated)}; the later ones get '.1', '.2' and so on added.")
    units = [found.units.get(old) or split_unit(new)[1] for old, new in zip(frame.columns, names, strict=True)]
    frame = frame.set_axis(make_distinct(names), axis=1)
    stated = {name: unit for name, unit in zip(frame.columns, units, strict=True) if unit}
    return dataclasses.replace(found, frame=frame, units=stated)


def with_values(found: Found, reading: Reading, wanted: Collection[str] | None = None) -> Found:
    """The table with each column as the numbers, times or labels that it holds.

    With `wanted`, other columns are dropped unread, but for those named like times.
    """
    frame = found.frame
    options = reading.with_missing(found.missing) if found.missing else reading
    options = options.replace(timezone=_zone(found, reading), decimal=reading.decimal or found.decimal)
    if wanted is None and _has_nothing_to_clean(found, options):
        return found
    columns = {str(name): _trimmed(values, options) for name, values in frame.items()}
    splits = find_split_times(columns, options)
    names = [*(split.name for split in splits if split.name not in columns), *columns]
    named = None if reading.time is None else match_name(reading.time, names, "time column")
    if wanted is not None:
        kept = {match_name(name, names, "column") for name in wanted} | {named}
        names = [name for name in names if name in kept or is_time_name(name)]
    splits = [split for split in splits if split.name in names]
    times = _joined(columns, splits, found, options)
    parts = tuple(part for split in splits if split.name in times for part in split.parts if part != split.name)
    rest = {name: columns[name] for name in names if name in columns and name not in times}
    formatted = _taking_date_format(
        {name: rest[name] for name in rest if name not in parts}, named, options, bool(times)
    )
    is_used = formatted or found.used_date_format or takes_date_format(found.stated_start, reading)
    if options.date_format and not (is_used or _spell_format(columns, splits, options)):
        unused = option("date_format", options.date_format) + " is not used, since no column is written that way."
        warn(unused, "Name the column with time=, or leave the format out.")
    for name, values in rest.items():
        zoned = _in_zone_of([name], found, options)
        times[name] = _typed(values, zoned, name in formatted)
        if times[name].dtype.kind in "iuf" and reading.missing != ():
            times[name] = mask_suspects(times[name], found.format_codes)
    cleaned = pd.DataFrame({name: times[name] for name in names if name in times}, copy=False)
    return dataclasses.replace(found, frame=cleaned, time_parts=parts)


def time_column(frame: pd.DataFrame, reading: Reading) -> str | None:
    """The column that orders the rows: the one named by `time`, or else the evident one."""
    if reading.time is not None:
        return match_name(reading.time, list(frame.columns), "time column")
    dated = [str(name) for name, kind in frame.dtypes.items() if kind.kind == "M"]
    if len(dated) > 1:
        dated = list(dict.fromkeys(with_time_of_day(frame, name) for name in dated))
    if len(dated) > 1:  # of those named as times, the finest
        dated = sorted(filter(is_time_name, dated), key=lambda name: -frame[name].nunique())
    return dated[0] if dated else None


def _zone(found: Found, reading: Reading) -> str | None:
    if reading.timezone and found.timezone and reading.timezone.replace("UTC", "+00:00") != found.timezone:
        warn(option("timezone", reading.timezone) + f" is used, though the file states UTC{found.timezone}.")
    return reading.timezone or found.timezone


def _in_zone_of(names: Collection[str], found: Found, reading: Reading) -> Reading:
    """The options for columns whose heading or unit may state their zone."""
    zone = zone_in(" ".join(f"{name} {found.units.get(name, '')}" for name in names))
    return reading if zone is None else reading.replace(timezone=zone)


def _has_nothing_to_clean(found: Found, reading: Reading) -> bool:
    """Whether the table is only floats and at most one column of UTC times, as most recordings are."""
    frame = found.frame
    kinds = dict(frame.dtypes.items())
    dated = [str(name) for name, kind in kinds.items() if kind == "datetime64[ns]"]
    numbers = [name for name, kind in kinds.items() if kind in (np.float32, np.float64)]
    if reading.missing or reading.date_format or len(dated) > 1 or len(dated) + len(numbers) < len(kinds):
        return False
    if dated and (_in_zone_of(dated, found, reading).timezone):
        return False
    if reading.time is not None and find_name(reading.time, list(frame.columns)) is None:
        return False
    return not any(map(names_a_part, numbers)) and not any(may_hold_codes(frame[name].to_numpy()) for name in numbers)


def _trimmed(values: pd.Series, reading: Reading) -> pd.Series:
    if values.dtype.kind not in "OS" or isinstance(values.dtype, pd.CategoricalDtype):
        return values
    first = next(iter(_stamps.leading(values)), None)
    if isinstance(first, bool):
        return values
    if isinstance(first, bytes):
        values = values.map(lambda cell: cell.decode(reading.encoding or "utf-8"), na_action="ignore")
    elif isinstance(first, datetime.date) or not isinstance(values.dtype, pd.StringDtype):
        values = values.map(str, na_action="ignore")
    if first is None:
        return values
    codes = [str(code).removesuffix(".0") for code in reading.missing or ()]
    may_be_iso = reading.date_format is None and not any(map(_stamps.is_stamp, codes))
    if may_be_iso and (times := _stamps.iso_times(values)) is not None:
        return times
    cells = values.str.strip()
    cells = cells.str.replace(_TEXT_MARK, r"\1", regex=True) if cells.str.startswith("'").any() else cells
    return cells.mask(cells.isin([*MISSING, *codes]))


def _joined(columns: Columns, splits: list[SplitTime], found: Found, reading: Reading) -> Columns:
    """The times that several columns make up, and the dates among those columns."""
    result = {}
    for split in splits:
        parts = {name: columns[name] for name in split.parts}
        parts |= {name: mask_declared(x, reading.missing or ()) for name, x in parts.items() if x.dtype.kind in "iuf"}
        times = joined_times(parts, split, _in_zone_of(split.parts, found, reading))
        if times is not None:
            result[split.name] = times
            if len(split.day) == 1 and (day := columns[split.day[0]]).dtype.kind in "OM":
                result[split.day[0]] = _days_beside(day, reading)
    return result


def _days_beside(day: pd.Series, reading: Reading) -> pd.Series:
    words = (reading.date_format or "").split()
    spellings = (" ".join(words[:count]) for count in range(len(words), 0, -1))
    date_format = next((spelling for spelling in spellings if _stamps.fits(day, spelling)), None)
    return days_of(day, reading.replace(date_format=date_format))


def _spell_format(columns: Columns, splits: list[SplitTime], reading: Reading) -> bool:
    """Whether `date_format` went into joining columns."""
    date_format = str(reading.date_format)
    return any(
        split.by_format
        or (len(split.day) == 1 and date_format not in COUNTS)
        or any(_stamps.fits(columns[part], date_format) for part in split.parts)
        for split in splits
    )


def _taking_date_format(columns: Columns, named: str | None, reading: Reading, has_times: bool) -> list[str]:
    """The columns that `date_format` is for: the one named by `time`, or else those that are written that way."""
    if (date_format := reading.date_format) is None:
        return []
    usable = [name for name, values in columns.items() if values.dtype.kind in "iufO"]
    if date_format in COUNTS:
        usable = [name for name in usable if all(is_number(str(cell)) for cell in _stamps.leading(columns[name]))]
    if named is not None:
        return [named] if named in usable else []
    fitting = [name for name in usable if _stamps.fits(columns[name], date_format)]
    # Any text that fits is a date, but of numbers only those named as times, or else a lone first column.
    chosen = [
        name for name in fitting if columns[name].dtype.kind == "O" or mentions_time(name) or "dat" in name.lower()
    ]
    if chosen or has_times:
        return chosen
    dates = [name for name in usable if _stamps.holds_text(columns[name]) and _stamps.holds_dates(columns[name])]
    timed = [name for name in usable if is_only_time_name(name)]
    return (dates or timed or [name for name in fitting if len(fitting) == 1 or name == next(iter(columns))])[:1]


def _typed(values: pd.Series, reading: Reading, has_format: bool) -> pd.Series:
    if values.dtype.kind == "M":
        return to_utc(values, reading.timezone)
    if _stamps.holds_text(values) and (not has_format or reading.date_format in COUNTS):
        if _stamps.holds_dates(values):
            return _stamps.from_text(values, reading.dayfirst, reading.timezone)
        values = to_numbers(values, reading.decimal)
    if values.dtype.kind in "iuf":
        values = mask_declared(values, reading.missing or ())
    return _stamps.from_format(values, str(reading.date_format), reading.timezone) if has_format else values
