"""The specification of a severity model."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from math import log
from typing import TYPE_CHECKING, ClassVar, Literal, Unpack

import numpy as np
import xarray as xr

from bayes_shm._columns import Table
from bayes_shm._errors import InputError, warn
from bayes_shm._priors import Prior
from bayes_shm._threads import one_blas_thread
from bayes_shm.inference._sampling import sample
from bayes_shm.inference._settings import Sampling, SamplingOptions
from bayes_shm.models._kernels import Kernel
from bayes_shm.models._spec import Spec
from bayes_shm.models.severity._calibration import choose_blurs, leave_out
from bayes_shm.models.severity._check import weak_features
from bayes_shm.models.severity._data import Training
from bayes_shm.models.severity._design import Design, Shape
from bayes_shm.models.severity._direct import fit_direct
from bayes_shm.models.severity._fit import SeverityFit
from bayes_shm.models.severity._inverse import InverseSeverityFit, derived_draws
from bayes_shm.models.severity._inversion import Guards
from bayes_shm.models.severity._selection import best_design

if TYPE_CHECKING:
    import pymc as pm


def _around(median: float, log_sd: float) -> Prior:
    return Prior("LogNormal", mu=log(median), sigma=log_sd)


@dataclass(frozen=True, kw_only=True)
class Severity(Spec):
    """How large is the damage? A model of features given severity, inverted by Bayes' rule.

    The features of a record of severity `s`, under conditions `c`, from specimen `g`, are

        y = f(s, c) + u_g + s v_g + delta + b h + e,    e ~ Normal(0, Sigma)

    The trend `f` is PC-Kriging (Schöbi, Sudret and Wiart 2015), with coefficients pooled over the features.
    `delta` is the discrepancy that all records of one damage state have in common. `h` has the same
    parts again (curvature, state, specimen) along the damage direction `b` alone: such a departure looks just
    like another severity, so no number of sensors averages it away. All coefficients and `Sigma` are integrated
    out, and only their prior scales are sampled.

    Parameters
    ----------
    structure
        `"inverse"` is the model above. `"direct"` regresses severity on the features and conditions by optimal
        PC-Kriging (Pavlack 2022), for comparison; of the other options it uses only `degree` and `kernel`.
    degree
        The highest degree of the Legendre polynomials in severity and in each condition.
    kernel, length
        The Kriging term's correlation function, and its length scale as a share of the training range.
    monotone
        Make each feature's mean curve monotone in severity when estimating.
    saturating, growing_scatter
        Let the curves flatten with severity, and the scatter of records grow with it, as far as the evidence of the
        training rows asks. `SeverityFit.check` shows what was chosen.
    nu
        The degrees of freedom of the Student-t likelihood that new records are sized with.
    pace
        Beyond the training range the features may move faster or slower than the fitted curve says. This is the
        standard deviation of the logarithm of that factor.
    calibrate
        Size each training state, and each group, from the others, and widen estimates by any error that this shows
        beyond the model's own; `SeverityFit.blur` is its scale.
    severity_error
        The standard deviation of the error in the training labels, in the units of severity.
    priors
        Priors that replace the defaults, by name. Printing a specification shows the names.
    """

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
    }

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
                "structure='direct' has no monotone curve, label error or priors. Leave those options out, or use "
                "structure='inverse'."
            )

    def _shape(self) -> Shape:
        return Shape(self.degree, self.kernel, self.length, self.severity_error)

    def _design(self, training: Training) -> Design:
        priors = {name: self.prior(name) for name in self.default_priors}
        saturating = self.saturating and not self.severity_error  # the labels' error is even only on their own axis
        with one_blas_thread():
            return best_design(
                training.rows, self._shape(), priors, saturating=saturating, growing=self.growing_scatter
            )

    def _guards(self) -> Guards:
        return Guards(self.monotone, self.nu, self.pace)

    def _model(self, training: Training, design: Design, *, symbolic: bool) -> "pm.Model":
        from bayes_shm.models.severity._graph import severity_model

        priors = {name: self.prior(name) for name in self.default_priors}
        columns = design.training_matrix(training.rows)
        return severity_model(
            design,
            columns,
            training.rows.features,
            training.columns["features"],
            priors,
            symbolic=symbolic,
            noise=design.noise(training.rows.severity),
        )

    def build(
        self,
        data: Table,
        features: str | Sequence[str],
        severity: str,
        conditions: str | Sequence[str] | None = None,
        group: str | None = None,
    ) -> "pm.Model":
        """The PyMC model of the prior scales; the arguments are those of `fit`."""
        if self.structure == "direct":
            raise InputError("structure='direct' is fitted by least squares and has no PyMC model. Call fit.")
        training = Training.of(data, features, severity, conditions, group, self.severity_error)
        return self._model(training, self._design(training), symbolic=True)

    def fit(
        self,
        data: Table,
        features: str | Sequence[str],
        severity: str,
        conditions: str | Sequence[str] | None = None,
        group: str | None = None,
        **sampling: Unpack[SamplingOptions],
    ) -> SeverityFit:
        """Learn from records whose severity is known.

        Parameters
        ----------
        data
            One row a record. Rows of the same severity and group are repeats of one damage state. Rows with a
            missing value are left out, with a warning.
        features
            The columns that respond to damage. A positive index that grows manyfold does better as its logarithm.
        severity
            The column of known sizes, in any unit, with 0 for no damage.
        conditions
            Numeric columns, such as load or temperature, that also move the features and are known in service.
        group
            The column that names each record's specimen or structure.
        **sampling
            `draws`, `tune`, `chains`, `random_seed`, `progressbar` and the rest of `Sampling`. The default
            `backend` is `"numpy"`, since this likelihood has its own gradient and gains little from a compiler.
        """
        training = Training.of(data, features, severity, conditions, group, self.severity_error)
        if self.structure == "direct":
            return fit_direct(self, training, sampling)
        settings = Sampling.resolve(sampling, target_accept=0.9, backend="numpy")
        design, labels = self._design(training), training.columns["features"]
        tree = sample(self._model(training, design, symbolic=settings.backend == "numba"), settings)
        posterior = tree["posterior"].to_dataset()
        log_scales = np.log(posterior["scale"].to_numpy())
        with one_blas_thread():
            derived = derived_draws(design, training.rows, log_scales, settings.random_seed)
            draws = log_scales.reshape(-1, log_scales.shape[-1])
            trials = leave_out(design, training.rows, draws, self._guards()) if self.calibrate else {}
            blurs = choose_blurs(trials, self.severity_error)
        tree["posterior"] = posterior.assign(derived).assign_coords(feature=labels)
        observed = {"features": (("record", "feature"), training.rows.features)}
        tree["observed_data"] = xr.Dataset(observed, coords={"feature": labels})
        state = design.to_dataset().assign(blur=blurs[0], new_group_blur=blurs[1], referenced_blur=blurs[2])
        state["typical_size"] = np.abs(np.unique(training.rows.severity)).mean()
        fit = InverseSeverityFit(self, training.frame, training.columns, tree, settings, state)
        for problem in weak_features(fit._scored(trials)):
            warn(problem)
        return fit
