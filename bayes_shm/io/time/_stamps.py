"""Dates and clock times in any usual spelling."""

import contextlib
import datetime
import re

import numpy as np
import pandas as pd

from bayes_shm._errors import InputError
from bayes_shm._messages import option
from bayes_shm.io._notices import advice, bad_cells, refusal
from bayes_shm.io.time._dates import DATE, is_date, to_days, with_past_years
from bayes_shm.io.time._local import to_utc, warn_of_far_dates
from bayes_shm.io.time._time_names import is_time_name
from bayes_shm.io.time._times import COUNTS, DAY, from_counts
from bayes_shm.io.time._zones import NAMED, zone_of_cells

_HALF_DAY = r"(?: ?(?P<half>[ap])\.? ?m\.?)?"
# An offset, which may be followed by the zone's name as Go, Java and JavaScript write it; or else a name alone.
_ZONE = (
    r" ?(?P<zone>(?:UTC|GMT)? ?[-+]\d\d?(?:[:.]?\d\d?)?(?::00)?(?= [A-Z]{3,4}$| ?[\[(]|$)|Z|[A-Z]{3,4}"
    rf"|{NAMED})(?:(?<=[\dZ])(?: [A-Z]{{3,4}}| ?[\[(][A-Z][^\])]*[\])]))?"
)
_FRACTION = r"(?:(?:[.,]|:(?=\d{3}))(?P<fraction>\d+))?"
_CLOCK = re.compile(
    rf"(?i)(?P<hour>\d\d?)[:h](?P<minute>\d\d)(?:[:m](?P<second>\d\d){_FRACTION}s?)?{_HALF_DAY}(?:{_ZONE})?"
)
# Only beside a date can 10.30 or 103000 be told from a number.
_CLOCK_BY_A_DATE = re.compile(
    rf"(?i)(?P<hour>\d\d?)(?:(?P<mark>[.-]?)(?P<minute>\d\d)(?:(?P=mark)(?P<second>\d\d){_FRACTION})?)?"
    rf"{_HALF_DAY}(?:{_ZONE})?"
)
_NO_FILE = r"(?!.*\.[a-z][a-z\d]{1,4}$)"  # a file's name may begin with a stamp, and is still only text
_STAMP = re.compile(
    rf"(?i)(?:[^\W\d_]{{2,10}}\.?,? )??(?P<date>{DATE})(?:(?:,? +|[T_-]| - ){_NO_FILE}(?P<clock>\d.*))?"
)

_LOOKED_AT = 25  # cells that show how a column is spelt; a few slips among them are outvoted
_EXAMPLE = datetime.datetime(2000, 11, 22, 11, 22, 33)  # every field fills its width, so it shows a format's length
_FAR_YEAR = r"(?<!\d)(?:0\d|1[0-6]|2[3-9]|[3-9]\d)\d\d(?!\d)"  # as in 9999-12-31, which databases write for none
_NOT_A_DATE = advice("is not a date. Correct it, declare it with missing=, or give date_format=, as in '%d/%m/%Y'.")


def is_stamp(cell: str) -> bool:
    """Whether a cell is a date, with or without a clock time."""
    found = _STAMP.fullmatch(cell)
    if found is None or not is_date(found["date"]):
        return False
    clock = found["clock"]
    if clock is None:
        return not found["date"].isdigit()
    # A date and a number, parted by a space, are two values.
    return is_clock(clock) or bool(
        re.match(r"\d\d?([.-])\d\d\1\d\d|\d{6}\b|\d{6}Z|\d\d? ?[AaPp][Mm]", clock)
        or ("T" + clock in cell and " " not in clock)
    )


def is_clock(cell: str) -> bool:
    return _CLOCK.fullmatch(cell) is not None


def leading(cells: pd.Series) -> list:
    """The first few cells that are filled."""
    first = cells.iloc[:_LOOKED_AT]
    return (cells.dropna().iloc[:_LOOKED_AT] if first.hasnans else first).tolist()


def holds_text(cells: pd.Series) -> bool:
    return cells.dtype.kind == "O" and cells.dtype != "category" and all(isinstance(x, str) for x in leading(cells))


