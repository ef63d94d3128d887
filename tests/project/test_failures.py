"""Whatever goes wrong in a run, its alarm is delivered, and nothing stale can be taken for reassurance."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

import bayes_shm as bs
from bayes_shm.project import _report
from tests.project.conftest import hourly

SHIFTED = hourly(450, shift=8)
SPIKE = hourly(410).assign(f1=lambda table: table.f1 + 0.2 * (table.index == 403))


def refusing(monkeypatch, name):
    """As Windows does while another program has that output open."""
    replace = os.replace

    def refuse(source, target):
        if Path(target).name == name and ".pending" not in Path(target).parts:
            raise PermissionError(13, "Access is denied", str(source), None, str(target))
        replace(source, target)

    monkeypatch.setattr(os, "replace", refuse)


@pytest.mark.parametrize("name", ["report.html", "verdict.json"])
def test_an_output_that_is_open_elsewhere_is_named_and_none_changes(watched, monkeypatch, name):
    before = watched.contents()
    with monkeypatch.context() as patch:
        refusing(patch, name)
        clear, alarm = watched.run(hourly(402)), watched.run(SPIKE)
    assert (clear.status, alarm.status, "unusual" in alarm.out, watched.contents()) == (1, 3, True, before)
    assert f"Error: {watched.results / name}: Access is denied. If the file is open" in alarm.err
    if name == "verdict.json":
        assert not (watched.results / name).exists()
    else:
        assert [watched.verdict[key] for key in ("status", "last_run")] == ["unusual", "failed"]
    assert (watched.run().status, watched.verdict["last_run"]) == (3, "succeeded")


@pytest.mark.skipif(sys.platform == "win32", reason="It has no limit on the size of files")
@pytest.mark.parametrize("refit", [False, True])
def test_a_full_disk_names_the_file_and_still_gives_the_verdict(watched, refit):
    import resource

    if refit:
        watched.edit("draws = 50", "draws = 400")
    SHIFTED.to_csv("table.csv", index=False)
    before, limits = watched.contents(), resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (60_000 if refit else 10_000, limits[1]))
    try:
        done = watched.run()
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert f"{watched.results / ('fit.nc' if refit else 'records.nc')}: File too large" in done.err
    assert (done.status, "lasting change" in done.out, watched.verdict["last_run"]) == (3, True, "failed")
    assert watched.contents() == before


@pytest.mark.parametrize(("old", "new"), [("[fit]", "[fit"), ('"temp"', '"heat"')])
def test_an_error_leaves_no_clear_verdict_behind(watched, old, new):
    latest = watched.verdict["latest_record"]
    watched.edit(old, new)
    done = watched.run()
    said = [watched.verdict[key] for key in ("status", "alarm", "last_run", "latest_record")]
    assert (done.status, said) == (1, ["cannot_tell", True, "failed", latest])
    assert watched.verdict["error"] in done.err


def test_a_missing_or_failing_part_of_the_report_does_not_cost_the_alarm(watched, monkeypatch):
    watched.edit("check = false", 'check = false\npod = "absent.nc"\nunits = { g1 = "Hz" }')
    done = watched.run(SHIFTED[:440])
    assert (done.status, "absent.nc" in watched.verdict["verdict"], "'g1'" in done.out) == (3, True, True)
    monkeypatch.setattr(_report, "compose", lambda *_: 1 / 0)
    assert watched.run(SHIFTED).status == 3
    assert "A lasting change" in (watched.results / "report.html").read_text()


KILLED = """
import os, bayes_shm as bs
from bayes_shm.project import _report
_report.compose = lambda path, *_: path.write_text("")
def pause(verdict):
    print("waiting", flush=True)
    input()
