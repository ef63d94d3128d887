"""Changes in turn, repairs, faulty channels and causes; and simulated years, in short."""

import numpy as np
import pandas as pd
import pytest

import bayes_shm as bs
from bayes_shm.monitoring._channels import Runs, StillLimits, follow, run_limit
from bayes_shm.monitoring._events import Log
from benchmarks._long_records import YEAR, Structure
from benchmarks._monitor_trials import delays, false_events, first_causes, forecasts
from tests.monitoring.test_monitor import FEATURES, SD, later, probability, shifted

LINEAR = bs.Baseline(trend="linear", scatter="constant", lags={}, season=False, drift=False)
SHORT = {"chains": 1, "draws": 60, "tune": 60, "random_seed": 1, "progressbar": False}


def story(fit, table, *columns, **options):
    events = fit.events(fit.monitor(table, **options))
    return [tuple(row) for row in events[list(columns)].fillna(-1).to_numpy()]


def test_no_events_give_an_empty_table_with_every_column(exact_fit):
    none, one = (exact_fit.events(exact_fit.monitor(shifted(later(100), size, 50))) for size in (0, 9))
    assert (len(none), len(one)) == (0, 1)
    assert list(none) == list(one)


def test_a_change_that_ends_comes_down_and_the_next_is_found(exact_fit):
    new = shifted(shifted(later(400), -8, 50, 150), 6, 300, feature="f2")
    found = probability(exact_fit, new)
    assert found[152:300].max() < 0.1 < 0.95 < min(found[65:150].min(), found[320:].min())
    assert story(exact_fit, new, "feature", "onset", "end", "outcome") == [
        ("f1", 50, 150, "ended"),
        ("f2", 300, -1, "open"),
    ]
    events = exact_fit.events(exact_fit.monitor(new, ci_prob=0.99))
    assert ((events["size_lower"] < [-8 * SD[0], 6 * SD[1]]) & ([-8 * SD[0], 6 * SD[1]] < events["size_upper"])).all()
    assert (events["size_upper"] - events["size_lower"] < 0.8 * SD[:2]).all()
    assert found[events["detected"].astype(int) - 1].max() < 0.95 <= found[events["detected"].astype(int)].min()


def test_changes_on_top_of_one_another_are_separate_events(exact_fit):
    new = shifted(shifted(shifted(later(500), 8, 50), 8, 150), 8, 250, feature="f3")
    assert story(exact_fit, new, "onset", "end", "outcome") == [
        (50, 150, "followed"),
        (150, 250, "followed"),
        (250, -1, "open"),
    ]
    np.testing.assert_allclose(exact_fit.events(exact_fit.monitor(new))["size"] / SD[0], [8, 16, 16], rtol=0.05)


def test_when_a_second_change_ends_the_first_is_open_again(exact_fit):
    new = shifted(shifted(later(400), 8, 50), 8, 150, 250, feature="f2")
    assert story(exact_fit, new, "onset", "end", "outcome") == [(50, -1, "open"), (150, 250, "ended")]


def test_outliers_during_a_change_neither_end_it_nor_begin_another(exact_fit):
    new = shifted(shifted(shifted(later(), 8, 50), -8, 120, 122), 30, 200, 203, feature="f2")
    assert story(exact_fit, new, "onset", "outcome") == [(50, "open")]
    assert probability(exact_fit, new)[130:].min() > 0.95


def test_a_violent_drift_that_stops_is_then_known_as_well_as_a_step(exact_fit):
    new = later(600)
    walk = np.cumsum(np.random.default_rng(1).normal(1, 8.0, 600) * (new.index < 200))
    evidence = exact_fit.monitor(
        new.assign(**{name: new[name] + sd * walk for name, sd in zip(FEATURES, SD, strict=True)})[:300]
    )
    assert float((evidence["change_upper"] - evidence["change_lower"])[-1, 0]) < 0.6 * SD[0]


