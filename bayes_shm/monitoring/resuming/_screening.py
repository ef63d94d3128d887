"""Sets aside the rows and cells that cannot be used, so that they do not cost the verdict on the rest."""

import dataclasses
from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from bayes_shm._columns import column, labels
from bayes_shm._errors import listing
from bayes_shm._messages import option
from bayes_shm.io.text._numbers import is_number, to_numbers
from bayes_shm.io.time._instants import from_keys, time_keys
from bayes_shm.monitoring._fit import MonitoredFit
from bayes_shm.monitoring._wording import moment
from bayes_shm.monitoring.resuming._clock_faults import ALONE, FEW, came_twice, clock_faults
from bayes_shm.monitoring.resuming._marks import PLACE, digests, places_in, places_of
from bayes_shm.monitoring.resuming._state import State

type Roles = Mapping[str, Any]  # the names of columns, as in `fit.columns`

_LARGEST = 1e30  # no measurement is larger in any unit, but the overload codes of instruments are: 9.9e37, 3.4e38
_UNKNOWN = "name a structure that training did not see"
_FAULT = [
    "time",
    "structure",
    "column",
    "value",
    "reason",
]  # the columns of a list of faults; a whole row has no column


@dataclasses.dataclass(frozen=True, eq=False)
class Screened:
    """The `rows` that can be used, the `faults` of the others, and the `state` without any that it should not hold."""

    rows: pd.DataFrame
    faults: pd.DataFrame
    state: State


