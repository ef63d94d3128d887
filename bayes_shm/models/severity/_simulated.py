"""The fit that sizes a real structure's damage from simulated rows and whatever has been measured."""

import functools
from collections.abc import Iterator, Mapping

import numpy as np
import pandas as pd
import xarray as xr

from bayes_shm._columns import numeric
from bayes_shm._shared import Observations, chunks
from bayes_shm.models._draws import read_draws, rng_of, summarised
from bayes_shm.models.severity._check import MEASURED, narrow_intervals, summary
from bayes_shm.models.severity._data import group_names, is_simulated, read_groups, simulated_rows
from bayes_shm.models.severity._design import Design, Rows
from bayes_shm.models.severity._fit import Problem, Question
from bayes_shm.models.severity._grid import GridPosterior
from bayes_shm.models.severity._inverse import InverseSeverityFit
from bayes_shm.models.severity._inversion import EXTRAPOLATION, Cases, discrepancy_kernel, extrapolated
from bayes_shm.models.severity._simulation_error import ERRORS, Simulation, StateCovariance

_CELLS = 300
_STRANGER = -2  # the code of a specimen that was not measured; -1 is the one specimen of a fit without groups
_GRAIN = 13  # prime to the number of draws, so that stepping by it pairs the two kinds of draw in no order


def with_gain_and_offset(posterior: xr.Dataset, simulation: Simulation, features: list[str]) -> xr.Dataset:
    """The draws with each feature's `feature_gain` and `feature_offset`, drawn given the scales of the error."""
    scales = read_draws(posterior, {"simulation_error": ["error"]}, {"error": ERRORS})["simulation_error"]
    error = StateCovariance.of(simulation)
    drawn = np.array([[error.gain_and_offset(at**2, rng_of(at)) for at in chain] for chain in scales])
    physical = {"feature_gain": drawn[:, :, 0], "feature_offset": drawn[:, :, 1]}
    return summarised(posterior, physical, dict.fromkeys(physical, ("feature",)), {"feature": features})


