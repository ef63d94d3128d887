"""The questions that a fitted severity model answers, whatever its structure."""

import functools
import numbers
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from bayes_shm._columns import Table, as_frame, check_count, check_probability, labels, numeric, record_index
from bayes_shm._errors import InputError, warn
from bayes_shm._messages import mention, option
from bayes_shm._shared import chunks, interval_attrs
from bayes_shm.models._findings import Findings
from bayes_shm.models._fit import Fit
from bayes_shm.models.severity._data import has_column
from bayes_shm.models.severity._grid import (
    UNDAMAGED,
    GridPosterior,
    at_points,
    check_bounds,
    default_bounds,
    prior_masses,
)
from bayes_shm.models.severity._options import _SeverityOptions
from bayes_shm.models.severity._sequence import in_order

DISCREPANCIES = ("discrepancy", "new_group_discrepancy", "referenced_discrepancy")  # in the state
REGRESSION_WEIGHTS = ("new_group_regression_weight", "referenced_regression_weight")  # the same
_VAGUE = 0.6  # an estimate whose spread is above this share of the prior's owes little to its features


class Question(NamedTuple):
    """What `estimate` was told of the records' errors; None leaves it to the fit."""

    new_group: bool
    reference: pd.DataFrame | None
    nu: float | None
    discrepancy: float | None
    regression_weight: float | None


class Problem(NamedTuple):
    """Records ready for sizing: the likelihood (case, severity) of some cases, and each record's case.

    `persistence` gives the share of some cases' variance that a specimen's records have in common. `attrs` say
    what was assumed.
    """

    grid: np.ndarray
    likelihood: Callable[[np.ndarray | slice], np.ndarray]
    case_of: np.ndarray
    persistence: Callable[[np.ndarray], np.ndarray]
    attrs: dict[str, float]


