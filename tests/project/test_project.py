"""`run` keeps a project up to date from its file alone, and says what is wrong with one in its own terms."""

import io
import json
import shutil
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import bayes_shm as bs
from bayes_shm.monitoring.resuming import _arrivals
from bayes_shm.report import _parts

TABLE = bs.simulate.monitoring_table(300, n_features=1, response="linear", damaged_from=270, years=2, random_seed=2)
TABLE = TABLE.assign(power=np.where(TABLE.index % 10 == 5, 0, 900)).assign(f1=lambda t: t.f1.where(t.power > 0, 0))
PROJECT = f"""
table = "data/table.csv"
where = "power > 0"

[read]
separator = ";"

[fit]
model = "baseline-linear-exact"
features = "f*"
conditions = ["temp"]
until = {TABLE.time[200].isoformat()}
draws = 50
random_seed = 1

[score]

[report]
title = "Mast 4"
units = {{ f1 = "Hz" }}
check = false
"""
RESULTS = Path("site/mast-results")


@pytest.fixture
def project(run, monkeypatch):
    """Runs the project, from another folder, on some rows and with some of its text replaced. Nothing is drawn."""
    Path("site/data").mkdir(parents=True)
    monkeypatch.setattr(_parts, "_address", lambda *_: "data:,")

    def project(rows, old="", new=""):
        assert old in PROJECT
        rows.to_csv("site/data/table.csv", index=False, sep=";")
        Path("site/mast.toml").write_text(PROJECT.replace(old, new, 1))
        return run("run site/mast.toml")

    return project


def test_each_run_brings_scores_and_report_up_to_date(project, monkeypatch):
    monkeypatch.setattr(_arrivals, "_MOST_RECENT", 10)
    early = project(TABLE[:150])
    assert (early.status, "nothing to judge yet" in early.err, (RESULTS / "fit.nc").exists()) == (4, True, False)
    assert project(TABLE[:240]).status == 0
    fit, made = bs.load(RESULTS / "fit.nc"), (RESULTS / "fit.nc").stat().st_mtime_ns
    assert (len(fit.data), fit.columns["features"]) == (180, ["f1"])
    silent = project(TABLE[:240])
    assert (silent.status, "Has the logger stopped?" in silent.out) == (4, True)
    assert [project(TABLE[220:]).status for _ in range(2)] == [3, 3]
    assert (RESULTS / "fit.nc").stat().st_mtime_ns == made

    scores, whole = (
        pd.read_csv(RESULTS / "scores.csv"),
        bs.report.verdict(fit, TABLE[200:].query("power > 0"), units={"f1": "Hz"}),
    )
    np.testing.assert_allclose(scores.p_value, whole.scores["p_value"], rtol=1e-6)
    np.testing.assert_allclose(scores.damage_probability, whole.evidence["damage_probability"], rtol=1e-6)
    summary, page = json.loads((RESULTS / "verdict.json").read_text()), (RESULTS / "report.html").read_text("utf-8")
    assert (summary["status"], [event["feature"] for event in summary["events"]]) == ("changed", ["f1"])
    assert all(words in page for words in ("<h1>Mast 4</h1>", whole.headline, " Hz", "The check was not made"))

    repaired = project(TABLE[220:], "[score]", f"[score]\nrepairs = [{TABLE.time[288].isoformat()}]")
    assert (repaired.status, pd.read_csv(RESULTS / "scores.csv").damage_probability.iloc[-1] < 0.5) == (4, True)


def test_python_gets_the_verdict_and_the_paths_and_nothing_is_printed(project, capsys):
    project(TABLE[:240])
    TABLE.to_csv("site/data/table.csv", index=False, sep=";")
    result = bs.project.run("site/mast.toml")
    assert (result.status, result.verdict.events["feature"].tolist(), *capsys.readouterr()) == (
        "changed",
        ["f1"],
        "",
        "",
    )
    assert json.loads(result.paths["verdict"].read_text())["verdict"] == str(result.verdict)
    assert all(path.is_file() for path in result.paths.values())
    Path("site/mast.toml").write_text(PROJECT.replace("[score]", "[score]\nrepairs = ['soon']"))
    with pytest.raises(bs.InputError, match=r"score\.repairs must be written"):
        bs.project.run("site/mast.toml")


@pytest.mark.usefixtures("project")
def test_a_project_that_the_release_stopped_half_way_resumes_to_the_same_end():
    """It judged simulated rows up to the 150th but for one. Its table now holds those from the 136th on."""
    shutil.copytree(Path(__file__).parents[1] / "fixtures" / "project", "old")
    fit = Path("old/site-results/fit.nc").read_bytes()
    result = bs.project.run("old/site.toml")
    assert (result.status, result.verdict.scores.sizes["record"]) == ("changed", 51)
    assert Path("old/site-results/fit.nc").read_bytes() == fit
    scores, expected = pd.read_csv(result.paths["scores"]), pd.read_csv("old/final-scores.csv")
    pd.testing.assert_frame_equal(scores[expected.columns[:-2]], expected.iloc[:, :-2], rtol=1e-6)
    # The monitor's priors have changed since, so its probabilities are held to those of an unbroken run of today's.
    rows = bs.simulate.monitoring_table(
        200, n_features=2, response="linear", damaged_from=170, shift=6, years=2, random_seed=2
    )
    rows = rows.round({"temp": 1, "f1": 4, "f2": 4}).assign(time=rows.time.dt.floor("min"))[100:]
    unbroken = bs.load("old/site-results/fit.nc").monitor(rows)["damage_probability"]
    np.testing.assert_allclose(scores.damage_probability, unbroken, atol=0.01)


