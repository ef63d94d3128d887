"""A table as a project or a command takes it: read with its options, and its rows and columns chosen."""

import contextlib
import datetime
import fnmatch
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bayes_shm._errors import InputError, listing, unknown, warn
from bayes_shm._messages import mention, option
from bayes_shm.io._cleaning import time_column
from bayes_shm.io._reading import Reading, find_name, match_name
from bayes_shm.io._tables import respell, table_from
from bayes_shm.io.time._instants import as_time, plain_time, time_keys
from bayes_shm.models._fit import Fit
from bayes_shm.monitoring._fit import MonitoredFit
from bayes_shm.project._where import filtered


def as_reading(options: Mapping[str, Any]) -> Reading:
    values = dict(options)
    for name in ("columns", "channels", "variables", "names_from", "values_from"):
        if isinstance(values.get(name), str):
            values[name] = split_names([values[name]])
    return Reading.from_plain(values)


def split_names(values: list[str] | None) -> list[str]:
    """The names in options that may be repeated, or hold several parted by commas."""
    return [name.strip() for value in values or () for name in value.split(",") if name.strip()]


def load_table(path: Path, reading: Reading, names: Sequence[str] = (), time: str | None = None) -> pd.DataFrame:
    """The table, indexed by row number from 1, with the columns that `names` stand for spelt as they are."""
    table = respell(table_from(path, with_time(reading, time)), names)
    return table.set_axis(pd.RangeIndex(1, len(table) + 1, name="row"))


def with_time(reading: Reading, time: str | None) -> Reading:
    """The options with this column as the one that holds the times, unless they name one themselves."""
    return reading.replace(time=reading.time or time)


def load_for(
    fits: Sequence[Fit | MonitoredFit | None], path: Path, reading: Reading, time: str | None = None
) -> pd.DataFrame:
    """The table with the columns of these fits spelt as they know them. `time` stands for the last fit's time."""
    present = [fit for fit in fits if fit is not None]
    own = present[-1].columns.get("time")
    table = load_table(path, reading, [str(name) for fit in present for name in fit.data.columns], time or own)
    given = time or (None if own in table else reading.time)
    if own and given and (found := match_name(given, list(table.columns), "time column")) != own:
        table = table.drop(columns=own, errors="ignore").rename(columns={found: own})
    if reading.names_from and (absent := [name for name in present[-1].data.columns if name not in table]):
        warn(f"{path} has no value of {listing(absent)}.")  # a long table has no heading for a sensor that sent nothing
        table = table.assign(**dict.fromkeys(absent, np.nan))
    return table


def in_order_written(table: pd.DataFrame, time: str, *, keep: bool) -> pd.DataFrame:
    """A table that was read with `keep_order`, oldest row first; and unless `keep`, without exact repeats."""
    steps = np.diff(time_keys(table[time].dropna()))
    table = table[::-1] if (steps < 0).sum() > max(int((steps > 0).sum()), 1) else table
    if not keep and table[time].duplicated().any() and (repeats := table.duplicated()).any():
        warn(f"{repeats.sum():,} row(s) repeat an earlier row exactly, time included, and are left out.")
        return table[~repeats]
    return table


def failures_beside(table: Path) -> Path:
    """Where `features` lists the files that failed, and where `report` looks for them."""
    return table.with_name(f"{table.stem}.failures.csv")


def load_failures(table: Path) -> pd.DataFrame | None:
    path = failures_beside(table)
    return table_from(path, Reading(separator=",", header_line=1)) if path.is_file() else None


def select_rows(
    table: pd.DataFrame,
    time: str | None,
    *,
    rows: str | None = None,
    since: str | None = None,
    until: str | None = None,
    last: str | None = None,
    where: Sequence[str] | None = None,
) -> pd.DataFrame:
    """The rows that pass every given limit."""
    chosen = (
        table if rows is None else table[table.index.isin(table.index.sort_values().to_series().loc[_row_range(rows)])]
    )
    if since or until or last:
        name = time or time_column(table, Reading())
        if name not in table or table[name].dtype.kind != "M":
            given = mention("since" if since else "until" if until else "last")
            raise InputError(given + " needs a column of dates. Choose rows by number with " + mention("rows") + ".")
        chosen = chosen[chosen[name] >= as_time(since, mention("since"))] if since else chosen
        chosen = chosen[chosen[name] < as_time(until, mention("until"))] if until else chosen
        chosen = chosen[chosen[name] > chosen[name].max() - as_span(last, mention("last"))] if last else chosen
        if chosen.empty:
            raise InputError(f"No row is left: {name!r} runs from {table[name].min()} to {table[name].max()}.")
    if chosen.empty:
        raise InputError(option("rows", rows) + f" leaves none of the {len(table)} rows.")
    if (chosen := filtered(chosen, where)).empty:
        raise InputError(mention("where") + " leaves no row. Check it against the table.")
    return chosen


def _row_range(text: str) -> slice:
    found = re.fullmatch(r"(\d*)[-:](\d*)", text.strip())
    if not found:
        raise InputError(mention("rows") + f" takes a range such as 1-500 or 501-, not {text!r}.")
    return slice(*(int(end) if end else None for end in found.groups()))


def as_span(text: str, argument: str) -> pd.Timedelta:
    with contextlib.suppress(ValueError):
        if not text.strip().isdigit():
            return pd.Timedelta(re.sub(r"(?<=\d)d\b", "D", text))
    raise InputError(argument + f" takes a span with its unit, such as 24h or 7D, not {text!r}.")


def match_columns(wanted: Sequence[str], table: pd.DataFrame, taken: Sequence[str] = ()) -> list[str]:
    """The columns for names or patterns. A pattern passes over text, standard errors and columns with another role."""
    present, found = list(table.columns), []
    for name in wanted:
        if (exact := find_name(name, present)) is not None:
            found.append(exact)
            continue
        if not re.search(r"[*?\[]", name):
            raise unknown("column", name, present)
        matches = [
            column
            for column in present
            if fnmatch.fnmatch(column.casefold(), name.casefold())
            and table[column].dtype.kind in "iuf"
            and column not in taken
            and not (column.endswith("_se") and column.removesuffix("_se") in present)
        ]
        if not matches:
            raise InputError(f"No column of numbers matches {name!r}. The columns are {listing(present)}.")
        found += matches
    return list(dict.fromkeys(found))


def units_of(given: Mapping[str, str], fit: Fit | MonitoredFit, table: pd.DataFrame) -> dict[str, str]:
    """The units that the table states, overruled by those given for features' names or patterns."""
    features = table[[name for name in fit.columns.get("features", ()) if name in table]]
    named = {name: unit for pattern, unit in given.items() for name in match_columns([pattern], features)}
    return table.attrs.get("units", {}) | named


def moments(entries: Sequence[Any], argument: str) -> list[dict[str, Any]] | None:
    """Repairs or interventions, each a time or a table that holds one, with their dates on a read table's clock."""
    result = []
    for item in entries:
        entry = dict(item) if isinstance(item, Mapping) else {"time": item}
        if isinstance(entry.get("time"), str | datetime.date):
            entry["time"] = plain_time(entry["time"], argument)
        result.append({key: value for key, value in entry.items() if value is not None})
    return result or None
