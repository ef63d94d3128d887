"""A fitted strain network, and the questions it answers."""

import functools
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayes_shm._columns import Table, as_frame, check_probability, record_index
from bayes_shm._errors import InputError, SamplingWarning, warn
from bayes_shm._parallel import tracked
from bayes_shm._shared import Observations, interval_attrs
from bayes_shm.features.strain._layout import COMPONENTS, Layout, Section, point_coords
from bayes_shm.models._draws import rng_of, with_prior_only
from bayes_shm.models._fit import Fit
from bayes_shm.models.strain._data import checked_values, pool_later
from bayes_shm.models.strain._likelihood import Whitened
from bayes_shm.models.strain._maps import map_summary
from bayes_shm.models.strain._options import LATER, _NetworkOptions
from bayes_shm.models.strain._pooling import NoLoadError, Pooled, fit_loads
from bayes_shm.models.strain._quadrature import (
    POPULATION,
    Posterior,
    Priors,
    SectionPosterior,
    drawn_sections,
    healthy_masses,
    sealed,
)
from bayes_shm.models.strain._significance import p_value

_MOST_REPLICATED, _ENOUGH_DRAWS = 2e8, 400


class StrainNetworkFit(Fit[_NetworkOptions]):
    """The posterior of a `StrainNetwork`: one state of the structure, which later readings can be compared with.

    Attributes
    ----------
    idata
        Shows each section's `roughness`, and the population's `typical_roughness`, `roughness_spread` and
        `damaged_share`.
    """

    _latent = "|".join(LATER)
    _integrated_given = ("roughness",)

    def __init__(self, spec: _NetworkOptions, data: pd.DataFrame, *arguments: Any, **options: Any) -> None:
        # The readings may be large, so the training rows are a view of the observed data and not a second copy.
        super().__init__(spec, data[[]], *arguments, **options)
        strain = self._tree["observed_data"]["strain"]
        vars(self)["_data"] = pd.DataFrame(
            strain.to_numpy(), data.index, strain["sensor"].to_numpy().tolist(), copy=False
        )

    @property
    def layout(self) -> pd.DataFrame:
        """A copy of the layout."""
        return self._layout.table.copy()

    @property
    def noise(self) -> xr.DataArray:
        """The standard deviation of one reading of each sensor."""
        return xr.DataArray(self._pooled.noise.copy(), dims="sensor", coords=self._layout.sensor_coords(), name="noise")

    def locate(self, data: Table | None = None, *, ci_prob: float = 0.9) -> xr.Dataset:
        """Where the damage is.

        Parameters
        ----------
        data
            Later readings, which are pooled and compared with the fitted ones as the healthy state. Without them the
            fitted sections are compared with one another, which needs no history but finds only larger damage.
        ci_prob
            The probability within the interval of the roughness.

        Returns
        -------
        xarray.Dataset
            Along `section`: `damage_probability`; `roughness`, the posterior median of the local departure as a
            share of the strain level, between `lower` and `upper`; and `nearest_patch`, the additive sensor most
            likely to be nearest to any damage (empty if the section has none). Along `sensor`:
            `sensor_probability`, that there is damage and its effect peaks at that sensor.
        """
        tails = [0.5, (1 - check_probability(ci_prob, "ci_prob")) / 2, (1 + ci_prob) / 2]
        layout = self._layout
        change = None if data is None else self._change(checked_values(as_frame(data), layout))
        sections = self._sections if change is None else Posterior(change, self._later).sections
        spared, nearest = np.ones(len(layout.sensors)), []
        for section, own in zip(layout.sections, sections, strict=True):
            log_peak = own.log_peak
            spared[section.columns] *= -np.expm1(log_peak)
            nearest.append(_nearest_patch(layout, section, log_peak))
        median, lower, upper = np.transpose([own.quantiles(tails) for own in sections])
        return xr.Dataset(
            {
                "damage_probability": ("section", [own.damage_probability for own in sections]),
                "roughness": ("section", median),
                "lower": ("section", lower),
                "upper": ("section", upper),
                "nearest_patch": ("section", nearest),
                "sensor_probability": ("sensor", 1 - spared),
            },
            coords={"section": layout.section_names} | layout.sensor_coords(),
            attrs=interval_attrs(ci_prob),
        )

    def score(self, data: Table, false_alarm_rate: float = 0.01, *, progressbar: bool = True) -> xr.Dataset:
        """Judge each row on its own against the fitted, healthy state.

        One row carries all its noise, so `locate`, which pools rows, finds much smaller damage, and sooner.

        Parameters
        ----------
        data
            Later readings.
        false_alarm_rate
            The share of healthy rows that may raise an alarm.
        progressbar
            Show the progress through the rows, if they take long.

        Returns
        -------
        xarray.Dataset
            Along `record`: `p_value`, the chance of a healthy row's departing as sharply at any sensor; `alarm`; and
            `scored`, false for a row that shows no load, which gets NaN and a warning. Along `record` and `section`:
            the `damage_probability` and `roughness` of `locate`.
        """
        check_probability(false_alarm_rate, "false_alarm_rate")
        frame, healthy = as_frame(data), healthy_masses(self._later)
        answers, p_values = np.full((len(frame), len(self._layout.sections), 2), np.nan), np.full(len(frame), np.nan)
        for k, row in enumerate(tracked(list(checked_values(frame, self._layout)), "Rows", shown=progressbar)):
            try:
                change = self._change(row[None])
            except NoLoadError:
                continue
            answers[k] = [
                (own.damage_probability, *own.quantiles([0.5])) for own in Posterior(change, self._later).sections
            ]
            p_values[k] = p_value(change, healthy)
        if unloaded := int(np.isnan(p_values).sum()):
            warn(f"{unloaded} row(s) show no strain above the noise, so they say nothing of damage and get NaN.")
        dims = ("record", "section")
        return xr.Dataset(
            {
                "damage_probability": (dims, answers[..., 0]),
                "roughness": (dims, answers[..., 1]),
                "p_value": ("record", p_values),
                "alarm": ("record", p_values < false_alarm_rate),
                "scored": ("record", ~np.isnan(p_values)),
            },
            coords={"record": record_index(frame), "section": self._layout.section_names},
            attrs={"false_alarm_rate": false_alarm_rate},
        )

    def strain_maps(
        self, data: Table | None = None, *, points: Table | int | None = None, ci_prob: float = 0.9
    ) -> xr.Dataset:
        """The `mean`, `lower` and `upper` (point, component) of ex and ey, at the rows' root-mean-square load.

        A map must answer for any departure from smoothness, harmless or not, so each section's roughness is inferred
        again without the allowances. Draws given to `from_posterior` set the prior of its population.

        Parameters
        ----------
        data
            The rows to pool, which may be one; by default the fitted rows.
        points
            A table of `x` and `y`, optionally with `section`; or the number of points along each side of a grid over
            every section. By default, at the sensors.
        ci_prob
            The probability within each interval.

        Returns
        -------
        xarray.Dataset
            `mean`, `lower` and `upper` (point, component), in the readings' unit, with each point's place.
        """
        check_probability(ci_prob, "ci_prob")
        layout, pooled = self._layout, self._pooled
        where = layout.points(points)
        if data is not None:
            pooled = pool_later(checked_values(as_frame(data), layout), layout, pooled)
        whitened, priors = self.spec.replace(edge_allowance=0, spill_allowance=0)._problem(layout, pooled)
        maps = np.empty((3, len(where), 2))
        if not self._is_quadratures:
            priors = priors.following([self.draws(name) for name in POPULATION])
        posteriors = Posterior(whitened, priors).sections
        for section, likelihood, posterior in zip(layout.sections, whitened, posteriors, strict=True):
            here = (where["section"] == section.name).to_numpy()
            positions = where.loc[here, COMPONENTS].to_numpy()
            maps[:, here] = map_summary(section, self.spec.degree, likelihood, posterior, positions, ci_prob)
        variables = {name: (("point", "component"), maps[i]) for i, name in enumerate(("mean", "lower", "upper"))}
        return xr.Dataset(variables, coords=point_coords(where), attrs=interval_attrs(ci_prob))

    def pointwise_log_likelihood(self, data: pd.DataFrame | None, *, new_group: bool) -> np.ndarray:
        # The log density (draw, record) of each row given a draw of the strain pattern, at the row's fitted load.
        values = self._layout.values(self._data if data is None else data)
        centre, noise = self._pattern_draws.mean(axis=0), self._pooled.noise
        present, loads = ~np.isnan(values), fit_loads(values, centre, noise)
        residuals = np.nan_to_num(values - np.outer(loads, centre)) / noise
        shifts = (self._pattern_draws - centre) / noise
        squares = (residuals**2).sum(axis=1) - 2 * loads * (shifts @ residuals.T) + loads**2 * (shifts**2 @ present.T)
        return -squares / 2 - present @ np.log(np.sqrt(2 * np.pi) * noise)

    def replicate(self, rng: np.random.Generator) -> dict[str, np.ndarray]:
        # The readings, simulated again at their fitted loads for each draw of the pattern.
        patterns, noise = self._pattern_draws, self._pooled.noise
        if patterns.size * len(self._data) > _MOST_REPLICATED:
            raise InputError(
                f"Simulating {len(self._data)} rows for each of {len(patterns)} draws would take "
                f"{patterns.nbytes * len(self._data) / 1e9:.0f} GB. Use fit.idata, or refit with fewer rows or draws."
            )
        return {"strain": rng.normal(self._loads * patterns[:, None], noise)}

    def comparison_caveat(self) -> str:
        # All rows share one pattern, which a few of them fix whatever the model.
        return "the rows repeat one strain pattern, so leaving one out tests the noise and hardly the strain model."

    def __str__(self) -> str:
        network = f"{len(self._layout.sensors)} sensors in {len(self._layout.sections)} sections"
        return f"{self.spec}\nFitted to {len(self._data)} rows of {network}\n  {self.diagnostics}"

    @functools.cached_property
    def _layout(self) -> Layout:
        return Layout(self.columns["layout"])

    @functools.cached_property
    def _pooled(self) -> Pooled:
        return Pooled(**{str(name): values.to_numpy() for name, values in self._state.items()})

    @functools.cached_property
    def _whitened(self) -> list[Whitened]:
        return self.spec._problem(self._layout, self._pooled)[0]

    @functools.cached_property
    def _is_quadratures(self) -> bool:
        """Whether the draws are the quadrature's own, unaltered, so that it answers for them without their noise."""
        posterior = self._tree["posterior"].to_dataset()
        return posterior["roughness"].attrs == sealed(posterior)["roughness"].attrs

    @functools.cached_property
    def _sections(self) -> list[SectionPosterior]:
        if self._is_quadratures:
            return Posterior(self._whitened, self.spec._population("roughness")).sections
        if (count := len(self.draws("roughness"))) < _ENOUGH_DRAWS:
            warn(
                f"The sections' answers rest on only {count} draws, and are rough: give more.",
                SamplingWarning,
            )
        return drawn_sections(self._whitened, self.spec.prior("damage_roughness"), self.draws)

    @functools.cached_property
    def _later(self) -> Priors:
        return self.spec._population("change").following([self.draws(name) for name in LATER])

    def _change(self, values: np.ndarray) -> list[Whitened]:
        return self.spec._problem(self._layout, pool_later(values, self._layout, self._pooled), self._pooled)[0]

    def _patterns(self, roughness: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """The noise-free pattern (draw, sensor); a sensor in several sections takes its draws from the last."""
        patterns = np.empty((len(roughness), len(self._layout.sensors)))
        for section, whitened, own, size in zip(
            self._layout.sections, self._whitened, self._sections, roughness.T, strict=True
        ):
            patterns[:, section.columns] = (
                whitened.values - whitened.condition(size, *own.draw_shapes(size, rng), rng)[2]
            )
        return patterns

    @functools.cached_property
    def _pattern_draws(self) -> np.ndarray:
        return self._patterns(self.draws("roughness"), np.random.default_rng(self.sampling.random_seed))

    @functools.cached_property
    def _loads(self) -> np.ndarray:
        """The fitted load (record, sensor) of each reading, and NaN where there is none."""
        values = self._layout.values(self._data)
        return fit_loads(values, self._pattern_draws.mean(axis=0), self._pooled.noise)[:, None] + 0 * values

    def _observations(self, draw: Mapping[str, np.ndarray]) -> Observations:
        pattern = self._patterns(draw["roughness"][None], rng_of(draw["roughness"]))
        return Observations.normal(self._loads * pattern, self._pooled.noise)

    @classmethod
    def _upgraded(cls, spec: _NetworkOptions, posterior: xr.Dataset, data: pd.DataFrame, columns: Any) -> xr.Dataset:
        if LATER[0] in posterior:
            return posterior
        return with_prior_only(sealed(posterior), spec._later)


def _nearest_patch(layout: Layout, section: Section, log_peak: np.ndarray) -> str:
    """The most probable patch, once each grating has passed its probability to the patch nearest to it."""
    patches = section.kinds == "additive"
    if not patches.any():
        return ""
    nearest = ((section.positions[:, None] - section.positions[patches]) ** 2).sum(axis=2).argmin(axis=1)
    return layout.sensors[section.columns[patches][np.bincount(nearest, np.exp(log_peak - log_peak.max())).argmax()]]
