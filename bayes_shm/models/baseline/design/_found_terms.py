"""The terms that a specification leaves to the data, the candidates and those kept: season, lags, creep, scatter."""

import dataclasses
from collections import Counter

import numpy as np

from bayes_shm._columns import sequences
from bayes_shm.models.baseline._options import _BaselineOptions
from bayes_shm.models.baseline.design._bases import owners
from bayes_shm.models.baseline.design._layout import CREEP, SEASON, Axis, BaselineLayout
from bayes_shm.models.baseline.design._structure import SEASON_BASIS, YEAR_HOURS, lag_axes
from bayes_shm.models.baseline.design._training import Training

_LEAST_YEARS = 0.95  # of records, for a yearly cycle to be told from wander
_DECISIVE = 100.0  # the Bayes factor that a term in time needs, since it will be carried into the future
_SUBSTANTIAL = 3.0  # and that wander, or a term of the scatter, needs
_LONGEST, _LONGEST_UNSEEN = 2.0, 10.0  # the slow state's time constant, in records' lengths and in typical steps
_LAG_STEPS = 2.0 ** np.arange(10)  # lags that differ by less than a factor of two are hardly told apart
_LAGS_IN_RECORD = 10  # a longer lag has too few independent values in the record to be told from wander
_SMALLEST_RESIDUAL = 0.05  # of their ninth decile, below which their sizes say nothing more
_STEEPEST = 2.0  # the slow state's log size may vary this many times as much as the residuals' does


def found_axes(spec: _BaselineOptions, training: Training) -> dict[str, Axis]:
    """The axes to add to those that the options name. Without the slow state, wander would pass for any of them."""
    layout, name, time = training.layout, training.columns.time, training.situation.time
    if name is None or not training.is_serial:
        return {}
    from bayes_shm.models.baseline.design._screening import screen

    dated, span = str(layout.time_kind).startswith("dates"), float(np.ptp(time))
    axes = {SEASON: Axis(name, width=YEAR_HOURS, circular=True, optional=True)}
    axes[CREEP] = Axis(name, float(time.min()), span, optional=True)
    if spec.lags is None and spec.trend != "none":
        lags = [float(f"{lag:.2g}") for lag in layout.typical_step * _LAG_STEPS if lag * _LAGS_IN_RECORD <= span]
        for condition in layout.ranged:
            axes |= lag_axes(layout.axes[condition], lags, optional=True)
    inputs = dataclasses.replace(layout, axes=layout.axes | axes).situation(training.frame, training.columns, memory={})
    candidates = {key: (axis.column, inputs.inputs[key][:, None]) for key, axis in axes.items() if axis.lag}
    candidates = {key: (family, x) for key, (family, x) in candidates.items() if x.std() > 1e-9}
    nothing, given = np.empty((len(time), 0)), layout.columns  # a condition may already bear a term's name
    line = 2 * inputs.inputs[CREEP][:, None] - 1 if spec.drift is None and "creep" not in given else nothing
    cycle = SEASON_BASIS(inputs.inputs) if dated and spec.season is None and "season" not in given else nothing
    values, whole_year = np.where(training.observed, training.values, np.nan), span >= _LEAST_YEARS * YEAR_HOURS

    def passing(tried: dict[str, tuple[str, np.ndarray]], *rivals: np.ndarray) -> list[str]:
        tried = {key: (family, x) for key, (family, x) in tried.items() if x.size}
        return screen(values, np.hstack([training.trend, *rivals]), tried, training.knots, _DECISIVE)

    chosen = passing(candidates, cycle, line)
    lags_kept = [candidates[key][1] / candidates[key][1].std() for key in chosen]
    chosen += passing({SEASON: (SEASON, cycle)} if whole_year else {}, *lags_kept, line)
    chosen += passing({CREEP: (CREEP, line)}, *lags_kept, *([] if whole_year and SEASON not in chosen else [cycle]))
    return {key: axis for key, axis in axes.items() if key in chosen}


def least_rate(training: Training) -> float:
    """One over the slow state's longest time constant, in typical steps.

    Far slower than the record it would be a second intercept. Where the rows show no wander at all, a faint quick
    state and a large nearly constant one fit equally well, and the sampler would stall between the two.
    """
    if not training.is_serial:
        return 0.0
    from bayes_shm.models.baseline.design._screening import shows_wander

    values, time = np.where(training.observed, training.values, np.nan), training.situation.time
    if not shows_wander(values, training.trend, training.knots, _SUBSTANTIAL):
        return 1 / _LONGEST_UNSEEN
    runs = sequences(time, training.situation.group).values()
    return 1 / (_LONGEST * max(max(np.ptp(time[rows]) / training.layout.typical_step, len(rows)) for rows in runs))


def with_found_scatter(training: Training) -> BaselineLayout:
    """The layout with those terms of the scatter that the residuals' sizes show, and the slow state's profile.

    One rough episode is no law, so the evidence must outlast leaving out each fifth of the time in turn.

    The slow state's size gets no free function of the conditions. Times a level that it holds for long, such a
    function would act as a slope that drifts, and fit that at the price of a far too large state.
    """
    layout, knots = training.layout, training.knots
    if not (layout.scatter and training.is_serial):
        return layout
    from bayes_shm.models.baseline.design._screening import screen, two_scale_residual

    sizes = _log_sizes(two_scale_residual(np.where(training.observed, training.values, np.nan), training.trend, knots))
    parts = {term.name: training.scatter[:, owners(layout.scatter) == k] for k, term in enumerate(layout.scatter)}
    candidates = {name: (name, x) for name, x in parts.items() if x.var(axis=0).sum() > 1e-12}
    votes = Counter[str]()
    fifth = np.argsort(np.argsort(training.situation.time, kind="stable")) * 5 // len(sizes)
    for left_out in range(5):
        kept = np.where(
            (fifth == left_out)[:, None] & (training.observed[fifth != left_out].sum(axis=0) > 2), np.nan, sizes
        )
        if not (chosen := screen(kept, np.ones((len(sizes), 1)), candidates, knots, _SUBSTANTIAL)):
            return dataclasses.replace(layout, scatter=[])
        votes.update(chosen)
    chosen = [name for name, count in votes.items() if count >= 3]
    terms, profile = [term for term in layout.scatter if term.name in chosen], []
    if terms and not layout.rank:
        x = np.hstack([parts[term.name] for term in terms])
        sizes = _log_sizes(np.where(training.observed, training.pilot.residual, np.nan))
        for size, seen in zip(sizes.T, training.observed.T, strict=True):
            profile.append(
                _STEEPEST * np.linalg.solve(x[seen].T @ x[seen] + 4 * np.eye(len(x.T)), size[seen] @ x[seen])
            )
    return dataclasses.replace(layout, scatter=terms, slow_profile=np.array(profile).tolist())


def _log_sizes(residual: np.ndarray) -> np.ndarray:
    sizes = np.log(np.hypot(residual, _SMALLEST_RESIDUAL * np.nanquantile(np.abs(residual), 0.9, axis=0) + 1e-12))
    return sizes - np.nanmean(sizes, axis=0)
