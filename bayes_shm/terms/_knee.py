"""Two straight lines that meet at a knee."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from bayes_shm._errors import InputError
from bayes_shm._priors import Prior
from bayes_shm.terms._axis import Axis, Inputs, Setting
from bayes_shm.terms._block import Basis, Block, Labelled, Parameter, simplest
from bayes_shm.terms._term import _OfCondition

_ROUNDING = 0.01  # of the range, over which the corner is rounded so that the likelihood of its position is smooth


class Hinge(Basis, kind="hinge"):
    """max(input - position, 0), over the input's deviation.

    `points` has the position, unless that is a parameter, and the deviation. Where the parameter is in the condition's
    own unit, the low end and the width of its range follow.
    """

    def __call__(self, inputs: Inputs, values: Sequence[Any] = (), xp: Any = np) -> Any:
        low, width = self.points[2:] or (0.0, 1.0)
        distance = self._x(inputs) - ((values[0] - low) / width if len(values) else self.points[0])
        return (distance + (distance**2 + _ROUNDING**2) ** 0.5) / (2 * self.points[1])

    def physical(self, axes: Mapping[str, Axis]) -> Labelled:
        return ["change of slope"], np.array([[self._per_unit(axes) / self.points[1]]])


@dataclass(frozen=True, repr=False)
class Knee(_OfCondition):
    """A straight line whose slope changes at one value of the condition, as at freezing.

    Where a `Linear` term already gives the line, this adds only the change.

    Parameters
    ----------
    condition
        The column. Without one there is a knee in each of the conditions given to `fit`.
    position
        Where the slope changes, or a prior for that, in the condition's unit. By default it is learnt, anywhere in the
        training range. The features share it.
    name, features, prior
        As in `Term`. The prior is that of the change of slope above the knee.

    Examples
    --------
    >>> import bayes_shm as bs
    >>> bs.terms.Knee("temp", position=0).name
    'temp_knee'
    """

    position: float | Prior | None = None

    _stated = 1

    @property
    def _default_name(self) -> str:
        return f"{self.condition}_knee" if self.condition else ""

    def _blocks(self, setting: Setting) -> list[Block]:
        line = simplest(name := self._input(setting), setting)
        axis, label, reported = setting.axes[name], self._label(name), self._variable("position")
        points, parameters = (
            [0.0, line.points[1]],
            [Parameter(reported, "knee_scaled", "knee", 0, axis.low, axis.width)],
        )
        if isinstance(self.position, Prior):
            points, parameters = [*points, axis.low, axis.width], [Parameter(reported, reported, self.position)]
        elif self.position is not None:
            points[0], parameters = (self.position - axis.low) / axis.width, []
            if not 0 < points[0] < 1:
                raise InputError(
                    f"The position of term {self.name!r}, {self.position:g}, is outside the range of {name!r}, "
                    f"{axis.low:g} to {axis.low + axis.width:g}. Use Linear, or train on both sides of it."
                )
        return [
            Block(label, [line]),
            Block(f"{label} above knee", [Hinge([name], points=points)], parameters=parameters),
        ]
