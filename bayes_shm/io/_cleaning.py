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
from bayes_shm.io._codes import mask_declared, mask_suspects
from bayes_shm.io._found import Found, StatedZone
from bayes_shm.io._notices import warn
from bayes_shm.io._reading import Reading, find_name, make_distinct, match_name, split_unit
from bayes_shm.io.text._encoding import plain_spaces
from bayes_shm.io.text._labels import are_labels, is_label_name, is_na_a_label
from bayes_shm.io.text._layout import is_value
from bayes_shm.io.text._numbers import MISSING, is_missing, is_number, to_numbers
from bayes_shm.io.text._units import is_unit, without_unit
from bayes_shm.io.time import _stamps
from bayes_shm.io.time._calendar import Columns, SplitTime, days_of, find_split_times, joined_times, names_a_part
from bayes_shm.io.time._local import checked, to_utc, zone_to_use
from bayes_shm.io.time._order import with_time_of_day
from bayes_shm.io.time._starts import takes_date_format
from bayes_shm.io.time._time_names import is_only_time_name, is_time_name, mentions_time
from bayes_shm.io.time._times import COUNTS
from bayes_shm.io.time._zones import zone_in

_ZONE_COLUMN = re.compile(r"(?i)tz(?:_cd)?|time[ _]?zone|zeitzone|(?:utc|gmt)[ _]?offset")
_TEXT_MARK = r"^'([=+@-])"  # the apostrophe that keeps a spreadsheet from running text as a formula


def with_plain_names(found: Found) -> Found:
    """The table with trimmed, distinct column names, and the units in them noted."""
    frame = found.frame
    if frame.empty:
        raise InputError("It has no data rows. Export it again.")
    names = [re.sub(_TEXT_MARK, r"\1", " ".join(str(name).split())) for name in frame.columns]
    if repeated := [name for name, count in Counter(names).items() if count > 1]:
        warn(f"several columns are named {listing(repeated)}; the later ones get '.1', '.2' and so on added.")
    units = [found.units.get(old) or _unit_in(new) for old, new in zip(frame.columns, names, strict=True)]
    if repeated or names != frame.columns.tolist():
        frame = frame.set_axis(make_distinct(names), axis=1)
    stated = {name: unit for name, unit in zip(frame.columns, units, strict=True) if unit}
    return dataclasses.replace(found, frame=frame, units=stated)


def _unit_in(heading: str) -> str:
    """The unit in `Temp (°C)` or in `Temp, °C`."""
    _, comma, last = heading.rpartition(", ")
    return split_unit(heading)[1] or (last if comma and is_unit(last) else "")


def with_values(found: Found, reading: Reading, wanted: Collection[str] | None = None) -> Found:
    """The table with each column as the numbers, times or labels that it holds.

    With `wanted`, other columns are dropped unread, but for those named like times.
    """
    frame = found.frame
    if wanted is None and _has_nothing_to_clean(found, reading):
        for _, values in frame.items() if reading.missing is None else ():
            if values.dtype.kind == "f":
                mask_suspects(values, ())  # which only warns, since the format has no codes of its own
        return found
    options = reading.with_missing(found.missing) if found.missing else reading
    options = options.replace(decimal=reading.decimal or found.decimal)
    naming = [match_name(name, list(frame.columns), "column") for name in reading.names_from or ()]
    columns = {str(name): _trimmed(values, options) for name, values in frame.items() if name not in naming}
    splits = find_split_times(columns, options)
    names = [*(split.name for split in splits if split.name not in columns), *frame.columns]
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
    units = dict(found.units)
    for name, values in rest.items():
        if _stamps.holds_text(values) and (measured := without_unit(values)):
            values, units[name] = measured
        values = _typed(values, _in_zone_of([name], found, options), name in formatted)
        if values.dtype.kind == "M" and not _states_zones(rest[name], options):
            values = checked(values, _heading_zone([name], found), found.timezone, reading.timezone)
        elif values.dtype.kind in "iuf" and reading.missing != () and not naming:
            values = mask_suspects(values, found.format_codes)
        times[name] = values
    times |= {name: _as_names(frame[name]) for name in naming}
    cleaned = pd.DataFrame({name: times[name] for name in names if name in times}, copy=False)
    zones = [name for name in rest if _ZONE_COLUMN.fullmatch(name)]
    dated = [
        name for name in cleaned if cleaned[name].dtype.kind == "M" and not _states_zones(columns.get(name), options)
    ]
    if zones and dated and not _in_zone_of(dated[:1], found, options).timezone:
        warn(f"the time zones in column {zones[0]!r} are not applied to {dated[0]!r}.", "Give timezone=.")
    return dataclasses.replace(found, frame=cleaned, units=units, time_parts=parts)


