"""Which of a table's dates is the finest, and its rows put in time order."""

import pandas as pd

from bayes_shm.io._notices import advice, warn


def with_time_of_day(frame: pd.DataFrame, name: str) -> str:
    """For a column of bare dates, the one that has the times of those days, if any; otherwise the column itself."""
    if sum(kind.kind == "M" for kind in frame.dtypes) < 2:
        return name
    days = frame[name]
    if days.dtype.kind != "M" or days.dt.tz is not None or not days.equals(days.dt.normalize()):
        return name
    for other, times in frame.items():
        if other != name and times.dtype.kind == "M" and times.dt.tz is None:
            lag = (times - days).dropna()
            # A zone moves the times up to 14 hours off their local day; of two equal columns the later is taken.
            is_later_copy = not lag.any() and list(frame).index(other) > list(frame).index(name)
            is_finer = is_later_copy or (lag % pd.Timedelta(days=1)).any()
            if len(lag) and is_finer and lag.between(pd.Timedelta(hours=-14), pd.Timedelta(hours=38)).all():
                return str(other)
    return name


def in_time_order(frame: pd.DataFrame, time: str, *, is_zoned: bool = False) -> pd.DataFrame:
    """The rows sorted by time, less any written twice; series that are each in order are left as they are.

    `is_zoned` tells that the user has given a time zone, so that no warning asks for one.
    """
    times = frame[time].dropna()
    if (times.is_monotonic_increasing and times.is_unique) or _is_ordered_by_group(frame, time):
        return frame
    distinct = frame.drop_duplicates()
    if distinct[time].dropna().is_unique or _is_ordered_by_group(distinct, time):
        if len(distinct) < len(frame):
            fault = f"{len(frame) - len(distinct)} row(s) repeat an earlier row exactly, time included"
            warn(f"{fault}, and are left out.", "Give keep_order=True to keep them.")
        frame = distinct
    elif (times != times.dt.normalize()).any() and not _groupings(distinct, time):
        repeated = distinct[time].dropna().loc[lambda stamps: stamps.duplicated()]
        fault = f"{len(repeated)} time(s) in {time!r} are repeated with other values, first {repeated.iloc[0]}"
        cure = "" if is_zoned else advice(" If the clocks went back then, give timezone=, as in 'Europe/Berlin'.")
        warn(f"{fault}; all are kept." + cure)
    if not frame[time].dropna().is_monotonic_increasing:
        warn(f"the rows were not in order of {time!r}, and are sorted.", "Give keep_order=True to prevent it.")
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
