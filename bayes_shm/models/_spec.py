"""The base of every model specification."""

import dataclasses
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple, Self

import xarray as xr

from bayes_shm._columns import Table, check_count
from bayes_shm._errors import InputError, unknown
from bayes_shm._options import Options
from bayes_shm._priors import Prior
from bayes_shm._threads import import_in_turn
from bayes_shm.inference._diagnostics import Diagnostics
from bayes_shm.inference._settings import Sampling, SamplingOptions
from bayes_shm.models import _display
from bayes_shm.models._draws import foreign_draws, warn_of_other_data

if TYPE_CHECKING:
    import pymc as pm


class Prepared[T](NamedTuple):
    """What `fit` gives `from_posterior` as its data, so that nothing is checked, announced or worked out twice."""

    training: T
    settings: Sampling
    diagnostics: Diagnostics | None = None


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
    _sampling: ClassVar[SamplingOptions] = {}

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
        """The prior in force under that name.

        Parameters
        ----------
        name
            One of `default_priors`.

        Returns
        -------
        Prior

        Examples
        --------
        >>> import bayes_shm as bs
        >>> print(bs.Baseline().prior("knee"))
        Beta(alpha=2, beta=2)
        """
        return self.priors.get(name, self.default_priors[name])

    def build(self, data: Table, *args: Any, **kwargs: Any) -> "pm.Model":
        """The plain PyMC model of the data, for prior checks and for extending.

        Parameters
        ----------
        data, *args, **kwargs
            The table and the roles of its columns, as each model describes.

        Returns
        -------
        pymc.Model
        """
        raise NotImplementedError

    def fit(self, data: Table, *args: Any, **kwargs: Any) -> Any:
        """Sample the posterior.

        Parameters
        ----------
        data, *args, **kwargs
            The table and the roles of its columns, as each model describes.

        Returns
        -------
        Fit
        """
        raise NotImplementedError

    def from_posterior(self, idata: xr.DataTree, data: Any, *args: Any, **columns: Any) -> Any:
        """A fit from anyone's draws of the model that `build` gives, or of an extension of it.

        The answers come from these draws. Physical quantities that they lack are derived from the model's variables,
        variables of your own are kept, and the chains are diagnosed as those of `fit` are.

        Parameters
        ----------
        idata
            The result of `pm.sample` or `bs.sample`, or a fit's `idata`.
        data, *args, **columns
            What `build` was given.

        Returns
        -------
        Fit
            Of the class that `fit` returns.

        Examples
        --------
        Keep every other draw of a fit.

        >>> import bayes_shm as bs
        >>> table = bs.simulate.monitoring_table(200, response="linear", random_seed=1)
        >>> spec, columns = bs.load_spec("baseline-linear-exact"), {"features": ["f1"], "conditions": ["temp"]}
        >>> idata = spec.fit(table, **columns, random_seed=1).idata
        >>> spec.from_posterior(idata.isel(draw=slice(0, None, 2)), table, **columns).draws("sigma").shape
        (1000, 1)
        """
        if isinstance(data, Prepared):
            return self._fitted(idata, data)
        if not self._has_graph:
            raise InputError("A point-estimate method takes no draws. Call fit, or choose the Bayesian method.")
        tree = foreign_draws(idata)
        sizes = tree["posterior"].sizes
        settings = self._settings({"draws": sizes["draw"], "chains": sizes["chain"], "random_seed": 0})
        fit = self._fitted(tree, Prepared(self._prepare(data, *args, **columns), settings))
        warn_of_other_data(idata, fit._tree)
        return fit

    def _settings(self, given: SamplingOptions) -> Sampling:
        """The first step of every fit."""
        import_in_turn()
        return Sampling.resolve(given, **self._sampling)

    def _with_functions(self, functions: Mapping[str, Callable[..., Any]]) -> Self:
        """With the user's functions, which are saved only by name."""
        for name in functions:
            raise unknown("function", name, [])
        return self

    @property
    def _has_graph(self) -> bool:
        """False for a method that estimates its scales and then holds them fixed."""
        return True

    @property
    def _priors(self) -> dict[str, Prior]:
        return {name: self.prior(name) for name in self.default_priors}

    def _prepare(self, data: Any, *args: Any, **columns: Any) -> Any:
        """The checked and scaled data, from the arguments of `build`."""
        raise NotImplementedError(f"{type(self).__name__} needs a from_posterior of its own.")

    def _fitted(self, tree: xr.DataTree, prepared: Prepared) -> Any:
        """The fit of a `posterior` and, unless the draws are exact, its `sample_stats`."""
        raise NotImplementedError

    def prior_predictive(
        self, data: Table, *, draws: int = 200, random_seed: int | None = None, **columns: Any
    ) -> xr.DataTree:
        """Draw parameters and data from the priors alone, for `az.plot_ppc_dist(..., group="prior_predictive")`.

        Parameters
        ----------
        data, **columns
            The arguments of `build`.
        draws
            How many data sets to simulate.
        random_seed
            Makes them repeatable.

        Returns
        -------
        xarray.DataTree
            With the groups `prior`, `prior_predictive` and `observed_data`.
        """
        import pymc as pm

        return pm.sample_prior_predictive(
            check_count(draws, "draws"),
            model=self.build(data, **columns),
            random_seed=random_seed,
            compile_kwargs={"mode": "FAST_COMPILE"},
        )

    def to_plain(self) -> dict[str, Any]:
        # The model's name and options as dictionaries, lists and scalars.
        options = super().to_plain()
        priors = options.pop("priors")
        return {"model": type(self).__name__, **options, **({"priors": priors} if priors else {})}

    @classmethod
    def from_plain(cls, options: Any) -> Any:
        # The inverse of `to_plain`.
        if isinstance(options, Mapping) and options.get("model") == cls.__name__:
            options = {name: value for name, value in options.items() if name != "model"}
        return super().from_plain(options)

    def __str__(self) -> str:
        options = [f"  {name} = {value!r}" for name, value in self._shown_options().items()]
        priors = [f"  {name} ~ {prior}" for name, prior in self._shown_priors().items()]
        return "\n".join([type(self).__name__, *options, "Priors", *priors])

    def _shown_options(self) -> dict[str, Any]:
        return {item.name: getattr(self, item.name) for item in dataclasses.fields(self) if item.name != "priors"}

    def _shown_priors(self) -> Mapping[str, object]:
        return self._priors

    def _repr_html_(self) -> str:
        return _display.paragraph(type(self).__name__, "h4") + self._html_tables(opened=True)

    def _html_tables(self, *, opened: bool) -> str:
        tables = {"Options": self._shown_options(), "Priors": self._shown_priors()}
        return "".join(_display.listed(title, values, opened=opened) for title, values in tables.items())
