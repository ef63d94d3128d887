import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import bayes_shm as bs
from bayes_shm.project import _report, _training
from tests.cli.conftest import run  # noqa: F401

NOISE = 0.01
PROJECT = """
table = "table.csv"

[fit]
model = "baseline-linear-exact"
features = "f*"
conditions = "temp"
until = 2024-01-13T12:00:00
draws = 50
random_seed = 1

[report]
check = false
"""


def hourly(count, shift=0.0, after=400, seed=1, start="2024-01-01"):
    """Simulated rows, of which the first 300 are for training. `shift` is in deviations of the noise."""
    draws = np.random.default_rng(seed).normal(size=(count, 4))
    temp = (10 + 4 * draws[:, 0]).round(2)
    values = [1, 2, 3] - 0.002 * temp[:, None] + NOISE * draws[:, 1:]
    values[after:, 0] += shift * NOISE
    table = pd.DataFrame(values.round(5), columns=["f1", "f2", "f3"])
    return table.assign(time=pd.date_range(start, periods=count, freq="h"), temp=temp)


class Site:
    """A project in the current folder."""

    def __init__(self, command):
        self._command, self.results, self.text = command, Path("site-results"), PROJECT

    def edit(self, old, new):
        assert old in self.text
        self.text = self.text.replace(old, new, 1)

    def run(self, table=None):
        if table is not None:
            table.to_csv("table.csv", index=False)
        Path("site.toml").write_text(self.text)
        return self._command("run site.toml")

    @property
    def verdict(self):
        return json.loads((self.results / "verdict.json").read_text())

    @property
    def scores(self):
        return pd.read_csv(self.results / "scores.csv")

    def contents(self):
        """The outputs that must change together."""
        return {name: (self.results / name).read_bytes() for name in ("scores.csv", "state.json", "report.html")}


def compose(path, verdict, history, *_):
    """A report that holds the verdict and the plotted probabilities as text, since figures are slow to draw."""
    Path(path).write_text(f"{verdict}\n{history.evidence['damage_probability'].to_numpy().round(6).tolist()}")


FITS = {}


def load_once(path):
    """A fit works out its tables when it is first asked, which would otherwise be most of each run."""
    content = Path(path).read_bytes() if Path(path).exists() else None
    if content not in FITS:
        FITS[content] = bs.load(path)
    return FITS[content]


@pytest.fixture
def site(run, monkeypatch):  # noqa: F811
    monkeypatch.setattr(_report, "compose", compose)
    monkeypatch.setattr(_training, "load", load_once)
    return Site(run)


@pytest.fixture
def watched(site, tmp_path_factory):
    """The site with 100 healthy rows judged."""
    kept = tmp_path_factory.getbasetemp() / "watched"
    if not kept.exists():
        assert site.run(hourly(400)).status == 0
        shutil.copytree(".", kept)
    shutil.copytree(kept, ".", dirs_exist_ok=True)
    return site
