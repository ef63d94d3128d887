"""Few scores from many features: principal components, forward selection and projection pursuit."""

import dataclasses
import json
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Literal, Self

import numpy as np
import pandas as pd
import xarray as xr

from bayes_shm._columns import (
    Table,
    as_frame,
    check_count,
    check_probability,
    check_varies,
    labels,
    numeric,
    record_index,
)
from bayes_shm._errors import InputError, unknown, warn
from bayes_shm._parallel import progress
from bayes_shm._threads import one_blas_thread
from bayes_shm.features.families._base import (
    FeatureNames,
    fingerprints,
    held_out,
    mahalanobis,
    plain_arrays,
    plain_dataset,
)
from bayes_shm.features.reduction._hotelling import Contrasts, feature_names, hotelling_limit, hotelling_tail, scatter
from bayes_shm.features.reduction._pursuit import pursue, rank_forward
from bayes_shm.io._store import read_tree, write_tree

_KIND = "projection"

type _Search = Callable[[np.ndarray, int | None], np.ndarray]
"""From healthy rows to a matrix with the given number of columns, or with the best number."""


@dataclasses.dataclass(frozen=True, eq=False)
class Projection:
    """A learnt linear map from features to a few scores, with the healthy scores' spread.

    Attributes
    ----------
    matrix
        Orthonormal columns, with a row for each feature.
    mean
        The healthy mean of the features.
    covariance
        That of the scores of new healthy records. A search fits some of the noise in its own rows, so the
        covariance of their scores is scaled by how much farther out the held-out rows fell.
    n_healthy
        The number of healthy rows.
    objective
        The smallest relative distance of any training damage state; NaN if none was given.
    held_out
        The healthy rows' out-of-sample scores, indexed by a fingerprint of each row.
    """

    matrix: pd.DataFrame
    mean: np.ndarray = dataclasses.field(repr=False)
    covariance: np.ndarray = dataclasses.field(repr=False)
    n_healthy: int
    objective: float
    held_out: pd.DataFrame = dataclasses.field(repr=False)

    def transform(self, data: Table) -> pd.DataFrame:
        """The table with its features replaced by the scores, which are out of sample for healthy training rows.

        Parameters
        ----------
        data
            A table with the features that the projection was learnt on.

        Returns
        -------
        pandas.DataFrame
            The same rows: the scores, which `attrs["features"]` lists, and then the other columns.

        Examples
        --------
        >>> import bayes_shm as bs
        >>> table = bs.simulate.monitoring_table(100, random_seed=1)
        >>> list(bs.features.principal_components(table, 2, features=["f1", "f2", "f3"]).transform(table))
        ['pc1', 'pc2', 'time', 'temp', 'damaged']
        """
        frame = as_frame(data)
        rest = frame.drop(columns=list(self.matrix.index), errors="ignore")
        if rest.columns.isin(self.matrix.columns).any():
            raise InputError(f"data already has columns named like {self.matrix.columns[0]!r}. Rename or drop them.")
        table = pd.concat([pd.DataFrame(self._scores(frame), frame.index, self.matrix.columns), rest], axis=1)
        table.attrs["features"] = FeatureNames(self.matrix.columns)
        return table

    def score(self, data: Table, *, false_alarm_rate: float = 0.01) -> xr.Dataset:
        """Hotelling's test of each row alone.

        A row with a missing feature gets NaN and no alarm, with a warning.

        Parameters
        ----------
        data
            A table with the features that the projection was learnt on.
        false_alarm_rate
            The share of healthy rows that may raise an alarm, if their scores are Gaussian.

        Returns
        -------
        xarray.Dataset
            Along `record`: `t_squared`, its `p_value`, the `relative_distance`, and `alarm` where that exceeds 1.

        Examples
        --------
        >>> import bayes_shm as bs
        >>> table = bs.simulate.monitoring_table(300, damaged_from=250, shift=10, years=2, random_seed=1)
        >>> projection = bs.features.principal_components(table[:200], features=["f1", "f2", "f3"])
        >>> alarm = projection.score(table[200:])["alarm"]
        >>> alarm[:50].sum().item(), alarm[50:].sum().item()  # of 50 healthy and 50 damaged records
        (0, 50)
        """
        frame, p, n = as_frame(data), self.matrix.shape[1], self.n_healthy
        limit = hotelling_limit(p, n - 1, check_probability(false_alarm_rate, "false_alarm_rate"))
        t_squared = n / (n + 1) * mahalanobis(self._scores(frame), np.zeros(p), self.covariance)
        if missing := int(np.isnan(t_squared).sum()):
            warn(f"{missing} of {len(frame)} rows have a missing feature and cannot be tested.")
        results = {
            "t_squared": t_squared,
            "p_value": hotelling_tail(t_squared, p, n - 1),
            "relative_distance": t_squared / limit,
            "alarm": t_squared > limit,
        }
        variables = {name: ("record", values) for name, values in results.items()}
        return xr.Dataset(variables, {"record": record_index(frame)}, {"false_alarm_rate": false_alarm_rate})

    def _scores(self, frame: pd.DataFrame) -> np.ndarray:
        values = numeric(frame, list(self.matrix.index), allow_missing=True)
        offsets, matrix = values - self.mean, self.matrix.to_numpy()
        scores = np.where(np.isnan(offsets) @ (matrix != 0), np.nan, np.nan_to_num(offsets) @ matrix)
        at = self.held_out.index.get_indexer(fingerprints(values))
        scores[at >= 0] = self.held_out.to_numpy()[at[at >= 0]]
        return scores

    def save(self, path: str | Path) -> None:
        """Write one netCDF file, atomically and without pickle.

        Parameters
        ----------
        path
            The file. One already there is replaced.
        """
        arrays = {field.name: np.asarray(getattr(self, field.name)) for field in dataclasses.fields(self)}
        stored = plain_dataset(arrays | {"fingerprints": self.held_out.index.to_numpy()})
        names = json.dumps([list(self.matrix.index), list(self.matrix.columns)])
        write_tree(xr.DataTree(stored.assign_attrs(names=names)), path, _KIND)

    @classmethod
    def load(cls, path: str | Path) -> Self:
        """Read what `save` wrote.

        Parameters
        ----------
        path
            The netCDF file.

        Returns
        -------
        Projection
            It gives the same scores as the one that was saved.

        Examples
        --------
        >>> import tempfile
        >>> import bayes_shm as bs
        >>> table = bs.simulate.monitoring_table(100, random_seed=1)
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     bs.features.principal_components(table, 2, features=["f1", "f2", "f3"]).save(f"{folder}/pca.nc")
        ...     bs.features.Projection.load(f"{folder}/pca.nc").matrix.shape
        (3, 2)
        """
        tree = read_tree(path, _KIND)
        arrays, (features, components) = plain_arrays(tree), json.loads(tree.attrs["names"])
        return cls(
            pd.DataFrame(arrays["matrix"], features, components),
            arrays["mean"],
            arrays["covariance"],
            int(arrays["n_healthy"]),
            float(arrays["objective"]),
            pd.DataFrame(arrays["held_out"], arrays["fingerprints"], components),
        )


