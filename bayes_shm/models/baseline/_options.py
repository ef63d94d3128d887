"""The options and priors of a baseline, which `Baseline` documents. Every other part of the model may read them."""

import dataclasses
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, ClassVar, Literal, Self

from bayes_shm._columns import check_count
from bayes_shm._errors import InputError, listing, unknown
from bayes_shm._messages import option
from bayes_shm._priors import Prior
from bayes_shm.inference._settings import SamplingOptions
from bayes_shm.models._spec import Spec
from bayes_shm.terms import Custom, Term
from bayes_shm.terms._term import check_names

PRIOR_ONLY = ("slope_change", "own_slope_change", "new_effect", "recurrence")
"""The variables of which the training rows say nothing."""

_SHORTHAND = ("trend", "interactions", "lags", "season", "drift", "knots", "n_clusters")  # options that stand for terms


@dataclass(frozen=True, kw_only=True)
class _BaselineOptions(Spec):
    terms: tuple[Term, ...] | None = None
    trend: Literal["auto", "none", "linear", "piecewise", "smooth", "regimes"] = "auto"
    interactions: tuple[tuple[str, str], ...] = ()
    circular: Mapping[str, float] = field(default_factory=dict)
    categorical: tuple[str, ...] = ()
    lags: Mapping[str, tuple[float, ...]] | None = None
    season: bool | float | None = None
    drift: bool | None = None
    knots: int = 12
    n_clusters: int = 8
    tails: Literal["student", "normal"] = "student"
    scatter: Literal["varying", "constant"] = "varying"
    covariance: Literal["auto", "full", "low_rank"] = "auto"
    rank: int | None = None
    serial: bool | None = None
    extrapolation: float = 1.0

    default_priors: ClassVar[Mapping[str, Prior]] = {
        "intercept": Prior("Normal", mu=0, sigma=2),
        "slope": Prior("Normal", mu=0, sigma=2),
        "term_scale": Prior("HalfStudentT", nu=4, sigma=1),
        "optional_scale": Prior("HalfCauchy", beta=0.05),
        "knee": Prior("Beta", alpha=2, beta=2),
        "intervention": Prior("Normal", mu=0, sigma=2),
        "sigma": Prior("LogNormal", mu=-1, sigma=1.5),
        "scatter_scale": Prior("HalfNormal", sigma=0.35),
        "slow_scatter": Prior("Beta", alpha=2, beta=2),
        "loading": Prior("Normal", mu=0, sigma=0.3),
        "unique_sigma": Prior("Gamma", alpha=2, beta=4),
        "nu_minus_two": Prior("LogNormal", mu=3.5, sigma=1),
        "autocorrelation": Prior("Beta", alpha=0.5, beta=1),
        "persistence": Prior("Beta", alpha=2, beta=0.75),
        "recurrence": Prior("Beta", alpha=1, beta=1),
        "slope_change": Prior("Normal", mu=0, sigma=0.35),
        "own_slope_change": Prior("Normal", mu=0, sigma=0.2),
        "new_effect": Prior("Normal", mu=0, sigma=1),
    }
    _sampling: ClassVar[SamplingOptions] = {"draws": 500, "tune": 100, "target_accept": 0.8}

    def _check(self) -> None:
        check_count(self.knots, "knots", 2)
        check_count(self.n_clusters, "n_clusters", 2)
        if self.rank is not None:
            check_count(self.rank, "rank")
        spans = [*self.circular.values(), *(span for spans in (self.lags or {}).values() for span in spans)]
        if not all(0 < span < float("inf") for span in [*spans, self.season or 1.0]):
            raise InputError("The periods and time constants in circular, lags and season must be positive.")
        if not 0 <= self.extrapolation < float("inf"):
            raise InputError(f"extrapolation must be zero or positive, not {self.extrapolation}.")
        if any(first == second for first, second in self.interactions):
            raise InputError("Each of the interactions must pair two different conditions.")
        if self.trend == "none" and (self.interactions or self.lags):
            raise InputError(option("trend", "none") + " ignores the conditions, so it takes no interactions or lags.")
        if self.terms is not None:
            check_names(self.terms)
            defaults = {item.name: item.default for item in dataclasses.fields(self)}
            if both := [name for name in _SHORTHAND if getattr(self, name) != defaults[name]]:
                raise InputError(f"With terms, the options {listing(both)} have no meaning. Say it all with terms.")

    def _with_functions(self, functions: Mapping[str, Callable[..., Any]]) -> Self:
        custom = [term.name for term in self.terms or () if isinstance(term, Custom)]
        for name in functions.keys() - custom:
            raise unknown("custom term in functions", name, custom)
        terms = [
            term.replace(function=functions[term.name]) if term.name in functions else term for term in self.terms or ()
        ]
        return self.replace(terms=terms) if functions else self

    @property
    def _may_be_exact(self) -> bool:
        """Whether the options allow the conjugate model. The terms and the rows must allow it too."""
        return self.tails == "normal" and not self.serial and not self.priors.keys() - PRIOR_ONLY

    def _shown_options(self) -> dict[str, Any]:
        options = super()._shown_options()
        terms = {f"term {k + 1}": term for k, term in enumerate(options.pop("terms") or ())}
        return terms | {name: value for name, value in options.items() if self.terms is None or name not in _SHORTHAND}

    def _shown_priors(self) -> Mapping[str, object]:
        plain = self.serial is False and self.scatter == "constant" and self.trend in ("none", "linear")
        if not (plain and self._may_be_exact and self.covariance != "low_rank"):
            return self._priors
        exact = {"trend and noise": "normal-inverse-Wishart, where the rows allow the exact solution"}
        unused = "{} (only if they do not)".format
        return exact | {name: prior if name in PRIOR_ONLY else unused(prior) for name, prior in self._priors.items()}
