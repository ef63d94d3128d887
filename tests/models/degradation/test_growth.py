"""The laws, the solution of the growth equation, and recovery of known parameters."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.integrate import solve_ivp

import bayes_shm as bs
from bayes_shm.models.degradation._laws import Law
from bayes_shm.models.degradation._linearised import Linearised
from bayes_shm.models.degradation._paths import Paths
from bayes_shm.models.degradation._projection import Projection

QUICK = {"draws": 150, "tune": 20, "chains": 2, "random_seed": 1, "progressbar": False}
FIXTURE = Path(__file__).parents[2] / "fixtures" / "format2" / "degradation.nc"


def covers(fit, name, truth):
    return np.quantile(fit.draws(name), 0.005) < truth < np.quantile(fit.draws(name), 0.995)


def test_paths_solve_the_growth_equation():
    knots, log_speed, times = np.array([0, 0.4, 1, 1.5]), np.array([0.3, -0.5, -0.5, 0.8]), np.linspace(0, 3, 13)
    solved = solve_ivp(
        lambda t, x: np.exp(np.interp(x, knots, log_speed)), (0, 3), [-0.3], t_eval=times, rtol=1e-10, atol=1e-12
    )
    paths = Paths(knots, log_speed)
    np.testing.assert_allclose(paths.position(paths.age(np.array([-0.3])) + times), solved.y[0], atol=1e-6)
    np.testing.assert_allclose(np.diff(paths.age(solved.y[0])), 0.25, atol=1e-6)


@pytest.mark.parametrize(
    ("geometry", "size", "factor"),
    [
        ("centre_crack", 25, 1.187),  # Isida's series at 2a / W = 0.5
        ("edge_crack", 40, 1.12 - 0.231 * 0.4 + 10.55 * 0.4**2 - 21.72 * 0.4**3 + 30.39 * 0.4**4),  # Brown and Srawley
        ("compact_tension", 50, 9.66 / np.sqrt(np.pi * 0.5)),  # ASTM E399 at a / W = 0.5
        (((10, 1.0), (30, 2.0)), 25, 1.75),
        (0.73, 25, 0.73),
    ],
)
def test_geometry_factors_match_other_formulas(geometry, size, factor):
    assert Law("paris", None, geometry, 100).geometry_factor(np.array(size)) == pytest.approx(factor, rel=0.005)


def test_a_population_is_recovered(growth, tests):
    truth = {"exponent": 3, "log_C": tests.attrs["log_C"], "rate_sd": 0.2, "wander_sd": 0.1, "reading_sd": 0.1}
    assert [name for name, value in truth.items() if not covers(growth, name, value)] == []
    assert growth.draws("exponent").std() < 0.3
    assert growth.check(quiet=True).problems == []


def test_lives_of_new_specimens_at_another_load_come_true(growth):
    new = bs.simulate.crack_growth(25, 10, stress=108, random_seed=2).query("cycles <= life / 2")
    last = new.groupby("specimen", sort=False).last()
    life = growth.remaining_life(new.assign(specimen="new " + new["specimen"]), limit=25, future={"stress": 108})
    true = (last["life"] - last["cycles"]).to_numpy()
    assert ((life["lower"] < true) & (true < life["upper"])).sum() >= 20
    assert np.median(np.abs(life["median"] / true - 1)) < 0.12
    assert life["reliable"].all()


def test_a_known_specimen_is_not_counted_twice_and_keeps_its_earlier_readings(growth, tests):
    asked, own = {"limit": 25, "future": {"stress": 85}}, tests[tests["specimen"] == "S1"]
    stored = growth.remaining_life(own, **asked)
    assert stored.identical(growth.remaining_life(**asked).sel(group=["S1"]))
    nudged = growth.remaining_life(own.iloc[-1:].assign(crack_mm=own["crack_mm"].iloc[-1] + 1e-6), **asked)
    for name in ("lower", "median", "upper"):
        assert nudged[name].item() == pytest.approx(stored[name].item(), rel=0.04)


def test_a_power_law_from_zero_and_a_changing_condition_are_recovered():
    rng, days = np.random.default_rng(1), np.arange(12) * 100.0
    humidity = rng.uniform(40, 80, (6, 12))
    exposure = (np.diff(days, prepend=0) * np.exp(0.03 * (humidity - 60))).cumsum(axis=1)
    depth = np.sqrt(1e-3 * exposure) + rng.normal(0, 0.01, (6, 12))
    table = pd.DataFrame(
        {"coupon": np.arange(72) // 12, "day": np.tile(days, 6), "rh": humidity.ravel(), "depth": depth.ravel()}
    )
    fit = bs.Degradation(law="power", knots=11).fit(table, "depth", "day", group="coupon", conditions=["rh"], **QUICK)
    assert covers(fit, "coefficient", 0.03) and fit.draws("coefficient").std() < 0.005
    assert fit.draws("exponent").mean() == pytest.approx(-1, abs=0.3)


def test_a_handbook_and_one_structure_are_enough():
    table = bs.simulate.crack_growth(1, 30, rate_sd=0, wander_sd=0, reading_sd=0.01, random_seed=1)
    scales = {name: bs.Prior("HalfNormal", sigma=1e-3) for name in ("rate_sd", "wander_sd", "departure_sd")}
    constant = bs.Prior("LogNormal", mu=table.attrs["log_C"], sigma=0.3)
    spec = bs.Degradation(exponent=3, constant=constant, knots=5, priors=scales)
    vague = table.iloc[:2].assign(cycles=[0, 1.0], crack_mm=5.0, sd=0.01)  # one cycle says nothing of the rate
    lives = [
        spec.fit(rows, "crack_mm", "cycles", load="stress", error="sd", **QUICK).remaining_life(
            limit=25, future={"stress": 100}
        )
        for rows in (vague, table.iloc[:10].assign(sd=0.01))
    ]
    found = [lives[0][name].item() for name in ("lower", "median", "upper")]
    np.testing.assert_allclose(found, stats.lognorm(0.3, scale=1e5).ppf([0.05, 0.5, 0.95]), rtol=0.12)
    assert lives[1]["median"].item() == pytest.approx(1e5 - table["cycles"][9], rel=0.03)
    assert lives[1]["extrapolated"].item()


def test_the_sampler_agrees_with_nuts_on_the_graph():
    table = bs.simulate.crack_growth(3, 5, reading_sd=0.6, random_seed=3).assign(
        crack_mm=lambda t: t["crack_mm"].clip(upper=14)
    )
    table = table[table["crack_mm"] < 14]
    priors = {
        "reading_sd": bs.Prior("LogNormal", mu=-2.3, sigma=0.2),
        "rate_sd": bs.Prior("LogNormal", mu=-1.6, sigma=0.3),
        "departure_sd": bs.Prior("LogNormal", mu=-2.5, sigma=0.3),
        "wander_sd": bs.Prior("LogNormal", mu=-2.5, sigma=0.3),
    }
    spec, columns = (
        bs.Degradation(law="exponential", knots=3, priors=priors),
        {"size": "crack_mm", "time": "cycles", "group": "specimen"},
    )
    draws = bs.sample(
        spec.build(table, **columns), bs.Sampling(draws=300, tune=150, chains=1, random_seed=1, progressbar=False)
    )
    fits = spec.from_posterior(draws, table, **columns), spec.fit(table, **columns, **QUICK | {"draws": 300})
    lives = [np.log(fit.remaining_life(limit=20)["draws"][0].to_numpy()) for fit in fits]
    for nuts, ours in (lives, *([fit.draws(name) for fit in fits] for name in ("log_rate", "rate_sd", "reading_sd"))):
        assert abs(ours.mean() - nuts.mean()) < 0.3 * nuts.std()
        assert ours.std() == pytest.approx(nuts.std(), rel=0.25)


@pytest.mark.parametrize(("n_readings", "tolerance"), [(4, 1e-3), (30, 0.03)])
def test_the_projection_meets_precise_readings_and_knows_its_jacobian(n_readings, tolerance):
    table = bs.simulate.crack_growth(1, n_readings, rate_sd=0, stress=95, reading_sd=0, random_seed=1)
    likelihood = bs.Degradation(knots=9)._prepare(table, "crack_mm", "cycles").likelihood
    mode, none = np.r_[0, -12.3 + 0.5 * np.linspace(0, 1.2, 9)][None], np.zeros(0)
    linear = Linearised(likelihood, mode, none)
    projection = Projection.of(linear, 0.2 * np.eye(10), np.full((1, 1), 1e-6))
    proposal = mode + np.r_[0, np.random.default_rng(1).normal(0, 0.05, 9)]
    move, volume = projection.forward_with_volume(proposal, none)
    wanted = linear.value + linear.jacobian[0] @ (proposal - mode)[0]
    misses = [np.abs(likelihood.expected(state, none) - wanted).max() for state in (proposal, proposal + move)]
    assert misses[1] < 0.2 * misses[0]
    np.testing.assert_allclose(projection.backward(proposal + move, none), -move, atol=1e-4)
    slopes = (projection.forward(proposal + 1e-6 * np.eye(10)[:, None], none) - move)[:, 0] / 1e-6
    exact = np.linalg.slogdet(np.eye(10) + slopes)[1]
    assert volume.item() == pytest.approx(exact, abs=tolerance) and abs(exact) > 2 * tolerance


def test_a_saved_fit_still_opens():
    life = bs.load(FIXTURE).remaining_life(limit=25)
    np.testing.assert_allclose(life["median"], [16658, 15785, 4272], rtol=0.02)
