"""From a specification's options to the axes and terms of a layout."""

import dataclasses
from collections.abc import Iterable

import numpy as np
import pandas as pd

from bayes_shm._columns import check_varies, labels, numeric
from bayes_shm._errors import InputError, unknown
from bayes_shm.io.time._instants import read_time
from bayes_shm.models.baseline._options import _BaselineOptions
from bayes_shm.models.baseline.design._bases import Basis, Inputs, Term, cluster_space, hinge, spline_knots
from bayes_shm.models.baseline.design._layout import CREEP, DRIFT, SEASON, Axis, BaselineLayout
from bayes_shm.models.baseline.design._rows import Columns

YEAR_HOURS = 365.2425 * 24
SEASON_BASIS = Basis("harmonics", [SEASON], 3)
_SCATTER_PIECES = 4


def check_options(spec: _BaselineOptions, columns: Columns, categorical: list[str]) -> None:
    """Refuse options that name no condition, or that need a column which was not given."""
    paired, lags = [name for pair in spec.interactions for name in pair], spec.lags or {}
    named = {"interactions": paired, "circular": spec.circular, "lags": lags, "categorical": spec.categorical}
    for option, given in named.items():
        for name in set(given) - set(columns.conditions):
            raise unknown(f"condition in {option}", name, columns.conditions)
    for name in {*spec.circular, *lags} & set(categorical) | set(spec.circular) & set(lags):
        raise InputError(f"Condition {name!r} can be only one of categorical, circular and lagged.")
    if spec.trend not in ("auto", "none") and not columns.conditions:
        raise InputError(f"trend={spec.trend!r} needs conditions. Name them, or choose trend='none'.")
    if (spec.lags or spec.season or spec.drift) and columns.time is None:
        raise InputError("lags, season and drift need time=. Name a column of dates, or of record numbers.")


def learn_axes(
    spec: _BaselineOptions, frame: pd.DataFrame, columns: Columns, categorical: list[str]
) -> dict[str, Axis]:
    """The range, period or levels of every input."""
    axes = {}
    for name in [*columns.conditions, *([columns.group] if columns.group else [])]:
        if name in categorical or name == columns.group:
            levels = np.unique(labels(frame, name)).tolist()
            if len(levels) < 2:
                raise InputError(f"Column {name!r} is constant ({levels[0]!r}) in the training rows. Leave it out.")
            axes[name] = Axis(name, levels=levels)
            continue
        values = numeric(frame, [name])
        check_varies(values, [name])
        axes[name] = _numeric_axis(name, values, spec.circular.get(name))
        axes |= lag_axes(axes[name], (spec.lags or {}).get(name, ()), optional=False)
    if columns.time is not None:
        time, kind = read_time(frame, columns.time)
        check_varies(time[:, None], [columns.time])
        if spec.season is True and not kind.startswith("dates"):
            raise InputError(f"season=True needs dates in {columns.time!r}. Or give the period, as in season=365.25.")
        if spec.season:
            axes[SEASON] = _numeric_axis(columns.time, time, YEAR_HOURS if spec.season is True else spec.season)
        if spec.drift:
            axes[DRIFT] = axes[CREEP] = _numeric_axis(columns.time, time, None)
    return axes


def lag_axes(of: Axis, spans: Iterable[float], *, optional: bool) -> dict[str, Axis]:
    """The running means of a condition, by name."""
    return {f"{of.column} lag {span:g}": Axis(of.column, width=of.width, lag=span, optional=optional) for span in spans}


def _numeric_axis(name: str, values: np.ndarray, period: float | None) -> Axis:
    if period is not None:
        return Axis(name, width=period, circular=True)
    return Axis(name, float(values.min()), float(np.ptp(values)))


