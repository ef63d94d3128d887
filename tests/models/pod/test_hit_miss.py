import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import expit

import bayes_shm as bs
from tests.models.contract import QUICK, GroupedContract, pymc_log_likelihood

TRIALS = bs.simulate.inspection_trials(1, 30, random_seed=0)


class TestHitMissContract(GroupedContract):
    spec = bs.HitMissPOD()
    columns = {"size": "size", "hit": "hit", "group": "specimen"}
    question = "predict"
    shown = ["intercept", "slope", "specimen_sd", "specimen_effect"]
    altered = {"slope": 0.3}
    sampling = QUICK | {"target_accept": 0.8}
    rescaled = {"size": 1e-6}
    answer_factors = {"mean": 1}

    def table(self):
        """Eight specimens whose effects have exactly the population's mean and spread."""
        trials = bs.simulate.inspection_trials(8, 25, random_seed=3)
        signal = trials["signal"] * np.exp(0.4 * np.repeat(stats.zscore(np.arange(8), ddof=1), 25))
        return trials.assign(signal=signal, hit=signal > 1)

    def test_the_population_curve_is_recovered(self, fit):
        low, high = np.quantile(fit.size_at(0.9), [0.025, 0.975])
        assert low < 2 * np.exp(stats.norm.ppf(0.9) * np.hypot(0.3, 0.4)) < high < 3 * low

    def test_specimens_are_told_apart(self, fit, data):
        true_a50 = np.log(data["size"] / data["signal"]).groupby(data["specimen"]).mean()
        assert np.log(fit.by_group()["a50"]).corr(true_a50) > 0.8

    def test_the_population_curve_is_the_mean_of_new_groups_whose_band_is_wider(self, fit):
        population, one = fit.curve([3.0]), fit.curve([3.0], new_group=True)
        effects = stats.norm.ppf((np.arange(4000) + 0.5) / 4000) * fit.draws("specimen_sd")[:, None]
        line = fit.draws("intercept") + fit.draws("slope") * (np.log(3) - np.log(fit.data["size"]).mean())
        exact = expit(line[:, None] + effects).mean(axis=1)
        np.testing.assert_allclose(population["pod"].to_numpy().ravel(), exact, atol=5e-4)
        assert one["upper"] - one["lower"] > 1.5 * (population["upper"] - population["lower"])

    def test_the_lower_curve_crosses_90_per_cent_at_a90_95(self, fit):
        assert fit.curve([fit.summary()["a90_95"]])["lower"].item() == pytest.approx(0.9, abs=0.005)

    def test_the_handbook_says_what_it_pools(self, fit):
        with pytest.warns(bs.DataWarning, match="pool over 'specimen'"):
            assert fit.handbook()["a90_95"] < fit.summary()["a90_95"]

    @pytest.mark.parametrize(
        ("options", "words"),
        [
            ({"group": "S99"}, "new_group=True"),
            ({"group": {"specimens": "S1"}}, "Did you mean 'specimen'"),
            ({"conditions": {"temp": 3}}, "conditions must map"),
        ],
    )
    def test_a_curve_that_the_fit_lacks_is_named(self, fit, options, words):
        with pytest.raises(bs.InputError, match=words):
            fit.summary(**options)


def test_floor_and_ceiling_are_recovered_and_a90_is_then_never_reached():
    rng = np.random.default_rng(0)
    size = np.append(np.zeros(100), np.geomspace(0.2, 20, 400))
    pod = 0.15 + 0.6 * np.exp(-((2 / np.maximum(size, 1e-9)) ** 3))
    trials = pd.DataFrame({"a": size, "found": np.where(rng.random(500) < pod, "Hit", "miss")})
    fit = bs.HitMissPOD(link="loglog", floor=True, ceiling=True).fit(trials, "a", "found", **QUICK)
    np.testing.assert_allclose(fit.curve([0, 20])["mean"], [0.15, 0.75], atol=0.06)
    assert float(fit.log_likelihood()[1, 7].sum()) == pytest.approx(pymc_log_likelihood(fit, 1, 7))
    with pytest.warns(bs.DataWarning, match="a90 is not reached within the data"):
        summary = fit.summary()
    assert (summary["a90"], summary["a90_reached"]) == (np.inf, False)
    assert "not reached" in str(fit)


def test_complete_separation_in_a_small_sample_gives_warnings_and_a_wide_posterior():
    trials = pd.DataFrame({"a": [1, 2, 3, 4, 5, 6], "hit": [False] * 3 + [True] * 3})
    with pytest.warns(bs.DataWarning, match="only 6 trials"), pytest.warns(bs.DataWarning, match="separation"):
        fit = bs.HitMissPOD().fit(trials, "a", "hit", **QUICK)
    with pytest.warns(bs.DataWarning, match="not reached"):
        summary = fit.summary()
    assert 2.5 < summary["a50"] < 4.5 < 6 < summary["a90_95"]


@pytest.mark.parametrize(("hits", "words"), [(1, "Every trial is a hit"), (1 - TRIALS["hit"], "does not rise")])
def test_trials_that_cannot_shape_a_curve_are_announced(hits, words):
    with pytest.warns(bs.DataWarning, match=words):
        bs.HitMissPOD().fit(TRIALS.assign(hit=hits), "size", "hit", **QUICK | {"draws": 10, "tune": 10})


@pytest.mark.parametrize(
    ("changes", "options", "words"),
    [
        ({"hit": 2}, {}, "'hit' has neither a hit nor a miss"),
        ({"hit": np.nan}, {}, "'hit' has neither a hit nor a miss"),
        ({"size": np.arange(30)}, {}, "floor=True"),
        ({"size": -TRIALS["size"]}, {}, "negative size"),
        ({}, {"group": "specimen"}, "one label"),
        ({}, {"conditions": "size"}, "one role"),
        ({}, {"flaw": ["flaw"]}, "one column"),
    ],
)
def test_bad_trials_are_named(changes, options, words):
    with pytest.raises(bs.InputError, match=words):
        bs.HitMissPOD().fit(TRIALS.assign(**changes), "size", "hit", **options)


def test_limits_must_be_probabilities_and_a_fixed_one_is_not_an_estimated_one():
    with pytest.raises(bs.InputError, match="floor the lower"):
        bs.HitMissPOD(floor=0.5, ceiling=0.4)
    assert bs.HitMissPOD(ceiling=1) == bs.HitMissPOD() != bs.HitMissPOD(ceiling=True)


def test_the_catalogue_holds_both_models():
    kinds = {type(bs.load_spec(name)) for name in bs.catalogue() if name.startswith("pod-")}
    assert kinds == {bs.HitMissPOD, bs.SignalPOD}