def test_after_a_repair_a_new_level_is_learnt_and_the_next_damage_is_seen(exact_fit):
    new = shifted(shifted(shifted(later(400), -8, 50, 150), 5, 150), -4, 300)
    evidence = exact_fit.monitor(new, repairs=[150])
    found = evidence["damage_probability"].to_numpy()
    assert found[150:300].max() < 0.1 < 0.95 < min(found[149], found[325:].min(), probability(exact_fit, new)[200])
    assert np.flatnonzero(evidence["repaired"]).tolist() == [150]
    np.testing.assert_allclose(evidence["offset"][[149, -1], 0] / SD[0], [0, 5], atol=0.3)
    assert float(evidence["change"][-1, 0]) / SD[0] == pytest.approx(-4, abs=0.4)
    assert np.isinf(evidence["detectable"][155]).all() and np.isfinite(evidence["detectable"][149]).all()
    expected = [("shift", 50, 150, "repaired"), ("new level", 150, -1, "open"), ("shift", 300, -1, "open")]
    assert story(exact_fit, new, "kind", "onset", "end", "outcome", repairs=[150]) == expected


def test_a_repair_to_the_old_level_or_with_an_outlier_leaves_no_new_level(exact_fit):
    new = shifted(shifted(later(), -8, 50, 150), 20, 150, 151, feature="f2")
    evidence = exact_fit.monitor(new, repairs=150)
    assert float(evidence["damage_probability"][150:].max()) < 0.1
    assert (abs(evidence["offset"][-1]) < 0.05 * SD).all()


def test_a_new_level_is_reported_only_once_it_is_sure():
    log = Log([], [0, 3], [0, 3])
    log.note_level(0, 0.0, np.array([[[2.0], [variance]] for variance in (4, 1, 0.2, 0.1)]), np.eye(1), np.ones(1))
    assert [event.detected for event in log.events] == [2]


def test_a_repair_declared_a_little_early_leaves_no_level_but_one_that_fails_later_is_a_shift(exact_fit):
    first = exact_fit.monitor(shifted(later(), 8, 100, 120)[:115], repairs=[100])
    assert exact_fit.events(first)["kind"].tolist() == ["new level"]
    assert story(exact_fit, shifted(later(), 8, 100, 120)[115:], "kind", state=first) == []
    assert story(exact_fit, shifted(later(400), 8, 100, 350), "kind", repairs=[100]) == [("new level",), ("shift",)]


@pytest.fixture(scope="module")
def fleet():
    table = pd.concat([later(500, seed, years=2).assign(mast=name) for seed, name in enumerate("AB")]).sort_index()
    table["time"] = table["time"].dt.tz_localize("UTC").dt.tz_convert("Europe/Berlin")
    spec = bs.Baseline(trend="linear", tails="normal", scatter="constant", serial=False)
    return spec.fit(table.loc[:299], FEATURES, ["temp"], "time", "mast", **SHORT), table.loc[300:]


def test_in_a_fleet_a_repair_is_of_one_structure_and_events_are_dated_in_its_zone(fleet):
    fit, new = fleet
    new, times = new.assign(f1=new["f1"] + 8 * SD[0] * (new.index >= 350)), new["time"][::2]
    repairs = [{"time": times[420], "group": "B"}]
    expected = [
        ("A", "shift", times[350], "open"),
        ("B", "shift", times[350], "repaired"),
        ("B", "new level", times[420], "open"),
    ]
    assert (
        sorted(story(fit, new, "group", "kind", "onset", "outcome", repairs=repairs), key=lambda row: row[::2])
        == expected
    )
    assert str(fit.events(fit.monitor(new))["onset"].dt.tz) == "Europe/Berlin"
    with pytest.raises(bs.InputError, match="Unknown group in repairs 'C'"):
        fit.monitor(new, repairs=[{"time": times[420], "group": "C"}])


