"""Effects, drift and forecasts, against the simulated truth and against exact answers."""

import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

import bayes_shm as bs
from bayes_shm import terms
from benchmarks._simulated_wander import SHORT, SPEC, record
from benchmarks._troubled import wander

SHORT = SHORT | {"random_seed": 1}
FIXTURES = Path(__file__).parents[3] / "fixtures"
pytestmark = pytest.mark.filterwarnings("error::bayes_shm.DataWarning")


@pytest.fixture(scope="module")
def case():
    """Five years of weekly rows, whose wander of 0.6 lasts ten weeks, and two more years."""
    rng, years = np.random.default_rng(3), np.arange(364) * 7 / 365.2425
    table = pd.DataFrame({"time": pd.date_range("2015-01-05", periods=364, freq="7D"), "level": wander((364,), 2, rng)})
    table["level"] += 2 * np.cos(2 * np.pi * years)
    table["slow"] = 0.6 * wander((364,), 10, rng)
    table["y"] = 30 + 0.5 * years + 0.8 * table["level"] + table["slow"] + rng.normal(0, 0.15, 364)
    table["z"] = rng.normal(size=364)
    spec = bs.Baseline(terms=[terms.Linear("level"), terms.Creep(features="y", wander=False)])
    return table, spec.fit(table[:260], ["y", "z"], time="time", **SHORT)


def test_the_parts_add_up_and_follow_the_truth_in_training_and_after(case):
    table, fit = case
    whole = fit.effects(table)
    parts = whole.sel(feature="y")
    np.testing.assert_allclose(whole["intercept"] + whole["mean"].sum("term"), fit.predict(table)["mean"].T, atol=1e-9)
    assert float(parts["mean"][:260].sel(term="level").mean()) == pytest.approx(0, abs=1e-9)
    assert parts["upper"][0].sel(term="creep") == 0
    np.testing.assert_allclose(parts["corrected"], table["y"] - parts["mean"].sel(term="level"))
    for rows in (slice(260), slice(260, None)):
        assert float((parts["fitted"] - parts["reading"])[rows].std()) < 0.2
        assert np.corrcoef(parts["slow"][rows], table["slow"][rows])[0, 1] > 0.9
    truth = 0.8 * (table["level"] - table["level"][:260].mean())
    assert truth.between(*(parts[side].sel(term="level").to_numpy() for side in ("lower", "upper"))).mean() > 0.9
    assert fit.effects(table[["time", "level"]][:3])["corrected"].isnull().all()


def test_effects_that_move_together_draw_a_warning():
    table = record(0)[0]
    table["level"] = np.cos(2 * np.pi * table.index * 7 / 365.2425) + np.random.default_rng(0).normal(0, 0.02, 260)
    with pytest.warns(bs.DataWarning, match="'level' and 'season' cannot be told apart in 'y'"):
        SPEC.fit(table, ["y"], time="time", **SHORT).effects(table)


@pytest.mark.parametrize(
    "path", sorted(FIXTURES.glob("format*/baseline*.nc")), ids=lambda path: f"{path.parent.name}/{path.stem}"
)
def test_baselines_of_every_format_give_their_terms_and_effects(path):
    fit = bs.load(path)
    with warnings.catch_warnings(action="ignore"):  # such small fits confound their terms
        parts, band = fit.effects(fit.data), fit.predict(fit.data)
    assert parts["term"].to_numpy().tolist() == [term.name for term in fit.terms]
    total = (parts["mean"].sum("term") + parts["intercept"] - band["mean"]) / (band["upper"] - band["lower"])
    slower = any(block.is_wander for block in fit._layout.blocks)  # which `predict` holds and no term does
    assert float(abs(total).max()) < (0.3 if slower else 0.02)


def test_the_drift_has_the_error_of_generalised_least_squares_and_not_that_of_plain(case):
    table, fit = case
    x = np.column_stack([np.ones(260), np.arange(260) * 7 / 365.2425, table["level"][:260]])
    covariance = 0.36 * np.exp(-np.abs(np.subtract.outer(range(260), range(260))) / 10) + 0.15**2 * np.eye(260)
    precision = x.T @ np.linalg.solve(covariance, x)
    estimate = np.linalg.solve(precision, x.T @ np.linalg.solve(covariance, table["y"][:260]))[1]
    error, drift = np.linalg.inv(precision)[1, 1] ** 0.5, fit.drift(0.6827)
    assert float(drift["mean"][0]) == pytest.approx(estimate, abs=0.5 * error)
    assert 0.8 < float(drift["upper"][0] - drift["lower"][0]) / 2 / error < 1.8
    assert (drift.attrs["per"], bool(drift["mean"][1].isnull())) == ("year", True)


