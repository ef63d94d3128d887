"""Local times turned into UTC: the hours that a change of the clocks repeats or skips, and which zone to go by."""

import numpy as np
import pandas as pd

from bayes_shm._messages import option
from bayes_shm.io._found import StatedZone
from bayes_shm.io._notices import advice, bad_cells, warn
from bayes_shm.io.time._zones import read_zone

# What nanoseconds since 1970 can hold, less room for a zone's offset and a clock time.
EARLIEST, LATEST = np.datetime64("1678", "s"), np.datetime64("2262", "s")


def to_utc(times: pd.Series, timezone: str | None) -> pd.Series:
    """Times as UTC without a zone; those that carry no zone are in `timezone`, or are left as they are."""
    if times.dt.tz is not None:
        return in_nanoseconds(times.dt.tz_convert(None))
    times = in_nanoseconds(times)
    if timezone is None:
        return times
    utc, unsettled = _localised(times, timezone)
    if (skipped := utc.isna() & times.notna()).any():
        cure = advice("If the logger keeps one offset all year, give that, as in timezone='+01:00'.")
        bad_cells(f"{times[skipped].iloc[0]} did not exist in {timezone}, where the clocks went forward. " + cure)
    if unsettled:
        warn(
            f"{unsettled[0]} came twice in {timezone}, and the order of the rows does not show which is meant; "
            "summer time is taken. Write the times with their offset to settle it."
        )
    return utc


def in_nanoseconds(times: pd.Series) -> pd.Series:
    """Times without a zone in the unit of all tables. Dates such as 9999-12-31, which stand for none, go missing."""
    if times.dt.unit != "ns" and (far := (times < EARLIEST) | (times >= LATEST)).any():
        warn_of_far_dates(times.astype(str), far)
        times = times.mask(far)
    return times.dt.as_unit("ns")


def warn_of_far_dates(cells: pd.Series, far: pd.Series) -> None:
    where = f"first {cells[far].iloc[0]} in data row {far.argmax() + 1}"
    warn(f"column {cells.name!r} has {far.sum()} date(s) outside 1678 to 2261, {where}. They are read as missing.")


def _localised(times: pd.Series, timezone: str) -> tuple[pd.Series, list[pd.Timestamp]]:
    """The times in UTC, with NaT for those that did not exist; and repeated hours that the rows' order leaves open."""
    summer, winter = (
        times.dt.tz_localize(read_zone(timezone), ambiguous=np.full(len(times), flag), nonexistent="NaT").dt.tz_convert(
            None
        )
        for flag in (True, False)
    )
    is_twice = ((summer != winter) & summer.notna())[times.notna()]
    if not is_twice.any():
        return summer, []
    known, unsettled = times.dropna(), []
    steps = known.diff().dt.total_seconds()
    order = -1 if (steps < 0).sum() > (steps > 0).sum() else 1  # some logs have the newest row first
    rows_per_time = known.value_counts().median()
    # Each unbroken run of such rows is one passage through the repeated hour: a table may hold one for each sensor.
    for _, run in known[is_twice][::order].groupby([(~is_twice).cumsum(), known.dt.normalize()]):
        back = run.diff() < pd.Timedelta(0)
        if back.sum() == 1:
            later = run.index[back.cummax()]
        elif run.nunique() == 1 and len(run) % 2 == 0 and (len(run) > rows_per_time or len(run) == 2):  # hourly rows
            later = run.index[len(run) // 2 :]
        else:
            unsettled.append(run.iloc[0])
            continue
        summer[later] = winter[later]
    return summer, unsettled


def zone_to_use(heading: StatedZone | None, preamble: StatedZone | None, given: str | None) -> str | None:
    """The zone of a column: that of its heading, or else the user's, or else the one stated above the table."""
    if heading and heading.name and not (given and heading.loose is not None and _has_offset(given, heading.name)):
        return heading.name
    return given or (preamble.name if preamble and not heading else None)


def _has_offset(zone: str, fixed: str) -> bool:
    """Whether a zone has the offset of a fixed one, in winter or in summer."""
    days = pd.to_datetime(["2024-01-15", "2024-07-15"])
    return bool((days.tz_localize(read_zone(zone)) == days.tz_localize(read_zone(fixed))).any())


def checked(utc: pd.Series, heading: StatedZone | None, preamble: StatedZone | None, given: str | None) -> pd.Series:
    """Times that were read in `zone_to_use`, with a warning wherever the file's own statement leaves that open.

    Some loggers put the offset at launch in the heading, and then follow summer time. The user's zone replaces such
    an offset if it makes the steps more even, as it does only if the clocks changed.
    """
    stated, used = heading or preamble, zone_to_use(heading, preamble, given)
    if stated is None or not utc.notna().any():
        return utc
    states = f"the file states {stated.name or stated.text}"
    if given is None and stated.name is None:
        fault = (
            f"the time zone {stated.text!r} of {utc.name!r} is unknown or can stand for several, and is not applied."
        )
        warn(fault, "Give timezone=, as in 'America/Chicago' or '-06:00'.")
    elif given is None and stated.loose is not None and _in_summer(utc, stated):
        fault = f"{stated.text!r} is taken as {stated.name} all year in {utc.name!r}."
        warn(fault, "Give timezone= as that offset to confirm it, or as a zone's name if the clock keeps summer time.")
    elif given and stated.name and used == given:
        if stated.loose is None and not _shifted(utc, given).equals(_shifted(utc, stated.name)):
            warn(option("timezone", given) + f" is used for {utc.name!r}, though {states}.")
    elif given and used and _has_offset(given, used):
        by_given, _ = _localised(_shifted(utc, used), given)
        if by_given.count() == utc.count() and _uneven_steps(by_given) < _uneven_steps(utc):
            return by_given
    return utc


def _shifted(utc: pd.Series, zone: str) -> pd.Series:
    """What the clocks of a zone showed at these times."""
    return utc.dt.tz_localize("UTC").dt.tz_convert(read_zone(zone)).dt.tz_localize(None)


def _in_summer(utc: pd.Series, stated: StatedZone) -> bool:
    """Whether summer time may have been in force at any of these times."""
    return not (stated.loose and _shifted(utc, stated.loose).equals(_shifted(utc, str(stated.name))))


def _uneven_steps(times: pd.Series) -> int:
    """How many steps differ from the commonest by a minute or more, which is beyond any clock's jitter."""
    steps = times.dropna().diff().dropna().dt.round("min")
    return int((steps != steps.mode().max()).sum())
