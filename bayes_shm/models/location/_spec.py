"""The specification of the damage-location model."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple, Unpack

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import expit

from bayes_shm._columns import check_count, record_index
from bayes_shm._errors import warn
from bayes_shm.features.shapes._lines import PositionsLike, ShapesLike
from bayes_shm.inference._settings import SamplingOptions
from bayes_shm.models._spec import Prepared
from bayes_shm.models.location._data import LEAST_READINGS, Survey, survey, tabulate
from bayes_shm.models.location._fit import DamageLocationFit
from bayes_shm.models.location._likelihood import log_jacobian
from bayes_shm.models.location._options import _LocationOptions
from bayes_shm.models.location._posterior import COUNT, with_physical
from bayes_shm.models.location._problem import FEATURE_TERMS, faulty_sensors
from bayes_shm.models.location._sampler import LEAST_PARTICLES, Run, Target, sample_runs
from bayes_shm.models.location._slots import PARAMETERS, mean_evidence, runs_as_tree

if TYPE_CHECKING:
    import pymc as pm

_RIVAL = 0.05  # the prior probability of a change that is not among the model's own


class _Training(NamedTuple):
    table: pd.DataFrame
    columns: dict[str, Any]
    readings: Survey
    target: Target

    @property
    def log_jacobian(self) -> float:
        return log_jacobian(np, self.target.problem, self.readings.scale)


@dataclass(frozen=True, kw_only=True)
class DamageLocation(_LocationOptions):
    """Whether mode shapes along a line of sensors show damage, where, how long it is, and how many there are.

    Mode `m` reads ``y_m(x) = f_m(x) + sum_k g_mk(x) + noise``. The smooth shape `f_m` has orthogonal-polynomial
    coefficients that die away at an unknown order. A damage is a stretch whose bending flexibility has grown by the
    fraction `flexibility`, so ``g'' = flexibility f''`` inside it and ``g'' = 0`` outside. Each mode's noise level
    is inferred.

    Parameters
    ----------
    signature
        `"bending"` is the equation above, one loss of stiffness that all the modes share. With `"free"` the stretch
        bends, bulges and slips by independent amounts, of either sign, in each mode; choose it for debonds, for
        twisting modes and for lines on a shell.
    prior_probability
        The probability of damage before the readings are seen.
    max_damages
        The most damages. Each further one is a quarter as likely beforehand.
    max_extent
        The longest damage, as a fraction of the span of the sensors: by default 0.25, or less above three damages.
    known_features
        Positions, in the units of the sensors', where the intact structure is not smooth: a shear web, a joint, a
        step in section, an attached mass. The first four derivatives may jump there without counting as damage.
    correlated_errors
        Allow the errors of neighbouring sensors to go together.
    faulty_sensor
        Leave out, with a warning, one sensor whose readings no damage explains as well as a fault does.
        Under twelve sensors neither this nor correlation can be told from damage, and neither is tried.
    priors
        `centre` is a fraction of the span and `extent` a fraction of `max_extent`. `flexibility` is
        ``loss / (1 - loss)`` of stiffness. `noise_variance` is relative to the mean square of a shape, must be
        inverse-gamma, and is not used where errors are known.

    Examples
    --------
    >>> import bayes_shm as bs
    >>> shapes = bs.simulate.cracked_beam_shapes(bs.simulate.Crack(0.4, 0.1, 0.4), snr_db=60, random_seed=1)
    >>> fit = bs.DamageLocation(max_damages=1).fit(shapes, draws=300, chains=2, random_seed=1)
    >>> fit.status, round(fit.locate()["position"].item(), 1)
    ('damaged', 0.4)
    """

    def build(
        self,
        data: ShapesLike,
        positions: PositionsLike = None,
        modes: Iterable[Any] | None = None,
        reference: ShapesLike | Iterable[str] | None = None,
        errors: Any = None,
    ) -> "pm.Model":
        """The PyMC model of the posterior that `fit` draws from.

        The smooth shapes, the noise and the number of damages are summed out. `count_probability` is the probability
        that the first 0, 1, ... slots hold damage, so its posterior mean is the posterior of that number.

        Parameters
        ----------
        data, positions, modes, reference, errors
            As in `fit`.

        Returns
        -------
        pymc.Model
        """
        from bayes_shm.models.location._graph import build_model

        table, columns, readings, target = self._prepare(data, positions, modes, reference, errors)
        priors = {name: self.prior(name) for name in PARAMETERS}
        return build_model(target, readings, priors, columns["modes"], record_index(table))

    def fit(
        self,
        data: ShapesLike,
        positions: PositionsLike = None,
        modes: Iterable[Any] | None = None,
        reference: ShapesLike | Iterable[str] | None = None,
        errors: Any = None,
        **sampling: Unpack[SamplingOptions],
    ) -> DamageLocationFit:
        """Draw from the posterior by sequential Monte Carlo, which finds all its peaks and compiles nothing.

        Parameters
        ----------
        data
            The result of `bs.modal.identify`, an array (mode, channel), or a table with a row for each sensor.
            Shapes may be complex and of any scale. NaN marks a missing point. A list of these is a set of repeats,
            whose mean is used and whose scatter gives the errors; so it is for `reference`.
        positions
            Distances along the line: numbers in the order of the channels, a mapping from the channels to use to
            their positions, or the name of a column. By default, the column `position`.
        modes
            The columns, or the labels along `mode`, to use; by default all.
        reference
            Healthy shapes at the same sensors, in any form that `data` takes, which are paired with the modes by MAC
            and aligned; or the names of the columns that hold them, one for each mode.
        errors
            The standard deviation of one measurement's readings, in the units of `data`: one number, one for each
            mode, an array (mode, channel) such as `shape_se`, or the names of columns. A reference is taken to be as
            good. Without errors or repeats the noise is inferred, and is the same at every sensor.
        **sampling
            `chains` independent runs (4) of `draws` particles (500), and `random_seed`. The other settings concern
            NUTS, and have no effect.

        Returns
        -------
        DamageLocationFit
        """
        settings = self._settings(sampling)
        check_count(settings.draws, "draws", LEAST_PARTICLES)
        training = self._prepare(data, positions, modes, reference, errors)
        rngs = np.random.default_rng(settings.random_seed).spawn(settings.chains)
        tree = runs_as_tree(self._runs(training.target, settings.draws, rngs), COUNT, training.log_jacobian)
        return self.from_posterior(tree, Prepared(training, settings))

    def _prepare(
        self, data: Any, positions: Any = None, modes: Any = None, reference: Any = None, errors: Any = None
    ) -> _Training:
        table, columns = tabulate(data, positions, modes, reference, errors)
        readings = self._screened(survey(table, **columns))
        return _Training(table, columns, readings, self._target(readings))

    def _fitted(self, tree: xr.DataTree, prepared: Prepared[_Training]) -> DamageLocationFit:
        (table, columns, readings, target), settings, _ = prepared
        rng, labels = np.random.default_rng(settings.random_seed), columns["modes"]
        tree["posterior"] = with_physical(tree["posterior"].to_dataset(), target, readings, labels, rng)
        tree["observed_data"] = xr.Dataset({"shape": (("mode", "record"), readings.observed)}, {"mode": labels})

        def log_evidence(of: Target) -> float:
            return self._runs(of, 2 * LEAST_PARTICLES, [rng])[0].log_evidence - prepared.training.log_jacobian

        evidence = mean_evidence(tree) or log_evidence(target)
        state = xr.Dataset({"log_evidence": evidence, "faulty": ("sensor", readings.faulty.astype("int8"))})
        single = target._replace(count_prior=np.array([1e-300, _RIVAL]))  # one stretch of a kind that the model lacks
        if self.signature == "free":
            state["bending_probability"] = expit(log_evidence(single._replace(signature="bending")) - evidence)
        elif readings.has_reference:
            mirrored = single._replace(problem=target.problem._replace(bending=-target.problem.bending))
            state["stiffening_probability"] = expit(log_evidence(mirrored) - evidence)
        fit = DamageLocationFit(self, table, columns, tree, settings, state)
        if misfits := fit._misfits():
            warn(" ".join(misfits))
        return fit

    def _runs(self, target: Target, draws: int, rngs: list[np.random.Generator]) -> list[Run]:
        return sample_runs(target.quick(), [self.prior(name) for name in PARAMETERS], draws, rngs)

    def _screened(self, readings: Survey) -> Survey:
        if not self.faulty_sensor or readings.is_sparse:
            return readings
        known = self._known(readings)
        least = LEAST_READINGS + FEATURE_TERMS * len(known)
        return readings.without(faulty_sensors(readings, known, self._noise(readings), least))
