import itertools
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import scipy.stats
import xarray as xr
from scipy.spatial.distance import cdist
from sklearn.metrics import adjusted_rand_score, roc_auc_score

import bayes_shm as bs
from bayes_shm import DataWarning, InputError
from bayes_shm.analysis import classical
from bayes_shm.analysis.classical import Boxes, Detector, DetectorFit, KMeans, Labels
from bayes_shm.analysis.classical._limits import gaussian, lognormal, percentile


def turbine(n, seed, shift=0.0):
    """Three operating modes, with a level of `f` for each; `g` is noise."""
    rng, mode = np.random.default_rng(seed), np.arange(n) % 3
    conditions = {"mode": mode, "rpm": 6 * mode + rng.normal(0, 0.3, n), "power": 1e6 * (mode + rng.normal(0, 0.05, n))}
    features = {"f": 10 * mode + rng.normal(shift, 1, n), "g": rng.normal(size=n)}
    return pd.DataFrame(conditions | features | {"damaged": shift != 0})


HEALTHY = turbine(150, 1)
TEST = pd.concat([turbine(90, 2), turbine(90, 3, shift=4)], ignore_index=True)
GROUPINGS = [
    Labels("mode"),
    Boxes.grid({"rpm": [-3, 3, 9, 15]}),
    KMeans(["rpm", "power"], 3),
    classical.KMedoids(["rpm", "power"], 3),
    classical.AffinityPropagation(["rpm", "power"], preference=-5),
]


@pytest.mark.parametrize("grouping", GROUPINGS, ids=lambda grouping: grouping.kind)
def test_each_grouping_finds_the_modes_flags_strangers_and_is_saved(grouping, tmp_path):
    fit = Detector(grouping).fit(HEALTHY, features=["f", "g"])
    assert adjusted_rand_score(TEST["mode"], fit.clusters.label(TEST)) == 1
    assert not fit.clusters.extrapolated(HEALTHY).any()
    assert fit.clusters.extrapolated(TEST[:2].assign(rpm=[40, np.nan], mode=[7, np.nan])).all()
    fit.save(tmp_path / "detector.nc")
    xr.testing.assert_identical(DetectorFit.load(tmp_path / "detector.nc").score(TEST), fit.score(TEST))


def test_a_file_of_format_1_still_opens():
    saved = DetectorFit.load(Path(__file__).parents[2] / "fixtures" / "format1" / "classical_detector.nc")
    xr.testing.assert_allclose(saved.score(TEST), Detector(GROUPINGS[2]).fit(HEALTHY, features=["f", "g"]).score(TEST))


def test_k_medoids_finds_the_exhaustive_optimum():
    points = np.random.default_rng(1).normal(size=(14, 2))
    distances = cdist(points, points, "sqeuclidean")
    best = min(distances[:, chosen].min(axis=1).sum() for chosen in itertools.combinations(range(14), 3))
    medoids = classical.KMedoids(["a"], 3, n_starts=30)._centres(points)
    assert cdist(points, medoids, "sqeuclidean").min(axis=1).sum() == pytest.approx(best)


def test_affinity_propagation_follows_its_preference_and_copes_with_ties():
    counts = [len(classical.AffinityPropagation(["g"], value).fit(HEALTHY).names) for value in (-20, -2, -0.2)]
    assert counts[0] < counts[1] < counts[2]
    assert len(classical.AffinityPropagation(["mode"]).fit(HEALTHY).names) == 3


def test_percentile_limits_match_haeckells_example():
    healthy = np.array([0.68, 0.62, 0.57, 0.75, 0.69, 0.55, 0.36, 0.37, 0.74, 0.18])
    normalised, log_p = percentile(healthy, np.array([0.27, 0.595, 0.745, 0.9, np.nan]), 0.2)
    np.testing.assert_allclose(normalised, [-1, 0, 1, 0.305 / 0.15, np.nan], atol=1e-12)
    np.testing.assert_allclose(np.exp(log_p), [0.2, 1, 0.2, 0, np.nan])


def test_gaussian_and_lognormal_limits_match_scipy():
    healthy = np.random.default_rng(1).lognormal(size=30)
    normalised, log_p = gaussian(
        healthy, np.array(scipy.stats.norm.interval(0.99, healthy.mean(), healthy.std(ddof=1))), 0.01
    )
    np.testing.assert_allclose([normalised, np.exp(log_p)], [[-1, 1], [0.01, 0.01]])
    limit = scipy.stats.lognorm.isf([0.01], np.log(healthy).std(ddof=1), scale=scipy.stats.gmean(healthy))
    np.testing.assert_allclose(lognormal(healthy, limit, 0.01), [[1], [np.log(0.01)]])


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("test", [gaussian, percentile])
def test_a_constant_healthy_value_alarms_only_on_a_change(test):
    np.testing.assert_array_equal(test(np.ones(20), np.array([1, 2, np.nan]), 0.01)[0], [0, np.inf, np.nan])


@pytest.mark.parametrize("test", ["gaussian", "percentile"])
def test_false_alarms_come_at_the_nominal_rate_given_many_records(test):
    fit = Detector(Labels("mode"), test).fit(turbine(6000, 4), features=["f", "g"])
    scores = fit.score(turbine(6000, 5), false_alarm_rate=0.05)
    np.testing.assert_allclose(scores["alarm"].mean("record"), 0.05, atol=0.012)
    np.testing.assert_array_equal(scores["alarm"], scores["p_value"] < 0.05)


def test_records_without_limits_are_announced_and_not_called_healthy():
    with pytest.warns(DataWarning, match="3 of 103 healthy records are left out"):
        fit = Detector(Labels("mode")).fit(HEALTHY.query("mode < 2 or index < 9"), features=["f"])
    with pytest.warns(DataWarning, match="1 of 3 records"):
        scores = fit.score(TEST[:3]).isel(record=2)
    assert scores["extrapolated"] and scores["p_value"].isnull().all() and not scores["alarm"].any()


