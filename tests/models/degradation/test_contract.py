import numpy as np
import pytest
import xarray as xr

import bayes_shm as bs
from tests.models.contract import QUICK, GroupedContract, pymc_log_likelihood


class TestDegradation(GroupedContract):
    spec = bs.Degradation(knots=5)
    columns = {"size": "crack_mm", "time": "cycles", "group": "specimen"}
    question = "predict"
    shown = [
        "log_C",
        "log_rate",
        "exponent",
        "rate_sd",
        "exponent_sd",
        "wander_sd",
        "wander_length",
        "departure_sd",
        "reading_sd",
    ]
    altered = {"log_rate": 0.97}
    rescaled = {"crack_mm": 1e-6, "cycles": 1e6}
    answer_factors = {"median": 1e-6, "upper": 1e-6}
    tolerance = 0.01
    sampling = QUICK | {"tune": 10, "draws": 60}

    def table(self):
        return bs.simulate.crack_growth(4, 6, random_seed=1).sample(frac=1, random_state=1)

    def test_predictions_follow_the_training_readings(self, fit, data):
        assert np.abs(fit.predict(data)["median"] - data["true_mm"].to_numpy()).max() < 0.35

    def test_twice_the_rate_halves_the_life(self, fit, data):
        tree = fit.idata.copy(deep=True)
        tree["posterior"]["log_rate"] = tree["posterior"]["log_rate"] + np.log(2)
        with pytest.warns(bs.DataWarning, match="miss their path"):
            faster = self.spec.from_posterior(tree, data, **self.columns)
        new = data.query("cycles == 0").iloc[:1].assign(specimen="new")
        lives = [item.remaining_life(new, limit=20)["median"].item() for item in (fit, faster)]
        assert lives[1] == pytest.approx(lives[0] / 2, rel=0.02)

    def test_draws_of_another_model_are_refused(self, fit, data):
        with pytest.raises(bs.InputError, match="another model"):
            self.spec.from_posterior(fit.idata, data[data["specimen"] != "S2"], **self.columns)
        with pytest.raises(bs.InputError, match="lacks 'departure_z', 'state_z'"):
            shown = fit.idata["posterior"].to_dataset()[list(self.shown)]
            self.spec.from_posterior(xr.DataTree.from_dict({"posterior": shown}), data, **self.columns)

    def test_comparing_by_specimen_prefers_the_true_law(self, fit, data):
        straight = bs.Degradation(law="linear", knots=5, priors={"departure_sd": bs.Prior("HalfNormal", sigma=0.01)})
        fits = {"linear": straight.fit(data, **self.columns, **self.sampling), "paris": fit}
        table = bs.compare(fits, by="group", folds=2, progressbar=False)
        assert table.index[0] == "paris"
        with pytest.raises(bs.InputError, match="whole new specimens"):
            fit.log_likelihood(data.iloc[:5], new_group=True)


@pytest.mark.parametrize("law", ["linear", "power"])
def test_numpy_and_pymc_agree_with_every_term(law):
    table = bs.simulate.crack_growth(3, 5, stress=[90, 110], random_seed=2)
    table = table.assign(crack_mm=table["crack_mm"] - 5, temp=np.arange(len(table)) % 3, sd=0.2, bias=0.1)
    columns = {"group": "specimen", "load": "stress", "conditions": ["temp"], "error": "sd", "shared_error": "bias"}
    fit = bs.Degradation(law=law, knots=4).fit(
        table, "crack_mm", "cycles", **columns, **QUICK | {"draws": 8, "tune": 2}
    )
    assert float(fit.log_likelihood()[1, 7].sum()) == pytest.approx(pymc_log_likelihood(fit, 1, 7), rel=1e-6)
