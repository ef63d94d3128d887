"""Dates in any usual spelling as UTC, and rows put in time order."""

import contextlib
import datetime
import re

import numpy as np
import pandas as pd

from bayes_shm._errors import InputError, warn
from bayes_shm.io._reading import Reading, fold, split_unit

_MONTH = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\.?"
_CLOCK = r"\d{1,2}:\d\d(?::\d\d(?:[.,]\d+)?)?(?: ?[ap]m)?"
_YEAR_LAST = r"(\d{1,2})([./-])(\d{1,2})[./-](\d{4}|\d\d)"
_DATE = (
    rf"\d{{4}}[./-]\d{{1,2}}[./-]\d{{1,2}}|{_YEAR_LAST}|\d{{1,2}}\.?[ /-]?{_MONTH}[ /-]?(?:\d{{4}}|\d\d)"
    rf"|{_MONTH} \d{{1,2}},? \d{{4}}"
)
_ZONE = r" ?(?:Z|UTC|GMT|(?:UTC|GMT)?[-+]\d\d?(?::?\d\d)?|[A-Z]{3,4})"
_STAMP = re.compile(
    rf"(?i)(?:[a-z]{{3,9}},? )?(?:{_DATE})(?:,?[ T_]+{_CLOCK}(?:{_ZONE})?)?|\d{{8}}T\d{{6}}(?:{_ZONE})?"
)
_OFFSET = r":\d\d(?:\.\d+)? ?(?:[AaPp][Mm] ?)?(?:Z|[-+]\d\d(?::?\d\d)?)$|T\d{6}(?:Z|[-+][\d:]+)$"
_ZONE_NAMES = {"UTC": 0, "GMT": 0, "WET": 0, "WEST": 1, "CET": 1, "CEST": 2, "MEZ": 1, "MESZ": 2, "EET": 2, "EEST": 3}
_TIME_NAME = re.compile(
    r"t|time|times|date|date[ _/]?time|time[ _]?stamp|zeit|datum"
    r"|(time|elapsed)([ _](s|ms|us|utc|time))?|seconds|x_value"
)
# The seconds in one unit, the count at the start of 1970, and the counts that fall between 1990 and 2070.
_COUNTS = {
    "excel": (86400.0, 25569, (32874, 62094)),
    "matlab": (86400.0, 719529, (726834, 756054)),
    "unix": (1.0, 0, (6.3e8, 3.2e9)),
    "unix_ms": (1e-3, 0, (6.3e11, 3.2e12)),
}


def is_stamp(cell: str) -> bool:
    return _STAMP.fullmatch(cell) is not None


def is_clock(cell: str) -> bool:
    return re.fullmatch(_CLOCK, cell, re.IGNORECASE) is not None


def is_time_name(label: str) -> bool:
    return _TIME_NAME.fullmatch(fold(split_unit(label)[0])) is not None


def holds_dates(cells: pd.Series) -> bool:
    """Whether a column of text is one of dates."""
    sample = cells.dropna().iloc[:25]
    if not is_time_name(str(cells.name)) and any(
        re.fullmatch(r"\d[.-]\d+[.-]\d\d|\d\d[.-]\d[.-]\d\d", x) for x in sample
    ):
        return False  # labels such as 1.2.10
    return sum(map(is_stamp, sample)) > len(sample) / 2


def count_format(values: pd.Series) -> str | None:
    """The `date_format` under which these numbers would be dates of our era, if any."""
    return next((name for name, (*_, era) in _COUNTS.items() if era[0] < values.min() <= values.max() < era[1]), None)


def from_counts(values: pd.Series, reading: Reading, source: str) -> pd.Series:
    """Numbers as times, by `date_format`."""
    if reading.date_format not in _COUNTS:
        return from_text(values.astype("Int64").astype("string"), reading, source)
    unit, origin, _ = _COUNTS[reading.date_format]
    times = pd.to_datetime((values - origin) * unit, unit="s").dt.round("ms" if unit > 1 else "us")
    return to_utc(times, reading.timezone if unit > 1 else None, source)