def test_an_alarm_is_not_lost_to_a_locale_without_its_letters(project, monkeypatch):
    monkeypatch.setattr(sys, "stdout", io.TextIOWrapper(io.BytesIO(), "ascii", write_through=True))
    assert project(TABLE.rename(columns={"f1": "fü"}), "f1 =", '"fü" =').status == 3
    assert rb"f\xfc" in sys.stdout.buffer.getvalue()


def test_limits_reach_the_monitor(project):
    assert project(TABLE, "[score]", "[score]\nmin_change = { f1 = 5 }\nsensors = { top = ['f1'] }").status == 3
    assert json.loads((RESULTS / "verdict.json").read_text())["status"] == "unusual"


def test_new_settings_give_a_new_fit_and_lose_nothing(project):
    project(TABLE[:240])
    before = {name: (RESULTS / name).read_bytes() for name in ("fit.nc", "state.json", "scores.csv")}
    again = project(TABLE[:240], "draws = 50", "draws = 60")
    assert (again.status, "starts afresh" in again.err, bs.load(RESULTS / "fit.nc").sampling.draws) == (0, True, 60)
    assert {name: (RESULTS / name.replace(".", ".1.")).read_bytes() for name in before} == before


def test_a_saved_fit_is_used_from_the_end_of_its_training(project):
    spec = bs.load_spec("baseline-linear-exact")
    spec.fit(TABLE[:230].query("power > 0"), ["f1"], ["temp"], time="time", draws=50, random_seed=1).save(
        "site/mine.nc"
    )
    done = project(TABLE[:240], PROJECT[PROJECT.index("model =") : PROJECT.index("[score]")], 'file = "mine.nc"\n')
    assert (done.status, len(pd.read_csv(RESULTS / "scores.csv"))) == (0, 9)


MISTAKES = [
    ("draws", "drawz", "Unknown key in [fit]: 'drawz'. Did you mean 'draws'? Choose from: 'file', 'model'"),
    ("[score]", "[scores]", "Unknown key 'scores'. Did you mean 'score'?"),
    ("[score]", "[score]\nwhere = 'a > 1'", "'where' belongs above the first [section]"),
    ("draws = 50", "draws = '50'", "'fit.draws' must be a whole number"),
    ("[score]", "[[score]]", "score must be a table"),
    ("[score]", "[score", "not valid TOML"),
    ("[score]", "[score]\nrepairs = ['01/02/2024']", "score.repairs must be written as 2024-01-31"),
    ("[score]", "[features]\nset = 'modes'", "[features] goes with a 'folder'"),
    ("table =", "folder = '.'\ntable =", "either 'folder'"),
    ("table.csv", "absent.csv", "Paths start from the folder of this file"),
    ('features = "f*"', "", "fit.features"),
    ("[fit]", "[fit]\nfile = 'a.nc'", "leave out fit.model"),
    ("baseline-linear-exact", "damage-index", "needs a Baseline in fit.model"),
    ("separator", "seperator", "Did you mean 'separator'"),
    (
        '";"',
        '";"\ncolumns = ["f1", "temp", "power"]',
        "no column of dates, by which to tell new rows from old. Give time.",
    ),
    ("power > 0", "power >> 0", "where takes one comparison"),
    ("[score]", "[score]\nfalse_alarm_rate = 5", "score.false_alarm_rate must lie strictly between"),
    ("check = false", "last = '24'", "report.last takes a span"),
]


def test_a_mistake_is_named_by_its_key(project):
    for old, new, cause in MISTAKES:
        done = project(TABLE, old, new)
        assert (done.status, cause in done.err, "--" in done.err) == (1, True, False), done.err
    assert not (RESULTS / "state.json").exists()


def test_files_that_another_made_are_not_replaced(project, run):
    RESULTS.mkdir()
    (RESULTS / "report.html").write_text("mine")
    assert "'report.html', which this project did not make" in project(TABLE).err
    (RESULTS / "report.html").unlink()
    project(TABLE[:150])
    Path("site/other.toml").write_text(f'output = "mast-results"\n{PROJECT}')
    assert "holds the results of mast.toml" in run("run site/other.toml").err
    (RESULTS / "scores.csv").write_text("mine\n1\n")
    project(TABLE)
    assert (RESULTS / "scores.1.csv").read_text() == "mine\n1\n"
