"""The specification of Bayesian model updating."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Unpack

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from bayes_shm._columns import check_count
from bayes_shm._errors import warn
from bayes_shm._threads import one_blas_thread
from bayes_shm.features.shapes._lines import PositionsLike
from bayes_shm.inference._settings import SamplingOptions
from bayes_shm.models._draws import from_prior
from bayes_shm.models._spec import Prepared
from bayes_shm.models.location._sampler import LEAST_PARTICLES, sample_runs
from bayes_shm.models.location._slots import mean_evidence, runs_as_tree
from bayes_shm.models.updating._data import tabulate
from bayes_shm.models.updating._fit import ModelUpdatingFit
from bayes_shm.models.updating._options import _UpdatingOptions
from bayes_shm.models.updating._posterior import COUNT, with_physical
from bayes_shm.models.updating._problem import Problem

if TYPE_CHECKING:
    import pymc as pm


@dataclass(frozen=True, kw_only=True)
class ModelUpdating(_UpdatingOptions):
    """Which parts of a known structure have lost stiffness, from the change in its frequencies and mode shapes.

    The measured change from a reference state is set against the change that the model predicts, so that what the
    model gets wrong in both states cancels. The prior is sparse: a few events, each a stretch of parts that has
    softened or stiffened, or a sensor whose gain has changed. What is left is noise, which may be correlated, and
    model error in proportion to the predicted change.

    Parameters
    ----------
    structure
        The physics, as a `Structure`.
    prior_probability
        The probability of a loss of stiffness before the readings are seen.
    max_damages
        The most events. Each further one is a quarter as likely beforehand.
    max_extent
        The longest stretch of a beam, as a fraction of its length. In other structures an event is one part.
    priors
        `flexibility` is ``loss / (1 - loss)``, and `extent` a fraction of `max_extent`. `model_error` is a share of
        the predicted change. `shape_noise` and `frequency_noise` are the relative errors of a change where none are
        given. `sensitivity` is the true flexibility over the one that the model infers; no reading can show it.

    Examples
    --------
    >>> import bayes_shm as bs
    >>> frame = bs.Structure.shear_frame([2, 2, 1], [5e3, 4e3, 3e3])
    >>> before, after = frame.modes(3), frame.modes(3, stiffness_loss=[0, 0.2, 0])
    >>> fit = bs.ModelUpdating(structure=frame, max_damages=1).fit(after, before, draws=300, chains=2, random_seed=1)
    >>> fit.parts()["damage_probability"].values.round().tolist()
    [0.0, 1.0, 0.0]
    """

    def build(self, data: Any = None, reference: Any = None, **arguments: Any) -> "pm.Model":
        """The PyMC model of the posterior that `fit` draws from.

        `centre` picks each event's kind and place, so the density has no gradient in it: use `pm.sample_smc`.

        Parameters
        ----------
        data, reference, **arguments
            As in `fit`.

        Returns
        -------
        pymc.Model
        """
        from bayes_shm.models.updating._graph import build_model

        return build_model(self._prepare(data, reference, **arguments)[1], self._event_priors)

    def fit(
        self,
        data: Any = None,
        reference: Any = None,
        *,
        positions: PositionsLike = None,
        modes: Iterable[Any] | None = None,
        errors: Any = None,
        frequencies: ArrayLike | None = None,
        reference_frequencies: ArrayLike | Mapping[str, float] | None = None,
        frequency_errors: ArrayLike | None = None,
        model_modes: Iterable[int] | None = None,
        **sampling: Unpack[SamplingOptions],
    ) -> ModelUpdatingFit:
        """Draw from the posterior by sequential Monte Carlo.

        Parameters
        ----------
        data, reference
            The present and the healthy mode shapes, in the forms that `DamageLocation.fit` takes, or lists of
            repeats. The frequencies in results of `bs.modal.identify` are used too. Or `data` is the result of a
            baseline's `monitor`, whose last judged record gives the changes of frequency.
        positions, modes, errors
            As in `DamageLocation.fit`; see `Structure` for what a position is. A frame or matrices with a sensor at
            every degree of freedom need none.
        frequencies, reference_frequencies
            In Hz, along mode or as (repeat, mode), with or without shapes. With a monitor's result,
            `reference_frequencies` maps each feature that is a frequency to its healthy value.
        frequency_errors
            The standard deviation in Hz of a healthy frequency from one measurement to another, weather included.
        model_modes
            Which of the model's elastic modes, counted from 1, each measured one is. By default shapes are paired
            by MAC, and frequencies alone are taken as the lowest modes.
        **sampling
            `chains` independent runs (4) of `draws` particles (500), and `random_seed`.

        Returns
        -------
        ModelUpdatingFit
        """
        settings = self._settings(sampling)
        check_count(settings.draws, "draws", LEAST_PARTICLES)
        given = positions, modes, errors, frequencies, reference_frequencies, frequency_errors, model_modes
        (table, problem), (*priors, sensitivity) = self._prepare(data, reference, *given), self._event_priors.values()
        rngs = np.random.default_rng(settings.random_seed).spawn(settings.chains)
        with one_blas_thread():
            tree = runs_as_tree(sample_runs(problem, priors, settings.draws, rngs), COUNT, problem.log_jacobian)
        like = tree["posterior"].to_dataset()["centre"]
        tree["posterior"]["sensitivity"] = like.copy(data=from_prior(sensitivity, like.shape, rngs[0]))
        return self.from_posterior(tree, Prepared((table, problem), settings))

    @one_blas_thread()
    def _prepare(self, data: Any, *args: Any, **arguments: Any) -> tuple[pd.DataFrame, Problem]:
        table = tabulate(self.structure, data, *args, **arguments)
        return table, self._problem(table)

    @one_blas_thread()
    def _fitted(self, tree: xr.DataTree, prepared: Prepared[tuple[pd.DataFrame, Problem]]) -> ModelUpdatingFit:
        (table, problem), settings, _ = prepared
        rng, (*priors, _) = np.random.default_rng(settings.random_seed), self._event_priors.values()
        tree["posterior"] = with_physical(tree["posterior"].to_dataset(), problem, self.structure, rng)
        tree["observed_data"] = xr.Dataset({"change": ("record", problem.changes * problem.unit)})
        if (evidence := mean_evidence(tree)) is None:
            evidence = sample_runs(problem, priors, 2 * LEAST_PARTICLES, [rng])[0].log_evidence - problem.log_jacobian
        fit = ModelUpdatingFit(self, table, {}, tree, settings, xr.Dataset({"log_evidence": evidence}))
        if misfits := fit._misfits():
            warn(" ".join(misfits))
        return fit