def test_a_ballot_needs_most_of_its_tested_features():
    normalised = xr.DataArray([[2, 2, 0, 2], [2, 0, 0, 2], [2, np.nan, np.nan, np.nan]], dims=["record", "feature"])
    scores = xr.Dataset({"normalised": normalised, "alarm": normalised > 1}, {"feature": list("abcd")})
    result = classical.vote(scores, {"energy": ["a", "b", "c"], "residue": "d"})
    assert result[["votes", "voters", "alarm"]].to_dataarray().to_numpy().tolist() == [[2, 1, 1], [2, 2, 1], [1, 0, 1]]
    assert classical.vote(scores, min_votes=2)["alarm"].to_numpy().tolist() == [True, True, False]


def test_the_sweep_ranks_by_auc():
    groupings = {"one": classical.OneCluster(), "modes": Labels("mode")}
    ranking = classical.sweep(
        HEALTHY, TEST, damaged="damaged", groupings=groupings, features=["f", "g"], baseline=False
    )
    assert len(ranking) == 8 and ranking["auc"].is_monotonic_decreasing
    best = ranking.iloc[0]
    assert (best["grouping"], best["n_clusters"], best["feature"], best["test"]) == ("modes", 3, "f", "gaussian")
    usual = HEALTHY.groupby("mode")["f"].agg(["mean", "std"]).loc[TEST["mode"]].to_numpy()
    z = np.abs(TEST["f"] - usual[:, 0]) / usual[:, 1]
    assert best["auc"] == pytest.approx(roc_auc_score(TEST["damaged"], z))
    assert best["detection"] == pytest.approx((z[TEST["damaged"]] > 2.5758).mean())


def test_var_residues_on_the_frame_need_their_clusters(tmp_path):
    records = bs.simulate.three_storey_frame(30, states=[1, 2, 3, 4, 8, 11], n_samples=2048, random_seed=1)
    trains = ~records["damaged"].to_numpy() & (np.arange(180) % 30 < 20)
    healthy, test = records.isel(record=trains), records.isel(record=~trains)
    feature_set = bs.features.FeatureSet([bs.features.VARResidues(16, "averaged")])
    groupings = {"one": classical.OneCluster(), "three": Labels("mass_position")}
    options = {"groupings": groupings, "feature_set": feature_set, "tests": ["gaussian"], "baseline": False}
    auc = classical.sweep(healthy, test, damaged="damaged", **options).groupby("grouping")["auc"]
    assert auc.min()["three"] >= 0.99 > auc.max()["one"]

    fit = Detector(groupings["three"], "lognormal", feature_set).fit(healthy)
    fit.save(tmp_path / "detector.nc")
    xr.testing.assert_identical(DetectorFit.load(tmp_path / "detector.nc").score(test), fit.score(test))


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: Detector(KMeans(["mode"], 4)).fit(HEALTHY, features=["f"]), "3 distinct"),
        (lambda: Detector(KMeans(["rmp"])).fit(HEALTHY, features=["f"]), "Unknown column 'rmp'"),
        (lambda: Detector(KMeans(["f"])).fit(HEALTHY, features=["f"]), "one role"),
        (lambda: Detector().fit(HEALTHY[:5], features=["f"]), "min_records"),
        (lambda: Detector(test="lognormal").fit(HEALTHY, features=["g"]), "positive"),
        (lambda: Detector().fit(bs.simulate.Blade().ambient(2)), "feature_set"),
        (lambda: Detector("kmeans"), "A grouping is"),
        (lambda: Boxes({"idle": {"rpm": (2, 1)}}), "does not rise"),
        (lambda: classical.sweep(HEALTHY, HEALTHY, damaged="damaged"), "both healthy and damaged"),
        (lambda: classical.sweep(HEALTHY, TEST, damaged="mode"), "other than 0 or 1"),
    ],
)
def test_misuse_is_explained(call, words):
    with pytest.raises(InputError, match=words):
        call()


EXACT = bs.Baseline(trend="linear", tails="normal", scatter="constant", serial=False)


def baseline_rows(baseline):
    groupings = {"one": classical.OneCluster(), "modes": KMeans(["rpm", "power"], 3)}
    options = {"groupings": groupings, "features": ["f", "g"], "baseline": baseline, "random_seed": 1}
    return (
        classical.sweep(HEALTHY, TEST, damaged="damaged", **options).query("test == 'Baseline'").set_index("grouping")
    )


def test_the_sweep_puts_the_baseline_in_the_same_table():
    scores = EXACT.fit(HEALTHY, features=["f", "g"], conditions=["rpm", "power"], random_seed=1).score(TEST)
    row = baseline_rows(EXACT).loc["rpm, power"]
    assert row["auc"] == pytest.approx(roc_auc_score(TEST["damaged"], scores["damage_index"]))
    assert row["auc"] > 0.95 and row["false_alarms"] < 0.06


def test_the_sweep_hands_each_groupings_clusters_to_a_baseline_of_regimes(monkeypatch):
    real_fit, asked = bs.Baseline.fit, []

    def fit_without_compiling(spec, data, features, conditions, **options):
        asked.append((spec.trend, conditions, adjusted_rand_score(data["mode"], data["cluster"])))
        return real_fit(EXACT, data, features, ["mode"], **options)

    monkeypatch.setattr(bs.Baseline, "fit", fit_without_compiling)
    assert set(baseline_rows(bs.Baseline(trend="regimes")).index) == {"one", "modes"}
    assert asked == [("none", None, 0), ("regimes", ["cluster"], 1)]
