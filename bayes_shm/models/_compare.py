"""Rank fits of the same rows by how well they predict rows they did not see."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any, Literal

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import logsumexp

from bayes_shm._columns import check_count, column, labels
from bayes_shm._errors import InputError, listing, unknown, warn
from bayes_shm._messages import mention, option
from bayes_shm._parallel import map_tasks, tracked
from bayes_shm.models._fit import Fit

_TIME_RUNS = 100  # of rows, counted as independent: few enough to outlast serial correlation, and enough for an error


def compare(
    fits: Mapping[str, Fit],
    *,
    by: Literal["record", "time", "group", "forward"] = "record",
    folds: int | None = None,
    workers: int = 1,
    client: Any = None,
    progressbar: bool = True,
) -> pd.DataFrame:
    """ArviZ's comparison table of expected log predictive density (`elpd`), best first.

    Parameters
    ----------
    fits
        Two or more fits of the same rows and response, by name.
    by
        What is held out. `"record"` uses PSIS-LOO (Vehtari, Gelman and Gabry 2017) and refits nothing. `"time"`
        refits without each block of consecutive rows, ordered by the `time` column if a fit has one. `"group"` refits
        without each group and predicts it from the population. Their standard errors count a run of rows (a hundredth
        of the record), or a group, as one observation. `"forward"` trains on the past alone: the later half of the rows
        is cut into stretches, and each is predicted from all that came before it. Use it to choose between long-term
        shapes, which blocks in the middle hardly test.
    folds
        The number of refits of each model: by default 5 for time, 4 forward, and one for each group.
    workers, client
        Processes to refit on, or a Dask client or address.
    progressbar
        Show the progress.

    Returns
    -------
    pandas.DataFrame
        A row for each fit. A difference `elpd_diff` of less than about twice its error `dse` settles nothing.
        Forward, baselines also get the `rmse` of `predict` in the features' units and the `coverage` of its 95 % band.
        With several features `rmse` is their mean, and each has a column of its own too.

    Examples
    --------
    >>> import bayes_shm as bs
    >>> table = bs.simulate.monitoring_table(300, response="linear", random_seed=1)
    >>> fit = bs.load_spec("baseline-linear-exact").fit(table, ["f1", "f2"], ["temp"], random_seed=1)
    >>> flat = bs.load_spec("baseline-mahalanobis").fit(table, ["f1", "f2"], ["temp"], random_seed=1)
    >>> bs.compare({"flat": flat, "linear": fit}, by="time", progressbar=False).index[0]
    'linear'
    """
    import arviz as az

    if by not in (ways := ("record", *_FOLDS)):
        raise unknown("value of " + mention("by") + ":", by, ways)
    _check_comparable(fits)
    accuracy = {}
    if by == "record":
        results = {
            name: _leave_one_out(name, fit) for name, fit in tracked(list(fits.items()), "Comparing", shown=progressbar)
        }
    else:
        fold, unit = _FOLDS[by](fits, folds)
        held_out = [fold == k for k in range(fold.max() + 1)]
        kept = [fold < k if by == "forward" else ~rows for k, rows in enumerate(held_out)]
        tasks = [(fit, *rows, by == "forward") for fit in fits.values() for rows in zip(kept, held_out, strict=True)]
        done = iter(
            map_tasks(_refit, tasks, workers=workers, client=client, progressbar=progressbar, description="Refitting")
        )
        results = {}
        for name, fit in fits.items():
            densities, bands = zip(*(next(done) for _ in held_out), strict=True)
            results[name], accuracy[name] = _k_fold(fit, held_out, densities, unit), _accuracy(bands)
    # ArviZ exponentiates the pointwise values, which overflows with many features; only their differences matter.
    best = np.max([result.elpd_i.to_numpy() for result in results.values()], axis=0)
    shifted = {name: dataclasses.replace(result, elpd_i=result.elpd_i - best) for name, result in results.items()}
    return az.compare(shifted, round_to="none").join(pd.DataFrame(accuracy).T)


def _check_comparable(fits: Mapping[str, Fit]) -> None:
    if not isinstance(fits, Mapping) or len(fits) < 2 or not all(isinstance(fit, Fit) for fit in fits.values()):
        raise InputError("compare needs two or more fits by name, as in bs.compare({'linear': a, 'smooth': b}).")
    (first, reference), *others = ((name, fit._tree["observed_data"].to_dataset()) for name, fit in fits.items())
    for name, observed in others:
        if not observed.indexes["record"].equals(reference.indexes["record"]):
            raise InputError(
                f"{first!r} and {name!r} were fitted to different rows ({reference.sizes['record']} and "
                f"{observed.sizes['record']}), so their scores cannot be compared. Fit both to the same rows."
            )
        if not _sorted_labels(observed).equals(_sorted_labels(reference)):
            raise InputError(
                f"{first!r} and {name!r} describe different observations, so their scores cannot be compared. "
                "Fit both to the same columns of the same rows, in the same units."
            )


def _sorted_labels(observed: xr.Dataset) -> xr.Dataset:
    return observed.sortby([dim for dim in observed.indexes if dim != "record"])


def _leave_one_out(name: str, fit: Fit) -> Any:
    import arviz as az

    if caveat := fit.comparison_caveat():
        warn(f"Comparing {name!r} by record may mislead: " + caveat)
    tree = fit._tree.copy()
    tree["log_likelihood"] = xr.Dataset({"observed": fit.log_likelihood().drop_vars("record")})
    efficiency = min(1.0, fit.diagnostics.ess_bulk / (fit.sampling.draws * fit.sampling.chains))
    return az.loo(tree, pointwise=True, reff=efficiency)


def _role(fits: Mapping[str, Fit], role: str) -> tuple[pd.DataFrame, str] | None:
    named = {fit.columns[role]: fit.data for fit in fits.values() if isinstance(fit.columns.get(role), str)}
    if len(named) > 1:
        raise InputError(f"The fits have different {role} columns ({listing(named)}). Give them the same one.")
    return next(((data, name) for name, data in named.items()), None)


def _ranks(fits: Mapping[str, Fit], ties: Literal["first", "min"]) -> np.ndarray:
    """Each row's place in time, counted from 0."""
    timed = _role(fits, "time")
    return (
        np.arange(len(next(iter(fits.values())).data))
        if timed is None
        else column(*timed).rank(method=ties).to_numpy(int) - 1
    )


