"""A fitted damage-location model and the questions it answers."""

import functools
from collections.abc import Mapping
from typing import Self

import numpy as np
import pandas as pd
import xarray as xr

from bayes_shm._columns import Table, as_frame, numeric, record_index
from bayes_shm._errors import InputError
from bayes_shm._shared import Observations, chunks
from bayes_shm.models._draws import rng_of
from bayes_shm.models._findings import Findings
from bayes_shm.models._fit import Fit
from bayes_shm.models.location._check import excess, has_changed, misfits
from bayes_shm.models.location._data import Survey, survey
from bayes_shm.models.location._options import _LocationOptions
from bayes_shm.models.location._posterior import COUNT, sizes, with_physical
from bayes_shm.models.location._regions import SIZES, located, smoothed_histogram, with_loss
from bayes_shm.models.location._sampler import Damages, Target, sample_shapes
from bayes_shm.models.location._slots import given_damage, slots_of
from bayes_shm.models.location._status import Status, status_of


class DamageLocationFit(Fit[_LocationOptions]):
    """The posterior of a `DamageLocation`.

    Attributes
    ----------
    idata
        Shows `n_damages`; the `position`, `length`, `intensity` and, for the bending signature, `stiffness_loss` of
        each `damage`, NaN in draws that have fewer; and each mode's `noise`, in the units of the shapes. With a
        reference, that is the noise of the difference between the two states.
    """

    _latent = "|".join(Damages._fields)
    _integrated_given = (*Damages._fields, "noise")

    @property
    def damage_probability(self) -> float:
        """The probability of at least one damage: the share of the draws that have one."""
        return float(self._state.get("damage_probability", np.mean(self.draws("n_damages") > 0)))

    @property
    def status(self) -> Status:
        """`"damaged"`, `"changed, but not explained"` or `"no change found"`; `check` gives the reasons."""
        return status_of(self.damage_probability, self._changed)

    @property
    def count_probability(self) -> xr.DataArray:
        """The probability of each number of damages, along `n_damages`. Stretches that touch count as one."""
        counts = self._damages["position"].notnull().sum("damage").to_numpy()
        probability = self.damage_probability * np.bincount(counts, minlength=self.spec.max_damages + 1) / len(counts)
        probability[0] = 1 - self.damage_probability
        return xr.DataArray(probability, {"n_damages": np.arange(len(probability))}, name="probability")

    @property
    def log_evidence(self) -> float:
        """The log marginal likelihood, by which to choose between signatures or priors for the same readings."""
        return float(self._state["log_evidence"])

    def locate(self, *, ci_prob: float = 0.9, min_probability: float = 0.5) -> xr.Dataset:
        """Where each damage is and how large, given that it exists.

        Parameters
        ----------
        ci_prob
            The probability within each equal-tailed interval.
        min_probability
            Damages less probable than this are not listed. The first always is, so read its `probability`.

        Returns
        -------
        xarray.Dataset
            Along `damage`, clearest first: the `probability` of at least that many damages; the most probable
            `position` of its centre, with `lower` and `upper`; and the median `length`, `intensity` and
            `stiffness_loss`, with `length_lower`, `length_upper` and so on. The intensity, flexibility times length,
            is well determined even for a crack too short for its length and loss to be told apart.
        """
        return located(self._damages, self._bounds, self._spacing, ci_prob, min_probability)

    def check(self, *, quiet: bool = False) -> Findings:
        """Look for what the model does not explain: stiffening, a faulty sensor, or a change with no place.

        Parameters
        ----------
        quiet
            Do not print the findings.

        Returns
        -------
        Findings
            `problems` is a list of sentences, each with its cure. `table` has each mode's `noise` over its RMS and,
            with a reference, its `change` over its errors.
        """
        readings, noise = self._survey, np.median(self.draws("noise"), axis=0)
        table = pd.DataFrame({"noise": noise / readings.scale}, self.columns["modes"])
        if readings.has_reference:
            table["change"] = excess(readings, noise)
        problems = [*self.diagnostics.problems, *self._misfits()]
        if readings.is_sparse:
            problems.append(
                f"With {len(readings.x)} sensors most damage passes for a smooth shape, so a low probability rules "
                "out little and a position is rough. Give the structure and a reference to ModelUpdating."
            )
        notes = {"Probability of damage": self.damage_probability}
        return Findings(problems, table, f"Status: {self.status}", notes).shown(quiet)

    def position_density(self) -> xr.DataArray:
        """The expected number of damage centres per unit length, along `position`.

        Returns
        -------
        xarray.DataArray
            Its integral is the expected number of damages.
        """
        positions = self._damages["position"].to_numpy()
        present = positions[~np.isnan(positions)]
        grid, density = smoothed_histogram(present, np.ones(len(present)), self._bounds, self._spacing)
        return xr.DataArray(self.damage_probability * density / len(positions), {"position": grid}, name="density")

    def profile(self, data: Table | None = None) -> xr.Dataset:
        """The `damage_probability` within half a sensor spacing of each sensor, or of the positions in other rows.

        For the bending signature, `stiffness_loss` is the posterior mean loss over that stretch.

        Parameters
        ----------
        data
            A table with the column of positions; by default the sensors'.

        Returns
        -------
        xarray.Dataset
            `damage_probability`, and for the bending signature `stiffness_loss`, along `record`.
        """
        frame = self._data if data is None else as_frame(data)
        at, half = numeric(frame, [self.columns["positions"]])[:, 0], self._spacing / 2
        (first, last), state = self._bounds, self._damages
        if ((at < first - half) | (at > last + half)).any():
            raise InputError(f"The sensors say nothing outside {first:g} to {last:g}. Ask only about positions within.")
        position, length = state["position"].to_numpy()[..., None], state["length"].to_numpy()[..., None]
        loss = state["stiffness_loss"].to_numpy()[..., None] if "stiffness_loss" in state else None
        result = np.zeros((2, len(at)))
        for rows in chunks(len(at), position.size):
            overlap = np.minimum(position + length / 2, at[rows] + half) - np.maximum(
                position - length / 2, at[rows] - half
            )
            result[0, rows] = (overlap >= 0).any(axis=1).mean(axis=0)
            if loss is not None:
                result[1, rows] = np.nansum(loss * np.maximum(overlap, 0), axis=1).mean(axis=0) / (2 * half)
        names = ["damage_probability"] if loss is None else ["damage_probability", "stiffness_loss"]
        return xr.Dataset(
            {name: ("record", self.damage_probability * values) for name, values in zip(names, result, strict=False)},
            {"record": record_index(frame), "position": ("record", at)},
        )

    def features(self) -> pd.DataFrame:
        """One row about the clearest damage, which `bs.Severity` can turn into a depth.

        The columns are `damage_probability`, `position`, `length`, `intensity`, `log_intensity` and, for the bending
        signature, `stiffness_loss`. Join the rows of specimens or models of known depth with `pandas.concat`.

        Returns
        -------
        pandas.DataFrame
        """
        first = self.locate().isel(damage=0)
        found = {name: first[name].item() for name in SIZES if name in first}
        row = {"damage_probability": self.damage_probability, **found, "log_intensity": np.log(found["intensity"])}
        return pd.DataFrame([row])

    def pointwise_log_likelihood(self, data: pd.DataFrame | None, *, new_group: bool) -> np.ndarray:
        # The log density (draw, record) of each sensor's readings, given draws of the noise-free shapes.
        if data is not None:
            raise InputError("A location fit describes its own readings only. Fit the other shapes instead.")
        return self._every_draw.log_density(self._survey.observed).sum(axis=1)

    def replicate(self, rng: np.random.Generator) -> dict[str, np.ndarray]:
        # The readings (draw, mode, record), with new noise.
        return {"shape": self._every_draw.simulate(rng)}

    def _headlines(self) -> list[str]:
        lines = [f"Probability of damage {self.damage_probability:.3f}: {self.status}"]
        for row in self.locate().to_dataframe().query("probability >= 0.5").itertuples():
            lines.append(f"  at {row.position:.4g} (90 %: {row.lower:.4g} to {row.upper:.4g}), length {row.length:.3g}")
        return lines

    def _with_physical(self, prior: xr.Dataset, rng: np.random.Generator) -> xr.Dataset:
        return with_physical(prior, self._target, self._survey, self.columns["modes"], rng, prior=True)

    def _observations(self, draw: Mapping[str, np.ndarray]) -> Observations:
        slots = Damages(*(np.asarray(draw[name])[None] for name in Damages._fields))
        shapes = self._noise_free(slots, draw["noise"][None], rng_of(draw["noise"]))[0]
        return Observations.normal(shapes, draw["noise"][:, None] * self._survey.unevenness)

    @functools.cached_property
    def _every_draw(self) -> Observations:
        slots, noise, rng = (
            slots_of(self._tree["posterior"].to_dataset(), COUNT),
            self.draws("noise"),
            np.random.default_rng(0),
        )
        shapes = [self._noise_free(slots.take(rows), noise[rows], rng) for rows in chunks(len(noise), 2000)]
        return Observations.normal(np.concatenate(shapes), noise[..., None] * self._survey.unevenness)

    def _noise_free(self, slots: Damages, noise: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Draws (draw, mode, point) of the shapes, which are too large to store; NaN where there is no reading."""
        readings = self._survey
        shapes = sample_shapes(self._target, slots, noise / (readings.scale * readings.typical_error), rng)
        return np.where(np.isnan(readings.changes), np.nan, shapes * readings.scale[:, None])

    @functools.cached_property
    def _damages(self) -> xr.Dataset:
        """The `damage_probability`, and draws of the sizes given damage. Files of format 1 and 2 hold their own."""
        if "damage_probability" in self._state:
            return self._state
        found = given_damage(
            self._tree["posterior"].to_dataset(),
            COUNT,
            self._target.quick(),
            lambda slots: slots.present,
            lambda slots, _, rng: sizes(self._target, self._survey, slots, rng),
        )
        found = with_loss(found) if self.spec.signature == "bending" else found
        return found.assign(damage_probability=self.damage_probability)

    @functools.cached_property
    def _target(self) -> Target:
        return self.spec._target(self._survey)

    @functools.cached_property
    def _survey(self) -> Survey:
        readings = survey(self._data, **self.columns)
        return readings.without(self._state["faulty"].to_numpy().astype(bool)) if "faulty" in self._state else readings

    @property
    def _bounds(self) -> tuple[float, float]:
        return self._survey.origin, self._survey.origin + self._survey.span

    @property
    def _spacing(self) -> float:
        return self._survey.spacing * self._survey.span

    @property
    def _rivals(self) -> list[bool]:
        """Whether a stiffer stretch, and whether the bending signature, fits better than the model."""
        return [float(self._state.get(f"{name}_probability", 0.0)) > 0.5 for name in ("stiffening", "bending")]

    @property
    def _changed(self) -> bool:
        return any(self._rivals) or has_changed(self._survey, np.median(self.draws("noise"), axis=0))

    def _misfits(self) -> list[str]:
        """What makes the answer doubtful, of which every fit warns."""
        at = numeric(self._data, [self.columns["positions"]])[self._survey.faulty, 0]
        stiffer, bends = self._rivals
        return misfits(self.status == "changed, but not explained", stiffer, bends, at)

    @classmethod
    def _restore(cls, spec: _LocationOptions, tree: xr.DataTree) -> Self:
        if "faulty" not in tree["model_state"]:  # saved when the model had neither
            spec = spec.replace(correlated_errors=False, faulty_sensor=False)
        return super()._restore(spec, tree)
