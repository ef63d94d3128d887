"""The ways in which a verdict could reassure wrongly or tell half the story, each on simulated records."""

import numpy as np
import pandas as pd
import pytest

import bayes_shm as bs
from bayes_shm.models.baseline._blind_spots import _steps_of
from benchmarks._troubled import wander
from tests.monitoring.test_monitor import FEATURES, SD, later, probability, shifted

SHORT = {"chains": 2, "draws": 60, "tune": 40, "random_seed": 1, "progressbar": False}
pytestmark = pytest.mark.filterwarnings("ignore:.*cannot be judged", "ignore:.*no slow state")


def daily(n, seed=2):
    return later(n, seed, years=n / 365).assign(time=pd.date_range("2020-01-01", periods=n))


TABLE = daily(865)
NEW = TABLE[365:].reset_index(drop=True)


@pytest.fixture(scope="module")
def fit(exact):
    return exact.fit(TABLE[:365], FEATURES, ["temp"], "time", draws=200, random_seed=1)


def noisier(table, factor, first, last=None, features=FEATURES, seed=0):
    rows, noise = np.arange(len(table)), np.random.default_rng(seed).normal(size=(len(table), 3)) * SD
    noise *= np.sqrt(factor**2 - 1) * ((rows >= first) & (rows < (last or len(table))))[:, None]
    return table.assign(**{name: table[name] + noise[:, FEATURES.index(name)] for name in features})


@pytest.mark.parametrize("name", ["exact", "default"])
def test_an_undeclared_step_in_training_is_dated_with_its_cure_and_never_clear(exact, name):
    spec, table = exact if name == "exact" else bs.Baseline(), shifted(TABLE, 10, 200)
    with pytest.warns(bs.DataWarning, match=r"step at 2020-07-19 00:00, of 'f1' by \+0.0[34].*\['2020-07-19'\]"):
        blind = spec.fit(table[:365], FEATURES, ["temp"], "time", **SHORT)
    for rows in (table[365:400], shifted(table, 10, 380)[365:400]):
        verdict = bs.report.verdict(blind, rows)
        assert (verdict.status != "clear", "step at 2020-07-19" in str(verdict)) == (True, True)


def test_each_of_two_steps_is_named_and_declaring_them_is_the_cure(exact):
    table, times = shifted(shifted(TABLE, 10, 120), -12, 250), ["2020-04-30", "2020-09-07"]
    with pytest.warns(bs.DataWarning, match="hold a step"):
        problems = " ".join(exact.fit(table[:365], FEATURES, ["temp"], "time", **SHORT).check(quiet=True).problems)
    assert all(f"interventions=['{time}']" in problems for time in times)
    assert exact.fit(table[:365], FEATURES, ["temp"], "time", interventions=times, **SHORT)._blind_spots == []


@pytest.mark.filterwarnings("error:.*hold a step")
@pytest.mark.parametrize("span", [10, 60, 300])
def test_wander_and_creep_are_no_step(exact, span):
    for seed in range(5):
        table = TABLE[:365].copy()
        table[FEATURES] += (4 * wander((365, 3), span, np.random.default_rng(seed)) + np.c_[:365] / 30) * SD
        exact.fit(table, FEATURES, ["temp"], "time", draws=50, random_seed=1)


def test_smooth_wander_in_a_short_record_is_hardly_ever_a_step():
    rng = np.random.default_rng(0)
    basis = np.linalg.qr(np.column_stack([np.ones(60), np.arange(60)]))[0]
    runs = (wander((60,), 15, rng) + 0.05 * rng.normal(size=60) for _ in range(200))
    assert np.mean([bool(_steps_of(values, basis, 10, np.inf)) for values in runs]) <= 0.02


def test_outliers_that_widen_the_band_are_named_and_never_clear(exact):
    table = TABLE.assign(f1=TABLE["f1"].mask(TABLE.index.isin([10, 100, 200]), 0))
    with pytest.warns(
        bs.DataWarning, match="3 training row.* of 'f1'.* 2020-01-11 00:00, 2020-04-10 00:00 and 2020-07"
    ):
        blind = exact.fit(table[:300], FEATURES, ["temp"], "time", draws=200, random_seed=1)
    verdict = bs.report.verdict(blind, table[300:400].assign(f1=0.95 * table["f1"]))
    assert (verdict.status != "clear", "tails='student'" in str(verdict)) == (True, True)
    assert "hold outliers" in blind.check(folds=2, quiet=True).problems[0]


def test_the_status_follows_the_probability_between_clear_and_changed(fit):
    rows = shifted(NEW[:90], 1.7, 40)
    found = probability(fit, rows)
    seen = {}
    for name, (low, high) in {"clear": (0, 0.2), "cannot_tell": (0.2, 0.5), "unusual": (0.5, 0.95)}.items():
        last = 40 + np.argmax((low < found[40:]) & (found[40:] < high))
        seen[name] = bs.report.verdict(fit, rows[: last + 1], false_alarm_rate=1e-9)
    assert [verdict.status for verdict in seen.values()] == list(seen)
    assert seen["unusual"].headline == "A lasting change is more likely than not."