def holds_dates(cells: pd.Series) -> bool:
    """Whether a column of text is one of dates."""
    sample = leading(cells)
    if not is_time_name(str(cells.name)) and any(
        re.fullmatch(r"\d[.-]\d+[.-]\d\d|\d\d[.-]\d[.-]\d\d", x) for x in sample
    ):
        return False  # labels such as 1.2.10
    return sum(map(is_stamp, sample)) > len(sample) / 2


def iso_times(cells: pd.Series) -> pd.Series | None:
    """ISO 8601 stamps, all in one zone or none, read by pandas' quick parser. Any other spelling gives None."""
    sample = leading(cells)
    if sample and all(re.match(r"\d{4}-\d\d?-\d", cell) for cell in sample):
        with contextlib.suppress(ValueError):
            times = pd.to_datetime(cells, format="ISO8601", cache=len(sample) > 1 and sample[0] == sample[1])
            return times.dt.as_unit("ns") if times.dtype.kind == "M" else None
    return None


def as_spelt(values: pd.Series, layout: str) -> pd.Series:
    """A column as text. Whole numbers get back the leading zeros that `layout` calls for."""
    if values.dtype.kind not in "iuf" or not (values.dropna().abs() < 1e18).all():
        return values.astype("string")
    whole, _, fraction = _EXAMPLE.strftime(layout).partition(".")
    spelling = f"{{:0{len(whole) + 7}.6f}}" if fraction else f"{{:0{len(whole)}.0f}}"
    if not fraction and (values.dropna() % 1 != 0).any():
        return values.astype("string")
    return values.map(spelling.format, na_action="ignore").astype("string")


def fits(values: pd.Series, date_format: str) -> bool:
    """Whether most of a column's first cells are dates under this format."""
    sample = pd.Series(leading(values))
    if sample.empty or values.dtype.kind not in "iufO":
        return False
    if date_format in COUNTS:
        low, high = COUNTS[date_format].era
        return values.dtype.kind != "O" and bool(sample.between(low, high).all())
    return _by_format(as_spelt(sample, date_format), date_format).notna().mean() > 0.5


def from_format(values: pd.Series, date_format: str, timezone: str | None) -> pd.Series:
    """A column as UTC times without a zone, by the format that the user gave."""
    if date_format in COUNTS:
        return from_counts(values, date_format, timezone)
    cells = as_spelt(values, date_format)
    times = _by_format(cells, date_format)
    fault = "does not fit " + option("date_format", date_format)
    _refuse_bad(cells, times, fault + advice(". Correct either, or declare it with missing=."))
    times = with_past_years(times) if "%y" in date_format else times
    return to_utc(times, None if re.search("%[zZ]", date_format) else timezone)


def _by_format(cells: pd.Series, date_format: str) -> pd.Series:
    day_ends = cells.str.contains(r"(?:^|[ T])24:?00(?::?00)?$", na=False) & ("%H" in date_format)
    cells = cells.mask(day_ends, cells[day_ends].str.replace(r"24(:?00(?::?00)?)$", r"00\1", regex=True))
    try:
        times = pd.to_datetime(cells, format=date_format, utc=True, errors="coerce").dt.tz_localize(None)
    except (ValueError, re.error) as error:
        raise InputError(
            option("date_format", date_format) + f" is not a valid format ({error}). Correct it."
        ) from error
    times = times.where(times.between(pd.Timestamp.min.ceil("D"), pd.Timestamp("2262"))).dt.as_unit("ns")
    return times + pd.to_timedelta(day_ends.astype(int), unit="D")


def from_text(cells: pd.Series, dayfirst: bool | None, timezone: str | None) -> pd.Series:
    """Dates as UTC times without a zone."""
    if (times := iso_times(cells)) is not None:
        return to_utc(times, timezone)
    dates, clocks = _split(cells.astype("string"))
    days = to_days(dates, dayfirst)
    if days.hasnans and (far := days.isna() & dates.str.contains(_FAR_YEAR, na=False)).any():
        warn_of_far_dates(cells, far)
        cells = cells.mask(far)
    _refuse_bad(cells, days)
    return with_clocks(days, clocks.fillna("00:00"), timezone, shown=cells)


