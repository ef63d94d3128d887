"""What the report keeps of a baseline's check of itself, which is too slow to repeat for every page."""

import dataclasses
import weakref
from typing import Any, Self, TypeGuard

from bayes_shm.models.baseline._check import BaselineFindings
from bayes_shm.monitoring._fit import MonitoredFit

_FOUND: "weakref.WeakKeyDictionary[MonitoredFit, dict[float, Checked]]" = weakref.WeakKeyDictionary()


@dataclasses.dataclass(frozen=True)
class Checked:
    """`blocks` has, for each held-out block, its name, its rows and the alarm rates of the model and of regression."""

    false_alarm_rate: float
    problems: list[str]
    blocks: list[list[Any]]
    monitor: float

    @classmethod
    def of(cls, findings: BaselineFindings, false_alarm_rate: float) -> Self:
        blocks = [[str(row.Index), int(row.rows), row.model, row.regression] for row in findings.blocks.itertuples()]
        return cls(false_alarm_rate, list(findings.problems), blocks, findings.monitor)


def has_blocks(fit: object) -> TypeGuard[MonitoredFit]:
    """Whether the fit's check holds out blocks of time, as a baseline's does."""
    return isinstance(fit, MonitoredFit)


def examine(fit: MonitoredFit, false_alarm_rate: float) -> Checked:
    """Check the fit, unless that was done before: a fit never changes."""
    found = _FOUND.setdefault(fit, {})
    if false_alarm_rate not in found:
        findings = fit.check(false_alarm_rate=false_alarm_rate, quiet=True)
        found[false_alarm_rate] = Checked.of(findings, false_alarm_rate)
    return found[false_alarm_rate]
