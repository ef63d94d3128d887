"""The POD of trials that record a signal, which counts as a detection above a threshold."""

import functools
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar, Literal, Unpack

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike
from scipy.special import ndtr

from bayes_shm._columns import Table, check_probability, check_varies, column, numeric, refuse_rows
from bayes_shm._errors import InputError, warn
from bayes_shm._priors import Prior
from bayes_shm.inference._settings import SamplingOptions
from bayes_shm.models._shared import interval_attrs
from bayes_shm.models.pod._design import Axis, Design, select
from bayes_shm.models.pod._fit import TIME_PRIORS, Group, PODFit, _PODSpec
from bayes_shm.models.pod._handbook import HandbookFigures, signal_figures
from bayes_shm.models.pod._links import censored_normal
from bayes_shm.models.pod._misfit import Test, judge, signal_tests, warn_of
from bayes_shm.models.pod._noise import fit_noise

if TYPE_CHECKING:
    import pymc as pm

_TRADEOFF_RATES = np.geomspace(0.3, 1e-5, 14)
_RESPONSE_POINTS = 60


@dataclass(frozen=True, kw_only=True)
class SignalPOD(_PODSpec):
    """Probability of detection from a signal that grows with size: the "â versus a" analysis.

    y ~ Normal(intercept + slope · x + coefficient · conditions + effects, scatter) and POD = P(signal > decision),
    where y is the signal or its logarithm, x is the size or its logarithm, measured from its mean, and each group
    and flaw has a normal effect.

    Parameters
    ----------
    decision
        The signal above which a flaw is called.
    floor, ceiling
        The least and greatest signal that can be recorded. A reading at or beyond one is censored there.
    log_size, log_signal
        Use the logarithm of that axis.
    varying_slope
        Give each group in which sizes vary its own slope as well as its own intercept, as sensors fixed over a
        growing crack need.
    drift
        With `order`, let the response drift steadily from the first reading to the last. Turn it off where time and
        size grow together, as in a fatigue test.
    priors
        Replacements for the defaults, which are set on standardised axes and so hold in any unit.
    """

    decision: float
    floor: float | None = None
    ceiling: float | None = None
    log_signal: bool = False
    varying_slope: bool = True

    default_priors: ClassVar[Mapping[str, Prior]] = {
        "intercept": Prior("Normal", mu=0, sigma=3),
        "slope": Prior("HalfStudentT", nu=4, sigma=2),
        "scatter": Prior("LogNormal", mu=-1, sigma=1.5),
        "condition": Prior("Normal", mu=0, sigma=1),
        "group_sd": Prior("HalfStudentT", nu=4, sigma=0.5),
        "slope_sd": Prior("HalfStudentT", nu=4, sigma=0.15),
        "correlation": Prior("Beta", alpha=2, beta=2),
        **TIME_PRIORS,
    }

    def _check(self) -> None:
        self._check_decision(self.decision)
        if self._limits[0] >= self._limits[1]:
            raise InputError(f"floor={self.floor} must be below ceiling={self.ceiling}.")

    def _check_decision(self, decision: float) -> None:
        if not math.isfinite(decision) or (self.log_signal and decision <= 0):
            raise InputError(
                f"decision={decision} must be finite, and positive with log_signal=True. "
                "Give it in the signal's own unit, not as a logarithm."
            )

    @property
    def _limits(self) -> tuple[float, float]:
        """The floor and ceiling, infinite where there is none."""
        return -math.inf if self.floor is None else self.floor, math.inf if self.ceiling is None else self.ceiling

    def build(
        self,
        data: Table,
        size: str,
        signal: str,
        *,
        conditions: str | Sequence[str] | None = None,
        group: str | Sequence[str] | None = None,
        flaw: str | None = None,
        order: str | None = None,
    ) -> "pm.Model":
        """The plain PyMC model; the arguments are those of `fit`."""
        from bayes_shm.models.pod._graph import signal_model

        return signal_model(
            self, *self._trials(*select(data, size, {"signal": signal}, conditions, group, flaw, order))
        )

    def fit(
        self,
        data: Table,
        size: str,
        signal: str,
        *,
        conditions: str | Sequence[str] | None = None,
        group: str | Sequence[str] | None = None,
        flaw: str | None = None,
        order: str | None = None,
        **sampling: Unpack[SamplingOptions],
    ) -> "SignalPODFit":
        """Sample the posterior.

        Parameters
        ----------
        data
            One row for each reading.
        size, signal
            The columns of the true size and of the signal, in any units.
        conditions
            Numeric columns that shift the signal.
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
        frame, columns = select(data, size, {"signal": signal}, conditions, group, flaw, order)
        design, signals, _ = self._trials(frame, columns)
        for weakness in design.weaknesses(signals, signal):
            warn(weakness)
        if not self._limits[0] <= self.decision <= self._limits[1]:
            warn(f"decision={self.decision:g} lies outside the floor and ceiling, where no signal can be read.")
        fit = SignalPODFit(self, frame, columns, *self._sample(self.build(frame, **columns), design, signals, sampling))
        warn_of(fit._verdict)
        return fit

    def handbook(self, data: Table, size: str, signal: str, *, flaw: str | None = None) -> HandbookFigures:
        """The maximum-likelihood `a50`, `a90` and `a90_95` of MIL-HDBK-1823A, with no sampling.

        a90/95 is 1.645 delta-method standard errors above a90 on the size's axis. With `flaw`, the covariance is
        multiplied by the mean number of readings of a flaw. A warning says where the trials contradict the curve; see
        `PODFit.check`.
        """
        design, signals, axis = self._trials(*select(data, size, {"signal": signal}, None, None, flaw))
        standard = self._standardised(signals, axis, self.decision)
        figures = signal_figures(design, *standard)
        if not np.isnan(figures["a90"]):
            warn_of(
                judge(
                    signal_tests(design, *standard), design, signals > self.decision, figures["a90"], figures["a90_95"]
                )
            )
        return figures

    def _standardised(self, signals: np.ndarray, axis: Axis, decision: float) -> tuple[np.ndarray, np.ndarray, float]:
        """The signals, the side on which each is censored, and the threshold."""
        return axis.offset(signals) / axis.scale, self._side(signals), float(axis.offset(decision)) / axis.scale

    def _trials(self, frame: pd.DataFrame, columns: Mapping[str, Any]) -> tuple[Design, np.ndarray, Axis]:
        design, signals = self._design(frame, columns), self._signals(frame, columns["signal"])
        cure = "Use log_size=False, or leave such rows out and give their signals to false_calls as noise"
        blank = design.axis.blank(design.sizes)
        refuse_rows(frame[columns["size"]], blank, "a size of zero, which has no logarithm,", cure)
        if self._side(signals).all():
            raise InputError(
                f"All rows of column {columns['signal']!r} are at or beyond the floor or ceiling. "
                "Give both in the signal's own unit, or use HitMissPOD."
            )
        check_varies(signals[:, None], [columns["signal"]])
        return design, signals, Axis.of(signals, log=self.log_signal)

    def _signals(self, frame: pd.DataFrame, name: str) -> np.ndarray:
        signals, given = np.clip(numeric(frame, [name], allow_missing=True)[:, 0], *self._limits), column(frame, name)
        refuse_rows(given, np.isnan(signals), "a missing value", "If too small to read, set it to the floor")
        cure = "Set a floor above zero, or use log_signal=False"
        refuse_rows(given, (signals <= 0) & self.log_signal, "a signal with no logarithm", cure)
        return signals

    def _side(self, signals: np.ndarray) -> np.ndarray:
        return 1.0 * (signals >= self._limits[1]) - 1.0 * (signals <= self._limits[0])

    def _placed(self, signals: Any) -> Any:
        return np.log(signals) if self.log_signal else signals

    def _unplaced(self, values: np.ndarray) -> np.ndarray:
        return np.exp(np.minimum(values, 700)) if self.log_signal else values


class SignalPODFit(PODFit[SignalPOD]):
    """A fitted `SignalPOD`, with the methods of `PODFit` and those below."""

    def false_calls(
        self,
        noise: ArrayLike,
        *,
        distribution: Literal["normal", "lognormal", "weibull"] = "normal",
        decision: ArrayLike | None = None,
        false_alarm_rate: ArrayLike | None = None,
        ci_prob: float = 0.9,
        group: Group = None,
        conditions: Mapping[str, float] | None = None,
        new_group: bool = False,
    ) -> xr.Dataset:
        """What each decision threshold costs in false calls, and which sizes it finds.

        Parameters
        ----------
        noise
            Independent signals measured where there is no flaw. Those at or below the floor are censored.
        distribution
            The distribution fitted to them. Rates much below one over their number rest on this choice.
        decision, false_alarm_rate
            The thresholds to try, and rates whose thresholds are to be found. With neither, the fit's own threshold
            and those for rates from 0.3 down to 0.00001.
        ci_prob
            The probability of the rate's interval.
        group, conditions, new_group
            Which curve is meant; see `PODFit`.

        Returns
        -------
        xarray.Dataset
            Along `decision`: the posterior mean `false_alarm_rate` with `lower` and `upper`, and the entries of
            `summary`.
        """
        ci_prob, fitted = check_probability(ci_prob, "ci_prob"), fit_noise(noise, distribution, self.spec._limits[0])
        given = numeric(pd.DataFrame({"decision": np.ravel([] if decision is None else decision)}), ["decision"])[:, 0]
        rates = np.ravel([] if false_alarm_rate is None else false_alarm_rate).tolist()
        thresholds = [*given, *(fitted.threshold(check_probability(rate, "false_alarm_rate")) for rate in rates)]
        if not thresholds:
            usual = map(fitted.threshold, _TRADEOFF_RATES)
            thresholds = [self.spec.decision, *(value for value in usual if value > 0 or not self.spec.log_signal)]
        rows = {}
        for threshold in sorted(thresholds):
            self.spec._check_decision(threshold)
            rate = fitted.exceedance(threshold)
            lower, upper = np.quantile(rate, [(1 - ci_prob) / 2, (1 + ci_prob) / 2])
            exceedance = functools.partial(self._exceedance, threshold)
            verdict = self._judged(*self._tests(threshold), exceedance)
            summary = self._summary(self._curve(group, conditions, new_group, exceedance), verdict)
            rows[threshold] = {"false_alarm_rate": rate.mean(), "lower": lower, "upper": upper, **summary}
        table = pd.DataFrame.from_dict(rows, orient="index").rename_axis("decision")
        return table.to_xarray().assign_attrs(
            interval_attrs(ci_prob), decision=self.spec.decision, size=self.columns["size"]
        )

    def response(
        self,
        *,
        ci_prob: float = 0.9,
        group: Group = None,
        conditions: Mapping[str, float] | None = None,
        new_group: bool = False,
    ) -> xr.Dataset:
        """The `median` signal over the sizes tested, and the range `lower` to `upper` of a further, uncensored one."""
        ci_prob, rng = check_probability(ci_prob, "ci_prob"), np.random.default_rng(0)
        sizes = self._grid(_RESPONSE_POINTS)
        mixture, weights = self._mixture(group, conditions, new_group)
        error = rng.standard_normal((self._n_draws, 1))
        chosen = np.arange(self._n_draws), rng.choice(len(weights), self._n_draws, p=weights)
        quantiles = []
        for offset in self._design.axis.offset(sizes):
            mean, variance = mixture.at(offset)
            spread = (error * self._total_sd(variance + np.zeros_like(mean)))[chosen]
            drawn = np.concatenate([mean[chosen] + spread, mean[chosen] - spread])
            quantiles.append(np.quantile(drawn, [(1 - ci_prob) / 2, 0.5, (1 + ci_prob) / 2]))
        bands = zip(("lower", "median", "upper"), self.spec._unplaced(np.transpose(quantiles)), strict=True)
        return xr.Dataset({name: ("size", band) for name, band in bands}, {"size": sizes}, interval_attrs(ci_prob))

    def replicate(self, rng: np.random.Generator) -> dict[str, np.ndarray]:
        """The training signals, simulated again for each draw."""
        drawn = rng.normal(self._training_predictor(), self.draws("scatter")[:, None])
        return {"signal": np.clip(self.spec._unplaced(drawn), *self.spec._limits)}

    def _response(self, frame: pd.DataFrame) -> np.ndarray:
        return self.spec._signals(frame, self.columns["signal"])

    def _weaknesses(self) -> Iterator[str]:
        return self._design.weaknesses(self._response(self._data), self.columns["signal"])

    def _tests(self, decision: float | None = None) -> tuple[list[Test], np.ndarray]:
        design, signals, axis = self.spec._trials(self._data, self.columns)
        decision = self.spec.decision if decision is None else decision
        standard = self.spec._standardised(signals, axis, decision)
        return signal_tests(design, *standard, self._offset() / axis.scale), signals > decision

    def _total_sd(self, variance: np.ndarray) -> np.ndarray:
        return np.sqrt(self.draws("scatter")[:, None] ** 2 + variance)

    def _exceedance(self, decision: float, mean: np.ndarray, variance: np.ndarray) -> np.ndarray:
        return ndtr((mean - self.spec._placed(decision)) / self._total_sd(variance))

    def _probability(self, mean: np.ndarray, variance: np.ndarray) -> np.ndarray:
        return self._exceedance(self.spec.decision, mean, variance)

    def _log_density(
        self, response: np.ndarray, mean: np.ndarray, variance: np.ndarray, blank: np.ndarray
    ) -> np.ndarray:
        if blank.any():
            raise InputError(
                f"Column {self.columns['size']!r} has a size of zero, which has no logarithm. Drop the row."
            )
        placed, side = self.spec._placed(response), self.spec._side(response)
        jacobian = np.where(side == 0, placed, 0.0) if self.spec.log_signal else 0.0
        return censored_normal(placed, side, mean, self._total_sd(variance)) - jacobian
