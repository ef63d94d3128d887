"""The questions that a fitted severity model answers, whatever its structure."""

import numbers
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from bayes_shm._columns import Table, as_frame, check_count, check_probability, labels, numeric, record_index
from bayes_shm._errors import InputError, warn
from bayes_shm.models._fit import Fit
from bayes_shm.models._shared import chunks, interval_attrs
from bayes_shm.models.severity._posterior import GridPosterior, check_bounds, default_bounds, prior_masses

if TYPE_CHECKING:
    from bayes_shm.models.severity._spec import Severity  # noqa: F401

UNDAMAGED = 0.1


class Problem(NamedTuple):
    """Records ready for sizing: the likelihood (case, severity) of a run of cases, and each record's case."""

    grid: np.ndarray
    likelihood: Callable[[slice], np.ndarray]
    case_of: np.ndarray


class SeverityFit(Fit["Severity"]):
    """A fitted `Severity`."""

    def _problem(
        self, frame: pd.DataFrame, bounds: tuple[float, float], sets: np.ndarray | None, new_group: bool
    ) -> Problem:
        raise NotImplementedError

    @property
    def default_bounds(self) -> tuple[float, float]:
        """From no damage to half the training range beyond the largest training severity."""
        return default_bounds(self._data[self.columns["severity"]].to_numpy(), self.columns["severity"])

    @property
    def blur(self) -> float:
        """The scale of the error, in units of severity, that left-out training states showed beyond the model's own."""
        return float(self._state.get("blur", 0.0))

    @property
    def new_group_blur(self) -> float:
        """The same as `blur` for left-out groups, and never less."""
        return float(self._state.get("new_group_blur", 0.0))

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
            The prior of severity within the bounds: a frozen SciPy distribution, or a function that gives a density.
            It is uniform by default.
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
        draws, random_seed
            The number of draws for each record, which are evenly spaced quantiles, and the seed of their order.

        Returns
        -------
        xarray.Dataset
            Along `record`: `mean`, `median`, `lower`, `upper`, `undamaged_probability`, `n_modes`, and
            `extrapolated`, which is true where the median or a condition is outside the training range. Along
            `record` and `draw`: `draws`. A record that cannot be sized has NaN, and is reported by a warning.
        """
        frame, tail = as_frame(data), (1 - check_probability(ci_prob, "ci_prob")) / 2
        if limit is not None and (not isinstance(limit, numbers.Real) or np.isnan(limit)):
            raise InputError(f"limit must be a number in the units of severity, not {limit!r}.")
        levels = np.r_[0.5, tail, 1 - tail, (np.arange(check_count(draws, "draws")) + 0.5) / draws]
        problem, masses = self._prepared(frame, bounds, prior, undamaged, fuse, new_group)
        parts = [_summaries(posterior, levels, limit) for posterior in _posteriors(problem, masses)]
        values = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
        np.random.default_rng(random_seed).permuted(values["draws"], axis=1, out=values["draws"])
        if fuse is not False:
            values = {name: by_case[problem.case_of] for name, by_case in values.items()}
        values["extrapolated"] = self._extrapolated(frame, values["median"])
        _report_unsized(frame, np.isnan(values["mean"]))
        attrs = {"severity": self.columns["severity"], "bounds": problem.grid[[0, -1]].tolist()}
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
    ) -> xr.Dataset:
        """The whole posterior: `density` (record, severity) and `undamaged_probability`, which together make one.

        The arguments are those of `estimate`.
        """
        frame = as_frame(data)
        problem, masses = self._prepared(frame, bounds, prior, undamaged, fuse, new_group)
        masses = np.vstack([part.masses for part in _posteriors(problem, masses)])[problem.case_of]
        _report_unsized(frame, np.isnan(masses[:, 0]))
        return xr.Dataset(
            {
                "density": (("record", "severity"), GridPosterior(problem.grid, masses).density()),
                "undamaged_probability": ("record", masses[:, 0]),
            },
            coords={"record": record_index(frame), "severity": (problem.grid[:-1] + problem.grid[1:]) / 2},
            attrs={"severity": self.columns["severity"]},
        )

    def predict(self, data: Table, *, ci_prob: float = 0.9, new_group: bool = False) -> xr.Dataset:
        """The features to expect in a new damage state: `mean`, `lower` and `upper` along `record` and `feature`.

        `data` gives the severity, conditions and group. Only the inverse structure models the features.
        """
        raise InputError("structure='direct' does not model the features. Fit with structure='inverse'.")

    def comparison_caveat(self) -> str | None:
        """Repeats of a state predict each other."""
        if self._data.duplicated([name for name in (self.columns["severity"], self.columns["group"]) if name]).any():
            return "a record's repeats stay in training. Use bs.analysis.cross_validate_severity to leave out states."
        return None

    def _prepared(
        self, frame: pd.DataFrame, bounds: Any, prior: Any, undamaged: float | None, fuse: str | bool, new_group: bool
    ) -> tuple[Problem, np.ndarray]:
        bounds = self.default_bounds if bounds is None else check_bounds(bounds)
        if undamaged is None:
            undamaged = UNDAMAGED if bounds[0] == 0 and self.spec.structure == "inverse" else 0.0
        elif undamaged != 0 and check_probability(undamaged, "undamaged") and bounds[0] != 0:
            raise InputError(f"undamaged needs bounds that start at 0, not at {bounds[0]:g}. Leave it out.")
        if not isinstance(fuse, str | bool):
            raise InputError(f"fuse takes one column name, True or False, not {fuse!r}.")
        named = labels(frame, fuse) if isinstance(fuse, str) else np.zeros(len(frame))
        problem = self._problem(frame, bounds, None if fuse is False else pd.factorize(named)[0], new_group)
        return problem, prior_masses(problem.grid, prior, undamaged)

    def _extrapolated(self, frame: pd.DataFrame, median: np.ndarray) -> np.ndarray:
        conditions = self.columns["conditions"]
        known = self._data[[self.columns["severity"], *conditions]].to_numpy()
        given = np.column_stack([median, numeric(frame, conditions, allow_missing=True)])
        return ((given < known.min(axis=0)) | (given > known.max(axis=0))).any(axis=1)


def _posteriors(problem: Problem, prior: np.ndarray) -> Iterator[GridPosterior]:
    for part in chunks(problem.case_of.max() + 1, len(problem.grid)):
        yield GridPosterior.of(problem.grid, problem.likelihood(part), prior)


def _summaries(posterior: GridPosterior, levels: np.ndarray, limit: float | None) -> dict[str, np.ndarray]:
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
        "draws": quantiles[:, 3:],
    }
    return values if limit is None else values | {"exceedance": posterior.exceedance(limit)}


def _report_unsized(frame: pd.DataFrame, unsized: np.ndarray) -> None:
    if unsized.any():
        warn(
            f"{unsized.sum()} of {len(frame)} records, first at index {frame.index[np.argmax(unsized)]}, lack the "
            "features or a condition that sizing needs, and get NaN."
        )
