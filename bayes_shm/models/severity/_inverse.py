"""The fit of the forward model, which sizes damage by inverting it."""

import functools
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from bayes_shm._columns import Table, as_frame, check_probability, labels, numeric, record_index
from bayes_shm._errors import InputError, listing, warn
from bayes_shm._messages import mention
from bayes_shm._shared import Observations, chunks, interval_attrs, mixture_quantile
from bayes_shm._threads import one_blas_thread
from bayes_shm.models._draws import rng_of, with_prior_only
from bayes_shm.models._findings import Findings
from bayes_shm.models.severity._calibration import GROUPS, REFERENCED, UNITS, LeftOut, as_new_groups, leave_out
from bayes_shm.models.severity._check import (
    checked_bounds,
    narrow_intervals,
    posterior_of,
    scored,
    summary,
    weak_features,
)
from bayes_shm.models.severity._data import Training, group_names, has_column, has_repeats, read_groups, read_rows
from bayes_shm.models.severity._design import Design, Rows
from bayes_shm.models.severity._fit import REGRESSION_WEIGHTS, Problem, Question, SeverityFit, checked_nu
from bayes_shm.models.severity._forward import Forward, log_density, representative
from bayes_shm.models.severity._grid import default_masses
from bayes_shm.models.severity._inversion import (
    EXTRAPOLATION,
    Cases,
    Guards,
    Likelihood,
    grid_for,
    monotone_correction,
    persistence,
)
from bayes_shm.models.severity._likelihood import (
    Statistics,
    draw_parameters,
    side_by_side,
    simulate,
    training_evidence,
    without_rows,
)
from bayes_shm.models.severity._options import _SeverityOptions
from bayes_shm.models.severity._posterior import with_physical
from bayes_shm.models.severity._regression import Regression, pooled

if TYPE_CHECKING:
    import pymc as pm


class Records(NamedTuple):
    """Records ready for sizing: each one's case, some of the cases, and each case's group and count of references."""

    case_of: np.ndarray
    cases: Callable[[np.ndarray | slice], Cases]
    groups: np.ndarray
    references: np.ndarray


