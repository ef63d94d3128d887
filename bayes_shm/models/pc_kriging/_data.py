"""The checked training table of a surrogate."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayes_shm._columns import Table, as_frame, check_distinct, check_varies, column, names, numeric, refuse_rows
from bayes_shm._errors import InputError, listing, unknown, warn
from bayes_shm._messages import option
from bayes_shm._uq._marginals import Marginal
from bayes_shm.models.pc_kriging._options import _SurrogateOptions

_LEAST_ROWS = 4


@dataclass(frozen=True, eq=False)
class Runs:
    """The columns that a surrogate uses, as a table and as arrays, with the distribution of each input."""

    frame: pd.DataFrame
    inputs: list[str]
    output: str
    x: np.ndarray
    y: np.ndarray
    marginals: list[Marginal]

    @classmethod
    def of(cls, spec: _SurrogateOptions, data: Table, inputs: str | Sequence[str], output: str) -> "Runs":
        """Check a user's table against the specification."""
        frame, inputs = as_frame(data), names(inputs, "inputs", required=True)
        if not isinstance(output, str):
            raise InputError(f"output takes one column name, not {output!r}. Fit one surrogate for each output.")
        check_distinct(inputs=inputs, output=output)
        for name in spec.distributions:
            if name not in inputs:
                raise unknown("input in distributions:", name, inputs)
        if len(frame) < _LEAST_ROWS:
            raise InputError(f"A surrogate needs at least {_LEAST_ROWS} rows, but the table has {len(frame)}.")
        values = numeric(frame, [*inputs, output])
        check_varies(values, [*inputs, output])
        runs = cls.trusted(spec, pd.DataFrame(values, frame.index, [*inputs, output]), inputs, output)
        runs.check_domain(frame, runs.x)
        if (outside := runs.outside_support(runs.x)).any():
            warn(
                f"{outside.any(axis=1).sum()} row(s) lie outside the declared distribution of "
                f"{listing(np.array(inputs)[outside.any(axis=0)])}. They are used, but check the distribution: "
                "scipy.stats.uniform(a, b) runs from a to a + b."
            )
        if not spec.noise and len(np.unique(runs.x, axis=0)) < len(np.unique(values, axis=0)):
            raise InputError(
                f"Rows with the same inputs differ in {output!r}, which needs " + option("noise", True) + "."
            )
        return runs

    @classmethod
    def trusted(cls, spec: _SurrogateOptions, frame: pd.DataFrame, inputs: list[str], output: str) -> "Runs":
        """The runs of a table that has been checked before."""
        x = frame[inputs].to_numpy()
        marginals = [
            spec.distributions.get(name) or Marginal.from_sample(values, widen=True)
            for name, values in zip(inputs, x.T, strict=True)
        ]
        return cls(frame, inputs, output, x, frame[output].to_numpy(), marginals)

    @property
    def standardised(self) -> np.ndarray:
        """The output with mean 0 and variance 1."""
        return (self.y - self.y.mean()) / self.y.std()

    def check_domain(self, frame: pd.DataFrame, x: np.ndarray) -> None:
        """Refuse values of a lognormal input that have no logarithm."""
        for name, marginal, values in zip(self.inputs, self.marginals, x.T, strict=True):
            if marginal.distribution == "lognorm":
                least = marginal.parameters["loc"]
                cure = "Correct it, or declare another distribution than lognormal"
                refuse_rows(column(frame, name), values <= least, f"a value of {least:g} or less", cure)

    def outside_support(self, x: np.ndarray) -> np.ndarray:
        """Which values (row, input) their distribution rules out, by more than rounding."""
        lower, upper = np.array([marginal.support for marginal in self.marginals]).T
        margin = 1e-3 * np.ptp(self.x, axis=0)
        return (x < lower - margin) | (x > upper + margin)

    def extrapolated(self, x: np.ndarray) -> np.ndarray:
        """Which rows have an input beyond its training range by more than the mean gap between rows would explain."""
        margin = 2 * np.ptp(self.x, axis=0) / max(len(self.x), 20)
        return ((x < self.x.min(axis=0) - margin) | (x > self.x.max(axis=0) + margin)).any(axis=1)
