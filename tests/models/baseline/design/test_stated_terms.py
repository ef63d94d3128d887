"""Stated terms recover a simulated truth in physical units, and say what is wrong with them."""

import numpy as np
import pandas as pd
import pymc as pm
import pytest
import xarray as xr

import bayes_shm as bs
from bayes_shm import terms
from benchmarks._term_sets import RECOVERY, recovering
from benchmarks._troubled import wander

SHORT = {"draws": 150, "tune": 60, "chains": 1, "random_seed": 1, "progressbar": False}
pytestmark = pytest.mark.filterwarnings("error::bayes_shm.DataWarning")


def daily(days=700, seed=0):
    rng, day = np.random.default_rng(seed), np.arange(days)
    table = pd.DataFrame({"date": pd.date_range("2020-01-01", periods=days), "day": day * 1.0})
    return table.assign(level=100 + 5 * wander((days,), 9, rng), air=10 + 6 * wander((days,), 3, rng)), rng


def lagged(values, tau):
    return pd.Series([values.mean(), *values]).ewm(alpha=1 - np.exp(-1 / tau), adjust=False).mean()[1:].to_numpy()


@pytest.fixture(scope="module")
def dam():
    """Daily weather, and readings every third day."""
    table, rng = daily()
    years, rise = table["day"] / 365.2425, table["level"] - 100
    state = np.resize(["on", "off", "off", "idle"], len(table))
    table["a"] = 0.3 * rise + 0.02 * rise**2 - 0.5 * lagged(table["air"], 12) + 1.5 * years + 2 * (table["day"] >= 400)
    table["b"] = 0.7 * np.cos(2 * np.pi * years) + 0.4 * np.maximum(table["air"] - 7, 0) + 0.8 * (state == "on")
    table[["a", "b"]] += rng.normal(0, 0.1, (len(table), 2)) + 0.1 * wander((len(table), 2), 10, rng)
    return table.assign(state=state)


DAM_TERMS = [
    terms.Polynomial("level", features="a"),
    terms.Lagged("air", features="a"),
    terms.Creep(features="a"),
    terms.Step("2021-02-04", features="a", name="repair"),
    terms.Season(harmonics=1, features="b"),
    terms.Knee("air", features="b"),
    terms.Levels("state", features="b"),
]


@pytest.fixture(scope="module")
def dam_fit(dam):
    readings = dam[:600:3].drop(columns="air")
    return bs.Baseline(terms=DAM_TERMS).fit(
        readings, ["a", "b"], time="date", weather=dam[["date", "air"]][:600], **SHORT
    )


def test_each_term_is_recovered_under_its_name_in_physical_units(dam_fit):
    posterior, mean = dam_fit.idata["posterior"].to_dataset().mean(("chain", "draw")), dam_fit.data["level"].mean()
    assert posterior["level"].to_numpy()[0] == pytest.approx([0.3 + 0.04 * (mean - 100), 0.02], rel=0.04)
    assert posterior["air_lag"].item() == pytest.approx(-0.5, rel=0.05)
    assert posterior["air_lag_tau"].item() == pytest.approx(12 * 24, rel=0.1)
    assert (posterior["creep"].item(), posterior["repair"].item()) == pytest.approx((1.5, 2), abs=0.25)
    assert posterior["season"].to_numpy()[0] == pytest.approx([0.7, 0], abs=0.1)
    assert posterior["air_knee"].to_numpy()[0] == pytest.approx([0, 0.4], abs=0.02)
    assert posterior["air_knee_position"].item() == pytest.approx(7, abs=0.3)
    assert posterior["state_term"].to_numpy()[0] == pytest.approx(np.array([-1, -1, 2]) * 0.8 / 3, abs=0.05)
    assert posterior["level_feature"].to_numpy().tolist() == ["a"]
    assert not dam_fit.effects(dam_fit.data)["upper"].sel(feature="b", term="level").any()


def test_the_graph_names_the_mean(dam_fit):
    model, at = dam_fit.model, dam_fit.idata["posterior"].to_dataset().isel(draw=[4])
    mean = pm.compute_deterministics(
        at, model=model, var_names=["mean"], progressbar=False, compile_kwargs={"mode": "FAST_COMPILE"}
    )
    ours = dam_fit._physical(dam_fit._predictive.training_trend(np.array([4]))[0])
    np.testing.assert_allclose(mean["mean"][0, 0], ours, atol=1e-8)


def test_later_weather_serves_every_question_and_a_saved_fit_keeps_it(dam, dam_fit, tmp_path):
    later = dam[600::3].drop(columns="air")
    with pytest.warns(bs.DataWarning, match="cannot be judged"):
        assert not dam_fit.score(later[1:])["scored"].any()
    dam_fit.with_weather(dam[["date", "air"]]).save(tmp_path / "fit.nc")
    fit = bs.load(tmp_path / "fit.nc")
    assert float(fit.score(later)["residual"].std()) < 0.2
    assert fit.terms == DAM_TERMS
    first = fit.monitor(later[:10])
    xr.testing.assert_allclose(fit.monitor(later[10:], state=first)["log_odds"], fit.monitor(later)["log_odds"][10:])
    assert fit.refit(fit.data[:150], draws=40).draws("air_lag_tau").mean() == pytest.approx(12 * 24, rel=0.15)


