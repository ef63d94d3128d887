"""Runs that share a state judge every row once, whenever it comes, and end where one run over all would."""

import functools
import io
import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import bayes_shm as bs
from bayes_shm.io.time._instants import time_keys
from bayes_shm.models import _loading
from bayes_shm.monitoring.resuming import _arrivals, _ledger

FIXTURES = Path(__file__).parents[2] / "fixtures"
LOAD_ONCE = functools.cache(bs.load)
SPEC = bs.load_spec("baseline-linear-exact")


def daily(days, seed=1):
    rng = np.random.default_rng(seed)
    temp = rng.uniform(2, 20, days).round(1)
    f1 = (4 - 0.002 * temp + rng.normal(0, 0.003, days)).round(4)
    return pd.DataFrame({"time": pd.date_range("2024-01-01", periods=days), "temp": temp, "f1": f1})


def lowered(table, rows, by=0.1):
    return table.assign(f1=table.f1 - by * table.index.isin(rows))


TABLE = daily(100)
NEW = TABLE[60:]
EVENT = lowered(NEW, [65, 66, 67])
FLEET = pd.concat([TABLE.assign(mast="A"), daily(100, seed=2).assign(mast="B")], ignore_index=True)


@pytest.fixture(scope="module")
def fits(tmp_path_factory):
    folder = tmp_path_factory.mktemp("fits")
    SPEC.fit(TABLE[:60], ["f1"], ["temp"], time="time", draws=50, random_seed=1).save(folder / "fit.nc")
    fleet = bs.Baseline(trend="linear", tails="normal", scatter="constant", serial=False, season=False)
    quick = {"draws": 60, "tune": 20, "chains": 1, "random_seed": 1, "progressbar": False}
    fleet.fit(FLEET[FLEET.index % 100 < 60], ["f1"], ["temp"], time="time", group="mast", **quick).save(
        folder / "fleet.nc"
    )
    return folder


class Scored:
    def __init__(self, done):
        self.status, self.said = done.status, done.err
        self.rows = pd.DataFrame(json.loads(done.out)["records"] if done.out else [])
        self.structures = {one["group"]: one["status"] for one in json.loads(done.out or "{}").get("structures", [])}
        self.days = [int(pd.Timestamp(time).day_of_year) - 1 for time in self.rows.get("time", pd.Series()).dropna()]


@pytest.fixture
def score(run, fits, monkeypatch):
    monkeypatch.setattr(_loading, "load", LOAD_ONCE)

    def score(table, options="--state s.json", fit="fit.nc"):
        table.to_csv("t.csv", index=False)
        return Scored(run(f"score {fits / fit} t.csv --format json {options}"))

    return score


@pytest.fixture
def _short_memory(monkeypatch):
    monkeypatch.setattr(_arrivals, "_MOST_RECENT", 6)
    monkeypatch.setattr(_ledger, "_BLOCK", 5)


def assert_as_one_run(scored, whole):
    both = scored.rows.merge(whole.rows, on=list(whole.rows.filter(["time", "mast"])))
    assert len(both) == len(scored.rows)
    for name in ("damage_probability", "p_value"):
        np.testing.assert_allclose(both[f"{name}_x"].astype(float), both[f"{name}_y"].astype(float), rtol=1e-6)


@pytest.mark.parametrize(
    "first",
    [EVENT[:11].drop([65, 66, 67]), EVENT[:11].assign(temp=EVENT.temp.drop([65, 66, 67]))],
    ids=["rows", "weather"],
)
def test_what_comes_late_is_judged_when_it_comes(score, first):
    assert score(first).status == 0
    second = score(EVENT[:13])
    assert (second.status, second.days) == (3, [65, 66, 67, 71, 72])
    assert second.rows.alarm.tolist() == [True, True, True, False, False]
    assert "3 row(s) from 2024-03-06 00:00 to 2024-03-08 00:00 arrived late" in second.said
    assert_as_one_run(second, score(EVENT[:13], ""))
    assert score(EVENT[:15]).days == [73, 74]


def test_an_alarm_is_not_raised_again_by_rows_that_are_only_replayed(score):
    spike = lowered(NEW, [70])
    assert score(spike[:20].drop(62)).status == 3
    assert score(spike[:22]).status == 0


