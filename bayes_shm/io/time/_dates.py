"""Calendar dates: month names, the order of day and month, and the century of a year of two digits."""

import datetime
import re
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayes_shm._errors import InputError
from bayes_shm.io._notices import advice, refusal, warn

# English, German, French, Spanish, Italian, Portuguese, Dutch and Scandinavian; three letters or more stand for each.
_MONTH_NAMES = (
    "january januar jänner janvier enero gennaio janeiro januari",
    "february februar février fevrier febrero febbraio fevereiro februari",
    "march märz maerz mrz mars marzo março maart mrt marts",
    "april avril abril aprile",
    "may mai mayo maggio maio mei maj",
    "june juni juin junio giugno junho",
    "july juli juillet julio luglio julho",
    "august août aout agosto augustus augusti",
    "september septembre septiembre settembre setembro",
    "october oktober octobre octubre ottobre outubro",
    "november novembre noviembre novembro",
    "december dezember décembre decembre diciembre dicembre dezembro desember",
)
MONTHS = {
    name[:length]: month
    for month, names in enumerate(_MONTH_NAMES, start=1)
    for name in names.split()
    for length in range(3, len(name) + 1)
    if name[:length] != "jui"  # June or July
}
_WORD = r"[^\W\d_]{3,10}"
_SPELLINGS = (
    r"(?P<year>\d{4})[./-](?P<month>\d\d?)[./-](?P<day>\d\d?)",
    r"(?P<year>\d{4})(?:[年년] ?|\.? )(?P<month>\d\d?)(?:[月월] ?|\.? )(?P<day>\d\d?)[日일.]?",
    r"(?P<day>\d\d?)(?P<mark>[./-])(?P<month>\d\d?)[./-](?P<year>\d{4}|\d\d)",
    r"(?P<day>\d\d?)(?P<mark>\.? )(?P<month>\d\d?)\.? (?P<year>(?:19|20)\d\d)",
    rf"(?P<day>\d\d?)(?:\.|st|nd|rd|th| de)?[ /-]?(?P<month>{_WORD})(?:\.| de|,)?[ /-]?(?P<year>\d{{4}}|\d\d)",
    rf"(?P<month>{_WORD})\.?[ /-](?P<day>\d\d?)(?:st|nd|rd|th)?(?:,? |[/-])(?P<year>\d{{4}})",
    rf"(?P<year>\d{{4}})[ /-](?P<month>{_WORD})\.?[ /-](?P<day>\d\d?)",
    r"(?P<year>(?:19|20)\d\d)(?P<month>[01]\d)(?P<day>[0-3]\d)",
)
DATE = "|".join(re.sub(r"\?P<\w+>", "?:", spelling) for spelling in _SPELLINGS)
_PATTERNS = [re.compile(spelling, re.IGNORECASE) for spelling in _SPELLINGS]
_YEARS_AHEAD = 10  # a year of two digits that would lie further ahead belongs to the last century


class _Written(NamedTuple):
    """A date as if its day came before its month; `mark` parts the two, and is empty if their order is certain."""

    day: int
    month: int
    year: str
    mark: str
    text: str


def _parts(cell: str) -> _Written | None:
    found = next(filter(None, (pattern.fullmatch(cell) for pattern in _PATTERNS)), None)
    if found is None:
        return None
    month = int(found["month"]) if found["month"].isdecimal() else MONTHS.get(found["month"].lower())
    if month is None:
        return None
    return _Written(int(found["day"]), month, found["year"], found.groupdict().get("mark", "")[:1], cell)


def is_date(cell: str) -> bool:
    return _parts(cell) is not None


def to_days(dates: pd.Series, dayfirst: bool | None) -> pd.Series:
    """Dates as the midnights that begin them; NaT for what is no date."""
    which, spellings = pd.factorize(dates)
    written = [_parts(cell) for cell in spellings.tolist()]
    open_order = [date for date in written if date and date.mark]
    if open_order and dayfirst is None:
        dayfirst = _day_is_first(open_order, dates.name)
    if wrong := next((date for date in open_order if (date.month if dayfirst else date.day) > 12), None):
        raise refusal(
            f"Column {dates.name!r} has {wrong.text!r}, which cannot have its {'day' if dayfirst else 'month'} first.",
            "Check dayfirst=, and that all rows are spelt one way; if the year is first, give date_format=.",
        )
    if not dayfirst:
        written = _in_likelier_order(written, dates.name)
    days = [date and _day(date.year, *_month_and_day(date, dayfirst)) for date in written]
    result = pd.Series(np.array([*days, None], "datetime64[ns]")[which], dates.index, name=dates.name)
    if any(date and len(date.year) == 2 for date in written):
        _warn_of_the_future(result)
    return result


