"""A smooth curve of unknown shape in a condition."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from bayes_shm._columns import check_count
from bayes_shm.terms._axis import Axis, Inputs, Setting
from bayes_shm.terms._block import Basis, Block, Harmonics, Labelled, simplest
from bayes_shm.terms._linear import _MayWrap

_EVEN_SHARE = 0.25  # of each knot's position, so that no piece is over four times as long as with even spacing
_PIECES_FOR_HARMONIC = 3  # a cosine and a sine bend about as freely as three pieces of a spline


class Spline(Basis, kind="spline"):
    """The input, and for each piece between the knots in `points` a parabola that changes the slope by one."""

    def __call__(self, inputs: Inputs, values: Sequence[Any] = (), xp: Any = np) -> Any:
        squares = np.maximum(self._x(inputs) - self.points, 0) ** 2
        return np.hstack([self._x(inputs), -np.diff(squares, axis=1) / (2 * np.diff(self.points))])

    def rotation(self, centred: np.ndarray) -> np.ndarray:
        """The curvature alone, with a prior variance of 1 over the range."""
        straighten = self._without_line(centred)
        on_grid = self({self.inputs[0]: np.linspace(0, 1, 101)}) @ straighten
        return straighten / np.sqrt(on_grid.var(axis=0).sum())

    @staticmethod
    def _without_line(centred: np.ndarray) -> np.ndarray:
        """The rotation that takes the training rows' straight line out of each parabola."""
        line, pieces = centred[:, 0], centred[:, 1:]
        return np.vstack([-(line @ pieces) / (line @ line), np.eye(pieces.shape[1])])

    def physical(self, axes: Mapping[str, Axis]) -> Labelled:
        axis = axes[self.inputs[0]]
        places = ((0 if axis.is_timed else axis.low) + axis.width * np.array(self.points)) / axis.unit
        digits = next(n for n in range(3, 18) if len({f"{x:.{n}g}" for x in places}) == len(places))
        return [f"slope at {x:.{digits}g}" for x in places], np.tri(len(places)) * self._per_unit(axes)


def spline(name: str, inputs: Inputs, pieces: int) -> Spline:
    """One whose knots follow the data's quantiles, but leave no long stretch of the range bare."""
    even = np.linspace(0, 1, pieces + 1)
    return Spline([name], points=((1 - _EVEN_SHARE) * np.quantile(inputs[name], even) + _EVEN_SHARE * even).tolist())


@dataclass(frozen=True, repr=False)
class Smooth(_MayWrap):
    """A straight line plus a penalised spline, which vanishes where the data show no curve.

    Its coefficients are reported as the slope at each knot.

    Parameters
    ----------
    condition
        The column. Without one there is a curve in each of the conditions given to `fit`.
    knots
        The number of pieces.
    period
        That of a condition that wraps round, such as 360 for a direction. The curve is then a sum of harmonics.
    name, features, prior
        As in `Term`. The prior is that of the mean slope over the training rows, or of each harmonic's amplitude.

    Examples
    --------
    >>> import bayes_shm as bs
    >>> bs.terms.Smooth("yaw", period=360)
    Smooth('yaw', period=360)
    """

    knots: int = 12

    def _check(self) -> None:
        super()._check()
        check_count(self.knots, "The knots of Smooth", 2)

    def _blocks(self, setting: Setting) -> list[Block]:
        if setting.axes[name := self._input(setting)].circular:
            return [Block(self.name, [Harmonics([name], max(1, self.knots // _PIECES_FOR_HARMONIC))], "term_scale")]
        curve = Block(f"{self.name} curve", [spline(name, setting.inputs, self.knots)], "term_scale")
        return [Block(self.name, [simplest(name, setting)]), curve]
