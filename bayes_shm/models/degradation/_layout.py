"""The scales that free the model of units, and the knots at which a specimen's growth rate is held.

Size is mapped to a coordinate x: its logarithm, or for the linear law its share of the range. A specimen is described
by its *log speed* ln dx/dt at the knots, which is linear in x between them.
"""

import dataclasses
import json
from dataclasses import dataclass
from typing import Self

import numpy as np
import xarray as xr

from bayes_shm._columns import check_varies
from bayes_shm._errors import InputError
from bayes_shm.models.degradation._data import Columns, Readings
from bayes_shm.models.degradation._laws import Law

N_DEPARTURES = 9
_DEPARTURE_LENGTH = 0.2  # of the span
_LEAST_SPAN = np.log(2)  # a structure that has barely grown must not set the scale of what can vary
_START_SD = 1.0
_SMALLEST = 1e-3  # of the largest size, on a logarithmic axis
_SHIFT = 0.05  # of the largest size; it lets a power law start from nothing
_WIDENING, _MOST_ADDED = 1.15, 40  # of the cells beyond the training sizes
_FARTHEST = 10.0  # in log size beyond the last knot, where a runaway path is held


@dataclass(frozen=True)
class KnotGrid:
    """The knots and the scaling: all that is taken from the training readings before they are modelled."""

    law: Law
    n_knots: int
    shift: float  # added to size before its logarithm is taken
    unit: float  # the extent of the knots, in units of size
    low: float  # the first knot
    span: float  # from the first knot to the last
    middle: float  # of the training sizes, in x
    smallest: float
    largest: float
    typical_log_rate: float
    start_sd: float  # of the true x about the first reading's, before that reading is used
    centre: tuple[float, ...]  # of each covariate
    spread: tuple[float, ...]  # of each covariate; 1 for the log load
    has_load: bool

    @classmethod
    def of(cls, law: Law, n_knots: int, readings: Readings, columns: Columns) -> Self:
        sizes, covariates = readings.size[readings.real], readings.covariates[readings.real]
        duration, smallest, largest = np.ptp(readings.time, axis=1).sum(), float(sizes.min()), float(sizes.max())
        if duration == 0:
            raise InputError(
                f"No specimen has rows at two values of {columns.time!r}, so no growth can be seen. Add later "
                "readings, and check that group names the specimen."
            )
        if largest <= 0 and (law.name != "linear" or smallest == 0):
            raise InputError(f"Column {columns.size!r} has no positive size. Give damage as a number that grows.")
        law.check_covers(largest, f"Column {columns.size!r}")
        has_load = columns.load is not None
        check_varies(covariates[:, has_load:], columns.conditions)
        shift = _SHIFT * largest if law.name == "power" and smallest < _SHIFT * largest else 0.0
        if law.name == "linear":
            unit = max(largest - smallest, readings.error.max()) or abs(largest)
            low, high, span = smallest / unit, largest / unit, 1.0
        else:
            least = max(np.maximum(sizes, readings.error[readings.real]).min(), _SMALLEST * largest)
            low, high = np.log(shift or min(least, largest)), np.log(largest + shift)
            span = max(high - low, _LEAST_SPAN)
            unit = np.exp(low + span) - np.exp(low)
        spread = np.r_[np.ones(int(has_load)), covariates[:, has_load:].std(axis=0)]
        layout = cls(
            *(law, n_knots, shift, unit, low, span, (low + high) / 2, smallest, largest, 0.0, _START_SD),
            *(tuple(covariates.mean(axis=0)), tuple(spread), has_load),
        )
        travel = np.ptp(np.maximum(layout.coordinate(readings.size), low), axis=1).sum()
        speed = max(travel, span / n_knots) / duration
        return dataclasses.replace(layout, typical_log_rate=float(np.log(speed) + layout.log_stretch(layout.middle)))

    def to_state(self) -> xr.Dataset:
        return xr.Dataset(attrs={"layout": json.dumps({k: v for k, v in vars(self).items() if k != "law"})})

    @classmethod
    def from_state(cls, law: Law, state: xr.Dataset) -> Self:
        return cls(law, **json.loads(state.attrs["layout"]))

    @property
    def is_log(self) -> bool:
        return self.law.name != "linear"

    def coordinate(self, size: np.ndarray | float) -> np.ndarray:
        """x; a size too small to have a logarithm is taken to lie well below the knots."""
        if not self.is_log:
            return np.asarray(size) / self.unit
        return np.log(np.maximum(size + self.shift, _SMALLEST * np.exp(self.low)))

    def size(self, x: np.ndarray | float) -> np.ndarray:
        return np.exp(np.minimum(x, self.ceiling)) - self.shift if self.is_log else np.asarray(x) * self.unit

    @property
    def ceiling(self) -> float:
        return self.low + self.span + _FARTHEST

    def log_stretch(self, x: np.ndarray | float) -> np.ndarray:
        """ln da/dx."""
        return np.asarray(x) if self.is_log else np.full(np.shape(x), np.log(self.unit))

    def driver(self, x: np.ndarray | float) -> np.ndarray:
        return self.law.driver(np.maximum(self.size(x), self.shift / 4))

    def knots(self, below: float = np.inf, above: float = -np.inf) -> np.ndarray:
        """The training knots, and as many ever wider cells as it takes to reach those values of x."""
        inner = np.linspace(self.low, self.low + self.span, self.n_knots)
        steps = np.cumsum(np.r_[0, (inner[1] - inner[0]) * _WIDENING ** np.arange(_MOST_ADDED)])
        if self.is_log:
            steps = steps[steps < _FARTHEST]
        lower, upper = (steps[1:][steps[:-1] < gap - 1e-9] for gap in (inner[0] - below, above - inner[-1]))
        return np.r_[inner[0] - lower[::-1], inner, inner[-1] + upper]

    def departure_basis(self, x: np.ndarray) -> np.ndarray:
        """Functions (x, N_DEPARTURES) whose sum, with standard normal weights, is a squared-exponential process."""
        anchors = np.linspace(self.low, self.low + self.span, N_DEPARTURES)
        return np.linalg.solve(np.linalg.cholesky(self._smooth(anchors, anchors)), self._smooth(anchors, x)).T

    def unseen_departure(self, x: np.ndarray) -> np.ndarray:
        """The covariance of what that process does beyond the training knots, which the basis leaves out."""
        basis, outside = self.departure_basis(x), np.abs(x - self.low - self.span / 2) > self.span * (0.5 + 1e-9)
        return (self._smooth(x, x) - basis @ basis.T) * np.outer(outside, outside)

    def _smooth(self, x: np.ndarray, other: np.ndarray) -> np.ndarray:
        return np.exp(-0.5 * ((x[:, None] - other) / (_DEPARTURE_LENGTH * self.span)) ** 2)

    def scaled(self, covariates: np.ndarray) -> np.ndarray:
        return (covariates - np.array(self.centre)) / np.array(self.spread)
