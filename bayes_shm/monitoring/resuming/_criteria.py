"""What the owner of a structure tells the monitor and the verdict."""

import dataclasses
from typing import Any


@dataclasses.dataclass(frozen=True)
class Criteria:
    """The arguments of `report.verdict`, as values that JSON can hold. None leaves what a state has as it is."""

    min_change: float | dict[str, float] | None = None
    repairs: list[dict[str, Any]] | None = None
    sensors: dict[str, list[str]] | None = None
    false_alarm_rate: float = 0.01
    alarm_probability: float = 0.95
    new_group: bool = False

    @property
    def declared(self) -> dict[str, Any]:
        """Those that only the monitor takes, where they are given."""
        return {name: value for name in ("min_change", "repairs", "sensors") if (value := vars(self)[name]) is not None}

    @property
    def levels(self) -> dict[str, Any]:
        """The others."""
        return {name: vars(self)[name] for name in ("false_alarm_rate", "alarm_probability", "new_group")}
