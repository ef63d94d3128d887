"""The options and priors of a degradation model, which its fit reads too."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, ClassVar, Literal

import numpy as np
import pandas as pd

from bayes_shm._columns import check_count, refuse_rows
from bayes_shm._errors import InputError
from bayes_shm._messages import option
from bayes_shm._priors import Prior
from bayes_shm.inference._settings import SamplingOptions
from bayes_shm.models._spec import Spec
from bayes_shm.models.degradation._data import Calendar, Columns, Readings
from bayes_shm.models.degradation._laws import Law

if TYPE_CHECKING:
    pass

_NORMAL = ("log_rate", "paris_exponent", "power_exponent", "load_exponent", "coefficient")
_IMPLIED_EXPONENT = {"linear": 0.0, "exponential": 1.0}


@dataclass(frozen=True, kw_only=True)
class _DegradationOptions(Spec):
    """See `Degradation`."""

    law: Literal["paris", "linear", "exponential", "power"] = "paris"
    geometry: float | Literal["centre_crack", "edge_crack", "compact_tension"] | tuple[tuple[float, float], ...] = 1.0
    width: float | None = None
    exponent: float | None = None
    constant: Prior | None = None
    knots: int = 21

    default_priors: ClassVar[Mapping[str, Prior]] = {
        "log_rate": Prior("Normal", mu=0, sigma=2),
        "paris_exponent": Prior("Normal", mu=3, sigma=1.5),
        "power_exponent": Prior("Normal", mu=0, sigma=1),
        "load_exponent": Prior("Normal", mu=1, sigma=2),
        "coefficient": Prior("Normal", mu=0, sigma=1),
        "rate_sd": Prior("HalfStudentT", nu=4, sigma=0.5),
        "exponent_sd": Prior("HalfNormal", sigma=0.5),
        "wander_sd": Prior("HalfNormal", sigma=0.3),
        "wander_length": Prior("LogNormal", mu=-1.6, sigma=1),
        "departure_sd": Prior("HalfNormal", sigma=0.3),
        "reading_sd": Prior("HalfStudentT", nu=2, sigma=0.05),
        "shared_fraction": Prior("Beta", alpha=1, beta=1),
    }
    _sampling: ClassVar[SamplingOptions] = {"draws": 700, "tune": 50}

    def _check(self) -> None:
        check_count(self.knots, "knots", 3)
        if self.law != "paris" and self.geometry != 1:
            raise InputError(
                "geometry belongs to "
                + option("law", "paris")
                + ", not to "
                + option("law", self.law)
                + ". Leave it out."
            )
        if (
            isinstance(self.geometry, str) != (self.width is not None)
            or not 0 < (self.width or 1) < np.inf
            or self.width == 0
        ):
            raise InputError("A named geometry needs a positive width, and no other uses one. Give both or neither.")
        if not isinstance(self.geometry, str):
            table = np.array(self.geometry, ndmin=2)
            if not (
                table.size
                and np.isfinite(table).all()
                and (table[:, -1] > 0).all()
                and (np.diff(table[:, 0]) > 0).all()
            ):
                raise InputError("geometry must be a positive factor, or pairs of rising size and positive factor.")
        if self.exponent is not None and (self.law in _IMPLIED_EXPONENT or not np.isfinite(self.exponent)):
            raise InputError(
                "exponent must be a finite number, and belongs to "
                + option("law", "paris")
                + " or "
                + option("law", "power")
                + "."
            )
        if self.constant is not None and self.constant.distribution != "LogNormal":
            raise InputError("constant must be a LogNormal prior, such as one whose mu is -29.3 and sigma 0.5.")
        if self.constant is not None and self._law.exponent is None:
            raise InputError("The units of constant depend on the exponent. Give the handbook's exponent too.")
        if self.constant is not None and "log_rate" in self.priors:
            raise InputError("constant and the prior of 'log_rate' say the same thing. Give one of them.")
        for name in _NORMAL:
            if self.prior(name).distribution != "Normal":
                raise InputError(f"Prior {name!r} must be Normal. For another, extend build and use from_posterior.")

    @property
    def _law(self) -> Law:
        return Law(self.law, _IMPLIED_EXPONENT.get(self.law, self.exponent), self.geometry, self.width)

    def _read(self, frame: pd.DataFrame, columns: Columns, calendar: Calendar) -> Readings:
        readings = Readings.of(frame, columns, calendar)
        if self.law in ("paris", "exponential"):
            absent = readings.by_row((readings.size <= 0) & (readings.error == 0))
            cure = (
                "Nothing grows from zero under this law: drop such rows, state "
                + option("error")
                + ", or use "
                + option("law", "linear")
                + " or 'power'"
            )
            refuse_rows(frame[columns.size], absent, "a size that is not positive", cure)
        return readings
