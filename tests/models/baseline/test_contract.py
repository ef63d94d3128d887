"""The default structure: the contract, and recovery of a known truth from the same fit."""

import numpy as np
import pytest

import bayes_shm as bs
from bayes_shm import terms
from tests.models.contract import GroupedContract, ModelContract


class TestDefaultBaseline(ModelContract):
    spec = bs.Baseline()
    shown = ["intercept", "slope", "sigma", "correlation", "white_sigma", "slow_sigma", "time_constant", "nu", "creep"]
    altered = {"sigma_scaled": 2}
    replicate_ratio = 0.6  # PyMC keeps the slow state, and `to_arviz` draws it anew
    columns = {"features": ["f1", "f2"], "conditions": ["temp"], "time": "time"}
    rescaled = {"f1": 1e-6, "f2": 1e6, "temp": 1e6}
    question, answer_factors = "score", {"damage_index": 1.0, "p_value": 1.0}

    def table(self):
        return bs.simulate.monitoring_table(400, n_features=2, autocorrelation=0.6, random_seed=1)

    def test_recovers_the_curve_scatter_and_serial_correlation(self, fit, data):
        truth = np.array([2, 5]) * (1 - 0.015 * np.tanh((data[["temp"]].to_numpy() - 8) / 8))
        error = (fit.predict(data)["mean"].to_numpy() - truth) / [0.004, 0.01]
        assert np.sqrt(np.mean(error**2)) < 0.3
        assert fit.draws("sigma").mean(axis=0) == pytest.approx([0.004, 0.01], rel=0.2)
        assert fit.draws("correlation").mean() == pytest.approx(0.3, abs=0.15)
        lag_one = fit.draws("autocorrelation") * fit.draws("persistence")[:, None]
        assert lag_one.mean(axis=0) == pytest.approx(0.6, abs=0.16)  # pairs of rows share a state, which blurs it

    def test_new_healthy_records_get_the_stated_rates(self, fit):
        new = bs.simulate.monitoring_table(8000, n_features=2, random_seed=2)
        assert 0.02 < float(fit.score(new, false_alarm_rate=0.05)["alarm"].mean()) < 0.08
        band = fit.predict(new, ci_prob=0.9)
        values = new[["f1", "f2"]].to_numpy()
        assert 0.86 < float(((band["lower"] < values) & (values < band["upper"])).mean()) < 0.95

    def test_a_lasting_shift_is_not_absorbed_and_is_traced_to_its_feature(self, fit):
        scores = fit.score(bs.simulate.monitoring_table(200, n_features=2, damaged_from=0, shift=6, random_seed=3))
        assert float(scores["alarm"][100:].mean()) > 0.9
        assert float((scores["share"].idxmax("feature") == "f1").mean()) > 0.95
        np.testing.assert_allclose(scores["share"].sum("feature"), 1)
        np.testing.assert_array_equal(scores["alarm"], scores["damage_index"] > scores["threshold"])

    def test_training_predictions_agree_with_the_fit(self, fit, data):
        replicated = fit.to_arviz()["posterior_predictive"]["features"]
        band = fit.predict(data, ci_prob=0.6827)
        half = (band["upper"] - band["lower"]) / 2
        assert float((abs(replicated.mean(("chain", "draw")) - band["mean"]) / half).mean()) < 0.12
        assert float((replicated.std(("chain", "draw")) / half).mean()) == pytest.approx(1, abs=0.1)

    def test_comparison_by_record_warns_of_serial_correlation(self, fit):
        with pytest.warns(bs.DataWarning, match="serial correlation.*by='time'"):
            bs.compare({"a": fit, "b": fit})


class TestStatedTerms(ModelContract):
    spec = bs.Baseline(terms=[terms.Polynomial("temp"), terms.Lagged("temp", features=["f2"])], serial=False)
    shown = ["intercept", "temp", "temp_lag", "temp_lag_tau", "sigma", "correlation", "nu"]
    altered = {"slope_scaled": 2}
    columns = {"features": ["f1", "f2"], "time": "time"}
    rescaled = {"f1": 1e-6, "f2": 1e6, "temp": 1e6}
    question, answer_factors = "score", {"damage_index": 1.0, "p_value": 1.0}
    weighted = False

    def table(self):
        table = bs.simulate.monitoring_table(120, n_features=2, response="linear", random_seed=1)
        return table.assign(f2=table["f2"] + 0.01 * table["temp"].ewm(alpha=0.2, adjust=False).mean())


class TestFleetWithGapsAndErrors(GroupedContract):
    spec = bs.Baseline(trend="linear", scatter="constant", serial=False)
    shown = ["intercept", "slope", "offset", "sigma", "correlation", "nu"]
    altered = {"slope_scaled": 2}
    columns = {"features": ["f1", "f2"], "conditions": ["temp"], "group": "turbine", "errors": {"f1": "f1_se"}}
    rescaled = {"f2": 1e-6, "f1": 1e6, "f1_se": 1e6}
    question, answer_factors = "score", {"damage_index": 1.0, "p_value": 1.0}
    offsets = np.array([-0.03, -0.01, 0.0, 0.015, 0.025])

    def table(self):
        rng = np.random.default_rng(4)
        table = bs.simulate.monitoring_table(200, n_features=2, response="linear", random_seed=4)
        table["turbine"] = np.resize(list("ABCDE"), 200)
        table["f1_se"] = rng.choice([0.0, 0.012], 200)
        table["f1"] += np.resize(self.offsets, 200) + rng.normal(0, table["f1_se"])
        table.loc[rng.choice(np.arange(10, 200), 40, replace=False), "f1"] = np.nan
        return table

    def test_recovers_offsets_slopes_and_the_scatter_net_of_errors(self, fit):
        posterior = fit.idata["posterior"].to_dataset().mean(("chain", "draw"))
        assert posterior["offset"].sel(feature="f1").to_numpy() == pytest.approx(self.offsets, abs=0.004)
        assert posterior["slope"].sel(condition="temp").to_numpy() == pytest.approx([-0.002, -0.005], rel=0.1)
        assert float(posterior["sigma"].sel(feature="f1")) == pytest.approx(0.004, rel=0.25)

    def test_a_new_structure_gets_the_spread_of_the_population(self, fit, data):
        known, new = (fit.predict(data[:1].assign(turbine=name), new_group=True) for name in "AZ")
        ratio = ((new["upper"] - new["lower"]) / (known["upper"] - known["lower"])).to_numpy()[0]
        assert ratio[0] > 4
        assert ratio[1] < 1.3  # the turbines do not differ in f2
        assert new["extrapolated"].item()

    def test_a_large_standard_error_excuses_a_record(self, fit, data):
        wild = data.iloc[[0, 0]].assign(f1=data["f1"].iloc[0] + 0.08, f1_se=[0.0, 0.1])
        assert fit.score(wild)["alarm"].to_numpy().tolist() == [True, False]