class InverseSeverityFit(SeverityFit):
    """A fitted `Severity(structure="inverse")`."""

    _integrated_given: ClassVar[tuple[str, ...]] = ("scale",)

    @functools.cached_property
    def _design(self) -> Design:
        """The scaling, knots and levels."""
        return Design.from_dataset(self._state, self.spec._shape())

    @functools.cached_property
    def _forwards(self) -> list[Forward]:
        """The predictive moments at the few draws that stand for the posterior."""
        return representative(self._design, self._evidence, np.log(self.draws("scale")))

    @functools.cached_property
    def _groups(self) -> list[str]:
        return group_names(self._data, self.columns["group"])

    @functools.cached_property
    def _rows(self) -> Rows:
        return read_rows(self._data, self.columns, self._groups)

    @property
    def _training(self) -> Training:
        return Training(self._data, dict(self.columns), self._rows)

    @functools.cached_property
    def _evidence(self) -> Statistics:
        return training_evidence(self._design, self._rows)

    @functools.cached_property
    def _left_out(self) -> dict[str, pd.DataFrame]:
        """The `summary` of each kind of unit that can be left out of training."""
        with one_blas_thread():
            return self._summaries(leave_out(self._design, self._rows, np.log(self.draws("scale")), self._guards))

    def _summaries(self, trials: dict[str, LeftOut]) -> dict[str, pd.DataFrame]:
        discrepancies = dict(zip(UNITS, self._discrepancies, strict=True))
        weights = dict(zip(UNITS, [0.0, *self._regression_weights], strict=True))
        given = checked_bounds(self._rows.severity), self._typical_size
        return {
            name: summary(posterior_of(trial, discrepancies[name], weights[name], *given), trial.truth, trial.units)
            for name, trial in trials.items()
        }

    @property
    def _regression_weights(self) -> list[float]:
        """For a new group, and for one with a reference. Fits that were saved without them use no regression."""
        return [float(self._state.get(name, 0.0)) for name in REGRESSION_WEIGHTS]

    @property
    def _guards(self) -> Guards:
        return Guards(self.spec.monotone, self.spec.nu, self.draws(EXTRAPOLATION))

    def _findings(self) -> Findings:
        table = scored(self._left_out)
        problems = [*self.diagnostics.problems, *self._problems(table)]
        return Findings(problems, table, "Sizes of what was left out of training, with 90 % intervals", self._notes())

    def _problems(self, table: pd.DataFrame) -> list[str]:
        return [*weak_features(table), *narrow_intervals(table)]

    def _notes(self) -> dict[str, float]:
        design, names = self._design, ("a new group", "a new group with a reference")
        return {
            "Slope at no damage over that at the largest severity, from saturation": 1 + design.saturation,
            "Scatter at the largest severity over that at the least": float(np.exp(design.growth)),
            "Floor under the scatter, as a share of its variance": design.floor,
            "Discrepancy": self.discrepancy,
        } | {
            f"Weight of the regression for {name}": weight
            for name, weight in zip(names, self._regression_weights, strict=True)
            if weight
        }

    def _problem(
        self, frame: pd.DataFrame, bounds: tuple[float, float], sets: np.ndarray | None, question: Question
    ) -> Problem:
        records, (regression, weight) = self._records(frame, sets, question), self._regression(question)
        design, grid = self._design, grid_for(self._design, self._forwards, bounds)
        known, unseen, referenced = self._discrepancies if question.discrepancy is None else [question.discrepancy] * 3
        discrepancies = known, unseen if question.reference is None else referenced
        guards = self._guards._replace(nu=question.nu or self.spec.nu, discrepancies=discrepancies)
        inverse, prior = Likelihood(design, self._forwards, grid, guards), default_masses(grid, self._typical_size)

        def likelihood(part: np.ndarray | slice) -> np.ndarray:
            values = inverse(some := records.cases(part))
            if regression and (new := some.stranger & ~np.isnan(values[:, 0])).any():
                values[new] = pooled(values[new], regression(some.take(new)), weight, grid, prior)
            return values

        def shared(part: np.ndarray) -> np.ndarray:
            some = records.cases(part)
            return persistence(design, self._forwards, some, discrepancies[int(some.stranger.any())], sets is not None)

        strangers = bool(design.n_groups > 0 and (records.groups < 0).any())
        attrs = {"nu": guards.nu, "discrepancy": discrepancies[strangers], "regression_weight": weight * strangers}
        return Problem(grid, likelihood, records.case_of, shared, attrs)

    def _regression(self, question: Question) -> tuple[Regression | None, float]:
        """The regression that new groups lean on, and its weight."""
        referenced, weight = question.reference is not None, question.regression_weight
        if not (weight := self._regression_weights[referenced] if weight is None else weight):
            return None, 0.0
        kind = as_new_groups(self._design, self._rows).get(REFERENCED if referenced else GROUPS)
        if kind is None or kind[2] is None:
            raise InputError(
                mention("regression_weight")
                + f" needs a fit to three or more groups{' with healthy records' * referenced}, and no simulated rows. "
                "Leave it out."
            )
        return kind[2], weight

    def _records(self, frame: pd.DataFrame, sets: np.ndarray | None, question: Question) -> Records:
        """Check the records, fuse each set of them, and match them to their reference."""
        features, conditions = (
            numeric(frame, self.columns[role], allow_missing=True) for role in ("features", "conditions")
        )
        reference = question.reference
        groups = self._read_groups(frame, new_group=question.new_group, referenced=reference is not None)
        gaps = np.isnan(features)
        if (partial := gaps.any(axis=1) & ~gaps.all(axis=1)).any():
            lacking = listing(np.array(self.columns["features"])[gaps[partial].any(axis=0)])
            warn(f"{partial.sum()} of {len(frame)} records lack {lacking}, and are sized from the other features.")
        features[np.isnan(conditions).any(axis=1)] = np.nan
        conditions = np.nan_to_num(conditions)
        case_of, fused = np.arange(len(frame)), None
        if sets is not None:
            self._check_fusion(sets, groups)
            case_of, fused = sets, self._as_cases(features, conditions, groups).fused(sets)
        healthy, healthy_of = (None, case_of) if reference is None else self._healthy(frame, groups, reference)
        firsts = np.unique(case_of, return_index=True)[1]

        def cases(part: np.ndarray | slice) -> Cases:
            own = fused.take(part) if fused else self._as_cases(features[part], conditions[part], groups[part])
            return own.against(self._design, healthy.take(healthy_of[firsts[part]])) if healthy else own

        return Records(case_of, cases, groups[firsts], healthy.counts[healthy_of[firsts]] if healthy else 0 * firsts)

    def _read_groups(self, frame: pd.DataFrame, *, new_group: bool, referenced: bool = False) -> np.ndarray:
        return read_groups(frame, self.columns["group"], self._groups, new_group=new_group or referenced)

    def _as_cases(self, features: np.ndarray, conditions: np.ndarray, groups: np.ndarray) -> Cases:
        return Cases.of(self._design, features, conditions, groups)

    def _healthy(self, frame: pd.DataFrame, groups: np.ndarray, reference: pd.DataFrame) -> tuple[Cases, np.ndarray]:
        """The mean healthy record of each specimen, and which of them each row of the frame has."""
        group, (own, wanted) = self.columns["group"], (np.zeros(len(table), int) for table in (reference, frame))
        if has_column(frame, group):
            wanted, specimens = pd.factorize(labels(frame, group))
            if has_column(reference, group):
                own = pd.Index(specimens).get_indexer(labels(reference, group))
            if len(lacking := np.delete(specimens, own[own >= 0])):
                raise InputError(
                    f"reference has no rows with {listing(lacking)} in column {group!r}. Give healthy records of "
                    "every specimen."
                )
        reference, own = reference[own >= 0], own[own >= 0]
        features, conditions = (numeric(reference, self.columns[role]) for role in ("features", "conditions"))
        theirs = groups[np.unique(wanted, return_index=True)[1]][own]
        return self._as_cases(features, conditions, theirs).fused(own), wanted

    def _check_fusion(self, sets: np.ndarray, groups: np.ndarray) -> None:
        if np.unique([sets, groups], axis=1).shape[1] > sets.max() + 1:
            raise InputError(
                f"fuse joins records of different groups in column {self.columns['group']!r}. Give it a column that "
                "tells each group's states apart."
            )
        settings = [name for role in ("severity", "group", "simulated") if (name := self.columns.get(role))]
        if not has_repeats(*(pd.factorize(self._data[name])[0] for name in settings)):
            warn(
                "Training had hardly any repeats of one damage state, so it cannot tell how much of the scatter "
                "repeats have in common. Fused intervals may be too narrow."
            )

    def predict(
        self, data: Table, *, ci_prob: float = 0.9, new_group: bool = False, nu: float | None = None
    ) -> xr.Dataset:
        # The features to expect in a new damage state: `mean`, `lower` and `upper` along `record` and `feature`. `data`
        # gives the severity, conditions and group. The interval has Student-t tails, with `nu` as in `estimate`.
        frame, tail = as_frame(data), (1 - check_probability(ci_prob, "ci_prob")) / 2
        severity, nu = numeric(frame, [self.columns["severity"]])[:, 0], checked_nu(nu) or self.spec.nu
        conditions = numeric(frame, self.columns["conditions"])
        groups = self._read_groups(frame, new_group=new_group)
        design, result = self._design, np.empty((3, len(frame), len(self._design.centre)))
        for part in chunks(len(frame), len(self._forwards) * len(design.centre)):
            mean, deviation = self._marginals(severity[part], conditions[part], groups[part])
            ends = (mixture_quantile(level, mean, deviation, nu) for level in (tail, 1 - tail))
            result[:, part] = mean.mean(axis=0), *ends
        values = zip(("mean", "lower", "upper"), result * design.scatter + design.centre, strict=True)
        return xr.Dataset(
            {name: (("record", "feature"), array) for name, array in values},
            coords={"record": record_index(frame), "feature": list(self.columns["features"])},
            attrs=interval_attrs(ci_prob),
        )

    def _marginals(self, severity: np.ndarray, conditions: np.ndarray, groups: np.ndarray) -> np.ndarray:
        """The scaled features' mean and standard deviation (2, draw, row, feature)."""
        design, rows = self._design, self._design.matrix(severity, conditions, groups)
        moments = np.stack([forward.marginals(rows, design.noise(severity)) for forward in self._forwards], axis=1)
        if self.spec.monotone:
            moments[0] += [monotone_correction(design, forward, severity) for forward in self._forwards]
        return moments

    def pointwise_log_likelihood(self, data: pd.DataFrame | None, *, new_group: bool) -> np.ndarray:
        """The log density of rows of new states, or of each training row given the other training rows."""
        design, remainder = self._design, None
        if data is None:
            rows, columns = self._rows, design.training_matrix(self._rows)
        else:
            rows = read_rows(data, self.columns, self._groups, new_group=new_group)
            columns, remainder = design.matrix(rows.severity, rows.conditions, rows.groups)
        noise = design.noise(rows.severity)[:, None]
        joined = side_by_side(design, columns, rows.features) / noise
        remainder = None if remainder is None else remainder / noise**2
        return np.array(
            [log_density(design, self._evidence, at, joined, remainder) for at in np.log(self.draws("scale"))]
        ) - len(design.centre) * np.log(noise[:, 0])

    def replicate(self, rng: np.random.Generator) -> dict[str, np.ndarray]:
        """The training records taken again, in the same damage states."""
        names = self._integrated_given
        draws = (dict(zip(names, values, strict=True)) for values in zip(*map(self.draws, names), strict=True))
        return {"features": np.array([self._observations(draw).simulate(rng) for draw in draws])}

    def _observations(self, draw: Mapping[str, np.ndarray]) -> Observations:
        design, (columns, noise), scale = self._design, self._training_columns, draw["scale"]
        coefficients, root = parameters = draw_parameters(design, self._evidence, np.log(scale), rng_of(scale))

        def density(features: np.ndarray) -> np.ndarray:
            white = np.linalg.solve(root, (features - design.centre - columns @ coefficients).T) / noise
            return -(white**2 / 2 + np.log(noise * np.sqrt(2 * np.pi))).sum(axis=0) - np.linalg.slogdet(root)[1]

        return Observations(density, lambda rng: simulate(design, parameters, columns, rng, noise))

    @functools.cached_property
    def _training_columns(self) -> tuple[np.ndarray, np.ndarray]:
        return self._design.training_matrix(self._rows), self._design.noise(self._rows.severity)

    def _graph(self) -> "pm.Model":
        modal = self._state["modal_log_scales"].to_numpy() if "simulated" in self.columns else None
        return self.spec._graph(self._training, self._design, modal, symbolic=True)

    def _with_physical(self, prior: xr.Dataset, rng: np.random.Generator) -> xr.Dataset:
        return with_physical(prior, self._design, without_rows(self._evidence), self.columns["features"])

    @classmethod
    def _upgraded(cls, spec: _SeverityOptions, posterior: xr.Dataset, data: pd.DataFrame, columns: Any) -> xr.Dataset:
        return with_prior_only(posterior, {EXTRAPOLATION: spec.prior(EXTRAPOLATION)})