def test_the_latest_records_must_be_judged_and_are_dated(fit):
    rows = shifted(NEW, 8, 400).assign(temp=NEW["temp"].where(NEW.index < 400))
    verdict = bs.report.verdict(fit, rows)
    assert (verdict.status, verdict.latest) == ("cannot_tell", NEW["time"][399])
    assert "100 of the latest 100 records, from 2022-02-04 00:00 on, could not" in str(verdict)
    assert "The latest record that was judged is of 2022-02-03 00:00." in str(verdict)
    assert bs.report.verdict(fit, rows[:403]).status == "clear"


def test_a_band_too_wide_in_the_latest_records_alone(fit):
    hot = NEW[:100].assign(temp=NEW["temp"].where(NEW.index < 88, 200.0))
    hot.loc[88:, FEATURES] += (fit.predict(hot[88:])["mean"] - fit.predict(NEW[88:100])["mean"]).to_numpy()
    assert "times as wide as in those of training" in str(bs.report.verdict(fit, hot))


@pytest.mark.parametrize("split", [False, True])
def test_a_gap_is_told_and_an_onset_within_it_spans_it(fit, split):
    before, after, edges = NEW[:100], NEW[220:300], NEW["time"][[99, 220]].tolist()

    def judged(rows):
        state = fit.monitor(before) if split else None
        return bs.report.verdict(fit, rows if split else pd.concat([before, rows]), state=state)

    quiet = judged(after)
    assert (quiet.status, quiet.gaps[["start", "end"]].to_numpy().tolist()) == ("clear", [edges])
    assert "not watched between 2021-04-09 00:00 and 2021-08-08 00:00" in str(quiet)
    assert "not watched" not in str(bs.report.verdict(fit, NEW[300:320], state=quiet.evidence))
    assert np.isinf(quiet.evidence["detectable"].sel(record=221)).all()
    (event,) = judged(shifted(after, 8, 0)).events.itertuples()
    assert edges[0] == event.onset_lower < event.onset < event.onset_upper == edges[1]


def test_a_shift_in_the_first_record_may_date_from_the_end_of_training(fit):
    (event,) = fit.events(fit.monitor(shifted(NEW[100:140], 8, 0))).itertuples()
    assert (event.onset_lower, event.onset_upper) == (TABLE["time"][364], NEW["time"][100])


def test_an_event_lists_every_feature_that_moved_with_its_unit(fit):
    rows = shifted(shifted(NEW[:100], -9, 50), 4, 50, feature="f3")
    rows.attrs["units"] = {"f3": "mm"}
    verdict = bs.report.verdict(fit, rows, units={"f1": "Hz"})
    (event,) = verdict.events.itertuples()
    assert event.sizes == pytest.approx({"f1": -9 * SD[0], "f3": 4 * SD[2]}, rel=0.1)
    assert event.moved == f"f1 by {event.sizes['f1']:+.3g} Hz and f3 by {event.sizes['f3']:+.3g} mm"
    assert verdict.headline == f"A lasting change has very probably begun: {event.moved}."


def test_an_event_that_has_ended_is_the_headline_of_its_run_and_of_no_later_one(fit):
    rows = shifted(NEW[:200], 10, 50, 100)
    for first in (0, 100):
        verdict = bs.report.verdict(fit, rows[first:150], state=fit.monitor(rows[:first]) if first else None)
        assert verdict.status == "unusual"
        assert verdict.headline.startswith("A shift lasted from 2021-02-19 00:00 to 2021-04-10 00:00, and has ended")
    assert bs.report.verdict(fit, rows[150:], state=verdict.evidence).status == "clear"


@pytest.mark.parametrize("factor", [2, 3])
def test_more_noise_is_an_event_of_its_own_kind_within_100_records(fit, factor):
    runs = [noisier(later(200, seed).assign(time=NEW["time"][:200]), factor, 100, seed=seed) for seed in range(10)]
    events = [fit.events(fit.monitor(rows)) for rows in runs]
    assert sum(own["kind"].tolist() == ["scatter"] for own in events) >= 9
    assert pd.concat(events)["size"].median() == pytest.approx(factor, rel=0.2)


def test_a_change_of_scatter_is_dated_blamed_resumed_and_ended(fit):
    rows, sensors = noisier(NEW, 4, 100, 300, ["f2"]), {"A": ["f1", "f3"], "B": ["f2"]}
    first = bs.report.verdict(fit, rows[:250], sensors=sensors)
    assert (first.status, first.headline) == ("unusual", "The scatter of f2 has changed.")
    events = fit.events(fit.monitor(rows[250:], state=first.evidence))
    pd.testing.assert_frame_equal(events, fit.events(fit.monitor(rows, sensors=sensors)))
    (event,) = events.itertuples()
    assert (event.kind, event.outcome, event.cause, list(event.sizes)) == ("scatter", "ended", "sensor B", ["f2"])
    assert event.onset_lower <= NEW["time"][100] <= event.onset_upper
    assert abs(event.end - NEW["time"][300]) < pd.Timedelta(days=15)


