"""The fit of the forward model, which sizes damage by inverting it."""

import functools
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import stdtr, stdtrit

from bayes_shm._columns import Table, as_frame, check_probability, numeric, record_index
from bayes_shm._errors import InputError, listing, warn
from bayes_shm.models._shared import chunks, interval_attrs
from bayes_shm.models.severity._design import Design, Rows
from bayes_shm.models.severity._evidence import Evidence, side_by_side, summarise
from bayes_shm.models.severity._fit import Problem, SeverityFit
from bayes_shm.models.severity._forward import Forward, log_density, representative
from bayes_shm.models.severity._inversion import Cases, Likelihood, grid_for, monotone_correction
from bayes_shm.models.severity._table import group_names, read_groups, read_rows


def derived_draws(design: Design, rows: Rows, log_scales: np.ndarray, seed: int | None) -> dict[str, Any]:
    """Each feature's mean slope over the training range and its scatter, for log scales (chain, draw, component)."""
    evidence, rng = summarise(design, design.training_matrix(rows), rows.features), np.random.default_rng(seed)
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
        return Design.from_dataset(self._state.drop_vars(["blur", "new_group_blur"]), self.spec._shape())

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
    def _evidence(self) -> Evidence:
        return summarise(self._design, self._design.training_matrix(self._rows), self._rows.features)

    def _problem(
        self, frame: pd.DataFrame, bounds: tuple[float, float], sets: np.ndarray | None, new_group: bool
    ) -> Problem:
        features, conditions = (
            numeric(frame, self.columns[role], allow_missing=True) for role in ("features", "conditions")
        )
        groups = read_groups(frame, self.columns["group"], self._groups, new_group=new_group)
        gaps = np.isnan(features)
        if (partial := gaps.any(axis=1) & ~gaps.all(axis=1)).any():
            lacking = listing(np.array(self.columns["features"])[gaps[partial].any(axis=0)])
            warn(f"{partial.sum()} of {len(frame)} records lack {lacking}, and are sized from the other features.")
        features[np.isnan(conditions).any(axis=1)] = np.nan
        conditions = np.nan_to_num(conditions)
        design, grid = self._design, grid_for(self._design, self._forwards, bounds)
        guards = self.spec._guards()._replace(blurs=(self.blur, self.new_group_blur))
        likelihood = Likelihood(design, self._forwards, grid, guards)
        if sets is None:
            return Problem(
                grid,
                lambda part: likelihood(Cases.of(design, features[part], conditions[part], groups[part])),
                np.arange(len(frame)),
            )
        self._check_fusion(sets, groups)
        cases = Cases.of(design, features, conditions, groups).fused(sets)
        return Problem(grid, lambda part: likelihood(cases.take(part)), sets)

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
            mean, deviation = np.stack([forward.marginals(rows) for forward in self._forwards], axis=1)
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
        joined = side_by_side(design, columns, rows.features)
        return np.array(
            [log_density(design, self._evidence, at, joined, remainder) for at in np.log(self.draws("scale"))]
        )

    def replicate(self, rng: np.random.Generator) -> dict[str, np.ndarray]:
        """The training records taken again, in the same damage states."""
        design, columns = self._design, self._design.training_matrix(self._rows)
        forwards = (Forward.of(design, self._evidence, at) for at in np.log(self.draws("scale")))
        scaled = np.array([item.draw_mean(columns, rng) + item.scatter(len(columns), rng) for item in forwards])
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
