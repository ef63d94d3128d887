"""Compare severity models on damage states, or specimens, that they have not seen."""

import functools
from collections.abc import Mapping
from typing import Any, Literal, NamedTuple, Unpack

import numpy as np
import pandas as pd
import xarray as xr

from bayes_shm._columns import Table, check_count, check_probability, record_index
from bayes_shm._errors import InputError, unknown
from bayes_shm._messages import option
from bayes_shm._parallel import map_tasks
from bayes_shm._shared import interval_attrs
from bayes_shm.analysis._sensors import Ranking, Sensors, rank_sensors, sensor_columns
from bayes_shm.inference._settings import Sampling, SamplingOptions
from bayes_shm.models.severity._data import Training, is_simulated, measured_rows
from bayes_shm.models.severity._grid import check_bounds, default_bounds
from bayes_shm.models.severity._spec import Severity

GUESS = "guess the mean"
_EACH_ALONE, _USUAL_FOLDS, _DRAWS = 20, 10, 200


class _Plan(NamedTuple):
    """What every fold has in common."""

    training: Training
    sensors: dict[str, list[str]]
    keep: int | None
    ranking: Ranking
    ci_prob: float
    bounds: tuple[float, float]
    sampling: SamplingOptions


def cross_validate_severity(
    specs: Severity | Mapping[str, Severity],
    data: Table,
    features: Sensors,
    severity: str,
    conditions: str | list[str] | None = None,
    group: str | None = None,
    *,
    simulated: str | None = None,
    by: Literal["state", "group"] = "state",
    folds: int | None = None,
    ci_prob: float = 0.9,
    bounds: tuple[float, float] | None = None,
    keep: int | None = None,
    ranking: Ranking = "information",
    workers: int = 1,
    client: Any = None,
    **sampling: Unpack[SamplingOptions],
) -> xr.Dataset:
    """Size each damage state, or each specimen, with models fitted to the others.

    Leaving out single records would keep their repeats in training, and flatter every model.

    Parameters
    ----------
    specs
        One `Severity`, or several by name.
    data, features, severity, conditions, group
        As for `Severity.fit`. `features` may also map each sensor to its columns.
    simulated
        As for `Severity.fit`. The simulated rows stay in every fold's training, and only measured ones are sized.
    by
        `"state"` leaves out all rows of one severity at a time, and `"group"` all rows of one group.
    folds
        The number of fits of each model, to which states or groups are dealt in turn. By default each has its own,
        or there are 10 where they are more than 20.
    ci_prob, bounds
        As for `SeverityFit.estimate`. The default bounds come from the whole table, and serve every fold.
    keep, ranking
        Use only this many sensors, chosen by `rank_sensors` on each fold's training rows.
    workers, client
        Processes to fit on, or a Dask client or address.
    **sampling
        As for `Severity.fit`; `progressbar` counts the folds.

    Returns
    -------
    xarray.Dataset
        Along `model`, whose last entry guesses the training labels' own mean and quantiles: `rmse`, with `rmse_se`
        from its spread over the folds; `crps`, the continuous ranked probability score (Gneiting and Raftery 2007);
        and the intervals' `coverage` and mean `width`. Along `model` and `record`: `mean`, `lower` and `upper`.
        Along `record`: `truth` and `left_out_in`. With `keep`: `selected` (model, fold, sensor).

    Examples
    --------
    >>> import bayes_shm as bs
    >>> hits = bs.simulate.debond_campaign(dict.fromkeys(range(0, 121, 20), 5), n_sensors=3, random_seed=1)
    >>> short = {"draws": 100, "tune": 100, "chains": 2, "random_seed": 1, "progressbar": False}  # too few for real use
    >>> study = bs.analysis.cross_validate_severity(bs.Severity(), hits, ["sensor_1"], "debond_cm", folds=2, **short)
    >>> study["model"].values.tolist(), study["rmse"].idxmin().item()
    (['severity', 'guess the mean'], 'severity')
    """
    named = dict(specs) if isinstance(specs, Mapping) else {"severity": specs}
    if not named or GUESS in named or not all(isinstance(spec, Severity) for spec in named.values()):
        raise InputError(f"specs must be a bs.Severity(), or several under names other than {GUESS!r}.")
    sensors = sensor_columns(features, "features")
    training = Training.of(data, _columns_of(sensors), severity, conditions, group, simulated=simulated)
    if keep is not None and check_count(keep, "keep") > len(sensors):
        raise InputError(option("keep", keep) + f" exceeds the {len(sensors)} sensors. Ask for fewer.")
    if ranking not in ("information", "sobol"):
        raise unknown("ranking", ranking, ("information", "sobol"))
    measured = ~is_simulated(training.frame, training.columns)
    settings, truth = Sampling.resolve(sampling), training.frame.loc[measured, severity].to_numpy()
    fold_of = _folds(training, by, folds)
    bounds = default_bounds(training.frame[severity].to_numpy(), severity) if bounds is None else check_bounds(bounds)
    each_fit: SamplingOptions = {**sampling, "random_seed": settings.random_seed, "progressbar": False}
    plan = _Plan(training, sensors, keep, ranking, check_probability(ci_prob, "ci_prob"), bounds, each_fit)
    tasks = [(spec, fold_of == k) for spec in (*named.values(), None) for k in range(fold_of.max() + 1)]
    done = map_tasks(
        functools.partial(_size_fold, plan),
        tasks,
        workers=workers,
        client=client,
        progressbar=settings.progressbar,
        description="Sizing",
    )
    answers = np.empty((len(named) + 1, len(truth), 4))
    for k, ((_, rows), (answer, _)) in enumerate(zip(tasks, done, strict=True)):
        answers[k // (fold_of.max() + 1), rows] = answer
    records = record_index(training.frame[measured])
    result = _scored(answers, truth, fold_of).assign_coords(model=[*named, GUESS], record=records)
    if keep is not None:
        selected = np.reshape([used for _, used in done], (len(answers), -1, len(sensors)))
        result = result.assign(selected=(("model", "fold", "sensor"), selected)).assign_coords(sensor=list(sensors))
    return result.assign_attrs(interval_attrs(ci_prob), severity=severity, bounds=list(bounds), by=by)


def _columns_of(sensors: Mapping[str, list[str]]) -> list[str]:
    return [name for columns in sensors.values() for name in columns]


def _folds(training: Training, by: str, folds: int | None) -> np.ndarray:
    if by not in ("state", "group"):
        raise unknown("value of by:", by, ("state", "group"))
    if by == "group" and training.columns["group"] is None:
        raise InputError(option("by", "group") + " needs " + option("group") + ", the column that names each specimen.")
    rows = measured_rows(training.frame, training.columns)
    units, codes = np.unique(rows.severity if by == "state" else rows.groups, return_inverse=True)
    if len(units) < 3:
        raise InputError(option("by", by) + f" needs at least 3 of them, but the table has {len(units)}.")
    if folds is None:
        return codes if len(units) <= _EACH_ALONE else codes % _USUAL_FOLDS
    if check_count(folds, "folds", 2) > len(units):
        raise InputError(option("folds", folds) + f" exceeds the {len(units)} {by}s. Ask for fewer.")
    return codes % folds


def _size_fold(plan: _Plan, task: tuple[Severity | None, np.ndarray]) -> tuple[np.ndarray, list[bool]]:
    """The mean, interval and CRPS (record, 4) of the left-out rows, and which sensors gave them."""
    (spec, of_measured), (frame, columns, _) = task, plan.training
    labels, left_out = frame[columns["severity"]].to_numpy(), ~is_simulated(frame, columns)
    left_out[left_out] = of_measured
    if spec is None:
        known, kept, tail = labels[~left_out], {}, (1 - plan.ci_prob) / 2
        summary = np.tile([known.mean(), *np.quantile(known, [tail, 1 - tail])], (left_out.sum(), 1))
        draws = np.quantile(known, (np.arange(_DRAWS) + 0.5) / _DRAWS, method="inverted_cdf")[None]
    else:
        kept = _chosen(plan, spec, frame[~left_out])
        roles: dict[str, Any] = columns | {"features": _columns_of(kept)}
        fit = spec.fit(frame[~left_out], **roles, **plan.sampling)
        unseen = columns["group"] is not None
        sized = fit.estimate(frame[left_out], ci_prob=plan.ci_prob, bounds=plan.bounds, new_group=unseen, draws=_DRAWS)
        summary, draws = sized[["mean", "lower", "upper"]].to_dataarray().to_numpy().T, sized["draws"].to_numpy()
    return np.column_stack([summary, crps(draws, labels[left_out])]), [name in kept for name in plan.sensors]


def _chosen(plan: _Plan, spec: Severity, rows: pd.DataFrame) -> dict[str, list[str]]:
    if plan.keep is None:
        return plan.sensors
    source: Any = rows
    if plan.ranking == "information":
        source = (spec if spec.structure == "inverse" else Severity()).fit(
            rows, **plan.training.columns, **plan.sampling
        )
    best = rank_sensors(source, plan.sensors, method=plan.ranking, progressbar=False)["sensor"].to_numpy()[: plan.keep]
    return {name: columns for name, columns in plan.sensors.items() if name in best}


def crps(draws: np.ndarray, truth: np.ndarray) -> np.ndarray:
    """`E|X - y| - E|X - X'| / 2` for each row of draws."""
    size = draws.shape[1]
    spread = np.sort(draws, axis=1) @ (2 * np.arange(size) + 1 - size) / size**2
    return np.abs(draws - truth[:, None]).mean(axis=1) - spread


def _scored(answers: np.ndarray, truth: np.ndarray, fold_of: np.ndarray) -> xr.Dataset:
    mean, lower, upper, score = np.moveaxis(answers, -1, 0)
    squares, n_folds = (mean - truth) ** 2, fold_of.max() + 1
    rmse = np.sqrt(squares.mean(axis=1))
    by_fold = np.array([np.bincount(fold_of, row - row.mean()) for row in squares])
    return xr.Dataset(
        {
            "rmse": ("model", rmse),
            "rmse_se": ("model", np.sqrt(n_folds) * by_fold.std(axis=1, ddof=1) / len(truth) / (2 * rmse)),
            "crps": ("model", score.mean(axis=1)),
            "coverage": ("model", ((lower <= truth) & (truth <= upper)).mean(axis=1)),
            "width": ("model", (upper - lower).mean(axis=1)),
            "mean": (("model", "record"), mean),
            "lower": (("model", "record"), lower),
            "upper": (("model", "record"), upper),
            "truth": ("record", truth),
            "left_out_in": ("record", fold_of),
        }
    )
