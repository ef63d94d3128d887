"""The terms that a specification leaves to the data, the candidates and those kept: season, lags, creep, scatter."""

import contextlib
import dataclasses
from collections import Counter

import numpy as np

from bayes_shm._columns import sequences
from bayes_shm._errors import InputError
from bayes_shm._shared import thin
from bayes_shm.models.baseline._options import _BaselineOptions
from bayes_shm.models.baseline.design._assembly import setting_of
from bayes_shm.models.baseline.design._knots import Knots
from bayes_shm.models.baseline.design._layout import BaselineLayout, owners
from bayes_shm.models.baseline.design._structure import SEASON_HARMONICS
from bayes_shm.models.baseline.design._training import Training
from bayes_shm.terms import Creep, Lagged, Season, Smooth, Term
from bayes_shm.terms._axis import WHOLE_YEAR, YEAR_HOURS

_DECISIVE = 100.0  # the Bayes factor that a term in time needs, since it will be carried into the future
_TO_PROPOSE = 4.0  # that creep or a season needs to be named by the check; simulated wander reaches it once in thirty
_PROPOSED_PIECES = 4  # of a curve that is tried: enough to show that a straight line will not do
MOST_SCREENED = 20  # features that are searched for missing terms or wrong priors, which bounds the time taken
_SUBSTANTIAL = 3.0  # and that wander, or a term of the scatter, needs
_LONGEST, _LONGEST_UNSEEN = 2.0, 10.0  # the slow state's time constant, in records' lengths and in typical steps
_LAG_STEPS = 2.0 ** np.arange(10)  # lags that differ by less than a factor of two are hardly told apart
_LAGS_IN_RECORD = 10  # a longer lag has too few independent values in the record to be told from wander
_SMALLEST_RESIDUAL = 0.05  # of their ninth decile, below which their sizes say nothing more
_STEEPEST = 2.0  # the slow state's log size may vary this many times as much as the residuals' does


def found_terms(spec: _BaselineOptions, training: Training) -> list[Term]:
    """Those to add to what the options name. Without the slow state, wander would pass for any of them.

    Once dates span a year, a season and creep are always taken in, under a prior that lets each vanish in each
    feature. Any test for them would come out differently from year to year, since a slow state can mimic creep. In a
    shorter record a part of the yearly cycle looks like creep too, so there it must pass a test, as lags always must.
    """
    if spec.terms is not None or training.columns.time is None or not training.is_serial:
        return []
    from bayes_shm.models.baseline.design._screening import screen

    taken, values = [term.name for term in training.layout.terms], _values(training)
    season, creep = Season(harmonics=SEASON_HARMONICS, optional=True), Creep(optional=True)
    wanted = {season: spec.season is None and _is_dated(training), creep: spec.drift is None}
    in_time = _columns([term for term in wanted if wanted[term] and term.name not in taken], training)
    lags = _columns(_lags(training) if spec.lags is None and spec.trend != "none" else [], training)
    design = np.hstack([training.trend, *in_time.values()])
    chosen = screen(
        values, design, {term: (term._conditions, x) for term, x in lags.items()}, training.knots, _DECISIVE
    )
    if _spans_a_year(training):
        return [*chosen, *in_time]
    if creep not in in_time:
        return chosen
    design = np.hstack([training.trend, *(x for term, x in (in_time | lags).items() if term in (season, *chosen))])
    return chosen + screen(values, design, {creep: (creep, in_time[creep])}, training.knots, _DECISIVE)


def missing_terms(spec: _BaselineOptions, training: Training, trend: np.ndarray) -> dict[Term, list[str]]:
    """The terms that the trend lacks and the training rows show, each with the features that show it.

    `trend` is the design at the posterior's parameters. What the default has already looked for is not tried again.
    """
    from bayes_shm.models.baseline.design._screening import screen

    layout, candidates = training.layout, list[Term]()
    decided = spec.terms is None and training.is_serial
    if training.columns.time is not None:
        candidates += [Creep(wander=False)] * (not (decided and spec.drift is None))
        candidates += [Season()] * (_spans_a_year(training) and not (decided and spec.season is None))
        candidates += [] if decided and spec.lags is None else _lags(training)
    candidates += [Smooth(name, knots=_PROPOSED_PIECES) for name in layout.ranged if spec.trend != "none"]
    columns, found = _columns(candidates, training), dict[Term, dict[str, None]]()
    knots = screening_knots(training)
    for j in thin(len(training.columns.features), MOST_SCREENED):
        name = training.columns.features[j]
        own = {_family(term) for term in layout.terms if name in (term.features or [name])}
        tried = {term: (_family(term), x) for term, x in columns.items() if _family(term) not in own}
        design, values = trend[:, training.present[j]], _values(training)[:, [j]]
        # Terms in time come first, since a lag can mimic them; and last again, since a missing curve can hide them.
        for in_time in (True, False, True):
            now = {term: one for term, one in tried.items() if in_time != bool(term._conditions)}
            least = (_TO_PROPOSE if in_time else _DECISIVE) * np.sqrt(len(training.columns.features))
            for term in screen(values, design, now, knots, least):
                design = np.hstack([design, (x := tried.pop(term)[1]) / np.sqrt(x.var(axis=0).sum())])
                found.setdefault(type(term)(*term._conditions), {})[name] = None
    return {term: list(names) for term, names in found.items()}


def screening_knots(training: Training) -> Knots:
    """Evidence is weighed against slow wander even where the model has no slow state."""
    layout, situation = training.layout, training.situation
    steps = layout.typical_step, layout.shortest_step
    return training.knots if training.is_serial else Knots.place(situation.time, situation.group, *steps, 1)


def _family(term: Term) -> tuple:
    """Terms of one family do much the same: the creeps, the seasons, a condition's lags, or its curves."""
    return (Smooth if term._main and term._bends else type(term), *term._conditions)


def _values(training: Training) -> np.ndarray:
    return np.where(training.observed, training.values, np.nan)


def _is_dated(training: Training) -> bool:
    return str(training.layout.time_kind).startswith("dates")


def _spans_a_year(training: Training) -> bool:
    return _is_dated(training) and bool(np.ptp(training.situation.time) >= WHOLE_YEAR * YEAR_HOURS)


def _lags(training: Training) -> list[Term]:
    layout, longest = training.layout, np.ptp(training.situation.time) / _LAGS_IN_RECORD
    taus = {name: layout.weather.steps.get(name, layout.typical_step) * _LAG_STEPS for name in layout.ranged}
    return [
        Lagged(name, float(f"{tau:.2g}"), relative=True, optional=True)
        for name in taus
        for tau in taus[name]
        if tau <= longest
    ]


def _columns(terms: list[Term], training: Training) -> dict[Term, np.ndarray]:
    """Those of each candidate over the training rows, leaving out one that is constant there."""
    if not terms:
        return {}
    setting, columns = setting_of(terms, training.layout, training.frame, training.columns)[0], {}
    for term in terms:
        with contextlib.suppress(InputError):
            columns[term] = np.hstack([block.learnt(setting.inputs)(setting.inputs) for block in term._design(setting)])
    return columns


def least_rate(training: Training) -> float:
    """One over the slow state's longest time constant, in typical steps.

    Far slower than the record it would be a second intercept. Where the rows show no wander at all, a faint quick
    state and a large nearly constant one fit equally well, and the sampler would stall between the two.
    """
    if not training.is_serial:
        return 0.0
    from bayes_shm.models.baseline.design._screening import shows_wander

    values, time = _values(training), training.situation.time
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

    sizes = _log_sizes(two_scale_residual(_values(training), training.trend, knots))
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
