from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayes_shm as bs
from bayes_shm.inference._internals._density import Density
from tests.models.contract import QUICK, GroupedContract

FIXTURES = Path(__file__).parents[2] / "fixtures" / "format1"
TRIALS = bs.simulate.inspection_trials(1, 30, random_seed=0)


def cracks(n_specimens, rng, size):
    """Log signal with correlated intercepts and slopes for the specimens, and an effect of temperature."""
    specimen = np.repeat(np.arange(n_specimens), len(size))
    first, second = stats.zscore(rng.normal(size=(n_specimens, 2)))[specimen].T
    offset, gain = 0.3 * first, 1 + 0.2 * stats.zscore(0.5 * first + 0.75**0.5 * second)
    size, temp = np.tile(size, n_specimens), rng.uniform(0, 30, len(specimen))
    signal = np.exp(offset + gain * np.log(size / 2) - 0.02 * (temp - 15) + rng.normal(0, 0.1, len(size)))
    return pd.DataFrame({"specimen": specimen, "size": size, "temp": temp, "signal": signal})


class TestSignalContract(GroupedContract):
    spec = bs.SignalPOD(decision=1, floor=0.3, ceiling=5, log_signal=True)
    columns = {"size": "size", "signal": "signal", "conditions": ["temp"], "group": "specimen"}
    question = "predict"
    shown = [
        "intercept",
        "slope",
        "scatter",
        "coefficient",
        "specimen_sd",
        "specimen_effect",
        "specimen_slope_sd",
        "specimen_slope_effect",
        "specimen_correlation",
    ]
    altered = {"slope": 0.3}
    sampling = QUICK | {"target_accept": 0.8}
    rescaled = {"size": 1e6, "signal": 1e-6, "temp": 1e6}
    answer_factors = {"mean": 1}

    def table(self):
        return cracks(14, np.random.default_rng(0), np.geomspace(0.5, 10, 8))

    def rescaled_case(self, data):
        return self.spec.replace(decision=1e-6, floor=0.3e-6, ceiling=5e-6), super().rescaled_case(data)[1]

    def test_parameters_are_recovered_through_censoring(self, fit, data):
        assert min((data["signal"] < 0.3).sum(), (data["signal"] > 5).sum()) >= 3
        for name, truth in {"slope": 1, "scatter": 0.1, "coefficient": -0.02, "specimen_slope_sd": 0.2}.items():
            draws = fit.draws(name)
            assert abs(draws.mean() - truth) < 3 * draws.std() < abs(truth), name

    def test_the_population_curve_matches_simulation_from_one_draw(self, fit):
        rng = np.random.default_rng(0)
        names = ["intercept", "slope", "scatter", "specimen_sd", "specimen_slope_sd", "specimen_correlation"]
        intercept, slope, scatter, sd, slope_sd, rho = (fit.draws(name)[0] for name in names)
        covariance = [[sd**2, rho * sd * slope_sd], [rho * sd * slope_sd, slope_sd**2]]
        lines = rng.multivariate_normal([intercept, slope], covariance, 200_000)
        reading = rng.normal(lines @ [1, np.log(3.5) - np.log(fit.data["size"]).mean()], scatter)
        effect = fit.draws("coefficient")[0, 0] * (fit.data["temp"].to_numpy() - fit.data["temp"].mean())
        for conditions, shift in [
            (None, rng.choice(effect, 200_000)),
            ({"temp": fit.data["temp"].max()}, effect.min()),
        ]:
            pod = fit.curve([3.5], conditions=conditions)["pod"][0, 0].item()
            assert pod == pytest.approx((reading + shift > 0).mean(), abs=0.004)

    def test_a_row_gets_the_curve_of_its_group_and_conditions(self, fit):
        rows = pd.DataFrame({"size": [2.0, 50.0, 0.0], "temp": 20.0, "specimen": 3.0})
        predicted, curve = fit.predict(rows), fit.curve(rows["size"], group=3, conditions={"temp": 20})
        np.testing.assert_allclose(predicted["mean"], curve["mean"])
        assert predicted["mean"][2] == 0
        assert predicted["extrapolated"].to_numpy().tolist() == [False, True, True]

    def test_the_response_band_holds_its_share_of_new_readings(self, fit):
        band = fit.response(ci_prob=0.8).isel(size=30)
        new = cracks(4000, np.random.default_rng(1), [band["size"].item()])["signal"]
        assert new.between(band["lower"].item(), band["upper"].item()).mean() == pytest.approx(0.8, abs=0.1)

    def test_conditions_beyond_the_trials_are_announced(self, fit):
        with pytest.warns(bs.DataWarning, match="extrapolated"):
            fit.summary(conditions={"temp": -5})