@pytest.mark.usefixtures("_short_memory")
@pytest.mark.parametrize("deliveries", ["growing table", "new rows alone"])
def test_a_fleet_in_any_order_of_arrival_ends_as_one_run(score, deliveries):
    new = lowered(FLEET, range(185, 200), 0.008)[FLEET.index % 100 >= 60]
    delay = np.random.default_rng(1).integers(0, 25 if deliveries == "growing table" else 5, len(new))
    batch, seen = np.where(new.index % 100 < 99, (new.index % 100 + delay).to_numpy().clip(max=99) // 12, 8), []
    for number in np.unique(batch):
        last = score(new[batch <= number if deliveries == "growing table" else batch == number], fit="fleet.nc")
        seen += zip(last.rows.mast, last.days, strict=True)
    assert sorted(seen) == sorted(zip(new.mast, new.index % 100, strict=True))
    assert_as_one_run(last, score(new, "", fit="fleet.nc"))


def test_a_changed_structure_stays_changed_while_it_is_silent(score):
    new = lowered(FLEET, range(170, 200))[FLEET.index % 100 >= 60]
    assert score(new[new.index % 100 < 95], fit="fleet.nc").status == 3
    later = score(new.loc[95:99], fit="fleet.nc")
    assert (later.status, later.structures["B"]) == (3, "changed")
    assert score(new.loc[195:199], fit="fleet.nc").structures == {"B": "changed", "A": "silent"}


@pytest.mark.usefixtures("_short_memory")
def test_rows_too_late_for_the_evidence_are_still_scored_once(score):
    assert score(EVENT[:30].drop([65, 66, 67])).status == 0
    late = score(EVENT.loc[[65, 66, 67, 90]])
    assert (late.status, late.days, late.rows.alarm.sum()) == (3, [65, 66, 67, 90], 3)
    assert late.rows.damage_probability.isna().tolist() == [True, True, True, False]
    assert "3 row(s) from 2024-03-06 00:00 to 2024-03-08 00:00 came too late" in late.said
    assert score(EVENT[:32]).days == [91]


@pytest.mark.usefixtures("_short_memory")
def test_old_rows_that_never_get_their_weather_are_not_brought_up_again(score):
    blind = NEW.assign(temp=NEW.temp.drop(range(62, 70)))
    score(blind[:30])
    again = score(blind[:32])
    assert (again.status, again.days) == (0, [90, 91])
    assert score(NEW.loc[[63]]).days == [63]


@pytest.mark.usefixtures("_short_memory")
@pytest.mark.parametrize(("row", "again"), [(87, [87]), (66, [65, 66, 67, 68, 69])])
def test_corrected_values_take_the_place_of_the_old(score, row, again):
    score(lowered(NEW, [row])[:30])
    corrected = score(NEW[:32])
    assert (corrected.status, corrected.days, "corrected" in corrected.said) == (0, [*again, 90, 91], True)
    assert_as_one_run(corrected, score(NEW[:32], ""))
    assert score(NEW[:33]).days == [92]


@pytest.mark.usefixtures("_short_memory")
def test_an_old_correction_in_part_of_the_table_is_judged_once(score):
    score(NEW[:30])
    part = lowered(NEW, [71]).loc[68:]
    corrected = score(part.loc[:90])
    assert (corrected.status, corrected.days) == (3, [70, 71, 72, 73, 74, 90])
    assert score(part.loc[:91]).days == [91]


@pytest.mark.usefixtures("_short_memory")
def test_a_second_row_at_a_time_already_judged_is_new(score):
    score(NEW[:30])
    twice = pd.concat([NEW[:30], lowered(NEW, [64, 89]).loc[[64, 89]]])
    second = score(twice)
    assert (second.status, second.days, second.rows.alarm.all()) == (3, [64, 89], True)
    assert "logger stopped" in score(twice).said


def test_weather_that_is_always_late_does_not_stop_the_verdict(score):
    def until(end, late):
        return NEW[:end].assign(temp=NEW.temp[: end - late])

    score(until(20, 3))
    steady = score(until(23, 4))
    assert (steady.status, steady.days, "will be judged when those come" in steady.said) == (
        0,
        [77, 78, 80, 81, 82],
        True,
    )
    assert score(until(30, 11)).status == 4


def test_a_row_without_a_time_is_mentioned_once(score):
    table = NEW.assign(time=NEW.time.drop(62))
    assert "1 row(s) have no time" in score(table[:10]).said
    assert len(score(table[:12]).rows) == 2


@pytest.mark.usefixtures("_short_memory")
def test_a_repair_may_be_declared_after_the_event(score):
    moved, repair = lowered(NEW, range(66, 100)), "--repair 2024-03-07"
    assert score(moved[:30].drop(80)).status == 3
    shutil.copy("s.json", "copy.json")
    mended = score(moved[:32].drop(80), f"--state s.json {repair}")
    assert mended.status == 0
    assert_as_one_run(mended, score(moved[:32].drop(80), repair))
    late = score(moved.loc[[80]])
    assert (late.rows.alarm.tolist(), "too late" in late.said) == ([False], True)
    assert "new settings apply from 2024-03-25" in score(moved[30:32], f"--state copy.json {repair}").said


def test_late_rows_from_before_a_repair_raise_no_alarm(score):
    score(EVENT[:20].drop([65, 66, 67]), "--state s.json --repair 2024-03-10")
    late = score(EVENT[:22])
    assert (late.status, late.rows.alarm.sum(), "before a declared repair" in late.said) == (0, 3, True)


@pytest.mark.parametrize(
    ("rows", "options", "late"), [(TABLE[:80], "--since 2024-03-11", []), (TABLE[63:80], "", [60, 61, 62])]
)
def test_rows_from_before_monitoring_began_are_not_late(score, rows, options, late):
    score(rows, f"--state s.json {options}")
    second = score(TABLE[:81])
    assert (second.days, "before monitoring began" in second.said) == ([*late, 80], True)
    assert score(TABLE[:50]).status == 1


def test_a_state_belongs_to_one_fit(score):
    score(NEW[:5])
    other = score(FLEET[60:70], fit="fleet.nc")
    assert (other.status, "s.json comes from another fit" in other.said) == (1, True)
    Path("s.json").write_text('{"bayes_shm_state": 3}')
    assert "newer bayes_shm" in score(NEW).said


def test_a_bad_cell_or_a_wrong_year_does_not_cost_the_alarm(score):
    table = lowered(NEW, range(75, 100)).astype({"temp": object})
    table.loc[80, "temp"], table.loc[72, "time"] = "ERR", pd.Timestamp("2204-01-01")
    done = score(table, "--state s.json --last 100D")
    assert (done.status, done.structures, len(done.rows)) == (3, {"": "changed"}, 39)
    assert ("1 cell(s) of 'temp'" in done.said, "1 row(s) are set aside" in done.said) == (True, True)


@pytest.mark.usefixtures("_short_memory")
def test_rows_that_were_judged_under_a_wrong_year_leave_the_state(score):
    table = lowered(NEW, range(85, 100))
    score(table[:20].assign(time=table.time.mask(table.index >= 70, table.time + pd.Timedelta(days=365))))
    assert_as_one_run(healed := score(table), score(table, ""))
    assert (healed.structures, "taken out of the evidence" in healed.said) == ({"": "changed"}, True)


def test_single_rows_after_an_outage_are_judged_from_the_third(score):
    later = NEW.assign(time=NEW.time + pd.Timedelta(days=100))
    assert [len(score(later[k : k + 1]).rows) for k in range(4)] == [0, 0, 1, 1]


def test_a_state_that_was_edited_is_refused(score):
    score(NEW[:5])
    Path("s.json").write_text(Path("s.json").read_text().replace('"whole":true', '"whole":false'))
    assert "s.json is damaged, has been edited" in score(NEW).said


def test_ten_years_of_ten_minute_rows_take_little_room():
    keys = time_keys(pd.Series(pd.date_range("2020", "2030", freq="10min")))
    digests = np.random.default_rng(1).integers(-(2**63), 2**63, len(keys))
    marks = pd.DataFrame({"key": keys, "digest": digests, "ready": True})
    text = json.dumps(_ledger.Ledger(0).with_rows(marks.drop(1000)).to_plain())
    ledger = _ledger.Ledger.from_plain(json.loads(text))
    assert len(text) < 30_000
    assert marks.index[ledger.unseen(marks)].tolist() == [1000]


def test_the_rows_kept_are_bounded_by_their_values(score, monkeypatch):
    monkeypatch.setattr(_arrivals, "_MOST_VALUES", 80)
    monkeypatch.setattr(_arrivals, "_LEAST_RECENT", 2)
    score(FLEET[FLEET.index % 100 >= 60], fit="fleet.nc")
    assert len(json.loads(Path("s.json").read_text())["recent"]["f1"]["values"]) == 20


def test_two_interventions_at_unix_times_minutes_apart_get_two_offsets():
    table = TABLE.assign(time=1.7e9 + 600 * np.arange(100))
    spec = bs.Baseline(trend="linear", tails="normal", serial=False)
    quick = {"draws": 5, "tune": 5, "chains": 1, "progressbar": False}
    fit = spec.fit(table, ["f1"], ["temp"], "time", interventions=[1_700_030_000, 1_700_032_400], **quick)
    assert fit.draws("intervention").size == 5 * 2


def test_times_that_are_numbers_keep_their_order():
    keys = time_keys(pd.Series([-2.5, -1.0, -0.0, 0.0, 0.5, 7.0]))
    assert np.sign(np.diff(keys)).tolist() == [1, 1, 0, 1, 1]


@pytest.mark.parametrize("number", [1, 2])
def test_a_state_of_each_format_resumes(run, number):
    """Each has seen 60 rows of the simulated table but for the 56th, during a change that starts at the 21st."""
    shutil.copy(FIXTURES / f"format{number}" / "score_state.json", "s.json")
    command = f"score {FIXTURES}/format1/baseline_exact.nc {FIXTURES}/format1/score_table.csv"
    done, alone = run(f"{command} --state s.json --rows 1-61"), run(f"{command} --rows 61-61")
    rows = pd.read_csv(io.StringIO(done.out))
    assert (done.status, len(rows), "taken as judged" in done.err) == (3, number, number == 1)
    assert rows.damage_probability.iloc[-1] > 0.95 > 0.5 > pd.read_csv(io.StringIO(alone.out)).damage_probability[0]
    assert len(pd.read_csv(io.StringIO(run(f"{command} --state s.json").out))) == 2
