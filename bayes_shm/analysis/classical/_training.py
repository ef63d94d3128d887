"""What the healthy records support: how many clusters, and how long to measure before monitoring."""

import warnings
from collections.abc import Hashable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import scipy.special
import xarray as xr

from bayes_shm._columns import as_frame, check_count, check_probability
from bayes_shm._errors import DataWarning, InputError, warn
from bayes_shm._messages import message_of
from bayes_shm._parallel import progress
from bayes_shm.analysis.classical._detector import Data, Detector, DetectorFit
from bayes_shm.analysis.classical._grouping import Grouping, OneCluster
from bayes_shm.analysis.classical._sweep import damage_labels, merits
from bayes_shm.features._feature_set import FeatureSet
from bayes_shm.features.families._base import held_out
from bayes_shm.monitoring._fit import Detector as ScoringFit

if TYPE_CHECKING:
    from bayes_shm.models.baseline import Baseline

_OUTSIDE = 0.05  # the share of healthy values outside the range that is compared, as in Häckell (2015, section 5.3.1)


def choose_grouping(
    healthy: Data,
    groupings: Mapping[Hashable, Grouping],
    *,
    features: Sequence[str] | None = None,
    feature_set: FeatureSet | None = None,
    min_records: int = 10,
    folds: int = 10,
    progressbar: bool = True,
) -> pd.DataFrame:
    """Compare groupings, such as several numbers of clusters, on healthy records alone.

    More clusters always narrow the limits, but small ones give limits that new records break. Each block of
    consecutive records is therefore held out in turn, and judged by the interval score (Gneiting and Raftery 2007) of
    the 95 % Gaussian limits: their width, plus 40 times the distance by which the record falls outside them.

    Parameters
    ----------
    healthy
        The records in order of time: a table, or raw records if there is a `feature_set`.
    groupings
        The groupings to try, by name, as in `{k: KMeans(["wind"], k) for k in range(1, 11)}`.
    features, feature_set, min_records
        As for `Detector` and its `fit`.
    folds
        The number of blocks.
    progressbar
        Show progress on standard error.

    Returns
    -------
    pandas.DataFrame
        A row for each grouping, best first. `score` and `width` are relative to one cluster and averaged over the
        features, so below 1 is a gain. `score_se` is the standard error of the score's difference from the best.
        `false_alarms` should be near 0.05. `untested` is the share of values whose cluster had no limits; they are
        scored as with one cluster. `n_clusters` counts the clusters that all the records form.

    Examples
    --------
    The feature takes three levels with the wind.

    >>> import numpy as np
    >>> import pandas as pd
    >>> import bayes_shm as bs
    >>> rng = np.random.default_rng(1)
    >>> wind = rng.choice([2, 8, 14], 120) + rng.normal(0, 0.5, 120)
    >>> table = pd.DataFrame({"wind": wind, "f1": np.digitize(wind, [5, 11]) + rng.normal(0, 0.1, 120)})
    >>> groupings = {k: bs.analysis.classical.KMeans(["wind"], k, n_starts=1) for k in (2, 3, 8)}
    >>> bs.analysis.classical.choose_grouping(table, groupings, features=["f1"], progressbar=False).index.tolist()[0]
    3
    """
    if not isinstance(groupings, Mapping) or not groupings:
        raise InputError("groupings must map names to groupings, as in {k: KMeans(['wind'], k) for k in (2, 4, 8)}.")
    detectors = [Detector(rule, "gaussian", feature_set, min_records) for rule in (OneCluster(), *groupings.values())]
    blocks = list(held_out(_count(healthy), check_count(folds, "folds", 2)))
    judged: list[list[tuple[np.ndarray, np.ndarray]]] = []
    with progress(len(detectors), "Groupings", shown=progressbar) as advance:
        for detector in detectors:
            # One cluster comes first, and its errors are the user's to mend; another grouping may just be too fine.
            judged.append([_held_out(detector, healthy, held, features, required=not judged) for held in blocks])
            advance()
    sizes = np.array([len(width) for width, _ in judged[0]])
    plain_width, plain_miss = (np.concatenate(parts) for parts in zip(*judged[0], strict=True))
    plain = plain_width + 2 / _OUTSIDE * plain_miss
    if not (np.nansum(plain, axis=0) > 0).all():
        raise InputError("A feature is constant, or has too few values for limits. Leave it out of features.")

    rows, scores, frame = [], [], detectors[0]._unpack(healthy)[0]
    for rule, parts in zip(groupings.values(), judged[1:], strict=True):
        width, miss = (
            np.concatenate([np.broadcast_to(part[j], one[j].shape) for part, one in zip(parts, judged[0], strict=True)])
            for j in (0, 1)
        )
        tested, present = ~np.isnan(miss), ~np.isnan(plain)
        relative = np.where(tested, width + 2 / _OUTSIDE * miss, plain) / np.nansum(plain, axis=0)
        scores.append([np.nansum(block) / plain.shape[1] for block in np.split(relative, np.cumsum(sizes)[:-1])])
        rows.append(
            {
                "n_clusters": len(rule.fit(frame).names),
                "score": np.sum(scores[-1]),
                "width": np.mean(np.nanmean(np.where(tested, width, plain_width), 0) / np.nanmean(plain_width, 0)),
                "false_alarms": np.mean(miss[tested] > 0) if tested.any() else np.nan,
                "untested": np.mean(~tested[present]),
            }
        )
    table = pd.DataFrame(rows, pd.Index(list(groupings), name="grouping", tupleize_cols=False))
    differences = np.array(scores) - scores[int(table["score"].argmin())]
    table.insert(2, "score_se", differences.std(axis=1, ddof=1) * np.sqrt(len(blocks)))
    return table.sort_values(["score", "n_clusters"], kind="stable")