class SeverityFit(Fit[_SeverityOptions]):
    """A fitted `Severity`.

    Attributes
    ----------
    idata
        Shows each feature's mean slope and scatter in its own units, `feature_slope` and `feature_sd`, and the prior
        scales `scale`, from which they and the answers are worked out. With `simulated` those describe the
        simulation, and `feature_gain`, `feature_offset` and `simulation_error` how the measurements depart from it.
    """

    _latent = "coefficient|extrapolation_slope|(?!length).+_scale"

    def _problem(
        self,
        frame: pd.DataFrame,
        bounds: tuple[float, float],
        sets: np.ndarray | None,
        question: Question,
    ) -> Problem:
        raise NotImplementedError

    def _findings(self) -> Findings:
        raise NotImplementedError

    @functools.cached_property
    def _left_out(self) -> dict[str, pd.DataFrame]:
        """The estimates of training rows from the others, by the kind of unit that was left out."""
        return {}

    @property
    def default_bounds(self) -> tuple[float, float]:
        """From no damage to half the training range beyond the largest training severity."""
        return default_bounds(self._data[self.columns["severity"]].to_numpy(), self.columns["severity"])

    @property
    def discrepancy(self) -> float:
        """The scale of the error, in units of severity, that left-out training states showed beyond the model's own."""
        return self._discrepancies[0]

    @property
    def new_group_discrepancy(self) -> float:
        """The same as `discrepancy` for left-out groups, and never less."""
        return self._discrepancies[1]

    @property
    def blur(self) -> float:
        """An older name of `discrepancy`."""
        return self.discrepancy

    @property
    def new_group_blur(self) -> float:
        """An older name of `new_group_discrepancy`."""
        return self.new_group_discrepancy

    @property
    def _discrepancies(self) -> list[float]:
        """Files of format 1 and 2 have the older names, and those of format 1 none for a reference."""
        state = {str(name).replace("blur", "discrepancy"): value for name, value in self._state.items()}
        return [float(state.get(name, state.get(DISCREPANCIES[1], 0.0))) for name in DISCREPANCIES]

    def estimate(
        self,
        data: Table,
        *,
        ci_prob: float = 0.9,
        bounds: tuple[float, float] | None = None,
        prior: Any = None,
        undamaged: float | None = None,
        limit: float | None = None,
        fuse: str | bool = False,
        new_group: bool = False,
        reference: Table | None = None,
        sequence: str | bool = False,
        nu: float | None = None,
        discrepancy: float | None = None,
        regression_weight: float | None = None,
        draws: int = 400,
        random_seed: int | None = 0,
    ) -> xr.Dataset:
        """The posterior of each record's severity.

        Parameters
        ----------
        data
            Records with the features, conditions and group. A missing feature is integrated out.
        ci_prob
            The probability of the equal-tailed interval.
        bounds
            The least and greatest severity thought possible; by default `default_bounds`.
        prior
            The prior of severity within the bounds: `"uniform"`, a frozen SciPy distribution, or a function that gives
            a density. By default it is in proportion to 1 / (severity + the mean of the training severities).
        undamaged
            The prior probability that severity is exactly zero, without which no interval could contain zero. It is
            0.1 by default where the bounds start at zero, and otherwise nothing.
        limit
            Also give `exceedance`, the probability that severity is above this.
        fuse
            The column that says which records were taken in one damage state, or True if all were. Each record then
            gets the answer of its whole set.
        new_group
            Allow groups that training did not see, and answer for them from the population.
        reference
            Healthy records of the same specimens, matched by the fit's group column if `data` has it. Each record is
            then sized by its change from them, in which a specimen's offset cancels. It implies `new_group`.
        sequence
            True if the rows are in the order of time, so that damage does not shrink from one to the next within a
            group; or the column that names each structure. Every estimate then uses the earlier and later records.
        nu
            The degrees of freedom of the Student-t errors that these records are allowed, so that one which fits no
            severity gets a wide answer. Training takes its errors as normal. By default the specification's, 10.
        discrepancy
            The scale, in units of severity, of an error that the model lacks, which widens every answer. By default
            the fit's `discrepancy`, or its `new_group_discrepancy`; 0 gives the model's own posterior.
        regression_weight
            The share of a new group's answer that comes from a ridge regression of severity on the features. By
            default it is 0 where the inverse model sized left-out groups well, and otherwise from 0.25 to 0.75.
        draws, random_seed
            The number of draws for each record, which are evenly spaced quantiles, and the seed of their order.

        Returns
        -------
        xarray.Dataset
            Along `record`: `mean`, `median`, `lower`, `upper`, `undamaged_probability`, `n_modes`,
            `extrapolated`, which is true where the median or a condition is outside the training range, and
            `uninformative`, which is true where the features leave over 60 % of the prior's standard deviation. Along
            `record` and `draw`: `draws`. A record that cannot be sized has NaN, and is reported by a warning.
            The attributes give the `nu`, and the largest `discrepancy` and `regression_weight`, that were used.
        """
        frame, tail = as_frame(data), (1 - check_probability(ci_prob, "ci_prob")) / 2
        if limit is not None and (not isinstance(limit, numbers.Real) or np.isnan(limit)):
            raise InputError(mention("limit") + f" must be a number in the units of severity, not {limit!r}.")
        levels = np.r_[0.5, tail, 1 - tail, (np.arange(check_count(draws, "draws")) + 0.5) / draws]
        question = _question(new_group, reference, nu, discrepancy, regression_weight)
        problem = self._prepared(frame, bounds, fuse, sequence, question)
        masses, values = self._prior_masses(problem.grid, prior, undamaged), dict[str, np.ndarray]()
        for cases, posterior in _posteriors(problem, masses, self._sequences(frame, sequence, problem)):
            for name, part in _summaries(posterior, masses, levels, limit).items():
                if name not in values:
                    values[name] = np.empty((problem.case_of.max() + 1, *part.shape[1:]), part.dtype)
                values[name][cases] = part
        np.random.default_rng(random_seed).permuted(values["draws"], axis=1, out=values["draws"])
        if fuse is not False:
            values = {name: by_case[problem.case_of] for name, by_case in values.items()}
        values["extrapolated"] = self._extrapolated(frame, values["median"])
        _report_unsized(frame, np.isnan(values["mean"]))
        attrs = {"severity": self.columns["severity"], "bounds": problem.grid[[0, -1]].tolist()} | problem.attrs
        return xr.Dataset(
            {name: (("record", "draw")[: array.ndim], array) for name, array in values.items()},
            coords={"record": record_index(frame)},
            attrs=interval_attrs(ci_prob) | attrs | ({} if limit is None else {"limit": float(limit)}),
        )

    def density(
        self,
        data: Table,
        *,
        bounds: tuple[float, float] | None = None,
        prior: Any = None,
        undamaged: float | None = None,
        fuse: str | bool = False,
        new_group: bool = False,
        reference: Table | None = None,
        sequence: str | bool = False,
        nu: float | None = None,
        discrepancy: float | None = None,
        regression_weight: float | None = None,
    ) -> xr.Dataset:
        """The whole posterior of each record's severity.

        Parameters
        ----------
        data, bounds, prior, undamaged, fuse, new_group, reference, sequence, nu, discrepancy, regression_weight
            As in `estimate`.

        Returns
        -------
        xarray.Dataset
            `density` (record, severity) and `undamaged_probability` (record), which together make one.
        """
        frame, question = as_frame(data), _question(new_group, reference, nu, discrepancy, regression_weight)
        problem = self._prepared(frame, bounds, fuse, sequence, question)
        masses = np.empty((problem.case_of.max() + 1, len(problem.grid)))
        before = self._prior_masses(problem.grid, prior, undamaged)
        for cases, posterior in _posteriors(problem, before, self._sequences(frame, sequence, problem)):
            masses[cases] = posterior.masses
        masses = masses[problem.case_of]
        _report_unsized(frame, np.isnan(masses[:, 0]))
        return xr.Dataset(
            {
                "density": (("record", "severity"), GridPosterior(problem.grid, masses).density()),
                "undamaged_probability": ("record", masses[:, 0]),
            },
            coords={"record": record_index(frame), "severity": (problem.grid[:-1] + problem.grid[1:]) / 2},
            attrs={"severity": self.columns["severity"]} | problem.attrs,
        )

    def check(self, *, quiet: bool = False) -> Findings:
        """Size each training state, and each group, from the others, and compare with guessing the mean.

        A fit with `simulated` sizes its measured states of damage alone.

        Parameters
        ----------
        quiet
            Do not print the findings.

        Returns
        -------
        Findings
            `problems` is a list of sentences, each with its cure. `table` has the RMSE, that of guessing, and the
            coverage and width of 90 % intervals. The prior scales and the discrepancy have seen all the rows, so
            these are a little kinder than `bs.analysis.cross_validate_severity`.
        """
        return self._findings().shown(quiet)

    def predict(
        self, data: Table, *, ci_prob: float = 0.9, new_group: bool = False, nu: float | None = None
    ) -> xr.Dataset:
        """The features to expect in a new damage state. Only the inverse structure models them.

        Parameters
        ----------
        data
            The severity, conditions and group of each record.
        ci_prob
            The probability within the equal-tailed interval.
        new_group, nu
            As in `estimate`.

        Returns
        -------
        xarray.Dataset
            `mean`, `lower` and `upper` along `record` and `feature`.
        """
        raise InputError(
            option("structure", "direct")
            + " does not model the features. Fit with "
            + option("structure", "inverse")
            + "."
        )

    def comparison_caveat(self) -> str | None:
        # Repeats of a state predict each other.
        if self._data.duplicated([name for name in (self.columns["severity"], self.columns["group"]) if name]).any():
            return "a record's repeats stay in training. Use bs.analysis.cross_validate_severity to leave out states."
        return None

    def _prepared(
        self,
        frame: pd.DataFrame,
        bounds: Any,
        fuse: str | bool,
        sequence: str | bool,
        question: Question,
    ) -> Problem:
        bounds = self.default_bounds if bounds is None else check_bounds(bounds)
        unmatched = (
            question.reference is not None
            and isinstance(sequence, str)
            and not has_column(frame, self.columns["group"])
        )
        if unmatched and len(set(labels(frame, str(sequence)))) > 1:
            raise InputError(
                f"Column {sequence!r} has several structures, but a reference is matched only by the fit's group "
                "column. Size one structure at a time."
            )
        return self._problem(frame, bounds, _sets(frame, fuse, "fuse"), question)

    def _prior_masses(self, grid: np.ndarray, prior: Any, undamaged: float | None) -> np.ndarray:
        if undamaged is None:
            undamaged = UNDAMAGED if grid[0] == 0 and self.spec.structure == "inverse" else 0.0
        elif undamaged != 0 and check_probability(undamaged, "undamaged") and grid[0] != 0:
            raise InputError(f"undamaged needs bounds that start at 0, not at {grid[0]:g}. Leave it out.")
        return prior_masses(grid, prior, undamaged, self._typical_size)

    @property
    def _typical_size(self) -> float:
        """The size above which the default prior falls; older fits have a flat one."""
        return float(self._state.get("typical_size", np.inf))

    def _sequences(self, frame: pd.DataFrame, sequence: str | bool, problem: Problem) -> list[np.ndarray] | None:
        """The cases of each structure, in order."""
        grouped = sequence is True and has_column(frame, self.columns["group"])
        if (structures := _sets(frame, self.columns["group"] if grouped else sequence, "sequence")) is None:
            return None
        cases = list(pd.Series(problem.case_of).groupby(structures).unique())
        if sum(map(len, cases)) > problem.case_of.max() + 1:
            raise InputError(
                "fuse joins records of different sequences. Give it a column that tells their states apart."
            )
        return cases

    def _extrapolated(self, frame: pd.DataFrame, median: np.ndarray) -> np.ndarray:
        conditions = self.columns["conditions"]
        known = self._data[[self.columns["severity"], *conditions]].to_numpy()
        given = np.column_stack([median, numeric(frame, conditions, allow_missing=True)])
        return ((given < known.min(axis=0)) | (given > known.max(axis=0))).any(axis=1)


