"""A bad row, cell or file is set aside, counted and named, and never costs the alarm on the rest."""

import os
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import bayes_shm as bs
from tests.project.conftest import hourly

SHIFTED = hourly(450, shift=8)


def redated(table, rows, years):
    return table.assign(time=table.time.mask(table.index.isin(rows), table.time + pd.DateOffset(years=years)))


def fleet(count, **shifted):
    members = [hourly(count).assign(mast="A"), hourly(count, seed=2, **shifted).assign(mast="B")]
    return pd.concat(members).sort_values("time", kind="stable")


def for_fleet(site):
    Path("model.toml").write_text(
        bs.Baseline(trend="linear", tails="normal", scatter="constant", serial=False).to_toml()
    )
    site.edit('"baseline-linear-exact"', '"model.toml"\ngroup = "mast"\ntune = 20\nchains = 1')


@pytest.mark.parametrize("years", [1, -24])
def test_a_row_of_another_year_is_set_aside_until_it_is_corrected(watched, years):
    wrong = redated(SHIFTED, [405], years)
    done = watched.run(wrong)
    assert (done.status, watched.verdict["status"], watched.verdict["set_aside"]["rows"]) == (3, "changed", 1)
    assert f"1 row(s) are set aside, the first at {2024 + years}-01-17 21:00" in done.out
    assert pd.read_csv(watched.results / "set-aside.csv").time.tolist() == [str(wrong.time[405])]
    assert (watched.run(SHIFTED).status, watched.verdict["set_aside"]["rows"], len(watched.scores)) == (3, 0, 150)


def test_a_wrong_year_does_not_end_the_healthy_span(site):
    wrong = redated(hourly(400), [20], 180)
    assert (site.run(wrong[:30]).status, (site.results / "fit.nc").exists()) == (4, False)
    done = site.run(wrong)
    assert (done.status, len(bs.load(site.results / "fit.nc").data), "2204-01-01 20:00" in done.out) == (0, 299, True)


@pytest.mark.parametrize(("years", "whole"), [(100, True), (1, False)])
def test_a_clock_that_ran_years_ahead_is_forgotten_once_it_is_right(watched, years, whole):
    """More rows are misdated than the state keeps. A year ahead is in the past, so those are judged at first."""
    table = hourly(2600, shift=2, after=2500)
    first = watched.run(redated(table[:2500], range(400, 2500), years))
    assert years == 1 or (first.status, "2,100 row(s) are set aside" in first.out) == (4, True)
    assert (watched.run(table if whole else table[2500:]).status, watched.verdict["status"]) == (3, "changed")
    assert watched.scores.time.max() == str(table.time.max())


@pytest.mark.parametrize(("years", "in_time_order"), [(-24, True), (0, False)])
def test_rows_of_a_clock_that_was_reset_forbid_a_clear_verdict(watched, years, in_time_order):
    table = hourly(500, shift=8, after=456)
    table = redated(table, range(456, 500), years)
    if not years:  # back into the healthy span
        table.loc[456:, "time"] -= pd.Timedelta(hours=400.5)
    done = watched.run(table.sort_values("time") if in_time_order else table)
    assert (done.status, "44 " in done.out) == (4, True)


def test_rows_after_a_real_outage_are_judged_once_there_are_a_few(watched):
    later = hourly(410)[400:].assign(time=lambda rows: rows.time + pd.Timedelta(days=120))
    assert (watched.run(later[:1]).status, len(watched.scores)) == (4, 100)
    assert (watched.run(later[1:]).status, len(watched.scores), len(watched.verdict["gaps"])) == (0, 110, 1)


def test_a_series_that_runs_on_past_today_is_judged_but_a_leap_is_not(site):
    start = pd.Timestamp.now().floor("D") - pd.Timedelta(days=15)
    site.edit("until = 2024-01-13T12:00:00", 'rows = "1-300"')
    table = hourly(450, start=start)
    table.loc[447:, "time"] += pd.Timedelta(days=2)
    assert ("3 row(s) are set aside" in site.run(table).out, len(site.scores)) == (True, 147)


@pytest.mark.parametrize(("name", "cell", "decimal"), [("f2", "ERR", ","), ("temp", "inf", "."), ("f1", "1e308", ".")])
def test_a_bad_cell_does_not_cost_the_alarm(watched, name, cell, decimal):
    text = SHIFTED.astype(str).replace(r"\.", decimal, regex=True)
    text.loc[420, name] = cell
    text.to_csv("table.csv", index=False, sep=";")
    done = watched.run()
    assert (done.status, watched.verdict["status"], "corrected" in done.out) == (3, "changed", False)
    assert f"1 cell(s) of '{name}' hold no usable number" in done.out


def test_a_bad_cell_in_the_healthy_span_does_not_hide_its_feature_from_a_pattern(site):
    site.run(hourly(400).assign(f2=lambda table: table.f2.astype(object).mask(table.index == 7, "ERR")))
    assert bs.load(site.results / "fit.nc").columns["features"] == ["f1", "f2", "f3"]


