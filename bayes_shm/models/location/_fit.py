"""A fitted damage-location model and the questions it answers."""

import functools
from typing import TYPE_CHECKING, Self

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import logsumexp

from bayes_shm._columns import Table, as_frame, numeric, record_index
from bayes_shm._errors import InputError
from bayes_shm.inference._sampling import label_draws
from bayes_shm.inference._settings import Sampling
from bayes_shm.models._findings import Findings
from bayes_shm.models._fit import Fit
from bayes_shm.models._shared import chunks
from bayes_shm.models.location._check import doubts, excess, has_changed
from bayes_shm.models.location._data import Survey, survey
from bayes_shm.models.location._likelihood import ends, log_jacobian
from bayes_shm.models.location._regions import SIZES, located, regions, smoothed_histogram, visibility
from bayes_shm.models.location._sampler import Damages, Run, Target, sample_shapes
from bayes_shm.models.location._status import Status, status_of

if TYPE_CHECKING:
    from bayes_shm.models.location._spec import DamageLocation


class DamageLocationFit(Fit["DamageLocation"]):
    """The posterior of a `DamageLocation`.

    `idata.posterior` holds `n_damages`; the `position`, `length`, `intensity` and, for the bending signature,
    `stiffness_loss` of each `damage`, NaN in draws that have fewer; and each mode's `noise`, in the units of the
    shapes. With a reference, that is the noise of the difference between the two states.
    """

    @property
    def damage_probability(self) -> float:
        """The probability of at least one damage."""
        return float(self._state["damage_probability"])

    @property
    def status(self) -> Status:
        """`"damaged"`, `"changed, but not explained"` or `"no change found"`; `check` gives the reasons."""
        return status_of(self.damage_probability, self._changed)

    @property
    def count_probability(self) -> xr.DataArray:
        """The probability of each number of damages, along `n_damages`. Stretches that touch count as one."""
        counts = self._state["position"].notnull().sum("damage").to_numpy()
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
        return located(self._state, self._bounds, self._spacing, ci_prob, min_probability)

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
        problems = [*self.diagnostics.problems, *self._doubts()]
        if readings.is_sparse:
            problems.append(
                f"With {len(readings.x)} sensors most damage passes for a smooth shape, so a low probability rules "
                "out little and a position is rough. Give the structure and a reference to ModelUpdating."
            )
        notes = {"Probability of damage": self.damage_probability}
        return Findings(problems, table, f"Status: {self.status}", notes).shown(quiet)

    def position_density(self) -> xr.DataArray:
        """The expected number of damage centres per unit length, along `position`."""
        positions = self._state["position"].to_numpy()
        present = positions[~np.isnan(positions)]
        grid, density = smoothed_histogram(present, np.ones(len(present)), self._bounds, self._spacing)
        return xr.DataArray(self.damage_probability * density / len(positions), {"position": grid}, name="density")

    def profile(self, data: Table | None = None) -> xr.Dataset:
        """The `damage_probability` within half a sensor spacing of each sensor, or of the positions in other rows.

        For the bending signature, `stiffness_loss` is the posterior mean loss over that stretch.
        """
        frame = self._data if data is None else as_frame(data)
        at, half = numeric(frame, [self.columns["positions"]])[:, 0], self._spacing / 2
        (first, last), state = self._bounds, self._state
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
        """
        first = self.locate().isel(damage=0)
        sizes = {name: first[name].item() for name in SIZES if name in first}
        row = {"damage_probability": self.damage_probability, **sizes, "log_intensity": np.log(sizes["intensity"])}
        return pd.DataFrame([row])

    def pointwise_log_likelihood(self, data: pd.DataFrame | None, *, new_group: bool) -> np.ndarray:
        """The log density (draw, record) of each sensor's readings, given draws of the noise-free shapes."""
        if data is not None:
            raise InputError("A location fit describes its own readings only. Fit the other shapes instead.")
        noise = self.draws("noise")[..., None] * self._survey.unevenness
        scores = (self._survey.observed - self._noise_free) / noise
        return np.nansum(-(scores**2) / 2 - np.log(noise * np.sqrt(2 * np.pi)), axis=1)

    def replicate(self, rng: np.random.Generator) -> dict[str, np.ndarray]:
        """The readings (draw, mode, record), with new noise."""
        readings = rng.normal(self._noise_free, self.draws("noise")[..., None] * self._survey.unevenness)
        return {"shape": np.where(np.isnan(self._survey.changes), np.nan, readings)}

    def __str__(self) -> str:
        lines = [super().__str__(), f"Probability of damage {self.damage_probability:.3f}: {self.status}"]
        for row in self.locate().to_dataframe().query("probability >= 0.5").itertuples():
            lines.append(f"  at {row.position:.4g} (90 %: {row.lower:.4g} to {row.upper:.4g}), length {row.length:.3g}")
        return "\n".join(lines)

    @functools.cached_property
    def _survey(self) -> Survey:
        readings = survey(self._data, **self.columns)
        return readings.without(self._state["faulty"].to_numpy().astype(bool)) if "faulty" in self._state else readings

    @functools.cached_property
    def _noise_free(self) -> np.ndarray:
        """Too large to store, these are drawn again from the seed that gave the noise levels."""
        posterior = self._tree["posterior"]
        chains = [Damages(*parts) for parts in zip(*(posterior[name].to_numpy() for name in _STORED), strict=True)]
        target = self.spec._target(self._survey)
        return np.concatenate([shapes for _, shapes in _shapes_by_chain(chains, target, self._survey, self.sampling)])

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

    def _doubts(self) -> list[str]:
        """What makes the answer doubtful, of which every fit warns."""
        at = numeric(self._data, [self.columns["positions"]])[self._survey.faulty, 0]
        stiffer, bends = self._rivals
        return doubts(self.status == "changed, but not explained", stiffer, bends, at)

    @classmethod
    def _restore(cls, spec: "DamageLocation", tree: xr.DataTree) -> Self:
        if "faulty" not in tree["model_state"]:  # saved when the model had neither
            spec = spec.replace(correlated_errors=False, faulty_sensor=False)
        return super()._restore(spec, tree)