def checked_nu(nu: Any) -> float | None:
    """The argument `nu` of a question."""
    if nu is not None and not (isinstance(nu, numbers.Real) and 0 < float(nu) < np.inf):
        raise InputError(f"nu must be a positive, finite number of degrees of freedom, such as 10, not {nu!r}.")
    return None if nu is None else float(nu)


def _question(new_group: bool, reference: Table | None, nu: Any, discrepancy: Any, weight: Any) -> Question:
    if discrepancy is not None and not (isinstance(discrepancy, numbers.Real) and 0 <= float(discrepancy) < np.inf):
        raise InputError(f"discrepancy must be zero or more, in the units of severity, not {discrepancy!r}.")
    if weight is not None and not (isinstance(weight, numbers.Real) and 0 <= float(weight) <= 1):
        raise InputError(mention("regression_weight") + f" must be from 0 to 1, not {weight!r}.")
    healthy = None if reference is None else as_frame(reference, "reference")
    return Question(
        new_group, healthy, checked_nu(nu), *(None if one is None else float(one) for one in (discrepancy, weight))
    )


def _sets(frame: pd.DataFrame, by: Any, argument: str) -> np.ndarray | None:
    """Each row's set, numbered as they first appear: by a column, all in one given True, or none given False."""
    if not isinstance(by, str | bool):
        raise InputError(f"{argument} takes one column name, True or False, not {by!r}.")
    return None if by is False else np.zeros(len(frame), int) if by is True else pd.factorize(labels(frame, by))[0]


