"""A fitted model update and the questions it answers."""

import functools
from collections.abc import Mapping

import numpy as np
import pandas as pd
import xarray as xr

from bayes_shm._columns import check_probability
from bayes_shm._errors import InputError, listing
from bayes_shm._shared import Observations, interval_attrs
from bayes_shm.models._findings import Findings
from bayes_shm.models._fit import Fit
from bayes_shm.models.location._regions import located, with_loss
from bayes_shm.models.location._sampler import Damages
from bayes_shm.models.location._slots import PARAMETERS, given_damage, slots_of
from bayes_shm.models.location._status import STIFFER, Status, status_of
from bayes_shm.models.updating._likelihood import (
    FLEXIBILITIES,
    LOSS,
    SENSOR,
    block_densities,
    joined,
    log_likelihood,
    simulate,
)
from bayes_shm.models.updating._options import _UpdatingOptions
from bayes_shm.models.updating._posterior import COUNT, ends_of, kinds_of, placed, true_sizes, with_physical
from bayes_shm.models.updating._problem import Problem

_LEAST_MAC, _MOST_SPREAD = 0.8, 1.25  # of the reference against the model: shapes, and ratios of frequency
_BLIND = 6  # the node of FLEXIBILITIES, half the stiffness, whose loss the readings should be able to rule out
_ODDS = 10.0


