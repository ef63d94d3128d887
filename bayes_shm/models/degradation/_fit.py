"""The questions that a fitted degradation model answers."""

import dataclasses
import functools
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayes_shm._columns import Table, as_frame, check_count, check_probability, column, record_index
from bayes_shm._errors import InputError, listing, warn
from bayes_shm._messages import joined, mention, option
from bayes_shm._shared import chunks, interval_attrs
from bayes_shm.models._findings import Findings
from bayes_shm.models._fit import Fit
from bayes_shm.models.degradation import _check, _posterior
from bayes_shm.models.degradation._data import Calendar, Columns, Readings, read_covariates, specimen_labels
from bayes_shm.models.degradation._forecast import Forecast, Limit
from bayes_shm.models.degradation._forecaster import Forecaster, Future
from bayes_shm.models.degradation._layout import KnotGrid
from bayes_shm.models.degradation._likelihood import Likelihood
from bayes_shm.models.degradation._options import _DegradationOptions
from bayes_shm.models.degradation._population import Structure

type FutureLoad = Mapping[str, float] | Table | None

_LOST = 1.2  # R-hat
_MARGIN = 0.05  # of the extent of the knots, by which a size may pass those of training and not count as extrapolated


class DegradationFit(Fit[_DegradationOptions]):
    """A fitted `Degradation`. Its questions share these arguments:

    readings
        Readings of one or more specimens, with the columns of the fit; by default those it was fitted to. A label that
        training did not see is a new specimen. For one that it saw, the training readings from before the first given
        one are kept. The result of `SeverityFit.estimate`, with the other columns assigned to it, serves too.
    limit
        The size at which a specimen fails: a number, or a `Prior` or frozen SciPy distribution if it is uncertain.
    future
        The load and conditions after the last reading, which a fit that has any needs: `{column: value}`, or a table
        whose rows each hold up to the time in its time column. The last row holds for ever.
    error
        The column of `readings` with their standard errors, where it is not the fit's.
    random_seed
        Makes the answer repeatable. A specimen's answer does not depend on which others are asked about.

    Attributes
    ----------
    idata
        Shows the population's `log_C`, `log_rate` and `exponent`, the spreads between and within specimens, and
        `reading_sd`.
    """

    _latent = "|".join(_posterior.LATENT)

    def remaining_life(
        self,
        readings: Table | None = None,
        *,
        limit: Any,
        ci_prob: float = 0.9,
        future: FutureLoad = None,
        error: str | None = None,
        draws: int = 1000,
        random_seed: int | None = 0,
    ) -> xr.Dataset:
        """The time from each specimen's last reading until its true size reaches the limit. Nothing is refitted.

        Parameters
        ----------
        readings, limit, future, error, random_seed
            See the class.
        ci_prob
            The probability of the equal-tailed interval.
        draws
            The number of draws for each specimen, which are evenly spaced quantiles in random order.

        Returns
        -------
        xarray.Dataset
            Along `group`: `median`, `lower` and `upper`, in the units of time or in days; `last_time`; `exceeded`, the
            probability that the limit is already reached, when life counts as zero; `extrapolated`, true where a size,
            the limit or a condition lies outside those of training; and `reliable`, false where a warning was given
            about the specimen. Along `group` and `draw`: `draws`.
        """
        tail, rows, threshold = (1 - check_probability(ci_prob, "ci_prob")) / 2, {}, self._limit(limit)
        order = np.random.default_rng(random_seed).permutation(check_count(draws, "draws"))
        for history, forecast in self._forecasts(readings, threshold, future, error, random_seed):
            life = np.maximum(forecast.failure_time(threshold) - forecast.last_time, 0)
            found = forecast.quantiles(life, np.r_[0.5, tail, 1 - tail, (order + 0.5) / draws])
            rows[history.labels[0]] = dict(zip(("median", "lower", "upper"), found, strict=False)) | {
                "last_time": forecast.last_time,
                "exceeded": min(forecast.weight @ (life == 0), 1.0),
                "extrapolated": self._extrapolates(history, threshold.median, self._future(future)),
                "reliable": not forecast.caveats,
                "draws": found[3:],
            }
        result = _by_group(rows, "draw")
        result["last_time"] = "group", self._calendar.write(result["last_time"])
        return result.assign_attrs(interval_attrs(ci_prob), limit=threshold.median, unit=self._calendar.unit)

    def failure_probability(
        self,
        readings: Table | None = None,
        *,
        by: Any,
        limit: Any,
        future: FutureLoad = None,
        error: str | None = None,
        random_seed: int | None = 0,
    ) -> xr.Dataset:
        """The probability that each specimen has reached the limit by a time, sampled so as to resolve small values.

        Parameters
        ----------
        readings, limit, future, error, random_seed
            See the class.
        by
            One or more times or dates, like those of the time column.

        Returns
        -------
        xarray.Dataset
            `probability` and its Monte Carlo standard error `mcse`, along `group` and `time`, and `extrapolated` and
            `reliable` as in `remaining_life`.
        """
        times, rows, threshold = self._calendar.read(by, "by"), {}, self._limit(limit)
        if not len(times):
            raise InputError(mention("by") + " is empty. Give at least one time.")
        for history, forecast in self._forecasts(readings, threshold, future, error, random_seed, tail=True):
            failure = forecast.failure_time(threshold)
            probability, mcse = np.transpose([forecast.ratio(failure <= time) for time in times])
            rows[history.labels[0]] = {
                "probability": probability,
                "mcse": mcse,
                "extrapolated": self._extrapolates(history, threshold.median, self._future(future)),
                "reliable": not forecast.caveats,
            }
        return (
            _by_group(rows, "time").assign_coords(time=self._calendar.write(times)).assign_attrs(limit=threshold.median)
        )

    def predict(
        self,
        data: Table,
        readings: Table | None = None,
        *,
        ci_prob: float = 0.9,
        future: FutureLoad = None,
        error: str | None = None,
        new_group: bool = False,
        random_seed: int | None = 0,
    ) -> xr.Dataset:
        """The true size of each row's specimen at its time, past or future.

        Parameters
        ----------
        data
            Rows with the time and group columns.
        readings, future, error, random_seed
            See the class.
        ci_prob
            The probability of the equal-tailed interval.
        new_group
            Allow specimens without any reading, which are taken to start as the training specimens did.

        Returns
        -------
        xarray.Dataset
            `median`, `lower`, `upper` and `extrapolated` along `record`. There is no mean, since a crack can run away.
        """
        frame, tail = as_frame(data), (1 - check_probability(ci_prob, "ci_prob")) / 2
        times, labels = self._calendar.read(column(frame, self._roles.time)), specimen_labels(frame, self._roles)
        histories = self._histories(None, None) | self._histories(readings, error)
        if (unread := sorted(set(labels) - set(histories))) and not new_group:
            raise InputError(
                f"Column {self._roles.group!r} has {listing(unread)}, of which there are no readings. Correct "
                "the label, give "
                + option("readings")
                + ", or pass "
                + option("new_group", True)
                + " to answer from the population."
            )
        found, outside = np.empty((3, len(frame))), np.empty(len(frame), bool)
        for label in pd.unique(labels):
            rows, history = np.flatnonzero(labels == label), histories.get(label)
            is_past = history is not None and times[rows].max() <= history.time.max()
            load = None if is_past and future is None else self._future(future)
            if history is None:
                forecast = self._announced(label, self._forecaster.unread(label, load, random_seed))
            else:
                forecast = self._announced(label, self._forecaster.forecast(history, load, None, random_seed))
            for part in chunks(len(rows), len(forecast.weight)):
                found[:, rows[part]] = forecast.quantiles(forecast.size_at(times[rows[part]]), [0.5, tail, 1 - tail])
            outside[rows] = self._outside(found[0, rows]) | self._extrapolates(history, self._layout.largest, load)
        values = {"median": found[0], "lower": found[1], "upper": found[2], "extrapolated": outside}
        variables = {name: ("record", value) for name, value in values.items()}
        return xr.Dataset(variables, {"record": record_index(frame)}, interval_attrs(ci_prob))

    def check(self, *, quiet: bool = False) -> Findings:
        """Forecast the second half of each history from its first half, and look at the residuals.

        Parameters
        ----------
        quiet
            Do not print the findings.

        Returns
        -------
        Findings
            `problems` is a list of sentences. `table` has, for up to 20 specimens, the last reading, its forecast and
            90 % interval, and the forecast of a straight line through the specimen's own readings.
        """
        return _check.findings(self._forecaster, has_handbook=self.spec.constant is not None).shown(quiet)

    def pointwise_log_likelihood(self, data: pd.DataFrame | None, *, new_group: bool) -> np.ndarray:
        # The log density (draw, record) of the training readings given their paths, or of new specimens. A new
        # specimen's readings are not independent. Their joint density given the first, averaged over the draws, is
        # shared equally among them.
        if data is None or data.equals(self._data):
            mean, variance = self._forecaster.fitted()
            return -0.5 * (
                (self._tree["observed_data"]["size"].to_numpy() - mean) ** 2 / variance + np.log(2 * np.pi * variance)
            )
        histories, result = self._histories(data, None), np.empty(len(data))
        if not new_group or any(self._forecaster.known(label) is not None for label in histories):
            raise InputError(
                "Only whole new specimens can be held out. Pass "
                + option("new_group", True)
                + ", or compare "
                + option("by", "group")
                + "."
            )
        for history in histories.values():
            result[history.row[0]] = self._forecaster.log_density(history) / history.row.size
        return np.tile(result, (len(self._forecaster.state_z), 1))

    def replicate(self, rng: np.random.Generator) -> dict[str, np.ndarray]:
        # The training specimens' paths, read again for each draw.
        mean, variance = self._forecaster.fitted()
        return {"size": rng.normal(mean, np.sqrt(variance))}

    def comparison_caveat(self) -> str | None:
        # A specimen's other readings fix its path.
        return "a specimen's other readings fix its path whatever the law. Compare with " + option("by", "group") + "."

    @classmethod
    def _upgraded(
        cls, spec: _DegradationOptions, posterior: xr.Dataset, data: pd.DataFrame, columns: Any
    ) -> xr.Dataset:
        return posterior.rename(group="specimen") if "group" in posterior.dims else posterior

    @functools.cached_property
    def _roles(self) -> Columns:
        return Columns(**self.columns)

    @functools.cached_property
    def _calendar(self) -> Calendar:
        return Calendar(self._roles.time, self._data[self._roles.time].dtype)

    @functools.cached_property
    def _layout(self) -> KnotGrid:
        return KnotGrid.from_state(self.spec._law, self._state)

    @functools.cached_property
    def _forecaster(self) -> Forecaster:
        structure = Structure(self._layout, self._layout.knots(), bool(self._roles.error))
        training = Likelihood(structure, Readings.of(self._data, self._roles, self._calendar))
        states, population = (
            self._tree["posterior"]["state_z"].to_numpy(),
            _posterior.population_of(self._tree, structure),
        )
        return Forecaster(
            training, population, states.reshape(-1, *states.shape[2:]), self.spec.prior("shared_fraction")
        )

    def _limit(self, limit: Any) -> Limit:
        threshold = Limit(limit)
        self._layout.law.check_covers(threshold.median, "limit")
        if self._layout.is_log and threshold.median <= 0:
            raise InputError(mention("limit") + f" must be a positive size, not {threshold.median:g}.")
        return threshold

    def _histories(self, readings: Table | None, error: str | None) -> dict[str, Readings]:
        """Each specimen's readings, by label."""
        if readings is None:
            if error is not None:
                raise InputError("error names a column of readings. Give readings too.")
            found = self._forecaster.training.readings
        else:
            roles = self._roles if error is None else dataclasses.replace(self._roles, error=error, shared_error=None)
            found = self.spec._read(*roles.select(readings, "readings"), self._calendar)
            self._layout.law.check_covers(found.size.max(), f"Column {roles.size!r}")
        return {str(label): self._forecaster.history(found.one(i)) for i, label in enumerate(found.labels)}

    def _future(self, future: FutureLoad) -> Future | None:
        needed = self._roles.covariates
        if not needed:
            if future is not None:
                raise InputError(
                    "This fit has no load or conditions, so future can change nothing. Fit with " + option("load") + "."
                )
            return None
        if isinstance(future, pd.DataFrame | xr.Dataset):
            frame = as_frame(future, "future")
            time = self._calendar.read(column(frame, self._roles.time))
            return Future(np.sort(time), read_covariates(frame, self._roles)[np.argsort(time)])
        if not isinstance(future, Mapping) or set(future) != set(needed):
            raise InputError(
                mention("future")
                + f" must give the values of {listing(needed)} after the last reading, as in "
                + option("future", {needed[0]: self._data[needed[0]].tolist()[-1]})
                + f", or be a table of them; not {future!r}."
            )
        return Future(np.array([np.inf]), read_covariates(pd.DataFrame([dict(future)]), self._roles))

    def _forecasts(
        self,
        readings: Table | None,
        limit: Limit,
        future: FutureLoad,
        error: str | None,
        seed: int | None,
        tail: bool = False,
    ) -> Iterator[tuple[Readings, Forecast]]:
        load = self._future(future)
        for label, history in self._histories(readings, error).items():
            yield history, self._announced(label, self._forecaster.forecast(history, load, limit, seed, tail=tail))

    @functools.cached_property
    def _caveats(self) -> list[str]:
        """What makes every answer of this fit unreliable."""
        lost = ["The chains are far from agreeing. Refit with more draws."] if self.diagnostics.r_hat > _LOST else []
        return _check.blindness(self._forecaster, has_handbook=self.spec.constant is not None) + lost

    def _announced(self, label: str, forecast: Forecast) -> Forecast:
        if caveats := (*forecast.caveats, *self._caveats):
            warn(joined(" ", [f"Do not rely on the answer for {str(label)!r}.", *caveats]))
        return dataclasses.replace(forecast, caveats=caveats)

    def _outside(self, sizes: Any) -> np.ndarray:
        layout = self._layout
        least, most = layout.coordinate(np.array([layout.smallest, layout.largest]))
        return np.abs(layout.coordinate(sizes) - (least + most) / 2) > (most - least) / 2 + _MARGIN * layout.span

    def _extrapolates(self, history: Readings | None, size: float, future: Future | None) -> bool:
        seen = self._forecaster.training.readings.covariates
        given = [seen[0], *([history.covariates[0]] if history else []), *([future.covariates] if future else [])]
        is_new = (np.vstack(given) < seen.min(axis=(0, 1))) | (np.vstack(given) > seen.max(axis=(0, 1)))
        return bool(is_new.any() or self._outside(size) or (history and self._outside(history.size[0, -1])))


def _by_group(rows: Mapping[str, Mapping[str, Any]], second: str) -> xr.Dataset:
    arrays = {name: np.array([row[name] for row in rows.values()]) for name in next(iter(rows.values()))}
    variables = {name: (("group", second)[: array.ndim], array) for name, array in arrays.items()}
    return xr.Dataset(variables, {"group": list(rows)})