def test_a_channel_that_goes_quiet_is_an_event_but_a_passing_burst_of_noise_is_not(fit):
    mean = fit.predict(NEW[:200])["mean"].sel(feature="f1").to_numpy()
    quiet = NEW[:200].assign(f1=mean + (NEW["f1"][:200] - mean) * np.where(np.arange(200) < 100, 1, 0.2))
    (event,) = fit.events(fit.monitor(quiet)).itertuples()
    assert (event.kind, event.size) == ("scatter", pytest.approx(0.2, abs=0.1))
    assert "scatter" not in set(fit.events(fit.monitor(noisier(NEW[:200], 5, 100, 125)))["kind"])


def test_scatter_that_comes_and_goes_in_training_is_no_event(exact):
    table = daily(1500)
    for first in range(100, 1500, 200):
        table = noisier(table, 2.5, first, first + 80, seed=first)
    unsteady = exact.fit(table[:900], FEATURES, ["temp"], "time", draws=100, random_seed=1)
    assert unsteady.events(unsteady.monitor(noisier(daily(1100)[900:], 2.5, 0))).empty


def test_the_probability_never_rises_with_min_change(exact):
    training = shifted(shifted(later(600, 1, years=2), 3, 100, 160), -5, 400, 440)
    fit, rows = exact.fit(training, FEATURES, ["temp"], draws=200, random_seed=1), shifted(later(400), 4, 100)
    rows["f2"] += np.linspace(0, 2 * SD[1], 400)
    found = np.array([probability(fit, rows, min_change=size * SD[0]) for size in (0.2, 0.5, 1, 2, 3, 3.8, 5, 8)])
    assert (np.diff(found, axis=0) < 1e-9).all()
    assert found[0, -1] > 0.5 > found[-1, -1]


def test_without_declared_sensors_none_has_a_probability(fit):
    rows = NEW[:100].assign(f2=NEW["f2"].where(NEW.index < 50, 5.0), f3=NEW["f3"].where(NEW.index < 50))
    events = fit.events(fit.monitor(rows)).set_index("kind")
    assert {"lost", "stuck"} <= set(events.index)
    assert (events["sensor"].isna().all(), events["structure"]["lost"]) == (True, 1)


def test_a_sensor_is_blamed_though_the_structure_had_already_strayed_a_little(fit):
    rows = shifted(shifted(shifted(NEW[:200], 2.5, 30), 2.5, 30, feature="f3"), 12, 120, feature="f2")
    evidence = fit.monitor(
        rows, sensors={name: [name] for name in FEATURES}, min_change=dict(zip(FEATURES, 4 * SD, strict=True))
    )
    (event,) = fit.events(evidence).itertuples()
    assert (event.cause, event.cause_probability > 0.5) == ("sensor f2", True)


@pytest.fixture(scope="module")
def fleet():
    table = pd.concat([daily(160, seed).assign(mast=f"M{seed}") for seed in range(10)])
    spec = bs.Baseline(trend="linear", tails="normal", scatter="constant", serial=False)
    settings = SHORT | {"chains": 4, "draws": 500}
    return spec.fit(table[table.index < 80], ["f1"], ["temp"], "time", "mast", **settings), table[table.index >= 80]


def test_members_that_step_on_the_same_day_get_one_common_cause(fleet):
    fit, new = fleet
    verdict = bs.report.verdict(fit, new.assign(f1=new["f1"] + 8 * SD[0] * (new.index >= 110)))
    assert set(verdict.events["cause"]) == {"one common to 10 structures"}
    assert str(verdict).count("likeliest cause") == 1
    np.testing.assert_allclose(verdict.events[["structure", "condition", "stuck", "common"]].sum(axis=1), 1)
    apart = new["mast"].map({"M0": 90, "M1": 130}).to_numpy() <= new.index
    assert bs.report.verdict(fit, new.assign(f1=new["f1"] + 8 * SD[0] * apart)).events["common"].tolist() == [0, 0]


def test_a_silent_member_is_named_and_forbids_clear_unless_it_is_not_expected(fleet):
    fit, new = fleet
    others = new[new["mast"] != "M3"]
    verdict = bs.report.verdict(fit, others)
    assert verdict.headline == "These records cannot tell whether there is damage in M3."
    assert "M3: No record has been judged since training" in str(verdict)
    assert bs.report.verdict(fit, others, members=sorted(set(others["mast"]))).status == "clear"
    state = fit.monitor(new[new.index < 100])
    soon, late = (bs.report.verdict(fit, others[others.index.isin(range(100, end))], state=state) for end in (103, 160))
    assert (soon.status, soon.structures["status"]["M3"], late.status) == ("clear", "silent", "cannot_tell")
    assert "M3: No record has been judged since 2020-04-09 00:00" in str(late)


def test_a_member_that_changed_and_fell_silent_is_still_changed(fleet):
    fit, new = fleet
    state = fit.monitor(new.assign(f1=new["f1"] + 8 * SD[0] * (new["mast"] == "M3"))[new.index < 120])
    verdict = bs.report.verdict(fit, new[(new["mast"] != "M3") & (new.index >= 120)], state=state)
    assert verdict.headline == "A lasting change has very probably begun in M3."
