"""The POD of trials that record a signal, which counts as a detection above a threshold."""

import functools
from collections.abc import Iterator, Mapping
from typing import Literal

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike
from scipy.special import ndtr

from bayes_shm._columns import check_probability, numeric
from bayes_shm._errors import InputError
from bayes_shm._shared import interval_attrs
from bayes_shm.models.pod._check import Test, signal_tests
from bayes_shm.models.pod._fit import Group, PODFit
from bayes_shm.models.pod._links import censored_normal
from bayes_shm.models.pod._noise import fit_noise
from bayes_shm.models.pod._options import _SignalOptions

_TRADEOFF_RATES = np.geomspace(0.3, 1e-5, 14)
_RESPONSE_POINTS = 60


class SignalPODFit(PODFit[_SignalOptions]):
    """A fitted `SignalPOD`, with the methods of `PODFit` and those below.

    Attributes
    ----------
    idata
        Shows what `PODFit` describes, and the `scatter`, in units of the signal or of its logarithm.
    """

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
        """The `median` signal over the sizes tested, and the range `lower` to `upper` of a further, uncensored one.

        Parameters
        ----------
        ci_prob
            The probability within the equal-tailed interval.
        group, conditions, new_group
            Which curve is meant; see `PODFit`.

        Returns
        -------
        xarray.Dataset
            `median`, `lower` and `upper` along `size`, in the signal's units.
        """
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
        # The training signals, simulated again for each draw.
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
