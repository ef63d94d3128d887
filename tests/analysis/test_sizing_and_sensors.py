import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayes_shm as bs
from bayes_shm.analysis._sensors import information
from bayes_shm.analysis._sizing import crps

BRIEF = {"draws": 16, "tune": 40, "chains": 1, "random_seed": 1, "progressbar": False}
SENSORS = ["best", "twin", "second", "loud"]


@pytest.fixture(scope="module")
def tests():
    """`twin` repeats `best`, `second` is weaker but independent, and `loud` is large and says nothing."""
    rng = np.random.default_rng(0)
    crack, (shared, own, other, loud) = np.repeat([0.0, 1, 2, 3], 30), rng.normal(size=(4, 120))
    best = crack + 0.4 * shared
    columns = {"best": best, "twin": best + 0.2 * own, "second": crack + 0.55 * other, "loud": 5 * loud}
    return pd.DataFrame(columns | {"crack": crack, "specimen": np.arange(120) % 3})


def test_information_passes_over_noise_and_repetition_but_sobol_does_not(tests):
    fit = bs.Severity().fit(tests, SENSORS, "crack", **BRIEF)
    ranking = bs.analysis.rank_sensors(fit)
    assert ranking["sensor"][:2].to_numpy().tolist() == ["best", "second"]
    assert ranking["mean"].sel(sensor="twin") > ranking["mean"].sel(sensor="second")
    assert ranking["upper"].sel(sensor="loud") < 0.1 < ranking["lower"].sel(sensor="second")
    assert ranking["cumulative"][-1] - ranking["cumulative"][1] < 0.05
    assert bs.analysis.rank_sensors(fit, method="sobol")["sensor"][0] == "loud"
    assert bs.analysis.rank_sensors(fit, {"idle": ["loud"], "pair": ["best", "twin"]})["sensor"][0] == "pair"
    with pytest.raises(bs.InputError, match="absent"):
        bs.analysis.rank_sensors(fit, ["absent"])
    with pytest.raises(bs.InputError, match="needs a fit"):
        bs.analysis.rank_sensors(tests, SENSORS)


def test_information_is_that_of_a_uniform_level_in_normal_noise():
    x = np.linspace(-6, 16, 2001)
    density = (stats.norm.cdf(x) - stats.norm.cdf(x - 10)) / 10
    exact = (np.trapezoid(-density * np.log(density), x) - stats.norm.entropy()) / np.log(2)
    curves, noise = np.outer((np.arange(64) + 0.5) / 6.4, [1.2, 1.6]), np.random.default_rng(0).normal(size=(40, 64, 2))
    assert information(curves, 4 * np.eye(2), [0, 1], np.eye(64), noise) == pytest.approx(exact, abs=0.02)


def test_the_sobol_ranking_is_the_sobol_index_of_the_mean():
    table = pd.DataFrame(np.random.default_rng(0).uniform(size=(2000, 3)) * [1, 3, 2], columns=["a", "b", "c"])
    ranking = bs.analysis.rank_sensors(table, ["a", "b", "c"], method="sobol")
    sampled = bs.analysis.sobol(lambda x: x.mean(axis=1), data=table, samples=512)["first_order"]
    assert ranking["sensor"].to_numpy().tolist() == ["b", "c", "a"]
    np.testing.assert_allclose(ranking["mean"], sampled.sel(input=["b", "c", "a"]), atol=0.01)


def test_crps_of_a_normal_forecast():
    draws, z = stats.norm.ppf((np.arange(1000) + 0.5) / 1000)[None], 0.7
    exact = z * (2 * stats.norm.cdf(z) - 1) + 2 * stats.norm.pdf(z) - 1 / np.sqrt(np.pi)
    assert crps(draws, np.array([z]))[0] == pytest.approx(exact, abs=1e-3)


def test_structures_are_compared_on_left_out_states_beside_the_guess(tests):
    specs = {"inverse": bs.Severity(), "direct": bs.Severity(structure="direct")}
    result = bs.analysis.cross_validate_severity(specs, tests, ["best", "second"], "crack", bounds=(0, 4), **BRIEF)
    inverse, direct, guess = (result.sel(model=name) for name in (*specs, "guess the mean"))
    assert (result["left_out_in"] == tests["crack"].to_numpy()).all()
    assert float(guess["rmse"]) == pytest.approx(np.sqrt(np.mean(np.square([2, 2 / 3, 2 / 3, 2]))))
    assert float(guess["coverage"]) == 0.5
    assert inverse["crps"] < direct["crps"] < guess["crps"]
    assert direct["coverage"] < 0.85 < inverse["coverage"]


@pytest.mark.parametrize(("ranking", "sensor"), [("information", "best"), ("sobol", "loud")])
def test_sensors_are_chosen_from_training_rows_alone(tests, ranking, sensor):
    rigged = tests.assign(rigged=np.where(tests["specimen"] == 0, 100 * tests["crack"], tests["loud"] / 5))
    result = bs.analysis.cross_validate_severity(
        bs.Severity(calibrate=False),
        rigged,
        ["best", "loud", "rigged"],
        "crack",
        group="specimen",
        by="group",
        keep=1,
        ranking=ranking,
        **BRIEF,
    )
    assert result["sensor"][result["selected"][0, 0]].to_numpy().tolist() == [sensor]
    assert (result["selected"][0].sum("sensor") == 1).all()


@pytest.mark.parametrize("options", [{"by": "group"}, {"by": "row"}, {"folds": 9}, {"keep": 7}, {"ranking": "luck"}])
def test_bad_plans_are_named(tests, options):
    with pytest.raises(bs.InputError, match=next(iter(options))):
        bs.analysis.cross_validate_severity(bs.Severity(), tests, SENSORS, "crack", **options)
