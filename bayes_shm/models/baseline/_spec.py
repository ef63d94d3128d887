"""The baseline's specification."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, ClassVar, Literal, Unpack

import xarray as xr

from bayes_shm._columns import Table, check_count
from bayes_shm._errors import InputError, warn
from bayes_shm._priors import Prior
from bayes_shm.inference._diagnostics import Diagnostics, announced
from bayes_shm.inference._settings import Sampling, SamplingOptions
from bayes_shm.models._spec import Spec
from bayes_shm.models.baseline import _check, _conjugate, _posterior, _sampler
from bayes_shm.models.baseline._data import Training, prepare
from bayes_shm.models.baseline._fit import BaselineFit
from bayes_shm.models.baseline._rows import Columns

if TYPE_CHECKING:
    import pymc as pm


@dataclass(frozen=True, kw_only=True)
class Baseline(Spec):
    """Healthy features given environmental and operational conditions.

    The features of a record with conditions `x` at time `t` are `y = f(x, t) + s(t) + D(x) e`. The trend `f` holds
    what is measured or regular; the slow state `s`, a correlated Ornstein-Uhlenbeck process, holds what is not, such
    as unmeasured weather; and `e` is white multivariate Student-t noise, whose scatter varies by the diagonal `D`.
    It puts a posterior in place of the plug-in limits of Häckell (2015).

    Parameters
    ----------
    trend
        `"none"` ignores the conditions (the Bayesian Mahalanobis index); `"linear"`; `"piecewise"` has a learned knee
        in each condition; `"smooth"` adds up penalised splines; `"regimes"` gives each cluster of conditions a
        partially pooled level. `"auto"` is smooth where there are conditions. Under every trend but none, a
        categorical condition gets partially pooled levels.
    interactions
        Pairs of conditions whose effects do not add.
    circular
        The period of each condition that wraps round, such as `{"wind_direction": 360}`.
    categorical
        Conditions whose numbers are labels. Text, boolean and pandas categorical columns need no mention.
    lags
        Time constants of running means of a condition, for thermal inertia, such as `{"temp": [6, 48]}`, or `{}` for
        none. By default this option and the next two are decided from the data, given `time` and the slow state.
    season
        True for a yearly cycle, or the period of another, or False. Periods and time constants are in hours where
        `time` holds dates, and otherwise in its own unit.
    drift
        True for steady creep and a random walk in time, or False for neither. By default only creep is looked for.
    knots
        The number of pieces of each spline.
    n_clusters
        The number of k-means clusters of the regimes trend.
    tails
        `"student"` or `"normal"`.
    scatter
        Whether the scatter may vary with conditions and group.
    covariance
        `"low_rank"` is a factor model plus a diagonal. `"auto"` takes it where there are more than 20 features, or more
        than five and fewer than five rows for each.
    rank
        The number of factors; by default the least of 16 and a third of the features or of the rows, or as many of
        those as show where there are over two rows for each feature.
    serial
        Whether there is a slow state, which runs in `time` order or else in row order. By default there is, if there
        are more rows than features.
    extrapolation
        Multiplies the prior doubt outside the training conditions; 0 follows the fitted trend there.
    """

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
            raise InputError("trend='none' ignores the conditions, so it takes no interactions or lags.")

    def build(
        self,
        data: Table,
        features: Sequence[str],
        conditions: Sequence[str] | None = None,
        time: str | None = None,
        group: str | None = None,
        errors: Mapping[str, str] | None = None,
        interventions: Sequence[Any] | None = None,
    ) -> "pm.Model":
        """The PyMC model of healthy records; the arguments are those of `fit`."""
        return self._graph(
            prepare(self, data, Columns.checked(features, conditions, time, group, errors, interventions))
        )

    def fit(
        self,
        data: Table,
        features: Sequence[str],
        conditions: Sequence[str] | None = None,
        time: str | None = None,
        group: str | None = None,
        errors: Mapping[str, str] | None = None,
        interventions: Sequence[Any] | None = None,
        **sampling: Unpack[SamplingOptions],
    ) -> BaselineFit:
        """Sample the posterior from healthy records.

        Parameters
        ----------
        data
            One row a record.
        features
            The columns that damage would change. Missing values are integrated out.
        conditions
            The columns of weather and operation. Rows that lack one are left out, with a warning.
        time
            A column or index level of dates or numbers.
        group
            The column that says which structure of a fleet a record comes from.
        errors
            The column of per-record standard errors of each feature that has one, such as `{"f1": "f1_se"}`.
        interventions
            The times from which the structure may have other levels, such as `["2021-05-20"]` for a retrofit. An
            entry may also be a mapping, as in `{"time": "2021-05-20", "features": ["f1"], "group": "T3"}`.
        **sampling
            `draws`, `tune`, `chains`, `random_seed`, `progressbar` and the other settings of `Sampling`.

        Returns
        -------
        BaselineFit
            It warns if the chains did not converge, or if it is plainly blind or misfits its own rows.
        """
        settings = Sampling.resolve(sampling, draws=500, tune=100, target_accept=0.8)
        training = prepare(self, data, Columns.checked(features, conditions, time, group, errors, interventions))
        priors, diagnostics = self._priors, None
        if _conjugate.applies(self, training):
            tree = _sampler.exactly(training, priors, settings)
        elif _sampler.suits_gibbs(priors, self.default_priors):
            tree, diagnostics = _sampler.by_gibbs(training, priors, settings, student=self.tails == "student")
        else:
            tree = _sampler.by_nuts(lambda: self._graph(training), settings)
        return self._assembled(tree, training, settings, diagnostics)

    def from_posterior(
        self,
        idata: xr.DataTree,
        data: Table,
        features: Sequence[str],
        conditions: Sequence[str] | None = None,
        time: str | None = None,
        group: str | None = None,
        errors: Mapping[str, str] | None = None,
        interventions: Sequence[Any] | None = None,
    ) -> BaselineFit:
        """A fit from anyone's draws of the model that `build` gives, or of an extension of it.

        Parameters
        ----------
        idata
            The result of `pm.sample` or `bs.sample`. Draws without `sample_stats` are taken to be independent.
        data, features, conditions, time, group, errors, interventions
            What `build` was given.

        Returns
        -------
        BaselineFit
        """
        if "posterior" not in getattr(idata, "children", ()):
            raise InputError("idata must be a DataTree with a posterior group, such as the result of pm.sample.")
        training = prepare(self, data, Columns.checked(features, conditions, time, group, errors, interventions))
        sizes = idata["posterior"].sizes
        settings = Sampling.resolve({"draws": sizes["draw"], "chains": sizes["chain"], "random_seed": 0}, tune=100)
        kept = {
            name: idata[name].to_dataset().copy(deep=True) for name in ("posterior", "sample_stats") if name in idata
        }
        return self._assembled(xr.DataTree.from_dict(kept), training, settings, None)

    def _assembled(
        self, tree: xr.DataTree, training: Training, settings: Sampling, diagnostics: Diagnostics | None
    ) -> BaselineFit:
        """The fit of those draws. `diagnostics` come with the Gibbs sampler's, whose factors are already aligned."""
        names = _posterior.free_variables(
            training, exact=_conjugate.applies(self, training), student=self.tails == "student"
        )
        free, loading = _posterior.read_draws(tree["posterior"].to_dataset(), names, training), self.prior("loading")
        symmetric = loading.distribution == "Normal" and loading.parameters["mu"] == 0
        if diagnostics is None and training.layout.rank and symmetric:
            free = _posterior.aligned(free)
        tree = _posterior.whole_tree(free, tree, training)
        diagnostics = announced(diagnostics or _sampler.diagnose_parameters(tree, names))
        state = training.layout.to_state()
        fit = BaselineFit(self, training.frame, training.columns.to_plain(), tree, settings, state, diagnostics)
        if serious := _check.serious_problems(fit._predictive):
            warn(" ".join([*serious, "fit.check() says more."]))
        return fit

    @property
    def _priors(self) -> dict[str, Prior]:
        return {**self.default_priors, **self.priors}

    def _graph(self, training: Training) -> "pm.Model":
        from bayes_shm.models.baseline import _graph

        if _conjugate.applies(self, training):
            return _graph.build_conjugate(training, self._priors)
        return _graph.build(training, self._priors, student=self.tails == "student")