class SimulatedSeverityFit(InverseSeverityFit):
    """A `Severity` fitted with `simulated`. Its answers are for measured records."""

    _integrated_given = ("scale", "simulation_error")

    @functools.cached_property
    def _design(self) -> Design:
        return Design.from_dataset(self._state, self.spec._shape()._replace(severity_error=0.0))

    @functools.cached_property
    def _is_simulated(self) -> np.ndarray:
        return is_simulated(self._data, self.columns)

    @functools.cached_property
    def _groups(self) -> list[str]:
        return group_names(self._data[~self._is_simulated], self.columns["group"])

    @functools.cached_property
    def _rows(self) -> Rows:
        return simulated_rows(self._data, self.columns)

    @functools.cached_property
    def _modal(self) -> Simulation:
        """The curves at the peak of their posterior, against which the graph sets the measured states."""
        return self.spec._simulation(self._training, self._design, self._state["modal_log_scales"].to_numpy())

    @functools.cached_property
    def _draws(self) -> list[tuple[Simulation, np.ndarray]]:
        """The few draws of the curves that stand for their posterior, each with one of the errors' variances."""
        variances, count = self.draws("simulation_error") ** 2, len(self._forwards)
        ranked = variances[np.argsort(variances[:, : ERRORS.index("simulation_offset")].sum(axis=1))]
        chosen = ranked[((np.arange(count) * _GRAIN % count + 0.5) * len(ranked) / count).astype(int)]
        return [(self._modal.with_curves(forward), at) for forward, at in zip(self._forwards, chosen, strict=True)]

    def _read_groups(self, frame: pd.DataFrame, *, new_group: bool, referenced: bool = False) -> np.ndarray:
        if self.columns["group"] is None:
            return np.full(len(frame), _STRANGER if new_group else -1)
        codes = read_groups(
            frame, self.columns["group"], self._groups, new_group=new_group or referenced or not self._groups
        )
        return np.where(codes < 0, _STRANGER, codes)

    def _as_cases(self, features: np.ndarray, conditions: np.ndarray, groups: np.ndarray) -> Cases:
        measured, design = self._modal.measured, self._design
        features = measured.corrected(features, conditions, design)
        return Cases.of(design, features, conditions[:, measured.varied], np.full(len(groups), -1))

    def _problem(
        self, frame: pd.DataFrame, bounds: tuple[float, float], sets: np.ndarray | None, question: Question
    ) -> Problem:
        self._regression(question)  # refuses a weight for it
        records, grid = self._records(frame, sets, question), np.linspace(*bounds, _CELLS + 1)
        nu, discrepancy = question.nu or self.spec.nu, question.discrepancy or 0.0

        def likelihood(part: np.ndarray | slice) -> np.ndarray:
            sharp = self._likelihood(records.cases(part), records.groups[part], records.references[part], grid, nu)
            return sharp @ discrepancy_kernel(grid, grid, discrepancy) if discrepancy else sharp

        def persistence(part: np.ndarray) -> np.ndarray:
            kinds = np.column_stack([records.groups[part], records.cases(part).counts, records.references[part]])
            distinct, kind_of = np.unique(kinds, axis=0, return_inverse=True)
            return np.array([self._persistence(*kind) for kind in distinct])[kind_of]

        attrs = {"nu": nu, "discrepancy": discrepancy, "regression_weight": 0.0}
        return Problem(grid, likelihood, records.case_of, persistence, attrs)

    def _likelihood(
        self, cases: Cases, groups: np.ndarray, references: np.ndarray, grid: np.ndarray, nu: float, without: int = -1
    ) -> np.ndarray:
        """The density (case, severity) of cases with so many reference records, up to a factor for each case."""
        result = np.full((len(groups), len(grid)), -np.inf)
        traits = np.column_stack([groups, cases.counts, references, ~np.isnan(cases.features)])
        kinds, kind_of = np.unique(traits, axis=0, return_inverse=True)
        paths = extrapolated(self._design, grid, len(self._draws), self.draws(EXTRAPOLATION))
        for k, (group, count, n_references, *present) in enumerate(kinds):
            alike, used = np.flatnonzero(kind_of == k), np.flatnonzero(present)
            for (simulation, variances), severity in zip(self._draws, paths, strict=True) if len(used) else ():
                mean, covariance = simulation.law(severity, int(group), variances, count, n_references, without)
                # Records with next to no error would fall between the points of the grid.
                half_step = np.gradient(mean, axis=0) / 2
                covariance += half_step[:, :, None] * half_step[:, None, :]
                root = np.linalg.cholesky(covariance[:, used[:, None], used])
                whitening, log_size = np.linalg.inv(root).mT, np.log(np.diagonal(root, axis1=1, axis2=2)).sum(axis=1)
                effects = simulation.forward.whitening @ simulation.forward.coefficients
                line = self._design.severity.line(severity)[:, None, None]
                for part in chunks(len(alike), 4 * mean.size):
                    some = cases.take(alike[part])
                    miss = some.features - some.shift @ effects - mean[:, None] - line * (some.tilt @ effects)
                    distance = ((miss[..., used] @ whitening) ** 2).sum(axis=-1).T
                    density = -log_size - (nu + len(used)) / 2 * np.log1p(distance / nu)
                    result[alike[part]] = np.logaddexp(result[alike[part]], density)
        result[np.isnan(cases.features).all(axis=1)] = np.nan
        return np.exp(result - result.max(axis=1, keepdims=True))

    def _persistence(self, group: float, count: float, n_references: float) -> float:
        """The share of an estimate's variance, in mid-range, that is not the scatter of its records."""
        middle, variances = self._design.severity_knots[[0, -1]].mean(keepdims=True), self._typical_variances
        covariance = self._modal.law(middle, int(group), variances, count, n_references)[1][0]
        weights = np.linalg.solve(covariance, self._modal.at(middle, 0).slope[0])
        return 1 - weights @ self._modal.scatter(middle, variances)[0] @ weights / count / (
            weights @ covariance @ weights
        )

    @property
    def _typical_variances(self) -> np.ndarray:
        return np.median(self.draws("simulation_error"), axis=0) ** 2

    def _marginals(self, severity: np.ndarray, conditions: np.ndarray, groups: np.ndarray) -> np.ndarray:
        moments = [simulation.of_rows(severity, conditions, groups, at) for simulation, at in self._draws]
        return np.stack([(mean, np.diagonal(covariance, axis1=1, axis2=2) ** 0.5) for mean, covariance in moments], 1)

    @functools.cached_property
    def _left_out(self) -> dict[str, pd.DataFrame]:
        """Each measured state of damage, sized from the simulation and the other measured states."""
        rows, states = self._modal.measured.rows, self._modal.measured.states
        if not len(damaged := np.flatnonzero(rows.severity != 0)) or states.max() == 0:
            return {}
        grid, damaged = np.linspace(*self.default_bounds, _CELLS + 1), damaged[np.argsort(states[damaged], stable=True)]
        cases, likelihoods = self._as_cases(rows.features, rows.conditions, rows.groups), []
        for state in np.unique(states[damaged]):
            own = damaged[states[damaged] == state]
            likelihoods.append(self._likelihood(cases.take(own), rows.groups[own], 0 * own, grid, self.spec.nu, state))
        posterior = GridPosterior.of(grid, np.vstack(likelihoods), self._prior_masses(grid, None, None))
        return {MEASURED: summary(posterior, rows.severity[damaged], states[damaged])}

    def _problems(self, table: pd.DataFrame) -> list[str]:
        if table.empty:
            return [
                "No measured damage can be left out, so the simulation's gain rests on its prior and the intervals are "
                "untried. Add measurements of the intact structure and of one known size."
            ]
        return narrow_intervals(table, "Improve the simulation, or widen the priors of its error.")

    def _notes(self) -> dict[str, float]:
        gains = np.median(self.draws("feature_gain"), axis=0)
        return {
            f"Measured change of {name} over the simulated": float(gain)
            for name, gain in zip(self.columns["features"], gains, strict=True)
        }

    def pointwise_log_likelihood(self, data: pd.DataFrame | None, *, new_group: bool) -> np.ndarray:
        """The log density of measured rows of new states, or of each training row.

        A simulated training row is given the other simulated ones, and a measured one the other measured states.
        """
        variances = self.draws("simulation_error") ** 2
        if data is not None:
            features, severity, conditions = (
                numeric(data, np.atleast_1d(self.columns[role]).tolist())
                for role in ("features", "severity", "conditions")
            )
            rows = Rows(features, severity[:, 0], conditions, self._read_groups(data, new_group=new_group))
            return np.array([law.log_density(rows.features) for law in self._laws(rows, variances)])
        result, measured = np.empty((len(variances), len(self._data))), self._modal.measured
        result[:, self._is_simulated] = super().pointwise_log_likelihood(None, new_group=new_group)
        for state in np.unique(measured.states):
            rows = Rows(*(values[measured.states == state] for values in measured.rows))
            own = np.flatnonzero(~self._is_simulated)[measured.states == state]
            result[:, own] = [law.log_density(rows.features) for law in self._laws(rows, variances, state)]
        return result

    def _laws(self, rows: Rows, variances: np.ndarray, without: int = -1) -> Iterator[Observations]:
        """The normal distribution of each of some measured rows, at each draw of the errors' variances."""
        design, points = self._design, self._modal.at(rows.severity, rows.groups)
        expected = self._modal.expected(rows.severity, rows.conditions)
        for at in variances:
            error, covariance = self._modal.predictive(points, at, without=without)
            mean = design.centre + (expected + error) * design.scatter
            yield _normal(mean, design.scatter[:, None] * np.linalg.cholesky(covariance))

    def _observations(self, draw: Mapping[str, np.ndarray]) -> Observations:
        marks, simulated = self._is_simulated, super()._observations(draw)
        (measured,) = self._laws(self._modal.measured.rows, draw["simulation_error"][None] ** 2)
        order = np.argsort(np.argsort(~marks, stable=True))
        return Observations(
            lambda values: np.r_[simulated.log_density(values[marks]), measured.log_density(values[~marks])][order],
            lambda rng: np.vstack([simulated.simulate(rng), measured.simulate(rng)])[order],
        )


def _normal(mean: np.ndarray, root: np.ndarray) -> Observations:
    def log_density(values: np.ndarray) -> np.ndarray:
        white = np.linalg.solve(root, (values - mean)[..., None])[..., 0]
        return -(white**2 / 2 + np.log(np.sqrt(2 * np.pi) * np.diagonal(root, axis1=1, axis2=2))).sum(axis=1)

    return Observations(log_density, lambda rng: mean + (root @ rng.standard_normal((*mean.shape, 1)))[..., 0])