def _held_out(
    detector: Detector, healthy: Data, held: np.ndarray, features: Sequence[str] | None, *, required: bool
) -> tuple[np.ndarray, np.ndarray]:
    """The width of the limits (record, feature) for the held records, and how far outside them each value lies."""
    training = _take(healthy, ~held)
    if not required:
        frame = detector._unpack(training)[0]
        if detector.grouping.fit(frame).label(frame).value_counts().max() < detector.min_records:
            return np.array(np.nan), np.array(np.nan)
    with warnings.catch_warnings():  # records without limits are counted in the result, not reported for each block
        warnings.filterwarnings("ignore", r"\d+ of \d+ healthy records are left out", DataWarning)
        fit = detector.fit(training, features=features)
    _, codes, values = fit._values(_take(healthy, held))
    middle, reach = np.full((2, *values.shape), np.nan)
    for k, members in fit._healthy.items():
        columns = pd.DataFrame(members)
        middle[codes == k] = columns.mean().where(columns.count() >= detector.min_records)
        reach[codes == k] = -scipy.special.ndtri(_OUTSIDE / 2) * columns.std()
    miss = np.maximum(np.abs(values - middle) - reach, 0)
    return np.where(np.isnan(miss), np.nan, 2 * reach), miss


def learning_curve(
    detector: "Detector | Baseline",
    healthy: Data,
    test: Data,
    *,
    sizes: Sequence[int],
    damaged: str | None = None,
    n_repeats: int = 5,
    consecutive: bool = True,
    false_alarm_rate: float = 0.01,
    random_seed: int | None = None,
    progressbar: bool = True,
    **fitting: Any,
) -> pd.DataFrame:
    """False alarms and detection against the number of training records: how long must one measure first?

    Parameters
    ----------
    detector
        A classical `Detector` or a `Baseline`, which is fitted afresh to each training set.
    healthy, test
        The records to train on, in order of time, and others on which to judge each fit.
    sizes
        The numbers of training records to try.
    damaged
        The column of `test` that is true for damaged records. Without it all are taken as healthy, and only the
        false alarms are measured.
    n_repeats
        The training sets of each size.
    consecutive
        Train on unbroken stretches, with starts spread evenly over `healthy`. False draws the records at random as
        Häckell (2015) does, which is optimistic, since a few such records already span all the seasons.
    false_alarm_rate
        The nominal rate at which `false_alarms` and `detection` are measured.
    random_seed
        For the random draws, and for a baseline's sampling.
    progressbar
        Show progress on standard error.
    **fitting
        Passed to `detector.fit`, such as `features`, and for a baseline `conditions` and `time`.

    Returns
    -------
    pandas.DataFrame
        A row for each `size`, `repeat` and `feature` (`"all"` for a baseline), with `false_alarms`, `untested` and,
        if `damaged` is given, `detection` and `auc`, as from `sweep`. The size of all of `healthy` has one repeat.

    Examples
    --------
    >>> import bayes_shm as bs
    >>> table = bs.simulate.monitoring_table(400, years=2, random_seed=1)
    >>> options = {"sizes": [20, 200], "features": ["f1"], "progressbar": False}
    >>> detector = bs.analysis.classical.Detector()
    >>> curve = bs.analysis.classical.learning_curve(detector, table[:200], table[200:], **options)
    >>> curve.groupby("size")["false_alarms"].mean().round(1).tolist()
    [0.5, 0.0]
    """
    check_probability(false_alarm_rate, "false_alarm_rate")
    if not isinstance(detector, Detector):
        from bayes_shm.models.baseline import Baseline

        if not isinstance(detector, Baseline):
            raise InputError(f"detector must be a classical Detector or a Baseline, not {type(detector).__name__}.")
        fitting |= {"random_seed": random_seed, "progressbar": False}
    frame = (detector if isinstance(detector, Detector) else Detector())._unpack(test)[0]
    truth = np.zeros(len(frame), bool) if damaged is None else damage_labels(frame, damaged)
    sets = _training_sets(_count(healthy), sizes, n_repeats, np.random.default_rng(random_seed), consecutive)
    rows = []
    with (
        progress(len(sets), "Training sets", shown=progressbar) as advance,
        warnings.catch_warnings(record=True) as said,
    ):
        warnings.simplefilter("always", DataWarning)
        for (size, repeat), chosen in sets.items():
            try:
                fit = detector.fit(_take(healthy, chosen), **fitting)
            except InputError as error:
                raise InputError(f"With {size} training records: " + message_of(error)) from error
            for feature, (evidence, alarm) in _judged(fit, test, false_alarm_rate).items():
                rows.append({"size": size, "repeat": repeat, "feature": feature} | merits(truth, evidence, alarm))
            advance()
    for category in dict.fromkeys(one.category for one in said):
        alike = [one.message for one in said if one.category is category]
        warn(f"The {len(sets)} fits gave {len(alike)} warning(s) like this first one: {alike[0]}", category)
    return pd.DataFrame(rows)