def principal_components(
    healthy: Table,
    n_components: int | None = None,
    *,
    features: Sequence[str] | None = None,
    folds: int | None = 5,
) -> Projection:
    """The leading eigenvectors of the healthy features' covariance, as scores `pc1`, `pc2`, ...

    Parameters
    ----------
    healthy
        A row for each healthy record. The features are not scaled, so they should share a unit.
    n_components
        How many to keep; by default all that the rows support.
    features
        The columns to use; by default those that `extract` made.
    folds
        The search is repeated without each of this many consecutive blocks of healthy rows, to score them out of
        sample. None skips that.

    Returns
    -------
    Projection
        Its `matrix` has a column for each component, in order of falling variance.

    Examples
    --------
    Temperature moves these simulated frequencies of 2, 5 and 8 Hz in proportion, and the first component is that
    direction.

    >>> import bayes_shm as bs
    >>> table = bs.simulate.monitoring_table(200, random_seed=1)
    >>> bs.features.principal_components(table, 1, features=["f1", "f2", "f3"]).matrix.round(1)
        pc1
    f1  0.2
    f2  0.5
    f3  0.8
    """
    columns, values = _healthy_values(healthy, features, folds)
    count = _component_count(n_components, values, folds)
    return _projection(values, columns, lambda rows, _: _principal_axes(rows)[:, :count], "pc", folds)


