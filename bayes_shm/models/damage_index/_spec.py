"""The specification of a model of healthy damage indices."""

from collections.abc import Mapping
from dataclasses import dataclass
from math import log
from typing import TYPE_CHECKING, ClassVar, Unpack

import pandas as pd
import xarray as xr

from bayes_shm._columns import Table
from bayes_shm._priors import Prior
from bayes_shm.inference._sampling import sample
from bayes_shm.inference._settings import SamplingOptions
from bayes_shm.models._spec import Prepared, Spec
from bayes_shm.models.damage_index._data import Features, Indices, check_features, columns_of, complete_rows
from bayes_shm.models.damage_index._fit import DamageIndexFit, with_median

if TYPE_CHECKING:
    import pymc as pm


@dataclass(frozen=True, kw_only=True)
class DamageIndex(Spec):
    """When is a sensor's damage index too high? A hierarchical lognormal model of healthy indices.

        ln D_ij ~ Normal(mu_j, sigma_j)

    for record `i` and sensor `j`, with `mu_j` and `ln sigma_j` partly pooled over the
    sensors. The global index is the mean of the local ones (Pavlack 2022), each over its healthy geometric mean. It
    has parameters of its own, so the sensors may be correlated. Alarms come from the posterior predictive, and so
    allow for a short baseline.

    Parameters
    ----------
    skewed
        Let the logarithms be skewed, as those of distances are. Without it they are exactly normal.
    priors
        Priors that replace the defaults, by name. Printing a specification shows the names.

    Examples
    --------
    >>> import bayes_shm as bs
    >>> import numpy as np
    >>> import pandas as pd
    >>> healthy = pd.DataFrame({"a": np.random.default_rng(1).lognormal(0, 0.3, 200)})
    >>> fit = bs.DamageIndex(skewed=False).fit(healthy, "a", draws=200, chains=2, random_seed=1, progressbar=False)
    >>> fit.score(pd.DataFrame({"a": [1.2, 3.0]}))["alarm"].values.tolist()
    [False, True]
    """

    skewed: bool = True

    default_priors: ClassVar[Mapping[str, Prior]] = {
        "location_spread": Prior("LogNormal", mu=log(0.3), sigma=1.5),
        "log_scale_spread": Prior("LogNormal", mu=log(0.15), sigma=1.0),
        "skew": Prior("Beta", alpha=6, beta=6),
    }

    def build(self, data: Table, features: Features) -> "pm.Model":
        """The PyMC model.

        Parameters
        ----------
        data, features
            As in `fit`.

        Returns
        -------
        pymc.Model
        """
        return self._graph(self._prepare(data, features)[1])

    def fit(self, data: Table, features: Features, **sampling: Unpack[SamplingOptions]) -> DamageIndexFit:
        """Learn from healthy records.

        Parameters
        ----------
        data
            One row a healthy record. Rows with a missing value are left out, with a warning.
        features
            Columns of ready, positive indices, one a sensor, which must not have been computed against these same
            rows. Or a mapping from each sensor to its feature columns: its index is then the Mahalanobis distance
            from these rows, and their own distances are corrected for having set the mean and covariance.
        **sampling
            `draws`, `tune`, `chains`, `random_seed`, `progressbar` and the rest of `Sampling`.

        Returns
        -------
        DamageIndexFit
        """
        settings, training = self._settings(sampling), self._prepare(data, features)
        return self.from_posterior(sample(self._graph(training[1]), settings), Prepared(training, settings))

    def _prepare(self, data: Table, features: Features) -> tuple[pd.DataFrame, Indices]:
        checked = check_features(features)
        frame = complete_rows(data, columns_of(checked))
        return frame, Indices.of(frame, checked)

    def _graph(self, indices: Indices) -> "pm.Model":
        from bayes_shm.models.damage_index._graph import index_model

        return index_model(indices, self._priors, skewed=self.skewed)

    def _fitted(self, tree: xr.DataTree, prepared: Prepared[tuple[pd.DataFrame, Indices]]) -> DamageIndexFit:
        from bayes_shm.models._pymc import with_deterministics

        (frame, indices), settings, _ = prepared
        tree["posterior"] = with_median(
            with_deterministics(self._graph(indices), tree["posterior"].to_dataset()), indices
        )
        tree["observed_data"] = xr.Dataset(
            {"index": (("record", "series"), indices.healthy)}, {"series": indices.series}
        )
        return DamageIndexFit(self, frame, {"features": indices.features}, tree, settings)
