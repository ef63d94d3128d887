"""Filters, limits and the time column reach the library; `check` and `update` do what their methods do."""

import functools
import io
import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import bayes_shm as bs
from bayes_shm.cli._arguments import parse_declared
from bayes_shm.models.baseline import BaselineFit
from bayes_shm.report import _parts

TABLE = bs.simulate.monitoring_table(300, n_features=2, response="linear", damaged_from=270, years=2, random_seed=2)
FIT = "fit table.csv --model baseline-linear-exact --features 'f*' --conditions temp --seed 1 --draws 50"


@pytest.fixture
def fitted(run):
    TABLE.to_csv("table.csv", index=False)
    assert run(f"{FIT} --rows 1-200").status == 0
    return bs.load("fit.nc")


def test_limits_are_read_as_the_library_takes_them():
    repairs = ["2024-05-20", "T3=2024-05-20T12:00+02:00", "150", "{time = 2024-06-01, features = ['f1']}"]
    assert parse_declared(["f1=0.02", "a=b = 1e-3"], repairs, ["deck=f1, f2", "deck=f3"]) == {
        "min_change": {"f1": 0.02, "a=b": 0.001},
        "repairs": [
            {"time": "2024-05-20"},
            {"time": "2024-05-20T10:00:00", "group": "T3"},
            {"time": 150},
            {"time": "2024-06-01", "features": ["f1"]},
        ],
        "sensors": {"deck": ["f1", "f2", "f3"]},
    }


def test_limits_and_filters_give_what_the_library_gives(run, fitted):
    repair = f"{TABLE.time[280]:%Y-%m-%dT%H:%M}"
    flags = f"--min-change 0.01 --repair {repair} --sensor a=f1 --sensor b=f2 --where 'temp < 15'"
    result = json.loads(run(f"score fit.nc table.csv --rows 201- --format json {flags}").out)
    limits = {"min_change": 0.01, "repairs": [repair], "sensors": {"a": ["f1"], "b": ["f2"]}}
    direct = bs.report.verdict(fitted, TABLE[200:].query("temp < 15"), **limits)
    np.testing.assert_allclose(
        pd.DataFrame(result["records"]).damage_probability, direct.evidence["damage_probability"], rtol=1e-5
    )
    assert [event["cause"] for event in result["events"]] == direct.events["cause"].tolist() != []


def test_a_band_too_wide_for_the_change_that_matters_cannot_tell(run, fitted):
    done = run("score fit.nc table.csv --rows 201-203 --min-change 1e-5")
    assert (done.status, "min_change" in done.err) == (4, False)


def test_the_time_column_reaches_the_reader(run):
    """The times are counts, which only the named column is read as; and another column of dates runs backwards."""
    taken = TABLE.time.dt.as_unit("s").astype("int64")
    table = TABLE.drop(columns="time").assign(date=TABLE.time.array[::-1], taken=taken)
    table.to_csv("table.csv", index=False)
    assert run(f"{FIT} --time taken --read date_format=unix --rows 1-200").status == 0
    assert bs.load("fit.nc").data["taken"].tolist() == TABLE.time[:200].tolist()
    scores = run("score fit.nc table.csv --read date_format=unix --rows 201-")
    assert pd.to_datetime(pd.read_csv(io.StringIO(scores.out)).taken).tolist() == TABLE.time[200:].tolist()
    table.rename(columns={"taken": "clock"}).to_csv("other.csv", index=False)
    assert run("score fit.nc other.csv --read date_format=unix --rows 201- --time clock").out == scores.out
    assert "holds dates in only one" in run("score fit.nc table.csv --state s.json").err


def test_check_tells_a_sound_fit_from_one_with_problems(run, fitted):
    sound = run("check fit.nc --folds 3")
    assert (sound.status, "3 of 3" in sound.out, "None found." in sound.out) == (0, True, True)
    TABLE.assign(f1=TABLE.f1 + 0.3 * (TABLE.index >= 260)).to_csv("table.csv", index=False)
    run(FIT)
    unsound = run("check fit.nc --folds 2")
    assert (unsound.status, "--intervention" in unsound.out, "interventions" in unsound.out) == (4, True, False)
    shutil.copy(Path(__file__).parents[1] / "fixtures" / "format1" / "damage_index.nc", "fit.nc")
    other = run("check fit.nc")
    assert (other.status, "Only the sampling" in other.out) == (0 if bs.load("fit.nc").diagnostics.ok else 4, True)
    assert "--folds goes with" in run("check fit.nc --folds 2").err
    assert "go with the fit of a Baseline" in run("score fit.nc table.csv --repair 2024-01-01").err
    assert "Only a Baseline" in run("update fit.nc table.csv").err


def test_reports_check_each_fit_once(run, fitted, monkeypatch):
    checked, findings = [], fitted.check(folds=2, quiet=True)
    monkeypatch.setattr(BaselineFit, "check", lambda *_, **__: checked.append(1) or findings)
    monkeypatch.setattr(_parts, "_address", lambda *_: "data:,")

    def checks(options=""):
        assert run(f"report fit.nc table.csv --rows 201-205 --unit 'f*=Hz' {options}").status == 0
        return len(checked), "2 of 2" in Path("report.html").read_text(encoding="utf-8")

    assert [checks("--no-check"), checks(), checks()] == [(0, False), (1, True), (1, True)]
    assert checks("--false-alarm-rate 0.05") == (2, True)
    run(f"{FIT} --rows 1-190")
    assert checks("--false-alarm-rate 0.05") == (3, True)


def test_update_adds_rows_and_keeps_the_earlier_fit(run, fitted):
    assert run("update fit.nc table.csv --rows 201-250").status == 0
    updated = bs.load("fit-updated.nc")
    assert (updated.data["time"].tolist(), len(bs.load("fit.nc").data)) == (TABLE.time[:250].tolist(), 200)


def test_an_intervention_reaches_the_fit_and_the_update(run, monkeypatch):
    """What is done with it is the model's affair, and would take a sampler."""
    given = []
    monkeypatch.setattr(bs.Baseline, "fit", _noting(bs.Baseline.fit, given))
    TABLE.to_csv("table.csv", index=False)
    run(f"{FIT} --rows 1-200 --intervention 2024-03-01")
    run("update fit.nc table.csv --rows 201- --intervention 2025-09-01")
    assert given == [[{"time": "2024-03-01"}], [{"time": "2025-09-01"}]]


def _noting(fit, given):
    @functools.wraps(fit)
    def noted(*arguments, interventions=None, **options):
        given.append(interventions)
        return fit(*arguments, **options)

    return noted
