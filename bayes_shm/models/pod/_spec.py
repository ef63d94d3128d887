"""The specifications of the two probability-of-detection models."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple, Unpack

import numpy as np
import pandas as pd
import xarray as xr

from bayes_shm._columns import Table, refuse_rows
from bayes_shm._errors import warn
from bayes_shm._messages import option
from bayes_shm.inference._sampling import sample
from bayes_shm.inference._settings import SamplingOptions
from bayes_shm.models._spec import Prepared
from bayes_shm.models.pod._check import hit_miss_tests, judge, signal_tests, warn_of
from bayes_shm.models.pod._data import Axis, Design, select
from bayes_shm.models.pod._handbook import HandbookFigures, hit_miss_figures, signal_figures
from bayes_shm.models.pod._hit_miss import HitMissPODFit, read_hits, weaknesses
from bayes_shm.models.pod._links import LINKS
from bayes_shm.models.pod._options import _HitMissOptions, _PODOptions, _SignalOptions
from bayes_shm.models.pod._signal import SignalPODFit

if TYPE_CHECKING:
    import pymc as pm


class _Training(NamedTuple):
    frame: pd.DataFrame
    columns: dict[str, Any]
    design: Design
    response: np.ndarray


@dataclass(frozen=True, kw_only=True)
class _PODSpec(_PODOptions):
    """The steps of fitting that the two models share."""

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
class HitMissPOD(_HitMissOptions, _PODSpec):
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
class SignalPOD(_SignalOptions, _PODSpec):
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