def forward_selection(
    healthy: Table,
    damaged: Table,
    *,
    features: Sequence[str] | None = None,
    state: str | None = None,
    among: Literal["features", "principal_components"] = "features",
    max_components: int | None = None,
    false_alarm_rate: float = 0.05,
    folds: int | None = 5,
    progressbar: bool = False,
) -> Projection:
    """Pick the features, or healthy principal components, that best reveal the hardest damage state.

    Candidates are ranked greedily by the objective `J`, the smallest relative distance (see `hotelling_test`) between
    the healthy rows and any damage state, and the prefix of at most `max_components` with the largest `J` is kept
    (Hoell and Omenzetter 2017). The scores are `selected1`, `selected2`, ...

    Parameters
    ----------
    healthy, damaged
        A row for each training record.
    features, folds
        As for `principal_components`.
    state
        The column of `damaged` that labels its damage states; without it they are one state.
    among
        What to pick from: the `"features"` themselves, or their healthy `"principal_components"`.
    max_components
        The most to keep; by default as many as the rows support.
    false_alarm_rate
        That of the relative distance in `J`, which decides whether a further pick is worth its wider limit.
    progressbar
        Show progress on standard error.

    Returns
    -------
    Projection
        Its `objective` is `J`. Picked among features, each column of its `matrix` is 1 at one of them.

    Examples
    --------
    >>> import numpy as np
    >>> import pandas as pd
    >>> import bayes_shm as bs
    >>> rng = np.random.default_rng(1)
    >>> healthy, damaged = (pd.DataFrame(rng.normal([0, b, 0], 1, (100, 3)), columns=list("abc")) for b in (0, 2))
    >>> bs.features.forward_selection(healthy, damaged, features=["a", "b", "c"]).matrix
       selected1
    a        0.0
    b        1.0
    c        0.0
    """
    if among not in ("features", "principal_components"):
        raise unknown("value for among:", among, ("features", "principal_components"))
    columns, values = _healthy_values(healthy, features, folds)
    contrasts = _contrasts(damaged, columns, state, false_alarm_rate, 0.0)
    supported = _component_count(None, values, folds)
    most = supported if max_components is None else min(check_count(max_components, "max_components"), supported)

    def search(rows: np.ndarray, count: int | None) -> np.ndarray:
        axes = np.eye(len(columns)) if among == "features" else _principal_axes(rows)[:, :supported]
        ranking, objectives = rank_forward(contrasts(rows).projected(axes), count or most)
        return axes[:, ranking[: count or int(np.argmax(objectives)) + 1]]

    return _projection(values, columns, search, "selected", folds, contrasts(values), progressbar)


@one_blas_thread()
def projection_pursuit(
    healthy: Table,
    damaged: Table,
    *,
    features: Sequence[str] | None = None,
    state: str | None = None,
    max_components: int = 3,
    false_alarm_rate: float = 0.05,
    shrinkage: float | None = None,
    folds: int | None = 5,
    progressbar: bool = False,
) -> Projection:
    """Find the directions that best reveal the hardest damage state (Hoell and Omenzetter 2017).

    One column at a time is chosen to maximise the objective `J`, the smallest relative distance (see
    `hotelling_test`) between the healthy rows and any damage state. The leading columns with the largest `J` are
    kept, as scores `pursued1`, `pursued2`, ... The search is deterministic.

    Parameters
    ----------
    healthy, damaged
        A row for each training record.
    features, folds
        As for `principal_components`.
    state
        The column of `damaged` that labels its damage states; without it they are one state.
    max_components
        The most columns to try.
    false_alarm_rate
        That of the relative distance in `J`, which decides whether a further column is worth its wider limit.
    shrinkage
        From 0 to 1: how far correlations are drawn toward zero. By default 0 with at least five healthy rows for
        each feature, and Ledoit and Wolf's estimate with fewer.
    progressbar
        Show progress on standard error.

    Returns
    -------
    Projection
        Its `objective` is `J`; above 1, every training state is told from the healthy one.

    Examples
    --------
    Damage that moves `a` up and `b` down shows best in their difference.

    >>> import numpy as np
    >>> import pandas as pd
    >>> import bayes_shm as bs
    >>> rng = np.random.default_rng(1)
    >>> healthy, damaged = (pd.DataFrame(rng.normal([d, -d], 1, (2000, 2)), columns=["a", "b"]) for d in (0, 1))
    >>> bs.features.projection_pursuit(healthy, damaged, features=["a", "b"]).matrix.round(1)
       pursued1
    a       0.7
    b      -0.7
    """
    columns, values = _healthy_values(healthy, features, folds)
    contrasts = _contrasts(damaged, columns, state, false_alarm_rate, _shrinkage(shrinkage, values))
    most = min(check_count(max_components, "max_components"), _component_count(None, values, folds))

    def search(rows: np.ndarray, count: int | None) -> np.ndarray:
        problem = contrasts(rows)
        found = np.linalg.qr(pursue(problem, count or most))[0]
        found *= np.where(problem.shifts.sum(axis=0) @ found < 0, -1, 1)
        prefixes = [found[:, : k + 1] for k in range(found.shape[1])]
        return found if count else max(prefixes, key=lambda matrix: problem.projected(matrix).objective())

    return _projection(values, columns, search, "pursued", folds, contrasts(values), progressbar)


