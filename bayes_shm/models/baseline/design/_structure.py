"""From a specification, and the roles of a table's columns, to the terms of the trend."""

from collections import Counter
from collections.abc import Collection, Sequence

import pandas as pd

from bayes_shm._columns import column, holds_labels
from bayes_shm._errors import InputError, listing, unknown, warn
from bayes_shm._messages import mention, option
from bayes_shm.models.baseline._options import _BaselineOptions
from bayes_shm.models.baseline.design._rows import Columns
from bayes_shm.monitoring._interventions import resolved
from bayes_shm.terms import Creep, Custom, Interaction, Knee, Lagged, Levels, Linear, Season, Smooth, Step, Term
from bayes_shm.terms._term import check_names

SEASON_HARMONICS = 3  # of a season that is not stated as a term: one more than is usual for dams, since they can vanish


def with_conditions(spec: _BaselineOptions, columns: Columns, available: Collection[object]) -> Columns:
    """The columns, with the conditions that the stated terms name."""
    terms, named = spec.terms or (), list(columns.conditions)
    for term in terms:
        for name in term._conditions:
            if name == columns.time and not isinstance(term, Custom):
                raise InputError(f"Term {term.name!r} takes the time, {name!r}, as a condition. Use Creep or Season.")
            if name not in available:
                raise unknown(f"column in term {term.name!r}:", name, [one for one in available if one is not None])
            if name not in (*named, columns.time, columns.group):
                named.append(name)
    if named != columns.conditions and (general := [term for term in terms if not term.name]):
        raise InputError(
            f"{general[0]!r} applies to every condition, so name {listing(named[len(columns.conditions) :])} in "
            + option("conditions")
            + " too, or give that term its own condition."
        )
    return Columns.checked(**columns._replace(conditions=named)._asdict())


def categorical_conditions(spec: _BaselineOptions, frame: pd.DataFrame, columns: Columns) -> list[str]:
    labelled = {*spec.categorical, *(name for term in spec.terms or () for name in term._labelled)}
    return [name for name in columns.conditions if name in labelled or holds_labels(frame[name])]


def chosen_terms(spec: _BaselineOptions, frame: pd.DataFrame, columns: Columns, categorical: list[str]) -> list[Term]:
    """Those that are stated or that the options stand for, and those that `group` and `interventions` add."""
    _check_options(spec, columns, categorical)
    times = column(frame, columns.time) if columns.time else None
    moments = resolved(columns.interventions, "interventions", times, columns.features, fleet=bool(columns.group))
    for label in (label for label, count in Counter(one.label for one in moments).items() if count > 1):
        raise InputError(mention("interventions") + f" name {label} twice. Give it once, with all its features.")
    terms = stated_terms(spec, columns, categorical)
    for term in terms:
        for name in set(term.features or ()) - set(columns.features):
            raise unknown(f"feature in term {term.name!r}:", name, columns.features)
    unused = [name for name in columns.conditions if not any(name in term._conditions for term in terms)]
    if unused and spec.terms is not None:
        warn(
            f"No term uses {listing(unused)}, so the trend ignores it. Add a term, or leave it out of "
            + option("conditions")
        )
    check_names(terms)
    return terms


def stated_terms(spec: _BaselineOptions, columns: Columns, categorical: Sequence[str]) -> list[Term]:
    """As `chosen_terms`, without its checks."""
    numeric = [name for name in columns.conditions if name not in categorical]
    if spec.terms is None:
        terms = _of_options(spec, numeric, categorical)
    else:
        terms = [one for term in spec.terms for one in term._for_each(numeric, categorical)]
    if columns.group and not any(isinstance(term, Levels) and term._labelled == (columns.group,) for term in terms):
        terms.append(Levels(columns.group))
    steps = (Step(**entry) for entry in columns.interventions)
    return [*terms, *(step for step in steps if step not in terms)]


def _of_options(spec: _BaselineOptions, numeric: Sequence[str], categorical: Sequence[str]) -> list[Term]:
    trend, terms = "smooth" if spec.trend == "auto" else spec.trend, list[Term]()
    for name in numeric if trend not in ("none", "regimes") else ():
        if trend == "linear":
            terms.append(Linear(name, period=spec.circular.get(name)))
        elif trend == "piecewise" and name not in spec.circular:
            terms.append(Knee(name))
        else:
            terms.append(Smooth(name, knots=spec.knots, period=spec.circular.get(name)))
    if trend == "regimes" and numeric:
        periods = tuple(spec.circular.get(name, 0.0) for name in numeric) if spec.circular else ()
        terms.append(Levels(tuple(numeric), spec.n_clusters, periods))
    terms += [Levels(name) for name in categorical if trend != "none"]
    terms += [Lagged(name, tau, relative=True) for name, taus in (spec.lags or {}).items() for tau in taus]
    terms += [Interaction(*pair, curved=trend == "smooth") for pair in spec.interactions]
    if spec.season:
        terms.append(Season(None if spec.season is True else spec.season, SEASON_HARMONICS))
    if spec.drift:
        terms.append(Creep("wandering", knots=spec.knots))
    # A condition may bear the name of a term in time.
    return [
        term.replace(name=f"{term.name}_in_time")
        if not term._conditions and term.name in [*numeric, *categorical]
        else term
        for term in terms
    ]


def _check_options(spec: _BaselineOptions, columns: Columns, categorical: list[str]) -> None:
    """Refuse options that name no condition, or that need a column which was not given."""
    paired, lags = [name for pair in spec.interactions for name in pair], spec.lags or {}
    named = {"interactions": paired, "circular": spec.circular, "lags": lags, "categorical": spec.categorical}
    for argument, given in named.items():
        for name in set(given) - set(columns.conditions):
            raise unknown("condition in " + mention(argument), name, columns.conditions)
    for name in {*spec.circular, *lags} & set(categorical) | set(spec.circular) & set(lags):
        raise InputError(f"Condition {name!r} can be only one of categorical, circular and lagged.")
    if spec.trend not in ("auto", "none") and not columns.conditions:
        raise InputError(
            option("trend", spec.trend) + " needs conditions. Name them, or choose " + option("trend", "none") + "."
        )
    if (spec.lags or spec.season or spec.drift) and columns.time is None:
        raise InputError(
            "lags, season and drift need " + option("time") + ". Name a column of dates, or of record numbers."
        )
