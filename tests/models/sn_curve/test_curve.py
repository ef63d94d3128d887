"""The S-N curve: the contract, its likelihood against quadrature, recovery, and measured tests."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, special, stats

import bayes_shm as bs
from bayes_shm.models.sn_curve._likelihood import Law
from tests.models.contract import QUICK, GroupedContract, pymc_log_likelihood

ROLES = {"stress": "mpa", "cycles": "n", "runout": "runout"}
pytestmark = pytest.mark.filterwarnings("ignore::bayes_shm.SamplingWarning")


def simulated(count, stop, limit=0.0, batch_sd=0.0):
    rng, stress, batch = np.random.default_rng(1), np.resize([90.0, 120, 170, 240], count), np.arange(count) % 3
    excess = np.maximum(stress - limit * rng.lognormal(0, 0.05, count), 1e-9)
    lives = 2e12 / excess**3 * np.exp(rng.normal(0, 0.3, count) + batch_sd * (batch - 1))
    return pd.DataFrame({"mpa": stress, "n": np.minimum(lives, stop), "runout": lives > stop, "lab": batch.astype(str)})


class TestBatches(GroupedContract):
    spec = bs.SNCurve()
    columns = ROLES | {"group": "lab"}
    question = "predict"
    answer_factors = dict.fromkeys(["median", "lower", "upper"], 1e-6)
    rescaled = {"mpa": 1e6, "n": 1e-6}
    shown = ("intercept", "slope", "sigma", "group_sd", "group_effect")
    altered = {"sigma": 3}

    def table(self):
        return simulated(96, 2e6, batch_sd=0.5)

    def test_the_truth_is_recovered_though_a_fifth_ran_out(self, fit, data):
        assert data["runout"].mean() > 0.15
        assert fit.draws("slope").mean() == pytest.approx(3, abs=0.2)
        assert fit.draws("sigma").mean() == pytest.approx(0.3, abs=0.06)
        assert np.diff(fit.draws("group_effect").mean(axis=0)) == pytest.approx([0.5, 0.5], abs=0.2)
        assert not fit.check(quiet=True).problems

    def test_a_new_batch_is_less_sure_than_a_known_one(self, fit, data):
        known, new = fit.predict(data[:1]), fit.predict(data[["mpa"]][:1], new_group=True)
        assert np.log(known["upper"] / known["lower"]).item() == pytest.approx(2 * 1.645 * 0.3, abs=0.2)
        assert np.log(new["upper"] / new["lower"]).item() > 1.8


@pytest.mark.parametrize(("sigma", "limit_sd"), [(0.3, 0.03), (0.02, 0.1), (0.8, 0.005)])
@pytest.mark.parametrize(("stress", "log_life"), [(103.0, 16.0), (98.0, 17.0), (200.0, 11.0)])
def test_the_limit_is_integrated_out_whichever_scatter_is_the_tighter(sigma, limit_sd, stress, log_life):
    z = np.linspace(-8, 8, 200_001)
    mean = 20 - 2 * np.log(np.maximum(stress - 100 * np.exp(limit_sd * z), 1e-30))
    parts = stats.norm.pdf(log_life, mean, sigma), stats.norm.sf(log_life, mean, sigma)
    law = Law(*np.array([[20], [2], [sigma], [100], [limit_sd]]))
    found = np.exp(
        law.log_probability(np, special.erfc, np.array([stress]), np.exp([log_life]), np.array([False, True]))
    )
    expected = [integrate.trapezoid(part * stats.norm.pdf(z), z) for part in parts]
    assert found * [np.exp(log_life), 1] == pytest.approx(expected, rel=2e-3, abs=1e-5)


def test_a_limit_is_recovered_and_a_line_says_that_it_misses_it():
    tests = simulated(48, 1e9, limit=80)
    with pytest.warns(bs.DataWarning, match="misses the tests.*fatigue_limit=True"):
        line = bs.SNCurve().fit(tests, **ROLES, **QUICK)
    fit = bs.SNCurve(fatigue_limit=True).fit(tests, **ROLES, **QUICK)
    assert fit.draws("fatigue_limit").mean() == pytest.approx(80, abs=6)
    assert float(fit.log_likelihood()[1, 7].sum()) == pytest.approx(pymc_log_likelihood(fit, 1, 7), rel=1e-6)
    assert fit.log_likelihood().mean() > line.log_likelihood().mean() + 0.2
    assert not fit.check(quiet=True).problems
    below = fit.predict(pd.DataFrame({"mpa": [50.0]}))
    assert (below["median"].item(), below["extrapolated"].item()) == (np.inf, True)


def test_measured_tests_give_the_known_fits(measured_data):
    laminate, steel = (
        pd.read_csv(measured_data / "sn_curves" / f"{name}.csv") for name in ("laminate", "pylife_sample")
    )
    roles = ("stress_mpa", "cycles", "runout")
    stress, cycles, runout = (laminate[role].to_numpy() for role in roles)
    for best, expected in (([106.27, 16.05, 0.523], -99.44), ([37.18, 5.1, 0.289, 214.0, 0.031], -86.22)):
        found = Law(*np.array(best)[:, None]).log_probability(np, special.erfc, stress, cycles, runout == 1)
        assert found.sum() + np.log(cycles[runout == 0]).sum() == pytest.approx(expected, abs=0.15)
    with pytest.warns(bs.DataWarning, match="No specimen failed after 895000"):
        bs.SNCurve().fit(steel, *roles, **QUICK)
    low, high = np.quantile(
        bs.SNCurve(fatigue_limit=True).fit(steel, *roles, **QUICK).draws("fatigue_limit"), [0.05, 0.95]
    )
    assert 310 < low < 335 < high < 350


def test_uneven_scatter_unmarked_run_outs_and_failures_at_one_stress_are_warned_of():
    uneven = simulated(48, 1e9).eval("n = n * (n * mpa**3 / 2e12) ** (4 * (mpa < 100))")
    with pytest.warns(bs.DataWarning, match="scatter more at low"):
        bs.SNCurve().fit(uneven, **ROLES, **QUICK)
    with pytest.warns(bs.DataWarning, match="exactly 2e.06 cycles.*runout="):
        bs.SNCurve().fit(simulated(24, 2e6), "mpa", "n", **QUICK)
    with pytest.warns(bs.DataWarning, match="failures are at one stress"):
        bs.SNCurve().fit(simulated(24, 2e5), **ROLES, **QUICK)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"mpa": -1.0}, "'mpa' has a value that is not positive"),
        ({"n": 0}, "'n' has a value that is not positive"),
        ({"runout": 1}, "All the rows are run-outs"),
        ({"runout": 2}, "other than 0 and 1"),
        ({"runout": np.arange(12) > 1}, "at least 3 rows that failed"),
        ({"mpa": 100.0}, "single stress level"),
        ({"lab": "one"}, "only one batch"),
    ],
)
def test_tests_that_cannot_give_a_curve_are_refused(change, words):
    with pytest.raises(bs.InputError, match=words):
        bs.SNCurve().fit(simulated(12, 1e9).assign(**change), **ROLES, group="lab")


def test_a_saved_curve_answers_as_it_did():
    (path,) = (Path(__file__).parents[2] / "fixtures").glob("format*/sn_curve.nc")
    found = bs.load(path).predict(pd.DataFrame({"mpa": [120.0], "lab": "1"}))
    assert [found[name].item() for name in ("lower", "upper")] == pytest.approx([1.6707e07, 7.9743e07], rel=1e-3)


@pytest.mark.parametrize(
    ("name", "stress", "cycles", "quantile"),
    [
        ("sn-en1993-71", 71, 2e6, 0.05),
        ("sn-en1993-80", 0.737 * 80, 5e6, 0.05),
        ("sn-en1993-80", 0.405 * 80, 1e8, 0.05),
        ("sn-en1993-80", 0.404 * 80, np.inf, 0.05),
        ("sn-dnv-d-air", 90, 2e6, 0.023),
        ("sn-dnv-d-seawater", 83.4, 1e6, 0.023),
    ],
)
def test_design_curves_pass_through_the_standards_points_as_their_quantiles(name, stress, cycles, quantile):
    found = bs.load_spec(name).predict(pd.DataFrame({"stress": [stress]}), ci_prob=1 - 2 * quantile)
    assert [found["design"].item(), found["lower"].item()] == pytest.approx([cycles, cycles], rel=0.01)
    assert f"{100 * quantile:g} % quantile" in bs.catalogue()[name]


def test_every_dnv_class_has_its_tabulated_fatigue_limit_and_knees():
    limits = {"B1": 106.97, "B2": 93.59, "C": 73.1, "C1": 65.5, "C2": 58.48, "D": 52.63, "E": 46.78, "F": 41.52}
    limits |= {"F1": 36.84, "F3": 32.75, "G": 29.24, "W1": 26.32, "W2": 23.39, "W3": 21.05}
    for detail, limit in limits.items():
        for where, knee in (("air", 7), ("seawater", 6)):
            lines = bs.DesignCurve(standard=f"DNV-RP-C203 {where}", detail=detail)._lines
            assert lines.log10_life(np.array(limit)) == pytest.approx(7, abs=0.002)
            assert (lines.first - knee) / lines.slope == pytest.approx((lines.second - knee) / 5, abs=0.001)
    with pytest.raises(bs.InputError, match="Unknown detail"):
        bs.DesignCurve(standard="EN 1993-1-9", detail="D")
    with pytest.raises(bs.InputError, match="not fitted"):
        bs.load_spec("sn-dnv-d-air").fit(None)
