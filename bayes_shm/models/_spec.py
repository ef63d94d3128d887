"""The base of every model specification."""

import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, ClassVar

import xarray as xr

from bayes_shm._columns import Table, check_count
from bayes_shm._errors import InputError, unknown
from bayes_shm._options import Options
from bayes_shm._priors import Prior

if TYPE_CHECKING:
    import pymc as pm

    from bayes_shm.models._fit import Fit


@dataclass(frozen=True, kw_only=True)
class Spec(Options):
    """A model's structure and priors, with no data.

    A subclass is a frozen dataclass whose fields are its options. It lists its priors in `default_priors`, and
    provides `build`, which returns the `pm.Model`, and `fit`, which samples it.

    Parameters
    ----------
    priors
        Priors that replace the defaults, by name. Printing a specification shows the names.
    """

    priors: Mapping[str, Prior] = field(default_factory=dict)

    default_priors: ClassVar[Mapping[str, Prior]] = {}

    def __post_init__(self) -> None:
        super().__post_init__()
        for name, prior in self.priors.items():
            if name not in self.default_priors:
                raise unknown(f"{type(self).__name__} prior", name, self.default_priors)
            lower, upper = self.default_priors[name].support
            if prior.support[0] < lower or prior.support[1] > upper:
                raise InputError(
                    f"Prior {name!r} must stay between {lower:g} and {upper:g}, which {prior} does not. "
                    f"Choose a distribution like the default, {self.default_priors[name]}."
                )

    def prior(self, name: str) -> Prior:
        """The prior in force under that name."""
        return self.priors.get(name, self.default_priors[name])

    def build(self, data: Table, *args: Any, **kwargs: Any) -> "pm.Model":
        """The plain PyMC model of the data, for prior checks and for extending."""
        raise NotImplementedError

    def fit(self, data: Table, *args: Any, **kwargs: Any) -> "Fit":
        """Sample the posterior."""
        raise NotImplementedError

    def prior_predictive(
        self, data: Table, *, draws: int = 200, random_seed: int | None = None, **columns: Any
    ) -> xr.DataTree:
        """Draw parameters and data from the priors alone, for `az.plot_ppc_dist(..., group="prior_predictive")`.

        `columns` are the arguments of `build`.
        """
        import pymc as pm

        return pm.sample_prior_predictive(
            check_count(draws, "draws"),
            model=self.build(data, **columns),
            random_seed=random_seed,
            compile_kwargs={"mode": "FAST_COMPILE"},
        )

    def to_plain(self) -> dict[str, Any]:
        """The model's name and options as dictionaries, lists and scalars."""
        options = super().to_plain()
        priors = options.pop("priors")
        return {"model": type(self).__name__, **options, **({"priors": priors} if priors else {})}

    @classmethod
    def from_plain(cls, options: Any) -> Any:
        """The inverse of `to_plain`."""
        if isinstance(options, Mapping) and options.get("model") == cls.__name__:
            options = {name: value for name, value in options.items() if name != "model"}
        return super().from_plain(options)

    def __str__(self) -> str:
        options = [item.name for item in dataclasses.fields(self) if item.name != "priors"]
        lines = [type(self).__name__, *(f"  {name} = {getattr(self, name)!r}" for name in options), "Priors"]
        return "\n".join([*lines, *(f"  {name} ~ {self.prior(name)}" for name in self.default_priors)])
