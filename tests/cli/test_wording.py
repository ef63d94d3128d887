"""Whatever the library says reaches the command line in its own terms: flags, or the keys of a project."""

import ast
import dataclasses
import re
from pathlib import Path

import pytest
import typer

import bayes_shm as bs
from bayes_shm.cli import _wording
from bayes_shm.cli._app import app
from bayes_shm.cli._wording import Dialect
from bayes_shm.project._settings import keys_of_flags

PACKAGE = Path(bs.__file__).parent
REACHED = ["_*.py", "io/*.py", "batch/*.py", "features/*.py", "modal/*.py", "inference/*.py", "cli/*.py", "report/*.py"]
REACHED += [
    "models/*.py",
    *(f"models/{name}/*.py" for name in ("baseline", "damage_index", "severity", "pod", "pc_kriging", "degradation")),
]
NOT_MESSAGES = {
    "_wording.py",
    "_demo.py",
    "_pymc.py",
    "_frf.py",
    "_signals.py",
    "_hotelling.py",
}  # or only ever given Python's objects
# Messages about arguments that the command line makes itself, and so never gets wrong.
PYTHON_ONLY = [
    *("table.iloc", "pandas DataFrame", "table.rename", "Call fitted", "bs.compare({", "distributed.Client"),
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
PYTHON = re.compile(r"\b[a-z_]+=(?!=)|\b(?:bs|fit|pandas|bayes_shm)\.[a-z]|\b[A-Za-z_]\w+\((?!s\))|\b(?:True|False)\b")
FLAGS = {
    flag
    for command in typer.main.get_command(app).commands.values()
    for one in command.params
    for flag in (*one.opts, *one.secondary_opts)
}


def messages():
    """Every sentence in the source but for docstrings and help, with X for what is filled in."""
    for path in (path for pattern in REACHED for path in PACKAGE.glob(pattern) if path.name not in NOT_MESSAGES):
        nodes = list(ast.walk(ast.parse(path.read_text(encoding="utf-8"))))
        passed = {
            id(node.value)
            for node in nodes
            if isinstance(node, ast.Expr) or (getattr(node, "arg", "") == "help" and hasattr(node, "value"))
        }
        passed |= {id(part) for node in nodes if isinstance(node, ast.JoinedStr) for part in node.values}
        for node in nodes:
            if isinstance(node, ast.Constant | ast.JoinedStr) and id(node) not in passed:
                text = "".join(
                    str(part.value) if isinstance(part, ast.Constant) else "X"
                    for part in getattr(node, "values", [node])
                )
                if len(re.findall(r"[a-z]+ ", text)) > 1 and not any(words in text for words in PYTHON_ONLY):
                    yield path, text


MESSAGES = list(messages())


def test_no_message_names_python_or_a_flag_that_there_is_not():
    assert sum(bool(PYTHON.search(text)) for _, text in MESSAGES) > 100
    faults = []
    for path, text in MESSAGES:
        said = Dialect(settings="--model" if "models" in path.parts else "--set").reword(text)
        bare = re.sub(
            r"--(read|read-conditions|identify) '?\w+=?|'[\w ]+[=>][^']*'|\bfit\.(file|features|until|X)", "", said
        )
        named = [name for name in (*_wording.FLAGS, *_wording.READING) if "_" in name and name in bare]
        if PYTHON.search(bare) or named or set(re.findall(r"--[a-z-]+", said)) - FLAGS:
            faults.append(f"{path.name}: {said}")
    assert not faults, "\n".join(faults)


def test_no_message_of_a_project_names_a_flag_that_has_a_key():
    keys = keys_of_flags("fit")
    for _, text in MESSAGES:
        said = re.sub("`.*?`", "", Dialect(keys=keys).reword(text))
        assert not set(re.findall(r"--[a-z-]+", said)) & set(keys), said
    assert set(keys) - FLAGS <= {
        f"--{name}"
        for name in (
            "folder",
            "table",
            "file",
            "fit",
            "score",
            "report",
            "repairs",
            "sensors",
            "interventions",
            "units",
        )
    }


@pytest.mark.parametrize(
    ("message", "flags", "keys"),
    [
        ("Give dayfirst=True or time=.", "Give --read dayfirst=true or --time.", "Give read.dayfirst = true or time."),
        ("Give missing=[-9].", "Give --read 'missing=[-9]'.", "Give read.missing = [-9]."),
        ("Use timezone='+01:00'.", "Use --read timezone=+01:00.", 'Use read.timezone = "+01:00".'),
        ("Refit with chains=4.", "Refit with --chains 4.", "Refit with fit.chains = 4."),
        ("Pass new_group=True.", "Pass --new-group.", "Pass score.new_group = true."),
        ("Raise min_change.", "Raise --min-change.", "Raise score.min_change."),
        ("repairs need a time.", "--repair needs a time.", "score.repairs needs a time."),
        (
            "Use serial=True.",
            "Use serial = true (in the file of --model).",
            "Use serial = true (in the file of fit.model).",
        ),
        ("Give --until.", "Give --until.", "Give fit.until."),
    ],
)
def test_advice_can_be_followed_as_written(message, flags, keys):
    assert (Dialect().reword(message), Dialect(keys=keys_of_flags("fit")).reword(message)) == (flags, keys)


def test_the_users_own_names_are_left_alone():
    message = "year=2024/min_change.csv, run=a.csv, fit.check.json: the fit's 'time=3' and 'new_group', or a/ci_prob."
    assert Dialect().reword(message) == message


def test_every_reading_option_is_known():
    assert set(_wording.READING) == {field.name for field in dataclasses.fields(bs.batch.Reading)}


def test_errors_and_warnings_are_reworded_on_their_way_out(run):
    Path("t.csv").write_text("time,f1\n02/01/2024,1\n01/01/2024,-9999\n")
    assert "Give --read dayfirst=true or --read dayfirst=false" in run("fit t.csv --features f1").err
    assert "give --read 'missing=[-9999]'" in run("fit t.csv --features f9 --read dayfirst=true").err
