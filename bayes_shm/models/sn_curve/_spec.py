"""The specification of an S-N curve."""

from collections.abc import Mapping
from dataclasses import dataclass
from math import log
from typing import TYPE_CHECKING, ClassVar, Unpack

import xarray as xr

from bayes_shm._columns import Table
from bayes_shm._errors import warn
from bayes_shm._messages import joined
from bayes_shm._priors import Prior
from bayes_shm.inference._sampling import sample, sample_on
from bayes_shm.inference._settings import SamplingOptions
from bayes_shm.models._spec import Prepared, Spec
from bayes_shm.models.sn_curve._data import Tests
from bayes_shm.models.sn_curve._fit import SNCurveFit

if TYPE_CHECKING:
    import pymc as pm


@dataclass(frozen=True, kw_only=True)
class SNCurve(Spec):
    """How many cycles does a specimen last at a given stress? A regression of log life, with run-outs censored.

        ln N = intercept - slope ln(S - g) + group_effect + sigma e

    for a standard normal `e`. The effects of batches or laboratories are normal, with the deviation `group_sd`.

    Parameters
    ----------
    fatigue_limit
        Give each specimen a limit `g`, below which it never fails, lognormal with the median `fatigue_limit` and the
        log deviation `limit_sd` (Pascual and Meeker 1999). Without it `g` is zero, which is Basquin's law.
    priors
        Priors that replace the defaults, by name. `level` is the log life at the highest stress with a failure, less
        the mean of those seen there, and `limit_share` is the median limit as a share of that stress.

    Examples
    --------
    >>> import bayes_shm as bs
    >>> import numpy as np
    >>> import pandas as pd
    >>> mpa = np.repeat([100.0, 150.0, 220.0], 10)
    >>> tests = pd.DataFrame({"mpa": mpa, "n": 2e12 / mpa**3 * np.random.default_rng(1).lognormal(0, 0.3, 30)})
    >>> curve = bs.SNCurve().fit(tests, stress="mpa", cycles="n", random_seed=1, progressbar=False)
    >>> round(float(curve.draws("slope").mean()))
    3
    """

    fatigue_limit: bool = False

    default_priors: ClassVar[Mapping[str, Prior]] = {
        "level": Prior("Normal", mu=0, sigma=3),
        "slope": Prior("LogNormal", mu=log(6), sigma=1),  # from 3 for welds to over 20 for composites
        "slope_above_limit": Prior("LogNormal", mu=log(2), sigma=1),  # the limit itself supplies part of the slope
        "sigma": Prior("LogNormal", mu=log(0.5), sigma=0.7),  # design codes take 0.2 in log10 N, which is 0.46
        "limit_share": Prior("Beta", alpha=2, beta=2),
        "limit_sd": Prior("LogNormal", mu=log(0.06), sigma=0.7),  # limits scatter by a few per cent, up to a fifth
        "group_sd": Prior("HalfNormal", sigma=0.7),  # batches may differ as much as specimens do
    }
    _sampling: ClassVar[SamplingOptions] = {"draws": 750, "tune": 300, "target_accept": 0.9}

    def build(
        self, data: Table, stress: str, cycles: str, runout: str | None = None, group: str | None = None
    ) -> "pm.Model":
        """The PyMC model.

        Parameters
        ----------
        data, stress, cycles, runout, group
            As in `fit`.

        Returns
        -------
        pymc.Model
        """
        return self._graph(self._prepare(data, stress, cycles, runout, group))

    def fit(
        self,
        data: Table,
        stress: str,
        cycles: str,
        runout: str | None = None,
        group: str | None = None,
        **sampling: Unpack[SamplingOptions],
    ) -> SNCurveFit:
        """Learn the curve from tests at constant amplitude.

        Parameters
        ----------
        data
            One row a specimen.
        stress
            The column of stresses. For `life` they must be ranges, not amplitudes, and in MPa.
        cycles
            The column of the cycles at which each test ended.
        runout
            A column that is 1 or True where the specimen had not failed by then.
        group
            A column that names each specimen's batch or laboratory.
        **sampling
            `draws`, `tune`, `chains`, `random_seed`, `progressbar` and the rest of `Sampling`.

        Returns
        -------
        SNCurveFit
        """
        settings, tests = self._settings(sampling), self._prepare(data, stress, cycles, runout, group)
        model = self._graph(tests)
        tree = sample_on(lambda given: sample(model, given, low_rank=True), settings)
        return self.from_posterior(tree, Prepared(tests, settings))

    def _prepare(
        self, data: Table, stress: str, cycles: str, runout: str | None = None, group: str | None = None
    ) -> Tests:
        return Tests.of(data, {"stress": stress, "cycles": cycles, "runout": runout, "group": group})

    def _graph(self, tests: Tests) -> "pm.Model":
        from bayes_shm.models.sn_curve._graph import curve_model

        return curve_model(tests, self._priors, fatigue_limit=self.fatigue_limit)

    def _fitted(self, tree: xr.DataTree, prepared: Prepared[Tests]) -> SNCurveFit:
        from bayes_shm.models._pymc import with_deterministics

        tests, settings, _ = prepared
        tree["posterior"] = with_deterministics(self._graph(tests), tree["posterior"].to_dataset())
        tree["observed_data"] = xr.Dataset({"cycles": ("record", tests.cycles.copy())})
        fit = SNCurveFit(self, tests.frame, tests.columns, tree, settings)
        if problems := fit.check(quiet=True).problems:
            warn(joined(" ", problems))
        return fit
