from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayes_shm as bs
from bayes_shm.models.damage_index._data import Distance
from bayes_shm.models.damage_index._likelihood import Law
from tests.models.contract import ModelContract

SAVED = Path(__file__).parents[2] / "fixtures" / "format1" / "damage_index.nc"
BRIEF = {"draws": 100, "tune": 80, "chains": 1, "random_seed": 1, "progressbar": False}
MEDIANS, SPREADS = np.array([2.0, 3.0, 10.0]), np.array([0.3, 0.3, 0.4])


def lognormal_indices(n, seed=0):
    rng = np.random.default_rng(seed)
    normal = 0.6 * rng.normal(size=(n, 1)) + 0.8 * rng.normal(size=(n, 3))
    return pd.DataFrame(MEDIANS * np.exp(SPREADS * normal), columns=["a", "b", "c"])


class TestDamageIndex(ModelContract):
    spec = bs.DamageIndex()
    shown = ["mu", "sigma", "asymmetry", "median"]
    altered = {"sigma": 2}
    columns = {"features": ["a", "b", "c"]}
    question = "score"
    rescaled = {"a": 1e-6, "b": 1e6}
    answer_factors = {"damage_index": 1, "p_value": 1, "local_p_value": 1}
    sampling = BRIEF | {"chains": 2, "draws": 60, "tune": 60}

    def table(self):
        return lognormal_indices(300)

    def test_medians_and_thresholds_are_recovered(self, fit):
        np.testing.assert_allclose(fit.draws("median").mean(axis=0)[:3], MEDIANS, rtol=0.07)
        np.testing.assert_allclose(fit.draws("mu").mean(axis=0)[:3], np.log(MEDIANS), atol=0.07)
        np.testing.assert_allclose(fit.draws("sigma").mean(axis=0)[:3], SPREADS, rtol=0.12)
        limits, exact = fit.thresholds(0.01, ci_prob=0.99).isel(series=slice(3)), MEDIANS * np.exp(2.3263 * SPREADS)
        assert ((limits["lower"] < exact) & (exact < limits["upper"])).all()
        np.testing.assert_allclose(limits["threshold"], exact, rtol=0.12)

    def test_p_values_of_correlated_healthy_sensors_are_uniform(self, fit):
        scores = fit.score(lognormal_indices(20_000, seed=1), false_alarm_rate=0.05)
        assert stats.kstest(scores["p_value"], "uniform").statistic < 0.06
        assert float(scores["alarm"].mean()) == pytest.approx(0.05, abs=0.02)
        assert (scores["alarm"] == (scores["damage_index"] > scores["threshold"])).all()
        assert (scores["local_alarm"] == (scores["local_index"] > scores["local_threshold"])).all()

    def test_damage_is_flagged_at_its_sensor_and_gaps_are_reported(self, fit, data):
        new = pd.DataFrame({"a": [2, 2, np.nan, 0], "b": [3, 30, 30, 3], "c": 10.0})
        with pytest.warns(bs.DataWarning, match="1 of 4 records, first at index 2"):
            scores = fit.score(new)
        assert scores["alarm"].to_numpy().tolist() == [False, True, False, False]
        assert scores["scored"].to_numpy().tolist() == [True, True, False, True]
        assert np.isnan([scores["damage_index"][2], scores["p_value"][2]]).all()
        assert scores["local_alarm"][1:3].to_numpy().tolist() == [[False, True, False]] * 2
        np.testing.assert_allclose(scores["residual"], new - data.mean())
        with pytest.raises(bs.InputError, match=r"'a'.*negative"):
            fit.score(new.assign(a=-1.0))


def test_feature_vectors_give_about_hotellings_threshold():
    rng = np.random.default_rng(0)
    sensors = {f"s{j}": [f"x{5 * j + k}" for k in range(5)] for j in range(8)}
    healthy = pd.DataFrame(rng.normal(size=(26, 40))).add_prefix("x")
    fit = bs.DamageIndex().fit(healthy, sensors, **BRIEF)
    exact = np.sqrt(stats.f.isf(0.01, 5, 21) * (26**2 - 1) * 5 / (26 * 21))
    assert float(fit.thresholds()["threshold"][:8].mean()) == pytest.approx(exact, rel=0.08)
    first = healthy[sensors["s0"]].to_numpy()
    miss = first[0] - first.mean(axis=0)
    assert float(fit.score(healthy)["local_index"][0, 0]) == pytest.approx(
        np.sqrt(miss @ np.linalg.solve(np.cov(first.T), miss))
    )


def test_one_exactly_lognormal_sensor_has_students_prediction_limit():
    healthy = lognormal_indices(12)
    fit = bs.DamageIndex(skewed=False).fit(healthy, "a", **BRIEF | {"draws": 400})
    logs, scores = np.log(healthy["a"]), fit.score(healthy, 0.05)
    exact = logs.mean() + stats.t.isf(0.05, 11) * logs.std() * np.sqrt(1 + 1 / 12)
    assert np.log(float(scores["threshold"])) == pytest.approx(exact, abs=0.12 * logs.std())
    np.testing.assert_allclose(scores["damage_index"], healthy["a"])


def test_training_distances_are_as_rare_as_when_left_out():
    values = np.random.default_rng(0).normal(size=(12, 3))
    whole, others = Distance.of(values, "s"), Distance.of(values[1:], "s")
    assert whole.score(whole.as_if_new(values))[0] == pytest.approx(others.score(others(values[:1]))[0])
    at = np.array([0.5, 2.0, 9.0])
    np.testing.assert_allclose(whole.with_score(whole.score(at)), at)
    np.testing.assert_allclose(
        np.exp(whole.log_slope(at)), (whole.score(at + 1e-6) - whole.score(at)) / 1e-6, rtol=1e-4
    )


@pytest.mark.parametrize("asymmetry", [-0.7, 0.0, 0.7])
def test_the_skewed_law_is_a_distribution(asymmetry):
    law, x = Law(0.2, 1.1, asymmetry), np.linspace(-40, 40, 8001)
    assert np.trapezoid(np.exp(law.log_density(x)), x) == pytest.approx(1, abs=1e-6)
    np.testing.assert_allclose(law.with_normal_score(law.normal_score(x)), x, atol=1e-9)


@pytest.mark.parametrize(
    ("change", "features", "message"),
    [
        ({"a": np.arange(6.0)}, ["a"], "must be positive"),
        ({"global": np.arange(1.0, 7)}, ["global"], "Rename"),
        ({}, {"s": ["a", "b", "c"]}, "at least 7 healthy rows"),
        ({"b": lambda t: 2 * t["a"]}, {"s": ["a", "b"]}, "combination"),
        ({}, {"s": ["a"], "t": ["a"]}, "more than once"),
    ],
)
def test_unusable_indices_are_named(change, features, message):
    with pytest.raises(bs.InputError, match=message):
        bs.DamageIndex().fit(lognormal_indices(6).assign(**change), features)


def test_a_file_of_the_first_format_still_scores():
    scores = bs.load(SAVED).score(pd.DataFrame([MEDIANS, 3 * MEDIANS], columns=["a", "b", "c"]))
    np.testing.assert_allclose(scores["damage_index"], [1, 3], rtol=0.12)
    assert scores["alarm"].to_numpy().tolist() == [False, True]