def test_a_bad_date_does_not_cost_the_alarm(watched):
    done = watched.run(SHIFTED.assign(time=SHIFTED.time.astype(str).mask(SHIFTED.index == 420, "ERR")))
    assert (done.status, "1 row(s) have no time" in done.out) == (3, True)


def test_a_missing_standard_error_costs_only_its_value(site):
    site.edit("draws", "standard_errors = true\ntune = 10\nchains = 1\ndraws")
    site.edit('"f*"', '"f1"')
    done = site.run(SHIFTED.assign(f1_se=np.where(SHIFTED.index.isin([5, 420]), -1, 0.001)))
    assert (done.status, "2 cell(s) of 'f1' have no usable standard error" in done.out) == (3, True)


def test_unjudged_last_rows_forbid_a_clear_verdict(watched):
    table = hourly(1100, shift=8, after=800)
    assert watched.run(table.assign(temp=table.temp[:800])).status == 4


def test_a_correction_alone_is_no_news(watched):
    table = hourly(400)
    table.loc[350, "temp"] += 0.5
    done = watched.run(table)
    assert (done.status, "Has the logger stopped?" in done.out) == (4, True)
    assert watched.verdict["latest_record"] == table.time.max().isoformat()


def test_a_mistyped_or_silent_member_is_named(site):
    for_fleet(site)
    table = fleet(450, shift=8).reset_index(drop=True)
    done = site.run(table[(table.index < 800) & ((table.index < 600) | (table.mast == "A"))])
    assert (done.status, {one["group"]: one["status"] for one in site.verdict["structures"]}["B"]) == (4, "silent")
    table.loc[820, "mast"] = "a "
    done = site.run(table)
    assert (done.status, "Correct 'a', or give score.new_group = true" in done.out) == (3, True)


@pytest.mark.parametrize("zone", [None, "Europe/Berlin"])
def test_both_passes_of_the_repeated_hour_are_judged(site, zone):
    table = hourly(404, start="2024-10-10 08:00")
    table["time"] = table.time.dt.tz_localize("UTC").dt.tz_convert("Europe/Berlin").dt.tz_localize(None)
    assert table.time[400] == table.time[401]
    site.edit(
        "until = 2024-01-13T12:00:00", 'rows = "1-300"' + (f'\n[read]\ntimezone = "{zone}"' if zone else "") + "\n#"
    )
    site.edit("draws = 50\nrandom_seed = 1", "")
    for rows in (table[:401], table[401:402], table[401:]):
        site.run(rows)
    assert (len(site.scores), site.scores.time.nunique()) == (104, 104 if zone else 103)


def test_a_long_table_may_bring_the_sensors_of_one_time_in_two_runs(site):
    site.edit("[fit]", '[read]\nnames_from = "sensor"\n[fit]')
    long = SHIFTED.melt("time", var_name="sensor").sort_values("time", kind="stable")
    site.run(long[:1602])
    assert (site.run(long[1602:]).status, len(site.scores), site.scores.scored.all()) == (3, 150, True)
    assert site.run(long[-1:].assign(time=long.time.max() + pd.Timedelta(hours=1))).status == 3


def test_columns_backed_by_arrow_are_read_as_any_others(watched):
    SHIFTED.convert_dtypes(dtype_backend="pyarrow").to_parquet("table.parquet")
    watched.edit("table.csv", "table.parquet")
    assert (watched.run().status, len(watched.scores)) == (3, 150)


@pytest.fixture
def logger(site):
    """Writes a recording for each of some hours, or a corrupt file."""
    Path("log").mkdir()
    site.text = (
        'folder = "log"\n[features]\nworkers = 1\n[fit]\nmodel = "baseline-mahalanobis"\nfeatures = "log_std*"\n'
    )
    site.text += "until = 2024-01-02T16:00:00\ndraws = 50\nrandom_seed = 1\n[report]\ncheck = false\n"

    def write(hours, *, corrupt=False, prefix="deck"):
        for hour in hours:
            path = Path("log", f"{prefix}_{pd.Timestamp('2024-01-01') + pd.Timedelta(hours=hour):%Y%m%d_%H%M}.npz")
            np.savez(path, acc=np.random.default_rng(hour).normal(size=512), fs=100)
            if corrupt:
                path.write_bytes(path.read_bytes()[:100])

    write(range(50))
    assert site.run().status == 0
    return write


def test_corrupt_recordings_forbid_a_clear_verdict_if_they_are_most_or_the_last(site, logger):
    logger([50], corrupt=True)
    logger(range(51, 55))
    done = site.run()
    assert (done.status, "1 of 5 new recordings could not be used" in done.out) == (0, True)
    logger(range(55, 60), corrupt=True)
    logger([60])
    done = site.run()
    assert (done.status, "5 of 6 new recordings" in done.out) == (4, True)
    logger(range(61, 70))
    logger(range(70, 73), corrupt=True)
    assert site.run().status == 4


@pytest.mark.skipif(sys.platform != "linux", reason="Other systems refuse such a name")
def test_a_file_name_that_is_not_utf_8_does_not_cost_the_verdict(site, logger):
    logger(range(50, 52), prefix=os.fsdecode(b"br\xfccke"))
    assert (site.run().status, len(site.scores)) == (0, 12)
