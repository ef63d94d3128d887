"""When to inspect a growing flaw, and whether it pays."""

import itertools
import numbers
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayes_shm._columns import Table, check_probability
from bayes_shm._errors import InputError, listing, warn
from bayes_shm._messages import mention
from bayes_shm._parallel import progress
from bayes_shm.analysis._risk import Risk, Schedule
from bayes_shm.models.degradation import DegradationFit
from bayes_shm.models.degradation._data import Calendar
from bayes_shm.models.degradation._forecast import Forecast
from bayes_shm.models.pod import PODFit
from bayes_shm.models.sn_curve import FatigueLife

_COSTS = ("inspection", "repair", "failure")
_CURVE_POINTS, _SINGLE_TIMES = 150, 25
_TRIED_RISKS = np.geomspace(1e-5, 0.1, 9)
_SHORTEST = 0.005  # of the horizon: the default least interval
_IMPROBABLE = 0.01
_UNRESOLVED = 0.3  # Monte Carlo error over the risk


@dataclass(frozen=True, eq=False)
class InspectionPlan:
    """The result of `plan_inspections`. It holds for as long as nothing is found; a flaw that is found is repaired.

    Attributes
    ----------
    times
        The inspections. The first is the latest time for the next one; there are none if none is needed, or none helps.
    repair_by
        When to repair even if nothing was found, because inspection can no longer hold the risk; or None.
    intervals
        For each interval: `start`, `end`, its `risk` given survival and misses until its start, the Monte Carlo
        standard error `mcse`, and `reached`, the probability that the flaw is still in service at its start.
    risk
        Along `time`: that `risk` since the last inspection and its `mcse`, and the risk since now if `uninspected`.
    failure_probability, mcse
        The probability of failure over the whole plan, and its Monte Carlo standard error.
    expected_inspections
        How many will be made, on average, before the flaw is found.
    max_risk
        The limit that was asked for, or None.
    costs, action
        With costs: the expected cost to `"wait"`, to `"inspect"` by this plan, and to `"repair"` now; and the
        cheapest of those that respect `max_risk`.
    value_of_inspection
        With costs: what one inspection at each time is expected to save, before its own cost.
    problems
        The warnings that were given.
    """

    times: pd.Index
    repair_by: Any
    intervals: pd.DataFrame
    risk: xr.Dataset
    failure_probability: float
    mcse: float
    expected_inspections: float
    max_risk: float | None
    costs: pd.Series | None
    action: str | None
    value_of_inspection: pd.Series | None
    problems: list[str]

    def __str__(self) -> str:
        lines = [
            f"Inspect at {', '.join(map(_shown, self.times))}." if len(self.times) else "No inspection is planned."
        ]
        if self.repair_by is not None:
            lines.append(f"Repair by {_shown(self.repair_by)} even if nothing is found.")
        lines.append(
            f"Probability of failure {self.failure_probability:.2g} ± {self.mcse:.1g}, "
            f"against {float(self.risk['uninspected'][-1]):.2g} if nothing is done."
        )
        if self.costs is not None and self.value_of_inspection is not None:
            costs = ", ".join(
                f"{name} {cost:,.0f}" if cost >= 100 else f"{name} {cost:.3g}"
                for name, cost in self.costs.dropna().items()
            )
            within = "" if self.max_risk is None else f" within a risk of {self.max_risk:g}"
            lines.append(f"Expected cost: {costs}. Best{within}: {self.action}.")
            value = self.value_of_inspection
            worth = f"One inspection is worth at most {value.max():.5g}, at {_shown(value.idxmax())}."
            lines.append(
                worth if value.max() > 1e-9 * self.costs.max() else "No one inspection would change the decision."
            )
        return "\n".join([*lines, *self.problems])

    def __repr__(self) -> str:
        return (
            f"<InspectionPlan: {len(self.times)} inspection(s), probability of failure {self.failure_probability:.2g}>"
        )


