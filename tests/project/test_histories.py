"""Whatever its history, a project ends as one clean run on the final rows does, and reports every alarm."""

import errno
import itertools
import os
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import bayes_shm as bs
from bayes_shm.monitoring.resuming import _arrivals, _ledger
from tests.project.conftest import hourly

RUNS = 5
# Each takes some seconds, so the suite has one of each kind of table. Set this variable for more.
SEEDS = range(int(os.environ.get("BAYES_SHM_HISTORIES", "2")))


def deliveries(rng, final, growing):
    """The table of each run. Rows come late, twice, or first with a wrong value, a bad cell or a wrong year."""
    batch = np.sort(np.r_[np.arange(RUNS), rng.integers(0, RUNS, len(final) - RUNS)])
    sent = final.astype({"f2": object}).assign(batch=batch)
    chosen = rng.permutation(np.flatnonzero(batch < RUNS - 1))
    late, twice, wrong, unreadable, misdated = chosen[:20].reshape(5, 4)
    again = sent.iloc[np.r_[twice, wrong, unreadable, misdated]].copy()
    again["batch"] = rng.integers(again.batch + 1, RUNS)
    sent.iloc[late, -1] = rng.integers(batch[late] + 1, RUNS)
    sent.loc[sent.index[wrong], "temp"] += 1
    sent.loc[sent.index[unreadable], "f2"] = "ERR"
    sent.loc[sent.index[misdated], "time"] += pd.DateOffset(years=rng.choice([-30, 150]))
    sent = pd.concat([sent, again]).sort_values("batch", kind="stable")
    for number in range(RUNS):
        rows = sent[sent.batch <= number] if growing else sent[sent.batch == number]
        yield rows[~rows.index.duplicated(keep="last")].drop(columns="batch")


def disturbed(site, monkeypatch, mishap, step):
    """One run that meets a mishap when it replaces a file for the `step`th time. Returns what it reported."""
    replace, count, reported = os.replace, itertools.count(), []

    def replace_or_not(source, target):
        replace(source, target)
        if next(count) != step:
            return
        if mishap == "full disk":
            raise OSError(errno.ENOSPC, "No space left on device")
        if mishap == "overlap":
            with pytest.raises(bs.InputError, match="Another run"):
                bs.project.run("site.toml")
        if mishap == "kill":  # a killed process tidies nothing, so the folder as it is now is what it leaves
            shutil.copytree(site.results, "as-killed")
            raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr(os, "replace", replace_or_not)
        try:
            bs.project.run("site.toml", notify=reported.append)
        except (OSError, KeyboardInterrupt):
            if Path("as-killed").exists():
                shutil.rmtree(site.results)
                Path("as-killed").rename(site.results)
            return reported, False
    return reported, True


@pytest.mark.filterwarnings("ignore::bayes_shm.DataWarning")
@pytest.mark.parametrize("seed", SEEDS)
def test_a_random_history_ends_as_one_clean_run(site, monkeypatch, seed):
    monkeypatch.setattr(_arrivals, "_MOST_RECENT", 25)
    monkeypatch.setattr(_ledger, "_BLOCK", 10)
    rng, growing = np.random.default_rng(seed), seed % 2
    final = hourly(420, shift=rng.choice([0, 4]), after=395, seed=seed)
    spikes = rng.choice(np.arange(305, 390), 2, replace=False)
    final.loc[spikes, "f3"] += 0.2
    site.run(final[:300])
    alarms = set()
    for rows in deliveries(rng, final[300:], growing):
        (pd.concat([final[:300], rows]) if growing else rows).to_csv("table.csv", index=False)
        mishap = rng.choice(["none", "kill", "kill", "full disk", "overlap"])
        reported, ended = disturbed(site, monkeypatch, mishap, rng.integers(14))
        if not ended:
            assert site.verdict["last_run"] != "succeeded" or mishap == "kill"
            reported += disturbed(site, monkeypatch, "none", 0)[0]
        for verdict in (one for one in reported if one.status in ("changed", "unusual")):
            alarms |= {round(float(one), 5) for one in verdict.scores["residual"].sel(feature="f3")}
    ended, scores, drawn = site.verdict, site.scores, (site.results / "report.html").read_text().splitlines()[-1]

    for name in ("records.nc", "state.json", "scores.csv"):
        (site.results / name).unlink()
    final.to_csv("table.csv", index=False)
    clean = bs.project.run("site.toml").verdict
    pd.testing.assert_frame_equal(scores, site.scores, rtol=1e-6)
    assert drawn == (site.results / "report.html").read_text().splitlines()[-1]
    assert (ended["status"] == "changed") == (clean.status == "changed")
    assert ended["latest_record"] == site.verdict["latest_record"]
    pd.testing.assert_frame_equal(*(pd.json_normalize(one["events"]) for one in (ended, site.verdict)), rtol=1e-6)
    for spike in clean.scores["residual"].sel(feature="f3").to_numpy()[spikes - 300]:
        assert min(abs(spike - one) for one in alarms) < 0.0025  # a degree too warm moves a residual by 0.002
