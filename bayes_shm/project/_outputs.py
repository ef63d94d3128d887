"""Tables and summaries as CSV, JSON or Parquet."""

import json
import re
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bayes_shm._errors import InputError, import_extra, inform, unknown
from bayes_shm.io._store import write_bytes

_FORMATS = ("csv", "json", "parquet")  # the first two are text, and can be printed
_FORMULA = re.compile(r"[=+\-@\t\r]")  # a spreadsheet runs a cell that begins with one of these


def check_output(output: Path, *inputs: Path | None, announce: bool = True) -> None:
    """Before any long work, refuse an output that cannot be written or would replace an input."""
    if not output.parent.is_dir():
        raise InputError(f"Cannot write {output}: the folder {output.parent} does not exist. Create it first.")
    if output.is_dir():
        raise InputError(f"Cannot write {output}: it is a folder. Give a file name.")
    if output.exists():
        if any(path is not None and path.exists() and output.samefile(path) for path in inputs):
            raise InputError(f"The output {output} is also an input. Choose another name.")
        if announce:
            inform(f"{output} exists, and will be replaced.")


def output_format(output: Path | None, chosen: str | None = None) -> str:
    """The chosen format, or the one that the file's suffix names."""
    name = chosen or (output.suffix.lower().removeprefix(".") if output else "csv")
    valid = _FORMATS if output else _FORMATS[:2]
    if name not in valid:
        raise unknown("output format", name, valid)
    return name


def table_bytes(table: pd.DataFrame, kind: str, summary: dict[str, Any] | None = None) -> bytes:
    """The content of a file of that format. JSON holds the summary, and the rows under `records`."""
    if kind == "parquet":
        import_extra("pyarrow", "tables", "Writing Parquet files")
        return table.to_parquet(index=False)
    if kind == "json":
        return json_bytes((summary or {}) | {"records": table.to_dict("records")})
    return _as_csv(table).encode(errors="replace")


def write_table(table: pd.DataFrame, output: Path, kind: str) -> None:
    write_bytes(output, table_bytes(table, kind))


def _as_csv(table: pd.DataFrame) -> str:
    """CSV in which text that a spreadsheet would run as a formula has an apostrophe before it."""

    def as_text(cell: Any) -> Any:
        return f"'{cell}" if isinstance(cell, str) and _FORMULA.match(cell) else cell

    safe = table.copy()
    for name in (name for name, kind in table.dtypes.items() if kind.kind == "O"):
        safe[name] = table[name].map(as_text)
    return safe.rename(columns=as_text).to_csv(index=False, lineterminator="\n")


def json_bytes(summary: dict[str, Any]) -> bytes:
    """Strict JSON, with null for whatever is missing or infinite."""

    def plain(value: Any) -> Any:
        if isinstance(value, dict):
            return {key: plain(item) for key, item in value.items()}
        if isinstance(value, list | tuple):
            return [plain(item) for item in value]
        value = value.item() if isinstance(value, np.generic) else value
        if pd.isna(value) or value in (np.inf, -np.inf):
            return None
        return value.isoformat() if isinstance(value, pd.Timestamp | pd.Timedelta) else value

    return json.dumps(plain(summary), indent=1, allow_nan=False).encode() + b"\n"
