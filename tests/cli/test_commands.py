"""`fit`, `score` and `compare` agree with the library, and tell an alarm from an error."""

import io
import json
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import bayes_shm as bs

TABLE = bs.simulate.monitoring_table(400, response="linear", damaged_from=360, years=2, random_seed=2)
FIT = "fit table.csv --model baseline-linear-exact --features 'f*' --conditions temp --seed 1 --draws 100"


@pytest.fixture
def fitted(run):
    TABLE.to_csv("table.csv", index=False)
    assert run(f"{FIT} --rows 1-300").status == 0
    return bs.load("fit.nc")


def test_fit_and_score_give_what_the_library_gives(run, fitted):
    spec = bs.load_spec("baseline-linear-exact")
    direct = spec.fit(TABLE[:300], ["f1", "f2", "f3"], ["temp"], time="time", draws=100, random_seed=1)
    scores = pd.read_csv(io.StringIO(run("score fit.nc table.csv --rows 301-").out))
    np.testing.assert_allclose(scores.p_value, direct.score(TABLE[300:])["p_value"], rtol=1e-5)
    np.testing.assert_allclose(scores.damage_probability, direct.monitor(TABLE[300:])["damage_probability"], rtol=1e-4)
    assert scores.leading_feature.mode()[0] == "f1"


def test_the_exit_status_tells_clear_from_alarm_from_error(run, fitted):
    assert run("score fit.nc table.csv --rows 301-360").status == 0
    assert run("score fit.nc table.csv --last 30d").status == 3
    assert run("score fit.nc table.csv --no-such-option").status == 2
    TABLE.assign(temp=np.nan).to_csv("blind.csv", index=False)
    blind = run("score fit.nc blind.csv")
    assert (blind.status, pd.read_csv(io.StringIO(blind.out)).scored.sum()) == (4, 0)


def test_json_is_strict_and_holds_the_verdict(run, fitted):
    new = TABLE[350:].rename(columns=str.upper)
    new.loc[355, "TEMP"] = np.nan
    new.to_csv("new.csv", index=False, sep=";", decimal=",")
    done = run("score fit.nc new.csv --format json")
    result = json.loads(done.out, parse_constant=pytest.fail)
    assert (result["alarm"], result["status"], len(result["records"])) == (True, "changed", 50)
    assert result["records"][5]["p_value"] is None
    assert result["verdict"] in done.err
    assert done.err.count("Warning: 1 of 50 rows cannot be judged") == 1


def test_runs_that_share_a_state_equal_one_run_over_all(run, fitted):
    whole = pd.read_csv(io.StringIO(run("score fit.nc table.csv --rows 301-").out))
    runs = [run(f"score fit.nc table.csv --rows 301-{end} --state state.json") for end in (340, 370, 400)]
    assert [done.status for done in runs] == [0, 3, 3]
    assert f"began near {TABLE.time[360]:%Y-%m}" in runs[2].err
    joined = pd.concat([pd.read_csv(io.StringIO(done.out)) for done in runs], ignore_index=True)
    pd.testing.assert_frame_equal(joined[["time", "damage_probability"]], whole[["time", "damage_probability"]])
    stale = run("score fit.nc table.csv --state state.json")
    assert stale.status == 1
    assert "logger stopped" in stale.err


def test_score_as_a_process_loads_no_sampler_or_plotting(fitted):
    command = [sys.executable, "-X", "importtime", "-m", "bayes_shm", "score", "fit.nc", "table.csv", "--last", "30D"]
    done = subprocess.run(command, capture_output=True, text=True, check=False)
    loaded = {line.rpartition("|")[2].strip().partition(".")[0] for line in done.stderr.splitlines()}
    assert done.returncode == 3
    assert "xarray" in loaded
    assert not loaded & {"pymc", "pytensor", "arviz", "arviz_stats", "matplotlib", "sklearn"}


