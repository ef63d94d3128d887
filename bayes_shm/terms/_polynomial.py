"""A polynomial in a condition."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from bayes_shm._columns import check_count
from bayes_shm._errors import InputError
from bayes_shm.terms._axis import Axis, Inputs, Setting
from bayes_shm.terms._block import Basis, Block, Labelled, simplest
from bayes_shm.terms._term import _OfCondition


class Powers(Basis, kind="powers"):
    """Powers 1 to `size` of the input, standardised by the mean and the deviation in `points`."""

    def __call__(self, inputs: Inputs, values: Sequence[Any] = (), xp: Any = np) -> Any:
        return ((self._x(inputs) - self.points[0]) / self.points[1]) ** np.arange(1, self.size + 1)

    def rotation(self, centred: np.ndarray) -> np.ndarray:
        """Orthogonal polynomials of degree 2 and up; the straight line is a block of its own."""
        return np.linalg.inv(np.linalg.qr(centred / np.sqrt(len(centred)), mode="r"))[:, 1:]

    def physical(self, axes: Mapping[str, Axis]) -> Labelled:
        order = np.arange(1, self.size + 1)
        return ["slope", *(f"power {k}" for k in order[1:])], np.diag((self._per_unit(axes) / self.points[1]) ** order)


@dataclass(frozen=True, repr=False)
class Polynomial(_OfCondition):
    """A polynomial in one condition, such as the quartic in the water level of a dam's model.

    Its coefficients are reported for powers of the condition less its training mean.

    Parameters
    ----------
    condition
        The column. Without one there is a polynomial in each of the conditions given to `fit`.
    degree
        The highest power.
    name, features, prior
        As in `Term`. The prior is that of the mean slope over the training rows.

    Examples
    --------
    >>> import bayes_shm as bs
    >>> bs.terms.Polynomial("level", degree=4)
    Polynomial('level', degree=4)
    """

    degree: int = 2

    def _check(self) -> None:
        check_count(self.degree, "The degree of Polynomial")

    def _blocks(self, setting: Setting) -> list[Block]:
        line = simplest(name := self._input(setting), setting)
        if (count := len(np.unique(setting.inputs[name]))) <= self.degree:
            raise InputError(
                f"Term {self.name!r} has degree {self.degree}, but {name!r} takes {count} values. Lower it."
            )
        curve = Block(f"{self.name} curve", [Powers([name], self.degree, line.points)])
        return [Block(self.name, [line]), curve][: self.degree]