def test_a_slower_wander_widens_the_drift_only_where_it_shows():
    def width(slower, has_it):
        spec = bs.Baseline(terms=[terms.Creep(wander=has_it)])
        rng = np.random.default_rng(2)
        y = wander((1500,), 8, rng) + slower * np.sin(np.arange(1500) * 0.006) + rng.normal(0, 0.3, 1500)
        drift = spec.fit(pd.DataFrame({"t": np.arange(1500), "y": y}), ["y"], time="t", **SHORT).drift()
        return (drift["upper"] - drift["lower"]).item()

    assert width(1, True) > 1.5 * width(1, False)
    assert width(0, True) < 1.4 * width(0, False)


def test_stated_creep_may_change_its_pace_after_training(exact):
    table = pd.DataFrame(
        {"t": np.arange(200), "y": np.arange(200) / 10 + np.random.default_rng(0).normal(0, 0.01, 200)}
    )
    band = (
        exact.replace(trend="auto", terms=[terms.Creep()])
        .fit(table, ["y"], time="t")
        .predict(pd.DataFrame({"t": [999]}), 0.6827)
    )
    assert band["mean"].item() == pytest.approx(99.9, abs=0.1)
    assert (band["upper"] - band["mean"]).item() == pytest.approx(80 * np.hypot(0.35, 0.2), rel=0.05)


@pytest.mark.parametrize(
    ("shape", "path", "last_rate", "faster"),
    [("changing", lambda t: t**3 / 30, 2.5, 1), ("settling", lambda t: 3 * np.log1p(t / 0.4), 3 / 5.4, 0)],
)
def test_a_rate_that_changes_is_followed(shape, path, last_rate, faster):
    years = np.linspace(0, 5, 200)
    table = pd.DataFrame({"year": years, "y": path(years) + np.random.default_rng(0).normal(0, 0.05, 200)})
    fit = bs.Baseline(terms=[terms.Creep(shape)], serial=False, extrapolation=0).fit(table, ["y"], time="year", **SHORT)
    drift = fit.drift().sel(feature="y")
    assert (float(drift["mean"]), float(drift["speeding_up"])) == (pytest.approx(last_rate, rel=0.15), faster)
    np.testing.assert_allclose(
        drift["rate"][20:80], np.gradient(path(drift["time"].values), drift["time"])[20:80], atol=0.15
    )
    band = fit.forecast([5.1, 7.0]).sel(feature="y")
    width = (band["upper"] - band["lower"]).to_numpy()
    assert (width[1] > 5 * width[0]) == (shape == "changing")


def test_wandering_creep_has_the_mean_rate_of_its_path():
    t = np.arange(120.0)
    table = pd.DataFrame(
        {"t": t, "y": 6 * np.clip((t - 50) / 20, 0, 1) + np.random.default_rng(0).normal(0, 0.05, 120)}
    )
    fit = bs.Baseline(drift=True, serial=False).fit(table, ["y"], time="t", **SHORT)
    assert [fit.drift()[side].item() for side in ("lower", "upper")] == pytest.approx([6 / 119] * 2, rel=0.05)


def test_a_fit_without_creep_says_how_to_get_a_drift(exact_fit):
    with pytest.raises(bs.InputError, match=r"no creep.*bs.terms.Creep\(\)"):
        exact_fit.drift()


def test_a_forecast_starts_at_the_latest_rows_and_relaxes_to_the_trend(case):
    table, fit = case
    start = 261 + int(abs(fit.effects(table[260:300])["slow"][:, 0]).argmax("record"))
    future, recent = table[start:], table[260:start]
    forecast, band = fit.forecast(future, recent=recent).sel(feature="y"), fit.predict(future).sel(feature="y")
    lead, width = (forecast["mean"] - band["mean"]).to_numpy(), (forecast["upper"] - forecast["lower"]).to_numpy()
    last = float(fit.effects(recent)["slow"][-1, 0])
    assert abs(last) > 0.6
    assert lead[[0, 9]] == pytest.approx(last * np.mean(fit.draws("decay")[:, None] ** [1, 10], axis=0), rel=0.25)
    assert width[0] < 0.55 * width[-1] == pytest.approx(0.55 * float((band["upper"] - band["lower"])[-1]), rel=0.12)
    xr.testing.assert_identical(fit.forecast(future, recent=table[:start]), fit.forecast(future, recent=recent))
    shuffled = fit.forecast(future[::-1], recent=recent).sel(feature="y")
    np.testing.assert_allclose(shuffled["mean"][::-1], forecast["mean"])
    with pytest.warns(bs.DataWarning, match="latest record is .* deviations from"):
        fit.forecast(future, recent=recent.assign(y=recent["y"] + 9 * (recent.index == start - 1)))


