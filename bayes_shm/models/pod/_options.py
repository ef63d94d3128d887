"""The options and priors of the two probability-of-detection models, which its fit reads too."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar, Literal

import numpy as np
import pandas as pd

from bayes_shm._columns import check_varies, column, numeric, refuse_rows
from bayes_shm._errors import InputError
from bayes_shm._messages import option
from bayes_shm._priors import Prior
from bayes_shm.inference._settings import SamplingOptions
from bayes_shm.models._spec import Spec
from bayes_shm.models.pod._data import Axis, Design

if TYPE_CHECKING:
    pass

TIME_PRIORS = {
    "wander_sd": Prior("HalfStudentT", nu=4, sigma=0.5),
    "memory": Prior("LogNormal", mu=-2.5, sigma=0.8),
    "drift": Prior("StudentT", nu=4, mu=0, sigma=0.5),
}


@dataclass(frozen=True, kw_only=True)
class _PODOptions(Spec):
    """What the two models share."""

    log_size: bool = True
    varying_slope: bool = False
    drift: bool = True

    _sampling: ClassVar[SamplingOptions] = {"target_accept": 0.95}

    def _design(self, frame: pd.DataFrame, columns: Mapping[str, Any]) -> Design:
        return Design.of(frame, columns, log_size=self.log_size, varying_slope=self.varying_slope, drift=self.drift)


@dataclass(frozen=True, kw_only=True)
class _HitMissOptions(_PODOptions):
    """See `HitMissPOD`."""

    link: Literal["logit", "probit", "cloglog", "loglog"] = "logit"
    floor: bool | float = False
    ceiling: bool | float = False

    default_priors: ClassVar[Mapping[str, Prior]] = {
        "intercept": Prior("Normal", mu=0, sigma=2),
        "slope": Prior("LogNormal", mu=0.7, sigma=1),
        "condition": Prior("Normal", mu=0, sigma=1),
        "group_sd": Prior("HalfStudentT", nu=4, sigma=0.5),
        "slope_sd": Prior("HalfNormal", sigma=0.25),
        "correlation": Prior("Beta", alpha=2, beta=2),
        **TIME_PRIORS,
        "floor": Prior("Beta", alpha=1, beta=9),
        "ceiling": Prior("Beta", alpha=9, beta=1),
    }

    def _check(self) -> None:
        least, most = self._fixed_limits
        if not 0 <= least < most <= 1:
            raise InputError(
                f"floor={self.floor} and ceiling={self.ceiling} must be probabilities with the floor the lower, "
                "or True to be estimated, or False to be left out."
            )
        if most == 1 and self.ceiling is not True:  # 1.0 would compare equal to True, which means another model
            object.__setattr__(self, "ceiling", False)

    @property
    def _fixed_limits(self) -> tuple[float, float]:
        """The floor and ceiling, with 0 and 1 for those that are estimated."""
        return (
            0.0 if isinstance(self.floor, bool) else self.floor,
            1.0 if isinstance(self.ceiling, bool) else self.ceiling,
        )

    @property
    def _has_limits(self) -> bool:
        """Whether the curve may stop short of 0 or 1."""
        return self.floor is True or self.ceiling is True or self._fixed_limits != (0.0, 1.0)


@dataclass(frozen=True, kw_only=True)
class _SignalOptions(_PODOptions):
    """See `SignalPOD`."""

    decision: float
    floor: float | None = None
    ceiling: float | None = None
    log_signal: bool = False
    varying_slope: bool = True

    default_priors: ClassVar[Mapping[str, Prior]] = {
        "intercept": Prior("Normal", mu=0, sigma=3),
        "slope": Prior("HalfStudentT", nu=4, sigma=2),
        "scatter": Prior("LogNormal", mu=-1, sigma=1.5),
        "condition": Prior("Normal", mu=0, sigma=1),
        "group_sd": Prior("HalfStudentT", nu=4, sigma=0.5),
        "slope_sd": Prior("HalfStudentT", nu=4, sigma=0.15),
        "correlation": Prior("Beta", alpha=2, beta=2),
        **TIME_PRIORS,
    }

    def _check(self) -> None:
        self._check_decision(self.decision)
        if self._limits[0] >= self._limits[1]:
            raise InputError(option("floor", self.floor) + " must be below " + option("ceiling", self.ceiling) + ".")

    def _check_decision(self, decision: float) -> None:
        if not math.isfinite(decision) or (self.log_signal and decision <= 0):
            raise InputError(
                option("decision", decision)
                + " must be finite, and positive with "
                + option("log_signal", True)
                + ". Give it in the signal's own unit, not as a logarithm."
            )

    @property
    def _limits(self) -> tuple[float, float]:
        """The floor and ceiling, infinite where there is none."""
        return -math.inf if self.floor is None else self.floor, math.inf if self.ceiling is None else self.ceiling

    def _standardised(self, signals: np.ndarray, axis: Axis, decision: float) -> tuple[np.ndarray, np.ndarray, float]:
        """The signals, the side on which each is censored, and the threshold."""
        return axis.offset(signals) / axis.scale, self._side(signals), float(axis.offset(decision)) / axis.scale

    def _trials(self, frame: pd.DataFrame, columns: Mapping[str, Any]) -> tuple[Design, np.ndarray, Axis]:
        design, signals = self._design(frame, columns), self._signals(frame, columns["signal"])
        cure = (
            "Use "
            + option("log_size", False)
            + ", or leave such rows out and give their signals to false_calls as noise"
        )
        blank = design.axis.blank(design.sizes)
        refuse_rows(frame[columns["size"]], blank, "a size of zero, which has no logarithm,", cure)
        if self._side(signals).all():
            raise InputError(
                f"All rows of column {columns['signal']!r} are at or beyond the floor or ceiling. "
                "Give both in the signal's own unit, or use HitMissPOD."
            )
        check_varies(signals[:, None], [columns["signal"]])
        return design, signals, Axis.of(signals, log=self.log_signal)

    def _signals(self, frame: pd.DataFrame, name: str) -> np.ndarray:
        signals, given = np.clip(numeric(frame, [name], allow_missing=True)[:, 0], *self._limits), column(frame, name)
        refuse_rows(given, np.isnan(signals), "a missing value", "If too small to read, set it to the floor")
        cure = "Set a floor above zero, or use " + option("log_signal", False)
        refuse_rows(given, (signals <= 0) & self.log_signal, "a signal with no logarithm", cure)
        return signals

    def _side(self, signals: np.ndarray) -> np.ndarray:
        return 1.0 * (signals >= self._limits[1]) - 1.0 * (signals <= self._limits[0])

    def _placed(self, signals: Any) -> Any:
        return np.log(signals) if self.log_signal else signals

    def _unplaced(self, values: np.ndarray) -> np.ndarray:
        return np.exp(np.minimum(values, 700)) if self.log_signal else values
