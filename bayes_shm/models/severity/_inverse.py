"""The fit of the forward model, which sizes damage by inverting it."""

import functools
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import stdtr, stdtrit

from bayes_shm._columns import Table, as_frame, check_probability, labels, numeric, record_index
from bayes_shm._errors import InputError, listing, warn
from bayes_shm._threads import one_blas_thread
from bayes_shm.models._findings import Findings
from bayes_shm.models._shared import chunks, interval_attrs
from bayes_shm.models.severity._calibration import LeftOut, leave_out
from bayes_shm.models.severity._check import narrow_intervals, scored, weak_features
from bayes_shm.models.severity._data import group_names, has_column, read_groups, read_rows
from bayes_shm.models.severity._design import Design, Rows
from bayes_shm.models.severity._fit import Problem, SeverityFit
from bayes_shm.models.severity._forward import Forward, log_density, representative
from bayes_shm.models.severity._inversion import Cases, Likelihood, grid_for, monotone_correction, persistence
from bayes_shm.models.severity._likelihood import Statistics, side_by_side, training_evidence


def derived_draws(design: Design, rows: Rows, log_scales: np.ndarray, seed: int | None) -> dict[str, Any]:
    """Each feature's mean slope over the training range and its scatter, for log scales (chain, draw, component)."""
    evidence, rng = training_evidence(design, rows), np.random.default_rng(seed)
    ends = design.severity_knots[[0, -1]]
    rise = np.diff(design.reference(ends).columns, axis=0) / np.ptp(ends)
    slope, scatter = np.empty((2, *log_scales.shape[:2], len(design.centre)))
    for at in np.ndindex(log_scales.shape[:2]):
        forward = Forward.of(design, evidence, log_scales[at])
        slope[at], scatter[at] = forward.draw_mean(rise, rng)[0], np.sqrt(np.diagonal(forward.covariance))
    dims = ("chain", "draw", "feature")
    return {"feature_slope": (dims, slope * design.scatter), "feature_sd": (dims, scatter * design.scatter)}


