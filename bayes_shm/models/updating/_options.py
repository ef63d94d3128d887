"""The options and priors of model updating, which its fit reads too."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, ClassVar

import numpy as np
import pandas as pd

from bayes_shm._columns import check_count, check_probability
from bayes_shm._errors import InputError
from bayes_shm._priors import Prior
from bayes_shm.inference._settings import SamplingOptions
from bayes_shm.models._spec import Spec
from bayes_shm.models.location._sampler import count_prior
from bayes_shm.models.updating._problem import Problem, make_problem
from bayes_shm.models.updating._structure import Structure

if TYPE_CHECKING:
    pass

_OTHER_EVENTS = 0.1  # the chance that an undamaged structure has stiffened or has a faulty sensor


@dataclass(frozen=True, kw_only=True)
class _UpdatingOptions(Spec):
    """See `ModelUpdating`."""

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
    _sampling: ClassVar[SamplingOptions] = {"draws": 500}

    def _check(self) -> None:
        check_probability(self.prior_probability, "prior_probability")
        check_count(self.max_damages, "max_damages")
        if not 0 < self.max_extent <= 1:
            raise InputError(f"max_extent must be a fraction of the beam's length, not {self.max_extent}.")

    @property
    def _event_priors(self) -> dict[str, Prior]:
        own = {name: self.prior(name) for name in ("extent", "flexibility", "sensitivity")}
        return {"centre": Prior("Beta", alpha=1, beta=1), **own}

    def _problem(self, table: pd.DataFrame) -> Problem:
        counts = count_prior(1 - (1 - self.prior_probability) * (1 - _OTHER_EVENTS), self.max_damages)
        shares = np.linspace(0, 1, 1001)  # of events that are losses: the one that gives a loss its prior probability
        share = np.interp(self.prior_probability, 1 - np.polyval(counts[::-1], 1 - shares), shares)
        return make_problem(self.structure, table, self._priors, counts, float(share), self.max_extent)