def test_effects_have_the_stated_prior_however_they_are_parameterised():
    table = cracks(3, np.random.default_rng(0), np.geomspace(0.5, 10, 8))
    prior = bs.SignalPOD(decision=1).prior_predictive(
        table, draws=1500, random_seed=0, size="size", signal="signal", group="specimen"
    )["prior"]
    first, second = ((prior[f"{name}_effect"] / prior[f"{name}_sd"])[0] for name in ("specimen", "specimen_slope"))
    rho = prior["specimen_correlation"][0]
    independent = np.hstack([(first - rho * second) / np.sqrt(1 - rho**2), second])
    np.testing.assert_allclose(np.cov(independent.T), np.eye(6), atol=0.12)


def test_repeated_readings_of_a_flaw_are_not_counted_as_independent():
    trials = bs.simulate.inspection_trials(1, 20, 6, scatter=0.1, flaw_sd=0.3, random_seed=0)
    spec = bs.SignalPOD(decision=1, log_signal=True)
    fit = spec.fit(trials, "size", "signal", flaw="flaw", **QUICK)
    means = np.log(trials[["size", "signal"]]).groupby(trials["flaw"]).mean()
    assert fit.draws("slope").std() == pytest.approx(stats.linregress(means["size"], means["signal"]).stderr, rel=0.3)
    assert "other readings" in fit.comparison_caveat()


def test_crossed_groups_and_awkward_names_give_a_finite_density():
    trials = bs.simulate.inspection_trials(4, 3, 3, random_seed=0).rename(columns={"specimen": "part/no"})
    spec = bs.SignalPOD(decision=1, log_size=False, varying_slope=False)
    model = spec.build(trials, "size", "signal", group=["part/no", "inspector"], flaw="flaw")
    assert {"part_no_effect", "inspector_effect", "flaw_effect"} <= set(model.named_vars)
    density = Density(model, "numpy")
    assert np.isfinite(np.append(*density(density.initial_point))).all()


@pytest.mark.parametrize(
    ("options", "changes", "words"),
    [
        ({"floor": 100}, {}, "at or beyond the floor"),
        ({"log_signal": True}, {"signal": TRIALS["signal"] - 1}, "floor above zero"),
        ({}, {"signal": TRIALS["signal"].where(TRIALS["hit"] == 1)}, "set it to the floor"),
        ({}, {"size": np.arange(30)}, "size of zero"),
        ({"floor": 2, "ceiling": 1}, {}, "must be below"),
        ({"decision": 0, "log_signal": True}, {}, "not as a logarithm"),
    ],
)
def test_bad_input_is_named(options, changes, words):
    with pytest.raises(bs.InputError, match=words):
        bs.SignalPOD(**{"decision": 1} | options).fit(TRIALS.assign(**changes), "size", "signal")


@pytest.fixture(scope="module")
def saved():
    return bs.load(FIXTURES / "pod_signal.nc")


def test_saved_files_of_format_1_still_give_their_numbers(saved):
    assert list(saved.summary().values())[:3] == pytest.approx([2.12143, 3.01797, 3.3216], rel=1e-4)
    grouped = bs.load(FIXTURES / "pod_hit_miss.nc")
    assert list(grouped.summary(group="S2").values())[:3] == pytest.approx([1.94125, 2.76136, 3.39781], rel=1e-4)


def test_false_calls_of_normal_noise_follow_students_t(saved):
    noise = np.random.default_rng(0).normal(0.7, 0.1, 15)
    predictive = stats.t(14, noise.mean(), noise.std(ddof=1) * np.sqrt(1 + 1 / 15))
    result = saved.false_calls(noise, decision=1.0, false_alarm_rate=0.05)
    np.testing.assert_allclose(result["decision"], [predictive.isf(0.05), 1], rtol=0.002)
    np.testing.assert_allclose(result["false_alarm_rate"], [0.05, predictive.sf(1)], rtol=0.05)
    assert result["a90_95"][0] < result["a90_95"][1] == saved.summary()["a90_95"]


@pytest.mark.parametrize(
    ("name", "law"), [("lognormal", stats.lognorm(0.5, scale=0.3)), ("weibull", stats.weibull_min(2, scale=0.4))]
)
def test_skewed_noise_is_recovered_though_half_lies_under_the_floor(saved, name, law):
    noise = law.ppf((np.arange(600) + 0.5) / 600)
    assert 0.4 < (noise <= saved.spec.floor).mean() < 0.6
    result = saved.false_calls(noise, distribution=name, decision=law.isf(0.02))
    assert result["false_alarm_rate"].item() == pytest.approx(0.02, rel=0.1)
    assert result["lower"] < 0.02 < result["upper"]


@pytest.mark.parametrize(
    ("noise", "options", "words"),
    [([0.5, 0.6], {}, "at least 5"), ([[1, 2]] * 5, {}, "one column"), (range(9), {"distribution": "t"}, "weibull")],
)
def test_bad_noise_is_named(saved, noise, options, words):
    with pytest.raises(bs.InputError, match=words):
        saved.false_calls(noise, **options)
