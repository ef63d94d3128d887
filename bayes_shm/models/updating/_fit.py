"""A fitted model update and the questions it answers."""

import functools
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import xarray as xr

from bayes_shm._columns import check_probability
from bayes_shm._errors import InputError, listing
from bayes_shm.models._findings import Findings
from bayes_shm.models._fit import Fit
from bayes_shm.models._shared import interval_attrs
from bayes_shm.models.location._regions import located
from bayes_shm.models.location._sampler import Damages
from bayes_shm.models.location._status import STIFFER, Status, status_of
from bayes_shm.models.updating._likelihood import FLEXIBILITIES, LOSS, block_densities, joined, log_likelihood, simulate
from bayes_shm.models.updating._posterior import slot_responses
from bayes_shm.models.updating._problem import Problem

if TYPE_CHECKING:
    from bayes_shm.models.updating._spec import ModelUpdating  # noqa: F401

_LEAST_MAC, _MOST_SPREAD = 0.8, 1.25  # of the reference against the model: shapes, and ratios of frequency
_BLIND = 6  # the node of FLEXIBILITIES, half the stiffness, whose loss the readings should be able to rule out
_ODDS = 10.0


class ModelUpdatingFit(Fit["ModelUpdating"]):
    """The posterior of a `ModelUpdating`.

    `idata.posterior` holds the `stiffness_loss` of each `part`, which is zero in most draws and negative where the part
    has stiffened. `data` has a row for each frequency and each entry of a shape, and `fit` takes it as it is.
    """

    @property
    def damage_probability(self) -> float:
        """The probability that some part has lost stiffness."""
        return float(self._state["damage_probability"])

    @property
    def status(self) -> Status:
        """`"damaged"`, `"changed, but not explained"` or `"no change found"`; `check` gives the reasons."""
        changed = max(float(self._state["stiffening_probability"]), self._strays["any"]) > 0.5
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
        if joints is None or "position" not in self._state:
            raise InputError("locate needs a beam, and a draw in which it has lost stiffness. Use parts().")
        return located(self._state, (0.0, joints[-1]), joints[-1] / (len(joints) - 1), ci_prob, min_probability)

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
            "Probability of stiffening": float(self._state["stiffening_probability"]),
        }
        problems = [*self.diagnostics.problems, *self._doubts(), *self._blind_spots()]
        return Findings(problems, table, f"Status: {self.status}", notes).shown(quiet)

    def pointwise_log_likelihood(self, data: pd.DataFrame | None, *, new_group: bool) -> np.ndarray:
        """The log density (draw, record) of the relative changes; the rows of a block share theirs equally."""
        if data is not None:
            raise InputError("A model update describes its own readings only. Fit the other readings instead.")
        problem, result, before = self._problem, np.empty(self._predicted.shape), 0.0
        for k, block in enumerate(problem.blocks):
            so_far = joined(np, self._densities[: k + 1]).astype(float)
            result[:, block.rows], before = ((so_far - before) / len(block.rows))[:, None], so_far
        return result - problem.log_jacobian / len(problem.unit)

    def replicate(self, rng: np.random.Generator) -> dict[str, np.ndarray]:
        """The relative changes, with new errors from their priors."""
        return {"change": simulate(self._problem.blocks, self._predicted, rng) * self._problem.unit}

    def comparison_caveat(self) -> str | None:
        """The rows of a shape are not independent."""
        return "the entries of a shape share their errors. Compare log_evidence instead."

    def __str__(self) -> str:
        lines = [super().__str__(), f"Status: {self.status}; probability of damage {self.damage_probability:.3f}"]
        for name, row in self.parts().to_dataframe().query("damage_probability >= 0.3").iterrows():
            lines.append(f"  {name}: {row.damage_probability:.2f}, with a loss of {row.loss_if_damaged:.0%}")
        return "\n".join(lines)

    @functools.cached_property
    def _problem(self) -> Problem:
        return self.spec._problem(self._data)

    @functools.cached_property
    def _predicted(self) -> np.ndarray:
        events = Damages(*map(self.draws, ("n_events", "centre", "extent", "flexibility")))
        return np.sum(slot_responses(self._problem, events), axis=0)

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

    def _doubts(self) -> list[str]:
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
        if float(self._state["stiffening_probability"]) > 0.5:
            found.append(STIFFER)
        if self._strays["any"] > 0.5:
            worst = max((block.name for block in problem.blocks), key=self._strays.__getitem__)
            found.append(
                f"The change in {worst} is more than its errors and any damage explain. Look for added mass, weather, "
                "a changed support or a badly identified mode, and do not read this as health."
            )
        for k in np.flatnonzero(self._state["fault_probability"] > 0.5):
            found.append(f"The gain of the sensor at {problem.sensors[k]:g} seems to have changed. Calibrate it.")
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