class InverseSeverityFit(SeverityFit):
    """A fitted `Severity(structure="inverse")`."""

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

    @functools.cached_property
    def _evidence(self) -> Statistics:
        return training_evidence(self._design, self._rows)

    @functools.cached_property
    def _left_out(self) -> pd.DataFrame:
        with one_blas_thread():
            return self._scored(leave_out(self._design, self._rows, np.log(self.draws("scale")), self.spec._guards()))

    def _scored(self, trials: dict[str, LeftOut]) -> pd.DataFrame:
        least = self._rows.severity.min()
        bounds = self.default_bounds if least >= 0 else (least, self._rows.severity.max())
        blurs = self.blur, self.new_group_blur, self._referenced_blur
        return scored(trials, blurs, bounds, lambda grid: self._prior_masses(grid, None, None))

    @property
    def _referenced_blur(self) -> float:
        return float(self._state.get("referenced_blur", self.new_group_blur))

    def _findings(self) -> Findings:
        design, table = self._design, self._left_out
        notes = {
            "Slope at no damage over that at the largest severity, from saturation": 1 + design.saturation,
            "Scatter at the largest severity over that at the least": float(np.exp(design.growth)),
            "Floor under the scatter, as a share of its variance": design.floor,
            "Blur": self.blur,
        }
        problems = [*self.diagnostics.problems, *weak_features(table), *narrow_intervals(table)]
        return Findings(problems, table, "Sizes of what was left out of training, with 90 % intervals", notes)

    def _problem(
        self,
        frame: pd.DataFrame,
        bounds: tuple[float, float],
        sets: np.ndarray | None,
        new_group: bool,
        reference: pd.DataFrame | None,
    ) -> Problem:
        features, conditions = (
            numeric(frame, self.columns[role], allow_missing=True) for role in ("features", "conditions")
        )
        groups = read_groups(frame, self.columns["group"], self._groups, new_group=new_group or reference is not None)
        gaps = np.isnan(features)
        if (partial := gaps.any(axis=1) & ~gaps.all(axis=1)).any():
            lacking = listing(np.array(self.columns["features"])[gaps[partial].any(axis=0)])
            warn(f"{partial.sum()} of {len(frame)} records lack {lacking}, and are sized from the other features.")
        features[np.isnan(conditions).any(axis=1)] = np.nan
        conditions = np.nan_to_num(conditions)
        design, grid = self._design, grid_for(self._design, self._forwards, bounds)
        blurs = self.blur, self.new_group_blur if reference is None else self._referenced_blur
        likelihood = Likelihood(design, self._forwards, grid, self.spec._guards()._replace(blurs=blurs))
        case_of, fused = np.arange(len(frame)), None
        if sets is not None:
            self._check_fusion(sets, groups)
            case_of, fused = sets, Cases.of(design, features, conditions, groups).fused(sets)
        healthy, healthy_of = (None, case_of) if reference is None else self._healthy(frame, groups, reference)
        firsts = np.unique(case_of, return_index=True)[1]

        def cases(part: np.ndarray | slice) -> Cases:
            own = fused.take(part) if fused else Cases.of(design, features[part], conditions[part], groups[part])
            return own.against(design, healthy.take(healthy_of[firsts[part]])) if healthy else own

        def shared(part: np.ndarray) -> np.ndarray:
            some = cases(part)
            return persistence(design, self._forwards, some, blurs[int(some.stranger.any())], sets is not None)

        return Problem(grid, lambda part: likelihood(cases(part)), case_of, shared)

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
        return Cases.of(self._design, features, conditions, theirs).fused(own), wanted

    def _check_fusion(self, sets: np.ndarray, groups: np.ndarray) -> None:
        if np.unique([sets, groups], axis=1).shape[1] > sets.max() + 1:
            raise InputError(
                f"fuse joins records of different groups in column {self.columns['group']!r}. Give it a column that "
                "tells each group's states apart."
            )
        if len(self._data) < 1.25 * len(np.unique([self._rows.groups, self._rows.severity], axis=1).T):
            warn(
                "Training had hardly any repeats of one damage state, so it cannot tell how much of the scatter "
                "repeats have in common. Fused intervals may be too narrow."
            )

    def predict(self, data: Table, *, ci_prob: float = 0.9, new_group: bool = False) -> xr.Dataset:
        """The features to expect in a new damage state: `mean`, `lower` and `upper` along `record` and `feature`.

        `data` gives the severity, conditions and group. The interval has the model's `nu`, but no pace or blur.
        """
        frame, tail = as_frame(data), (1 - check_probability(ci_prob, "ci_prob")) / 2
        severity = numeric(frame, [self.columns["severity"]])[:, 0]
        conditions = numeric(frame, self.columns["conditions"])
        groups = read_groups(frame, self.columns["group"], self._groups, new_group=new_group)
        design, result = self._design, np.empty((3, len(frame), len(self._design.centre)))
        for part in chunks(len(frame), len(self._forwards) * len(design.centre)):
            rows = design.matrix(severity[part], conditions[part], groups[part])
            mean, deviation = np.stack(
                [forward.marginals(rows, design.noise(severity[part])) for forward in self._forwards], axis=1
            )
            if self.spec.monotone:
                mean += [monotone_correction(design, forward, severity[part]) for forward in self._forwards]
            ends = (_mixture_quantile(level, mean, deviation, self.spec.nu) for level in (tail, 1 - tail))
            result[:, part] = mean.mean(axis=0), *ends
        values = zip(("mean", "lower", "upper"), result * design.scatter + design.centre, strict=True)
        return xr.Dataset(
            {name: (("record", "feature"), array) for name, array in values},
            coords={"record": record_index(frame), "feature": list(self.columns["features"])},
            attrs=interval_attrs(ci_prob),
        )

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
        design, columns = self._design, self._design.training_matrix(self._rows)
        forwards = (Forward.of(design, self._evidence, at) for at in np.log(self.draws("scale")))
        noise = design.noise(self._rows.severity)[:, None]
        scaled = np.array([item.draw_mean(columns, rng) + noise * item.scatter(len(columns), rng) for item in forwards])
        return {"features": scaled * design.scatter + design.centre}


def _mixture_quantile(level: float, mean: np.ndarray, deviation: np.ndarray, nu: float) -> np.ndarray:
    """The quantile of an equal mixture, along the first axis, of Student-t distributions."""
    from scipy.optimize.elementwise import find_root

    each = (mean + stdtrit(nu, level) * deviation).reshape(len(mean), -1)
    centres, scales = mean.reshape(each.shape), deviation.reshape(each.shape)
    margin = scales.min(axis=0) * 1e-3
    found = find_root(
        lambda x, at: stdtr(nu, (x - centres[:, at]) / scales[:, at]).mean(axis=0) - level,
        (each.min(axis=0) - margin, each.max(axis=0) + margin),
        args=(np.arange(each.shape[1]),),
        tolerances={"fatol": 1e-6},
    )
    return found.x.reshape(mean.shape[1:])