def plan_inspections(
    growth: DegradationFit,
    pod: PODFit | Callable[[np.ndarray], np.ndarray],
    readings: Table | None = None,
    *,
    limit: Any,
    until: Any,
    max_risk: float | None = None,
    schedule: Any = None,
    costs: Mapping[str, float] | None = None,
    missed: Any = (),
    now: Any = None,
    min_interval: float | None = None,
    independent: bool = True,
    future: Any = None,
    error: str | None = None,
    random_seed: int | None = 0,
    progressbar: bool = True,
) -> InspectionPlan:
    """Plan the inspections of one flaw, or judge a given schedule.

    The risk of the interval after the k-th inspection is P(failure in it | no failure and no find before), where each
    inspection multiplies the density of the path by 1 − POD(size).

    Parameters
    ----------
    growth
        A fitted `Degradation`.
    pod
        A fitted POD model with sizes in the same units, or a function from sizes to probabilities. A fit's curve is
        taken as zero below the sizes tested and level above them, and as that of a new group if it has groups.
    readings, limit, future, error
        As in `DegradationFit.remaining_life`, for one specimen.
    until
        The time or date at which the plan ends.
    max_risk
        The greatest risk allowed in an interval. Each inspection is as late as that permits.
    schedule
        Times to judge, in place of those that would be planned.
    costs
        `{"inspection": ..., "repair": ..., "failure": ...}` in one currency. Without `max_risk` or `schedule`, the plan
        is the cheapest of those for risks from 1e-5 to 0.1 and of single inspections.
    missed
        The times of past inspections that found nothing.
    now
        A time at which the structure is known to stand; by default that of the last reading or inspection.
    min_interval
        The least time between planned inspections, in the units of time or in days; by default 0.5 % of the plan.
    independent
        Whether each inspection is a fresh chance. With False, a flaw that was missed is missed again until it grows.
    random_seed
        Makes the plan repeatable.
    progressbar
        Show progress on standard error while, given `costs`, plans and inspections are priced.

    Returns
    -------
    InspectionPlan
        Print it for a summary.

    Examples
    --------
    >>> import numpy as np
    >>> import pandas as pd
    >>> import bayes_shm as bs
    >>> tests = bs.simulate.crack_growth(8, 8, random_seed=1)
    >>> short = {"draws": 100, "tune": 100, "chains": 2, "random_seed": 1, "progressbar": False}  # too few for real use
    >>> growth = bs.Degradation(law="paris").fit(tests, size="crack_mm", time="cycles", group="specimen", **short)
    >>> readings = pd.DataFrame({"specimen": "in service", "cycles": [0, 20_000], "crack_mm": [5.0, 6.3]})
    >>> plan = bs.analysis.plan_inspections(
    ...     growth, lambda size: 1 - np.exp(-size / 5), readings, limit=20, until=100_000, max_risk=0.01
    ... )
    >>> bool(plan.intervals["risk"].max() <= 0.01), bool(50_000 < plan.times[0] < 80_000)
    (True, True)
    """
    _check_arguments(growth, max_risk, schedule, costs, min_interval)
    calendar, threshold = growth._calendar, growth._limit(limit)
    if len(specimens := growth._histories(readings, error)) != 1:
        raise InputError(f"A plan is for one specimen, not for {listing(specimens, 5)}. Give its rows as readings.")
    history, forecast = next(growth._forecasts(readings, threshold, future, error, random_seed, tail=True))
    past = calendar.read(missed, "missed")
    start, end = _span(calendar, max([forecast.last_time, *past]), now, until)
    curve, problems = _pod_of_draws(pod, forecast, start, random_seed)
    unread = Risk(
        forecast, forecast.failure_time(threshold), curve, independent, start, end, np.ones_like(forecast.weight)
    )
    risk = unread.having_missed(past)
    problems += _improbable_premises(unread, risk)
    if growth._extrapolates(history, threshold.median, growth._future(future)):
        problems.append("The size, limit or load lies outside those of the growth fit, so the plan rests on the law.")

    singles, shortest = (
        np.linspace(start, end, _SINGLE_TIMES, endpoint=False),
        min_interval or _SHORTEST * (end - start),
    )
    if schedule is not None:
        chosen = Schedule(tuple(np.unique(calendar.read(schedule, "schedule"))))
        if not all(start <= time <= end for time in chosen.times):
            raise InputError("schedule must lie between now and until. Give past inspections as missed.")
    elif max_risk is not None:
        chosen = risk.schedule(max_risk, shortest)
    else:
        chosen = _cheapest(risk, costs or {}, singles, shortest, progressbar)
    outcome, (intervals, curves) = risk.outcome(chosen), _tables(risk, chosen, calendar)
    if len(vague := intervals[intervals["mcse"] > _UNRESOLVED * np.maximum(intervals["risk"], max_risk or 0)]):
        problems.append(
            f"The risk after {_shown(vague['start'].iloc[0])} is poorly resolved (see intervals['mcse']): "
            "compare plans of several " + mention("random_seed") + " before you rely on that part."
        )
    if max_risk is not None and (intervals["risk"] > max_risk * (1 + 1e-6)).any():
        problems.append(
            f"The schedule lets the risk of an interval reach {intervals['risk'].max():.2g}, above "
            + mention("max_risk")
            + "."
        )
    for problem in problems:
        warn(problem)

    expected = action = value = None
    if costs is not None:
        waiting = risk.outcome(Schedule(()))
        inspecting = outcome.cost(costs) if chosen.times else np.nan
        expected = pd.Series({"wait": waiting.cost(costs), "inspect": inspecting, "repair": float(costs["repair"])})
        allowed = np.array([waiting.failure, intervals["risk"].max(), 0]) <= (max_risk or 1) * (1 + 1e-6)
        action = str(expected[allowed].idxmin())
        value = pd.Series(_values_of_inspection(risk, costs, singles, progressbar), calendar.write(singles))
    return InspectionPlan(
        times=calendar.write(chosen.times),
        repair_by=None if chosen.repair_by is None else calendar.write(chosen.repair_by)[0],
        intervals=intervals,
        risk=curves,
        failure_probability=outcome.failure,
        mcse=outcome.mcse,
        expected_inspections=outcome.inspections,
        max_risk=max_risk,
        costs=expected,
        action=action,
        value_of_inspection=value,
        problems=[*forecast.caveats, *problems],
    )


