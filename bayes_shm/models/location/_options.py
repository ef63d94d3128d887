"""The options and priors of damage location, which its fit reads too."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, ClassVar, Literal

import numpy as np

from bayes_shm._columns import check_count, check_probability
from bayes_shm._errors import InputError
from bayes_shm._priors import Prior
from bayes_shm.inference._settings import SamplingOptions
from bayes_shm.models._spec import Spec
from bayes_shm.models.location._data import LEAST_READINGS, Survey
from bayes_shm.models.location._problem import FEATURE_TERMS, make_problem
from bayes_shm.models.location._sampler import Target, count_prior

if TYPE_CHECKING:
    pass

_MOST_COVERED = 0.75  # of the span: stretches that could cover all of it would imitate the intact shape
_STATED_NOISE = Prior("InverseGamma", alpha=5, beta=5)  # of the variance over the stated one


@dataclass(frozen=True, kw_only=True)
class _LocationOptions(Spec):
    """See `DamageLocation`."""

    signature: Literal["bending", "free"] = "bending"
    prior_probability: float = 0.2
    max_damages: int = 3
    max_extent: float | None = None
    known_features: tuple[float, ...] = ()
    correlated_errors: bool = True
    faulty_sensor: bool = True

    default_priors: ClassVar[Mapping[str, Prior]] = {
        "centre": Prior("Beta", alpha=1, beta=1),
        "extent": Prior("Beta", alpha=1, beta=2),
        "flexibility": Prior("LogNormal", mu=-0.5, sigma=1.2),
        "noise_variance": Prior("InverseGamma", alpha=0.5, beta=1e-7),
    }
    _sampling: ClassVar[SamplingOptions] = {"draws": 500}

    def _check(self) -> None:
        check_probability(self.prior_probability, "prior_probability")
        check_count(self.max_damages, "max_damages")
        if self.max_extent is not None and not 0 < self.max_extent <= _MOST_COVERED / self.max_damages:
            raise InputError(
                f"max_extent must be a fraction of the span from 0 to {_MOST_COVERED} / max_damages, "
                f"not {self.max_extent}. Lower one of the two."
            )
        if self.prior("noise_variance").distribution != "InverseGamma":
            raise InputError(
                "The prior 'noise_variance' must be InverseGamma. For noise known to be s times a shape's RMS, "
                "use alpha=50, beta=50 * s**2."
            )

    def _noise(self, readings: Survey) -> Prior:
        return self.prior("noise_variance") if readings.errors is None else _STATED_NOISE

    def _known(self, readings: Survey) -> np.ndarray:
        known = (np.array(self.known_features) - readings.origin) / readings.span
        if not ((known >= 0) & (known <= 1)).all():
            raise InputError(
                f"known_features {list(self.known_features)} must lie among the sensors, from {readings.origin:g} to "
                f"{readings.origin + readings.span:g}. Give them in the units of the positions."
            )
        if (fewest := np.isfinite(readings.changes).sum(axis=1).min()) < (
            needed := LEAST_READINGS + FEATURE_TERMS * len(known)
        ):
            raise InputError(f"{len(known)} known_features need {needed} readings of each mode, not {fewest}.")
        return known

    def _target(self, readings: Survey) -> Target:
        return Target(
            *make_problem(
                readings,
                self._known(readings),
                self._noise(readings),
                self.max_damages,
                self.correlated_errors and not readings.is_sparse,
            ),
            self.signature,
            count_prior(self.prior_probability, self.max_damages),
            self.max_extent or _MOST_COVERED / max(self.max_damages, 3),
        )
