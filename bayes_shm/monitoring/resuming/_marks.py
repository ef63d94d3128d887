"""Rows in one plain form, whatever file they came from, and the marks by which each is known again."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from bayes_shm._columns import column, labels, numeric
from bayes_shm._errors import InputError
from bayes_shm._messages import option
from bayes_shm.io.time._instants import on_clock_of, time_keys
from bayes_shm.monitoring._fit import MonitoredFit

PLACE = ["structure", "key"]  # rows that agree in these are the same record, or a correction of it


def plain_rows(fit: MonitoredFit, data: pd.DataFrame) -> pd.DataFrame:
    """The fit's columns as floats, text and times in nanoseconds."""
    time, numbers, plain = fit.columns["time"], numbers_of(fit), {}
    for name in dict.fromkeys([*fit.data.columns, time]):
        if name == time:
            plain[name] = _times(fit, data)
        elif name not in numbers:
            text = pd.Series(labels(data, name, allow_missing=True), data.index, object)
            plain[name] = text.where(column(data, name).notna())
        else:
            plain[name] = pd.Series(numeric(data, [name], allow_missing=True)[:, 0], data.index)
    return pd.DataFrame(plain)


def numbers_of(fit: MonitoredFit) -> list[str]:
    """The fit's columns of measurements: all but its time, its group and the conditions that are labels."""
    roles = fit.columns
    return [
        str(name)
        for name, kind in fit.data.dtypes.items()
        if name not in (roles["time"], roles["group"]) and (name not in roles["conditions"] or kind.kind in "iuf")
    ]


def marks_of(fit: MonitoredFit, rows: pd.DataFrame) -> pd.DataFrame:
    """What identifies each of the `plain_rows`.

    The columns are its `structure`; its time as a whole number, the `key`; a `digest` of its values; `ready`, if it has
    its conditions and a feature; and `placed`, if it has a time and a structure.
    """
    roles = fit.columns
    places = list(filter(None, [roles["time"], roles["group"]]))
    # NaN has more than one spelling in bits, and files differ in which they give.
    spelt = rows.drop(columns=roles["time"]).fillna(np.inf).assign(**{roles["time"]: time_keys(rows[roles["time"]])})
    return places_of(fit, rows).assign(
        digest=digests(spelt).to_numpy(),
        ready=rows[roles["conditions"]].notna().all(axis=1) & rows[roles["features"]].notna().any(axis=1),
        placed=rows[places].notna().all(axis=1),
    )


def places_of(fit: MonitoredFit, rows: pd.DataFrame) -> pd.DataFrame:
    """As `places_in`, for rows whose times must be of the same kind as the fit's."""
    _times(fit, rows)
    return places_in(rows, fit.columns)


def places_in(rows: pd.DataFrame, roles: Mapping[str, Any]) -> pd.DataFrame:
    """Each row's `structure`, and its time as a `key`."""
    structures = pd.Series(
        labels(rows, roles["group"], allow_missing=True) if roles["group"] else "", rows.index, object
    )
    return pd.DataFrame({"structure": structures, "key": time_keys(column(rows, roles["time"]))}, rows.index)


def digests(table: pd.DataFrame) -> pd.Index:
    """A whole number for each row that is the same for equal rows, by which tables are matched quickly."""
    return pd.Index(pd.util.hash_pandas_object(table, index=False).to_numpy().view(np.int64))


def counted(table: pd.DataFrame) -> pd.Index:
    """As `digests`, but repeats differ by their number, so that each matches only one row of another table."""
    rows = digests(table).to_series()
    return digests(pd.DataFrame({"row": rows.to_numpy(), "copy": rows.groupby(level=0).cumcount().to_numpy()}))


def _times(fit: MonitoredFit, rows: pd.DataFrame) -> pd.Series:
    name = fit.columns["time"]
    values = column(rows, name)
    if (values.dtype.kind == "M") != (column(fit.data, name).dtype.kind == "M"):
        raise InputError(
            f"Column {name!r} holds dates in only one of the fit and the table. Name the right one with "
            + option("time")
            + ", or say how the dates are written with "
            + option("date_format")
            + "."
        )
    if values.dtype.kind in "mM":
        return values.dt.as_unit("ns")
    return pd.Series(numeric(rows, [name], allow_missing=True)[:, 0], rows.index)


def key_of(fit: MonitoredFit, time: str | float, argument: str) -> int:
    """The key of a declared time."""
    return int(time_keys(on_clock_of(column(fit.data, fit.columns["time"]), time, argument))[0])
