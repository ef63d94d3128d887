"""Answers against closed forms, and what is said when they cannot be trusted."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

import bayes_shm as bs
from tests.models.degradation.by_hand import RATE_SD, linear_fit, reading

pytestmark = pytest.mark.filterwarnings("ignore:.*miss their path")
QUICK = {"draws": 60, "tune": 10, "chains": 2, "random_seed": 1, "progressbar": False}
LEVELS = {"lower": 0.05, "median": 0.5, "upper": 0.95}


def quantiles(answer):
    return np.array([answer[name].item() for name in LEVELS])


def test_life_size_and_small_probabilities_are_lognormal():
    fit, law = linear_fit(), stats.lognorm(RATE_SD, scale=10)
    life = fit.remaining_life(reading(), limit=12)
    np.testing.assert_allclose(quantiles(life), law.ppf(list(LEVELS.values())), rtol=0.04)
    assert life["draws"].mean() == pytest.approx(law.mean(), rel=0.03) and not life["extrapolated"]
    np.testing.assert_allclose(quantiles(fit.predict(reading(time=10), reading())) - 2, quantiles(life), rtol=0.06)
    risks = np.array([1e-7, 1e-5, 1e-3, 0.5])
    found = fit.failure_probability(reading(), by=law.ppf(risks), limit=12).isel(group=0)
    assert (np.abs(found["probability"] - risks) < 4 * found["mcse"]).all() and (found["mcse"] < 0.1 * risks).all()


def test_an_uncertain_limit_adds_its_variance():
    fit, limit, law = linear_fit(), bs.Prior("LogNormal", mu=np.log(10), sigma=0.3), stats.lognorm(0.5, scale=10)
    np.testing.assert_allclose(
        quantiles(fit.remaining_life(reading(0), limit=limit)), law.ppf([0.05, 0.5, 0.95]), rtol=0.05
    )
    found = fit.failure_probability(reading(0), by=law.ppf(1e-5), limit=limit.to_scipy())
    assert found["probability"].item() == pytest.approx(1e-5, rel=0.15)


def test_a_future_load_is_needed_and_followed():
    fit = linear_fit(load=True, rate_sd=1e-4)
    assert fit.remaining_life(reading(), limit=12, future={"load": 2})["median"] == pytest.approx(2.5, rel=0.01)
    steps = pd.DataFrame({"t": [4, -1, 1, 5], "load": [1, 9, 2, 0.5]})  # grows 4, then 3, then 3 in twelve days
    life = fit.remaining_life(reading(), limit=12, future=steps)
    assert life["median"] == pytest.approx(16, rel=0.01) and life["extrapolated"]
    assert fit.predict(reading(time=4), reading(), future=steps)["median"] == pytest.approx(9, rel=0.01)
    with pytest.raises(bs.InputError, match=r"future must give.*'load'"):
        fit.remaining_life(reading(), limit=12)
    with pytest.raises(bs.InputError, match="no load or conditions"):
        linear_fit().remaining_life(reading(), limit=12, future={"load": 2})


def test_dates_are_counted_in_days():
    fit, start = linear_fit(dates=True), pd.Timestamp("2024-06-01", tz="Europe/Zurich")
    rows = reading().assign(t=start)
    life = fit.remaining_life(rows, limit=12)
    assert life.attrs["unit"] == "days" and life["median"] == pytest.approx(10, rel=0.04)
    assert life["last_time"].to_index()[0] == start
    assert fit.failure_probability(rows, by="2024-06-11", limit=12)["probability"] == pytest.approx(0.5, abs=0.02)
    with pytest.raises(bs.InputError, match=r"'by'.*same kind"):
        fit.failure_probability(rows, by=10, limit=12)


def as_draws(noise):
    times = np.linspace(0, 5, len(noise))
    return xr.Dataset(
        {"draws": (("record", "draw"), 5 + times[:, None] + noise), "t": ("record", times), "unit": "new"}
    )


def test_draws_keep_their_shared_error():
    fit, rng = linear_fit(rate_sd=1e-4), np.random.default_rng(1)
    scatter = rng.permutation(stats.norm.ppf((np.arange(30) + 0.5) / 30))[:, None]
    own, shared = rng.normal(size=(30, 400)), rng.normal(size=400)

    def spread(noise):
        return fit.remaining_life(as_draws(noise), limit=20)["draws"].std().item()

    assert spread(0.05 * own + shared) == pytest.approx(1, rel=0.1)  # the draws show that it is one offset
    assert spread(own + 0.1 * scatter) > 0.6  # they do not, but the readings scatter far less than their error
    assert spread(own + scatter) < 0.55  # they scatter as much as their error, so it mostly averages out
    assert spread(0.05 * own[:2] + shared) == pytest.approx(1, rel=0.1)
    assert spread((own + scatter) * np.r_[np.ones(29), 0.01][:, None]) < 0.05  # the last is an inspection
    with pytest.warns(bs.DataWarning, match="30 of the 30 severities lie outside"):
        fit.remaining_life(as_draws(own + scatter).assign(extrapolated=("record", np.ones(30, bool))), limit=20)


def test_a_vague_reading_is_not_taken_for_a_tiny_crack(growth):
    vague = pd.DataFrame({"specimen": ["new"], "cycles": 0, "stress": 100, "crack_mm": 10.0, "sd": 4.0})
    assert growth.predict(vague, vague, error="sd")["median"].item() == pytest.approx(10, abs=0.7)


def test_a_limit_that_is_passed_leaves_no_life():
    life = linear_fit().remaining_life(reading(13), limit=12)
    assert life["exceeded"] == pytest.approx(1) and life["upper"] == 0


def test_a_crack_that_runs_away_has_no_finite_size(growth):
    late = pd.DataFrame({"specimen": ["S3"], "cycles": 1e6})
    answer = growth.predict(late, future={"stress": 115})
    assert answer["upper"] == np.inf and answer["extrapolated"]


@pytest.mark.parametrize(
    ("values", "rows", "message"),
    [
        ({}, reading([2, 12], [0, 1]), "grows unlike"),
        ({}, reading([2, 3.3, 3.7, 5], [0, 1, 2, 3]), "miss its path"),
        ({"log_rate": np.linspace(-3, 3, 500), "rate_sd": 0.01}, reading([2, 3], [0, 1]), "effective draws"),
    ],
)
def test_an_unusual_specimen_is_called_unreliable(values, rows, message):
    with pytest.warns(bs.DataWarning, match=f"Do not rely on the answer for 'new'.*{message}"):
        assert not linear_fit(**values).remaining_life(rows, limit=15)["reliable"]


@pytest.mark.parametrize(("slope", "message"), [(0, "no growth"), (-0.2, "fall with time")])
def test_readings_without_growth_never_reassure(slope, message):
    table = pd.DataFrame({"t": np.arange(10), "a": 5 + slope * np.arange(10) + 0.1 * (-1) ** np.arange(10)})
    with pytest.warns(bs.DataWarning, match=message):
        fit = bs.Degradation(law="linear", knots=4).fit(table, "a", "t", **QUICK)
    with pytest.warns(bs.DataWarning, match=message):
        assert not fit.remaining_life(limit=10)["reliable"]
    assert any("1 specimen(s)" in problem for problem in fit.check(quiet=True).problems)


def test_check_finds_a_wrong_law_and_a_load_that_changed(capsys):
    table = bs.simulate.crack_growth(8, 8, stress=105, reading_sd=0.3, random_seed=1)
    columns = {"size": "crack_mm", "time": "cycles", "group": "specimen"}
    found = bs.Degradation(law="power", exponent=-1, knots=6).fit(table, **columns, **QUICK).check()
    assert any("departs far" in problem for problem in found.problems) and "straight_line" in capsys.readouterr().out
    steady = pd.concat([reading([2, 3, 4, 5.0], [0, 1, 2, 3]).assign(unit=k) for k in range(6)])
    stiff = {name: bs.Prior("HalfNormal", sigma=1e-3) for name in ("wander_sd", "departure_sd", "exponent_sd")}
    spec = bs.Degradation(
        exponent=5, knots=4, priors=stiff | {"reading_sd": bs.Prior("Uniform", lower=0.001, upper=0.01)}
    )
    problems = " ".join(spec.fit(steady, "a", "t", group="unit", **QUICK).check(quiet=True).problems)
    assert "overconfident" in problems and "straight line" in problems


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"law": "linear", "geometry": 1.1}, "geometry belongs"),
        ({"geometry": "edge_crack"}, "needs a positive width"),
        ({"width": 10}, "no other uses one"),
        ({"geometry": [(2, 1), (1, 1)]}, "rising size"),
        ({"law": "linear", "exponent": 2}, "exponent must"),
        ({"constant": bs.Prior("LogNormal", mu=0, sigma=1)}, "handbook's exponent"),
        ({"constant": bs.Prior("Normal", mu=0, sigma=1), "exponent": 3}, "must be a LogNormal"),
        ({"priors": {"coefficient": bs.Prior("Laplace", mu=0, b=1)}}, "must be Normal"),
        ({"knots": 2}, "knots"),
    ],
)
def test_bad_options_are_named(options, message):
    with pytest.raises(bs.InputError, match=message):
        bs.Degradation(**options)


@pytest.mark.parametrize(
    ("options", "change", "columns", "message"),
    [
        ({}, {"a": [0, 1.0]}, {}, "'a' has a size that is not positive"),
        ({"law": "power"}, {"a": [-1, 0]}, {}, "no positive size"),
        ({"geometry": "centre_crack", "width": 5}, {}, {}, "'a' reaches 3.*half length"),
        ({}, {"load": 0}, {"load": "load"}, "'load' has a load that is not positive"),
        ({}, {}, {"conditions": ["load"]}, "'load' is constant"),
        ({}, {"sd": -1}, {"error": "sd"}, "negative standard error"),
        ({}, {"sd": 0.5}, {"error": "sd", "shared_error": "load"}, "more than the whole error"),
        ({}, {}, {"shared_error": "load"}, "part of error"),
        ({}, {}, {"group": ["unit"]}, "group takes the name of one column"),
        ({"exponent": 3, "constant": bs.Prior("LogNormal", mu=0, sigma=1)}, {}, {}, "needs load="),
    ],
)
def test_bad_tables_are_named(options, change, columns, message):
    with pytest.raises(bs.InputError, match=message):
        bs.Degradation(**options).fit(reading([2, 3.0], [0, 1]).assign(**change), "a", "t", **columns)


@pytest.mark.parametrize("limit", ["big", np.nan, -1, None])
def test_a_bad_limit_is_named(growth, limit):
    with pytest.raises(bs.InputError, match="limit must be"):
        growth.remaining_life(limit=limit, future={"stress": 100})