def sound_cells(
    table: pd.DataFrame, roles: Roles, numbers: Collection[str], decimal: str | None
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The table with the columns `numbers` as floats, missing where a cell holds no measurement, and those cells."""
    table, faults = table.copy(), []
    for name in numbers:
        cells = table[name]
        if cells.dtype.kind not in "iufb":
            text = cells.astype(object).map(str, na_action="ignore")
            text = text.where(text.isin([cell for cell in text.dropna().unique() if is_number(cell)]))
            table[name] = pd.to_numeric(to_numbers(text, decimal), errors="coerce")
        values = table[name].to_numpy(float, na_value=np.nan)
        bad = cells.notna().to_numpy() & ~(np.abs(values) < _LARGEST)
        table[name] = np.where(bad, np.nan, values)
        faults.append(_faults(table[bad], roles, "hold no usable number", cells[bad]))
    return table, together(faults)


def screen(rows: pd.DataFrame, roles: Roles, fit: MonitoredFit | None, state: State, *, new_group: bool) -> Screened:
    """Set aside the rows, given in order of arrival, whose time cannot be right or whose structure is unknown.

    Before there is a fit, a structure is unknown if it has one or two rows and another has many. A value without
    its standard error is taken as missing.
    """
    own, times = places_in(rows, roles), column(rows, roles["time"])
    trained = own[:0] if fit is None else places_of(fit, fit.data)
    judged = own[:0] if fit is None else state.places(fit)
    alone = pd.DataFrame(state.alone, columns=PLACE).astype(own.dtypes)
    listed = digests(own)
    before = pd.concat([trained, judged, alone], ignore_index=True)
    before = before[~digests(before).isin(listed)]
    every = pd.concat([before, own], ignore_index=True)
    places = digests(every)
    seen = places.isin(digests(judged))
    found = clock_faults(from_keys(every["key"], times), every["structure"].to_numpy(), seen, len(before))
    found[places.isin(digests(trained))] = ""
    reasons = pd.Series(found[len(before) :], rows.index, object)
    if roles["group"] and not new_group:
        counts = own["structure"].value_counts()
        known = counts.index[(counts >= FEW) | (counts.max() < 10 * FEW)] if fit is None else trained["structure"]
        reasons = reasons.mask(~own["structure"].isin([*known, ""]), _UNKNOWN)
    aside = reasons != ""
    alone = pd.concat([alone, own[reasons == ALONE]]).drop_duplicates().groupby("structure").tail(FEW - 1)
    state = dataclasses.replace(state, alone=alone.to_numpy().tolist())
    state = state if fit is None else state.without(fit, every[(found != "") & seen])
    rows, faults = rows[~aside], [_faults(rows[aside], roles, reasons[aside])]
    for feature, name in roles.get("errors", {}).items():
        bad = rows[feature].notna() & ~(rows[name] >= 0)
        faults.append(_faults(rows[bad], roles, f"have no usable standard error in {name!r}", rows[feature][bad]))
        rows = rows.assign(**{feature: rows[feature].mask(bad)})
    return Screened(rows, together(faults), state)


def with_both_passes(
    table: pd.DataFrame, earlier: pd.DataFrame, roles: Roles, values: Sequence[str], zone: str | None
) -> pd.DataFrame:
    """The table as it would be if it also held the first pass of an hour that the clock repeated.

    A table of new rows alone does not show that its 02:00 is the second. It is taken to be, and no correction, if most
    of its `values` differ from those of the `earlier` row. With a `zone` it is then moved on by an hour. Without one,
    the earlier row is put before it, under a new number.
    """
    time = roles["time"]
    if table[time].dtype.kind != "M" or table[time].dt.tz is not None or earlier.empty:
        return table
    twice = table[came_twice(table[time], zone)]
    new, old = (places_in(one, roles).reset_index(names="row") for one in (twice, earlier))
    pairs = new.merge(old, on=PLACE, suffixes=("", "_before"))
    same = table.loc[pairs["row"], values].to_numpy() == earlier.loc[pairs["row_before"], values].to_numpy()
    alike = pairs[2 * same.sum(axis=1) >= len(values)]
    pairs = pairs[~pairs["row"].isin(alike["row"]) & ~pairs["row_before"].isin(alike["row_before"])]
    if pairs.empty:
        return table
    if zone is not None:
        return table.assign(
            **{time: table[time].mask(table.index.isin(pairs["row"]), table[time] + pd.Timedelta(hours=1))}
        )
    first = earlier.loc[pairs["row_before"].unique(), earlier.columns.intersection(table.columns)]
    return pd.concat([first.set_axis(table.index.max() + 1 + np.arange(len(first))), table])


def remarks(faults: pd.DataFrame, state: State) -> tuple[list[str], list[str], State]:
    """A sentence on each kind of fault: those that only inform, and those that forbid a clear verdict.

    The latter are of rows that were set aside in numbers since the last run. The state that is returned lists them.
    """
    notes: list[str] = []
    blind: list[str] = []
    marks = faults[["structure", "column"]].assign(key=time_keys(faults["time"]) if len(faults) else 0)
    is_new, state = state.mentioning(marks)
    for (reason, name), own in faults.assign(new=is_new).groupby(["reason", "column"], sort=False):
        first = own.iloc[0]
        where = f"at {moment(first['time'])}" + (f" in {first['structure']!r}" if first["structure"] else "")
        if name:
            said = f"{len(own):,} cell(s) of {name!r} {reason}, and are taken as missing"
            notes.append(f"{said}; the first is {first['value']!r}, {where}.")
            continue
        said = f"{len(own):,} row(s) are set aside, the first {where}: they {reason}."
        if reason == _UNKNOWN:
            said += f" Correct {listing(own['structure'].unique(), 4)}, or give " + option("new_group", True) + "."
        (blind if own["new"].sum() >= FEW else notes).append(said)
    return notes, blind, state


def together(faults: Sequence[pd.DataFrame]) -> pd.DataFrame:
    """Several lists of faults as one."""
    present = [one for one in faults if len(one)]
    return pd.concat(present) if present else pd.DataFrame(columns=_FAULT)


def _faults(rows: pd.DataFrame, roles: Roles, reason: str | pd.Series, cells: pd.Series | None = None) -> pd.DataFrame:
    structure = labels(rows, roles["group"], allow_missing=True) if roles["group"] else ""
    name, value = ("", "") if cells is None else (cells.name, cells.astype(str))
    return pd.DataFrame(dict(zip(_FAULT, (rows[roles["time"]], structure, name, value, reason), strict=True)))
