"""The options and priors of a surrogate, which its fit reads too."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, ClassVar, Literal

from bayes_shm._columns import check_count
from bayes_shm._errors import InputError
from bayes_shm._priors import Prior
from bayes_shm._uq._kernels import Kernel
from bayes_shm._uq._marginals import Marginal
from bayes_shm.inference._settings import SamplingOptions
from bayes_shm.models._spec import Spec
from bayes_shm.models.pc_kriging._shrinkage import DEFAULT_PRIORS

if TYPE_CHECKING:
    pass


@dataclass(frozen=True, kw_only=True)
class _SurrogateOptions(Spec):
    """See `PCKriging`."""

    distributions: Mapping[str, Marginal] = field(default_factory=dict)
    method: Literal["bayesian", "optimal", "sequential", "chaos", "kriging"] = "bayesian"
    degree: int | None = None
    q_norm: float = 0.75
    max_interaction: int | None = None
    kernel: Kernel = "matern52"
    isotropic: bool = False
    noise: bool = True
    rank: int = 200

    default_priors: ClassVar[Mapping[str, Prior]] = DEFAULT_PRIORS
    _sampling: ClassVar[SamplingOptions] = {"chains": 2, "draws": 1000, "tune": 200, "target_accept": 0.8}

    def _check(self) -> None:
        for name, least in {"degree": 0, "max_interaction": 1, "rank": 10}.items():
            if getattr(self, name) is not None:
                check_count(getattr(self, name), name, least)
        if not 0 < self.q_norm <= 1:
            raise InputError(f"q_norm must be above 0 and at most 1, not {self.q_norm}.")

    @property
    def _has_graph(self) -> bool:
        return self.method == "bayesian"
