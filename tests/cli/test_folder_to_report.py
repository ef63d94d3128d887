"""The commands of the manual, exactly as printed, from raw records to a report; and the other ways of `features`."""

import re
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import bayes_shm as bs
from bayes_shm.report import _parts

PAGE = (Path(__file__).parents[2] / "docs" / "command-line.md").read_text(encoding="utf-8")
PROJECTS = (Path(__file__).parents[2] / "docs" / "projects.md").read_text(encoding="utf-8")


def test_the_manual_goes_from_a_folder_to_a_report(run, monkeypatch):
    made = {}
    exec(re.search(r"```python\n(.*?)```", PAGE, re.DOTALL)[1], made)
    commands = [
        line.removeprefix("bayes-shm ") for line in re.search(r"```sh\n(.*?)```", PAGE, re.DOTALL)[1].splitlines()
    ]
    done = [run(command) for command in commands]
    assert [one.status for one in done] == [0, 0, 3, 0]

    blade, features, scores = made["blade"], pd.read_csv("features.csv"), bs.read_table("scores.csv")
    np.testing.assert_allclose(features[["f1", "f2", "f3"]], blade["true_frequency"], rtol=0.015)
    np.testing.assert_allclose(features.temperature, blade["temperature"], atol=0.051)
    cracked = blade["cracked"].sel(record=scores.time.to_numpy()).to_numpy()
    assert scores.alarm[cracked].mean() > 0.8
    assert scores.alarm[~cracked].mean() < 0.2
    assert scores.damage_probability[~cracked].max() < 0.05 < 0.95 < scores.damage_probability.iloc[-1]
    assert "A lasting change has very probably begun" in Path("report.html").read_text(encoding="utf-8")

    assert "0 files processed and 80 reused" in run(f"{commands[0]} --save-set modes.nc").err
    run("features records --set modes.nc --cache features.csv.cache --pattern '*_202412*' -o december.csv")
    assert pd.read_csv("december.csv").f2.tolist() == features.f2[features.time >= "2024-12"].tolist()

    monkeypatch.setattr(_parts, "_address", lambda *_: "data:,")
    Path("blade.toml").write_text(re.search(r"```toml\n(.*?)```", PROJECTS, re.DOTALL)[1])
    Path("blade-results").mkdir()
    shutil.copy("features.csv.cache", "blade-results")
    assert run("run blade.toml").status == 3
    np.testing.assert_allclose(pd.read_csv("blade-results/features.csv").f2, features.f2)
    assert pd.read_csv("blade-results/scores.csv").alarm.mean() == pytest.approx(scores.alarm.mean(), abs=0.06)
    for healthy in Path("records").glob("*_2023*"):
        healthy.unlink()
    again = run("run blade.toml")
    assert ("logger stopped" in again.out, "Judged 0 new row(s)" in again.err, "Checking" in again.err) == (
        True,
        True,
        False,
    )


@pytest.fixture
def logger(run):
    """A folder of German CSV logs that also holds the weather and one ruined file."""
    Path("log").mkdir()
    signals = bs.simulate.modal_response(
        [5.0], 0.05, [[1, 0.5]], sampling_rate=50, n_samples=500, n_records=24, random_seed=1
    )
    for hour, values in enumerate(signals.to_numpy()):
        frame = pd.DataFrame(values, columns=["=deck", "pier"])
        frame.to_csv(f"log/2024-03-01_{hour:02d}00.csv", sep=";", decimal=",", index=False)
    Path("log/2024-03-02_0000.csv").write_bytes(b"")
    Path("log/weather.csv").write_text("time,temp\n" + "".join(f"01/03/2024 {h}:05,{h % 7}\n" for h in range(24)))
    return "features log --workers 1 --read sampling_rate=50 --conditions log/weather.csv -o log/features.csv"


def test_a_failed_file_is_listed_and_reaches_the_report(run, logger):
    refused = run(logger)
    assert refused.status == 1
    assert "--read-conditions dayfirst=" in refused.err
    for reused in (0, 25):
        done = run(f"{logger} --read-conditions dayfirst=true")
        assert done.status == 0
        assert f"Wrote 24 rows to log/features.csv: {25 - reused} files processed and {reused} reused" in done.err
    assert bs.read_table("log/features.csv").temp.tolist() == [hour % 7 for hour in range(24)]
    assert pd.read_csv("log/features.failures.csv").file.tolist() == ["2024-03-02_0000.csv"]
    run("fit log/features.csv --model baseline-mahalanobis --features 'log_std*'")
    assert run("report fit.nc log/features.csv --no-check").status == 0
    assert "<td>2024-03-02_0000.csv</td><td>The file is empty." in Path("report.html").read_text(encoding="utf-8")
    Path("log/2024-03-02_0000.csv").unlink()
    run(f"{logger} --read-conditions dayfirst=true")
    assert not Path("log/features.failures.csv").exists()


def test_a_learnt_set_from_toml_can_be_saved_and_used_again(run, logger):
    Path("set.toml").write_text(bs.features.FeatureSet([bs.features.VARResidues(order=2)]).to_toml())
    Path("read.toml").write_text("sampling_rate = 50\n")
    command = "features log --pattern '2024-03-01*' --workers 1 --read read.toml"
    assert "--learn-until" in run(f"{command} --set set.toml").err
    assert run(f"{command} --set set.toml --learn-until 2024-03-01T20:00 --save-set set.nc -o a.parquet").status == 0
    assert run(f"{command} --set set.nc -o b.parquet").status == 0
    pd.testing.assert_frame_equal(pd.read_parquet("a.parquet"), pd.read_parquet("b.parquet"))
    assert len(bs.features.load_feature_set("set.nc").held_out) == 20
