"""The POD of trials that record only whether each flaw was found."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar, Literal, Unpack

import numpy as np
import pandas as pd

from bayes_shm._columns import Table, column, refuse_rows
from bayes_shm._errors import InputError, warn
from bayes_shm._priors import Prior
from bayes_shm.inference._settings import SamplingOptions
from bayes_shm.models.pod._design import Design, select
from bayes_shm.models.pod._fit import TIME_PRIORS, PODFit, _PODSpec
from bayes_shm.models.pod._handbook import HandbookFigures, hit_miss_figures, separated
from bayes_shm.models.pod._links import LINKS
from bayes_shm.models.pod._misfit import Test, hit_miss_tests, judge, warn_of

if TYPE_CHECKING:
    import pymc as pm

_OUTCOMES = {"hit": 1, "true": 1, "yes": 1, "miss": 0, "false": 0, "no": 0}


@dataclass(frozen=True, kw_only=True)
class HitMissPOD(_PODSpec):
    """Probability of detection from hits and misses.

    POD = floor + (ceiling − floor) F(intercept + slope · x + coefficient · conditions + effects), where x is the size
    or its logarithm, measured from its mean, and each group and flaw has a normal effect.

    Parameters
    ----------
    link
        F: the logistic or normal distribution function, `"cloglog"` for 1 − exp(−exp η), which leaves zero slowly and
        reaches one quickly, or `"loglog"` for exp(−exp −η), which does the reverse.
    log_size
        Use the logarithm of size.
    floor, ceiling
        The POD of the smallest flaws (false calls) and of the largest (misses unrelated to size). False means 0 and
        1, True estimates the limit, and a number fixes it. With a floor, rows of size zero count as blank trials.
    varying_slope
        Give each group its own slope as well as its own intercept.
    drift
        With `order`, let the response drift steadily from the first reading to the last. Turn it off where time and
        size grow together, as in a fatigue test.
    priors
        Replacements for the defaults, which are set on standardised axes and so hold in any unit.
    """

    link: Literal["logit", "probit", "cloglog", "loglog"] = "logit"
    floor: bool | float = False
    ceiling: bool | float = False

    default_priors: ClassVar[Mapping[str, Prior]] = {
        "intercept": Prior("Normal", mu=0, sigma=2),
        "slope": Prior("LogNormal", mu=0.7, sigma=1),
        "condition": Prior("Normal", mu=0, sigma=1),
        "group_sd": Prior("HalfStudentT", nu=4, sigma=0.5),
        "slope_sd": Prior("HalfNormal", sigma=0.25),
        "correlation": Prior("Beta", alpha=2, beta=2),
        **TIME_PRIORS,
        "floor": Prior("Beta", alpha=1, beta=9),
        "ceiling": Prior("Beta", alpha=9, beta=1),
    }

    def _check(self) -> None:
        least, most = self._fixed_limits
        if not 0 <= least < most <= 1:
            raise InputError(
                f"floor={self.floor} and ceiling={self.ceiling} must be probabilities with the floor the lower, "
                "or True to be estimated, or False to be left out."
            )
        if most == 1 and self.ceiling is not True:  # 1.0 would compare equal to True, which means another model
            object.__setattr__(self, "ceiling", False)

    @property
    def _fixed_limits(self) -> tuple[float, float]:
        """The floor and ceiling, with 0 and 1 for those that are estimated."""
        return (
            0.0 if isinstance(self.floor, bool) else self.floor,
            1.0 if isinstance(self.ceiling, bool) else self.ceiling,
        )

    @property
    def _has_limits(self) -> bool:
        """Whether the curve may stop short of 0 or 1."""
        return self.floor is True or self.ceiling is True or self._fixed_limits != (0.0, 1.0)

    def build(
        self,
        data: Table,
        size: str,
        hit: str,
        *,
        conditions: str | Sequence[str] | None = None,
        group: str | Sequence[str] | None = None,
        flaw: str | None = None,
        order: str | None = None,
    ) -> "pm.Model":
        """The plain PyMC model; the arguments are those of `fit`."""
        from bayes_shm.models.pod._graph import hit_miss_model

        return hit_miss_model(self, *self._trials(*select(data, size, {"hit": hit}, conditions, group, flaw, order)))

    def fit(
        self,
        data: Table,
        size: str,
        hit: str,
        *,
        conditions: str | Sequence[str] | None = None,
        group: str | Sequence[str] | None = None,
        flaw: str | None = None,
        order: str | None = None,
        **sampling: Unpack[SamplingOptions],
    ) -> "HitMissPODFit":
        """Sample the posterior.

        Parameters
        ----------
        data
            One row for each trial.
        size, hit
            The columns of the true size, in any unit, and of the outcome: 1 or 0, true or false, hit or miss.
        conditions
            Numeric columns that shift the curve.
        group
            One or several columns, such as specimen, sensor and inspector, whose labels each share an effect.
        flaw
            The column that names each flaw, where flaws were read more than once.
        order
            The column, of numbers or dates, that says when each row was read. Errors are then correlated from
            reading to reading, within each label of the first `group`, and may drift; curves are those of the last
            reading. For the correlation along growing cracks alone, name the size column.
        **sampling
            The settings of `Sampling`, such as `draws` and `random_seed`.
        """
        frame, columns = select(data, size, {"hit": hit}, conditions, group, flaw, order)
        design, hits = self._trials(frame, columns)
        for weakness in _weaknesses(design, hits, hit):
            warn(weakness)
        fit = HitMissPODFit(self, frame, columns, *self._sample(self.build(frame, **columns), design, hits, sampling))
        warn_of(fit._verdict)
        return fit

    def handbook(self, data: Table, size: str, hit: str, *, flaw: str | None = None) -> HandbookFigures:
        """The maximum-likelihood `a50`, `a90` and `a90_95` of MIL-HDBK-1823A, with no sampling.

        a90/95 is where the profile deviance of a90 has risen by 3.84, as in the handbook's examples. With `flaw`, the
        deviance is divided by the mean number of readings of a flaw. A warning says where the trials contradict the
        curve; see `PODFit.check`.
        """
        frame, columns = select(data, size, {"hit": hit}, None, None, flaw)
        if self._has_limits:
            warn("The handbook's curve has no floor or ceiling, so its figures leave them out, with any blank trials.")
            design = self._design(frame, columns)
            frame = frame[~design.axis.blank(design.sizes)]
        design, hits = self._trials(frame, columns)
        figures = hit_miss_figures(design, hits, LINKS[self.link])
        if not np.isnan(figures["a90"]):
            warn_of(
                judge(hit_miss_tests(design, hits, LINKS[self.link]), design, hits, figures["a90"], figures["a90_95"])
            )
        return figures

    def _trials(self, frame: pd.DataFrame, columns: Mapping[str, Any]) -> tuple[Design, np.ndarray]:
        design = self._design(frame, columns)
        blank = design.axis.blank(design.sizes) & (not self.floor)
        cure = "Use floor=True to count such rows as blank trials, or log_size=False"
        refuse_rows(frame[columns["size"]], blank, "a size of zero, which has no logarithm,", cure)
        return design, _read_hits(frame, columns["hit"])


def _weaknesses(design: Design, hits: np.ndarray, name: str) -> Iterator[str]:
    yield from design.weaknesses(hits, name)
    if np.ptp(hits) == 0:
        yield (
            f"Every trial is a {'hit' if hits[0] else 'miss'} (complete separation), so the curve is wide and "
            f"leans on the priors. Test {'smaller' if hits[0] else 'larger'} flaws."
        )
    elif separated(design.sizes, hits):
        yield (
            "No miss is larger than any hit (complete separation), so only the prior limits how steep the curve "
            "is. Test more flaws near the size where misses turn to hits."
        )


def _read_hits(frame: pd.DataFrame, name: str) -> np.ndarray:
    values = column(frame, name)
    plain = [_OUTCOMES.get(value.strip().casefold(), value) if isinstance(value, str) else value for value in values]
    hits = pd.to_numeric(pd.Series(plain, dtype=object), errors="coerce").to_numpy(dtype=float, na_value=np.nan)
    refuse_rows(values, ~np.isin(hits, (0, 1)), "neither a hit nor a miss", "Write 1 for a hit and 0 for a miss")
    return hits.astype(int)


class HitMissPODFit(PODFit[HitMissPOD]):
    """A fitted `HitMissPOD`, with the methods of `PODFit`."""

    def replicate(self, rng: np.random.Generator) -> dict[str, np.ndarray]:
        """The training trials' outcomes, simulated again for each draw."""
        pod = self._probability(self._training_predictor(), np.zeros((1, 1)))
        return {"hit": rng.binomial(1, np.where(self._design.axis.blank(self._design.sizes), self._floor(), pod))}

    def _response(self, frame: pd.DataFrame) -> np.ndarray:
        return _read_hits(frame, self.columns["hit"])

    def _weaknesses(self) -> Iterator[str]:
        return _weaknesses(self._design, self._response(self._data), self.columns["hit"])

    def _tests(self) -> tuple[list[Test], np.ndarray]:
        hits, limits = self._response(self._data), (float(np.mean(self._floor())), float(np.mean(self._ceiling())))
        return hit_miss_tests(self._design, hits, LINKS[self.spec.link], self._offset(), limits), hits

    def _floor(self) -> np.ndarray | float:
        return self.draws("floor")[:, None] if self.spec.floor is True else self.spec._fixed_limits[0]

    def _ceiling(self) -> np.ndarray | float:
        return self.draws("ceiling")[:, None] if self.spec.ceiling is True else self.spec._fixed_limits[1]

    def _probability(self, mean: np.ndarray, variance: np.ndarray) -> np.ndarray:
        return self._floor() + (self._ceiling() - self._floor()) * LINKS[self.spec.link].average(mean, variance)

    def _log_density(
        self, response: np.ndarray, mean: np.ndarray, variance: np.ndarray, blank: np.ndarray
    ) -> np.ndarray:
        if not (self.spec._has_limits or variance.any() or blank.any()):
            return LINKS[self.spec.link].log_probability(response, mean)
        pod = np.where(blank, self._floor(), self._probability(mean, variance))
        return np.log(np.maximum(np.where(response, pod, 1 - pod), 1e-300))
