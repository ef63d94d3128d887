"""What Windows does differently, as far as it can be imitated."""

import sys
from pathlib import Path

import pytest
import typer

import bayes_shm as bs
from bayes_shm.cli import main
from bayes_shm.cli._arguments import expanded


@pytest.mark.usefixtures("run")
def test_a_pattern_of_columns_is_not_expanded_to_file_names(monkeypatch):
    class AsOnWindows:
        name = "nt"

        def __getattr__(self, name):
            return getattr(sys.modules["os"], name)

    bs.simulate.monitoring_table(60, n_features=2, random_seed=1).to_csv("fleet.csv", index=False)
    Path("trend.png").touch()
    line = "bayes-shm fit fleet.csv --model baseline-linear-exact --features f* --conditions te* --draws 20"
    monkeypatch.setattr(sys, "argv", line.split())
    monkeypatch.setattr(typer.core, "os", AsOnWindows())
    assert main() == 0
    assert [bs.load("fit.nc").columns[role] for role in ("features", "conditions")] == [["f1", "f2"], ["temp"]]
    assert expanded([Path("*.nc"), Path("absent*")]) == [Path("fit.nc"), Path("absent*")]


@pytest.mark.parametrize("path", [r"data\table.csv", r"C:\Users\site\scada.csv", r"..\new\bridge.csv"])
def test_backslashes_between_double_quotes_are_explained(run, path):
    Path("site.toml").write_text(f'table = "{path}"\n[fit]\nfeatures = "f1"\nuntil = 2024-02-01\n')
    done = run("run site.toml")
    assert (done.status, "single quotes" in done.err, "forward slashes" in done.err) == (1, True, True)