def _in_likelier_order(written: list[_Written | None], column: object) -> list[_Written | None]:
    """Dates such as 21MAR01 or 23-Jun-05 with the year first, if they then follow each other far more closely."""
    dates = [date for date in written if date]
    if not dates or not all(
        len(date.year) == 2 and not date.mark and re.match(r"\d\d[ /-]?\D{3,}\d\d$", date.text) for date in dates
    ):
        return written
    swapped = [date and date._replace(day=int(date.year), year=f"{date.day:02d}") for date in written]

    def days_travelled(candidates: list[_Written | None]) -> float:
        days = [_day(date.year, date.month, date.day) for date in candidates if date]
        return np.abs(np.diff([day.toordinal() for day in days if day])).sum() if all(days) else np.inf

    usual, other = days_travelled(written), days_travelled(swapped)
    is_closer = other < usual / 2
    # A yearly survey that is dated on the first of a month looks like a run of days in 2001.
    is_swapped = is_closer and (usual == np.inf or any(date.day != 1 for date in dates))
    # One date alone is questioned if it would be more recent the other way round. UFF fixes the order of a start.
    is_open = len(dates) == 1 and int(dates[0].year) < dates[0].day <= datetime.date.today().year % 100
    if is_closer or (is_open and column != "start_time"):
        fault = (
            f"dates such as {dates[0].text!r} in {column!r} are read with the {'year' if is_swapped else 'day'} first."
        )
        warn(fault, "Say which comes first with date_format=, as in '%y-%b-%d', or with dayfirst=True.")
    return swapped if is_swapped else written


def _month_and_day(date: _Written, dayfirst: bool | None) -> tuple[int, int]:
    return (date.month, date.day) if dayfirst or not date.mark else (date.day, date.month)


def _day(year: str, month: int, day: int) -> datetime.date | None:
    number = full_year(int(year)) if len(year) == 2 else int(year)
    try:
        return datetime.date(number, month, day) if pd.Timestamp.min.year < number < pd.Timestamp.max.year else None
    except ValueError:
        return None


def full_year[Years: (int, pd.Series)](year: Years) -> Years:
    """The year that ends in the same two digits, within the last ninety years or the next ten."""
    latest = datetime.date.today().year + _YEARS_AHEAD
    return latest - (latest - year) % 100


def with_past_years(times: pd.Series) -> pd.Series:
    """Times that `strptime` made of two-digit years, moved to the century that `full_year` gives."""
    early = times.dt.year > full_year(times.dt.year)
    times = times.mask(early, times - pd.DateOffset(years=100))
    _warn_of_the_future(times)
    return times


def _warn_of_the_future(times: pd.Series) -> None:
    if times.max() > pd.Timestamp.now() + pd.Timedelta(days=366):
        warn(
            f"column {times.name!r} has years of two digits, and {times.max():%Y-%m-%d} lies in the future.",
            "Write the years in full, or give date_format= if the year is first.",
        )


def _day_is_first(dates: list[_Written], column: object) -> bool:
    if any(date.month > 12 for date in dates):
        return False
    short = [date for date in dates if len(date.year) == 2]
    year_first = [_day(f"{date.day:02d}", date.month, int(date.year)) for date in short]
    could_be_year = bool(short) and all(year_first)
    if all(date.mark == "." for date in dates):
        if not could_be_year or _favours_day_first(short, list(filter(None, year_first)), column):
            return True
    elif not could_be_year and (any(date.day > 12 for date in dates) or all(date.day == date.month for date in dates)):
        return True
    example = next((date for date in dates if date.day != date.month), dates[0])
    raise InputError(
        f"The dates in column {column!r}, such as {example.text!r}, are ambiguous: the day or the month"
        f"{' or the year' * could_be_year} could be first. "
        + advice("Give dayfirst=True or dayfirst=False")
        + (advice(", or a date_format=.") if could_be_year else ".")
    )


def _favours_day_first(dates: list[_Written], year_first: list[datetime.date], column: object) -> bool:
    """Whether dates such as 13.01.24 lie closer together with the day first, as is the custom with dots."""
    day_first = list(filter(None, (_day(date.year, date.month, date.day) for date in dates)))
    if len(day_first) < len(dates):
        return False
    if len(dates) == 1 and day_first[0].year < year_first[0].year <= datetime.date.today().year:
        warn(
            f"{dates[0].text!r} in {column!r} is taken as {day_first[0]}, but could be {year_first[0]}.",
            "Confirm with dayfirst=True, or give date_format=.",
        )
    return max(day_first) - min(day_first) <= max(year_first) - min(year_first)