def _check_arguments(growth: DegradationFit, max_risk: Any, schedule: Any, costs: Any, min_interval: Any) -> None:
    def is_amount(value: Any) -> bool:
        return isinstance(value, numbers.Real) and 0 <= float(value) < np.inf

    if isinstance(growth, FatigueLife):
        raise InputError(
            "An S-N life has no crack size for an inspection to find. Fit a Degradation under Paris' law, with the "
            "life's equivalent_range() as its load, and plan with that."
        )
    if not isinstance(growth, DegradationFit):
        raise InputError(f"growth must be the result of bs.Degradation().fit, not {type(growth).__name__}.")
    if max_risk is None and schedule is None and costs is None:
        raise InputError(
            "Say what the plan is to achieve: give " + mention("max_risk") + ", costs, or a schedule to judge."
        )
    if max_risk is not None:
        check_probability(max_risk, "max_risk")
    if costs is not None and not (
        isinstance(costs, Mapping) and set(costs) == set(_COSTS) and all(map(is_amount, costs.values()))
    ):
        raise InputError(f"costs must map {listing(_COSTS)} to amounts that are not negative, not be {costs!r}.")
    if min_interval is not None and not (is_amount(min_interval) and min_interval > 0):
        raise InputError(
            mention("min_interval") + f" must be a positive number, of days if times are dates, not {min_interval!r}."
        )


def _span(calendar: Calendar, last: float, now: Any, until: Any) -> tuple[float, float]:
    if np.ndim(now) or np.ndim(until):
        raise InputError("now and until each take one time.")
    start, end = last if now is None else calendar.read(now, "now")[0], calendar.read(until, "until")[0]
    if not last <= start < end:
        raise InputError(
            f"until must come after now, and now not before the last reading or inspection "
            f"({_shown(calendar.write(last)[0])}). Both are times, not durations."
        )
    return float(start), float(end)


