"""Tables from files as people save them."""

from collections.abc import Sequence
from pathlib import Path
from typing import Literal

import numpy as np
import pandas as pd

from bayes_shm._errors import InputError, listing, warn
from bayes_shm.io._cleaning import read_frame, time_column, with_plain_names, with_values
from bayes_shm.io._reading import Reading, find_name, fold, match_name
from bayes_shm.io._sources import Source, naming, open_sources
from bayes_shm.io._times import count_format, in_time_order, is_time_name


def read_table(
    path: str | Path,
    *,
    columns: Sequence[str] | None = None,
    time: str | None = None,
    dayfirst: bool | None = None,
    date_format: str | None = None,
    timezone: str | None = None,
    keep_order: bool = False,
    missing: Sequence[float | str] | float | str | None = None,
    encoding: str | None = None,
    separator: str | None = None,
    decimal: Literal[".", ","] | None = None,
    header_line: int | None = None,
    member: str | None = None,
    sheet: str | None = None,
    variables: Sequence[str] | str | None = None,
) -> pd.DataFrame:
    """Read a table from delimited text, xlsx, Parquet, MAT, netCDF, NumPy, TDMS or UFF, zipped or not.

    The format, encoding, separator, decimal mark, header and spelling of dates are found from the content. Where
    the file leaves one open, the error names the option that settles it.

    Parameters
    ----------
    path : str or Path
        The file.
    columns : list of str, optional
        The columns to keep. They match whatever the file's letter case, stray spaces and bracketed units, and come
        back spelt as given here.
    time : str, optional
        The column that orders the rows. By default it is the column of dates, if there is one.
    dayfirst : bool, optional
        Whether 01/02/2024 is the first of February. Needed only if no day in the file is above 12.
    date_format : str, optional
        A `strptime` format, or for dates written as numbers "excel", "matlab", "unix" or "unix_ms".
    timezone : str, optional
        The zone of times that state none, such as "Europe/Berlin" or "+01:00".
    keep_order : bool
        Leave the rows as they are. By default they are put in time order and exact repeats are left out, with a
        warning.
    missing : list of float or str, optional
        Codes that stand for a missing value, such as -999, besides those that the file declares.
    encoding, separator, decimal : str, optional
        For text. A separator of " " is any white space.
    header_line : int, optional
        The line that holds the names, counted from 1, or 0 if none does.
    member : str, optional
        The file to read in a zip archive, or a pattern such as "*.csv" for several to stack.
    sheet : str, optional
        The sheet of a workbook.
    variables : list of str, optional
        The variables of a MAT, npz or netCDF file.

    Returns
    -------
    pandas.DataFrame
        Times are `datetime64[ns]` with no zone attached, in UTC wherever their zone is known. A matrix `data`
        becomes the columns `data_1`, `data_2` and so on. `attrs["units"]` maps columns to their stated units.

    Raises
    ------
    InputError
        If the file is ambiguous, and `FileFormatError` if it is damaged, of another kind or beyond the size limits.
    """
    options = {name: value for name, value in locals().items() if name != "path"}
    return table_from(path, Reading(**options))


def table_from(path: str | Path, reading: Reading) -> pd.DataFrame:
    """`read_table` with its options as one object."""
    tables = [_read_one(source, reading) for source in open_sources(path, reading.member, several=True)]
    with naming(str(path)):
        table = tables[0] if len(tables) == 1 else _stack(tables, reading, str(path))
        time = time_column(table, reading)
        if time is not None and table[time].dtype.kind == "M" and not reading.keep_order:
            table = in_time_order(table, time, str(path))
        if reading.columns is not None:
            table = table[list(dict.fromkeys([*reading.columns]))]
    table.attrs["units"] = {name: unit for name, unit in tables[0].attrs["units"].items() if name in table}
    table.attrs.pop("source", None)
    return table


def respell(table: pd.DataFrame, names: Sequence[str]) -> pd.DataFrame:
    """The table with any columns that these names stand for spelt as they are."""
    found = {find_name(name, list(table.columns)): name for name in names}
    renamed = table.rename(columns=found)
    renamed.attrs["units"] = {found.get(name, name): unit for name, unit in table.attrs.get("units", {}).items()}
    return renamed


def _read_one(source: Source, reading: Reading) -> pd.DataFrame:
    with naming(source.name):
        frame, reading = read_frame(source, reading, None)
        frame = with_plain_names(frame, source.name)
        if source.kind in ("tdms", "uff") and "sampling_rate" in frame.attrs and "time" not in frame:
            frame.insert(0, "time", _sample_times(frame))
        for name in reading.columns or ():
            match_name(name, list(frame.columns), "column")
        frame = respell(frame, [*(reading.columns or ()), *filter(None, [reading.time])])
        if reading.columns is not None:
            frame = frame[[name for name in frame if name in (*reading.columns, reading.time) or is_time_name(name)]]
        frame = with_values(frame, reading, source.name)
    _warn_of_counted_dates(frame, reading, source.name)
    frame.attrs["source"] = source.name
    return frame


def _sample_times(frame: pd.DataFrame) -> np.ndarray | pd.DatetimeIndex:
    seconds = np.arange(len(frame)) / frame.attrs["sampling_rate"]
    start = frame.attrs.pop("start_time", None)
    return seconds if start is None else start + pd.to_timedelta(seconds, unit="s")


def _warn_of_counted_dates(frame: pd.DataFrame, reading: Reading, source: str) -> None:
    for name in frame.columns:
        is_time = name == reading.time or (reading.time is None and is_time_name(name))
        if is_time and frame[name].dtype.kind in "iuf" and (kind := count_format(frame[name])):
            warn(
                f"{source}: column {name!r} is kept as numbers, but they look like serial dates. "
                f"If they are, give date_format={kind!r}."
            )


def _stack(tables: list[pd.DataFrame], reading: Reading, archive: str) -> pd.DataFrame:
    """The members of an archive as one table, if they were asked for together or are parts of one dated log."""
    tables = [respell(table, list(tables[0].columns)) for table in tables]
    alike = len({frozenset(map(fold, table.columns)) for table in tables}) == 1
    members = listing(table.attrs["source"].removeprefix(f"{archive}/") for table in tables)
    if not alike or (reading.member is None and time_column(tables[0], reading) is None):
        raise InputError(
            f"The archive holds several tables: {members}. Choose one with member=, or stack some that have the same "
            "columns with a pattern, as in member='*.csv'."
        )
    if reading.member is None:
        warn(f"{archive}: its {len(tables)} tables are stacked into one. Choose with member=, or '*' for all.")
    if (time := time_column(tables[0], reading)) is not None and not reading.keep_order:
        tables.sort(key=lambda table: table[time].min())
    return pd.concat(tables, ignore_index=True)
