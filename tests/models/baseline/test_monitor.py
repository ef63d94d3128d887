import numpy as np
import pytest
import xarray as xr
from scipy import special, stats

import bayes_shm as bs
from bayes_shm.models.baseline._change_filter import ChangeFilter, Record
from bayes_shm.models.baseline._wander import correlated_gram, fit_tails, fit_wander

FEATURES = ["f1", "f2", "f3"]


def later(n=300, seed=2, **options):
    return bs.simulate.monitoring_table(n, response="linear", random_seed=seed, **options)


def test_odds_are_those_of_a_direct_gaussian_calculation():
    values = np.random.default_rng(0).normal(size=10) + 1.5 * (np.arange(10) > 4)
    state = ChangeFilter(1, 1)
    for value in values:
        noise = np.array([0.5]), np.array([[0.8]]), np.array([0.9])
        state.update(Record(np.array([value]), np.ones(1), *noise, 1.0, outlier_limit=np.inf, nu=1e12), np.log(0.01))
        log_odds = state.posterior()[0]
    time = np.arange(10)
    healthy = 0.5 * np.eye(10) + 0.64 * 0.9 ** np.abs(time - time[:, None])
    terms = [
        np.log(0.01 * chance / size / 3.875)
        + stats.multivariate_normal(cov=healthy + size**2 * np.outer(shape, shape)).logpdf(values)
        for onset in time
        for chance, shape in ((0.75, time >= onset), (0.25, np.maximum(time - onset + 1, 0) / 200))
        for size in (0.5, 1, 2, 4, 8)
    ]
    assert log_odds == pytest.approx(special.logsumexp(terms) - stats.multivariate_normal(cov=healthy).logpdf(values))


def test_a_step_too_small_for_single_alarms_is_found_dated_and_sized(exact_fit):
    new = later(damaged_from=200, shift=1.5)
    evidence = exact_fit.monitor(new)
    assert float(exact_fit.score(new)["alarm"][200:].mean()) < 0.2
    assert float(evidence["damage_probability"][:200].max()) < 0.5
    assert float(evidence["damage_probability"][230:].min()) > 0.95
    last = evidence.isel(record=-1)
    assert float(last["onset_age"]) == pytest.approx(99, abs=4)
    truth = np.array([-0.006, 0, 0])
    assert (abs(last["change"] - truth) < last["change_upper"] - last["change_lower"]).all()
    assert float(last["change_upper"][0]) < -0.004


def test_a_slow_drift_is_found(exact_fit):
    new = later(600)
    new["f2"] -= 0.01 * np.maximum(np.arange(600) - 200, 0) / 200
    probability = exact_fit.monitor(new)["damage_probability"]
    assert float(probability[:200].max()) < 0.5 < 0.95 < float(probability[480:].min())


def test_single_outliers_are_shrugged_off(exact_fit):
    new = later()
    new.loc[[0, 50, 120, 200], "f1"] += [0.1, 0.02, 1.0, -100.0]
    assert float(exact_fit.monitor(new)["damage_probability"].max()) < 0.2


def test_serial_correlation_is_not_taken_for_change(exact):
    table = later(2500, autocorrelation=0.85, years=5)
    fit = exact.fit(table[:1000], FEATURES, ["temp"], random_seed=1)
    assert float(fit.monitor(table[1000:])["damage_probability"].max()) < 0.95


def test_a_curved_first_summer_is_not_taken_for_change(exact):
    table = later(1200, years=2)
    table[FEATURES] += np.outer(np.maximum(table["temp"] - 14, 0) ** 2 * 3e-5, [2, 5, 8])
    fit = exact.fit(table[table["temp"] < 10], FEATURES, ["temp"], random_seed=1)
    summer = table[table["temp"] >= 10].copy()
    assert float(fit.monitor(summer)["damage_probability"].max()) < 0.5
    summer.loc[summer.index[300:], "f1"] -= 0.012
    assert float(fit.monitor(summer)["damage_probability"][-1]) > 0.95


@pytest.mark.parametrize("nu", [4, 9, 1000])
def test_the_tails_of_the_noise_are_recovered(nu):
    count = np.resize([2, 3], 20_000)
    distance = 0.7 * count * stats.f(count, nu).rvs(random_state=1)
    assert fit_tails(distance, count) == (nu, pytest.approx(0.7, rel=0.03))


def test_resuming_from_a_saved_state_gives_identical_results(exact, tmp_path):
    table = later(500, damaged_from=420, years=2)
    fit = exact.replace(lags={"temp": [100]}).fit(table[:350], FEATURES, ["temp"], time="time", random_seed=1)
    table.loc[360, "f1"] = np.nan
    whole, first = fit.monitor(table[350:]), fit.monitor(table[350:410])
    first.to_netcdf(tmp_path / "state.nc", engine="h5netcdf")
    fit.save(tmp_path / "fit.nc")
    rest = bs.load(tmp_path / "fit.nc").monitor(table[410:], state=xr.load_dataset(tmp_path / "state.nc"))
    xr.testing.assert_allclose(xr.concat([first, rest], "record"), whole, rtol=1e-10)
    assert len(rest.attrs["state"]) < 1.2 * len(first.attrs["state"])
    with pytest.raises(bs.InputError, match="time order"):
        fit.monitor(table[400:], state=first)


def test_bad_states_are_refused(exact, exact_fit, healthy):
    state = exact_fit.monitor(healthy[:5])
    with pytest.raises(bs.InputError, match="another fit"):
        exact.fit(healthy, FEATURES, ["temp"], random_seed=2).monitor(healthy, state=state)
    with pytest.raises(bs.InputError, match="change_rate"):
        exact_fit.monitor(healthy, state=state, change_rate=0.01)
    with pytest.raises(bs.InputError, match="earlier result"):
        exact_fit.monitor(healthy, state=state.attrs["state"][:-20])


def test_a_row_without_conditions_adds_no_evidence(exact_fit):
    new = later(40)
    gappy = new.assign(temp=new["temp"].where(new.index != 7))
    with pytest.warns(bs.DataWarning, match="1 of 40"):
        evidence = exact_fit.monitor(gappy)
    assert np.isnan(evidence["damage_probability"][7])
    xr.testing.assert_allclose(evidence.drop_sel(record=7), exact_fit.monitor(new.drop(index=7)))


def test_wander_is_split_by_time_scale():
    rng = np.random.default_rng(1)
    slow = np.convolve(rng.normal(size=40_000), np.exp(-np.arange(400) / 32), "valid")
    series = (slow / slow.std() + rng.normal(0, 2, len(slow)))[:, None]
    wander = fit_wander(series, np.ones_like(series), [np.arange(len(series))])
    assert wander.white[0] == pytest.approx(4, rel=0.05)
    assert wander.variances[0, wander.spans == 32] == pytest.approx(1, abs=0.25)
    x, lags = rng.normal(size=(30, 2)), np.abs(np.arange(30) - np.arange(30)[:, None])
    np.testing.assert_allclose(correlated_gram(x, 8, [np.arange(30)]), x.T @ np.exp(-lags / 8) @ x)