def _posteriors(
    problem: Problem, prior: np.ndarray, sequences: list[np.ndarray] | None
) -> Iterator[tuple[np.ndarray | slice, GridPosterior]]:
    """Some cases at a time, and their posteriors."""
    if sequences is None:
        for part in chunks(problem.case_of.max() + 1, 2 * len(problem.grid)):
            yield part, GridPosterior.of(problem.grid, problem.likelihood(part), prior)
    for cases in sequences or ():
        likelihood = problem.likelihood(cases)
        alone = GridPosterior.of(problem.grid, likelihood, prior).masses
        yield (
            cases,
            GridPosterior(problem.grid, in_order(alone, at_points(likelihood), prior, problem.persistence(cases))),
        )


def _summaries(
    posterior: GridPosterior, prior: np.ndarray, levels: np.ndarray, limit: float | None
) -> dict[str, np.ndarray]:
    mean = posterior.mean()
    quantiles = np.where(np.isnan(mean)[:, None], np.nan, posterior.quantiles(levels))
    values = {
        "mean": mean,
        "median": quantiles[:, 0],
        "lower": quantiles[:, 1],
        # Where nearly all the probability sits at zero, the quantile does too, and the mean lies above it.
        "upper": np.where(quantiles[:, 2] == posterior.grid[0], mean, quantiles[:, 2]),
        "undamaged_probability": posterior.masses[:, 0],
        "n_modes": posterior.n_modes(),
        "uninformative": posterior.variance() > _VAGUE**2 * GridPosterior(posterior.grid, prior).variance(),
        "draws": quantiles[:, 3:],
    }
    return values if limit is None else values | {"exceedance": posterior.exceedance(limit)}


def _report_unsized(frame: pd.DataFrame, unsized: np.ndarray) -> None:
    if unsized.any():
        warn(
            f"{unsized.sum()} of {len(frame)} records, first at index {frame.index[np.argmax(unsized)]}, lack the "
            "features or a condition that sizing needs, and get NaN."
        )