def _healthy_values(healthy: Table, features: Sequence[str] | None, folds: int | None) -> tuple[list[str], np.ndarray]:
    frame = as_frame(healthy, "healthy")
    columns = feature_names(healthy, features)
    values = numeric(frame, columns)
    if folds is not None:
        check_count(folds, "folds", 2)
    if len(values) < 10:
        raise InputError(f"healthy has {len(values)} rows, too few to learn a projection. Give at least 10.")
    check_varies(values, columns)
    return columns, values


def _component_count(wanted: int | None, values: np.ndarray, folds: int | None) -> int:
    rows = len(values) if folds is None else min(int((~held).sum()) for held in held_out(len(values), folds))
    most = min(int(np.linalg.matrix_rank((values - values.mean(axis=0)) / values.std(axis=0), rtol=1e-6)), rows - 3)
    if wanted is not None and check_count(wanted, "n_components") > most:
        raise InputError(f"{len(values)} rows of {values.shape[1]} features support {most} components, not {wanted}.")
    return wanted or most


def _shrinkage(given: float | None, values: np.ndarray) -> float:
    if given is not None:
        if not 0 <= given <= 1:
            raise InputError(f"shrinkage must lie from 0 to 1, not be {given!r}.")
        return given
    if len(values) >= 5 * values.shape[1]:
        return 0.0
    from sklearn.covariance import ledoit_wolf_shrinkage

    return float(ledoit_wolf_shrinkage(values / values.std(axis=0)))


def _contrasts(
    damaged: Table, columns: list[str], state: str | None, false_alarm_rate: float, shrinkage: float
) -> Callable[[np.ndarray], Contrasts]:
    """The contrasts of the damage states with whichever healthy rows are given later."""
    frame = as_frame(damaged, "damaged")
    values, which = numeric(frame, columns), np.zeros(len(frame)) if state is None else labels(frame, state)
    states = [values[which == label] for label in np.unique(which)]
    rate = check_probability(false_alarm_rate, "false_alarm_rate")
    return lambda rows: Contrasts.of(rows, states, rate, shrinkage)


def _principal_axes(values: np.ndarray) -> np.ndarray:
    axes = np.linalg.eigh(scatter(values))[1][:, ::-1]
    return axes * np.sign(axes[np.abs(axes).argmax(axis=0), np.arange(len(axes))])


def _projection(
    values: np.ndarray,
    columns: list[str],
    search: _Search,
    stem: str,
    folds: int | None,
    contrasts: Contrasts | None = None,
    progressbar: bool = False,
) -> Projection:
    blocks, parts = [] if folds is None else list(held_out(len(values), folds)), []
    with progress(1 + len(blocks), "Searches", shown=progressbar) as advance:
        matrix, mean = search(values, None), values.mean(axis=0)
        scores = (values - mean) @ matrix
        advance()
        for block in blocks:
            parts.append(_held_out_scores(values, block, search, scores))
            advance()
    covariance = scatter(scores) / (len(values) - 1)
    if parts:
        scores = np.vstack(parts)
        covariance *= mahalanobis(scores, np.zeros(1), covariance).mean() / _mean_distance(*scores.shape)
    names = [f"{stem}{k + 1}" for k in range(matrix.shape[1])]
    held = pd.DataFrame(scores, fingerprints(values), names)
    objective = np.nan if contrasts is None else contrasts.projected(matrix).objective()
    loadings = pd.DataFrame(matrix, columns, names)
    return Projection(loadings, mean, covariance, len(values), objective, held[~held.index.duplicated()])


def _mean_distance(n: int, p: int) -> float:
    """The mean squared Mahalanobis distance of a new Gaussian point from `n` others in `p` dimensions."""
    return p * (n - 1) * (n + 1) / (n * (n - p - 2))


def _held_out_scores(values: np.ndarray, held: np.ndarray, search: _Search, scores: np.ndarray) -> np.ndarray:
    """Scores from a search that never saw the held rows, turned and stretched onto the axes of the final `scores`."""
    matrix = search(values[~held], scores.shape[1])
    own = (values - values[~held].mean(axis=0)) @ matrix
    (own_axes, own_scale), (axes, scale) = np.linalg.qr(own[~held]), np.linalg.qr(scores)
    left, _, right = np.linalg.svd(own_axes.T @ axes[~held], full_matrices=False)
    fewer_rows = _mean_distance(*scores.shape) / _mean_distance(*own_axes.shape) * (len(own_axes) - 1) / (len(axes) - 1)
    return own[held] @ np.linalg.pinv(own_scale) @ left @ right @ scale * np.sqrt(fewer_rows)