def test_a_repair_within_training_hides_nothing_and_a_late_one_is_announced(fleet):
    fit, new = fleet
    new = new.assign(f1=new["f1"] + 8 * SD[0])
    first = fit.monitor(new.loc[:399], repairs=[fit.data["time"].iloc[100]])
    assert float(first["damage_probability"][-1]) > 0.95
    with pytest.warns(bs.DataWarning, match="earlier than records already monitored"):
        assert probability(fit, new.loc[400:], state=first, repairs=[new["time"][380].iloc[0]]).max() < 0.1


@pytest.mark.parametrize(("level", "noise"), [(0, 0), (0, 0.02), (50, 0)])
def test_a_stuck_channel_is_reported_and_left_out(exact_fit, level, noise):
    new = later()
    new.loc[100:199, "f2"] = new["f2"][100] + SD[1] * (level + noise * np.random.default_rng(0).normal(size=100))
    evidence = exact_fit.monitor(new)
    assert np.flatnonzero(evidence["stuck"].any("record")).tolist() == [1]
    assert set(story(exact_fit, new, "cause", "onset", "stuck")) == {("a stuck channel, f2", 100, 1)}
    assert ("stuck", 200) in story(exact_fit, new, "kind", "end")
    assert float(evidence["damage_probability"][205 if level else 0 :].max()) < 0.5
    assert probability(exact_fit, shifted(new, 6, 150))[190] > 0.95


@pytest.mark.parametrize("lost", [True, False])
def test_a_shift_does_not_end_because_its_feature_goes_out_of_sight(exact_fit, lost):
    new = shifted(later(), 8, 50, feature="f2")
    new.loc[150:, "f2"] = np.nan if lost else new["f2"][150]
    assert probability(exact_fit, new)[70:].min() > 0.95
    assert story(exact_fit, new, "outcome", "cause")[0] == ("open", "the structure")


def test_a_record_whose_only_feature_is_stuck_is_not_judged(exact, healthy):
    with pytest.warns(bs.DataWarning, match="have only stuck features"):
        evidence = exact.fit(healthy, ["f1"], ["temp"], random_seed=1).monitor(later(40).assign(f1=4.0))
    assert not evidence["scored"][20:].any()


def test_a_plateau_and_coarse_rounding_are_not_stuck(exact):
    def turbine(seed, span):
        table = later(1500, seed)
        wind = pd.Series(np.random.default_rng(seed).normal(size=1500)).ewm(span=span).mean() * np.sqrt(span)
        return table.assign(temp=np.minimum(wind, 1), f1=np.where(wind > 1, 1, wind + table["f1"].diff() * 20).round(3))

    fit = exact.fit(turbine(1, 4), ["f1"], ["temp"], random_seed=1)
    assert not fit.monitor(turbine(2, 200))["stuck"].any()
    rounded = later(3000, years=3).round({"f1": 2})
    assert not exact.fit(rounded[:1000], FEATURES, ["temp"], random_seed=1).monitor(rounded[1000:])["stuck"].any()


def test_a_run_must_be_unlikely_and_far_longer_than_any_in_training():
    absent = np.zeros((1000, 2))
    absent[::20] = 1
    absent[500:510, 1] = np.arange(1, 11)
    assert run_limit(absent).tolist() == [7, 30]  # 0.05 ** 7 is the first power under 1e-8


def test_no_run_is_too_long_at_a_value_where_training_often_stood_still():
    values = np.random.default_rng(0).uniform(0, 1, (2000, 1))
    values[np.arange(2000) % 200 < 15] = 2.0
    limits = StillLimits(follow(values, np.full_like(values, 0.01), Runs.none(1)))
    assert limits(np.array([[0.5], [2.0]])).ravel().tolist() == [8, np.inf]


