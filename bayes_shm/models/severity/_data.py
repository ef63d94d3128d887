"""From a user's table to the arrays of the severity model."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayes_shm._columns import Table, as_frame, check_distinct, check_varies, column, labels, names, numeric
from bayes_shm._errors import InputError, listing, warn
from bayes_shm._messages import option
from bayes_shm._shared import group_codes
from bayes_shm.models.severity._design import Rows


class Training(NamedTuple):
    """The usable rows of a training table, the roles of its columns, and the same as arrays."""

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
    ) -> "Training":
        """Check a table, and leave out its incomplete rows with a warning."""
        if not isinstance(severity, str) or not isinstance(group, str | None):
            raise InputError(f"severity and group each take one column name, not {severity!r} and {group!r}.")
        features, conditions = names(features, "features", required=True), names(conditions, "conditions")
        columns = {"features": features, "severity": severity, "conditions": conditions, "group": group}
        check_distinct(**columns)
        frame, used = as_frame(data), [*features, severity, *conditions]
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
        known = group_names(kept, group)
        if len(known) == 1:
            warn(f"Column {group!r} has one group only, so the spread between groups comes from its prior alone.")
        return cls(kept, columns, read_rows(kept, columns, known))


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
