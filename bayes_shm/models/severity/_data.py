"""From a user's table to the arrays of the severity model."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayes_shm._columns import (
    Table,
    as_frame,
    check_distinct,
    check_varies,
    column,
    labels,
    names,
    numeric,
    refuse_rows,
)
from bayes_shm._errors import InputError, listing, warn
from bayes_shm._messages import mention, option
from bayes_shm._shared import group_codes
from bayes_shm.models.severity._design import Rows


class Training(NamedTuple):
    """The usable rows of a training table, the roles of its columns, and the same as arrays.

    Where a column marks simulated rows, the arrays hold those alone, as `simulated_rows` gives them.
    """

    frame: pd.DataFrame
    columns: dict[str, Any]
    rows: Rows

    @classmethod
    def of(
        cls,
        data: Table,
        features: str | Sequence[str],
        severity: str,
        conditions: str | Sequence[str] | None,
        group: str | None,
        severity_error: float = 0.0,
        simulated: str | None = None,
    ) -> "Training":
        """Check a table, and leave out its incomplete rows with a warning."""
        if not isinstance(severity, str) or not isinstance(group, str | None):
            raise InputError(f"severity and group each take one column name, not {severity!r} and {group!r}.")
        features, conditions = names(features, "features", required=True), names(conditions, "conditions")
        columns = {"features": features, "severity": severity, "conditions": conditions, "group": group}
        frame, used = as_frame(data), [*features, severity, *conditions]
        if simulated is not None and _marks(frame, simulated).any():
            columns["simulated"] = simulated
        elif simulated is not None:
            warn(f"Column {simulated!r} marks no row as simulated, so all the rows are taken as measured.")
        check_distinct(**columns)
        values = numeric(frame, used, allow_missing=True)
        gaps = np.isnan(values)
        complete = ~gaps.any(axis=1)
        gappy = listing(np.array(used)[gaps.any(axis=0)])
        if complete.sum() < 3:
            hint = f" The others lack {gappy}." if gaps.any() else ""
            raise InputError(f"Sizing needs at least 3 complete rows, but the table has {complete.sum()}.{hint}")
        if not complete.all():
            warn(f"Left out {(~complete).sum()} of {len(frame)} rows that have no value for {gappy}.")
        check_varies(values[complete], used)
        kept = pd.DataFrame(values[complete], columns=used, index=frame.index[complete])
        if group is not None:
            kept[group] = column(frame, group).array[complete]
        _check_severities(kept[severity].to_numpy(), severity, severity_error)
        if "simulated" in columns:
            kept[simulated] = _marks(frame, simulated)[complete]
            _check_simulated(kept, columns)
        known = group_names(kept[~is_simulated(kept, columns)], group)
        if len(known) == 1:
            warn(f"Column {group!r} has one group only, so the spread between groups comes from its prior alone.")
        rows = simulated_rows(kept, columns) if "simulated" in columns else read_rows(kept, columns, known)
        return cls(kept, columns, rows)


def _marks(frame: pd.DataFrame, name: Any) -> np.ndarray:
    if not isinstance(name, str):
        raise InputError(mention("simulated") + f" takes the name of a column of True and False, not {name!r:.40}.")
    values = column(frame, name)
    text = np.char.lower(labels(frame, name))
    cure = "Give True for each simulated row and False for each measured one"
    refuse_rows(values, ~np.isin(text, ["true", "false", "1", "0"]), "neither True nor False", cure)
    return np.isin(text, ["true", "1"])


def is_simulated(frame: pd.DataFrame, columns: Mapping[str, Any]) -> np.ndarray:
    """Which training rows are simulated."""
    return frame[columns["simulated"]].to_numpy(bool) if "simulated" in columns else np.zeros(len(frame), bool)


def _check_simulated(frame: pd.DataFrame, columns: Mapping[str, Any]) -> None:
    marks, name = is_simulated(frame, columns), columns["simulated"]
    if (count := frame.loc[marks, columns["severity"]].nunique()) < 3:
        raise InputError(
            f"The rows that column {name!r} marks as simulated have {count} distinct values of "
            f"{columns['severity']!r}. Simulate at least 3 sizes."
        )
    if constant := [feature for feature in columns["features"] if frame.loc[marks, feature].nunique() == 1]:
        raise InputError(f"The simulated rows do not vary in {listing(constant)}. Leave those features out.")
    if marks.all():
        warn(
            f"Column {name!r} marks every row as simulated, so the simulation's error in gain and offset comes from "
            "its prior alone, and sizes may be far off. Add a measurement of the intact structure, or size with one as "
            + mention("reference")
            + "."
        )


def measured_rows(frame: pd.DataFrame, columns: Mapping[str, Any]) -> Rows:
    """The training rows that are not simulated."""
    measured = frame[~is_simulated(frame, columns)]
    return read_rows(measured, columns, group_names(measured, columns["group"]))


def varied_conditions(frame: pd.DataFrame, columns: Mapping[str, Any]) -> np.ndarray:
    """Which conditions the simulated rows vary in."""
    return np.ptp(numeric(frame[is_simulated(frame, columns)], columns["conditions"]), axis=0) > 0


def simulated_rows(frame: pd.DataFrame, columns: Mapping[str, Any]) -> Rows:
    """The simulated training rows, with no groups and with only the conditions that they vary in."""
    rows = read_rows(frame[is_simulated(frame, columns)], {**columns, "group": None}, [])
    return rows._replace(conditions=rows.conditions[:, varied_conditions(frame, columns)])


def _check_severities(values: np.ndarray, name: str, severity_error: float) -> None:
    distinct = np.unique(values)
    if len(distinct) == 2:
        warn(f"Column {name!r} has only two severities, so the curve's bend between them comes from its prior alone.")
    if severity_error > 0.75 * distinct.std():
        raise InputError(
            option("severity_error", severity_error)
            + f" is about as large as the spread of column {name!r} ({distinct.std():g}), so the labels would say "
            "nothing. Give it in that column's units."
        )


def has_repeats(*settings: np.ndarray) -> bool:
    """Whether more than a few rows repeat another's values in these arrays (row, column)."""
    joined = np.column_stack(settings)
    return len(joined) >= 1.25 * len(np.unique(joined, axis=0))


def group_names(frame: pd.DataFrame, group: str | None) -> list[str]:
    """The distinct labels of the training groups."""
    return [] if group is None else np.unique(labels(frame, group)).tolist()


def has_column(frame: pd.DataFrame, name: str | None) -> bool:
    """Whether a table has that column or level of its index."""
    return name is not None and name in (*frame.columns, *frame.index.names)


def read_groups(frame: pd.DataFrame, group: str | None, known: Sequence[str], *, new_group: bool) -> np.ndarray:
    """Each row's position among the training groups; with `new_group` a table may go without the column."""
    if group is None or (new_group and not has_column(frame, group)):
        return np.full(len(frame), -1)
    return group_codes(frame, group, known, new_group=new_group)


def read_rows(
    frame: pd.DataFrame, columns: Mapping[str, Any], known: Sequence[str], *, new_group: bool = False
) -> Rows:
    """Complete rows of known severity."""
    return Rows(
        numeric(frame, columns["features"]),
        numeric(frame, [columns["severity"]])[:, 0],
        numeric(frame, columns["conditions"]),
        read_groups(frame, columns["group"], known, new_group=new_group),
    )
