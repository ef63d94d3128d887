"""Every third-party package that is imported is declared, and not merely brought in by another."""

import ast
import functools
import importlib.metadata
import re
import sys
import tomllib
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
OURS = {"bayes_shm", "tests", "benchmarks", *(path.stem for path in (ROOT / ".ci").glob("*.py"))}
providers = functools.cache(importlib.metadata.packages_distributions)


def normalised(name):
    return re.sub(r"[-_.]+", "-", name).lower()


def declared(extra=None):
    """The core dependencies, with those of an extra and of the extras that it names."""
    found = set()
    for requirement in PROJECT["dependencies"] + (PROJECT["optional-dependencies"][extra] if extra else []):
        name, extras = re.match(r"([\w.-]+)(?:\[(.*)\])?", requirement).groups()
        found |= set().union(*map(declared, extras.split(","))) if name == "bayes-shm" else {normalised(name)}
    return found


def imported(nodes):
    for node in nodes:
        match node:
            case ast.Import():
                yield from (alias.name for alias in node.names)
            case ast.ImportFrom(level=0):
                yield node.module
            case ast.Call(func=ast.Name(id=name) | ast.Attribute(attr=name), args=[ast.Constant(str(module)), *_]):
                if name in ("import_extra", "import_module", "importorskip"):
                    yield module


@functools.cache
def imports_of(path):
    """The packages that a file imports anywhere, and those that it imports as it loads."""
    tree = ast.parse(path.read_bytes())
    return [{name.partition(".")[0] for name in imported(nodes)} for nodes in (ast.walk(tree), tree.body)]


def undeclared(folder, extra, *, on_import=False):
    """Each undeclared package with a file that imports it; `on_import` leaves out imports inside functions."""
    allowed, found = declared(extra), {}
    for path in folder.rglob("*.py"):
        for package in imports_of(path)[on_import] - OURS - sys.stdlib_module_names:
            if allowed.isdisjoint(map(normalised, providers().get(package, [package]))):
                found[package] = path.name
    return found


@pytest.mark.parametrize(
    ("folder", "extra"), [("bayes_shm", "all"), ("examples", "all"), ("tests", "test"), (".ci", "released")]
)
def test_every_imported_package_is_declared(folder, extra):
    assert undeclared(ROOT / folder, extra) == {}


def test_every_module_can_be_imported_with_the_core_dependencies_alone():
    assert undeclared(ROOT / "bayes_shm", None, on_import=True) == {}


def test_an_undeclared_package_is_found_however_it_is_imported(tmp_path):
    (tmp_path / "a.py").write_text(
        "import json, sklearn.cluster, h5py\nfrom dateutil import tz\n"
        "def f():\n    import nptdms\n    import_extra('tornado.web', 'dask', 'Serving')\n"
    )
    assert set(undeclared(tmp_path, "all")) == {"dateutil", "tornado"}
    assert set(undeclared(tmp_path, None)) == {"dateutil", "tornado", "nptdms"}
    assert set(undeclared(tmp_path, None, on_import=True)) == {"dateutil"}