bs.project.run("site.toml", notify=pause)
"""


def test_a_paused_run_holds_off_others_and_its_alarm_outlives_its_death(watched):
    SPIKE.to_csv("table.csv", index=False)
    with subprocess.Popen([sys.executable, "-c", KILLED], stdin=subprocess.PIPE, stdout=subprocess.PIPE) as paused:
        assert paused.stdout.readline().strip() == b"waiting"
        before = watched.verdict
        refused = watched.run()
        paused.kill()
    assert (refused.status, "Another run of site.toml is under way" in refused.err, watched.verdict) == (
        1,
        True,
        before,
    )
    assert (watched.run().status, watched.verdict["status"]) == (3, "unusual")
    assert watched.run().status == 4


def test_reports_are_kept_where_the_verdict_changed(watched):
    clear = (watched.results / "report.html").read_text()
    for rows in (430, 440, 450):
        watched.run(SHIFTED[:rows])
    (kept,) = (watched.results / "reports").iterdir()
    assert (kept.name.endswith("-clear.html"), kept.read_text()) == (True, clear)


@pytest.mark.parametrize(
    ("name", "harm"),
    [
        *(("state.json", harm) for harm in ("edited", "cut short", "deleted")),
        ("scores.csv", "edited"),
        ("records.nc", "edited"),
    ],
)
def test_a_damaged_memory_is_named_and_made_again(watched, name, harm):
    path = watched.results / name
    content = path.read_bytes()
    if harm == "deleted":
        path.unlink()
    else:
        middle = content.index(b"1", len(content) // 2)
        path.write_bytes(content[:middle] + (b"2" + content[middle + 1 :]) * (harm == "edited"))
    done = watched.run(SHIFTED if name == "records.nc" else SHIFTED[400:])
    assert (done.status, len(watched.scores), watched.scores.damage_probability.count()) == (3, 150, 150)
    assert name in done.err + done.out


def test_a_damaged_fit_is_refused_with_a_way_on(watched):
    path = watched.results / "fit.nc"
    content = path.read_bytes()
    for start in range(0, len(content), 4096):
        block = content[start : start + 4096]
        path.write_bytes(content[:start] + bytes(len(block)) + content[start + 4096 :])
        if any(block):
            with pytest.raises(bs.FileFormatError, match="damaged"):
                bs.load(path)
    done = watched.run(SHIFTED[400:])
    assert (done.status, "fit.nc is damaged. Restore it from a copy, or delete it" in done.err) == (1, True)
    path.unlink()
    assert (watched.run().status, len(bs.load(path).data)) == (3, 300)


def test_a_refit_that_takes_in_an_open_event_says_so(watched):
    table = hourly(900, shift=8)
    assert watched.run(table[:450]).status == 3
    watched.edit("2024-01-13T12:00:00", "2024-02-05")
    done = watched.run(table)
    assert (done.status != 0, "training rows now hold the open event of 'f1'" in done.out) == (True, True)


def test_a_refit_has_the_healthy_rows_that_left_the_table_or_is_refused(watched):
    shutil.copytree(watched.results, "copy")
    watched.edit("[fit]", 'where = "temp > 0"\n[fit]')
    done = watched.run(hourly(410)[280:])
    rows = len(bs.load(watched.results / "fit.nc").data)
    assert (rows, f"has {rows} rows, where the earlier one had 300" in done.out) == (hourly(300).temp.gt(0).sum(), True)
    shutil.rmtree(watched.results)
    Path("copy").rename(watched.results)
    (watched.results / "records.nc").unlink()  # as in a project of an earlier release
    done = watched.run()
    assert (done.status, "would have 20 rows, where the earlier one had 300" in done.err) == (1, True)


def test_rows_deleted_from_the_healthy_span_stay_out_of_a_refit(watched):
    watched.edit("draws = 50", "draws = 60")
    watched.run(hourly(410).drop([5, 6]))
    assert len(bs.load(watched.results / "fit.nc").data) == 298


def test_a_run_that_died_is_marked_by_the_next(watched):
    from bayes_shm.project._verdict_file import mark_begun

    mark_begun(path := watched.results / "verdict.json")
    assert (watched.verdict["status"], watched.verdict["last_run"]) == ("clear", "unfinished")
    mark_begun(path)
    assert json.loads(path.read_text())["status"] == "cannot_tell"
    assert pd.Timestamp.now("UTC") - pd.Timestamp(watched.verdict["made"]) < pd.Timedelta(minutes=5)
