"""A fitted S-N curve."""

import functools

import numpy as np
import pandas as pd
import xarray as xr
from scipy import special

from bayes_shm._columns import Table, as_frame, check_probability, record_index
from bayes_shm._errors import InputError, unknown
from bayes_shm._messages import option
from bayes_shm._shared import chunks, group_codes, interval_attrs, thin
from bayes_shm.models._draws import rng_of
from bayes_shm.models._findings import Findings
from bayes_shm.models._fit import Fit
from bayes_shm.models._spec import Spec
from bayes_shm.models.sn_curve import _check
from bayes_shm.models.sn_curve._curve import Curve
from bayes_shm.models.sn_curve._data import Tests, positive, run_outs
from bayes_shm.models.sn_curve._life import Strengths, normal_scores
from bayes_shm.models.sn_curve._likelihood import Law

_PARAMETERS = ("intercept", "slope", "sigma", "fatigue_limit", "limit_sd")  # in the order of `Law`
_CHECKED_DRAWS = 100  # which give a test's mean chance of survival to a few thousandths
_ARRAYS = 100  # numbers held for one test under one draw, while the limit is integrated out


class SNCurveFit(Fit[Spec], Curve):
    """The posterior of an `SNCurve`.

    `idata` shows `intercept`, `slope` and `sigma`, with `fatigue_limit` and `limit_sd` if there is a limit, and
    `group_sd` and `group_effect` if there are batches.
    """

    _latent = "level|limit_share|log_life_ratio|contrast_scaled|group_mean_z"

    @functools.cached_property
    def _tests(self) -> Tests:
        return Tests.of(self._data, self.columns)

    @functools.cached_property
    def _law(self) -> Law:
        """The parameters as (draw, 1)."""
        return Law(*(self.draws(name)[:, None] for name in _PARAMETERS if name in self._tree["posterior"]))

    def _laws(self, draws: np.ndarray, codes: np.ndarray, new_score: np.ndarray) -> Law:
        """The parameters (draw, row) of rows in those batches. A code of -1 is a new one, of that normal score."""
        law = Law(*(values[draws] for values in self._law if values is not None))
        if self.columns["group"] is None:
            return law
        effects = np.column_stack([self.draws("group_effect")[draws], self.draws("group_sd")[draws] * new_score])
        return law._replace(intercept=law.intercept + effects[:, codes])

    def _codes(self, frame: pd.DataFrame, new_group: bool) -> np.ndarray:
        group = self.columns["group"]
        if group is None or (new_group and group not in (*frame.columns, *frame.index.names)):
            return np.full(len(frame), -1)
        return group_codes(frame, group, self._tests.groups, new_group=new_group)

    def _draws_at(self, scores: np.ndarray) -> np.ndarray:
        """A posterior draw for each normal score."""
        count = len(self._law.slope)
        return np.minimum(special.ndtr(scores) * count, count - 1).astype(int)

    def predict(self, data: Table, *, ci_prob: float = 0.9, new_group: bool = False) -> xr.Dataset:
        """The cycles to failure of one more specimen at each row's stress.

        Parameters
        ----------
        data
            Rows with the column of stresses, and that of batches if the fit has one.
        ci_prob
            The probability that a life falls between `lower` and `upper`.
        new_group
            Answer for batches that training did not see, or for no batch in particular.

        Returns
        -------
        xarray.Dataset
            `median`, `lower` and `upper` along `record`, which are infinite where so many specimens never fail, and
            `extrapolated`: whether the stress lies outside those tested.
        """
        frame, tail = as_frame(data), (1 - check_probability(ci_prob, "ci_prob")) / 2
        stress, codes = positive(frame, self.columns["stress"]), self._codes(frame, new_group)
        scatter, limit, which, batch = normal_scores(4).T
        logs, draws = np.empty((3, len(frame))), self._draws_at(which)
        for rows in chunks(len(frame), len(draws)):
            law = self._laws(draws, codes[rows], batch)
            lives = law.log_life(stress[rows], limit[:, None]) + law.sigma * scatter[:, None]
            logs[:, rows] = np.quantile(lives, [0.5, tail, 1 - tail], axis=0, method="inverted_cdf")
        with np.errstate(over="ignore"):
            found = dict(zip(("median", "lower", "upper"), np.exp(logs), strict=True))
        found["extrapolated"] = (stress < self._tests.stress.min()) | (stress > self._tests.stress.max())
        variables = {name: ("record", values) for name, values in found.items()}
        return xr.Dataset(variables, {"record": record_index(frame)}, interval_attrs(ci_prob))

    def check(self, *, quiet: bool = False) -> Findings:
        """Hold the curve to its own tests: does it pass through them at each stress, and with the right scatter?

        Parameters
        ----------
        quiet
            Do not print the findings.

        Returns
        -------
        Findings
            Its `problems` are those that `fit` warns of, and its `table` has the evidence.
        """
        tests, draws = self._tests, thin(len(self._law.slope), _CHECKED_DRAWS)
        survival, earlier = (
            np.exp(self._log_probability(draws, tests.stress, cycles, np.ones_like(tests.runout), tests.codes)).mean(0)
            for cycles in (tests.cycles, np.full_like(tests.cycles, tests.cycles[~tests.runout].max()))
        )
        return _check.findings(tests, survival, earlier, has_limit=self._law.limit is not None).shown(quiet)

    def pointwise_log_likelihood(self, data: pd.DataFrame | None, *, new_group: bool) -> np.ndarray:
        # A failure has a density for each cycle, and a run-out a probability.
        frame = self._data if data is None else data
        stress, cycles = (positive(frame, self.columns[role]) for role in ("stress", "cycles"))
        runout, codes = run_outs(frame, self.columns["runout"]), self._codes(frame, new_group)
        return self._log_probability(np.arange(len(self._law.slope)), stress, cycles, runout, codes)

    def _log_probability(
        self, draws: np.ndarray, stress: np.ndarray, cycles: np.ndarray, runout: np.ndarray, codes: np.ndarray
    ) -> np.ndarray:
        result, batch = np.empty((len(draws), len(stress))), rng_of(self._law.slope).standard_normal(len(draws))
        for rows in chunks(len(stress), _ARRAYS * len(draws)):
            law = self._laws(draws, codes[rows], batch)
            result[:, rows] = law.log_probability(np, special.erfc, stress[rows], cycles[rows], runout[rows])
        return result

    def replicate(self, rng: np.random.Generator) -> dict[str, np.ndarray]:
        # Tests are stopped where the real ones were.
        tests, draws = self._tests, np.arange(len(self._law.slope))
        return {"cycles": self._laws(draws, tests.codes, 0 * draws).simulate(tests.stress, tests.stops, rng)}

    def _strengths(self, scores: np.ndarray, group: str | None) -> Strengths:
        """Under varying load, small cycles do harm once large ones have begun a crack. So beyond the longest test a
        curve with a limit goes on with Haibach's slope `2 k - 1`, where `k` is its mean slope up to there."""
        tests, (limit_score, which, batch) = self._tests, scores.T
        if group is not None and self.columns["group"] is None:
            raise InputError("This curve was fitted without batches. Leave out " + option("group") + ".")
        if group is not None and str(group) not in tests.groups:
            raise unknown("batch", group, tests.groups)
        code = -1 if group is None else tests.groups.index(str(group))
        law = self._laws(self._draws_at(which), np.array([code]), batch)

        def log_life(stress: np.ndarray) -> np.ndarray:
            if law.limit is None:
                return law.log_life(stress, limit_score[:, None])
            longest, limit = np.log(tests.cycles.max()), law.limit * np.exp(law.limit_sd * limit_score[:, None])
            knee = limit + np.exp((law.intercept - longest) / law.slope)
            top = np.maximum(tests.top, 1.1 * knee)  # for the rare specimen that would outlast every test
            slope = np.maximum((longest - law.log_life(top, limit_score[:, None])) / np.log(top / knee), 1)
            below = longest + (2 * slope - 1) * np.log(knee / stress)
            return np.where(stress < knee, below, law.log_life(stress, limit_score[:, None]))

        problems = [*self.diagnostics.problems, *self.check(quiet=True).problems]
        return Strengths(log_life, law.sigma[:, 0], (tests.stress.min(), tests.stress.max()), problems)

    def _headlines(self) -> list[str]:
        names = [name for name in ("slope", "sigma", "fatigue_limit", "group_sd") if name in self._tree["posterior"]]
        words = "{}: {:.3g} (90 %: {:.3g} to {:.3g})"
        return [words.format(name, *np.quantile(self.draws(name), [0.5, 0.05, 0.95])) for name in names]
