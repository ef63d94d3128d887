"""The options and priors of a strain network, which its fit reads too."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, ClassVar

from bayes_shm._errors import InputError
from bayes_shm._priors import Prior
from bayes_shm.features.strain._layout import Layout
from bayes_shm.inference._settings import SamplingOptions
from bayes_shm.models._spec import Spec
from bayes_shm.models.strain._likelihood import Whitened, allow_for_spill, whiten_change, whiten_pattern
from bayes_shm.models.strain._pooling import Pooled
from bayes_shm.models.strain._quadrature import Priors

if TYPE_CHECKING:
    pass

LATER = ("typical_change", "change_spread", "changed_share")
_MOST_DEGREE = 5


@dataclass(frozen=True, kw_only=True)
class _NetworkOptions(Spec):
    """See `StrainNetwork`."""

    degree: int = 3
    edge_allowance: float = 0.15
    spill_allowance: float = 0.1

    default_priors: ClassVar[Mapping[str, Prior]] = {
        "typical_roughness": Prior("LogNormal", mu=-6.5, sigma=1.0),
        "roughness_spread": Prior("LogNormal", mu=-0.3, sigma=0.35),
        "damage_roughness": Prior("LogNormal", mu=-2.3, sigma=1.4),
        "typical_change": Prior("LogNormal", mu=-9.5, sigma=1.2),
        "change_spread": Prior("LogNormal", mu=0.6, sigma=0.3),
        "damage_change": Prior("LogNormal", mu=-3.5, sigma=2.0),
        "damaged_share": Prior("Beta", alpha=2, beta=22),
    }
    _sampling: ClassVar[SamplingOptions] = {"draws": 500}

    def _check(self) -> None:
        if not 0 <= self.degree <= _MOST_DEGREE:
            raise InputError(f"degree must lie between 0 and {_MOST_DEGREE}, not be {self.degree}.")
        for name in ("edge_allowance", "spill_allowance"):
            if not 0 <= getattr(self, name) < math.inf:
                raise InputError(f"{name} must be a share of zero or more, such as 0.1, not {getattr(self, name)}.")

    @property
    def _later(self) -> dict[str, Prior]:
        """The population of later changes, of which the fitted readings say nothing."""
        return dict(zip(LATER, map(self.prior, (*LATER[:2], "damaged_share")), strict=True))

    def _problem(self, layout: Layout, pooled: Pooled, healthy: Pooled | None = None) -> tuple[list[Whitened], Priors]:
        """The sections' likelihoods and the priors, for a pattern or for its change from a healthy one."""
        if healthy is None:
            sections, of = whiten_pattern(layout, self.degree, pooled, self.edge_allowance), "roughness"
        else:
            sections, of = whiten_change(layout, self.degree, pooled, healthy), "change"
        if self.spill_allowance:
            sections = allow_for_spill(layout, sections, self.spill_allowance)
        return sections, self._population(of)

    def _population(self, of: str) -> Priors:
        typical, spread, damage = map(self.prior, (f"typical_{of}", f"{of}_spread", f"damage_{of}"))
        return Priors(typical, spread, self.prior("damaged_share"), damage)
