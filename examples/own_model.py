"""Does a model structure of my own predict better than the library's? Simulated frequencies with an S-shaped trend."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np
import pymc as pm
import xarray as xr
from scipy import stats

import bayes_shm as bs


def s_curve(xp, temp, level, swing, middle, width):
    """Written once, for PyMC and for NumPy."""
    return level - swing * xp.tanh((temp - middle) / width)


@dataclass(frozen=True, kw_only=True)
class SCurve(bs.Spec):
    """A frequency that softens through a transition temperature. The priors are in Hz and °C."""

    default_priors: ClassVar = {
        "level": bs.Prior("Normal", mu=2, sigma=0.1),
        "swing": bs.Prior("HalfNormal", sigma=0.05),
        "middle": bs.Prior("Normal", mu=10, sigma=5),
        "width": bs.Prior("Gamma", alpha=4, beta=0.5),
        "sigma": bs.Prior("HalfNormal", sigma=0.01),
    }

    def build(self, data, feature, condition):
        with pm.Model(coords={"record": range(len(data))}) as model:
            *shape, sigma = (self.prior(name).to_pymc(name) for name in self.default_priors)
            mean = s_curve(pm.math, pm.Data("temp", data[condition].to_numpy(), dims="record"), *shape)
            observed = pm.Data("frequency", data[feature].to_numpy(), dims="record")
            pm.Normal("features", mean, sigma, observed=observed, dims="record")
        return model

    def fit(self, data, feature, condition, **sampling):
        settings = bs.Sampling.resolve(sampling)
        idata = bs.sample(self.build(data, feature, condition), settings, low_rank=True, jitter=0.05)
        values = (("record", "feature"), data[[feature]].to_numpy())
        idata["observed_data"] = xr.Dataset({"features": values}, {"feature": [feature]})  # as a baseline has it
        return SCurveFit(self, data, {"feature": feature, "condition": condition}, idata, settings)


class SCurveFit(bs.Fit):
    """Saving, loading, diagnostics and comparison come from the base class."""

    def pointwise_log_likelihood(self, data, *, new_group):
        rows = self.data if data is None else data
        *shape, sigma = (self.draws(name)[:, None] for name in self.spec.default_priors)
        mean = s_curve(np, rows[self.columns["condition"]].to_numpy(), *shape)
        return stats.norm.logpdf(rows[self.columns["feature"]].to_numpy(), mean, sigma)


table = bs.simulate.monitoring_table(200, n_features=1, response="smooth", random_seed=1)
mine = SCurve().fit(table, "f1", "temp", draws=500, chains=2, random_seed=1, backend="numpy")
linear = bs.load_spec("baseline-linear-exact").fit(table, features=["f1"], conditions=["temp"], random_seed=1)
mine.save("s_curve.nc")
ranking = bs.compare({"s_curve": bs.load("s_curve.nc"), "linear": linear})
print(ranking[["elpd", "elpd_diff", "dse", "weight"]])
print(f"The transition lies at {mine.draws('middle').mean():.1f} °C; the simulation put it at 8 °C.")
