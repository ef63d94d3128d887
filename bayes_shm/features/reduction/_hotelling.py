"""Hotelling's test, and the relative distance that puts its alarm limit at 1 (Hoell and Omenzetter 2017)."""

import dataclasses
from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np
import scipy.special
from numpy.typing import ArrayLike

from bayes_shm._columns import Table, as_frame, check_probability, check_varies, names, numeric
from bayes_shm._errors import InputError
from bayes_shm.features.families._base import mahalanobis


class HotellingTest(NamedTuple):
    """`T²`, the probability of a larger one under no change, and `T²` over its alarm limit."""

    t_squared: float
    p_value: float
    relative_distance: float


def hotelling_limit(p: int, dof: ArrayLike, false_alarm_rate: float) -> np.ndarray:
    """The value that `T²` exceeds at this rate: `ν p/(ν − p + 1)` times a quantile of `F(p, ν − p + 1)`."""
    nu = np.asarray(dof)
    return nu * p / (nu - p + 1) * scipy.special.fdtri(p, nu - p + 1, 1 - false_alarm_rate)


def hotelling_tail(t_squared: ArrayLike, p: int, dof: float) -> np.ndarray:
    """The probability of a larger `T²`."""
    return scipy.special.fdtrc(p, dof - p + 1, np.asarray(t_squared) * (dof - p + 1) / (dof * p))


def shrunk(covariance: np.ndarray, shrinkage: float) -> np.ndarray:
    """A covariance with its correlations drawn toward zero."""
    return covariance * (1 - shrinkage * (1 - np.eye(covariance.shape[-1])))


@dataclasses.dataclass(frozen=True)
class Contrasts:
    """Each damage state against the healthy one, in the form `T² = dᵀ S⁻¹ d` with `dof` degrees of freedom."""

    shifts: np.ndarray
    covariances: np.ndarray
    dof: np.ndarray
    false_alarm_rate: float

    @classmethod
    def of(cls, healthy: np.ndarray, states: Sequence[np.ndarray], false_alarm_rate: float, shrinkage: float) -> Self:
        sizes = np.array([len(state) for state in states])
        dof, weights = len(healthy) + sizes - 2, np.sqrt(len(healthy) * sizes / (len(healthy) + sizes))
        shifts = (np.array([state.mean(axis=0) for state in states]) - healthy.mean(axis=0)) * weights[:, None]
        pooled = (scatter(healthy) + np.array([scatter(state) for state in states])) / dof[:, None, None]
        return cls(shifts, shrunk(pooled, shrinkage), dof, false_alarm_rate)

    def projected(self, matrix: np.ndarray) -> Self:
        return dataclasses.replace(self, shifts=self.shifts @ matrix, covariances=matrix.T @ self.covariances @ matrix)

    def limits(self, p: int) -> np.ndarray:
        return hotelling_limit(p, self.dof, self.false_alarm_rate)

    def objective(self) -> float:
        """The smallest relative distance of any state."""
        distances = mahalanobis(self.shifts, np.zeros(1), self.covariances)
        return float(np.min(distances / self.limits(self.shifts.shape[1])))

    def given(self, direction: np.ndarray) -> tuple[np.ndarray, Self]:
        """Each state's `T²` along a direction, and the contrasts that remain once that score is known."""
        spread = np.sqrt(direction @ self.covariances @ direction)[:, None]
        loading, shift = self.covariances @ direction / spread, (self.shifts @ direction)[:, None] / spread
        covariances = self.covariances - loading[:, :, None] * loading[:, None]
        return shift[:, 0] ** 2, dataclasses.replace(
            self, shifts=self.shifts - shift * loading, covariances=covariances
        )


def scatter(values: np.ndarray) -> np.ndarray:
    """The sum of outer products about the mean."""
    offsets = values - values.mean(axis=0)
    return offsets.T @ offsets


def feature_names(table: Table, features: Sequence[str] | None) -> list[str]:
    """The named features, or those that `extract` noted on the table."""
    noted = getattr(table, "attrs", {}).get("features") if features is None else features
    if noted is None:
        raise InputError("Name the columns to use in features=[...].")
    return names(noted, "features", required=True)


def hotelling_test(
    healthy: Table, other: Table, *, features: Sequence[str] | None = None, false_alarm_rate: float = 0.01
) -> HotellingTest:
    """Test whether two groups of records have the same mean.

    `T² = n_a n_b / (n_a + n_b) · dᵀ S⁻¹ d`, with the difference of means `d` and the pooled covariance `S`. The
    relative distance divides it by its `1 − false_alarm_rate` quantile.

    Parameters
    ----------
    healthy, other
        Tables with a row for each record. `other` may be a single row; to test many rows one by one, use
        `Projection.score`.
    features
        The columns to use; by default those that `extract` made.
    false_alarm_rate
        The chance that the relative distance exceeds 1 when the means are the same.

    Returns
    -------
    HotellingTest
        A named tuple of `t_squared`, its `p_value`, and the `relative_distance`, which alarms above 1.

    Examples
    --------
    >>> import numpy as np
    >>> import pandas as pd
    >>> import bayes_shm as bs
    >>> rng = np.random.default_rng(1)
    >>> healthy, same, shifted = (pd.DataFrame(rng.normal(mean, 1, (50, 2)), columns=["a", "b"]) for mean in (0, 0, 1))
    >>> for rows in (same, shifted):
    ...     print(bs.features.hotelling_test(healthy, rows, features=["a", "b"]).relative_distance > 1)
    False
    True
    """
    columns = feature_names(healthy, features)
    first, second = numeric(as_frame(healthy, "healthy"), columns), numeric(as_frame(other, "other"), columns)
    check_varies(np.vstack([first, second]), columns)
    if len(first) + len(second) - 2 < len(columns):
        raise InputError(
            f"Hotelling's test on {len(columns)} features needs {len(columns) + 2} rows in all, not "
            f"{len(first) + len(second)}. Use fewer features, such as principal components."
        )
    contrast = Contrasts.of(first, [second], check_probability(false_alarm_rate, "false_alarm_rate"), 0.0)
    relative = contrast.objective()
    t_squared = relative * float(contrast.limits(len(columns))[0])
    return HotellingTest(t_squared, float(hotelling_tail(t_squared, len(columns), contrast.dof[0])), relative)