def test_the_chance_of_a_crossing_is_that_of_whole_paths(exact):
    """For independent normal readings it is exactly one less the product of the chances of staying inside."""
    table = pd.DataFrame({"t": np.arange(3000), "y": np.random.default_rng(0).normal(size=3000)})
    fit = exact.replace(trend="none").fit(table, ["y"], time="t", random_seed=1)
    crossed = fit.forecast(np.arange(3000, 3040), limits={"y": (-2.5, 2)})["crossed"][:, 0]
    inside = np.diff(stats.norm(table["y"].mean(), table["y"].std()).cdf([-2.5, 2]))
    np.testing.assert_allclose(crossed, 1 - inside ** np.arange(1, 41), atol=0.035)


def test_with_dates_alone_the_conditions_are_replayed_in_their_season(case):
    table, fit = case
    given, replayed = (fit.forecast(future, limits={"y": (None, 35)}) for future in (table[260:], table["time"][260:]))
    assert (given.attrs["replayed"], replayed.attrs["replayed"]) == ("", "level")
    assert np.corrcoef(replayed["mean"][:, 0], given["mean"][:, 0])[0, 1] > 0.75
    assert float(((replayed["upper"] - replayed["lower"]) / (given["upper"] - given["lower"]))[:, 0].mean()) > 1.2
    assert table["y"][260:].between(replayed["lower"][:, 0].values, replayed["upper"][:, 0].values).mean() > 0.88
    assert replayed["crossed"][:, 1].isnull().all()
    np.testing.assert_allclose(
        fit.forecast(["2020-01-06", "2020-06-01"])["mean"],
        fit.forecast(pd.to_datetime(["2020-01-06", "2020-06-01"]))["mean"],
    )


def test_replayed_conditions_set_out_from_where_they_stand():
    rng, days = np.random.default_rng(1), pd.date_range("2018-01-01", periods=1500)
    table = pd.DataFrame({"time": days, "level": wander((1500,), 40, rng), "gust": rng.normal(size=1500)})
    table.loc[1499, ["level", "gust"]] = table["level"].max(), 3.0
    table[["y", "z"]] = table[["level", "gust"]].to_numpy() + rng.normal(0, 0.02, (1500, 2))
    fit = bs.load_spec("baseline-linear-exact").fit(table[:1400], ["y", "z"], ["level", "gust"], time="time")
    band = fit.forecast(days[-1] + pd.to_timedelta([3, 400], "D"), recent=table[1400:])
    assert band["mean"][0].to_numpy() == pytest.approx([0.93 * table["level"].max(), 0], abs=0.45)
    assert float(band["upper"][0, 0] - band["lower"][0, 0]) < 0.5 * float(band["upper"][1, 0] - band["lower"][1, 0])


def test_lags_run_on_through_replayed_weather_and_yield_to_a_scenario():
    rng, days = np.random.default_rng(0), pd.date_range("2020-01-01", periods=1200)
    weather = pd.DataFrame({"time": days, "rain": rng.gamma(0.5, 4 + 3 * np.cos(2 * np.pi * days.day_of_year / 365))})
    table = weather.assign(y=weather["rain"].ewm(alpha=1 / 30, adjust=False).mean() + rng.normal(0, 0.05, 1200))
    spec, heads = bs.Baseline(terms=[terms.Lagged("rain", "29.5D")], serial=False), table[["time", "y"]]
    fit = spec.fit(heads[100:900:7], ["y"], time="time", weather=weather[:900], **SHORT)
    band = fit.forecast(heads["time"][900::14]).sel(feature="y")
    assert np.corrcoef(band["mean"], heads["y"][900::14])[0, 1] > 0.8
    assert float(band["upper"][0] - band["lower"][0]) < 0.5 * float((band["upper"] - band["lower"])[5:].mean())
    knowing = fit.with_weather(weather)
    assert np.std(knowing.forecast(heads[900::14])["mean"][:, 0].values - heads["y"][900::14]) < 0.08
    assert float(knowing.forecast(weather[900:].assign(rain=0.0))["mean"][-1, 0]) == pytest.approx(0, abs=0.1)


