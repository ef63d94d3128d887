"""Fatigue tests, checked."""

from collections.abc import Mapping
from typing import NamedTuple, Self

import numpy as np
import pandas as pd

from bayes_shm._columns import Table, as_frame, check_distinct, column, labels, numeric, refuse_rows
from bayes_shm._errors import InputError

_LEAST_FAILURES = 3  # two fix a line, and leave nothing to tell the scatter
_ONE_LEVEL = 1.01  # stresses within a test machine's usual accuracy of 1 % are one level
_UNSTOPPED = 1000.0  # times the longest life: where simulated tests end if no real one was stopped


def positive(frame: pd.DataFrame, name: str) -> np.ndarray:
    """A column of stresses or cycles."""
    values = numeric(frame, [name])[:, 0]
    cure = "Stress ranges and cycles must be positive, and not logarithms: correct it, or drop the row"
    refuse_rows(column(frame, name), values <= 0, "a value that is not positive", cure)
    return values


def run_outs(frame: pd.DataFrame, name: str | None) -> np.ndarray:
    """Whether each test was stopped before its specimen failed."""
    if name is None:
        return np.zeros(len(frame), bool)
    values, cure = numeric(frame, [name])[:, 0], "Write 1 or True for a run-out, and 0 or False for a failure"
    refuse_rows(column(frame, name), (values != 0) & (values != 1), "a value other than 0 and 1", cure)
    return values == 1


class Tests(NamedTuple):
    """The training rows. `top` is the highest stress with a failure; the priors are placed by it and `typical`."""

    frame: pd.DataFrame
    columns: dict[str, str | None]
    stress: np.ndarray
    cycles: np.ndarray
    runout: np.ndarray
    groups: list[str]
    codes: np.ndarray
    top: float
    typical: float  # the mean log life of the failures at `top`

    @classmethod
    def of(cls, data: Table, columns: Mapping[str, str | None]) -> Self:
        frame, (stress_name, cycles_name) = as_frame(data), (str(columns[role]) for role in ("stress", "cycles"))
        check_distinct(**columns)
        stress, cycles = positive(frame, stress_name), positive(frame, cycles_name)
        failed = ~run_outs(frame, columns["runout"])
        if not failed.any():
            raise InputError(
                f"All the rows are run-outs by column {columns['runout']!r}, which bound the curve but cannot place "
                "it. Add tests that failed, or check that 1 marks a run-out and not a failure."
            )
        if failed.sum() < _LEAST_FAILURES:
            raise InputError(f"An S-N curve needs at least {_LEAST_FAILURES} rows that failed, not {failed.sum()}.")
        if stress.max() < _ONE_LEVEL * stress.min():
            raise InputError(
                f"Column {stress_name!r} has a single stress level ({stress[0]:g}), which cannot tell a slope. "
                "Test at a second level, or take a design curve."
            )
        given = np.full(len(frame), "") if columns["group"] is None else labels(frame, columns["group"])
        groups, codes = np.unique(given, return_inverse=True)
        if columns["group"] is not None and len(groups) < 2:
            raise InputError(f"Column {columns['group']!r} names only one batch, so none can be pooled. Leave it out.")
        top = float(stress[failed].max())
        typical = float(np.log(cycles[failed & (stress == top)]).mean())
        used = pd.DataFrame({name: column(frame, name).array for name in columns.values() if name}, frame.index)
        return cls(used, dict(columns), stress, cycles, ~failed, groups.tolist(), codes, top, typical)

    @property
    def stops(self) -> np.ndarray:
        """The cycles at which each test was stopped, or would have been."""
        return np.where(self.runout, self.cycles, self.cycles.max() * (1 if self.runout.any() else _UNSTOPPED))