MISTAKES = {
    "score absent.nc table.csv": "no file absent.nc",
    "score table.csv fit.nc": "cannot be read as a saved fit",
    "score fit.nc fit.nc": "saved fit, not a table",
    "score fit.nc table.csv -o table.csv": "also an input",
    "score fit.nc table.csv -o nowhere/a.csv": "does not exist",
    "score fit.nc table.csv -o a.pdf": "Unknown output format",
    "score fit.nc table.csv --since 01/02/2024": "2024-01-31",
    "score fit.nc table.csv --since 2099-01-01": "No row is left",
    "score fit.nc table.csv --last 24": "24h",
    "score fit.nc table.csv --rows five": "1-500",
    "score fit.nc table.csv --false-alarm-rate 5": "between 0 and 1",
    "score fit.nc table.csv --limit 3": "Severity",
    "score fit.nc table.csv --state table.csv": "not a state",
    "score fit.nc table.csv --read dayfrist=true": "Did you mean 'dayfirst'",
    "fit table.csv -o a.nc": "needs --features",
    "fit table.csv -o a.nc --features f9": "Unknown column 'f9'",
    "fit table.csv -o a.nc --features 'g*'": "No column of numbers",
    "fit table.csv -o a.nc --features f1 --hit damaged": "takes no --hit",
    "fit table.csv -o a.nc --features f1 --standard-errors": "f1_se",
    "fit table.csv -o a.nc --features f1 --model baseline-lineer": "Did you mean 'baseline-linear'",
    "fit table.csv -o a.nc --model strain-network": "from Python",
    "score fit.nc table.csv --where 'temp > 99'": "--where leaves no row",
    "score fit.nc table.csv --min-change much": "--min-change takes an amount",
    "score fit.nc table.csv --min-change 1 --min-change f1=2": "one amount for all",
    "score fit.nc table.csv --min-change f9=2": "--min-change",
    "score fit.nc table.csv --repair 20.05.2024": "--repair must be written",
    "score fit.nc table.csv --repair T3=2024-05-20": "--group",
    "score fit.nc table.csv --sensor deck": "--sensor takes",
    "score fit.nc table.csv --sensor deck=f9": "--sensor",
    "report fit.nc table.csv --unit Hz": "--unit takes",
    "update fit.nc table.csv -o fit.nc": "also an input",
    "compare fit.nc fit.nc": "two or more",
    "features absent": "no folder or file",
    "report fit.nc table.csv --pod fit.nc": "POD",
    "fit table.csv --features f1 --order temp": "takes no --order",
}


def test_a_mistake_gives_one_message_and_changes_nothing(run, fitted):
    before = {path: path.read_bytes() for path in Path().iterdir()}
    for command, cause in MISTAKES.items():
        done = run(command)
        said = re.sub("^The filter.*\n", "", done.err)
        assert (done.status, done.out, said.count("\n")) == (1, "", 1), command
        assert said.startswith("Error: ") and cause in said, said
    assert {path: path.read_bytes() for path in Path().iterdir()} == before


def test_text_that_looks_like_a_formula_stays_text_in_csv(run):
    name = "=SUM(A1)"
    TABLE.rename(columns={"f1": name}).assign(file="@cmd").to_csv("table.csv", index=False)
    run(f"{FIT} --rows 1-300 --features '{name}'")
    run("score fit.nc table.csv --rows 361- -o scores.csv")
    raw = pd.read_csv("scores.csv")
    assert (raw.file[0], raw.leading_feature.mode()[0]) == ("'@cmd", f"'{name}")
    assert bs.read_table("scores.csv").leading_feature.mode()[0] == name


def test_compare_ranks_a_catalogue_model_against_an_edited_one(run, fitted):
    Path("mine.toml").write_text(run("models baseline-linear-exact").out.replace('"linear"', '"none"'))
    run("fit table.csv --model mine.toml --features f1,f2,f3 --rows 1-300 --draws 100 -o flat.nc")
    assert run("compare flat.nc fit.nc --by time --folds 2 -o ranking.csv").status == 0
    assert pd.read_csv("ranking.csv").model.tolist() == ["fit", "flat"]
    assert [line.split()[0] for line in run("models").out.splitlines()] == list(bs.catalogue())


def test_each_structure_gets_a_file_inside_the_folder(run):
    TABLE[:300].assign(mast=["../north", "south"] * 150).to_csv("table.csv", index=False)
    assert run(f"{FIT} --each mast --workers 1 -o fits").status == 0
    assert sorted(path.name for path in Path("fits").iterdir()) == ["_north.nc", "south.nc"]
    assert len(bs.load("fits/south.nc").data) == 150


def test_the_other_models_are_fitted_and_scored(run):
    rng = np.random.default_rng(1)
    size = np.tile(np.linspace(0.5, 8, 8), 5)
    table = pd.DataFrame({"a": size, "x": size + rng.normal(0, 0.2, 40), "index": rng.lognormal(0, 0.2, 40)})
    table.assign(hit=(size * rng.lognormal(0, 0.4, 40) > 3).astype(int)).to_csv("t.csv", index=False)
    quick = "fit t.csv --seed 1 --draws 30 --tune 40 --chains 1"

    def scored(arguments, status=0):
        done = run(f"score fit.nc t.csv {arguments}")
        assert done.status == status, done.err
        return pd.read_csv(io.StringIO(done.out))

    run(f"{quick} --model severity-inverse --features x --severity a")
    assert np.abs(scored("")["median"] - size).mean() < 0.4
    assert (scored("--limit 6.4", status=3).exceedance > 0.5).tolist() == (size > 6.4).tolist()
    run(f"{quick} --model pod-hit-miss --size a --hit hit")
    assert scored("--rows 1-8")["median"].iloc[[0, -1]].tolist() == pytest.approx([0, 1], abs=0.15)
    run(f"{quick} --model damage-index --features index")
    assert scored("", status=4).alarm.sum() <= 1  # one chain cannot show that it converged
    run(f"{quick} --model pc-kriging-optimal --inputs x --response a")
    assert np.abs(scored("")["mean"] - size).mean() < 0.4


def test_help_and_version(run):
    assert run("--version") == (0, f"bayes-shm {bs.__version__}\n", "")
    assert all(name in run("--help").out for name in ("features", "fit", "score", "compare", "report", "demo"))
