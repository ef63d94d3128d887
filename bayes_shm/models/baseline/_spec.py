"""The baseline's specification."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Unpack

import xarray as xr

from bayes_shm._columns import Table
from bayes_shm._errors import warn
from bayes_shm._messages import joined, mention
from bayes_shm.inference._diagnostics import announced
from bayes_shm.inference._settings import SamplingOptions
from bayes_shm.models._spec import Prepared
from bayes_shm.models.baseline import _advice, _check, _posterior
from bayes_shm.models.baseline._data import prepare
from bayes_shm.models.baseline._fit import BaselineFit
from bayes_shm.models.baseline._options import _BaselineOptions
from bayes_shm.models.baseline._variables import check_parameter_names, has_conjugate_form, is_conjugate
from bayes_shm.models.baseline.design._rows import Columns
from bayes_shm.models.baseline.design._training import Training
from bayes_shm.models.baseline.sampling import _sampler

if TYPE_CHECKING:
    import pymc as pm


@dataclass(frozen=True, kw_only=True)
class Baseline(_BaselineOptions):
    """Healthy features given environmental and operational conditions.

    The features of a record with conditions `x` at time `t` are `y = f(x, t) + s(t) + D(x) e`. The trend `f` holds
    what is measured or regular; the slow state `s`, a correlated Ornstein-Uhlenbeck process, holds what is not, such
    as unmeasured weather; and `e` is white multivariate Student-t noise, whose scatter varies by the diagonal `D`.
    It puts a posterior in place of the plug-in limits of Häckell (2015).

    Parameters
    ----------
    terms
        What the trend is made of, from `bs.terms`. Without them, `trend`, `interactions`, `lags`, `season`, `drift`,
        `knots` and `n_clusters` stand for terms, and the data decide the rest; `fit.terms` shows the result.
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
        True for steady creep and a random walk in time, or False for neither. By default there may be steady creep.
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
        Multiplies the prior uncertainty outside the training conditions; 0 follows the fitted trend there.
    priors
        Priors that replace the defaults, by name. Printing a specification shows the names.

    Examples
    --------
    Simulated frequencies that fall by 0.002 Hz for each degree, and are damaged from row 300.

    >>> import bayes_shm as bs
    >>> table = bs.simulate.monitoring_table(400, response="linear", damaged_from=300, shift=8, random_seed=1)
    >>> spec = bs.Baseline(trend="linear", tails="normal", scatter="constant", serial=False)
    >>> fit = spec.fit(table[:300], features=["f1", "f2"], conditions=["temp"], random_seed=1)
    >>> round(float(fit.idata["posterior"]["slope"].sel(feature="f1").mean()), 3)
    -0.002
    >>> int(fit.score(table[300:])["alarm"].sum())
    100
    """

    def build(
        self,
        data: Table,
        features: Sequence[str],
        conditions: Sequence[str] | None = None,
        time: str | None = None,
        group: str | None = None,
        errors: Mapping[str, str] | None = None,
        interventions: Sequence[Any] | None = None,
        weather: Table | None = None,
    ) -> "pm.Model":
        """The PyMC model of healthy records.

        Parameters
        ----------
        data, features, conditions, time, group, errors, interventions, weather
            As in `fit`.

        Returns
        -------
        pymc.Model
        """
        return self._graph(self._prepare(data, features, conditions, time, group, errors, interventions, weather))

    def fit(
        self,
        data: Table,
        features: Sequence[str],
        conditions: Sequence[str] | None = None,
        time: str | None = None,
        group: str | None = None,
        errors: Mapping[str, str] | None = None,
        interventions: Sequence[Any] | None = None,
        weather: Table | None = None,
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
            The columns of weather and operation. Stated terms name their own. Rows that lack one are left out, with a
            warning.
        time
            A column or index level of dates or numbers.
        group
            The column that says which structure of a fleet a record comes from.
        errors
            The column of per-record standard errors of each feature that has one, such as `{"f1": "f1_se"}`.
        interventions
            The times from which the structure may have other levels, such as `["2021-05-20"]` for a retrofit. An
            entry may also be a mapping, as in `{"time": "2021-05-20", "features": ["f1"], "group": "T3"}`.
        weather
            Conditions in a table of their own, with the time column and, if they differ between structures, the group.
            Lags run over all its rows. A record that lacks one of them takes it from the nearest row within one step.
        **sampling
            `draws`, `tune`, `chains`, `random_seed`, `progressbar` and the other settings of `Sampling`.

        Returns
        -------
        BaselineFit
            It warns if the chains did not converge, if it is plainly blind or misfits its own rows, or if the
            data contradict a prior that you gave.
        """
        settings = self._settings(sampling)
        training = self._prepare(data, features, conditions, time, group, errors, interventions, weather)
        priors, diagnostics = self._priors, None
        if has_conjugate_form(self, training) and not is_conjugate(self, training):
            warn(
                f"{(~training.observed).sum()} value(s) of the features are missing, so the exact solution does not "
                "apply. The general model is sampled instead, with its own priors. For the exact one, drop those rows."
            )
        if is_conjugate(self, training):
            tree = _sampler.exactly(training, priors, settings)
        elif _sampler.suits_gibbs(training, priors, self.default_priors):
            tree, diagnostics = _sampler.by_gibbs(training, priors, settings, student=self.tails == "student")
        else:
            tree = _sampler.by_nuts(self._graph(training), settings)
        return self.from_posterior(tree, Prepared(training, settings, diagnostics))

    def _prepare(
        self,
        data: Table,
        features: Sequence[str],
        conditions: Sequence[str] | None = None,
        time: str | None = None,
        group: str | None = None,
        errors: Mapping[str, str] | None = None,
        interventions: Sequence[Any] | None = None,
        weather: Table | None = None,
    ) -> Training:
        training = prepare(
            self, data, Columns.checked(features, conditions, time, group, errors, interventions), weather
        )
        check_parameter_names(training)
        return training

    def _fitted(self, tree: xr.DataTree, prepared: Prepared[Training]) -> BaselineFit:
        """The Gibbs sampler's draws come with their diagnostics, and with their factors already aligned."""
        (training, settings, diagnostics), loading = prepared, self.prior("loading")
        symmetric = loading.distribution == "Normal" and loading.parameters["mu"] == 0
        names, given = _posterior.free_variables(self, training), tree["posterior"].to_dataset()
        unaligned = diagnostics is None and training.layout.rank and symmetric and "loading" not in given
        tree["posterior"] = _posterior.with_physical(self, given, training, align=bool(unaligned))
        tree["observed_data"] = _posterior.observed_data(training)
        diagnostics = announced(diagnostics or _sampler.diagnose_parameters(tree, names))
        state = training.layout.to_state()
        fit = BaselineFit(self, training.frame, training.columns.to_plain(), tree, settings, state, diagnostics)
        if serious := _check.serious_problems(fit._predictive):
            warn(joined(" ", [*serious, mention("check", "fit.check()") + " says more."]))
        for conflict in _advice.prior_conflicts(self, fit._predictive):
            warn(conflict)
        return fit

    def _graph(self, training: Training) -> "pm.Model":
        from bayes_shm.models.baseline._graph import build

        return build(self, training)