def from_text(cells: pd.Series, reading: Reading, source: str) -> pd.Series:
    """Dates as UTC times without a zone."""
    cells = cells.astype("string")
    if reading.date_format is not None and reading.date_format not in _COUNTS:
        layouts, zoned = [reading.date_format], np.full(len(cells), "%z" in reading.date_format)
    else:
        with contextlib.suppress(ValueError):  # the usual case, at full speed
            if cells.dropna().iloc[:25].str.match(r"\d{4}-").all():
                return to_utc(pd.to_datetime(cells, format="ISO8601"), reading.timezone, source)
        cells = _regular(cells, reading.dayfirst)
        layouts, zoned = ["ISO8601", "mixed"], cells.str.contains(_OFFSET, na=False).to_numpy()
    day_ends = cells.str.contains(r"[ T]24:00(?::00)?$", na=False)
    cells = cells.mask(day_ends, cells[day_ends].str.replace("24:00", "00:00", n=1))
    times = pd.Series(pd.NaT, index=cells.index, dtype="datetime64[ns, UTC]", name=cells.name)
    for layout in layouts:
        left = times.isna() & cells.notna()
        if layout == "mixed":  # the lenient parser would make a date of nearly anything
            left &= cells.where(left).map(is_stamp, na_action="ignore").eq(True)
        times[left] = pd.to_datetime(cells[left], format=layout, utc=True, errors="coerce")
    if (bad := times.isna() & cells.notna()).any():
        raise InputError(
            f"Column {cells.name!r} has {cells[bad].iloc[0]!r} in data row {bad.argmax() + 1}, which is not a date. "
            "Correct it, declare it with missing=, or give date_format=, as in '%d/%m/%Y %H:%M'."
        )
    if zoned.any() and reading.timezone is None and (bare := ~zoned & cells.notna()).any():
        raise InputError(
            f"Column {cells.name!r} gives a time zone in some rows but not for {cells[bare].iloc[0]!r}. "
            "Say which zone such times are in with timezone=."
        )
    times = times.dt.tz_localize(None) + pd.to_timedelta(day_ends.astype(int), unit="D")
    return times.where(zoned, to_utc(times.mask(zoned), reading.timezone, source))


def _regular(cells: pd.Series, dayfirst: bool | None) -> pd.Series:
    """Dates with the year first, decimal points and numeric offsets."""
    cells = cells.str.replace(r"(:\d\d),(\d)", r"\1.\2", regex=True).str.replace(
        r"(\d)(?:_|, | +)(\d+:)", r"\1 \2", regex=True
    )
    cells = cells.str.replace(r" ?(?:UTC|GMT)([-+])(\d)\b", r"\g<1>0\2", regex=True)
    cells = cells.str.replace(r" ?(?:UTC|GMT)([-+])", r"\1", regex=True)
    for name in cells.str.extract(r":\d\d(?:\.\d+)?(?: ?[AP]M)? ?([A-Z]{3,4})$")[0].dropna().unique():
        if name not in _ZONE_NAMES:
            raise InputError(
                f"Column {cells.name!r} names the time zone {name!r}, and such letters can stand for several. "
                f"Give timezone=, and a date_format= that ends in {name!r}."
            )
        cells = cells.str.replace(rf" ?{name}$", f"+{_ZONE_NAMES[name]:02d}:00", regex=True)
    parts = cells.str.extract(rf"^(?:[A-Za-z]{{3,9}},? )?{_YEAR_LAST}\b(.*)").dropna()
    if parts.empty:
        return cells
    if dayfirst is None:
        dayfirst = _day_is_first(parts, cells)
    day, month = (parts[0], parts[2]) if dayfirst else (parts[2], parts[0])
    century = np.where(parts[3].str.len() == 4, "", np.where(parts[3] < "70", "20", "19"))
    if (wrong := month.astype(int) > 12).any():
        raise InputError(
            f"Column {cells.name!r} has {cells[wrong.idxmax()]!r}, which cannot have its "
            f"{'day' if dayfirst else 'month'} first. Check dayfirst=, and that all rows are spelt one way."
        )
    ordered = century + parts[3] + "-" + month.str.zfill(2) + "-" + day.str.zfill(2) + parts[4]
    return ordered.reindex(cells.index).fillna(cells).rename(cells.name)


def _day_is_first(parts: pd.DataFrame, cells: pd.Series) -> bool:
    first, second = parts[0].astype(int), parts[2].astype(int)
    if (second > 12).any():
        return False
    full_year = (parts[3].str.len() == 4).all()
    if (parts[1] == ".").all() or (full_year and ((first > 12).any() or (first == second).all())):
        return True
    raise InputError(
        f"The dates in column {cells.name!r}, such as {cells[(first != second).idxmax()]!r}, are ambiguous: the day "
        f"or the month{'' if full_year else ' or the year'} could be first. Give dayfirst=True or dayfirst=False"
        f"{'' if full_year else ', or a date_format='}."
    )


