"""The specification of Bayesian model updating."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar, Unpack

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from bayes_shm._columns import check_count, check_probability
from bayes_shm._errors import InputError, warn
from bayes_shm._priors import Prior
from bayes_shm._threads import one_blas_thread
from bayes_shm.features.shapes._lines import PositionsLike
from bayes_shm.inference._settings import Sampling, SamplingOptions
from bayes_shm.models._spec import Spec
from bayes_shm.models.location._sampler import LEAST_PARTICLES, count_prior
from bayes_shm.models.updating._data import tabulate
from bayes_shm.models.updating._fit import ModelUpdatingFit
from bayes_shm.models.updating._posterior import sample_posterior
from bayes_shm.models.updating._problem import Problem, make_problem
from bayes_shm.models.updating._structure import Structure

if TYPE_CHECKING:
    import pymc as pm

_OTHER_EVENTS = 0.1  # the chance that an undamaged structure has stiffened or has a faulty sensor


@dataclass(frozen=True, kw_only=True)
class ModelUpdating(Spec):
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
    """

    structure: Structure
    prior_probability: float = 0.2
    max_damages: int = 3
    max_extent: float = 0.33

    default_priors: ClassVar[Mapping[str, Prior]] = {
        "extent": Prior("Beta", alpha=1, beta=2),
        "flexibility": Prior("LogNormal", mu=-0.8, sigma=1.1),
        "sensitivity": Prior("LogNormal", mu=0, sigma=0.2),
        "model_error": Prior("LogNormal", mu=-1.9, sigma=1),
        "shape_noise": Prior("LogNormal", mu=-5.3, sigma=1.5),
        "frequency_noise": Prior("LogNormal", mu=-5.8, sigma=1),
    }

    def _check(self) -> None:
        check_probability(self.prior_probability, "prior_probability")
        check_count(self.max_damages, "max_damages")
        if not 0 < self.max_extent <= 1:
            raise InputError(f"max_extent must be a fraction of the beam's length, not {self.max_extent}.")

    def build(self, data: Any = None, reference: Any = None, **arguments: Any) -> "pm.Model":
        """The PyMC model of the posterior that `fit` draws from; the arguments are those of `fit`.

        `centre` picks each event's kind and place, so the density has no gradient in it: use `pm.sample_smc`.
        """
        from bayes_shm.models.updating._graph import build_model

        return build_model(self._problem(tabulate(self.structure, data, reference, **arguments)), self._event_priors)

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
        settings = Sampling.resolve(sampling, draws=500)
        check_count(settings.draws, "draws", LEAST_PARTICLES)
        given = positions, modes, errors, frequencies, reference_frequencies, frequency_errors, model_modes
        table = tabulate(self.structure, data, reference, *given)
        with one_blas_thread():
            tree, state = sample_posterior(
                self._problem(table), self.structure, self._event_priors, self.prior("sensitivity"), settings
            )
        fit = ModelUpdatingFit(self, table, {}, tree, settings, state)
        if doubts := fit._doubts():
            warn(" ".join(doubts))
        return fit

    @property
    def _event_priors(self) -> dict[str, Prior]:
        return {
            "centre": Prior("Beta", alpha=1, beta=1),
            **{name: self.prior(name) for name in ("extent", "flexibility")},
        }

    def _problem(self, table: pd.DataFrame) -> Problem:
        counts = count_prior(1 - (1 - self.prior_probability) * (1 - _OTHER_EVENTS), self.max_damages)
        shares = np.linspace(0, 1, 1001)  # of events that are losses: the one that gives a loss its prior probability
        share = np.interp(self.prior_probability, 1 - np.polyval(counts[::-1], 1 - shares), shares)
        priors = {name: self.prior(name) for name in self.default_priors}
        return make_problem(self.structure, table, priors, counts, float(share), self.max_extent)
