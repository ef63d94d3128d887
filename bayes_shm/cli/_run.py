"""`bayes-shm run`: features, scores and report from one project file, for a scheduled job."""

from pathlib import Path
from typing import Annotated

import typer

from bayes_shm.cli._arguments import exit_with, is_watched, say


def run(project: Annotated[Path, typer.Argument(help="A TOML file; the paths in it start from its folder.")]) -> None:
    """Bring a project up to date: exit status 0 is clear, 3 is an alarm, and 4 is that it cannot tell."""
    from bayes_shm.project._run import run as run_project

    result = run_project(project, progressbar=is_watched())
    (print if "report" in result.paths else say)(str(result.verdict))
    exit_with(result.status)
