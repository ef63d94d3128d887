"""Hold a refactoring to an earlier commit: the same seeded program must print the same numbers and words on both.

It covers fitting, scoring, monitoring, the verdict and three runs of a project. Seeded chains differ from one processor
to another, so both sides run here, and the earlier side is kept in the temporary folder for the next call.
"""

import argparse
import contextlib
import io
import json
import os
import re
import subprocess
import sys
import tarfile
import tempfile
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

ROOT = Path(__file__).resolve().parents[1]
FEATURES = ["f1", "f2", "f3"]
TOLERANCE = 1e-4  # freshly compiled and cached kernels round differently, and a short chain magnifies that to 1e-6
PROJECT = """
table = "table.csv"
[fit]
features = "f*"
conditions = ["temp"]
rows = "1-200"
draws = 40
tune = 30
chains = 1
random_seed = 1
[score]
sensors = { a = ["f1"], b = ["f2", "f3"] }
[report]
check = false
"""


def plain(result):
    """A dataset's or a frame's variables as lists."""
    return {str(name): np.asarray(values).ravel().tolist() for name, values in result.items()}


def answers(bs, spec, table, **roles):
    old, new = table[:250], table[250:]
    fit = spec.fit(old, FEATURES, ["temp"], "time", **roles, draws=30, tune=30, chains=1, random_seed=1)
    verdict = bs.report.verdict(fit, new)
    return {
        "posterior": plain(fit.idata["posterior"].to_dataset().mean(["chain", "draw"])),
        "score": plain(fit.score(new)),
        "predict": plain(fit.predict(new)),
        "monitor": plain(fit.monitor(new, sensors={"a": ["f1"]})),
        "events": plain(verdict.events),
        "verdict": {"status": [verdict.status], "words": [verdict.headline, *verdict.details]},
    }


def project_runs(table):
    from bayes_shm.cli import main

    Path("site.toml").write_text(PROJECT)
    late = table.index.isin([255, 270])
    for name, rows in {"first": table[~late][:278], "second": table[:330], "third": table[310:]}.items():
        rows.to_csv("table.csv", index=False)
        with contextlib.redirect_stdout(io.StringIO()) as printed:
            status = main(["run", "site.toml"])
        verdict = json.loads(Path("site-results/verdict.json").read_text())
        yield f"project, {name} run", {
            "printed": {"status": [status], "words": printed.getvalue().splitlines()},
            "verdict": {key: [json.dumps(value)] for key, value in verdict.items()},
            "scores": plain(pd.read_csv("site-results/scores.csv")),
        }  # fmt: skip


def outputs():
    import bayes_shm as bs

    warnings.simplefilter("ignore")
    table = bs.simulate.monitoring_table(400, damaged_from=340, shift=6, years=2, random_seed=1)
    fleet = table.assign(unit=np.resize(["A", "B"], len(table)))
    cases = {
        "default": (bs.Baseline(), table, {}),
        "exact": (bs.load_spec("baseline-linear-exact"), table, {}),
        "knee": (bs.Baseline(trend="piecewise", season=True), table, {"interventions": [table["time"][100]]}),
        "fleet": (bs.Baseline(rank=1, lags={"temp": [200]}), fleet, {"group": "unit"}),
    }
    found = {name: answers(bs, spec, rows, **roles) for name, (spec, rows, roles) in cases.items()}
    found |= project_runs(table)
    return {f"{case}: {part}: {name}": values
            for case, parts in found.items() for part, variables in parts.items() for name, values in variables.items()
            }  # fmt: skip


def recorded(tree, path):
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, __file__, "--write", str(path)]
        subprocess.run(command, cwd=folder, env=os.environ | {"PYTHONPATH": str(tree)}, check=True)


def agree(old, new):
    if len(old) != len(new):
        return False
    if all(isinstance(value, int | float) for value in old + new):
        return np.allclose(old, new, rtol=TOLERANCE, atol=TOLERANCE, equal_nan=True)
    return all(_rounded(first) == _rounded(second) for first, second in zip(old, new, strict=True))


def _rounded(text):
    return re.sub(r"\d+\.\d{7,}(e-?\d+)?", lambda number: f"{float(number[0]):.3g}", str(text))


def differences(commit):
    commit = subprocess.check_output(["git", "rev-parse", commit], cwd=ROOT, text=True).strip()
    tree = Path(tempfile.gettempdir(), "bayes-shm-pinned", commit)
    if not (earlier := tree / "outputs.json").exists():
        archive = subprocess.check_output(["git", "archive", commit, "bayes_shm", "models"], cwd=ROOT)
        with tarfile.open(fileobj=io.BytesIO(archive)) as tar:
            tar.extractall(tree, filter="data")
        recorded(tree, earlier)
    with tempfile.TemporaryDirectory() as folder:
        recorded(ROOT, later := Path(folder, "outputs.json"))
        old, new = (json.loads(path.read_text()) for path in (earlier, later))
    print(f"Compared {len(old)} outputs with those of {commit[:7]}.")
    return [
        f"{name}\n  was {old[name]!s:.300}\n  is  {new.get(name)!s:.300}"
        for name in old
        if not agree(old[name], new.get(name, [None]))
    ]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("commit", nargs="?", default="HEAD", help="the commit to compare the working tree with")
    parser.add_argument("--write", type=Path, help="only write this tree's outputs to that file")
    arguments = parser.parse_args()
    if arguments.write:
        arguments.write.write_text(json.dumps(outputs(), default=str))
    elif changed := differences(arguments.commit):
        sys.exit("\n".join(changed))