def test_rows_without_features_feed_the_lags_as_a_table_of_weather_does(dam):
    spec, sparse = bs.Baseline(terms=[terms.Lagged("air", "12D")]), dam.assign(a=dam["a"].where(dam.index % 7 == 0))
    by_rows = spec._prepare(sparse, ["a"], time="date")
    by_table = spec._prepare(dam[::7].drop(columns="air"), ["a"], time="date", weather=dam[["date", "air"]])
    np.testing.assert_allclose(by_rows.trend, by_table.trend)
    assert np.corrcoef(by_rows.trend[10:, 1], lagged(dam["air"], 12)[70::7])[0, 1] > 0.9999


def test_the_terms_of_any_fit_give_the_same_structure(dam):
    options = {"interactions": [("level", "air")], "circular": {"day": 30}, "lags": {"level": [48]}}
    table, roles = dam[::2].assign(unit=np.resize([1, 2, 3], 350)), {"time": "date", "group": "unit"}
    first = bs.Baseline(**options)._prepare(
        table, ["a"], ["level", "air", "day", "state"], **roles, interventions="2021-01-01"
    )
    again = bs.Baseline(terms=first.layout.terms)._prepare(table, ["a"], **roles)
    assert again.layout.blocks == first.layout.blocks
    assert {type(term).__name__ for term in first.layout.terms} == {
        "Smooth",
        "Levels",
        "Lagged",
        "Interaction",
        "Step",
        "Season",
        "Creep",
    }


@pytest.mark.parametrize(
    ("name", "kinds"), [("dam", ["Polynomial", "Season", "Creep"]), ("lagged", ["Linear", "Lagged"])]
)
def test_the_catalogue_applies_its_terms_to_the_conditions_given(dam, name, kinds):
    layout = bs.load_spec(f"baseline-{name}")._prepare(dam[::5], ["a"], ["level"], "date").layout
    assert [type(term).__name__ for term in layout.terms] == kinds
    assert layout.terms[0].condition == "level"


def test_exact_polynomial_coefficients_are_those_of_least_squares(dam, exact):
    fit = exact.replace(trend="auto", terms=[terms.Polynomial("level", 3)]).fit(dam, ["a"], random_seed=1)
    expected, covariance = np.polyfit(dam["level"] - dam["level"].mean(), dam["a"], 3, cov=True)
    error = np.sqrt(covariance.diagonal())[2::-1]
    assert fit.diagnostics.exact
    assert np.abs((fit.draws("level").mean(axis=0)[0] - expected[2::-1]) / error).max() < 0.1
    np.testing.assert_allclose(fit.draws("level").std(axis=0)[0], error, rtol=0.08)


def test_a_prior_in_physical_units_is_weighed_against_the_data_as_it_should_be(healthy):
    rows, plain = healthy[::10], {"tails": "normal", "scatter": "constant", "serial": False}
    slope, variance = (part.ravel()[0] for part in np.polyfit(rows["temp"], rows["f1"], 1, cov=True))
    prior = bs.Prior("Normal", mu=slope + 2 * variance**0.5, sigma=variance**0.5)
    fit = bs.Baseline(terms=[terms.Linear("temp", prior=prior)], **plain).fit(rows, ["f1"], **SHORT | {"draws": 600})
    assert (fit.draws("temp").mean() - slope) / variance**0.5 == pytest.approx(1, abs=0.15)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"terms": [terms.Linear("temp", prior=bs.Prior("Normal", mu=0.002, sigma=0.0002))]}, r"term 'temp'.*-0\.002"),
        ({"priors": {"slope": bs.Prior("Normal", mu=-0.002, sigma=0.0002)}}, "'slope'.*conflicts.*standardised"),
    ],
)
def test_a_prior_that_the_data_contradict_draws_a_warning(healthy, options, message):
    with pytest.warns(bs.DataWarning) as caught:
        bs.Baseline(**options).fit(healthy[::2], ["f1"], ["temp"], **SHORT | {"draws": 20})
    assert sum(bool(pd.Series([str(one.message)]).str.contains(message).item()) for one in caught) == 1


@pytest.fixture(scope="module")
def recovery():
    table = recovering(seed=1)
    return table, bs.Baseline(terms=[terms.Linear("temp"), RECOVERY]).fit(table, ["f"], time="day", **SHORT)


def test_a_custom_time_constant_is_recovered_and_forward_comparison_prefers_it(recovery):
    table, fit = recovery
    assert np.quantile(fit.draws("recovery_tau"), 0.025) < 60 < np.quantile(fit.draws("recovery_tau"), 0.975) < 80
    assert fit.draws("recovery").mean() == pytest.approx(-0.05, rel=0.1)
    line = bs.Baseline(terms=[terms.Linear("temp"), terms.Creep(wander=False)]).fit(table, ["f"], time="day", **SHORT)
    ranking = bs.compare({"line": line, "recovery": fit}, by="forward", folds=2, progressbar=False)
    assert ranking.index[0] == "recovery"
    assert ranking["rmse"]["recovery"] == pytest.approx(np.hypot(0.002, 0.001), rel=0.25)
    assert ranking["rmse"]["line"] > 2 * ranking["rmse"]["recovery"]
    assert ranking["coverage"]["recovery"] > 0.88


