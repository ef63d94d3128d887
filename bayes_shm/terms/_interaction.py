"""Two conditions whose effects do not simply add."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from bayes_shm._errors import InputError
from bayes_shm.terms._axis import Axis, Inputs, Setting
from bayes_shm.terms._block import Basis, Block, Harmonics, Labelled, simplest
from bayes_shm.terms._term import Term

_WAVES = 4  # columns for each condition of a curved interaction, whose product has the square of that


class Cosines(Basis, kind="cosines"):
    """`size` half waves over the range. The shorter are expected to be smaller."""

    def __call__(self, inputs: Inputs, values: Sequence[Any] = (), xp: Any = np) -> Any:
        order = np.arange(1, self.size + 1)
        return np.cos(np.pi * order * self._x(inputs)) / order

    def physical(self, axes: Mapping[str, Axis]) -> Labelled:
        order = np.arange(1, self.size + 1)
        return [f"half wave {k}" for k in order], np.diag(1 / order)


@dataclass(frozen=True, repr=False)
class Interaction(Term):
    """The product of two conditions, each less its training mean. It vanishes where the data show none.

    It holds neither condition's own effect, so give each its own term too. Those also say whether a condition is
    categorical or circular.

    Parameters
    ----------
    first, second
        The columns.
    curved
        Take the product of two smooth curves, in place of two straight lines.
    name, features, prior
        As in `Term`. The prior is that of each coefficient, and replaces their learned scale.

    Examples
    --------
    >>> import bayes_shm as bs
    >>> bs.terms.Interaction("wind", "rpm").name
    'wind_x_rpm'
    """

    first: str
    second: str
    curved: bool = False

    def _check(self) -> None:
        if self.first == self.second:
            raise InputError(
                f"An Interaction pairs two different conditions, not {self.first!r} twice. Use Polynomial."
            )

    @property
    def _default_name(self) -> str:
        return f"{self.first}_x_{self.second}"

    @property
    def _conditions(self) -> tuple[str, ...]:
        return self.first, self.second

    def _blocks(self, setting: Setting) -> list[Block]:
        def basis(name: str) -> Basis:
            if not self.curved or setting.axes[name].levels is not None:
                return simplest(name, setting)
            return Harmonics([name], _WAVES // 2) if setting.axes[name].circular else Cosines([name], _WAVES)

        return [Block(self._label(" x ".join(self._conditions)), list(map(basis, self._conditions)), "term_scale")]
