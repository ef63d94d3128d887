import numpy as np
import pytest
from scipy.signal import lfilter
from sklearn.metrics import roc_auc_score, roc_curve

import bayes_shm as bs


@pytest.mark.parametrize(("n", "decimals"), [(60, 0), (3000, 6)])
def test_the_curve_and_its_summaries_match_scikit_learn(n, decimals):
    healthy, damaged = np.random.default_rng(0).normal([[0], [1.5]], size=(2, n)).round(decimals)
    result = bs.analysis.roc(healthy, damaged, draws=200)
    truth, scores = np.repeat([0, 1], n), np.append(healthy, damaged)
    false, true, thresholds = roc_curve(truth, scores, drop_intermediate=False)
    np.testing.assert_allclose(result[["false_alarm_rate", "detection_rate"]].to_dataarray(), [false, true], atol=1e-12)
    assert result["auc"] == pytest.approx(roc_auc_score(truth, scores))
    assert result["youden"] == pytest.approx((true - false).max())
    assert result["corner_distance"] == pytest.approx(np.hypot(false, 1 - true).min())
    assert result["corner_threshold"] == thresholds[np.hypot(false, 1 - true).argmin()]
    threshold = float(result["youden_threshold"])
    assert (damaged >= threshold).mean() - (healthy >= threshold).mean() == pytest.approx(result["youden"])


def test_the_interval_of_independent_scores_is_delongs():
    healthy, damaged = np.random.default_rng(1).normal([[0], [1]], size=(2, 800))
    wins = damaged[:, None] > healthy
    error = np.sqrt((wins.mean(axis=0).var() + wins.mean(axis=1).var()) / 800)
    result = bs.analysis.roc(healthy, damaged, ci_prob=0.9)
    assert result["auc_upper"] - result["auc_lower"] == pytest.approx(2 * 1.645 * error, rel=0.08)
    assert result.attrs == {"ci_prob": 0.9, "ci_kind": "eti", "healthy_block": 1, "damaged_block": 1}
    assert ((result["lower"] <= result["detection_rate"]) & (result["detection_rate"] <= result["upper"])).mean() > 0.95


def test_serial_scores_get_the_wider_interval_they_need():
    healthy, damaged = lfilter([0.6], [1, -0.8], np.random.default_rng(2).normal(size=(2, 2000)))
    blocked, naive = (bs.analysis.roc(healthy, damaged + 1, block=block, draws=400) for block in ("auto", 1))
    ratio = (blocked["auc_upper"] - blocked["auc_lower"]) / (naive["auc_upper"] - naive["auc_lower"])
    assert ratio == pytest.approx(np.sqrt(1.8 / 0.2), rel=0.25)


def test_perfect_separation_still_has_an_interval_and_equal_scores_are_chance():
    result = bs.analysis.roc([3, 1, 2, 0, 4], [9, np.inf, 7, 8, 6])
    assert result["auc"] == 1
    assert 0.5 < result["auc_lower"] < 0.95
    assert bs.analysis.roc([1, 1, 1], [1, 1])["auc"] == 0.5


def test_missing_scores_are_announced():
    with pytest.warns(bs.DataWarning, match="1 of the 3 healthy"):
        assert bs.analysis.roc([0, np.nan, 1], [2, 3])["auc"] == 1


@pytest.mark.parametrize(
    ("healthy", "options", "words"),
    [
        ([], {}, "at least two"),
        ([[1, 2], [3, 4]], {}, "one score for each record"),
        (["a", "b"], {}, "array of scores"),
        ([1, 2, 3], {"block": 2}, "shorter block"),
        ([1, 2, 3], {"block": "long"}, "block"),
        ([1, 2, 3], {"ci_prob": 95}, "ci_prob"),
    ],
)
def test_bad_input_is_named(healthy, options, words):
    with pytest.raises(bs.InputError, match=words):
        bs.analysis.roc(healthy, [1, 2, 3, 4], **options)
