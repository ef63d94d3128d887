"""Severity regressed directly on the features by optimal PC-Kriging (Pavlack 2022), as a comparator."""

import functools
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from bayes_shm._columns import numeric
from bayes_shm._errors import InputError
from bayes_shm._messages import option
from bayes_shm.inference._settings import SamplingOptions
from bayes_shm.models._findings import Findings
from bayes_shm.models.pc_kriging import PCKriging, PCKrigingFit
from bayes_shm.models.severity._data import Training
from bayes_shm.models.severity._fit import Problem, Question, SeverityFit
from bayes_shm.models.severity._options import _SeverityOptions

_CELLS = 1000


def _regression(spec: _SeverityOptions, columns: Mapping[str, Any]) -> tuple[PCKriging, dict[str, Any]]:
    roles = {"inputs": [*columns["features"], *columns["conditions"]], "output": columns["severity"]}
    return PCKriging(method="optimal", degree=spec.degree, kernel=spec.kernel), roles


def fit_direct(spec: _SeverityOptions, training: Training, sampling: SamplingOptions) -> "DirectSeverityFit":
    """Fit the regression, and keep its posterior and state as this fit's own."""
    regression, roles = _regression(spec, training.columns)
    fit = regression.fit(training.frame, **roles, **sampling)
    return DirectSeverityFit(spec, training.frame, training.columns, fit._tree, fit.sampling, fit._state)


class DirectSeverityFit(SeverityFit):
    """A fitted `Severity(structure="direct")`, whose normal prediction is cut to the bounds. It ignores groups."""

    @functools.cached_property
    def _surrogate(self) -> PCKrigingFit:
        regression, roles = _regression(self.spec, self.columns)
        return PCKrigingFit(regression, self._data, roles, self._tree, self.sampling, self._state, self.diagnostics)

    def _problem(
        self,
        frame: pd.DataFrame,
        bounds: tuple[float, float],
        sets: np.ndarray | None,
        question: Question,
    ) -> Problem:
        if any(given is not None for given in (sets, *question[1:])):
            raise InputError(
                option("structure", "direct")
                + " cannot fuse records or use a reference, nu, discrepancy or regression_weight. Fit with "
                + option("structure", "inverse")
                + "."
            )
        grid, (mean, deviation) = np.linspace(*bounds, _CELLS + 1), np.full((2, len(frame), 1), np.nan)
        complete = ~np.isnan(numeric(frame, self._surrogate.columns["inputs"], allow_missing=True)).any(axis=1)
        if complete.any():
            prediction = self._surrogate.predict(frame[complete])
            mean[complete, 0], deviation[complete, 0] = prediction["mean"], prediction["sd"]

        def likelihood(part: np.ndarray | slice) -> np.ndarray:
            squares = ((grid - mean[part]) / deviation[part]) ** 2
            return np.exp((squares.min(axis=1, keepdims=True) - squares) / 2)

        return Problem(grid, likelihood, np.arange(len(frame)), lambda part: np.ones(len(part)), {})

    def _findings(self) -> Findings:
        untried = (
            "structure='direct' treats repeats as independent, and its intervals are often far too narrow. Try it with "
            "bs.analysis.cross_validate_severity, or fit structure='inverse'."
        )
        return Findings([*self.diagnostics.problems, untried], pd.DataFrame(), "")

    def pointwise_log_likelihood(self, data: pd.DataFrame | None, *, new_group: bool) -> np.ndarray:
        """The log density of the severity labels."""
        return self._surrogate.pointwise_log_likelihood(data, new_group=new_group)

    def replicate(self, rng: np.random.Generator) -> dict[str, np.ndarray]:
        """The severity labels drawn again."""
        return self._surrogate.replicate(rng)

    def comparison_caveat(self) -> str | None:
        """Repeats of a state predict each other, and the terms were chosen on every row."""
        return super().comparison_caveat() or self._surrogate.comparison_caveat()
