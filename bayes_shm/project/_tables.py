"""Tables into and out of the command line."""

import contextlib
import fnmatch
import json
import re
import sys
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bayes_shm._errors import InputError, import_extra, listing, unknown
from bayes_shm.io._cleaning import time_column
from bayes_shm.io._reading import Reading, find_name, match_name
from bayes_shm.io._store import atomic_path
from bayes_shm.io._tables import respell, table_from
from bayes_shm.io.time._times import as_time
from bayes_shm.project._where import filtered

FORMATS = ("csv", "json", "parquet")
_FORMULA = re.compile(r"[=+\-@\t\r]")


def load_table(path: Path, reading: Reading, names: Sequence[str] = (), time: str | None = None) -> pd.DataFrame:
    """The table, indexed by row number from 1, with the columns that `names` stand for spelt as they are."""
    table = respell(table_from(path, with_time(reading, time)), names)
    return table.set_axis(pd.RangeIndex(1, len(table) + 1, name="row"))


def with_time(reading: Reading, time: str | None) -> Reading:
    """The options with this column as the one that holds the times, unless they name one themselves."""
    return reading.replace(time=reading.time or time)


def load_for(fits: Sequence[Any], path: Path, reading: Reading, time: str | None = None) -> pd.DataFrame:
    """The table with the columns of these fits spelt as they know them. `time` stands for the last fit's time."""
    fits = [fit for fit in fits if fit is not None]
    own = fits[-1].columns.get("time")
    table = load_table(path, reading, [str(name) for fit in fits for name in fit.data.columns], time or own)
    given = time or (None if own in table else reading.time)
    if own and given and (found := match_name(given, list(table.columns), "time column")) != own:
        table = table.drop(columns=own, errors="ignore").rename(columns={found: own})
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
    chosen = table if rows is None else table.loc[_row_range(rows)]
    if since or until or last:
        name = time or time_column(table, Reading())
        if name not in table or table[name].dtype.kind != "M":
            raise InputError("--since, --until and --last need a column of dates. Choose rows by number with --rows.")
        chosen = chosen[chosen[name] >= as_time(since, "--since")] if since else chosen
        chosen = chosen[chosen[name] < as_time(until, "--until")] if until else chosen
        chosen = chosen[chosen[name] > chosen[name].max() - _span(last)] if last else chosen
        if chosen.empty:
            raise InputError(f"No row is left: {name!r} runs from {table[name].min()} to {table[name].max()}.")
    if chosen.empty:
        raise InputError(f"--rows {rows} leaves none of the {len(table)} rows.")
    if (chosen := filtered(chosen, where)).empty:
        raise InputError("--where leaves no row. Check it against the table.")
    return chosen


def _row_range(text: str) -> slice:
    found = re.fullmatch(r"(\d*)[-:](\d*)", text.strip())
    if not found:
        raise InputError(f"--rows takes a range such as 1-500 or 501-, not {text!r}.")
    return slice(*(int(end) if end else None for end in found.groups()))


def _span(text: str) -> pd.Timedelta:
    with contextlib.suppress(ValueError):
        if not text.strip().isdigit():
            return pd.Timedelta(re.sub(r"(?<=\d)d\b", "D", text))
    raise InputError(f"--last takes a span with its unit, such as 24h or 7D, not {text!r}.")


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


def parse_units(pairs: list[str] | None) -> dict[str, str]:
    units = {}
    for pair in pairs or ():
        name, equals, unit = (part.strip() for part in pair.rpartition("="))
        if not name or not equals:
            raise InputError(f"--unit takes a feature and its unit, as in 'f1=Hz', not {pair!r}.")
        units[name] = unit
    return units


def units_of(given: Mapping[str, str], fit: Any, table: pd.DataFrame) -> dict[str, str]:
    """The units that the table states, overruled by those given for features' names or patterns."""
    features = table[[name for name in fit.columns.get("features", ()) if name in table]]
    named = {name: unit for pattern, unit in given.items() for name in match_columns([pattern], features)}
    return table.attrs.get("units", {}) | named


def output_format(output: Path | None, chosen: str | None = None) -> str:
    """The chosen format, or the one that the file's suffix names."""
    name = chosen or (output.suffix.lower().removeprefix(".") if output else "csv")
    valid = FORMATS if output else FORMATS[:2]
    if name not in valid:
        raise unknown("output format", name, valid)
    return name


def write_table(table: pd.DataFrame, output: Path | None, kind: str, summary: dict[str, Any] | None = None) -> None:
    """Write to a file, atomically, or to standard output. JSON holds the summary, and the rows under `records`."""
    if kind == "parquet" and output is not None:
        import_extra("pyarrow", "tables", "Writing Parquet files")
        with atomic_path(output) as scratch:
            table.to_parquet(scratch, index=False)
        return
    text = _as_json((summary or {}) | {"records": table.to_dict("records")}) if kind == "json" else _as_csv(table)
    if output is None:
        sys.stdout.flush()
        sys.stdout.buffer.write(text.encode(errors="replace"))
        sys.stdout.buffer.flush()
        return
    with atomic_path(output) as scratch:
        scratch.write_bytes(text.encode(errors="replace"))


def write_summary(summary: dict[str, Any], output: Path) -> None:
    with atomic_path(output) as scratch:
        scratch.write_text(_as_json(summary), encoding="utf-8")


def _as_csv(table: pd.DataFrame) -> str:
    """CSV in which text that a spreadsheet would run as a formula has an apostrophe before it."""

    def as_text(cell: Any) -> Any:
        return f"'{cell}" if isinstance(cell, str) and _FORMULA.match(cell) else cell

    safe = table.copy()
    for name in (name for name, kind in table.dtypes.items() if kind.kind == "O"):
        safe[name] = table[name].map(as_text)
    return safe.rename(columns=as_text).to_csv(index=False, lineterminator="\n")


def _as_json(summary: dict[str, Any]) -> str:
    def plain(value: Any) -> Any:
        if isinstance(value, dict):
            return {key: plain(item) for key, item in value.items()}
        if isinstance(value, list | tuple):
            return [plain(item) for item in value]
        value = value.item() if isinstance(value, np.generic) else value
        if pd.isna(value) or value in (np.inf, -np.inf):
            return None
        return value.isoformat() if isinstance(value, pd.Timestamp | pd.Timedelta) else value

    return json.dumps(plain(summary), indent=1, allow_nan=False) + "\n"