def test_a_custom_function_is_handed_to_load_again(recovery, tmp_path):
    table, fit = recovery
    fit.save(tmp_path / "fit.nc")
    bare = bs.load(tmp_path / "fit.nc")
    xr.testing.assert_identical(bare.idata, fit.idata)
    assert "recovery" in str(bare)
    with pytest.raises(bs.InputError, match=r"Term 'recovery' has no function.*functions=\{'recovery'"):
        bare.score(table)
    whole = bs.load(tmp_path / "fit.nc", functions={"recovery": RECOVERY.function})
    xr.testing.assert_identical(whole.score(table), fit.score(table))


def test_a_function_gets_its_arguments_by_name_and_dates_as_days(dam):
    priors = {"a": bs.Prior("Normal", mu=5, sigma=1e-6), "b": bs.Prior("Normal", mu=2, sigma=1e-6)}
    term = terms.Custom("own", lambda xp, level, date, b, a: date * a + level * b, ["date", "level"], priors)
    training = bs.Baseline(terms=[term])._prepare(dam, ["a"], time="date")
    np.testing.assert_allclose(
        training.layout.blocks[0].raw(training.situation.inputs)[:, 0], 5 * dam["day"] + 2 * dam["level"], rtol=1e-5
    )


def test_the_check_proposes_the_missing_terms_by_name(dam):
    fit = bs.Baseline(terms=[terms.Linear("level"), terms.Linear("air")]).fit(dam[:400], ["a"], time="date", **SHORT)
    said = " ".join(fit.check(folds=2, quiet=True).problems)
    assert all(f"bs.terms.{term}" in said for term in ("Lagged('air')", "Smooth('level')", "Creep()"))
    assert "Smooth('air')" not in said


@pytest.mark.parametrize(
    ("term", "message"),
    [
        (terms.Linear("levl"), "column in term 'levl'.*Did you mean 'level'"),
        (terms.Linear("level", features="c"), "feature in term 'level': 'c'"),
        (terms.Linear("state"), "Term 'state' cannot take 'state', which is categorical"),
        (terms.Linear("date"), "Term 'date' takes the time"),
        (terms.Linear(), "names no condition"),
        (terms.Knee("air", position=99), "position of term 'air_knee', 99, is outside"),
        (terms.Step(3), "Term 'step_3'.*holds dates"),
        (terms.Custom("own", lambda xp, air: air[:5], ["air"]), r"term 'own' gave the shape \(5,\)"),
        (terms.Custom("own", lambda xp, air: xp.log(air - 10), ["air"]), "term 'own' gave NaN"),
        (terms.Custom("own", lambda xp, air: 0 * air, ["air"]), "Term 'own' is the same for all"),
        (terms.Custom("own", lambda air: air, ["air"]), "term 'own' failed with numpy.*must take xp"),
        (
            terms.Custom(
                "white", lambda xp, x, sigma: x**sigma, ["level"], {"sigma": bs.Prior("Beta", alpha=2, beta=2)}
            ),
            "'white_sigma', which is taken",
        ),
    ],
)
def test_a_term_that_does_not_suit_the_table_is_named(dam, term, message):
    with pytest.raises(bs.InputError, match=message):
        bs.Baseline(terms=[term]).build(dam, ["a"], time="date")


def test_other_faults_of_the_structure_are_named(dam):
    with pytest.raises(bs.InputError, match="Term 'creep' needs time="):
        bs.Baseline(terms=[terms.Creep()]).build(dam, ["a"])
    with pytest.raises(bs.InputError, match="give a feature the same effect"):
        bs.Baseline(terms=[terms.Linear("air"), terms.Linear("air", name="again")]).build(dam, ["a"])
    with pytest.raises(bs.InputError, match="weather holds numbers, but that of the records holds dates"):
        bs.Baseline().build(dam, ["a"], ["air"], "date", weather=dam.assign(date=dam["day"]))
    with pytest.warns(bs.DataWarning, match="No term uses 'level'"):
        layout = bs.Baseline(terms=[terms.Linear("air"), terms.Knee("air")])._prepare(dam, ["a"], ["level"]).layout
    assert [block.name for block in layout.blocks] == ["air", "air above knee"]


def test_the_exact_baseline_says_which_priors_it_uses_and_when_it_is_not_exact(exact, healthy):
    assert "normal-inverse-Wishart" in str(exact)
    assert "slope ~ Normal(mu=0, sigma=2) (only if they do not)" in str(exact)
    with pytest.warns(bs.DataWarning, match=r"1 value\(s\).*exact solution does not apply"):
        exact.fit(healthy[:60].assign(f1=healthy["f1"][1:]), ["f1", "f2"], ["temp"], **SHORT | {"draws": 20})
