"""What every format's table goes through: plain names, numbers, missing values and UTC times."""

import datetime
import re
from collections import Counter

import numpy as np
import pandas as pd

from bayes_shm._errors import InputError, listing, warn
from bayes_shm.io import _arrays, _text, _times
from bayes_shm.io._loggers import read_channels
from bayes_shm.io._numbers import MISSING, USUAL_CODES, mask_codes, to_numbers
from bayes_shm.io._reading import Reading, make_distinct, match_name, split_unit
from bayes_shm.io._sources import Source

_TEXT_MARK = r"^'([=+@-])"  # the apostrophe that keeps a spreadsheet from running text as a formula


def read_frame(source: Source, reading: Reading, wanted: tuple[str, ...] | None) -> tuple[pd.DataFrame, Reading]:
    """The file's table as it stands, and the options with what the file declares added."""
    if source.kind == "text":
        return _text.read_text(source, reading)
    if source.kind == "xlsx":
        return _text.read_workbook(source, reading)
    if source.kind == "parquet":
        return _arrays.read_parquet(source), reading
    if source.kind in _arrays.ARRAY_KINDS:
        arrays = _arrays.choose_variables(_arrays.read_arrays(source), reading)
        return _arrays.arrays_to_frame(arrays, source.name), reading
    if source.kind in ("tdms", "uff"):
        return read_channels(source, reading, wanted), reading
    return _arrays.dataset_to_frame(_arrays.read_netcdf(source, reading), source.name), reading


def with_plain_names(frame: pd.DataFrame, source: str) -> pd.DataFrame:
    """The table with trimmed, distinct column names, and the units in them noted in `attrs["units"]`."""
    if frame.empty:
        raise InputError("It has no data rows. Export it again.")
    names = [re.sub(_TEXT_MARK, r"\1", " ".join(str(name).split())) for name in frame.columns]
    if repeated := [name for name, count in Counter(names).items() if count > 1]:
        warn(f"{source}: several columns are named {listing(repeated)}; the later ones get '.1', '.2' and so on added.")
    stated = frame.attrs.get("units")
    stated = stated if isinstance(stated, dict) else dict.fromkeys(frame.columns, stated or "")
    units = [stated.get(old) or split_unit(new)[1] for old, new in zip(frame.columns, names, strict=True)]
    frame = frame.set_axis(make_distinct(names), axis=1)
    frame.attrs["units"] = {name: unit for name, unit in zip(frame.columns, units, strict=True) if unit}
    return frame


def with_values(frame: pd.DataFrame, reading: Reading, source: str) -> pd.DataFrame:
    """The table with each column as the numbers, times or labels that it holds."""
    plain = all(kind in (np.float32, np.float64) for kind in frame.dtypes) and not (
        reading.missing or reading.date_format
    )
    if plain and not (frame.to_numpy() <= max(USUAL_CODES)).any():  # a logger's usual file has nothing to clean
        return frame
    attrs, frame = frame.attrs, frame.copy(deep=False)
    frame.attrs = {}  # pandas copies attributes at every step
    named = None if reading.time is None else match_name(reading.time, list(frame.columns), "time column")
    columns = _with_clock_joined({str(name): _trimmed(values, reading) for name, values in frame.items()})
    cleaned = pd.DataFrame({name: _typed(values, reading, name == named, source) for name, values in columns.items()})
    cleaned.attrs = attrs
    return cleaned


def time_column(frame: pd.DataFrame, reading: Reading) -> str | None:
    """The column that orders the rows: the one named by `time`, or else the evident one."""
    if reading.time is not None:
        return match_name(reading.time, list(frame.columns), "time column")
    dated = [str(name) for name, kind in frame.dtypes.items() if kind.kind == "M"]
    if len(dated) > 1:  # of a date and a time, the finer
        dated = sorted(filter(_times.is_time_name, dated), key=lambda name: -frame[name].nunique())
    return dated[0] if dated else None


def _trimmed(values: pd.Series, reading: Reading) -> pd.Series:
    if values.dtype.kind not in "OS" or isinstance(values.dtype, pd.CategoricalDtype):
        return values
    first = next(iter(values.dropna()), None)
    if isinstance(first, bool):
        return values
    if isinstance(first, bytes):
        values = values.map(lambda cell: cell.decode(reading.encoding or "utf-8"), na_action="ignore")
    elif isinstance(first, datetime.date) or not isinstance(values.dtype, pd.StringDtype):
        values = values.map(str, na_action="ignore")
    cells = values.str.strip().str.replace(_TEXT_MARK, r"\1", regex=True) if first is not None else values
    return cells.mask(cells.isin([*MISSING, *(str(code).removesuffix(".0") for code in reading.missing or ())]))


def _with_clock_joined(columns: dict[str, pd.Series]) -> dict[str, pd.Series]:
    """Where one column holds dates and another clock times, the second gets the date as well."""
    firsts = {name: next(iter(cells.dropna()), None) for name, cells in columns.items() if cells.dtype.kind == "O"}
    words = {name: first for name, first in firsts.items() if isinstance(first, str)}
    clocks = [name for name, first in words.items() if _times.is_clock(first)]
    dates = [name for name, first in words.items() if _times.is_stamp(first) and ":" not in first]
    if len(clocks) == 1 and len(dates) == 1 and not columns[dates[0]].str.contains(":").any():
        return columns | {clocks[0]: (columns[dates[0]] + " " + columns[clocks[0]]).rename(clocks[0])}
    return columns


def _typed(values: pd.Series, reading: Reading, is_named_time: bool, source: str) -> pd.Series:
    has_format = reading.date_format is not None and (
        is_named_time or (reading.time is None and _times.is_time_name(str(values.name)))
    )
    if values.dtype.kind == "M":
        return _times.to_utc(values, reading.timezone, source)
    if isinstance(next(iter(values.dropna()), ""), str) and values.dtype.kind == "O" and values.dtype != "category":
        if (has_format and "%" in str(reading.date_format)) or _times.holds_dates(values):
            return _times.from_text(values, reading if has_format else _for_other_dates(reading), source)
        values = to_numbers(values, reading.decimal, source)
    if values.dtype.kind not in "iuf":
        return values
    values = mask_codes(values, reading.missing, source)
    return _times.from_counts(values, reading, source) if has_format else values


def _for_other_dates(reading: Reading) -> Reading:
    """`date_format` belongs to the column named by `time`, or to every column of dates if none is named."""
    return reading if reading.time is None else reading.replace(date_format=None)
