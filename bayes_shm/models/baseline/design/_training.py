"""The training rows as the arrays that the likelihood takes."""

import functools
from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayes_shm._columns import sequences
from bayes_shm.models.baseline.design._knots import Knots
from bayes_shm.models.baseline.design._layout import BaselineLayout, Situation, design
from bayes_shm.models.baseline.design._pilot import Pilot, pilot_fit
from bayes_shm.models.baseline.design._rows import Columns, read_features
from bayes_shm.terms._block import Block

_RIDGE = 0.1  # of the residual variance, where there are as many features as rows


@dataclass(frozen=True)
class Training:
    """`values` are the standardised features, zero where missing; `trend` and `scatter` are design matrices."""

    frame: pd.DataFrame
    columns: Columns
    layout: BaselineLayout
    situation: Situation
    values: np.ndarray
    observed: np.ndarray
    error_variance: np.ndarray
    knots: Knots
    trend: np.ndarray
    scatter: np.ndarray

    @classmethod
    def of(cls, frame: pd.DataFrame, columns: Columns, layout: BaselineLayout) -> "Training":
        """Apply a layout to its own training rows."""
        situation, n = layout.situation(frame, columns, memory={}), len(frame)
        values, errors = read_features(frame, columns)
        steps = layout.typical_step, layout.shortest_step, layout.records_per_knot
        return cls(
            frame,
            columns,
            layout,
            situation,
            np.nan_to_num((values - layout.centre) / layout.scale),
            ~np.isnan(values),
            (errors / layout.scale) ** 2,
            Knots.place(situation.time, situation.group, *steps) if layout.records_per_knot else Knots.none(n),
            layout.trend_design(situation.inputs, n),
            design(layout.scatter, situation.inputs, n),
        )

    @property
    def is_serial(self) -> bool:
        """Whether there is a slow state."""
        return len(self.knots.steps) > 0

    @functools.cached_property
    def pilot(self) -> Pilot:
        return pilot_fit(self.values, self.observed, self.trend, self.scatter, self.present)

    @functools.cached_property
    def order(self) -> np.ndarray:
        """The rows of each group in turn, in time order."""
        return np.concatenate(list(sequences(self.situation.time, self.situation.group).values()))

    @property
    def slow_profile(self) -> np.ndarray:
        """The layout's profile of the slow state's log size, as (record, feature)."""
        profile = self.layout.slow_profile
        return self.scatter @ np.array(profile).T if profile else np.zeros_like(self.values)

    @property
    def ridge(self) -> np.ndarray:
        """What the low-rank form adds to each feature's squared residual, lest near copies be trusted without limit."""
        return _RIDGE * min(self.values.shape[1] / len(self.values), 1) * np.square(self.layout.unit)

    @functools.cached_property
    def recurrence(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The eigenvalues and eigenvectors (column, any) of the Gram matrix of the columns whose effects may recur in
        the slow state, and the design in that basis. All are empty without a slow state."""
        layout, chosen = self.layout, np.zeros(self.trend.shape[1], dtype=bool)
        for block in layout.blocks if self.is_serial else []:
            chosen[layout.columns[block.name]] = isinstance(block.prior, str) and all(map(self._recurs, block.inputs))
        values, vectors = np.linalg.eigh(self.trend[:, chosen].T @ self.trend[:, chosen])
        basis = np.eye(len(chosen))[:, chosen] @ vectors
        return np.maximum(values, 0), basis, self.trend @ basis

    def _recurs(self, name: str) -> bool:
        """Whether an input is a condition, or a lag or a season that was asked for."""
        axis = self.layout.axes[name]
        return not axis.optional and axis.column != self.columns.group and (axis.role == "condition" or axis.circular)

    @functools.cached_property
    def present(self) -> np.ndarray:
        """Which (feature, column) coefficients the trend has."""
        present, features = np.ones((self.values.shape[1], self.trend.shape[1]), dtype=bool), self.columns.features
        for block in self.layout.blocks:
            present[:, self.layout.columns[block.name]] = np.isin(features, block.features or features)[:, None]
        return present

    def units(self, block: Block) -> np.ndarray:
        """The physical size of a unit of each (feature, column) coefficient of a block that is not rotated."""
        return np.outer(self.layout.scale, np.linalg.norm(block.physical(self.layout.axes)[1], axis=0))