def test_each_member_of_a_fleet_is_forecast_from_its_own_state():
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"t": np.tile(np.arange(60), 3), "unit": np.repeat(list("ABC"), 60)})
    table["y"] = wander((60, 3), 15, rng).T.ravel() + rng.normal(0, 0.05, 180)
    fit = bs.Baseline().fit(table, ["y"], time="t", group="unit", **SHORT)
    forecast = fit.forecast(pd.DataFrame({"t": 60, "unit": list("CAB")}))
    np.testing.assert_allclose(forecast["mean"][:, 0], table["y"][[179, 59, 119]], atol=0.3)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"future": ["2019-01-01"]}, "future has time = 2019-01-01.*in the past"),
        ({"future": ["01/02/2030"]}, "future must be written as"),
        ({"limits": {"y": (3, 2)}}, "limits of 'y' are in the wrong order"),
        ({"limits": {"y": 3}}, "limits of 'y' must be a pair"),
        ({"limits": {"y": (None, None)}}, "limits of 'y' must be a pair"),
        ({"limits": {"w": (None, 3)}}, "feature in limits 'w'"),
        ({"limits": (2, 3)}, "limits must give a pair for each feature"),
    ],
)
def test_bad_arguments_of_a_forecast_are_named(case, arguments, message):
    with pytest.raises(bs.InputError, match=message):
        case[1].forecast(**{"future": ["2030-01-01"]} | arguments)


def test_bare_dates_are_on_the_clock_of_the_record_and_gaps_in_a_scenario_are_announced(exact):
    table = bs.simulate.monitoring_table(200, response="linear", years=2, random_seed=1)
    table["time"] = table["time"].dt.tz_localize("Asia/Tokyo")
    fit = exact.fit(table[:150], ["f1"], ["temp"], time="time")
    assert pd.Timestamp(fit.forecast(["2030-01-01"]).indexes["record"][0]) == pd.Timestamp(
        "2030-01-01", tz="Asia/Tokyo"
    )
    with pytest.warns(bs.DataWarning, match="future lacks some values of 'temp'"):
        fit.forecast(table[150:].assign(temp=table["temp"][:180]))


def test_what_cannot_be_replayed_is_said(exact):
    table = bs.simulate.monitoring_table(100, response="linear", years=0.4, random_seed=1).assign(cycles=np.arange(100))
    with pytest.raises(bs.InputError, match="'cycles' only moves one way"):
        exact.fit(table, ["f1"], ["cycles"], time="time").forecast(["2030-01-01"])
    with pytest.warns(bs.DataWarning, match="span less than a year"):
        exact.fit(table, ["f1"], ["temp"], time="time").forecast(["2030-01-01"])


def test_the_three_plots_show_the_answers(case):
    table, fit = case
    parts, forecast = fit.effects(table[:260]), fit.forecast(table[260:], limits={"y": (None, 35)})
    axes = bs.plots.effects(parts, "y", unit="mm").axes
    assert [ax.get_ylabel() for ax in axes] == ["y (mm)", "level", "creep", "slow state"]
    np.testing.assert_allclose(axes[2].lines[-1].get_ydata(), parts["mean"].sel(feature="y", term="creep"))
    assert len({round(np.ptp(ax.get_ylim()), 9) for ax in axes}) == 1
    ax = bs.plots.corrected(parts, "y", drift=fit.drift(), unit="mm")
    assert ax.get_title().startswith(f"Drift: {float(fit.drift()['mean'][0]):.2g} mm per year")
    np.testing.assert_allclose(ax.lines[0].get_ydata(), parts["corrected"][:, 0])
    ax = bs.plots.forecast(forecast, "y", past=parts)
    assert (ax.lines[-1].get_ydata()[0], ax.get_title()[-4:]) == (
        35,
        f"{100 * float(forecast['crossed'][-1, 0]):.0f} %",
    )
    with pytest.raises(bs.InputError, match=r"fit\.effects"):
        bs.plots.effects(forecast, "y")