def as_time(value: str | datetime.datetime, argument: str) -> pd.Timestamp:
    """A time written year first, as UTC without a zone."""
    try:
        return pd.to_datetime(value, format="ISO8601", utc=True).tz_localize(None)
    except ValueError as error:
        raise InputError(f"{argument} must be written as 2024-01-31 or 2024-01-31T12:00, not {value!r}.") from error


def to_utc(times: pd.Series, timezone: str | None, source: str) -> pd.Series:
    """Times as UTC without a zone; those that carry no zone are in `timezone`, or are left as they are."""
    if times.dt.tz is None and timezone is not None:
        times = _localise(times, timezone, source)
    if times.dt.tz is not None:
        times = times.dt.tz_convert("UTC").dt.tz_localize(None)
    return times.dt.as_unit("ns")


def _localise(times: pd.Series, timezone: str, source: str) -> pd.Series:
    try:
        summer, winter = (
            times.dt.tz_localize(timezone, ambiguous=np.full(len(times), flag), nonexistent="NaT")
            for flag in (True, False)
        )
    except (KeyError, ValueError) as error:
        raise InputError(f"Unknown timezone {timezone!r}. Use a name such as 'Europe/Berlin', or '+01:00'.") from error
    if (skipped := summer.isna() & times.notna()).any():
        raise InputError(
            f"{times[skipped].iloc[0]} did not exist in {timezone}, where the clocks went forward. If the logger "
            "keeps one offset all year, give that, as in timezone='+01:00'."
        )
    twice = times[(summer != winter) & times.notna()]
    for _, night in twice.groupby(twice.dt.date):
        steps = night.diff()
        back = steps < pd.Timedelta(0) if (steps < pd.Timedelta(0)).any() else steps == pd.Timedelta(0)
        if back.sum() != 1:
            warn(
                f"{source}: {night.iloc[0]} came twice in {timezone}, and the order of the rows does not show which "
                "is meant; summer time is taken. Write the times with their offset to settle it."
            )
        else:
            later = night.index[back.cummax()]
            summer[later] = winter[later]
    return summer


def in_time_order(frame: pd.DataFrame, time: str, source: str) -> pd.DataFrame:
    """The rows sorted by time, less any written twice; series that are each in order are left as they are."""
    times = frame[time].dropna()
    if (times.is_monotonic_increasing and times.is_unique) or _is_ordered_by_group(frame, time):
        return frame
    distinct = frame.drop_duplicates()
    if distinct[time].dropna().is_unique or _is_ordered_by_group(distinct, time):
        if len(distinct) < len(frame):
            warn(
                f"{source}: {len(frame) - len(distinct)} row(s) repeat an earlier row exactly, time included, and "
                "are left out. Give keep_order=True to keep them."
            )
        frame = distinct
    elif (times != times.dt.normalize()).any() and not _groupings(distinct, time):
        repeated = distinct[time].dropna().loc[lambda stamps: stamps.duplicated()]
        warn(
            f"{source}: {len(repeated)} time(s) in {time!r} are repeated with other values, first {repeated.iloc[0]}; "
            "all are kept. If the clocks went back then, give timezone=, as in 'Europe/Berlin'."
        )
    if not frame[time].dropna().is_monotonic_increasing:
        warn(f"{source}: the rows were not in order of {time!r}, and are sorted. Give keep_order=True to prevent it.")
        frame = frame.sort_values(time, kind="stable")
    return frame.reset_index(drop=True)


def _groupings(frame: pd.DataFrame, time: str) -> list[str]:
    """The columns that could name structures: few labels, none of which has a time twice."""
    return [
        name
        for name, values in frame.items()
        if isinstance(name, str)
        and values.dtype.kind in "Oiu"
        and 1 < values.nunique() <= len(frame) / 2
        and (values.dtype.kind == "O" or frame[time].nunique() <= 0.75 * len(frame))
        and not frame.duplicated([name, time]).any()
    ]


def _is_ordered_by_group(frame: pd.DataFrame, time: str) -> bool:
    dated = frame.dropna(subset=time)
    return any(dated.groupby(name)[time].is_monotonic_increasing.all() for name in _groupings(dated, time))
