"""A cached kernel is compiled again when something that it takes from another file changes, and only then."""

import os
import subprocess
import sys
from pathlib import Path

import bayes_shm as bs

FILES = {
    "__init__.py": "",
    "numbers.py": "FACTOR = 2.0\n",
    "inner.py": "from bayes_shm.inference._compiled import subroutine\nfrom toy.numbers import FACTOR\n"
    "@subroutine\ndef scaled(x):\n    return FACTOR * x\n",
    "outer.py": "from bayes_shm.inference._compiled import kernel\nfrom toy.inner import scaled\n"
    "@kernel\ndef answer(x):\n    return scaled(x) + 1\n",
}


def test_a_kernel_follows_the_functions_and_constants_of_other_files(tmp_path):
    (tmp_path / "toy").mkdir()
    for name, text in FILES.items():
        (tmp_path / "toy" / name).write_text(text)

    def run():
        code = "from toy.outer import answer; print(answer(1.0), bool(answer.stats.cache_hits))"
        environment = os.environ | {"PYTHONPATH": str(Path(bs.__file__).parents[1])}
        return subprocess.check_output([sys.executable, "-B", "-c", code], cwd=tmp_path, env=environment, text=True)

    assert [run(), run()] == ["3.0 False\n", "3.0 True\n"]
    (tmp_path / "toy/numbers.py").write_text("FACTOR = 4.0\n")
    assert run() == "5.0 False\n"
    (tmp_path / "toy/inner.py").write_text(FILES["inner.py"].replace("* x", "+ x"))
    assert run() == "6.0 False\n"
