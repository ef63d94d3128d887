"""The probability of a shift: what it shrugs off, what it follows, and its state."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import special

import bayes_shm as bs
from benchmarks._troubled import wander
from tests.models.contract import QUICK

FEATURES, SD = ["f1", "f2", "f3"], np.array([0.004, 0.01, 0.016])


def later(n=300, seed=2, **options):
    return bs.simulate.monitoring_table(n, response="linear", random_seed=seed, **options)


def shifted(table, size, first, last=None, feature="f1"):
    """By that many deviations of the white noise."""
    rows = np.arange(len(table))
    inside = (rows >= first) & (rows < (last or len(table)))
    return table.assign(**{feature: table[feature] + size * SD[FEATURES.index(feature)] * inside})


def probability(fit, table, **options):
    return fit.monitor(table, **options)["damage_probability"].to_numpy()


def test_a_step_too_small_for_single_alarms_is_found_dated_and_sized(exact_fit):
    new = later(damaged_from=200, shift=1.5)
    evidence = exact_fit.monitor(new)
    assert float(exact_fit.score(new)["alarm"][200:].mean()) < 0.2
    assert float(evidence["damage_probability"][:200].max()) < 0.5
    assert float(evidence["damage_probability"][235:].min()) > 0.95
    last = evidence.isel(record=-1)
    assert float(last["onset_age"]) == pytest.approx(99, abs=4)
    assert float(last["onset_age_lower"]) <= 99 <= float(last["onset_age_upper"])
    truth = np.array([-0.006, 0, 0])
    assert (abs(last["change"] - truth) < last["change_upper"] - last["change_lower"]).all()
    assert float(last["change_upper"][0]) < -0.004


@pytest.mark.parametrize("size", [8, 24, 1e3, 1e9])
def test_a_plain_step_is_dated_to_its_first_record_and_believed_within_a_dozen(exact_fit, size):
    evidence = exact_fit.monitor(shifted(later(150), size, 100))
    assert float(evidence["damage_probability"][111:].min()) > 0.95
    for name in ("onset_age", "onset_age_lower", "onset_age_upper"):
        np.testing.assert_array_equal(evidence[name][102:], np.arange(2, 50))


def test_a_slow_drift_is_found(exact_fit):
    new = later(700)
    new["f2"] -= 0.01 * np.maximum(np.arange(700) - 200, 0) / 200
    found = probability(exact_fit, new)
    assert found[:200].max() < 0.5 < 0.95 < found[520:].min()


def test_min_change_sets_the_amount_that_matters(exact_fit):
    new = shifted(later(), 3, 100)
    assert probability(exact_fit, new, min_change={"f1": 2 * SD[0]})[-1] > 0.99
    assert probability(exact_fit, new, min_change={"f1": 4 * SD[0]})[130:].max() < 0.01
    assert probability(exact_fit, new, min_change={"f1": np.inf}).max() < 0.1
    assert probability(exact_fit, shifted(new, 3, 100, feature="f2"), min_change={"f1": np.inf})[-1] > 0.99
    assert probability(exact_fit, new, min_change=0.1).max() < 0.01
    small = shifted(later(600), 0.5, 100)
    assert probability(exact_fit, small)[-1] < 0.05 < 0.95 < probability(exact_fit, small, min_change=SD[0] / 4)[-1]


def test_the_default_amount_is_a_deviation_given_the_other_features(exact_fit, healthy):
    given_others = np.linalg.inv(0.7 * np.eye(3) + 0.3)[0, 0] ** -0.5 * SD
    np.testing.assert_allclose(exact_fit.monitor(healthy[:1])["min_change"], given_others, rtol=0.1)


@pytest.mark.parametrize("length", [1, 3, 5])
@pytest.mark.parametrize("size", [5, 30, -1e4, 1e30])
def test_bursts_of_outliers_are_shrugged_off(exact_fit, length, size):
    found = probability(exact_fit, shifted(shifted(later(200), size, 0, length), size, 100, 100 + length))
    assert found.max() < (0.15 if length < 5 else 0.5)
    assert found[110:].max() < 0.05


def test_two_outliers_across_a_gap_are_no_change_but_a_few_days_of_them_are(exact):
    table = later(420).assign(time=np.arange(420.0))
    fit, new = exact.fit(table[:400], FEATURES, ["temp"], time="time", random_seed=1), shifted(table[400:], 20, 10)
    found = probability(fit, new.assign(time=400 + 1000.0 * np.arange(20)))
    assert found[11] < 0.5 < 0.95 < found[13]
    assert probability(fit, new)[13] < 0.5


def test_a_moderate_episode_of_a_dozen_records_passes(exact_fit):
    assert probability(exact_fit, shifted(later(), 3, 100, 112)).max() < 0.7


def test_an_episode_does_not_last_months_however_sparse_the_records(exact):
    def after_twelve(step):
        table = shifted(later(412), 4, 400).assign(time=pd.date_range("2020", periods=412, freq=step))
        return probability(exact.fit(table[:400], FEATURES, ["temp"], "time", random_seed=1), table[400:])[-1]

    assert after_twelve("1h") < 0.8 < 0.95 < after_twelve("10D")


def test_episodes_in_training_are_learnt_up_to_their_size(exact):
    table = later(1500, years=3)
    with pytest.warns(bs.DataWarning, match="no slow state"):
        fit = exact.fit(shifted(shifted(table, 4, 300, 360), -4, 900, 950), FEATURES, ["temp"], random_seed=1)
        assert probability(fit, fit.data).max() < 0.5
        assert probability(fit, shifted(later(), 4, 100, 150)).max() < 0.5
        assert probability(fit, shifted(later(400), 4, 100))[-1] > 0.95
        assert probability(fit, shifted(later(), 9, 100))[210] > 0.95


@pytest.mark.filterwarnings("ignore:.*no slow state")
def test_an_episode_within_another_is_learnt_too(exact):
    table = shifted(shifted(later(1500, years=3), 8, 300, 420), 3, 340, 380, "f2")
    assert probability(exact.fit(table, FEATURES, ["temp"], random_seed=1), table).max() < 0.5


@pytest.fixture(scope="module")
def wandering():
    table = later(2500, years=5)
    table[FEATURES] += 1.5 * wander((2500, 1), 40, np.random.default_rng(0)) * SD
    return bs.Baseline().fit(table[:1000], FEATURES, ["temp"], **QUICK), table[1000:].reset_index(drop=True)


def test_the_posteriors_slow_state_is_not_taken_for_change(wandering):
    fit, new = wandering
    assert probability(fit, new).max() < 0.5
    assert probability(fit, new, min_change=SD[0]).max() < 0.5


def test_the_default_amount_counts_the_slow_state_three_times(wandering):
    fit, new = wandering
    amount = fit.monitor(new[:1], min_change={"f2": np.inf, "f3": np.inf})["min_change"][0]
    assert float(amount) == pytest.approx(np.hypot(1, 3 * 1.5) * SD[0], rel=0.25)


def test_creep_no_larger_than_the_slow_state_is_not_taken_for_change(wandering):
    fit, new = wandering
    crept = new.assign(
        **{name: new[name] + 2.5 * sd * new.index / len(new) for name, sd in zip(FEATURES, SD, strict=True)}
    )
    assert probability(fit, crept, min_change=SD[0]).max() < 0.5


@pytest.mark.parametrize("missing", [[], ["f3"]])
def test_a_step_across_the_wander_counts_and_one_within_it_does_not(wandering, missing):
    fit, new = wandering
    new = new[:300].assign(**dict.fromkeys(missing, np.nan))
    along = shifted(shifted(shifted(new, 3, 200), 3, 200, feature="f2"), 3, 200, feature="f3")
    across = fit.monitor(shifted(new, -5, 200))
    assert probability(fit, along).max() < 0.5
    assert (
        float(across["damage_probability"][:200].max()) < 0.5 < 0.95 < float(across["damage_probability"][225:].min())
    )
    assert float(across["change"][-1, 0]) == pytest.approx(-0.02, rel=0.25)


def test_a_shift_in_a_feature_that_has_also_grown_noisy_stays_known(wandering):
    fit, new = wandering
    noise = np.random.default_rng(0).normal(0, 5 * SD[0], len(new)) * (new.index >= 100)
    assert (probability(fit, shifted(new.assign(f1=new["f1"] + noise), 8, 100))[200:] > 0.5).mean() > 0.97


def test_a_curved_first_summer_is_not_taken_for_change(exact):
    table = later(1200, years=2)
    table[FEATURES] += np.outer(np.maximum(table["temp"] - 14, 0) ** 2 * 3e-5, [2, 5, 8])
    fit = exact.fit(table[table["temp"] < 10], FEATURES, ["temp"], random_seed=1)
    summer = table[table["temp"] >= 10]
    assert probability(fit, summer).max() < 0.5
    assert probability(fit, shifted(summer, -3, 300))[-1] > 0.95


@pytest.mark.parametrize("n", [30, 150])
def test_a_shift_of_the_detectable_size_is_found_and_half_of_it_is_not(exact_fit, n):
    sizes = exact_fit.monitor(later(n), min_change=1e-4)["detectable"].sel(feature="f1") / SD[0]
    assert np.isinf(sizes[:10]).all()

    def found(size):
        runs = (shifted(later(n, seed), float(size), 0) for seed in range(20))
        return np.mean([probability(exact_fit, run, min_change=1e-4)[-1] >= 0.95 for run in runs])

    assert found(sizes[-1] / 2) < 0.5 < 0.85 <= found(sizes[-1])


def test_resuming_from_a_saved_state_gives_identical_results(exact, tmp_path):
    table = later(500, damaged_from=400, shift=5, years=2)
    fit = exact.replace(lags={"temp": [100]}).fit(table[:350], FEATURES, ["temp"], time="time", random_seed=1)
    table.loc[360, "f1"] = table.loc[405:430, "f3"] = np.nan
    options = {"min_change": {"f2": 0.02}, "repairs": [table["time"][460]], "sensors": {"A": ["f1"], "B": ["f2", "f3"]}}
    whole, first = fit.monitor(table[350:], **options), fit.monitor(table[350:410], **options)
    first.to_netcdf(tmp_path / "state.nc", engine="h5netcdf")
    fit.save(tmp_path / "fit.nc")
    rest = bs.load(tmp_path / "fit.nc").monitor(table[410:], state=xr.load_dataset(tmp_path / "state.nc"))
    xr.testing.assert_allclose(xr.concat([first, rest], "record"), whole, rtol=1e-7)
    pd.testing.assert_frame_equal(fit.events(rest), fit.events(whole))
    assert {"shift", "lost", "new level"} == set(fit.events(rest)["kind"])
    with pytest.raises(bs.InputError, match="time order"):
        fit.monitor(table[400:], state=first)


def test_a_state_saved_in_format_4_resumes():
    fixtures = Path(__file__).parents[1] / "fixtures"
    fit, state = bs.load(fixtures / "format1/baseline_exact.nc"), (fixtures / "format4/monitor_state.json").read_text()
    table = fit.data.assign(f1=fit.data["f1"] + 0.02 * (np.arange(60) >= 15))
    np.testing.assert_allclose(probability(fit, table[40:], state=state), probability(fit, table)[40:], atol=0.01)


def test_the_state_does_not_grow(exact_fit):
    short, long = (len(exact_fit.monitor(later(n)).attrs["state"]) for n in (300, 6000))
    assert long < 1.01 * short


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"min_change": 0}, "min_change must be a positive"),
        ({"min_change": {"f1": "large"}}, "for 'f1' it is 'large'"),
        ({"min_change": {"f9": 1}}, "Unknown feature in min_change 'f9'"),
        ({"sensors": ["f1"]}, "sensors must give the features"),
        ({"sensors": {"A": ["f1", "f9"]}}, "Unknown feature in sensors 'f9'"),
        ({"repairs": ["soon"]}, "Each of repairs needs a time"),
        ({"repairs": ["2021-05-20"]}, "holds numbers, so repairs must too"),
        ({"repairs": [{"time": 3, "features": ["f1"]}]}, "afresh in all features"),
        ({"repairs": [{"time": 3, "group": "A"}]}, "the fit has no group"),
        ({"alarm_probability": 95}, "alarm_probability"),
    ],
)
def test_bad_options_are_refused(exact_fit, healthy, options, words):
    with pytest.raises(bs.InputError, match=words):
        exact_fit.monitor(healthy[:5], **options)


def test_bad_states_are_refused(exact, exact_fit, healthy):
    state = exact_fit.monitor(healthy[:5])
    text = state.attrs["state"]
    with pytest.raises(bs.InputError, match="another fit"):
        exact.fit(healthy, FEATURES, ["temp"], random_seed=2).monitor(healthy, state=state)
    with pytest.raises(bs.InputError, match="change_rate"):
        exact_fit.monitor(healthy, state=state, change_rate=0.01)
    with pytest.raises(bs.InputError, match="newer bayes_shm"):
        exact_fit.monitor(healthy, state=text.replace('"format": 4', '"format": 5'))
    for broken in (text[:-20], text[:2000] + text[2040:], exact_fit.score(healthy)):
        with pytest.raises(bs.InputError, match="no earlier result"):
            exact_fit.monitor(healthy, state=broken)


def test_a_higher_rate_of_change_raises_the_odds_in_proportion(exact_fit):
    usual, high = (exact_fit.monitor(later(3), change_rate=rate)["log_odds"] for rate in (1e-6, 1e-5))
    np.testing.assert_allclose(special.expit(high) / special.expit(usual), 10, rtol=0.01)


def test_a_row_without_conditions_adds_no_evidence(exact_fit):
    new = later(40)
    gappy = new.assign(temp=new["temp"].where(new.index != 7))
    with pytest.warns(bs.DataWarning, match="1 of 40"):
        evidence = exact_fit.monitor(gappy)
    assert np.isnan(evidence["damage_probability"][7])
    xr.testing.assert_allclose(evidence.drop_sel(record=7), exact_fit.monitor(new.drop(index=7)))


def test_the_priors_are_frozen_and_print_with_their_meanings(exact_fit):
    assert "change_rate = 0.0001: the rate of lasting changes" in str(exact_fit.monitor_priors)
    with pytest.raises(AttributeError):
        exact_fit.monitor_priors.change_rate = 0.5
