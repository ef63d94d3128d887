"""The check against the release, which `make released` runs, fails when it should."""

import importlib
import shutil
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
LAZY = "import lazy_loader\n__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)\n"
PACKAGE = {
    "__init__.py": LAZY,
    "__init__.pyi": "from . import modal as modal\nfrom ._a import Model as Model\nfrom ._a import read as read\n",
    "_a.py": """
from dataclasses import dataclass
_RATE = 0.01
def read(path, *, sheet=None): ...
def helper(x): ...
class _Base:
    def score(self, data, rate=_RATE): ...
@dataclass
class Model(_Base):
    trend: str = "linear"
""",
    "modal/__init__.py": "from bayes_shm.modal._b import track\n__all__ = ['track']\n",
    "modal/_b.py": "def track(modes, gap=3): ...\n",
}
EXAMPLE = "print('as released')\n"


@pytest.fixture
def released(monkeypatch):
    monkeypatch.syspath_prepend(ROOT / ".ci")
    return importlib.import_module("released")


@pytest.fixture
def checkout(released, tmp_path):
    """A small project as it was released, with no git history."""
    files = {f"bayes_shm/{name}": text for name, text in PACKAGE.items()}
    files |= {"examples/one.py": EXAMPLE, "tests/examples/test_one.py": 'run("one.py")', ".ci/release/abc/api.txt": ""}
    for name, text in files.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    (tmp_path / ".ci/release/abc/api.txt").write_text(released.outline(tmp_path))
    (tmp_path / ".ci/release/abc/examples.sha256").write_text(
        f"{released.digest(tmp_path / 'examples/one.py')}  one.py\n"
    )
    return tmp_path


def edit(path, old, new):
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new))


@pytest.mark.parametrize(
    ("file", "old", "new", "said"),
    [
        ("__init__.pyi", "from ._a import read as read\n", "", "read: Public object was removed"),
        ("__init__.pyi", "from . import modal as modal\n", "", "modal: Public object was removed"),
        ("modal/__init__.py", "['track']", "[]", "modal.track: Public object was removed"),
        ("_a.py", "def score", "def rate", "Model.score: Public object was removed"),
        ("_a.py", ", *, sheet=None", "", "read(sheet): Parameter was removed"),
        ("modal/_b.py", "gap=3", "max_gap=3", "modal.track(gap): Parameter was removed"),
        ("_a.py", "trend:", "shape:", "Model.__init__(trend): Parameter was removed"),
        ("_a.py", "sheet=None", "sheet=None, units", "read(units): Parameter was added as required"),
        ("_a.py", "data, rate", "data, *, rate", "Model.score(rate): Parameter kind was changed"),
        ("_a.py", "0.01", "0.05", "Model.score(rate): Parameter default was changed"),
    ],
)
def test_a_break_of_the_api_is_named(released, checkout, file, old, new, said):
    edit(checkout / "bayes_shm" / file, old, new)
    assert said in released.check(checkout, "abc")


def test_additions_and_private_changes_break_nothing(released, checkout, capsys):
    package = checkout / "bayes_shm"
    for old, new in [("sheet=None", "sheet=None, units=None"), ("helper(x)", "other(y)"), ("_RATE", "_LEVEL")]:
        edit(package / "_a.py", old, new)
    (package / "_a.py").rename(package / "_moved.py")
    edit(package / "__init__.pyi", "._a", "._moved")
    assert released.check(checkout, "abc") == []
    assert "without being checked" in capsys.readouterr().out


def test_a_changed_example_runs_from_its_copy_and_fails_without_one(released, checkout, capsys):
    shutil.copy(checkout / "examples/one.py", checkout / ".ci/release/abc")
    edit(checkout / "examples/one.py", "as released", "changed")
    assert released.check(checkout, "abc") == []
    assert "Ran one.py" in capsys.readouterr().out
    edit(checkout / ".ci/release/abc/one.py", "as released", "tampered with")
    assert "has no copy" in released.check(checkout, "abc")[0]


def test_an_example_that_no_test_runs_is_run_and_its_failure_shown(released, checkout):
    (checkout / "tests/examples/test_one.py").unlink()
    (script := checkout / "examples/one.py").write_text("import bayes_shm as bs\nbs.no_such_name\n")
    (checkout / ".ci/release/abc/examples.sha256").write_text(f"{released.digest(script)}  one.py\n")
    assert "no_such_name" in released.check(checkout, "abc")[0]


def test_a_record_that_differs_from_git_or_is_empty_is_refused(released, checkout, monkeypatch):
    files = {path.name: path.read_text() for path in (checkout / ".ci/release/abc").iterdir()}
    monkeypatch.setattr(released, "files_from_git", lambda root, commit: files)
    assert released.check(checkout, "abc") == []
    (checkout / ".ci/release/abc/api.txt").write_text("")
    differs, empty = released.check(checkout, "abc")
    assert "api.txt should be" in differs
    assert "lists no function" in empty


def test_every_released_example_is_unchanged_or_has_its_copy(released):
    for commit in released.COMMITS:
        assert released.examples_to_run(ROOT, commit)[1] == [], released.RECORD
