"""The records that a report draws, with their scores, and amounts of their features in words."""

import dataclasses
import functools
from collections.abc import Mapping
from typing import Any, Self

import numpy as np
import pandas as pd
import xarray as xr

from bayes_shm._columns import labels
from bayes_shm.io._reading import split_unit
from bayes_shm.monitoring._fit import Detector
from bayes_shm.monitoring._interventions import declared
from bayes_shm.monitoring._verdict import record_times


@dataclasses.dataclass(frozen=True)
class Measure:
    """A feature's unit, and what its per cents are of: its usual `level`, or its `range` if it comes near zero."""

    unit: str
    whole: float
    of: str

    def amount(self, value: float, sign: str = "") -> str:
        return f"{significant(value, sign)} {self.unit}".rstrip()

    def share(self, value: float, sign: str = "") -> str:
        return f"{significant(100 * value / self.whole, sign, 2)} % of its {self.of}"


def significant(value: float, sign: str = "", digits: int = 3) -> str:
    """Rounded, and with no exponent unless it is very large or very small."""
    rounded = float(f"{value:.{digits}g}")
    return (f"{rounded:{sign},.0f}" if 100 <= abs(rounded) < 1e7 else f"{rounded:{sign}.{digits}g}").replace("-", "−")


@dataclasses.dataclass(frozen=True, eq=False)
class History:
    """`scores` and `evidence` lie along the rows of `frame`; the latter is None for a model that has no monitor."""

    fit: Detector
    frame: pd.DataFrame
    scores: xr.Dataset
    evidence: xr.Dataset | None
    units: Mapping[str, str]
    false_alarm_rate: float
    alarm_probability: float
    repairs: Any = None

    def select(self, rows: np.ndarray) -> Self:
        evidence = None if self.evidence is None else self.evidence.isel(record=rows)
        return dataclasses.replace(
            self, frame=self.frame.iloc[rows], scores=self.scores.isel(record=rows), evidence=evidence
        )

    @functools.cached_property
    def times(self) -> pd.Series:
        return record_times(self.fit, self.frame)

    @functools.cached_property
    def groups(self) -> np.ndarray:
        group = self.fit.columns.get("group")
        return labels(self.frame, group, allow_missing=True) if group else np.full(len(self.frame), "")

    def of_structure(self, name: str) -> Self:
        """Its records in time order, less any that have no time."""
        rows = np.flatnonzero((self.groups == name) & self.times.notna().to_numpy())
        if self.times.dtype.kind in "Miuf":
            rows = rows[self.times.iloc[rows].argsort(kind="stable").to_numpy()]
        return self.select(rows)

    def repairs_of(self, name: str) -> list[Any]:
        """The times of a structure's declared repairs."""
        entries = declared(self.repairs, "repairs", self.fit.columns["features"])
        times = [one["time"] for one in entries if one.get("group", name) == name]
        return [pd.Timestamp(time) if isinstance(time, str) else time for time in times]

    def against_time(self, result: Any) -> Any:
        return result.assign_coords(record=pd.Index(self.times, name="record", tupleize_cols=False))

    def measure(self, feature: str, structure: str = "") -> Measure:
        low, middle, high = self._trained.get(structure, self._trained[""])[feature]
        unit = self.units.get(feature) or split_unit(feature)[1]
        if abs(middle) >= high - low:
            return Measure(unit, abs(middle) or 1.0, "level")
        return Measure(unit, high - low, "range")

    @functools.cached_property
    def _trained(self) -> dict[str, pd.DataFrame]:
        """The least, the median and the greatest training value of each feature, overall and in each structure."""
        data, group = self.fit.data, self.fit.columns.get("group")
        values = data[[str(name) for name in self.scores.indexes["feature"]]].apply(pd.to_numeric)
        overall = values.quantile([0, 0.5, 1])
        parts = values.groupby(labels(data, group)) if group else ()
        return {str(name): own.quantile([0, 0.5, 1]).fillna(overall) for name, own in parts} | {"": overall}
