"""The baseline's specification."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, ClassVar, Literal, Unpack

from bayes_shm._columns import Table, check_count
from bayes_shm._errors import InputError
from bayes_shm._priors import Prior
from bayes_shm.inference._sampling import sample
from bayes_shm.inference._settings import Sampling, SamplingOptions
from bayes_shm.models._spec import Spec
from bayes_shm.models.baseline import _conjugate
from bayes_shm.models.baseline._fit import BaselineFit
from bayes_shm.models.baseline._posterior import in_physical_units
from bayes_shm.models.baseline._rows import Columns
from bayes_shm.models.baseline._training import Training, prepare

if TYPE_CHECKING:
    import pymc as pm


@dataclass(frozen=True, kw_only=True)
class Baseline(Spec):
    """Healthy features given environmental and operational conditions.

    The features of a record with conditions `x` are `y = f(x) + D(x) e`, where `f` is the trend, the diagonal
    `D` lets the scatter vary, and `e` is a multivariate Student-t that is correlated from record to record.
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
        Time constants of running means of a condition, for thermal inertia, such as `{"temp": [6, 48]}`.
    season
        True for a yearly cycle, or the period of another. Periods and time constants are in hours where `time` holds
        dates, and otherwise in its own unit.
    drift
        Allow a slow random walk in time.
    knots
        The number of pieces of each spline.
    n_clusters
        The number of k-means clusters of the regimes trend.
    tails
        `"student"` or `"normal"`.
    scatter
        Whether the scatter varies with conditions and group.
    covariance
        `"low_rank"` is a factor model plus a diagonal. `"auto"` takes it where there are more than five features and
        fewer than five rows for each.
    rank
        The number of factors; by default the least of 10, a third of the features and a fifth of the rows.
    serial
        Allow for correlation between consecutive records, in `time` order or else in row order. By default this is
        done unless the covariance is of low rank, where all features would have to share one correlation.
    extrapolation
        Multiplies the widening of the band outside the training conditions; 0 trusts the trend there.
    """

    trend: Literal["auto", "none", "linear", "piecewise", "smooth", "regimes"] = "auto"
    interactions: tuple[tuple[str, str], ...] = ()
    circular: Mapping[str, float] = field(default_factory=dict)
    categorical: tuple[str, ...] = ()
    lags: Mapping[str, tuple[float, ...]] = field(default_factory=dict)
    season: bool | float = False
    drift: bool = False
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
        "sigma": Prior("LogNormal", mu=-1, sigma=2),
        "scatter_scale": Prior("HalfNormal", sigma=0.25),
        "loading": Prior("Normal", mu=0, sigma=0.3),
        "unique_sigma": Prior("Gamma", alpha=2, beta=4),
        "nu_minus_two": Prior("LogNormal", mu=3.5, sigma=1.5),
        "autocorrelation": Prior("Beta", alpha=1, beta=2),
        "persistence": Prior("Beta", alpha=2, beta=1),
    }

    def _check(self) -> None:
        check_count(self.knots, "knots", 2)
        check_count(self.n_clusters, "n_clusters", 2)
        if self.rank is not None:
            check_count(self.rank, "rank")
        spans = [*self.circular.values(), *(span for spans in self.lags.values() for span in spans)]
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
    ) -> "pm.Model":
        """The PyMC model of healthy records; the arguments are those of `fit`."""
        return self._graph(prepare(self, data, Columns.checked(features, conditions, time, group, errors)))

    def fit(
        self,
        data: Table,
        features: Sequence[str],
        conditions: Sequence[str] | None = None,
        time: str | None = None,
        group: str | None = None,
        errors: Mapping[str, str] | None = None,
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
        **sampling
            `draws`, `tune`, `chains`, `random_seed`, `progressbar` and the other settings of `Sampling`.
        """
        settings = Sampling.resolve(sampling, draws=750, target_accept=0.8)
        training = prepare(self, data, Columns.checked(features, conditions, time, group, errors))
        if _conjugate.applies(self, training):
            tree = _conjugate.draw(training, settings)
        else:
            tree = sample(self._graph(training), settings, low_rank=True)
        tree = in_physical_units(tree, training, self)
        return BaselineFit(self, training.frame, training.columns._asdict(), tree, settings, training.layout.to_state())

    def _graph(self, training: Training) -> "pm.Model":
        from bayes_shm.models.baseline import _graph

        if _conjugate.applies(self, training):
            return _graph.build_conjugate(training)
        return _graph.build(self, training)
