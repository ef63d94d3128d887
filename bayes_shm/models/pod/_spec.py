"""The specifications of the two probability-of-detection models."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar, Literal, NamedTuple, Unpack

import numpy as np
import pandas as pd
import xarray as xr

from bayes_shm._columns import Table, check_varies, column, numeric, refuse_rows
from bayes_shm._errors import InputError, warn
from bayes_shm._messages import option
from bayes_shm._priors import Prior
from bayes_shm.inference._sampling import sample
from bayes_shm.inference._settings import SamplingOptions
from bayes_shm.models._spec import Prepared, Spec
from bayes_shm.models.pod._check import hit_miss_tests, judge, signal_tests, warn_of
from bayes_shm.models.pod._data import Axis, Design, select
from bayes_shm.models.pod._handbook import HandbookFigures, hit_miss_figures, signal_figures
from bayes_shm.models.pod._hit_miss import HitMissPODFit, read_hits, weaknesses
from bayes_shm.models.pod._links import LINKS
from bayes_shm.models.pod._signal import SignalPODFit

if TYPE_CHECKING:
    import pymc as pm

TIME_PRIORS = {
    "wander_sd": Prior("HalfStudentT", nu=4, sigma=0.5),
    "memory": Prior("LogNormal", mu=-2.5, sigma=0.8),
    "drift": Prior("StudentT", nu=4, mu=0, sigma=0.5),
}


class _Training(NamedTuple):
    frame: pd.DataFrame
    columns: dict[str, Any]
    design: Design
    response: np.ndarray


@dataclass(frozen=True, kw_only=True)
class _PODSpec(Spec):
    """What the two specifications share."""

    log_size: bool = True
    varying_slope: bool = False
    drift: bool = True

    _sampling: ClassVar[SamplingOptions] = {"target_accept": 0.95}

    def _design(self, frame: pd.DataFrame, columns: Mapping[str, Any]) -> Design:
        return Design.of(frame, columns, log_size=self.log_size, varying_slope=self.varying_slope, drift=self.drift)

    def _sampled(self, training: _Training, options: SamplingOptions) -> Any:
        settings = self._settings(options)
        tree = sample(self._graph(training), settings, low_rank=bool(training.design.factors))
        return self.from_posterior(tree, Prepared(training, settings))

    def _graph(self, training: _Training) -> "pm.Model":
        raise NotImplementedError

    def _fitted(self, tree: xr.DataTree, prepared: Prepared[_Training]) -> Any:
        from bayes_shm.models._pymc import with_deterministics

        training, hit_miss = prepared.training, "hit" in prepared.training.columns
        tree["posterior"] = with_deterministics(self._graph(training), tree["posterior"].to_dataset())
        tree["observed_data"] = xr.Dataset({"hit" if hit_miss else "signal": ("record", training.response)})
        kind: Any = HitMissPODFit if hit_miss else SignalPODFit
        fit = kind(self, training.frame, training.columns, tree, prepared.settings)
        warn_of(fit._verdict)
        return fit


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

    Examples
    --------
    >>> import bayes_shm as bs
    >>> trials = bs.simulate.inspection_trials(1, 200, a50=2, random_seed=1)
    >>> fit = bs.HitMissPOD().fit(trials, "size", "hit", draws=200, chains=2, random_seed=1, progressbar=False)
    >>> round(fit.summary()["a50"])
    2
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
        """The plain PyMC model.

        Parameters
        ----------
        data, size, hit, conditions, group, flaw, order
            As in `fit`.

        Returns
        -------
        pymc.Model
        """
        return self._graph(self._prepare(data, size, hit, conditions, group, flaw, order))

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
    ) -> HitMissPODFit:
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

        Returns
        -------
        HitMissPODFit
        """
        training = self._prepare(data, size, hit, conditions, group, flaw, order)
        for weakness in weaknesses(training.design, training.response, hit):
            warn(weakness)
        return self._sampled(training, sampling)

    def _prepare(
        self,
        data: Table,
        size: str,
        hit: str,
        conditions: Any = None,
        group: Any = None,
        flaw: Any = None,
        order: Any = None,
    ) -> _Training:
        frame, columns = select(data, size, {"hit": hit}, conditions, group, flaw, order)
        return _Training(frame, columns, *self._trials(frame, columns))

    def _graph(self, training: _Training) -> "pm.Model":
        from bayes_shm.models.pod._graph import hit_miss_model

        return hit_miss_model(self, training.design, training.response)

    def handbook(self, data: Table, size: str, hit: str, *, flaw: str | None = None) -> HandbookFigures:
        """The maximum-likelihood `a50`, `a90` and `a90_95` of MIL-HDBK-1823A, with no sampling.

        a90/95 is where the profile deviance of a90 has risen by 3.84, as in the handbook's examples. With `flaw`, the
        deviance is divided by the mean number of readings of a flaw. A warning says where the trials contradict the
        curve; see `PODFit.check`.

        Parameters
        ----------
        data, size, hit, flaw
            As in `fit`.

        Returns
        -------
        dict
            `a50`, `a90` and `a90_95`, in the units of size.

        Examples
        --------
        >>> import bayes_shm as bs
        >>> trials = bs.simulate.inspection_trials(1, 200, a50=2, random_seed=1)
        >>> round(bs.HitMissPOD().handbook(trials, "size", "hit")["a50"])
        2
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
        cure = "Use " + option("floor", True) + " to count such rows as blank trials, or " + option("log_size", False)
        refuse_rows(frame[columns["size"]], blank, "a size of zero, which has no logarithm,", cure)
        return design, read_hits(frame, columns["hit"])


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

    Examples
    --------
    >>> import bayes_shm as bs
    >>> trials = bs.simulate.inspection_trials(1, 200, a50=2, random_seed=1)
    >>> spec = bs.SignalPOD(decision=1, log_signal=True)
    >>> fit = spec.fit(trials, "size", "signal", draws=200, chains=2, random_seed=1, progressbar=False)
    >>> round(fit.summary()["a50"])
    2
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
            raise InputError(option("floor", self.floor) + " must be below " + option("ceiling", self.ceiling) + ".")

    def _check_decision(self, decision: float) -> None:
        if not math.isfinite(decision) or (self.log_signal and decision <= 0):
            raise InputError(
                option("decision", decision)
                + " must be finite, and positive with "
                + option("log_signal", True)
                + ". Give it in the signal's own unit, not as a logarithm."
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
        """The plain PyMC model.

        Parameters
        ----------
        data, size, signal, conditions, group, flaw, order
            As in `fit`.

        Returns
        -------
        pymc.Model
        """
        return self._graph(self._prepare(data, size, signal, conditions, group, flaw, order))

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
    ) -> SignalPODFit:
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

        Returns
        -------
        SignalPODFit
        """
        training = self._prepare(data, size, signal, conditions, group, flaw, order)
        for weakness in training.design.weaknesses(training.response, signal):
            warn(weakness)
        if not self._limits[0] <= self.decision <= self._limits[1]:
            warn(
                option("decision", self.decision) + " lies outside the floor and ceiling, where no signal can be read."
            )
        return self._sampled(training, sampling)

    def _prepare(
        self,
        data: Table,
        size: str,
        signal: str,
        conditions: Any = None,
        group: Any = None,
        flaw: Any = None,
        order: Any = None,
    ) -> _Training:
        frame, columns = select(data, size, {"signal": signal}, conditions, group, flaw, order)
        return _Training(frame, columns, *self._trials(frame, columns)[:2])

    def _graph(self, training: _Training) -> "pm.Model":
        from bayes_shm.models.pod._graph import signal_model

        return signal_model(self, training.design, training.response, Axis.of(training.response, log=self.log_signal))

    def handbook(self, data: Table, size: str, signal: str, *, flaw: str | None = None) -> HandbookFigures:
        """The maximum-likelihood `a50`, `a90` and `a90_95` of MIL-HDBK-1823A, with no sampling.

        a90/95 is 1.645 delta-method standard errors above a90 on the size's axis. With `flaw`, the covariance is
        multiplied by the mean number of readings of a flaw. A warning says where the trials contradict the curve; see
        `PODFit.check`.

        Parameters
        ----------
        data, size, signal, flaw
            As in `fit`.

        Returns
        -------
        dict
            `a50`, `a90` and `a90_95`, in the units of size.

        Examples
        --------
        >>> import bayes_shm as bs
        >>> trials = bs.simulate.inspection_trials(1, 200, a50=2, random_seed=1)
        >>> round(bs.SignalPOD(decision=1, log_signal=True).handbook(trials, "size", "signal")["a50"])
        2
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
        cure = (
            "Use "
            + option("log_size", False)
            + ", or leave such rows out and give their signals to false_calls as noise"
        )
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
        cure = "Set a floor above zero, or use " + option("log_signal", False)
        refuse_rows(given, (signals <= 0) & self.log_signal, "a signal with no logarithm", cure)
        return signals

    def _side(self, signals: np.ndarray) -> np.ndarray:
        return 1.0 * (signals >= self._limits[1]) - 1.0 * (signals <= self._limits[0])

    def _placed(self, signals: Any) -> Any:
        return np.log(signals) if self.log_signal else signals

    def _unplaced(self, values: np.ndarray) -> np.ndarray:
        return np.exp(np.minimum(values, 700)) if self.log_signal else values
