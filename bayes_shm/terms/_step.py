"""A lasting offset from a known time on."""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np

from bayes_shm._errors import InputError
from bayes_shm._messages import message_of
from bayes_shm.monitoring._interventions import Intervention, declared, resolved
from bayes_shm.terms._axis import Axis, Inputs, Setting
from bayes_shm.terms._block import Basis, Block, Labelled
from bayes_shm.terms._term import Term


class After(Basis, kind="after"):
    """One from the scaled time in `points` on. With the group as a second input, only in the level that follows."""

    def __call__(self, inputs: Inputs, values: Sequence[Any] = (), xp: Any = np) -> Any:
        return (self._x(inputs) >= self.points[0]) * self.concerns(inputs)[:, None] * 1.0

    def concerns(self, inputs: Inputs) -> np.ndarray:
        """Which records are of a structure that has the step."""
        own = inputs[self.inputs[-1]]
        return own == self.points[1] if len(self.inputs) > 1 else np.ones(len(own), dtype=bool)

    def physical(self, axes: Mapping[str, Axis]) -> Labelled:
        return ["offset"], np.ones((1, 1))


@dataclass(frozen=True, repr=False)
class Step(Term):
    """An offset from a known time on, as after a retrofit, an earthquake or a new sensor.

    Parameters
    ----------
    time
        The first moment with the new level: a date, or a number like those of the time column.
    group
        The one structure of a fleet that has it; by default all do.
    name, features, prior
        As in `Term`. The prior is that of the offset.

    Examples
    --------
    >>> import bayes_shm as bs
    >>> bs.terms.Step("2021-05-20", features=["f1"]).name
    'step_2021-05-20'
    """

    time: str | float
    _: KW_ONLY
    group: str | None = None

    def __post_init__(self) -> None:
        (entry,) = declared([{"time": self.time, "group": self.group}], "Step", [])
        vars(self).update(entry)
        super().__post_init__()

    @property
    def _default_name(self) -> str:
        time = self.time if isinstance(self.time, str) else f"{self.time:.15g}"
        return "_".join(["step", time, *filter(None, [self.group])])

    @property
    def _is_reversible(self) -> bool:
        return False

    def _moment(self, setting: Setting) -> Intervention:
        entry, times = {"time": self.time, "group": self.group}, self._clock(setting).times
        try:
            return resolved([entry], "Step", times, [], fleet=setting.group is not None)[0]
        except InputError as error:
            raise InputError(f"Term {self.name!r}: " + message_of(error)) from None

    def _axes(self, setting: Setting) -> dict[str, Axis]:
        return {f"({self.name})": self._clock(setting).axis("time", optional=True)}

    def _blocks(self, setting: Setting) -> list[Block]:
        moment, axis = self._moment(setting), setting.axes[key := f"({self.name})"]
        basis = After([key], points=[(moment.time - axis.low) / axis.width])
        if self.group is not None:
            levels = setting.axes[group := str(setting.group)].levels or []
            basis = After([key, group], points=[*basis.points, [*levels, self.group].index(self.group)])
        return [Block(self._label(f"after {moment.label}"), [basis], "intervention")]