_STORED = Damages._fields
_SLIP = 0.15  # the error of a position, in sensor spacings, from taking the curvature between sensors from a spline


def label_runs(
    runs: list[Run], target: Target, readings: Survey, modes: list[str], settings: Sampling
) -> tuple[xr.DataTree, xr.Dataset]:
    """The ArviZ tree, and the state that the fit answers from: draws given that there is damage."""
    chains = [run.draws for run in runs]
    joined = Damages(*map(np.concatenate, zip(*chains, *(run.given_damage for run in runs), strict=True)))
    start, end = ends(np, joined.centre, target.max_extent * joined.extent)
    sizes = regions(start, end, joined.flexibility, joined.present, visibility(target, joined), readings.spacing)
    slip = np.random.default_rng(settings.random_seed).normal(0, _SLIP * readings.spacing, sizes["position"].shape)
    position = (sizes["position"] + slip).clip(0, 1) * readings.span + readings.origin
    sizes = (sizes * readings.span).assign(position=position)
    if target.signature == "bending":
        sizes["stiffness_loss"] = sizes["intensity"] / (sizes["intensity"] + sizes["length"])
    total, layout = len(runs) * settings.draws, (len(runs), settings.draws)
    draws = {str(name): values.to_numpy()[:total].reshape(*layout, -1) for name, values in sizes.items()}
    dims = dict.fromkeys(draws, ("damage",)) | dict.fromkeys(_STORED[1:], ("slot",)) | {"noise": ("mode",)}
    draws["n_damages"] = np.isfinite(draws["position"]).sum(axis=2)
    draws["noise"] = np.array([noise for noise, _ in _shapes_by_chain(chains, target, readings, settings)])
    draws |= dict(zip(_STORED, map(np.array, zip(*chains, strict=True)), strict=True))
    jacobian = log_jacobian(np, target.problem, readings.scale)
    evidence = np.array([run.log_evidence for run in runs]) - jacobian
    statistics = {"diverging": np.zeros(layout, bool), "log_marginal_likelihood": evidence[:, None] + np.zeros(layout)}
    tree = xr.DataTree.from_dict(
        {
            "posterior": label_draws(draws, dims, {"mode": modes}),
            "sample_stats": label_draws(statistics, {}, {}),
            "observed_data": xr.Dataset({"shape": (("mode", "record"), readings.observed)}, {"mode": modes}),
        }
    )
    state = sizes.isel(draw=slice(total, None)).assign(
        damage_probability=np.mean([run.damage_probability for run in runs]),
        log_evidence=logsumexp(evidence) - np.log(len(runs)),
        faulty=("sensor", readings.faulty.astype("int8")),
    )
    return tree, state


def _shapes_by_chain(
    chains: list[Damages], target: Target, readings: Survey, settings: Sampling
) -> list[tuple[np.ndarray, np.ndarray]]:
    rng = np.random.default_rng(settings.random_seed)
    drawn = (sample_shapes(target, chain, rng) for chain in chains)
    return [
        (noise * readings.scale * readings.typical_error, shapes * readings.scale[:, None]) for noise, shapes in drawn
    ]
