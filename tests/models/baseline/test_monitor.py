import numpy as np
import pytest
import xarray as xr
from scipy import special, stats

import bayes_shm as bs
from bayes_shm.models.baseline._change_filter import ChangeFilter, Record
from benchmarks._troubled import wander
from tests.models.contract import QUICK

FEATURES = ["f1", "f2", "f3"]


def later(n=300, seed=2, **options):
    return bs.simulate.monitoring_table(n, response="linear", random_seed=seed, **options)


def test_odds_are_those_of_a_direct_gaussian_calculation():
    values = np.random.default_rng(0).normal(size=10) + 1.5 * (np.arange(10) > 4)
    state = ChangeFilter(1, 1)
    for value in values:
        noise = np.array([0.5]), np.array([[0.8]]), np.array([0.9])
        state.update(
            Record(np.array([value]), np.empty((1, 0)), *noise, 1.0, outlier_limit=np.inf, nu=1e12), np.log(0.01)
        )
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


@pytest.fixture(scope="module")
def wandering():
    table = later(2500, years=5)
    table[FEATURES] += 1.5 * wander((2500, 1), 40, np.random.default_rng(0)) * [0.004, 0.01, 0.016]
    return bs.Baseline().fit(table[:1000], FEATURES, ["temp"], **QUICK), table[1000:].reset_index(drop=True)


def test_the_posteriors_slow_state_is_not_taken_for_change(wandering, exact):
    fit, new = wandering
    assert float(fit.monitor(new)["damage_probability"].max()) < 0.5
    with pytest.warns(bs.DataWarning, match="no slow state"):
        assert float(exact.fit(fit.data, FEATURES, ["temp"]).monitor(new)["damage_probability"].max()) > 0.95


@pytest.mark.parametrize("missing", [[], ["f3"]])
def test_a_step_counts_only_beyond_the_range_of_healthy_wander(wandering, missing):
    fit, new = wandering
    new = new[:300].assign(**dict.fromkeys(missing, np.nan))
    small, large = (fit.monitor(new.assign(f1=new["f1"] - size * (new.index >= 200))) for size in (0.008, 0.04))
    assert float(small["damage_probability"].max()) < 0.5
    assert float(large["damage_probability"][:200].max()) < 0.5 < 0.95 < float(large["damage_probability"][205:].min())
    assert float(large["change"][-1, 0]) == pytest.approx(-0.04, rel=0.25)


def test_a_level_that_three_records_agree_on_is_weighed_against_the_states_range():
    def log_odds(level):
        state = ChangeFilter(1, 1)
        for value in [0.0] * 30 + [level] * 10:
            noise = np.array([1e-4]), np.array([[1.0]]), np.array([0.999])
            state.update(Record(np.array([value]), np.empty((1, 0)), *noise, 1.0, 6.6, 30.0), np.log(1e-4))
            found = state.posterior()[0]
        return found

    assert log_odds(1.5) < -3 < 3 < log_odds(8.0)


def test_a_curved_first_summer_is_not_taken_for_change(exact):
    table = later(1200, years=2)
    table[FEATURES] += np.outer(np.maximum(table["temp"] - 14, 0) ** 2 * 3e-5, [2, 5, 8])
    fit = exact.fit(table[table["temp"] < 10], FEATURES, ["temp"], random_seed=1)
    summer = table[table["temp"] >= 10].copy()
    assert float(fit.monitor(summer)["damage_probability"].max()) < 0.5
    summer.loc[summer.index[300:], "f1"] -= 0.012
    assert float(fit.monitor(summer)["damage_probability"][-1]) > 0.95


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
