"""The subcommands in one application, and the turning of errors and warnings into single messages."""

import contextlib
import functools
import io
import logging
import sys
import warnings
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Annotated, Any

import typer

from bayes_shm._errors import InputError
from bayes_shm._messages import message_of, worded
from bayes_shm._version import __version__
from bayes_shm.cli import _check, _fatigue, _features, _fit, _life, _report, _run, _score, _update
from bayes_shm.cli._arguments import ERROR, say, say_error

app = typer.Typer(
    name="bayes-shm",
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"bayes-shm {__version__}")
        raise typer.Exit


@app.callback()
def _overview(
    context: typer.Context,
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    """Bayesian structural health monitoring, from a logger's folder to a report.

    The exit status is 0 for success, 1 for an error, 2 for wrong usage, 3 for an alarm, and 4 when it cannot tell.
    """
    from bayes_shm.cli._wording import Flags
    from bayes_shm.project._vocabulary import speaking

    context.with_resource(speaking(Flags(commands=flags_of_commands())))


for command in (
    *(_run.run, _features.features, _fit.fit, _check.check, _score.score, _report.report),
    *(_life.life, _fatigue.fatigue, _update.update, _fit.compare, _fit.models),
):
    app.command()(command)


@app.command()
def demo(
    output: Annotated[Path, typer.Option("--output", "-o", help="The folder to write to.")] = Path("bayes-shm-demo"),
) -> None:
    """Find the crack in a simulated blade."""
    from bayes_shm._demo import run_demo

    run_demo(output)


def flags_of_commands() -> dict[str, set[str]]:
    """The flags of each subcommand."""
    commands = vars(typer.main.get_command(app))["commands"]
    return {name: {flag for one in command.params for flag in one.opts} for name, command in commands.items()}


@contextlib.contextmanager
def _steps_shown() -> Iterator[None]:
    """Print on standard error what the library logs."""
    logger, handler = logging.getLogger("bayes_shm"), logging.StreamHandler()
    level, propagate = logger.level, logger.propagate
    logger.addHandler(handler)
    logger.setLevel(logging.INFO)
    logger.propagate = False
    try:
        yield
    finally:
        logger.removeHandler(handler)
        logger.setLevel(level)
        logger.propagate = propagate


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command line, by default on `sys.argv`, and return its exit status."""
    say_once = functools.cache(say)
    if isinstance(sys.stdout, io.TextIOWrapper):  # a scheduler's locale may lack a letter of some name in a verdict
        sys.stdout.reconfigure(errors="backslashreplace")

    def show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
        say_once(worded("Warning: " + (message if isinstance(message, str) else message_of(message))))

    with warnings.catch_warnings(), _steps_shown():
        warnings.showwarning = show_warning
        try:
            # Left to find the arguments on Windows, the parser would expand a pattern such as "f*" to file names.
            app(list(sys.argv[1:] if arguments is None else arguments), prog_name="bayes-shm")
        except SystemExit as end:
            return end.code if isinstance(end.code, int) else ERROR
        except (InputError, OSError, ImportError, MemoryError) as error:
            say_error(error)
            return ERROR
    return 0
