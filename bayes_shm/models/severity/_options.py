"""The options and priors of a severity model, which its fit reads too."""

from collections.abc import Mapping
from dataclasses import dataclass
from math import log
from typing import TYPE_CHECKING, ClassVar, Literal

import numpy as np

from bayes_shm._errors import InputError
from bayes_shm._messages import option
from bayes_shm._priors import Prior
from bayes_shm._uq._kernels import Kernel
from bayes_shm.inference._settings import SamplingOptions
from bayes_shm.models._spec import Spec
from bayes_shm.models.severity._data import Training, has_repeats, measured_rows, varied_conditions
from bayes_shm.models.severity._design import Design, Shape
from bayes_shm.models.severity._forward import Forward
from bayes_shm.models.severity._inversion import EXTRAPOLATION
from bayes_shm.models.severity._likelihood import training_evidence
from bayes_shm.models.severity._simulation_error import Measured, Simulation, StateCovariance

if TYPE_CHECKING:
    import pymc as pm


def _around(median: float, log_sd: float) -> Prior:
    return Prior("LogNormal", mu=log(median), sigma=log_sd)


@dataclass(frozen=True, kw_only=True)
class _SeverityOptions(Spec):
    """See `Severity`."""

    structure: Literal["inverse", "direct"] = "inverse"
    degree: int = 3
    kernel: Kernel = "matern32"
    length: float = 0.5
    monotone: bool = False
    saturating: bool = True
    growing_scatter: bool = True
    nu: float = 10.0
    pace: float = 0.6
    calibrate: bool = True
    severity_error: float = 0.0

    default_priors: ClassVar[Mapping[str, Prior]] = {
        "scatter": _around(1.0, 1.0),
        "pooling": _around(20.0, 1.0),
        "slope": _around(3.0, 1.5),
        "curvature": _around(0.07, 0.75),
        "kriging": _around(0.05, 1.0),
        "state": _around(0.4, 1.5),
        "condition": _around(1.0, 2.0),
        "condition_curvature": _around(0.2, 1.5),
        "interaction": _around(0.05, 1.5),
        "group": _around(1.0, 2.0),
        "group_slope": _around(0.05, 1.0),
        "shared_curvature": _around(0.1, 1.0),
        "shared_kriging": _around(0.07, 1.0),
        "shared_state": _around(0.06, 1.0),
        "shared_group": _around(0.1, 1.0),
        "shared_group_slope": _around(0.1, 1.0),
        EXTRAPOLATION: _around(1.0, pace),
        # Chosen by benchmarks/study_severity_simulated.py, on simulated beams.
        "simulation_gain": _around(0.1, 0.5),
        "simulation_shared_gain": _around(0.1, 0.5),
        "simulation_shape": _around(0.05, 0.5),
        "simulation_scatter": _around(0.01, 1.0),
        "simulation_offset": _around(0.03, 1.0),
    }
    _sampling: ClassVar[SamplingOptions] = {"target_accept": 0.9, "backend": "numpy"}

    def _check(self) -> None:
        if not 1 <= self.degree <= 10:
            raise InputError(f"Severity option 'degree' must be from 1 to 10, not {self.degree}.")
        for name in ("length", "nu"):
            if not 0 < getattr(self, name) < np.inf:
                raise InputError(f"Severity option {name!r} must be positive and finite, not {getattr(self, name)}.")
        for name in ("pace", "severity_error"):
            if not 0 <= getattr(self, name) < np.inf:
                raise InputError(f"Severity option {name!r} must be zero or more, not {getattr(self, name)}.")
        if self.structure == "direct" and (self.monotone or self.severity_error or self.priors):
            raise InputError(
                option("structure", "direct")
                + " has no monotone curve, label error or priors. Leave those options out, or use "
                + option("structure", "inverse")
                + "."
            )
        if EXTRAPOLATION in self.priors and self.pace != _SeverityOptions.pace:
            raise InputError(f"pace and the prior {EXTRAPOLATION!r} say the same thing. Give one of them.")

    def prior(self, name: str) -> Prior:
        if name == EXTRAPOLATION and name not in self.priors:
            return _around(1.0, max(self.pace, 1e-6))
        return super().prior(name)

    def _shape(self) -> Shape:
        return Shape(self.degree, self.kernel, self.length, self.severity_error)

    @property
    def _has_graph(self) -> bool:
        return self.structure == "inverse"

    def _graph(self, training: Training, design: Design, modal: np.ndarray | None, *, symbolic: bool) -> "pm.Model":
        """The model. `modal` holds the log scales of the simulation's curves, if some rows are simulated."""
        from bayes_shm.models.severity._graph import severity_model, with_simulation_error

        given = design, training.rows, training.columns["features"], self._priors
        if modal is None:
            return severity_model(*given, symbolic=symbolic)
        model = severity_model(*given, symbolic=symbolic, observed="simulated_features")
        return with_simulation_error(model, StateCovariance.of(self._simulation(training, design, modal)), self._priors)

    def _simulation(self, training: Training, design: Design, log_scales: np.ndarray) -> Simulation:
        (frame, columns, rows), forward = (
            training,
            Forward.of(design, training_evidence(design, training.rows), log_scales),
        )
        varied = varied_conditions(frame, columns)
        measured = Measured.of(measured_rows(frame, columns), varied, design, forward, self.severity_error)
        repeated = has_repeats(rows.severity[:, None], rows.conditions)
        return Simulation(design, forward, measured, repeated=repeated, monotone=self.monotone)
