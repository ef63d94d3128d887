"""Damage, life and the probability of failure against closed forms, and the filling in of unmeasured time."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayes_shm as bs

CURVE, SINCE = bs.load_spec("sn-dnv-d-air"), "2020-01-01"
EXACT = CURVE.replace(log10_sd=1e-9)
DAYS = pd.date_range(SINCE, periods=731, freq="D")
WINTER = np.cos(2 * np.pi * DAYS.day_of_year.to_numpy() / 365.25)
pytestmark = pytest.mark.filterwarnings("ignore::bayes_shm.DataWarning")


def table(cycles=100.0, level=100, **columns):
    """Daily records of cycles of one range."""
    return pd.DataFrame({"time": DAYS, f"cycles_{level}_g": cycles, "record_seconds_g": 86400.0, **columns})


def cycles_by(life, date):
    return life.damage(date).to_dataarray().to_numpy()[:3, 0] * 10**12.164 / 100**3


def test_a_steady_load_gives_the_closed_form():
    life = CURVE.life(table(), since="2010-01-01", stress_factor=bs.Prior("LogNormal", mu=np.log(1.5), sigma=0.1))
    days = (pd.to_datetime(["2012-01-01", "2040-01-01"]) - pd.Timestamp("2010-01-01")).days.to_numpy()
    daily, variances = 100 * 150**3 / 10**12.564, np.array([0.2 * np.log(10), 0.294, 3 * 0.1, 0]) ** 2
    index = -np.log(daily * days) / np.sqrt(variances.sum())
    found, damage = life.failure_probability(["2012-01-01", "2040-01-01"]), life.damage("2040-01-01").isel(time=0)
    assert index[0] > 4
    assert found["reliability_index"].to_numpy() == pytest.approx(index, abs=0.01)
    assert found["probability"].to_numpy() == pytest.approx(stats.norm.sf(index), rel=0.03)
    so_far = life.failure_probability()["probability"].item()
    assert found["if_intact"].to_numpy() == pytest.approx(
        [0, (stats.norm.sf(index[1]) - so_far) / (1 - so_far)], abs=0.003
    )
    spread = np.exp(1.645 * np.sqrt(variances[[0, 2]].sum()))
    assert damage.to_dataarray().to_numpy() == pytest.approx(
        daily * days[1] * np.array([1, 1 / spread, spread, 10**0.4]), 0.02
    )
    years = np.exp(np.array([0, -1.645]) * np.sqrt(variances.sum())) / daily / 365.25 - 12
    assert life.remaining_life().to_dataarray().to_numpy()[:2] == pytest.approx(np.maximum(years, 0), abs=0.1)
    assert life.variance_shares("2040-01-01").to_numpy()[0] == pytest.approx(variances / variances.sum(), abs=0.005)
    assert life.equivalent_range(cycles_a_year=36525) == pytest.approx(150, rel=1e-3)
    assert (life.reliable, life.measured_share) == (True, pytest.approx(1 / 6, abs=0.001))


def test_measured_time_is_exact_and_gaps_are_filled_by_their_season():
    cycles = 100 * np.exp(WINTER) * np.random.default_rng(1).lognormal(-0.5, 1, len(DAYS))
    whole = EXACT.life(table(cycles), since=SINCE, stress_factor=1)
    assert cycles_by(whole, None) == pytest.approx([cycles.sum()] * 3)
    gap = (DAYS >= "2020-11-01") & (DAYS < "2021-03-01")
    life = EXACT.life(table(cycles)[~gap], since=SINCE, stress_factor=1)
    median, lower, upper = cycles_by(life, None) - cycles[~gap].sum()
    assert 1.5 * cycles[~gap].mean() * gap.sum() < lower < cycles[gap].sum() < upper
    assert median == pytest.approx(100 * np.exp(WINTER[gap]).sum(), rel=0.2)  # the mean, not the median


def test_slow_cycles_count_once_when_the_logger_pauses_between_records():
    ends = [f"gate0.0_{level}_{level}" for level in np.resize([0.0, 100.0], len(DAYS))]
    for seconds in (600.0, 86400.0):
        life = EXACT.life(table(0.0, record_seconds_g=seconds, turning_points_g=ends), since=SINCE, stress_factor=1)
        assert cycles_by(life, None)[0] == pytest.approx(365, rel=0.02)


def test_a_summer_is_too_short_unless_the_conditions_tell_of_the_winter():
    rng = np.random.default_rng(1)
    wind = 8 * (1 + 0.1 * WINTER) * rng.uniform(0.2, 1.5, len(DAYS))
    wind[160:170] = 13
    counts = table(wind**3 * rng.lognormal(0, 0.2, len(DAYS)), wind=wind)
    with pytest.warns(bs.DataWarning, match="too short"):
        blind = EXACT.life(counts[150:241], since=SINCE, stress_factor=1)
    told = EXACT.life(counts[150:241], since=SINCE, stress_factor=1, conditions="wind", long_term=counts)
    (_, *wide), (_, *narrow) = cycles_by(blind, "2022-01-01"), cycles_by(told, "2022-01-01")
    assert wide[0] < narrow[0] < counts["cycles_100_g"].sum() < narrow[1] < wide[1]
    assert (blind.reliable, told.reliable) == (False, True)
    assert blind.variance_shares().sel(source="measuring_period") > 0.5
    for given, usual, words in ((counts[wind < 8], counts, "never met"), (counts, counts[:90], "misses a season")):
        assert words in EXACT.life(given, since=SINCE, conditions="wind", long_term=usual).problems[0]


def test_a_flagged_record_is_filled_by_its_own_conditions():
    state = np.where(np.arange(len(DAYS)) % 2, "running", "parked")
    counts = table(np.where(state == "running", 100.0, 1.0), state=state)
    broken = counts.assign(cycles_100_g=counts["cycles_100_g"].mask((state == "running") & (DAYS.month == 3)))
    life = EXACT.life(broken, since=SINCE, stress_factor=1, conditions="state", long_term=counts)
    assert cycles_by(life, None)[0] == pytest.approx(counts["cycles_100_g"].sum(), rel=0.002)
    assert "were not counted" in life.notes[1]


def test_intervals_of_twenty_years_from_one_cover_at_their_rate():
    days, inside = np.arange(7305), []
    for seed in range(40):
        rng = np.random.default_rng(seed)
        spells = np.convolve(rng.normal(size=1046), [1, 1, 1], "valid")
        cycles = np.exp(0.6 * np.cos(2 * np.pi * days / 365.25) + 0.3 * spells[days // 7])
        _, lower, upper = cycles_by(EXACT.life(table(cycles[:731])[:366], since=SINCE, stress_factor=1), "2040-01-01")
        inside.append(lower < cycles.sum() < upper)
    assert 0.77 < np.mean(inside) < 1


@pytest.mark.parametrize(
    ("counts", "words"),
    [
        (table()[:30], "5 week"),
        (table(np.where(DAYS.day == 1, np.nan, 9), quality="g clipped, h dead"), "24 record.s. are clipped"),
        (table(np.where(DAYS.day < 9, np.nan, 9), quality="g spiking, h clipped"), "So many records are flagged"),
        (table(np.where(DAYS == "2021-02-03", 1e4, 1)), "2021-02-03 00:00 does 93%"),
        (table(0.0), "No counted cycle"),
        (table(level=900), "100% of the damage comes from ranges outside"),
    ],
)
def test_what_makes_an_answer_unreliable_is_said(counts, words):
    with pytest.warns(bs.DataWarning, match=words):
        assert "Do not rely" in str(CURVE.life(counts, since=SINCE))


def test_a_fitted_curve_gives_its_own_lives_and_harms_below_its_limit():
    fit = bs.load(next((Path(__file__).parents[2] / "fixtures").glob("format*/sn_curve.nc")))
    lives = fit.predict(pd.DataFrame({"mpa": [150.0], "lab": "1"}))
    damage = fit.life(table(level=150), since=SINCE, stress_factor=1, group="1").damage().isel(time=0)
    assert [73100 / damage["upper"], 73100 / damage["lower"]] == pytest.approx(
        [lives["lower"].item(), lives["upper"].item()], 0.03
    )
    low = fit.life(table(level=70), since=SINCE, stress_factor=1)
    assert fit.predict(pd.DataFrame({"mpa": [70.0], "lab": "1"}))["median"] == np.inf
    assert 0 < low.damage()["lower"] < low.damage()["upper"] < damage["lower"]
    assert "ranges outside" in low.problems[0]
    assert len(bs.plots.sn_curve(fit).lines[1].get_xdata()) == (~fit.data["runout"]).sum()


@pytest.mark.parametrize(
    ("ask", "words"),
    [
        (lambda: CURVE.life(table(), since="2020-06-01"), "before the start of service"),
        (lambda: CURVE.life(pd.concat([table(), table()[:1]]), since=SINCE), "overlaps"),
        (lambda: CURVE.life(table(), since=2005), "since takes a date"),
        (lambda: CURVE.life(table(np.nan), since=SINCE), "No record of 'g'"),
        (lambda: CURVE.life(table(cycles_9_h=1, record_seconds_h=1), since=SINCE), "channel="),
        (lambda: CURVE.life(table(wind=1.0), since=SINCE, conditions="wind"), "go together"),
        (lambda: CURVE.life(table(), since=SINCE, stress_factor=0), "stress_factor must"),
        (lambda: CURVE.life(table(), since=SINCE).damage(2040), "takes one or more dates"),
        (lambda: CURVE.life(table(), since=SINCE).damage("2019-01-01"), "before the start"),
        (
            lambda: bs.analysis.plan_inspections(CURVE.life(table(), since=SINCE), abs, limit=1, until=1),
            "no crack size",
        ),
    ],
)
def test_bad_input_is_named(ask, words):
    with pytest.raises(bs.InputError, match=words):
        ask()
