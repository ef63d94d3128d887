"""A fitted model of healthy damage indices."""

import functools
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import ndtr, ndtri

from bayes_shm._columns import Table, as_frame, check_probability, numeric, record_index
from bayes_shm._errors import warn
from bayes_shm._shared import chunks, interval_attrs, thin
from bayes_shm.models._draws import completed, summarised
from bayes_shm.models._fit import Fit
from bayes_shm.models._spec import Spec
from bayes_shm.models.damage_index._data import Indices, columns_of
from bayes_shm.models.damage_index._likelihood import OLDER_NAMES, Law, symmetrised

_MOST_DRAWS = 1000
_TABLE = np.sinh(np.linspace(-3.0, 5.0, 401))  # standardised scores at which the predictive tail is worked out


class DamageIndexFit(Fit[Spec]):
    """The posterior of a `DamageIndex`.

    Attributes
    ----------
    idata
        Shows, along `series`: `mu` and `sigma`, the median and the scale of each healthy index's logarithm (of its
        normal score, for a Mahalanobis distance); the `asymmetry` of that, between −1 and 1 and positive for a long
        upper tail; and `median`, the healthy index in its own units.
    """

    _latent = "|".join([*OLDER_NAMES, "skew", "(location|log_scale)_(spread|population|step)"])

    @functools.cached_property
    def _indices(self) -> Indices:
        return Indices.of(self._data, self.columns["features"])

    @functools.cached_property
    def _law(self) -> Law:
        """The parameters as (draw, 1, series)."""
        mu, sigma, asymmetry = (self.draws(name)[:, None] for name in ("mu", "sigma", "asymmetry"))
        centre, unit = self._indices.scaling
        return Law(symmetrised((mu - centre) / unit, asymmetry), sigma / unit, asymmetry)

    @functools.cached_property
    def _rarity(self) -> np.ndarray:
        """The normal score (series, point) of the posterior predictive at each point of the table; it is smooth."""
        some = Law(*(values[thin(len(values), _MOST_DRAWS)] for values in self._law))
        each = (Law(*(values[..., j] for values in some)) for j in range(len(self._indices.series)))
        return np.array(
            [-ndtri(np.clip(ndtr(-law.normal_score(_TABLE)).mean(axis=0), 1e-300, 1 - 1e-16)) for law in each]
        )

    def _limits(self, false_alarm_rate: float) -> np.ndarray:
        rarity = -ndtri(check_probability(false_alarm_rate, "false_alarm_rate"))
        return self._indices.from_standard(np.array([np.interp(rarity, row, _TABLE) for row in self._rarity]))

    def thresholds(self, false_alarm_rate: float = 0.01, *, ci_prob: float = 0.9) -> xr.Dataset:
        """The index that healthy records exceed at this rate, for each sensor and for the global index.

        Parameters
        ----------
        false_alarm_rate
            The share of healthy records that should raise an alarm.
        ci_prob
            The probability within the equal-tailed interval.

        Returns
        -------
        xarray.Dataset
            Along `series`: `threshold`, the posterior predictive quantile that `score` uses; and `mean`, `lower` and
            `upper` of the true quantile's posterior, whose `draws` lie along `chain`, `draw` and `series`.
        """
        tail, limits = (1 - check_probability(ci_prob, "ci_prob")) / 2, self._limits(false_alarm_rate)
        draws = self._indices.from_standard(self._law.with_normal_score(-ndtri(false_alarm_rate)))[:, 0]
        lower, upper = np.quantile(draws, [tail, 1 - tail], axis=0)
        values = {"threshold": limits, "mean": draws.mean(axis=0), "lower": lower, "upper": upper}
        return xr.Dataset(
            {name: ("series", array) for name, array in values.items()} | {"draws": self._by_chain(draws, ("series",))},
            coords={"series": self._indices.series},
            attrs=interval_attrs(ci_prob) | {"false_alarm_rate": false_alarm_rate},
        )

    def score(self, data: Table, false_alarm_rate: float = 0.01) -> xr.Dataset:
        """Judge each record against the healthy ones.

        Parameters
        ----------
        data
            Records with the training columns.
        false_alarm_rate
            The share of healthy records that should raise an alarm.

        Returns
        -------
        xarray.Dataset
            Along `record`: `damage_index`, the global index, or the one sensor's own; `p_value`, the chance of a
            healthy record's being as high; `alarm`; `scored`, false for a record that lacks a column, whose numbers
            are NaN; and `extrapolated`, always false, since this model has no conditions. Along `record` and
            `feature`: `residual`, each column less its healthy mean. Along `record` and `sensor`: `local_index`,
            `local_p_value` and `local_alarm`, each at the full rate. `threshold` and `local_threshold` (sensor) are
            where the alarms are raised.
        """
        frame, indices, limits = as_frame(data), self._indices, self._limits(false_alarm_rate)
        values, columns, n_sensors = indices.read(frame), columns_of(indices.features), len(indices.features)
        pairs = zip(indices.to_standard(values).T, self._rarity, strict=True)
        p_value = ndtr(-np.column_stack([np.interp(x, _TABLE, row) for x, row in pairs]))
        scored = ~np.isnan(values[:, -1])
        if not scored.all():
            warn(
                f"{(~scored).sum()} of {len(frame)} records, first at index {frame.index[np.argmin(scored)]}, lack a "
                "column, so they have no global index and raise no alarm. Their other sensors are judged locally."
            )
        residual = numeric(frame, columns, allow_missing=True) - self._data[columns].to_numpy().mean(axis=0)
        by_sensor = ("record", "sensor")
        return xr.Dataset(
            {
                "damage_index": ("record", values[:, -1]),
                "p_value": ("record", p_value[:, -1]),
                "alarm": ("record", p_value[:, -1] < false_alarm_rate),
                "extrapolated": ("record", np.zeros(len(frame), dtype=bool)),
                "scored": ("record", scored),
                "residual": (("record", "feature"), residual),
                "local_index": (by_sensor, values[:, :n_sensors]),
                "local_p_value": (by_sensor, p_value[:, :n_sensors]),
                "local_alarm": (by_sensor, p_value[:, :n_sensors] < false_alarm_rate),
                "threshold": ((), limits[-1]),
                "local_threshold": ("sensor", limits[:n_sensors]),
            },
            coords={"record": record_index(frame), "feature": columns, "sensor": list(indices.features)},
            attrs={"false_alarm_rate": false_alarm_rate},
        )

    def pointwise_log_likelihood(self, data: pd.DataFrame | None, *, new_group: bool) -> np.ndarray:
        # The sum of each series' own log density, which leaves their dependence unmodelled.
        indices = self._indices
        if data is not None:
            numeric(data, columns_of(indices.features))
        values = indices.healthy if data is None else indices.read(data)
        x, parts = indices.to_standard(values), chunks(len(values), self._law.mean.size)
        densities = np.hstack([self._law.log_density(x[part]).sum(axis=-1) for part in parts])
        return densities + indices.log_slopes(values).sum(axis=-1)

    def replicate(self, rng: np.random.Generator) -> dict[str, np.ndarray]:
        # Healthy indices drawn again, each series by itself.
        normal = rng.standard_normal((len(self._law.mean), *self._indices.healthy.shape))
        return {"index": self._indices.from_standard(self._law.with_normal_score(normal))}

    def _with_physical(self, prior: xr.Dataset, rng: np.random.Generator) -> xr.Dataset:
        return with_median(prior, self._indices)

    @classmethod
    def _upgraded(cls, spec: Spec, posterior: xr.Dataset, data: pd.DataFrame, columns: Any) -> xr.Dataset:
        if "mu" in posterior:
            return posterior
        mean, sd, mirrored = (posterior[name].to_numpy() for name in OLDER_NAMES)
        law, (centre, unit) = Law(mean, sd, -mirrored), Indices.of(data, columns["features"]).scaling
        physical = {"mu": centre + unit * law.with_normal_score(0), "sigma": unit * sd, "asymmetry": law.asymmetry}
        return completed(posterior, physical, dict.fromkeys(physical, ("series",)), {})


def with_median(posterior: xr.Dataset, indices: Indices) -> xr.Dataset:
    """The draws with each healthy index's median, in its own units."""
    median = indices.from_standard((posterior["mu"].to_numpy() - indices.scaling[0]) / indices.scaling[1])
    return summarised(posterior, {"median": median}, {"median": ["series"]}, {})
