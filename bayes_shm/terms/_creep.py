"""Irreversible movement with time."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any, Literal

import numpy as np

from bayes_shm._columns import check_count
from bayes_shm._errors import InputError
from bayes_shm._priors import Prior
from bayes_shm.terms._axis import Axis, Inputs, Setting
from bayes_shm.terms._block import Basis, Block, Labelled, Parameter, simplest, standardising
from bayes_shm.terms._smooth import Spline
from bayes_shm.terms._term import Term

# The median of the default time constant, in records' lengths, and the deviation of its log. Two deviations reach from
# a settling that is over within the first rows to one that can hardly be told from a straight line.
_TAU_MEDIAN, _TAU_SPREAD = 0.1, 1.5
_WANDER_SPAN = 1 / 6  # records' lengths: two of its twelve pieces, the shortest that they can follow


class Settling(Basis, kind="settling"):
    """log(1 + t / tau), and zero before the training rows. `points` has their span, and `tau` unless it is sampled."""

    def __call__(self, inputs: Inputs, values: Sequence[Any] = (), xp: Any = np) -> Any:
        return xp.log1p(
            xp.maximum(self._x(inputs), 0) * self.points[0] / (values[0] if len(values) else self.points[1])
        )

    def rotation(self, centred: np.ndarray) -> np.ndarray:
        return standardising(centred)

    def physical(self, axes: Mapping[str, Axis]) -> Labelled:
        return ["size"], np.ones((1, 1))


class Bends(Spline, kind="bends"):
    """An integrated random walk, whose slope gains a variance of 1 over the training span."""

    def rotation(self, centred: np.ndarray) -> np.ndarray:
        return self._without_line(centred) * np.sqrt(np.diff(self.points))

    def unseen(self, inputs: Inputs) -> np.ndarray:
        return _outside(self._x(inputs)[:, 0]) ** 3 / 3

    def walk(self, inputs: Inputs, noise: np.ndarray) -> np.ndarray:
        steps = np.diff(_outside(self._x(inputs)[:, 0]), prepend=0)
        changes = noise[0] * np.sqrt(steps)
        return np.cumsum((np.cumsum(changes, axis=1) - changes / 2) * steps + noise[1] * np.sqrt(steps**3 / 12), axis=1)


class Ramps(Basis, kind="ramps"):
    """A random walk in `size` pieces, which gains a variance of 1 over the training span."""

    def __call__(self, inputs: Inputs, values: Sequence[Any] = (), xp: Any = np) -> Any:
        return np.clip(self._x(inputs) * self.size - np.arange(self.size), 0, 1) / np.sqrt(self.size)

    def physical(self, axes: Mapping[str, Axis]) -> Labelled:
        return [f"move {k + 1}" for k in range(self.size)], np.eye(self.size) / np.sqrt(self.size)

    def unseen(self, inputs: Inputs) -> np.ndarray:
        return _outside(self._x(inputs)[:, 0])

    def walk(self, inputs: Inputs, noise: np.ndarray) -> np.ndarray:
        return np.cumsum(noise[0] * np.sqrt(np.diff(self.unseen(inputs), prepend=0)), axis=1)


class SlowerWander(Basis, kind="slower wander"):
    """An Ornstein-Uhlenbeck process of unit variance, held at `size` even knots and joined by straight lines.

    Its time constant, in training spans, is in `points`.
    """

    def __call__(self, inputs: Inputs, values: Sequence[Any] = (), xp: Any = np) -> Any:
        knots, x = np.linspace(0, 1, self.size), self._x(inputs)
        root = np.linalg.cholesky(np.exp(-np.abs(knots - knots[:, None]) / self.points[0]))
        hats = np.maximum(1 - np.abs(np.clip(x, 0, 1) - knots) * (self.size - 1), 0)
        return np.exp(-_outside(x) / self.points[0]) * hats @ root

    def unseen(self, inputs: Inputs) -> np.ndarray:
        return -np.expm1(-2 * _outside(self._x(inputs)[:, 0]) / self.points[0])

    def walk(self, inputs: Inputs, noise: np.ndarray) -> np.ndarray:
        kept = np.exp(-np.diff(_outside(self._x(inputs)[:, 0]), prepend=0) / self.points[0])
        paths = noise[0] * np.sqrt(1 - kept**2)
        for i in range(1, len(kept)):
            paths[:, i] += kept[i] * paths[:, i - 1]
        return paths


def _outside(x: np.ndarray) -> np.ndarray:
    return np.abs(x - np.clip(x, 0, 1))


@dataclass(frozen=True, repr=False)
class Creep(Term):
    """Irreversible movement, counted from the first training record. `fit.drift` gives its rate.

    Parameters
    ----------
    shape
        `"steady"` is a straight line in time. `"settling"` is `log(1 + t / tau)`. `"changing"` has a rate that follows
        a random walk, so it can speed up or slow down. `"wandering"` is steady but for a random walk of the level.
    tau
        The time constant of settling, or a prior for it: in hours where the time holds dates, and otherwise in its own
        unit. Text such as `"30D"` is a fixed one too. By default it is learnt. The features share it.
    knots
        The number of pieces of a random walk, or of the slower wander.
    wander
        Whether the slow state has a second, slower part beside steady or settling creep, lasting a sixth of the record,
        with a scale in each feature that can vanish. Structures often wander over years as well as weeks, and without
        it the rate is too sure. It is left out with `serial=False`, and beside optional creep.
    optional
        Whether steady creep may well be absent from a feature, as the default's is. Its prior then favours zero,
        records without a time are still judged, and beyond the training rows it is carried on as warily as a condition.
    name, features, prior
        As in `Term`. The prior is that of the mean rate over the training rows, in units a year or per unit of a
        numeric time; for settling it is that of the logarithm's coefficient.

    Examples
    --------
    >>> import bayes_shm as bs
    >>> bs.terms.Creep(shape="settling", tau="30D")
    Creep('settling', tau='30D')
    """

    shape: Literal["steady", "settling", "changing", "wandering"] = "steady"
    _: KW_ONLY
    tau: float | str | Prior | None = None
    knots: int = 12
    wander: bool = True
    optional: bool = False

    def _check(self) -> None:
        self._check_duration(self.tau, "tau")
        check_count(self.knots, "The knots of Creep", 2)
        if (self.tau is not None and self.shape != "settling") or (self.optional and self.shape != "steady"):
            raise InputError(f"In {self!r}, only settling creep has a tau, and only steady creep can be optional.")

    @property
    def _is_reversible(self) -> bool:
        return False

    @property
    def _wanders(self) -> bool:
        return self.wander and self.shape in ("steady", "settling") and not self.optional

    def _axes(self, setting: Setting) -> dict[str, Axis]:
        clock, wary = self._clock(setting), self.optional or self.shape == "wandering"
        axes = {
            f"({self.name})": clock.axis(
                "creep" if wary else "time" if self.shape == "changing" else "age", optional=self.optional
            )
        }
        return axes | (
            {f"({self.name} walk)": clock.axis("time", optional=False)}
            if self.shape == "wandering" or self._wanders
            else {}
        )

    def _blocks(self, setting: Setting) -> list[Block]:
        slower = SlowerWander([f"({self.name} walk)"], self.knots + 1, [_WANDER_SPAN])
        walk = Block("slower wander", [slower], "optional_scale", is_wander=True)
        return [*self._own_blocks(setting), *[walk] * self._wanders]

    def _own_blocks(self, setting: Setting) -> list[Block]:
        line, key = simplest(f"({self.name})", setting), f"({self.name})"
        match self.shape:
            case "steady":
                return [Block(self.name, [line], "optional_scale" if self.optional else "slope")]
            case "changing":
                bends = Bends([key], points=np.linspace(0, 1, self.knots + 1).tolist())
                return [Block(self.name, [line]), Block(f"{self.name} curve", [bends], "term_scale")]
            case "wandering":
                label = "drift" if self.name == self._default_name else f"{self.name} walk"
                walk = Block(label, [Ramps([f"({self.name} walk)"], self.knots)], "term_scale")
                return [Block(self.name, [line], "term_scale"), walk]
        clock, name = self._clock(setting), self._variable("tau")
        if isinstance(self.tau, float | str):
            return [Block(self.name, [Settling([key], points=[clock.span, clock.duration(self.tau, self.name)])])]
        prior = self.tau or Prior("LogNormal", mu=math.log(_TAU_MEDIAN * clock.span), sigma=_TAU_SPREAD)
        return [Block(self.name, [Settling([key], points=[clock.span])], parameters=[Parameter(name, name, prior)])]
