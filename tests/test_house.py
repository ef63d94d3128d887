"""The plan of the package, as docs/architecture.md gives it."""

import ast
from pathlib import Path

import pytest

import bayes_shm as bs

PACKAGE = Path(bs.__file__).parent
DOCUMENTED = {
    *("numba", "pymc", "pymc.distributions.transforms", "pytensor", "pytensor.tensor"),
    *("pytensor.gradient", "pytensor.graph", "pytensor.raise_op"),
}


def imported(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom) and node.module:
            yield node.module


@pytest.mark.parametrize("model", sorted(path.parent.name for path in PACKAGE.glob("models/*/__init__.py")))
def test_every_model_has_the_same_rooms_and_only_its_graph_imports_pytensor(model):
    files = list((PACKAGE / "models" / model).glob("*.py"))
    assert {"_spec", "_data", "_graph", "_fit"} <= {path.stem for path in files}
    assert {path.stem for path in files if "pytensor.tensor" in imported(path)} <= {"_graph", "_whitened_normal"}


def test_undocumented_modules_are_imported_in_one_place_behind_the_fallback():
    outside = [path for path in PACKAGE.rglob("*.py") if "_internals" not in path.parts]
    used = {(path.name, name) for path in outside for name in imported(path)}
    libraries = {name for _, name in used if name.partition(".")[0] in ("pymc", "pytensor", "numba", "nutpie")}
    assert libraries <= DOCUMENTED
    assert {file for file, name in used if "._internals" in name} == {"_sampling.py", "_compiled.py"}
