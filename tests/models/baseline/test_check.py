"""A fit's check of itself, and the least change that it would catch."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import bayes_shm as bs
from tests.models.contract import QUICK

FEATURES = ["f1", "f2", "f3"]


def problems(fit):
    return " ".join(fit.check(quiet=True).problems)


def test_a_sound_fit_has_no_problem_and_prints_its_tables(exact_fit, healthy, capsys):
    found = exact_fit.check()
    printed = capsys.readouterr().out
    assert found.problems == []
    assert all(words in printed for words in ("variance", "95 % band", "held out", "regression", "None found"))
    assert found.terms.loc["f1", "temp"] == pytest.approx(1 - 0.004**2 / healthy["f1"].var(), abs=0.02)
    assert found.terms.sum(axis=1).to_numpy() == pytest.approx(1, abs=0.02)
    assert found.features.loc["f1", "band"] == pytest.approx(2 * 1.96 * 0.004, rel=0.1)
    assert found.features.loc["f1", "range"] == np.ptp(healthy["f1"])
    assert found.blocks["rows"].tolist() == [100] * 4
    assert found.ranges.loc["temp", "rows"].sum() == 400
    assert found.monitor < 0.5


def test_the_comparator_is_plain_regression_on_the_same_blocks():
    table = bs.simulate.monitoring_table(400, n_features=1, response="knee", years=0.5, random_seed=1)
    found = bs.Baseline().fit(table, ["f1"], ["temp"], **QUICK).check(folds=2, quiet=True)
    line = np.polyfit(table["temp"][200:], table["f1"][200:], 1)
    residual = table["f1"] - np.polyval(line, table["temp"])
    expected = (residual[:200].abs() > stats.norm.ppf(0.995) * residual[200:].std(ddof=0)).mean()
    assert found.blocks["regression"].iloc[0] == pytest.approx(expected) != 0
    assert {"temp curve", "slow state", "white noise"} <= set(found.terms)


def test_a_change_in_the_training_rows_is_reported(exact):
    table = bs.simulate.monitoring_table(400, response="linear", years=4, damaged_from=300, shift=6, random_seed=1)
    with pytest.warns(bs.DataWarning, match="no slow state"):
        (fit := exact.fit(table, FEATURES, ["temp"], random_seed=1)).monitor(table)
    assert "most of all in block 4 of 4" in problems(fit)
    assert "monitor finds a change in the training rows" in problems(fit)


def test_a_range_of_a_condition_with_too_many_alarms_is_reported(exact):
    table = bs.simulate.monitoring_table(800, response="linear", years=4, random_seed=1)
    table["f1"] += (table["temp"] < -2) * np.random.default_rng(0).normal(0, 0.015, 800)
    found = problems(exact.fit(table, FEATURES, ["temp"], random_seed=1))
    assert "With temp in (-" in found
    assert "most of all" not in found


def test_ties_and_blocks_that_cannot_be_held_out_are_reported(exact, healthy):
    table = healthy.assign(f1=healthy["f1"].mask(healthy.index % 3 == 0, 2.0), wind=(healthy.index > 350) * 1.0)
    found = problems(exact.fit(table, FEATURES, ["temp", "wind"], random_seed=1))
    assert "Up to 34% of the values of 'f1' are one and the same" in found
    assert "Block 4 could not be held out, so it is unchecked: Column 'wind' is constant" in found


def test_a_fit_warns_when_it_is_blind_or_rejects_its_own_rows(healthy):
    def fitted(mu):
        spec = bs.Baseline(serial=False, tails="normal", priors={"sigma": bs.Prior("LogNormal", mu=mu, sigma=1e-3)})
        return spec.fit(healthy[:100], ["f1"], ["temp"], **QUICK)

    with pytest.warns(bs.DataWarning, match="band of 'f1' is up to .* times as wide.*longer record"):
        fitted(2.5)
    assert "times as wide" in problems(fitted(1.3))
    with pytest.warns(bs.DataWarning, match="beyond the fit's own 1 % limit"):
        fitted(-3)


def test_the_detectable_shift_is_that_of_the_noncentral_chi_square(exact):
    table = bs.simulate.monitoring_table(5000, response="linear", random_seed=1)
    fit = exact.fit(table, FEATURES, ["temp"], random_seed=1)
    shift = fit.detectable(pd.DataFrame({"temp": [10, 60]}), false_alarm_rate=0.02, power=0.8)
    needed = optimize.brentq(lambda size: stats.ncx2(3, size**2).sf(stats.chi2(3).isf(0.02)) - 0.8, 1, 9)
    given_others = np.linalg.inv(0.7 * np.eye(3) + 0.3)[0, 0] ** -0.5 * np.array([0.004, 0.01, 0.016])
    np.testing.assert_allclose(shift[0], needed * given_others, rtol=0.04)
    assert (shift[1] > 1.5 * shift[0]).all()
    assert shift.dims == ("record", "feature")
    with pytest.warns(bs.DataWarning, match="lack a condition"):
        assert fit.detectable(pd.DataFrame({"temp": [np.nan]})).isnull().all()
    with pytest.raises(bs.InputError, match="power must exceed"):
        fit.detectable(table, power=0.005)


def test_a_standard_error_raises_the_detectable_shift(healthy):
    table = healthy[:100].assign(se=0.001)
    fit = bs.Baseline(trend="linear").fit(table, ["f1"], ["temp"], errors={"f1": "se"}, **QUICK)
    assert fit.detectable(table[:1].assign(se=0.05)).item() > 5 * fit.detectable(table[["temp"]][:1]).item()
