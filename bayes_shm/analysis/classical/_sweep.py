"""Ranking classical detectors, and the Bayesian baseline beside them, on labelled records."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy.stats import rankdata
from sklearn.metrics import roc_auc_score

from bayes_shm._columns import check_probability, column, names, numeric, refuse_rows
from bayes_shm._errors import InputError, unknown
from bayes_shm._parallel import progress
from bayes_shm.analysis.classical._detector import Data, Detector, DetectorFit
from bayes_shm.analysis.classical._grouping import Grouping, OneCluster
from bayes_shm.analysis.classical._limits import TESTS
from bayes_shm.features._feature_set import FeatureSet

if TYPE_CHECKING:
    from bayes_shm.models.baseline import Baseline


def sweep(
    healthy: Data,
    test: Data,
    *,
    damaged: str,
    groupings: Mapping[str, Grouping] | None = None,
    features: Sequence[str] | None = None,
    tests: Sequence[str] = ("gaussian", "percentile"),
    feature_set: FeatureSet | None = None,
    baseline: "Baseline | bool" = True,
    conditions: Sequence[str] | None = None,
    false_alarm_rate: float = 0.01,
    min_records: int = 10,
    random_seed: int | None = None,
    progressbar: bool = True,
) -> pd.DataFrame:
    """Try every grouping with every feature and test, and rank them by the area under the ROC curve.

    The best row was picked on the test records, so its score is optimistic: confirm it on others.

    Parameters
    ----------
    healthy, test
        The training records, and labelled records that share none with them: tables, or raw records if there is a
        `feature_set`.
    damaged
        The column of `test` that is true for damaged records.
    groupings
        The groupings to try, by name; by default one cluster.
    features, feature_set, min_records
        As for `Detector` and its `fit`.
    tests
        Among `"gaussian"`, `"percentile"` and `"lognormal"`.
    baseline
        The `Baseline` to fit to all the features together: True for the default one, False for none. It is fitted
        once, on the `conditions`. With `trend="regimes"` it is instead fitted for each grouping, with the clusters
        as its regimes and the same features as the classical detectors see.
    conditions
        The baseline's conditions; by default all that the groupings use.
    false_alarm_rate
        The nominal rate at which `false_alarms` and `detection` are measured.
    random_seed
        For the baseline's sampling.
    progressbar
        Show progress on standard error.

    Returns
    -------
    pandas.DataFrame
        Best first: `grouping`, `n_clusters`, `feature`, `test`, `auc`, `false_alarms`, `detection`, and `untested`,
        the share of records that the detector could not judge. Those count as raising no alarm at any rate.

    Examples
    --------
    >>> import bayes_shm as bs
    >>> table = bs.simulate.monitoring_table(400, damaged_from=350, shift=10, years=2, random_seed=1)
    >>> groupings = {"none": bs.analysis.classical.OneCluster(), "by temp": bs.analysis.classical.KMeans(["temp"], 6)}
    >>> options = {"damaged": "damaged", "features": ["f1", "f2"], "baseline": False, "progressbar": False}
    >>> ranking = bs.analysis.classical.sweep(table[:200], table[200:], groupings=groupings, **options)
    >>> ranking.loc[0, ["grouping", "feature"]].tolist(), round(float(ranking.loc[0, "auc"]), 1)
    (['by temp', 'f1'], 1.0)
    """
    check_probability(false_alarm_rate, "false_alarm_rate")
    groupings = {"one cluster": OneCluster()} if groupings is None else groupings
    if not isinstance(groupings, Mapping) or not groupings:
        raise InputError("groupings must map names to groupings, as in {'by wind': KMeans(['wind'], 3)}.")
    for name in (tests := names(tests, "tests", required=True)):
        if name not in TESTS:
            raise unknown("test", name, TESTS)
    detectors = {name: Detector(rule, "gaussian", feature_set, min_records) for name, rule in groupings.items()}
    plain = Detector(OneCluster(), "gaussian", feature_set, min_records)
    truth = damage_labels(plain._unpack(test)[0], damaged)
    model, rows = _model(baseline), []
    once = model is not None and model.trend != "regimes"
    with progress(len(detectors) + once, "Detectors", shown=progressbar) as advance:
        for name, detector in detectors.items():
            fit = detector.fit(healthy, features=features)
            label, placed = {"grouping": name, "n_clusters": len(fit._healthy)}, fit._values(test)
            for kind in tests:
                normalised, log_p = fit._chart(*placed[1:], kind, false_alarm_rate)
                rows += [
                    label
                    | {"feature": feature, "test": kind}
                    | merits(truth, -log_p[:, j], np.abs(normalised[:, j]) > 1)
                    for j, feature in enumerate(fit.features)
                ]
            if model is not None and model.trend == "regimes":
                spec, used = (model, ["cluster"]) if len(fit._healthy) > 1 else (model.replace(trend="none"), [])
                row = _baseline_row(spec, fit, healthy, placed, used, truth, false_alarm_rate, random_seed)
                rows.append(label | row)
            advance()
        if model is not None and once:
            every = dict.fromkeys(name for detector in detectors.values() for name in detector.grouping._conditions())
            used = list(every) if conditions is None else names(conditions, "conditions")
            fit = plain.fit(healthy, features=features)
            row = _baseline_row(model, fit, healthy, fit._values(test), used, truth, false_alarm_rate, random_seed)
            rows.append({"grouping": ", ".join(used) or "one cluster", "n_clusters": 1} | row)
            advance()
    return pd.DataFrame(rows).sort_values("auc", ascending=False, kind="stable", ignore_index=True)


def damage_labels(frame: pd.DataFrame, damaged: str) -> np.ndarray:
    """Which test records are damaged; there must be some of each kind."""
    values = numeric(frame, [damaged])[:, 0]
    refuse_rows(column(frame, damaged), ~np.isin(values, (0, 1)), "a label other than 0 or 1", "Use true and false")
    if np.ptp(values) == 0:
        raise InputError(f"Column {damaged!r} is the same in all test records. Give both healthy and damaged ones.")
    return values == 1


def _model(baseline: "Baseline | bool") -> "Baseline | None":
    if baseline is False:
        return None
    from bayes_shm.models.baseline import Baseline

    if baseline is not True and not isinstance(baseline, Baseline):
        raise InputError(f"baseline must be a Baseline, True or False, not {baseline!r}.")
    return Baseline() if baseline is True else baseline


def merits(truth: np.ndarray, evidence: np.ndarray, alarm: np.ndarray) -> dict[str, Any]:
    """How well alarms and evidence find the damaged records; if there are none, only the false alarms."""
    untested = np.isnan(evidence)
    if not truth.any():
        return {"false_alarms": alarm.mean(), "untested": untested.mean()}
    return {
        "auc": roc_auc_score(truth, rankdata(np.where(untested, -np.inf, evidence))),
        "false_alarms": alarm[~truth].mean(),
        "detection": alarm[truth].mean(),
        "untested": untested.mean(),
    }


def _model_table(fit: DetectorFit, frame: pd.DataFrame, codes: np.ndarray, values: np.ndarray) -> pd.DataFrame:
    """The conditions with the detector's features and clusters; a cluster without limits counts as none."""
    clusters = fit.clusters.label(frame).where(np.isin(codes, list(fit._healthy))).cat.remove_unused_categories()
    return frame.assign(**dict(zip(fit.features, values.T, strict=True)), cluster=clusters.array)


def _baseline_row(
    model: "Baseline",
    fit: DetectorFit,
    healthy: Data,
    placed: tuple[pd.DataFrame, np.ndarray, np.ndarray],
    conditions: list[str],
    truth: np.ndarray,
    false_alarm_rate: float,
    random_seed: int | None,
) -> dict[str, Any]:
    train = _model_table(fit, *fit._values(healthy)).dropna(subset="cluster")
    posterior = model.fit(
        train, features=list(fit.features), conditions=conditions or None, random_seed=random_seed, progressbar=False
    )
    scores = posterior.score(_model_table(fit, *placed), false_alarm_rate=false_alarm_rate)
    found = merits(truth, scores["damage_index"].to_numpy(), scores["alarm"].to_numpy() == 1)
    return {"feature": "all", "test": "Baseline"} | found
