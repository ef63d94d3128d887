"""Tables from files as people save them."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any, Literal

import numpy as np
import pandas as pd

from bayes_shm._errors import listing
from bayes_shm._messages import option
from bayes_shm.io._cleaning import time_column, with_plain_names, with_values
from bayes_shm.io._found import Found
from bayes_shm.io._long_tables import spread
from bayes_shm.io._notices import naming, refusal, warn
from bayes_shm.io._reading import Reading, find_name, fold, match_name
from bayes_shm.io._sources import Source, open_sources
from bayes_shm.io.formats._formats import read_found
from bayes_shm.io.time._order import in_time_order
from bayes_shm.io.time._rates import credible
from bayes_shm.io.time._time_names import is_time_name
from bayes_shm.io.time._times import count_format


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
    names_from: Sequence[str] | str | None = None,
    values_from: Sequence[str] | str | None = None,
    stagger: float | None = None,
) -> pd.DataFrame:
    r"""Read a table from delimited text, xlsx, Parquet, MAT, HDF5, netCDF, NumPy or a logger's format, zipped or not.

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
        A `strptime` format, which may span neighbouring columns; or for dates written as numbers "excel", "matlab",
        "labview", "unix", "unix_ms", "unix_us" or "unix_ns".
    timezone : str, optional
        The zone of times that state none, such as "Europe/Berlin", "+01:00" or "+0530".
    keep_order : bool
        Leave the rows as they are. By default they are put in time order and exact repeats are left out, with a
        warning.
    missing : list of float or str, optional
        Codes that stand for a missing value, such as -999, besides those that the file declares. Other usual codes
        draw a warning, unless the list is empty.
    encoding, separator, decimal : str, optional
        For text. A separator of " " is any white space.
    header_line : int, optional
        The line that holds the names, counted from 1, or 0 if none does.
    member : str, optional
        The file to read in a zip archive, or a pattern such as "*.csv" for several to stack.
    sheet : str, optional
        The sheet of a workbook.
    variables : list of str, optional
        The variables, structures or groups of a MAT, npz, HDF5 or netCDF file; "modes" or "functions" of a UFF file.
    names_from : str or list of str, optional
        For a long table, with a row for each time and sensor: the column that names the sensors. Each gets a column
        of its own, and each time one row. The labels of several columns are joined with "_".
    values_from : str or list of str, optional
        The column of readings in a long table. By default it is the one named "value", or the only one of numbers.
    stagger : float, optional
        The seconds by which the stamps of one scan of the sensors may follow its first, whose time the row gets.
        If the times are numbers, it is in their unit.

    Returns
    -------
    pandas.DataFrame
        Times are `datetime64[ns]` with no zone attached, in UTC wherever their zone is known. A matrix `data`
        becomes the columns `data_1`, `data_2` and so on. `attrs["units"]` maps columns to their stated units.

    Raises
    ------
    InputError
        If the file is ambiguous, and `FileFormatError` if it is damaged, of another kind or beyond the size limits.

    Examples
    --------
    >>> import tempfile
    >>> from pathlib import Path
    >>> import bayes_shm as bs
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = Path(folder, "bridge.csv")
    ...     _ = path.write_text("Date;Temp;f1\n30.01.2024 12:00;-1,5;3,91\n31.01.2024 12:00;2,0;3,88\n")
    ...     bs.read_table(path)
                     Date  Temp    f1
    0 2024-01-30 12:00:00  -1.5  3.91
    1 2024-01-31 12:00:00   2.0  3.88
    """
    options = {name: value for name, value in locals().items() if name != "path"}
    return table_from(path, Reading(**options))


def table_from(path: str | Path, reading: Reading) -> pd.DataFrame:
    """`read_table` with its options as one object."""
    long = reading.replace(columns=None) if reading.names_from else reading  # `columns` names the spread ones
    tables = [_read_one(source, long) for source in open_sources(path, reading.member, several=True)]
    with naming(str(path)):
        table = tables[0] if len(tables) == 1 else _stack(tables, reading, str(path))
        attrs = tables[0].attrs
        if reading.names_from:
            table.attrs = {}
            found = spread(Found(table, attrs["units"], time_parts=attrs["time_parts"]), reading, as_recording=False)
            found.frame.attrs = attrs | {"units": found.units}
            table = respell(
                found.frame, [name for name in reading.columns or () if match_name(name, list(found.frame), "column")]
            )
            attrs = table.attrs
        time = time_column(table, reading)
        if time is not None and table[time].dtype.kind == "M" and not reading.keep_order:
            table = in_time_order(table, time, is_zoned=reading.timezone is not None)
        if reading.columns is not None:
            table = table[list(dict.fromkeys([*reading.columns]))]
    table.attrs["units"] = {name: unit for name, unit in attrs["units"].items() if name in table}
    table.attrs = {name: value for name, value in table.attrs.items() if name not in ("source", "time_parts")}
    return table


def respell(table: pd.DataFrame, names: Sequence[str]) -> pd.DataFrame:
    """The table with any columns that these names stand for spelt as they are."""
    found = {find_name(name, list(table.columns)): name for name in names}
    renamed = table.rename(columns=found)
    renamed.attrs["units"] = {found.get(name, name): unit for name, unit in table.attrs.get("units", {}).items()}
    return renamed


def _read_one(source: Source, reading: Reading) -> pd.DataFrame:
    with naming(source.name):
        found = read_found(source, reading.replace(channels=None), as_recording=False)
        found = with_plain_names(found)
        notes = _notes(found)
        if found.needs_times and "time" not in found.frame:
            found.frame.insert(0, "time", _sample_times(found))
            notes.pop("start_time", None)
        found = with_values(found, reading, reading.columns)
        frame = found.frame
        _warn_of_counted_dates(frame.drop(columns=list(found.time_parts), errors="ignore"), reading)
        frame.attrs = notes | {"units": found.units, "source": source.name, "time_parts": found.time_parts}
        return respell(frame, [*(reading.columns or ()), *filter(None, [reading.time])])


def _notes(found: Found) -> dict[str, Any]:
    rates = credible(found.rates)

    stated = {"sampling_rate": rates[0].hertz if len(rates) == 1 else None, "start_time": found.start}
    return {name: value for name, value in stated.items() if value is not None} | found.notes


def _sample_times(found: Found) -> np.ndarray | pd.DatetimeIndex:
    seconds = np.arange(len(found.frame)) / found.rates[0].hertz
    return seconds if found.start is None else found.start.tz_localize("UTC") + pd.to_timedelta(seconds, unit="s")


def _warn_of_counted_dates(frame: pd.DataFrame, reading: Reading) -> None:
    for name in frame.columns:
        is_time = fold(name) == fold(reading.time) if reading.time else is_time_name(name) or "stamp" in fold(name)
        if is_time and frame[name].dtype.kind in "iuf" and (kind := count_format(frame[name])):
            cure = "If they are, give " + option("date_format", kind) + "."
            warn(f"column {name!r} is kept as numbers, but they look like serial dates. " + cure)


def _stack(tables: list[pd.DataFrame], reading: Reading, archive: str) -> pd.DataFrame:
    """The members of an archive as one table, if they were asked for together or are parts of one dated log."""
    tables = [respell(table, list(tables[0].columns)) for table in tables]
    alike = len({frozenset(map(fold, table.columns)) for table in tables}) == 1
    members = listing(table.attrs["source"].removeprefix(f"{archive}/") for table in tables)
    if not alike or (reading.member is None and time_column(tables[0], reading) is None):
        raise refusal(
            f"The archive holds several tables: {members}.",
            "Choose one with member=, or stack some that have the same columns with a pattern, as in member='*.csv'.",
        )
    if reading.member is None:
        warn(f"its {len(tables)} tables are stacked into one.", "Choose with member=, or '*' for all.")
    if (time := time_column(tables[0], reading)) is not None and not reading.keep_order:
        tables.sort(key=lambda table: table[time].min())
    return pd.concat(tables, ignore_index=True)
