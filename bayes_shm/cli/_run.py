"""`bayes-shm run`: features, scores and report from one project file, for a scheduled job."""

from pathlib import Path
from typing import Annotated

import typer

from bayes_shm.cli._arguments import exit_with


def run(project: Annotated[Path, typer.Argument(help="A TOML file; the paths in it start from its folder.")]) -> None:
    """Bring a project up to date: exit status 0 is clear, 3 is an alarm, and 4 is that it cannot tell."""
    from bayes_shm.project._steps import bring_up_to_date

    exit_with(bring_up_to_date(project))