def with_terms(
    layout: BaselineLayout, spec: _BaselineOptions, columns: Columns, inputs: Inputs, values: np.ndarray
) -> BaselineLayout:
    """The layout with its trend and scatter terms; `values` are the standardised features."""
    trend, axes = "smooth" if spec.trend == "auto" else spec.trend, layout.axes
    conditions = [] if trend == "none" else columns.conditions
    numbers = [name for name in conditions if axes[name].levels is None]
    labelled = [name for name in [*conditions, columns.group] if name is not None and name not in numbers]
    bases = _Bases(axes, inputs)

    shared = {name: [bases.simplest(name)] for name in labelled}  # terms of both the trend and the scatter
    slopes = {name: [bases.simplest(name)] for name, axis in axes.items() if axis.lag and not axis.optional}
    pooled = {name: [bases.simplest(name)] for name, axis in axes.items() if axis.lag and axis.optional}
    scatter = {}
    if trend == "regimes" and numbers:
        shared["regime"], numbers = [bases.clusters(numbers, spec.n_clusters)], []
    for name in numbers:
        scatter[name] = [bases.simplest(name)]
        if axes[name].circular and trend != "linear":
            pooled[name] = [Basis("harmonics", [name], max(1, spec.knots // 3))]
        else:
            slopes[name] = [bases.simplest(name)]
        if axes[name].is_ranged and trend != "linear":
            scatter[f"{name} curve"] = [bases.spline(name, _SCATTER_PIECES)]
        if axes[name].is_ranged and trend == "smooth":
            pooled[f"{name} curve"] = [bases.spline(name, spec.knots)]
        if axes[name].is_ranged and trend == "piecewise":
            slopes[f"{name} above knee"] = [bases.best_hinge(name, values)]
        if columns.group is not None:
            pooled[f"{columns.group} x {name}"] = [bases.simplest(columns.group), bases.simplest(name)]
    for pair in spec.interactions:
        pooled[" x ".join(pair)] = [(bases.curved if trend == "smooth" else bases.simplest)(name) for name in pair]
    if SEASON in axes:
        pooled["season"] = [SEASON_BASIS]
    if CREEP in axes:
        pooled["creep"] = [bases.simplest(CREEP)]
    if DRIFT in axes:
        pooled["drift"] = [Basis("ramps", [DRIFT], spec.knots)]
    scatter = scatter | shared if spec.scatter == "varying" else {}
    return dataclasses.replace(
        layout,
        slopes=[Term.learn(name, parts, inputs, pooled=False) for name, parts in slopes.items()],
        pooled=[Term.learn(name, parts, inputs) for name, parts in (pooled | shared).items()],
        scatter=[Term.learn(name, parts, inputs) for name, parts in scatter.items()],
    )


@dataclasses.dataclass(frozen=True)
class _Bases:
    """Makes bases that suit the training inputs."""

    axes: dict[str, Axis]
    inputs: Inputs

    def simplest(self, name: str) -> Basis:
        axis, x = self.axes[name], self.inputs[name]
        if axis.levels is not None:
            return Basis("levels", [name], len(axis.levels))
        if axis.circular:
            return Basis("harmonics", [name])
        if x.std() < 1e-9:
            raise InputError(f"{name!r} is far shorter than the time between records. Lengthen it, or leave it out.")
        return Basis("linear", [name], points=[float(x.mean()), float(x.std())])

    def curved(self, name: str) -> Basis:
        if self.axes[name].levels is not None:
            return self.simplest(name)
        return Basis("harmonics", [name], 2) if self.axes[name].circular else Basis("cosines", [name], 4)

    def spline(self, name: str, pieces: int) -> Basis:
        return Basis("spline", [name], points=spline_knots(self.inputs[name], pieces))

    def best_hinge(self, name: str, values: np.ndarray) -> Basis:
        """A hinge at the least-squares knee, where the chains start."""
        x, filled = self.inputs[name], np.nan_to_num(values)
        others = [self.simplest(other)(self.inputs) for other in self.axes]

        def misfit(knee: float) -> float:
            matrix = np.column_stack([np.ones_like(x), hinge(x - knee), *others])
            residual = filled - matrix @ np.linalg.lstsq(matrix, filled)[0]
            return float(np.log(residual.var(axis=0) + 1e-12).sum())

        knee = min(np.clip(spline_knots(x, 40)[2:-2], 0.02, 0.98), key=misfit)
        return Basis("hinge", [name], points=[float(knee), float(x.std())])

    def clusters(self, names: list[str], count: int) -> Basis:
        from sklearn.cluster import KMeans

        circular = [self.axes[name].circular for name in names]
        located = cluster_space(self.inputs, names, circular)
        count = min(count, len(np.unique(located, axis=0)))
        centres = KMeans(count, n_init=5, random_state=0).fit(located).cluster_centers_
        return Basis("clusters", names, count, sorted(centres.tolist()), circular)
