"""The specification of a severity model."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Unpack

import numpy as np
import xarray as xr

from bayes_shm._columns import Table
from bayes_shm._errors import InputError, warn
from bayes_shm._messages import option
from bayes_shm._threads import one_blas_thread
from bayes_shm.inference._sampling import sample
from bayes_shm.inference._settings import SamplingOptions
from bayes_shm.models._draws import read_draws, with_prior_only
from bayes_shm.models._spec import Prepared
from bayes_shm.models.severity._calibration import UNITS, choose_discrepancies, leave_out
from bayes_shm.models.severity._check import checked_bounds, regression_weight, scored, weak_features
from bayes_shm.models.severity._data import Training
from bayes_shm.models.severity._design import Design
from bayes_shm.models.severity._direct import fit_direct
from bayes_shm.models.severity._fit import DISCREPANCIES, REGRESSION_WEIGHTS, SeverityFit
from bayes_shm.models.severity._inverse import InverseSeverityFit
from bayes_shm.models.severity._inversion import EXTRAPOLATION, Guards
from bayes_shm.models.severity._likelihood import training_evidence
from bayes_shm.models.severity._options import _SeverityOptions
from bayes_shm.models.severity._posterior import with_physical
from bayes_shm.models.severity._selection import best_design, modal_log_scales
from bayes_shm.models.severity._simulated import SimulatedSeverityFit, with_gain_and_offset

if TYPE_CHECKING:
    import pymc as pm

# The rows, their design, and, if some are simulated, the log scales at the peak of the curves' posterior.
type _Designed = tuple[Training, Design, np.ndarray | None]


@dataclass(frozen=True, kw_only=True)
class Severity(_SeverityOptions):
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
        The default of `estimate`'s argument `nu`, which guards against records that are unlike any of training.
    pace
        An older way to set the `sigma` of the prior `extrapolation_slope`, the factor by which the features move
        faster or slower beyond the training range than the fitted curve says.
    calibrate
        Size each training state, and each group, from the others, and take any error that this shows beyond the
        model's own as the default of `estimate`'s argument `discrepancy`. Without it that default is zero. It
        also sets the default `regression_weight`. A fit with `simulated` needs neither.
    severity_error
        The standard deviation of the error in the training labels, in the units of severity.
    priors
        Priors that replace the defaults, by name. Printing a specification shows the names.

    Examples
    --------
    >>> import bayes_shm as bs
    >>> import numpy as np
    >>> import pandas as pd
    >>> crack = np.repeat([0.0, 2, 4, 6, 8], 6)
    >>> tests = pd.DataFrame({"crack": crack, "index": 3 * crack + np.random.default_rng(1).normal(0, 0.5, 30)})
    >>> fit = bs.Severity().fit(tests, "index", "crack", draws=200, chains=2, random_seed=1, progressbar=False)
    >>> round(fit.estimate(pd.DataFrame({"index": [15.0]}))["median"].item())
    5
    """

    def build(
        self,
        data: Table,
        features: str | Sequence[str],
        severity: str,
        conditions: str | Sequence[str] | None = None,
        group: str | None = None,
        simulated: str | None = None,
    ) -> "pm.Model":
        """The PyMC model of the prior scales.

        Parameters
        ----------
        data, features, severity, conditions, group, simulated
            As in `fit`.

        Returns
        -------
        pymc.Model
        """
        if self.structure == "direct":
            raise InputError(
                option("structure", "direct") + " is fitted by least squares and has no PyMC model. Call fit."
            )
        return self._graph(*self._prepare(data, features, severity, conditions, group, simulated), symbolic=True)

    def fit(
        self,
        data: Table,
        features: str | Sequence[str],
        severity: str,
        conditions: str | Sequence[str] | None = None,
        group: str | None = None,
        simulated: str | None = None,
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
        simulated
            The column that is True in the rows from a simulation, such as a finite-element model. The curves are then
            learnt from those, and the simulation's error in gain and offset from its priors and the measured rows,
            of which the intact state is enough. Answers are for measured records. A simulated row's group is not read.
        **sampling
            `draws`, `tune`, `chains`, `random_seed`, `progressbar` and the rest of `Sampling`. The default
            `backend` is `"numpy"`, since this likelihood has its own gradient and gains little from a compiler.

        Returns
        -------
        SeverityFit
        """
        if self.structure == "direct" and simulated is not None:
            raise InputError(
                option("structure", "direct")
                + " has no model of a simulation's error. Fit with "
                + option("structure", "inverse")
                + "."
            )
        if self.structure == "direct":
            return fit_direct(self, Training.of(data, features, severity, conditions, group), sampling)
        settings, training = (
            self._settings(sampling),
            self._prepare(data, features, severity, conditions, group, simulated),
        )
        tree = sample(self._graph(*training, symbolic=settings.backend == "numba"), settings)
        exact = {EXTRAPOLATION: self.prior(EXTRAPOLATION)}  # its posterior is its prior, which needs no chain
        tree["posterior"] = with_prior_only(
            tree["posterior"].to_dataset().drop_vars(exact), exact, settings.random_seed
        )
        return self.from_posterior(tree, Prepared(training, settings))

    @one_blas_thread()
    def _prepare(
        self,
        data: Table,
        features: Any,
        severity: str,
        conditions: Any = None,
        group: str | None = None,
        simulated: str | None = None,
    ) -> _Designed:
        training = Training.of(data, features, severity, conditions, group, self.severity_error, simulated)
        simulating = "simulated" in training.columns
        shape = self._shape()._replace(severity_error=0.0) if simulating else self._shape()  # a model's sizes are exact
        saturating = self.saturating and not shape.severity_error  # the labels' error is even only on their own axis
        design = best_design(training.rows, shape, self._priors, saturating=saturating, growing=self.growing_scatter)
        return training, design, modal_log_scales(design, training.rows, self._priors) if simulating else None

    @one_blas_thread()
    def _fitted(self, tree: xr.DataTree, prepared: Prepared[_Designed]) -> SeverityFit:
        (training, design, modal), settings, _ = prepared
        (frame, columns, rows), labels = training, training.columns["features"]
        slopes = read_draws(tree["posterior"].to_dataset(), {EXTRAPOLATION: ()}, {})[EXTRAPOLATION]
        posterior = with_physical(tree["posterior"].to_dataset(), design, training_evidence(design, rows), labels)
        observed = {"features": (("record", "feature"), frame[labels].to_numpy())}
        tree["observed_data"] = xr.Dataset(observed, {"feature": labels})
        typical = float(np.abs(frame[columns["severity"]].unique()).mean())
        state = design.to_dataset().assign(typical_size=typical)
        if modal is not None:
            tree["posterior"] = with_gain_and_offset(posterior, self._simulation(training, design, modal), labels)
            state = state.assign(modal_log_scales=("modal_log_scales_0", modal))
            return SimulatedSeverityFit(self, frame, columns, tree, settings, state)
        tree["posterior"], log_scales = posterior, np.log(np.concatenate(posterior["scale"].to_numpy()))
        trials = leave_out(design, rows, log_scales, Guards(self.monotone, self.nu, slopes)) if self.calibrate else {}
        discrepancies, bounds = choose_discrepancies(trials, self.severity_error), checked_bounds(rows.severity)
        state = state.assign(dict(zip(DISCREPANCIES, discrepancies, strict=True)))
        for name, units, discrepancy in zip(REGRESSION_WEIGHTS, UNITS[1:], discrepancies[1:], strict=True):
            state[name] = regression_weight(trials[units], discrepancy, bounds, typical) if units in trials else 0.0
        fit = InverseSeverityFit(self, frame, columns, tree, settings, state)
        for problem in weak_features(scored(fit._summaries(trials))):
            warn(problem)
        return fit
