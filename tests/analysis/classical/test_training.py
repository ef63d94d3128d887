import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayes_shm as bs

classical = bs.analysis.classical
QUIET = {"features": ["f"], "progressbar": False}


def regimes(count, seed, step=1.0):
    rng = np.random.default_rng(seed)
    level = rng.integers(4, size=count)
    return pd.DataFrame({"wind": level + rng.normal(0, 0.05, count), "f": step * level + rng.normal(0, 0.1, count)})


@pytest.mark.parametrize(("step", "best"), [(1.0, 4), (0.0, 1)])
def test_the_true_number_of_clusters_is_chosen(step, best):
    groupings = {k: classical.KMeans(["wind"], k, n_starts=1) for k in (1, 2, 4, 16)}
    table = classical.choose_grouping(regimes(300, 1, step), groupings, folds=5, min_records=5, **QUIET)
    assert table.index[0] == best
    assert table.loc[1, ["score", "width"]].tolist() == pytest.approx([1, 1])
    assert table.loc[16, "false_alarms"] > table.loc[best, "false_alarms"]
    assert table.loc[best, "score_se"] == 0 < table.loc[16, "score_se"]


def test_the_score_is_the_held_out_interval_score_against_one_cluster():
    table = regimes(80, 2).assign(state=lambda rows: rows["wind"] > 1.5, record=range(80))

    def interval_score(by):
        total = 0
        for held, rest in [(table[:40], table[40:]), (table[40:], table[:40])]:
            for key, rows in held.groupby(by):
                known = rest["f"][rest[by] == key]
                low, high = stats.norm.interval(0.95, known.mean(), known.std())
                total += (high - low + 40 * (rows["f"] - rows["f"].clip(low, high)).abs()).sum()
        return total

    table["one"], table.loc[3, "f"] = 0, 9.0
    groupings = {"two": classical.Labels("state"), "each": classical.Labels("record")}
    found = classical.choose_grouping(table, groupings, folds=2, **QUIET)
    assert found.loc["two", "score"] == pytest.approx(interval_score("state") / interval_score("one"))
    assert found.loc["each", ["score", "untested"]].tolist() == pytest.approx([1, 1])


def test_false_alarms_fall_with_training_as_students_law_says():
    healthy, quantiles = regimes(4000, 3, 0), stats.norm.ppf((np.arange(500) + 0.5) / 500, scale=0.1)
    test = pd.DataFrame({"f": np.r_[quantiles, quantiles + 0.3], "cut": np.arange(1000) >= 500})
    options = {"sizes": [5, 400], "n_repeats": 100, "damaged": "cut", "false_alarm_rate": 0.1} | QUIET
    means = classical.learning_curve(classical.Detector(min_records=5), healthy, test, **options)
    means = means.groupby("size").mean(numeric_only=True)
    z = stats.norm.isf(0.05)
    assert means["false_alarms"].tolist() == pytest.approx([2 * stats.t.sf(z / 1.2**0.5, 4), 0.1], abs=0.03)
    assert means.loc[400, "detection"] == pytest.approx(stats.norm.sf(z - 3), abs=0.03)


def test_random_draws_hide_that_a_short_stretch_misses_the_seasons():
    table = bs.simulate.monitoring_table(400, years=2, random_seed=1)
    options = {"sizes": [20], "features": ["f1"], "random_seed": 1, "progressbar": False}
    stretches, draws = (
        classical.learning_curve(classical.Detector(), table[:200], table[200:], consecutive=way, **options)
        for way in (True, False)
    )
    assert stretches["false_alarms"].mean() > 0.2 > 0.05 > draws["false_alarms"].mean()
    assert "auc" not in draws


def test_a_baseline_has_a_learning_curve_too():
    healthy, test = regimes(60, 5), regimes(200, 6)
    test = test.assign(cut=test.index >= 100, f=test["f"] + 1.0 * (test.index >= 100))
    spec, options = bs.load_spec("baseline-linear-exact"), {"damaged": "cut", "conditions": ["wind"], "random_seed": 1}
    (row,) = classical.learning_curve(spec, healthy, test, sizes=[60], **options, **QUIET).itertuples()
    assert (row.feature, row.false_alarms < 0.05, row.detection > 0.95) == ("all", True, True)


def test_raw_records_serve_both():
    records = bs.simulate.Blade().ambient(24, n_samples=256, random_seed=1)
    records = records.assign_coords(gain=("record", np.tile([1, 5], 12)))
    records, spread = records * records["gain"], bs.features.FeatureSet([bs.features.Statistics(["log_std"])])
    records.attrs["sampling_rate"], by_gain = 256, classical.Labels("gain")
    options = {"feature_set": spread, "min_records": 4}
    assert (
        classical.choose_grouping(records, {"gain": by_gain}, folds=3, progressbar=False, **options).width.item() < 0.6
    )
    curve = classical.learning_curve(
        classical.Detector(by_gain, **options), records[:16], records[16:], sizes=[16], progressbar=False
    )
    assert curve["untested"].tolist() == [0]


def test_bad_sizes_are_refused_and_warnings_are_gathered():
    table, by_wind = regimes(60, 7), classical.Detector(classical.Boxes({"calm": {"wind": (-1, 2.5)}}))
    for sizes, message in [([61], "there are 60"), (20, "must list"), ([5], "With 5 training records: No cluster")]:
        with pytest.raises(bs.InputError, match=message):
            classical.learning_curve(by_wind, table, table, sizes=sizes, **QUIET)
    with pytest.warns(bs.DataWarning, match="The 5 fits gave 5 warning") as said:
        classical.learning_curve(by_wind, table, table, sizes=[40], **QUIET)
    assert len(said) == 1
