import json
from pathlib import Path

import pandas as pd
import pytest
from scipy import stats

import bayes_shm as bs
from bayes_shm.cli._life import _limit
from tests.models.degradation.by_hand import RATE_SD, linear_fit, reading

pytestmark = pytest.mark.filterwarnings("ignore:.*miss their path")
POD = Path(__file__).parents[1] / "fixtures" / "format1" / "pod_hit_miss.nc"
LIFE = stats.lognorm(RATE_SD, scale=10)


def test_from_a_table_of_tests_to_lives(run):
    tests = bs.simulate.crack_growth(5, 6, stress=[90, 100], random_seed=1)
    tests.to_csv("tests.csv", index=False)
    columns = "--size crack_mm --time cycles --group specimen --load stress"
    assert run(f"fit tests.csv -m degradation-paris {columns} --draws 40 --tune 5 --chains 2 --seed 1").status == 0
    assert "--future" in run("life fit.nc --limit 25").err
    assert run("life fit.nc --limit 25 --future stress=90 -o life.csv").status == 0
    expected = bs.load("fit.nc").remaining_life(limit=25, future={"stress": 90})
    assert pd.read_csv("life.csv")["median"].to_numpy() == pytest.approx(expected["median"].to_numpy(), rel=1e-4)
    assert run("life fit.nc --limit 6 --future stress=90").status == 3
    assert "bayes-shm life" in run("score fit.nc tests.csv").err


def test_a_plan_and_its_page(run):
    linear_fit().save("fit.nc")
    reading().to_csv("new.csv", index=False)
    plan = f"--pod {POD} --horizon 9 --max-risk 1e-3 --cost inspection=1 --cost repair=20 --cost failure=1000"
    done = run(f"life fit.nc new.csv --limit 12 --by 5 {plan} -o life.json --report life.html")
    found = json.loads(Path("life.json").read_text())
    assert done.status == 0 and found["records"][0]["failed_by_5"] == pytest.approx(LIFE.cdf(5), rel=0.1)
    assert found["intervals"][0]["end"] == pytest.approx(LIFE.ppf(1e-3), rel=0.03)
    page = Path("life.html").read_text()
    assert "Inspection plan" in page and "new reaches 12 about" in page and page.count("<figure") == 3


def test_an_unreliable_life_cannot_tell_and_faults_are_named(run):
    linear_fit().save("fit.nc")
    reading([2, 11], [0, 1]).to_csv("new.csv", index=False)
    done = run("life fit.nc new.csv --limit 12")
    assert done.status == 4 and "cannot be relied on" in done.err
    for line, message in {
        f"life {POD} --limit 1": "needs the fit of a Degradation",
        "life fit.nc --limit 12 --max-risk 0.1": "needs --pod and --horizon",
        "life fit.nc --limit 12 --where 'a > 1'": "table of readings",
        f"life fit.nc new.csv --limit 12 --severity {POD}": "needs the fit of a Severity",
        "life fit.nc --limit 12 --limit-sd 0": "must both be positive",
    }.items():
        assert message in run(line).err
    limit = _limit(12, 3).to_scipy()
    assert (limit.median(), limit.std()) == pytest.approx((12, 3))


def test_features_are_sized_first(run):
    path = POD.with_name("severity.nc")
    sizing = bs.load(path)
    linear_fit().save("fit.nc")
    rows = sizing.data.iloc[[-1]].assign(unit="new", t=0.0)
    rows.to_csv("features.csv", index=False)
    size = sizing.estimate(rows)["mean"].item()
    run(f"life fit.nc features.csv --severity {path} --limit {size + 1000} -o life.csv")
    assert pd.read_csv("life.csv")["median"][0] == pytest.approx(1000, rel=0.05)


def test_a_monitoring_report_can_include_the_life(tmp_path):
    table = bs.simulate.monitoring_table(40, n_features=2, random_seed=1)
    fit = bs.load_spec("baseline-linear-exact").fit(table, ["f1", "f2"], ["temp"], draws=20, random_seed=1)
    bs.report.write(
        tmp_path / "page.html", fit, table, check=False, life=linear_fit().remaining_life(reading(), limit=12)
    )
    assert "new reaches 12 about" in (tmp_path / "page.html").read_text()
