"""A user's table as the arrays that the baseline works on."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayes_shm._columns import check_distinct, column, names, numeric, refuse_rows
from bayes_shm._errors import InputError, unknown
from bayes_shm.monitoring._interventions import declared


class Columns(NamedTuple):
    """Which column plays which role."""

    features: list[str]
    conditions: list[str]
    time: str | None
    group: str | None
    errors: dict[str, str]
    interventions: Sequence[Mapping[str, Any]] = ()

    @classmethod
    def checked(
        cls,
        features: Sequence[str],
        conditions: Sequence[str] | None,
        time: str | None,
        group: str | None,
        errors: Mapping[str, str] | None,
        interventions: Any = None,
    ) -> "Columns":
        for role, name in {"time": time, "group": group}.items():
            if not isinstance(name, str | None):
                raise InputError(f"{role} must be the name of one column, not {name!r}.")
        if not isinstance(errors, Mapping | None):
            raise InputError(f"errors must map features to columns, as in {{'f1': 'f1_se'}}, not be {errors!r}.")
        roles = cls(
            names(features, "features", required=True), names(conditions, "conditions"), time, group, dict(errors or {})
        )
        for feature in roles.errors.keys() - set(roles.features):
            raise unknown("feature in errors", feature, roles.features)
        error_columns = list(dict.fromkeys(roles.errors.values()))
        check_distinct(
            features=roles.features, conditions=roles.conditions, time=time, group=group, errors=error_columns
        )
        return roles._replace(interventions=declared(interventions, "interventions", roles.features))

    def to_plain(self) -> dict[str, Any]:
        """The arguments of `Baseline.build`."""
        return {role: value for role, value in self._asdict().items() if value or role != "interventions"}

    @property
    def used(self) -> list[str]:
        named = [*self.features, *self.conditions, self.time, self.group, *self.errors.values()]
        return [name for name in dict.fromkeys(named) if name is not None]


def read_features(frame: pd.DataFrame, columns: Columns) -> tuple[np.ndarray, np.ndarray]:
    """The features (record, feature), NaN where missing, and their standard errors, zero where there are none."""
    values = numeric(frame, columns.features, allow_missing=True)
    errors = np.zeros_like(values)
    for feature, name in columns.errors.items():
        j = columns.features.index(feature)
        given, present = numeric(frame, [name], allow_missing=True)[:, 0], ~np.isnan(values[:, j])
        cure = f"Give a standard error of zero or more wherever {feature!r} has a value"
        refuse_rows(column(frame, name), present & ~(given >= 0), "a missing or negative value", cure)
        errors[present, j] = given[present]
    return values, errors
