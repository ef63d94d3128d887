"""Joining a log of environmental and operational conditions to records by nearest time."""

import datetime
from collections.abc import Sequence

import numpy as np
import pandas as pd

from bayes_shm._columns import Table, as_frame, column
from bayes_shm._errors import InputError, listing, warn
from bayes_shm._messages import mention, option
from bayes_shm.io.time._order import with_time_of_day

type Duration = str | datetime.timedelta | np.timedelta64


def join_conditions(
    table: Table, conditions: Table | Sequence[Table], *, tolerance: Duration, time: str | None = None
) -> pd.DataFrame:
    """Add to each row the conditions logged nearest in time.

    Each condition is matched on its own, so a blank in one column of the log does not hide that column's neighbours.
    Where nothing lies within the tolerance the value is missing, with a warning. No row is dropped or moved.

    Parameters
    ----------
    table
        A row for each record.
    conditions
        The log, in any order; or a list of logs from different instruments.
    tolerance
        The largest gap in time to accept, such as `"10min"`.
    time
        The column of times, in whichever tables have it. Otherwise a table's times are its index, or its only
        column of dates, or of a date and a time that `read_table` has joined, the time.

    Returns
    -------
    pandas.DataFrame
        A copy of `table` with a further column for each condition.

    Examples
    --------
    >>> import pandas as pd
    >>> import bayes_shm as bs
    >>> records = pd.DataFrame({"f1": [2.01, 1.99]}, pd.to_datetime(["2024-03-01 06:02", "2024-03-01 11:57"]))
    >>> weather = pd.DataFrame({"temp": [-1.0, 4.0, 9.0]}, pd.date_range("2024-03-01 06:00", periods=3, freq="3h"))
    >>> bs.features.join_conditions(records, weather, tolerance="10min")
                           f1  temp
    2024-03-01 06:02:00  2.01  -1.0
    2024-03-01 11:57:00  1.99   9.0
    """
    joined = as_frame(table, "table").copy()
    limit, wanted = as_duration(tolerance), _times(joined, time, "table")[0]
    for log in conditions if isinstance(conditions, list | tuple) else [conditions]:
        frame = as_frame(log, "conditions")
        logged, used = _times(frame, time, "conditions")
        if (logged.tz is None) != (wanted.tz is None):
            raise InputError("Only one of the records and the conditions has a time zone. Set it with tz_localize.")
        frame = frame.drop(columns=used)
        if shared := [name for name in frame.columns if name in joined.columns]:
            raise InputError(f"The records and the conditions both have {listing(shared)}. Rename or drop one.")
        for name in frame.columns:
            joined[name] = _nearest(column(frame, name).set_axis(logged), wanted, limit).array
        missing = joined[frame.columns].isna()
        if missing.any(axis=None):
            warn(
                f"{int(missing.any(axis=1).sum())} of {len(joined)} records have no "
                f"{listing(frame.columns[missing.any()])} within {limit}, and get missing values. "
                "Check the clocks, or widen the tolerance."
            )
    return joined


def as_duration(tolerance: Duration) -> pd.Timedelta:
    wrong = InputError(mention("tolerance") + f" must be a duration with its unit, such as '10min', not {tolerance!r}.")
    if not isinstance(tolerance, str | datetime.timedelta | np.timedelta64) or str(tolerance).strip().isdigit():
        raise wrong
    try:
        limit = pd.Timedelta(tolerance)
    except ValueError as error:
        raise wrong from error
    if not limit >= pd.Timedelta(0):
        raise wrong
    return limit


def _times(frame: pd.DataFrame, time: str | None, argument: str) -> tuple[pd.DatetimeIndex, list[str]]:
    """The times of the rows, and the column they came from, if any."""
    if time is not None and time in frame.columns:
        used = [time]
    elif isinstance(frame.index, pd.DatetimeIndex):
        return frame.index.as_unit("ns"), []
    else:
        used = [name for name, values in frame.items() if values.dtype.kind == "M"]
        if len(used) == 2 and len(finest := {with_time_of_day(frame, name) for name in used}) == 1:
            return pd.DatetimeIndex(frame[finest.pop()]).as_unit("ns"), used
    if len(used) != 1 or column(frame, used[0]).dtype.kind != "M":
        raise InputError(
            f"Cannot tell the times of {argument}, whose columns are {listing(frame.columns, 8)}. Give it an "
            "index of dates, or convert a column with pandas.to_datetime and name it in " + option("time") + "."
        )
    return pd.DatetimeIndex(frame[used[0]]).as_unit("ns"), used


def _nearest(values: pd.Series, wanted: pd.DatetimeIndex, limit: pd.Timedelta) -> pd.Series:
    known = values[values.notna().to_numpy() & values.index.notna()].sort_index(kind="stable")
    known = known[~known.index.duplicated()]
    at = np.full(len(wanted), -1)
    if len(known):
        at[wanted.notna()] = known.index.get_indexer(wanted.dropna(), method="nearest", tolerance=limit)
    return known.reset_index(drop=True).reindex(at)
