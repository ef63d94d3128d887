"""Severity as users call it."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayes_shm as bs
from bayes_shm.inference._internals._density import Density
from bayes_shm.models.severity._data import Training
from bayes_shm.models.severity._likelihood import log_evidence
from tests.models.contract import GroupedContract, pymc_log_likelihood

SAVED = Path(__file__).parents[2] / "fixtures" / "format1"
BRIEF = {"draws": 60, "tune": 80, "chains": 1, "random_seed": 1, "progressbar": False}


def specimens(seed=0):
    """Three specimens, five crack lengths and four repeats, with true slopes 2 and -1 and scatter 0.5."""
    rng = np.random.default_rng(seed)
    crack, specimen = np.tile(np.repeat([0.0, 2, 4, 6, 8], 4), 3), np.repeat([0, 1, 2], 20)
    load, offset = rng.uniform(-1, 1, 60), np.array([-1.5, 0.0, 1.5])[specimen]
    a, b = 2 * crack + 3 * load + offset, load - crack - offset / 2
    noise = rng.normal(0, 0.5, (2, 60))
    return pd.DataFrame({"a": a + noise[0], "b": b + noise[1], "crack": crack, "load": load, "specimen": specimen})


def one_feature(curve, severity, noise, seed=0):
    return pd.DataFrame(
        {"crack": severity, "a": curve(severity) + np.random.default_rng(seed).normal(0, noise, len(severity))}
    )


def width(estimate):
    return float((estimate["upper"] - estimate["lower"]).mean())


def coverage(estimate, truth):
    return float(((estimate["lower"] <= np.asarray(truth)) & (np.asarray(truth) <= estimate["upper"])).mean())


class TestSeverity(GroupedContract):
    spec = bs.Severity()
    shown = ["scale", "feature_slope", "feature_sd"]
    altered = {"scale": 8}
    columns = {"features": ["a", "b"], "severity": "crack", "conditions": ["load"], "group": "specimen"}
    question = "estimate"
    rescaled = {"a": 1e-6, "b": 1e6, "crack": 1e-6, "load": 1e6}
    answer_factors = dict.fromkeys(["mean", "median", "lower", "upper"], 1e-6)
    tolerance = 0.05
    sampling = BRIEF | {"chains": 2}

    def table(self):
        return specimens()

    def test_numpy_and_pymc_agree_on_the_log_likelihood(self, fit):
        """The likelihood does not factor over rows; test_evidence.py ties the rows' densities to this total."""
        at = np.log(fit.idata["posterior"]["scale"][1, 7].to_numpy())
        assert log_evidence(fit._evidence, at) == pytest.approx(pymc_log_likelihood(fit, 1, 7), rel=1e-8)
        quick = self.spec._graph(Training.of(fit.data, **self.columns), fit._design, None, symbolic=False)
        for ours, theirs in zip(
            *(Density(model, "numpy")(np.append(at, 0)) for model in (quick, fit.model)), strict=True
        ):
            np.testing.assert_allclose(ours, theirs, rtol=1e-6, atol=1e-7)

    def test_arviz_and_comparison_work(self, fit, tree):
        with pytest.warns(bs.DataWarning, match="repeats stay in training"):
            super().test_arviz_and_comparison_work(fit, tree)

    def test_slopes_scatter_and_sizes_are_recovered(self, fit):
        np.testing.assert_allclose(fit.draws("feature_slope").mean(axis=0), [2, -1], atol=0.1)
        np.testing.assert_allclose(fit.draws("feature_sd").mean(axis=0), 0.5, atol=0.12)
        new = specimens(1).assign(crack=lambda t: t.crack + 1, a=lambda t: t.a + 2, b=lambda t: t.b - 1)
        estimate = fit.estimate(new, ci_prob=0.9, bounds=(0, 10))
        assert np.sqrt(((estimate["mean"] - new["crack"].to_numpy()) ** 2).mean()) < 0.35
        assert coverage(estimate, new["crack"]) >= 0.85
        assert width(estimate) < 1.6
        assert estimate["extrapolated"][new["crack"].to_numpy() == 9].all()
        assert coverage(fit.predict(new, ci_prob=0.9), new[["a", "b"]]) >= 0.85

    def test_what_widens_an_answer_is_an_argument_or_a_variable(self, fit, data):
        plain = fit.estimate(data, discrepancy=0)
        assert (plain.attrs["discrepancy"], plain.attrs["nu"]) == (0, 10)
        assert width(fit.estimate(data, discrepancy=1.0)) > 2 * width(plain)
        assert width(fit.estimate(data, discrepancy=0, nu=1)) > 1.1 * width(plain)
        assert width(fit.predict(data, nu=1)) > 2 * width(fit.predict(data))
        for options in ({"nu": 0}, {"discrepancy": -1}):
            with pytest.raises(bs.InputError, match=next(iter(options))):
                fit.estimate(data, **options)
        idata, beyond = (
            fit.idata.copy(deep=True),
            data[data["crack"] == data["crack"].max()].eval("a = a + 6\nb = b - 3"),
        )
        assert np.log(fit.draws("extrapolation_slope")).std() == pytest.approx(0.6, abs=0.15)
        idata["posterior"]["extrapolation_slope"].values[...] = 1
        sure = self.spec.from_posterior(idata, data, **self.columns)
        assert width(sure.estimate(beyond, bounds=(0, 30))) < 0.7 * width(fit.estimate(beyond, bounds=(0, 30)))

    def test_pace_is_an_older_name_of_a_prior(self):
        prior = bs.Prior("LogNormal", mu=0, sigma=0.2)
        assert bs.Severity(pace=0.2).prior("extrapolation_slope") == prior
        with pytest.raises(bs.InputError, match="same thing"):
            bs.Severity(pace=0.3, priors={"extrapolation_slope": prior})

    def test_draws_density_and_exceedance_describe_one_posterior(self, fit, data):
        estimate, density = fit.estimate(data, limit=4.0, ci_prob=0.8), fit.density(data)
        assert (estimate.attrs["ci_prob"], estimate.attrs["bounds"]) == (0.8, [0, 12])
        np.testing.assert_allclose(estimate["draws"].mean("draw"), estimate["mean"], atol=0.01)
        np.testing.assert_allclose((estimate["draws"] > 4).mean("draw"), estimate["exceedance"], atol=0.003)
        np.testing.assert_allclose(estimate["draws"].quantile(0.1, "draw"), estimate["lower"], atol=0.02)
        step = float(np.diff(density["severity"])[0])
        np.testing.assert_allclose(density["density"].sum("severity") * step + density["undamaged_probability"], 1)

    def test_an_undamaged_structure_is_covered_and_never_negative(self, fit, data):
        healthy = data[data["crack"] == 0]
        assert coverage(fit.estimate(healthy), 0.0) >= 0.9
        assert (fit.estimate(healthy, undamaged=0)["lower"] > 0).all()
        beyond = fit.estimate(healthy.assign(a=healthy["a"] - 6, b=healthy["b"] + 3))
        assert beyond["draws"].min() == 0
        assert (beyond["mean"] <= beyond["upper"]).all()

    def test_the_prior_multiplies_the_likelihood(self, fit, data):
        flat = fit.density(data.iloc[[8]], prior="uniform", undamaged=0)["density"][0]
        expected = flat * np.exp(-3 * flat["severity"])
        for prior in (stats.expon(scale=1 / 3), lambda s: np.exp(-3 * s)):
            tilted = fit.density(data.iloc[[8]], prior=prior, undamaged=0)["density"][0]
            np.testing.assert_allclose(tilted / tilted.sum(), expected / expected.sum(), atol=1e-5)

    def test_a_new_specimen_is_less_certain(self, fit, data):
        rows = data[data["crack"] == 4]
        assert width(fit.estimate(rows.drop(columns="specimen"), new_group=True)) > 1.5 * width(fit.estimate(rows))

    def test_fusing_narrows_down_to_the_discrepancy_and_no_further(self, fit, data):
        rows = data[(data["crack"] == 4) & (data["specimen"] == 1)]
        fused, many = fit.estimate(rows, fuse=True), fit.estimate(pd.concat([rows] * 100), fuse=True)
        assert np.ptp(fused["mean"].to_numpy()) == 0
        assert width(fit.estimate(rows)) > width(fused) > width(many) > 0.3 * width(fused)
        by_label = fit.estimate(data.assign(visit=np.arange(60) // 4), fuse="visit").sel(record=rows.index)
        np.testing.assert_allclose(by_label["mean"], fused["mean"], rtol=1e-5)
        with pytest.raises(bs.InputError, match="different groups"):
            fit.estimate(data, fuse=True)

    def test_missing_values_are_integrated_out_or_reported(self, fit, data):
        rows = data.iloc[8:12].assign(a=[np.nan, np.nan, 6, 6], b=[-3, np.nan, -3, -3], load=[0, 0, np.nan, 0])
        with pytest.warns(bs.DataWarning, match="other features"), pytest.warns(bs.DataWarning, match="2 of 4.*NaN"):
            estimate = fit.estimate(rows)
        assert estimate["lower"].isnull().to_numpy().tolist() == [False, True, True, False]
        assert width(estimate.isel(record=0)) > 1.3 * width(estimate.isel(record=3))

    @pytest.mark.parametrize(
        ("options", "message"),
        [
            ({"bounds": (5, 1)}, "bounds must rise"),
            ({"bounds": 5}, "two finite"),
            ({"bounds": (1, 5), "undamaged": 0.2}, "start at 0"),
            ({"prior": stats.uniform(50, 1)}, "somewhere positive"),
            ({"prior": "flat"}, "SciPy"),
            ({"limit": "big"}, "limit"),
            ({"fuse": "visit"}, "visit"),
            ({"ci_prob": 90}, "ci_prob"),
        ],
    )
    def test_bad_questions_are_named(self, fit, data, options, message):
        with pytest.raises(bs.InputError, match=message):
            fit.estimate(data, **options)


def test_an_ambiguous_curve_gives_two_modes_unless_it_is_made_monotone():
    tests = one_feature(lambda s: np.sin(s / 4), np.linspace(0, 10, 120), 0.03)
    new, options = pd.DataFrame({"a": [0.8, 0.2]}), {"bounds": (0, 10)}
    estimate = bs.Severity().fit(tests, "a", "crack", **BRIEF).estimate(new, **options)
    assert estimate["n_modes"].to_numpy().tolist() == [2, 1]
    for root in (4 * np.arcsin(0.8), 4 * (np.pi - np.arcsin(0.8))):
        assert (np.abs(estimate["draws"][0] - root) < 0.6).mean() > 0.35
    monotone = bs.Severity(monotone=True).fit(tests, "a", "crack", **BRIEF)
    assert (np.diff(monotone.predict(pd.DataFrame({"crack": np.linspace(0, 15, 60)}))["mean"][:, 0]) > -1e-12).all()
    assert monotone.estimate(new, **options)["n_modes"].to_numpy().tolist() == [1, 1]
    with pytest.warns(bs.DataWarning, match="hardly any repeats"):
        monotone.estimate(new, fuse=True)


def test_three_states_and_more_features_than_rows_size_a_state_beyond_them():
    rng = np.random.default_rng(0)
    crack = np.repeat([0.0, 1, 2, 3], 8)
    table = pd.DataFrame(np.outer(crack, rng.normal(size=30)) + rng.normal(size=(32, 30))).add_prefix("x")
    fit = bs.Severity().fit(table.assign(crack=crack)[:24], list(table), "crack", **BRIEF)
    estimate = fit.estimate(table[24:], bounds=(0, 5))
    assert coverage(estimate, 3.0) >= 7 / 8
    assert 2.5 < estimate["median"].mean() < 3.7
    assert estimate["lower"].mean() > 1.9


def test_stated_label_error_is_not_charged_to_the_estimate():
    rng = np.random.default_rng(0)
    true = np.repeat(np.linspace(1, 9, 24), 3)
    tests = one_feature(lambda s: s, true, 0.1).assign(crack=true + np.repeat(rng.normal(0, 0.7, 24), 3))
    new = one_feature(lambda s: s, np.linspace(2, 8, 30), 0.1, seed=1)
    plain, allowed = (bs.Severity(severity_error=sd).fit(tests, "a", "crack", **BRIEF).estimate(new) for sd in (0, 0.7))
    assert width(allowed) < 0.7 * width(plain)
    assert coverage(allowed, new["crack"]) >= 0.8


def winding(actual, rng):
    """Fifteen features that respond one after another as damage grows."""
    responses = 40 / (1 + np.exp(1.5 * (np.linspace(0, 10, 15) - actual[:, None])))
    return pd.DataFrame(responses + rng.normal(size=responses.shape)).add_prefix("x")


def test_the_discrepancy_restores_coverage_when_states_differ_along_a_winding_curve():
    rng = np.random.default_rng(1)
    labels, new_labels = np.repeat(np.linspace(0, 10, 24), 6), rng.uniform(1, 9, 300)
    tests = winding(labels + np.repeat(rng.normal(0, 0.5, 24), 6), rng).assign(crack=labels)
    new = winding(new_labels + rng.normal(0, 0.5, 300), rng)
    raw, blurred = (bs.Severity(calibrate=on).fit(tests, list(new), "crack", **BRIEF) for on in (False, True))
    assert raw.discrepancy == 0
    assert 0.15 < blurred.discrepancy == blurred.blur < 0.8
    assert coverage(raw.estimate(new), new_labels) < 0.8 <= coverage(blurred.estimate(new), new_labels)


def test_a_new_group_gets_the_discrepancy_that_left_out_groups_showed():
    rng = np.random.default_rng(1)
    labels, specimen, new_labels = rng.uniform(0, 10, 160), np.arange(160) % 8, rng.uniform(1, 9, 300)
    tests = winding(labels + np.linspace(-0.9, 0.9, 8)[specimen], rng).assign(crack=labels, specimen=specimen)
    new = winding(new_labels + rng.uniform(-0.9, 0.9, 300), rng)
    fit = bs.Severity().fit(tests, list(new), "crack", group="specimen", **BRIEF)
    assert fit.new_group_blur == fit.new_group_discrepancy > 1.5 * fit.discrepancy
    assert coverage(fit.estimate(new, new_group=True), new_labels) >= 0.85


def test_data_without_noise_and_a_prior_of_another_family():
    tests = one_feature(np.sqrt, np.linspace(1, 9, 60), 0.0).assign(b=lambda t: t["a"], c=lambda t: t["crack"] * 2)
    fit = bs.Severity(priors={"curvature": bs.Prior("HalfNormal", sigma=0.3)}).fit(
        tests, ["a", "b", "c"], "crack", **BRIEF
    )
    assert "curvature_scale" in fit.idata["posterior"]
    assert float(fit.estimate(pd.DataFrame({"a": [2.0], "b": 2.0, "c": 8.0}))["median"][0]) == pytest.approx(
        4, abs=0.03
    )


def test_the_direct_structure_is_optimal_pc_kriging_cut_to_the_bounds(tmp_path):
    tests = specimens()
    bs.Severity(structure="direct").fit(tests, ["a", "b"], "crack", "load", **BRIEF).save(tmp_path / "direct.nc")
    fit = bs.load(tmp_path / "direct.nc")
    surrogate = bs.PCKriging(method="optimal", degree=3, kernel="matern32").fit(
        tests, ["a", "b", "load"], "crack", **BRIEF
    )
    for name in ("mean", "lower", "upper"):
        np.testing.assert_allclose(
            fit.estimate(tests, bounds=(-5, 15))[name], surrogate.predict(tests)[name], atol=0.01
        )
    assert fit.estimate(tests)["draws"].min() >= 0
    assert fit.log_likelihood().sizes["record"] == 60
    for question in (lambda: fit.estimate(tests, fuse=True), lambda: fit.predict(tests), lambda: fit.model):
        with pytest.raises(bs.InputError, match="direct"):
            question()


@pytest.mark.parametrize("options", [{"degree": 0}, {"nu": 0}, {"pace": -1}, {"structure": "direct", "monotone": True}])
def test_senseless_options_are_refused(options):
    with pytest.raises(bs.InputError, match=next(iter(options))):
        bs.Severity(**options)


def test_labels_that_say_too_little_are_reported():
    tests = specimens()
    with pytest.raises(bs.InputError, match=r"crack.*constant"):
        bs.Severity().build(tests[tests["crack"] == 2], "a", "crack")
    with pytest.raises(bs.InputError, match="severity_error"):
        bs.Severity(severity_error=5).build(tests, "a", "crack")
    with pytest.warns(bs.DataWarning, match="two severities"):
        bs.Severity().build(tests[tests["crack"] < 3], "a", "crack")


@pytest.mark.parametrize("name", ["severity.nc", "severity_direct.nc"])
def test_a_file_of_the_first_format_still_sizes(name):
    new = pd.DataFrame({"a": [10.0], "b": -5.0, "load": 0.0, "specimen": 1})
    assert float(bs.load(SAVED / name).estimate(new)["mean"][0]) == pytest.approx(5, abs=0.15)