def _split(cells: pd.Series) -> tuple[pd.Series, pd.Series]:
    """Stamps as their dates and their clock times."""
    first = _STAMP.fullmatch(next(iter(leading(cells)), ""))
    if first and first["clock"] and first.start("date") == 0:  # a logger writes every stamp to the same columns
        heads = cells.str.slice(stop=first.start("clock"))
        between = first.string[first.end("date") : first.start("clock")]
        if all(head.endswith(between) and is_date(head.removesuffix(between)) for head in heads.dropna().unique()):
            return heads.str.slice(stop=first.end("date")), cells.str.slice(first.start("clock")).str.lstrip()
    found = [_STAMP.fullmatch(cell) for cell in cells.fillna("").tolist()]
    dates, clocks = (
        pd.Series([match and match[part] for match in found], cells.index, "string", cells.name)
        for part in ("date", "clock")
    )
    return dates, clocks


def with_clocks(days: pd.Series, clocks: pd.Series, timezone: str | None, shown: pd.Series | None = None) -> pd.Series:
    """Days and the text of clock times as UTC times without a zone. Messages quote `shown`."""
    shown = clocks if shown is None else shown
    seconds, zones = clock_seconds(clocks)
    seconds = seconds.where(seconds <= DAY)
    _refuse_bad(shown, seconds)
    times = (days + as_duration(seconds)).rename(shown.name)
    zoned = zones.notna()
    if not zoned.any():
        return to_utc(times, timezone)
    if timezone is None and (bare := ~zoned & times.notna()).any():
        raise refusal(
            f"Column {shown.name!r} gives a time zone in some rows but not for {shown[bare].iloc[0]!r}.",
            "Say which zone such times are in with timezone=.",
        )
    utc = to_utc(times.mask(zoned), timezone)
    for zone, own in times.groupby(zones):
        utc[own.index] = to_utc(own, zone_of_cells(str(zone), timezone, own))
    return utc


def as_duration(seconds: pd.Series) -> pd.Series:
    """Seconds as durations, exact to the nanosecond for up to a hundred days."""
    nanoseconds = np.rint(seconds.to_numpy(float, na_value=np.nan) * 1e9)
    return pd.Series(nanoseconds.astype("timedelta64[ns]"), seconds.index)


def clock_seconds(clocks: pd.Series) -> tuple[pd.Series, pd.Series]:
    """Clock times as seconds since midnight, and the text of their zones; NaN where there is none."""
    if all(re.fullmatch(r"\d\d:\d\d[:\d.,]*", cell) for cell in leading(clocks)):
        times = iso_times("1970-01-01 " + clocks.astype("string").str.replace(",", ".", regex=False))
        if times is not None and times.dt.tz is None:
            return (times - pd.Timestamp(0)) / pd.Timedelta(1, "s"), pd.Series(np.nan, clocks.index)
    which, spellings = pd.factorize(clocks)
    seconds, zones = zip(*map(_clock, spellings.tolist()), (np.nan, None), strict=True)
    return pd.Series(np.array(seconds)[which], clocks.index), pd.Series(np.array(zones, object)[which], clocks.index)


def _clock(cell: str) -> tuple[float, str | None]:
    found = _CLOCK.fullmatch(cell) or _CLOCK_BY_A_DATE.fullmatch(cell)
    if found is None:
        return np.nan, None
    hour, minute, second = (int(found[part] or 0) for part in ("hour", "minute", "second"))
    if minute > 59 or second > 60 or (found["half"] and hour > 12):
        return np.nan, None
    if found["half"]:
        hour = hour % 12 + 12 * (found["half"].lower() == "p")
    zone = found["zone"] and (found["zone"] if "/" in found["zone"] else found["zone"].upper())
    return 3600 * hour + 60 * minute + second + float(f"0.{found['fraction'] or 0}"), zone


def _refuse_bad(cells: pd.Series, parsed: pd.Series, fault: str = _NOT_A_DATE) -> None:
    if parsed.hasnans and (bad := parsed.isna() & cells.notna()).any():
        where = f"Column {cells.name!r} has {cells[bad].iloc[0]!r} in data row {bad.argmax() + 1}"
        if bad.sum() > cells.count() / 2:
            raise InputError(f"{where}, which " + fault)
        bad_cells(f"{where}, which " + fault)