def _training_sets(
    count: int, sizes: Sequence[int], n_repeats: int, rng: np.random.Generator, consecutive: bool
) -> dict[tuple[int, int], np.ndarray]:
    """The rows of each training set, by its size and repeat."""
    if not np.iterable(sizes) or not (wanted := sorted({check_count(size, "Each of sizes", 3) for size in sizes})):
        raise InputError(f"sizes must list numbers of training records, as in [50, 100, 200], not {sizes!r}.")
    if wanted[-1] > count:
        raise InputError(f"sizes reaches {wanted[-1]}, but there are {count} healthy records. Lower it.")
    sets = {}
    for size in wanted:
        starts = np.unique(np.linspace(0, count - size, check_count(n_repeats, "n_repeats")).round().astype(int))
        for repeat, start in enumerate(starts):
            sets[size, repeat] = start + np.arange(size) if consecutive else np.sort(rng.permutation(count)[:size])
    return sets


def _judged(
    fit: DetectorFit | ScoringFit, test: Data, false_alarm_rate: float
) -> dict[str, tuple[np.ndarray, np.ndarray]]:
    """For each chart of a fit, every test record's evidence of damage and its alarm."""
    if isinstance(fit, DetectorFit):
        normalised, log_p = fit._chart(*fit._values(test)[1:], fit.detector.test, false_alarm_rate)
        return {name: (-log_p[:, j], np.abs(normalised[:, j]) > 1) for j, name in enumerate(fit.features)}
    scores = fit.score(test, false_alarm_rate=false_alarm_rate)  # type: ignore[arg-type]
    return {"all": (scores["damage_index"].to_numpy(), scores["alarm"].to_numpy() == 1)}


def _record_dimension(data: xr.Dataset | xr.DataArray) -> Hashable:
    if "record" not in data.dims and len(data.dims) != 1:
        raise InputError("healthy must hold many records along 'record'. Cut a long one with features.segment.")
    return "record" if "record" in data.dims else next(iter(data.dims))


def _count(data: Data) -> int:
    if isinstance(data, xr.Dataset | xr.DataArray):
        return data.sizes[_record_dimension(data)]
    return len(as_frame(data, "healthy"))


def _take(data: Data, rows: np.ndarray) -> Data:
    return data.iloc[rows] if isinstance(data, pd.DataFrame) else data.isel({_record_dimension(data): rows})