def test_a_feature_is_lost_only_when_absent_for_longer_than_training_makes_plausible(exact, exact_fit, healthy):
    new = later()
    new.loc[100:114, "f3"] = np.nan
    assert story(exact_fit, new, "kind", "feature", "onset", "end", "cause") == [
        ("lost", "f3", 100, 115, "the structure")
    ]
    assert story(exact_fit, new, "cause", sensors={"A": FEATURES[:2], "B": ["f3"]}) == [("sensor B",)]
    assert story(exact_fit, new, "cause", sensors={"A": FEATURES[:1], "B": FEATURES[1:]}) == [("the structure",)]
    for absent in (healthy.index % 2 == 0, (healthy.index > 50) & (healthy.index < 58)):
        gappy = exact.fit(healthy.assign(f3=healthy["f3"].mask(absent)), FEATURES, ["temp"], **SHORT)
        assert story(gappy, new, "kind") == []


def test_causes_that_cannot_be_told_apart_are_said_to_be_so(exact, exact_fit, healthy):
    new = shifted(later(150), 8, 50)
    alone = exact.fit(healthy, ["f1"], ["temp"], random_seed=1)
    ((cause, stated, note),) = story(alone, new, "cause", "cause_probability", "note", sensors={"A": ["f1"]})
    assert stated < 0.6
    assert all(name in note for name in ("cannot tell", "the structure", "sensor A", "the sensor of temp"))
    ((cause, sensor, note),) = story(exact_fit, new, "cause", "sensor", "note")
    assert (cause, sensor) == ("the structure", -1)
    assert "No sensors are declared" in note


def test_a_second_change_is_blamed_for_its_own_part(exact_fit):
    sensors, new = {name.upper(): [name] for name in FEATURES}, shifted(shifted(later(), 9, 50), 9, 150, feature="f2")
    assert story(exact_fit, new, "cause", sensors=sensors) == [("sensor F1",), ("sensor F2",)]


def test_a_thermometer_is_blamed_though_the_shift_is_not_quite_along_its_slope(exact_fit):
    new = later(200)
    along = exact_fit.predict(new[:2].assign(temp=[0, 30]))["mean"].diff("record")[0].to_numpy()
    new.loc[50:, FEATURES] += along * [1.08, 0.92, 1]
    assert story(exact_fit, new, "cause") == [("the sensor of temp",)]


def test_a_stuck_thermometer_is_blamed_for_what_follows(exact_fit):
    new = later(300)
    events = exact_fit.events(exact_fit.monitor(new.assign(temp=new["temp"].where(new.index < 20, new["temp"][20]))))
    assert set(events["cause"]) == {"the sensor of temp"}
    assert events["cause_probability"].min() > 0.95
    assert events["note"].str.contains("readings of temp were stuck").all()


def test_the_right_cause_comes_first_among_six_sensors():
    structure = Structure(7, size=6)
    fit = LINEAR.fit(structure.healthy(3000), structure.features, ["temp"], "time", **SHORT)
    trials = (
        pd.DataFrame(first_causes(fit, structure, 40), columns=["cause", "right", "stated"]).groupby("cause").mean()
    )
    assert trials["right"].min() >= 0.9
    assert trials["stated"][["sensor", "condition"]].between(0.6, 0.9).all()  # damage can look like either


@pytest.fixture(scope="module")
def year():
    structure = Structure(3, size=2, slow=0.3)
    return LINEAR.fit(structure.healthy(YEAR), structure.features, ["temp"], "time", **SHORT), structure


def test_ten_simulated_years_have_at_most_one_false_event(year):
    assert probability(year[0], year[0].data).max() < 0.5
    assert len(false_events(*year, years=10)) <= 1


def test_stated_probabilities_come_true(year):
    stated = pd.concat([forecasts(*year, 2000, 5e-4, 1.5) for _ in range(20)])
    low, middle, high = stated.groupby(pd.cut(stated["stated"], [-1, 0.05, 0.95, 1])).mean().to_numpy()
    assert low[1] < 0.03 < 0.98 < high[1]
    assert middle[1] == pytest.approx(middle[0], abs=0.2)


def test_the_delay_is_shorter_than_any_charts(year):
    assert delays(*year, YEAR, healthy_runs=20, shifted_runs=8).mean(axis=1).idxmin() == "monitor"
