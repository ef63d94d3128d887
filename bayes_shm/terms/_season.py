"""A cycle in time."""

from dataclasses import KW_ONLY, dataclass

from bayes_shm._columns import check_count
from bayes_shm._errors import InputError
from bayes_shm.terms._axis import YEAR_HOURS, Axis, Setting
from bayes_shm.terms._block import Block, Harmonics
from bayes_shm.terms._term import Term


@dataclass(frozen=True, repr=False)
class Season(Term):
    """Harmonics of the year, or of another period. They share a learned scale, so unneeded ones vanish.

    The amplitudes are reported for cosines and sines whose phase is zero at the start of 1970, or at time zero.

    Parameters
    ----------
    period
        Text such as `"1D"`, or a number: of hours where the time holds dates, and otherwise of its own unit.
    harmonics
        How many. Two is the custom for dams.
    optional
        Whether it may well be absent from a feature, as the default's is. Its prior then favours zero, and records
        without a time are still judged.
    name, features, prior
        As in `Term`. The prior is that of each amplitude, and replaces their learned scale.

    Examples
    --------
    >>> import bayes_shm as bs
    >>> bs.terms.Season("1D", name="day")
    Season('1D', name='day')
    """

    period: float | str | None = None
    harmonics: int = 2
    _: KW_ONLY
    optional: bool = False

    def _check(self) -> None:
        self._check_duration(self.period, "period")
        check_count(self.harmonics, "The harmonics of Season")

    def _axes(self, setting: Setting) -> dict[str, Axis]:
        clock = self._clock(setting)
        if self.period is None and not clock.is_dated:
            raise InputError(f"A yearly season needs dates in {clock.column!r}. Or give its period, such as 365.25.")
        period = YEAR_HOURS if self.period is None else clock.duration(self.period, self.name)
        return {f"({self.name})": Axis(clock.column, width=period, circular=True, optional=self.optional, role="time")}

    def _blocks(self, setting: Setting) -> list[Block]:
        basis = Harmonics([f"({self.name})"], self.harmonics)
        return [Block(self.name, [basis], "optional_scale" if self.optional else "term_scale")]
