"""Whatever the library says reaches the command line in its own terms: flags, or the keys of a project."""

import ast
import json
import re
from pathlib import Path

import pytest

import bayes_shm as bs
from bayes_shm._messages import from_plain, mention, option, to_plain, worded
from bayes_shm.cli._app import flags_of_commands
from bayes_shm.cli._wording import Flags
from bayes_shm.project._settings import Keys
from bayes_shm.project._vocabulary import speaking

PACKAGE = Path(bs.__file__).parent
# The readers are left out: they write their options in fixed text, which `advice` turns into mentions.
REACHED = [f"{name}/**/*.py" for name in ("monitoring", "project", "batch", "inference")]
REACHED += [f"models/{name}/**/*.py" for name in ("severity", "pod", "pc_kriging", "degradation")]
# These are only ever given Python's objects.
NOT_MESSAGES = {"_demo.py", "_pymc.py", "_frf.py", "_signals.py", "_hotelling.py"}
# Messages about arguments that the command line makes itself, and so never gets wrong.
PYTHON_ONLY = [
    *(
        "<!doctype",
        "table.iloc",
        "pandas DataFrame",
        "table.rename",
        "Call fitted",
        "bs.compare({",
        "distributed.Client",
    ),
    *(
        "Cannot tell the times of",
        "tz_localize",
        "scipy.stats",
        "pm.sample",
        "fit.to_arviz",
        "pandas store",
        "cross_validate_severity",
    ),
    *(
        "True or False",
        "True, False",
        "or True to be",
        "PRAGMA",
        "count(*)",
        "(?:",
        "Wrap it in",
        "empirical(",
        "as in group={",
        "Give both, as in",
    ),
]
IN_PYTHON_OR_FLAGS = re.compile(r"\b[a-z_]+=(?!=)|\b(?:fit\.(check|update)|bs\.compare)\(|--[a-z]")
FLAGS = Flags(commands=flags_of_commands())


def messages():
    """Every sentence in the source but for docstrings and mentions, with X for what is filled in."""
    for path in (path for pattern in REACHED for path in PACKAGE.glob(pattern) if path.name not in NOT_MESSAGES):
        nodes = list(ast.walk(ast.parse(path.read_text(encoding="utf-8"))))
        passed = {id(node.value) for node in nodes if isinstance(node, ast.Expr)}
        passed |= {id(part) for node in nodes if isinstance(node, ast.JoinedStr) for part in node.values}
        calls = [node for node in nodes if isinstance(node, ast.Call) and getattr(node.func, "id", "") == "mention"]
        passed |= {id(argument) for call in calls for argument in call.args}
        for node in nodes:
            if isinstance(node, ast.Constant | ast.JoinedStr) and id(node) not in passed:
                text = "".join(
                    str(part.value) if isinstance(part, ast.Constant) else "X"
                    for part in getattr(node, "values", [node])
                )
                if len(re.findall(r"[a-z]+ ", text)) > 1 and not any(words in text for words in PYTHON_ONLY):
                    yield path, text


def test_no_message_names_an_option_in_plain_text():
    found = list(messages())
    assert len(found) > 200
    faults = [f"{path.relative_to(PACKAGE)}: {text}" for path, text in found if IN_PYTHON_OR_FLAGS.search(text)]
    assert not faults, "\n".join(faults)


@pytest.mark.parametrize(
    ("message", "flags", "keys"),
    [
        (option("dayfirst", True), "--read dayfirst=true", "read.dayfirst = true"),
        (option("time"), "--time", "time"),
        (option("missing", [-9]), "--read 'missing=[-9]'", "read.missing = [-9]"),
        (option("timezone", "+01:00"), "--read timezone=+01:00", 'read.timezone = "+01:00"'),
        (option("chains", 4), "--chains 4", "fit.chains = 4"),
        (option("new_group", True), "--new-group", "score.new_group = true"),
        (option("check", False), "--no-check", "report.check = false"),
        (mention("min_change"), "--min-change", "score.min_change"),
        (mention("repairs"), "--repair", "score.repairs"),
        (mention("client"), "--scheduler", "features.scheduler"),
        (mention("check", "fit.check()"), "`bayes-shm check`", "`bayes-shm check`"),
        (option("serial", True), "serial = true (in the file of --model)", "serial = true (in the file of fit.model)"),
    ],
)
def test_advice_can_be_followed_as_written(message, flags, keys):
    kept = from_plain(json.loads(json.dumps(to_plain("Give " + message))))
    for vocabulary, expected in [(FLAGS, flags), (Keys(), keys)]:
        with speaking(vocabulary):
            assert worded(kept) == f"Give {expected}"


@pytest.mark.parametrize("name", ["min_interval", "chains=4", "--until"])
def test_the_users_own_names_are_left_alone(run, name):
    table = bs.simulate.monitoring_table(200, n_features=1, response="linear", damaged_from=170, random_seed=1)
    table.rename(columns={"f1": name}).to_csv("t.csv", index=False)
    run(f"fit t.csv --model baseline-linear-exact --features={name} --conditions temp --rows 1-150 --draws 50")
    assert f" {name} by " in run("score fit.nc t.csv --rows 151-").err


def test_errors_and_warnings_are_reworded_on_their_way_out(run):
    Path("t.csv").write_text("time,f1\n02/01/2024,1\n01/01/2024,-9999\n")
    assert "Give --read dayfirst=true or --read dayfirst=false" in run("fit t.csv --features f1").err
    assert "give --read 'missing=[-9999]'" in run("fit t.csv --features f9 --read dayfirst=true").err
