"""A straight line in a condition."""

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass

from bayes_shm.terms._axis import Setting
from bayes_shm.terms._block import Block, simplest
from bayes_shm.terms._term import _OfCondition


@dataclass(frozen=True, repr=False)
class _MayWrap(_OfCondition):
    """A term whose condition may be a direction."""

    _: KW_ONLY
    period: float | None = None

    _wraps = True

    def _check(self) -> None:
        self._check_duration(self.period, "period")

    @property
    def _periods(self) -> Mapping[str, float]:
        return {self.condition: self.period} if self.condition and self.period else {}


@dataclass(frozen=True, repr=False)
class Linear(_MayWrap):
    """A straight line in one condition.

    Parameters
    ----------
    condition
        The column. Without one there is a line in each of the conditions given to `fit`.
    period
        That of a condition that wraps round, such as 360 for a direction. The line is then one cosine and one sine.
    name, features, prior
        As in `Term`. The prior is that of the slope.

    Examples
    --------
    >>> import bayes_shm as bs
    >>> bs.terms.Linear("temp").name
    'temp'
    """

    _bends = False

    def _blocks(self, setting: Setting) -> list[Block]:
        return [Block(self.name, [simplest(self._input(setting), setting)])]