def _pod_of_draws(
    pod: PODFit | Callable[[np.ndarray], np.ndarray], forecast: Forecast, now: float, seed: int | None
) -> tuple[Callable[[np.ndarray], np.ndarray], list[str]]:
    """The POD of each path's size. A path keeps one draw of the curve through all its inspections."""
    if callable(pod):

        def checked(size: np.ndarray) -> np.ndarray:
            found = np.broadcast_to(pod(np.minimum(size, np.finfo(np.float32).max)), size.shape)
            if not ((found >= 0) & (found <= 1)).all():
                raise InputError(mention("pod") + " must return a probability from 0 to 1 for every size in an array.")
            return found

        return checked, []
    if not isinstance(pod, PODFit):
        raise InputError(
            mention("pod") + f" must be a fitted POD model or a function of size, not {type(pod).__name__}."
        )
    curve = pod.curve(new_group=bool(pod.groups))
    sizes, table = curve["size"].to_numpy(), curve["pod"].to_numpy().reshape(-1, curve.sizes["size"])
    draw, problems = np.random.default_rng(seed).integers(len(table), size=len(forecast.weight)), []
    if (present := forecast.quantiles(forecast.size_at(now)[:, 0], 0.5)) > sizes[-1]:
        problems.append(
            f"The flaw ({present:.3g}) is already larger than any in the POD trials ({sizes[-1]:.3g}). Check that both "
            "are in the same units."
        )

    def interpolated(size: np.ndarray) -> np.ndarray:
        place = np.interp(size, sizes, np.arange(len(sizes)))
        left = np.minimum(place.astype(int), len(sizes) - 2)
        return (size >= sizes[0]) * (table[draw, left] + (place - left) * (table[draw, left + 1] - table[draw, left]))

    return interpolated, problems


def _improbable_premises(unread: Risk, risk: Risk) -> list[str]:
    """Where what the plan takes as given was unlikely under the fits."""
    standing = unread.forecast.ratio(unread.failure > unread.now)[0]
    unseen = unread.probability(risk.in_service(risk.unfound, risk.now))[0]
    if not unseen > 0:
        raise InputError("By the fits, the flaw has certainly reached the limit or been found. Check limit, or repair.")
    problems = []
    if standing < 1 - _IMPROBABLE:
        problems.append(
            f"The flaw has already reached the limit with probability {1 - standing:.2g}. The plan assumes that it has "
            "not: inspect now."
        )
    if unseen < _IMPROBABLE:
        problems.append(f"The past inspections had a chance of only {unseen:.1g} of missing this flaw: check the POD.")
    return problems


def _cheapest(risk: Risk, costs: Mapping[str, float], singles: np.ndarray, shortest: float, shown: bool) -> Schedule:
    """Of the plans for a range of risks, and of single inspections at those times."""
    planned, cost = (risk.schedule(level, shortest) for level in _TRIED_RISKS), {}
    with progress(len(_TRIED_RISKS) + len(singles), "Plans", shown=shown) as advance:
        for schedule in itertools.chain(planned, (Schedule((time,)) for time in singles)):
            if schedule.times:
                cost[schedule] = risk.outcome(schedule).cost(costs)
            advance()
    return min(cost, key=cost.__getitem__)


def _values_of_inspection(risk: Risk, costs: Mapping[str, float], times: np.ndarray, shown: bool) -> list[float]:
    values = []
    with progress(len(times), "Inspections", shown=shown) as advance:
        for time in times:
            values.append(max(risk.value_of_inspection(time, costs), 0))
            advance()
    return values


def _tables(risk: Risk, schedule: Schedule, calendar: Calendar) -> tuple[pd.DataFrame, xr.Dataset]:
    stages, grid = risk.stages(schedule), np.linspace(risk.now, risk.horizon, _CURVE_POINTS)
    grid = np.union1d(grid, [end for _, end, _ in stages])
    rows, curve = [], np.full((len(grid), 2), np.nan)
    for start, end, serving in reversed(stages):  # the time of an inspection belongs to the interval that it ends
        for k in np.flatnonzero((grid >= start) & (grid <= end)):
            curve[k] = risk.forecast.ratio(serving * (risk.failure <= grid[k]), serving)
        rows.append((start, end, *curve[k], risk.probability(serving)[0]))
    intervals = pd.DataFrame(rows[::-1], columns=["start", "end", "risk", "mcse", "reached"])
    uninspected = [risk.probability(stages[0][2] * (risk.failure <= time))[0] for time in grid]
    variables = {"risk": curve[:, 0], "mcse": curve[:, 1], "uninspected": uninspected}
    curves = xr.Dataset({name: ("time", values) for name, values in variables.items()}, {"time": calendar.write(grid)})
    dated = {name: calendar.write(intervals[name]) for name in ("start", "end")}
    return intervals.assign(**dated), curves.assign_attrs(time=calendar.name)


def _shown(time: Any) -> str:
    if isinstance(time, pd.Timestamp):
        return f"{time:%Y-%m-%d}"
    return str(time) if isinstance(time, pd.Timedelta) else f"{time:.6g}"
