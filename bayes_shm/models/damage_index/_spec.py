"""The specification of a model of healthy damage indices."""

from collections.abc import Mapping
from dataclasses import dataclass
from math import log
from typing import TYPE_CHECKING, ClassVar, Unpack

import numpy as np
import pandas as pd
import xarray as xr

from bayes_shm._columns import Table, as_frame, numeric
from bayes_shm._errors import InputError, listing, warn
from bayes_shm._priors import Prior
from bayes_shm.inference._sampling import sample
from bayes_shm.inference._settings import Sampling, SamplingOptions
from bayes_shm.models._spec import Spec
from bayes_shm.models.damage_index._data import Features, Indices, check_features, columns_of
from bayes_shm.models.damage_index._fit import DamageIndexFit
from bayes_shm.models.damage_index._likelihood import Law

if TYPE_CHECKING:
    import pymc as pm

_LEAST_ROWS = 5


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
        Let the logarithms lean to one side, as those of distances do. Without it they are exactly normal.
    priors
        Priors that replace the defaults, by name. Printing a specification shows the names.
    """

    skewed: bool = True

    default_priors: ClassVar[Mapping[str, Prior]] = {
        "location_spread": Prior("LogNormal", mu=log(0.3), sigma=1.5),
        "log_scale_spread": Prior("LogNormal", mu=log(0.15), sigma=1.0),
        "skew": Prior("Beta", alpha=6, beta=6),
    }

    def _model(self, indices: Indices) -> "pm.Model":
        from bayes_shm.models.damage_index._graph import index_model

        return index_model(indices, {name: self.prior(name) for name in self.default_priors}, skewed=self.skewed)

    def build(self, data: Table, features: Features) -> "pm.Model":
        """The PyMC model; the arguments are those of `fit`."""
        checked = check_features(features)
        return self._model(Indices.of(_complete_rows(data, columns_of(checked)), checked))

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
        """
        from bayes_shm.models.damage_index._graph import start_at_estimates

        checked, settings = check_features(features), Sampling.resolve(sampling)
        frame = _complete_rows(data, columns_of(checked))
        indices = Indices.of(frame, checked)
        tree = sample(start_at_estimates(self._model(indices)), settings)
        posterior = tree["posterior"].to_dataset()
        law = Law(*(posterior[name].to_numpy() for name in ("bent_mean", "bent_sd", "lean")))
        median = indices.from_standard(law.with_normal_score(0.0))
        tree["posterior"] = posterior.assign(median=(("chain", "draw", "series"), median))
        observed = {"index": (("record", "series"), indices.healthy)}
        tree["observed_data"] = xr.Dataset(observed, coords={"series": indices.series})
        return DamageIndexFit(self, frame, {"features": checked}, tree, settings)


def _complete_rows(data: Table, columns: list[str]) -> pd.DataFrame:
    frame = as_frame(data)
    values = numeric(frame, columns, allow_missing=True)
    complete, gappy = ~np.isnan(values).any(axis=1), listing(np.array(columns)[np.isnan(values).any(axis=0)])
    if complete.sum() < _LEAST_ROWS:
        hint = "" if complete.all() else f" The others lack {gappy}."
        raise InputError(f"Thresholds need at least {_LEAST_ROWS} complete healthy rows, not {complete.sum()}.{hint}")
    if not complete.all():
        warn(f"Left out {(~complete).sum()} of {len(frame)} rows that have no value for {gappy}.")
    return pd.DataFrame(values[complete], frame.index[complete], columns)