def _as_names(cells: pd.Series) -> pd.Series:
    """The sensors' names in a long table, exactly as they are written."""
    return cells.str.strip().replace("", None) if _stamps.holds_text(cells) and cells.notna().any() else cells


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


def _heading_zone(names: Collection[str], found: Found) -> StatedZone | None:
    stated = (zone_in(text) for name in names for text in (name, found.units.get(name, "")))
    return next(filter(None, stated), None)


def _in_zone_of(names: Collection[str], found: Found, reading: Reading) -> Reading:
    """The options with the zone in which the times of these columns are written."""
    zone = zone_to_use(_heading_zone(names, found), found.timezone, reading.timezone)
    return reading if zone == reading.timezone else reading.replace(timezone=zone)


def _states_zones(cells: pd.Series | None, reading: Reading) -> bool:
    """Whether times are instants as they stand: their cells have a zone, or they count Unix or LabVIEW time."""
    if cells is None or cells.dtype.kind == "M":
        return cells is not None and cells.dt.tz is not None
    if cells.dtype.kind != "O":
        return reading.date_format in COUNTS and COUNTS[reading.date_format].seconds <= 1
    return all(
        re.search(r":\d\d[\d.,:]* ?(?:[-+]\d|Z|(?![AP]M)[A-Z]{3})", str(cell)) for cell in _stamps.leading(cells)
    )


def _has_nothing_to_clean(found: Found, reading: Reading) -> bool:
    """Whether the table is only floats and at most one column of UTC times, as most recordings are."""
    frame = found.frame
    kinds = dict(frame.dtypes.items())
    dated = [str(name) for name, kind in kinds.items() if kind == "datetime64[ns]"]
    numbers = [name for name, kind in kinds.items() if kind in (np.float32, np.float64)]
    if reading.missing or found.missing or found.format_codes or reading.date_format:
        return False
    if len(dated) > 1 or len(dated) + len(numbers) < len(kinds):
        return False
    if reading.names_from or (dated and (reading.timezone or found.timezone or _heading_zone(dated, found))):
        return False
    if reading.time is not None and find_name(reading.time, list(frame.columns)) is None:
        return False
    return not any(map(names_a_part, numbers))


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
    if not str(first).isascii():
        values = values.map(plain_spaces, na_action="ignore")
    codes = [str(code).removesuffix(".0") for code in reading.missing or ()]
    may_be_iso = reading.date_format is None and not any(map(_stamps.is_stamp, codes))
    if may_be_iso and (times := _stamps.iso_times(values)) is not None:
        return times
    cells = values.str.strip()
    cells = cells.str.replace(_TEXT_MARK, r"\1", regex=True) if cells.str.startswith("'").any() else cells
    blank = cells.isin([*MISSING, *codes])
    if "NA" not in codes and (is_na := cells == "NA").any() and _keeps_na(cells[is_na | ~blank], reading):
        blank &= ~is_na
    return cells.mask(blank)


def _keeps_na(cells: pd.Series, reading: Reading) -> bool:
    """Whether NA is a label in this column, though R writes it for a missing value."""
    name, written = str(cells.name), cells.value_counts().to_dict()
    others = Counter({str(cell): count for cell, count in written.items() if not is_missing(str(cell))})
    # A number, a date or a number with its unit is a measurement.
    if any(is_value(cell.split()[0]) or is_value(cell) for cell, _ in others.most_common(3)) and not are_labels(
        name, others
    ):
        return False
    counts = others + Counter(NA=written["NA"])
    if is_na_a_label(name, counts) or (reading.missing == () and len(counts) > 1):
        return True
    if is_label_name(name) and len(counts) > 1:
        warn(f"NA in column {name!r} is read as missing.", "If it is a label, give missing=[]; if not, missing='NA'.")
    return False


def _joined(columns: Columns, splits: list[SplitTime], found: Found, reading: Reading) -> Columns:
    """The times that several columns make up, and the dates among those columns."""
    result = {}
    for split in splits:
        parts = {name: columns[name] for name in split.parts}
        parts |= {name: mask_declared(x, reading.missing or ()) for name, x in parts.items() if x.dtype.kind in "iuf"}
        times = joined_times(parts, split, _in_zone_of(split.parts, found, reading))
        if times is not None:
            if not _states_zones(columns[split.parts[-1]], reading):
                zones = _heading_zone(split.parts, found), found.timezone, reading.timezone
                times = checked(times.rename(split.name), *zones)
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
        values = to_numbers(values, reading.decimal, may_be_mixed=bool(reading.names_from))
    if values.dtype.kind in "iuf":
        values = mask_declared(values, reading.missing or ())
    return _stamps.from_format(values, str(reading.date_format), reading.timezone) if has_format else values
