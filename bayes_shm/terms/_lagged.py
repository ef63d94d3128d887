"""A first-order response to a condition, as of a heavy deck to the air or of a well to the rain."""

import functools
import math
from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np

from bayes_shm._priors import Prior
from bayes_shm.terms._axis import Axis, Clock, Inputs, Setting
from bayes_shm.terms._block import Basis, Block, Labelled, Parameter, simplest, standardising
from bayes_shm.terms._term import _OfCondition

_SHORTEST = 1 / 16  # of a step: exp(-16) of the past is left, so a shorter time constant changes nothing
_LONGEST = 4.0  # records' lengths: the response is then an integral of the condition, and a longer one is no different
_NODES_IN_E_FOLD = 3  # with `_LEAST_NODES` this interpolates to about 1e-4 of the response, which a test checks
_LEAST_NODES = 8  # and the count is a multiple of this, so that refits share a compiled graph
_PRIOR_QUANTILES = 20_000  # their outermost lie four deviations out, and bound the time constants that are needed


class Response(Basis, kind="response"):
    """A running mean at any time constant, interpolated between those of the input.

    The running mean is a smooth function of the log of its time constant. So it is computed once, at `size` Chebyshev
    nodes between the two logs in `points`, and any other is a weighted sum of those. Neither the graph nor the sampler
    then has to run the recursion.
    """

    def __call__(self, inputs: Inputs, values: Sequence[Any] = (), xp: Any = np) -> Any:
        return (inputs[self.inputs[0]] @ self._weights(values[0], xp))[:, None]

    def _weights(self, tau: Any, xp: Any) -> Any:
        low, high = self.points
        place = xp.clip((2 * xp.log(tau) - low - high) / (high - low), -1 + 1e-9, 1 - 1e-9)
        return _to_nodes(self.size) @ xp.cos(np.arange(self.size) * xp.arccos(place))

    def rotation(self, centred: np.ndarray) -> np.ndarray:
        return standardising(centred)

    def physical(self, axes: Mapping[str, Axis]) -> Labelled:
        return ["slope"], np.array([[self._per_unit(axes)]])

    def unrecorded(self, guessed: Inputs, values: Any) -> np.ndarray:
        return np.clip(self(guessed, values)[:, 0], 0, 1)


def _angles(count: int) -> np.ndarray:
    return np.pi * (np.arange(count) + 0.5) / count


@functools.cache
def _to_nodes(count: int) -> np.ndarray:
    """The matrix (node, degree) that turns the values of Chebyshev's polynomials into interpolation weights."""
    return np.cos(np.outer(_angles(count), np.arange(count))) * np.where(np.arange(count), 2, 1) / count


@dataclass(frozen=True, repr=False)
class Lagged(_OfCondition):
    """The running mean `m += (1 - exp(-dt / tau)) (x - m)` of a condition, times a coefficient.

    It runs over every row that has the condition, with or without features, or over the `weather` given to `fit`. The
    coefficient is the effect of a lasting change of one unit, once it has settled.

    Parameters
    ----------
    condition
        The column. Without one there is a lag of each of the conditions given to `fit`.
    tau
        The time constant, or a prior for it: in hours where the time holds dates, and otherwise in its own unit. Text
        such as `"10D"` is a fixed one too. By default it is learnt, from about one step to a quarter of the record.
        The features share it.
    relative
        Take the running mean less the present value, so that the condition's own term gives the settled effect.
    optional
        Whether it may well be absent from a feature, as the default's are. Its prior then favours zero, and records
        without a time are still judged.
    name, features, prior
        As in `Term`. The prior is that of the coefficient.

    Examples
    --------
    >>> import bayes_shm as bs
    >>> bs.terms.Lagged("air").name, bs.terms.Lagged("air", tau="10D").name
    ('air_lag', 'air_lag_10D')
    """

    tau: float | str | Prior | None = None
    _: KW_ONLY
    relative: bool = False
    optional: bool = False

    _is_direct = False

    def _check(self) -> None:
        self._check_duration(self.tau, "tau")

    @property
    def _suffix(self) -> list[str]:
        return [
            "lag",
            *([f"{self.tau:g}"] if isinstance(self.tau, float) else [self.tau] if isinstance(self.tau, str) else []),
        ]

    @property
    def _default_name(self) -> str:
        return "_".join([self.condition, *self._suffix]) if self.condition else ""

    @property
    def _key(self) -> str:
        return self._label(" ".join([str(self.condition), *self._suffix]))

    def _tau_prior(self, clock: Clock) -> Prior:
        """By default two deviations on each side of the median reach one step and a quarter of the record."""
        if isinstance(self.tau, Prior):
            return self.tau
        low = math.log(clock.steps[str(self.condition)])
        high = max(math.log(clock.span / 4), low + 2)
        return Prior("LogNormal", mu=(low + high) / 2, sigma=(high - low) / 4)

    def _response(self, clock: Clock) -> Response:
        bounds = _SHORTEST * clock.steps[str(self.condition)], _LONGEST * clock.span
        low, high = np.log(np.clip(self._tau_prior(clock)._quantiles(_PRIOR_QUANTILES)[[0, -1]], *bounds))
        return Response(
            [f"({self._key})"],
            _LEAST_NODES * (1 + math.ceil(_NODES_IN_E_FOLD * (high - low) / _LEAST_NODES)),
            [low - 0.01, high + 0.01],
        )

    def _axes(self, setting: Setting) -> dict[str, Axis]:
        clock, of = self._clock(setting), setting.axes[self._input(setting)]
        if isinstance(self.tau, float | str):
            lag, spans = clock.duration(self.tau, self.name), None
        else:
            basis, lag = self._response(clock), float(self._tau_prior(clock)._quantiles(1)[0])
            spans = np.exp(np.mean(basis.points) + np.ptp(basis.points) / 2 * np.cos(_angles(basis.size))).tolist()
        low, fill = (0.0, 0.0) if self.relative else (of.low, float(setting.inputs[of.column].mean()))
        own = {"lag": lag, "spans": spans, "relative": self.relative, "optional": self.optional, "fill": fill}
        return {f"({self._key})": Axis(of.column, low, of.width, **own)}  # type: ignore[arg-type]

    def _blocks(self, setting: Setting) -> list[Block]:
        prior = "optional_scale" if self.optional else "slope"
        if isinstance(self.tau, float | str):
            return [Block(self._key, [simplest(f"({self._key})", setting)], prior)]
        clock, name = self._clock(setting), self._variable("tau")
        return [Block(self._key, [self._response(clock)], prior, [Parameter(name, name, self._tau_prior(clock))])]
