"""The options and priors of a degradation model."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple, Unpack

import pandas as pd
import xarray as xr

from bayes_shm._columns import Table
from bayes_shm._errors import InputError, warn
from bayes_shm._messages import joined, mention, option
from bayes_shm._priors import Prior
from bayes_shm.inference._diagnostics import announced, diagnose
from bayes_shm.inference._settings import SamplingOptions
from bayes_shm.models._spec import Prepared
from bayes_shm.models.degradation import _check, _posterior
from bayes_shm.models.degradation._data import Calendar, Columns
from bayes_shm.models.degradation._fit import DegradationFit
from bayes_shm.models.degradation._layout import KnotGrid
from bayes_shm.models.degradation._likelihood import Likelihood
from bayes_shm.models.degradation._options import _DegradationOptions
from bayes_shm.models.degradation._population import Structure

if TYPE_CHECKING:
    import pymc as pm


class _Training(NamedTuple):
    frame: pd.DataFrame
    columns: Columns
    likelihood: Likelihood

    @property
    def coords(self) -> dict[str, Any]:
        return _posterior.coordinates(
            self.likelihood.structure, self.likelihood.readings.labels, self.columns.conditions
        )


@dataclass(frozen=True, kw_only=True)
class Degradation(_DegradationOptions):
    """A hierarchical model of the growth of cracks, wear or corrosion.

    ln da/dt = law(a, load) + coefficient · conditions + departure(a) + level + slope(a) + wander(a). The departure is
    a smooth function that all specimens share. Each specimen has its own level, slope and wander, which is an
    Ornstein-Uhlenbeck process along the size. A reading is the true size plus a normal error.

    Parameters
    ----------
    law
        `"paris"`: da/dt = C (Δσ Y √(πa))^m. `"linear"`: C. `"exponential"`: C a. `"power"`: C a^p, under which size
        grows as time to the power 1 / (1 − p).
    geometry
        Y of Paris' law: a number; `"centre_crack"`, whose size is its half length; `"edge_crack"`;
        `"compact_tension"`, whose load is the force range over thickness and width; or your own pairs of size and Y.
    width
        The full width of the plate or specimen in the units of size, which the named geometries need.
    exponent
        Fixes m or p. By default it is learnt, and differs between specimens.
    constant
        A LogNormal prior of C from a handbook, in the units of the data. It needs a fixed exponent.
    knots
        The number of sizes at which each specimen's rate is held.
    priors
        Replacements for the defaults, which hold in any unit. `log_rate` is measured from the readings' own mean rate,
        `coefficient` per standard deviation, and `reading_sd` and `wander_length` as shares of the range of sizes.

    Examples
    --------
    >>> import bayes_shm as bs
    >>> paths = bs.simulate.crack_growth(4, 6, random_seed=1)  # the median specimen lasts 100,000 cycles
    >>> fit = bs.Degradation(knots=5).fit(
    ...     paths, "crack_mm", "cycles", group="specimen", draws=60, tune=10, chains=2, random_seed=1, progressbar=False
    ... )
    >>> new = paths.query("cycles == 0")[:1].assign(specimen="new")
    >>> life = fit.remaining_life(new, limit=25)
    >>> bool(life["lower"] < 100_000 < life["upper"])
    True
    """

    def build(
        self,
        data: Table,
        size: str,
        time: str,
        *,
        group: str | None = None,
        load: str | None = None,
        conditions: Sequence[str] = (),
        error: str | None = None,
        shared_error: str | None = None,
    ) -> "pm.Model":
        """The plain PyMC model, with every specimen's path as a variable.

        Parameters
        ----------
        data, size, time, group, load, conditions, error, shared_error
            As in `fit`.

        Returns
        -------
        pymc.Model
        """
        from bayes_shm.models.degradation._graph import build

        training = self._prepare(data, size, time, group, load, conditions, error, shared_error)
        return build(training.likelihood, self._named_priors(training.likelihood.structure), training.coords)

    def fit(
        self,
        data: Table,
        size: str,
        time: str,
        *,
        group: str | None = None,
        load: str | None = None,
        conditions: Sequence[str] = (),
        error: str | None = None,
        shared_error: str | None = None,
        **sampling: Unpack[SamplingOptions],
    ) -> DegradationFit:
        """Sample the posterior.

        Parameters
        ----------
        data
            One row a reading, in any order; include the specimens that did not fail. The result of
            `SeverityFit.estimate`, with the other columns assigned to it, serves too: its `draws` become `size`.
        size, time
            The columns of the size as read, and of cycles, hours or dates. Dates are counted in days.
        group
            The column that names the specimen. Without it all rows are of one structure.
        load, conditions
            The columns of the stress range and of the environment, as they were since the reading before.
        error, shared_error
            The columns of each reading's standard error, and of the part of it that is known to be one offset for the
            whole specimen. How much of the rest is shared is learnt.
        **sampling
            `draws`, `tune`, `chains`, `random_seed` and `progressbar`. The sampler is not NUTS, and has no use for
            the other settings of `Sampling`.

        Returns
        -------
        DegradationFit
            It warns if the chains did not converge, or if the readings show no growth or misfit the model.
        """
        from bayes_shm.models.degradation._sampler import sample

        settings = self._settings(sampling)
        training = self._prepare(data, size, time, group, load, conditions, error, shared_error)
        structure = training.likelihood.structure
        population, states = sample(training.likelihood, self._named_priors(structure), settings)
        draws = _posterior.labelled(structure, population, states, settings.chains, training.coords)
        statistics = xr.zeros_like(draws["log_rate"], dtype=bool).to_dataset(name="diverging")
        tree = xr.DataTree.from_dict({"posterior": draws, "sample_stats": statistics})
        return self.from_posterior(tree, Prepared(training, settings))

    def _fitted(self, tree: xr.DataTree, prepared: Prepared[_Training]) -> DegradationFit:
        training, settings, _ = prepared
        structure, readings = training.likelihood.structure, training.likelihood.readings
        tree["posterior"] = _posterior.with_physical(tree["posterior"].to_dataset(), structure, training.coords)
        tree["posterior"].attrs["reference_size"] = float(structure.layout.size(structure.layout.middle))
        tree["observed_data"] = xr.Dataset({"size": ("record", readings.by_row(readings.size))})
        found = announced(diagnose(tree, skipped=_posterior.LATENT))
        state = structure.layout.to_state()
        fit = DegradationFit(self, training.frame, vars(training.columns), tree, settings, state, found)
        if serious := _check.serious_problems(fit._forecaster, has_handbook=self.constant is not None):
            warn(joined(" ", [*serious, mention("check", "fit.check()") + " says more."]))
        return fit

    def _prepare(self, data: Table, *args: Any, **roles: Any) -> _Training:
        frame, columns = Columns(*args, **roles).select(data)
        if self.constant is not None and (self.law == "paris") != (columns.load is not None):
            raise InputError(
                "A handbook's constant needs "
                + option("load")
                + ", the column of the stress range, under Paris' law, and cannot be combined with "
                + option("load")
                + " under the others."
            )
        readings = self._read(frame, columns, Calendar(columns.time, frame[columns.time].dtype))
        layout = KnotGrid.of(self._law, self.knots, readings, columns)
        return _Training(frame, columns, Likelihood(Structure(layout, layout.knots(), bool(columns.error)), readings))

    def _named_priors(self, structure: Structure) -> dict[str, Prior]:
        """The priors by the names of their variables, with that of `log_rate` in the units of the data."""
        priors = self._priors
        if self.constant is None:
            rate, offset = priors["log_rate"].parameters, structure.layout.typical_log_rate
        else:
            rate, offset = self.constant.parameters, (self._law.exponent or 0) * _posterior.log_reference(structure)[0]
        return priors | {
            "log_rate": Prior("Normal", mu=rate["mu"] + offset, sigma=rate["sigma"]),
            "exponent": priors["paris_exponent" if self.law == "paris" else "power_exponent"],
        }