def _time_folds(fits: Mapping[str, Fit], folds: int | None) -> tuple[np.ndarray, np.ndarray]:
    """Each row's fold, and the run of rows that it counts in for the standard error."""
    n, folds = len(rank := _ranks(fits, "first")), check_count(5 if folds is None else folds, "folds", 2)
    if folds > n:
        raise InputError(option("folds", folds) + f" exceeds the {n} rows. Ask for fewer.")
    return rank * folds // n, rank * min(n, _TIME_RUNS) // n


def _forward_folds(fits: Mapping[str, Fit], folds: int | None) -> tuple[np.ndarray, np.ndarray]:
    """The earlier half, which is only ever trained on, has the fold -1. Rows of one time stay together."""
    n, folds = len(rank := _ranks(fits, "min")), check_count(4 if folds is None else folds, "folds")
    fold = np.maximum((rank - n // 2) * folds // (n - n // 2), -1)
    if len(np.unique(fold)) <= folds:
        raise InputError(
            option("folds", folds) + " exceeds the number of times in the later half of the rows. Ask for fewer."
        )
    return fold, rank * min(n, _TIME_RUNS) // n


def _group_folds(fits: Mapping[str, Fit], folds: int | None) -> tuple[np.ndarray, np.ndarray]:
    grouped, way = _role(fits, "group"), option("by", "group")
    if grouped is None:
        raise InputError(
            way + " needs at least one fit made with " + option("group") + ". Refit with it, or choose another way."
        )
    groups, codes = np.unique(labels(*grouped), return_inverse=True)
    if len(groups) < 3:
        raise InputError(way + f" needs at least 3 groups, but column {grouped[1]!r} has {len(groups)}.")
    return codes % check_count(len(groups) if folds is None else folds, "folds", 2), codes


_FOLDS = {"time": _time_folds, "group": _group_folds, "forward": _forward_folds}


def _log_mean_density(values: xr.DataArray) -> np.ndarray:
    return logsumexp(values.to_numpy(), axis=(0, 1)) - np.log(values.shape[0] * values.shape[1])


def _refit(task: tuple[Fit, np.ndarray, np.ndarray, bool]) -> tuple[np.ndarray, Any]:
    fit, kept, held_out, with_band = task
    refit, rows = fit.refit(fit.data[kept], progressbar=False), fit.data[held_out]
    return _log_mean_density(refit.log_likelihood(rows, new_group=True)), refit._band(rows) if with_band else None


def _accuracy(bands: Sequence[tuple[xr.DataArray, xr.DataArray] | None]) -> dict[str, float]:
    if not (given := [band for band in bands if band is not None]):
        return {}
    errors, inside = (xr.concat(parts, "record") for parts in zip(*given, strict=True))
    each = (errors**2).mean("record").to_series() ** 0.5
    return {"rmse": each.mean(), "coverage": float(inside.mean())} | (
        each.add_prefix("rmse ").to_dict() if len(each) > 1 else {}
    )


def _k_fold(fit: Fit, held_out: list[np.ndarray], densities: Sequence[np.ndarray], unit: np.ndarray) -> Any:
    from arviz_stats.utils import ELPDDataLOOKFold

    by_record, scored = np.empty(len(unit)), np.any(held_out, axis=0)
    for rows, values in zip(held_out, densities, strict=True):
        by_record[rows] = values
    by_unit = np.bincount(np.unique(unit[scored], return_inverse=True)[1], by_record[scored])
    return ELPDDataLOOKFold(
        elpd=by_unit.sum(),
        se=np.sqrt(len(by_unit) * by_unit.var()),
        p=_log_mean_density(fit.log_likelihood(fit.data[scored])).sum() - by_unit.sum(),
        n_samples=fit.sampling.draws * fit.sampling.chains,
        n_data_points=len(by_unit),
        scale="log",
        warning=False,
        good_k=None,
        elpd_i=xr.DataArray(by_unit, dims="unit"),
        n_folds=len(held_out),
    )
