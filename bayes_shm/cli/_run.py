"""`bayes-shm run`: features, scores and report from one project file, for a scheduled job."""

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from bayes_shm.cli._arguments import exit_with, is_watched, say_error

if TYPE_CHECKING:
    from bayes_shm.monitoring._verdict import Verdict


def run(project: Annotated[Path, typer.Argument(help="A TOML file; the paths in it start from its folder.")]) -> None:
    """Bring a project up to date: exit status 0 is clear, 3 is an alarm, and 4 is that it cannot tell."""
    from bayes_shm.project._run import run as run_project

    statuses = []

    def show(verdict: "Verdict") -> None:
        print(verdict, file=sys.stdout if verdict.scores else sys.stderr, flush=True)
        statuses.append(verdict.status)

    try:
        run_project(project, notify=show, progressbar=is_watched())
    except OSError as error:
        if statuses not in (["changed"], ["unusual"]):  # a file that cannot be written does not cost the alarm
            raise
        say_error(error)
    exit_with(statuses[0])
