"""The questions that a fitted POD model answers, whichever kind of trial it came from."""

import dataclasses
import functools
from collections.abc import Callable, Iterator, Mapping
from typing import Any, TypedDict

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from bayes_shm._columns import Table, as_frame, check_probability, names, numeric, record_index
from bayes_shm._errors import InputError, listing, unknown, warn
from bayes_shm._messages import mention, option
from bayes_shm._shared import chunks, group_codes, interval_attrs
from bayes_shm.models._findings import Findings
from bayes_shm.models._fit import Fit
from bayes_shm.models.pod._check import Test, Verdict, judge
from bayes_shm.models.pod._curves import AVERAGE, STRANGER, Lines, condition_mixture, crossing, lines
from bayes_shm.models.pod._data import Design, read_sizes
from bayes_shm.models.pod._handbook import HandbookFigures
from bayes_shm.models.pod._options import _PODOptions

type Group = str | int | float | Mapping[str, Any] | None
type Probability = Callable[[np.ndarray, np.ndarray], np.ndarray]

_CURVE_POINTS = 100


class Summary(TypedDict):
    """The sizes that sum up a POD curve, and whether the trials bear each out."""

    a50: float
    a90: float
    a90_95: float
    a90_reached: bool
    a90_95_reached: bool


class PODFit[S: _PODOptions](Fit[S]):
    """The posterior of a probability-of-detection curve.

    Its methods take the same three arguments to say which curve is meant:

    group
        None gives the population's curve: the share of flaws found over all groups, tested or not, which is also
        the chance of finding a flaw in a group picked at random. A label gives that group's own curve. With several
        group columns give `{column: label}`; the columns left out are averaged over. Flaws always are.
    new_group
        With True, a label unseen in training, or no label, gives the curve of one further group, whose interval
        includes the spread between groups.
    conditions
        `{column: value}` for every condition. None averages over the conditions of the training rows.

    Attributes
    ----------
    idata
        Shows the line's `intercept` and `slope`, each condition's `coefficient`, and for a group column such as
        `specimen` its `specimen_sd` and `specimen_effect`.
    """

    _latent = r"(.*_)?standard_.*|.*_z|.*_share|time_effect|memory"

    @property
    def groups(self) -> dict[str, list[str]]:
        """The labels of each group column."""
        return {factor.column: list(factor.levels) for factor in self._design.groups}

    def summary(
        self, *, group: Group = None, conditions: Mapping[str, float] | None = None, new_group: bool = False
    ) -> Summary:
        """The posterior medians `a50` and `a90`, and `a90_95`, which exceeds a90 with probability 0.95.

        `a90_reached` and `a90_95_reached` say whether that size is at most the largest tested, and is not
        contradicted by the tests of `check`. A warning says why not, or what else those tests found. A size is
        infinite where the curve never gets there.

        Parameters
        ----------
        group, conditions, new_group
            Which curve is meant; see `PODFit`.

        Returns
        -------
        dict
            The three sizes, and the two flags.
        """
        summary = self._summary(self._curve(group, conditions, new_group))
        if caveat := self._caveat(summary):
            warn(caveat)
        return summary

    def check(self, *, quiet: bool = False) -> Findings:
        """Test the curve for a plateau, curvature, uneven scatter and errors that follow the order of the rows.

        Parameters
        ----------
        quiet
            Do not print the findings.

        Returns
        -------
        Findings
            `problems` is a list of sentences, each with its cure. `table` has each test's `p_value`, the `limit`
            below which it fails, and whether it `failed`.
        """
        tests, summary = self._verdict.tests, self._summary(self._curve(None, None, False))
        table = pd.DataFrame(
            [(test.p_value, test.limit, test.failed) for test in tests],
            [test.name for test in tests],
            ["p_value", "limit", "failed"],
        )
        problems = [*self.diagnostics.problems, *self._weaknesses(), *self._verdict.problems, self._beyond(summary)]
        return Findings(list(filter(None, problems)), table, "Tests of the curve's assumptions").shown(quiet)

    def size_at(
        self,
        pod: float = 0.9,
        *,
        group: Group = None,
        conditions: Mapping[str, float] | None = None,
        new_group: bool = False,
    ) -> xr.DataArray:
        """The posterior draws (chain, draw) of the size found with probability `pod`; infinite if there is none.

        Parameters
        ----------
        pod
            The probability of detection.
        group, conditions, new_group
            Which curve is meant; see `PODFit`.

        Returns
        -------
        xarray.DataArray
            The sizes (chain, draw).
        """
        sizes = self._sizes_at(self._curve(group, conditions, new_group), check_probability(pod, "pod"))
        return self._by_chain(sizes, ()).rename(f"a{100 * pod:g}")

    def curve(
        self,
        sizes: ArrayLike | None = None,
        *,
        ci_prob: float = 0.9,
        group: Group = None,
        conditions: Mapping[str, float] | None = None,
        new_group: bool = False,
    ) -> xr.Dataset:
        """The POD at each size, by default over the range tested.

        Parameters
        ----------
        sizes
            In the units of the size column.
        ci_prob
            The probability within the equal-tailed interval.
        group, conditions, new_group
            Which curve is meant; see `PODFit`.

        Returns
        -------
        xarray.Dataset
            `mean`, `median`, `lower`, `upper` and `extrapolated` along `size`, and the draws `pod` (chain, draw,
            size). At the default `ci_prob`, `lower` is the one-sided 95 % bound, which crosses 0.9 at a90/95.
        """
        curve, axis = self._curve(group, conditions, new_group), self._design.axis
        if sizes is None:
            at = self._grid(_CURVE_POINTS)
        else:
            at = read_sizes(as_frame(pd.DataFrame({"sizes": np.ravel(sizes)}), "sizes"), "sizes", log=axis.log)
        pod = np.column_stack([curve(offset) for offset in axis.offset(at)[:, None]])
        pod = np.where(axis.blank(at), self._floor(), pod)
        result = self._described(pod, at, "size", check_probability(ci_prob, "ci_prob"))
        return result.assign(pod=self._by_chain(pod, ("size",))).assign_coords(size=at)

    def predict(self, data: Table, *, ci_prob: float = 0.9, new_group: bool = False) -> xr.Dataset:
        """The POD of a flaw with each row's size, conditions and groups; absent group columns are averaged over.

        Parameters
        ----------
        data
            A row for each flaw.
        ci_prob
            The probability within the equal-tailed interval.
        new_group
            Answer for groups that training did not see, from the population.

        Returns
        -------
        xarray.Dataset
            `mean`, `median`, `lower`, `upper` and `extrapolated` along `record`.
        """
        frame, ci_prob = as_frame(data), check_probability(ci_prob, "ci_prob")
        sizes, conditions = self._read(frame)
        codes, parts = self._codes(frame, new_group=new_group, unseen=STRANGER), []
        for rows in chunks(len(frame), 4 * self._n_draws):
            pod = self._probability(*self._moments(sizes[rows], conditions[rows], codes[rows]))
            pod = np.where(self._design.axis.blank(sizes[rows]), self._floor(), pod)
            parts.append(self._described(pod, sizes[rows], "record", ci_prob))
        return xr.concat(parts, "record").assign_coords(record=record_index(frame))

    def by_group(self, column: str | None = None, *, conditions: Mapping[str, float] | None = None) -> pd.DataFrame:
        """The `summary` of each group, as a table.

        Parameters
        ----------
        column
            The group column, if there are several; by default the first.
        conditions
            See `PODFit`.

        Returns
        -------
        pandas.DataFrame
            A row for each label, with the entries of `summary`.
        """
        if not self.groups:
            raise InputError(
                "This fit has no groups of more than one row. Fit with " + option("group") + " to tell groups apart."
            )
        name = next(iter(self.groups)) if column is None else column
        if name not in self.groups:
            raise unknown("group column", name, self.groups)
        rows = [self._summary(self._curve({name: level}, conditions, False)) for level in self.groups[name]]
        return pd.DataFrame(rows, index=pd.Index(self.groups[name], name=name))

    def handbook(self) -> HandbookFigures:
        """The maximum-likelihood `a50`, `a90` and `a90_95` of MIL-HDBK-1823A; see the specification's `handbook`.

        Returns
        -------
        dict
            `a50`, `a90` and `a90_95`, in the units of size.
        """
        left_out = ("group", "conditions", "order")
        if pooled := [name for role in left_out for name in names(self.columns.get(role), role)]:
            warn(f"The handbook's figures pool over {listing(pooled)}, so its a90/95 may be too small.")
        roles = {role: name for role, name in self.columns.items() if role not in left_out}
        return self.spec.handbook(self._data, **roles)  # type: ignore[attr-defined]

    def pointwise_log_likelihood(self, data: pd.DataFrame | None, *, new_group: bool) -> np.ndarray:
        # The log density (draw, record); the effects of unseen groups and flaws are integrated out.
        frame = self._data if data is None else data
        (sizes, conditions), response = self._read(frame), self._response(frame)
        codes = self._codes(frame, new_group=new_group, unseen=AVERAGE, known_flaws=True)
        result = np.empty((self._n_draws, len(frame)))
        for rows in chunks(len(frame), 4 * self._n_draws):
            moments = self._moments(sizes[rows], conditions[rows], codes[rows])
            if data is None and self._design.timing:
                moments = moments[0] + self.draws("time_effect")[:, rows], np.zeros((1, 1))
            result[:, rows] = self._log_density(response[rows], *moments, self._design.axis.blank(sizes[rows]))
        return result

    def comparison_caveat(self) -> str | None:
        # Why leaving out single records would mislead for this fit, if it would.
        if any(factor.is_flaw for factor in self._design.factors):
            return (
                "a flaw's other readings stay in. Fit with the flaw as "
                + option("group")
                + " and compare with "
                + option("by", "group")
                + "."
            )
        if self._design.timing:
            return "a reading's neighbours in time stay in, and predict its error."
        return None

    def _headlines(self) -> list[str]:
        summary = self._summary(self._curve(None, None, False))
        sizes = f"a50 = {summary['a50']:.4g}, a90 = {summary['a90']:.4g}, a90/95 = {summary['a90_95']:.4g}"
        return list(filter(None, [sizes, self._caveat(summary)]))

    def _response(self, frame: pd.DataFrame) -> np.ndarray:
        """The checked hits or signals."""
        raise NotImplementedError

    def _weaknesses(self) -> Iterator[str]:
        """Where the trials are too few to shape a curve."""
        raise NotImplementedError

    def _tests(self) -> tuple[list[Test], np.ndarray]:
        """The tests of the model's assumptions, and which trials were hits."""
        raise NotImplementedError

    def _probability(self, mean: np.ndarray, variance: np.ndarray) -> np.ndarray:
        """The POD (draw, row), averaged over a normal predictor."""
        raise NotImplementedError

    def _log_density(
        self, response: np.ndarray, mean: np.ndarray, variance: np.ndarray, blank: np.ndarray
    ) -> np.ndarray:
        """The log density (draw, row) of the response, averaged over a normal predictor."""
        raise NotImplementedError

    def _floor(self) -> np.ndarray | float:
        """The POD of a vanishing flaw."""
        return 0.0

    @functools.cached_property
    def _design(self) -> Design:
        return self.spec._design(self._data, self.columns)

    @functools.cached_property
    def _verdict(self) -> Verdict:
        return self._judged(*self._tests())

    def _judged(self, tests: list[Test], hits: np.ndarray, probability: Probability | None = None) -> Verdict:
        """The verdict on the population's curve, which the curves of groups and conditions share."""
        sizes = self._sizes_at(self._curve(None, None, False, probability), 0.9)
        return judge(tests, self._design, hits, *np.quantile(sizes, [0.5, 0.95], method="higher"))

    def _offset(self) -> np.ndarray:
        """What groups, conditions and time add to each training row's predictor, at the posterior mean."""

        def mean(name: str) -> np.ndarray:
            return self.draws(name).mean(axis=0, keepdims=True)

        design, codes = self._design, self._codes(self._data, new_group=False, unseen=AVERAGE)
        x = design.axis.offset(design.sizes)
        offset = lines(mean, design, design.conditions, codes).at(x)[0][0] - mean("intercept") - mean("slope") * x
        return offset + mean("time_effect")[0] if design.timing else offset

    @property
    def _n_draws(self) -> int:
        return len(self.draws("slope"))

    @property
    def _tested_range(self) -> tuple[float, float]:
        sizes = self._design.sizes[~self._design.axis.blank(self._design.sizes)]
        return float(sizes.min()), float(sizes.max())

    def _grid(self, points: int) -> np.ndarray:
        return (np.geomspace if self.spec.log_size else np.linspace)(*self._tested_range, points)

    def _read(self, frame: pd.DataFrame) -> tuple[np.ndarray, np.ndarray]:
        sizes = read_sizes(frame, self.columns["size"], log=self.spec.log_size)
        return sizes, numeric(frame, self._design.condition_names)

    def _codes(self, frame: pd.DataFrame, *, new_group: bool, unseen: int, known_flaws: bool = False) -> np.ndarray:
        codes = np.full((len(frame), len(self._design.factors)), AVERAGE)
        for i, factor in enumerate(self._design.factors):
            if factor.column in [*frame.columns, *frame.index.names] and (known_flaws or not factor.is_flaw):
                found = group_codes(frame, factor.column, factor.levels, new_group=new_group or factor.is_flaw)
                codes[:, i] = np.where(found < 0, unseen, found)
        return codes

    def _moments(self, sizes: np.ndarray, conditions: np.ndarray, codes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return lines(self.draws, self._design, conditions, codes).at(self._design.axis.offset(sizes))

    def _training_predictor(self) -> np.ndarray:
        codes = self._codes(self._data, new_group=False, unseen=AVERAGE, known_flaws=True)
        predictor = self._moments(self._design.sizes, self._design.conditions, codes)[0]
        return predictor + self.draws("time_effect") if self._design.timing else predictor

    def _chosen_levels(self, group: Group, new_group: bool) -> np.ndarray:
        columns = list(self.groups)
        if not columns and (group is not None or new_group):
            raise InputError(
                "This fit has no groups of more than one row. Leave out group and " + mention("new_group") + "."
            )
        if group is None:
            return np.array([STRANGER if new_group and not f.is_flaw else AVERAGE for f in self._design.factors], int)
        if not isinstance(group, Mapping):
            if len(columns) > 1:
                raise InputError(
                    f"Say which of {listing(columns)} is meant, as in group={{{columns[0]!r}: {group!r}}}."
                )
            group = {columns[0]: group}
        if wrong := [name for name in group if name not in columns]:
            raise unknown("group column", wrong[0], columns)
        return self._codes(pd.DataFrame([dict(group)]), new_group=new_group, unseen=STRANGER)[0]

    def _mixture(
        self, group: Group, conditions: Mapping[str, float] | None, new_group: bool
    ) -> tuple[Lines, np.ndarray]:
        """The lines whose curves, so weighted, add up to the curve that is asked for."""
        design, weights, rest = self._design, np.ones(1), np.zeros(1)
        if conditions is None and design.condition_names:
            points, weights, rest = condition_mixture(design.conditions, self.draws("coefficient"))
        else:
            given = {} if conditions is None else conditions
            if not isinstance(given, Mapping) or set(given) != set(design.condition_names):
                raise InputError(
                    mention("conditions")
                    + f" must map each of the fit's conditions ({listing(design.condition_names)}) to a value, not be "
                    f"{conditions!r}."
                )
            points = numeric(pd.DataFrame([dict(given)]), design.condition_names)
            if ((points < design.conditions.min(axis=0)) | (points > design.conditions.max(axis=0))).any():
                warn(f"The conditions {dict(given)} lie outside those of the trials, so the POD is extrapolated.")
        found = lines(self.draws, design, points, np.tile(self._chosen_levels(group, new_group), (len(points), 1)))
        return dataclasses.replace(found, intercept_variance=found.intercept_variance + rest[:, None]), weights

    def _curve(
        self,
        group: Group,
        conditions: Mapping[str, float] | None,
        new_group: bool,
        probability: Probability | None = None,
    ) -> Callable[[np.ndarray], np.ndarray]:
        mixture, weights = self._mixture(group, conditions, new_group)
        return lambda offset: (probability or self._probability)(*mixture.at(offset[:, None])) @ weights

    def _sizes_at(self, curve: Callable[[np.ndarray], np.ndarray], pod: float) -> np.ndarray:
        axis = self._design.axis
        sizes = axis.value(crossing(curve, pod, axis.scale))
        return np.maximum(sizes, 0.0) if self._tested_range[0] >= 0 else sizes

    def _summary(self, curve: Callable[[np.ndarray], np.ndarray], verdict: Verdict | None = None) -> Summary:
        # Order statistics, since interpolating towards an infinite draw would give NaN.
        a50 = float(np.quantile(self._sizes_at(curve, 0.5), 0.5, method="higher"))
        a90, bound = np.quantile(self._sizes_at(curve, 0.9), [0.5, 0.95], method="higher").tolist()
        largest, verdict = self._tested_range[1], verdict or self._verdict
        return Summary(
            a50=a50,
            a90=a90,
            a90_95=bound,
            a90_reached=a90 <= largest and verdict.a90_stands,
            a90_95_reached=bound <= largest and verdict.bound_stands,
        )

    def _caveat(self, summary: Summary) -> str:
        return " ".join(filter(None, [self._verdict.warning, self._beyond(summary)]))

    def _beyond(self, summary: Summary) -> str | None:
        smallest, largest = self._tested_range
        if summary["a90"] > largest:
            return (
                f"a90 is not reached within the data: the POD is still under 90 % at the largest size tested, "
                f"{largest:.4g}. Do not quote a90 or a90/95; test larger flaws."
            )
        if summary["a90_95"] > largest:
            return (
                f"a90/95 is not reached within the data: it lies beyond the largest size tested, {largest:.4g}. "
                "Do not quote it; test more flaws, or larger ones."
            )
        if summary["a90"] < smallest:
            return (
                f"a90 lies below the smallest size tested, {smallest:.4g}, so it is extrapolated. Test smaller flaws."
            )
        return None

    def _described(self, pod: np.ndarray, sizes: np.ndarray, dim: str, ci_prob: float) -> xr.Dataset:
        lower, median, upper = np.quantile(pod, [(1 - ci_prob) / 2, 0.5, (1 + ci_prob) / 2], axis=0)
        outside = (sizes < self._design.sizes.min()) | (sizes > self._design.sizes.max())
        values = {"mean": pod.mean(axis=0), "median": median, "lower": lower, "upper": upper, "extrapolated": outside}
        return xr.Dataset({name: (dim, value) for name, value in values.items()}, attrs=interval_attrs(ci_prob))
