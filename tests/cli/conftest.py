import shlex
from typing import NamedTuple

import pytest

from bayes_shm.cli import main


class Run(NamedTuple):
    status: int
    out: str
    err: str


@pytest.fixture
def run(capsys, tmp_path, monkeypatch):
    """Runs a command line in an empty folder."""
    monkeypatch.chdir(tmp_path)

    def run(line):
        capsys.readouterr()
        status = main(shlex.split(line))
        return Run(status, *capsys.readouterr())

    return run
