"""The design S-N curves of EN 1993-1-9 and DNV-RP-C203, with the scatter that lies behind them."""

from dataclasses import dataclass
from typing import Any, Literal, NamedTuple, NoReturn

import numpy as np
import xarray as xr
from scipy import special

from bayes_shm._columns import Table, as_frame, check_probability, record_index
from bayes_shm._errors import InputError, unknown
from bayes_shm._messages import option
from bayes_shm._shared import interval_attrs
from bayes_shm.models._spec import Spec
from bayes_shm.models.sn_curve._curve import Curve
from bayes_shm.models.sn_curve._data import positive
from bayes_shm.models.sn_curve._life import Strengths

# EN 1993-1-9:2005, direct stress: the detail categories, which are the ranges in MPa at two million cycles.
_CATEGORIES = (160, 140, 125, 112, 100, 90, 80, 71, 63, 56, 50, 45, 40, 36)
# DNV-RP-C203, April 2016, tables 2-1 and 2-2: the first slope, its log10 intercept in air and in seawater with
# cathodic protection, and the intercept of the second slope, which is 5.
_CLASSES = {
    "B1": (4, 15.117, 14.917, 17.146),
    "B2": (4, 14.885, 14.685, 16.856),
    "C": (3, 12.592, 12.192, 16.320),
    "C1": (3, 12.449, 12.049, 16.081),
    "C2": (3, 12.301, 11.901, 15.835),
    "D": (3, 12.164, 11.764, 15.606),
    "E": (3, 12.010, 11.610, 15.350),
    "F": (3, 11.855, 11.455, 15.091),
    "F1": (3, 11.699, 11.299, 14.832),
    "F3": (3, 11.546, 11.146, 14.576),
    "G": (3, 11.398, 10.998, 14.330),
    "W1": (3, 11.261, 10.861, 14.101),
    "W2": (3, 11.107, 10.707, 13.845),
    "W3": (3, 10.970, 10.570, 13.617),
}
_SECOND_SLOPE = 5  # in both standards
_FEWEST_CYCLES = 1e4  # where the standards' curves begin: shorter lives are low-cycle fatigue


class _Lines(NamedTuple):
    """`log10 N = intercept - slope log10 S` along two lines, of which the longer life holds, up to a cut-off."""

    slope: float
    first: float
    second: float
    cut_off: float  # log10 N
    deviations: float  # by which the curve lies below the mean

    def log10_life(self, stress: np.ndarray) -> np.ndarray:
        life = np.maximum(self.first - self.slope * np.log10(stress), self.second - _SECOND_SLOPE * np.log10(stress))
        return np.where(life > self.cut_off, np.inf, life)


@dataclass(frozen=True, kw_only=True)
class DesignCurve(Spec, Curve):
    """A standard's S-N curve for a steel detail, for those who have no tests. It needs no fit.

    A design curve is a low quantile of the lives: 5 % in EN 1993-1-9:2005, and 2.3 %, two standard deviations below
    the mean, in DNV-RP-C203 of April 2016. Probabilities come from the mean curve and the scatter about it. No partial
    factor or correction for thickness is applied: put those in the `stress_factor` of `life`.

    Parameters
    ----------
    standard
        `"DNV-RP-C203 seawater"` is with cathodic protection.
    detail
        The detail category, from 36 to 160, or the class, from `"B1"` to `"W3"`.
    log10_sd
        The scatter of log10 N. The default is DNV's; EN 1993-1-9 states none, and the same is assumed.
    priors
        A design curve has none.

    Examples
    --------
    >>> import bayes_shm as bs
    >>> import pandas as pd
    >>> curve = bs.DesignCurve(standard="EN 1993-1-9", detail=80)
    >>> round(curve.predict(pd.DataFrame({"stress": [80.0]}))["design"].item())
    2000000
    """

    standard: Literal["EN 1993-1-9", "DNV-RP-C203 air", "DNV-RP-C203 seawater"]
    detail: int | str
    log10_sd: float = 0.2

    def _check(self) -> None:
        valid = list(map(str, _CATEGORIES if self.standard == "EN 1993-1-9" else _CLASSES))
        if str(self.detail) not in valid:
            raise unknown(f"detail of {self.standard}:", self.detail, valid)
        if not 0 < self.log10_sd < np.inf:
            raise InputError(option("log10_sd", self.log10_sd) + " must be positive.")

    @property
    def _lines(self) -> _Lines:
        if self.standard == "EN 1993-1-9":  # a slope of 3 to five million cycles, then of 5 to a hundred million
            first = np.log10(2e6 * int(self.detail) ** 3)
            knee = (first - np.log10(5e6)) / 3
            return _Lines(3, first, np.log10(5e6) + _SECOND_SLOPE * knee, 8, special.ndtri(0.95))
        slope, air, seawater, second = _CLASSES[str(self.detail)]
        return _Lines(slope, air if self.standard.endswith("air") else seawater, second, np.inf, 2)

    @property
    def quantile(self) -> float:
        """The share of details that fail before the design curve's life."""
        return float(special.ndtr(-self._lines.deviations))

    def predict(self, data: Table, *, stress: str = "stress", ci_prob: float = 0.9) -> xr.Dataset:
        """The cycles to failure that Miner's sum takes at each row's stress range.

        Parameters
        ----------
        data, stress
            The rows, and their column of stress ranges in MPa.
        ci_prob
            The probability that a life falls between `lower` and `upper`.

        Returns
        -------
        xarray.Dataset
            `design`, `median`, `lower` and `upper` along `record`; infinite below a cut-off.
        """
        frame, lines = as_frame(data), self._lines
        design, half = 10 ** lines.log10_life(positive(frame, stress)), (1 + check_probability(ci_prob, "ci_prob")) / 2
        scores = {"design": -lines.deviations, "median": 0, "lower": -special.ndtri(half), "upper": special.ndtri(half)}
        lives = {
            name: ("record", design * 10 ** (self.log10_sd * (lines.deviations + z))) for name, z in scores.items()
        }
        return xr.Dataset(lives, {"record": record_index(frame)}, interval_attrs(ci_prob))

    def build(self, data: Any, *args: Any, **kwargs: Any) -> NoReturn:
        # There is nothing to learn, so `fit` refuses too.
        raise InputError("A design curve is not fitted. Ask it for the life directly, or fit an SNCurve to tests.")

    fit = build

    def _strengths(self, scores: np.ndarray, group: str | None) -> Strengths:
        if group is not None:
            raise InputError("A design curve has no batches. Leave out " + option("group") + ".")
        lines, sd = self._lines, self.log10_sd * np.log(10)
        return Strengths(
            lambda stress: np.log(10) * lines.log10_life(stress) + lines.deviations * sd,
            np.full(len(scores), sd),
            (0.0, 10 ** ((lines.first - np.log10(_FEWEST_CYCLES)) / lines.slope)),
            [],
            lines.deviations * sd,
        )

    def __str__(self) -> str:
        return (
            f"Design curve of {self.standard}, detail {self.detail}: the {self.quantile:.1%} quantile of lives whose "
            f"log10 has a deviation of {self.log10_sd:g}"
        )
