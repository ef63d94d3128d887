"""Rows in one plain form, whatever file they came from, and the marks by which each is known again."""

from typing import Any

import numpy as np
import pandas as pd

from bayes_shm._columns import column, labels, numeric
from bayes_shm._errors import InputError


def plain_rows(fit: Any, data: pd.DataFrame) -> pd.DataFrame:
    """The fit's columns as floats, text and times in nanoseconds."""
    time, trained, plain = fit.columns["time"], fit.data, {}
    for name in dict.fromkeys([*trained.columns, time]):
        kind, values = column(trained, name).dtype.kind, column(data, name)
        if name == time:
            plain[name] = _times(fit, data)
        elif name == fit.columns["group"] or (name in fit.columns["conditions"] and kind not in "iuf"):
            plain[name] = pd.Series(labels(data, name, allow_missing=True), data.index, object).where(values.notna())
        else:
            plain[name] = pd.Series(numeric(data, [name], allow_missing=True)[:, 0], data.index)
    return pd.DataFrame(plain)


def marks_of(fit: Any, rows: pd.DataFrame) -> pd.DataFrame:
    """For each plain row: its `structure`, its time as a `key`, a `digest` of its values, whether it is `ready` to be
    judged, and whether it can be `placed` among the others."""
    roles = fit.columns
    places = list(filter(None, [roles["time"], roles["group"]]))
    # NaN has more than one spelling in bits, and files differ in which they give.
    spelt = rows.drop(columns=roles["time"]).fillna(np.inf).assign(**{roles["time"]: time_keys(rows[roles["time"]])})
    return places_of(fit, rows).assign(
        digest=pd.util.hash_pandas_object(spelt, index=False).to_numpy().view(np.int64),
        ready=rows[roles["conditions"]].notna().all(axis=1) & rows[roles["features"]].notna().any(axis=1),
        placed=rows[places].notna().all(axis=1),
    )


def places_of(fit: Any, rows: pd.DataFrame) -> pd.DataFrame:
    """Each row's `structure`, and its time as a `key`."""
    group = fit.columns["group"]
    structures = labels(rows, group, allow_missing=True) if group else ""
    return pd.DataFrame({"structure": structures, "key": time_keys(_times(fit, rows))}, rows.index)


def _times(fit: Any, rows: pd.DataFrame) -> pd.Series:
    name = fit.columns["time"]
    values = column(rows, name)
    if (values.dtype.kind == "M") != (column(fit.data, name).dtype.kind == "M"):
        raise InputError(
            f"Column {name!r} holds dates in only one of the fit and the table. Name the right one with --time, or say "
            "how the dates are written with date_format=."
        )
    if values.dtype.kind in "mM":
        return values.dt.as_unit("ns")
    return pd.Series(numeric(rows, [name], allow_missing=True)[:, 0], rows.index)


def time_keys(times: pd.Series) -> np.ndarray:
    """Whole numbers in the order of the times, and equal only where those are."""
    if times.dtype.kind in "mM":
        return times.dt.as_unit("ns").array.view("int64")
    bits = (times.to_numpy(float) + 0.0).view(np.int64)
    return np.where(bits < 0, bits ^ np.iinfo(np.int64).max, bits)


def time_key(time: str | float) -> int:
    """The key of a number, or of a date written year first."""
    return int(time_keys(pd.Series([pd.Timestamp(time) if isinstance(time, str) else time]))[0])
