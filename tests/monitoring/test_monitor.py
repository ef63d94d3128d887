"""The probability of a shift: its mathematics, what it shrugs off, what it follows, and its state."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import integrate, special, stats

import bayes_shm as bs
from bayes_shm.models.baseline._monitored import Records
from bayes_shm.monitoring._change_filter import advance
from bayes_shm.monitoring._change_prior import DURATIONS, change_prior, student_scales
from bayes_shm.monitoring._hypotheses import LASTING, LEVEL, SLOW, Pool
from bayes_shm.monitoring._shift import Answers, Question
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


def filtered(values, prior, *, white=0.5, slow=0.8, decay=0.9, least=1e-9, whitener=None, student=None):
    """The answers for values (record, feature) that have white noise and one slow state in each component."""
    n, size = values.shape
    whitener, loading = np.eye(size) if whitener is None else whitener, np.zeros((n, size, LASTING))
    loading[:, :, SLOW], loading[:, :, LEVEL:] = slow, 1
    noise = np.full((n, size), white), loading, np.full((n, LEVEL), decay), np.ones(n)
    scales = student or (np.ones(1), np.zeros(1))
    records = Records(np.nan_to_num(values) @ whitener.T, ~np.isnan(values), *noise, whitener, *scales)
    root, answers = np.linalg.inv(whitener), Answers.empty(n, size)
    question = Question(root, np.full(size, least), np.zeros((size, size)), 0.05, 1.645)
    advance(Pool.healthy(size, LASTING), prior, records, 0, question, answers)
    return answers


def only_steps(lasting, passing=0.0):
    """A prior with steps of deviation 3 alone, of which some pass after the second of the durations."""
    prior = change_prior(0.0, wanders=False)
    prior.rates[:], prior.reach[1] = 0, (0, np.inf)
    prior.rates[1, [1, -1]] = passing, lasting
    return prior._replace(ending=0.0)


def test_odds_are_those_of_a_direct_gaussian_calculation():
    values, time = np.random.default_rng(0).normal(size=7) + 2.5 * (np.arange(7) > 3), np.arange(7)
    healthy = 0.5 * np.eye(7) + 0.64 * 0.9 ** np.abs(time - time[:, None])
    weights, matters = [], []
    for onset in time:
        step = 3.0 * (time >= onset)
        solved = np.linalg.solve(whole := healthy + np.outer(step, step), 3 * step)
        weights.append(1e-7 * stats.multivariate_normal(cov=whole).pdf(values))
        matters.append(stats.norm(abs(solved @ values), np.sqrt(9 - 3 * solved @ step)).sf(1.0))
    odds = np.dot(weights, matters) / stats.multivariate_normal(cov=healthy).pdf(values)
    assert filtered(values[:, None], only_steps(1e-7), least=1.0).log_odds[-1] == pytest.approx(np.log(odds), abs=1e-3)


def test_a_sure_step_lasts_with_the_odds_of_its_rate_against_those_still_passing():
    answers = filtered(np.repeat([0.0, 3.0], [5, 6])[:, None], only_steps(1e-4, 1e-2), white=1e-3, slow=0.0)
    ages = np.arange(6)
    np.testing.assert_allclose(answers.log_odds[5:], np.log(1e-2) + (ages / DURATIONS[1]) ** 2, atol=0.02)


def test_a_missing_feature_is_integrated_out():
    whitener, values = np.array([[1.0, 0.7], [-0.4, 1.2]]), np.array([[2.5, np.nan]])
    variance = np.linalg.inv(whitener.T @ whitener)[0, 0]
    factor = stats.norm.pdf(2.5, 0, np.sqrt(variance * (1.14 + 9))) / stats.norm.pdf(2.5, 0, np.sqrt(variance * 1.14))
    matters = stats.norm.cdf(2.5 * 9 / 10.14 / np.sqrt(variance * 9 * 1.14 / 10.14))
    found = filtered(values, only_steps(1e-7), whitener=whitener)
    assert np.exp(found.log_odds[0]) == pytest.approx(1e-7 * factor * matters, rel=0.15)
    assert found.change[0, 0, 0] == pytest.approx(2.5 * 9 / 10.14)


@pytest.mark.parametrize("value", [0.5, 3.0, 8.0])
def test_the_noise_has_students_tails(value):
    healthy = stats.t(4).pdf(value)
    step = integrate.quad(lambda size: stats.t(4).pdf(value - size) * stats.norm.pdf(size, 0, 3), -30, 30)[0]
    found = filtered(np.array([[value]]), only_steps(1e-7), white=1.0, slow=0.0, student=student_scales(4, 1))
    mean, square = found.change[0, :, 0]
    matters = stats.norm.cdf(mean / np.sqrt(square - mean**2))
    assert np.exp(found.log_odds[0]) == pytest.approx(1e-7 * step / healthy * matters, rel=0.03)


def test_the_slow_state_may_jump_within_its_range():
    def log_odds(level, wanders):
        values = np.repeat([0.0, level], 40)[:, None] + np.random.default_rng(0).normal(0, 0.01, (80, 1))
        return filtered(values, change_prior(1e-4, wanders=wanders), white=1e-4, slow=1.0, decay=0.9999).log_odds[-1]

    assert log_odds(1.5, wanders=True) < -2 < 3 < min(log_odds(1.5, wanders=False), log_odds(8.0, wanders=True))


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
        exact_fit.monitor(healthy, state=text.replace('"format": 3', '"format": 4'))
    for broken in (text[:-20], text[:2000] + text[2040:], exact_fit.score(healthy)):
        with pytest.raises(bs.InputError, match="earlier result"):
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