class ModelUpdatingFit(Fit[_UpdatingOptions]):
    """The posterior of a `ModelUpdating`.

    Attributes
    ----------
    idata
        Shows the `stiffness_loss` of each `part`, which is zero in most draws and negative where the part has
        stiffened. A beam holds that too, but shows `n_damages` and the `position`, `length` and `intensity` of each
        `damage`.
    data
        A row for each frequency and each entry of a shape, which `fit` takes as it is.
    """

    _latent = "|".join([COUNT, *PARAMETERS, "sensitivity"])
    _integrated_given = (COUNT, *PARAMETERS)

    @property
    def damage_probability(self) -> float:
        """The probability that some part has lost stiffness."""
        return float((self.draws("stiffness_loss") > 0).any(axis=1).mean())

    @property
    def status(self) -> Status:
        """`"damaged"`, `"changed, but not explained"` or `"no change found"`; `check` gives the reasons."""
        changed = max(self._stiffening, self._strays["any"]) > 0.5
        return status_of(self.damage_probability, changed)

    @property
    def log_evidence(self) -> float:
        """The log marginal likelihood, by which to choose between structures for the same readings."""
        return float(self._state["log_evidence"])

    def parts(self, *, ci_prob: float = 0.9) -> xr.Dataset:
        """The loss of stiffness in each part.

        Parameters
        ----------
        ci_prob
            The probability within each equal-tailed interval.

        Returns
        -------
        xarray.Dataset
            Along `part`: `damage_probability`, `stiffening_probability`, the mean `stiffness_loss` with `lower` and
            `upper`, and `loss_if_damaged`, its median in the draws that have one.
        """
        loss, tail = self.draws("stiffness_loss"), (1 - check_probability(ci_prob, "ci_prob")) / 2
        lower, upper = np.quantile(loss, [tail, 1 - tail], axis=0)
        values = {
            "damage_probability": (loss > 0).mean(axis=0),
            "stiffening_probability": (loss < 0).mean(axis=0),
            "stiffness_loss": loss.mean(axis=0),
            "lower": lower,
            "upper": upper,
            "loss_if_damaged": np.ma.median(np.ma.masked_less_equal(loss, 0), axis=0).filled(np.nan),
        }
        variables = {name: ("part", value) for name, value in values.items()}
        return xr.Dataset(variables, {"part": self.spec.structure.parts}, interval_attrs(ci_prob))

    def locate(self, *, ci_prob: float = 0.9, min_probability: float = 0.5) -> xr.Dataset:
        """Where along a beam each damage is and how large, given that it exists.

        Parameters
        ----------
        ci_prob, min_probability
            As in `DamageLocationFit.locate`.

        Returns
        -------
        xarray.Dataset
            That of `DamageLocationFit.locate`.
        """
        joints = self.spec.structure._joints
        if joints is None:
            raise InputError("locate needs a beam. Use parts().")
        problem, found = self._problem, self._state  # a file of format 2 holds its own draws given damage
        if "position" not in found:
            factors = self.draws("sensitivity")
            found = given_damage(
                self._tree["posterior"].to_dataset(),
                COUNT,
                problem,
                lambda events: kinds_of(problem, events) == LOSS,
                lambda events, rows, rng: placed(problem, true_sizes(events, factors[rows]), joints, rng),
            )
            found = with_loss(found).assign(damage_probability=self.damage_probability)
        return located(found, (0.0, joints[-1]), joints[-1] / (len(joints) - 1), ci_prob, min_probability)

    def check(self, *, quiet: bool = False) -> Findings:
        """Set the model against the reference and the change, and say what the readings could not have shown.

        Parameters
        ----------
        quiet
            Do not print the findings.

        Returns
        -------
        Findings
            `problems` is a list of sentences, each with its cure. `table` has, for the frequencies and each shape, the
            RMS of the relative `change`, the share of its square that is `explained`, and the probability that it
            `strays` from any damage and the usual errors; and for shapes the `mac` of the reference with the model.
        """
        problem, rows = self._problem, {}
        residual = (problem.changes - self._predicted.mean(axis=0)) * problem.unit
        for block in problem.blocks:
            change = (problem.changes * problem.unit)[block.rows]
            explained = 1 - np.sum(residual[block.rows] ** 2) / max(change @ change, 1e-300)
            rows[block.name] = np.sqrt(np.mean(change**2)), max(explained, 0.0), self._strays[block.name]
        table = pd.DataFrame.from_dict(rows, "index", columns=["change", "explained", "strays"])
        table["mac"] = problem.agreement["mac"].rename(index="mode {}".format)
        notes = {
            "Probability of damage": self.damage_probability,
            "Probability of stiffening": self._stiffening,
        }
        problems = [*self.diagnostics.problems, *self._misfits(), *self._blind_spots()]
        return Findings(problems, table, f"Status: {self.status}", notes).shown(quiet)

    def pointwise_log_likelihood(self, data: pd.DataFrame | None, *, new_group: bool) -> np.ndarray:
        # The log density (draw, record) of the relative changes; the rows of a block share theirs equally.
        if data is not None:
            raise InputError("A model update describes its own readings only. Fit the other readings instead.")
        return self._pointwise(self._problem.changes, self._predicted)

    def replicate(self, rng: np.random.Generator) -> dict[str, np.ndarray]:
        # The relative changes, with new errors of the sizes that the readings show.
        problem = self._problem
        return {"change": simulate(problem.blocks, self._predicted, rng, problem.changes) * problem.unit}

    def comparison_caveat(self) -> str | None:
        # The rows of a shape are not independent.
        return "the entries of a shape share their errors. Compare log_evidence instead."

    def _headlines(self) -> list[str]:
        lines = [f"Status: {self.status}; probability of damage {self.damage_probability:.3f}"]
        for name, row in self.parts().to_dataframe().query("damage_probability >= 0.3").iterrows():
            lines.append(f"  {name}: {row.damage_probability:.2f}, with a loss of {row.loss_if_damaged:.0%}")
        return lines

    def _pointwise(self, changes: np.ndarray, predicted: np.ndarray) -> np.ndarray:
        problem, result, before, densities = self._problem, np.empty(predicted.shape), 0.0, []
        for block in problem.blocks:
            densities.append(block_densities(np, block, changes, predicted))
            so_far = joined(np, densities).astype(float)
            result[:, block.rows], before = ((so_far - before) / len(block.rows))[:, None], so_far
        return result - problem.log_jacobian / len(problem.unit)

    def _observations(self, draw: Mapping[str, np.ndarray]) -> Observations:
        problem, events = self._problem, Damages(*(np.asarray(values)[None] for values in draw.values()))
        predicted = np.sum(problem.patterns(events), axis=0)
        return Observations(
            lambda values: self._pointwise(values / problem.unit, predicted)[0],
            lambda rng: simulate(problem.blocks, predicted, rng, problem.changes)[0] * problem.unit,
        )

    def _with_physical(self, prior: xr.Dataset, rng: np.random.Generator) -> xr.Dataset:
        return with_physical(prior, self._problem, self.spec.structure, rng, prior=True)

    def _latent_names(self) -> list[str]:
        """A beam has too many parts to show, and shows its damages instead."""
        return super()._latent_names() + ["stiffness_loss"] * ("position" in self._tree["posterior"])

    @property
    def _events(self) -> Damages:
        return slots_of(self._tree["posterior"].to_dataset(), COUNT)

    @property
    def _stiffening(self) -> float:
        return float((self.draws("stiffness_loss") < 0).any(axis=1).mean())

    @functools.cached_property
    def _problem(self) -> Problem:
        return self.spec._problem(self._data)

    @functools.cached_property
    def _predicted(self) -> np.ndarray:
        return np.sum(self._problem.patterns(self._events), axis=0)

    @functools.cached_property
    def _densities(self) -> list[tuple[np.ndarray, np.ndarray]]:
        return [block_densities(np, block, self._problem.changes, self._predicted) for block in self._problem.blocks]

    @functools.cached_property
    def _strays(self) -> dict[str, float]:
        """The probability that each block strays, and that `any` does."""
        names, whole = [block.name for block in self._problem.blocks], joined(np, self._densities)

        def chance(held: list[str]) -> float:
            pairs = zip(names, self._densities, strict=True)
            usual = joined(np, [(one, other - np.inf if name in held else other) for name, (one, other) in pairs])
            return float(1 - np.exp(usual - whole).mean())

        return {name: chance([name]) for name in names} | {"any": chance(names)}

    def _misfits(self) -> list[str]:
        """What makes the answer doubtful, of which every fit warns."""
        problem, found = self._problem, []
        if (unlike := problem.agreement["mac"].dropna()).min() < _LEAST_MAC:
            found.append(
                f"The reference is unlike the model's mode {unlike.idxmin()} (MAC {unlike.min():.2f}), so the "
                "answer is not to be trusted. Check the supports, the positions and model_modes."
            )
        if (ratios := problem.agreement["frequency_ratio"]).max() > _MOST_SPREAD * ratios.min():
            found.append(
                f"The reference frequencies are {ratios.min():.3g} to {ratios.max():.3g} times the model's, where one "
                "factor should serve. Check the structure, and name the modes with model_modes."
            )
        if self._stiffening > 0.5:
            found.append(STIFFER)
        if self._strays["any"] > 0.5:
            worst = max((block.name for block in problem.blocks), key=self._strays.__getitem__)
            found.append(
                f"The change in {worst} is more than its errors and any damage explain. Look for added mass, weather, "
                "a changed support or a badly identified mode, and do not read this as health."
            )
        faulty = np.where(kinds_of(problem, self._events) == SENSOR, ends_of(problem, self._events)[..., 0], -1)
        for k, position in enumerate(problem.sensors):
            if (faulty == k).any(axis=1).mean() > 0.5:
                found.append(f"The gain of the sensor at {position:g} seems to have changed. Calibrate it.")
        return found

    def _blind_spots(self) -> list[str]:
        """Where the loss of half the stiffness, over a tenth of a beam or in one part, would fit nearly as well."""
        problem, names = self._problem, np.array(self.spec.structure.parts)
        if self.status != "no change found":
            return []
        length = 1 if self.spec.structure._joints is None else max(round(len(names) / 10), 1)
        ends = problem.events.ends
        tried = np.flatnonzero((problem.events.kinds == LOSS) & (ends[:, 1] - ends[:, 0] == length))
        predicted = np.vstack([np.zeros(len(problem.unit)), problem.events.responses[tried, _BLIND]])
        intact, *damaged = log_likelihood(np, problem.blocks, problem.changes, predicted)
        hidden = names[np.unique(ends[tried[np.array(damaged) > intact - np.log(_ODDS)]].sum(axis=1) // 2)]
        if not len(hidden):
            return []
        loss = FLEXIBILITIES[_BLIND] / (1 + FLEXIBILITIES[_BLIND])
        return [
            f"These readings cannot rule out a loss of {loss:.0%} at {listing(hidden, 8)}. Add modes or sensors, "
            "or give repeats or errors."
        ]
