"""Rows in one plain form, whatever file they came from, and the marks by which each is known again."""

import numpy as np
import pandas as pd

from bayes_shm._columns import column, labels, numeric
from bayes_shm._errors import InputError
from bayes_shm._messages import option
from bayes_shm.io.time._instants import on_clock_of, time_keys
from bayes_shm.monitoring._fit import MonitoredFit


def plain_rows(fit: MonitoredFit, data: pd.DataFrame) -> pd.DataFrame:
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
        digest=pd.util.hash_pandas_object(spelt, index=False).to_numpy().view(np.int64),
        ready=rows[roles["conditions"]].notna().all(axis=1) & rows[roles["features"]].notna().any(axis=1),
        placed=rows[places].notna().all(axis=1),
    )


def places_of(fit: MonitoredFit, rows: pd.DataFrame) -> pd.DataFrame:
    """Each row's `structure`, and its time as a `key`."""
    group = fit.columns["group"]
    structures = labels(rows, group, allow_missing=True) if group else ""
    return pd.DataFrame({"structure": structures, "key": time_keys(_times(fit, rows))}, rows.index)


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
